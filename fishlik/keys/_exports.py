"""A key's estimates as the inputs of assessment models."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fishlik.ageing import reading_moments
from fishlik.data import AgeLengthData
from fishlik.engine import divide, normalize
from fishlik.errors import InputError, amount, choose, runs, warn
from fishlik.files import lowestoft, spaced, ss3_ageing_error, ss3_ages
from fishlik.keys._estimates import Estimates

_MOST_ROWS = 150  # of ages that Stock Synthesis takes for one fleet and time
_LEAST_FISH = 0.01  # of the year's sample, for a catch to be an observation


class Rows(NamedTuple):
    """What Stock Synthesis's rows are for."""

    fleet: int
    month: int
    two_sexes: bool


def check_exports(data: AgeLengthData, formats: Iterable[str]) -> None:
    """Whatever can be known to fail before the fit."""
    for name in formats:
        choose(dict.fromkeys(["lowestoft", "ss3"]), name, "export")
    if "ss3" in formats and (rows := data.aged.any(2).sum(1)).max() > _MOST_ROWS:
        raise InputError(
            f"{data.years[rows.argmax()]} has aged fish in {rows.max()} length bins, and Stock Synthesis takes at most "
            f"{_MOST_ROWS} rows of ages for one fleet and time. Use wider bins."
        )


def export_files(
    data: AgeLengthData,
    estimates: Estimates,
    method: str,
    settings: Mapping[str, Any],
    formats: Sequence[str],
    rows: Rows,
) -> tuple[dict[str, str], list[str]]:
    """The files of each format by name, and their warnings."""
    check_exports(data, formats := [formats] if isinstance(formats, str) else formats)
    made = {}
    if "lowestoft" in formats:
        made["cn.dat"] = _catch_numbers(data, estimates, method)
    if "ss3" in formats:
        error = settings.get("ageing_error")
        made["ss3_ages.txt"] = _compositions(data, estimates, rows, are_true=bool(error))
        made["ss3_ages_at_length.txt"] = _conditional(data, rows)
        if error:
            made["ss3_ageing_error.txt"] = ss3_ageing_error(*reading_moments(data, error)), []
    warnings = [f"{name}: {warning}" for name, (_, own) in made.items() for warning in own]
    warn(*warnings)
    return {name: text for name, (text, _) in made.items()}, warnings


def _catch_numbers(data: AgeLengthData, estimates: Estimates, method: str) -> tuple[str, list[str]]:
    """SAM takes the logarithm of each catch, so one that is all but zero would be an extreme observation."""
    (ages, catch), warnings = _every_age(data, estimates.catch), []
    sampled = np.clip(data.measured.sum(1) + data.aged_only.sum(1), 100, 10_000)[:, None]
    if (zeros := normalize(catch) * sampled < _LEAST_FISH).any():
        warnings.append(
            f"{zeros.sum()} catches, at age {runs(ages[zeros.any(0)])}, are zero or next to it "
            f"({amount(catch[zeros].sum())} fish in all), and are written as zero. SAM reads a zero as missing."
        )
    if data.plus_group != ages[-1]:
        warnings.append(
            f"The last age, {ages[-1]}, was not declared a plus group, and readers of a Lowestoft file take it for one."
        )
    return lowestoft(f"Catch numbers at age ({method})", data.years, ages, catch * ~zeros), warnings


def _compositions(data: AgeLengthData, estimates: Estimates, rows: Rows, are_true: bool) -> tuple[str, list[str]]:
    """A year's sample size is the one that its standard errors imply, or else its aged fish, and at most its fish."""
    ages, proportions = _every_age(data, estimates.proportions)
    aged, sampled = data.aged.sum((1, 2)) + data.aged_only.sum(1), data.measured.sum(1) + data.aged_only.sum(1)
    implied = divide((proportions * (1 - proportions)).sum(1), (estimates.se**2).sum(1), np.maximum(aged, 1.0))
    sizes, known = np.maximum(np.floor(100 * np.minimum(implied, sampled)) / 100, 0.01), np.isfinite(proportions).all(1)
    lines = [
        [year, rows.month, rows.fleet, 0, 0, 1 + are_true, -1, -1, size, *_by_sex(shares, rows)]
        for year, size, shares in zip(data.years[known], sizes[known], proportions[known], strict=True)
    ]
    comments = [
        "These come from the same fish as the lengths and the conditional ages: give a model one or the other.",
        "They are true ages, so AgeErr 2 must be a definition with no error, as in ss3_ageing_error.txt."
        if are_true
        else "They are ages as read, so AgeErr 1 must be the definition of the readers' error.",
    ]
    warnings = [] if known.all() else [f"There is no composition for {runs(data.years[~known])}."]
    return ss3_ages([*comments, _sexes(rows)], ages, lines), warnings


def _conditional(data: AgeLengthData, rows: Rows) -> tuple[str, list[str]]:
    """The aged fish as they were read. A bin goes by its number, since a length of 0 would mean all lengths."""
    ages, aged = _every_age(data, data.aged)
    lines = [
        [data.years[k], rows.month, rows.fleet, 0, 0, 1, j + 1, j + 1, aged[k, j].sum(), *_by_sex(aged[k, j], rows)]
        for k, j in np.argwhere(aged.any(2))
    ]
    comments = [
        f"Use Lbin_method 2, with these {len(data.edges) - 1} data length bins: {spaced(data.edges[:-1])}",
        "A row selects population bins, so those must be the same: use population length bin method 1.",
    ]
    return ss3_ages([*comments, _sexes(rows)], ages, lines), []


def _sexes(rows: Rows) -> str:
    if rows.two_sexes:
        return "For a two-sex model. Sex 0 puts both sexes in the first half of a row, and the second half is not read."
    return "For a one-sex model. A two-sex model needs rows twice as wide: export with --two-sexes."


def _by_sex(values: np.ndarray, rows: Rows) -> np.ndarray:
    return np.pad(values, (0, rows.two_sexes * len(values)))


def _every_age(data: AgeLengthData, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """These formats have no labels, so an age with no data needs its column of zeros."""
    ages = np.arange(data.ages[0], data.ages[-1] + 1)
    return ages, values @ (data.ages[:, None] == ages)
