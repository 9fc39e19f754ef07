"""A log-likelihood of named, constrained parameters, seen as a function of one unconstrained vector."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array, Tree
from fishlik.engine._mistakes import explained
from fishlik.engine._parameters import Layout, Real, Values
from fishlik.engine._programs import TracedTerms, fingerprint, has_users_functions
from fishlik.engine.laplace import Integrand, diagonal_marginal
from fishlik.errors import InputError, listing

LogLikelihood: TypeAlias = Callable[[Values, Tree], Tree]
Parameters: TypeAlias = Mapping[str, Real] | Callable[[Tree], Mapping[str, Real]]
_SPARE = " spare"

# JAX keeps its trace of any function that is given to `jit`, `scan` or `cond`, with the globals that it read then. It
# does not share traces between different values of this context.
_version = jax.make_user_context()
_fresh_versions = itertools.count()


class Term(ABC):
    """A statement that some values have a distribution. Unlike their log-density, it can also be simulated."""

    value: Array

    @abstractmethod
    def logpdf(self) -> Array: ...

    @abstractmethod
    def sample(self, key: Array) -> Array: ...

    @abstractmethod
    def is_normal(self) -> bool: ...

    @abstractmethod
    def in_steps(self) -> "tuple[Tree, Array]":
        """The same as a univariate distribution for each entry given those before it, and the entries."""


class Given(NamedTuple):
    """A data set, and what the engine has added to it."""

    data: Tree
    real: Array = None  # a flag for each observation, if made-up ones have been put at the end
    effects: Array = None  # where the random effects start, and which are free, if not as their parameters say
    free: Array = None


def given(data: Tree) -> Given:
    return data if isinstance(data, Given) else Given(data)


class Tracing(NamedTuple):
    """A hash of what a likelihood computed, and the shapes of the data sets that it was traced with."""

    shapes: list[Tree]
    hash: str


@dataclass(frozen=True, eq=False)
class Objective:
    """Pure functions of `x` (the fixed effects, unconstrained), `u` (the random effects) and the data.

    Compiled programs belong to one `Objective`. A user's likelihood may read a global that changes, so each version of
    it gets an `Objective` of its own, whose `tracing` says which. The built-in likelihoods never change, and have none.
    """

    loglik: LogLikelihood
    parameters: Parameters
    random: tuple[str, ...]
    diagonal: bool
    expected: Callable[[Values, Tree], Tree] | None = None
    pull: Callable[[Values, Tree], Array] | None = None
    tracing: Tracing | None = None

    def layouts(self, data: Tree) -> tuple[Layout, Layout]:
        """The layouts of `x` and of `u`."""
        with explained():
            parameters = self.parameters(given(data).data) if callable(self.parameters) else self.parameters
        for name in self.random:
            if type(parameters.get(name)) is not Real:
                raise InputError(
                    f"The random effect {name!r} must be a Real among the parameters {listing(parameters)}."
                )
        fixed = {name: parameter for name, parameter in parameters.items() if name not in self.random}
        return Layout(fixed), Layout({name: parameters[name] for name in self.random})

    def origin(self, data: Tree, fixed: Values, start: Values) -> tuple[Array, Array, Tree]:
        """The first `x`, its free entries, and the data with whatever is asked of the random effects."""
        layouts = self.layouts(data)
        asked = [
            [
                {name: value for name, value in values.items() if (name in self.random) == side}
                for values in (fixed, start)
            ]
            for side in (False, True)
        ]
        if any(asked[1]):
            data = Given(*given(data)[:2], *layouts[1].fix(*asked[1]))
        return *layouts[0].fix(*asked[0]), data

    def effects(self, data: Tree) -> tuple[Array, Array]:
        """The first `u`, and its free entries."""
        random = self.layouts(data)[1]
        return (random.start(), random.free()) if given(data).effects is None else given(data)[2:]

    def values(self, u: Array, x: Array, data: Tree) -> Values:
        fixed, random = self.layouts(data)
        return fixed.constrain(x) | random.constrain(u)

    def statements(self, values: Values, data: Tree) -> dict[str, Array | Term]:
        """The log-likelihood's terms by name. One named after a random effect is that effect's log-density."""
        with explained(), _version(self.tracing and self.tracing.hash):
            result = self.loglik(values, given(data).data)
        return dict(result) if isinstance(result, Mapping) else {"observation": result}

    def terms(self, values: Values, data: Tree) -> dict[str, Array]:
        terms, real = self.statements(values, data), given(data).real
        logs = {name: term.logpdf() if isinstance(term, Term) else jnp.asarray(term) for name, term in terms.items()}
        for name, term in logs.items():
            if real is not None and name not in self.random and term.shape[:1] == real.shape:
                logs[name] = jnp.where(real, term.T, 0.0).T
        return logs

    def totals(self, u: Array, x: Array, data: Tree) -> dict[str, Array]:
        """An effect that is not free keeps its start. Its place in `u` is a standard normal, whose integral is one."""
        (start, free), spare = self.effects(data), {}
        if isinstance(free, jax.Array) or not free.all():
            spare[_SPARE] = -jnp.where(free, 0.0, (u - start) ** 2 + np.log(2 * np.pi)).sum() / 2
            u = jnp.where(free, u, start)
        return {name: term.sum() for name, term in self.terms(self.values(u, x, data), data).items()} | spare

    def joint(self, u: Array, x: Array, data: Tree) -> Array:
        return sum(self.totals(u, x, data).values())

    def at_expected(self, u: Array, x: Array, data: Tree) -> Given:
        own = given(data)
        return own._replace(data=self.expected(self.values(u, x, own), own.data)) if self.expected else own

    def _places_of_expected(self, data: Given) -> list[int]:
        """Which of the data's arrays `expected` replaces, counted among their leaves."""
        places: list[int] = []

        def compare(u: Array, x: Array, data: Given) -> None:
            pairs = zip(jax.tree.leaves(data), jax.tree.leaves(self.at_expected(u, x, data)), strict=True)
            places.extend(place for place, (before, after) in enumerate(pairs) if after is not before)

        if self.expected:
            fixed, random = self.layouts(data)
            jax.eval_shape(compare, np.zeros(random.size), np.zeros(fixed.size), data)
        return places

    def integrand(self, data: Tree, extra: Tree = None) -> Integrand:
        """`extra` is for the `pull`."""
        (fixed, random), data = self.layouts(data), given(data)
        terms = TracedTerms(self.totals, np.zeros(random.size), np.zeros(fixed.size), data)
        counts = self._places_of_expected(data)
        of_data = [name for name in terms.names if any(terms.involves([name], 2 + place) for place in counts)]
        is_split = bool(of_data) and not terms.involves(of_data, argument=1)

        def expected(u: Array, x: Array) -> Callable[[Array, Array], Array]:
            other = self.at_expected(u, x, data)
            return lambda u, x: terms.total(of_data if is_split else terms.names, u, x, other)

        def prior(u: Array, x: Array) -> Array:
            return terms.total([name for name in terms.names if name not in of_data], u, x, data)

        def pulled(u: Array, x: Array) -> Array:
            assert self.pull
            start, free = self.effects(data)
            return self.pull(self.values(jnp.where(free, u, start), x, data), extra)

        return Integrand(
            lambda u, x: terms.total(terms.names, u, x, data),
            expected if self.expected else None,
            prior if is_split else None,
            pulled if self.pull else None,
        )

    def curvatures(self, u: Array, x: Array, data: Tree, directions: Array) -> Array:
        """The joint log-likelihood's Hessian in the random effects, times each of the `directions`."""
        return jax.vmap(jax.linearize(lambda u: jax.grad(self.joint)(u, x, data), u)[1])(directions)

    def marginal(self, x: Array, data: Tree, guess: Array = None) -> tuple[Array, Array]:
        """The log-likelihood with any `diagonal` random effects integrated out, and their mode."""
        guess = self.effects(data)[0] if guess is None else guess
        if not self.random:
            return self.joint(guess, x, data), jnp.asarray(guess)
        assert self.diagonal
        return diagonal_marginal(lambda u, x: self.joint(u, x, data), guess, x)

    def slope(self, x: Array, data: Tree) -> tuple[Array, Array]:
        (loglik, _), gradient = jax.value_and_grad(self.marginal, has_aux=True)(x, data)
        return loglik, gradient

    def expansion(self, x: Array, data: Tree, guess: Array = None) -> tuple[Array, Array, Array, Array]:
        """The marginal log-likelihood, its gradient, the information (minus its Hessian) and the random effects."""

        def gradient(x: Array) -> Tree:
            value_and_mode, slope = jax.value_and_grad(self.marginal, has_aux=True)(x, data, guess)
            return slope, value_and_mode

        slope, along, (loglik, mode) = jax.linearize(gradient, x, has_aux=True)
        # A few columns written out one by one fuse into code several times faster than the same under `vmap`.
        axes = np.eye(len(x))
        hessian = jnp.stack([along(axis) for axis in axes]) if len(x) <= 4 else jax.lax.map(along, axes, batch_size=256)
        return loglik, slope, -hessian, mode

    def jacobian(self, x: Array, data: Tree) -> Array:
        """Of the fixed effects on their own scale, in `x`."""
        layout = self.layouts(data)[0]
        return jax.jacfwd(lambda x: layout.join(layout.constrain(x)))(x)

    def traced_on(self, datasets: list[Tree]) -> Tracing:
        """What the likelihood computes now, for data of these shapes. That includes any global that it reads."""
        shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), datasets)
        program = self._program(shapes)
        if has_users_functions(program):  # which JAX may have traced earlier
            program = replace(self, tracing=Tracing([], str(next(_fresh_versions))))._program(shapes)
        return Tracing(shapes, fingerprint(program))

    def has_changed(self) -> bool:
        """Whether the likelihood now computes something else than when this objective was made from it."""
        return self.tracing is not None and self.traced_on(self.tracing.shapes).hash != self.tracing.hash

    def _program(self, shapes: list[Tree]) -> Any:
        def everything(zero: Array, datasets: list[Tree]) -> Tree:  # a new function, so that JAX traces it anew
            results = []
            for data in datasets:
                x, u = (jnp.full(layout.size, zero) for layout in self.layouts(data))
                results.append((self.totals(u, x, data), self.effects(data), self.at_expected(u, x, data)))
            return results

        return jax.make_jaxpr(everything)(np.zeros(()), shapes)

    @property
    def is_sparse(self) -> bool:
        """Whether the random effects need a `Structure`."""
        return bool(self.random) and not (self.diagonal and self.expected is None and self.pull is None)
