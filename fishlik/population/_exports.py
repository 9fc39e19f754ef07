"""A result's annual totals as the input files of assessment models: SAM, FLR and Stock Synthesis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fishlik.ageing import reading_moments
from fishlik.data import AgeLengthData, extras_of, part_of, sample_of, with_cells
from fishlik.engine import divide, normalize
from fishlik.errors import InputError, amount, argument, choose, runs, warn, year_names
from fishlik.files import lowestoft, lowestoft_tuning, spaced, ss3_ageing_error, ss3_rows
from fishlik.population._record import Record
from fishlik.population._totals import total

FORMATS = ("lowestoft", "ss3", "tuning")
_MOST_ROWS = 150  # of ages that Stock Synthesis takes for one fleet and time
_LEAST_FISH = 0.01  # of the year's sample, for a catch to be an observation
_MID_YEAR = 7


class ExportOptions(NamedTuple):
    """The fleet, month and number of sexes that Stock Synthesis's rows are for. None leaves it to the data."""

    fleet: int = 1
    month: int | None = None
    two_sexes: bool | None = None


class Export(NamedTuple):
    text: str
    warnings: list[str]


def check_exports(
    data: AgeLengthData,
    formats: Sequence[str],
    options: ExportOptions,
    *,
    needs_own_ages: bool = False,
    total_catch_years: Sequence[int] | None = None,
) -> None:
    """Raise for whatever can be known to stop an export before the fit.

    Args:
        data: What is to be fitted.
        formats: The exports wanted.
        options: For their rows.
        needs_own_ages: The method has no estimate for a year without aged fish.
        total_catch_years: The years of a total catch, if the result is to be raised to one.
    """
    for name in formats:
        choose(dict.fromkeys(FORMATS), name, "export")
    if formats and options.month is not None and not 1 <= options.month <= 12:
        raise InputError(f"The month of an export is from 1 to 12, not {options.month}.")
    yearly = _yearly(data)
    if "ss3" in formats:
        rows = yearly.aged.any(2).sum(1)
        if rows.max() > _MOST_ROWS:
            raise InputError(
                f"{data.years[rows.argmax()]} has aged fish in {rows.max()} length bins, and Stock Synthesis takes at "
                f"most {_MOST_ROWS} rows of ages for one fleet and time. Use wider bins."
            )
    survey = data.survey
    if "tuning" in formats and not extras_of(data).description.is_index:
        raise InputError(
            "A tuning file is a survey's index, so it needs hauls with their effort. Give "
            f"{argument('hauls')}, or for DATRAS files {argument('per_hour', True)}. For a fishery's catch, use "
            f"{argument('exports', ['lowestoft'])}."
        )
    if "lowestoft" in formats:
        has_ages = yearly.aged.any((1, 2)) | yearly.aged_only.any(1)
        years_with = {"fish were sampled": data.years}
        if needs_own_ages:
            years_with["fish were aged, which this method needs,"] = data.years[has_ages]
        if survey and survey.strata is not None:
            years_with["fish were measured"] = data.years[yearly.measured.any(1)]
            years_with["strata or landings were given"] = survey.strata.year.unique()
        if total_catch_years is not None:
            years_with["total catch was given"] = np.array(total_catch_years)
        for what, years in years_with.items():
            _refuse_gaps(data, years, f": no {what} then")


def _refuse_gaps(data: AgeLengthData, years: np.ndarray, reason: str) -> None:
    gaps = np.setdiff1d(np.arange(data.years[0], data.years[-1] + 1), years)
    if len(gaps):
        raise InputError(
            f"A Lowestoft file needs every year, and there is no catch-at-age for {runs(gaps)}{reason}. Fit a run of "
            "years that has it."
        )


def _yearly(data: AgeLengthData) -> AgeLengthData:
    """The raw sample, with one cell per year."""
    return with_cells(sample_of(data), data.cells[["year"]].drop_duplicates())


