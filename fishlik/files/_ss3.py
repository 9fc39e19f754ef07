"""The lengths and ages of a Stock Synthesis 3.30 data file, as fish."""

import os
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
import pandas as pd

from fishlik.arguments import as_annotated
from fishlik.errors import InputError, amount, argument, listing, warn, year_names
from fishlik.files._pages import TableFile, as_file
from fishlik.files._records import Account
from fishlik.files._ss3_blocks import Blocks, read_blocks
from fishlik.files._streams import open_contents
from fishlik.files._text import text_lines

_YEAR, _FLEET, _SEX, _AGE_ERROR, _LOW, _HIGH = 0, 2, 3, 5, 6, 7  # columns of a row
_LENGTH_SIZE, _AGE_SIZE = 5, 8  # Nsamp, which the values follow
_NOTABLE_BIAS = 0.25  # years
_NOTABLE_SD = 0.25  # years. With less, under one reading in twenty is wrong
_MOST_MEASURED = 20  # times the aged fish: as far as `beside_their_aged_fish` raises a year's lengths


@as_annotated
def read_ss3(
    path: str | os.PathLike[str] | TableFile, *, fleets: Sequence[int] | None = None, as_counts: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The aged fish and the lengths of a Stock Synthesis 3.30 data file, for `age_length_data`.

    Both have fleet and sex columns. Each row is scaled to its `Nsamp`, as the model scales it, unless the values are
    to be taken `as_counts`. Marginal ages are aged fish with no length. What is left out is counted.
    """
    file = as_file(path)
    name = str(file.path)
    of_ages = Account(name, native_format="Stock Synthesis")
    of_lengths = Account(name, native_format="Stock Synthesis")
    with ExitStack() as stack:
        stream = next(iter(open_contents(file.path, stack).values()))
        blocks = read_blocks(text_lines(stream, name, file.encoding, []), name)
    if strangers := {*(fleets or ())} - {*blocks.lengths[:, _FLEET], *blocks.aged[:, _FLEET]}:
        raise InputError(f"{name} has no lengths or ages for fleet {listing(sorted(strangers))}.")

    rows = _chosen(blocks.lengths, _LENGTH_SIZE, fleets, of_lengths, "lengths")
    lengths = _tidy(rows, _LENGTH_SIZE, blocks.sexes, "length", blocks.bins, as_counts, of_lengths).drop(columns="row")
    rows = _chosen(blocks.aged, _AGE_SIZE, fleets, of_ages, "ages")
    rows = _without_repeats(rows, _spans(rows, blocks, name).is_marginal.to_numpy(), of_ages)
    aged = _tidy(rows, _AGE_SIZE, blocks.sexes, "age", blocks.ages, as_counts, of_ages)
    aged = aged.join(_spans(rows, blocks, name), on="row").assign(age_error=rows[aged.row, _AGE_ERROR].astype(int))
    aged = _with_lengths(aged, lengths, _bins(blocks), of_ages)
    _question_ageing_error(sorted(aged.age_error.unique()), blocks, of_ages)
    if aged.age_error.nunique() < 2:
        aged = aged.drop(columns="age_error")
    if (np.diff(blocks.ages) != 1).any():
        of_ages.warnings.append(f"{name}: some age bins span several ages. Each was read as its first.")
    if len(pooled := sorted({*aged.fleet, *lengths.fleet})) > 1:
        of_ages.notes.append(
            f"Fleets {listing(pooled, 20)} are pooled, unless you give {argument('fleets', [pooled[0]])} or "
            f"{argument('by', 'fleet')}."
        )
    of_ages.subject = {"fleet": listing(pooled, 20)}
    of_ages.plus_age = int(blocks.ages[-1]) if len(aged) and aged.age.max() == blocks.ages[-1] else None
    warn(*of_ages.warnings, *of_lengths.warnings)
    return of_ages.attach(aged.astype({"age": int})), of_lengths.attach(lengths)


def _chosen(rows: np.ndarray, size: int, fleets: Sequence[int] | None, account: Account, what: str) -> np.ndarray:
    if (rows[:, size + 1 :] < 0).any():
        raise InputError(f"{account.name} has a negative value in a row of {what}. Correct it.")
    if fleets is not None and (others := ~np.isin(np.abs(rows[:, _FLEET]), fleets)).any():
        account.count_out(np.abs(rows[others, size]).sum(), "of other fleets, by Nsamp")
        rows = rows[~others]
    if (off := (rows[:, [_YEAR, _FLEET, size]] < 0).any(1)).any():
        account.count_out(np.abs(rows[off, size]).sum(), "switched off, by Nsamp")
        account.notes.append(
            f"{off.sum():,} rows of {what} are switched off by a negative year or fleet, and were not read."
        )
    return rows[~off]


def _bins(blocks: Blocks) -> np.ndarray:
    return blocks.bins if len(blocks.bins) else blocks.population_bins if len(blocks.population_bins) else np.zeros(1)


def _spans(rows: np.ndarray, blocks: Blocks, name: str) -> pd.DataFrame:
    """For each row of ages: its shortest length, its first and last data bins, and whether it is of all lengths."""
    bins, (low, high) = _bins(blocks), rows[:, [_LOW, _HIGH]].T
    if blocks.bin_method < 3:
        edges = blocks.population_bins if blocks.bin_method == 1 and len(blocks.population_bins) else bins
        if (wrong := (low > len(edges)) | (low % 1 != 0) | (high % 1 != 0)).any():
            raise InputError(
                f"{name}: a row of ages is for length bin {low[wrong][0]:g}, of {len(edges)}. Check Lbin_method."
            )
        low, high = (edges[np.clip(code, 1, len(edges)).astype(int) - 1] for code in (low, high))
    low, high = np.where(rows[:, _LOW] > 0, low, bins[0]), np.where(rows[:, _HIGH] > 0, high, np.inf)
    first, last = (np.maximum(bins.searchsorted(end + 1e-9, "right") - 1, 0) for end in (low, np.maximum(high, low)))
    is_marginal = (first == 0) & (last == len(bins) - 1)
    return pd.DataFrame({"length": low, "first": first, "last": last, "is_marginal": is_marginal})


def _without_repeats(rows: np.ndarray, is_marginal: np.ndarray, account: Account) -> np.ndarray:
    """Marginal ages beside conditional ones are the same fish again, or another fleet's raised by a key."""
    conditional = rows[~is_marginal]
    has_others = (rows[:, [_FLEET]] != np.unique(conditional[:, _FLEET])).any(1)
    if (gone := is_marginal & (np.isin(rows[:, _YEAR], conditional[:, _YEAR]) | has_others)).any():
        account.count_out(rows[gone, _AGE_SIZE].sum(), "marginal ages beside conditional ones, by Nsamp")
        account.warnings.append(
            f"{account.name}: left out {gone.sum():,} rows of ages (sample size {amount(rows[gone, _AGE_SIZE].sum())}) "
            f"of fleet {listing(np.unique(rows[gone, _FLEET]).tolist())} that are marginal, since others are "
            "conditional on length. They may be the same fish, or raised by a key already. Read one fleet's alone "
            f"with {argument('fleets')}."
        )
    return rows[~gone]


def _tidy(
    rows: np.ndarray, size: int, sexes: int, role: str, labels: np.ndarray, as_counts: bool, account: Account
) -> pd.DataFrame:
    """A row's sex code says which halves count: 0 the first (as both sexes), 1 females, 2 males, 3 both."""
    values, code = rows[:, size + 1 :].reshape(len(rows), sexes, len(labels)), rows[:, _SEX]
    if sexes == 2:
        values = values * np.column_stack([code != 2, code >= 2])[:, :, None]
    totals = values.sum((1, 2))
    if not as_counts:
        values = values * np.divide(rows[:, size], totals, np.zeros(len(rows)), where=totals > 0)[:, None, None]
        if (scaled := ~np.isclose(totals, rows[:, size], rtol=0.01)).any():
            account.notes.append(
                f"{scaled.sum():,} rows of {role}s, of fleet {listing(np.unique(rows[scaled, _FLEET]).tolist())}, were "
                f"scaled to their Nsamp. If their values are the fish sampled, give {argument('as_counts', True)}."
            )
    if (empty := rows[totals == 0, size].sum()) > 0:
        account.count_out(empty, "in rows with no values for their sex, by Nsamp")
    row, half, cell = np.nonzero(values)
    sex = np.where((code[row] == 0) | (sexes == 1), "U", np.array(["F", "M"])[half])
    columns = {"row": row, "year": rows[row, _YEAR].astype(int), "fleet": rows[row, _FLEET].astype(int), "sex": sex}
    return pd.DataFrame(columns | {role: labels[cell], "count": values[row, half, cell]})


def _with_lengths(aged: pd.DataFrame, lengths: pd.DataFrame, bins: np.ndarray, account: Account) -> pd.DataFrame:
    """A row that spans several bins is shared among them as its year's lengths are, or else evenly."""
    aged = aged.assign(length=aged.length.mask(aged.is_marginal))
    width = np.where(aged.is_marginal, 1, aged["last"] - aged["first"] + 1)
    if (width > 1).any():
        account.warnings.append(
            f"{account.name}: {aged.row[width > 1].nunique():,} rows of ages span up to {width.max()} length bins, and "
            "were shared among them. Use bins as wide as those rows, or the key will be blurred."
        )
        aged = aged.loc[aged.index.repeat(width)]
        is_shared = np.repeat(width, width) > 1
        spread = bins[aged["first"].to_numpy() + aged.groupby(level=0).cumcount().to_numpy()]
        aged = aged.assign(length=np.where(is_shared, spread, aged.length))
        measured = lengths.groupby(["year", "length"])["count"].sum()
        weight = pd.Series(measured.reindex(pd.MultiIndex.from_frame(aged[["year", "length"]])).to_numpy(), aged.index)
        weight = weight.fillna(0.0) + 1.0 * (weight.groupby(level=0).transform("sum") == 0)
        aged = aged.assign(count=aged["count"] * weight / weight.groupby(level=0).transform("sum"))
    columns = ["year", "fleet", "sex", "length", "age", "count", "age_error"]
    return aged.loc[aged["count"] > 0, columns].reset_index(drop=True)


def _question_ageing_error(used: list[int], blocks: Blocks, account: Account) -> None:
    """Each row's AgeErr names the definition by which the model turns its true ages into ages as read."""
    known = [number for number in used if 1 <= number <= len(blocks.ageing_errors)]
    if not known:
        return
    middles = np.arange(blocks.ageing_errors.shape[2]) + 0.5  # the model's ages are at mid-year
    is_aged = middles <= blocks.ages[-1] + 1
    means, sds = blocks.ageing_errors[np.array(known) - 1][:, :, is_aged].swapaxes(0, 1)
    biases = np.where(means < 0, 0.0, means - middles[is_aged])  # -1 stands for no bias
    cure = f"The hierarchical key can allow for a known error: see {argument('ageing_error')}"
    if np.ptp(biases, axis=0).max() > _NOTABLE_BIAS:
        account.warn(
            f"ages with AgeErr {listing(known)} are pooled as they were read, though those definitions differ in bias "
            f"by up to {np.ptp(biases, axis=0).max():.2g} years. Choose one with "
            f"{argument('keep', {'age_error': [str(known[0])]})}"
        )
    elif np.abs(biases).max() > _NOTABLE_BIAS:
        account.warn(
            f"by AgeErr {listing(known)}, readings are biased by up to {np.abs(biases).max():.2g} years. The results "
            f"are of ages as read, and not of true ages. {cure}"
        )
    elif sds.max() > _NOTABLE_SD:
        account.warn(
            f"by AgeErr {listing(known)}, readings have an SD of up to {sds.max():.2g} years. The results are of ages "
            f"as read, and not of true ages. {cure}"
        )


def beside_their_aged_fish(lengths: pd.DataFrame, aged: pd.DataFrame) -> pd.DataFrame:
    """The lengths as fish that were not aged, also where their Nsamp is fewer than the aged fish.

    Such an Nsamp counts hauls or trips. Adding the aged fish, which were picked by length, would then swamp the shape
    of the lengths. So those lengths are raised until they can hold the aged fish, and the aged fish are taken out.
    """
    account = Account.of(lengths, "")
    counts = lengths["count"].copy()
    raised_years = set()
    for (year, fleet), own_aged in aged.dropna(subset="length").groupby(["year", "fleet"]):
        rows = lengths[(lengths.year == year) & (lengths.fleet == fleet)]
        if rows.empty or own_aged["count"].sum() <= rows["count"].sum() * (1 + 1e-6):
            continue
        measured = rows.groupby("length")["count"].sum()
        bins = measured.index[np.maximum(measured.index.searchsorted(own_aged.length + 1e-9, "right") - 1, 0)]
        aged_in_bin = own_aged["count"].groupby(bins).sum().reindex(measured.index, fill_value=0.0)
        factor = min((aged_in_bin / measured).max(), _MOST_MEASURED * aged_in_bin.sum() / measured.sum())
        unaged = (factor * measured - aged_in_bin).clip(lower=0.0)
        counts[rows.index] = rows["count"] * rows.length.map(unaged / measured)
        raised_years.add(year)
    if not raised_years:
        return lengths
    account.added["to lengths whose Nsamp is below their aged fish"] = counts.sum() - lengths["count"].sum()
    account.warn(
        f"in {year_names(raised_years)} the lengths' Nsamp is below the number of aged fish, so it does not count "
        "fish. Those lengths keep their shape, and were raised to the fewest fish that can hold the aged ones. If the "
        f"values are the fish measured, give {argument('as_counts', True)}"
    )
    return account.attach(lengths.assign(count=counts))
