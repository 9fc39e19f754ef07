"""The solver for models with random effects: BFGS on exact gradients, between Hessians from their differences.

The first Hessian gives the steps their scale, and the last one judges convergence and gives the standard errors. One
loop does both jobs, an evaluation a turn, so that the likelihood is compiled once.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from fishlik.engine._arrays import Array, Tree, select
from fishlik.engine._linalg import DIFFERENCED, Ascent, absolute, ascent, restrict
from fishlik.engine._objective import Objective
from fishlik.engine.laplace import Evaluation, blank, evaluate
from fishlik.engine.solvers._newton import FIRST_RADIUS, is_exhausted, widened, within
from fishlik.engine.solvers._solver import Endpoint, Solver, Start


class _Tolerances(NamedTuple):
    """Each in standard errors."""

    spacing: float  # of a difference
    target: float  # from the maximum
    stale: float  # from where a Hessian was taken, beyond which it is taken again
    is_exact: bool


_EXACT = _Tolerances(1e-3, 3e-6, 2e-3, True)
_SCORING = _Tolerances(0.05, 0.05, 0.3, False)  # Fisher's information, held fixed, is itself no closer than this

# As a standard deviation goes to zero, the gradient in the other parameters is lost in rounding, and their standard
# errors with it. A penalty of this size on the way to a limit stops that while the likelihood has about 1e-6 to gain.
# It moves an estimate that is inside its range by about a millionth of its standard error.
_BARRIER = 1e-7


class Effects(NamedTuple):
    """The random effects, given the other parameters."""

    mode: Array
    variances: Array
    skew: Array
    products: Array  # of their information
    sensitivity: Array  # [parameter, effect]: how the mode moves
    has_missed: Array


class _Differences(NamedTuple):
    column: Array  # the one being taken. Past the last, while the solver takes steps
    is_back: Array  # the forward half is done
    forward: Tree  # its gradient and mode
    tries: Array
    spacing: Array
    information: Array
    sensitivity: Array
    is_last: Array  # these differences are for the standard errors, and so are central


class _State(NamedTuple):
    at: Evaluation
    differences: _Differences
    metric: Array  # positive definite
    ascent: Ascent
    radius: Array
    drift: Array  # since the last Hessian that was meant for the standard errors
    steps: Array
    is_stuck: Array
    error: Array


@dataclass(frozen=True)
class QuasiNewton(Solver):
    """Every run ends with the Hessian at its last point."""

    cpu_width: ClassVar[int] = 1  # under `vmap` every run would wait for the slowest, in two nested loops
    step_limits: ClassVar[tuple[int, ...]] = (1000,)
    needs_structure: ClassVar[bool] = True

    def maximise(self, objective: Objective, start: Start, data: Tree, limit: Array, *shared: Tree) -> Endpoint:
        from fishlik.engine.solvers._jaxopt import iterate

        structure, size = shared[0], len(start.x)
        integrand = objective.integrand(data, *shared[1:])
        tolerances = _SCORING if objective.expected else _EXACT

        def barrier(x: Array) -> Array:
            return (
                _BARRIER
                * (objective.layouts(data)[0].past_usual(jnp.where(start.free, x, 0.0)) ** 2 * start.free).sum()
            )

        def advance(x: Array, now: _State) -> tuple[Array, _State]:
            taking, mode = now.differences, now.at.mode
            offset = (jnp.arange(size) == taking.column) * taking.spacing * jnp.where(taking.is_back, -1, 1)
            is_step = taking.column >= size
            trial = x + jnp.where(is_step, within(now.radius, now.ascent, x)[0], offset)
            foreseen = mode.u + jnp.where(jnp.isfinite(x), trial - x, 0.0) @ jnp.nan_to_num(taking.sensitivity)
            guess = jnp.where(taking.is_back, 2 * mode.u - taking.forward[1], foreseen)
            found = evaluate(integrand, structure, trial, now.at._replace(mode=mode._replace(u=guess)))
            penalty, slope = jax.value_and_grad(barrier)(trial)
            gradient = jnp.where(start.free, found.gradient - slope, 0.0)
            found = found._replace(loglik=found.loglik - penalty, gradient=gradient)
            x, after = jax.lax.cond(
                is_step,
                lambda: _stepped(x, trial, now, found, tolerances.is_exact),
                lambda: (x, now._replace(differences=_differenced(taking, x, now.at, found, start.free, tolerances))),
            )
            after = jax.lax.cond(
                after.differences.column >= size,
                lambda: _planned(after, ~is_step, start.free, limit, tolerances),
                lambda: after,
            )
            is_over = found.has_missed | ~jnp.isfinite(after.at.loglik)
            x, pulled = select(found.has_missed, (trial, found.mode.u), (x, after.at.pulled))
            at = after.at._replace(pulled=pulled, has_missed=found.has_missed)
            return x, after._replace(at=at, error=after.error * ~is_over)

        zero, at = jnp.zeros(size), blank(structure, objective.effects(data)[0], start.x, bool(integrand.prior))
        spacing, eye = (
            tolerances.spacing / 10 * jnp.maximum(jnp.abs(jnp.where(start.free, start.x, 0.0)), 1.0),
            jnp.eye(size),
        )
        taking = _Differences(size, False, (zero, at.mode.u), 0, spacing, eye, jnp.zeros((size, len(at.skew))), False)
        first = _State(at, taking, eye, Ascent.unknown(size), FIRST_RADIUS, jnp.inf, -1, False, 1.0)
        x, last, _ = iterate(advance, start.x, first, 0.5, 1_000_000)
        at, taking = last.at, last.differences
        decrement = jnp.where(last.is_stuck, last.ascent.decrement, last.ascent.promise)
        decrement = jnp.where(
            (last.drift < tolerances.stale) & ~at.has_missed,
            decrement * (_EXACT.target / tolerances.target) ** 2,
            jnp.inf,
        )
        effects = Effects(at.pulled, at.variances, at.skew, at.mode.products, taking.sensitivity, at.has_missed)
        information = restrict((taking.information + taking.information.T) / 2, start.free)
        return Endpoint(x, at.loglik + barrier(x), at.gradient, decrement, last.steps, information, effects)


def _stepped(x: Array, trial: Array, now: _State, found: Evaluation, is_exact: bool) -> tuple[Array, _State]:
    """Take or refuse a step. Within rounding, or with Fisher's information, its gain is judged by the gradients."""
    move, change = jnp.where(jnp.isfinite(x), trial - x, 0.0), now.at.gradient - found.gradient
    gain, blur = found.loglik - now.at.loglik, 1e-7 + 1e-12 * jnp.abs(found.loglik)
    is_higher = gain > blur if is_exact else jnp.isinf(now.at.loglik)
    is_uphill = ((now.at.gradient + found.gradient) @ move > 0) & (gain > (-blur if is_exact else -10.0))
    is_finite = jnp.isfinite(found.loglik + found.gradient.sum())
    is_better = is_finite & (is_higher | (is_uphill & (now.ascent.promise == now.ascent.decrement)))

    # Powell's (1978) damping keeps the metric definite.
    expected = now.metric @ move
    length, curvature = move @ expected, move @ change
    change = jnp.where(
        curvature < 0.2 * length, expected + (change - expected) * 0.8 * length / (length - curvature), change
    )
    metric = now.metric + jnp.outer(change, change) / (move @ change) - jnp.outer(expected, expected) / length
    is_informative = is_finite & (length > 0) & (is_better | (curvature < 100 * length)) & jnp.isfinite(metric).all()
    now = now._replace(metric=jnp.where(is_informative, metric, now.metric), steps=now.steps + 1)
    _, share, reach = within(now.radius, now.ascent, x)
    accepted = now._replace(at=found, radius=widened(now.radius), drift=now.drift + jnp.sqrt(length), is_stuck=False)
    refused = now._replace(radius=reach / 3, is_stuck=is_exhausted(share, reach, now.ascent))
    return jax.lax.cond(is_better, lambda: (trial, accepted), lambda: (x, refused))


