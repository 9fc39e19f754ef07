"""The information matrix of the combined likelihood, which is block-arrow: years are independent given the key.

Eliminating the years (a Schur complement) makes a Newton step and the standard errors linear in their number.

Coordinates are relative changes: `key * (1 + v)` and `proportions * (1 + u)`. A year's sum-to-one constraint needs no
care, since its Lagrange multiplier is known: the year's number of fish. The key's rows are constrained by projection.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve

from fishlik.engine import Array, Tree, divide, inverse_cholesky, inverse_choleskys
from fishlik.keys.fial._counts import Counts

FLOOR = 1e-10  # of a fish, at every age: with no pseudo-count, a barrier that keeps proportions just off zero
_BLOCK = 150_000  # numbers in the coupling of the years handled at once; more would fall out of the cache


class Point(NamedTuple):
    key: Array  # [age, bin]
    proportions: Array  # [year, age]


def with_floor(counts: Counts, floor: Array = FLOOR) -> Counts:
    return {**counts, "ages": jnp.maximum(counts["ages"], floor * counts["present"])}


def expected_counts(point: Point, counts: Counts) -> Point:
    """The aged fish plus the measured ones, each shared among the ages by Bayes' rule."""
    key, proportions = point
    ratio = counts["lengths"] / jnp.maximum(proportions @ key, 1e-200)
    return Point(counts["aged"] + key * (proportions.T @ ratio), counts["ages"] + proportions * (ratio @ key.T))


def gradient(point: Point, counts: Counts) -> Point:
    """With respect to the logarithms of the key and the proportions, before they are normalised."""
    key, proportions = (
        n - p * n.sum(1, keepdims=True) for n, p in zip(expected_counts(point, counts), point, strict=True)
    )
    return Point(key * ~counts["fixed_key"].any(1, keepdims=True), proportions)


