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
from fishlik.engine._compile import lanes_for, named, used_often
from fishlik.engine._objective import Objective
from fishlik.engine._progress import progress
from fishlik.engine._runner import Runner
from fishlik.engine._solvers import Endpoint, Solver, Start
from fishlik.errors import InputError

_ROUND = 16  # starts proposed together. It is fixed, so that results do not depend on the number of cores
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
    def of(cls, runs: Endpoint, count: int, best: Callable[[int], Endpoint]) -> "Search":
        """`best(index)` gives the whole endpoint of the start that found the highest maximum."""
        standing, heights = _Standing.of(runs, count), np.nan_to_num(runs.loglik[:count], nan=-np.inf, neginf=-np.inf)
        times = np.bincount(standing.first[runs.converged & (np.arange(len(runs.x)) < count)], minlength=count)
        maxima = [
            Maximum(runs.x[i].copy(), float(runs.loglik[i]), int(i) + 1, int(times[i]))
            for i in standing.order[: standing.found]
        ]
        failed = np.where(runs.converged[:count], -np.inf, heights)
        if maxima and not failed.max() > maxima[0].loglik + _SAME:
            return cls(best(int(standing.order[0])), maxima, int(count))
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

    def is_settled(self, count: Array, most: int) -> Array:
        """Whether the best has stood for a round of starts for each maximum found, or for half of all allowed."""
        xp = namespace(self.found)
        stood = count - self.order[0] >= xp.minimum(_ROUND * self.found, most / 2)
        return xp.where(self.found > 0, stood, count >= 2 * _ROUND) | (count >= most)


def _check(starts: int, seed: int) -> None:
    for name, value, least in [("starts", starts, 1), ("seed", seed, 0)]:
        if not (isinstance(value, int | np.integer) and value >= least):
            raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")


def _light(endpoint: Endpoint) -> Endpoint:
    return Endpoint(*endpoint[:5])


def search(objective: Objective, solver: Solver, origin: Start, data: Tree, *, starts: int, seed: int) -> Search:
    """For one data set, first from its `origin`."""
    _check(starts, seed)
    runner, lanes = Runner(objective, solver), 1 if jax.default_backend() == "cpu" else min(starts, _ROUND)
    draws, count = solver.draw(seed, starts, origin, data), 0
    runs, standing, best = Endpoint(origin.x[None], *np.zeros((4, 1))), _Standing(0, np.zeros(1, int), 0), None
    with progress("Searching for the maximum", starts) as advance:
        while not count or not standing.is_settled(count, starts):
            indices = range(count, min(count + _ROUND, starts))
            known = runs.x[standing.order[:_ROUND]], standing.found
            proposals = [solver.propose(take(draws, i), i, origin, *known, data) if i else origin for i in indices]
            with used_often(count >= 2 * _ROUND):
                reached = runner.maximise(stack(proposals), take(take(data, None), np.zeros(len(indices), int)), lanes)
            runs = concatenate([runs, _light(reached)]) if count else _light(reached)
            standing = _Standing.of(runs, indices.stop)
            if standing.order[0] >= count:
                best = take(reached, standing.order[0] - count)._replace(structure=runner.structure)
            count = indices.stop
            advance(len(indices))
    return Search.of(runs, count, lambda index: best or take(runs, index))


def search_many(
    objective: Objective, solver: Solver, origins: Start, data: Tree, *, starts: int, seed: int, members: int
) -> list[Search]:
    """For each row of `data`, with the starts that it would get alone. `members` is the size of the whole batch."""
    _check(starts, seed)
    runner, lanes = Runner(objective, solver), lanes_for(members, solver.lanes if origins.x.shape[1] <= 50 else 1)
    with used_often(members * starts >= 128):
        if starts == 1:
            best = runner.maximise(origins, data, lanes)
            runs, counts = take(_light(best), np.s_[:, None]), np.ones(len(best.x), int)
        else:
            draws = solver.draw(seed, starts, take(origins, 0), take(data, 0))
            best, runs, counts = runner.run(searcher(objective, solver), origins, data, lanes, None, draws)
    return [
        Search.of(take(runs, row), count, lambda index, row=row: take(best, row)._replace(structure=runner.structure))  # type: ignore[misc]
        for row, count in enumerate(counts)
    ]


@functools.lru_cache(maxsize=128)
def searcher(objective: Objective, solver: Solver) -> Callable[..., Tree]:
    """The whole search as one program. It returns the best endpoint, a summary of each, and their number."""

    def whole_search(origin: Start, data: Tree, limit: Array, *shared: Tree) -> Tree:
        *shared, draws = shared  # type: ignore[assignment]
        starts = len(jax.tree.leaves(draws)[0])

        @jax.jit
        def maximise(start: Start) -> Endpoint:
            return solver.maximise(objective, start, data, limit, *shared)

        def advance(now: Tree) -> Tree:
            best, runs, count, standing = now
            proposal = solver.propose(
                take(draws, count), count, origin, runs.x[standing.order[:_ROUND]], standing.found, data
            )
            end = maximise(select(count > 0, proposal, origin))
            runs = jax.tree.map(lambda whole, own: whole.at[count].set(own), runs, _light(end))
            latest = _Standing.of(runs, count + 1)
            has_missed = solver.needs_structure and end.effects.has_missed
            best = select(((latest.order[0] == count) | has_missed) & ~_has_missed(best), end, best)
            return (
                best._replace(steps=runs.steps.max()),
                runs,
                count + 1,
                select((count + 1) % _ROUND == 0, latest, standing),
            )

        def goes_on(now: Tree) -> Array:
            best, _, count, standing = now
            return (count < starts) & ~((count % _ROUND == 0) & standing.is_settled(count, starts)) & ~_has_missed(best)

        def _has_missed(best: Endpoint) -> Array:
            return best.effects.has_missed if solver.needs_structure else jnp.array(False)

        blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), jax.eval_shape(maximise, origin))
        runs = jax.tree.map(lambda leaf: jnp.zeros((starts, *leaf.shape), leaf.dtype), _light(blank))
        standing = _Standing(np.zeros(starts, int), np.arange(starts), 0)
        return jax.lax.while_loop(goes_on, advance, (blank, runs, 0, standing))[:3]

    return named(whole_search, objective, solver)