def _differenced(
    taking: _Differences, x: Array, at: Evaluation, found: Evaluation, free: Array, tolerances: _Tolerances
) -> _Differences:
    """Record half of a difference. One whose spacing turns out far from that wanted is taken again."""
    column = taking.column
    gradient_and_mode = (found.gradient + 0 * found.loglik, found.mode.u)
    spacing, change = taking.spacing[column], jnp.abs(gradient_and_mode[0] - at.gradient)[column]
    reach = jnp.sqrt(spacing * change)
    factor = jnp.where(jnp.isfinite(reach), jnp.clip(tolerances.spacing / reach, 1e-3, 1e3), 1e-3)
    # A parameter that the data hardly inform would be given a spacing over which nothing is quadratic.
    is_lost = change <= 1e-6 * jnp.abs(at.gradient[column])
    better = jnp.minimum(
        spacing * factor,
        jnp.where(is_lost, jnp.inf, jnp.maximum(10 * tolerances.spacing * (1 + jnp.abs(x[column])), spacing)),
    )
    is_off = (better < spacing / 10) | (better > spacing * jnp.where(taking.is_last | is_lost, 10, 300))
    again = taking._replace(tries=taking.tries + 1, spacing=taking.spacing.at[column].set(better))

    ends = select(taking.is_back, (taking.forward, gradient_and_mode), (gradient_and_mode, (at.gradient, at.mode.u)))
    slope, sensitivity = (
        (ahead - behind) / (spacing * (1 + taking.is_back)) for ahead, behind in zip(*ends, strict=True)
    )
    done = taking._replace(
        column=_next(free, column),
        is_back=False,
        tries=0,
        spacing=taking.spacing.at[column].set(jnp.where(taking.is_back | (change == 0), spacing, better)),
        information=taking.information.at[column].set(-slope),
        sensitivity=taking.sensitivity.at[column].set(sensitivity),
    )
    done = select(
        tolerances.is_exact & taking.is_last & ~taking.is_back,
        taking._replace(is_back=True, forward=gradient_and_mode),
        done,
    )
    return select(~taking.is_back & is_off & (taking.tries < 5), again, done)


