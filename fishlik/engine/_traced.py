"""A function of named terms, traced once, so that some can be differentiated without tracing the others."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from fishlik.engine._arrays import Array, Tree


class Traced:
    """The function's first arguments are arrays, and it returns a dict of numbers."""

    def __init__(self, function: Callable[..., dict[str, Array]], *arguments: Tree) -> None:
        self._traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        self.names = sorted(shapes)

    def involves(self, names: Sequence[str], argument: int) -> bool:
        return id(self._traced.jaxpr.invars[argument]) in self._needed(names)[2]

    def total(self, names: Sequence[str], *arguments: Tree) -> Array:
        steps, outputs, _ = self._needed(names)
        jaxpr = self._traced.jaxpr
        jaxpr = jaxpr.replace(eqns=steps, outvars=outputs, debug_info=jaxpr.debug_info.with_unknown_names())
        leaves = (
            jnp.asarray(leaf, var.aval.dtype)
            for leaf, var in zip(jax.tree.leaves(arguments), jaxpr.invars, strict=True)
        )
        return sum(jaxpr_as_fun(ClosedJaxpr(jaxpr, self._traced.consts))(*leaves), jnp.zeros(()))

    def _needed(self, names: Sequence[str]) -> tuple[list[Any], list[Any], set[int]]:
        outputs = [self._traced.jaxpr.outvars[self.names.index(name)] for name in names]
        steps, used = [], {*map(id, outputs)}
        for step in reversed(self._traced.jaxpr.eqns):
            if used & {*map(id, step.outvars)}:
                steps.append(step)
                used |= {*map(id, step.invars)}
        return steps[::-1], outputs, used
