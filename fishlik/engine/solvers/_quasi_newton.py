"""The solver for models with random effects: BFGS on exact gradients, with Hessians from their differences.

The first Hessian gives the steps their scale. The last one judges convergence, and gives the standard errors.

One loop both takes steps and measures Hessians, so that the likelihood is compiled only once. Each turn of the loop
evaluates it at one point, which is either a step (`_after_step`) or part of a difference (`_after_difference`). Unless
a Hessian is still being measured, `_plan` then chooses what comes next.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from fishlik.engine._arrays import Array, Tree, select
from fishlik.engine._linalg import DIFFERENCED, Ascent, absolute, ascent, restrict
from fishlik.engine._objective import Objective
from fishlik.engine.laplace import Evaluation, blank, evaluate
from fishlik.engine.solvers._newton import FIRST_RADIUS, is_exhausted, rounding_error, step_within, widened
from fishlik.engine.solvers._solver import Endpoint, Solver, Start


class _Tolerances(NamedTuple):
    """Distances, in standard errors."""

    spacing: float  # of a difference
    target: float  # from the maximum, at which the run ends
    stale: float  # from where a Hessian was measured, beyond which it is measured again
    is_exact: bool  # whether the gradient is exactly that of the log-likelihood


_EXACT = _Tolerances(spacing=1e-3, target=3e-6, stale=2e-3, is_exact=True)
# With Fisher's information, which the gradient treats as fixed, the maximum is not defined more closely than this.
_SCORING = _Tolerances(spacing=0.05, target=0.05, stale=0.3, is_exact=False)

_MAX_SPACING_TRIES = 5  # for one column of a Hessian
_MAX_EVALUATIONS = 1_000_000  # a safeguard. The limit on steps ends a run long before this

# As a standard deviation goes to zero, the gradient in the other parameters is lost in rounding, and their standard
# errors with it. A penalty of this size on the way to a limit stops that while the likelihood has about 1e-6 to gain.
# It moves an estimate that is inside its range by about a millionth of its standard error.
_BARRIER = 1e-7


class Effects(NamedTuple):
    """The random effects, given the other parameters."""

    mode: Array
    variances: Array
    skew: Array  # their mean minus their mode, to first order
    products: Array  # of their information, which `laplace.as_matrix` turns into a matrix
    sensitivity: Array  # [parameter, effect]: how the mode moves
    has_missed: Array  # the structure lacks entries of the information, so the run must be repeated


class _Differences(NamedTuple):
    """A Hessian that is being measured, one column at a time, or the last one that was."""

    column: Array  # the one being measured. While the solver takes steps, it is past the last
    is_backward: Array  # the forward half of a central difference is done
    forward: Tree  # the gradient and the mode from that half
    tries: Array  # at this column's spacing
    spacing: Array  # [parameter]
    information: Array
    sensitivity: Array  # [parameter, effect]: how the mode moves
    is_final: Array  # this Hessian is for the standard errors. With exact gradients its differences are central


class _State(NamedTuple):
    at: Evaluation  # the best point so far
    differences: _Differences
    metric: Array  # BFGS's approximation to the information. It is positive definite
    ascent: Ascent  # the candidates for the next step
    radius: Array  # of the trust region
    drift: Array  # standard errors moved since the last final Hessian
    steps: Array  # -1 until the start has been evaluated
    is_stuck: Array
    error: Array  # as `iterate` reads it: 1 to go on, and 0 to stop


@dataclass(frozen=True)
class QuasiNewton(Solver):
    """Maximises the Laplace approximation. Every run ends by measuring the Hessian, even a run of no steps."""

    cpu_width: ClassVar[int] = 1  # under `vmap` every run would wait for the slowest, in two nested loops
    step_limits: ClassVar[tuple[int, ...]] = (1000,)
    needs_structure: ClassVar[bool] = True

    def maximise(self, objective: Objective, start: Start, data: Tree, limit: Array, *shared: Tree) -> Endpoint:
        from fishlik.engine.solvers._jaxopt import iterate

        structure, *for_pull = shared
        size = len(start.x)
        integrand = objective.integrand(data, *for_pull)
        tolerances = _SCORING if objective.expected else _EXACT

        def barrier(x: Array) -> Array:
            excess = objective.layouts(data)[0].past_usual(jnp.where(start.free, x, 0.0))
            return _BARRIER * (excess**2 * start.free).sum()

        def evaluate_with_barrier(x: Array, warm: Evaluation) -> Evaluation:
            found = evaluate(integrand, structure, x, warm)
            penalty, slope = jax.value_and_grad(barrier)(x)
            gradient = jnp.where(start.free, found.gradient - slope, 0.0)
            return found._replace(loglik=found.loglik - penalty, gradient=gradient)

        def advance(x: Array, state: _State) -> tuple[Array, _State]:
            is_step = state.differences.column >= size
            trial, warm = _next_point(x, state, is_step)
            found = evaluate_with_barrier(trial, warm)

            def stepped() -> tuple[Array, _State]:
                return _after_step(x, trial, state, found, tolerances.is_exact)

            def differenced() -> tuple[Array, _State]:
                differences = _after_difference(state.differences, x, state.at, found, start.free, tolerances)
                return x, state._replace(differences=differences)

            x, after = jax.lax.cond(is_step, stepped, differenced)
            after = jax.lax.cond(
                after.differences.column >= size,
                lambda: _plan(after, ~is_step, start.free, limit, tolerances),
                lambda: after,
            )
            # If the structure lacks an entry, stop at the point that showed it, where `Runner` will look for it.
            must_stop = found.has_missed | ~jnp.isfinite(after.at.loglik)
            x, pulled = select(found.has_missed, (trial, found.mode.u), (x, after.at.pulled))
            at = after.at._replace(pulled=pulled, has_missed=found.has_missed)
            return x, after._replace(at=at, error=after.error * ~must_stop)

        unevaluated = blank(structure, objective.effects(data)[0], start.x, bool(integrand.prior))
        first = _first_state(start, unevaluated, tolerances)
        x, last, _ = iterate(advance, start.x, first, 0.5, _MAX_EVALUATIONS)

        at = last.at
        decrement = jnp.where(last.is_stuck, last.ascent.decrement, last.ascent.promise)
        has_valid_hessian = (last.drift < tolerances.stale) & ~at.has_missed
        # The decrement is rescaled, so that the engine's one test of convergence serves for either tolerance.
        decrement = jnp.where(has_valid_hessian, decrement * (_EXACT.target / tolerances.target) ** 2, jnp.inf)
        effects = Effects(
            at.pulled, at.variances, at.skew, at.mode.products, last.differences.sensitivity, at.has_missed
        )
        information = _measured_information(last.differences, start.free)
        return Endpoint(x, at.loglik + barrier(x), at.gradient, decrement, last.steps, information, effects)


def _first_state(start: Start, at: Evaluation, tolerances: _Tolerances) -> _State:
    """The state before any evaluation. Its first step has length zero, and so evaluates the start."""
    size = len(start.x)
    magnitude = jnp.maximum(jnp.abs(jnp.where(start.free, start.x, 0.0)), 1.0)
    differences = _Differences(
        column=size,
        is_backward=False,
        forward=(jnp.zeros(size), at.mode.u),
        tries=0,
        spacing=tolerances.spacing / 10 * magnitude,
        information=jnp.eye(size),
        sensitivity=jnp.zeros((size, len(at.skew))),
        is_final=False,
    )
    return _State(
        at=at,
        differences=differences,
        metric=differences.information,
        ascent=Ascent.unknown(size),
        radius=FIRST_RADIUS,
        drift=jnp.inf,
        steps=-1,
        is_stuck=False,
        error=1.0,
    )


def _next_point(x: Array, state: _State, is_step: Array) -> tuple[Array, Evaluation]:
    """Where to evaluate next, and a warm start whose mode is predicted for that point."""
    differences = state.differences
    mode = state.at.mode
    is_column = jnp.arange(len(x)) == differences.column
    offset = is_column * differences.spacing * jnp.where(differences.is_backward, -1, 1)
    step, _, _ = step_within(state.radius, state.ascent, x)
    trial = x + jnp.where(is_step, step, offset)

    predicted = mode.u + _move(x, trial) @ jnp.nan_to_num(differences.sensitivity)
    _, forward_mode = differences.forward
    guess = jnp.where(differences.is_backward, 2 * mode.u - forward_mode, predicted)
    return trial, state.at._replace(mode=mode._replace(u=guess))


def _move(x: Array, trial: Array) -> Array:
    """`trial - x`. A parameter that is held at its bound is infinite, and does not move."""
    return jnp.where(jnp.isfinite(x), trial - x, 0.0)


def _after_step(x: Array, trial: Array, state: _State, found: Evaluation, is_exact: bool) -> tuple[Array, _State]:
    """Accept or refuse the step to `trial`, and update the metric."""
    move = _move(x, trial)
    is_finite = jnp.isfinite(found.loglik + found.gradient.sum())
    is_better = is_finite & _has_gained(move, state, found, is_exact)

    # The BFGS update. Powell's (1978) damping of the change in gradient keeps the metric definite.
    change = state.at.gradient - found.gradient
    expected_change = state.metric @ move
    expected_curvature = move @ expected_change
    curvature = move @ change
    damped = expected_change + (change - expected_change) * 0.8 * expected_curvature / (expected_curvature - curvature)
    change = jnp.where(curvature < 0.2 * expected_curvature, damped, change)
    added = jnp.outer(change, change) / (move @ change)
    removed = jnp.outer(expected_change, expected_change) / expected_curvature
    metric = state.metric + added - removed
    is_plausible = is_better | (curvature < 100 * expected_curvature)
    is_informative = is_finite & (expected_curvature > 0) & is_plausible & jnp.isfinite(metric).all()
    state = state._replace(metric=jnp.where(is_informative, metric, state.metric), steps=state.steps + 1)

    _, share, reach = step_within(state.radius, state.ascent, x)
    drift = state.drift + jnp.sqrt(expected_curvature)
    accepted = state._replace(at=found, radius=widened(state.radius), drift=drift, is_stuck=False)
    refused = state._replace(radius=reach / 3, is_stuck=is_exhausted(share, reach, state.ascent))
    return jax.lax.cond(is_better, lambda: (trial, accepted), lambda: (x, refused))


def _has_gained(move: Array, state: _State, found: Evaluation, is_exact: bool) -> Array:
    """Whether a step went uphill. Within rounding, or with Fisher's information, the gradients decide."""
    gain = found.loglik - state.at.loglik
    if is_exact:
        rounding = rounding_error(found.loglik)
        is_higher = gain > rounding
        least_gain = -rounding
    else:
        is_higher = jnp.isinf(state.at.loglik)  # which is true only at the start
        least_gain = -10.0
    is_uphill = ((state.at.gradient + found.gradient) @ move > 0) & (gain > least_gain)
    is_concave = state.ascent.promise == state.ascent.decrement
    return is_higher | (is_uphill & is_concave)


