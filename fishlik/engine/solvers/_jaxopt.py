"""The one place that imports jaxopt, which is no longer maintained: replacing it changes this file alone."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax

from fishlik.engine._arrays import Array, Tree

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import jaxopt
    from jaxopt.base import IterativeSolver


@dataclass(eq=False)
class _Steps(IterativeSolver):
    """A jaxopt solver that is defined by its first state and its step. The state must have a field `error`."""

    first: Tree
    step: Callable[[Tree, Any], tuple[Tree, Any]]
    jit: bool = False  # the caller compiles the whole loop

    def init_state(self, params: Tree) -> Any:
        return self.first

    def update(self, params: Tree, state: Any) -> Any:
        return jaxopt.OptStep(*self.step(params, state))


def iterate(
    step: Callable[[Tree, Any], tuple[Tree, Any]], params: Tree, state: Any, tolerance: Array, limit: Array
) -> tuple[Tree, Any, Array]:
    """Repeat `params, state = step(params, state)` until `state.error` is within `tolerance`, at most `limit` times.

    Returns:
        The last parameters, the last state, and the number of steps taken.
    """
    return _run(_Steps(state, step), params, tolerance, limit)


def lbfgs(loss: Callable[[Array], Array], x: Array, tolerance: Array, limit: Array) -> tuple[Array, Array]:
    """Minimise with jaxopt's LBFGS. Returns the minimum and the steps taken."""
    x, _, steps = _run(jaxopt.LBFGS(loss, history_size=30, maxls=30), x, tolerance, limit)
    return x, steps


def _run(solver: Any, params: Tree, tolerance: Array, limit: Array) -> tuple[Tree, Any, Array]:
    """Drive a solver by `init_state` and `update`. Its `run` compiles the step twice, and needs a static limit."""

    def unfinished(carry: Tree) -> Array:
        _, state, steps = carry
        return (state.error > tolerance) & (steps < limit)

    def advance(carry: Tree) -> Tree:
        params, state, steps = carry
        params, state = solver.update(params, state)
        return params, state, steps + 1

    return jax.lax.while_loop(unfinished, advance, (params, solver.init_state(params), 0))
