"""From counts at age to the curves that estimators take: which ages are used, and what is odd about the counts."""

from dataclasses import dataclass
from enum import IntFlag

import numpy as np

from fishlik.engine import divide
from fishlik.mortality._curve import Curve, Estimator, Status, is_whole, last_true
from fishlik.mortality._first_age import TESTS, first_ages

_RAISED = 20_000  # more fish than this in one curve were hardly all aged


class Note(IntFlag):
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
    first_age: str | int
    last_age: int | None
    plus_group: int | None


@dataclass
class Cut:
    curves: Curve
    first_age: np.ndarray
    status: np.ndarray
    notes: np.ndarray


def cut(counts: np.ndarray, hauls: np.ndarray | None, window: Window, estimator: Estimator, is_sample: bool) -> Cut:
    """`counts[curve, age]` starts at age 0, with NaN where unknown. `is_sample`: they are on the sample's scale.

    An age beyond the array had no fish, unless the array's last age is unknown.
    """
    plus, last = window.plus_group, window.last_age
    is_grouped = plus is not None and (last is None or last >= plus)
    end = plus if is_grouped else None if last is None else last + 1  # the first age not to be fitted by itself
    spare = max((end or 0) - counts.shape[1], 0) + 1
    counts = np.pad(counts, [(0, 0), (0, spare)])
    counts[np.isnan(counts[:, -spare - 1]), -spare:] = np.nan
    ages, has_tail, tail = np.arange(counts.shape[1]), ~np.isnan(counts[:, -1]), np.zeros(len(counts))
    everything = np.nan_to_num(counts)
    if end is not None:
        has_tail = ~np.isnan(counts[:, end:]).any(1) & is_grouped
        tail, counts[:, end:] = everything[:, end:].sum(1) * has_tail, np.nan
    known, counts = ~np.isnan(counts), everything if end is None else everything * (ages < end)

    if hauls is not None:
        hauls = np.pad(hauls, [(0, 0), (0, 0), (0, spare)])
    first = first_ages(
        window.first_age, counts, tail[:, None] * (ages == end), hauls if estimator.doubts_peak else None
    )
    oldest = last_true(counts > 0)
    stop = np.maximum(3 * oldest + 1, first) if end is None else np.maximum(end, first)
    chosen = first[:, None] + np.arange(_width(int(np.max(stop - first)) + 1))
    index = np.minimum(chosen, ages[-1]) + len(ages) * np.arange(len(counts))[:, None]
    has_tail &= (first < stop) | (end is None)
    curves = Curve(
        counts.take(index), known.take(index) & (chosen < stop[:, None]), tail * has_tail, stop - first, has_tail
    )
    if hauls is not None:
        single = np.take_along_axis(hauls, np.minimum(chosen, ages[-1])[:, None], 2) * curves.known[:, None]
        grouped = hauls[:, :, end:].sum(2, keepdims=True) * ((chosen == end) & has_tail[:, None])[:, None]
        curves = curves._replace(hauls=single + grouped)

    total, filled = everything.sum(1), (everything > 0).sum(1)
    may_be_scaled = estimator.needs_counts and not is_sample
    is_fractional = (np.abs(everything - np.rint(everything)) > 1e-9).any(1) & may_be_scaled
    status = _status(curves, estimator, filled, is_fractional & (total < filled), window.first_age in TESTS)
    notes = {
        Note.RISING: _rises(curves),
        Note.LOOKS_LIKE_PLUS: (end is None) & (filled > 1) & (counts.argmax(1) == oldest),
        Note.RAISED: (is_fractional | (total > _RAISED)) & (total >= filled) & may_be_scaled,
        Note.STARTS_EMPTY: first < (counts > 0).argmax(1),
    }
    return Cut(curves, first, status, np.sum([int(note) * applies for note, applies in notes.items()], axis=0))


def _status(
    curves: Curve, estimator: Estimator, filled: np.ndarray, is_rates: np.ndarray, is_tested: bool
) -> np.ndarray:
    """Why each curve cannot be fitted, if it cannot. `filled` counts its ages with fish, whether used or not."""
    usable = (curves.counts > 0).sum(1) + (curves.tail > 0) * estimator.takes_plus_group
    is_one_fish = curves.counts.sum(1) + curves.tail <= 1
    failures = {
        Status.NO_FISH: filled == 0,
        Status.ONE_AGE: filled == 1,
        Status.RATES: is_rates,
        Status.FEW_AGES: (usable < estimator.fewest_ages) | (is_one_fish & estimator.needs_counts),
        Status.UNKNOWN_AGES: ~is_whole(curves) & is_tested,
    }
    return np.select(list(failures.values()), list(failures), Status.OK)


def _width(ages: int) -> int:
    """24, 48, 96...: each width costs a compilation."""
    return 24 << ((ages - 1) // 24).bit_length()


def _rises(curves: Curve) -> np.ndarray:
    """Whether the fish are older, on average, than the ages up to the oldest of them."""
    span = curves.known & (curves.ages <= last_true(curves.counts > 0)[:, None])
    mean_age = divide(np.einsum("ca,a->c", curves.counts, curves.ages), curves.counts.sum(1))
    return mean_age > divide(np.einsum("ca,a->c", span, curves.ages), span.sum(1)) + 1e-9
