"""A key's result in the formats that assessment models read."""

import math
from collections.abc import Iterable

import numpy as np

from fishlik._errors import InputError, runs, warn
from fishlik._version import __version__
from fishlik.engine._arrays import divide
from fishlik.keys._result import KeyResult


def lowestoft(result: KeyResult) -> tuple[str, list[str]]:
    """Catch numbers, as SAM's cn.dat and FLR's readVPAFile take them, and any warnings."""
    result._require_success("an export")
    years, ages, catch = result.data.years, *_every_age(result, result._arrays["catch"])
    if len(gaps := np.setdiff1d(np.arange(years[0], years[-1] + 1), years[np.isfinite(catch).all(1)])):
        raise InputError(
            f"A Lowestoft file needs every year, and there is no catch-at-age for {runs(gaps)}. Fit a run of years "
            "that has it."
        )
    warnings = []
    if (zeros := catch == 0).any():
        warnings.append(
            f"{zeros.sum()} catches are zero, at age {runs(ages[zeros.any(0)])}. SAM reads a zero as missing."
        )
    if result.data.plus_group != ages[-1]:
        warnings.append(
            f"The last age, {ages[-1]}, was not declared a plus group, and readers of a Lowestoft file take it for one."
        )
    title = f"Catch numbers at age, from fishlik {__version__} ({result.method})"
    return _lines([title, "1 2", f"{years[0]} {years[-1]}", f"{ages[0]} {ages[-1]}", "1", *map(_row, catch)]), warnings


def ss3_compositions(result: KeyResult, fleet: int, month: int, two_sexes: bool) -> tuple[str, list[str]]:
    """A year's sample size is the one that its standard errors imply, or else its aged fish, and at most its fish."""
    result._require_success("an export")
    data, se, (ages, proportions) = result.data, result._arrays["se"], _every_age(result, result._arrays["proportions"])
    aged, sampled = data._aged.sum((1, 2)) + data._aged_only.sum(1), data._measured.sum(1) + data._aged_only.sum(1)
    implied = divide((proportions * (1 - proportions)).sum(1), (se**2).sum(1), np.maximum(aged, 1.0))
    sizes, known = np.minimum(implied, sampled), np.isfinite(proportions).all(1)
    rows = [
        [year, month, fleet, 0, 0, 1, -1, -1, math.floor(100 * size) / 100, *shares]
        for year, size, shares in zip(data.years[known], sizes[known], proportions[known], strict=True)
    ]
    caution = "These come from the same fish as the lengths and the conditional ages: give a model one or the other."
    warnings = [] if known.all() else [f"There is no composition for {runs(data.years[~known])}."]
    return _ss3(caution, ages, rows, two_sexes), warnings


def ss3_conditional(result: KeyResult, fleet: int, month: int, two_sexes: bool) -> tuple[str, list[str]]:
    """The aged fish as they were read, and not as the key would have them: a row for each year and length bin."""
    data, (ages, aged) = result.data, _every_age(result, result.data._aged)
    rows = [
        [data.years[k], month, fleet, 0, 0, 1, data.edges[j], data.edges[j], aged[k, j].sum(), *aged[k, j]]
        for k, j in np.argwhere(aged.any(2))
    ]
    advice = f"Use Lbin_method 3, with length bins that start at: {_row(data.edges[:-1])}"
    return _ss3(advice, ages, rows, two_sexes), []


def _ss3(comment: str, ages: np.ndarray, rows: list[list[float]], two_sexes: bool) -> str:
    heading = [
        f"# From fishlik {__version__}. {comment}",
        f"# Age bins: {_row(ages)}",
        "# Year Month Fleet Sex Partition AgeErr Lbin_lo Lbin_hi Nsamp values",
    ]
    return _lines([*heading, *(_row([*row, *[0] * (two_sexes * len(ages))]) for row in rows)])


def _every_age(result: KeyResult, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """These formats have no labels, so an age with no data needs its column of zeros."""
    own = result.data.ages
    ages = np.arange(own[0], own[-1] + 1)
    return ages, values @ (own[:, None] == ages)


def _row(values: Iterable[float]) -> str:
    return " ".join(f"{value:.12g}" for value in values)


def _lines(lines: list[str]) -> str:
    return "\n".join(lines) + "\n"


def export_files(
    result: KeyResult, formats: Iterable[str], fleet: int, month: int, two_sexes: bool
) -> tuple[dict[str, str], list[str]]:
    """The files of each format by name, and their warnings."""
    made = {}
    for name in [formats] if isinstance(formats, str) else formats:
        if name == "lowestoft":
            made["cn.dat"] = lowestoft(result)
        elif name == "ss3":
            made["ss3_ages.txt"] = ss3_compositions(result, fleet, month, two_sexes)
            made["ss3_ages_at_length.txt"] = ss3_conditional(result, fleet, month, two_sexes)
        else:
            raise InputError(f"Unknown export {name!r}. Choose from: lowestoft, ss3.")
    warnings = [f"{name}: {warning}" for name, (_, own) in made.items() for warning in own]
    warn(*warnings)
    return {name: text for name, (text, _) in made.items()}, warnings
