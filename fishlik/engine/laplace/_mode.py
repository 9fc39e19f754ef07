"""Finding the mode of the random effects by Newton's method, which is the inner loop of the Laplace approximation.

Factorising the information may cost far more than a gradient, or the information may only approximate the Hessian. In
those cases one factor is kept for several steps, and L-BFGS corrects the steps that it gives.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from fishlik.engine._arrays import Array, Tree
from fishlik.engine.laplace._band import Blocks, factorise, log_determinant
from fishlik.engine.laplace._hessian import expand, on_diagonal, solve_effects
from fishlik.engine.laplace._structure import Structure

_TOLERANCE = 1e-15  # in Newton's decrement. The error in the log-determinant is its square root
_ROUNDING = 1e-9  # below this, a decrement that no longer falls is as small as it can be
_MAX_NEWTON_STEPS = 300
_MAX_STEPS_WITH_MEMORY = 1000  # these steps are cheaper, and each gains less
_MAX_FAILURES = 60  # times in a row that a step may be shortened
_MAX_DAMPING = 1e12


class Mode(NamedTuple):
    """The mode of the random effects, and the information there."""

    u: Array
    value: Array  # of the function. It is NaN if the mode was not found, so that no wrong value is passed on
    products: Array  # of the information, as `_hessian` describes them
    factor: Blocks
    kept: Tree  # whatever the `information` function saves for its next call


class _Search(NamedTuple):
    at: Mode  # the best point so far
    gradient: Array
    step: Array  # the next to try
    decrement: Array
    damping: Array  # that the factor needed
    factor_age: Array  # steps since the factor was made
    is_close: Array  # the decrement is within the tolerance
    moves: Array  # [memory, effect]: the steps since the factor was made
    changes: Array  # [memory, effect]: the fall in the gradient over each of them
    failures: Array  # in a row
    count: Array


def find_mode(
    function: Callable[[Array], Array],
    information: Callable[[Array, Tree, Array], tuple[Array, Tree]],
    structure: Structure,
    warm: Mode,
    memory: int,
    tolerance: float = _TOLERANCE,
) -> Mode:
    """Maximise a function of the random effects.

    Args:
        function: The log-density of the effects.
        information: `information(u, kept, is_slow)` returns the products at `u`, and what to keep for its next call.
            `is_slow` says that the last factor served all its steps without reaching the mode.
        structure: That of the information.
        warm: Where to start. With a `memory`, its factor is used for the first steps.
        memory: The number of further steps for which a factor is kept. Zero gives plain Newton steps.
        tolerance: In Newton's decrement.

    Returns:
        The mode, with a factor that was computed there.
    """

    def accept(state: _Search, u: Array, value: Array, gradient: Array) -> _Search:
        def new_factor() -> Tree:
            products, kept = information(u, state.at.kept, state.factor_age >= memory)
            factor, damping = _damped_factor(structure, products)
            return products, factor, kept, damping

        def old_factor() -> Tree:
            return state.at.products, state.at.factor, state.at.kept, state.damping

        is_due = (state.factor_age >= memory) | state.is_close
        if memory:
            products, factor, kept, damping = jax.lax.cond(is_due, new_factor, old_factor)
            change = state.gradient - gradient
            is_concave = state.step @ change > 0
            moves = _remember(state.moves, state.step, is_concave, is_cleared=is_due)
            changes = _remember(state.changes, change, is_concave, is_cleared=is_due)
        else:
            products, factor, kept, damping = new_factor()
            moves = state.moves
            changes = state.changes

        step = _lbfgs_direction(lambda right: solve_effects(structure, factor, right), gradient, moves, changes)
        decrement = step @ gradient
        has_stalled = (decrement < _ROUNDING) & (decrement > state.decrement / 2)
        has_had_time = is_due | (state.factor_age > memory / 2)
        return _Search(
            at=Mode(u, value, products, factor, kept),
            gradient=gradient,
            step=step,
            decrement=decrement,
            damping=damping,
            factor_age=jnp.where(is_due, 0, state.factor_age + 1),
            is_close=(decrement < tolerance) | (has_stalled & has_had_time),
            moves=moves,
            changes=changes,
            failures=0,
            count=state.count + 1,
        )

    def advance(state: _Search) -> _Search:
        u = state.at.u + state.step
        value, gradient = jax.value_and_grad(function)(u)
        least_acceptable = state.at.value - 1e-9 - 1e-13 * jnp.abs(value)  # allowing for rounding
        is_better = jnp.isfinite(value) & (value >= least_acceptable)
        shortened = state._replace(step=state.step / 3, failures=state.failures + 1, count=state.count + 1)
        return jax.lax.cond(is_better, lambda: accept(state, u, value, gradient), lambda: shortened)

    def is_found(state: _Search) -> Array:
        return state.is_close & (state.factor_age == 0)

    def goes_on(state: _Search) -> Array:
        max_steps = _MAX_STEPS_WITH_MEMORY if memory else _MAX_NEWTON_STEPS
        is_usable = (state.count == 0) | jnp.isfinite(state.at.value + state.decrement)
        return ~is_found(state) & is_usable & (state.failures < _MAX_FAILURES) & (state.count < max_steps)

    # The first step has length zero, so it evaluates the start.
    zero = jnp.zeros_like(warm.u)
    no_history = jnp.zeros((memory, len(warm.u)))
    has_factor = jnp.isfinite(warm.value)
    first = _Search(
        at=warm._replace(value=-jnp.inf),
        gradient=zero,
        step=zero,
        decrement=jnp.inf,
        damping=0.0,
        factor_age=jnp.where(has_factor, 1, memory),
        is_close=False,
        moves=no_history,
        changes=no_history,
        failures=0,
        count=0,
    )
    last = jax.lax.while_loop(goes_on, advance, first)
    is_maximum = is_found(last) & (last.damping == 0)
    return last.at._replace(value=jnp.where(is_maximum, last.at.value, jnp.nan))


def _remember(history: Array, newest: Array, is_usable: Array, is_cleared: Array) -> Array:
    """Drop the oldest row of a history, and add the newest. A row of zeros has no effect on the steps."""
    shifted = jnp.concatenate([history[1:], jnp.where(is_usable, newest, 0.0)[None]])
    return jnp.where(is_cleared, 0.0, shifted)


def _damped_factor(structure: Structure, products: Array) -> tuple[Blocks, Array]:
    """The factor, and the damping that it needed. Far from the mode, the diagonal is raised to make it definite."""
    is_diagonal = on_diagonal(structure)
    sizes = jnp.abs(products * is_diagonal)
    diagonal = is_diagonal * (sizes + 1e-9 * sizes.max() + 1e-100)  # so that even a zero can be raised

    # A negative damping means that nothing has been tried yet. The tries are then 0, 0.001, 0.01 and so on.
    def attempt(last: Tree) -> Tree:
        _, damping = last
        damping = jnp.where(damping < 0, 0.0, jnp.maximum(10 * damping, 1e-3))
        return factorise(expand(structure, products + damping * diagonal)), damping

    def needs_another(last: Tree) -> Array:
        factor, damping = last
        return (damping < 0) | (~jnp.isfinite(log_determinant(factor)) & (damping < _MAX_DAMPING))

    no_factor = Blocks(*(jnp.zeros(part.shape) for part in structure.source))
    return jax.lax.while_loop(needs_another, attempt, (no_factor, -1.0))


def _lbfgs_direction(solve: Callable[[Array], Array], gradient: Array, moves: Array, changes: Array) -> Array:
    """The step `solve(gradient)`, corrected for the recent steps by the two-loop recursion of Nocedal (1980)."""
    if not len(moves):
        return solve(gradient)
    curvatures = (moves * changes).sum(1)
    scaled_moves = moves / jnp.where(curvatures > 0, curvatures, 1.0)[:, None]

    def backward(right: Array, row: Tree) -> Tree:
        scaled_move, change = row
        weight = scaled_move @ right
        return right - weight * change, weight

    def forward(step: Array, row: Tree) -> Tree:
        move, scaled_move, change, weight = row
        return step + weight * move - (change @ step) * scaled_move, None

    right, weights = jax.lax.scan(backward, gradient, (scaled_moves, changes), reverse=True)
    step, _ = jax.lax.scan(forward, solve(right), (moves, scaled_moves, changes, weights))
    return step
