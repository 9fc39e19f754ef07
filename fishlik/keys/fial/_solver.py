"""FIAL's own solver, which uses the structure of the combined likelihood.

A run from one start has three stages:

1. For some starts, EM with the lengths given less weight ("tempered"), which smooths the likelihood.
2. EM at full weight, accelerated by SQUAREM, until its steps become short.
3. Damped Newton steps, from `_information`, until the gradient vanishes.

The engine's search runs the starts, and `_starts` says where they are. `_counts` describes the arrays of `Counts`. A
"cell" is an estimated entry of the key, and the Schur complement is the cells' information with the years eliminated.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine import (
    Array,
    Endpoint,
    Layout,
    Objective,
    Solver,
    Start,
    Tree,
    cholesky,
    divide,
    namespace,
    normalize,
    weighted_log,
)
from fishlik.keys.fial._counts import Counts, parameters
from fishlik.keys.fial._information import FLOOR, Information, Point, expected_counts, gradient, with_floor
from fishlik.keys.fial._starts import Draw, draw, perturb, recombine

# The starts.
_MAX_DEFAULT_STARTS = 320
_MIN_DEFAULT_STARTS = 16
_AFFORDABLE_WORK = 3e8  # years x ages x cells ** 2, up to which the most starts take no more than a minute or two
_RANDOM_STARTS = 32  # the first starts are random. Later ones are variations on the maxima found
_LEAST_WEIGHT = 0.03  # of the lengths, in a tempered start

# The EM stages.
_TEMPERED_CYCLES = 50
_CYCLES = 120  # at full weight. A multiple of this is allowed where Newton steps are costly
_COSTLY_NEWTON = 1200  # cells ** 2 / bins, at which a Newton step costs about thirty cycles
_SHORT_EM_STEP = 3e-5  # the length of an EM step, below which Newton's method is faster
_MAX_EXTRAPOLATION = 100.0  # SQUAREM's step length

# The Newton stage.
_SETTLING_STEPS = 15  # of EM, after each Newton step
_MAX_TRIES = 30  # to find a step that gains
_FIRST_DAMPING = 0.01
_FAST_PROGRESS = 0.3  # after a step that shrinks the gradient by this factor, the Schur complement is used again
_FIRST_FLOOR = 0.01  # fish at each age. It is lowered step by step, and keeps proportions from reaching zero too soon


@dataclass(frozen=True)
class FialSolver(Solver):
    """Maximises the combined likelihood. A start's `hint` is the weight of the lengths in the first stage.

    Attributes:
        loglik: The one likelihood that it suits.
    """

    loglik: Callable[..., Tree]
    cpu_width: ClassVar[int] = 1  # one run already fills a core's vector units, and runs differ in length
    step_limits: ClassVar[tuple[int, ...]] = (400,)
    optimise_from: ClassVar[int] = 8000

    def maximise(self, objective: Objective, start: Start, data: Counts, limit: Array, *shared: Tree) -> Endpoint:
        from fishlik.engine import iterate

        layout = objective.layouts(data)[0]

        def em_stage(point: Point, stage: Tree) -> tuple[Point, None]:
            weight, cycles = stage
            counts = _weighted(with_floor(data, _FIRST_FLOOR), weight)
            point, _, _ = iterate(lambda point, _: _squarem(point, counts), point, _State(), _SHORT_EM_STEP, cycles)
            return point, None

        n_cells = (data["cells"] >= 0).sum()
        n_bins = data["shape"][2]
        newton_cost = jnp.maximum(n_cells**2 // (_COSTLY_NEWTON * n_bins), 1)
        weights = jnp.array([start.hint, 1.0])
        is_tempered = start.hint < 1
        cycles = jnp.array([_TEMPERED_CYCLES * is_tempered, _CYCLES * newton_cost])
        point, _ = jax.lax.scan(em_stage, Point(**layout.constrain(start.x)), (weights, cycles))

        tolerance = 1e-7 + 1e-15 * (data["lengths"].sum() + data["ages"].sum())  # rounding grows with the fish
        first = _State(schur=jnp.zeros((len(data["cells"]), len(data["cells"]))))
        point, _, steps = iterate(lambda point, state: _newton(point, state, data), point, first, tolerance, limit)

        x = layout.unconstrain(point._asdict())
        loglik, slope = objective.slope(x, data)
        slope = jnp.where(start.free, slope, 0.0)
        # A slope in a log-ratio is a number of fish, whatever the units, so its square can stand in for the decrement.
        return Endpoint(x, loglik, slope, jnp.abs(slope).max() ** 2, steps)

    def suits(self, objective: Objective, has_fixed: bool) -> bool:
        is_unchanged = objective.loglik == self.loglik and objective.parameters == parameters
        return is_unchanged and objective.random == () and not has_fixed

    def draw(self, seed: int, starts: int, origin: Start, data: Counts) -> Draw:
        return draw(seed, starts, len(data["ages"]), *data["aged"].shape)

    def propose(self, draw: Draw, index: Array, origin: Start, maxima: Array, found: Array, data: Counts) -> Start:
        xp = namespace(draw.uniform)
        layout = Layout(parameters(data))

        def maximum(rank: Array) -> Point:
            return Point(**layout.constrain(maxima[rank]))

        first = Point(**layout.constrain(origin.x))
        is_random = (index < _RANDOM_STARTS) | (found == 0)
        varied = recombine(draw, first, maximum, xp.clip(found, 1, len(maxima)), ages=data["shape"][1])
        perturbed = perturb(draw, first)
        key = xp.where(is_random, perturbed.key, varied.key)
        proportions = xp.where(is_random, perturbed.proportions, varied.proportions)
        key = xp.where(data["fixed_key"].any(1, keepdims=True), first.key, key)
        # Tempered starts agree more readily than the likelihood warrants, so only every second start is tempered.
        is_tempered = is_random & (index % 2 == 1)
        weight = xp.where(is_tempered, _LEAST_WEIGHT ** draw.uniform[0], 1.0)
        return Start(layout.unconstrain({"key": key, "proportions": proportions}), origin.free, hint=weight)


def default_starts(counts: Counts) -> int:
    """The most starts to try if the user does not say. A very large problem gets fewer, since each takes seconds."""
    work = counts["ages"].size * len(counts["cells"]) ** 2
    return int(np.clip(_MAX_DEFAULT_STARTS * _AFFORDABLE_WORK / work, _MIN_DEFAULT_STARTS, _MAX_DEFAULT_STARTS))


class _State(NamedTuple):
    """What one step passes to the next. The EM stages use only `error`."""

    error: Array = np.inf  # the stage ends when this is within its tolerance
    damping: Array = _FIRST_DAMPING
    floor: Array = _FIRST_FLOOR
    schur: Array = None  # the last Schur complement that was computed
    keeps_schur: Array = False  # whether the next step uses it again
    gradient: Array = np.inf  # the largest entry of the last gradient


def _em(point: Point, counts: Counts) -> Point:
    """One EM step. The `counts` are from `_weighted`."""
    key, proportions = expected_counts(point, counts)
    key = key * counts["is_estimated"] + counts["fixed_key"]
    return Point(key / key.sum(1, keepdims=True), proportions * counts["per_fish"])


def _weighted(counts: Counts, weight: Array) -> Counts:
    """The counts with the lengths at this weight, and two arrays that every EM step would otherwise compute again."""
    lengths = counts["lengths"] * weight
    is_estimated = 1.0 - counts["fixed_key"].any(1, keepdims=True)
    per_fish = 1 / (lengths.sum(1, keepdims=True) + counts["ages"].sum(1, keepdims=True))
    return {**counts, "lengths": lengths, "is_estimated": is_estimated, "per_fish": per_fish}


def _gain(old: Point, new: Point, counts: Counts, term: Callable[[Array, Array], Array] = weighted_log) -> Array:
    """The rise in log-likelihood. It is computed from ratios, since a difference of two large sums loses precision."""
    return (
        term(counts["aged"], new.key / old.key).sum()
        + term(counts["ages"], new.proportions / old.proportions).sum()
        + term(counts["lengths"], (new.proportions @ new.key) / (old.proportions @ old.key)).sum()
    )


def _rough_log(count: Array, ratio: Array) -> Array:
    """`count * log(ratio)`, to second order about a ratio of one. Logarithms would take a quarter of a cycle's time."""
    return jnp.where(count > 0, 2 * count * (ratio - 1) / (ratio + 1), 0.0)


