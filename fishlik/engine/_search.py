"""The search for the highest maximum: rounds of seeded starts, for one data set or for many side by side."""

from dataclasses import dataclass, field

import jax
import numpy as np

from fishlik.engine._arrays import Tree, take
from fishlik.engine._objective import Objective
from fishlik.engine._progress import progress
from fishlik.engine._runner import Runner
from fishlik.engine._solvers import Endpoint, Solver, Start
from fishlik.errors import InputError

_ROUND = 16  # starts proposed together. It is fixed, so that results do not depend on the number of cores
_SAME = 1e-3  # maxima this close in log-likelihood are counted as one


@dataclass
class Maximum:
    endpoint: Endpoint
    first_start: int
    times_found: int = 1


@dataclass
class Search:
    """What the starts so far have found."""

    maxima: list[Maximum] = field(default_factory=list)  # best first
    starts: int = 0
    unconverged: int = 0
    _best_unconverged: Endpoint | None = None

    def record(self, endpoint: Endpoint) -> None:
        self.starts += 1
        if not endpoint.converged:
            self.unconverged += 1
            held = self._best_unconverged
            if held is None or endpoint.loglik > held.loglik or np.isnan(held.loglik):
                self._best_unconverged = endpoint
            return
        for maximum in self.maxima:
            if abs(maximum.endpoint.loglik - endpoint.loglik) < _SAME + 1e-14 * abs(endpoint.loglik):
                maximum.times_found += 1
                return
        self.maxima.append(Maximum(endpoint, self.starts))
        self.maxima.sort(key=lambda maximum: -maximum.endpoint.loglik)

    @property
    def best(self) -> Endpoint:
        """The highest point reached. If a run failed above every maximum, that is it, and the fit has failed."""
        failed = self._best_unconverged
        if failed is not None and (not self.maxima or failed.loglik > self.maxima[0].endpoint.loglik + _SAME):
            return failed
        return self.maxima[0].endpoint

    def without_effects(self) -> "Search":
        """A batch would hold too much if it kept them, and they may be padded. They are found again when asked for."""
        for maximum in self.maxima:
            maximum.endpoint = maximum.endpoint._replace(effects=None, structure=None)
        if self._best_unconverged:
            self._best_unconverged = self._best_unconverged._replace(effects=None, structure=None)
        return self

    def is_settled(self, most: int) -> bool:
        """Whether the best has stood for a round of starts for each maximum found, or for half of all allowed."""
        if not self.maxima:
            return self.starts >= 2 * _ROUND
        return self.starts - self.maxima[0].first_start + 1 >= min(_ROUND * len(self.maxima), most / 2)


def search(
    objective: Objective, solver: Solver, origins: Start, data: Tree, *, starts: int, seed: int, lanes: int
) -> list[Search]:
    """Search each row of `data`, first from its row of `origins`. Each gets the starts that it would get alone."""
    if not (isinstance(starts, int | np.integer) and starts >= 1):
        raise InputError(f"starts must be a whole number, 1 or more, not {starts!r}.")
    if not (isinstance(seed, int | np.integer) and seed >= 0):
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.")
    searches = [Search() for _ in origins.x]
    generators = [np.random.default_rng(seed) for _ in searches] if starts > 1 else []
    active, runner = list(range(len(searches))), Runner(objective, solver)
    with progress("Searching for the maximum", starts) as advance:
        for first in range(0, starts, _ROUND):
            indices, proposals = range(first, min(first + _ROUND, starts)), []
            for row in active:
                origin, own = Start(*(part[row] for part in origins)), take(data, row)
                found = [maximum.endpoint.x for maximum in searches[row].maxima]
                proposals += [solver.propose(generators[row], i, origin, found, own) if i else origin for i in indices]
            rows = np.repeat(active, len(indices))
            stacked = Start(*map(np.array, zip(*proposals, strict=True)))
            leaves, tree = jax.tree.flatten(runner.maximise(stacked, take(data, rows), lanes))
            for row, *endpoint in zip(rows, *leaves, strict=True):
                searches[row].record(tree.unflatten(endpoint)._replace(structure=runner.structure))
            advance(len(indices))
            if not (active := [row for row in active if not searches[row].is_settled(starts)]):
                break
    return searches
