"""Compositions, along the last axis. Residuals are of each entry given those before it (Trijoulet et al. 2023)."""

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
    """Counts that add up to `total`, which has one axis fewer than `probability`."""

    total: Array
    probability: Array

    def _logpdf(self, x: Array) -> Array:
        value = log_gamma(x.sum(-1) + 1) + (weighted_log(x, self.probability) - log_gamma(x + 1)).sum(-1)
        return jnp.where(jnp.abs(x.sum(-1) - self.total) <= 1e-6 * self.total, value, -jnp.inf)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        total = jnp.broadcast_to(1.0 * jnp.asarray(self.total), shape[:-1])
        return jax.random.multinomial(key, total, jnp.broadcast_to(self.probability, shape))

    def _shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes((*np.shape(self.total), 1), np.shape(self.probability))

    def _in_steps(self, x: Array) -> tuple[Distribution, Array]:
        left = _remaining(jnp.broadcast_to(self.probability, x.shape))
        return Binomial(_remaining(x)[..., :-1], jnp.minimum(divide(self.probability, left), 1.0)[..., :-1]), x[
            ..., :-1
        ]


@distribution
class DirichletMultinomial(Multinomial):
    """Counts that are worth `total * (1 + concentration) / (total + concentration)` independent fish."""

    concentration: Array

    def _logpdf(self, x: Array) -> Array:
        excess = 1 / jnp.asarray(self.concentration)
        each = log_rising(x, excess[..., None] / jnp.where(x > 0, self.probability, 1.0)).sum(-1)
        return super()._logpdf(x) + each - log_rising(x.sum(-1), excess)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        keys, weights = jax.random.split(key), jnp.asarray(self.concentration)[..., None] * self.probability
        return Multinomial(self.total, jax.random.dirichlet(keys[0], jnp.broadcast_to(weights, shape))).sample(
            keys[1], shape
        )

    def _in_steps(self, x: Array) -> tuple[Distribution, Array]:
        step, value = super()._in_steps(x)
        assert isinstance(step, Binomial)
        left = _remaining(jnp.broadcast_to(self.probability, x.shape))[..., :-1]
        return BetaBinomial(
            step.total, step.probability, jnp.asarray(self.concentration)[..., None] * left + 1e-100
        ), value


@distribution
class LogisticNormal(Distribution):
    """Proportions above zero: `probability` times lognormal errors, scaled to sum to one (Francis 2014).

    The errors' logarithms have this `sd`, and this `correlation` between neighbours. Both are single numbers.
    """

    probability: Array
    sd: Array
    correlation: Array = 0.0

    def _root(self) -> Array:
        """Of the covariance of the log-ratios to the last entry."""
        size = np.shape(self.probability)[-1]
        lags, ratios = np.abs(np.arange(size)[:, None] - np.arange(size)), np.eye(size)[:-1] - np.eye(size)[-1]
        powers = jnp.cumprod(jnp.append(1.0, jnp.full(size - 1, self.correlation)))
        return self.sd * jnp.linalg.cholesky(ratios @ powers[lags] @ ratios.T)

    def _logpdf(self, x: Array) -> Array:
        step, value = self._in_steps(x)
        return step.logpdf(value).sum(-1) - jnp.log(x / x.sum(-1, keepdims=True)).sum(-1)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        errors = jax.random.normal(key, (*shape[:-1], shape[-1] - 1)) @ self._root().T
        return jax.nn.softmax(jnp.log(self.probability) + jnp.concatenate([errors, jnp.zeros((*shape[:-1], 1))], -1))

    def _in_steps(self, x: Array) -> tuple[Distribution, Array]:
        value, mean = (jnp.log(part[..., :-1] / part[..., -1:]) for part in (x, jnp.asarray(self.probability)))
        root = self._root()
        whitened = (value - mean) @ solve_triangular(root, jnp.eye(len(root)), lower=True).T
        return Normal(value - jnp.diagonal(root) * whitened, jnp.diagonal(root)), value


def _remaining(parts: Array) -> Array:
    return jnp.cumsum(parts[..., ::-1], -1)[..., ::-1]
