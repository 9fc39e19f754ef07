"""The path from a survey's or a fishery's samples to its population: raise the lengths, and then give them ages."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishlik.data import (
    AgeLengthData,
    cell_count,
    extras_of,
    positions,
    sample_by_sex,
    sexes_of,
    year_of_cell,
)
from fishlik.engine import divide, normalize
from fishlik.errors import InputError, choose, listing
from fishlik.population._ageing import (
    LengthsAndAges,
    Population,
    give_ages,
    lengths_and_ages,
    mean_length_at_age,
    mean_weight_at_age,
    through_known_key,
)
from fishlik.population._estimate import Errors, Estimate, matrix, sum_by, through
from fishlik.population._hauls import Resamples, haul_frame, resample_hauls
from fishlik.population._key_error import AppliedKey
from fishlik.population._raising import UNSAMPLED_RULES, Raising
from fishlik.population._sizes import Weights, cell_and_bin, fit_weights, length_in_bins
from fishlik.population._unsexed import share_unsexed


@dataclass(frozen=True)
class Rules:
    """The options of `fishlik.expand`, which describes them."""

    unsampled: str
    unsexed: str
    replicates: int
    within_strata: bool
    seed: int

    def __post_init__(self) -> None:
        choose(dict.fromkeys(UNSAMPLED_RULES), self.unsampled, "rule for unsampled hauls")
        choose(dict.fromkeys(["keep", "share"]), self.unsexed, "rule for unsexed fish")
        if self.replicates % 1 or self.seed % 1 or 0 < self.replicates < 10 or min(self.replicates, self.seed) < 0:
            raise InputError("Give 0 replicates or at least 10, and a seed of 0 or more, as whole numbers.")


class TwoStage(NamedTuple):
    """Numbers with the errors of drawing hauls and then their fish. The variance is `plus`'s less `minus`'s."""

    plus: Estimate
    minus: Estimate


class Aged(NamedTuple):
    """What giving ages to the raised fish comes to."""

    population: Population
    given_length: np.ndarray  # [cell, bin, age]
    keyed_lengths: np.ndarray | None  # [cell, bin]: the fish that `given_length` is of, if not the raised lengths
    raising: Raising  # that of the fish which the ages rest on
    two_stage: TwoStage  # of the numbers at age


@dataclass(frozen=True, eq=False)
class Expansion:
    """The measured fish of data that have a `survey`, raised to the population. Its cells include the sexes."""

    data: AgeLengthData
    rules: Rules

    @cached_property
    def sample(self) -> AgeLengthData:
        return sample_by_sex(self.data, sexes_of(self.data))

    @cached_property
    def weights(self) -> Weights | None:
        return fit_weights(self.sample)

    @cached_property
    def raising(self) -> Raising:
        """With no strata to raise to, the population is the lengths table itself."""
        data = self.data
        assert data.survey is not None
        rows = data.length_rows if data.survey.strata is None else data.measured_rows
        has_named_hauls = data.haul in (data.length_rows if len(data.length_rows) else rows)
        row_weights = None if self.weights is None else self.weights.of_rows(rows)
        frame = haul_frame(data, rows, has_named_hauls)
        if data.survey.strata is not None and data.survey.is_landed and len(rows) and frame.hauls.empty:
            landed, sampled = (
                listing(table.stratum.unique(), 3) for table in (data.survey.strata, frame.labelled(rows))
            )
            raise InputError(
                f"No measured fish is of a year and stratum that has landings. The landings are of {landed or 'none'}, "
                f"and the fish of {sampled}. Write the years and the labels alike."
            )
        return Raising(frame, rows, row_weights, self.rules.unsampled)

    @cached_property
    def resamples(self) -> Resamples | None:
        return self._resample(self.raising)

    @cached_property
    def lengths(self) -> Estimate:
        """[cell, bin]: the population's numbers at length."""
        return self._shared_by_length(self._lengths_as_sexed)

    @cached_property
    def lengths_in_two_stages(self) -> TwoStage:
        return TwoStage(
            *map(self._shared_by_length, self._two_stage(self.raising, self._place, self._lengths_as_sexed))
        )

    def through_key(self, key: AppliedKey) -> Aged:
        """Give the raised lengths their ages by a key."""
        if self.resamples is None:
            numbers = through_known_key(self.lengths, key.given_length).unknown_where(True)
            key_errors: Errors = {}
        else:
            numbers = give_ages(self.lengths, key)
            key_errors = key.errors_within_hauls(self.lengths.value)
        fish = lengths_and_ages(self.lengths, key)
        population = self._population(numbers, fish, self.raising, self._bin_weights, self.resamples)

        within_hauls = self._within_hauls(self.raising, self._place, self._lengths_as_sexed.value)
        plus, minus = (through_known_key(self._shared_by_length(part), key.given_length) for part in within_hauls)
        two_stage = TwoStage(numbers.plus(plus.errors).plus(key_errors), minus)
        return Aged(population, key.given_length, None, self.raising, two_stage)

    def without_key(self) -> Aged:
        """The direct method: raise the aged fish themselves, as a random sample of each haul."""
        sample = self.sample
        rows = sample.aged_rows
        is_listed = self.raising.frame.is_listed
        frame = self.raising.frame if is_listed else haul_frame(self.data, rows, self.data.haul in rows)
        row_weights = None if self.weights is None else self.weights.of_rows(rows)
        raising = Raising(frame, rows, row_weights, self.rules.unsampled, self.raising if is_listed else None)
        resamples = self.resamples if is_listed and frame.size_is == "area" else self._resample(raising)

        cells, bins, ages = sample.aged.shape
        cell = positions(sample, rows, "cell")
        age = positions(sample, rows, "age")
        numbers = raising.numbers("ages", cell * ages + age, (cells, ages), resamples)
        two_stage = TwoStage(*map(self._shared_by_age, self._two_stage(raising, cell * ages + age, numbers)))

        place = cell_and_bin(sample, rows)
        by_length = raising.numbers(
            "lengths and ages", np.where(place >= 0, place * ages + age, -1), (cells, bins * ages), resamples
        )
        joint = by_length.value.reshape(cells, bins, ages)

        def errors_of_sums(values: np.ndarray) -> Errors:
            cell, length, age = np.nonzero(joint)
            column = (cell * bins + length) * ages + age
            summing = matrix(cell * ages + age, column, values[cell, length, age], (cells * ages, joint.size))
            return through(summing, by_length.errors)

        bin_weights = None if self.weights is None else self.weights.in_bins(rows, raising.raised, resamples)
        fish = LengthsAndAges(joint, errors_of_sums)
        population = self._population(self._shared_by_age(numbers), fish, raising, bin_weights, resamples)
        if self.shares_unsexed:  # each sex gains its share of the unsexed fish of each age, whose cell comes last
            sexes = len(sexes_of(self.data))
            unsexed = np.arange(cells) // sexes * sexes + sexes - 1
            gained = divide(np.nan_to_num(population.numbers.value) - numbers.value, numbers.value[unsexed])
            joint = np.maximum(joint + gained[:, None] * joint[unsexed], 0.0)
        return Aged(population, normalize(joint), joint.sum(2), raising, two_stage)

    def stands_for(self, rows: pd.DataFrame) -> np.ndarray:
        """[row]: the fish of the population that each of other rows of the same measured fish stands for."""
        return Raising(self.raising.frame, rows, None, self.rules.unsampled, self.raising).raised

    @property
    def has_only_weights(self) -> bool:
        """Then there is nothing to raise, and the ages are just those of the plain sample."""
        survey = self.data.survey
        return survey is not None and survey.strata is None and not survey.by_sex

    @property
    def shares_unsexed(self) -> bool:
        sexes = sexes_of(self.data)
        return self.rules.unsexed == "share" and "U" in sexes and len(sexes) > 1

    @cached_property
    def _place(self) -> np.ndarray:
        return cell_and_bin(self.sample, self.raising.rows)

    @cached_property
    def _bin_weights(self) -> Estimate | None:
        if self.weights is None:
            return None
        return self.weights.in_bins(self.raising.rows, self.raising.raised, self.resamples)

    @cached_property
    def _lengths_as_sexed(self) -> Estimate:
        lengths = self.raising.numbers("lengths", self._place, self.sample.lengths.shape, self.resamples)
        if self._bin_weights is None or self.resamples is None:
            return lengths
        return lengths.plus(self.raising.errors_from_weights(self._place, self._bin_weights))

    def _resample(self, raising: Raising) -> Resamples | None:
        if not self.rules.replicates:
            return None
        weighed = extras_of(self.data).weighed
        fish = [raising.rows, self.data.aged_rows, *([] if weighed is None else [weighed])]
        rules = self.rules
        return resample_hauls(
            raising.frame, raising.sampled > 0, fish, rules.replicates, rules.seed, rules.within_strata
        )

    def _shared_by_length(self, numbers: Estimate) -> Estimate:
        return share_unsexed(numbers, self.sample.cells, self.sample.midpoints) if self.shares_unsexed else numbers

    def _shared_by_age(self, numbers: Estimate) -> Estimate:
        return share_unsexed(numbers, self.sample.cells, self.sample.ages) if self.shares_unsexed else numbers

    def _within_hauls(self, raising: Raising, column: np.ndarray, numbers: np.ndarray) -> TwoStage:
        return TwoStage(*(Estimate(numbers, errors) for errors in raising.errors_within_hauls(column, numbers.size)))

    def _two_stage(self, raising: Raising, column: np.ndarray, numbers: Estimate) -> TwoStage:
        within = self._within_hauls(raising, column, numbers.value)
        return TwoStage(numbers.plus(within.plus.errors), within.minus)

    def _population(
        self,
        numbers: Estimate,
        fish: LengthsAndAges,
        raising: Raising,
        bin_weights: Estimate | None,
        resamples: Resamples | None,
    ) -> Population:
        # A year in which no fish got an age has no estimate, which is not the same as no fish.
        sample = self.sample
        year = year_of_cell(sample)
        has_estimate = sum_by(np.nansum(numbers.value, 1), year, len(sample.years))[year] > 0
        numbers = Estimate(np.where(has_estimate.reshape(cell_count(sample), 1), numbers.value, np.nan), numbers.errors)

        mean_length = mean_length_at_age(fish, length_in_bins(sample, raising.rows, raising.raised))
        mean_weight = None
        if self.weights is not None and bin_weights is not None:
            mean_weight = mean_weight_at_age(fish, self.weights, bin_weights, resamples)
        population = Population(numbers, numbers, self.lengths, mean_length, mean_weight)
        if resamples is None:
            return population.changed(lambda part: Estimate(part.value).unknown_where(True))
        return population
