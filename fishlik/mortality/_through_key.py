"""Counts at age from fish of which only some were aged, with the error that the key adds.

Ages are usually picked by length, so many to a bin, and are then no random sample. So they go through the same forward
key as any age composition does, with a cell for each year of each curve. A haul also gets the residuals of its own aged
fish, so that the spread among hauls holds the key's error too.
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


class _Expanded(NamedTuple):
    counts: np.ndarray  # [cell, haul, age]
    covariance: np.ndarray  # [cell, age, age]
    borrowed: float  # measured fish in bins with no aged fish


def through_key(
    fish: Fish, layout: Layout, plus_group: int | None, hauls: Table | None, is_included: bool, bin_width: float | None
) -> Catches:
    """`is_included`: the lengths hold the aged fish too."""
    if layout.sample_size is not None:
        raise InputError(
            f"These fish are expanded through a key, which gives its own sample size. Drop {argument('sample_size')}."
        )
    keys = list(dict.fromkeys([*layout.by, "year"]))
    rows, plus_group = _one_table(fish, layout, keys, is_included), fish.aged.plus_group(plus_group)
    width = bin_width or default_width(fish.aged.frame.length.to_numpy(), fish.lengths.frame.length.to_numpy())
    edges = Binning(width).spanning(*np.nan_to_num([rows.length.min(), rows.length.max()]))
    by = tuple(keys) if layout.cohorts else layout.by
    curve, groups = number_groups(rows, by)
    rows = rows.assign(
        curve=curve, bin=bin_index(edges, rows.length.fillna(edges[0])), age=rows.age.clip(upper=plus_group)
    )
    rows["number"] = number_hauls(rows, by, layout.haul, curve) if layout.haul else 0
    warnings = [warning for table in fish.inputs for warning in table.warnings]
    rows["weight"] = _weights(rows, fish, layout, hauls, warnings) if layout.haul_total else 1.0

    ages = int(rows.age.max()) + 1
    cell, cells = number_groups(rows, tuple(keys))
    expanded = _expand(rows.assign(cell=cell), edges, len(cells), ages)
    curve_of_cell = np.zeros(len(cells), int)
    curve_of_cell[cell] = curve
    counts = sum_by(expanded.counts, curve_of_cell, len(groups))
    covariance = sum_by(expanded.covariance, curve_of_cell, len(groups))
    borrowed = expanded.borrowed
    aged, measured = np.bincount(curve, rows["count"] * rows.age.notna()), (rows["count"] * rows.is_sampled).sum()
    notes = [note for table in fish.inputs for note in table.notes]
    if has_key := (rows.age.notna() & rows.length.notna()).any():
        notes.append(
            f"The ages of {amount(aged.sum())} fish were expanded to {amount(measured)} through each year's forward "
            f"key, in bins of {width:g}. Set {argument('bin_width')} to the bins by which they were picked."
        )
    if borrowed > 0.02 * measured:
        warnings.append(
            f"{amount(borrowed)} measured fish are in length bins with no aged fish, and took the ages of the nearest "
            "bin that has some. Wider bins may be better."
        )
    if layout.cohorts:
        cells = groups.loc[groups.index.repeat(ages)].reset_index(drop=True)
        cells = cells.assign(age=np.tile(np.arange(ages), len(groups)), count=counts.sum(1).ravel())
        cells["variance"] = np.diagonal(covariance, axis1=1, axis2=2).ravel()
        table = Table(fish.aged.name, notes, warnings, frame=cells[cells["count"] > 0])
        return replace(tabulate(table, layout, plus_group, None), ledger=fish.ledger())
    counts = counts if layout.haul else counts[:, 0]
    return Catches(
        groups,
        counts,
        None,
        None if has_key else aged,
        plus_group,
        notes,
        warnings,
        fish.ledger(),
        covariance if has_key else None,
        aged,
    )


def _one_table(fish: Fish, layout: Layout, keys: list[str], is_included: bool) -> pd.DataFrame:
    """Aged and measured fish together. Those that make up the random sample, each once, are marked `is_sampled`."""
    for table in fish.inputs if layout.haul else ():
        if layout.haul not in table.frame:
            raise InputError(f"{table.name} has no column {layout.haul!r}. Every measured fish needs its haul.")
        table.leave_out(table.frame[layout.haul].isna() | (table.frame[layout.haul] == ""), f"with no {layout.haul}")
    unaged = fish.whole or fish.lengths
    both = (fish.whole or fish.aged).frame.dropna(subset=["age", "length"])
    has_key = pd.MultiIndex.from_frame(unaged.frame[keys]).isin(pd.MultiIndex.from_frame(both[keys]))
    is_lost = ~has_key & unaged.frame.get("age", unaged.frame.length * np.nan).isna()
    unaged.leave_out(is_lost, "that were only measured, where no fish has both an age and a length")
    aged = (fish.whole or fish.aged).frame
    if aged.age.isna().all():
        raise InputError(" ".join([f"There are no aged fish in {fish.aged.name}.", *fish.aged.warnings]))
    if fish.whole:
        return aged.assign(is_sampled=True)
    aged = aged.assign(is_sampled=aged.length.isna() | (not is_included))
    return pd.concat([aged, unaged.frame.assign(is_sampled=True)])


def _weights(rows: pd.DataFrame, fish: Fish, layout: Layout, hauls: Table | None, warnings: list[str]) -> np.ndarray:
    """The fish of its haul's catch that each sampled one stands for."""
    sampled = rows[rows.is_sampled]
    if hauls is None and layout.haul_total not in rows:
        raise InputError(
            f"{fish.lengths.name} has no column {layout.haul_total!r}. Add it, or give {argument('hauls')}."
        )
    if hauls is None:  # it may be beside the fish of one table only
        beside = rows.groupby(["curve", "number"])[layout.haul_total].transform("max")[rows.is_sampled.to_numpy()]
        sampled = sampled.assign(**{str(layout.haul_total): np.fmin(sampled[layout.haul_total], beside.to_numpy())})
    axes = [sampled.curve.to_numpy(), sampled.number.to_numpy()]
    totals = haul_totals(Table(fish.lengths.name, warnings=warnings, frame=sampled), hauls, layout, axes)
    weights = np.zeros(len(rows))
    weights[rows.is_sampled] = totals[*axes] / sampled.groupby(["curve", "number"])["count"].transform("sum")
    return weights


