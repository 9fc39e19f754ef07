"""The results of a model: of one fit, and of a batch."""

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
    """The result of `Model.fit`. Standard errors are computed when first asked for."""

    @float64()
    def profile(self, of: str | Callable[..., Array], level: float = 0.95) -> Profile:
        """A profile-likelihood interval for a parameter, an entry such as "beta[1]", or a function as for `derived`.

        A dispersion or a sandwich widens it as it does the standard error.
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
        """Refit to other data. See the result's `spread()`.

        They come from `simulate(params, rng)` if that is given, from the model if it can simulate, and otherwise from
        resampling the rows of the data.
        """
        self._require_likelihood("a bootstrap")
        random = np.random.default_rng(seed)
        with float64():
            if simulate:
                datasets = [simulate(self.params, random) for _ in range(replicates)]
            elif can_simulate(self):
                datasets = self.simulate(replicates, seed=seed)
                if self._adjusted is not None:
                    warn("The bootstrap simulates from the model, and leaves out this fit's correction to its errors.")
            else:
                size = check_rows(self._objective, self._x, self.data)
                datasets = [rows_of(self.data, random.integers(size, size=size)) for _ in range(replicates)]
        # A parameter at its boundary, or a Scale at zero, has no gradient to leave by. So it starts afresh.
        is_at_boundary = self._fixed_layout.split(self._boundary.reached)
        start = {}
        for name, parameter in self._fixed_layout.parameters.items():
            if not (isinstance(parameter, Scale) or is_at_boundary[name].any()):
                start[name] = self.params[name]
        members = as_datasets(datasets)
        with float64():
            solver = self.model._solver(self.data, has_fixed=bool(self._fixed))
            job = BatchJob(self._objective, solver, replicates, 1, 0, dict(self._fixed), start)
            return BatchFit(self.model, members, fit_batch(pad_alike(job.objective, members), job, client, None), job)

    @as_annotated
    @float64()
    def simulate(self, replicates: int = 1, *, seed: int = 0, conditional: bool = False) -> list[Tree]:
        """Data sets drawn at the estimates, with new random effects unless they are to be `conditional` on those found.

        The likelihood's terms must be statements, and each of those that is of data must be named after its entry.
        """
        self._require_likelihood("a simulation")
        return simulations(self, replicates, seed, conditional)

    @as_annotated
    @float64()
    def check_laplace(self, replicates: int = 100, *, seed: int = 0) -> pd.DataFrame:
        """Test the Laplace approximation: on data simulated from the fit, its gradient should average zero.

        A row a parameter: the `bias` that it implies, the same in standard errors (`bias_over_se`), and a `p_value`.
        """
        return check_laplace(self, self.simulate(replicates, seed=seed))

    @as_annotated
    @float64()
    def residuals(self, *, seed: int = 0) -> Values:
        """Quantile residuals for each statement about the data: independent and standard normal, if the model is right.

        With random effects they are one step ahead (Thygesen et al. 2017), in the order of the terms' first axis. One
        that cannot be predicted, such as the first of a random walk, is NaN. `seed` spreads out those of counts.
        """
        self._require_likelihood("residuals")
        return residuals(self, seed)

    @as_annotated
    @float64()
    def draws(self, draws: int = 1000, *, chains: int = 4, seed: int = 0, coords: Coords | None = None) -> Any:
        """Draws for ArviZ from the normal approximation. `coords` labels the parameters' `dims`."""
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
        """Draws for ArviZ from the posterior, by NUTS. Needs `fishlik[bayes]`.

        `priors` replace the model's, by name. The result states those used in `posterior.attrs`.
        """
        self._require_likelihood("a sample")
        return nuts(
            self, draws, warmup, chains, seed, {**self.model.priors, **(priors or {})}, coords or {}, target_accept
        )


@dataclass(frozen=True, eq=False, repr=False)
class BatchFit:
    """The result of `Model.fit_many`. `batch[i]` is the full `Fit` of data set `i`."""

    model: Specification
    _datasets: list[Tree]
    _members: list[Member]
    _job: BatchJob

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
        """Standard errors, likewise. NaN too for a parameter that is at its boundary, or is not determined."""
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
        member = self._members[index]
        return Fit(self.model, self._datasets[index], member.search, member.free, self._job.objective, self._job.fixed)

    def __repr__(self) -> str:
        return f"<BatchFit: {(self.table.status == 'ok').sum():,} of {len(self):,} ok>"


def _gather(values: list[Values]) -> dict[str, Any]:
    columns = {name: [member[name] for member in values] for name in values[0]}
    return {
        name: np.stack(parts) if len({part.shape for part in parts}) == 1 else parts for name, parts in columns.items()
    }


def restore_fit(model: Specification, data: Tree, params: Values, max_gradient: float, maxima: pd.DataFrame) -> Fit:
    """A fit from its estimates and its `maxima` table, with no search."""
    with float64():
        x, free = model._objective.layouts(data)[0].fix({}, params)
    found = [Maximum(x, row.loglik, row.first_start, row.times_found) for row in maxima.itertuples()]
    best = Endpoint(x, found[0].loglik, np.array([max_gradient]), 0.0, 0)
    return Fit(model, data, Search(best, found, int(maxima.times_found.sum())), free, model._objective)


def labelled(fit: Fit, coords: Coords) -> Fit:
    """The same fit, with labels for its parameters' `dims`."""
    return replace(fit, _coords=coords)