def _after_difference(
    differences: _Differences, x: Array, at: Evaluation, found: Evaluation, free: Array, tolerances: _Tolerances
) -> _Differences:
    """Record one side of a difference. If its spacing proves to be far from that wanted, it is taken again."""
    column = differences.column
    spacing = differences.spacing[column]
    gradient = found.gradient + 0 * found.loglik  # NaN if the evaluation failed
    this_side = (gradient, found.mode.u)

    change = jnp.abs(gradient - at.gradient)[column]
    is_lost = change <= 1e-6 * jnp.abs(at.gradient[column])  # in rounding
    better = _better_spacing(spacing, change, is_lost, x[column], tolerances)
    allowed_factor = jnp.where(differences.is_final | is_lost, 10, 300)
    is_badly_spaced = (better < spacing / 10) | (better > spacing * allowed_factor)
    retried = differences._replace(tries=differences.tries + 1, spacing=differences.spacing.at[column].set(better))

    central = (differences.forward, this_side)
    one_sided = (this_side, (at.gradient, at.mode.u))
    ahead, behind = select(differences.is_backward, central, one_sided)
    distance = spacing * (1 + differences.is_backward)  # a central difference spans two spacings
    slope, sensitivity = ((upper - lower) / distance for upper, lower in zip(ahead, behind, strict=True))
    next_spacing = jnp.where(differences.is_backward | (change == 0), spacing, better)
    column_done = differences._replace(
        column=_next_free(free, column),
        is_backward=False,
        tries=0,
        spacing=differences.spacing.at[column].set(next_spacing),
        information=differences.information.at[column].set(-slope),
        sensitivity=differences.sensitivity.at[column].set(sensitivity),
    )
    half_done = differences._replace(is_backward=True, forward=this_side)

    needs_backward = tolerances.is_exact & differences.is_final & ~differences.is_backward
    needs_retry = ~differences.is_backward & is_badly_spaced & (differences.tries < _MAX_SPACING_TRIES)
    return select(needs_retry, retried, select(needs_backward, half_done, column_done))


