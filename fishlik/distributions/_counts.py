"""Distributions of counts, such as numbers of fish."""

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.distributions._base import Distribution, distribution
from fishlik.engine import Array, log1p_ratio, log_gamma, log_rising, weighted_log

_LARGE_MEAN = 1e4  # above this, Poisson draws come from the normal approximation


@distribution
class Poisson(Distribution):
    """The Poisson distribution.

    Args:
        mean: The mean, which is also the variance.

    Examples:
        >>> round(float(fl.distributions.Poisson(2.0).cdf(0)), 3)
        0.135
    """

    mean: Array

    def _logpdf(self, x: Array) -> Array:
        return weighted_log(x, self.mean) - self.mean - log_gamma(x + 1)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return _poisson(key, self.mean, shape)

    def cdf(self, x: Array, strict: bool = False) -> np.ndarray:
        """Compute the cumulative probability, in NumPy.

        Args:
            x: The values.
            strict: Give P(X < x) instead.

        Returns:
            P(X <= x) for each value.
        """
        from scipy import stats

        return stats.poisson.cdf(_largest_included(x, strict), self.mean)


@distribution
class NegativeBinomial(Distribution):
    """The negative binomial distribution, for overdispersed counts. It stays accurate as it nears the Poisson.

    Args:
        mean: The mean.
        size: The variance is `mean + mean ** 2 / size`, so a smaller size means more overdispersion.
    """

    mean: Array
    size: Array

    def _logpdf(self, x: Array) -> Array:
        excess = self.mean / self.size
        log_denominator = x * jnp.log1p(excess) + self.mean * log1p_ratio(excess)  # (x + size) * log(1 + excess)
        return log_rising(x, 1 / self.size) + weighted_log(x, self.mean) - log_denominator - log_gamma(x + 1)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        count_key, rate_key = jax.random.split(key)
        rate = self.mean * jax.random.gamma(rate_key, self.size, shape) / self.size
        return _poisson(count_key, rate, shape)

    def cdf(self, x: Array, strict: bool = False) -> np.ndarray:
        """Compute the cumulative probability, in NumPy.

        Args:
            x: The values.
            strict: Give P(X < x) instead.

        Returns:
            P(X <= x) for each value.
        """
        from scipy import stats

        return stats.nbinom.cdf(_largest_included(x, strict), self.size, self.size / (self.size + self.mean))


@distribution
class Binomial(Distribution):
    """The binomial distribution: the number of successes in independent trials.

    Args:
        total: The number of trials.
        probability: The probability of success in each.
    """

    total: Array
    probability: Array

    @property
    def mean(self) -> Array:
        """The expected number of successes."""
        return self.total * self.probability

    def _logpdf(self, x: Array) -> Array:
        rest = self.total - x
        return (
            _log_binomial_coefficient(x, rest)
            + weighted_log(x, self.probability)
            + weighted_log(rest, 1 - self.probability)
        )

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return jax.random.binomial(key, self.total, self.probability, shape)

    def cdf(self, x: Array, strict: bool = False) -> np.ndarray:
        """Compute the cumulative probability, in NumPy.

        Args:
            x: The values.
            strict: Give P(X < x) instead.

        Returns:
            P(X <= x) for each value.
        """
        from scipy import stats

        return stats.binom.cdf(_largest_included(x, strict), np.round(self.total), self.probability)


@distribution
class BetaBinomial(Binomial):
    """The distribution of one category of a Dirichlet-multinomial, given those before it. Residuals use it."""

    concentration: Array

    def _logpdf(self, x: Array) -> Array:
        excess = 1 / self.concentration
        of_hits = log_rising(x, excess / (self.probability + 1e-100))  # the small number guards against a zero
        of_misses = log_rising(self.total - x, excess / (1 - self.probability + 1e-100))
        return super()._logpdf(x) + (of_hits + of_misses) - log_rising(self.total, excess)

    def cdf(self, x: Array, strict: bool = False) -> np.ndarray:
        from scipy import stats

        alpha = self.concentration * self.probability + 1e-300  # SciPy needs both above zero
        beta = self.concentration * (1 - self.probability) + 1e-300
        return stats.betabinom.cdf(_largest_included(x, strict), np.round(self.total), alpha, beta)


def _largest_included(x: Array, strict: bool) -> Array:
    return x - 1 if strict else x


def _log_binomial_coefficient(hits: Array, misses: Array) -> Array:
    return log_gamma(hits + misses + 1) - log_gamma(hits + 1) - log_gamma(misses + 1)


def _poisson(key: Array, mean: Array, shape: tuple[int, ...]) -> Array:
    """Poisson draws. JAX's sampler works in single precision, so it is used only for small counts."""
    large = jnp.round(mean + jnp.sqrt(mean) * jax.random.normal(key, shape))
    small = jax.random.poisson(key, jnp.minimum(mean, _LARGE_MEAN), shape)
    return jnp.where(mean > _LARGE_MEAN, large, small)
