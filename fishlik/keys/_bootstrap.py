"""Standard errors for any key, by resampling fish or hauls within each cell."""

import functools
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

_BATCH = 100


@as_annotated
def bootstrap(result: KeyResult, replicates: int = 200, *, seed: int = 0, refit: Key | None = None) -> Any:
    """Give a result standard errors and percentile intervals by refitting resampled data.

    Hauls are resampled where `age_length_data` was told of them, and single fish otherwise. A growth curve that the
    method fitted is fitted again each time. A survey or a fishery resamples its hauls already, so it is expanded
    again with this many replicates.

    Args:
        result: Of any key. Bootstrap the result by cells, and take its `total()` afterwards.
        replicates: The number of resamples, at least 10.
        seed: The same seed gives the same resamples.
        refit: The key's function, for a result that does not know it.

    Returns:
        The same result, with the bootstrap's errors.

    Raises:
        InputError: If the key's function is not known.
        FitError: If the fit failed, or over half the resamples do.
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
        settings.update(replicates=replicates, seed=seed)
        again = expand(record.data, key, **settings)
        return again.raised(record.tables["total_catch"]) if "total_catch" in record.tables else again
    if replicates < 10 or seed < 0:
        raise InputError("A bootstrap needs at least 10 replicates, and a seed of 0 or more.")

    fit: Key = functools.partial(key, **settings)
    if record.data.survey:  # only sexes or weights, whose own errors would be wasted on a resample
        options: dict[str, Any] = {**settings, "method": key, "replicates": 0}
        fit = functools.partial(expand, **options)
    draws = _draw(record, fit, replicates, seed)
    warnings = []
    if len(draws) < replicates:
        warnings.append(f"{replicates - len(draws)} of {replicates} bootstrap replicates failed, and were left out.")
    lone = _years_of_one_haul(record.data)
    if len(lone):
        warnings.append(
            f"All aged fish in {year_names(lone)} are from one haul, so the bootstrap can give no standard errors "
            "there."
        )
        draws[:, np.isin(cell_years(record.sample), lone)] = np.nan
    warn(*warnings)
    return result_of(
        replace(
            _with_errors_of(record, draws),
            settings=settings | {"bootstrap_replicates": replicates, "bootstrap_seed": seed},
            warnings=(*(text for text in record.warnings if "has no standard errors" not in text), *warnings),
            statistics={name: value for name, value in record.statistics.items() if name != "dispersion"},
        )
    )


def _draw(record: Record, fit: Key, replicates: int, seed: int) -> np.ndarray:
    """[replicate, cell, age]: the proportions of each resample that could be fitted."""
    shape = record.estimates.proportions.shape

    def proportions(outcome: Outcome) -> np.ndarray:
        if isinstance(outcome, Exception) or len(record_of(outcome).estimates.proportions) != shape[0]:
            return np.full(shape, np.nan)
        return record_of(outcome).estimates.proportions @ (outcome.data.ages[:, None] == record.data.ages)

    draws = np.empty((replicates, *shape))
    with progress("Bootstrapping", replicates) as advance:
        for batch in np.array_split(np.arange(replicates), -(-replicates // _BATCH)):
            samples = [resample(record.data, np.random.default_rng([seed, replicate])) for replicate in batch]
            draws[batch] = [proportions(outcome) for outcome in fit_each(fit, samples)]
            advance(len(batch))
    draws = draws[np.isfinite(draws).any((1, 2))]
    if len(draws) < replicates / 2:
        raise FitError(
            f"Only {len(draws)} of {replicates} bootstrap replicates could be fitted: the data are too few for this "
            "method."
        )
    return draws


def _with_errors_of(record: Record, draws: np.ndarray) -> Record:
    """A cell may have no estimate in some resamples. It gets errors from the others, if those are at least half."""
    value = record.estimates.proportions
    is_drawn = np.isfinite(draws)
    count = is_drawn.sum(0)
    has_enough = count >= len(draws) / 2
    mean = divide(np.nansum(draws, 0), count)
    deviations = divide(np.nan_to_num(draws - mean), np.sqrt(np.maximum(count - 1.0, 0.0)))
    proportions = Estimate(value, {"bootstrap": dense(np.moveaxis(deviations, 0, -1))}).unknown_where(~has_enough)
    lower, upper = np.full((2, *value.shape), np.nan)
    lower[has_enough], upper[has_enough] = np.nanquantile(draws[:, has_enough], [0.025, 0.975], axis=0)
    estimates = replace(
        record.estimates, se=proportions.se, lower=np.minimum(lower, value), upper=np.maximum(upper, value)
    )

    population = record.stored_population
    if population is not None:  # the sexes of a sample, whose total is known
        composition = record.composition_of_cell

        def with_errors(numbers: Estimate) -> Estimate:
            totals = sum_by(numbers.value.sum(1), composition, composition.max() + 1)[composition]
            return Estimate(numbers.value, proportions.scaled(totals[:, None]).errors)

        population = replace(population, numbers=with_errors(population.numbers), catch=with_errors(population.catch))
    return replace(
        record, estimates=estimates, errors=proportions.errors, likelihood=None, stored_population=population
    )


def _years_of_one_haul(data: AgeLengthData) -> np.ndarray:
    if not data.haul:
        return np.zeros(0, int)
    hauls = data.aged_rows.drop_duplicates(["year", *(c for c in data.key_by if c != "sex"), data.haul])
    counts = hauls.groupby("year").size()
    return counts.index[counts < 2].to_numpy()
