"""The one step that gives numbers at length their ages, and with them a mean length and weight at each age."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from fishlik.engine import divide
from fishlik.population._estimate import Errors, Estimate, Matrix, add_errors, block_diagonal, diagonal, through
from fishlik.population._hauls import Resamples
from fishlik.population._key_error import AppliedKey
from fishlik.population._sizes import Weights


@dataclass(frozen=True, eq=False)
class Population:
    """Everything about the fish that can be added up over cells. The names are part of the saved format.

    Attributes:
        numbers: [cell, age]: the fish that the proportions describe.
        catch: [cell, age]: the fish that the catch at age describes. In a raised sample these are the same.
        lengths: [cell, bin]: the catch at length.
        mean_length: [cell, age].
        mean_weight: [cell, age], or None if no fish was weighed.
    """

    numbers: Estimate
    catch: Estimate
    lengths: Estimate
    mean_length: Estimate
    mean_weight: Estimate | None

    def parts(self) -> dict[str, Estimate]:
        return {part.name: getattr(self, part.name) for part in fields(self) if getattr(self, part.name) is not None}

    def changed(self, change: Callable[[Estimate], Estimate]) -> "Population":
        """With the same change made to every part."""
        parts = {name: change(estimate) for name, estimate in self.parts().items() if name != "catch"}
        catch = parts["numbers"] if self.catch is self.numbers else change(self.catch)
        return Population(parts["numbers"], catch, parts["lengths"], parts["mean_length"], parts.get("mean_weight"))

    def summed(self, groups: np.ndarray, count: int) -> "Population":
        """Add the cells up by group. A cell of group -1 is left out."""
        numbers = self.numbers.summed(groups, count)
        return Population(
            numbers=numbers,
            catch=numbers if self.catch is self.numbers else self.catch.summed(groups, count),
            lengths=self.lengths.summed(groups, count),
            mean_length=self._overall_mean(self.mean_length, groups, count),
            mean_weight=None if self.mean_weight is None else self._overall_mean(self.mean_weight, groups, count),
        )

    def _overall_mean(self, means: Estimate, groups: np.ndarray, count: int) -> Estimate:
        """The cells' means weighted by their numbers, with the errors of both."""
        fish = np.nan_to_num(self.numbers.value) * np.isfinite(means.value)
        in_group = Estimate(fish).summed(groups, count).value
        shares = divide(fish, in_group[groups])
        weighted = means.scaled(shares).summed(groups, count)
        gaps = np.nan_to_num(means.value - weighted.value[groups])
        from_numbers = self.numbers.scaled(divide(gaps, in_group[groups])).summed(groups, count)
        return Estimate(
            np.where(in_group > 0, weighted.value, np.nan), add_errors(weighted.errors, from_numbers.errors)
        )


class LengthsAndAges(NamedTuple):
    """Fish by length and age together.

    Attributes:
        joint: [cell, bin, age]: numbers of fish.
        errors_of_sums: From values by [cell, bin, age] to the errors of their totals over each [cell, age]'s fish.
    """

    joint: np.ndarray
    errors_of_sums: Callable[[np.ndarray], Errors]


def over_bins(values: np.ndarray) -> Matrix:
    """The matrix that takes numbers by [cell, bin] to sums by [cell, age], weighted by `values[cell, bin, age]`."""
    return block_diagonal(values.swapaxes(1, 2))


def apply_key(lengths: np.ndarray, given_length: np.ndarray) -> np.ndarray:
    """Numbers at age as [cell, age], from numbers at length as [cell, bin]."""
    return np.einsum("cb,cba->ca", lengths, given_length)


def through_known_key(lengths: Estimate, given_length: np.ndarray) -> Estimate:
    """Numbers at age, with the errors of the lengths alone. A cell that has fish and no key has no estimate."""
    numbers = apply_key(lengths.value, np.nan_to_num(given_length))
    numbers[(np.isnan(given_length).any(2) & (lengths.value > 0)).any(1)] = np.nan
    return Estimate(numbers, through(over_bins(given_length), lengths.errors))


def give_ages(lengths: Estimate, key: AppliedKey) -> Estimate:
    """Numbers at age. Their error has two sources, the numbers at length and the key, and each is counted once."""
    return through_known_key(lengths, key.given_length).plus(key.errors_of_numbers(lengths.value))


def lengths_and_ages(lengths: Estimate, key: AppliedKey) -> LengthsAndAges:
    given_length = np.nan_to_num(key.given_length)

    def errors_of_sums(values: np.ndarray) -> Errors:
        from_lengths = through(over_bins(given_length * values), lengths.errors)
        return add_errors(from_lengths, key.errors_of_sums(lengths.value[:, :, None] * values))

    return LengthsAndAges(lengths.value[:, :, None] * given_length, errors_of_sums)


def mean_length_at_age(fish: LengthsAndAges, bin_lengths: Estimate) -> Estimate:
    """[cell, age]. Within a bin, every age is taken to have the bin's mean length."""
    return _mean_at_age(fish, bin_lengths.value[:, :, None], through(over_bins(fish.joint), bin_lengths.errors))


def mean_weight_at_age(
    fish: LengthsAndAges, weights: Weights, bin_weights: Estimate, resamples: Resamples | None
) -> Estimate:
    """[cell, age]. The weights go through the key, so they are right even if otoliths were picked by length."""
    by_age, from_ages = weights.by_age_in_bins(fish.joint, bin_weights.value, resamples)
    from_bins = through(over_bins(fish.joint), bin_weights.errors)
    return _mean_at_age(fish, by_age, add_errors(from_ages, from_bins))


def _mean_at_age(fish: LengthsAndAges, values: np.ndarray, errors_from_values: Errors) -> Estimate:
    numbers = fish.joint.sum(1)
    mean = divide((fish.joint * values).sum(1), numbers, np.nan)
    errors = add_errors(fish.errors_of_sums(np.nan_to_num(values - mean[:, None])), errors_from_values)
    return Estimate(mean, through(diagonal(divide(1.0, numbers)), errors))
