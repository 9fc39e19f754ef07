"""The gradient and the information matrix of the combined likelihood, for the solver and the standard errors.

Given the key, the years are independent. So the information has one small block for each year, and a border for the
key. Eliminating the years leaves the Schur complement, a matrix for the key alone. The cost of a Newton step, and of
the standard errors, then grows only linearly with the number of years.

The coordinates are relative changes: `key * (1 + v)` and `proportions * (1 + u)`. A year's proportions must sum to one,
but that needs no special care, since the Lagrange multiplier is known: it is the year's number of fish. The rows of the
key are kept summing to one by projection. A "cell" here is an entry of the key that is estimated.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve

from fishlik.engine import Array, divide, inverse_cholesky, inverse_choleskys
from fishlik.keys.fial._counts import Counts

FLOOR = 1e-10  # the least count of fish at any age. With no pseudo-count, it keeps proportions just above zero
_BLOCK_NUMBERS = 150_000  # the size of `coupling` for one block of years. A larger one would not fit in a CPU's cache
_MIN_BLOCK_YEARS = 16
_RIDGE = 1e-13  # the share by which a year's diagonal is raised, so that rounding cannot make its block singular


class Point(NamedTuple):
    """Values of the parameters, or anything of the same shapes, such as a gradient."""

    key: Array  # [age, bin]
    proportions: Array  # [year, age]


class _Years(NamedTuple):
    """The arrays of `Information` that have a row for each year."""

    whiten: Array
    proportions: Array
    ratio: Array
    weight: Array


def with_floor(counts: Counts, floor: Array = FLOOR) -> Counts:
    """The counts with at least `floor` fish at each age in each year."""
    return {**counts, "ages": jnp.maximum(counts["ages"], floor * counts["present"])}


def expected_counts(point: Point, counts: Counts) -> Point:
    """The E step of EM: the aged fish, plus the measured fish shared among the ages by Bayes' rule."""
    key, proportions = point
    ratio = counts["lengths"] / jnp.maximum(proportions @ key, 1e-200)
    by_age_and_bin = counts["aged"] + key * (proportions.T @ ratio)
    by_year_and_age = counts["ages"] + proportions * (ratio @ key.T)
    return Point(by_age_and_bin, by_year_and_age)


def gradient(point: Point, counts: Counts) -> Point:
    """The gradient in the logarithms of the key and the proportions, before they are normalised."""
    expected = expected_counts(point, counts)
    in_key = expected.key - point.key * expected.key.sum(1, keepdims=True)
    in_proportions = expected.proportions - point.proportions * expected.proportions.sum(1, keepdims=True)
    is_estimated = ~counts["fixed_key"].any(1, keepdims=True)
    return Point(in_key * is_estimated, in_proportions)


