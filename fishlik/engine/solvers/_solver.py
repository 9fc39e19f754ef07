"""The interface of a solver: how to maximise from one start, where to start next, and when a run has converged."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from fishlik.engine._arrays import Array, Tree
from fishlik.engine._objective import Objective
from fishlik.engine.runtime import SMALL

TOLERANCE = 1e-8  # in Newton's decrement: a fit has converged within 1e-4 standard errors of the maximum

_NEAR_STARTS = 8  # starts after this many are spread more widely


def is_converged(loglik: Array, decrement: Array) -> Array:
    """Whether a run ended at a maximum. Beyond a log-likelihood of 1e10, rounding calls for a wider tolerance."""
    is_within_rounding = decrement**0.5 < 1e-14 * abs(loglik)
    return ((decrement < TOLERANCE) | is_within_rounding) & (abs(loglik) < np.inf)


class Start(NamedTuple):
    """Where a run begins."""

    x: Array  # the fixed effects, as one unconstrained vector
    free: Array  # flags for the entries of `x` that may change
    hint: Array = 1.0  # a number that a solver's `propose` passes to its `maximise`


class Endpoint(NamedTuple):
    """Where a run ended. For many runs, each array has a row per run."""

    x: Array
    loglik: Array
    gradient: Array
    decrement: Array  # Newton's: the squared distance to the maximum in standard errors, or a stand-in for that
    steps: Array
    information: Array = None  # minus the Hessian in `x`, if the solver computed it
    effects: Tree = None  # the random effects: an `Effects` from a sparse solver, and the mode from `Newton`
    structure: Tree = None  # the `Structure` of `effects.products`

    @property
    def converged(self) -> Array:
        return is_converged(self.loglik, self.decrement)

    @property
    def max_gradient(self) -> Array:
        return abs(self.gradient).max(-1) if np.size(self.gradient) else 0.0


@dataclass(frozen=True)
class Solver(ABC):
    """A way to maximise a likelihood. A built-in model may have a special one, which uses the form of that model.

    Attributes:
        cpu_width: The number of runs to vectorise into one call on a CPU.
        step_limits: Runs that have not finished within one limit are regrouped, and run again with the next.
        optimise_from: The size of problem from which the program is optimised, as `compiled` takes it.
        needs_structure: Whether `maximise` takes the `Structure` of the random effects, as the first of `shared`.
    """

    cpu_width: ClassVar[int] = 64
    step_limits: ClassVar[tuple[int, ...]] = (25, 500)
    optimise_from: ClassVar[int] = SMALL
    needs_structure: ClassVar[bool] = False

    @abstractmethod
    def maximise(self, objective: Objective, start: Start, data: Tree, limit: Array, *shared: Tree) -> Endpoint:
        """Take at most `limit` steps uphill. Traced by JAX."""

    def suits(self, objective: Objective, has_fixed: bool) -> bool:
        """Whether it can fit this model. `has_fixed` says that the user holds some parameters at given values."""
        return True

    def draw(self, seed: int, starts: int, origin: Start, data: Tree) -> Tree:
        """The random numbers of every start, with a row for each. Row 0 is unused: that start is the model's own.

        A search may stop after three starts. So the second and third move every parameter well away from the first,
        in opposite directions. With many parameters each moves less, since together they go far.
        A user who asks for more than eight suspects a distant maximum, so later starts are spread more widely.
        """
        n_free = origin.free.sum()
        draws = np.random.default_rng(seed).normal(0.0, 0.5, (max(starts, 3), len(origin.x)))
        distance = np.clip(1.5 / np.sqrt(max(n_free, 1)), 0.3, 1.0)
        draws[1] = np.sign(draws[1]) * distance
        draws[2] = -draws[1]
        widening = np.resize([2.0, 4.0, 8.0, 1.0], len(draws[_NEAR_STARTS:])) / np.sqrt(max(n_free / 4, 1))
        draws[_NEAR_STARTS:] *= np.maximum(widening, 1.0)[:, None]
        return draws[:starts]

    def propose(self, draw: Tree, index: Array, origin: Start, maxima: Array, found: Array, data: Tree) -> Start:
        """Choose a start. This must work in both NumPy and JAX.

        Args:
            draw: This start's row of the result of `draw`.
            index: Its number, counted from zero.
            origin: The model's own start.
            maxima: The highest maxima so far, as rows of `x`, best first.
            found: The number of maxima so far. Any later rows of `maxima` are not maxima.
            data: The model's data.
        """
        return origin._replace(x=origin.x + origin.free * draw)
