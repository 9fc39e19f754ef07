"""The solver for models whose only fixed effects are the standard deviations of normal random effects.

It takes Newton steps with the average information of Gilmour, Thompson and Cullis (1995) in place of the Hessian. That
matrix costs one solve for each standard deviation, where a Hessian from differences costs a whole evaluation for each.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array, Tree, select
from fishlik.engine._linalg import restrict, solve_definite
from fishlik.engine._objective import Objective, given
from fishlik.engine._parameters import Values
from fishlik.engine.laplace import Evaluation, Integrand, Structure, blank, evaluate, solve_effects
from fishlik.engine.solvers._quasi_newton import Effects
from fishlik.engine.solvers._solver import TOLERANCE, Endpoint, Solver, Start

_TARGET = 0.2  # standard errors from the maximum, over all the standard deviations together
_LONGEST_STEP = 1.0  # in the logarithm of any standard deviation
_SHORTEST_SHARE = 1e-3  # of a Newton step. A run that must take less than this has failed


class _State(NamedTuple):
    at: Evaluation  # the present point
    information: Array
    sensitivity: Array  # [parameter, effect]: how the mode moves
    step: Array  # Newton's
    decrement: Array
    share: Array  # of that step which is to be taken
    steps: Array  # -1 until the start has been evaluated
    error: Array  # as `iterate` reads it: 1 to go on, and 0 to stop


@dataclass(frozen=True)
class AverageInformation(Solver):
    """For a model with `expected` data, whose fixed effects are `Positive` and appear in no term of the data.

    Each standard deviation needs a prior, which keeps it off its boundary.

    Attributes:
        quadratic: Optionally `quadratic(params, data)`, a function of the parameters that has the same Hessian in the
            effects as the expected data's log-likelihood at `params`, and is cheaper. See `quadratic_in_rows`.
    """

    quadratic: Callable[[Values, Tree], Callable[[Values], Array]] | None = None
    cpu_width: ClassVar[int] = 1  # under `vmap` every run would wait for the slowest, in two nested loops
    step_limits: ClassVar[tuple[int, ...]] = (100,)
    needs_structure: ClassVar[bool] = True

    def suits(self, objective: Objective, has_fixed: bool) -> bool:
        return objective.expected is not None and objective.pull is None

    def maximise(self, objective: Objective, start: Start, data: Tree, limit: Array, *shared: Tree) -> Endpoint:
        from fishlik.engine.solvers._jaxopt import iterate

        structure = shared[0]
        integrand = objective.integrand(data)
        if self.quadratic:
            integrand = integrand._replace(expected=_in_vectors(self.quadratic, objective, data))

        def advance(x: Array, state: _State) -> tuple[Array, _State]:
            excess_length = jnp.maximum(jnp.abs(state.step).max() / _LONGEST_STEP, 1.0)
            move = state.share * state.step / excess_length
            found = evaluate(integrand, structure, x + move, state.at)
            found = found._replace(gradient=jnp.where(start.free, found.gradient, 0.0))
            information, sensitivity = _average_information(integrand, structure, found, x + move)
            information = restrict(information, start.free)
            step = solve_definite(information, found.gradient[:, None], 0.0)[:, 0]
            decrement = step @ found.gradient

            # The gradient holds Fisher's information fixed, so it is not quite that of the log-likelihood. A step is
            # therefore judged by the gradient alone: one that went well past the maximum makes the next ones shorter.
            has_overshot = found.gradient @ move < -0.5 * state.at.gradient @ move
            share = jnp.where(has_overshot, state.share / 2, jnp.minimum(1.5 * state.share, 1.0))
            moved = _State(found, information, sensitivity, step, decrement, share, state.steps, state.error)
            is_usable = jnp.isfinite(found.loglik + decrement) | found.has_missed | (state.steps < 0)
            refused = state._replace(share=state.share / 4)
            x, after = select(is_usable, (x + move, moved), (x, refused))

            steps = state.steps + 1
            goes_on = (after.decrement > _TARGET**2) & (after.share > _SHORTEST_SHARE) & (steps < limit)
            goes_on &= jnp.isfinite(after.at.loglik) & ~after.at.has_missed
            return x, after._replace(steps=steps, error=1.0 * goes_on)

        size = len(start.x)
        at = blank(structure, objective.effects(data)[0], start.x, bool(integrand.prior))
        first = _State(
            at=at,
            information=jnp.eye(size),
            sensitivity=jnp.zeros((size, len(at.skew))),
            step=jnp.zeros(size),
            decrement=jnp.inf,
            share=1.0,
            steps=-1,
            error=1.0,
        )
        x, last, _ = iterate(advance, start.x, first, 0.5, limit + 1)

        at = last.at
        # The decrement is rescaled, so that the engine's test of convergence is this solver's own `_TARGET`.
        decrement = jnp.where(at.has_missed, jnp.inf, last.decrement * TOLERANCE / _TARGET**2)
        effects = Effects(at.mode.u, at.variances, at.skew, at.mode.products, last.sensitivity, at.has_missed)
        loglik = jnp.where(jnp.isfinite(at.loglik), at.loglik, -jnp.inf)
        return Endpoint(x, loglik, at.gradient, decrement, last.steps, last.information, effects)


def quadratic_in_rows(
    loglik: Callable[[Values], Array], predictors: Callable[[Values], Values], params: Values
) -> Callable[[Values], Array]:
    """A quadratic with the Hessian that `loglik(predictors(params))` has at `params`.

    The Hessian in the predictors has one small block for each row. It is found once, and each later product with a
    vector then costs a small part of what it would through `loglik`.

    Args:
        loglik: Of the predictors. It must be a sum over their rows.
        predictors: A linear function of the parameters. It returns matrices, all with the same number of rows.
        params: Where the Hessian is wanted.
    """
    at = predictors(params)
    column_ends = np.cumsum([part.shape[1] for part in at.values()])

    def joined(parts: Values) -> Array:
        return jnp.concatenate([parts[name] for name in at], axis=1)

    def of_matrix(matrix: Array) -> Array:
        return loglik(dict(zip(at, jnp.split(matrix, column_ends[:-1], axis=1), strict=True)))

    point = joined(at)
    _, times_hessian = jax.linearize(jax.grad(of_matrix), point)
    # The rows are independent, so one product gives the same column of every row's block.
    unit_vectors = jnp.eye(column_ends[-1])
    columns = jax.lax.map(lambda unit: times_hessian(jnp.broadcast_to(unit, point.shape)), unit_vectors)
    blocks = columns.transpose(1, 0, 2)  # [row, predictor, predictor]

    def quadratic(params: Values) -> Array:
        change = joined(predictors(params)) - point
        return (change * jnp.einsum("rij,rj->ri", blocks, change)).sum() / 2

    return quadratic


def _in_vectors(
    quadratic: Callable[..., Callable[[Values], Array]], objective: Objective, data: Tree
) -> Callable[..., Tree]:
    """Turn `quadratic` into a function of `u` and `x`, for `Integrand.expected`. A held effect keeps its start."""
    start, is_free = objective.effects(data)

    def values(u: Array, x: Array) -> Values:
        return objective.values(jnp.where(is_free, u, start), x, data)

    def expected(u: Array, x: Array) -> Callable[[Array, Array], Array]:
        function = quadratic(values(u, x), given(data).data)
        return lambda u, x: function(values(u, x))

    return expected


def _average_information(integrand: Integrand, structure: Structure, at: Evaluation, x: Array) -> tuple[Array, Array]:
    """The mean of the observed and the expected information in `x`, and how the mode moves with `x`."""
    density = integrand.prior
    assert density is not None, "a term of the data involves a fixed effect"
    # Second derivatives of the effects' density: [effect, parameter], and [parameter, parameter].
    mixed, in_x = jax.jacfwd(jax.grad(density, (0, 1)), 1)(at.mode.u, x)
    sensitivity = jax.vmap(lambda column: solve_effects(structure, at.mode.factor, column))(mixed.T)
    return -in_x - sensitivity @ mixed / 2, sensitivity