class Information:
    """The information at a point. Away from a maximum its diagonal is raised, to keep each year's block definite.

    Attributes:
        is_cell: [cell]. False where the list of cells is padded.
        age, bin: [cell]. The row and the column of each cell in the key.
        cells: [cell]. The key's value in each cell.
        rows, columns: [age, cell] and [bin, cell]. One where a cell is in that row or column, and otherwise zero. XLA
            computes a product with these once, whereas it would repeat an indexing at every use.
        gradient: The result of `gradient` at the point.
        ratio: [year, bin]. The measured fish, divided by the probability of their bin.
        weight: [year, bin]. The measured fish, divided by the square of that probability.
        diagonal: [year, age]. The part of each year's block that does not come from its lengths.
        whiten: [year, age, age]. The inverse of a year's block is `whiten.T @ whiten`.
    """

    def __init__(self, point: Point, counts: Counts) -> None:
        self.point = point
        self.counts = counts
        key, proportions = point
        ages, bins = key.shape
        self.is_cell = counts["cells"] >= 0
        self.age, self.bin = jnp.divmod(jnp.maximum(counts["cells"], 0), bins)
        self.cells = self.gather(key)
        self.rows = 1.0 * (self.age == jnp.arange(ages)[:, None]) * self.is_cell
        self.columns = 1.0 * (self.bin == jnp.arange(bins)[:, None])
        self.gradient = gradient(point, counts)
        self.ratio = divide(counts["lengths"], proportions @ key)
        self.weight = divide(self.ratio, proportions @ key)

        self.diagonal = counts["ages"] + jnp.maximum(-self.gradient.proportions, 0.0)
        age_pairs = (key[:, None] * key).reshape(-1, bins)
        blocks = (self.weight @ age_pairs.T).reshape(-1, ages, ages) * proportions[:, :, None] * proportions[:, None]
        ridge = _RIDGE * jnp.diagonal(blocks, axis1=1, axis2=2) + ~counts["present"]  # padding gets a diagonal of one
        blocks += (self.diagonal + ridge)[:, :, None] * jnp.eye(ages)
        self.whiten = inverse_choleskys(blocks)

    def schur(self) -> Array:
        """[cell, cell]: the information in the key once the years are eliminated. It is the costly part."""
        counts = self.counts
        diagonal = self.gather(counts["aged"] + jnp.maximum(-self.gradient.key, 0.0)) + ~self.is_cell
        cells_by_row = self.rows * self.cells  # [age, cell]
        joint = self.point.proportions @ cells_by_row  # [year, cell]: P(age, bin)
        from_aged = jnp.diag(diagonal)
        is_same_bin = self.bin[:, None] == self.bin
        from_lengths = is_same_bin * (((self.weight @ self.columns) * joint).T @ joint)
        schur, _ = jax.lax.scan(self._eliminate, from_aged + from_lengths, self.year_blocks())
        # Project both sides. That leaves no information on the sum of each row, so add some, to have an inverse.
        schur -= (schur @ self.rows.T) @ cells_by_row
        return schur - cells_by_row.T @ (self.rows @ schur - cells_by_row * counts["aged"].sum(1, keepdims=True))

    def gather(self, matrix: Array) -> Array:
        """[cell]: the estimated cells of an [age, bin] matrix."""
        return matrix[self.age, self.bin] * self.is_cell

    def project(self, change: Array) -> Array:
        """Remove from a change to the cells (along the last axis) the part that would alter the sum of a row."""
        return change - ((change * self.cells) @ self.rows.T) @ self.rows

    def project_gradient(self, slope: Array) -> Array:
        """The transpose of `project`."""
        return slope - ((slope @ self.rows.T) @ self.rows) * self.cells

    def all_years(self) -> _Years:
        return _Years(self.whiten, self.point.proportions, self.ratio, self.weight)

    def year_blocks(self) -> _Years:
        """`all_years`, cut into equal blocks along a new first axis. The last block is padded with zeros."""
        years, ages = self.point.proportions.shape
        years_per_block = max(_BLOCK_NUMBERS // (ages * len(self.cells)), _MIN_BLOCK_YEARS)
        n_blocks = math.ceil(years / years_per_block)

        def in_blocks(array: Array) -> Array:
            padded = jnp.pad(array, [(0, -years % n_blocks)] + [(0, 0)] * (array.ndim - 1))
            return padded.reshape(n_blocks, -1, *array.shape[1:])

        return _Years(*map(in_blocks, self.all_years()))

    def coupling(self, years: _Years) -> Array:
        """[year, age, cell]: the whitened information between the proportions of these years and the key."""
        cells_by_row = self.rows * self.cells
        every_age = (years.weight @ self.columns) * (years.proportions @ cells_by_row)
        same_age = years.ratio @ self.columns
        scaled_whiten = years.whiten * years.proportions[:, None]
        between = (self.point.key @ self.columns) * every_age[:, None] - cells_by_row * same_age[:, None]
        return scaled_whiten @ between

    def _eliminate(self, schur: Array, years: _Years) -> tuple[Array, None]:
        coupling = self.coupling(years).reshape(-1, len(schur))
        return schur - coupling.T @ coupling, None

    def solve_years(self, right: Array) -> Array:
        """[year, age]: the inverse of each year's block, times that year's row of `right`."""
        whitened = (self.whiten * right[:, None]).sum(2)
        return (whitened[:, :, None] * self.whiten).sum(1)

    def key_slope(self) -> Array:
        """[cell]: the gradient in the key, after a Newton step in the proportions of every year."""
        key, proportions = self.point
        change = proportions * self.solve_years(self.gradient.proportions)
        correction = key * (proportions.T @ (self.weight * (change @ key)) - change.T @ self.ratio)
        return self.project_gradient(self.gather(self.gradient.key - correction))

    def step(self, factor: Array, slope: Array) -> Point:
        """The Newton step as relative changes, from `key_slope` and the Cholesky factor of a damped `schur`."""
        key, proportions = self.point
        no_step = jnp.zeros_like(key)
        cell_step = self.project(cho_solve((factor, True), slope)) * self.is_cell
        key_step = no_step.at[self.age, self.bin].add(cell_step)
        change = key * key_step
        correction = proportions * ((self.weight * (proportions @ change)) @ key.T - self.ratio @ change.T)
        return Point(key_step, self.solve_years(self.gradient.proportions - correction))


def variances(point: Point, counts: Counts) -> tuple[Array, Array]:
    """The variance of each proportion, and `Information.diagonal`. Both are [year, age]."""
    information, year_root, key_root = _covariance_parts(point, counts)

    def variance_from_key(years: _Years) -> Array:
        root = _normalised(years.whiten, years.proportions) @ information.coupling(years) @ key_root
        return (root**2).sum(2)

    from_key = jax.lax.map(variance_from_key, information.year_blocks())
    from_key = from_key.reshape(-1, len(point.key))[: len(year_root)]
    return (year_root**2).sum(2) + from_key, information.diagonal


def covariance_factors(point: Point, counts: Counts) -> tuple[Array, Array]:
    """Square roots of the two parts of the proportions' covariance.

    Returns:
        [year, age, age] for the part that is independent among years, and [year, age, cell] for the part that comes
        from the key, which all years share.
    """
    information, year_root, key_root = _covariance_parts(point, counts)
    coupling = information.coupling(information.all_years())
    return year_root, year_root @ coupling @ key_root


def _covariance_parts(point: Point, counts: Counts) -> tuple[Information, Array, Array]:
    """The information, the root of each year's covariance given the key, and the root of the key's covariance."""
    information = Information(point, with_floor(counts))
    root = inverse_cholesky(information.schur())
    return information, _normalised(information.whiten, point.proportions), information.project(root).T


def _normalised(whiten: Array, proportions: Array) -> Array:
    """[year, age, age]: the map from whitened relative changes to changes in proportions that still sum to one."""
    root = whiten.swapaxes(1, 2)
    return proportions[:, :, None] * (root - (proportions[:, :, None] * root).sum(1, keepdims=True))