def _better_spacing(spacing: Array, change: Array, is_lost: Array, value: Array, tolerances: _Tolerances) -> Array:
    """The spacing that is wanted for a parameter at this `value`, whose gradient changed by `change` over `spacing`."""
    in_standard_errors = jnp.sqrt(spacing * change)
    factor = jnp.clip(tolerances.spacing / in_standard_errors, 1e-3, 1e3)
    factor = jnp.where(jnp.isfinite(in_standard_errors), factor, 1e-3)
    # Without a limit, a parameter that the data hardly inform would get a spacing over which nothing is quadratic.
    widest = jnp.maximum(10 * tolerances.spacing * (1 + jnp.abs(value)), spacing)
    return jnp.minimum(spacing * factor, jnp.where(is_lost, jnp.inf, widest))


def _plan(state: _State, is_just_measured: Array, free: Array, limit: Array, tolerances: _Tolerances) -> _State:
    """Choose between another step, another Hessian and the end. `is_just_measured` says that a Hessian is new."""
    differences = state.differences
    measured = _measured_information(differences, free)
    is_finite = jnp.isfinite(measured).all()
    replaces_metric = is_just_measured & is_finite
    drift = jnp.where(is_just_measured & differences.is_final, 0.0, state.drift)
    definite = absolute(jnp.where(replaces_metric, measured, state.metric), DIFFERENCED)
    metric = jnp.where(replaces_metric, definite, state.metric)
    # Where a final Hessian was measured, it is used as it is, so that a saddle is noticed.
    found = ascent(jnp.where((drift == 0) & is_finite, measured, metric), state.at.gradient, DIFFERENCED)

    is_stuck = state.is_stuck & ~is_just_measured
    has_ended = (found.promise < tolerances.target**2) | is_stuck | (state.steps >= limit)
    steps_between_hessians = 40 + 4 * len(free)
    is_scheduled = ~is_just_measured & ((state.steps == 0) | (state.steps % steps_between_hessians == 0))
    needs_hessian = is_scheduled | (has_ended & (drift >= tolerances.stale))
    restarted = differences._replace(column=_next_free(free, -1), is_final=has_ended | (not tolerances.is_exact))
    stops = (has_ended & ~needs_hessian) | ~free.any()
    return state._replace(
        differences=select(needs_hessian, restarted, differences),
        metric=metric,
        ascent=found._replace(steps=found.steps * free),
        radius=jnp.where(is_just_measured, jnp.maximum(state.radius, FIRST_RADIUS), state.radius),
        drift=jnp.where(free.any(), drift, 0.0),
        is_stuck=is_stuck,
        error=1.0 - stops,
    )


def _measured_information(differences: _Differences, free: Array) -> Array:
    """The information from the differences, made symmetric, in the free parameters."""
    return restrict((differences.information + differences.information.T) / 2, free)


def _next_free(free: Array, column: Array) -> Array:
    """The first free parameter after `column`, or the number of parameters if there is none."""
    index = jnp.arange(len(free))
    return jnp.where(free & (index > column), index, len(free)).min()
