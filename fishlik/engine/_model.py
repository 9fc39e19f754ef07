"""`Model`, the engine's entry point: it fits a log-likelihood to one data set or to many.

The functions after it are the shorter routes by which fishlik's built-in estimators fit their models.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.arguments import as_annotated
from fishlik.engine._arrays import Array, Tree, group_by, shape_of, stack, take
from fishlik.engine._checks import as_arrays, check_model, explain_non_finite
from fishlik.engine._fit import BatchFit, Fit
from fishlik.engine._many import BatchJob, as_datasets, fit_batch
from fishlik.engine._marginal import Marginal
from fishlik.engine._padding import pad_alike
from fishlik.engine._parameters import Values
from fishlik.engine._specification import Specification
from fishlik.engine.inference import errors_at_maximum
from fishlik.engine.laplace import dense
from fishlik.engine.runtime import float64
from fishlik.engine.solvers import Newton, QuasiNewton, Runner, Solver, Start, search, search_many
from fishlik.errors import InputError

_MAX_SOLVE_STEPS = 200  # the solver's limit in `Model.solve`


class Solution(NamedTuple):
    """The result of `Model.solve`.

    Attributes:
        params: The estimates by name.
        se: Standard errors of the fixed effects. NaN unless the fit converged and its Hessian can be inverted.
        loglik: The maximised log-likelihood.
        converged: Whether the run reached a maximum.
        max_gradient: The largest slope of the log-likelihood at the estimates.
    """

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
            Return a random effect's own log-density in the dict, under that effect's name. A term may also be a
            statement such as `Normal(mean, sd).of(data["y"])`, from `fishlik.distributions`.
        parameters: A dict of `Real`, `Positive`, `Bounded`, `Scale` and `Simplex`, or a JAX function from the data
            to one.
        random: The parameters to integrate out by the Laplace approximation.
        diagonal: The random effects are independent of one another given the data. That is found out anyway, but
            this promise makes batches of small fits much faster.
        solver: "newton" or "lbfgs". By default, "auto", it is the first for up to 30 parameters and otherwise the
            second. Random effects that are not `diagonal` always use a special solver.
        priors: For `Fit.sample`: functions from a parameter's value to its log-density. The default is uniform.
        pointwise: For ArviZ: like `loglik`, where that one's terms are not those of independent observations.
        simulate: `simulate(params, data, rng)` gives other data, for a likelihood that is not written in statements.
            It must draw new random effects itself, since those in `params` are the fitted ones.
        expected: `expected(params, data)` gives the data that the model expects. Laplace then takes Fisher's
            information in place of the Hessian, which is steadier for mixtures.

    Examples:
        >>> def loglik(params, data):
        ...     return fl.distributions.Poisson(params["rate"]).of(data["count"])
        >>> model = fl.Model(loglik, {"rate": fl.Positive()})
        >>> fit = model.fit({"count": [2, 3, 5, 6]})
        >>> round(float(fit.params["rate"]), 3), round(float(fit.se["rate"]), 3)
        (4.0, 1.0)

    References:
        Kristensen, Nielsen, Berg, Skaug and Bell (2016), TMB: automatic differentiation and Laplace approximation.
    """

    @as_annotated
    @float64()
    def fit(
        self,
        data: Tree = None,
        *,
        starts: int | None = None,
        seed: int = 0,
        start: Mapping[str, Array] | None = None,
        fixed: Mapping[str, Array] | None = None,
        solver: Solver | str | None = None,
    ) -> Fit:
        """Maximise the likelihood, from several starts.

        Args:
            data: An array, arrays nested in dicts, tuples and lists, or a DataFrame.
            starts: The most starts to try. By default it stops at three if they agree, and otherwise tries eight. With
                a number, later starts go further afield. It then stops once the best has stood for 16 starts for each
                maximum found, or for half of that number.
            seed: For the starts after the first, which is the model's own.
            start: Starting values by name, in place of the model's.
            fixed: Parameters to hold at given values. NaN leaves an entry free.
            solver: "newton" or "lbfgs", in place of the model's solver.

        Returns:
            The fit. One that did not converge gets a warning, and has `converged` false and no standard errors. A
            parameter that ends on a limit of its range gets a warning too.

        Raises:
            InputError: If the model or the data have a mistake.
            FitError: If the log-likelihood is not finite at any start.
        """
        data = as_arrays(data)
        objective = self._current_objective(data)
        x, free, prepared = objective.origin(data, dict(fixed or {}), dict(start or {}))
        if not len(x):
            raise InputError("The model has no parameters besides random effects: give it at least one.")
        check_model(objective, x, prepared)
        origin = Start(x, free, np.ones(()))
        found = search(objective, self._solver(data, solver, bool(fixed)), origin, prepared, starts=starts, seed=seed)
        if not np.isfinite(found.best.loglik):
            raise explain_non_finite(objective, origin, prepared)
        fit = Fit(self, data, found, free, objective, fixed or {})
        fit._announce()
        return fit

    @as_annotated
    @float64()
    def fit_many(
        self,
        datasets: Iterable[Tree] | Mapping[str, Array],
        *,
        starts: int | None = None,
        seed: int = 0,
        start: Mapping[str, Array] | None = None,
        fixed: Mapping[str, Array] | None = None,
        solver: Solver | str | None = None,
        client: Any = None,
        chunk_size: int | None = None,
    ) -> BatchFit:
        """Fit each of many data sets. The fits are vectorised, and spread over all cores and devices.

        Args:
            datasets: A list, or one dict whose arrays have a row for each. Data sets with different numbers of
                observations are padded into a few shapes, if the likelihood returns a term for each.
            starts, seed, start, fixed, solver: As for `fit`. They apply to every data set.
            client: A Dask client to run on.
            chunk_size: The most data sets in one task. By default that suits the job and the device.

        Returns:
            The fits. One that fails has a status that says why, and spoils no other.

        Raises:
            InputError: If the model or the data have a mistake.
        """
        members = as_datasets(datasets)
        objective = self._current_objective(members[0])
        padded = pad_alike(objective, members)
        of_each_shape = [padded[rows[0]] for rows in group_by(padded, shape_of)]
        if len(of_each_shape) > 1:
            objective = self._current_objective(*of_each_shape)
        chosen = self._solver(members[0], solver, bool(fixed))
        job = BatchJob(objective, chosen, len(members), starts, seed, dict(fixed or {}), dict(start or {}))
        return BatchFit(self, members, fit_batch(padded, job, client, chunk_size), job)

    @float64()
    def marginal(self, data: Tree = None, *, fixed: Mapping[str, Array] | None = None) -> Marginal:
        """Give the log-likelihood and its gradient as functions of a vector, for use with another optimiser.

        Args:
            data: As for `fit`.
            fixed: Parameters to hold at given values. NaN leaves an entry free.

        Returns:
            An object with `start`, `names`, `loglik(x)`, `gradient(x)` and `params(x)`. `x` holds the free parameters
            on their unconstrained scale. Any random effects are integrated out.

        Raises:
            InputError: If the model or the data have a mistake.
        """
        data = as_arrays(data)
        objective = self._current_objective(data)
        x, free, prepared = objective.origin(data, dict(fixed or {}), {})
        check_model(objective, x, prepared)
        return Marginal(objective, x, free, prepared)

    def solve(self, data: Tree) -> Solution:
        """Maximise once from the parameters' starts, as a pure function that works under `jit` and `vmap`.

        Put the `jit` or `vmap` inside `with jax.enable_x64(True):`. The Hessian of the random effects is treated as
        dense unless they are `diagonal`, whereas `fit_many` finds its sparsity.

        Args:
            data: Arrays, alone or nested in dicts, tuples and lists.

        Returns:
            A named tuple of `params`, `se`, `loglik`, `converged` and `max_gradient`. A failed fit raises no error, so
            check `converged`.

        Raises:
            InputError: If it is traced in single precision.
        """
        if not jax.config.values["jax_enable_x64"]:
            if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(data)):
                raise InputError(
                    "JAX has rounded these data to single precision, in which fits fail. Put your jit or vmap inside "
                    "`with jax.enable_x64(True):`, or use fit_many."
                )
            with float64():
                return jax.device_get(self.solve(data))
        objective = self._objective
        fixed, random = objective.layouts(data)
        start = Start(jnp.asarray(fixed.start()), jnp.asarray(fixed.free()))
        if objective.is_sparse:
            structure = jax.tree.map(jnp.asarray, dense(random.size))
            end = QuasiNewton().maximise(objective, start, data, _MAX_SOLVE_STEPS, structure)
            effects = end.effects.mode
        else:
            end = Newton().maximise(objective, start, data, _MAX_SOLVE_STEPS)
            effects = end.effects
        _, se, _ = errors_at_maximum(objective, end.x, start.free, end.information, data)
        se = jnp.where(end.converged, se, jnp.nan)
        params = objective.values(effects, end.x, data)
        return Solution(params, fixed.split(se), end.loglik, end.converged, end.max_gradient)