def _planned(now: _State, is_measured: Array, free: Array, limit: Array, tolerances: _Tolerances) -> _State:
    """Choose between another step, another Hessian and the end."""
    taking = now.differences
    measured = restrict((taking.information + taking.information.T) / 2, free)
    is_sound = is_measured & jnp.isfinite(measured).all()
    drift = jnp.where(is_measured & taking.is_last, 0.0, now.drift)
    metric = jnp.where(is_sound, absolute(jnp.where(is_sound, measured, now.metric), DIFFERENCED), now.metric)
    found = ascent(
        jnp.where((drift == 0) & jnp.isfinite(measured).all(), measured, metric), now.at.gradient, DIFFERENCED
    )
    is_stuck = now.is_stuck & ~is_measured
    has_ended = (found.promise < tolerances.target**2) | is_stuck | (now.steps >= limit)
    is_due = ~is_measured & ((now.steps == 0) | (now.steps % (40 + 4 * len(free)) == 0))
    is_due |= has_ended & (drift >= tolerances.stale)
    taking = select(
        is_due, taking._replace(column=_next(free, -1), is_last=has_ended | (not tolerances.is_exact)), taking
    )
    return now._replace(
        differences=taking,
        metric=metric,
        ascent=found._replace(steps=found.steps * free),
        radius=jnp.where(is_measured, jnp.maximum(now.radius, FIRST_RADIUS), now.radius),
        drift=jnp.where(free.any(), drift, 0.0),
        is_stuck=is_stuck,
        error=1.0 - ((has_ended & ~is_due) | ~free.any()),
    )


def _next(free: Array, column: Array) -> Array:
    return jnp.where(free & (jnp.arange(len(free)) > column), jnp.arange(len(free)), len(free)).min()
