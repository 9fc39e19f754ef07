"""A key's own error, apart from that of the lengths, so that each is counted once.

The forward key's error follows from its aged fish. A fitted key reports only the error of its sample's proportions,
which includes the sampling of those lengths. That part is subtracted here, and the rest is carried over to whatever
lengths the key is applied to.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fishlik.data import AgeLengthData, positions, year_of_cell
from fishlik.engine import divide, normalize
from fishlik.population._estimate import (
    Errors,
    Estimate,
    Matrix,
    add_errors,
    block_diagonal,
    diagonal,
    grouping,
    length_sampling,
    matrix,
    root_of,
    sum_by,
    through,
    variances,
)
from fishlik.population._forward_key import AgedFish, ForwardKey, build_forward_key
from fishlik.population._hauls import Resamples

_RELATIVE_FLOOR = 0.01  # where length all but decides the age, the error is carried over in proportion to the numbers


def without_length_sampling(proportions: Estimate, measured: np.ndarray, given_length: np.ndarray) -> Matrix:
    """The error of a sample's proportions at age, less the part that is from which fish were measured."""
    cells, ages = proportions.value.shape
    total = proportions.joined()
    sampling = length_sampling(measured, given_length)
    # Cells that share no source of error are dealt with apart, which keeps the matrices small.
    sources_of_cell = grouping(np.arange(cells).repeat(ages), cells) @ abs(total)
    count, component = sparse.csgraph.connected_components(sources_of_cell @ sources_of_cell.T, directed=False)
    parts = []
    for number in range(count):
        rows = np.flatnonzero(component.repeat(ages) == number)
        whole, of_lengths = (_used_columns(error[rows]) for error in (total, sampling))
        covariance = whole @ whole.T - of_lengths @ of_lengths.T
        has_error = np.diagonal(covariance) > 1e-9 * (whole**2).sum(1)
        root = root_of(covariance[np.ix_(has_error, has_error)])
        parts.append(matrix(rows[has_error, None], np.arange(root.shape[1]), root, (cells * ages, root.shape[1])))
    return sparse.hstack(parts, format="csr")


def _used_columns(error: Matrix) -> np.ndarray:
    return error[:, np.unique(error.indices)].toarray()


def carrying_over(measured: np.ndarray, numbers: np.ndarray, given_length: np.ndarray) -> Matrix:
    """The matrix that takes a key's error in the sample's proportions to its error in other numbers at age.

    The error is taken to be a change in the odds of each age that is the same at every length. That change is found
    from its effect on the sample, and then applied to the other lengths.

    Args:
        measured: [cell, bin]: the sample.
        numbers: [cell, bin]: the other numbers at length.
        given_length: [cell, bin, age]: the key.
    """
    key = np.nan_to_num(given_length)
    identity = np.eye(key.shape[2])
    one_fish = 1 / np.maximum(measured.sum(1), 1.0)[:, None, None]

    def response(lengths: np.ndarray) -> np.ndarray:
        """[cell, age, age]: how the proportions at age change with the log odds of each age."""
        joint = normalize(lengths)[:, :, None] * key
        proportions = joint.sum(1)[:, :, None]
        return identity * (proportions * (1 + _RELATIVE_FLOOR) + one_fish) - joint.swapaxes(1, 2) @ key

    change = np.linalg.solve(response(measured), response(numbers)).swapaxes(1, 2)
    at_age = np.einsum("cb,cba->ca", numbers, key)
    keeping_total = identity - normalize(at_age)[:, :, None]
    return block_diagonal(numbers.sum(1)[:, None, None] * keeping_total @ change)


