"""The normal approximation at a maximum, and the delta method on it. A fit's standard errors come from here."""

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

_CELLS = 2_000_000  # the most entries of a Jacobian that are computed at a time
_EFFECTS_AT_ONCE = 64  # in a bias correction
_DENSE_FROM_ONE_IN = 25  # a Hessian is factorised as dense if its border fills more than one entry in this many


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The uncertainty of a point: the fixed effects, unconstrained, and then the random ones.

    A random effect's variance includes what it inherits from the other parameters, as in TMB.
    """

    covariance: np.ndarray  # of the fixed effects
    undetermined: np.ndarray  # which of those the data do not determine
    at_boundary: np.ndarray  # and which are taken as known because they are at a limit
    effects: Effects | None
    structure: Structure | None

    def of(self, jacobian: np.ndarray, *, whole: bool) -> np.ndarray:
        """The covariance of whatever has this Jacobian, or only its diagonal. NaN where it is undetermined."""
        n_fixed = len(self.covariance)
        by_fixed, by_random = np.split(jacobian, [n_fixed], axis=1)
        is_used = jacobian != 0
        uses_undetermined = (by_fixed[:, self.undetermined] != 0).any(1)
        uses_only_boundary = is_used[:, :n_fixed][:, self.at_boundary].sum(1) == is_used.sum(1)
        is_unknown = uses_undetermined | (uses_only_boundary & is_used.any(1))

        # The covariance is a sum of `left @ right.T`: one for the random effects given the fixed, and one for those.
        pairs = []
        if self.effects is not None and by_random.any():
            by_fixed = by_fixed + by_random @ self.effects.sensitivity.T
            pairs.append((self.solve(by_random.T).T, by_random))
        pairs.append((by_fixed @ self.covariance, by_fixed))
        if not whole:
            variances = sum((left * right).sum(1) for left, right in pairs)
            return np.where(is_unknown, np.nan, np.maximum(variances, 0.0))
        total = np.sum([left @ right.T for left, right in pairs], axis=0)
        np.fill_diagonal(total, np.maximum(np.diagonal(total), 0.0))
        return np.where(is_unknown[:, None] | is_unknown, np.nan, total)

    def of_effects(self) -> np.ndarray:
        """The variance of each random effect."""
        if self.effects is None:
            return np.zeros(0)
        return self.effects.variances + (self.covariance @ self.effects.sensitivity * self.effects.sensitivity).sum(0)

    @cached_property
    def solve(self) -> Callable[[np.ndarray], np.ndarray]:
        """A function that multiplies by the random effects' covariance, given the fixed effects."""
        from scipy import linalg, sparse

        assert self.effects is not None and self.structure is not None
        matrix = as_matrix(self.structure, self.effects.products)
        border_entries = self.structure.source.edge.size + self.structure.source.corner.size
        if border_entries > matrix.shape[0] ** 2 / _DENSE_FROM_ONE_IN:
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

        # The second-order term is half the trace of the function's Hessian times the effects' covariance. It is summed
        # over blocks of effects. The first-order term, from the skew of their distribution, is added only once.
        run = compiled(change)
        size = len(self.effects.mode)
        rows = min(size, _EFFECTS_AT_ONCE)
        for_fixed = (len(self.covariance), 0)  # zeros in front make a vector of effects into a point
        total = np.zeros(())
        for first in range(0, size, rows):
            axes = np.eye(rows, size, first)
            covariances = self.solve(axes.T).T
            skew = self.effects.skew if first == 0 else np.zeros_like(self.effects.skew)
            as_points = [np.pad(block, [(0, 0), for_fixed]) for block in (axes, covariances)]
            total = total + run(point, data, *as_points, np.pad(skew, for_fixed))
        return total


def jacobians(function: Callable[[Array, Tree], Array], point: np.ndarray, data: Tree, size: int) -> Iterator[Tree]:
    """The value of a function with `size` entries, and blocks of the rows of its Jacobian."""
    rows = min(size, max(_CELLS // len(point), 1))

    def block(point: Array, data: Tree, first: Array) -> Tree:
        if rows == size and size >= len(point):  # forward mode is cheaper with no more inputs than outputs
            return function(point, data), jax.jacfwd(function)(point, data)
        value, pull_back = jax.vjp(lambda point: function(point, data), point)
        unit_rows = 1.0 * (jnp.arange(size) == first + jnp.arange(rows)[:, None])
        (jacobian,) = jax.vmap(pull_back)(unit_rows)
        return value, jacobian

    run = compiled(block, optimise_from=10 * SMALL)
    for first in range(0, size, rows):
        value, jacobian = run(point, data, first)
        yield value[first : first + rows], jacobian[: size - first]


def with_data(function: Callable[..., Any]) -> Callable[[Any, Tree], Any]:
    """Make `function(params)` or `function(params, data)` into a function that takes both."""
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # some built-in functions have no signature
        arguments = []
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    required = [
        argument for argument in arguments if argument.default is argument.empty and argument.kind in positional
    ]
    if len(required) > 1:
        return function
    return lambda params, data: function(params)
