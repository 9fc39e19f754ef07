"""Normal values that are correlated along one axis, and the product of several such axes."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from fishlik.distributions._amounts import Normal
from fishlik.distributions._base import Distribution, distribution
from fishlik.engine import Array
from fishlik.errors import InputError


class Correlated(Distribution):
    """A normal distribution that can be one axis of a `Separable`. These methods take one vector, with a mean of 0."""

    mean: Array
    _is_normal = True

    def _times_precision(self, x: Array) -> Array:
        return -jax.grad(lambda x: self._logpdf(x).sum())(x)

    def _from_white_noise(self, noise: Array) -> Array:
        """Turn independent standard normal values into a draw from this distribution."""
        precision = jax.vmap(self._times_precision)(jnp.eye(len(noise)))
        return solve_triangular(jnp.linalg.cholesky(precision), noise, lower=True, trans=1)


@distribution
class MultivariateNormal(Correlated):
    """The multivariate normal distribution, of vectors along the last axis.

    Residuals are of each entry given those before it.

    Args:
        mean: The mean vector, or one number for every entry.
        covariance: The covariance matrix.

    Raises:
        InputError: When it is used, if the covariance is not square.
    """

    mean: Array
    covariance: Array

    def _logpdf(self, x: Array) -> Array:
        steps, _ = self._in_steps(x)
        return steps.logpdf(x).sum(-1)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.mean + jnp.einsum("...ij,...j->...i", self._root(), jax.random.normal(key, shape))

    def _shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(np.shape(self.mean), np.shape(self.covariance)[:-1])

    def _in_steps(self, x: Array) -> tuple[Distribution, Array]:
        root = self._root()
        inverse = solve_triangular(root, jnp.broadcast_to(jnp.eye(root.shape[-1]), root.shape), lower=True)
        whitened = jnp.einsum("...ij,...j->...i", inverse, x - jnp.asarray(self.mean))
        # The mean of each entry takes the earlier entries' deviations, and not its own.
        mean = self.mean + jnp.einsum("...ij,...j->...i", jnp.tril(root, -1), whitened)
        return Normal(mean, jnp.diagonal(root, axis1=-2, axis2=-1)), x

    def _root(self) -> Array:
        shape = np.shape(self.covariance)
        if len(shape) < 2 or shape[-1] != shape[-2]:
            raise InputError(f"A covariance must be a square matrix, and this has the shape {shape}.")
        return jnp.linalg.cholesky(jnp.asarray(self.covariance, float))


@jax.tree_util.register_pytree_node_class
class Separable(Distribution):
    """A normal array whose covariance is the Kronecker product of one for each axis, like TMB's `SEPARABLE`.

    `Separable(AR1(in_time), field(weights), sd=sd)` is a field that changes through time, with the years first.

    Args:
        axes: An `AR1`, a `GaussianField`'s distribution or a `MultivariateNormal` for each axis of the array, in order.
            Each must have a mean of zero.
        sd: A number that multiplies the values.
        mean: The mean of the values.

    Raises:
        InputError: If an axis is another kind of distribution, or has a mean other than zero.
    """

    _is_normal = True

    def __init__(self, *axes: Distribution, sd: Array = 1.0, mean: Array = 0.0) -> None:
        self._axes: list[Any] = []
        for axis in axes:
            if not isinstance(axis, Correlated):
                raise InputError("Each axis of a Separable is an AR1, a MultivariateNormal or a GaussianField's.")
            if isinstance(axis.mean, jax.Array) or np.any(axis.mean):
                raise InputError("The axes of a Separable have a mean of 0. Give the mean to the Separable itself.")
            self._axes.append(replace(axis, mean=0.0))  # type: ignore[type-var]
        self.sd = sd
        self.mean = mean

    def tree_flatten(self) -> tuple[Any, None]:
        """For JAX: split the distribution into its arrays."""
        return (self._axes, self.sd, self.mean), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: Any) -> "Separable":
        """For JAX: the reverse of `tree_flatten`."""
        separable = cls()
        separable._axes, separable.sd, separable.mean = parts
        return separable

    def _logpdf(self, x: Array) -> Array:
        self._check(x.shape)
        deviations = (x - self.mean) / self.sd
        weighted = deviations
        total = -x.size * np.log(2 * np.pi) / 2 - jnp.broadcast_to(jnp.log(self.sd), x.shape).sum()
        for number, (axis, size) in enumerate(zip(self._axes, x.shape, strict=True)):
            weighted = jnp.apply_along_axis(axis._times_precision, number, weighted)
            # At zero, an axis's log-density is its constant and half the log-determinant of its precision.
            half_log_determinant = axis._logpdf(jnp.zeros(size)).sum() + size * np.log(2 * np.pi) / 2
            total += x.size / size * half_log_determinant
        return total - (deviations * weighted).sum() / 2

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        self._check(shape)
        values = jax.random.normal(key, shape)
        for number, axis in enumerate(self._axes):
            values = jnp.apply_along_axis(axis._from_white_noise, number, values)
        return self.mean + self.sd * values

    def _shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(np.shape(self.mean), np.shape(self.sd))

    def _in_steps(self, x: Array) -> tuple[Distribution, Array]:
        raise InputError("Data that are a separable field have no residuals here. Make the field a random effect.")

    def _check(self, shape: tuple[int, ...]) -> None:
        if len(shape) != len(self._axes):
            raise InputError(f"This Separable has {len(self._axes)} axes, and its values have the shape {shape}.")
        for axis, size in zip(self._axes, shape, strict=True):
            if axis._shape() not in [(), (size,)]:
                raise InputError(f"An axis of a Separable is for {axis._shape()} values, and the array's has {size}.")
