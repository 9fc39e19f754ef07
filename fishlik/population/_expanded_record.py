"""From an expansion and a key to the record of a survey's or a fishery's result."""

from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from fishlik.data import extras_of, sample_by_sex, sexes_of, year_of_cell
from fishlik.errors import InputError, warn, year_names
from fishlik.population._accounts import design_table, sample_sizes, sum_of_products
from fishlik.population._ageing import Population
from fishlik.population._borrowed_ages import borrowing_counts, borrowing_warnings, pooled_warnings, without_spread
from fishlik.population._check import two_meanings_warning
from fishlik.population._estimate import Estimate, sum_by
from fishlik.population._expansion import Aged, Expansion
from fishlik.population._forward_key import ONE_FISH, build_forward_key
from fishlik.population._key_error import AppliedKey
from fishlik.population._ledger import population_ledger
from fishlik.population._nearest import fill_from_nearest
from fishlik.population._pooling import pooling_warnings
from fishlik.population._record import Record, estimates_of, key_columns
from fishlik.population._totals import check_table


class _Ageing(NamedTuple):
    """The raised fish with their ages, and what there is to say of the key."""

    aged: Aged
    borrowed: dict[str, float]  # for the ledger
    warnings: list[str]
    has_unknown_error: np.ndarray  # [cell]


def expanded_record(expansion: Expansion, fit: Record | None, method: str, *, pooled: bool) -> Record:
    """Give the raised fish their ages, and draw up the accounts.

    Args:
        expansion: The raised lengths.
        fit: A key's result for the raw sample. None for the forward key and the direct method, which are redone with
            each resample of the hauls.
        method: The name of the built-in method, if it is one.
        pooled: Whether a forward key joins all years.
    """
    data = expansion.data
    assert data.survey is not None
    if method == "direct":
        ageing = _without_key(expansion)
    elif fit is None:
        ageing = _by_forward_key(expansion, pooled)
    else:
        ageing = _by_fitted_key(expansion, fit)

    design = design_table(expansion, ageing.aged.raising)
    ledger, of_population = population_ledger(expansion, ageing.aged, design, ageing.borrowed)
    products, of_products = sum_of_products(expansion, ageing.aged.population)
    tables = dict(fit.tables) if fit else {}
    tables |= {"sample_sizes": sample_sizes(expansion, ageing.aged.two_stage), "design": design}
    if fit is not None and not expansion.has_only_weights:  # the check is of the key, as it was fitted to the sample
        tables["cell_check"] = check_table(fit)
    if products is not None:
        tables["sum_of_products"] = products
    key_settings = fit.settings if fit else {"pooled": True} if pooled else {}
    settings = key_settings | asdict(expansion.rules)
    unkeyed = None if method == "direct" else extras_of(data).unkeyed
    of_pooling = pooling_warnings(expansion.sample, unkeyed, expansion.stands_for)

    if fit is not None and expansion.has_only_weights:
        warnings = [*fit.warnings, *of_pooling, *two_meanings_warning(fit.data, fit.estimates)]
        warn(*warnings)
        every_warning = (*data.warnings, *warnings)
        own_ledger = (*fit.own_ledger, ledger)
        plain = replace(fit, data=data, settings=settings, warnings=every_warning, tables=tables, own_ledger=own_ledger)
        return _with_errors_of_means(plain, ageing.aged.population) if data.haul else plain

    warnings = [*of_pooling, *ageing.warnings, *of_population, *of_products]
    warn(*warnings)
    sexes = [sex for sex in sexes_of(data) if sex != "U" or not expansion.shares_unsexed]
    shown = np.arange(len(expansion.sample.cells))
    if sexes:
        shown = shown[expansion.sample.cells.sex.isin(sexes)]
    population = ageing.aged.population.changed(lambda part: part.take(shown))
    is_unknown = ageing.has_unknown_error[shown, None]
    population = replace(population.changed(lambda part: part.unknown_where(is_unknown)), lengths=population.lengths)
    compositions = np.arange(len(shown)) // max(len(sexes), 1)
    shares = population.numbers.shares(compositions)
    given_length = fill_from_nearest(data.edges, np.nan_to_num(ageing.aged.given_length[shown]))
    sample = sample_by_sex(data, sexes)
    estimates = estimates_of(sample, shares, population.catch.value, given_length, compositions, key_columns(data))
    if ageing.aged.keyed_lengths is not None:
        estimates = replace(estimates, keyed_lengths=ageing.aged.keyed_lengths[shown])
    if fit is not None and fit.estimates.fitted_lengths is not None:
        estimates = replace(estimates, fitted_lengths=fit.estimates.fitted_lengths[shown])
    return Record(
        method=fit.method if fit else method,
        data=data,
        converged=True,
        settings=settings,
        warnings=(*data.warnings, *warnings),
        tables=tables,
        statistics=fit.statistics if fit else {},
        estimates=estimates,
        errors=shares.errors,
        own_ledger=(ledger,),
        describes="lengths" if data.survey.strata is None else "population",
        stored_population=population,
    )


