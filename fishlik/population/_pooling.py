"""The warning that a key pools over a season, an area, a gear or a sex that matters.

Pooling does harm when two things hold. The column changes the ages at a given length, and the aged fish are not spread
over its levels as the measured fish are. The first is a significance test. The second is an estimate of how far the
answer would move. A column is named only if it passes both.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from fishlik.data import UNKNOWN, AgeLengthData, Unkeyed, is_time_column, positions, year_of_cell
from fishlik.engine import divide, normalize
from fishlik.errors import argument, listing
from fishlik.files import words
from fishlik.population._estimate import sum_by

_FALSE_ALARMS = 0.005  # for each column that has no effect
_MATERIAL_ON_AVERAGE = 0.02  # distances between two age compositions: half their summed absolute difference
_MATERIAL_IN_A_YEAR = 0.05
_NEVER_AGED = 0.25  # the share of the fish in seasons that nobody aged, beyond which the key cannot be trusted
_MOST_LEVELS = 60  # a column with more, such as a survey's rectangles, is too fine to make keys by


def pooling_warnings(
    sample: AgeLengthData, unkeyed: Unkeyed | None, raised: Callable[[pd.DataFrame], np.ndarray] | None = None
) -> list[str]:
    """A warning for each ignored column that would change the answer materially.

    Args:
        sample: The data, in the cells that the key does tell apart.
        unkeyed: The same fish with the columns that it does not.
        raised: From rows of measured fish to the numbers that they stand for. By default, their own counts.
    """
    if unkeyed is None or unkeyed.aged.empty or unkeyed.measured.empty:
        return []
    cluster = np.arange(len(unkeyed.aged))
    if unkeyed.cluster:
        cluster = unkeyed.aged.groupby(["year", unkeyed.cluster], dropna=False).ngroup().to_numpy()
    aged = _indexed(sample, unkeyed.aged).assign(age=positions(sample, unkeyed.aged, "age"), cluster=cluster)
    measured = _indexed(sample, unkeyed.measured)
    if raised is not None:
        measured["fish"] = raised(unkeyed.measured)

    warnings: list[str] = []
    for column, heading in sorted(unkeyed.columns.items(), key=lambda item: item[1] == "stratum"):
        if heading == "stratum" and warnings:  # strata are usually made of the other columns, which say more
            continue
        labels = pd.Index(pd.concat([unkeyed.aged[column], unkeyed.measured[column]]).unique()).drop(UNKNOWN, "ignore")
        if not 1 < len(labels) <= _MOST_LEVELS:
            continue
        own_aged = aged.assign(level=labels.get_indexer(unkeyed.aged[column]))
        own_aged = own_aged[(own_aged[["cell", "age", "level"]] >= 0).all(axis=1)]
        own_measured = measured.assign(level=labels.get_indexer(unkeyed.measured[column]))
        own_measured = own_measured[(own_measured[["cell", "level"]] >= 0).all(axis=1)]
        if len(own_aged) and own_measured.fish.sum() > 0:
            warnings += _warning(sample, own_aged, own_measured, heading, labels, bool(unkeyed.cluster))
    return warnings


def _indexed(sample: AgeLengthData, rows: pd.DataFrame) -> pd.DataFrame:
    places = {"cell": positions(sample, rows, "cell"), "length": positions(sample, rows, "length")}
    return pd.DataFrame(places | {"fish": rows["count"].to_numpy()})


def _warning(
    sample: AgeLengthData, aged: pd.DataFrame, measured: pd.DataFrame, heading: str, labels: pd.Index, has_hauls: bool
) -> list[str]:
    option = argument("sex" if "sex" in words(heading) else "key_by", heading)
    cure = f"Give each its own key with {option}."

    is_never_aged = ~measured.level.isin(aged.level)
    never_aged = measured.fish[is_never_aged].sum() / measured.fish.sum()
    if is_time_column(heading) and len(labels) <= 4 and never_aged > _NEVER_AGED:
        return [
            f"The key ignores the column {heading!r}, and no fish of {heading} "
            f"{listing(labels[measured.level[is_never_aged].unique()])} was ever aged. Those are {never_aged:.0%} of "
            f"the measured fish, and they took the ages of another season, though fish grow between seasons. With "
            f"{option}, a method with a growth curve allows for that."
        ]
    if _chance_of_no_effect(aged, len(labels), has_hauls) > _FALSE_ALARMS:
        return []
    shifts = _shifts(sample, aged, measured, len(labels))
    if shifts.mean() < _MATERIAL_ON_AVERAGE and shifts.max() < _MATERIAL_IN_A_YEAR:
        return []
    return [
        f"The key ignores the column {heading!r}. Fish of one length have different ages by {heading}, and the aged "
        f"fish are not spread over its values as the measured fish are. That moves the age composition by about "
        f"{shifts.max():.2f} in {shifts.idxmax()}, and {shifts.mean():.2f} on average, which the standard errors do "
        f"not show. {cure}"
    ]


def _chance_of_no_effect(aged: pd.DataFrame, levels: int, has_hauls: bool) -> float:
    """The p-value of a score test that mean age differs by level, among fish of the same cell and length bin.

    Its variance is from the spread among hauls where they are known, since the fish of one haul are alike.
    """
    from scipy.special import chdtrc

    peers = aged.groupby(["cell", "length"]).ngroup().to_numpy()
    fish = aged.fish.to_numpy()
    in_peers = np.bincount(peers, fish)
    residual = aged.age.to_numpy() - (np.bincount(peers, fish * aged.age) / in_peers)[peers]
    squares = []
    for level in range(levels):
        is_level = (aged.level == level).to_numpy()
        score = residual * (is_level - (np.bincount(peers, fish * is_level) / in_peers)[peers])
        variance = fish @ score**2
        if has_hauls:
            variance = max(variance, (np.bincount(aged.cluster, fish * score) ** 2).sum())
        if variance > 1e-9:
            squares.append((fish @ score) ** 2 / variance)
    if len(squares) < 2:
        return 1.0
    freedom = len(squares) - 1  # the levels' scores add up to zero
    return float(chdtrc(freedom, np.mean(squares) * freedom))


def _shifts(sample: AgeLengthData, aged: pd.DataFrame, measured: pd.DataFrame, levels: int) -> pd.Series:
    """By year: how far the composition moves when each level's key is weighted by its measured fish, not its aged.

    Each level's key is from all years, so that a level which was not aged in one year still has one.
    """
    cells, bins, ages = sample.aged.shape

    def tally(rows: pd.DataFrame, **axes: int) -> np.ndarray:
        place = np.ravel_multi_index([rows[axis] for axis in axes], tuple(axes.values()))
        return np.bincount(place, rows.fish, np.prod(list(axes.values()))).reshape(tuple(axes.values()))

    by_level = tally(aged, length=bins, level=levels, age=ages)
    overall = normalize(by_level.sum(1, keepdims=True))
    keys = divide(by_level, by_level.sum(2, keepdims=True), overall)

    aged_mix = tally(aged, cell=cells, length=bins, level=levels)
    aged_mix = np.where(aged_mix.any(2, keepdims=True), aged_mix, aged_mix.sum(0))
    numbers = tally(measured, cell=cells, length=bins, level=levels)
    excess = (numbers - numbers.sum(2, keepdims=True) * normalize(aged_mix)) * aged_mix.any(2, keepdims=True)
    year = year_of_cell(sample)
    moved = sum_by(np.einsum("cbl,bla->ca", excess, keys), year, len(sample.years))
    total = sum_by(numbers.sum((1, 2)), year, len(sample.years))
    return pd.Series(divide(np.abs(moved).sum(1) / 2, total, np.nan), sample.years).dropna()
