"""Continuous amounts. Each `cdf` is P(X <= x), or P(X < x) if `strict`, in NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from fishlik.distributions._base import Distribution, distribution
from fishlik.engine import Array, log_gamma

_TERMS = np.arange(113.0)  # of Tweedie's series


@distribution
class Normal(Distribution):
    """By its mean and standard deviation."""

    mean: Array = 0.0
    sd: Array = 1.0
    _is_normal = True

    def _logpdf(self, x: Array) -> Array:
        return -(((x - self.mean) / self.sd) ** 2 + np.log(2 * np.pi)) / 2 - jnp.log(self.sd)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.mean + self.sd * jax.random.normal(key, shape)

    def cdf(self, x: Array, strict: bool = False) -> np.ndarray:
        from scipy.special import ndtr

        return ndtr((x - self.mean) / self.sd)


@distribution
class StudentT(Distribution):
    """Student's t with `df` degrees of freedom, centred on `mean` and multiplied by `scale`."""

    df: Array
    mean: Array = 0.0
    scale: Array = 1.0

    def _logpdf(self, x: Array) -> Array:
        half = jnp.asarray(self.df) / 2
        # For many degrees of freedom the two gamma functions would cancel, and their ratio has a short series.
        exact = log_gamma(half + 0.5) - log_gamma(half) - jnp.log(half) / 2
        constant = jnp.where(half < 1000, exact, -1 / (8 * half) + 1 / (192 * half**3)) - np.log(2 * np.pi) / 2
        squares = ((x - self.mean) / self.scale) ** 2
        return constant - jnp.log(self.scale) - (half + 0.5) * jnp.log1p(squares / self.df)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.mean + self.scale * jax.random.t(key, self.df, shape)

    def cdf(self, x: Array, strict: bool = False) -> np.ndarray:
        from scipy.special import stdtr

        return stdtr(self.df, (x - self.mean) / self.scale)


@distribution
class LogNormal(Distribution):
    """By the mean and the standard deviation of its logarithm."""

    log_median: Array = 0.0
    sd: Array = 1.0

    @property
    def mean(self) -> Array:
        return np.e ** (self.log_median + self.sd**2 / 2)

    def _logpdf(self, x: Array) -> Array:
        return Normal(self.log_median, self.sd).logpdf(jnp.log(x)) - jnp.log(x)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return jnp.exp(Normal(self.log_median, self.sd).sample(key, shape))

    def cdf(self, x: Array, strict: bool = False) -> np.ndarray:
        return Normal(self.log_median, self.sd).cdf(np.log(x))


@distribution
class Gamma(Distribution):
    """By its mean and coefficient of variation."""

    mean: Array
    cv: Array

    def _logpdf(self, x: Array) -> Array:
        shape = self.cv**-2.0
        return shape * (jnp.log(shape * x / self.mean) - x / self.mean) - jnp.log(x) - log_gamma(shape)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.mean * self.cv**2 * jax.random.gamma(key, self.cv**-2.0, shape)

    def cdf(self, x: Array, strict: bool = False) -> np.ndarray:
        from scipy.special import gammainc

        return gammainc(self.cv**-2.0, x / (self.mean * self.cv**2))


@distribution
class Tweedie(Distribution):
    """Catches with exact zeros: a Poisson number of gamma amounts, with variance `dispersion * mean ** power`.

    `power` is between 1 and 2. The density is the series of Dunn and Smyth (2005).
    """

    mean: Array
    dispersion: Array
    power: Array

    def _parts(self) -> tuple[Array, Array, Array]:
        """The mean number of amounts, and each one's shape and scale."""
        mean, dispersion, power = self.mean, self.dispersion, self.power
        return (
            mean ** (2 - power) / (dispersion * (2 - power)),
            (2 - power) / (power - 1),
            dispersion * (power - 1) * mean ** (power - 1),
        )

    def _logpdf(self, x: Array) -> Array:
        (rate, shape, scale), y = self._parts(), jnp.where(x > 0, x, 1.0)
        # The terms are a smooth hump. Where it is wide, a few evenly spaced ones give its sum to rounding.
        peak = jax.lax.stop_gradient(y ** (2 - self.power) / (self.dispersion * (2 - self.power)))
        stride = jax.lax.stop_gradient(jnp.maximum(jnp.floor(jnp.sqrt(peak * (self.power - 1)) / 4), 1.0))
        count = jnp.maximum(jnp.round(peak) - 56 * stride, 1.0)[..., None] + stride[..., None] * _TERMS
        each = shape * jnp.log(y / (self.dispersion * (self.power - 1))) - jnp.log(self.dispersion * (2 - self.power))
        series = logsumexp(
            count * each[..., None] - log_gamma(count + 1) - log_gamma(count * jnp.asarray(shape)[..., None]), -1
        )
        return jnp.where(x < 0, -jnp.inf, jnp.where(x > 0, series + jnp.log(stride / y) - y / scale, 0.0)) - rate

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        (rate, each, scale), keys = self._parts(), jax.random.split(key)
        count = jax.random.poisson(keys[0], rate, shape)
        return scale * jax.random.gamma(keys[1], each * jnp.maximum(count, 1)) * (count > 0)

    def cdf(self, x: Array, strict: bool = False) -> np.ndarray:
        from scipy import special, stats

        rate, shape, scale = self._parts()
        first, total = np.maximum(np.floor(rate - 8 * rate**0.5), 1), np.exp(-rate) * ((x > 0) | (not strict))
        for step in range(int(16 * np.nanmax(rate, initial=0) ** 0.5) + 20):
            total = total + stats.poisson.pmf(first + step, rate) * special.gammainc(shape * (first + step), x / scale)
        return total
