"""What the methods that rest on a growth curve share: getting the curve, and settling the ages."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from fishlik.data import AgeLengthData, check_ready, is_known, is_time_column, time_of_year, with_plus_group
from fishlik.errors import InputError, argument, listing
from fishlik.growth import CURVES, Growth, GrowthFit, fit_growth, growth_from_settings, growth_settings
from fishlik.keys._parts import fit_in_parts, in_turn
from fishlik.population import KeyResult

Key = TypeVar("Key", bound=Callable[..., KeyResult])
GrowthSource: TypeAlias = Growth | GrowthFit | Mapping[str, Any] | str


@dataclass(frozen=True)
class Grown:
    data: AgeLengthData  # with every age from the youngest that its lengths could be, up to the oldest
    growth: Growth
    settings: dict[str, Any]
    warnings: list[str]
    tables: dict[str, pd.DataFrame]


def for_each_sex(key: Key) -> Key:
    """The same key, fitted to each sex by itself where sex is a cell column, so that each has its own curve."""

    @functools.wraps(key)
    def fit(data: AgeLengthData, *arguments: Any, **options: Any) -> KeyResult:
        if "sex" not in getattr(data, "key_by", ()):
            return key(data, *arguments, **options)
        check_ready(data, needs_ages=False)
        named = inspect.signature(key).bind(data, *arguments, **options).arguments
        del named["data"]
        return fit_in_parts(data, ["sex"], in_turn(key, **named), all_years=True)

    return cast(Key, fit)


def with_growth(data: AgeLengthData, source: GrowthSource, spread: str, birth_month: int | None) -> Grown:
    check_ready(data, needs_ages=False)
    if not data.measured.any():
        raise InputError("There are no measured fish. Give at least one table with lengths in it.")
    warnings, tables = [], {}
    settings = {"growth": source, "spread": spread, "birth_month": birth_month}
    if isinstance(source, str):
        if not data.aged.any():
            raise InputError(
                f"There are no aged fish to fit a growth curve to. Give its parameters with {argument('growth')}."
            )
        source = fit_growth(data, source, spread=spread, birth_month=birth_month)
        warnings.append(
            "Growth was fitted to the aged fish. If they were picked by length, it is biased: give a curve instead."
        )
    if isinstance(source, GrowthFit):
        tables["growth"], source = source.table, source.growth
    growth = growth_from_settings(source) if isinstance(source, Mapping) else source
    if not isinstance(growth, Growth):
        raise InputError(
            f"growth must be a curve, such as fishlik.VonBertalanffy(linf, k, t0), or one of {listing(CURVES)} to fit."
        )
    if not isinstance(settings["growth"], str):
        settings["growth"] = growth_settings(growth)

    candidates = np.arange(101)
    lengths = growth.mean(candidates)
    typical = np.interp(0.5, data.measured.sum(0).cumsum() / data.measured.sum(), data.edges[:-1])
    if typical > 2 * lengths[-1] or data.edges[-1] < lengths[1] / 2:
        raise InputError(
            f"The fish are typically {typical:g} long, and the growth curve runs from {lengths[1]:.3g} at age 1 to "
            f"{lengths[-1]:.3g}. Give both in the same units."
        )
    if data.plus_group is None:
        oldest = int(data.ages.max() if len(data.ages) else np.argmax(lengths >= 0.95 * lengths[-1]) or 1)
        data = with_plus_group(data, oldest)
        warnings.append(
            f"No plus group was given, so it is {oldest}+. Length says little about old ages: choose it yourself."
        )
    assert data.plus_group is not None
    has_seasons = birth_month is not None or time_of_year(data.cells, data.key_by) is not None
    warnings += _unplaced_seasons(data)
    oldest_of_age = candidates + (1.5 if has_seasons else 0.5)
    youngest = np.argmax(growth.mean(oldest_of_age) > data.edges[0])
    data = data.with_ages(range(min(int(youngest), *data.ages.tolist(), data.plus_group), data.plus_group + 1))
    return Grown(data, growth, settings, warnings, tables)


def _unplaced_seasons(data: AgeLengthData) -> list[str]:
    """Name the labels of a column of time that cannot be placed in the year."""
    warnings = []
    cells = data.cells
    for column in filter(is_time_column, data.key_by):
        months = time_of_year(cells, [column])
        is_unplaced = is_known(cells, column) & (True if months is None else np.isnan(months))
        if is_unplaced.any():
            warnings.append(
                f"The time of year of {column} {listing(cells[column][is_unplaced].unique())} is not known, so the "
                "growth curve was not moved for it. Number the periods from 1."
            )
    return warnings
