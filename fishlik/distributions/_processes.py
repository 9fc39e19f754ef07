"""Normal processes in time and space. Their Hessians are sparse, which makes them fast as random effects."""

from collections.abc import Sequence
from dataclasses import field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.distributions._amounts import Normal
from fishlik.distributions._base import Distribution, distribution
from fishlik.distributions._gaussian import Correlated
from fishlik.engine import Array, Precision, Term, namespace
from fishlik.errors import InputError


@distribution
class AR1(Correlated):
    """A stationary first-order autoregression along the first axis.

    Its `logpdf` has a term for each value, given the one before.

    Args:
        correlation: The correlation between neighbours, between -1 and 1.
        sd: The standard deviation of the values, and not of their steps.
        mean: The mean of the values.
    """

    correlation: Array
    sd: Array = 1.0
    mean: Array = 0.0

    def _logpdf(self, x: Array) -> Array:
        steps, _ = self._in_steps(x)
        return steps.logpdf(x)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        def step(last: Array, noise: Array) -> tuple[Array, Array]:
            value = self.correlation * last + jnp.sqrt(1 - self.correlation**2) * noise
            return value, value

        _check_has_length(shape)
        noise = jax.random.normal(key, (shape[0] + 1, *shape[1:]))
        _, standardised = jax.lax.scan(step, noise[0], noise[1:])
        return self.mean + self.sd * standardised

    def _in_steps(self, x: Array) -> tuple[Distribution, Array]:
        has_previous = np.expand_dims(np.arange(len(x)) > 0, tuple(range(1, x.ndim)))
        correlation = self.correlation * has_previous  # zero for the first value, which has the stationary distribution
        standardised = (x - self.mean) / self.sd
        previous = jnp.concatenate([jnp.zeros_like(standardised[:1]), standardised[:-1]])
        return Normal(self.mean + self.sd * correlation * previous, self.sd * jnp.sqrt(1 - correlation**2)), x


@distribution
class RandomWalk(Distribution):
    """A random walk with normal steps, along the first axis.

    Args:
        sd: The standard deviation of a step.
        drift: The mean of a step.
        start: The value before the first. Without it the first value has no density, as in most assessment models.
            `logpdf` then has a term for each later value, a fit's simulations keep the first value, and `sample`
            starts from zero.
    """

    sd: Array = 1.0
    drift: Array = 0.0
    start: Array = None
    _is_normal = True

    def of(self, x: Array) -> Term:
        """State that `x` is such a walk.

        Args:
            x: Data or a random effect, with time along its first axis.

        Returns:
            A term for a likelihood to return. Without a `start`, it is about the values after the first.
        """
        if self.start is None:
            return replace(self, start=x[0]).of(x[1:])
        return super().of(x)

    def _logpdf(self, x: Array) -> Array:
        step, values = self._in_steps(x)
        return step.logpdf(values)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        _check_has_length(shape)
        start = 0.0 if self.start is None else self.start
        return start + jnp.cumsum(self.drift + self.sd * jax.random.normal(key, shape), axis=0)

    def _in_steps(self, x: Array) -> tuple[Distribution, Array]:
        if self.start is not None:
            x = jnp.concatenate([jnp.broadcast_to(self.start, (1, *x.shape[1:])), x])
        return Normal(x[:-1] + self.drift, self.sd), x[1:]


def _check_has_length(shape: tuple[int, ...]) -> None:
    if not shape:
        raise InputError("A series needs a length. Give its shape, as in sample(key, 30).")


@distribution
class _Field(Correlated):
    """The distribution that a `GaussianField` gives for one set of weights."""

    weights: Array
    mean: Array
    precision: Precision = field(metadata={"static": True})

    def _logpdf(self, x: Array) -> Array:
        constant = self.precision.log_determinant(self.weights) - self.precision.size * np.log(2 * np.pi)
        return (constant - self.precision.quadratic(self.weights, x - self.mean)) / 2

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.mean + self.precision.colour(self.weights, jax.random.normal(key, shape))

    def _times_precision(self, x: Array) -> Array:
        return jax.grad(lambda x: self.precision.quadratic(self.weights, x) / 2)(x)

    def _from_white_noise(self, noise: Array) -> Array:
        return self.precision.colour(self.weights, noise)

    def _shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(np.shape(self.mean), (self.precision.size,))

    def _in_steps(self, x: Array) -> tuple[Distribution, Array]:
        raise InputError("Data that are a Gaussian field have no residuals here. Make the field a random effect.")


class GaussianField:
    """A Gaussian Markov random field along the last axis, whose precision is a weighted sum of sparse matrices.

    Make it once, outside the likelihood. Inside, call it with a weight for each matrix to get the distribution. For
    example, `field([tau * kappa**4, 2 * tau * kappa**2, tau])` is the Matern field of Lindgren et al. (2011).

    Args:
        matrices: Symmetric SciPy sparse matrices, all of one size.

    References:
        Lindgren, Rue and Lindstrom (2011), An explicit link between Gaussian fields and Gaussian Markov random fields.
    """

    def __init__(self, *matrices: Any) -> None:
        self._precision = Precision(matrices)
        self._count = len(matrices)

    def __call__(self, weights: Sequence[Array], mean: Array = 0.0) -> Distribution:
        """Give the field's distribution at these weights.

        Args:
            weights: One number for each matrix.
            mean: The mean of the values.

        Returns:
            A distribution with `logpdf`, `sample` and `of`.

        Raises:
            InputError: If the number of weights is wrong.
        """
        if len(weights) != self._count:
            raise InputError(f"Give a weight for each of the field's {self._count} matrices.")
        return _Field(namespace(*weights).stack(list(weights)), mean, self._precision)
