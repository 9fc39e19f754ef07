"""One model fitted to many data sets."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from fishlik._errors import InputError, listing
from fishlik.engine._arrays import Array, Tree, stack, take
from fishlik.engine._diagnosis import as_arrays, check_diagonal
from fishlik.engine._fit import Fit
from fishlik.engine._objective import Objective
from fishlik.engine._padding import group_by, pad_alike, shape_of
from fishlik.engine._parameters import Values
from fishlik.engine._runtime import lanes_for, map_rows
from fishlik.engine._search import Search, search
from fishlik.engine._solvers import Solver, Start, is_converged
from fishlik.engine._tasks import run_chunks

if TYPE_CHECKING:
    from fishlik.engine._model import Model

_CHUNK_BYTES = 32 * 1024**2


class Member(NamedTuple):
    search: Search
    free: np.ndarray
    params: Values
    se: Values
    status: str


@dataclass(frozen=True, eq=False, repr=False)
class BatchFit:
    """The result of `Model.fit_many`. `batch[i]` is the full `Fit` of data set `i`."""

    model: "Model"
    _datasets: list[Tree]
    _members: list[Member]
    _fixed: Mapping[str, Array]

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row a data set: status ("ok", or what went wrong), loglik, max_gradient and maxima."""
        rows = [
            (m.status, m.search.best.loglik, m.search.best.max_gradient, len(m.search.maxima)) for m in self._members
        ]
        return pd.DataFrame(rows, columns=["status", "loglik", "max_gradient", "maxima"]).rename_axis("dataset")

    @cached_property
    def params(self) -> dict[str, Any]:
        """Estimates by name, with a row a data set (a list, if shapes differ). NaN where a fit did not converge."""
        return _gather([member.params for member in self._members])

    @cached_property
    def se(self) -> dict[str, Any]:
        """Standard errors, likewise. NaN too where the Hessian is singular."""
        return _gather([member.se for member in self._members])

    def spread(self) -> pd.DataFrame:
        """Over the fits that converged, each parameter's mean, sd, and 2.5% and 97.5% points: a bootstrap's answer."""
        layout = self[0]._fixed_layout
        values = pd.DataFrame([layout.join(member.params) for member in self._members], columns=layout.labels())
        ends = {"lower": values.quantile(0.025), "upper": values.quantile(0.975)}
        return pd.DataFrame({"mean": values.mean(), "sd": values.std(), **ends, "fits": values.count()})

    def __len__(self) -> int:
        return len(self._members)

    def __getitem__(self, index: int) -> Fit:
        return Fit(
            self.model, self._datasets[index], self._members[index].search, self._members[index].free, self._fixed
        )

    def __repr__(self) -> str:
        return f"<BatchFit: {(self.table.status == 'ok').sum():,} of {len(self):,} ok>"


def _gather(values: list[Values]) -> dict[str, Any]:
    columns = {name: [member[name] for member in values] for name in values[0]}
    return {
        name: np.stack(parts) if len({part.shape for part in parts}) == 1 else parts for name, parts in columns.items()
    }


@dataclass(frozen=True)
class Plan:
    """How every member of a batch is searched."""

    objective: Objective
    solver: Solver
    starts: int
    seed: int
    members: int
    fixed: Mapping[str, Array]
    start: Mapping[str, Array]

    def lanes(self, parameters: int) -> int:
        return lanes_for(self.members * self.starts, self.solver.lanes if parameters <= 50 else 1)

    def search(self, datasets: list[Tree]) -> tuple[list[Search], np.ndarray]:
        """Search data sets of one shape. Also returns which entries of each are free."""
        layouts = (self.objective.layouts(data)[0] for data in datasets)
        if callable(self.objective.parameters):
            origins = [layout.fix(self.fixed, self.start) for layout in layouts]
        else:
            origins = [next(layouts).fix(self.fixed, self.start)] * len(datasets)
        x, free = stack(origins)
        options = {"starts": self.starts, "seed": self.seed, "lanes": self.lanes(x.shape[1])}
        return search(self.objective, self.solver, Start(x, free, np.ones(len(x))), stack(datasets), **options), free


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


def fit_batch(model: "Model", datasets: list[Tree], plan: Plan, client: Any, chunk_size: int) -> BatchFit:
    check_diagonal(plan.objective, np.asarray(plan.objective.layouts(datasets[0])[0].start()), datasets[0])
    padded = pad_alike(plan.objective, datasets)
    members = run_chunks(functools.partial(_fit_chunk, plan), padded, chunks_of(padded, chunk_size), client)
    return BatchFit(model, datasets, members, plan.fixed)


def _fit_chunk(plan: Plan, datasets: list[Tree]) -> list[Member]:
    searches, free = plan.search(datasets)
    x, layout = np.stack([found.best.x for found in searches]), plan.objective.layouts(datasets[0])[0]
    values, errors = map_rows(plan.objective.estimates, x, free, stack(datasets), lanes=plan.lanes(x.shape[1]))
    members = []
    for found, is_free, value, se in zip(searches, free, values, errors, strict=True):
        status = "ok"
        if not is_converged(found.best.loglik, found.best.max_gradient):
            status = "did not converge" if np.isfinite(found.best.loglik) else "the log-likelihood is not finite"
            value = se = np.nan * value
        elif not np.isfinite(se).all():
            status = f"singular Hessian: the data do not determine all of {listing(layout.shapes)}"
        members.append(Member(found, is_free, layout.split(value), layout.split(se), status))
    return members
