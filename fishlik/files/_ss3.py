"""Turns the length and age compositions of a Stock Synthesis 3.30 data file into tables of fish.

A row of ages is *conditional* if it is for some of the length bins, and *marginal* if it is for all lengths together.
`Nsamp` is a row's sample size. `_ss3_blocks.py` finds the rows in the file.
"""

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

# The columns of a row of compositions. The last three are only in rows of ages.
_YEAR = 0
_FLEET = 2
_SEX = 3
_AGE_ERROR = 5
_LOW = 6  # Lbin_lo
_HIGH = 7  # Lbin_hi
# The column of Nsamp in a row of lengths, and in a row of ages. The composition follows it.
_LENGTH_SIZE = 5
_AGE_SIZE = 8

_NOTABLE_BIAS = 0.25  # years
_NOTABLE_SD = 0.25  # years. With less, under one reading in twenty is wrong
_MOST_MEASURED = 20  # times the aged fish: as far as `beside_their_aged_fish` raises a year's lengths


@as_annotated
def read_ss3(
    path: str | os.PathLike[str] | TableFile, *, fleets: Sequence[int] | None = None, as_counts: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read the aged fish and the lengths of a Stock Synthesis 3.30 data file.

    `age_length_data` takes the same file directly. Use this function to see or change the tables first.

    Args:
        path: The data file.
        fleets: The numbers of the fleets to read. By default, all are read.
        as_counts: Take the values as numbers of fish. By default each row is scaled to add up to its sample size
            (`Nsamp`), as the model scales it.

    Returns:
        The aged fish and the lengths. Both have year, fleet, sex, length and count. The aged fish also have age, and
        age_error if several definitions of ageing error are used. Marginal ages, which are for all lengths together,
        are aged fish with no length.

    Raises:
        InputError: If the file is not a whole 3.30 data file, or has no lengths or ages for one of the `fleets`.

    Examples:
        >>> lines = [
        ...     "2020 2020 1 12 2 1 1 3 1 1  1 -1 1 1 0 TRAWL",  # one year, one sex and one fleet
        ...     "-9999 0 0 0 0  1 1 0 0  -9999 0 0 0 0  0 0",  # no catches, indices, discards or mean sizes
        ...     "1 1  -1 0 0 0 0 0 1  2 20 30",  # two length bins
        ...     "2020 7 1 0 0 40  0.25 0.75  -9999 0 0 0 0 0 0 0",  # the lengths of 40 fish
        ...     "2 1 2  1 -1 -1 -1 -1 0 0 0 0  -1 0 0 0 0 0 1  3",  # two ages, read without error
        ...     "2020 7 1 0 0 1 20 20 5  4 1  -9999 0 0 0 0 0 0 0 0 0 0",  # the ages of 5 fish of the first bin
        ... ]
        >>> with open("data.ss", "w") as file:
        ...     print(*lines, sep="\\n", file=file)
        >>> aged, lengths = fl.read_ss3("data.ss")
        >>> aged["count"].tolist(), lengths["count"].tolist()
        ([4.0, 1.0], [10.0, 30.0])
    """
    file = as_file(path)
    name = str(file.path)
    of_ages = Account(name, native_format="Stock Synthesis")
    of_lengths = Account(name, native_format="Stock Synthesis")
    with ExitStack() as stack:
        stream = next(iter(open_contents(file.path, stack).values()))
        blocks = read_blocks(text_lines(stream, name, file.encoding, []), name)
    absent = set(fleets or ()) - {*blocks.lengths[:, _FLEET], *blocks.aged[:, _FLEET]}
    if absent:
        raise InputError(f"{name} has no lengths or ages for fleet {listing(sorted(absent))}.")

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
    pooled = sorted({*aged.fleet, *lengths.fleet})
    if len(pooled) > 1:
        of_ages.notes.append(
            f"Fleets {listing(pooled, 20)} are pooled, unless you give {argument('fleets', [pooled[0]])} or "
            f"{argument('by', 'fleet')}."
        )
    of_ages.subject = {"fleet": listing(pooled, 20)}
    of_ages.plus_age = int(blocks.ages[-1]) if len(aged) and aged.age.max() == blocks.ages[-1] else None
    warn(*of_ages.warnings, *of_lengths.warnings)
    return of_ages.attach(aged.astype({"age": int})), of_lengths.attach(lengths)


def _chosen(rows: np.ndarray, size: int, fleets: Sequence[int] | None, account: Account, what: str) -> np.ndarray:
    """The rows of these fleets that the model uses. `size` is the column of Nsamp; `what` is "lengths" or "ages"."""
    if (rows[:, size + 1 :] < 0).any():
        raise InputError(f"{account.name} has a negative value in a row of {what}. Correct it.")
    if fleets is not None:
        is_other_fleet = ~np.isin(np.abs(rows[:, _FLEET]), fleets)
        if is_other_fleet.any():
            account.count_out(np.abs(rows[is_other_fleet, size]).sum(), "of other fleets, by Nsamp")
            rows = rows[~is_other_fleet]
    is_off = (rows[:, [_YEAR, _FLEET, size]] < 0).any(1)
    if is_off.any():
        account.count_out(np.abs(rows[is_off, size]).sum(), "switched off, by Nsamp")
        account.notes.append(
            f"{is_off.sum():,} rows of {what} are switched off by a negative year or fleet, and were not read."
        )
    return rows[~is_off]


def _bins(blocks: Blocks) -> np.ndarray:
    """The lower edges of the data's length bins, or else of the population's, or else of one bin for all lengths."""
    if len(blocks.bins):
        return blocks.bins
    if len(blocks.population_bins):
        return blocks.population_bins
    return np.zeros(1)


def _spans(rows: np.ndarray, blocks: Blocks, name: str) -> pd.DataFrame:
    """For each row of ages: its shortest length, its first and last data bins, and whether it is of all lengths."""
    bins = _bins(blocks)
    low = rows[:, _LOW]
    high = rows[:, _HIGH]
    if blocks.bin_method < 3:  # the limits are the numbers of bins, from 1, and not lengths
        edges = blocks.population_bins if blocks.bin_method == 1 and len(blocks.population_bins) else bins
        is_wrong = (low > len(edges)) | (low % 1 != 0) | (high % 1 != 0)
        if is_wrong.any():
            raise InputError(
                f"{name}: a row of ages is for length bin {low[is_wrong][0]:g}, of {len(edges)}. Check Lbin_method."
            )
        low = edges[np.clip(low, 1, len(edges)).astype(int) - 1]
        high = edges[np.clip(high, 1, len(edges)).astype(int) - 1]
    # A limit of zero or less means that there is none.
    low = np.where(rows[:, _LOW] > 0, low, bins[0])
    high = np.where(rows[:, _HIGH] > 0, high, np.inf)
    first = _bin_of(low, bins)
    last = _bin_of(np.maximum(high, low), bins)
    is_marginal = (first == 0) & (last == len(bins) - 1)
    return pd.DataFrame({"length": low, "first": first, "last": last, "is_marginal": is_marginal})


def _bin_of(lengths: np.ndarray, lower_edges: np.ndarray) -> np.ndarray:
    """The index of each length's bin. As in the model, the first bin also holds all shorter fish."""
    return np.maximum(lower_edges.searchsorted(lengths + 1e-9, "right") - 1, 0)


def _without_repeats(rows: np.ndarray, is_marginal: np.ndarray, account: Account) -> np.ndarray:
    """Leave out marginal ages that stand beside conditional ones.

    In the same year, they are probably the same fish again. In another fleet, they were probably raised by a key.
    """
    conditional = rows[~is_marginal]
    in_conditional_year = np.isin(rows[:, _YEAR], conditional[:, _YEAR])
    other_fleet_is_conditional = (rows[:, [_FLEET]] != np.unique(conditional[:, _FLEET])).any(1)
    is_repeat = is_marginal & (in_conditional_year | other_fleet_is_conditional)
    if is_repeat.any():
        sample_size = rows[is_repeat, _AGE_SIZE].sum()
        account.count_out(sample_size, "marginal ages beside conditional ones, by Nsamp")
        account.warnings.append(
            f"{account.name}: left out {is_repeat.sum():,} rows of ages (sample size {amount(sample_size)}) "
            f"of fleet {listing(np.unique(rows[is_repeat, _FLEET]).tolist())} that are marginal, since others are "
            "conditional on length. They may be the same fish, or raised by a key already. Read one fleet's alone "
            f"with {argument('fleets')}."
        )
    return rows[~is_repeat]


def _tidy(
    rows: np.ndarray, size: int, sexes: int, role: str, labels: np.ndarray, as_counts: bool, account: Account
) -> pd.DataFrame:
    """A table with a row for each value above zero: its row in `rows`, year, fleet, sex, length or age, and count.

    In a model of two sexes, a row holds the females' values and then the males'. Its sex code says which halves count:
    0 the first (as both sexes together), 1 the females, 2 the males, and 3 both.

    Args:
        rows: The rows of lengths or of ages.
        size: The column of Nsamp.
        sexes: The number of sexes in the model.
        role: "length" or "age".
        labels: The length or the age of each bin.
        as_counts: Do not scale each row to its Nsamp.
        account: Where to record what was scaled or left out.
    """
    values = rows[:, size + 1 :].reshape(len(rows), sexes, len(labels))
    code = rows[:, _SEX]
    if sexes == 2:
        half_counts = np.column_stack([code != 2, code >= 2])
        values = np.where(half_counts[:, :, None], values, 0.0)
    totals = values.sum((1, 2))
    if not as_counts:
        factors = np.divide(rows[:, size], totals, np.zeros(len(rows)), where=totals > 0)
        values = values * factors[:, None, None]
        scaled = ~np.isclose(totals, rows[:, size], rtol=0.01)
        if scaled.any():
            account.notes.append(
                f"{scaled.sum():,} rows of {role}s, of fleet {listing(np.unique(rows[scaled, _FLEET]).tolist())}, were "
                f"scaled to their Nsamp. If their values are the fish sampled, give {argument('as_counts', True)}."
            )
    empty = rows[totals == 0, size].sum()
    if empty > 0:
        account.count_out(empty, "in rows with no values for their sex, by Nsamp")
    row, half, cell = np.nonzero(values)
    sex = np.where((code[row] == 0) | (sexes == 1), "U", np.array(["F", "M"])[half])
    columns = {"row": row, "year": rows[row, _YEAR].astype(int), "fleet": rows[row, _FLEET].astype(int), "sex": sex}
    return pd.DataFrame(columns | {role: labels[cell], "count": values[row, half, cell]})


def _with_lengths(aged: pd.DataFrame, lengths: pd.DataFrame, bins: np.ndarray, account: Account) -> pd.DataFrame:
    """Give the aged fish their lengths.

    A row that spans several length bins is shared among them in proportion to its year's lengths, or evenly if no fish
    of those bins was measured. Marginal ages get no length.
    """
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
        none_measured = weight.groupby(level=0).transform("sum") == 0
        weight = weight.fillna(0.0).mask(none_measured, 1.0)
        aged = aged.assign(count=aged["count"] * weight / weight.groupby(level=0).transform("sum"))
    columns = ["year", "fleet", "sex", "length", "age", "count", "age_error"]
    return aged.loc[aged["count"] > 0, columns].reset_index(drop=True)


def _question_ageing_error(used: list[int], blocks: Blocks, account: Account) -> None:
    """Warn if the file says that its ages were read with notable bias or scatter.

    `used` holds the rows' values of AgeErr, each of which is the number of a definition of ageing error.
    """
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
    for (year, fleet), aged_rows in aged.dropna(subset="length").groupby(["year", "fleet"]):
        rows = lengths[(lengths.year == year) & (lengths.fleet == fleet)]
        if rows.empty or aged_rows["count"].sum() <= rows["count"].sum() * (1 + 1e-6):
            continue
        measured = rows.groupby("length")["count"].sum()
        bins = measured.index[_bin_of(aged_rows.length.to_numpy(), measured.index.to_numpy())]
        aged_in_bin = aged_rows["count"].groupby(bins).sum().reindex(measured.index, fill_value=0.0)
        factor_needed = (aged_in_bin / measured).max()
        factor_allowed = _MOST_MEASURED * aged_in_bin.sum() / measured.sum()
        unaged = (min(factor_needed, factor_allowed) * measured - aged_in_bin).clip(lower=0.0)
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
