"""The search for the highest maximum: rounds of seeded starts, each proposed from the maxima found so far.

One data set's starts are spread over the cores, from the host. In a batch each data set's whole search is one program.
Both follow the same rules, which are written for NumPy and JAX alike.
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
_SAME = 1e-3  # maxima this close in log-likelihood are counted as one


class Maximum(NamedTuple):
    x: np.ndarray
    loglik: float
    first_start: int
    times_found: int


@dataclass(frozen=True)
class Search:
    best: Endpoint  # the highest point reached. If a run failed above every maximum, that is it, and the fit has failed
    maxima: list[Maximum]  # best first
    starts: int

    def columns(self) -> dict[str, np.ndarray]:
        kinds = {"loglik": float, "times_found": int, "first_start": int}
        return {name: np.array([getattr(found, name) for found in self.maxima], kinds[name]) for name in kinds}

    @classmethod
    def of(cls, runs: Endpoint, count: int, best: Endpoint) -> "Search":
        """`best` is the whole endpoint of the start that found the highest maximum."""
        standing, heights = _Standing.of(runs, count), np.nan_to_num(runs.loglik[:count], nan=-np.inf, neginf=-np.inf)
        times = np.bincount(standing.first[runs.converged & (np.arange(len(runs.x)) < count)], minlength=count)
        maxima = [
            Maximum(runs.x[i].copy(), float(runs.loglik[i]), int(i) + 1, int(times[i]))
            for i in standing.order[: standing.found]
        ]
        failed = np.where(runs.converged[:count], -np.inf, heights)
        if maxima and not failed.max() > maxima[0].loglik + _SAME:
            return cls(best, maxima, int(count))
        return cls(take(runs, failed.argmax()), maxima, int(count))


class _Standing(NamedTuple):
    first: Array  # for each start, the first that reached its maximum
    order: Array  # the starts that found a new maximum, best first, and then the others
    found: Array

    @classmethod
    def of(cls, runs: Endpoint, count: Array) -> "_Standing":
        xp, index = namespace(runs.loglik), np.arange(len(runs.loglik))
        is_maximum = runs.converged & (index < count)
        loglik = xp.where(is_maximum, runs.loglik, 0.0)
        first = ((xp.abs(loglik[:, None] - loglik) < _SAME + 1e-14 * xp.abs(loglik)) & is_maximum).argmax(1)
        is_new = is_maximum & (first == index)
        return cls(first[first], xp.argsort(xp.where(is_new, -loglik, np.inf), stable=True), is_new.sum())


class _Rule(NamedTuple):
    """When a search stops. It looks at its maxima only between rounds of starts."""

    most: int
    stops_when_first_agree: bool

    @classmethod
    def of(cls, starts: int | None, seed: int) -> "_Rule":
        for name, value, least in [("starts", 1 if starts is None else starts, 1), ("seed", seed, 0)]:
            if not (isinstance(value, int | np.integer) and value >= least):
                raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
        return cls(_DEFAULT_MOST, True) if starts is None else cls(int(starts), False)

    def ends_a_round(self, count: Array) -> Array:
        first_round = _ENOUGH_TO_AGREE if self.stops_when_first_agree else _ROUND
        return (count == first_round) | (count % _ROUND == 0) | (count >= self.most)

    def is_settled(self, standing: _Standing, converged: Array, count: Array) -> Array:
        """Whether the search is over, after a round that brought the starts run to `count`."""
        xp = namespace(standing.found)
        if self.stops_when_first_agree:
            return ((standing.found == 1) & converged[:_ENOUGH_TO_AGREE].all()) | (count >= self.most)
        # The best must have stood for a round of starts for each maximum found, or for half of all that are allowed.
        has_stood = count - standing.order[0] >= xp.minimum(_ROUND * standing.found, self.most / 2)
        return xp.where(standing.found > 0, has_stood, count >= 2 * _ROUND) | (count >= self.most)


def _light(endpoint: Endpoint) -> Endpoint:
    return Endpoint(*endpoint[:5])


def search(objective: Objective, solver: Solver, origin: Start, data: Tree, *, starts: int | None, seed: int) -> Search:
    """For one data set, first from its `origin`. With no number of `starts`, it stops once the first three agree."""
    rule = _Rule.of(starts, seed)
    runner = Runner(objective, solver)
    draws = solver.draw(seed, rule.most, origin, data)
    runs = Endpoint(origin.x[None], *np.zeros((4, 1)))
    standing = _Standing(0, np.zeros(1, int), 0)
    best = None
    count = 0
    with progress("Searching for the maximum", rule.most) as advance:
        for end in filter(rule.ends_a_round, range(1, rule.most + 1)):
            maxima = runs.x[standing.order[:_ROUND]]
            proposals = [
                solver.propose(take(draws, index), index, origin, maxima, standing.found, data) if index else origin
                for index in range(count, end)
            ]
            with used_often(count >= 2 * _ROUND):
                reached = runner.maximise(stack(proposals), take(take(data, None), np.zeros(end - count, int)))
            runs = concatenate([runs, _light(reached)]) if count else _light(reached)
            standing = _Standing.of(runs, end)
            if standing.order[0] >= count:
                best = take(reached, standing.order[0] - count)._replace(structure=runner.structure)
            advance(end - count)
            count = end
            if rule.is_settled(standing, runs.converged, count):
                break
    return Search.of(runs, count, best or take(runs, 0))


def batching_of(solver: Solver, parameters: int, job_size: int) -> Batching:
    return Batching(solver.cpu_width if parameters <= _MOST_TO_VECTORISE else 1, job_size)


def search_many(
    objective: Objective, solver: Solver, origins: Start, data: Tree, *, starts: int | None, seed: int, job_size: int
) -> list[Search]:
    """For each row of `data`, with the starts that it would get alone. `job_size` is that of the whole batch."""
    rule = _Rule.of(starts, seed)
    runner = Runner(objective, solver)
    batching = batching_of(solver, origins.x.shape[1], job_size)
    with used_often(job_size * rule.most >= 128):
        if rule.most == 1:
            best = runner.maximise(origins, data, batching)
        else:
            draws = solver.draw(seed, rule.most, take(origins, 0), take(data, 0))
            best, runs, counts = runner.run_in_stages(searcher(objective, solver, rule), origins, data, batching, draws)
    ends = [take(best, row)._replace(structure=runner.structure) for row in range(len(best.x))]
    if rule.most == 1:
        return [Search(end, [Maximum(end.x, float(end.loglik), 1, 1)] if end.converged else [], 1) for end in ends]
    return [Search.of(take(runs, row), counts[row], end) for row, end in enumerate(ends)]


@functools.lru_cache(maxsize=128)
def searcher(objective: Objective, solver: Solver, rule: _Rule) -> Callable[..., Tree]:
    """The whole search as one program. It returns the best endpoint, a summary of each, and their number."""

    def has_missed(end: Endpoint) -> Array:
        """Whether the structure of the random effects was found wanting. The search then stops, to be run again."""
        return end.effects.has_missed if solver.needs_structure else jnp.array(False)

    def whole_search(origin: Start, data: Tree, limit: Array, *shared_and_draws: Tree) -> Tree:
        *shared, draws = shared_and_draws

        @jax.jit
        def maximise(start: Start) -> Endpoint:
            return solver.maximise(objective, start, data, limit, *shared)

        def advance(now: Tree) -> Tree:
            best, runs, count, standing = now
            maxima = runs.x[standing.order[:_ROUND]]
            proposal = solver.propose(take(draws, count), count, origin, maxima, standing.found, data)
            end = maximise(select(count > 0, proposal, origin))
            runs = jax.tree.map(lambda whole, own: whole.at[count].set(own), runs, _light(end))
            latest = _Standing.of(runs, count + 1)
            best = select((latest.order[0] == count) | has_missed(end), end, best)
            standing = select(rule.ends_a_round(count + 1), latest, standing)
            return best._replace(steps=runs.steps.max()), runs, count + 1, standing

        def goes_on(now: Tree) -> Array:
            best, runs, count, standing = now
            is_settled = rule.ends_a_round(count) & rule.is_settled(standing, runs.converged, count)
            return ~is_settled & ~has_missed(best)

        blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), jax.eval_shape(maximise, origin))
        runs = jax.tree.map(lambda leaf: jnp.zeros((rule.most, *leaf.shape), leaf.dtype), _light(blank))
        standing = _Standing(np.zeros(rule.most, int), np.arange(rule.most), 0)
        return jax.lax.while_loop(goes_on, advance, (blank, runs, 0, standing))[:3]

    return whole_search
