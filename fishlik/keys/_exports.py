"""A key's estimates as the inputs of assessment models."""

import math
from collections.abc import Iterable

import numpy as np

from fishlik.data import AgeLengthData
from fishlik.engine import divide
from fishlik.errors import InputError, runs, warn
from fishlik.files import lowestoft, spaced, ss3_ages
from fishlik.keys._estimates import Estimates


def export_files(
    data: AgeLengthData,
    estimates: Estimates,
    method: str,
    formats: Iterable[str],
    fleet: int,
    month: int,
    two_sexes: bool,
) -> tuple[dict[str, str], list[str]]:
    """The files of each format by name, and their warnings."""
    made = {}
    for name in [formats] if isinstance(formats, str) else formats:
        if name == "lowestoft":
            made["cn.dat"] = _catch_numbers(data, estimates, method)
        elif name == "ss3":
            made["ss3_ages.txt"] = _compositions(data, estimates, fleet, month, two_sexes)
            made["ss3_ages_at_length.txt"] = _conditional(data, fleet, month, two_sexes)
        else:
            raise InputError(f"Unknown export {name!r}. Choose from: lowestoft, ss3.")
    warnings = [f"{name}: {warning}" for name, (_, own) in made.items() for warning in own]
    warn(*warnings)
    return {name: text for name, (text, _) in made.items()}, warnings


def _catch_numbers(data: AgeLengthData, estimates: Estimates, method: str) -> tuple[str, list[str]]:
    (ages, catch), warnings = _every_age(data, estimates.catch), []
    if (zeros := catch == 0).any():
        warnings.append(
            f"{zeros.sum()} catches are zero, at age {runs(ages[zeros.any(0)])}. SAM reads a zero as missing."
        )
    if data.plus_group != ages[-1]:
        warnings.append(
            f"The last age, {ages[-1]}, was not declared a plus group, and readers of a Lowestoft file take it for one."
        )
    return lowestoft(f"Catch numbers at age ({method})", data.years, ages, catch), warnings


def _compositions(
    data: AgeLengthData, estimates: Estimates, fleet: int, month: int, two_sexes: bool
) -> tuple[str, list[str]]:
    """A year's sample size is the one that its standard errors imply, or else its aged fish, and at most its fish."""
    ages, proportions = _every_age(data, estimates.proportions)
    aged, sampled = data.aged.sum((1, 2)) + data.aged_only.sum(1), data.measured.sum(1) + data.aged_only.sum(1)
    implied = divide((proportions * (1 - proportions)).sum(1), (estimates.se**2).sum(1), np.maximum(aged, 1.0))
    sizes, known, males = np.minimum(implied, sampled), np.isfinite(proportions).all(1), [0] * two_sexes * len(ages)
    rows = [
        [year, month, fleet, 0, 0, 1, -1, -1, math.floor(100 * size) / 100, *shares, *males]
        for year, size, shares in zip(data.years[known], sizes[known], proportions[known], strict=True)
    ]
    caution = "These come from the same fish as the lengths and the conditional ages: give a model one or the other."
    warnings = [] if known.all() else [f"There is no composition for {runs(data.years[~known])}."]
    return ss3_ages([caution], ages, rows), warnings


def _conditional(data: AgeLengthData, fleet: int, month: int, two_sexes: bool) -> tuple[str, list[str]]:
    """The aged fish as they were read, and not as the key would have them: a row for each year and length bin."""
    ages, aged = _every_age(data, data.aged)
    males = [0] * two_sexes * len(ages)
    rows = [
        [data.years[k], month, fleet, 0, 0, 1, data.edges[j], data.edges[j], aged[k, j].sum(), *aged[k, j], *males]
        for k, j in np.argwhere(aged.any(2))
    ]
    return ss3_ages([f"Use Lbin_method 3, with length bins that start at: {spaced(data.edges[:-1])}"], ages, rows), []


def _every_age(data: AgeLengthData, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """These formats have no labels, so an age with no data needs its column of zeros."""
    ages = np.arange(data.ages[0], data.ages[-1] + 1)
    return ages, values @ (data.ages[:, None] == ages)
