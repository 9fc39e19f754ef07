"""Results made from a result: its cells added up, one sex alone, or its catch raised to known totals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fishlik.data import AgeLengthData, cell_names, group_cells, part_of, sample_of, with_cells
from fishlik.engine import divide, normalize
from fishlik.errors import InputError, listing, warn, year_names
from fishlik.population._check import check_cells
from fishlik.population._coverage import borrowed_ages
from fishlik.population._estimate import Estimate, sum_by
from fishlik.population._nearest import fill_from_nearest
from fishlik.population._record import Record, estimates_of, key_columns

# The tables that are by year already, and so hold for a total too.
_ANNUAL_TABLES = ("design", "sample_sizes", "sum_of_products", "total_catch", "cell_check", "borrowed_ages")


def total(record: Record, by: Sequence[str] = ()) -> Record:
    """Add the cells up within each year and each combination of the columns in `by`."""
    columns = record.sample.key_by
    unknown = [column for column in by if column not in (*columns, "year")]
    if unknown:
        raise InputError(
            f"This result's cells have no column {unknown[0]!r}. They have: {listing(['year', *columns])}."
        )
    kept = [column for column in dict.fromkeys(by) if column != "year"]
    keeps_sexes = bool(record.sexes) and "sex" in kept
    if keeps_sexes:  # which stay the last column, and the design's own
        kept = [*(column for column in kept if column != "sex"), "sex"]
    if tuple(kept) == columns and (keeps_sexes or not record.data.survey):
        return record
    if not kept and "all" in record.saved_totals:
        return record.saved_totals["all"]
    if not columns and record.describes == "sample":  # only the weights set it apart from a plain result
        return replace(record, data=_without_design(record.data), is_total=True)

    group, cells = group_cells(record.sample.cells, ["year", *kept])
    if keeps_sexes:
        return _summed(record, group, with_cells(record.data, cells.drop(columns="sex").drop_duplicates()))
    return _summed(record, group, with_cells(_without_design(record.data), cells))


def check_table(record: Record) -> pd.DataFrame:
    """The check against the otoliths. A total or a raised result keeps that of the cells that were fitted."""
    if "cell_check" in record.tables:
        return record.tables["cell_check"]
    return pd.DataFrame(check_cells(record.sample, record.estimates, record.settings))


def one_sex(record: Record, sex: str) -> Record:
    """The annual result of one sex alone."""
    if sex in record.saved_totals:
        return record.saved_totals[sex]
    group = np.where(record.sample.cells.sex == sex, record.year_of_cell, -1)
    data = part_of(record.data, {"sex": sex}, pd.DataFrame({"year": record.data.years}))
    return replace(_summed(record, group, data), tables={})


def _without_design(data: AgeLengthData) -> AgeLengthData:
    return replace(sample_of(data), warnings=data.warnings)


def _summed(record: Record, group: np.ndarray, data: AgeLengthData) -> Record:
    """The result for these data, each of whose cells is a group of the record's."""
    tables = {name: table for name, table in record.tables.items() if name in _ANNUAL_TABLES}
    if record.data.key_by and not record.is_total:  # a total's own aged fish would pool what the cells keep apart
        tables["cell_check"] = check_table(record)
        tables["borrowed_ages"] = borrowed_ages(record)
    summed = replace(record, data=data, tables=tables, likelihood=None, refit=None, is_total=True, saved_totals={})
    sample = summed.sample
    count = len(sample.cells)
    population = record.population.summed(group, count)
    compositions = np.arange(count) // max(len(summed.sexes), 1)
    shares = population.numbers.shares(compositions)

    lengths = record.sample.measured if record.describes == "sample" else record.population.lengths.value
    if record.estimates.keyed_lengths is not None:
        lengths = record.estimates.keyed_lengths
    joint = sum_by(np.nan_to_num(lengths[:, :, None] * record.estimates.given_length), group, count)
    given_length = fill_from_nearest(data.edges, normalize(joint))
    given_length[np.isnan(population.numbers.value).any(1)] = np.nan
    estimates = estimates_of(sample, shares, population.catch.value, given_length, compositions, key_columns(data))

    warnings = []
    has_no_estimate = np.isnan(record.population.numbers.value).any(1) & (group >= 0)
    is_spoilt = has_no_estimate & (sum_by(1.0 * ~has_no_estimate * record.described_fish, group, count)[group] > 0)
    if is_spoilt.any():
        cells = cell_names(record.sample.cells[is_spoilt])
        warnings.append(f"There is no estimate for {cells}, and so none for the totals that it is part of.")
    warn(*warnings)
    return replace(
        summed,
        warnings=(*record.warnings, *warnings),
        estimates=estimates,
        errors=shares.errors,
        stored_population=population,
    )


def raised(record: Record, totals: pd.Series, doubts: Sequence[str] = ()) -> Record:
    """Scale each year's catch at age to a known total in numbers. A year's cells keep their shares of it.

    `doubts` are any warnings from reading the totals.
    """
    years = record.data.years
    gaps = {
        "No total catch was given for": np.setdiff1d(years, totals.index),
        "No fish were sampled in": np.setdiff1d(totals.index, years),
    }
    warnings = [
        f"{gap} {year_names(years)}, so there is no catch-at-age for it." for gap, years in gaps.items() if len(years)
    ]
    warnings += doubts
    warn(*warnings)
    year = record.year_of_cell
    target = totals.reindex(years).to_numpy()[year, None]

    def rescaled(numbers: Estimate) -> Estimate:
        return numbers.shares(year).scaled(target)

    population = record.stored_population
    if population is not None:
        population = replace(population, catch=rescaled(population.catch), lengths=rescaled(population.lengths))
        catch = population.catch.value
    else:
        # A year with an empty lengths table has only the composition of its other fish to go by.
        catch = record.estimates.catch
        has_catch = sum_by(np.nansum(catch, 1), year, len(years))[year, None] > 0
        described = Estimate(record.estimates.proportions).scaled(record.described_fish[:, None]).value
        catch = np.where(
            has_catch, np.where(record.described_fish[:, None] > 0, catch, np.nan_to_num(catch)), described
        )
        catch = divide(catch, sum_by(catch.sum(1), year, len(years))[year, None], np.nan) * target
    tables = {name: table for name, table in record.tables.items() if name != "sum_of_products"}  # of the old catch
    return replace(
        record,
        warnings=(*record.warnings, *warnings),
        tables=tables | {"total_catch": totals.rename_axis("year").reset_index(name="count")},
        estimates=replace(record.estimates, catch=catch),
        stored_population=population,
        saved_totals={name: raised(saved, totals) for name, saved in record.saved_totals.items() if name == "all"},
    )
