"""A key's estimates as the inputs of assessment models."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fishlik.ageing import reading_moments
from fishlik.data import AgeLengthData, sample_of
from fishlik.engine import divide, normalize
from fishlik.errors import InputError, amount, choose, runs, warn
from fishlik.files import lowestoft, spaced, ss3_ageing_error, ss3_rows
from fishlik.keys._estimates import Estimates

_MOST_ROWS = 150  # of ages that Stock Synthesis takes for one fleet and time
_LEAST_FISH = 0.01  # of the year's sample, for a catch to be an observation


class Rows(NamedTuple):
    """What Stock Synthesis's rows are for."""

    fleet: int
    month: int
    two_sexes: bool


class Population(NamedTuple):
    sexes: list[str]
    ages: np.ndarray  # [year, sex, age]: numbers
    sizes: Mapping[tuple[str, str], np.ndarray]  # [year]: input sample sizes, by "age" or "length" and by sex
    lengths: np.ndarray | None = None  # [year, sex, bin]
    weights: np.ndarray | None = None  # [year, sex, age]
    proportions: np.ndarray | None = None  # [year, 1, age], where they are not those of the numbers

    @classmethod
    def of_key(cls, data: AgeLengthData, estimates: Estimates) -> "Population":
        """A year's sample size is what its standard errors imply, or else its aged fish, and at most its fish."""
        proportions, sampled = estimates.proportions, data.measured.sum(1) + data.aged_only.sum(1)
        aged = np.maximum(data.aged.sum((1, 2)) + data.aged_only.sum(1), 1.0)
        implied = divide((proportions * (1 - proportions)).sum(1), (estimates.se**2).sum(1), aged)
        sizes = {("age", "all"): np.minimum(implied, sampled), ("length", "all"): data.measured.sum(1)}
        return cls(["U"], estimates.catch[:, None], sizes, data.measured[:, None], None, proportions[:, None])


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
    population: Population,
    method: str,
    settings: Mapping[str, Any],
    formats: Sequence[str],
    rows: Rows,
) -> tuple[dict[str, str], list[str]]:
    """The files of each format by name, and their warnings."""
    check_exports(data, formats)
    made = {}
    if "lowestoft" in formats:
        made["cn.dat"] = _catch_numbers(data, population.ages.sum(1), method)
        if population.weights is not None:
            weights, warnings = _weights(data, population, list(range(len(population.sexes))))
            made["cw.dat"] = lowestoft("Catch weights at age", data.years, *_every_age(data, weights), kind=3), warnings
    if "ss3" in formats:
        error = settings.get("ageing_error")
        made["ss3_ages.txt"] = _ages(data, population, rows, are_true=bool(error) and method != "direct")
        made["ss3_ages_at_length.txt"] = _conditional(data, population.sexes, rows)
        if data.survey and population.lengths is not None:
            lines, warnings = _compositions(data, population, "length", population.lengths, rows, [])
            heading = [f"Length bins: {spaced(data.edges[:-1])}", "Year Month Fleet Sex Partition Nsamp values"]
            made["ss3_lengths.txt"] = ss3_rows([_sexes(rows), *heading], lines), warnings
        if population.weights is not None:
            made["ss3_weight_at_age.txt"] = _ss3_weights(data, population, rows)
        if error:
            made["ss3_ageing_error.txt"] = ss3_ageing_error(*reading_moments(data, error)), []
    warnings = [f"{name}: {warning}" for name, (_, own) in made.items() for warning in own]
    warn(*warnings)
    return {name: text for name, (text, _) in made.items()}, warnings


def _catch_numbers(data: AgeLengthData, catch: np.ndarray, method: str) -> tuple[str, list[str]]:
    """SAM takes the logarithm of each catch, so one that is all but zero would be an extreme observation."""
    (ages, catch), warnings = _every_age(data, catch), []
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


def _weights(data: AgeLengthData, population: Population, sexes: list[int]) -> tuple[np.ndarray, list[str]]:
    """[year, age]. A model needs every cell, so an empty one has its age's mean, or else its neighbours'."""
    assert population.weights is not None
    numbers = np.nan_to_num(population.ages * (population.weights > 0))[:, sexes]
    mass, fish = np.nansum(numbers * population.weights[:, sexes], 1), numbers.sum(1)
    is_seen = fish.any(0)
    usual = np.interp(data.ages, data.ages[is_seen], divide(mass.sum(0), fish.sum(0))[is_seen])
    warning = f"{(fish == 0).sum()} cells have no fish, and were given the mean weight of their age over all years."
    return divide(mass, fish, usual), [warning] * bool((fish == 0).any())


