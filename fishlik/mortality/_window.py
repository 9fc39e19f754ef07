"""Cut counts at age down to the ages that an estimator fits, and check whether they can be fitted.

`_batch.py` calls `cut` on each chunk of curves, and passes the resulting `Curve` to the estimator.
"""

from dataclasses import dataclass
from enum import IntFlag

import numpy as np

from fishlik.engine import divide
from fishlik.mortality._curve import Curve, Estimator, Status, has_every_age, last_true
from fishlik.mortality._first_age import TEST_RULES, first_ages

_MOST_AGED = 20_000  # a curve with more fish than this has probably been raised to the catch
_ZEROS_UP_TO = 3  # times the age of the oldest fish: the ages up to there are fitted as counts of zero
_SMALLEST_WIDTH = 24  # ages in the arrays of a `Curve`
_ROUNDING = 1e-9  # smaller differences are ignored


class Note(IntFlag):
    """Reasons to doubt an estimate. A curve may have several. `NOTE_TEXT` has the words that the user sees."""

    RISING = 1
    LOOKS_LIKE_PLUS = 2
    RAISED = 4
    STARTS_EMPTY = 8
    THIN = 16


NOTE_TEXT = {
    Note.RISING: "the counts rise with age, so this is no catch curve and Z is no mortality",
    Note.LOOKS_LIKE_PLUS: "the oldest age holds the most fish and looks like a plus group: if it is one, declare it",
    Note.RAISED: "the counts look raised, and standard errors need the real sample size: give it",
    Note.STARTS_EMPTY: "the first age is below the youngest fish, and the ages between count as zeros",
    Note.THIN: "the curve rests on fewer than ten fish: one haul or year class may have set the first age",
}


@dataclass(frozen=True)
class Window:
    """The ages to fit, as the user chose them. `first_age` is an age, or the name of a rule."""

    first_age: str | int
    last_age: int | None
    plus_group: int | None

    @property
    def ends_in_plus_group(self) -> bool:
        """Whether there is a plus group that the last age does not exclude."""
        return self.plus_group is not None and (self.last_age is None or self.last_age >= self.plus_group)

    @property
    def end(self) -> int | None:
        """The youngest age that is too old to be fitted by itself, if there is such a limit."""
        if self.ends_in_plus_group:
            return self.plus_group
        if self.last_age is not None:
            return self.last_age + 1
        return None


@dataclass
class Cut:
    """A batch of curves, with each one's first age, `Status` and sum of `Note` flags."""

    curves: Curve
    first_age: np.ndarray
    status: np.ndarray
    notes: np.ndarray


@dataclass(frozen=True)
class _SplitCounts:
    """Counts from age 0, split at the end of the window. The last column stands for all older ages too."""

    every_age: np.ndarray  # [curve, age]: whether inside the window or not, with zero for unknown
    single_ages: np.ndarray  # [curve, age]: the same, with zero from the window's end on
    known: np.ndarray  # [curve, age]: whether each of the single ages is data
    tail: np.ndarray  # [curve]: the fish in the plus group
    has_tail: np.ndarray  # [curve]: whether the number of older fish is known


def cut(counts: np.ndarray, hauls: np.ndarray | None, window: Window, estimator: Estimator, is_sample: bool) -> Cut:
    """Choose each curve's first age, take its counts from there on, and check them.

    Args:
        counts: [curve, age], from age 0, with NaN for unknown. Ages beyond the array had no fish, unless its last age
            is unknown, in which case they are unknown too.
        hauls: [curve, haul, age], if the estimator needs them.
        window: The ages to fit.
        estimator: The estimator that will fit them.
        is_sample: The counts have been scaled to a sample size, so fractions are no sign of rates or raised numbers.
    """
    end = window.end
    split = _split_at_end(counts, window)
    ages = np.arange(split.known.shape[1])
    if hauls is not None:
        hauls = np.pad(hauls, [(0, 0), (0, 0), (0, len(ages) - counts.shape[1])])

    plus_counts = np.where(ages == end, split.tail[:, None], 0.0)
    first = first_ages(window.first_age, split.single_ages, plus_counts, hauls if estimator.doubts_peak else None)
    oldest = last_true(split.single_ages > 0)
    curves = _from_first_age(split, hauls, first, oldest, end)

    total = split.every_age.sum(1)
    ages_with_fish = (split.every_age > 0).sum(1)
    must_be_whole_fish = estimator.needs_counts and not is_sample
    has_fractions = (np.abs(split.every_age - np.rint(split.every_age)) > _ROUNDING).any(1)
    is_rates = must_be_whole_fish & has_fractions & (total < ages_with_fish)
    is_raised = must_be_whole_fish & (has_fractions | (total > _MOST_AGED)) & (total >= ages_with_fish)
    status = _status(curves, estimator, ages_with_fish, is_rates, window.first_age in TEST_RULES)

    peaks_at_oldest = (ages_with_fish > 1) & (split.single_ages.argmax(1) == oldest)
    youngest = (split.single_ages > 0).argmax(1)
    notes = np.zeros(len(counts), int)
    notes[_rises(curves)] |= Note.RISING
    if end is None:
        notes[peaks_at_oldest] |= Note.LOOKS_LIKE_PLUS
    notes[is_raised] |= Note.RAISED
    notes[first < youngest] |= Note.STARTS_EMPTY
    return Cut(curves, first, status, notes)


