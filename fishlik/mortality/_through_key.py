"""Counts at age for catch curves, from measured fish of which only some were aged, with the error that the key adds.

Fish are usually picked for ageing by length, a fixed number from each bin, so their ages are not a random sample. Here
a forward key gives ages to all the measured fish. There is one key for each "cell", which is one year of one curve.
Each haul also gets the residuals of its aged fish about the key, so that the variance among hauls includes the key's
error. `_design_effect.py` carries the covariance of the counts into the standard error of Z.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishlik.data import (
    Binning,
    Catches,
    Fish,
    Layout,
    bin_index,
    default_width,
    haul_totals,
    midpoints,
    number_groups,
    number_hauls,
    tabulate,
)
from fishlik.engine import divide
from fishlik.errors import InputError, amount, argument
from fishlik.files import Table
from fishlik.population import NEAREST_BIN, AgedFish, Estimate, apply_key, build_forward_key, sum_by

_MOST_BORROWED = 0.02  # the share of measured fish that may take another bin's ages without a warning


class _Expanded(NamedTuple):
    """What the keys give."""

    counts: np.ndarray  # [cell, haul, age]
    covariance: np.ndarray  # [cell, age, age]
    n_borrowed: float  # measured fish in bins with no aged fish


def through_key(
    fish: Fish,
    layout: Layout,
    plus_group: int | None,
    hauls: Table | None,
    lengths_include_aged: bool,
    bin_width: float | None,
) -> Catches:
    """Expand the aged fish to all the measured fish, and count them by curve and age."""
    if layout.sample_size is not None:
        raise InputError(
            f"These fish are expanded through a key, which gives its own sample size. Drop {argument('sample_size')}."
        )
    cell_columns = tuple(dict.fromkeys([*layout.by, "year"]))
    rows = _all_fish(fish, layout, list(cell_columns), lengths_include_aged)
    plus_group = fish.aged.plus_group(plus_group)
    width = bin_width or default_width(fish.aged.frame.length.to_numpy(), fish.lengths.frame.length.to_numpy())
    edges = Binning(width).spanning(*np.nan_to_num([rows.length.min(), rows.length.max()]))

    # For cohorts, each year is expanded as a curve, and the counts are rearranged by cohort at the end.
    curve_columns = cell_columns if layout.cohorts else layout.by
    curve, groups = number_groups(rows, curve_columns)
    length_bin = bin_index(edges, rows.length.fillna(edges[0]))
    rows = rows.assign(curve=curve, bin=length_bin, age=rows.age.clip(upper=plus_group))
    rows["number"] = number_hauls(rows, curve_columns, layout.haul, curve) if layout.haul else 0
    warnings = [warning for table in fish.inputs for warning in table.warnings]
    rows["weight"] = _haul_weights(rows, fish, layout, hauls, warnings) if layout.haul_total else 1.0

    cell, cells = number_groups(rows, cell_columns)
    expanded = _expand(rows.assign(cell=cell), edges, n_cells=len(cells), n_ages=int(rows.age.max()) + 1)
    curve_of_cell = np.zeros(len(cells), int)
    curve_of_cell[cell] = curve
    counts = sum_by(expanded.counts, curve_of_cell, len(groups))
    covariance = sum_by(expanded.covariance, curve_of_cell, len(groups))

    n_aged = np.bincount(curve, rows["count"] * rows.age.notna())  # in each curve
    n_measured = (rows["count"] * rows.is_sampled).sum()
    has_key = (rows.age.notna() & rows.length.notna()).any()
    notes = [note for table in fish.inputs for note in table.notes]
    if has_key:
        notes.append(
            f"The ages of {amount(n_aged.sum())} fish were expanded to {amount(n_measured)} through each year's "
            f"forward key, in bins of {width:g}. Set {argument('bin_width')} to the bins by which they were picked."
        )
    if expanded.n_borrowed > _MOST_BORROWED * n_measured:
        warnings.append(
            f"{amount(expanded.n_borrowed)} measured fish are in length bins with no aged fish, and took the ages of "
            "the nearest bin that has some. Wider bins may be better."
        )

    if layout.cohorts:
        table = Table(fish.aged.name, notes, warnings, frame=_counts_as_rows(groups, counts, covariance))
        return replace(tabulate(table, layout, plus_group, None), ledger=fish.ledger())
    return Catches(
        groups=groups,
        counts=counts if layout.haul else counts[:, 0],
        haul_totals=None,
        sample_size=None if has_key else n_aged,
        plus_group=plus_group,
        notes=notes,
        warnings=warnings,
        ledger=fish.ledger(),
        covariance=covariance if has_key else None,
        aged=n_aged,
    )


def _counts_as_rows(groups: pd.DataFrame, counts: np.ndarray, covariance: np.ndarray) -> pd.DataFrame:
    """One row for each group and age that has fish, with its `count` and `variance`."""
    n_ages = counts.shape[-1]
    rows = groups.loc[groups.index.repeat(n_ages)].reset_index(drop=True)
    rows["age"] = np.tile(np.arange(n_ages), len(groups))
    rows["count"] = counts.sum(1).ravel()
    rows["variance"] = np.diagonal(covariance, axis1=1, axis2=2).ravel()
    return rows[rows["count"] > 0]


def _all_fish(fish: Fish, layout: Layout, cell_columns: list[str], lengths_include_aged: bool) -> pd.DataFrame:
    """The aged and the measured fish in one table. `is_sampled` marks the random sample, which has each fish once."""
    if layout.haul:
        for table in fish.inputs:
            if layout.haul not in table.frame:
                raise InputError(f"{table.name} has no column {layout.haul!r}. Every measured fish needs its haul.")
            haul = table.frame[layout.haul]
            table.leave_out(haul.isna() | (haul == ""), f"with no {layout.haul}")

    # `fish.whole` is set if the user gave both kinds of fish in one table.
    aged_table = fish.whole or fish.aged
    measured_table = fish.whole or fish.lengths
    measured = measured_table.frame
    key_fish = aged_table.frame.dropna(subset=["age", "length"])
    has_key = pd.MultiIndex.from_frame(measured[cell_columns]).isin(pd.MultiIndex.from_frame(key_fish[cell_columns]))
    is_unaged = measured.age.isna() if "age" in measured else pd.Series(True, measured.index)
    measured_table.leave_out(
        ~has_key & is_unaged, "that were only measured, where no fish has both an age and a length"
    )

    aged = aged_table.frame
    if aged.age.isna().all():
        raise InputError(" ".join([f"There are no aged fish in {fish.aged.name}.", *fish.aged.warnings]))
    if fish.whole:
        return aged.assign(is_sampled=True)
    is_also_in_lengths = aged.length.notna() & bool(lengths_include_aged)
    return pd.concat([aged.assign(is_sampled=~is_also_in_lengths), measured_table.frame.assign(is_sampled=True)])


def _haul_weights(
    rows: pd.DataFrame, fish: Fish, layout: Layout, hauls: Table | None, warnings: list[str]
) -> np.ndarray:
    """[row]: how many fish of its haul's catch each sampled fish stands for. It may add to `warnings`."""
    total_column = str(layout.haul_total)
    sampled = rows[rows.is_sampled]
    if hauls is None:
        if total_column not in rows:
            raise InputError(
                f"{fish.lengths.name} has no column {total_column!r}. Add it, or give {argument('hauls')}."
            )
        # The total may be in only one of the two tables of fish, so the other rows of the haul take it from there.
        # `fmin` fills only the blanks. Totals that disagree are kept, so that `haul_totals` refuses them.
        total_of_haul = rows.groupby(["curve", "number"])[total_column].transform("max")[rows.is_sampled.to_numpy()]
        sampled = sampled.assign(**{total_column: np.fmin(sampled[total_column], total_of_haul.to_numpy())})
    curve = sampled.curve.to_numpy()
    haul = sampled.number.to_numpy()
    totals = haul_totals(Table(fish.lengths.name, warnings=warnings, frame=sampled), hauls, layout, [curve, haul])
    sampled_in_haul = sampled.groupby(["curve", "number"])["count"].transform("sum")
    weights = np.zeros(len(rows))
    weights[rows.is_sampled] = totals[curve, haul] / sampled_in_haul
    return weights


