"""Fits one model to many data sets, for `Model.fit_many` and `Fit.bootstrap`.

The data sets are split into chunks of one shape, and each chunk is fitted as one vectorised program.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from fishlik.engine._arrays import Array, Tree, stack, take
from fishlik.engine._checks import INDEX_PROBLEM, as_arrays, check_model, has_bad_index
from fishlik.engine._linalg import invert
from fishlik.engine._objective import Objective
from fishlik.engine._parameters import Layout, Values
from fishlik.engine.inference import Boundary, boundary_message, errors_at_maximum
from fishlik.engine.runtime import Batching, compiled, map_rows, run_each
from fishlik.engine.solvers import Newton, Search, Solver, Start, batching_of, search_many
from fishlik.errors import InputError, listing, warn

_CPU_CHUNK = 512  # the number of data sets in one task on a CPU


class Member(NamedTuple):
    """What is kept of one data set's fit."""

    search: Search
    free: np.ndarray
    params: Values
    se: Values
    status: str
    has_bad_index: bool


@dataclass(frozen=True)
class BatchJob:
    """How every data set of a batch is fitted. `starts`, `seed`, `fixed` and `start` are as `Model.fit` takes them."""

    objective: Objective
    solver: Solver
    size: int  # the number of data sets in the whole batch, of which a chunk has only some
    starts: int | None
    seed: int
    fixed: Values
    start: Values

    def origins(self, datasets: list[Tree]) -> tuple[Start, Tree]:
        """The first start of each of some data sets of one shape, and those data stacked."""
        sets_random_effects = any(name in self.fixed or name in self.start for name in self.objective.random)
        if callable(self.objective.parameters) or sets_random_effects:
            x, free, data = stack([self.objective.origin(data, self.fixed, self.start) for data in datasets])
        else:  # every data set starts alike
            first_x, first_free, _ = self.objective.origin(datasets[0], self.fixed, self.start)
            x, free = stack([(first_x, first_free)] * len(datasets))
            data = stack(datasets)
        return Start(x, free, np.ones(len(x))), data


def as_datasets(datasets: Iterable[Tree] | Mapping[str, Array]) -> list[Tree]:
    """A list of data sets as NumPy arrays, from a list or from one dict whose arrays have a row for each."""
    if isinstance(datasets, Mapping):
        stacked = as_arrays(dict(datasets))
        lengths = {leaf.shape[:1] for leaf in jax.tree.leaves(stacked)}
        if len(lengths) != 1 or lengths == {()}:
            raise InputError(
                "In a dict of data sets, every array needs a row for each. Or give a list with a dict for each."
            )
        members = [take(stacked, row) for row in range(lengths.pop()[0])]
    else:
        members = [as_arrays(data) for data in datasets]
    if not members:
        raise InputError("There are no data sets to fit.")
    return members


def fit_batch(padded: list[Tree], job: BatchJob, client: Any, chunk_size: int | None) -> list[Member]:
    """Fit every data set. They must have been through `pad_alike`."""
    check_model(job.objective, np.asarray(job.objective.layouts(padded[0])[0].start()), padded[0])
    work = functools.partial(_fit_chunk, job)
    members = run_each(work, padded, padded, cpu_chunk=_CPU_CHUNK, chunk_size=chunk_size, client=client)
    suspects = [number for number, member in enumerate(members) if member.has_bad_index]
    if suspects and suspects[0] > 0:  # `check_model` has already warned if the first is one of them
        warn(f"{INDEX_PROBLEM} That is so for data set {listing(suspects)}. Indices count from 0.")
    return members


def _fit_chunk(job: BatchJob, datasets: list[Tree]) -> list[Member]:
    """Fit data sets of one shape together, and give each its standard errors and its status."""
    objective = job.objective
    origins, data = job.origins(datasets)
    searches = search_many(objective, job.solver, origins, data, starts=job.starts, seed=job.seed, job_size=job.size)
    x = np.stack([found.best.x for found in searches])
    information = _informations(objective, searches, x, data)
    # Whichever solver ran, the standard errors are vectorised as Newton's steps are, since both factorise a Hessian.
    batching = batching_of(Newton(), x.shape[1], job.size)
    values, errors, boundaries = map_rows(_errors_of(objective), x, origins.free, information, data, batching=batching)
    is_suspect = has_bad_index(objective, origins.x, data, batching)

    layout, _ = objective.layouts(datasets[0])
    members = []
    for row, found in enumerate(searches):
        free = origins.free[row]
        problems = []
        if not found.best.converged:
            is_finite = np.isfinite(found.best.loglik)
            problems.append("did not converge" if is_finite else "the log-likelihood is not finite")
            values[row] = np.nan
            errors[row] = np.nan
        elif not np.isfinite(errors[row]).all():
            jacobian = compiled(objective.jacobian)(x[row], take(data, row))
            errors[row], problems = _errors_of_the_rest(
                layout, jacobian, information[row], free, take(boundaries, row), objective.is_sparse
            )
        # The effects would be too much to keep, and may be padded. They are found again when asked for.
        without_effects = replace(found, best=found.best._replace(effects=None, structure=None))
        member = Member(
            search=without_effects,
            free=free,
            params=layout.split(values[row]),
            se=layout.split(errors[row]),
            status="; ".join(problems) or "ok",
            has_bad_index=is_suspect[row],
        )
        members.append(member)
    return members


def _informations(objective: Objective, searches: list[Search], x: np.ndarray, data: Tree) -> np.ndarray:
    """The information matrix of each fit, stacked. It is computed here if the solver gives none."""
    from_solver = [found.best.information for found in searches]
    if all(matrix is None for matrix in from_solver):
        _, _, information, _ = map_rows(objective.expansion, x, data, batching=Batching())
        return information
    placeholder = np.eye(x.shape[1])  # for a fit that failed
    return np.stack([placeholder if matrix is None else matrix for matrix in from_solver])


@functools.lru_cache(maxsize=128)
def _errors_of(objective: Objective) -> Callable[..., Tree]:
    """`errors_at_maximum` for one objective. The cache returns the same function each time, so it is compiled once."""

    def errors(*arguments: Tree) -> Tree:
        return errors_at_maximum(objective, *arguments)

    return errors


def _errors_of_the_rest(
    layout: Layout,
    jacobian: np.ndarray,
    information: np.ndarray,
    free: np.ndarray,
    boundary: Boundary,
    is_differenced: bool,
) -> tuple[np.ndarray, list[str]]:
    """For a fit in which some parameters have no standard error: those of the others, and what is wrong.

    `is_differenced` says that the information came from finite differences, so that it is less precise.
    """
    inside = free & ~boundary.held
    covariance, is_undetermined = invert(information[np.ix_(inside, inside)], is_differenced)
    jacobian = jacobian[:, inside]
    has_no_error = (jacobian[:, is_undetermined] != 0).any(1) | layout.with_ties(boundary.reached)
    se = np.where(has_no_error, np.nan, np.sqrt((jacobian @ covariance * jacobian).sum(1)))
    problems = []
    if boundary.reached.any():
        problems.append(boundary_message(layout, boundary.reached))
    if is_undetermined.any():
        names = listing(np.array(layout.labels())[inside][is_undetermined])
        problems.append(f"singular Hessian: the data do not determine {names}")
    return se, problems