@float64()
def fit_built_in(
    model: Model,
    datasets: list[Tree],
    *,
    starts: int,
    seed: int = 0,
    first_values: list[Values] | None = None,
    job_size: int = 1,
    solver: str | None = None,
) -> list[Fit]:
    """Fit one of fishlik's own models to data sets of one shape, without the checks and warnings that a user's gets.

    Args:
        model: Its likelihood must read nothing that changes.
        datasets: Nests of NumPy arrays.
        starts, seed, solver: As `Model.fit` takes them.
        first_values: Starting values for each data set.
        job_size: The size of the whole batch, of which these may be a chunk.
    """
    objective = model._objective
    chosen = model._solver(datasets[0], solver)
    origins, prepared = _origins(model, datasets, first_values)
    job_size = max(job_size, len(datasets))
    if job_size == 1:
        searches = [search(objective, chosen, take(origins, 0), take(prepared, 0), starts=starts, seed=seed)]
    else:
        searches = search_many(objective, chosen, origins, prepared, starts=starts, seed=seed, job_size=job_size)
    return [Fit(model, *parts, objective) for parts in zip(datasets, searches, origins.free, strict=True)]


@float64()
def effects_at(model: Model, datasets: list[Tree], values: list[Values]) -> list[tuple[float, Values | None]]:
    """For each data set, the marginal log-likelihood at its values, and those with the random effects at their mode.

    The values are None where no mode was found.
    """
    objective = model._objective
    origins, prepared = _origins(model, datasets, values)
    ends = Runner(objective, model._solver(datasets[0])).informations_at(origins, prepared)
    results = []
    for loglik, mode, x, data in zip(ends.loglik, ends.effects.mode, origins.x, datasets, strict=True):
        at_mode = objective.values(mode, x, data) if np.isfinite(loglik) else None
        results.append((float(loglik), at_mode))
    return results


def _origins(model: Model, datasets: list[Tree], values: list[Values] | None) -> tuple[Start, Tree]:
    """The first start of each data set, and the data sets, both stacked."""
    starts = values or [{}] * len(datasets)
    origins = [model._objective.origin(data, {}, start) for data, start in zip(datasets, starts, strict=True)]
    x, free, prepared = stack(origins)
    return Start(x, free, np.ones(len(x))), prepared
