"""Cohort slicing, which cuts lengths into ages along a growth curve. The hybrid key uses it for poorly aged bins."""

from collections.abc import Callable

import numpy as np

from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData, closed, tally
from fishlik.engine import normalize
from fishlik.errors import amount
from fishlik.growth import Growth, months_past_age
from fishlik.keys._expand import for_any_design
from fishlik.keys._key_result import key_result
from fishlik.keys._with_growth import GrowthSetup, GrowthSource, for_each_sex, set_up_growth
from fishlik.population import KeyResult

_ASYMPTOTIC_AGE = 1000.0  # any growth curve has levelled off by this age


def slices(growth: Growth, ages: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """P(age | bin) as [bin, age]. Age a has the lengths from the curve at a - 1/2 to the curve at a + 1/2.

    The first and last ages take all shorter and all longer fish. A bin across a boundary is split in proportion.
    """
    edges = closed(edges)[:, None]
    boundaries = growth.mean(ages[:-1] + 0.5)
    share_below_boundary = np.clip((boundaries - edges[:-1]) / np.diff(edges, axis=0), 0.0, 1.0)
    return np.diff(share_below_boundary, axis=1, prepend=0.0, append=1.0)


@for_any_design
@as_annotated
@for_each_sex
def slicing_key(
    data: AgeLengthData,
    growth: GrowthSource = "von-bertalanffy",
    *,
    birth_month: int | None = None,
    spread: str = "linear",
) -> KeyResult:
    """Estimate age compositions by cohort slicing: cut the lengths into ages along a growth curve.

    Age a gets the lengths from the curve at a - 1/2 to the curve at a + 1/2. Slicing ignores the overlap between ages,
    so it blurs strong cohorts. Where the cells are seasons, the curve is read at each season's time of year.

    Args:
        data: From `age_length_data`. It needs no aged fish if the curve is given.
        growth: A growth curve, a result of `fit_growth`, or the name of a curve to fit to the aged fish:
            "von-bertalanffy", "richards" or "gompertz".
        birth_month: If given, each month is sliced separately, and a fish's exact age counts the months since this
            one (1 to 12). The tables then need a month column.
        spread: How the SD of length varies along a fitted curve: "constant", "cv" or "linear".

    Returns:
        Proportions and catch at age. They have no standard errors until they are given to `bootstrap`.

    Raises:
        InputError: If there are no measured fish, no aged fish to fit a curve to, or if the curve and the lengths
            seem to be in different units.

    Examples:
        >>> lengths = pd.DataFrame({"year": 2020, "length": [25, 45, 55], "count": [50, 30, 20]})
        >>> data = fl.age_length_data(None, lengths, bin_width=10, plus_group=3)
        >>> fit = fl.slicing_key(data, fl.VonBertalanffy(linf=80, k=0.4, t0=0))
        >>> fit.proportions.proportion.round(2).tolist()
        [0.5, 0.31, 0.19]

    References:
        Ailloud et al. (2015) for annual slicing, and Ailloud et al. (2019) for monthly slicing.
    """
    setup = set_up_growth(data, growth, spread, birth_month)
    warnings = setup.warnings + beyond_curve_warning(setup)
    return key_result(
        setup.data,
        sliced_ages(setup),
        refit=slicing_key,
        settings=setup.settings,
        warnings=warnings,
        tables=setup.tables,
    )


def sliced_ages(setup: GrowthSetup) -> np.ndarray:
    """Return slicing's P(age | bin) as [cell, bin, age]."""
    data = setup.data

    def key_at(exact_ages: np.ndarray) -> np.ndarray:
        return np.broadcast_to(slices(setup.growth, exact_ages, data.edges), data.aged.shape)

    return average_over_months(setup, key_at, data.ages)


def average_over_months(setup: GrowthSetup, key_at: Callable[[np.ndarray], np.ndarray], ages: np.ndarray) -> np.ndarray:
    """Average `key_at(exact ages)`, which is [cell, bin, age], over the months in which each bin's fish were caught."""
    data = setup.data
    birth_month = setup.settings["birth_month"]
    if not data.key_by:
        rows = data.length_rows
    elif birth_month is None:  # a cell has one time of year, whether or not it has any lengths
        rows = data.cells.assign(length=data.midpoints[0], count=1.0)
    else:
        rows = data.measured_rows
    month_of_row = months_past_age(data, rows, birth_month, "lengths")
    if month_of_row is None:
        return key_at(ages).copy()

    months = np.unique(month_of_row)
    fish = np.stack([tally(data, rows[month_of_row == month], "cell", "length") for month in months])
    # An empty bin takes the months of its cell, and an empty cell takes those of all cells.
    in_cell = fish.sum(2, keepdims=True)
    in_all_cells = fish.sum((1, 2), keepdims=True)
    fish = np.where(fish.any(0), fish, in_cell)
    fish = np.where(fish.any(0), fish, in_all_cells)
    shares = normalize(fish, 0)  # [month, cell, bin]
    weighted_keys = [share[:, :, None] * key_at(ages + month / 12) for month, share in zip(months, shares, strict=True)]
    return np.sum(weighted_keys, axis=0)


def beyond_curve_warning(setup: GrowthSetup) -> list[str]:
    """Warn of fish that are longer than the curve's asymptote."""
    rows = setup.data.length_rows
    asymptote = float(setup.growth.mean(_ASYMPTOTIC_AGE))
    longer = rows["count"][rows.length > asymptote].sum()
    if not longer:
        return []
    return [
        f"{amount(longer)} fish are longer than the growth curve ever gets ({asymptote:.4g}). Slicing puts them in the "
        "plus group."
    ]
