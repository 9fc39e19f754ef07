"""Distributions of compositions, such as numbers or proportions at age. The categories are along the last axis.

Residuals are of each category given those before it (Trijoulet et al. 2023), so the last category has none.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from fishlik.distributions._amounts import Normal
from fishlik.distributions._base import Distribution, distribution
from fishlik.distributions._counts import BetaBinomial, Binomial
from fishlik.engine import Array, divide, log_gamma, log_rising, weighted_log


@distribution
class Multinomial(Distribution):
    """The multinomial distribution: counts in categories, with a known total.

    Args:
        total: The sum of the counts. It has one axis fewer than `probability`.
        probability: The probability of each category, along the last axis.
    """

    total: Array
    probability: Array

    def _logpdf(self, x: Array) -> Array:
        value = log_gamma(x.sum(-1) + 1) + (weighted_log(x, self.probability) - log_gamma(x + 1)).sum(-1)
        has_right_total = jnp.abs(x.sum(-1) - self.total) <= 1e-6 * self.total
        return jnp.where(has_right_total, value, -jnp.inf)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        total = jnp.broadcast_to(1.0 * jnp.asarray(self.total), shape[:-1])
        return jax.random.multinomial(key, total, jnp.broadcast_to(self.probability, shape))

    def _shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes((*np.shape(self.total), 1), np.shape(self.probability))

    def _in_steps(self, x: Array) -> tuple[Distribution, Array]:
        probability_left = _remaining(jnp.broadcast_to(self.probability, x.shape))
        conditional = jnp.minimum(divide(self.probability, probability_left), 1.0)
        return Binomial(_remaining(x)[..., :-1], conditional[..., :-1]), x[..., :-1]


@distribution
class DirichletMultinomial(Multinomial):
    """The Dirichlet-multinomial distribution, for overdispersed counts in categories.

    Args:
        total: The sum of the counts. It has one axis fewer than `probability`.
        probability: The mean probability of each category, along the last axis.
        concentration: The effective sample size is `total * (1 + concentration) / (total + concentration)`.
    """

    concentration: Array

    def _logpdf(self, x: Array) -> Array:
        # The multinomial's log-probability, plus a correction that vanishes as the concentration grows.
        excess = 1 / jnp.asarray(self.concentration)
        each = log_rising(x, excess[..., None] / jnp.where(x > 0, self.probability, 1.0)).sum(-1)
        return super()._logpdf(x) + each - log_rising(x.sum(-1), excess)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        probability_key, count_key = jax.random.split(key)
        weights = jnp.asarray(self.concentration)[..., None] * self.probability
        probability = jax.random.dirichlet(probability_key, jnp.broadcast_to(weights, shape))
        return Multinomial(self.total, probability).sample(count_key, shape)

    def _shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(super()._shape(), (*np.shape(self.concentration), 1))

    def _in_steps(self, x: Array) -> tuple[Distribution, Array]:
        step, value = super()._in_steps(x)
        assert isinstance(step, Binomial)
        probability_left = _remaining(jnp.broadcast_to(self.probability, x.shape))[..., :-1]
        concentration = jnp.asarray(self.concentration)[..., None] * probability_left + 1e-100  # never exactly zero
        return BetaBinomial(step.total, step.probability, concentration), value


@distribution
class LogisticNormal(Distribution):
    """The logistic-normal distribution: `probability` times lognormal errors, scaled to sum to one.

    Every observed proportion must be above zero.

    Args:
        probability: The proportions without error, along the last axis.
        sd: The standard deviation of the errors' logarithms, as a single number.
        correlation: Their correlation between neighbouring categories, as a single number.

    References:
        Francis (2014), Replacing the multinomial in stock assessment models: a first step.
    """

    probability: Array
    sd: Array
    correlation: Array = 0.0

    def _root(self) -> Array:
        """The Cholesky factor of the covariance of the log-ratios to the last category."""
        size = np.shape(self.probability)[-1]
        lags = np.abs(np.arange(size)[:, None] - np.arange(size))
        ratios = np.eye(size)[:-1] - np.eye(size)[-1]  # takes logarithms to log-ratios
        # The powers of the correlation, as products, so that their derivatives are finite at a correlation of zero.
        powers = jnp.cumprod(jnp.append(1.0, jnp.full(size - 1, self.correlation)))
        return self.sd * jnp.linalg.cholesky(ratios @ powers[lags] @ ratios.T)

    def _logpdf(self, x: Array) -> Array:
        step, value = self._in_steps(x)
        return step.logpdf(value).sum(-1) - jnp.log(x / x.sum(-1, keepdims=True)).sum(-1)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        errors = jax.random.normal(key, (*shape[:-1], shape[-1] - 1)) @ self._root().T
        of_last = jnp.zeros((*shape[:-1], 1))  # the errors are of log-ratios to the last category, so it has none
        return jax.nn.softmax(jnp.log(self.probability) + jnp.concatenate([errors, of_last], -1))

    def _in_steps(self, x: Array) -> tuple[Distribution, Array]:
        value = _log_ratios(x)
        mean = _log_ratios(jnp.asarray(self.probability))
        root = self._root()
        whitened = (value - mean) @ solve_triangular(root, jnp.eye(len(root)), lower=True).T
        return Normal(value - jnp.diagonal(root) * whitened, jnp.diagonal(root)), value


def _remaining(parts: Array) -> Array:
    """For each category, the sum of it and all those after it."""
    return jnp.cumsum(parts[..., ::-1], -1)[..., ::-1]


def _log_ratios(parts: Array) -> Array:
    """The log of the ratio of each other category to the last."""
    return jnp.log(parts[..., :-1] / parts[..., -1:])
