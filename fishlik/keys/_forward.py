"""The classic forward key (Fridriksson 1934), with the two-stage standard errors of Quinn and Deriso (1999).

The key itself is `fishlik.population.build_forward_key`. This applies it to a plain sample.
"""

import numpy as np

from fishlik.data import AgeLengthData, cell_names, cell_years, check_ready, with_measured_ages, year_of_cell
from fishlik.engine import divide, proportion_interval
from fishlik.errors import amount, year_names
from fishlik.keys._direct import random_ages
from fishlik.keys._expand import for_any_design
from fishlik.keys._key_result import key_result
from fishlik.keys._keying import unused_ages_warning, with_borrowing
from fishlik.population import (
    Estimate,
    KeyResult,
    add_errors,
    apply_key,
    borrowing_counts,
    borrowing_warnings,
    build_forward_key,
    length_sampling,
    pooled_warnings,
    sum_by,
    without_spread,
)


@for_any_design
def forward_key(data: AgeLengthData, *, pooled: bool = False) -> KeyResult:
    """Estimate age compositions with the classic (forward) age-length key.

    Each length bin gets the age distribution of the fish aged in that bin. Use it when every year is well aged.

    A bin with no aged fish in its cell takes those of a wider cell: the last `key_by` column is dropped, and so on up
    to the whole year. If the year has none either, it takes the nearest bin. A year whose aged fish all lack a length
    takes their ages as they are, and a year with no aged fish has no estimate.

    Args:
        data: Aged and measured fish, from `age_length_data`.
        pooled: Build one key from all years. This fills gaps, but blurs strong cohorts.

    Returns:
        Proportions and catch at age, with two-stage standard errors. The ledger counts the fish that borrowed.

    Raises:
        InputError: If no fish was aged.

    Examples:
        >>> aged, lengths, _ = fl.example_data()
        >>> fit = fl.forward_key(fl.age_length_data(aged, lengths, bin_width=15))
        >>> list(fit.proportions)
        ['year', 'age', 'proportion', 'se', 'lower', 'upper']

    References:
        Quinn and Deriso (1999), Quantitative Fish Dynamics, chapter 8.
    """
    check_ready(data, needs_ages=not (isinstance(data, AgeLengthData) and data.aged_only.any()))
    # For each cell: the aged fish behind its key, and whether its year has only aged fish that have no length.
    keyed_fish = _in_same_year(data, data.aged.sum((1, 2)))
    if pooled:
        keyed_fish = np.full(len(keyed_fish), data.aged.sum())
    is_direct = (keyed_fish == 0) & (_in_same_year(data, data.aged_only.sum(1)) > 0)
    direct_ages = data.ages[data.aged_only[is_direct].any(0)]
    data, warnings = with_measured_ages(data, direct_ages.tolist())

    key = build_forward_key(data.aged, data.cells, data.midpoints, years="pooled" if pooled else "own")
    shares = divide(data.measured, data.measured.sum(1, keepdims=True), np.nan)
    # The errors have two stages: which fish were measured, and which fish of each bin were aged. A bin with one aged
    # fish has no variance of its own. With key_by such bins are common, so one is filled in. A yearly key keeps the
    # published formula, in which they add nothing.
    errors = {
        "lengths": length_sampling(data.measured, key.given_length),
        "aged fish": key.applied_to(shares) @ key.sampling_error(fills_in_spread=bool(data.key_by)),
    }
    proportions = apply_key(shares, key.given_length)
    catch = apply_key(data.lengths, key.given_length)
    if is_direct.any():
        direct = random_ages(data, np.where(is_direct[:, None], data.aged_only, 0.0))
        proportions[is_direct] = direct.proportions.value[is_direct]
        catch[is_direct] = direct.catch[is_direct]
        keyed_fish[is_direct] = direct.fish[is_direct]
        errors = add_errors(errors, direct.proportions.errors)
        warnings.append(
            f"The aged fish of {year_names(np.unique(cell_years(data)[is_direct]))} have no lengths, so their ages "
            "were taken as a random sample, with no key."
        )
        warnings += direct.warnings

    has_unknown_error, spread_warnings = without_spread(data, key)
    estimate = Estimate(proportions, errors).unknown_where(has_unknown_error[:, None])
    if data.key_by and not pooled:
        # The interval of an age with no fish rests on the cell's aged fish, unless it has none and borrows them all.
        aged_in_cell = data.aged.sum((1, 2))
        keyed_fish = np.where(aged_in_cell > 0, aged_in_cell, keyed_fish)
    warnings += unused_ages_warning(data, ~is_direct)
    warnings += _unaged_warning(data, keyed_fish == 0)
    warnings += borrowing_warnings(data, key, data.measured, "measured fish")
    warnings += spread_warnings
    warnings += pooled_warnings(data, pooled)
    result = key_result(
        data,
        key.given_length,
        refit=forward_key,
        settings={"pooled": bool(pooled)},
        proportions=proportions,
        covariance=estimate,
        interval=proportion_interval(proportions, estimate.se, keyed_fish[:, None]),
        catch_at_age=catch,
        warnings=warnings,
    )
    return with_borrowing(result, borrowing_counts(key, data.measured))


def _in_same_year(data: AgeLengthData, fish: np.ndarray) -> np.ndarray:
    """Give each cell the total of `fish[cell]` over all cells of its year."""
    year = year_of_cell(data)
    return sum_by(fish, year, len(data.years))[year]


def _unaged_warning(data: AgeLengthData, has_no_key: np.ndarray) -> list[str]:
    if not has_no_key.any():
        return []
    years = data.cells[has_no_key][["year"]].drop_duplicates()
    return [
        f"No fish were aged in {cell_names(years)}, so there is no estimate for their "
        f"{amount(data.lengths[has_no_key].sum())} measured fish. Pool the years, or use the fial method."
    ]