def _with_errors_of_means(plain: Record, by_haul: Population) -> Record:
    """A plain sample's result, whose mean lengths and weights get the errors from resampling the hauls."""
    population = plain.population
    mean_length = Estimate(population.mean_length.value, by_haul.mean_length.errors)
    mean_weight = population.mean_weight
    if mean_weight is not None and by_haul.mean_weight is not None:
        mean_weight = Estimate(mean_weight.value, by_haul.mean_weight.errors)
    return replace(plain, stored_population=replace(population, mean_length=mean_length, mean_weight=mean_weight))


def _without_key(expansion: Expansion) -> _Ageing:
    sample = expansion.sample
    if not (sample.aged.any() or sample.aged_only.any()):
        raise InputError("There are no aged fish. Add some, or use the slicing method, which needs a growth curve.")
    aged = sample.aged.sum((1, 2)) + sample.aged_only.sum(1)
    year = year_of_cell(sample)
    in_year = sum_by(aged, year, len(sample.years))
    is_single = (in_year > 0) & (in_year < ONE_FISH)
    warnings = []
    if is_single.any():
        warnings.append(
            f"Only one fish was aged in {year_names(sample.years[is_single])}, so there is no standard error."
        )
    return _Ageing(expansion.without_key(), {}, warnings, is_single[year])


def _by_forward_key(expansion: Expansion, pooled: bool) -> _Ageing:
    sample = expansion.sample
    if not sample.aged.any():
        raise InputError("There are no aged fish with lengths. Add some, or use the direct or the slicing method.")
    forward = build_forward_key(sample.aged, sample.cells, sample.midpoints, years="pooled" if pooled else "own")
    key = AppliedKey(sample, forward.given_length, forward=forward, resamples=expansion.resamples)
    lengths = expansion.lengths.value
    has_unknown_error, of_spread = without_spread(sample, forward)
    unit = extras_of(sample).description.numbers
    warnings = borrowing_warnings(sample, forward, lengths, unit) + of_spread + pooled_warnings(sample, pooled)
    return _Ageing(expansion.through_key(key), borrowing_counts(forward, lengths), warnings, has_unknown_error)


def _by_fitted_key(expansion: Expansion, fit: Record) -> _Ageing:
    estimates = fit.estimates
    fitted = None if fit.method == "hybrid" else fit.proportions  # which is a forward key wherever it has the fish
    key = AppliedKey(
        expansion.sample,
        estimates.given_length,
        fitted=fitted,
        resamples=expansion.resamples,
        own_error=fit.errors.get("fit") if "length_design_effect" in fit.statistics else None,
        allows_for_hauls=fit.allows_for_hauls,
    )
    has_unknown_error = np.isnan(estimates.se).any(1) & np.isfinite(estimates.proportions).all(1)
    warnings = list(fit.warnings)
    if np.isnan(estimates.se).all():
        has_unknown_error[:] = False
        if expansion.rules.replicates:
            outcome = "take a forward key's in their place" if fitted is None else "leave out its error"
            warnings.append(f"This key has no standard errors, so those here {outcome}.")
    borrowed = {f"measured {rule}": fish for entry in fit.own_ledger for rule, fish in entry["filled_in"].items()}
    return _Ageing(expansion.through_key(key), borrowed, warnings, has_unknown_error)
