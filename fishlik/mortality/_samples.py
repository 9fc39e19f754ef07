"""The arrays of counts at age that `_batch.py` fits: their checks, and their weighting by haul or sample size."""

from dataclasses import dataclass

import numpy as np

from fishlik.engine import Array, divide
from fishlik.errors import InputError
from fishlik.mortality._curve import last_true

EXPANSIONS = ("aged", "caught")


@dataclass(frozen=True)
class Samples:
    """The counts at age of many curves, before any weighting.

    Attributes:
        counts: [curve, age] or [curve, haul, age], with NaN for unknown.
        youngest_age: The age of the first column.
        sample_size: [curve]: the number of fish to scale each curve to.
        haul_totals: [curve, haul]: each haul's catch in numbers, by which its ages are weighted.
        expand: Whether the weighted counts add up to the number "aged" or the number "caught".
        is_scaled: The counts have already been scaled to a sample size.
        variance_ratio: [curve, age]: each count's variance divided by that of a Poisson count.
    """

    counts: np.ndarray
    youngest_age: int = 0
    sample_size: np.ndarray | None = None
    haul_totals: np.ndarray | None = None
    expand: str = "aged"
    is_scaled: bool = False
    variance_ratio: np.ndarray | None = None

    @classmethod
    def checked(
        cls, counts: Array, youngest_age: int, sample_size: Array, haul_totals: Array, expand: str
    ) -> "Samples":
        """Samples from a user's arrays. Raises InputError if a shape or a value is impossible."""
        counts = _checked_counts(counts)
        if haul_totals is not None:
            has_right_shape = counts.ndim == 3 and np.shape(haul_totals) == counts.shape[:2]
            if not has_right_shape or not (np.asarray(haul_totals) >= 0).all():
                raise InputError(
                    "haul_totals must be [curve, haul], zero or more, beside counts that are [curve, haul, age]."
                )
            haul_totals = np.asarray(haul_totals, float)
        if sample_size is not None:
            has_right_shape = np.shape(sample_size) in ((), (len(counts),))
            if not has_right_shape or not (np.asarray(sample_size) > 0).all():
                raise InputError("The sample size must be above zero: one number, or one for each curve.")
            sample_size = np.broadcast_to(sample_size, len(counts))
        return cls(counts, youngest_age, sample_size, haul_totals, expand)

    def order_by_oldest_age(self, chunk_size: int) -> np.ndarray:
        """The indices of the curves, sorted by the age of their oldest fish. It works in chunks, to limit memory."""
        oldest = []
        for start in range(0, len(self.counts), chunk_size):
            has_fish = self.counts[start : start + chunk_size] > 0
            in_any_haul = has_fish.any(1) if has_fish.ndim == 3 else has_fish
            oldest.append(last_true(in_any_haul).astype(np.int16))
        return np.concatenate(oldest).argsort(kind="stable")

    def weighted(self, rows: np.ndarray | slice) -> np.ndarray:
        """[curve, haul, age] from age 0: these curves' counts, weighted and scaled. Without hauls, there is one haul.

        With haul totals, each haul's aged fish stand for its whole catch (Nelson 2019).
        """
        counts = self.counts[rows].astype(float)
        if counts.ndim == 2:
            counts = counts[:, None]
        if self.haul_totals is not None:
            aged = np.nansum(counts, 2)
            caught = self.haul_totals[rows] * (aged > 0)  # a haul with no aged fish plays no part
            weights = divide(caught, aged)
            if self.expand == "aged":
                weights = weights * divide(aged.sum(1), caught.sum(1))[:, None]
            counts *= weights[:, :, None]
        if self.sample_size is not None:
            counts *= divide(self.sample_size[rows], np.nansum(counts, (1, 2)))[:, None, None]
        if self.youngest_age:
            counts = np.pad(counts, [(0, 0), (0, 0), (self.youngest_age, 0)])
        return counts

    @property
    def is_sample(self) -> bool:
        """Whether the weighted counts are known to add up to a sample size, even if they are fractions."""
        is_expanded_to_aged = self.haul_totals is not None and self.expand == "aged"
        return self.is_scaled or self.sample_size is not None or is_expanded_to_aged


def _checked_counts(counts: Array) -> np.ndarray:
    counts = np.atleast_2d(np.asarray(counts))
    is_numeric = counts.dtype.kind in "iuf"
    if counts.ndim > 3 or not is_numeric or not counts.size:
        raise InputError(
            f"counts must be numbers by [curve, age] or [curve, haul, age], not {counts.dtype}{counts.shape}."
        )
    # fmin and fmax ignore NaN, and need no copy of a large array.
    if np.fmin.reduce(counts, None) < 0 or np.fmax.reduce(counts, None) == np.inf:
        position = np.argwhere((counts < 0) | (counts == np.inf))[0].tolist()
        raise InputError(f"counts{position} is negative or infinite. Use NaN for unknown.")
    return counts
