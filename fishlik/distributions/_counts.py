"""Counts. Each `cdf` is P(X <= x), or P(X < x) if `strict`, in NumPy."""

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.distributions._base import Distribution, distribution
from fishlik.engine import Array, log1p_ratio, log_gamma, log_rising, weighted_log


@distribution
class Poisson(Distribution):
    """By its mean."""

    mean: Array

    def _logpdf(self, x: Array) -> Array:
        return weighted_log(x, self.mean) - self.mean - log_gamma(x + 1)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return _poisson(key, self.mean, shape)

    def cdf(self, x: Array, strict: bool = False) -> np.ndarray:
        from scipy import stats

        return stats.poisson.cdf(x - strict, self.mean)


@distribution
class NegativeBinomial(Distribution):
    """By its mean, with variance `mean + mean ** 2 / size`. It stays accurate as it nears the Poisson."""

    mean: Array
    size: Array

    def _logpdf(self, x: Array) -> Array:
        excess = self.mean / self.size
        zero = x * jnp.log1p(excess) + self.mean * log1p_ratio(excess)
        return log_rising(x, 1 / self.size) + weighted_log(x, self.mean) - zero - log_gamma(x + 1)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        keys = jax.random.split(key)
        return _poisson(keys[0], self.mean * jax.random.gamma(keys[1], self.size, shape) / self.size, shape)

    def cdf(self, x: Array, strict: bool = False) -> np.ndarray:
        from scipy import stats

        return stats.nbinom.cdf(x - strict, self.size, self.size / (self.size + self.mean))


@distribution
class Binomial(Distribution):
    """The successes in `total` trials."""

    total: Array
    probability: Array

    @property
    def mean(self) -> Array:
        return self.total * self.probability

    def _logpdf(self, x: Array) -> Array:
        rest = self.total - x
        return _ways(x, rest) + weighted_log(x, self.probability) + weighted_log(rest, 1 - self.probability)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return jax.random.binomial(key, self.total, self.probability, shape)

    def cdf(self, x: Array, strict: bool = False) -> np.ndarray:
        from scipy import stats

        return stats.binom.cdf(x - strict, np.round(self.total), self.probability)


@distribution
class BetaBinomial(Binomial):
    """One step of a Dirichlet-multinomial."""

    concentration: Array

    def _logpdf(self, x: Array) -> Array:
        shares, excess = (self.probability, 1 - self.probability), 1 / self.concentration
        both = sum(log_rising(n, excess / (p + 1e-100)) for n, p in zip((x, self.total - x), shares, strict=True))
        return super()._logpdf(x) + both - log_rising(self.total, excess)

    def cdf(self, x: Array, strict: bool = False) -> np.ndarray:
        from scipy import stats

        shares = (self.concentration * share + 1e-300 for share in (self.probability, 1 - self.probability))
        return stats.betabinom.cdf(x - strict, np.round(self.total), *shares)


def _ways(hits: Array, misses: Array) -> Array:
    return log_gamma(hits + misses + 1) - log_gamma(hits + 1) - log_gamma(misses + 1)


def _poisson(key: Array, mean: Array, shape: tuple[int, ...]) -> Array:
    """JAX's own sampler works in single precision, which distorts large counts."""
    large = jnp.round(mean + jnp.sqrt(mean) * jax.random.normal(key, shape))
    return jnp.where(mean > 1e4, large, jax.random.poisson(key, jnp.minimum(mean, 1e4), shape))
