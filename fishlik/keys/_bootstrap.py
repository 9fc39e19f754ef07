"""`bootstrap`: standard errors for any key, by resampling fish or hauls within each cell."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData, cell_years, resample
from fishlik.engine import divide, progress
from fishlik.errors import FitError, InputError, warn, year_names
from fishlik.keys._expand import expand
from fishlik.keys._key_result import Key
from fishlik.keys._many import Outcome, fit_each
from fishlik.population import Estimate, KeyResult, Record, dense, record_of, result_of, sum_by

_BATCH_SIZE = 100  # resamples in memory at once
_MIN_REPLICATES = 10


@as_annotated
def bootstrap(result: KeyResult, replicates: int = 200, *, seed: int = 0, refit: Key | None = None) -> Any:
    """Give a result standard errors and percentile intervals by refitting resampled data.

    Hauls are resampled where `age_length_data` was told of them, and single fish otherwise. A growth curve that the
    method fitted is fitted again each time. A survey or a fishery resamples its hauls already, so it is expanded
    again with this many replicates.

    Args:
        result: The result of any key. For a result by cells, bootstrap it first and take its `total()` afterwards.
        replicates: The number of resamples, at least 10.
        seed: The same seed gives the same resamples.
        refit: The key's function. It is needed only for your own key, if its result was loaded from a file or was
            made without `refit`.

    Returns:
        A result with the same estimates, and with the bootstrap's standard errors and 95% intervals.

    Raises:
        InputError: If the key's function is not known, the result is a total, or there are too few replicates.
        FitError: If the original fit failed, or if more than half of the resamples fail.

    Examples:
        >>> lengths = pd.DataFrame({"year": 2020, "length": [25, 45, 55], "count": [50, 30, 20]})
        >>> data = fl.age_length_data(None, lengths, bin_width=10, plus_group=3)
        >>> fit = fl.slicing_key(data, fl.VonBertalanffy(linf=80, k=0.4, t0=0))
        >>> fl.bootstrap(fit, 50).proportions.se.between(0.02, 0.08).tolist()
        [True, True, True]
    """
    record = record_of(result)
    record.require_success("a bootstrap")
    if record.is_total:
        raise InputError("A total cannot be fitted again. Bootstrap the result by cells, and then take its total().")
    key = refit or record.refit
    if key is None:
        raise InputError(
            f"A bootstrap needs the function that fits the {record.method} key. Give it as refit=, to key_result or "
            "to bootstrap. A saved result does not keep it."
        )
    settings = {name: value for name, value in record.settings.items() if not name.startswith("bootstrap")}
    if record.describes == "population":
        return _expand_again(record, key, settings | {"replicates": replicates, "seed": seed})
    if replicates < _MIN_REPLICATES or seed < 0:
        raise InputError(f"A bootstrap needs at least {_MIN_REPLICATES} replicates, and a seed of 0 or more.")

    draws = _draw(record, _refitter(record, key, settings), replicates, seed)
    warnings = []
    if len(draws) < replicates:
        warnings.append(f"{replicates - len(draws)} of {replicates} bootstrap replicates failed, and were left out.")
    one_haul_years = _years_of_one_haul(record.data)
    if len(one_haul_years):
        warnings.append(
            f"All aged fish in {year_names(one_haul_years)} are from one haul, so the bootstrap can give no standard "
            "errors there."
        )
        draws[:, np.isin(cell_years(record.sample), one_haul_years)] = np.nan
    warn(*warnings)

    still_true = [warning for warning in record.warnings if "has no standard errors" not in warning]
    bootstrapped = replace(
        _with_errors_of(record, draws),
        settings=settings | {"bootstrap_replicates": replicates, "bootstrap_seed": seed},
        warnings=(*still_true, *warnings),
        statistics={name: value for name, value in record.statistics.items() if name != "dispersion"},
    )
    return result_of(bootstrapped)


def _expand_again(record: Record, key: Key, settings: dict[str, Any]) -> KeyResult:
    """Repeat the expansion of a survey or a fishery, and raise it to the same total catch as before."""
    result = expand(record.data, key, **settings)
    if "total_catch" in record.tables:
        return result.raised(record.tables["total_catch"])
    return result


def _refitter(record: Record, key: Key, settings: dict[str, Any]) -> Key:
    """Return the function that fits one resample."""
    if not record.data.survey:
        return functools.partial(key, **settings)
    # A sample with sexes or weights goes through `expand`, whose standard errors are not needed for a resample.
    options: dict[str, Any] = {**settings, "method": key, "replicates": 0}
    return functools.partial(expand, **options)


def _draw(record: Record, fit: Key, replicates: int, seed: int) -> np.ndarray:
    """Return the proportions of each resample that could be fitted, as [replicate, cell, age]."""
    draws = np.empty((replicates, *record.estimates.proportions.shape))
    with progress("Bootstrapping", replicates) as advance:
        for batch in np.array_split(np.arange(replicates), math.ceil(replicates / _BATCH_SIZE)):
            samples = [resample(record.data, np.random.default_rng([seed, replicate])) for replicate in batch]
            draws[batch] = [_aligned_proportions(outcome, record) for outcome in fit_each(fit, samples)]
            advance(len(batch))
    draws = draws[np.isfinite(draws).any((1, 2))]
    if len(draws) < replicates / 2:
        raise FitError(
            f"Only {len(draws)} of {replicates} bootstrap replicates could be fitted: the data are too few for this "
            "method."
        )
    return draws


def _aligned_proportions(outcome: Outcome, original: Record) -> np.ndarray:
    """Put a resample's proportions on the original's ages. They are NaN if its fit failed or has other cells."""
    shape = original.estimates.proportions.shape
    if isinstance(outcome, Exception):
        return np.full(shape, np.nan)
    proportions = record_of(outcome).estimates.proportions
    if len(proportions) != shape[0]:
        return np.full(shape, np.nan)
    is_same_age = outcome.data.ages[:, None] == original.data.ages
    return proportions @ is_same_age


def _with_errors_of(record: Record, draws: np.ndarray) -> Record:
    """Replace a record's errors and intervals by those of the draws, which are [replicate, cell, age].

    A cell may have no estimate in some resamples. It gets errors from the others, if those are at least half.
    """
    value = record.estimates.proportions
    count = np.isfinite(draws).sum(0)
    has_enough = count >= len(draws) / 2
    mean = divide(np.nansum(draws, 0), count)
    # Scaled so that their squares sum to the sample variance.
    deviations = divide(np.nan_to_num(draws - mean), np.sqrt(np.maximum(count - 1.0, 0.0)))
    errors = {"bootstrap": dense(np.moveaxis(deviations, 0, -1))}
    proportions = Estimate(value, errors).unknown_where(~has_enough)

    lower = np.full(value.shape, np.nan)
    upper = np.full(value.shape, np.nan)
    lower[has_enough], upper[has_enough] = np.nanquantile(draws[:, has_enough], [0.025, 0.975], axis=0)
    estimates = replace(
        record.estimates, se=proportions.se, lower=np.minimum(lower, value), upper=np.maximum(upper, value)
    )

    population = record.stored_population
    if population is not None:  # a sample by sex: its totals are known, so the numbers err as the proportions do
        composition = record.composition_of_cell

        def with_errors(numbers: Estimate) -> Estimate:
            totals = sum_by(numbers.value.sum(1), composition, composition.max() + 1)[composition]
            return Estimate(numbers.value, proportions.scaled(totals[:, None]).errors)

        population = replace(population, numbers=with_errors(population.numbers), catch=with_errors(population.catch))
    return replace(
        record, estimates=estimates, errors=proportions.errors, likelihood=None, stored_population=population
    )


def _years_of_one_haul(data: AgeLengthData) -> np.ndarray:
    """Find the years whose aged fish all come from one haul, where resampling hauls changes nothing."""
    if not data.haul:
        return np.zeros(0, int)
    cell_columns = [column for column in data.key_by if column != "sex"]
    hauls = data.aged_rows.drop_duplicates(["year", *cell_columns, data.haul])
    counts = hauls.groupby("year").size()
    return counts.index[counts < 2].to_numpy()
