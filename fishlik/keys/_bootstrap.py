"""Standard errors for any key, by resampling fish or hauls within each year."""

from dataclasses import replace
from typing import Any

import numpy as np

from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData, resample
from fishlik.engine import progress
from fishlik.errors import FitError, InputError, runs, warn
from fishlik.keys._estimates import Covariance
from fishlik.keys._many import Outcome, fit_each
from fishlik.keys._result import Key, KeyResult, require_success
from fishlik.keys.survey import SurveyResult, expand

_BATCH = 100


@as_annotated
def bootstrap(
    result: KeyResult | SurveyResult, replicates: int = 200, *, seed: int = 0, refit: Key | None = None
) -> Any:
    """The same result, with standard errors and percentile intervals from refitting resampled data.

    Hauls are resampled where `age_length_data` was told of them, and single fish otherwise. A growth curve that the
    method fitted is fitted again each time. `refit` is the key's function, for a result that does not know it.
    """
    if isinstance(result, SurveyResult):
        if not (key := refit or result._key):
            raise InputError(f"A bootstrap needs the function that fits the {result.method} key. Give it as refit=.")
        settings: dict[str, Any] = result.settings | {"replicates": replicates, "seed": seed}
        return expand(result.data, key, **settings)
    require_success(result, "a bootstrap")
    if replicates < 10 or seed < 0:
        raise InputError("A bootstrap needs at least 10 replicates, and a seed of 0 or more.")
    if not (method := refit or result._refit):
        raise InputError(
            f"A bootstrap needs the function that fits the {result.method} key. Give it as refit=, to key_result or "
            "to bootstrap. A saved result does not keep it."
        )
    data, estimate = result.data, result._estimates.proportions
    settings = {name: value for name, value in result.settings.items() if not name.startswith("bootstrap")}

    def proportions(fit: Outcome) -> np.ndarray:
        if isinstance(fit, Exception):
            return np.nan * estimate
        return fit._estimates.proportions @ (fit.data.ages[:, None] == data.ages)

    draws = np.empty((replicates, *estimate.shape))
    with progress("Bootstrapping", replicates) as advance:
        for batch in np.array_split(np.arange(replicates), -(-replicates // _BATCH)):
            samples = [resample(data, np.random.default_rng([seed, replicate])) for replicate in batch]
            draws[batch] = [proportions(fit) for fit in fit_each(method, samples, **settings)]
            advance(len(batch))
    draws = draws[np.isfinite(draws).any((1, 2))]
    if len(draws) < replicates / 2:
        raise FitError(
            f"Only {len(draws)} of {replicates} bootstrap replicates could be fitted: the data are too few for this "
            "method."
        )
    warnings = []
    if failed := replicates - len(draws):
        warnings.append(f"{failed} of {replicates} bootstrap replicates failed, and were left out.")
    if data.haul and len(lone := _years_of_one_haul(data)):
        warnings.append(
            f"All aged fish in {runs(lone)} are from one haul, so the bootstrap can give no standard errors there."
        )
        draws[:, np.isin(data.years, lone)] = np.nan
    warn(*warnings)
    shared = np.moveaxis(draws - draws.mean(0), 0, -1) / np.sqrt(len(draws) - 1)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    covariance = Covariance(shared=shared)
    ends = {"lower": np.minimum(lower, estimate), "upper": np.maximum(upper, estimate)}
    return replace(
        result,
        settings=settings | {"bootstrap_replicates": replicates, "bootstrap_seed": seed},
        warnings=(*result.warnings, *warnings),
        _statistics={name: value for name, value in result._statistics.items() if name != "dispersion"},
        _estimates=replace(result._estimates, se=np.sqrt(covariance.variances()), **ends),
        _covariance=covariance,
        _likelihood=None,
    )


def _years_of_one_haul(data: AgeLengthData) -> np.ndarray:
    hauls = data.aged_rows.groupby("year")[data.haul].nunique()
    return hauls.index[hauls < 2].to_numpy()
