"""Running a solver from many starts."""

import functools
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from fishlik.engine._arrays import Array, Tree, take
from fishlik.engine._compile import map_rows, named
from fishlik.engine._objective import Objective
from fishlik.engine._runtime import one_blas_thread
from fishlik.engine._solvers import Endpoint, Solver, Start
from fishlik.engine._sparsity import pattern_at, structure_for, usual_structure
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
        return self.run(maximiser(self.objective, self.solver), starts, data, lanes, limit, *extra)[0]

    def once(self, x: Array, free: Array, data: Tree, limit: int, *extra: Tree) -> Endpoint:
        rows = take((Start(x, free, np.ones(())), data), None)
        return take(self.maximise(*rows, 1, limit, *extra), 0)._replace(structure=self.structure)

    def run(
        self, program: Callable[..., Tree], starts: Start, data: Tree, lanes: int, limit: int | None, *extra: Tree
    ) -> Tree:
        """`program` returns an endpoint and perhaps more. Slow rows are run again together, apart from the rest."""
        limits = (limit,) if limit is not None else self.solver.step_limits[-1 if lanes == 1 else 0 :]
        rows, results = np.arange(len(starts.x)), None
        for most in limits:
            reached = self._run(program, take(starts, rows), take(data, rows), np.full(len(rows), most), lanes, extra)
            if results is None:
                results = reached
            else:
                jax.tree.map(lambda whole, part, rows=rows: whole.__setitem__(rows, part), results, reached)
            if not len(rows := rows[reached[0].steps >= most]):
                break
        return results

    def _run(
        self, program: Callable[..., Tree], starts: Start, data: Tree, limits: Array, lanes: int, extra: Tree
    ) -> Tree:
        def call(*shared: Tree) -> Tree:
            return map_rows(
                program, starts, data, limits, lanes=lanes, shared=(*shared, *extra), small=self.solver.small
            )

        if not self.solver.needs_structure:
            return call()
        first, is_guess = take(data, 0), self.structure is None
        if is_guess:
            self.pattern, self.structure = usual_structure(
                self.objective, starts.x[0], first, getattr(self.solver, "cliques", None)
            )
        assert self.structure
        for attempt in range(_MOST_PATTERNS):
            with one_blas_thread() if max(self.structure.source.edge.shape[1:]) < 600 else nullcontext():
                reached = (results := call(self.structure))[0]
            missed = np.flatnonzero(reached.effects.has_missed & np.isfinite(reached.effects.products).all((1, 2, 3)))
            if not len(missed):
                return results
            points = [(reached.effects.mode[row], reached.x[row], take(data, row)) for row in missed[: 8 << attempt]]
            found = pattern_at(self.objective, points)
            self.pattern = found if is_guess and not attempt else self.pattern + found
            self.structure = structure_for(self.objective, first, self.pattern)
        raise FitError(
            "Which random effects depend on one another keeps changing, or is lost in rounding. Check that the "
            "likelihood is smooth, and that its terms are of like size."
        )


@functools.lru_cache(maxsize=128)
def maximiser(objective: Objective, solver: Solver) -> Callable[..., Tree]:
    """One function for each pair, so that it is compiled once."""

    def maximise(start: Start, data: Tree, limit: Array, *shared: Tree) -> tuple[Endpoint]:
        return (solver.maximise(objective, start, data, limit, *shared),)

    return named(maximise, objective, solver)
