"""The blocks of lengths and ages in a Stock Synthesis 3.30 data file, as they are written."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fishlik.errors import InputError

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


class Blocks(NamedTuple):
    sexes: int
    population_bins: np.ndarray
    bins: np.ndarray
    lengths: np.ndarray
    ages: np.ndarray
    ageing_errors: np.ndarray  # [definition, mean or SD, true age]
    bin_method: int
    aged: np.ndarray


def read_blocks(lines: Iterator[str], name: str) -> Blocks:
    """Everything before the compositions has to be stepped over, since nothing in the file marks where they start."""
    stream = _Stream(lines, name)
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
    errors: np.ndarray = np.zeros(0)
    if layout := stream.whole("the length flag", 0, 2):
        stream.numbers(7 * fleets * (layout == 1), "the length settings")
        while layout == 2 and stream.numbers(9, "the length settings")[0] != _END:
            pass
        bins = stream.numbers(stream.whole("the number of length bins", 2), "the length bins")
        lengths = stream.rows(6 + sexes * len(bins), "the lengths")
    if len(ages := stream.numbers(stream.whole("the number of age bins"), "the age bins")):
        errors = stream.numbers(2 * (oldest + 1) * stream.whole("the number of ageing errors"), "the ageing errors")
        stream.numbers(7 * fleets, "the age settings")
        bin_method = stream.whole("Lbin_method", 1, 3)
        aged = stream.rows(9 + sexes * len(ages), "the ages")
    errors = errors.reshape(-1, 2, oldest + 1)
    return Blocks(sexes, bins if method == 1 else population, bins, lengths, ages, errors, bin_method, aged)