@dataclass(frozen=True, eq=False)
class AppliedKey:
    """A key as the population needs it: P(age | length, cell), and its own error in any sum over lengths.

    Attributes:
        sample: The fish that it was fitted to.
        given_length: [cell, bin, age].
        forward: The forward key, if that is what this is.
        fitted: Otherwise, the proportions at age that the key gave its sample, with their errors. With neither, a
            forward key's errors stand in.
        resamples: The bootstrap weights of the hauls, if there are hauls.
        own_error: The fitted key's part of those errors, where the rest is not that of a random sample of lengths.
        allows_for_hauls: Whether the fitted key has itself allowed for the aged fish of one haul being alike.
    """

    sample: AgeLengthData
    given_length: np.ndarray
    forward: ForwardKey | None = None
    fitted: Estimate | None = None
    resamples: Resamples | None = None
    own_error: Matrix | None = None
    allows_for_hauls: bool = False

    def errors_of_numbers(self, lengths: np.ndarray) -> Errors:
        """The key's errors in the numbers at age that it gives `lengths[cell, bin]`."""
        if self.fitted is None:
            return self.errors_of_sums(lengths)
        if np.isnan(self.fitted.se).all():
            return {}
        of_key = self.own_error
        if of_key is None:
            of_key = without_length_sampling(self.fitted, self.sample.measured, self.given_length)
        errors = {"fitted key": carrying_over(self.sample.measured, lengths, self.given_length) @ of_key}
        return errors if self.allows_for_hauls else add_errors(errors, self._clustering(lengths))

    def errors_of_sums(self, weights: np.ndarray) -> Errors:
        """The errors in a weighted sum of P(age | bin) over each cell's bins, for a forward key on the same fish.

        A fitted key does not report how its error is spread over the lengths. So these errors stand in for its own in
        the mean length and weight at age.
        """
        applied = self._forward.applied_to(weights)
        if self._residuals is None or self.resamples is None:
            return {"aged fish": applied @ self._forward.sampling_error(fills_in_spread=True)}
        residuals, is_of_one_haul = self._residuals
        of_lone_hauls = self._forward.sampling_error(fills_in_spread=True, among=is_of_one_haul * self._inflation)
        return {"aged fish": applied @ of_lone_hauls, **self.resamples.errors(applied @ residuals)}

    def errors_within_hauls(self, lengths: np.ndarray) -> Errors:
        """The forward key's error from drawing each haul's aged fish afresh, for the input sample sizes."""
        if self.forward is None or self._residuals is None:
            return {}
        error = self.forward.sampling_error(fills_in_spread=False, among=~self._residuals[1])
        return {"aged fish within hauls": self.forward.applied_to(lengths) @ error}

    def _clustering(self, lengths: np.ndarray) -> Errors:
        """What a fitted key misses by taking the aged fish of one haul as independent."""
        if self._residuals is None or self.resamples is None:
            return {}
        residuals, is_of_one_haul = self._residuals
        applied = self._forward.applied_to(lengths)
        by_haul = applied @ residuals
        by_fish = applied @ self._forward.sampling_error(fills_in_spread=False, among=~is_of_one_haul)
        year = year_of_cell(self.sample).repeat(len(self.sample.ages))
        clustered, independent = (sum_by(variances(error), year, year.max() + 1) for error in (by_haul, by_fish))
        excess = np.maximum(1 - divide(independent, clustered, 1.0), 0.0)
        errors = through(diagonal(np.sqrt(excess)[year]), self.resamples.errors(by_haul))
        of_lone_hauls = self._forward.sampling_error(fills_in_spread=True, among=self._inflation - 1)
        return errors | {"aged fish": applied @ of_lone_hauls}

    @cached_property
    def _inflation(self) -> np.ndarray:
        """[source]: the design effect for a key whose fish are all from one haul, and one for any other.

        Such a key cannot show how much hauls differ, so that is measured on the keys that have several. If none has,
        it is measured on one key for all cells and years, which overstates it.
        """
        assert self._aged_fish is not None
        key = self._forward
        is_lone = key.hauls_in_pool(self._aged_fish) == 1
        if not is_lone.any():
            return np.ones(len(is_lone))
        if is_lone.all():
            key = build_forward_key(key.aged, self.sample.cells[["year"]], self.sample.midpoints, years="pooled")
        residuals, is_of_one_haul = key.haul_residuals(
            self._aged_fish, self._aged_fish.haul.max() + 1, is_corrected=True
        )
        applied = key.applied_to(self.sample.measured)
        clustered = variances(applied @ residuals).sum()
        independent = variances(applied @ key.sampling_error(fills_in_spread=False, among=~is_of_one_haul)).sum()
        return np.where(is_lone, max(divide(clustered, independent), 1.0), 1.0)

    @cached_property
    def _forward(self) -> ForwardKey:
        if self.forward is not None:
            return self.forward
        return build_forward_key(self.sample.aged, self.sample.cells, self.sample.midpoints, years="own first")

    @cached_property
    def _aged_fish(self) -> AgedFish | None:
        """None if they name no hauls."""
        sample = self.sample
        rows = sample.aged_rows.dropna(subset="length")
        rows = rows[(positions(sample, rows, "age") >= 0) & (positions(sample, rows, "cell") >= 0)]
        haul = None if self.resamples is None else self.resamples.haul_of(rows)
        if haul is None:
            return None
        cell, length, age = (positions(sample, rows, axis) for axis in ("cell", "length", "age"))
        return AgedFish(cell, length, age, haul, rows["count"].to_numpy())

    @cached_property
    def _residuals(self) -> tuple[Matrix, np.ndarray] | None:
        """Those of the hauls about the forward key, or None if the aged fish name no hauls."""
        if self.resamples is None or self._aged_fish is None:
            return None
        return self._forward.haul_residuals(self._aged_fish, len(self.resamples.hauls), is_corrected=True)
