"""One year's numbers at length and at age, and their resamples."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fishlik.engine import divide
from fishlik.keys.survey._ageing import Fitted, forward, share_out
from fishlik.keys.survey._raising import Raised, add_up
from fishlik.keys.survey._years import Year

_CELLS = 4_000_000  # of a batch of resamples


class Numbers(NamedTuple):
    lengths: np.ndarray  # [resample, sex, bin]
    ages: np.ndarray  # [resample, sex, age]


@dataclass(frozen=True)
class Expansion:
    year: Year
    shape: tuple[int, int, int]  # sexes, bins, ages
    middles: np.ndarray
    has_unsexed: bool
    is_shared: bool
    is_direct: bool
    fitted: Fitted | None  # None for each year's own forward key

    def estimate(self) -> tuple[Raised, np.ndarray, np.ndarray]:
        """The raising that the ages rest on, the numbers by [sex, bin], and those by [sex, bin + 1, age]."""
        year, once = self.year, np.ones((1, len(self.year.frame.stratum)))
        raised, lengths = self._lengths(year.lengths.fish[None], once, 1.0)
        if self.is_direct:
            raised, cells = self._direct(year.aged.fish[None], once, 1.0)
            return raised, lengths[0], cells[0]
        cells = lengths[0, :, :, None] * self._key(year.aged.fish[None])[0]
        return raised, lengths[0], np.pad(cells, [(0, 0), (0, 1), (0, 0)])

    def resamples(self, replicates: int, seed: list[int], within_strata: bool) -> tuple[Numbers, Numbers]:
        """Of hauls alone, and of hauls and then their fish.

        The spread among hauls already holds that within them, so the first gives standard errors. The second is how
        an input sample size is defined.
        """
        year, random = self.year, np.random.default_rng(seed)
        step = max(_CELLS // (len(year.lengths.haul) + len(year.aged.haul) + year.aged.cells), 1)
        batches = [
            self._batch(min(step, replicates - first), random, within_strata) for first in range(0, replicates, step)
        ]
        first, second = (
            Numbers(*map(np.concatenate, zip(*stage, strict=True))) for stage in zip(*batches, strict=True)
        )
        return first, second

    def _batch(self, replicates: int, random: np.random.Generator, within_strata: bool) -> list[Numbers]:
        year, hauls = self.year, len(self.year.frame.stratum)
        times, scale = year.frame.draw(replicates, random, within_strata)
        drawn = np.hstack([times, random.poisson(1.0, (replicates, year.units - hauls))])
        # Each haul's weight in the key: its stratum drew one fewer than it has.
        members = np.bincount(year.frame.stratum, minlength=len(year.frame.size))
        weights = divide(members, add_up(times, year.frame.stratum, len(members)))[:, year.frame.stratum]
        weights = np.hstack([weights if within_strata else 1 + 0 * times, 1 + 0 * drawn[:, hauls:]])
        whole = [sample.fish * drawn[:, sample.haul] for sample in (year.lengths, year.aged)]
        redrawn = [sample.resampled(drawn, random) for sample in (year.lengths, year.aged)]
        stages = []
        for measured, aged in (whole if hauls > 1 else redrawn, redrawn):
            lengths = self._lengths(measured, times, scale)[1]
            if self.is_direct:
                ages = self._direct(aged, times, scale)[1].sum(2)
            else:
                ages = np.einsum("rsb,rsba->rsa", lengths, self._key(aged * weights[:, year.aged.haul]))
            if self.fitted:
                ages += self._noise(self.fitted, drawn * weights - 1, random)
            stages.append(Numbers(lengths, ages))
        return stages

    def _lengths(self, counts: np.ndarray, times: np.ndarray, scale: np.ndarray | float) -> tuple[Raised, np.ndarray]:
        raised = self.year.frame.raised(self.year.lengths, counts, times, scale)
        lengths = raised.numbers.reshape(-1, *self.shape[:2])
        return raised, share_out(lengths, self.middles) if self.is_shared else lengths

    def _direct(self, counts: np.ndarray, times: np.ndarray, scale: np.ndarray | float) -> tuple[Raised, np.ndarray]:
        (sexes, bins, ages), sample = self.shape, self.year.aged
        listed = sample.haul < times.shape[1]
        own = sample._replace(**{name: getattr(sample, name)[listed] for name in sample._fields[:-1]})
        raised = self.year.frame.raised(own, counts[:, listed], times, scale)
        cells = raised.numbers.reshape(-1, sexes, bins + 1, ages)
        if self.is_shared:  # as the sexed fish of their age are
            by_age = share_out(cells.sum(2), np.arange(ages)) - cells.sum(2)
            shares = divide(by_age, cells[:, -1:].sum(2))
            cells = np.maximum(cells + shares[:, :, None] * cells[:, -1:], 0.0)
        return raised, cells

    def _key(self, counts: np.ndarray) -> np.ndarray:
        if self.fitted:
            return self.fitted.key[None]
        (sexes, bins, ages), sample = self.shape, self.year.aged
        aged = add_up(counts, sample.cell, sample.cells).reshape(-1, sexes, bins + 1, ages)[:, :, :-1]
        key = forward(aged, self.middles, self.has_unsexed)
        return np.where(key.any(-1, keepdims=True), key, np.nan)

    def _noise(self, fitted: Fitted, excess: np.ndarray, random: np.random.Generator) -> np.ndarray:
        (sexes, bins, ages), sample, lengths = self.shape, self.year.aged, self.estimate()[1]
        sex, length, age = np.unravel_index(sample.cell, (sexes, bins + 1, ages))
        rows = tuple(part[length < bins] for part in (sample.haul, sex, length, age, sample.fish))
        residuals, share = fitted.haul_residuals(lengths, rows, self.year.units)
        return fitted.noise(lengths, np.tensordot(excess, residuals, 1) * share**0.5, random)
