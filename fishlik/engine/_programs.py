"""Questions about a traced JAX program (a jaxpr): what it computes, what it depends on, and the memory it needs.

The engine uses the answers to notice a likelihood that has changed, to tell its terms apart, and to plan batches.
"""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun

from fishlik.engine._arrays import Array, Tree

_BYTES_PER_NUMBER = 8  # every array is counted as double precision
_FACTORISATIONS = {"cholesky", "eig", "eigh", "geqrf", "householder_product", "lu", "qr", "svd", "triangular_solve"}


def _inner_programs(step: Any) -> Iterator[Any]:
    """The programs inside a step that is a loop, a branch or a call."""
    for value in step.params.values():
        for part in value if isinstance(value, tuple | list) else [value]:
            if isinstance(part, Jaxpr | ClosedJaxpr):
                yield part


def _without_constants(program: Any) -> Any:
    """The program without its constants."""
    return program.jaxpr if isinstance(program, ClosedJaxpr) else program


def fingerprint(program: Any) -> str:
    """A hash of the program's steps and of every constant in it."""
    digest = hashlib.sha256()

    def add_constant(value: Any) -> None:
        is_key = hasattr(value, "dtype") and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(value) if is_key else value).tobytes())

    def add(program: Any) -> None:
        for constant in getattr(program, "consts", ()):
            add_constant(constant)
        program = _without_constants(program)
        numbers = {variable: number for number, variable in enumerate([*program.constvars, *program.invars])}

        def add_inputs(variables: Sequence[Any]) -> None:
            for variable in variables:
                if isinstance(variable, Literal):
                    add_constant(variable.val)
                else:
                    digest.update(f"{numbers[variable]},".encode())

        digest.update(repr([variable.aval.shape for variable in program.invars]).encode())
        for step in program.eqns:
            plain = {name: value for name, value in step.params.items() if _is_plain(value)}
            digest.update(f"{step.primitive.name}{plain}".encode())
            add_inputs(step.invars)
            for inner in _inner_programs(step):
                add(inner)
            for variable in step.outvars:
                numbers.setdefault(variable, len(numbers))
        add_inputs(program.outvars)

    add(program)
    return digest.hexdigest()


def _is_plain(setting: Any) -> bool:
    """Whether a step's setting prints the same whenever it is the same. A function prints its address."""
    if isinstance(setting, tuple | list):
        return all(map(_is_plain, setting))
    return isinstance(setting, bool | int | float | str | np.generic | np.dtype | None)


def _every_step(program: Any) -> Iterator[Any]:
    for step in _without_constants(program).eqns:
        yield step
        for inner in _inner_programs(step):
            yield from _every_step(inner)


def has_users_functions(program: Any) -> bool:
    """Whether any loop, branch or call runs a function that is neither JAX's nor fishlik's."""
    libraries = (str(Path(jax.__file__).parent), str(Path(__file__).parents[1]))
    for step in _every_step(program):
        for inner in _inner_programs(step):
            source = _without_constants(inner).debug_info.func_filename
            if not (source and source.startswith(libraries)):
                return True
    return False


def has_stacked_factorisations(program: Any) -> bool:
    """Whether any step factorises or solves a stack of matrices."""
    return any(step.primitive.name in _FACTORISATIONS and step.invars[0].aval.ndim > 2 for step in _every_step(program))


def has_indexing(program: Any) -> bool:
    """Whether any step reads or writes at an index that is not a fixed slice."""
    return any(step.primitive.name.startswith(("gather", "scatter", "dynamic_")) for step in _every_step(program))


def peak_bytes(program: Any) -> int:
    """The most memory that the program's arrays take at once, if each is freed after its last use.

    XLA fuses many steps, and so usually needs less.
    """
    program = _without_constants(program)
    last_use: dict[Any, int] = {}
    for number, inputs in enumerate([*(step.invars for step in program.eqns), program.outvars]):
        for variable in inputs:
            if not isinstance(variable, Literal):
                last_use[variable] = number

    def size(variables: Any) -> int:
        return sum(_BYTES_PER_NUMBER * variable.aval.size for variable in variables if hasattr(variable.aval, "size"))

    live = size([*program.constvars, *program.invars])
    peak = live
    for number, step in enumerate(program.eqns):
        live += size(step.outvars)
        inside_step = max(map(peak_bytes, _inner_programs(step)), default=0)
        peak = max(peak, live + inside_step)
        variables = {variable for variable in [*step.invars, *step.outvars] if not isinstance(variable, Literal)}
        live -= size(variable for variable in variables if last_use.get(variable, number) == number)
    return peak


class TracedTerms:
    """Traces a function that returns a dict of arrays, so that each term can be inspected or evaluated by itself."""

    def __init__(self, function: Callable[..., dict[str, Array]], *arguments: Tree) -> None:
        self._traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        self.names = sorted(shapes)

    def involves(self, names: Sequence[str], argument: int) -> bool:
        """Whether any of these terms depends on an argument, counted among the leaves of all the arguments."""
        _, _, used = self._needed(names)
        return id(self._traced.jaxpr.invars[argument]) in used

    def total(self, names: Sequence[str], *arguments: Tree) -> Array:
        """The sum of these terms, each of which must be a number."""
        steps, outputs, _ = self._needed(names)
        program = self._traced.jaxpr
        program = program.replace(eqns=steps, outvars=outputs, debug_info=program.debug_info.with_unknown_names())
        leaves = (
            jnp.asarray(leaf, variable.aval.dtype)
            for leaf, variable in zip(jax.tree.leaves(arguments), program.invars, strict=True)
        )
        return sum(jaxpr_as_fun(ClosedJaxpr(program, self._traced.consts))(*leaves), jnp.zeros(()))

    def _needed(self, names: Sequence[str]) -> tuple[list[Any], list[Any], set[int]]:
        """The steps that these terms need, the terms' own variables, and the identities of all the variables used."""
        outputs = [self._traced.jaxpr.outvars[self.names.index(name)] for name in names]
        steps = []
        used = {*map(id, outputs)}
        for step in reversed(self._traced.jaxpr.eqns):
            if used & {*map(id, step.outvars)}:
                steps.append(step)
                used |= {*map(id, step.invars)}
        return steps[::-1], outputs, used
