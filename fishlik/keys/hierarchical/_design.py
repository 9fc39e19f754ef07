"""From the data to the hierarchical key's counts, and the curves and indices that its effects multiply."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fishlik.data import AgeLengthData, closed, midpoints
from fishlik.engine import Array, divide, normalize, padded_size
from fishlik.keys.hierarchical._model import COMPONENTS, Design

_WAVES, _SLOW_WAVES, _SMOOTH = 8, 4, 8  # curves over length, those of them that drift, and curves over age
_REACH = 0.6  # in log age, of whatever changes smoothly with age
_STRAYS = 1e-3  # the usual share of records whose length has nothing to do with their age
_FAR = 4  # years before the first aged fish or after the last, at which lengths count for half as much
_TRACE = 1e-20  # the weight of an age or a bin that is only padding


@dataclass(frozen=True)
class Problem:
    samples: Sequence[AgeLengthData]  # one for each sex, on one grid
    base: Design  # with raw counts
    cohorts: np.ndarray  # their years of birth
    kept: np.ndarray  # the edges that are used. Runs of empty bins are one bin

    @property
    def data(self) -> AgeLengthData:
        return self.samples[0]

    @property
    def has_ages(self) -> np.ndarray:
        return self.base["aged"][:, :, :-1].any((0, 2, 3))

    def distance(self, has_ages: np.ndarray) -> np.ndarray:
        """Of each year from the nearest that has aged fish."""
        years = np.append(0, self.base["year_gaps"][1:].cumsum())
        return np.abs(years[:, None] - years[has_ages]).min(1)

    def design(self, cap: float, dispersion: float = 1.0, hidden: np.ndarray | None = None) -> Design:
        """A year's lengths count for at most `cap` fish, and less beyond the ages' span. `hidden` years have none."""
        is_shown = np.ones(len(self.has_ages), bool) if hidden is None else ~hidden
        has_ages = self.has_ages & is_shown
        is_beyond = (has_ages.cumsum() == 0) | (has_ages[::-1].cumsum()[::-1] == 0)
        most = cap / (1 + is_beyond * (self.distance(has_ages) / _FAR) ** 2)
        measured = self.base["sample"] / (1 + self.base["sample"].sum((0, 2)) / most)[:, None]
        return {**self.base, "measured": measured, "aged": self.base["aged"] * is_shown[:, None, None] / dispersion}

    def on_every_bin(self) -> Design:
        """What `probabilities` needs for the data's own bins."""
        return {**self.base, **_over_length(self.samples, np.arange(len(self.data.edges)), 0)}

    def reading(self, matrix: np.ndarray) -> np.ndarray:
        padded = np.eye(len(self.base["is_age"]))
        padded[: len(matrix), : len(matrix)] = matrix
        return padded


def pose(
    samples: Sequence[AgeLengthData], reading: np.ndarray, fixed: Sequence[str], is_padded: bool = True
) -> Problem:
    """The components in `fixed` are held at next to nothing."""
    data, measured = samples[0], np.stack([sample.measured for sample in samples])
    aged = np.stack([sample.aged for sample in samples])
    is_used: Array = measured.any((0, 1)) | aged.any((0, 1, 3))
    kept = np.flatnonzero(np.concatenate([[True], is_used[:-1] | is_used[1:], [True]]))
    sizes = len(data.years), len(kept) - 1, len(data.ages)
    years, bins, ages = (
        padded_size(*pair) - pair[0] if is_padded else 0 for pair in zip(sizes, (10, 10, 5), strict=True)
    )

    measured = np.pad(np.add.reduceat(measured, kept[:-1], 2), [(0, 0), (0, years), (0, bins)])
    aged = np.pad(np.add.reduceat(aged, kept[:-1], 2), [(0, 0), (0, years), (0, bins + 1), (0, ages)])
    aged[:, : sizes[0], -1, : sizes[2]] = [sample.aged_only for sample in samples]
    every_year = np.append(data.years, data.years[-1] + 1 + np.arange(years))
    born = every_year[:, None] - data.ages[0] - np.arange(sizes[2] + ages)
    cohorts, cohort = np.unique(born, return_inverse=True)
    is_fixed = np.isin(list(COMPONENTS), fixed)
    base = {
        "sample": measured,
        "aged": aged,
        "cohort": cohort.reshape(born.shape),
        "year_gaps": np.append(100.0, np.diff(every_year)),
        "cohort_gaps": np.append(100.0, np.diff(cohorts)),
        "usual_sd": np.where(is_fixed, 1e-3, list(COMPONENTS.values())),
        "prior_sd": np.where(is_fixed, 0.01, 1.0),
        "is_age": np.append(np.ones(sizes[2]), np.full(ages, _TRACE)),
    }
    base |= {
        name: np.pad(part, [(0, 0)] * (part.ndim - 1) + [(0, ages)], "edge")
        for name, part in _over_age(samples).items()
    }
    problem = Problem(samples, base | _over_length(samples, kept, bins), cohorts, kept)
    return replace(problem, base={**problem.base, "reading": problem.reading(reading)})


