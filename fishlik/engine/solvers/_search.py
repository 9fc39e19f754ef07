"""The search for the highest maximum: rounds of seeded starts, each proposed from the maxima found so far.

`search` is for one data set. It is a Python loop, which spreads each round's starts over the cores. `search_many` is
for a batch, where each data set's whole search is one compiled program. Both follow the same `_Rule`, which is written
to work in NumPy and in JAX.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array, Tree, concatenate, namespace, select, stack, take
from fishlik.engine._objective import Objective
from fishlik.engine.runtime import Batching, progress, used_often
from fishlik.engine.solvers._runner import Runner
from fishlik.engine.solvers._solver import Endpoint, Solver, Start
from fishlik.errors import InputError

_ROUND = 16  # starts proposed together. It is fixed, so that results do not depend on the number of cores
_ENOUGH_TO_AGREE = 3  # by default the search ends if its first starts, this many, agree (Ailloud et al. 2019)
_DEFAULT_MOST = 8  # and otherwise goes on to this many
_MOST_TO_VECTORISE = 50  # parameters, beyond which one run fills a CPU's cache
_SAME_LOGLIK = 1e-3  # maxima this close in log-likelihood are counted as one
_LARGE_JOB = 128  # runs in a batch, from which it pays to optimise the compiled program


class Maximum(NamedTuple):
    """One local maximum."""

    x: np.ndarray
    loglik: float
    first_start: int  # the first that reached it, counted from one
    times_found: int


@dataclass(frozen=True)
class Search:
    """The outcome of a search.

    Attributes:
        best: The highest point reached. If a run failed above every maximum, this is that run, and the fit has failed.
        maxima: The distinct maxima, best first.
        starts: The number of starts that were run.
    """

    best: Endpoint
    maxima: list[Maximum]
    starts: int

    def columns(self) -> dict[str, np.ndarray]:
        """The columns of a table of the maxima."""
        return {
            "loglik": np.array([maximum.loglik for maximum in self.maxima], float),
            "times_found": np.array([maximum.times_found for maximum in self.maxima], int),
            "first_start": np.array([maximum.first_start for maximum in self.maxima], int),
        }

    @classmethod
    def of(cls, runs: Endpoint, count: int, best: Endpoint) -> "Search":
        """Summarise the first `count` runs. `best` is the full endpoint of the run that found the highest maximum."""
        ranking = _Ranking.of(runs, count)
        has_converged = runs.converged[:count]
        times_found = np.bincount(ranking.first[:count][has_converged], minlength=count)
        maxima = [
            Maximum(runs.x[run].copy(), float(runs.loglik[run]), int(run) + 1, int(times_found[run]))
            for run in ranking.order[: ranking.found]
        ]
        logliks = np.nan_to_num(runs.loglik[:count], nan=-np.inf, neginf=-np.inf)
        failed_logliks = np.where(has_converged, -np.inf, logliks)
        if not maxima or failed_logliks.max() > maxima[0].loglik + _SAME_LOGLIK:
            best = take(runs, failed_logliks.argmax())
        return cls(best, maxima, int(count))


class _Ranking(NamedTuple):
    """The runs so far, grouped by the maximum that they reached."""

    first: Array  # for each run, the first that reached the same maximum
    order: Array  # the runs that found a new maximum, best first, and then the others
    found: Array  # the number of distinct maxima

    @classmethod
    def of(cls, runs: Endpoint, count: Array) -> "_Ranking":
        """Rank the first `count` runs."""
        xp = namespace(runs.loglik)
        index = np.arange(len(runs.loglik))
        is_maximum = runs.converged & (index < count)
        loglik = xp.where(is_maximum, runs.loglik, 0.0)
        is_same = xp.abs(loglik[:, None] - loglik) < _SAME_LOGLIK + 1e-14 * xp.abs(loglik)  # [run, run]
        first = (is_same & is_maximum).argmax(1)
        is_new = is_maximum & (first == index)
        order = xp.argsort(xp.where(is_new, -loglik, np.inf), stable=True)
        # A run may match one that itself matched an earlier run, so the link is followed once more.
        return cls(first[first], order, is_new.sum())


class _Rule(NamedTuple):
    """When a search stops. It looks at its maxima only between rounds of starts."""

    most: int  # starts
    stops_when_first_agree: bool

    @classmethod
    def of(cls, starts: int | None, seed: int) -> "_Rule":
        """Check the user's `starts` and `seed`, and return the rule for that number of starts."""
        if starts is not None:
            _check_whole_number("starts", starts, least=1)
        _check_whole_number("seed", seed, least=0)
        if starts is None:
            return cls(_DEFAULT_MOST, stops_when_first_agree=True)
        return cls(int(starts), stops_when_first_agree=False)

    def ends_a_round(self, count: Array) -> Array:
        first_round = _ENOUGH_TO_AGREE if self.stops_when_first_agree else _ROUND
        return (count == first_round) | (count % _ROUND == 0) | (count >= self.most)

    def is_settled(self, ranking: _Ranking, converged: Array, count: Array) -> Array:
        """Whether the search is over, after a round that brought the starts run to `count`."""
        xp = namespace(ranking.found)
        if self.stops_when_first_agree:
            return ((ranking.found == 1) & converged[:_ENOUGH_TO_AGREE].all()) | (count >= self.most)
        # The best must have stood for a round of starts for each maximum found, or for half of all that are allowed.
        has_stood = count - ranking.order[0] >= xp.minimum(_ROUND * ranking.found, self.most / 2)
        return xp.where(ranking.found > 0, has_stood, count >= 2 * _ROUND) | (count >= self.most)