def _expand(rows: pd.DataFrame, edges: np.ndarray, cells: int, ages: int) -> _Expanded:
    """Give ages to the rows, which have a cell, a haul's `number`, a `bin`, and the `weight` of one sampled fish."""
    sizes = {"cell": cells, "number": rows.number.max() + 1, "bin": len(edges) - 1, "age": ages}

    def total(own: pd.DataFrame, power: int, *axes: str) -> np.ndarray:
        """The fish over these axes, each counted as its weight to this power."""
        sums = np.zeros([sizes[axis] for axis in axes])
        np.add.at(sums, tuple(own[axis].to_numpy(int) for axis in axes), (own["count"] * own.weight**power).to_numpy())
        return sums

    aged = rows.dropna(subset=["length", "age"])
    measured = rows[rows.is_sampled & rows.length.notna()]
    never_measured = rows[rows.length.isna()]
    # Curves are separate stocks, so each cell is given to the key as a year of its own, which cannot borrow.
    key = build_forward_key(
        total(aged, 0, "cell", "bin", "age"), pd.DataFrame({"year": range(cells)}), midpoints(edges)
    )
    given_length = np.nan_to_num(key.given_length)
    fish = total(measured, 0, "cell", "bin")
    lengths = total(measured, 1, "cell", "bin")

    cell, length, age, haul = (aged[axis].to_numpy(int) for axis in ("cell", "bin", "age", "number"))
    aged_fish = AgedFish(cell, length, age, haul, aged["count"].to_numpy())
    residuals, _ = key.haul_residuals(aged_fish, sizes["number"], is_corrected=False)
    counts = (
        total(never_measured, 1, "cell", "number", "age") + total(measured, 1, "cell", "number", "bin") @ given_length
    )
    counts += (key.applied_to(lengths) @ residuals).toarray().reshape(cells, ages, -1).swapaxes(1, 2)

    # Had every fish been aged, the counts would be Poisson. The key adds its error for the share that was not.
    poisson = total(never_measured, 2, "cell", "age") + apply_key(total(measured, 2, "cell", "bin"), given_length)
    fish_of_source = np.append(sum_by(fish.ravel(), key.source.ravel(), len(key.counts)), 0.0)[key.source]
    unaged_share = np.maximum(1 - divide(key.aged_in_source, fish_of_source), 0.0)
    key_error = key.applied_to(lengths * np.sqrt(unaged_share)) @ key.sampling_error(fills_in_spread=True)
    covariance = Estimate(poisson, {"aged fish": key_error}).covariance_within_cells() + poisson[:, None] * np.eye(ages)
    return _Expanded(counts, covariance, key.fish_by_step(fish).get(NEAREST_BIN, 0.0))