def _over_age(samples: Sequence[AgeLengthData]) -> dict[str, np.ndarray]:
    data = samples[0]
    order, is_plus = np.arange(len(data.ages)), 1.0 * (data.ages == data.plus_group)
    linear, log_age = np.linspace(-1, 1, len(order)), np.log1p(order)
    bent = (log_age - log_age.mean()) / log_age.std()  # changes fastest among the young
    curves = np.stack([bent, (bent**2 - 1) / 2, linear, is_plus])
    apart = np.abs(log_age[:, None] - log_age) / _REACH
    values, vectors = np.linalg.eigh((1 + apart) * np.exp(-apart))  # Matern (3/2)
    smooth = (vectors * np.sqrt(np.maximum(values, 0.0))).T[::-1][:_SMOOTH]

    abundance, size, spread = [], [], []
    for sample in samples:
        logs = np.log1p(sample.aged.sum((0, 1)) + sample.aged_only.sum(0))
        abundance.append(np.linalg.solve(curves @ curves.T + 0.1 * np.eye(4), curves @ (logs - logs.mean())) @ curves)
        mean, sd = _growth_guess(sample.aged.sum(0), midpoints(data.edges), np.diff(closed(data.edges)).min())
        size.append(np.log(mean))
        spread.append(np.full(len(order), np.log(sd)))
    return {
        "abundance": np.array(abundance)[:, None],
        "size": np.array(size)[:, None],
        "spread": np.array(spread),
        "in_cohort": 1 - is_plus,
        "noise": np.exp(0.2 * linear) * (1 + 0.3 * is_plus),  # old ages are rare, and so vary more
        "young": np.exp(-0.5 * bent),  # and young fish's sizes do
        "smooth": np.pad(smooth, [(0, _SMOOTH - len(smooth)), (0, 0)]),
        "age_curves": curves,
        "growth_curves": np.stack([np.ones(len(order)), bent, order == 0, is_plus]),
        "spread_curves": np.stack([np.ones(len(order)), bent, (bent**2 - 1) / 4, is_plus / 2]),
    }


def _over_length(samples: Sequence[AgeLengthData], kept: np.ndarray, padding: int) -> dict[str, np.ndarray]:
    """An open last bin ends far beyond any fish. Padding has no width."""
    edges, fish = samples[0].edges, normalize(sum(sample.measured for sample in samples)).sum(0)
    strays = (normalize(fish) + 1 / len(fish)) / 2
    along, rank = strays.cumsum() - strays / 2, np.arange(1.0, _WAVES + 1)  # half by bins and half by fish
    edges = np.minimum(edges, 100 * closed(edges)[-1])
    return {
        "edges": np.pad(edges[kept], (0, padding), "edge"),
        "strays": np.pad(_STRAYS * np.add.reduceat(strays, kept[:-1]), (0, padding), constant_values=_TRACE),
        "waves": np.pad(np.cos(np.pi * rank[:, None] * along[kept[:-1]]), [(0, 0), (0, padding)]),
        "yearly": 1 / rank,
        "lasting": 1 / np.sqrt(rank),
        "slow_waves": np.eye(_WAVES)[:_SLOW_WAVES] / rank,
    }


def _growth_guess(aged: np.ndarray, lengths: np.ndarray, bin_width: float) -> tuple[np.ndarray, float]:
    """The von Bertalanffy curve closest to the aged fish, and their SD about it."""
    fish, fits = aged.sum(0), []
    means = divide(lengths @ aged, fish)
    for k in np.geomspace(0.02, 1.5, 20):
        terms = np.column_stack([np.ones(len(fish)), np.exp(-k * np.arange(len(fish)))])
        curve = terms @ np.linalg.lstsq(terms * np.sqrt(fish)[:, None], means * np.sqrt(fish))[0]
        fits.append((float((aged * (lengths[:, None] - curve) ** 2).sum() / aged.sum()), curve))
    variance, curve = min(fits, key=lambda fit: fit[0])
    return np.maximum.accumulate(np.maximum(curve, curve.max() / 20)), max(variance**0.5, bin_width / 3)
