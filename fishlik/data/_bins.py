"""Length bins: equal ones from a width and an origin, or explicit edges. Bins are closed on the left."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fishlik import limits
from fishlik.errors import InputError
from fishlik.files import largest_usual

_ROUNDING = 1e-9  # so that 0.3 is in the bin that starts at 3 x 0.1
_MOST_BY_DEFAULT = 80


@dataclass(frozen=True)
class Binning:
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
    return np.searchsorted(edges, np.asarray(lengths, float) + _ROUNDING * min(np.diff(edges).min(), 1e3), "right") - 1


def recording_step(lengths: np.ndarray) -> float:
    """The step that lengths were recorded to, or zero if they are as good as continuous."""
    steps = np.round(np.diff(np.unique(lengths)) * 1000).astype(np.int64)
    step = int(np.gcd.reduce(steps)) if len(steps) else 0
    return step / 1000 if step > 1 else 0.0


def default_width(*tables: np.ndarray) -> float:
    """The coarsest step that lengths were recorded to, times 1, 2, 5, 10... until there are few enough bins."""
    longest = largest_usual(np.concatenate(tables))
    usual = [np.unique(lengths[lengths <= longest]) for lengths in tables]
    step = max(map(recording_step, usual)) or 0.001
    low, high = np.quantile(np.concatenate(usual), [0.001, 0.999]) if longest else (0, 0)
    widths = (step * factor * 10**power for power in range(12) for factor in (1, 2, 5))
    return 1.0 if high == low else round(next(w for w in widths if (high - low) / w <= _MOST_BY_DEFAULT), 10)


def nearest(middles: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """For each bin of `usable[..., bin]`, the closest that is usable, if any is; the shorter, if two are as close."""
    bins, padded = np.arange(len(middles)), np.concatenate([middles, [np.inf, -np.inf]])
    below = np.maximum.accumulate(np.where(usable, bins, -1), -1)
    above = np.minimum.accumulate(np.where(usable, bins, len(bins))[..., ::-1], -1)[..., ::-1]
    is_below = np.round(middles - padded[below], 9) <= np.round(padded[above] - middles, 9)
    return np.where(is_below, below, above)


def closed(edges: np.ndarray) -> np.ndarray:
    """The edges, with an open last bin made as wide as the one before it."""
    if np.isfinite(edges[-1]):
        return edges
    return np.append(edges[:-1], edges[-2] + (edges[-2] - edges[-3] if len(edges) > 2 else 1.0))


def midpoints(edges: np.ndarray) -> np.ndarray:
    edges = closed(edges)
    return (edges[:-1] + edges[1:]) / 2
