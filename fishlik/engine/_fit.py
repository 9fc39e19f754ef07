"""The results of a `Model`: `Fit` for one data set, and `BatchFit` for many.

`Fit` inherits its estimates and standard errors from `inference.Estimates`, and adds the methods that refit, simulate
or sample.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fishlik.arguments import as_annotated
from fishlik.engine._arrays import Array, Tree
from fishlik.engine._many import BatchJob, Member, as_datasets, fit_batch
from fishlik.engine._padding import pad_alike
from fishlik.engine._parameters import Scale, Values
from fishlik.engine._specification import Priors, Specification
from fishlik.engine.inference import (
    Coords,
    Estimates,
    Profile,
    can_simulate,
    check_laplace,
    check_rows,
    normal_draws,
    nuts,
    profile,
    residuals,
    rows_of,
    simulations,
)
from fishlik.engine.runtime import float64
from fishlik.engine.solvers import Endpoint, Maximum, Search
from fishlik.errors import warn


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimates):
    """The result of `Model.fit`. Standard errors are computed when they are first asked for.

    Attributes:
        model: The model that was fitted.
        data: The data, as NumPy arrays.
        params: The estimates by name. Random effects are at their mode.
        se: The standard errors by name.
        loglik: The maximised log-likelihood.
        aic: Akaike's information criterion.
        n_parameters: The number of estimated parameters, without the random effects.
        converged: Whether the fit reached a maximum.
        status: "ok", or why the fit did not converge.
        max_gradient: The largest slope of the log-likelihood at the estimates.
        maxima: A table of the local maxima that were found.
    """

    @float64()
    def profile(self, of: str | Callable[..., Array], level: float = 0.95) -> Profile:
        """Find a profile-likelihood interval. A dispersion or a sandwich widens it as it does the standard error.

        Args:
            of: The name of a parameter, an entry such as "beta[1]", or a function as for `derived` that gives a number.
            level: The confidence level.

        Returns:
            The `estimate`, the `lower` and `upper` limits, and the `curve` of values and log-likelihoods.

        Raises:
            InputError: If there is no such parameter, or `level` is not between 0 and 1.
            FitError: If the fit did not converge, or the quantity is fixed or not determined by the data.
        """
        self._require_likelihood("a profile")
        return profile(self, of, level)

    @as_annotated
    def bootstrap(
        self,
        replicates: int = 1000,
        simulate: Callable[[Values, np.random.Generator], Tree] | None = None,
        *,
        seed: int = 0,
        client: Any = None,
    ) -> "BatchFit":
        """Refit the model to simulated or resampled data.

        The data come from `simulate` if that is given, from the model if it can simulate, and otherwise from
        resampling the rows of the data.

        Args:
            replicates: The number of data sets.
            simulate: A function `simulate(params, rng)` that gives one data set.
            seed: The seed of the random numbers.
            client: A Dask client to run on.

        Returns:
            The refits. Their `spread()` gives the bootstrap's standard errors and intervals.

        Raises:
            InputError: If the data can be neither simulated nor resampled.
            FitError: If the fit did not converge.
        """
        self._require_likelihood("a bootstrap")
        datasets = self._bootstrap_data(replicates, simulate, seed)
        start = self._bootstrap_start()
        datasets = as_datasets(datasets)
        with float64():
            solver = self.model._solver(self.data, has_fixed=bool(self._fixed))
            job = BatchJob(self._objective, solver, replicates, starts=1, seed=0, fixed=dict(self._fixed), start=start)
            members = fit_batch(pad_alike(job.objective, datasets), job, client, chunk_size=None)
            return BatchFit(self.model, datasets, members, job)

    @float64()
    def _bootstrap_data(
        self, replicates: int, simulate: Callable[[Values, np.random.Generator], Tree] | None, seed: int
    ) -> list[Tree]:
        random = np.random.default_rng(seed)
        if simulate:
            return [simulate(self.params, random) for _ in range(replicates)]
        if can_simulate(self):
            datasets = self.simulate(replicates, seed=seed)
            if self._adjusted is not None:  # a dispersion or a sandwich
                warn("The bootstrap simulates from the model, and leaves out this fit's correction to its errors.")
            return datasets
        size = check_rows(self._objective, self._x, self.data)
        return [rows_of(self.data, random.integers(size, size=size)) for _ in range(replicates)]

    def _bootstrap_start(self) -> Values:
        """The estimates that refits start from.

        A parameter at its boundary, or a `Scale` at zero, has no gradient to move it. So every `Scale`, whatever its
        estimate, and any parameter with an entry at its boundary, is left out and uses the model's start.
        """
        is_at_boundary = self._fixed_layout.split(self._boundary.reached)
        start = {}
        for name, parameter in self._fixed_layout.parameters.items():
            if not (isinstance(parameter, Scale) or is_at_boundary[name].any()):
                start[name] = self.params[name]
        return start

    @as_annotated
    @float64()
    def simulate(self, replicates: int = 1, *, seed: int = 0, conditional: bool = False) -> list[Tree]:
        """Simulate data sets at the estimates.

        Either the model has a `simulate` function, or its terms are statements like `Normal(mean, sd).of(data["y"])`.
        A statement about data must be named after its entry in the data, here "y".

        Args:
            replicates: The number of data sets.
            seed: The seed of the random numbers.
            conditional: Keep the random effects at their estimates. By default they are drawn anew.

        Returns:
            A list of data sets, each with the structure of `data`.

        Raises:
            InputError: If a term cannot be simulated.
            FitError: If the fit did not converge.
        """
        self._require_likelihood("a simulation")
        return simulations(self, replicates, seed, conditional)

    @as_annotated
    @float64()
    def check_laplace(self, replicates: int = 100, *, seed: int = 0) -> pd.DataFrame:
        """Test the Laplace approximation. On data simulated from the fit, its gradient should average zero.

        Args:
            replicates: The number of data sets to simulate, at least 10.
            seed: The seed of the random numbers.

        Returns:
            One row per parameter: the implied `bias`, the same in standard errors (`bias_over_se`), and a `p_value`.

        Raises:
            InputError: If the model cannot simulate.
            FitError: If the model has no random effects, or their mode was found in too few simulations.
        """
        return check_laplace(self, self.simulate(replicates, seed=seed))

    @as_annotated
    @float64()
    def residuals(self, *, seed: int = 0) -> Values:
        """Compute quantile residuals, which are independent and standard normal if the model is right.

        With random effects they are one-step-ahead residuals (Thygesen et al. 2017), in the order of the terms' first
        axis. An observation that cannot be predicted, such as the first of a random walk, gets NaN.

        Args:
            seed: The seed of the random numbers that make the residuals of counts continuous.

        Returns:
            An array for each statement about the data, by name.

        Raises:
            InputError: If a term of the data is not a statement, or its values contain a random effect.
            FitError: If the fit did not converge.
        """
        self._require_likelihood("residuals")
        return residuals(self, seed)

    @as_annotated
    @float64()
    def draws(self, draws: int = 1000, *, chains: int = 4, seed: int = 0, coords: Coords | None = None) -> Any:
        """Draw parameters from the normal approximation, on the unconstrained scale.

        Args:
            draws: The number of draws in each chain.
            chains: The number of chains.
            seed: The seed of the random numbers.
            coords: Labels for the axes that the parameters name in `dims`.

        Returns:
            ArviZ's `InferenceData`, or a `DataTree` under ArviZ 1.

        Raises:
            FitError: If the fit did not converge, or its Hessian is singular.
        """
        self._require_likelihood("draws")
        return normal_draws(self, draws, chains, seed, coords or {})

    @as_annotated
    @float64()
    def sample(
        self,
        draws: int = 1000,
        *,
        warmup: int = 500,
        chains: int = 4,
        seed: int = 0,
        priors: Priors | None = None,
        coords: Coords | None = None,
        target_accept: float = 0.9,
    ) -> Any:
        """Sample the posterior with the No-U-Turn Sampler (NUTS). This needs `fishlik[bayes]`.

        Args:
            draws: The number of draws in each chain.
            warmup: The number of steps that tune each chain, and are discarded.
            chains: The number of chains.
            seed: The seed of the random numbers.
            priors: Log-density functions by parameter, in place of the model's priors of the same name.
            coords: Labels for the axes that the parameters name in `dims`.
            target_accept: The acceptance rate to tune for. Raise it if draws diverge.

        Returns:
            ArviZ's `InferenceData`, or a `DataTree` under ArviZ 1. Its `posterior.attrs` states the priors.

        Raises:
            InputError: If a prior is for an unknown parameter or a random effect.
            FitError: If the fit did not converge, or its Hessian is singular.
        """
        self._require_likelihood("a sample")
        all_priors = {**self.model.priors, **(priors or {})}
        return nuts(self, draws, warmup, chains, seed, all_priors, coords or {}, target_accept)


@dataclass(frozen=True, eq=False, repr=False)
class BatchFit:
    """The result of `Model.fit_many` or `Fit.bootstrap`. `batch[i]` is the full `Fit` of data set `i`.

    Attributes:
        model: The model that was fitted.
        table: The status and log-likelihood of each fit.
        params: The estimates by name, with one row per data set.
        se: The standard errors, arranged like `params`.
    """

    model: Specification
    _datasets: list[Tree]
    _members: list[Member]
    _job: BatchJob

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row per data set: status ("ok", or what went wrong), loglik, max_gradient and the number of maxima."""
        rows = []
        for member in self._members:
            best = member.search.best
            rows.append((member.status, best.loglik, best.max_gradient, len(member.search.maxima)))
        return pd.DataFrame(rows, columns=["status", "loglik", "max_gradient", "maxima"]).rename_axis("dataset")

    @cached_property
    def params(self) -> dict[str, Any]:
        """Estimates by name, with one row per data set (a list, if shapes differ). NaN if a fit did not converge."""
        return _gather([member.params for member in self._members])

    @cached_property
    def se(self) -> dict[str, Any]:
        """Standard errors, arranged like `params`. Also NaN for a parameter at its boundary or not determined."""
        return _gather([member.se for member in self._members])

    def spread(self) -> pd.DataFrame:
        """Summarise the estimates of the fits that converged. For a bootstrap, `sd` is the standard error.

        Returns:
            One row per parameter entry: `mean`, `sd`, the 2.5% and 97.5% points (`lower`, `upper`), and the number of
            `fits`.
        """
        layout = self[0]._fixed_layout
        values = pd.DataFrame([layout.join(member.params) for member in self._members], columns=layout.labels())
        ends = {"lower": values.quantile(0.025), "upper": values.quantile(0.975)}
        return pd.DataFrame({"mean": values.mean(), "sd": values.std(), **ends, "fits": values.count()})

    def __len__(self) -> int:
        return len(self._members)

    def __getitem__(self, index: int) -> Fit:
        member = self._members[index]
        return Fit(self.model, self._datasets[index], member.search, member.free, self._job.objective, self._job.fixed)

    def __repr__(self) -> str:
        return f"<BatchFit: {(self.table.status == 'ok').sum():,} of {len(self):,} ok>"


def _gather(values: list[Values]) -> dict[str, Any]:
    """Each parameter's values from all the fits: one array if their shapes agree, and otherwise a list."""
    gathered: dict[str, Any] = {}
    for name in values[0]:
        parts = [member[name] for member in values]
        has_one_shape = len({part.shape for part in parts}) == 1
        gathered[name] = np.stack(parts) if has_one_shape else parts
    return gathered


def restore_fit(model: Specification, data: Tree, params: Values, max_gradient: float, maxima: pd.DataFrame) -> Fit:
    """Rebuild a fit from its saved estimates and `maxima` table, without maximising again."""
    with float64():
        x, free = model._objective.layouts(data)[0].fix({}, params)
    found = [Maximum(x, row.loglik, row.first_start, row.times_found) for row in maxima.itertuples()]
    best = Endpoint(x, found[0].loglik, np.array([max_gradient]), 0.0, 0)
    return Fit(model, data, Search(best, found, int(maxima.times_found.sum())), free, model._objective)


def labelled(fit: Fit, coords: Coords) -> Fit:
    """The same fit, with labels for its parameters' `dims`."""
    return replace(fit, _coords=coords)
