"""Direct ageing: the age composition of the aged fish, with no key.

It is right only if the fish to age were picked at random, whatever their length. The forward key also uses it, for a
year whose aged fish have no lengths.
"""

from typing import NamedTuple

import numpy as np

from fishlik.data import AgeLengthData, cell_names, cell_years, check_ready
from fishlik.engine import normalize, proportion_interval
from fishlik.errors import InputError, year_names
from fishlik.keys._expand import for_any_design
from fishlik.keys._key_result import key_result
from fishlik.keys._keying import with_borrowing
from fishlik.population import ONE_FISH, Estimate, KeyResult, borrowing_counts, build_forward_key, fill_from_nearest


class RandomAges(NamedTuple):
    """The composition of randomly sampled ages. Proportions and catch are [cell, age]."""

    proportions: Estimate
    catch: np.ndarray
    fish: np.ndarray  # [cell]: the aged fish that its proportions rest on
    borrowed: dict[str, float]  # for the ledger: the measured fish that took a wider cell's ages, by each rule
    warnings: list[str]


def random_ages(data: AgeLengthData, aged: np.ndarray) -> RandomAges:
    """The composition of `aged[cell, age]` as a random sample. A cell with none takes a wider cell's.

    That is a forward key with a single length bin, whose variance is divided by n rather than n - 1.
    """
    key = build_forward_key(aged[:, None], data.cells, np.zeros(1))
    fish = key.aged_in_source[:, 0]
    to_divisor_n = np.sqrt(np.maximum(fish - 1, 1.0) / np.maximum(fish, 1e-300))
    error = key.applied_to(to_divisor_n[:, None]) @ key.sampling_error(fills_in_spread=False)
    proportions = Estimate(key.given_length[:, 0], {"random ages": error})
    measured = data.lengths.sum(1)
    total = np.where(measured > 0, measured, aged.sum(1))
    catch = proportions.value * total[:, None]

    warnings = []
    is_borrowed = (fish > 0) & ~aged.any(1)
    if is_borrowed.any():
        warnings.append(
            f"No fish were aged in {cell_names(data.cells[is_borrowed])}, so a wider cell's ages were used."
        )
    is_single = (fish > 0) & (fish < ONE_FISH)
    if is_single.any():
        warnings.append(
            f"Only one fish was aged in {cell_names(data.cells[is_single])}, so there is no standard error."
        )
    borrowed = borrowing_counts(key, data.measured.sum(1, keepdims=True))
    return RandomAges(proportions.unknown_where(is_single[:, None]), catch, fish, borrowed, warnings)


@for_any_design
def direct_ages(data: AgeLengthData) -> KeyResult:
    """Estimate age compositions from the aged fish alone, with no key.

    Use it only if the fish to age were picked at random, and not by length. In a survey, the aged fish are raised to
    their hauls and strata.

    Args:
        data: From `age_length_data`. The aged fish need no lengths.

    Returns:
        Proportions and catch at age, with a multinomial's standard errors.

    Raises:
        InputError: If no fish was aged.

    Examples:
        >>> aged = pd.DataFrame({"year": 2020, "length": [25, 45], "age": [1, 2], "count": [80, 20]})
        >>> fit = fl.direct_ages(fl.age_length_data(aged, bin_width=10))
        >>> fit.proportions[["age", "proportion", "se"]].round(2)
           age  proportion    se
        0    1         0.8  0.04
        1    2         0.2  0.04

    References:
        Quinn and Deriso (1999), Quantitative Fish Dynamics, chapter 8.
    """
    check_ready(data, needs_ages=False)
    aged = data.aged.sum(1) + data.aged_only
    if not aged.any():
        raise InputError("There are no aged fish. Add some, or use the slicing method, which needs a growth curve.")
    ages = random_ages(data, aged)
    warnings = ages.warnings
    unaged_years = np.unique(cell_years(data)[ages.fish == 0])
    if len(unaged_years):
        warnings = [f"No fish were aged in {year_names(unaged_years)}, so there is no estimate for it.", *warnings]
    result = key_result(
        data,
        fill_from_nearest(data.edges, normalize(data.aged)),
        refit=direct_ages,
        proportions=ages.proportions.value,
        covariance=ages.proportions,
        interval=proportion_interval(ages.proportions.value, ages.proportions.se, ages.fish[:, None]),
        catch_at_age=ages.catch,
        warnings=warnings,
    )
    return with_borrowing(result, ages.borrowed)
