"""From the fish sampled in each haul to numbers in each stratum, for the data or for a batch of resamples."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishlik.engine import divide

RULES = ("mean", "share", "lose")  # for a haul with a catch and no sample


class Sample(NamedTuple):
    """One year's fish, as rows sorted by haul. A cell is a sex and a length, an age or both."""

    haul: np.ndarray
    cell: np.ndarray
    fish: np.ndarray
    raising: np.ndarray  # within its haul
    cells: int

    @classmethod
    def of(cls, haul: np.ndarray, cell: np.ndarray, rows: pd.DataFrame, cells: int) -> "Sample":
        own = pd.DataFrame({"haul": haul, "cell": cell, "raising": np.asarray(rows.get("raising", 1.0), float)})
        pooled = own.fillna(1.0).assign(fish=rows["count"].to_numpy()).groupby(list(own), as_index=False).sum()
        return cls(*(pooled[name].to_numpy() for name in cls._fields[:-1]), cells)  # type: ignore[call-arg]

    def resampled(self, times: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """[resample, row]: each haul's fish drawn afresh, once for each of the `times[resample, haul]` it was drawn."""
        fish = np.bincount(self.haul, self.fish, times.shape[1])
        whole, unseen = np.maximum(np.round(fish), 1), fish.copy()
        left, drawn = (times * whole).astype(np.int64).T.copy(), np.zeros((len(self.haul), len(times)))
        ranks = np.arange(len(self.haul)) - self.haul.searchsorted(self.haul)
        for rank in range(ranks.max(initial=-1) + 1):
            haul = self.haul[rows := np.flatnonzero(ranks == rank)]
            chance = self.fish[rows] / np.maximum(unseen[haul], self.fish[rows])
            drawn[rows] = taken = random.binomial(left[haul], np.where(chance > 1 - 1e-9, 1.0, chance)[:, None])
            left[haul] -= taken
            unseen[haul] -= self.fish[rows]
        return drawn.T * (fish / whole)[self.haul]


def add_up(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """[resample, group] from [resample, member]."""
    from scipy import sparse

    return values @ sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)), (len(groups), count))


class Raised(NamedTuple):
    numbers: np.ndarray  # [resample, cell]
    strata: np.ndarray  # [resample, stratum]: all their fish
    unsampled: np.ndarray  # likewise: those of hauls with no sample
    lost: np.ndarray  # likewise: those that are not in `numbers`


@dataclass(frozen=True)
class Frame:
    """One year's hauls."""

    stratum: np.ndarray  # [haul]
    density: np.ndarray  # [haul]: fish for each unit of effort. NaN if the total is blank
    size: np.ndarray  # [stratum]: its area, or its landings in numbers
    is_landed: bool
    unsampled: str

    def raised(self, sample: Sample, counts: np.ndarray, times: np.ndarray, scale: Any = 1.0) -> Raised:
        """`counts[resample, row]` are of hauls drawn `times[resample, haul]`. `scale` multiplies each stratum."""

        def by_stratum(values: np.ndarray) -> np.ndarray:
            return add_up(values, self.stratum, len(self.size))

        counts = counts * sample.raising
        fish = add_up(counts, sample.haul, len(self.stratum))
        caught = times * np.nan_to_num(self.density)
        has_sample = times * (fish > 0) * (np.nan_to_num(self.density) > 0)
        total, sampled = by_stratum(caught), by_stratum(caught * (fish > 0))
        per_fish = scale * divide(self.size, total if self.is_landed else by_stratum(times * np.isfinite(self.density)))
        weight, spare = caught * (fish > 0), total - sampled
        if self.unsampled != "lose":
            taker = has_sample if self.unsampled == "mean" else weight
            weight = weight + taker * divide(spare, by_stratum(taker))[:, self.stratum]
        weight = weight * per_fish[:, self.stratum]
        numbers = add_up(counts * divide(weight, fish)[:, sample.haul], sample.cell, sample.cells)
        strata = self.size + 0 * total if self.is_landed else total * per_fish
        return Raised(numbers, strata, spare * per_fish, np.maximum(strata - by_stratum(weight), 0.0))

    def draw(self, replicates: int, random: np.random.Generator, within_strata: bool) -> tuple[np.ndarray, np.ndarray]:
        """How often each haul is drawn, and a scale for each stratum.

        A stratum of n hauls draws n - 1, which gives its mean the right variance (Rao and Wu 1988). A lone haul shows
        no variance, so its stratum is doubled or left out at random: a CV of one.
        """
        hauls, scale = len(self.stratum), np.ones((replicates, len(self.size)))
        if not within_strata:
            return 1.0 * random.multinomial(hauls, np.full(hauls, 1 / hauls), replicates), scale
        times = np.ones((replicates, hauls))
        for stratum in np.unique(self.stratum):
            own = np.flatnonzero((self.stratum == stratum) & np.isfinite(self.density))
            if len(own) > 1:
                times[:, own] = random.multinomial(len(own) - 1, np.full(len(own), 1 / len(own)), replicates)
            elif not self.is_landed:
                scale[:, stratum] = 2.0 * random.integers(2, size=replicates)
        return times, scale
