"""A log-likelihood of named, constrained parameters, seen as a function of unconstrained vectors.

`Model` makes an `Objective` from the user's function. The solvers and the inference code work only through it.
"""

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

# The name of the term that stands in for random effects that are held. The space keeps it apart from a user's names.
_SPARE = " spare"
# Up to this size, a Hessian's columns are written out one by one, which compiles to faster code than a loop or `vmap`.
_UNROLLED_COLUMNS = 4
_COLUMNS_AT_ONCE = 256  # of a larger Hessian

# JAX keeps its trace of any function that is given to `jit`, `scan` or `cond`, with the globals that it read then. It
# does not share traces between different values of this context.
_version = jax.make_user_context()
_fresh_versions = itertools.count()


class Term(ABC):
    """A statement that some values have a distribution. Unlike their log-density, it can also be simulated."""

    value: Array

    @abstractmethod
    def logpdf(self) -> Array:
        """The log-density of `value`."""

    @abstractmethod
    def sample(self, key: Array) -> Array:
        """A random draw with the shape of `value`."""

    @abstractmethod
    def is_normal(self) -> bool:
        """Whether the distribution is normal, as one-step residuals assume of random effects."""

    @abstractmethod
    def in_steps(self) -> "tuple[Tree, Array]":
        """The univariate distribution of each entry given those before it, and the entries themselves."""


class Given(NamedTuple):
    """A data set, and what the engine has added to it."""

    data: Tree
    real: Array = None  # for padded data, whether each observation is real
    effects: Array = None  # where the random effects start, in place of their declared start
    free: Array = None  # which random effects are free, if `effects` is given


