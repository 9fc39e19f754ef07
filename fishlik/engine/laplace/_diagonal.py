"""Random effects that are independent given the data. Here exact derivatives of any order are cheap."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from fishlik.engine._arrays import Array, Tree, select

_CLOSE = 1e-11  # convergence is quadratic, so one more step from here reaches rounding


def diagonal_marginal(joint: Callable[[Array, Array], Array], guess: Array, x: Array) -> tuple[Array, Array]:
    """The log of the integral of `exp(joint(u, x))` over `u`, and the mode, sought from `guess`.

    Derivatives pass through the mode by the implicit function theorem, never through the search for it.
    """

    def information(u: Array, x: Array) -> Array:
        return -jax.jvp(lambda u: jax.grad(joint)(u, x), (u,), (jnp.ones_like(u),))[1]

    @jax.custom_jvp
    def implicit(mode: Array, x: Array) -> Array:
        return mode

    @implicit.defjvp
    def implicit_jvp(primals: Tree, tangents: Tree) -> Tree:
        u, x = implicit(*primals), primals[1]
        return u, jax.jvp(lambda x: jax.grad(joint)(u, x), (x,), (tangents[1],))[1] / information(u, x)

    held = jax.lax.stop_gradient(x)
    mode = _mode(lambda u: joint(u, held), lambda u: information(u, held), jax.lax.stop_gradient(guess))
    u = implicit(mode, x)
    return joint(u, x) - jnp.log(information(u, x)).sum() / 2 + len(u) * jnp.log(2 * jnp.pi) / 2, mode


class _Search(NamedTuple):
    u: Array
    value: Array
    step: Array
    decrement: Array
    count: Array


def _mode(function: Callable[[Array], Array], information: Callable[[Array], Array], guess: Array) -> Array:
    """Newton's method with step shortening. NaN if it does not get there, so that no wrong value is passed on."""

    def advance(now: _Search) -> _Search:
        u = now.u + now.step
        value, gradient = jax.value_and_grad(function)(u)
        step = gradient / jnp.abs(information(u))
        better = (value >= now.value - 1e-7 - 1e-12 * jnp.abs(now.value)) & jnp.isfinite(value)
        accepted = _Search(u, value, step, step @ gradient, now.count + 1)
        shortened = now._replace(step=now.step / 3, count=now.count + 1)
        return select(better, accepted, shortened)

    first = _Search(guess, -jnp.inf, jnp.zeros_like(guess), jnp.inf, 0)
    last = jax.lax.while_loop(lambda now: (now.decrement > _CLOSE) & (now.count < 100), advance, first)
    return jnp.where(last.decrement <= _CLOSE, last.u + last.step, jnp.nan)
