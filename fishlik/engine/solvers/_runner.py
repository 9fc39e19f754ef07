"""Running a solver, or one evaluation, on rows of starts and data.

Random effects need the structure of their Hessian. A `Runner` finds it, and widens it if a run meets an entry that it
lacks.
"""

import functools
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array, Tree, take
from fishlik.engine._objective import Objective
from fishlik.engine.laplace import Structure, blank, evaluate
from fishlik.engine.runtime import Batching, hardware, map_rows, one_blas_thread
from fishlik.engine.solvers._quasi_newton import Effects
from fishlik.engine.solvers._solver import Endpoint, Solver, Start
from fishlik.engine.solvers._sparsity import new_structure, pattern_at, usual_structure
from fishlik.errors import FitError

_MOST_PATTERNS = 12
_WIDE_BAND = 600  # effects, beyond which a factorisation gains from BLAS's threads
_ONE_AT_A_TIME = Batching()


@dataclass
class Runner:
    """Its methods take `starts` and `data` with a row for each run, unless they take one `x`."""

    objective: Objective
    solver: Solver
    pattern: Any = None
    structure: Structure | None = None

    def maximise(self, starts: Start, data: Tree, batching: Batching = _ONE_AT_A_TIME) -> Endpoint:
        return self.run_in_stages(maximiser(self.objective, self.solver), starts, data, batching)[0]

    def maximise_from(self, x: Array, free: Array, data: Tree, limit: int, *extra: Tree) -> Endpoint:
        """One run of at most `limit` steps. `extra` is for the objective's `pull`."""
        starts, rows, limits = take((Start(x, free, np.ones(())), data, np.array(limit)), None)
        [reached] = self._run(maximiser(self.objective, self.solver), (starts, rows, limits), extra=extra)
        return take(reached, 0)._replace(structure=self.structure)

    def information_at(self, x: Array, free: Array, data: Tree) -> Endpoint:
        """The Hessian and the random effects at `x`. A run ends by measuring them, so this is a run with no steps."""
        return self.maximise_from(x, free, data, 0)

    def informations_at(self, starts: Start, data: Tree) -> Endpoint:
        """The same for each row. It is the program that `maximise` runs, so nothing more is compiled."""
        no_steps = np.zeros(len(starts.x), int)
        return self._run(maximiser(self.objective, self.solver), (starts, data, no_steps))[0]

    def marginals_at(self, starts: Start, data: Tree) -> Endpoint:
        """The log-likelihood with the random effects integrated out, its gradient, and those effects."""
        return self._run(_marginal_program(self.objective), (starts, data))[0]

    def marginal_at(self, x: Array, free: Array, data: Tree) -> Endpoint:
        return take(self.marginals_at(*take((Start(x, free, np.ones(())), data), None)), 0)

    def run_in_stages(
        self, program: Callable[..., Tree], starts: Start, data: Tree, batching: Batching, *extra: Tree
    ) -> Tree:
        """The rows of one call all wait for its slowest. So those that are slow are run again, apart from the rest.

        `program` takes a start, its data and a limit on the steps, and returns an endpoint and perhaps more.
        """
        rows = np.arange(len(starts.x))
        is_vectorised = batching.cpu_width > 1 if hardware().is_cpu else len(rows) > 1
        limits = self.solver.step_limits if is_vectorised else self.solver.step_limits[-1:]
        results = None
        for limit in limits:
            arguments = (take(starts, rows), take(data, rows), np.full(len(rows), limit))
            reached = self._run(program, arguments, batching, extra)
            if results is None:
                results = reached
            else:
                for whole, part in zip(jax.tree.leaves(results), jax.tree.leaves(reached), strict=True):
                    whole[rows] = part
            rows = rows[reached[0].steps >= limit]
            if not len(rows):
                break
        return results

    def _run(
        self, program: Callable[..., Tree], arguments: Tree, batching: Batching = _ONE_AT_A_TIME, extra: Tree = ()
    ) -> Tree:
        def call(*shared: Tree) -> Tree:
            return map_rows(
                program,
                *arguments,
                batching=batching,
                shared=(*shared, *extra),
                optimise_from=self.solver.optimise_from,
            )

        if not self.solver.needs_structure:
            return call()
        starts, data = arguments[:2]
        first = take(data, 0)
        is_guess = self.structure is None
        if self.structure is None:
            self.pattern, self.structure = usual_structure(self.objective, starts.x[0], first)
        for attempt in range(_MOST_PATTERNS):
            with one_blas_thread() if max(self.structure.source.edge.shape[1:]) < _WIDE_BAND else nullcontext():
                results = call(self.structure)
            reached = results[0]
            missed = np.flatnonzero(reached.effects.has_missed & np.isfinite(reached.effects.products).all((1, 2, 3)))
            if not len(missed):
                return results
            examples = missed[: 8 * 2**attempt]
            points = [(reached.effects.mode[row], reached.x[row], take(data, row)) for row in examples]
            found = pattern_at(self.objective, points)
            self.pattern = found if is_guess and not attempt else self.pattern + found
            self.structure = new_structure(self.objective, first, self.pattern)
        raise FitError(
            "Which random effects depend on one another keeps changing, or is lost in rounding. Check that the "
            "likelihood is smooth, and that its terms are of like size."
        )


# These two are cached so that each gives one function for an objective, which is then compiled once.


@functools.lru_cache(maxsize=128)
def maximiser(objective: Objective, solver: Solver) -> Callable[..., Tree]:
    def maximise(start: Start, data: Tree, limit: Array, *shared: Tree) -> tuple[Endpoint]:
        return (solver.maximise(objective, start, data, limit, *shared),)

    return maximise


@functools.lru_cache(maxsize=128)
def _marginal_program(objective: Objective) -> Callable[..., Tree]:
    def marginal(start: Start, data: Tree, structure: Structure) -> tuple[Endpoint]:
        integrand = objective.integrand(data)
        cold = blank(structure, objective.effects(data)[0], start.x, bool(integrand.prior))
        at = evaluate(integrand, structure, start.x, cold)
        effects = Effects(at.mode.u, at.variances, at.skew, at.mode.products, None, at.has_missed)
        loglik = jnp.where(jnp.isfinite(at.loglik), at.loglik, -jnp.inf)
        return (Endpoint(start.x, loglik, jnp.where(start.free, at.gradient, 0.0), jnp.inf, 0, None, effects),)

    return marginal
