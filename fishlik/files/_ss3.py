"""The lengths and conditional ages-at-length of a Stock Synthesis 3.30 data file."""

import os
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishlik.errors import InputError, amount, listing, warn
from fishlik.files._files import open_checked, text_lines
from fishlik.files._records import annotate

_END = -9999


class _Stream:
    """Words separated by white space, with `#` starting a comment."""

    def __init__(self, lines: Iterator[str], name: str) -> None:
        self.words = ((word, number) for number, line in enumerate(lines, 1) for word in line.split("#")[0].split())
        self.name, self.line = name, 0

    def fail(self, problem: str) -> InputError:
        return InputError(f"{self.name}, line {self.line}: {problem}. Is it a whole Stock Synthesis 3.30 data file?")

    def word(self, what: str) -> str:
        word, self.line = next(self.words, ("", self.line))
        if not word:
            raise self.fail(f"the file ends within {what}")
        return word

    def numbers(self, count: int, what: str) -> np.ndarray:
        try:
            values = np.array([float(self.word(what)) for _ in range(count)])
        except InputError:
            raise
        except ValueError:
            raise self.fail(f"there is text in {what}") from None
        if not np.isfinite(values).all():
            raise self.fail(f"there is a value in {what} that is not finite")
        return values

    def whole(self, what: str, low: int = 0, high: int = 5000) -> int:
        [value] = self.numbers(1, what)
        if value % 1 or not low <= value <= high:
            raise self.fail(f"{what} should be a whole number from {low} to {high}, and is {value:g}")
        return int(value)

    def rows(self, width: int, what: str) -> np.ndarray:
        """Up to the terminator. A row that starts with no year shows that an earlier one had the wrong width."""
        rows = []
        while (row := self.numbers(width, what))[0] != _END:
            if row[0] % 1 or not row[0] or not row[2] or row[2] % 1:
                raise self.fail(f"a row of {what} does not start with a year, a month and a fleet")
            rows.append(row)
        return np.array(rows).reshape(-1, width)


class _Blocks(NamedTuple):
    sexes: int
    population_bins: np.ndarray
    bins: np.ndarray
    lengths: np.ndarray
    ages: np.ndarray
    bin_method: int
    aged: np.ndarray