def _split_at_end(counts: np.ndarray, window: Window) -> _SplitCounts:
    """Separate the single ages from the older ones, after padding the counts to beyond the window's end."""
    end = window.end
    ends_unknown = np.isnan(counts[:, -1])
    padding = max((end or 0) - counts.shape[1], 0) + 1
    counts = np.pad(counts, [(0, 0), (0, padding)])
    counts[ends_unknown, -padding:] = np.nan
    every_age = np.nan_to_num(counts)
    known = ~np.isnan(counts)
    if end is None:
        return _SplitCounts(every_age, every_age, known, tail=np.zeros(len(counts)), has_tail=~ends_unknown)

    has_tail = known[:, end:].all(1) & window.ends_in_plus_group
    tail = np.where(has_tail, every_age[:, end:].sum(1), 0.0)
    is_single = np.arange(counts.shape[1]) < end
    return _SplitCounts(every_age, np.where(is_single, every_age, 0.0), known & is_single, tail, has_tail)


def _from_first_age(
    split: _SplitCounts, hauls: np.ndarray | None, first: np.ndarray, oldest: np.ndarray, end: int | None
) -> Curve:
    """Shift each curve so that it starts at its `first` age. `oldest` is its oldest single age with fish."""
    n_curves, n_ages = split.known.shape
    if end is None:
        tail_age = np.maximum(_ZEROS_UP_TO * oldest + 1, first)
        has_tail = split.has_tail
    else:
        tail_age = np.maximum(end, first)
        has_tail = split.has_tail & (first < tail_age)

    width = _array_width(int(np.max(tail_age - first)) + 1)
    ages = first[:, None] + np.arange(width)
    columns = np.minimum(ages, n_ages - 1)
    flat_index = columns + n_ages * np.arange(n_curves)[:, None]
    curves = Curve(
        counts=split.single_ages.take(flat_index),
        known=split.known.take(flat_index) & (ages < tail_age[:, None]),
        tail=np.where(has_tail, split.tail, 0.0),
        tail_age=tail_age - first,
        has_tail=has_tail,
    )
    if hauls is None:
        return curves
    single_ages = np.take_along_axis(hauls, columns[:, None], 2) * curves.known[:, None]
    is_plus_group = (ages == end) & has_tail[:, None]
    plus_group = hauls[:, :, end:].sum(2, keepdims=True) * is_plus_group[:, None]
    return curves._replace(hauls=single_ages + plus_group)


def _status(
    curves: Curve, estimator: Estimator, ages_with_fish: np.ndarray, is_rates: np.ndarray, needs_every_age: bool
) -> np.ndarray:
    """The first reason why each curve cannot be fitted, or OK. `ages_with_fish` includes ages outside the window."""
    usable_ages = (curves.counts > 0).sum(1)
    if estimator.takes_plus_group:
        usable_ages += curves.tail > 0
    has_too_few = usable_ages < estimator.fewest_ages
    if estimator.needs_counts:
        has_too_few |= curves.counts.sum(1) + curves.tail <= 1
    failures = {
        Status.NO_FISH: ages_with_fish == 0,
        Status.ONE_AGE: ages_with_fish == 1,
        Status.RATES: is_rates,
        Status.FEW_AGES: has_too_few,
        Status.UNKNOWN_AGES: ~has_every_age(curves) & needs_every_age,
    }
    return np.select(list(failures.values()), list(failures), Status.OK)


def _array_width(n_ages: int) -> int:
    """The first of 24, 48, 96 and so on that holds this many ages. JAX compiles again for each new width."""
    width = _SMALLEST_WIDTH
    while width < n_ages:
        width *= 2
    return width


def _rises(curves: Curve) -> np.ndarray:
    """Whether the counts rise with age: the mean age is above what equal counts, up to the oldest fish, would give."""
    in_range = curves.known & (curves.ages <= last_true(curves.counts > 0)[:, None])
    mean_age = divide(np.einsum("ca,a->c", curves.counts, curves.ages), curves.counts.sum(1))
    mean_age_if_flat = divide(np.einsum("ca,a->c", in_range, curves.ages), in_range.sum(1))
    return mean_age > mean_age_if_flat + _ROUNDING