def _check_whole_number(name: str, value: object, least: int) -> None:
    if not (isinstance(value, int | np.integer) and value >= least):
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")


def _summary(end: Endpoint) -> Endpoint:
    """An endpoint without its large arrays, which are kept only for the best run."""
    return Endpoint(end.x, end.loglik, end.gradient, end.decrement, end.steps)


def search(objective: Objective, solver: Solver, origin: Start, data: Tree, *, starts: int | None, seed: int) -> Search:
    """Search for one data set, beginning at `origin`. If `starts` is None, it stops once the first three agree."""
    rule = _Rule.of(starts, seed)
    runner = Runner(objective, solver)
    draws = solver.draw(seed, rule.most, origin, data)
    # Until the first round has run, these two are placeholders.
    runs = Endpoint(origin.x[None], *np.zeros((4, 1)))
    ranking = _Ranking(first=0, order=np.zeros(1, int), found=0)
    best = None
    count = 0
    with progress("Searching for the maximum", rule.most) as advance:
        for end in filter(rule.ends_a_round, range(1, rule.most + 1)):
            maxima = runs.x[ranking.order[:_ROUND]]
            proposals = [
                solver.propose(take(draws, index), index, origin, maxima, ranking.found, data) if index else origin
                for index in range(count, end)
            ]
            repeated_data = take(take(data, None), np.zeros(len(proposals), int))
            with used_often(count >= 2 * _ROUND):
                reached = runner.maximise(stack(proposals), repeated_data)
            runs = concatenate([runs, _summary(reached)]) if count else _summary(reached)
            ranking = _Ranking.of(runs, end)
            if ranking.order[0] >= count:  # the best run is in this round
                best = take(reached, ranking.order[0] - count)._replace(structure=runner.structure)
            advance(end - count)
            count = end
            if rule.is_settled(ranking, runs.converged, count):
                break
    return Search.of(runs, count, best or take(runs, 0))


def batching_of(solver: Solver, parameters: int, job_size: int) -> Batching:
    """How to vectorise the runs of a model with this number of parameters."""
    return Batching(solver.cpu_width if parameters <= _MOST_TO_VECTORISE else 1, job_size)


def search_many(
    objective: Objective, solver: Solver, origins: Start, data: Tree, *, starts: int | None, seed: int, job_size: int
) -> list[Search]:
    """Search for each row of `data`, from the starts that it would get alone. `job_size` counts the whole batch."""
    rule = _Rule.of(starts, seed)
    runner = Runner(objective, solver)
    batching = batching_of(solver, origins.x.shape[1], job_size)

    def endpoints(best: Endpoint) -> list[Endpoint]:
        return [take(best, row)._replace(structure=runner.structure) for row in range(len(best.x))]

    with used_often(job_size * rule.most >= _LARGE_JOB):
        if rule.most == 1:
            return [_search_of_one_run(end) for end in endpoints(runner.maximise(origins, data, batching))]
        draws = solver.draw(seed, rule.most, take(origins, 0), take(data, 0))
        best, runs, counts = runner.run_in_stages(searcher(objective, solver, rule), origins, data, batching, draws)
    return [Search.of(take(runs, row), counts[row], end) for row, end in enumerate(endpoints(best))]


def _search_of_one_run(end: Endpoint) -> Search:
    maxima = [Maximum(end.x, float(end.loglik), first_start=1, times_found=1)] if end.converged else []
    return Search(end, maxima, starts=1)


@functools.lru_cache(maxsize=128)
def searcher(objective: Objective, solver: Solver, rule: _Rule) -> Callable[..., Tree]:
    """The whole search as one program. It returns the best endpoint, a summary of every run, and their number."""

    def has_missed(end: Endpoint) -> Array:
        """Whether the structure of the random effects lacks an entry. The search then stops, to be run again."""
        return end.effects.has_missed if solver.needs_structure else jnp.array(False)

    def whole_search(origin: Start, data: Tree, limit: Array, *shared_and_draws: Tree) -> Tree:
        *shared, draws = shared_and_draws

        @jax.jit
        def maximise(start: Start) -> Endpoint:
            return solver.maximise(objective, start, data, limit, *shared)

        def advance(state: Tree) -> Tree:
            best, runs, count, ranking = state
            maxima = runs.x[ranking.order[:_ROUND]]
            proposal = solver.propose(take(draws, count), count, origin, maxima, ranking.found, data)
            end = maximise(select(count > 0, proposal, origin))
            runs = jax.tree.map(lambda column, value: column.at[count].set(value), runs, _summary(end))
            latest = _Ranking.of(runs, count + 1)
            best = select((latest.order[0] == count) | has_missed(end), end, best)
            ranking = select(rule.ends_a_round(count + 1), latest, ranking)
            best = best._replace(steps=runs.steps.max())  # so that `Runner` sees whether any run reached the limit
            return best, runs, count + 1, ranking

        def goes_on(state: Tree) -> Array:
            best, runs, count, ranking = state
            is_settled = rule.ends_a_round(count) & rule.is_settled(ranking, runs.converged, count)
            return ~is_settled & ~has_missed(best)

        blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), jax.eval_shape(maximise, origin))
        runs = jax.tree.map(lambda leaf: jnp.zeros((rule.most, *leaf.shape), leaf.dtype), _summary(blank))
        ranking = _Ranking(first=np.zeros(rule.most, int), order=np.arange(rule.most), found=0)
        best, runs, count, _ = jax.lax.while_loop(goes_on, advance, (blank, runs, 0, ranking))
        return best, runs, count

    return whole_search