def _ss3_weights(data: AgeLengthData, population: Population, rows: Rows) -> tuple[str, list[str]]:
    everyone, lines, warnings = list(range(len(population.sexes))), [], list[str]()
    for code, sex in enumerate("FM"[: 1 + rows.two_sexes], 1):
        own = [population.sexes.index(sex)] if rows.two_sexes and sex in population.sexes else everyone
        weights, filled = _weights(data, population, own)
        warnings += filled
        for year, row in zip(data.years, weights, strict=True):
            lines.append([year, 1, code, 1, 1, rows.fleet, *np.interp(np.arange(data.ages[-1] + 1), data.ages, row)])
    comments = [
        f"For wtatage.ss, ages 0 to {data.ages[-1]}. Ages below {data.ages[0]} repeat its weight.",
        "Year Season Sex GrowthPattern BirthSeason Fleet values",
    ]
    return ss3_rows(comments, lines), warnings


def _compositions(
    data: AgeLengthData, population: Population, kind: str, numbers: np.ndarray, rows: Rows, columns: list[int]
) -> tuple[list[list[float]], list[str]]:
    """Females and males share a row, which keeps their ratio. Unsexed fish have one of their own."""
    blank, sexes = np.zeros_like(numbers[:, 0]), population.sexes
    groups = [(0, "all", [numbers.sum(1), *[blank] * rows.two_sexes])]
    if rows.two_sexes and sexes[:2] == ["F", "M"]:
        groups = [(3, "F and M", [numbers[:, 0], numbers[:, 1]]), *[(0, "U", [numbers[:, -1], blank])] * ("U" in sexes)]
    lines, is_known = [], np.nansum(numbers, (1, 2)) > 0
    for code, sex, halves in groups:
        sizes = np.maximum(np.floor(100 * population.sizes[kind, sex]) / 100, 0.01)
        for year, size, values in zip(data.years, sizes, np.hstack(halves), strict=True):
            if values.sum() > 0:
                lines.append([year, rows.month, rows.fleet, code, 0, *columns, size, *normalize(values)])
    return lines, [] if is_known.all() else [f"There is no composition for {runs(data.years[~is_known])}."]


def _ages(data: AgeLengthData, population: Population, rows: Rows, are_true: bool) -> tuple[str, list[str]]:
    ages, numbers = _every_age(data, population.ages if population.proportions is None else population.proportions)
    lines, warnings = _compositions(data, population, "age", numbers, rows, [1 + are_true, -1, -1])
    comments = [
        "These come from the same fish as the lengths and the conditional ages: give a model one or the other.",
        "They are true ages, so AgeErr 2 must be a definition with no error, as in ss3_ageing_error.txt."
        if are_true
        else "They are ages as read, so AgeErr 1 must be the definition of the readers' error.",
    ]
    return _age_rows(comments, ages, rows, lines), warnings


def _conditional(data: AgeLengthData, sexes: list[str], rows: Rows) -> tuple[str, list[str]]:
    """The aged fish as they were read. A bin goes by its number, since a length of 0 would mean all lengths."""
    lines, is_split = [], rows.two_sexes and sexes[:2] == ["F", "M"]
    for code, sex in zip((1, 2, 0), sexes, strict=False) if is_split else [(0, None)]:
        ages, aged = _every_age(data, sample_of(data, sex).aged)
        padding = (len(ages) * (code == 2), len(ages) * (rows.two_sexes and code != 2))
        lines += [
            [
                data.years[k],
                rows.month,
                rows.fleet,
                code,
                0,
                1,
                j + 1,
                j + 1,
                aged[k, j].sum(),
                *np.pad(aged[k, j], padding),
            ]
            for k, j in np.argwhere(aged.any(2))
        ]
    comments = [
        f"Use Lbin_method 2, with these {len(data.edges) - 1} data length bins: {spaced(data.edges[:-1])}",
        "A row selects population bins, so those must be the same: use population length bin method 1.",
    ]
    most = np.unique([line[0] for line in lines], return_counts=True)[1].max(initial=0)
    warning = (
        f"A year has {most} rows, and Stock Synthesis takes {_MOST_ROWS}. Use wider bins, or a fleet for each sex."
    )
    return _age_rows(comments, ages, rows, lines), [warning] * bool(most > _MOST_ROWS)


def _age_rows(comments: list[str], ages: np.ndarray, rows: Rows, lines: list[list[float]]) -> str:
    heading = [f"Age bins: {spaced(ages)}", "Year Month Fleet Sex Partition AgeErr Lbin_lo Lbin_hi Nsamp values"]
    return ss3_rows([*comments, _sexes(rows), *heading], lines)


def _sexes(rows: Rows) -> str:
    if rows.two_sexes:
        return "For a two-sex model: females, then males. Sex 0 has both in the first half, and the second is not read."
    return "For a one-sex model. A two-sex model needs rows twice as wide: export with --two-sexes."


def _every_age(data: AgeLengthData, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """These formats have no labels, so an age with no data needs its column of zeros."""
    ages = np.arange(data.ages[0], data.ages[-1] + 1)
    return ages, values @ (data.ages[:, None] == ages)