def read_ss3(path: str | os.PathLike[str], *, fleets: Sequence[int] | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The aged fish and the lengths of a Stock Synthesis 3.30 data file, for `age_length_data`.

    Both have fleet and sex columns. A fleet whose rows are proportions is scaled to their sample sizes. Rows that are
    switched off, and ages that are not conditional on one length bin, are left out and counted.
    """
    name, notes, warnings = str(path), list[str](), list[str]()
    with open_checked(path) as file:
        blocks = _read_blocks(_Stream(text_lines(file, name, None, []), name))
    if strangers := {*(fleets or ())} - {*blocks.lengths[:, 2], *blocks.aged[:, 2]}:
        raise InputError(f"{name} has no lengths or ages for fleet {listing(sorted(strangers))}.")

    def chosen(rows: np.ndarray, what: str) -> np.ndarray:
        rows = rows if fleets is None else rows[np.isin(np.abs(rows[:, 2]), fleets)]
        if (off := (rows[:, 0] < 0) | (rows[:, 2] < 0)).any():
            notes.append(
                f"{off.sum():,} rows of {what} are switched off by a negative year or fleet, and were not read."
            )
        return rows[~off]

    rows = chosen(blocks.aged, "ages")
    low, high = (_length_of(rows[:, column], blocks, name) for column in (6, 7))
    first, last = (blocks.bins.searchsorted(end + 1e-9, "right") for end in (low, high))
    is_conditional = (low > 0) & (high > 0) & (first == last) & bool(len(blocks.bins))
    if not is_conditional.all():
        warnings.append(
            f"{name}: left out {(~is_conditional).sum():,} rows of ages (sample size "
            f"{amount(rows[~is_conditional, 8].sum())}) that are not conditional on one length bin. Such rows have "
            "usually been raised by a key already."
        )
    aged = _tidy(rows[is_conditional], 8, blocks.sexes, "age", blocks.ages, notes, length=low[is_conditional])
    lengths = _tidy(chosen(blocks.lengths, "lengths"), 5, blocks.sexes, "length", blocks.bins, notes)
    if (np.diff(blocks.ages) != 1).any():
        warnings.append(f"{name}: some age bins span several ages. Each was read as its first.")
    if (aged["count"] < 0).any() or (lengths["count"] < 0).any():
        raise InputError(f"{name} has a negative value in a row of lengths or ages. Correct it.")
    warn(*warnings)
    plus_age = int(blocks.ages[-1]) if len(aged) and aged.age.max() == blocks.ages[-1] else None
    return annotate(aged.astype({"age": int}), name, notes, warnings, plus_age), annotate(lengths, name)


def _read_blocks(stream: _Stream) -> _Blocks:
    """Everything before the compositions has to be stepped over, since nothing in the file marks where they start."""
    stream.numbers(2, "the years")
    stream.numbers(stream.whole("the number of seasons", 1, 48) + 2, "the seasons")
    sexes, oldest = abs(stream.whole("the number of sexes", -1, 2)), stream.whole("the oldest age", 1)
    stream.whole("the number of areas", 1)
    fleets, bycatch = stream.whole("the number of fleets", 1), 0
    for _ in range(fleets):
        bycatch += stream.numbers(5, "the fleets")[0] == 2
        stream.word("the fleets")
    stream.numbers(6 * bycatch, "the bycatch fleets")
    stream.rows(5, "the catch")
    stream.numbers(4 * fleets, "the indices' units")
    stream.rows(5, "the indices")
    if discarding := stream.whole("the number of fleets with discards", 0, fleets):
        stream.numbers(3 * discarding, "the discards' units")
        stream.rows(5, "the discards")
    if stream.whole("the mean body size flag", 0, 1):
        stream.numbers(1, "the mean body sizes")
        stream.rows(7, "the mean body sizes")

    population = bins = np.zeros(0)
    if (method := stream.whole("the length bin method", 1, 3)) == 2:
        width, first, last = stream.numbers(3, "the population's length bins")
        if not 0 < last - first < 5000 * width:
            raise stream.fail("the population's length bins make no sense")
        population = np.arange(first, last + width / 2, width)
    elif method == 3:
        population = stream.numbers(stream.whole("the number of population bins"), "the population's length bins")
    lengths, aged, bin_method = np.zeros((0, 6)), np.zeros((0, 9)), 3
    if stream.whole("the length flag (its newer layout, 2, is not read)", 0, 1):
        stream.numbers(7 * fleets, "the length settings")
        bins = stream.numbers(stream.whole("the number of length bins", 2), "the length bins")
        lengths = stream.rows(6 + sexes * len(bins), "the lengths")
    if len(ages := stream.numbers(stream.whole("the number of age bins"), "the age bins")):
        stream.numbers(2 * (oldest + 1) * stream.whole("the number of ageing errors"), "the ageing errors")
        stream.numbers(7 * fleets, "the age settings")
        bin_method = stream.whole("Lbin_method", 1, 3)
        aged = stream.rows(9 + sexes * len(ages), "the ages")
    return _Blocks(sexes, bins if method == 1 else population, bins, lengths, ages, bin_method, aged)


def _length_of(codes: np.ndarray, blocks: _Blocks, name: str) -> np.ndarray:
    if blocks.bin_method == 3:
        return codes
    edges = blocks.population_bins if blocks.bin_method == 1 else blocks.bins
    if (wrong := (codes > len(edges)) | (codes % 1 != 0)).any():
        raise InputError(
            f"{name}: a row of ages is for length bin {codes[wrong][0]:g}, of {len(edges)}. Check Lbin_method."
        )
    return np.append(-1.0, edges)[np.maximum(codes, 0).astype(int)]


def _tidy(
    rows: np.ndarray, size_column: int, sexes: int, role: str, labels: np.ndarray, notes: list[str], **more: np.ndarray
) -> pd.DataFrame:
    """A row's sex code says which halves count: 0 the first (as both sexes), 1 females, 2 males, 3 both."""
    values, code = rows[:, size_column + 1 :].reshape(len(rows), sexes, len(labels)), rows[:, 3]
    if sexes == 2:
        values = values * np.column_stack([code != 2, code >= 2])[:, :, None]
    totals, scaled = values.sum((1, 2)), []
    for fleet in np.unique(rows[:, 2]):
        own = (rows[:, 2] == fleet) & (totals > 0)
        is_shares = any(np.allclose(totals[own], whole, rtol=0.02) for whole in (1, 100)) and (values[own] % 1).any()
        if is_shares or (np.allclose(totals[own], 1) and (rows[own, size_column] > 1).any()):
            values[own] *= (rows[own, size_column] / totals[own])[:, None, None]
            scaled.append(int(fleet))
    if scaled:
        notes.append(f"The {role}s of fleet {listing(scaled)} are proportions, and were scaled to their sample sizes.")
    row, half, cell = np.nonzero(values)
    sex = np.where((code[row] == 0) | (sexes == 1), "U", np.array(["F", "M"])[half])
    columns = {"year": rows[row, 0].astype(int), "fleet": rows[row, 2].astype(int), "sex": sex}
    return pd.DataFrame(
        columns
        | {name: column[row] for name, column in more.items()}
        | {role: labels[cell], "count": values[row, half, cell]}
    )
