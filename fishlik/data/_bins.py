"""Length bins: equal ones from a width and an origin, or explicit edges. Bins are closed on the left."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fishlik import limits
from fishlik.errors import InputError
from fishlik.files import largest_usual

_ROUNDING = 1e-9  # so that 0.3 is in the bin that starts at 3 x 0.1
_MAX_DEFAULT_BINS = 80  # the default width is the narrowest that needs no more bins than this
_STEPS_PER_UNIT = 1000  # lengths that were recorded to a thousandth of their unit, or finer, count as continuous


@dataclass(frozen=True)
class Binning:
    """The rule for the length bins: either a `width` and any one edge (the `origin`), or all the `edges`."""

    width: float | None = None
    origin: float = 0.0
    edges: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.edges is None:
            if not (self.width is not None and 0 < self.width < np.inf and np.isfinite(self.origin)):
                raise InputError(
                    f"The bin width must be above zero and the origin a number, not {self.width} and {self.origin}."
                )
        elif self.width is not None:
            raise InputError("Give a bin width or bin edges, not both.")
        elif len(self.edges) < 2 or not (np.diff(self.edges) > 0).all() or not np.isfinite(self.edges[:-1]).all():
            raise InputError("Bin edges must be at least two numbers in rising order. The last may be inf.")

    def spanning(self, shortest: float, longest: float) -> np.ndarray:
        """The edges of the bins that hold these lengths and all between."""
        if self.edges is not None:
            return np.array(self.edges, float)
        assert self.width is not None
        first, last = np.floor((np.array([shortest, longest]) - self.origin) / self.width + _ROUNDING)
        if last - first >= limits.BINS:
            raise InputError(
                f"Lengths from {shortest:g} to {longest:g} in bins of {self.width:g} need {last - first + 1:,.0f} "
                f"bins, over the limit of {limits.BINS:,}. Is {longest:g} a mistake, or the bin width too small?"
            )
        return np.round(self.origin + self.width * np.arange(first, last + 2), 10)


def bin_index(edges: np.ndarray, lengths: Sequence[float] | np.ndarray) -> np.ndarray:
    """Each length's bin: -1 below the first, and the number of bins beyond the last."""
    narrowest = min(np.diff(edges).min(), 1e3)  # a lone open bin is infinitely wide
    nudged = np.asarray(lengths, float) + _ROUNDING * narrowest
    return np.searchsorted(edges, nudged, "right") - 1


def recording_step(lengths: np.ndarray) -> float:
    """The step that lengths were recorded to, or zero if they are as good as continuous."""
    gaps = np.round(np.diff(np.unique(lengths)) * _STEPS_PER_UNIT).astype(np.int64)
    step = int(np.gcd.reduce(gaps)) if len(gaps) else 0
    return step / _STEPS_PER_UNIT if step > 1 else 0.0


def default_width(*tables: np.ndarray) -> float:
    """The coarsest step that lengths were recorded to, times 1, 2, 5, 10... until there are few enough bins.

    Each argument is the lengths of one table. Outliers do not count towards the range that the bins must cover.
    """
    longest = largest_usual(np.concatenate(tables))
    usual = [np.unique(lengths[lengths <= longest]) for lengths in tables]
    step = max(map(recording_step, usual)) or 1 / _STEPS_PER_UNIT
    if not longest:
        return 1.0
    low, high = np.quantile(np.concatenate(usual), [0.001, 0.999])
    if high == low:
        return 1.0
    widths = (step * factor * 10**power for power in range(12) for factor in (1, 2, 5))
    narrowest = next(width for width in widths if (high - low) / width <= _MAX_DEFAULT_BINS)
    return round(narrowest, 10)


def nearest(middles: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """For each length bin, the index of the closest usable bin. Of two that are equally close, the shorter is taken.

    Args:
        middles: [bin]: the midpoint of each bin.
        usable: [..., bin]: whether each bin may be chosen. Where none may, the result is -1.
    """
    bins = np.arange(len(middles))
    below = np.maximum.accumulate(np.where(usable, bins, -1), -1)
    above = np.minimum.accumulate(np.where(usable, bins, len(bins))[..., ::-1], -1)[..., ::-1]
    # With no usable bin above, the index is len(bins); with none below, it is -1. Both are infinitely far away.
    padded = np.concatenate([middles, [np.inf, -np.inf]])
    distance_below = np.round(middles - padded[below], 9)
    distance_above = np.round(padded[above] - middles, 9)
    return np.where(distance_below <= distance_above, below, above)


def closed(edges: np.ndarray) -> np.ndarray:
    """The edges, with an open last bin made as wide as the one before it."""
    if np.isfinite(edges[-1]):
        return edges
    width = edges[-2] - edges[-3] if len(edges) > 2 else 1.0
    return np.append(edges[:-1], edges[-2] + width)


def midpoints(edges: np.ndarray) -> np.ndarray:
    """The middle of each bin. An open last bin is taken to be as wide as the one before it."""
    edges = closed(edges)
    return (edges[:-1] + edges[1:]) / 2