def _squarem(point: Point, counts: Counts) -> tuple[Point, _State]:
    """One cycle of SQUAREM: two EM steps, an extrapolation along them, and a third step (Varadhan and Roland 2008)."""
    once = _em(point, counts)
    twice = _em(once, counts)
    change = jax.tree.map(jnp.subtract, once, point)
    bend = jax.tree.map(lambda second, first, change: second - first - change, twice, once, change)
    squared_change = sum((part**2).sum() for part in change)
    squared_bend = sum((part**2).sum() for part in bend)
    length = jnp.clip(jnp.sqrt(divide(squared_change, squared_bend)), 1.0, _MAX_EXTRAPOLATION)

    def extrapolate(origin: Array, change: Array, bend: Array, twice: Array) -> Array:
        return jnp.maximum(origin + 2 * length * change + length**2 * bend, twice / 5)  # which stays above zero

    key, proportions = jax.tree.map(extrapolate, point, change, bend, twice)
    extrapolated = _em(Point(key / key.sum(1, keepdims=True), proportions), counts)
    is_safe = _gain(twice, extrapolated, counts, _rough_log) > -1.0  # a small loss is allowed
    return _either(is_safe, extrapolated, twice), _State(error=jnp.sqrt(squared_change))


class _Trial(NamedTuple):
    """One try at a Newton step."""

    point: Point
    damping: Array  # for the next try or step
    tries: Array
    is_better: Array


