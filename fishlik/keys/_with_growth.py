"""The first step of the keys that rest on a growth curve: slicing, the hybrid key and the probabilistic method.

It reads or fits the curve, checks it against the lengths, and chooses the ages of the result.
"""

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

KeyFunction = TypeVar("KeyFunction", bound=Callable[..., KeyResult])
GrowthSource: TypeAlias = Growth | GrowthFit | Mapping[str, Any] | str

_POSSIBLE_AGES = np.arange(101)
_FULL_GROWN = 0.95  # with no aged fish, the default plus group is where the curve reaches this share of its last length


@dataclass(frozen=True)
class GrowthSetup:
    """A growth curve and the data to apply it to, with the settings, warnings and tables for the key's result."""

    data: AgeLengthData  # with every age from the youngest that its lengths could be, up to the plus group
    growth: Growth
    settings: dict[str, Any]
    warnings: list[str]
    tables: dict[str, pd.DataFrame]


def for_each_sex(key: KeyFunction) -> KeyFunction:
    """Decorate a key so that, where sex is a cell column, each sex is fitted separately and can have its own curve."""

    @functools.wraps(key)
    def fit(data: AgeLengthData, *arguments: Any, **options: Any) -> KeyResult:
        if "sex" not in getattr(data, "key_by", ()):
            return key(data, *arguments, **options)
        check_ready(data, needs_ages=False)
        named = inspect.signature(key).bind(data, *arguments, **options).arguments
        del named["data"]
        return fit_in_parts(data, ["sex"], in_turn(key, **named), all_years=True)

    return cast(KeyFunction, fit)


def set_up_growth(data: AgeLengthData, source: GrowthSource, spread: str, birth_month: int | None) -> GrowthSetup:
    """Get the curve that a key's `growth` argument stands for, and give the data a plus group and a range of ages."""
    check_ready(data, needs_ages=False)
    if not data.measured.any():
        raise InputError("There are no measured fish. Give at least one table with lengths in it.")
    growth, warnings, tables = _read_or_fit_curve(data, source, spread, birth_month)
    settings = {
        "growth": source if isinstance(source, str) else growth_settings(growth),  # a name makes a bootstrap refit it
        "spread": spread,
        "birth_month": birth_month,
    }

    length_at_age = growth.mean(_POSSIBLE_AGES)
    _check_units(data, length_at_age)
    if data.plus_group is None:
        plus_group = _default_plus_group(data, length_at_age)
        data = with_plus_group(data, plus_group)
        warnings.append(
            f"No plus group was given, so it is {plus_group}+. Length says little about old ages: choose it yourself."
        )
    warnings += _unplaced_season_warnings(data)
    return GrowthSetup(_with_all_ages(data, growth, birth_month), growth, settings, warnings, tables)


def _read_or_fit_curve(
    data: AgeLengthData, source: GrowthSource, spread: str, birth_month: int | None
) -> tuple[Growth, list[str], dict[str, pd.DataFrame]]:
    """Return the curve, and the warnings and tables that a fitted one brings."""
    warnings = []
    tables = {}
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
        tables["growth"] = source.table
        source = source.growth
    growth = growth_from_settings(source) if isinstance(source, Mapping) else source
    if not isinstance(growth, Growth):
        raise InputError(
            f"growth must be a curve, such as fishlik.VonBertalanffy(linf, k, t0), or one of {listing(CURVES)} to fit."
        )
    return growth, warnings, tables


def _check_units(data: AgeLengthData, length_at_age: np.ndarray) -> None:
    """Refuse fish that are far longer or far shorter than the curve, as when one is in mm and the other in cm."""
    cumulative_share = data.measured.sum(0).cumsum() / data.measured.sum()
    median = np.interp(0.5, cumulative_share, data.edges[:-1])
    if median > 2 * length_at_age[-1] or data.edges[-1] < length_at_age[1] / 2:
        raise InputError(
            f"The fish are typically {median:g} long, and the growth curve runs from {length_at_age[1]:.3g} at age 1 "
            f"to {length_at_age[-1]:.3g}. Give both in the same units."
        )


def _default_plus_group(data: AgeLengthData, length_at_age: np.ndarray) -> int:
    if len(data.ages):
        return int(data.ages.max())
    full_grown_age = int(np.argmax(length_at_age >= _FULL_GROWN * length_at_age[-1]))
    return max(full_grown_age, 1)


def _with_all_ages(data: AgeLengthData, growth: Growth, birth_month: int | None) -> AgeLengthData:
    """Add every age from the youngest whose slice reaches the shortest bin, up to the plus group."""
    assert data.plus_group is not None
    has_seasons = birth_month is not None or time_of_year(data.cells, data.key_by) is not None
    # An age's slice ends half a year after that age, and up to a year later still in a late season.
    end_of_slice = _POSSIBLE_AGES + (1.5 if has_seasons else 0.5)
    youngest_by_length = int(np.argmax(growth.mean(end_of_slice) > data.edges[0]))
    youngest = min(youngest_by_length, *data.ages.tolist(), data.plus_group)
    return data.with_ages(range(youngest, data.plus_group + 1))


def _unplaced_season_warnings(data: AgeLengthData) -> list[str]:
    """Warn of the labels of a season column whose time of year is not known."""
    warnings = []
    cells = data.cells
    for column in filter(is_time_column, data.key_by):
        months = time_of_year(cells, [column])
        is_unplaced = is_known(cells, column)
        if months is not None:
            is_unplaced = is_unplaced & np.isnan(months)
        if is_unplaced.any():
            warnings.append(
                f"The time of year of {column} {listing(cells[column][is_unplaced].unique())} is not known, so the "
                "growth curve was not moved for it. Number the periods from 1."
            )
    return warnings
