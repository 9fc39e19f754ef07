"""What every distribution has."""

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
    """Called on plain numbers, it works in double precision and gives a NumPy array."""

    @functools.wraps(method)
    def call(*arguments: Any, **options: Any) -> Array:
        if jax.config.values["jax_enable_x64"] or any(
            isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(arguments)
        ):
            return method(*arguments, **options)
        with float64():
            return np.asarray(method(*arguments, **options))

    return call


class Distribution:
    _is_normal: ClassVar[bool] = False

    @_precise
    def logpdf(self, x: Array) -> Array:
        """The log of the density, or of the probability."""
        return self._logpdf(jnp.asarray(x, float))

    @_precise
    def sample(self, key: Array, shape: tuple[int, ...] | int | None = None) -> Array:
        """Draws, from a JAX key or a seed. `shape` is that of the result, by default the parameters' own."""
        is_seed = not jnp.issubdtype(jnp.result_type(key), jax.dtypes.prng_key) and not np.ndim(key)
        shape = self._shape() if shape is None else (shape,) if isinstance(shape, int) else tuple(shape)
        return self._sample(jax.random.key(key) if is_seed else key, shape)

    def of(self, x: Array) -> Term:
        """The statement that `x` has this distribution: a term for a likelihood to return."""
        return _Statement(self, jnp.asarray(x, float))

    def _logpdf(self, x: Array) -> Array:
        raise NotImplementedError

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        raise NotImplementedError

    def _shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*map(np.shape, jax.tree.leaves(self)))

    def _in_steps(self, x: Array) -> tuple["Distribution", Array]:
        return self, x


@dataclass_transform(frozen_default=True)
def distribution(kind: Any) -> Any:
    """Its fields are its parameters, and JAX can pass it around."""
    return jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(kind))


@dataclass(frozen=True, eq=False)
class _Statement(Term):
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
        own, value = self.distribution._in_steps(self.value)
        return jax.tree.map(lambda leaf: jnp.broadcast_to(1.0 * leaf, value.shape), own), value