class Information:
    """The information at a point. Away from a maximum its diagonal is raised, to keep each year's block definite."""

    def __init__(self, point: Point, counts: Counts) -> None:
        key, proportions = self.point = point
        self.counts = counts
        ages, bins = key.shape
        self.real = counts["cells"] >= 0
        self.age, self.bin = jnp.divmod(jnp.maximum(counts["cells"], 0), bins)
        self.cells = self.gather(key)
        # [age, cell] and [bin, cell]. A product with these is computed once, where an index is redone at every use.
        self.rows = 1.0 * (self.age == jnp.arange(ages)[:, None]) * self.real
        self.columns = 1.0 * (self.bin == jnp.arange(bins)[:, None])
        self.gradient = gradient(point, counts)
        self.ratio = divide(counts["lengths"], proportions @ key)
        self.weight = divide(self.ratio, proportions @ key)

        self.diagonal = counts["ages"] + jnp.maximum(-self.gradient.proportions, 0.0)
        pairs = (key[:, None] * key).reshape(-1, bins)
        years = (self.weight @ pairs.T).reshape(-1, ages, ages) * proportions[:, :, None] * proportions[:, None]
        ridge = 1e-13 * jnp.diagonal(years, axis1=1, axis2=2) + ~counts["present"]
        years += (self.diagonal + ridge)[:, :, None] * jnp.eye(ages)
        # Each year's block has the inverse whiten.T @ whiten.
        self.whiten = inverse_choleskys(years)

    def schur(self) -> Array:
        """[cell, cell]: the information in the key once the years are eliminated. It is the costly part."""
        counts = self.counts
        proportions = self.point.proportions
        own = self.gather(counts["aged"] + jnp.maximum(-self.gradient.key, 0.0)) + ~self.real
        means = self.rows * self.cells
        joint = proportions @ means
        schur = jnp.diag(own) + (self.bin[:, None] == self.bin) * (((self.weight @ self.columns) * joint).T @ joint)
        schur = jax.lax.scan(self._eliminate, schur, self.blocks())[0]
        schur -= (schur @ self.rows.T) @ means
        return schur - means.T @ (self.rows @ schur - means * counts["aged"].sum(1, keepdims=True))

    def gather(self, matrix: Array) -> Array:
        """The estimated cells of an [age, bin] matrix."""
        return matrix[self.age, self.bin] * self.real

    def project(self, v: Array) -> Array:
        """Remove from changes to the key (along the last axis) the part that would alter a row's sum."""
        return v - ((v * self.cells) @ self.rows.T) @ self.rows

    def project_gradient(self, g: Array) -> Array:
        """The transpose of `project`."""
        return g - ((g @ self.rows.T) @ self.rows) * self.cells

    def blocks(self) -> Tree:
        """What `coupling` needs, in equal blocks of years, padded with zeros."""
        years, ages = self.point.proportions.shape
        count = -(-years // max(_BLOCK // (ages * len(self.cells)), 16))
        parts = (self.whiten, self.point.proportions, self.ratio, self.weight)
        padded = (jnp.pad(part, [(0, -years % count)] + [(0, 0)] * (part.ndim - 1)) for part in parts)
        return tuple(part.reshape(count, -1, *part.shape[1:]) for part in padded)

    def coupling(self, whiten: Array, proportions: Array, ratio: Array, weight: Array) -> Array:
        """[year, age, cell]: the whitened information between these years' proportions and the key."""
        means = self.rows * self.cells
        shared, own = (weight @ self.columns) * (proportions @ means), ratio @ self.columns
        return (whiten * proportions[:, None]) @ (
            (self.point.key @ self.columns) * shared[:, None] - means * own[:, None]
        )

    def _eliminate(self, schur: Array, block: Tree) -> tuple[Array, None]:
        coupling = self.coupling(*block).reshape(-1, len(schur))
        return schur - coupling.T @ coupling, None

    def solve_years(self, right: Array) -> Array:
        return ((self.whiten * right[:, None]).sum(2)[:, :, None] * self.whiten).sum(1)

    def key_slope(self) -> Array:
        """The gradient in the key once every year's proportions have followed it."""
        key, proportions = self.point
        change = proportions * self.solve_years(self.gradient.proportions)
        pull = key * (proportions.T @ (self.weight * (change @ key)) - change.T @ self.ratio)
        return self.project_gradient(self.gather(self.gradient.key - pull))

    def step(self, factor: Array, slope: Array) -> Point:
        """The Newton step, given `key_slope` and the Cholesky factor of `schur` with any damping."""
        key, proportions = self.point
        v = jnp.zeros_like(key).at[self.age, self.bin].add(self.project(cho_solve((factor, True), slope)) * self.real)
        change = key * v
        pull = proportions * ((self.weight * (proportions @ change)) @ key.T - self.ratio @ change.T)
        return Point(v, self.solve_years(self.gradient.proportions - pull))


def _covariance_parts(point: Point, counts: Counts) -> tuple[Information, Array, Array]:
    """The information, the root of each year's covariance given the key, and the root of the key's covariance."""
    information = Information(point, with_floor(counts))
    root = inverse_cholesky(information.schur())
    return information, _normalised(information.whiten, point.proportions), information.project(root).T


def _normalised(whiten: Array, proportions: Array) -> Array:
    """[year, age, root]: from whitened relative changes to changes in proportions that sum to one."""
    root = whiten.swapaxes(1, 2)
    return proportions[:, :, None] * (root - (proportions[:, :, None] * root).sum(1, keepdims=True))


def variances(point: Point, counts: Counts) -> tuple[Array, Array]:
    """[year, age]: the variance of each proportion, and the curvature that its logarithm has from its ages alone."""
    information, within, key_root = _covariance_parts(point, counts)

    def inherited(block: Tree) -> Array:
        return ((_normalised(block[0], block[1]) @ information.coupling(*block) @ key_root) ** 2).sum(2)

    shared = jax.lax.map(inherited, information.blocks()).reshape(-1, len(point.key))[: len(within)]
    return (within**2).sum(2) + shared, information.diagonal


def covariance_factors(point: Point, counts: Counts) -> tuple[Array, Array]:
    """Square roots of the covariance's two parts: each year's own, [year, age, :], and the part that the key shares."""
    information, within, key_root = _covariance_parts(point, counts)
    coupling = information.coupling(information.whiten, point.proportions, information.ratio, information.weight)
    return within, within @ coupling @ key_root
