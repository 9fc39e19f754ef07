"""Running a solver from many starts."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from fishlik.engine._arrays import Array, Tree, take
from fishlik.engine._objective import Objective
from fishlik.engine._runtime import map_rows
from fishlik.engine._solvers import Endpoint, Solver, Start
from fishlik.engine._sparsity import pattern_at, structure_for
from fishlik.engine.laplace import Structure
from fishlik.errors import FitError

_MOST_PATTERNS = 12


@dataclass
class Runner:
    """It finds the structure of any random effects, and widens it if a run meets an entry that it lacks."""

    objective: Objective
    solver: Solver
    pattern: Any = None
    structure: Structure | None = None

    def maximise(self, starts: Start, data: Tree, lanes: int, limit: int | None = None, *extra: Tree) -> Endpoint:
        limits = self.solver.step_limits if limit is None else (limit,)
        if self.solver.needs_structure:
            return self._with_structure(starts, data, lanes, limits[0], extra)
        # Slow runs are stopped and regrouped, so that they hold up only one another.
        maximise, rows, endpoints = maximiser(self.objective, self.solver), np.arange(len(starts.x)), None
        for most in limits:
            reached = map_rows(maximise, starts, data, np.full(len(rows), most), lanes=lanes)
            if endpoints is None:
                endpoints = reached
            else:
                reached.steps[:] += endpoints.steps[rows]
                jax.tree.map(lambda whole, part, rows=rows: whole.__setitem__(rows, part), endpoints, reached)
            if not (slow := reached.steps >= most).any():
                break
            rows, data = rows[slow], take(data, slow)
            starts = Start(reached.x[slow], starts.free[slow], np.ones(slow.sum()))
        assert endpoints is not None
        return endpoints

    def once(self, x: Array, free: Array, data: Tree, limit: int, *extra: Tree) -> Endpoint:
        rows = take((Start(x, free, np.ones(())), data), None)
        return take(self.maximise(*rows, 1, limit, *extra), 0)._replace(structure=self.structure)

    def _with_structure(self, starts: Start, data: Tree, lanes: int, limit: int, extra: Tree) -> Endpoint:
        maximise, limits = maximiser(self.objective, self.solver), np.full(len(starts.x), limit)
        first = take(data, 0)
        points = [(self.objective.effects(first)[0], starts.x[0], first)] if self.structure is None else []
        for attempt in range(_MOST_PATTERNS):
            if points:
                found = pattern_at(self.objective, points)
                self.pattern = found if self.pattern is None else self.pattern + found
                self.structure = structure_for(self.objective, first, self.pattern)
            reached = map_rows(maximise, starts, data, limits, lanes=lanes, shared=(self.structure, *extra))
            if not len(
                missed := np.flatnonzero(
                    reached.effects.has_missed & np.isfinite(reached.effects.products).all((1, 2, 3))
                )
            ):
                return reached
            points = [(reached.effects.mode[row], reached.x[row], take(data, row)) for row in missed[: 8 << attempt]]
        raise FitError(
            "Which random effects depend on one another keeps changing, or is lost in rounding. Check that the "
            "likelihood is smooth, and that its terms are of like size."
        )


@functools.lru_cache(maxsize=128)
def maximiser(objective: Objective, solver: Solver) -> Callable[..., Endpoint]:
    """One function for each pair, so that it is compiled once."""

    def maximise(start: Start, data: Tree, limit: Array, *shared: Tree) -> Endpoint:
        return solver.maximise(objective, start, data, limit, *shared)

    return maximise
