"""Compiling a solver, or one evaluation of a likelihood, and running it on rows of starts and data.

A model with random effects needs the structure of their Hessian. A `Runner` finds that structure. If a run meets an
entry that the structure lacks, the runner adds the entry and runs again.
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

_MOST_PATTERNS = 12  # attempts to find a structure that covers every run
_FIRST_EXAMPLES = 8  # runs whose missed entries are looked for. The number doubles with each attempt
_WIDE_BAND = 600  # effects, beyond which a factorisation gains from BLAS's threads
_ONE_AT_A_TIME = Batching()


@dataclass
class Runner:
    """Runs one solver on one likelihood.

    A method that takes `starts` also takes `data` with a row for each run. A method that takes `x` makes one run.

    Attributes:
        objective: The likelihood.
        solver: The solver.
        pattern: The entries of the random effects' Hessian that are not zero, once they are known.
        structure: The structure for that pattern.
    """

    objective: Objective
    solver: Solver
    pattern: Any = None
    structure: Structure | None = None

    def maximise(self, starts: Start, data: Tree, batching: Batching = _ONE_AT_A_TIME) -> Endpoint:
        """Run the solver from each start."""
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
        """`information_at` for each row. It is the program that `maximise` runs, so nothing more is compiled."""
        no_steps = np.zeros(len(starts.x), int)
        return self._run(maximiser(self.objective, self.solver), (starts, data, no_steps))[0]

    def marginals_at(self, starts: Start, data: Tree) -> Endpoint:
        """The log-likelihood with the random effects integrated out, its gradient, and those effects."""
        return self._run(_marginal_program(self.objective), (starts, data))[0]

    def marginal_at(self, x: Array, free: Array, data: Tree) -> Endpoint:
        """`marginals_at` for one point."""
        starts, rows = take((Start(x, free, np.ones(())), data), None)
        return take(self.marginals_at(starts, rows), 0)

    def run_in_stages(
        self, program: Callable[..., Tree], starts: Start, data: Tree, batching: Batching, *extra: Tree
    ) -> Tree:
        """Run every row with a low limit on its steps, and then run those that reached it again with a higher one.

        This saves time, because the rows of one vectorised call all wait for the slowest. `program` takes a start, its
        data and a limit, and returns a tuple that begins with an endpoint.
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
        """Run a program on each row of its arguments, which begin with the starts and the data."""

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
        first_data = take(data, 0)
        is_guessed = self.structure is None
        if self.structure is None:
            self.pattern, self.structure = usual_structure(self.objective, starts.x[0], first_data)
        for attempt in range(_MOST_PATTERNS):
            _, width, border = self.structure.source.edge.shape
            with one_blas_thread() if max(width, border) < _WIDE_BAND else nullcontext():
                results = call(self.structure)
            reached = results[0]
            is_finite = np.isfinite(reached.effects.products).all((1, 2, 3))
            missed = np.flatnonzero(reached.effects.has_missed & is_finite)
            if not len(missed):
                return results
            examples = missed[: _FIRST_EXAMPLES * 2**attempt]
            points = [(reached.effects.mode[row], reached.x[row], take(data, row)) for row in examples]
            found = pattern_at(self.objective, points)
            if is_guessed and attempt == 0:  # the guess may have come from other data, so its entries are not kept
                self.pattern = found
            else:
                self.pattern = self.pattern + found
            self.structure = new_structure(self.objective, first_data, self.pattern)
        raise FitError(
            "Which random effects depend on one another keeps changing, or is lost in rounding. Check that the "
            "likelihood is smooth, and that its terms are of like size."
        )


# These two are cached so that each gives one function for an objective, which is then compiled once.


@functools.lru_cache(maxsize=128)
def maximiser(objective: Objective, solver: Solver) -> Callable[..., Tree]:
    """The program for one run of a solver."""

    def maximise(start: Start, data: Tree, limit: Array, *shared: Tree) -> tuple[Endpoint]:
        return (solver.maximise(objective, start, data, limit, *shared),)

    return maximise


@functools.lru_cache(maxsize=128)
def _marginal_program(objective: Objective) -> Callable[..., Tree]:
    """The program for one evaluation of the Laplace approximation."""

    def marginal(start: Start, data: Tree, structure: Structure) -> tuple[Endpoint]:
        integrand = objective.integrand(data)
        cold = blank(structure, objective.effects(data)[0], start.x, bool(integrand.prior))
        at = evaluate(integrand, structure, start.x, cold)
        effects = Effects(at.mode.u, at.variances, at.skew, at.mode.products, None, at.has_missed)
        loglik = jnp.where(jnp.isfinite(at.loglik), at.loglik, -jnp.inf)
        gradient = jnp.where(start.free, at.gradient, 0.0)
        return (Endpoint(start.x, loglik, gradient, decrement=jnp.inf, steps=0, effects=effects),)

    return marginal
