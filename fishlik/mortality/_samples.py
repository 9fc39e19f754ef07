"""Arrays of counts at age, checked, and weighted by haul or scaled to a sample size."""

from dataclasses import dataclass

import numpy as np

from fishlik.engine import Array, divide
from fishlik.errors import InputError
from fishlik.mortality._curve import last_true


@dataclass(frozen=True)
class Samples:
    counts: np.ndarray
    youngest_age: int = 0
    sample_size: np.ndarray | None = None
    haul_totals: np.ndarray | None = None
    expand: str = "aged"
    is_scaled: bool = False  # to the fish that they are worth
    variance_ratio: np.ndarray | None = None  # [curve, age]: a count's variance over a Poisson count's

    @classmethod
    def checked(
        cls, counts: Array, youngest_age: int, sample_size: Array, haul_totals: Array, expand: str
    ) -> "Samples":
        counts = np.atleast_2d(np.asarray(counts))
        if counts.ndim > 3 or counts.dtype.kind not in "iuf" or not counts.size:
            raise InputError(
                f"counts must be numbers by [curve, age] or [curve, haul, age], not {counts.dtype}{counts.shape}."
            )
        if np.fmin.reduce(counts, None) < 0 or np.fmax.reduce(counts, None) == np.inf:
            raise InputError(
                f"counts{np.argwhere((counts < 0) | (counts == np.inf))[0].tolist()} is negative or infinite. Use NaN "
                "for unknown."
            )
        if haul_totals is not None:
            if (
                counts.ndim != 3
                or np.shape(haul_totals) != counts.shape[:2]
                or not (np.asarray(haul_totals) >= 0).all()
            ):
                raise InputError(
                    "haul_totals must be [curve, haul], zero or more, beside counts that are [curve, haul, age]."
                )
            haul_totals = np.asarray(haul_totals, float)
        if sample_size is not None:
            if np.shape(sample_size) not in ((), (len(counts),)) or not (np.asarray(sample_size) > 0).all():
                raise InputError("The sample size must be above zero: one number, or one for each curve.")
            sample_size = np.broadcast_to(sample_size, len(counts))
        return cls(counts, youngest_age, sample_size, haul_totals, expand)

    def by_oldest_age(self, step: int) -> np.ndarray:
        blocks = (self.counts[first : first + step] > 0 for first in range(0, len(self.counts), step))
        oldest = [last_true(block.any(1) if block.ndim == 3 else block).astype(np.int16) for block in blocks]
        return np.concatenate(oldest).argsort(kind="stable")

    def weighted(self, rows: np.ndarray | slice) -> np.ndarray:
        """[curve, haul, age] from age 0. Each haul's ages stand for its whole catch (Nelson 2019)."""
        counts = self.counts[rows].astype(float)
        counts = counts if counts.ndim == 3 else counts[:, None]
        if self.haul_totals is not None:
            aged = np.nansum(counts, 2)
            caught = self.haul_totals[rows] * (aged > 0)
            scale = divide(aged.sum(1), caught.sum(1))[:, None] if self.expand == "aged" else 1.0
            counts *= (divide(caught, aged) * scale)[:, :, None]
        if self.sample_size is not None:
            counts *= divide(self.sample_size[rows], np.nansum(counts, (1, 2)))[:, None, None]
        return np.pad(counts, [(0, 0), (0, 0), (self.youngest_age, 0)]) if self.youngest_age else counts

    @property
    def is_sample(self) -> bool:
        return (
            self.is_scaled or self.sample_size is not None or (self.haul_totals is not None and self.expand == "aged")
        )