def export_files(record: Record, formats: Sequence[str], options: ExportOptions) -> tuple[dict[str, str], list[str]]:
    """The text of each format's files by name, and their warnings."""
    if not formats:
        return {}, []
    record.require_success("an export")
    check_exports(record.data, formats, options)
    annual = _Annual(record, options)
    exports = {}
    if "lowestoft" in formats:
        exports["cn.dat"] = _catch_numbers(annual)
        if annual.has_weights:
            exports["cw.dat"] = _catch_weights(annual)
    if "tuning" in formats:
        exports["survey.dat"] = _tuning(annual)
    if "ss3" in formats:
        exports["ss3_ages.txt"] = _ss3_ages(annual)
        exports["ss3_ages_at_length.txt"] = _ss3_ages_at_length(annual)
        exports["ss3_lengths.txt"] = _ss3_lengths(annual)
        if annual.has_weights:
            exports["ss3_weight_at_age.txt"] = _ss3_weights(annual)
        if record.settings.get("ageing_error"):
            moments = reading_moments(annual.data.with_ages(annual.ages), record.settings["ageing_error"])
            exports["ss3_ageing_error.txt"] = Export(ss3_ageing_error(*moments), [])
    warnings = [f"{name}: {warning}" for name, export in exports.items() for warning in export.warnings]
    warn(*warnings)
    return {name: export.text for name, export in exports.items()}, warnings


@dataclass(frozen=True)
class _Annual:
    """A record's totals as arrays by [year, sex, age] or [year, sex, bin]. With no sexes there is one, "U"."""

    record: Record
    options: ExportOptions

    @cached_property
    def totals(self) -> Record:
        return total(self.record, ["sex"] if self.record.sexes else [])

    @cached_property
    def data(self) -> AgeLengthData:
        return _yearly(self.record.data)

    @property
    def sexes(self) -> list[str]:
        return self.record.sexes or ["U"]

    @property
    def has_both_sexes(self) -> bool:
        return self.sexes[:2] == ["F", "M"]

    @property
    def two_sexes(self) -> bool:
        return self.has_both_sexes if self.options.two_sexes is None else self.options.two_sexes

    @property
    def month(self) -> int:
        return self.options.month or _MID_YEAR

    @property
    def ages(self) -> np.ndarray:
        """These formats have no labels, so every age from the youngest to the plus group needs its column."""
        return np.arange(self.data.ages[0], max(self.data.ages[-1], self.data.plus_group or 0) + 1)

    @property
    def has_weights(self) -> bool:
        return extras_of(self.record.data).weighed is not None and self.totals.population.mean_weight is not None

    @property
    def unit(self) -> str:
        """That of the numbers."""
        if "total_catch" in self.record.tables:
            return "fish"
        if self.record.describes != "population":
            return "fish of the lengths table, not raised to the catch"
        return extras_of(self.record.data).description.numbers

    @property
    def weight_unit(self) -> str:
        return f"the unit of the input's column '{extras_of(self.record.data).description.weight_heading}'"

    @property
    def length_unit(self) -> str:
        return f"the unit of the input's column '{extras_of(self.record.data).description.length_heading}'"

    def on_every_age(self, values: np.ndarray) -> np.ndarray:
        """From the data's ages along the last axis to `ages`, with zeros for the others."""
        spread = np.zeros((*values.shape[:-1], len(self.ages)))
        spread[..., self.data.ages - self.ages[0]] = values
        return spread

    def by_sex(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(self.data.years), len(self.sexes), -1)

    @property
    def catch(self) -> np.ndarray:
        return self.on_every_age(self.by_sex(self.totals.estimates.catch))

    def sample_sizes(self, kind: str, sex: str) -> np.ndarray:
        """[year]: the input sample size of the "age" or "length" composition, which is at most the fish sampled."""
        if self.record.describes != "sample" and "sample_sizes" in self.record.tables:
            rows = self.record.tables["sample_sizes"]
            rows = rows[(rows.kind == kind) & (rows.sex == sex)]
            return rows.input_n.fillna(rows.fish).clip(upper=rows.fish.where(rows.fish > 0)).to_numpy()
        data = self.data
        if kind == "length":
            return data.measured.sum(1)
        estimates = self.totals.estimates
        aged = np.maximum(data.aged.sum((1, 2)) + data.aged_only.sum(1), 1.0)
        implied = divide((estimates.proportions * (1 - estimates.proportions)).sum(1), (estimates.se**2).sum(1), aged)
        return np.minimum(implied, data.measured.sum(1) + data.aged_only.sum(1))


def _without_traces(annual: _Annual, numbers: np.ndarray, what: str) -> tuple[np.ndarray, list[str]]:
    """SAM takes the logarithm of each number, so one that is all but zero would be an extreme observation."""
    data = annual.data
    sampled = np.clip(data.measured.sum(1) + data.aged_only.sum(1), 100, 10_000)[:, None]
    is_trace = (normalize(numbers) * sampled < _LEAST_FISH) & np.isfinite(numbers).all(1, keepdims=True)
    warnings = []
    if is_trace.any():
        warnings.append(
            f"{is_trace.sum()} {what}, at age {runs(annual.ages[is_trace.any(0)])}, are zero or next to it "
            f"({amount(numbers[is_trace].sum())} fish in all), and are written as zero. SAM reads a zero as missing."
        )
    return np.where(is_trace, 0.0, numbers), warnings


