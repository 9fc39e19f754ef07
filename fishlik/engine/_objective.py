"""A log-likelihood of named, constrained parameters, seen as a function of one unconstrained vector."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array, Tree
from fishlik.engine._laplace import laplace
from fishlik.engine._linalg import restrict, solve_ascent
from fishlik.engine._parameters import Layout, Real, Values
from fishlik.errors import InputError, listing

LogLikelihood: TypeAlias = Callable[[Values, Tree], Array | Mapping[str, Array]]
Parameters: TypeAlias = Mapping[str, Real] | Callable[[Tree], Mapping[str, Real]]


class Padded(NamedTuple):
    """A data set with made-up observations at its end, which count for nothing."""

    data: Tree
    real: Array  # one flag an observation


@dataclass(frozen=True, eq=False)
class Objective:
    """Pure functions of `x` (the fixed effects, unconstrained), `u` (the random effects) and the data."""

    loglik: LogLikelihood
    parameters: Parameters
    random: tuple[str, ...]
    diagonal: bool

    def layouts(self, data: Tree) -> tuple[Layout, Layout]:
        """The layouts of `x` and of `u`."""
        data = data.data if isinstance(data, Padded) else data
        parameters = self.parameters(data) if callable(self.parameters) else self.parameters
        for name in self.random:
            if type(parameters.get(name)) is not Real:
                raise InputError(
                    f"The random effect {name!r} must be a Real among the parameters {listing(parameters)}."
                )
        fixed = {name: parameter for name, parameter in parameters.items() if name not in self.random}
        return Layout(fixed), Layout({name: parameters[name] for name in self.random})

    def values(self, u: Array, x: Array, data: Tree) -> Values:
        fixed, random = self.layouts(data)
        return fixed.constrain(x) | random.constrain(u)

    def terms(self, values: Values, data: Tree) -> dict[str, Array]:
        """The log-likelihood's terms by name. One named after a random effect is that effect's log-density."""
        result = self.loglik(values, data.data if isinstance(data, Padded) else data)
        terms = dict(result) if isinstance(result, Mapping) else {"observation": result}
        terms = {name: jnp.asarray(term) for name, term in terms.items()}
        if isinstance(data, Padded):
            for name, term in terms.items():
                if name not in self.random and term.shape[:1] == data.real.shape:
                    terms[name] = jnp.where(data.real, term.T, 0.0).T
        return terms

    def joint(self, u: Array, x: Array, data: Tree) -> Array:
        return sum(term.sum() for term in self.terms(self.values(u, x, data), data).values())

    def scores(self, x: Array, data: Tree) -> Array:
        """[term, parameter]: the gradient of every term, in a model with no random effects."""

        def terms(x: Array) -> Array:
            return jnp.concatenate([term.ravel() for term in self.terms(self.values(x[:0], x, data), data).values()])

        return jax.jacfwd(terms)(x)

    def curvatures(self, u: Array, x: Array, data: Tree, directions: Array) -> Array:
        """The joint log-likelihood's Hessian in the random effects, times each of the `directions`."""
        return jax.vmap(jax.linearize(lambda u: jax.grad(self.joint)(u, x, data), u)[1])(directions)

    def marginal(self, x: Array, data: Tree, guess: Array = None) -> tuple[Array, Array]:
        """The log-likelihood with the random effects integrated out, and their mode."""
        guess = self.layouts(data)[1].start() if guess is None else guess
        if not self.random:
            return self.joint(guess, x, data), jnp.asarray(guess)
        return laplace(self.joint, guess, x, data, diagonal=self.diagonal)

    def gradient(self, x: Array, data: Tree) -> Array:
        return jax.grad(self.marginal, has_aux=True)(x, data)[0]

    def expansion(self, x: Array, data: Tree, guess: Array = None) -> tuple[Array, Array, Array, Array]:
        """The marginal log-likelihood, its gradient, the information (minus its Hessian) and the random effects."""

        def gradient(x: Array) -> Tree:
            value_and_mode, slope = jax.value_and_grad(self.marginal, has_aux=True)(x, data, guess)
            return slope, value_and_mode

        slope, along, (loglik, mode) = jax.linearize(gradient, x, has_aux=True)
        # A few columns written out one by one fuse into code several times faster than the same under `vmap`.
        axes, is_small = np.eye(len(x)), len(x) <= 4 and (self.diagonal or not self.random)
        hessian = jnp.stack([along(axis) for axis in axes]) if is_small else jax.lax.map(along, axes, batch_size=256)
        return loglik, slope, -hessian, mode

    def jacobian(self, x: Array, data: Tree) -> Array:
        """Of the fixed effects on their own scale, in `x`."""
        layout = self.layouts(data)[0]
        return jax.jacfwd(lambda x: layout.join(layout.constrain(x)))(x)

    def delta(self, x: Array, free: Array, information: Array, data: Tree) -> tuple[Array, Array]:
        """The fixed effects on their own scale, and their standard errors, which are NaN if the Hessian is singular."""
        layout = self.layouts(data)[0]
        jacobian, values = self.jacobian(x, data), layout.join(layout.constrain(x))
        spread, definite = solve_ascent(restrict(information, free), (jacobian * free).T)
        return values, jnp.where(definite, jnp.sqrt((jacobian * free * spread.T).sum(1)), jnp.nan)

    def estimates(self, x: Array, free: Array, data: Tree) -> tuple[Array, Array]:
        return self.delta(x, free, self.expansion(x, data)[2], data)

    def random_expansion(self, u: Array, x: Array, data: Tree) -> tuple[Array, Array]:
        """The information in the random effects, and how the gradient in them changes with `x`."""
        within, across = jax.jacfwd(jax.grad(self.joint), (0, 1))(u, x, data)
        return -within, across
