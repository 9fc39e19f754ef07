"""Cohort slicing: annual (Ailloud et al. 2015) and monthly (Ailloud et al. 2019)."""

from collections.abc import Callable

import numpy as np

from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData, closed, tally
from fishlik.engine import normalize
from fishlik.errors import amount
from fishlik.growth import Growth, months_past_age
from fishlik.keys._expand import for_any_design
from fishlik.keys._key_result import key_result
from fishlik.keys._with_growth import Grown, GrowthSource, for_each_sex, with_growth
from fishlik.population import KeyResult


def slices(growth: Growth, ages: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """P(age | bin) as [bin, age]. Age a has the lengths from the curve at a - 1/2 to the curve at a + 1/2.

    The first and last ages take all shorter and all longer fish. A bin across a boundary is split in proportion.
    """
    edges = closed(edges)[:, None]
    below = np.clip((growth.mean(ages[:-1] + 0.5) - edges[:-1]) / np.diff(edges, axis=0), 0.0, 1.0)
    return np.diff(below, axis=1, prepend=0.0, append=1.0)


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
    """Cut each cell's lengths into ages along a growth curve. It has no standard errors but by `bootstrap`.

    Where the cells are seasons, the curve is read at each one's time of year.

    Args:
        data: From `age_length_data`. It needs no aged fish if the curve is given.
        growth: A curve, or the name of one to fit to the aged fish.
        birth_month: Slice each month by itself, with fish as old as the months since this one make them.
        spread: That of a fitted curve: "constant", "cv" or "linear".
    """
    grown = with_growth(data, growth, spread, birth_month)
    warnings = grown.warnings + beyond_curve_warning(grown)
    return key_result(
        grown.data,
        sliced(grown),
        refit=slicing_key,
        settings=grown.settings,
        warnings=warnings,
        tables=grown.tables,
    )


def sliced(grown: Grown) -> np.ndarray:
    """P(age | bin) as [cell, bin, age]."""
    data = grown.data

    def key_at(ages: np.ndarray) -> np.ndarray:
        return np.broadcast_to(slices(grown.growth, ages, data.edges), data.aged.shape)

    return by_month(grown, key_at, data.ages)


def by_month(grown: Grown, key_at: Callable[[np.ndarray], np.ndarray], ages: np.ndarray) -> np.ndarray:
    """Average `key_at(exact ages)`, which is [cell, bin, age], over the months in which each bin's fish were caught."""
    data = grown.data
    birth_month = grown.settings["birth_month"]
    rows = data.length_rows
    if data.key_by and birth_month is None:  # a cell has one time of year, whether or not it has any lengths
        rows = data.cells.assign(length=data.midpoints[0], count=1.0)
    elif data.key_by:
        rows = data.measured_rows
    months = months_past_age(data, rows, birth_month, "lengths")
    if months is None:
        return key_at(ages).copy()
    distinct = np.unique(months)
    fish = np.stack([tally(data, rows[months == month], "cell", "length") for month in distinct])
    for coarser in (fish.sum(2, keepdims=True), fish.sum((1, 2), keepdims=True)):  # for bins, then cells, with no fish
        fish = np.where(fish.any(0), fish, coarser)
    shares = zip(distinct, normalize(fish, 0), strict=True)
    return np.sum([share[:, :, None] * key_at(ages + month / 12) for month, share in shares], axis=0)


def beyond_curve_warning(grown: Grown) -> list[str]:
    rows, longest = grown.data.length_rows, float(grown.growth.mean(1000.0))
    if not (beyond := rows["count"][rows.length > longest].sum()):
        return []
    return [
        f"{amount(beyond)} fish are longer than the growth curve ever gets ({longest:.4g}). Slicing puts them in the "
        "plus group."
    ]