def _expand(rows: pd.DataFrame, edges: np.ndarray, n_cells: int, n_ages: int) -> _Expanded:
    """Build each cell's key, and apply it.

    Each row has a `cell`, the `number` of its haul within its curve, a length `bin`, and the `weight` of one fish.
    """
    sizes = {"cell": n_cells, "number": rows.number.max() + 1, "bin": len(edges) - 1, "age": n_ages}

    def count(subset: pd.DataFrame, *axes: str, weight_power: int) -> np.ndarray:
        """An array of the fish by these axes. Power 0 counts them, 1 raises them, and 2 gives a Poisson variance."""
        sums = np.zeros([sizes[axis] for axis in axes])
        index = tuple(subset[axis].to_numpy(int) for axis in axes)
        np.add.at(sums, index, (subset["count"] * subset.weight**weight_power).to_numpy())
        return sums

    aged = rows.dropna(subset=["length", "age"])
    measured = rows[rows.is_sampled & rows.length.notna()]
    aged_only = rows[rows.length.isna()]
    n_measured = count(measured, "cell", "bin", weight_power=0)
    raised_lengths = count(measured, "cell", "bin", weight_power=1)

    # Curves may be separate stocks. Each cell is passed as a different year, so that none borrows ages from another.
    cells_as_years = pd.DataFrame({"year": range(n_cells)})
    key = build_forward_key(count(aged, "cell", "bin", "age", weight_power=0), cells_as_years, midpoints(edges))
    age_given_length = np.nan_to_num(key.given_length)

    aged_fish = AgedFish(
        aged["cell"].to_numpy(int),
        aged["bin"].to_numpy(int),
        aged["age"].to_numpy(int),
        aged["number"].to_numpy(int),
        aged["count"].to_numpy(),
    )
    residuals, _ = key.haul_residuals(aged_fish, sizes["number"], is_corrected=False)
    counts = count(aged_only, "cell", "number", "age", weight_power=1)
    counts += count(measured, "cell", "number", "bin", weight_power=1) @ age_given_length
    counts += (key.applied_to(raised_lengths) @ residuals).toarray().reshape(n_cells, n_ages, -1).swapaxes(1, 2)

    # If every fish had been aged, the counts would be Poisson.
    poisson_variance = count(aged_only, "cell", "age", weight_power=2)
    poisson_variance += apply_key(count(measured, "cell", "bin", weight_power=2), age_given_length)

    # The key adds its error for the share of fish that was not aged. A bin's "source" is the set of aged fish that
    # gives it its ages. The appended zero is for bins that have no source.
    measured_by_source = np.append(sum_by(n_measured.ravel(), key.source.ravel(), len(key.counts)), 0.0)
    unaged_share = np.maximum(1 - divide(key.aged_in_source, measured_by_source[key.source]), 0.0)
    key_error = key.applied_to(raised_lengths * np.sqrt(unaged_share)) @ key.sampling_error(fills_in_spread=True)
    key_covariance = Estimate(poisson_variance, {"aged fish": key_error}).covariance_within_cells()
    covariance = key_covariance + poisson_variance[:, None] * np.eye(n_ages)
    return _Expanded(counts, covariance, key.fish_by_step(n_measured).get(NEAREST_BIN, 0.0))
