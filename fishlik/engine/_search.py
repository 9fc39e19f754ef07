"""The search for the highest maximum: rounds of seeded starts, for one data set or for many side by side."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import numpy as np

from fishlik._errors import InputError
from fishlik.engine._arrays import Array, Tree, take
from fishlik.engine._objective import Objective
from fishlik.engine._progress import progress
from fishlik.engine._runtime import map_rows
from fishlik.engine._solvers import Solver, Start, Summit, is_converged

_ROUND = 16  # starts proposed together. It is fixed, so that results do not depend on the number of cores
_SAME = 1e-3  # maxima this close in log-likelihood are counted as one


@dataclass
class Maximum:
    summit: Summit
    first_start: int
    times_found: int = 1


@dataclass
class Search:
    """What the starts so far have found."""

    maxima: list[Maximum] = field(default_factory=list)  # best first
    starts: int = 0
    unconverged: int = 0
    _best_unconverged: Summit | None = None

    def record(self, summit: Summit) -> None:
        self.starts += 1
        if not is_converged(summit.loglik, summit.max_gradient):
            self.unconverged += 1
            held = self._best_unconverged
            if held is None or summit.loglik > held.loglik or np.isnan(held.loglik):
                self._best_unconverged = summit
            return
        for maximum in self.maxima:
            if abs(maximum.summit.loglik - summit.loglik) < _SAME + 1e-14 * abs(summit.loglik):
                maximum.times_found += 1
                return
        self.maxima.append(Maximum(summit, self.starts))
        self.maxima.sort(key=lambda maximum: -maximum.summit.loglik)

    @property
    def best(self) -> Summit:
        """The highest point reached. If a climb failed above every maximum, that is it, and the fit has failed."""
        failed = self._best_unconverged
        if failed is not None and (not self.maxima or failed.loglik > self.maxima[0].summit.loglik + _SAME):
            return failed
        return self.maxima[0].summit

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
    active = list(range(len(searches)))
    with progress("Searching for the maximum", starts) as advance:
        for first in range(0, starts, _ROUND):
            indices, proposals = range(first, min(first + _ROUND, starts)), []
            for row in active:
                origin, own = Start(*(part[row] for part in origins)), take(data, row)
                found = [maximum.summit.x for maximum in searches[row].maxima]
                proposals += [solver.propose(generators[row], i, origin, found, own) if i else origin for i in indices]
            rows = np.repeat(active, len(indices))
            stacked = Start(*map(np.array, zip(*proposals, strict=True)))
            summits = climb_rows(objective, solver, stacked, take(data, rows), lanes)
            for row, *summit in zip(rows, *summits, strict=True):
                searches[row].record(Summit(*summit))
            advance(len(indices))
            if not (active := [row for row in active if not searches[row].is_settled(starts)]):
                break
    return searches


def climb_rows(objective: Objective, solver: Solver, starts: Start, data: Tree, lanes: int) -> Summit:
    """Climb from every start. Slow climbs are stopped and regrouped, so that they hold up only one another."""
    climb, rows, summits = climber(objective, solver), np.arange(len(starts.x)), None
    for limit in solver.step_limits:
        reached = map_rows(climb, starts, data, np.full(len(rows), limit), lanes=lanes)
        if summits is None:
            summits = reached
        else:
            reached.steps[:] += summits.steps[rows]
            jax.tree.map(lambda whole, part, rows=rows: whole.__setitem__(rows, part), summits, reached)
        slow = reached.steps >= limit
        if not slow.any():
            break
        rows, data = rows[slow], take(data, slow)
        starts = Start(reached.x[slow], starts.free[slow], np.ones(slow.sum()))
    assert summits is not None
    return summits


@functools.lru_cache(maxsize=128)
def climber(objective: Objective, solver: Solver) -> Callable[[Start, Tree, Array], Summit]:
    """One function for each pair, so that it is compiled once."""

    def climb(start: Start, data: Tree, limit: Array) -> Summit:
        return solver.climb(objective, start, data, limit)

    return climb
