"""The Laplace approximation to an integral over random effects (Skaug and Fournier 2006)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve

from fishlik.engine._arrays import Array, Tree
from fishlik.engine._linalg import solve_ascent

Joint = Callable[[Array, Array, Tree], Array]  # (random effects, other parameters, data) -> joint log-likelihood


def laplace(joint: Joint, guess: Array, x: Array, data: Tree, *, diagonal: bool) -> tuple[Array, Array]:
    """The log of the integral of `exp(joint)` over the random effects, and their mode, sought from `guess`.

    Derivatives of any order pass through the mode by the implicit function theorem, never through the search for it.
    `diagonal` promises that the Hessian in the random effects is diagonal, which makes the cost linear in their number.
    """

    def information(u: Array, x: Array) -> Array:
        if diagonal:
            return -jax.jvp(lambda u: jax.grad(joint)(u, x, data), (u,), (jnp.ones_like(u),))[1]
        return -jax.hessian(joint)(u, x, data)

    @jax.custom_jvp
    def implicit(mode: Array, x: Array) -> Array:
        return mode

    @implicit.defjvp
    def implicit_jvp(primals: Tree, tangents: Tree) -> Tree:
        u, x = implicit(*primals), primals[1]
        push = jax.jvp(lambda x: jax.grad(joint)(u, x, data), (x,), (tangents[1],))[1]
        curvature = information(u, x)
        return u, push / curvature if diagonal else cho_solve((jnp.linalg.cholesky(curvature), True), push)

    held = jax.lax.stop_gradient(x)
    mode = _mode(lambda u: joint(u, held, data), lambda u: information(u, held), jax.lax.stop_gradient(guess))
    u = implicit(mode, x)
    curvature = information(u, x)
    half_log_determinant = jnp.log(curvature).sum() / 2 if diagonal else _half_log_determinant(curvature)
    return joint(u, x, data) - half_log_determinant + len(u) * jnp.log(2 * jnp.pi) / 2, mode


def _half_log_determinant(matrix: Array) -> Array:
    return jnp.log(jnp.diagonal(jnp.linalg.cholesky(matrix))).sum()


class _Search(NamedTuple):
    u: Array
    value: Array
    step: Array
    gain: Array  # that the step is expected to bring
    count: Array


def _mode(function: Callable[[Array], Array], information: Callable[[Array], Array], guess: Array) -> Array:
    """Newton's method with step shortening. NaN if it does not get there, so that no wrong value is passed on."""

    def advance(now: _Search) -> _Search:
        u = now.u + now.step
        value, gradient = jax.value_and_grad(function)(u)
        curvature = information(u)
        step = gradient / jnp.abs(curvature) if curvature.ndim == 1 else solve_ascent(curvature, gradient)[0]
        better = (value >= now.value - 1e-7 - 1e-12 * jnp.abs(now.value)) & jnp.isfinite(value)
        accepted = _Search(u, value, step, step @ gradient, now.count + 1)
        shortened = now._replace(step=now.step / 3, count=now.count + 1)
        return jax.tree.map(lambda a, b: jnp.where(better, a, b), accepted, shortened)

    first = _Search(guess, -jnp.inf, jnp.zeros_like(guess), jnp.inf, 0)
    last = jax.lax.while_loop(lambda now: (now.gain > _CLOSE) & (now.count < 100), advance, first)
    return jnp.where(last.gain <= _CLOSE, last.u + last.step, jnp.nan)


_CLOSE = 1e-11  # convergence is quadratic, so one more step from here reaches rounding
