"""The normal approximation at a maximum, and the delta method on it."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array, Tree
from fishlik.engine.laplace import Structure, as_matrix
from fishlik.engine.runtime import SMALL, compiled
from fishlik.engine.solvers import Effects

_CELLS = 2_000_000  # of a Jacobian, at a time


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Of a point: the fixed effects, unconstrained, and then the random ones.

    A random effect's variance includes what it inherits from the other parameters, as in TMB.
    """

    covariance: np.ndarray  # of the fixed effects
    undetermined: np.ndarray  # which of those the data do not determine
    at_boundary: np.ndarray  # and which are taken as known because they are at a limit
    effects: Effects | None
    structure: Structure | None

    def of(self, jacobian: np.ndarray, *, whole: bool) -> np.ndarray:
        """The covariance of whatever has this Jacobian, or only its diagonal. NaN where it is undetermined."""
        by_fixed, by_random = np.split(jacobian, [len(self.covariance)], axis=1)
        unknown = (by_fixed[:, self.undetermined] != 0).any(1)
        is_used = jacobian != 0
        only_at_boundary = is_used[:, : len(self.covariance)][:, self.at_boundary].sum(1) == is_used.sum(1)
        unknown |= only_at_boundary & is_used.any(1)
        pairs = []
        if self.effects is not None and by_random.any():
            by_fixed = by_fixed + by_random @ self.effects.sensitivity.T
            pairs.append((self.solve(by_random.T).T, by_random))
        pairs.append((by_fixed @ self.covariance, by_fixed))
        if not whole:
            return np.where(unknown, np.nan, np.maximum(sum((left * right).sum(1) for left, right in pairs), 0.0))
        total = np.sum([left @ right.T for left, right in pairs], axis=0)
        np.fill_diagonal(total, np.maximum(np.diagonal(total), 0.0))
        return np.where(unknown[:, None] | unknown, np.nan, total)

    def of_effects(self) -> np.ndarray:
        """The variance of each random effect."""
        if self.effects is None:
            return np.zeros(0)
        return self.effects.variances + (self.covariance @ self.effects.sensitivity * self.effects.sensitivity).sum(0)

    @cached_property
    def solve(self) -> Callable[[np.ndarray], np.ndarray]:
        """With the information in the random effects."""
        from scipy import linalg, sparse

        assert self.effects is not None and self.structure is not None
        matrix = as_matrix(self.structure, self.effects.products)
        if self.structure.source.edge.size + self.structure.source.corner.size > matrix.shape[0] ** 2 / 25:
            factor = linalg.cho_factor(matrix.toarray(), check_finite=False)
            return lambda right: linalg.cho_solve(factor, right, check_finite=False)
        order = self.structure.order[self.structure.order < matrix.shape[0]]
        options = {"permc_spec": "NATURAL", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        factors = sparse.linalg.splu(matrix[order][:, order].tocsc(), **options)
        return lambda right: factors.solve(right[order])[np.argsort(order)]

    def bias(self, function: Callable[[Array, Tree], Array], point: np.ndarray, data: Tree) -> np.ndarray:
        """A function's mean over the random effects, less its value at their mode (Thorson and Kristensen 2016)."""
        assert self.effects is not None

        def change(point: Array, data: Tree, first: Array, second: Array, skew: Array) -> Array:
            def slope(point: Array, direction: Array) -> Array:
                return jax.jvp(lambda point: function(point, data), (point,), (direction,))[1]

            bends = jax.vmap(lambda a, b: jax.jvp(lambda point: slope(point, a), (point,), (b,))[1])(first, second)
            return bends.sum(0) / 2 + slope(point, skew)

        run, size, total = compiled(change), len(self.effects.mode), np.zeros(())
        rows, padding = min(size, 64), [(0, 0), (len(self.covariance), 0)]
        for first in range(0, size, rows):
            axes = np.eye(rows, size, first)
            skew = np.pad(self.effects.skew * (first == 0), padding[1])
            total = total + run(point, data, np.pad(axes, padding), np.pad(self.solve(axes.T).T, padding), skew)
        return total


def jacobians(function: Callable[[Array, Tree], Array], point: np.ndarray, data: Tree, size: int) -> Iterator[Tree]:
    """The value of a function with `size` entries, and blocks of the rows of its Jacobian."""
    rows = size if len(point) <= size <= _CELLS // len(point) else min(size, max(_CELLS // len(point), 1))

    def block(point: Array, data: Tree, first: Array) -> Tree:
        if rows == size >= len(point):
            return function(point, data), jax.jacfwd(function)(point, data)
        value, pull = jax.vjp(lambda point: function(point, data), point)
        return value, jax.vmap(pull)(1.0 * (jnp.arange(size) == first + jnp.arange(rows)[:, None]))[0]

    run = compiled(block, optimise_from=10 * SMALL)
    for first in range(0, size, rows):
        value, jacobian = run(point, data, first)
        yield value[first : first + rows], jacobian[: size - first]


def with_data(function: Callable[..., Any]) -> Callable[[Any, Tree], Any]:
    """A function of the parameters, or of those and the data, as one of both."""
    try:
        required = [p for p in inspect.signature(function).parameters.values() if p.default is p.empty and p.kind <= 1]
    except (TypeError, ValueError):
        required = []
    return function if len(required) > 1 else lambda params, data: function(params)
