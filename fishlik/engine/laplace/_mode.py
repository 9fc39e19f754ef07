"""The mode of the random effects, by Newton's method.

Where a factor costs far more than a gradient, or is of an approximation to the Hessian, it is kept for several steps,
which L-BFGS corrects.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from fishlik.engine._arrays import Array, Tree
from fishlik.engine.laplace._band import Blocks, factorise, log_determinant
from fishlik.engine.laplace._hessian import expand, own_entries, solve_effects
from fishlik.engine.laplace._structure import Structure

_CLOSE = 1e-15  # in the Newton decrement. The log-determinant's error is its square root
_ROUNDING = 1e-9  # below this, a decrement that no longer falls is as small as it can be
_MOST_STEPS = 1000


class Mode(NamedTuple):
    u: Array
    value: Array  # NaN if it was not found, so that no wrong value is passed on
    products: Array
    factor: Blocks
    kept: Tree  # whatever `information` would have again


class _Search(NamedTuple):
    at: Mode
    gradient: Array
    step: Array
    decrement: Array
    damping: Array
    age: Array  # steps since the factor was made
    is_close: Array
    moves: Array  # [memory, effect], as are the changes in the gradient that they brought
    changes: Array
    failures: Array
    count: Array


def find_mode(
    function: Callable[[Array], Array],
    information: Callable[[Array, Tree, Array], tuple[Array, Tree]],
    structure: Structure,
    warm: Mode,
    memory: int,
    close: float = _CLOSE,
) -> Mode:
    """From `warm`, whose factor serves for the first steps if there is a `memory`. Ends with the factor at the mode.

    `information(u, kept, is_slow)` gives the products, and what to keep.
    """

    def accept(now: _Search, u: Array, value: Array, gradient: Array) -> _Search:
        def refreshed() -> Tree:
            products, kept = information(u, now.at.kept, now.age >= memory)
            factor, damping = _damped_factor(structure, products)
            return products, factor, kept, damping

        is_due = (now.age >= memory) | now.is_close
        if memory:
            products, factor, kept, damping = jax.lax.cond(is_due, refreshed, lambda: (*now.at[2:], now.damping))
            pair = now.step, now.gradient - gradient
            is_curved = pair[0] @ pair[1] > 0
            moves, changes = (
                jnp.where(is_due, 0.0, jnp.concatenate([old[1:], jnp.where(is_curved, new, 0.0)[None]]))
                for old, new in zip((now.moves, now.changes), pair, strict=True)
            )
        else:
            (products, factor, kept, damping), moves, changes = refreshed(), now.moves, now.changes
        step = _direction(lambda right: solve_effects(structure, factor, right), gradient, moves, changes)
        decrement = step @ gradient
        is_close = (decrement < close) | (
            (decrement < _ROUNDING) & (decrement > now.decrement / 2) & (is_due | (now.age > memory / 2))
        )
        age = jnp.where(is_due, 0, now.age + 1)
        found = Mode(u, value, products, factor, kept)
        return _Search(found, gradient, step, decrement, damping, age, is_close, moves, changes, 0, now.count + 1)

    def advance(now: _Search) -> _Search:
        u = now.at.u + now.step
        value, gradient = jax.value_and_grad(function)(u)
        is_better = jnp.isfinite(value) & (value >= now.at.value - 1e-9 - 1e-13 * jnp.abs(value))
        shortened = now._replace(step=now.step / 3, failures=now.failures + 1, count=now.count + 1)
        return jax.lax.cond(is_better, lambda: accept(now, u, value, gradient), lambda: shortened)

    def is_found(now: _Search) -> Array:
        return now.is_close & (now.age == 0)

    def goes_on(now: _Search) -> Array:
        has_started = (now.count == 0) | jnp.isfinite(now.at.value + now.decrement)
        return ~is_found(now) & has_started & (now.failures < 60) & (now.count < (_MOST_STEPS if memory else 300))

    zero, nothing = jnp.zeros_like(warm.u), jnp.zeros((memory, len(warm.u)))
    age = jnp.where(jnp.isfinite(warm.value), 1, memory)
    first = _Search(warm._replace(value=-jnp.inf), zero, zero, jnp.inf, 0.0, age, False, nothing, nothing, 0, 0)
    last = jax.lax.while_loop(goes_on, advance, first)
    return last.at._replace(value=jnp.where(is_found(last) & (last.damping == 0), last.at.value, jnp.nan))


def _damped_factor(structure: Structure, products: Array) -> tuple[Blocks, Array]:
    """Far from the mode the matrix may be indefinite, and its diagonal is then raised until it is not."""
    is_own = own_entries(structure)
    diagonal = jnp.abs(products * is_own)
    diagonal = is_own * (diagonal + 1e-9 * diagonal.max() + 1e-100)

    def attempt(last: Tree) -> Tree:
        damping = jnp.where(last[1] < 0, 0.0, jnp.maximum(10 * last[1], 1e-3))
        return factorise(expand(structure, products + damping * diagonal)), damping

    def has_failed(last: Tree) -> Array:
        return (last[1] < 0) | (~jnp.isfinite(log_determinant(last[0])) & (last[1] < 1e12))

    return jax.lax.while_loop(
        has_failed, attempt, (Blocks(*(jnp.zeros(part.shape) for part in structure.source)), -1.0)
    )


def _direction(solve: Callable[[Array], Array], gradient: Array, moves: Array, changes: Array) -> Array:
    """Nocedal's (1980) two loops."""
    if not len(moves):
        return solve(gradient)
    curvatures = (moves * changes).sum(1)
    scaled = moves / jnp.where(curvatures > 0, curvatures, 1.0)[:, None]

    def back(right: Array, pair: Tree) -> Tree:
        weight = pair[0] @ right
        return right - weight * pair[1], weight

    def forth(step: Array, parts: Tree) -> Tree:
        move, scaled, change, weight = parts
        return step + weight * move - (change @ step) * scaled, None

    right, weights = jax.lax.scan(back, gradient, (scaled, changes), reverse=True)
    return jax.lax.scan(forth, solve(right), (moves, scaled, changes, weights))[0]
