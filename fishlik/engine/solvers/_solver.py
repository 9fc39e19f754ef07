"""Solvers: how to maximise from one start, and where to start next."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from fishlik.engine._arrays import Array, Tree
from fishlik.engine._objective import Objective
from fishlik.engine.runtime import SMALL

TOLERANCE = 1e-8  # in Newton's decrement: a fit has converged within 1e-4 standard errors of the maximum


def is_converged(loglik: Array, decrement: Array) -> Array:
    """Only past a log-likelihood of 1e10, where rounding is larger, does the tolerance grow."""
    return ((decrement < TOLERANCE) | (decrement**0.5 < 1e-14 * abs(loglik))) & (abs(loglik) < np.inf)


class Start(NamedTuple):
    x: Array
    free: Array
    hint: Array = 1.0  # a number that a solver's `propose` passes to its own `maximise`


class Endpoint(NamedTuple):
    """Where a run ended."""

    x: Array
    loglik: Array
    gradient: Array
    decrement: Array
    steps: Array
    information: Array = None  # where the solver has it anyway
    effects: Tree = None
    structure: Tree = None  # that their products are in

    @property
    def converged(self) -> Array:
        return is_converged(self.loglik, self.decrement)

    @property
    def max_gradient(self) -> Array:
        return abs(self.gradient).max(-1) if np.size(self.gradient) else 0.0


@dataclass(frozen=True)
class Solver(ABC):
    """A way to maximise. A built-in model may have one of its own that uses its structure."""

    cpu_width: ClassVar[int] = 64  # runs to vectorise into one call on a CPU
    step_limits: ClassVar[tuple[int, ...]] = (25, 500)  # runs unfinished at one limit are regrouped for the next
    optimise_from: ClassVar[int] = SMALL  # as `compiled` takes it
    needs_structure: ClassVar[bool] = False  # of the random effects, as the first of `shared`

    @abstractmethod
    def maximise(self, objective: Objective, start: Start, data: Tree, limit: Array, *shared: Tree) -> Endpoint:
        """Take at most `limit` steps uphill. Traced by JAX."""

    def suits(self, objective: Objective, has_fixed: bool) -> bool:
        """A specialised solver knows one likelihood, and need not know how to hold parameters fixed."""
        return True

    def draw(self, seed: int, starts: int, origin: Start, data: Tree) -> Tree:
        """The random numbers of every start, with a row for each. The first start is the model's own, and needs none.

        A search may stop after three starts. So the second and third move every parameter well away from the first,
        in opposite directions. With many parameters each moves less, since together they go far.
        A user who asks for more than eight suspects a distant maximum, so later starts are spread more widely.
        """
        draws = np.random.default_rng(seed).normal(0.0, 0.5, (max(starts, 3), len(origin.x)))
        draws[1] = np.sign(draws[1]) * np.clip(1.5 / np.sqrt(max(origin.free.sum(), 1)), 0.3, 1.0)
        draws[2] = -draws[1]
        widening = np.resize([2.0, 4.0, 8.0, 1.0], len(draws[8:])) / np.sqrt(max(origin.free.sum() / 4, 1))
        draws[8:] *= np.maximum(widening, 1.0)[:, None]
        return draws[:starts]

    def propose(self, draw: Tree, index: Array, origin: Start, maxima: Array, found: Array, data: Tree) -> Start:
        """Start number `index`, given the model's own and the first `found` rows of `maxima`. For NumPy and JAX."""
        return origin._replace(x=origin.x + origin.free * draw)
