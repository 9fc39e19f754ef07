"""A model: a log-likelihood and its parameters. Everything else follows from those."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.arguments import as_annotated
from fishlik.engine._arrays import Array, Tree, stack, take
from fishlik.engine._batch import Plan, as_datasets, fit_batch
from fishlik.engine._compile import lanes_for
from fishlik.engine._diagnosis import as_arrays, check_model, explain_non_finite
from fishlik.engine._fit import BatchFit, Fit
from fishlik.engine._functions import Marginal
from fishlik.engine._parameters import Values
from fishlik.engine._quasi_newton import QuasiNewton
from fishlik.engine._runner import Runner
from fishlik.engine._runtime import float64
from fishlik.engine._search import search, search_many
from fishlik.engine._solvers import Newton, Solver, Start
from fishlik.engine._specification import Specification
from fishlik.engine.laplace import dense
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
            Return a random effect's own log-density in the dict, under that effect's name. A term may also be a
            statement such as `Normal(mean, sd).of(data["y"])`, from `fishlik.distributions`.
        parameters: A dict of `Real`, `Positive`, `Bounded`, `Scale` and `Simplex`, or a JAX function from the data
            to one.
        random: The parameters to integrate out by the Laplace approximation.
        diagonal: The random effects are independent of one another given the data. That is found out anyway, but
            this promise makes batches of small fits much faster.
        solver: "newton", or "lbfgs" for hundreds of parameters. Random effects have their own.
        priors: For `Fit.sample`: functions from a parameter's value to its log-density. The default is uniform.
        pointwise: For ArviZ: like `loglik`, where that one's terms are not those of independent observations.
        simulate: `simulate(params, data, rng)` gives other data, for a likelihood that is not written in statements.
        expected: `expected(params, data)` gives the data that the model expects. Laplace then takes Fisher's
            information in place of the Hessian, which is steadier for mixtures.
    """

    @as_annotated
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
        x, free, posed = objective.origin(data, dict(fixed or {}), dict(start or {}))
        if not len(x):
            raise InputError("The model has no parameters besides random effects: give it at least one.")
        check_model(objective, x, posed)
        origin = Start(x, free, np.ones(()))
        found = search(objective, self._solver(solver, fixed), origin, posed, starts=starts, seed=seed)
        if not np.isfinite(found.best.loglik):
            raise explain_non_finite(objective, origin, posed)
        fit = Fit(self, data, found, free, fixed or {})
        if not fit.converged:
            warn(fit.status)
        return fit

    @as_annotated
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
        plan = Plan(
            self._objective,
            self._solver(solver, fixed),
            starts,
            seed,
            len(members),
            dict(fixed or {}),
            dict(start or {}),
        )
        return BatchFit(self, members, fit_batch(members, plan, client, chunk_size), plan.fixed)

    @float64()
    def marginal(self, data: Tree = None, *, fixed: Mapping[str, Array] | None = None) -> Marginal:
        """The log-likelihood with any random effects integrated out, and its gradient, for an optimiser of your own."""
        x, free, posed = self._objective.origin(as_arrays(data), dict(fixed or {}), {})
        check_model(self._objective, x, posed)
        return Marginal(self._objective, x, free, posed)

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
        se = jnp.where(end.converged, objective.delta(end.x, start.free, end.information, data)[1], jnp.nan)
        params = objective.values(end.effects.mode if shared else end.effects, end.x, data)
        return Solution(params, fixed.split(se), end.loglik, end.converged, end.max_gradient)


@float64()
def fit_alike(
    model: Model, datasets: list[Tree], *, starts: int, seed: int, members: int = 0, begun: list[Values] | None = None
) -> list[Fit]:
    """A `Fit` for each of some data sets of one shape, out of a batch of `members`. `begun` has a start for each."""
    objective, solver = model._objective, model._solver(None, None)
    x, free, posed = stack([objective.origin(*pair) for pair in _pairs(datasets, begun)])
    origins, options = Start(x, free, np.ones(len(x))), {"starts": starts, "seed": seed}
    if max(members, len(datasets)) == 1:
        searches = [search(objective, solver, take(origins, 0), take(posed, 0), **options)]
    else:
        searches = search_many(objective, solver, origins, posed, members=max(members, len(datasets)), **options)
    return [Fit(model, *parts) for parts in zip(datasets, searches, free, strict=True)]


@float64()
def modes_alike(
    model: Model, datasets: list[Tree], begun: list[Values], is_marginal: bool
) -> list[tuple[float, Values]]:
    """For each: the marginal or the joint log-likelihood, and these parameters with the effects at their mode."""
    objective = model._objective
    x, free, posed = stack([objective.origin(*pair) for pair in _pairs(datasets, begun)])
    ends = Runner(objective, model._solver(None, None)).maximise(
        Start(x, free, np.ones(len(x))), posed, lanes_for(len(x), 1), -1 if is_marginal else -2
    )
    return [
        (float(ends.loglik[i]), objective.values(ends.effects.mode[i], x[i], data)) for i, data in enumerate(datasets)
    ]


def _pairs(datasets: list[Tree], begun: list[Values] | None) -> Iterable[tuple[Tree, Values, Values]]:
    return ((data, {}, begun[i] if begun else {}) for i, data in enumerate(datasets))
