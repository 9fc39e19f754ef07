"""A model: a log-likelihood and its parameters. Everything else follows from those."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array, Tree, take
from fishlik.engine._batch import Plan, as_datasets, fit_batch
from fishlik.engine._diagnosis import as_arrays, check_diagonal, explain_non_finite
from fishlik.engine._fit import BatchFit, Fit
from fishlik.engine._parameters import Values
from fishlik.engine._runtime import float64
from fishlik.engine._search import search
from fishlik.engine._solvers import Solver, Start, is_converged, newton
from fishlik.engine._specification import Specification
from fishlik.errors import InputError, warn


class Solution(NamedTuple):
    """What `Model.solve` returns. `se` is NaN unless the fit converged and its Hessian can be inverted."""

    params: Values
    se: Values
    loglik: Array
    converged: Array
    max_gradient: Array


@dataclass(frozen=True, eq=False)
class Model(Specification):
    """A JAX log-likelihood of named, constrained parameters.

    Args:
        loglik: `loglik(params, data)` returns a number, an array with a term for each observation, or a dict of such.
            Return a random effect's own log-density in the dict, under that effect's name.
        parameters: A dict of `Real`, `Positive`, `Scale` and `Simplex`, or a JAX function from the data to one.
        random: The parameters to integrate out by the Laplace approximation.
        diagonal: The random effects are independent of one another given the data, which is much faster.
        solver: "newton", or "lbfgs" for hundreds of parameters.
        priors: For `Fit.sample`: functions from a parameter's value to its log-density. The default is uniform.
        pointwise: For ArviZ: like `loglik`, where that one's terms are not those of independent observations.
    """

    @float64()
    def fit(
        self,
        data: Tree = None,
        *,
        starts: int = 8,
        seed: int = 0,
        start: Mapping[str, Array] | None = None,
        fixed: Mapping[str, Array] | None = None,
        solver: Solver | str | None = None,
    ) -> Fit:
        """Maximise the likelihood from at most `starts` seeded starts, stopping early when they agree.

        `data` is any nest of arrays, or a DataFrame. `start` replaces starting values, by name. `fixed` holds
        parameters at given values; NaN leaves an entry free. A fit that does not converge warns, and has `converged`
        false and no standard errors.
        """
        data, objective = as_arrays(data), self._objective
        origin = Start(*objective.layouts(data)[0].fix(fixed or {}, start or {}), np.ones(()))
        if not len(origin.x):
            raise InputError("The model has no parameters besides random effects: give it at least one.")
        check_diagonal(objective, origin.x, data)
        rows = take((origin, data), None)
        [found] = search(objective, self._solver(solver, fixed), *rows, starts=starts, seed=seed, lanes=1)
        if not np.isfinite(found.best.loglik):
            raise explain_non_finite(objective, origin, data)
        fit = Fit(self, data, found, origin.free, fixed or {})
        if not fit.converged:
            warn(fit.status)
        return fit

    @float64()
    def fit_many(
        self,
        datasets: Iterable[Tree] | Mapping[str, Array],
        *,
        starts: int = 8,
        seed: int = 0,
        start: Mapping[str, Array] | None = None,
        fixed: Mapping[str, Array] | None = None,
        solver: Solver | str | None = None,
        client: Any = None,
        chunk_size: int = 512,
    ) -> BatchFit:
        """`fit` for each of many data sets, vectorised, over all cores and devices. A failure is a status.

        `datasets` is a list, or one dict whose arrays have a row for each. Data sets with different numbers of
        observations are padded into a few shapes, if the likelihood returns a term for each. `client` is a Dask client
        to run on, and `chunk_size` the most data sets in a task.
        """
        members = as_datasets(datasets)
        plan = Plan(self._objective, self._solver(solver, fixed), starts, seed, len(members), fixed or {}, start or {})
        return BatchFit(self, members, fit_batch(members, plan, client, chunk_size), plan.fixed)

    def solve(self, data: Tree) -> Solution:
        """One Newton run from the parameters' starts, as a pure function that works under `jit` and `vmap`.

        Call it in double precision. Failure is returned, not raised.
        """
        fixed, random = self._objective.layouts(data)
        start = Start(jnp.asarray(fixed.start()), jnp.asarray(fixed.free()))
        x, state, _ = newton(self._objective, start, data, 200)
        converged = is_converged(state.loglik, state.max_gradient)
        se = jnp.where(converged, self._objective.delta(x, start.free, state.information, data)[1], jnp.nan)
        params = fixed.constrain(x) | random.constrain(state.mode)
        return Solution(params, fixed.split(se), state.loglik, converged, state.max_gradient)


def fit_alike(model: Model, datasets: list[Tree], *, starts: int, seed: int) -> list[Fit]:
    """A `Fit` for each of some data sets of one shape, searched side by side, with no standard errors as yet."""
    searches, free = Plan(model._objective, model._solver(None, None), starts, seed, len(datasets), {}, {}).search(
        datasets
    )
    return [Fit(model, *parts) for parts in zip(datasets, searches, free, strict=True)]