def _newton(point: Point, state: _State, data: Counts) -> tuple[Point, _State]:
    """Take a damped Newton step, and then adjust the damping and the floor for the next."""
    counts = _weighted(with_floor(data, state.floor), 1.0)
    information = Information(point, counts)
    schur = jax.lax.cond(state.keeps_schur, lambda: state.schur, information.schur)
    trial = _find_step(information, schur, state.damping)
    point = _either(trial.is_better, trial.point, point)

    slope = gradient(point, counts)
    # A proportion near zero has a small gradient in its logarithm even when it ought to grow.
    growth = 1e-3 * divide(slope.proportions, point.proportions).max()
    largest_slope = jnp.maximum(jnp.maximum(jnp.abs(slope.key).max(), jnp.abs(slope.proportions).max()), growth)

    # The floor follows the gradient down, by a factor of at most 100 in a step.
    wanted_floor = 1e-3 * largest_slope * trial.is_better
    floor = jnp.maximum(jnp.clip(wanted_floor, state.floor / 100, state.floor), FLOOR)
    floor_still_matters = (counts["ages"] > with_floor(data)["ages"]).any()
    damping = jnp.maximum(jnp.minimum(trial.damping, largest_slope), 1e-8)
    is_fast = trial.is_better & (trial.tries == 1) & (largest_slope < _FAST_PROGRESS * state.gradient)
    is_stuck = ~trial.is_better & ~state.keeps_schur  # no step gains anything, even with a new Schur complement
    error = jnp.where(floor_still_matters, np.inf, largest_slope * ~is_stuck)
    return point, _State(error, damping, floor, schur, keeps_schur=is_fast, gradient=largest_slope)


def _find_step(information: Information, schur: Array, damping: Array) -> _Trial:
    """Try Newton steps with more and more damping, until one does not lower the likelihood.

    The likelihood has curved ridges, which a straight step leaves. So EM steps follow each try, to climb back.
    """
    point = information.point
    counts = information.counts
    slope = information.key_slope()
    # Damping is in proportion to the fish in each cell, where the measured fish count for little.
    measured = 1e-3 * point.key * counts["lengths"].sum() / len(point.key)
    metric = jnp.diag(information.gather(counts["aged"] + measured))

    def is_indefinite(last: Tree) -> Array:
        damping, factor = last
        return jnp.isnan(factor[-1, -1]) & (damping < 1e12)

    def damp_more(last: Tree) -> Tree:
        damping, _ = last
        return 4 * damping, cholesky(schur + 4 * damping * metric)

    def attempt(last: _Trial) -> _Trial:
        no_factor_yet = (last.damping / 4, jnp.full_like(metric, jnp.nan))
        damping, factor = jax.lax.while_loop(is_indefinite, damp_more, no_factor_yet)
        length = 0.5 ** jnp.maximum(last.tries - 2, 0)  # from the fourth try, the step is also shortened
        step = information.step(factor, slope)
        moved = Point(_move(point.key, length * step.key), _move(point.proportions, length * step.proportions))
        settled = jax.lax.fori_loop(0, _SETTLING_STEPS, lambda _, current: _em(current, counts), moved)
        is_better = _gain(point, settled, counts) > -1e-9 - 1e-15 * counts["lengths"].sum()  # allowing for rounding
        damping = jnp.where(is_better, damping / 4, jnp.maximum(4 * damping, _FIRST_DAMPING))
        return _Trial(settled, damping, last.tries + 1, is_better)

    def needs_another(last: _Trial) -> Array:
        return ~last.is_better & (last.tries < _MAX_TRIES)

    return jax.lax.while_loop(needs_another, attempt, _Trial(point, damping, tries=0, is_better=False))


def _move(simplex: Array, relative: Array) -> Array:
    """`simplex * (1 + relative)`. Below -0.8 a hyperbola of the same value and slope keeps the result above zero."""
    return normalize(simplex * jnp.where(relative > -0.8, 1 + relative, -0.04 / (relative + 0.6)))


def _either(condition: Array, if_true: Point, if_false: Point) -> Point:
    return jax.tree.map(functools.partial(jnp.where, condition), if_true, if_false)
