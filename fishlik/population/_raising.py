"""The one step that raises sampled fish to the population: to each haul's catch, and then to each stratum.

A survey's stratum has its area times its hauls' mean density. A fishery's has its landings. Either way, each haul
comes to stand for some number of fish, which its sampled fish share.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishlik.engine import divide
from fishlik.errors import InputError, argument
from fishlik.population._estimate import Errors, Estimate, Matrix, add_errors, diagonal, matrix, sum_by, through
from fishlik.population._hauls import UNNAMED, HaulFrame, Resamples

UNSAMPLED_RULES = ("mean", "share", "lose")  # for a haul with a catch and no sample


class Allocation(NamedTuple):
    """How the population's fish are shared out. From `Raising._allocate`, each array has a column per resample too."""

    of_haul: np.ndarray  # [haul]: the fish that each sampled haul stands for
    of_stratum: np.ndarray  # [stratum]: all its fish
    unsampled: np.ndarray  # [stratum]: those of hauls with a catch and no sample


@dataclass(frozen=True, eq=False)
class Raising:
    """Rows of sampled fish, and what each stands for.

    Attributes:
        frame: The hauls and the strata.
        rows: The sampled fish: the measured ones, or for the direct method the aged ones.
        row_weights: [row]: the weight of one such fish, or None if no fish were weighed.
        unsampled_rule: One of `UNSAMPLED_RULES`.
        weighed_by: The raising whose fish give each haul its mean weight, if not this one's own.
    """

    frame: HaulFrame
    rows: pd.DataFrame
    row_weights: np.ndarray | None
    unsampled_rule: str
    weighed_by: "Raising | None" = None

    @cached_property
    def haul(self) -> np.ndarray:
        """[row]: -1 for a fish that is in no haul of the frame, and so stands for nothing."""
        return self.frame.haul_of(self.rows)

    @cached_property
    def stratum(self) -> np.ndarray:
        """[haul]: its row in the frame's strata."""
        return self.frame.stratum_of_haul

    @cached_property
    def sampled(self) -> np.ndarray:
        """[haul]: the fish sampled."""
        return self._by_haul(self.rows["count"].to_numpy())

    @cached_property
    def share_of_haul(self) -> np.ndarray:
        """[row]: its share of its haul's catch. A haul's size classes may be subsampled at different rates."""
        factors = self.rows.raising.fillna(1.0).to_numpy() if "raising" in self.rows else 1.0
        fish = self.rows["count"].to_numpy() * factors
        return divide(fish, np.append(self._by_haul(fish), 0.0)[self.haul])

    @cached_property
    def observed_mean_weights(self) -> np.ndarray:
        """[haul]: its catch in weight over its catch in numbers, where the table of hauls has both."""
        hauls = self.frame.hauls
        return (hauls.total_weight / hauls.total).where((hauls.total > 0) & (hauls.total_weight > 0)).to_numpy(float)

    @cached_property
    def mean_weights(self) -> np.ndarray:
        """[haul]: the mean weight of its fish, or NaN."""
        if self.weighed_by is not None:
            return self.weighed_by.mean_weights
        modelled = np.full(len(self.frame.hauls), np.nan)
        if self.row_weights is not None:
            shares = self.share_of_haul * np.isfinite(self.row_weights)
            modelled = divide(self._by_haul(shares * np.nan_to_num(self.row_weights)), self._by_haul(shares), np.nan)
        return np.where(np.isnan(self.observed_mean_weights), modelled, self.observed_mean_weights)

    @cached_property
    def usual_weights(self) -> np.ndarray:
        """[stratum]: the mean weight of its hauls' fish, or of its year's if it has none."""
        hauls = self.frame.hauls
        fish = np.nan_to_num(hauls.total.fillna(hauls.total_weight / self.mean_weights) * (self.mean_weights > 0))
        mass = self._by_stratum(fish * np.nan_to_num(self.mean_weights))
        fish = self._by_stratum(fish)
        in_year = pd.DataFrame({"mass": mass, "fish": fish}).groupby(self.frame.strata.year).transform("sum")
        return divide(mass, fish, divide(in_year.mass.to_numpy(), in_year.fish.to_numpy(), np.nan))

    @cached_property
    def density(self) -> np.ndarray:
        """[haul]: fish per unit of effort. NaN if its total is blank."""
        hauls = self.frame.hauls
        needs_weights = hauls.total.isna().all() or self.frame.size_is == "landed_weight"
        if needs_weights and len(hauls) and np.isnan(self.mean_weights).all():
            raise InputError(
                "Catches or landings in weight need the weights of fish, in the same unit. Give the aged fish a weight "
                f"column, and name it with {argument('weight')} if it has another heading. Or give the hauls both "
                "total and total_weight."
            )
        weights = np.where(np.isnan(self.mean_weights), self.usual_weights[self.stratum], self.mean_weights)
        return (hauls.total.fillna(hauls.total_weight / weights) / hauls.effort).to_numpy(float)

    @cached_property
    def allocation(self) -> Allocation:
        """The allocation of the data themselves, with each haul counted once."""
        resampled = self._allocate(np.ones((len(self.frame.hauls), 1)), 1.0)
        return Allocation(*(part[:, 0] for part in resampled))

    @cached_property
    def raised(self) -> np.ndarray:
        """[row]: the fish of the population that the row stands for."""
        return self.share_of_haul * np.append(self.allocation.of_haul, 0.0)[self.haul]

    def _allocate(self, times: np.ndarray, scales: np.ndarray | float) -> Allocation:
        """Find each stratum's fish, and share them among its sampled hauls, in every resample.

        Args:
            times: [haul, resample]: how many times each haul counts.
            scales: [stratum, resample]: multiplies a survey's strata, as in `Resamples`. Landings are not scaled.
        """
        density = np.nan_to_num(self.density)[:, None]
        has_sample = (self.sampled[:, None] > 0) & (density > 0)
        caught = times * density
        total = self._by_stratum(caught)
        unsampled = self._by_stratum(caught * ~has_sample)
        represented = caught * has_sample
        if self.unsampled_rule != "lose":
            takers = times * has_sample if self.unsampled_rule == "mean" else represented
            represented = represented + takers * divide(unsampled, self._by_stratum(takers))[self.stratum]

        # A stratum's fish are its area times the mean density, its landed number, or its landed weight over the mean
        # weight of a fish.
        size = self.frame.strata["size"].to_numpy()[:, None]
        if self.frame.size_is == "area":
            hauls = self._by_stratum(times * np.isfinite(self.density)[:, None])
            in_stratum = scales * size * divide(total, hauls)
        elif self.frame.size_is == "landed_number":
            in_stratum = np.broadcast_to(size, total.shape)
        else:
            # Where the table of hauls gives mean weights, a haul with no sample can have one, and counts for itself.
            fish = represented if np.isnan(self.observed_mean_weights).all() else caught
            fish = fish * np.isfinite(self.mean_weights)[:, None]
            mass = self._by_stratum(fish * np.nan_to_num(self.mean_weights)[:, None])
            in_stratum = divide(size, divide(mass, self._by_stratum(fish), self.usual_weights[:, None]))
        factor = divide(in_stratum, total)
        return Allocation(represented * factor[self.stratum], in_stratum, unsampled * factor)

    def numbers(self, name: str, column: np.ndarray, shape: tuple[int, int], resamples: Resamples | None) -> Estimate:
        """Add up the raised fish.

        Args:
            name: What the columns are, such as "lengths". It keeps the errors of different tallies apart.
            column: [row]: where each row belongs, as a flat index into `shape`.
            shape: [cell, bin], or for the direct method [cell, bin and age].
            resamples: The bootstrap weights, or None for no standard errors.
        """
        size = shape[0] * shape[1]
        estimate = Estimate(sum_by(self.raised, column, size).reshape(shape))
        if resamples is None:
            return estimate.unknown_where(True)
        composition = matrix(column, self.haul, self.share_of_haul, (size, len(self.frame.hauls)))
        among_hauls = resamples.errors(composition, self._allocate(resamples.weights, resamples.scales).of_haul)
        return estimate.plus(add_errors(among_hauls, {f"{name} of lone hauls": self._lone_haul_error(column, size)}))

    @cached_property
    def is_alone(self) -> np.ndarray:
        """[haul]: whether it stands for fish, and is the only haul of its stratum that a bootstrap could draw."""
        has_fish = self.allocation.of_haul > 0
        is_drawn = np.isfinite(self.density) if self.frame.size_is == "area" else has_fish
        return has_fish & (self._by_stratum(1.0 * is_drawn)[self.stratum] == 1)

    @cached_property
    def worth_of_a_haul(self) -> float:
        """The number of independent fish whose mean length would vary as much as a haul's does (Francis 2011).

        It is estimated from the strata that have several hauls. With none, all the hauls are compared as if they were
        of one stratum, which overstates how much they vary. A single haul is taken to be worth one fish.
        """
        has_fish = self.allocation.of_haul > 0
        has_peers = has_fish & (self._by_stratum(1.0 * has_fish)[self.stratum] > 1)
        is_usable = has_peers if has_peers.any() else has_fish
        peers = self.stratum * has_peers.any()
        shares = self.share_of_haul * self.rows.length.notna().to_numpy()
        lengths = self.rows.length.fillna(0.0).to_numpy()
        means = divide(self._by_haul(shares * lengths), self._by_haul(shares), np.nan)
        within = divide(self._by_haul(shares * lengths**2), self._by_haul(shares), np.nan) - means**2
        by_stratum = pd.Series(means[is_usable]).groupby(peers[is_usable])
        freedom = (by_stratum.count() - 1).clip(lower=0)
        between = divide((by_stratum.var().fillna(0.0) * freedom).sum(), freedom.sum())
        # The variance of single fish, which is within + between, over that of the hauls' means.
        return float(1 + np.nanmean(within[is_usable]) / between) if between > 0 else 1.0

    def _lone_haul_error(self, column: np.ndarray, size: int) -> Matrix:
        """A lone haul cannot be redrawn, so its composition gets a multinomial's error.

        An unnamed haul is a whole stratum's independent fish. A named one counts as no more than a haul is worth.
        """
        is_named = (self.frame.hauls.haul != UNNAMED).to_numpy()
        inflation = np.where(is_named, np.maximum(self.sampled / self.worth_of_a_haul, 1.0), 1.0) * self.is_alone
        is_used = (np.append(inflation, 0.0)[self.haul] > 0) & (column >= 0)
        haul = self.haul[is_used]
        raised = self.raised[is_used]
        # A "kind" is the fish of one haul in one column. One more fish of a kind displaces others of its haul: as
        # many fish, or as much weight if the landings are in weight. `bulk` is a fish's size in that measure.
        bulk = np.ones(len(raised))
        if self.frame.size_is == "landed_weight" and self.row_weights is not None:
            bulk = np.nan_to_num(self.row_weights[is_used])
        kinds, kind = np.unique(haul * np.int64(size) + column[is_used], return_inverse=True)
        haul_of_kind, column_of_kind = np.divmod(kinds, size)
        fish = np.bincount(kind, raised, len(kinds))
        kind_bulk = np.bincount(kind, raised * bulk, len(kinds))
        variance = np.bincount(kind, raised**2 / self.rows["count"].to_numpy()[is_used], len(kinds))
        spread = np.sqrt(variance * inflation[haul_of_kind])

        hauls = len(self.frame.hauls)
        each_kind = np.arange(len(kinds))
        displaced_share = divide(divide(kind_bulk, fish), np.bincount(haul_of_kind, kind_bulk, hauls)[haul_of_kind])
        gained = matrix(column_of_kind, each_kind, spread, (size, len(kinds)))
        haul_totals = matrix(column_of_kind, haul_of_kind, fish, (size, hauls))
        return gained - haul_totals @ matrix(haul_of_kind, each_kind, spread * displaced_share, (hauls, len(kinds)))

    def errors_within_hauls(self, column: np.ndarray, size: int) -> tuple[Errors, Errors]:
        """The error from drawing each haul's fish afresh, as two parts: its variance is the first's less the second's.

        The first has each fish vary freely, and the second is what holding each haul's total takes back. The spread
        among hauls already holds this error. It is needed only because input sample sizes are defined with it.
        """
        raised = self.raised * ~np.append(self.is_alone, True)[self.haul]
        variance = raised**2 / self.rows["count"].to_numpy()
        total_spread = divide(np.sqrt(self._by_haul(variance)), self._by_haul(raised))
        totals = matrix(column, self.haul, raised, (size, len(self.frame.hauls)))
        return {"fish": diagonal(np.sqrt(sum_by(variance, column, size)))}, {"totals": totals @ diagonal(total_spread)}

    def errors_from_weights(self, column: np.ndarray, weights: Estimate) -> Errors:
        """The error in numbers at length that comes from `weights`, the weight of one fish in each [cell, bin].

        Landings in weight are fewer fish if the fish are heavier. `column` is as for `numbers`.
        """
        if self.frame.size_is != "landed_weight" or np.isfinite(self.observed_mean_weights).any():
            return {}
        stratum = np.append(self.stratum, -1)[self.haul]
        fish = matrix(column, stratum, self.raised, (weights.value.size, len(self.frame.strata)))
        relative_mass = diagonal(divide(1.0, self.frame.strata["size"].to_numpy())) @ fish.T
        return through(-fish, through(relative_mass, weights.errors))

    def _by_haul(self, values: np.ndarray) -> np.ndarray:
        return sum_by(values, self.haul, len(self.frame.hauls))

    def _by_stratum(self, values: np.ndarray) -> np.ndarray:
        return sum_by(values, self.stratum, len(self.frame.strata))
