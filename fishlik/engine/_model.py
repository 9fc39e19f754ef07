"""A model: a log-likelihood and its parameters. Everything else follows from those."""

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
            Return a random effect's own log-density in the dict, under that effect's name. A term may also be a
            statement such as `Normal(mean, sd).of(data["y"])`, from `fishlik.distributions`.
        parameters: A dict of `Real`, `Positive`, `Bounded`, `Scale` and `Simplex`, or a JAX function from the data
            to one.
        random: The parameters to integrate out by the Laplace approximation.
        diagonal: The random effects are independent of one another given the data. That is found out anyway, but
            this promise makes batches of small fits much faster.
        solver: "newton" or "lbfgs". By default, "auto", it is the first for up to 30 parameters and otherwise the
            second. Random effects that are not `diagonal` have a solver of their own, whatever is asked for.
        priors: For `Fit.sample`: functions from a parameter's value to its log-density. The default is uniform.
        pointwise: For ArviZ: like `loglik`, where that one's terms are not those of independent observations.
        simulate: `simulate(params, data, rng)` gives other data, for a likelihood that is not written in statements.
            It must draw new random effects itself, since those in `params` are the fitted ones.
        expected: `expected(params, data)` gives the data that the model expects. Laplace then takes Fisher's
            information in place of the Hessian, which is steadier for mixtures.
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
            data: Any nest of arrays, or a DataFrame.
            starts: The most starts to try. By default it stops at three if they agree, and otherwise tries eight. With
                a number, later starts go further afield. It then stops once the best has stood for 16 starts for each
                maximum found, or for half of that number.
            seed: For the starts after the first, which is the model's own.
            start: Starting values by name, in place of the model's.
            fixed: Parameters to hold at given values. NaN leaves an entry free.
            solver: In place of the model's.

        Returns:
            The fit. One that did not converge gets a warning, and has `converged` false and no standard errors. A
            parameter that ends on a limit of its range gets a warning too.

        Raises:
            InputError: If the model or the data have a mistake.
            FitError: If the log-likelihood is not finite at any start.
        """
        data = as_arrays(data)
        objective = self._current_objective(data)
        x, free, posed = objective.origin(data, dict(fixed or {}), dict(start or {}))
        if not len(x):
            raise InputError("The model has no parameters besides random effects: give it at least one.")
        check_model(objective, x, posed)
        origin = Start(x, free, np.ones(()))
        found = search(objective, self._solver(data, solver, bool(fixed)), origin, posed, starts=starts, seed=seed)
        if not np.isfinite(found.best.loglik):
            raise explain_non_finite(objective, origin, posed)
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
        """`fit` for each of many data sets, vectorised, over all cores and devices. Other arguments are `fit`'s.

        Args:
            datasets: A list, or one dict whose arrays have a row for each. Data sets with different numbers of
                observations are padded into a few shapes, if the likelihood returns a term for each.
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
        """The log-likelihood with any random effects integrated out, and its gradient, for an optimiser of your own."""
        data = as_arrays(data)
        objective = self._current_objective(data)
        x, free, posed = objective.origin(data, dict(fixed or {}), {})
        check_model(objective, x, posed)
        return Marginal(objective, x, free, posed)

    def solve(self, data: Tree) -> Solution:
        """One run from the parameters' starts, as a pure function that works under `jit` and `vmap`.

        Call it within `jax.enable_x64(True)`. Failure is returned, not raised. Random effects are dense here, unless
        they are `diagonal`: `fit_many` finds their sparsity.
        """
        if not jax.config.values["jax_enable_x64"]:
            if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(data)):
                raise InputError(
                    "JAX has rounded these data to single precision, in which fits fail. Put your jit or vmap inside "
                    "`with jax.enable_x64(True):`, or use fit_many."
                )
            with float64():
                return jax.device_get(self.solve(data))
        objective, (fixed, random) = self._objective, self._objective.layouts(data)
        start = Start(jnp.asarray(fixed.start()), jnp.asarray(fixed.free()))
        solver, shared = (QuasiNewton(), [dense(random.size)]) if objective.is_sparse else (Newton(), [])
        end = solver.maximise(objective, start, data, 200, *jax.tree.map(jnp.asarray, shared))
        se = jnp.where(
            end.converged, errors_at_maximum(objective, end.x, start.free, end.information, data)[1], jnp.nan
        )
        params = objective.values(end.effects.mode if shared else end.effects, end.x, data)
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
    origins, posed = _origins(model, datasets, first_values)
    job_size = max(job_size, len(datasets))
    if job_size == 1:
        searches = [search(objective, chosen, take(origins, 0), take(posed, 0), starts=starts, seed=seed)]
    else:
        searches = search_many(objective, chosen, origins, posed, starts=starts, seed=seed, job_size=job_size)
    return [Fit(model, *parts, objective) for parts in zip(datasets, searches, origins.free, strict=True)]


@float64()
def effects_at(model: Model, datasets: list[Tree], values: list[Values]) -> list[tuple[float, Values | None]]:
    """For each data set, the marginal log-likelihood at its values, and those with the random effects at their mode.

    The values are None where no mode was found.
    """
    objective = model._objective
    origins, posed = _origins(model, datasets, values)
    ends = Runner(objective, model._solver(datasets[0])).informations_at(origins, posed)
    return [
        (float(loglik), objective.values(mode, x, data) if np.isfinite(loglik) else None)
        for loglik, mode, x, data in zip(ends.loglik, ends.effects.mode, origins.x, datasets, strict=True)
    ]


def _origins(model: Model, datasets: list[Tree], values: list[Values] | None) -> tuple[Start, Tree]:
    starts = values or [{}] * len(datasets)
    x, free, posed = stack([model._objective.origin(data, {}, own) for data, own in zip(datasets, starts, strict=True)])
    return Start(x, free, np.ones(len(x))), posed