def _catch_numbers(annual: _Annual) -> Export:
    data = annual.data
    catch = annual.catch.sum(1)
    _refuse_gaps(data, data.years[np.isfinite(catch).all(1)], "")
    catch, warnings = _without_traces(annual, catch, "catches")
    if data.plus_group is None:
        warnings.append(
            f"The last age, {annual.ages[-1]}, was not declared a plus group, and readers of a Lowestoft file take it "
            "for one."
        )
    title = f"Catch numbers at age, in {annual.unit} ({annual.record.method} key)"
    return Export(lowestoft(title, data.years, annual.ages, catch), warnings)


def _tuning(annual: _Annual) -> Export:
    numbers = annual.catch.sum(1)
    numbers[np.isnan(numbers).any(1)] = np.nan
    numbers, warnings = _without_traces(annual, numbers, "values")
    season = extras_of(annual.record.data).description.season
    if season is None and annual.options.month is None:
        warnings.append(
            "The tables give the survey no one season within the year, so it was put in July. Give "
            f"{argument('month', flag='--export-month')}."
        )
    if season is None or annual.options.month is not None:
        season = ((annual.month - 1) / 12, annual.month / 12)
    years = annual.data.years
    missing = np.setdiff1d(np.arange(years[0], years[-1] + 1), years[np.isfinite(numbers).all(1)])
    if len(missing):
        warnings.append(f"There is no index for {runs(missing)}, which is written as missing.")
    plus = "" if annual.data.plus_group is None else f"; age {annual.data.plus_group} is a plus group"
    title = f"Survey numbers at age, in {annual.unit}{plus} ({annual.record.method} key)"
    return Export(lowestoft_tuning(title, years, annual.ages, numbers, (season[0], season[1])), warnings)


