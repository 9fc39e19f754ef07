"""One model fitted to many data sets."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from fishlik.engine._arrays import Array, Tree, stack, take
from fishlik.engine._compile import lanes_for, map_rows
from fishlik.engine._diagnosis import as_arrays, check_model
from fishlik.engine._objective import Objective
from fishlik.engine._padding import group_by, pad_alike, shape_of
from fishlik.engine._parameters import Values
from fishlik.engine._search import Search, search_many
from fishlik.engine._solvers import Solver, Start
from fishlik.engine._tasks import run_chunks
from fishlik.errors import InputError, listing

_CHUNK_BYTES = 32 * 1024**2


class Member(NamedTuple):
    search: Search
    free: np.ndarray
    params: Values
    se: Values
    status: str


@dataclass(frozen=True)
class Plan:
    """How every member of a batch is searched."""

    objective: Objective
    solver: Solver
    starts: int
    seed: int
    members: int
    fixed: Values
    start: Values

    def search(self, datasets: list[Tree]) -> tuple[list[Search], np.ndarray, Tree]:
        """Search data sets of one shape. Also returns which entries of each are free, and the data stacked."""
        if callable(self.objective.parameters) or {*self.fixed, *self.start} & {*self.objective.random}:
            x, free, data = stack([self.objective.origin(data, self.fixed, self.start) for data in datasets])
        else:
            x, free = stack([self.objective.origin(datasets[0], self.fixed, self.start)[:2]] * len(datasets))
            data = stack(datasets)
        options = {"starts": self.starts, "seed": self.seed, "members": self.members}
        return search_many(self.objective, self.solver, Start(x, free, np.ones(len(x))), data, **options), free, data


def chunks_of(datasets: list[Tree], size: int) -> list[list[int]]:
    """Indices in chunks of one shape, and of bounded memory."""
    if size < 1:
        raise InputError(f"chunk_size must be 1 or more, not {size}.")
    chunks = []
    for group in group_by(datasets, shape_of):
        most = max(min(size, _CHUNK_BYTES // (1 + sum(leaf.nbytes for leaf in jax.tree.leaves(datasets[group[0]])))), 1)
        chunks += [group[first : first + most] for first in range(0, len(group), most)]
    return chunks


def as_datasets(datasets: Iterable[Tree] | Mapping[str, Array]) -> list[Tree]:
    if isinstance(datasets, Mapping):
        stacked = as_arrays(dict(datasets))
        if len(lengths := {leaf.shape[:1] for leaf in jax.tree.leaves(stacked)}) != 1 or lengths == {()}:
            raise InputError(
                "In a dict of data sets, every array needs a row for each. Or give a list with a dict for each."
            )
        members = [take(stacked, row) for row in range(lengths.pop()[0])]
    else:
        members = [as_arrays(data) for data in datasets]
    if not members:
        raise InputError("There are no data sets to fit.")
    return members


def fit_batch(datasets: list[Tree], plan: Plan, client: Any, chunk_size: int) -> list[Member]:
    padded = pad_alike(plan.objective, datasets)
    check_model(plan.objective, np.asarray(plan.objective.layouts(padded[0])[0].start()), padded[0])
    return run_chunks(functools.partial(_fit_chunk, plan), padded, chunks_of(padded, chunk_size), client)


def _fit_chunk(plan: Plan, datasets: list[Tree]) -> list[Member]:
    objective, (searches, free, data) = plan.objective, plan.search(datasets)
    x, layout = np.stack([found.best.x for found in searches]), objective.layouts(datasets[0])[0]
    if any(found.best.information is not None for found in searches):
        information = np.stack(
            [np.eye(x.shape[1]) if found.best.information is None else found.best.information for found in searches]
        )
    else:
        information = map_rows(objective.expansion, x, data, lanes=1)[2]
    values, errors = map_rows(
        objective.delta, x, free, information, data, lanes=lanes_for(plan.members, 64 if x.shape[1] <= 50 else 1)
    )
    members = []
    for found, is_free, value, se in zip(searches, free, values, errors, strict=True):
        status = "ok"
        if not found.best.converged:
            status = "did not converge" if np.isfinite(found.best.loglik) else "the log-likelihood is not finite"
            value = se = np.nan * value
        elif not np.isfinite(se).all():
            status = f"singular Hessian: the data do not determine all of {listing(layout.shapes)}"
        # The effects would be too much to keep, and may be padded. They are found again when asked for.
        light = replace(found, best=found.best._replace(effects=None, structure=None))
        members.append(Member(light, is_free, layout.split(value), layout.split(se), status))
    return members