def given(data: Tree) -> Given:
    """The data as a `Given`, whether or not they already are one."""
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

    The first five fields are as `Model` takes them. `pull(values, extra)` is a penalty that a profile adds.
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
        """The first `x`, its free entries, and the data with any fixed or starting values of the random effects."""
        x_layout, u_layout = self.layouts(data)
        fixed_x, fixed_u = self._separate_effects(fixed)
        start_x, start_u = self._separate_effects(start)
        if fixed_u or start_u:
            u, is_free_u = u_layout.fix(fixed_u, start_u)
            data = given(data)._replace(effects=u, free=is_free_u)
        x, is_free_x = x_layout.fix(fixed_x, start_x)
        return x, is_free_x, data

    def _separate_effects(self, values: Values) -> tuple[Values, Values]:
        """The values of the fixed effects, and those of the random effects."""
        of_fixed = {name: value for name, value in values.items() if name not in self.random}
        of_random = {name: value for name, value in values.items() if name in self.random}
        return of_fixed, of_random

    def effects(self, data: Tree) -> tuple[Array, Array]:
        """The first `u`, and its free entries."""
        _, random = self.layouts(data)
        data = given(data)
        if data.effects is None:
            return random.start(), random.free()
        return data.effects, data.free

    def values(self, u: Array, x: Array, data: Tree) -> Values:
        """Every parameter by name, as the likelihood takes them."""
        fixed, random = self.layouts(data)
        return fixed.constrain(x) | random.constrain(u)

    def statements(self, values: Values, data: Tree) -> dict[str, Array | Term]:
        """The log-likelihood's terms by name. One named after a random effect is that effect's log-density."""
        version = self.tracing.hash if self.tracing else None
        with explained(), _version(version):
            result = self.loglik(values, given(data).data)
        return dict(result) if isinstance(result, Mapping) else {"observation": result}

    def terms(self, values: Values, data: Tree) -> dict[str, Array]:
        """The log-density of each term, by name. It is zero for observations that are padding."""
        terms = self.statements(values, data)
        real = given(data).real
        logs = {name: term.logpdf() if isinstance(term, Term) else jnp.asarray(term) for name, term in terms.items()}
        for name, term in logs.items():
            if real is not None and name not in self.random and term.shape[:1] == real.shape:
                logs[name] = jnp.where(real, term.T, 0.0).T
        return logs

    def totals(self, u: Array, x: Array, data: Tree) -> dict[str, Array]:
        """The sum of each term, by name.

        A random effect that is not free keeps its start. Its place in `u` gets a standard normal density, which
        integrates to one and so leaves the marginal likelihood unchanged.
        """
        start, free = self.effects(data)
        spare = {}
        if isinstance(free, jax.Array) or not free.all():
            spare[_SPARE] = -jnp.where(free, 0.0, (u - start) ** 2 + np.log(2 * np.pi)).sum() / 2
            u = jnp.where(free, u, start)
        terms = self.terms(self.values(u, x, data), data)
        return {name: term.sum() for name, term in terms.items()} | spare

    def joint(self, u: Array, x: Array, data: Tree) -> Array:
        """The joint log-likelihood of the data and the random effects."""
        return sum(self.totals(u, x, data).values())

    def at_expected(self, u: Array, x: Array, data: Tree) -> Given:
        """The data that the model expects at these parameters, or the data themselves if it has no `expected`."""
        data = given(data)
        if not self.expected:
            return data
        return data._replace(data=self.expected(self.values(u, x, data), data.data))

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
        """The joint log-likelihood in the form that the Laplace approximation takes. `extra` is passed to `pull`."""
        fixed, random = self.layouts(data)
        data = given(data)
        terms = TracedTerms(self.totals, np.zeros(random.size), np.zeros(fixed.size), data)
        # The traced arguments are `u` (0), `x` (1), and then the arrays of the data.
        replaced = [2 + place for place in self._places_of_expected(data)]
        of_data = [name for name in terms.names if any(terms.involves([name], argument) for argument in replaced)]
        # If the terms of the data do not involve `x`, the other terms can be handled separately, as a prior.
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
        _, times_hessian = jax.linearize(lambda u: jax.grad(self.joint)(u, x, data), u)
        return jax.vmap(times_hessian)(directions)

    def marginal(self, x: Array, data: Tree, guess: Array = None) -> tuple[Array, Array]:
        """The log-likelihood with any `diagonal` random effects integrated out, and their mode."""
        guess = self.effects(data)[0] if guess is None else guess
        if not self.random:
            return self.joint(guess, x, data), jnp.asarray(guess)
        assert self.diagonal
        return diagonal_marginal(lambda u, x: self.joint(u, x, data), guess, x)

    def slope(self, x: Array, data: Tree) -> tuple[Array, Array]:
        """The marginal log-likelihood and its gradient."""
        (loglik, _), gradient = jax.value_and_grad(self.marginal, has_aux=True)(x, data)
        return loglik, gradient

    def expansion(self, x: Array, data: Tree, guess: Array = None) -> tuple[Array, Array, Array, Array]:
        """The marginal log-likelihood, its gradient, the information (minus its Hessian) and the random effects."""

        def gradient(x: Array) -> Tree:
            value_and_mode, slope = jax.value_and_grad(self.marginal, has_aux=True)(x, data, guess)
            return slope, value_and_mode

        slope, times_hessian, (loglik, mode) = jax.linearize(gradient, x, has_aux=True)
        axes = np.eye(len(x))
        if len(x) <= _UNROLLED_COLUMNS:
            hessian = jnp.stack([times_hessian(axis) for axis in axes])
        else:
            hessian = jax.lax.map(times_hessian, axes, batch_size=_COLUMNS_AT_ONCE)
        return loglik, slope, -hessian, mode

    def jacobian(self, x: Array, data: Tree) -> Array:
        """The Jacobian of the fixed effects on their natural scale, with respect to `x`."""
        layout = self.layouts(data)[0]
        return jax.jacfwd(lambda x: layout.join(layout.constrain(x)))(x)

    def traced_on(self, datasets: list[Tree]) -> Tracing:
        """What the likelihood computes now, for data of these shapes. That includes any global that it reads."""
        shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), datasets)
        program = self._program(shapes)
        if has_users_functions(program):  # JAX may have reused an old trace of those, which a new version prevents
            fresh = replace(self, tracing=Tracing([], str(next(_fresh_versions))))
            program = fresh._program(shapes)
        return Tracing(shapes, fingerprint(program))

    def has_changed(self) -> bool:
        """Whether the likelihood now computes something else than when this objective was made from it."""
        return self.tracing is not None and self.traced_on(self.tracing.shapes).hash != self.tracing.hash

    def _program(self, shapes: list[Tree]) -> Any:
        """Trace everything that is computed from the user's functions, for data sets of these shapes."""

        def everything(zero: Array, datasets: list[Tree]) -> Tree:  # a new function, so that JAX traces it anew
            results = []
            for data in datasets:
                x, u = (jnp.full(layout.size, zero) for layout in self.layouts(data))
                results.append((self.totals(u, x, data), self.effects(data), self.at_expected(u, x, data)))
            return results

        return jax.make_jaxpr(everything)(np.zeros(()), shapes)

    @property
    def is_sparse(self) -> bool:
        """Whether the random effects need the general, sparse Laplace approximation, and not the diagonal one."""
        diagonal_suffices = self.diagonal and self.expected is None and self.pull is None
        return bool(self.random) and not diagonal_suffices