def _mean_weights(annual: _Annual, sexes: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    """[year, age]. A model needs every weight, so a gap gets its age's mean over the years, or else its neighbours'."""
    population = annual.totals.population
    assert population.mean_weight is not None
    is_chosen = np.isin(annual.sexes, sexes)
    weights = np.nan_to_num(annual.on_every_age(annual.by_sex(population.mean_weight.value)))[:, is_chosen]
    numbers = np.nan_to_num(annual.on_every_age(annual.by_sex(population.numbers.value)))[:, is_chosen] * (weights > 0)
    mass = (numbers * weights).sum(1)
    fish = numbers.sum(1)
    is_seen = fish.any(0)
    if not is_seen.any():
        return _mean_weights(annual, annual.sexes)
    usual = np.interp(annual.ages, annual.ages[is_seen], divide(mass.sum(0), fish.sum(0))[is_seen])
    warnings = []
    if (fish == 0).any():
        warnings.append(
            f"{(fish == 0).sum()} weights are of ages with no fish that year. They are the mean of that age over all "
            "years, or else that of the nearest ages."
        )
    return divide(mass, fish, usual), warnings


def _catch_weights(annual: _Annual) -> Export:
    weights, warnings = _mean_weights(annual, annual.sexes)
    title = f"Catch weights at age, in {annual.weight_unit}"
    return Export(lowestoft(title, annual.data.years, annual.ages, weights, kind=3), warnings)


def _ss3_weights(annual: _Annual) -> Export:
    lines = []
    warnings = []
    for code, sex in enumerate(["F", "M"] if annual.two_sexes else ["F"], 1):
        is_own = annual.two_sexes and sex in annual.sexes
        weights, filled = _mean_weights(annual, [sex] if is_own else annual.sexes)
        warnings += filled
        for year, row in zip(annual.data.years, weights, strict=True):
            from_age_zero = np.interp(np.arange(annual.ages[-1] + 1), annual.ages, row)
            lines.append([year, 1, code, 1, 1, annual.options.fleet, *from_age_zero])
    comments = [
        f"For wtatage.ss, ages 0 to {annual.ages[-1]}. Ages below {annual.ages[0]} repeat its weight.",
        f"Weights are in {annual.weight_unit}. Stock Synthesis expects kg.",
        "Year Season Sex GrowthPattern BirthSeason Fleet values",
    ]
    return Export(ss3_rows(comments, lines), warnings)


def _compositions(annual: _Annual, kind: str, numbers: np.ndarray, columns: list[int]) -> tuple[list, list[str]]:
    """Rows from [year, sex, column]. Females and males share a row, which keeps their ratio.

    Unsexed fish have their own. `columns` are the row's entries between its partition and its sample size.
    """
    blank = np.zeros_like(numbers[:, 0])
    if annual.two_sexes and annual.has_both_sexes:
        groups = [(3, "F and M", [numbers[:, 0], numbers[:, 1]])]
        if "U" in annual.sexes:
            groups.append((0, "U", [numbers[:, -1], blank]))
    else:
        groups = [(0, "all", [numbers.sum(1), blank] if annual.two_sexes else [numbers.sum(1)])]
    lines = []
    years = annual.data.years
    for code, sex, halves in groups:
        sizes = np.maximum(np.floor(100 * annual.sample_sizes(kind, sex)) / 100, 0.01)
        for year, size, values in zip(years, sizes, np.hstack(halves), strict=True):
            if values.sum() > 0:
                lines.append([year, annual.month, annual.options.fleet, code, 0, *columns, size, *normalize(values)])
    is_known = np.nansum(numbers, (1, 2)) > 0
    return lines, [] if is_known.all() else [f"There is no composition for {year_names(years[~is_known])}."]


def _ss3_lengths(annual: _Annual) -> Export:
    totals = annual.totals
    numbers = annual.data.measured if totals.describes == "sample" else totals.population.lengths.value
    lines, warnings = _compositions(annual, "length", annual.by_sex(numbers), [])
    comments = [
        f"Values are proportions. Lengths are in {annual.length_unit}. Stock Synthesis expects cm.",
        _sexes_comment(annual),
        f"Length bins: {spaced(annual.data.edges[:-1])}",
        "Year Month Fleet Sex Partition Nsamp values",
    ]
    return Export(ss3_rows(comments, lines), warnings)


def _ss3_ages(annual: _Annual) -> Export:
    are_true = bool(annual.record.settings.get("ageing_error")) and annual.record.method != "direct"
    proportions = annual.on_every_age(annual.by_sex(annual.totals.estimates.proportions))
    lines, warnings = _compositions(annual, "age", proportions, [2 if are_true else 1, -1, -1])
    comments = [
        "Values are proportions. They come from the same fish as the lengths and the conditional ages: give a model "
        "one or the other.",
        "They are true ages, so AgeErr 2 must be a definition with no error, as in ss3_ageing_error.txt."
        if are_true
        else "They are ages as read, so AgeErr 1 must be the definition of the readers' error.",
    ]
    return Export(_age_rows(annual, comments, lines), warnings)


def _ss3_ages_at_length(annual: _Annual) -> Export:
    """The aged fish as they were read. A bin goes by its number, since a length of 0 would mean all lengths."""
    data = annual.data
    samples = {0: data}
    if annual.two_sexes and annual.has_both_sexes:
        samples = {code: part_of(data, {"sex": sex}, data.cells) for code, sex in [(1, "F"), (2, "M"), (0, "U")]}
    lines = []
    for code, sample in samples.items():
        aged = annual.on_every_age(sample.aged)
        for year, length in np.argwhere(aged.any(2)):
            fish = aged[year, length]
            blank = np.zeros(len(fish) if annual.two_sexes else 0)
            values = [*blank, *fish] if code == 2 else [*fish, *blank]
            labels = [data.years[year], annual.month, annual.options.fleet, code, 0, 1, length + 1, length + 1]
            lines.append([*labels, fish.sum(), *values])
    comments = [
        f"Values are numbers of aged fish. Lengths are in {annual.length_unit}.",
        f"Use Lbin_method 2, with these {len(data.edges) - 1} data length bins: {spaced(data.edges[:-1])}",
        "A row selects population bins, so those must be the same: use population length bin method 1.",
    ]
    most = np.unique([line[0] for line in lines], return_counts=True)[1].max(initial=0)
    warnings = []
    if most > _MOST_ROWS:
        warnings.append(
            f"A year has {most} rows, and Stock Synthesis takes {_MOST_ROWS}. Use wider bins, or a fleet for each sex."
        )
    return Export(_age_rows(annual, comments, lines), warnings)


def _age_rows(annual: _Annual, comments: list[str], lines: list[list[float]]) -> str:
    heading = [f"Age bins: {spaced(annual.ages)}", "Year Month Fleet Sex Partition AgeErr Lbin_lo Lbin_hi Nsamp values"]
    return ss3_rows([*comments, _sexes_comment(annual), *heading], lines)


def _sexes_comment(annual: _Annual) -> str:
    if annual.two_sexes:
        return "For a two-sex model: females, then males. Sex 0 has both in the first half, and the second is not read."
    return "For a one-sex model. A two-sex model needs rows twice as wide: export them for two sexes."
