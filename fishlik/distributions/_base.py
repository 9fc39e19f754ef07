"""The base class of the distributions, and the statement that `distribution.of(x)` gives to a likelihood.

A new distribution is a `Distribution` with the `@distribution` decorator. It defines `_logpdf` and `_sample`. For
residuals it also needs a `cdf` and a `mean` if it is univariate, and `_in_steps` if it is not.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine import Array, Term, Tree, float64
from fishlik.errors import InputError


def _precise(method: Callable[..., Array]) -> Callable[..., Array]:
    """Make a method that is called outside JAX's transformations work in double precision, and give a NumPy array."""

    @functools.wraps(method)
    def call(*arguments: Any, **options: Any) -> Array:
        is_double = jax.config.values["jax_enable_x64"]
        if is_double or any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
            return method(*arguments, **options)
        with float64():
            return np.asarray(method(*arguments, **options))

    return call


class Distribution:
    """A probability distribution. Its parameters are numbers or arrays that broadcast against one another."""

    _is_normal: ClassVar[bool] = False

    @_precise
    def logpdf(self, x: Array) -> Array:
        """Compute the log of the density, or of the probability for counts.

        Args:
            x: The values.

        Returns:
            One term per value. A multivariate distribution gives one per vector, and a `Separable` one in all.
        """
        return self._logpdf(jnp.asarray(x, float))

    @_precise
    def sample(self, key: Array, shape: tuple[int, ...] | int | None = None) -> Array:
        """Draw random values.

        Args:
            key: A JAX random key, or an integer seed.
            shape: The shape of the result. By default it is that of the parameters.

        Returns:
            The draws.
        """
        is_seed = not jnp.issubdtype(jnp.result_type(key), jax.dtypes.prng_key) and not np.ndim(key)
        if is_seed:
            key = jax.random.key(key)
        if shape is None:
            shape = self._shape()
        elif isinstance(shape, int):
            shape = (shape,)
        return self._sample(key, tuple(shape))

    def of(self, x: Array) -> Term:
        """State that `x` has this distribution.

        Args:
            x: Data or a random effect. The parameters must broadcast to its shape.

        Returns:
            A term for a likelihood to return. It counts as `logpdf(x)`, and lets a fit simulate and give residuals.
        """
        return _Statement(self, jnp.asarray(x, float))

    def _logpdf(self, x: Array) -> Array:
        raise NotImplementedError

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        raise NotImplementedError

    def _shape(self) -> tuple[int, ...]:
        """The shape of one draw."""
        return np.broadcast_shapes(*map(np.shape, jax.tree.leaves(self)))

    def _in_steps(self, x: Array) -> tuple["Distribution", Array]:
        """The univariate distribution of each entry of `x` given those before it, and the entries themselves."""
        return self, x


@dataclass_transform(frozen_default=True)
def distribution(kind: Any) -> Any:
    """Make a class a frozen dataclass whose fields are its parameters, and which JAX can trace."""
    return jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(kind))


@dataclass(frozen=True, eq=False)
class _Statement(Term):
    """The statement that `value` has this distribution."""

    distribution: Distribution
    value: Array

    def logpdf(self) -> Array:
        if np.broadcast_shapes(self.distribution._shape(), self.value.shape) != self.value.shape:
            raise InputError(
                f"A {type(self.distribution).__name__} of shape {self.distribution._shape()} is stated of values of "
                f"shape {self.value.shape}, which would count them many times. Give both one shape."
            )
        return self.distribution.logpdf(self.value)

    def sample(self, key: Array) -> Array:
        return self.distribution.sample(key, self.value.shape)

    def is_normal(self) -> bool:
        return self.distribution._is_normal

    def in_steps(self) -> tuple[Tree, Array]:
        steps, value = self.distribution._in_steps(self.value)
        return jax.tree.map(lambda leaf: jnp.broadcast_to(1.0 * leaf, value.shape), steps), value
