"""Finds the blocks of lengths and ages in a Stock Synthesis 3.30 data file, for `_ss3.py`.

The file is one stream of numbers, in which nothing marks where a block starts. So every block before the compositions
has to be read, in order, and thrown away.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fishlik.errors import InputError

_END = -9999  # the first value of the row that ends a block
_MAX_COUNT = 5000  # a file that claims more fleets, ages or bins than this has been misread
_BYCATCH_FLEET = 2  # the fleet type that has a further row of settings


class _Stream:
    """The words of the file, separated by white space, with `#` starting a comment.

    Each method takes `what` is being read, which an error message then names.
    """

    def __init__(self, lines: Iterator[str], name: str) -> None:
        self.words = ((word, number) for number, line in enumerate(lines, 1) for word in line.split("#")[0].split())
        self.name = name
        self.line = 0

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

    def whole(self, what: str, low: int = 0, high: int = _MAX_COUNT) -> int:
        [value] = self.numbers(1, what)
        if value % 1 or not low <= value <= high:
            raise self.fail(f"{what} should be a whole number from {low} to {high}, and is {value:g}")
        return int(value)

    def rows(self, width: int, what: str) -> np.ndarray:
        """The rows of a block, up to its end. A row with no year or fleet shows that an earlier had the wrong width."""
        rows: list[np.ndarray] = []
        while True:
            row = self.numbers(width, what)
            year = row[0]
            fleet = row[2]
            if year == _END:
                return np.array(rows).reshape(-1, width)
            if year == 0 or fleet == 0 or year % 1 or fleet % 1:
                raise self.fail(f"a row of {what} does not start with a year, a month and a fleet")
            rows.append(row)


class Blocks(NamedTuple):
    """The parts of a data file that describe lengths and ages, as they are written."""

    sexes: int
    population_bins: np.ndarray  # the lower edges of the model's length bins
    bins: np.ndarray  # the lower edges of the data's length bins
    lengths: np.ndarray  # the rows of length compositions
    ages: np.ndarray  # the first age of each age bin
    ageing_errors: np.ndarray  # [definition, mean or SD, true age]
    bin_method: int  # Lbin_method: rows of ages give their lengths as 1 population bins, 2 data bins, or 3 lengths
    aged: np.ndarray  # the rows of age compositions


def read_blocks(lines: Iterator[str], name: str) -> Blocks:
    """Read a data file as far as the end of its age compositions. `name` is for messages."""
    stream = _Stream(lines, name)
    stream.numbers(2, "the years")
    seasons = stream.whole("the number of seasons", 1, 48)
    stream.numbers(seasons + 2, "the seasons")
    sexes = abs(stream.whole("the number of sexes", -1, 2))
    oldest = stream.whole("the oldest age", 1)
    stream.whole("the number of areas", 1)
    fleets = stream.whole("the number of fleets", 1)
    _skip_to_length_bins(stream, fleets)
    population_bins = _read_population_bins(stream)
    bins, lengths = _read_lengths(stream, fleets, sexes)
    if population_bins is None:
        population_bins = bins

    ages = stream.numbers(stream.whole("the number of age bins"), "the age bins")
    errors: np.ndarray = np.zeros(0)
    bin_method = 3
    aged = np.zeros((0, 9))
    if len(ages):
        definitions = stream.whole("the number of ageing errors")
        errors = stream.numbers(2 * (oldest + 1) * definitions, "the ageing errors")
        stream.numbers(7 * fleets, "the age settings")
        bin_method = stream.whole("Lbin_method", 1, 3)
        aged = stream.rows(9 + sexes * len(ages), "the ages")
    errors = errors.reshape(-1, 2, oldest + 1)
    return Blocks(sexes, population_bins, bins, lengths, ages, errors, bin_method, aged)


def _skip_to_length_bins(stream: _Stream, fleets: int) -> None:
    """Step over the fleets, the catch, the indices, the discards and the mean body sizes."""
    bycatch_fleets = 0
    for _ in range(fleets):
        fleet_type = stream.numbers(5, "the fleets")[0]
        stream.word("the fleets")  # its name
        if fleet_type == _BYCATCH_FLEET:
            bycatch_fleets += 1
    stream.numbers(6 * bycatch_fleets, "the bycatch fleets")
    stream.rows(5, "the catch")
    stream.numbers(4 * fleets, "the indices' units")
    stream.rows(5, "the indices")
    discarding_fleets = stream.whole("the number of fleets with discards", 0, fleets)
    if discarding_fleets:
        stream.numbers(3 * discarding_fleets, "the discards' units")
        stream.rows(5, "the discards")
    if stream.whole("the mean body size flag", 0, 1):
        stream.numbers(1, "the mean body sizes")
        stream.rows(7, "the mean body sizes")


def _read_population_bins(stream: _Stream) -> np.ndarray | None:
    """The lower edges of the model's length bins, or None if they are those of the data."""
    method = stream.whole("the length bin method", 1, 3)
    if method == 1:
        return None
    if method == 2:
        width, first, last = stream.numbers(3, "the population's length bins")
        if not 0 < last - first < _MAX_COUNT * width:
            raise stream.fail("the population's length bins make no sense")
        return np.arange(first, last + width / 2, width)
    return stream.numbers(stream.whole("the number of population bins"), "the population's length bins")


def _read_lengths(stream: _Stream, fleets: int, sexes: int) -> tuple[np.ndarray, np.ndarray]:
    """The lower edges of the data's length bins, and the rows of length compositions. Both may be empty."""
    layout = stream.whole("the length flag", 0, 2)
    if layout == 0:
        return np.zeros(0), np.zeros((0, 6))
    if layout == 1:  # a row of settings for each fleet
        stream.numbers(7 * fleets, "the length settings")
    else:  # any number of rows of settings
        while stream.numbers(9, "the length settings")[0] != _END:
            pass
    bins = stream.numbers(stream.whole("the number of length bins", 2), "the length bins")
    return bins, stream.rows(6 + sexes * len(bins), "the lengths")
