"""The Laplace approximation for random effects that are independent given the data.

Their information is diagonal, so it needs no structure, and JAX can differentiate the result to any order.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from fishlik.engine._arrays import Array, Tree, select

_TOLERANCE = 1e-11  # in Newton's decrement. Convergence is quadratic, so one more step from here reaches rounding error
_MAX_STEPS = 100


def diagonal_marginal(joint: Callable[[Array, Array], Array], guess: Array, x: Array) -> tuple[Array, Array]:
    """The log of the integral of `exp(joint(u, x))` over `u`, and the mode, which is sought from `guess`.

    Derivatives pass through the mode by the implicit function theorem, never through the search for it.
    """

    def information(u: Array, x: Array) -> Array:
        # A diagonal matrix times a vector of ones is its diagonal.
        return -jax.jvp(lambda u: jax.grad(joint)(u, x), (u,), (jnp.ones_like(u),))[1]

    @jax.custom_jvp
    def implicit(mode: Array, x: Array) -> Array:
        return mode

    @implicit.defjvp
    def implicit_jvp(primals: Tree, tangents: Tree) -> Tree:
        mode, x = primals
        u = implicit(mode, x)
        _, change_in_gradient = jax.jvp(lambda x: jax.grad(joint)(u, x), (x,), (tangents[1],))
        return u, change_in_gradient / information(u, x)

    held = jax.lax.stop_gradient(x)
    mode = _mode(lambda u: joint(u, held), lambda u: information(u, held), jax.lax.stop_gradient(guess))
    u = implicit(mode, x)
    return joint(u, x) - jnp.log(information(u, x)).sum() / 2 + len(u) * jnp.log(2 * jnp.pi) / 2, mode


class _Search(NamedTuple):
    u: Array  # the best point so far
    value: Array
    step: Array  # the next to try
    decrement: Array
    count: Array


def _mode(function: Callable[[Array], Array], information: Callable[[Array], Array], guess: Array) -> Array:
    """Maximise by Newton's method, shortening any step that fails. The result is NaN if it does not converge."""

    def advance(state: _Search) -> _Search:
        u = state.u + state.step
        value, gradient = jax.value_and_grad(function)(u)
        step = gradient / jnp.abs(information(u))
        least_acceptable = state.value - 1e-7 - 1e-12 * jnp.abs(state.value)  # allowing for rounding
        is_better = (value >= least_acceptable) & jnp.isfinite(value)
        accepted = _Search(u, value, step, step @ gradient, state.count + 1)
        shortened = state._replace(step=state.step / 3, count=state.count + 1)
        return select(is_better, accepted, shortened)

    def goes_on(state: _Search) -> Array:
        return (state.decrement > _TOLERANCE) & (state.count < _MAX_STEPS)

    first = _Search(guess, value=-jnp.inf, step=jnp.zeros_like(guess), decrement=jnp.inf, count=0)
    last = jax.lax.while_loop(goes_on, advance, first)
    return jnp.where(last.decrement <= _TOLERANCE, last.u + last.step, jnp.nan)
