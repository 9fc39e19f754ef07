"""Distributions of continuous amounts, such as lengths, weights and catch rates."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from fishlik.distributions._base import Distribution, distribution
from fishlik.engine import Array, log_gamma

_TERMS_EACH_SIDE = 56  # of the largest term in Tweedie's series
_TERM_OFFSETS = np.arange(2.0 * _TERMS_EACH_SIDE + 1)  # in strides, from the first term that is summed
_LARGE_HALF_DF = 1000  # from twice this many degrees of freedom, the constant of Student's t comes from a series


@distribution
class Normal(Distribution):
    """The normal distribution.

    Args:
        mean: The mean.
        sd: The standard deviation.

    Examples:
        >>> round(float(fl.distributions.Normal(0.0, 2.0).logpdf(1.0)), 3)
        -1.737
    """

    mean: Array = 0.0
    sd: Array = 1.0
    _is_normal = True

    def _logpdf(self, x: Array) -> Array:
        return -(((x - self.mean) / self.sd) ** 2 + np.log(2 * np.pi)) / 2 - jnp.log(self.sd)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.mean + self.sd * jax.random.normal(key, shape)

    def cdf(self, x: Array, strict: bool = False) -> np.ndarray:
        """Compute the cumulative probability, in NumPy.

        Args:
            x: The values.
            strict: Give P(X < x), which is the same for a continuous distribution.

        Returns:
            P(X <= x) for each value.
        """
        from scipy.special import ndtr

        return ndtr((x - self.mean) / self.sd)


@distribution
class StudentT(Distribution):
    """Student's t distribution, which has heavier tails than the normal.

    Args:
        df: The degrees of freedom.
        mean: The centre.
        scale: A factor for the spread. It approaches the standard deviation as `df` grows.
    """

    df: Array
    mean: Array = 0.0
    scale: Array = 1.0

    def _logpdf(self, x: Array) -> Array:
        half = jnp.asarray(self.df) / 2
        # For many degrees of freedom the two gamma functions would cancel, and their ratio has a short series.
        exact = log_gamma(half + 0.5) - log_gamma(half) - jnp.log(half) / 2
        series = -1 / (8 * half) + 1 / (192 * half**3)
        constant = jnp.where(half < _LARGE_HALF_DF, exact, series) - np.log(2 * np.pi) / 2
        squares = ((x - self.mean) / self.scale) ** 2
        return constant - jnp.log(self.scale) - (half + 0.5) * jnp.log1p(squares / self.df)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.mean + self.scale * jax.random.t(key, self.df, shape)

    def cdf(self, x: Array, strict: bool = False) -> np.ndarray:
        """Compute the cumulative probability, in NumPy.

        Args:
            x: The values.
            strict: Give P(X < x), which is the same for a continuous distribution.

        Returns:
            P(X <= x) for each value.
        """
        from scipy.special import stdtr

        return stdtr(self.df, (x - self.mean) / self.scale)


@distribution
class LogNormal(Distribution):
    """The lognormal distribution.

    Args:
        log_median: The mean of the logarithm.
        sd: The standard deviation of the logarithm.
    """

    log_median: Array = 0.0
    sd: Array = 1.0

    @property
    def mean(self) -> Array:
        """The mean of the values themselves, and not of their logarithm."""
        return np.e ** (self.log_median + self.sd**2 / 2)

    def _logpdf(self, x: Array) -> Array:
        return Normal(self.log_median, self.sd).logpdf(jnp.log(x)) - jnp.log(x)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return jnp.exp(Normal(self.log_median, self.sd).sample(key, shape))

    def cdf(self, x: Array, strict: bool = False) -> np.ndarray:
        """Compute the cumulative probability, in NumPy.

        Args:
            x: The values.
            strict: Give P(X < x), which is the same for a continuous distribution.

        Returns:
            P(X <= x) for each value.
        """
        return Normal(self.log_median, self.sd).cdf(np.log(x))


@distribution
class Gamma(Distribution):
    """The gamma distribution.

    Args:
        mean: The mean.
        cv: The coefficient of variation.
    """

    mean: Array
    cv: Array

    def _logpdf(self, x: Array) -> Array:
        shape = self.cv**-2.0
        return shape * (jnp.log(shape * x / self.mean) - x / self.mean) - jnp.log(x) - log_gamma(shape)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.mean * self.cv**2 * jax.random.gamma(key, self.cv**-2.0, shape)

    def cdf(self, x: Array, strict: bool = False) -> np.ndarray:
        """Compute the cumulative probability, in NumPy.

        Args:
            x: The values.
            strict: Give P(X < x), which is the same for a continuous distribution.

        Returns:
            P(X <= x) for each value.
        """
        from scipy.special import gammainc

        return gammainc(self.cv**-2.0, x / (self.mean * self.cv**2))


@distribution
class Tweedie(Distribution):
    """The Tweedie distribution, for catches with exact zeros. It is the sum of a Poisson number of gamma amounts.

    Args:
        mean: The mean.
        dispersion: The variance is `dispersion * mean ** power`.
        power: Between 1 and 2.

    References:
        Dunn and Smyth (2005), Series evaluation of Tweedie exponential dispersion model densities.
    """

    mean: Array
    dispersion: Array
    power: Array

    def _parts(self) -> tuple[Array, Array, Array]:
        """The mean number of amounts, and each one's shape and scale."""
        rate = self.mean ** (2 - self.power) / (self.dispersion * (2 - self.power))
        shape = (2 - self.power) / (self.power - 1)
        scale = self.dispersion * (self.power - 1) * self.mean ** (self.power - 1)
        return rate, shape, scale

    def _logpdf(self, x: Array) -> Array:
        rate, shape, scale = self._parts()
        y = jnp.where(x > 0, x, 1.0)  # keeps the series finite at zeros, where it is not used
        # The series is over the number of amounts, and its terms form a smooth hump. Where the hump is wide, evenly
        # spaced terms give its sum to rounding error.
        peak = jax.lax.stop_gradient(y ** (2 - self.power) / (self.dispersion * (2 - self.power)))
        stride = jax.lax.stop_gradient(jnp.maximum(jnp.floor(jnp.sqrt(peak * (self.power - 1)) / 4), 1.0))
        first = jnp.maximum(jnp.round(peak) - _TERMS_EACH_SIDE * stride, 1.0)
        count = first[..., None] + stride[..., None] * _TERM_OFFSETS
        # The log of the factor that each further amount brings to a term, apart from the gamma functions.
        each = shape * jnp.log(y / (self.dispersion * (self.power - 1))) - jnp.log(self.dispersion * (2 - self.power))
        log_terms = count * each[..., None] - log_gamma(count + 1) - log_gamma(count * jnp.asarray(shape)[..., None])
        if_positive = logsumexp(log_terms, -1) + jnp.log(stride / y) - y / scale
        log_density = jnp.where(x > 0, if_positive, 0.0)
        return jnp.where(x < 0, -jnp.inf, log_density) - rate

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        rate, gamma_shape, scale = self._parts()
        count_key, amount_key = jax.random.split(key)
        count = jax.random.poisson(count_key, rate, shape)
        amount = scale * jax.random.gamma(amount_key, gamma_shape * jnp.maximum(count, 1))
        return amount * (count > 0)  # a product, so that a NaN parameter gives NaN and not zero

    def cdf(self, x: Array, strict: bool = False) -> np.ndarray:
        """Compute the cumulative probability, in NumPy.

        Args:
            x: The values.
            strict: Give P(X < x) instead.

        Returns:
            P(X <= x) for each value.
        """
        from scipy import special, stats

        rate, shape, scale = self._parts()
        includes_zero = x > 0 if strict else x >= 0
        total = np.exp(-rate) * includes_zero
        # Sum over the number of amounts, to at least eight standard deviations on each side of its mean.
        first = np.maximum(np.floor(rate - 8 * rate**0.5), 1)
        for step in range(int(16 * np.nanmax(rate, initial=0) ** 0.5) + 20):
            count = first + step
            total = total + stats.poisson.pmf(count, rate) * special.gammainc(shape * count, np.maximum(x, 0) / scale)
        return total
