"""Standard errors for any key, by resampling fish or hauls within each year."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishlik._errors import FitError, InputError, quiet, runs, warn
from fishlik.data._age_length import AgeLengthData
from fishlik.engine._arrays import divide
from fishlik.engine._progress import progress
from fishlik.engine._runtime import map_threads
from fishlik.keys._methods import METHODS
from fishlik.keys._result import KeyResult


def bootstrap(result: KeyResult, replicates: int = 200, *, seed: int = 0) -> KeyResult:
    """The same result, with standard errors and percentile intervals from refitting resampled data.

    Hauls are resampled where `age_length_data` was told of them, and single fish otherwise. A growth curve that the
    method fitted is fitted again each time.
    """
    result._require_success("a bootstrap")
    if replicates < 10 or seed < 0:
        raise InputError("A bootstrap needs at least 10 replicates, and a seed of 0 or more.")
    data, estimate = result.data, result._arrays["proportions"]
    settings = {name: value for name, value in result.settings.items() if not name.startswith("bootstrap")}

    def refit(replicate: int) -> np.ndarray:
        try:
            with quiet():
                fit = METHODS[result.method](resample(data, np.random.default_rng([seed, replicate])), **settings)
        except (InputError, FitError):
            return np.nan * estimate
        wide = pd.DataFrame(fit._arrays["proportions"], columns=fit.data.ages).reindex(
            columns=data.ages, fill_value=0.0
        )
        return wide.to_numpy() * (1.0 if fit.converged else np.nan)

    draws = np.empty((replicates, *estimate.shape))
    with progress("Bootstrapping", replicates) as advance:
        for replicate, draw in enumerate(map_threads(refit, range(replicates))):
            draws[replicate] = draw
            advance(1)
    draws = draws[np.isfinite(draws).any((1, 2))]
    if len(draws) < replicates / 2:
        raise FitError(
            f"Only {len(draws)} of {replicates} bootstrap replicates could be fitted: the data are too few for this "
            "method."
        )
    warnings = []
    if failed := replicates - len(draws):
        warnings.append(f"{failed} of {replicates} bootstrap replicates failed, and were left out.")
    if data._design.haul and len(lone := _years_of_one_haul(data)):
        warnings.append(
            f"All aged fish in {runs(lone)} are from one haul, so the bootstrap can give no standard errors there."
        )
        draws[:, np.isin(data.years, lone)] = np.nan
    warn(*warnings)
    shared = np.moveaxis(draws - draws.mean(0), 0, -1) / np.sqrt(len(draws) - 1)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    kept = {
        name: result._arrays[name]
        for name in ("proportions", "key", "given_length", "catch", "fitted_lengths")
        if name in result._arrays
    }
    arrays = {
        "se": np.sqrt((shared**2).sum(2)),
        "lower": np.minimum(lower, estimate),
        "upper": np.maximum(upper, estimate),
        "shared": shared,
    }
    return replace(
        result,
        settings=settings | {"bootstrap_replicates": replicates, "bootstrap_seed": seed},
        warnings=(*result.warnings, *warnings),
        _statistics={name: value for name, value in result._statistics.items() if name != "dispersion"},
        _arrays=kept | arrays,
    )


def resample(data: AgeLengthData, random: np.random.Generator) -> AgeLengthData:
    aged, lengths, haul = data._aged_rows, data._length_rows, data._design.haul
    if haul and haul in lengths:
        both = _draw_hauls(pd.concat([aged, lengths], ignore_index=True), haul, random)
        aged, lengths = aged.assign(count=both[: len(aged)]), lengths.assign(count=both[len(aged) :])
    else:
        unaged = divide(data._unaged, data._lengths)[data._index(lengths, "year"), data._index(lengths, "length")]
        aged = aged.assign(count=_draw_hauls(aged, haul, random) if haul else _draw_fish(aged, random))
        lengths = lengths.assign(count=_draw_fish(lengths.assign(count=lengths["count"] * unaged), random))
        if data._design.lengths_include_aged:
            lengths = pd.concat([lengths, aged.dropna(subset="length").filter(lengths.columns)], ignore_index=True)
    return data._with_rows(aged[aged["count"] > 0], lengths[lengths["count"] > 0])


def _draw_fish(rows: pd.DataFrame, random: np.random.Generator) -> np.ndarray:
    counts = rows["count"].to_numpy(copy=True)
    for members in rows.groupby("year").indices.values():
        if total := counts[members].sum():
            fish = max(round(total), 1)
            counts[members] = random.multinomial(fish, counts[members] / total) * (total / fish)
    return counts


def _draw_hauls(rows: pd.DataFrame, haul: str, random: np.random.Generator) -> np.ndarray:
    hauls = rows.assign(**{haul: rows[haul].astype(str)}).groupby(["year", haul], dropna=False)
    times = _draw_fish(hauls.size().reset_index().assign(count=1.0), random)
    return rows["count"].to_numpy() * times[hauls.ngroup()]


def _years_of_one_haul(data: AgeLengthData) -> np.ndarray:
    hauls = data._aged_rows.groupby("year")[data._design.haul].nunique()
    return hauls.index[hauls < 2].to_numpy()
