"""A solver for the combined likelihood: accelerated EM, then Newton steps, from variations on the best so far."""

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

_STARTS = 320  # the default most
_AFFORDABLE = 3e8  # years x ages x cells ** 2, up to which that many take no more than a minute or two
_CYCLES = 120  # of accelerated EM before Newton takes over, and more where a Newton step costs over thirty
_TEMPERED_CYCLES = 50
_SETTLING_STEPS = 15
_SLOW = 3e-5  # the length of an EM step, below which Newton's method is faster
_FAST = 0.3  # a Newton step that shrinks the gradient by this factor lets the next use the same Schur complement
_FIRST_FLOOR = 0.01  # of a fish at every age. Lowered step by step, it keeps proportions from sticking at zero too soon


@dataclass(frozen=True)
class FialSolver(Solver):
    loglik: Callable[..., Tree]
    cpu_width: ClassVar[int] = 1  # one run already fills a core's vector units, and runs differ in length
    step_limits: ClassVar[tuple[int, ...]] = (400,)
    optimise_from: ClassVar[int] = 8000

    def maximise(self, objective: Objective, start: Start, data: Counts, limit: Array, *shared: Tree) -> Endpoint:
        from fishlik.engine import iterate

        layout = objective.layouts(data)[0]

        def accelerated(point: Point, stage: Tree) -> tuple[Point, None]:
            weight, cycles = stage
            tempered = _weighted(with_floor(data, _FIRST_FLOOR), weight)
            return iterate(lambda point, _: _squarem(point, tempered), point, _State(), _SLOW, cycles)[0], None

        # A hint below one is a weight for the lengths, which smooths the likelihood for the first stage.
        patience = jnp.maximum((data["cells"] >= 0).sum() ** 2 // (1200 * data["shape"][2]), 1)
        stages = jnp.array([start.hint, 1.0]), jnp.array([_TEMPERED_CYCLES * (start.hint < 1), _CYCLES * patience])
        point = jax.lax.scan(accelerated, Point(**layout.constrain(start.x)), stages)[0]
        target = 1e-7 + 1e-15 * (data["lengths"].sum() + data["ages"].sum())
        first = _State(schur=jnp.zeros((len(data["cells"]),) * 2))
        point, _, steps = iterate(lambda point, now: _newton(point, now, data), point, first, target, limit)
        # A slope in a log-ratio is a number of fish, whatever the units, and its square stands in for the decrement.
        loglik, slope = objective.slope(x := layout.unconstrain(point._asdict()), data)
        slope = jnp.where(start.free, slope, 0.0)
        return Endpoint(x, loglik, slope, jnp.abs(slope).max() ** 2, steps)

    def suits(self, objective: Objective, has_fixed: bool) -> bool:
        return (objective.loglik, objective.parameters, objective.random, has_fixed) == (
            self.loglik,
            parameters,
            (),
            False,
        )

    def draw(self, seed: int, starts: int, origin: Start, data: Counts) -> Draw:
        return draw(seed, starts, len(data["ages"]), *data["aged"].shape)

    def propose(self, draw: Draw, index: Array, origin: Start, maxima: Array, found: Array, data: Counts) -> Start:
        xp, layout = namespace(draw.uniform), Layout(parameters(data))

        def maximum(rank: Array) -> Point:
            return Point(**layout.constrain(maxima[rank]))

        own, is_early = Point(**layout.constrain(origin.x)), (index < 32) | (found == 0)
        varied = recombine(draw, own, maximum, xp.clip(found, 1, len(maxima)), data["shape"][1])
        key, proportions = (xp.where(is_early, *parts) for parts in zip(perturb(draw, own), varied, strict=True))
        key = xp.where(data["fixed_key"].any(1, keepdims=True), own.key, key)
        # Tempered starts agree more readily than the likelihood warrants, so half of the starts are not.
        hint = xp.where(is_early & (index % 2 == 1), 0.03 ** draw.uniform[0], 1.0)
        return Start(layout.unconstrain({"key": key, "proportions": proportions}), origin.free, hint)


def default_starts(counts: Counts) -> int:
    """Fewer for a very large problem, where a start takes seconds."""
    work = counts["ages"].size * len(counts["cells"]) ** 2
    return int(np.clip(_STARTS * _AFFORDABLE / work, 16, _STARTS))


class _State(NamedTuple):
    error: Array = np.inf
    damping: Array = 0.01
    floor: Array = _FIRST_FLOOR
    schur: Array = None  # the last that was computed
    keeps_schur: Array = False  # for the next step
    gradient: Array = np.inf  # the largest entry of the last


def _em(point: Point, counts: Counts) -> Point:
    key, proportions = expected_counts(point, counts)
    key = key * counts["is_estimated"] + counts["fixed_key"]
    return Point(key / key.sum(1, keepdims=True), proportions * counts["per_fish"])


def _weighted(counts: Counts, weight: Array) -> Counts:
    """The counts with the lengths at this weight, and what every EM step would otherwise work out again."""
    lengths, is_estimated = counts["lengths"] * weight, 1.0 - counts["fixed_key"].any(1, keepdims=True)
    per_fish = 1 / (lengths.sum(1, keepdims=True) + counts["ages"].sum(1, keepdims=True))
    return {**counts, "lengths": lengths, "is_estimated": is_estimated, "per_fish": per_fish}


def _gain(old: Point, new: Point, counts: Counts, term: Callable[[Array, Array], Array] = weighted_log) -> Array:
    """The rise in log-likelihood, from ratios: the difference of two sums near 1e7 would be lost in rounding."""
    return (
        term(counts["aged"], new.key / old.key).sum()
        + term(counts["ages"], new.proportions / old.proportions).sum()
        + term(counts["lengths"], (new.proportions @ new.key) / (old.proportions @ old.key)).sum()
    )


def _rough_log(count: Array, ratio: Array) -> Array:
    """As `weighted_log`, to second order about one. Logarithms would take a quarter of an EM cycle's time."""
    return jnp.where(count > 0, 2 * count * (ratio - 1) / (ratio + 1), 0.0)


def _squarem(point: Point, counts: Counts) -> tuple[Point, _State]:
    """Two EM steps, an extrapolation along them, and a third (Varadhan and Roland 2008)."""
    once = _em(point, counts)
    twice = _em(once, counts)
    change = jax.tree.map(jnp.subtract, once, point)
    bend = jax.tree.map(lambda two, one, change: two - one - change, twice, once, change)
    moved, bent = (sum((part**2).sum() for part in tree) for tree in (change, bend))
    reach = jnp.clip(jnp.sqrt(divide(moved, bent)), 1.0, 100.0)

    def extrapolate(origin: Array, change: Array, bend: Array, twice: Array) -> Array:
        return jnp.maximum(origin + 2 * reach * change + reach**2 * bend, twice / 5)

    key, proportions = jax.tree.map(extrapolate, point, change, bend, twice)
    leap = _em(Point(key / key.sum(1, keepdims=True), proportions), counts)
    is_safe = _gain(twice, leap, counts, _rough_log) > -1.0
    return jax.tree.map(lambda a, b: jnp.where(is_safe, a, b), leap, twice), _State(jnp.sqrt(moved))


class _Trial(NamedTuple):
    point: Point
    damping: Array
    tries: Array
    is_better: Array


def _newton(point: Point, now: _State, data: Counts) -> tuple[Point, _State]:
    """A damped Newton step. EM steps after it bring the point back to the floor of the curved valley it follows."""
    counts = _weighted(with_floor(data, now.floor), 1.0)
    information = Information(point, counts)
    schur = jax.lax.cond(now.keeps_schur, lambda: now.schur, information.schur)
    slope = information.key_slope()
    metric = jnp.diag(information.gather(counts["aged"] + 1e-3 * point.key * counts["lengths"].sum() / len(point.key)))

    def factorise(last: Tree) -> Tree:
        return 4 * last[0], cholesky(schur + 4 * last[0] * metric)

    def attempt(last: _Trial) -> _Trial:
        unknown = last.damping / 4, jnp.full_like(metric, jnp.nan)
        damping, factor = jax.lax.while_loop(lambda f: jnp.isnan(f[1][-1, -1]) & (f[0] < 1e12), factorise, unknown)
        length = 0.5 ** jnp.maximum(last.tries - 2, 0)
        trial = Point(
            *(_move(p, length * step) for p, step in zip(point, information.step(factor, slope), strict=True))
        )
        trial = jax.lax.fori_loop(0, _SETTLING_STEPS, lambda _, trial: _em(trial, counts), trial)
        is_better = _gain(point, trial, counts) > -1e-9 - 1e-15 * counts["lengths"].sum()
        return _Trial(
            trial, jnp.where(is_better, damping / 4, jnp.maximum(4 * damping, 0.01)), last.tries + 1, is_better
        )

    trial = jax.lax.while_loop(lambda t: ~t.is_better & (t.tries < 30), attempt, _Trial(point, now.damping, 0, False))
    point = jax.tree.map(lambda a, b: jnp.where(trial.is_better, a, b), trial.point, point)
    key, proportions = gradient(point, counts)
    # A proportion near zero has a small gradient in its logarithm even when it ought to grow.
    growth = 1e-3 * divide(proportions, point.proportions).max()
    error = jnp.maximum(jnp.maximum(jnp.abs(key).max(), jnp.abs(proportions).max()), growth)
    floor = jnp.maximum(jnp.clip(1e-3 * error * trial.is_better, now.floor / 100, now.floor), FLOOR)
    is_raised = (counts["ages"] > with_floor(data)["ages"]).any()
    damping = jnp.maximum(jnp.minimum(trial.damping, error), 1e-8)
    is_fast = trial.is_better & (trial.tries == 1) & (error < _FAST * now.gradient)
    is_over = ~trial.is_better & ~now.keeps_schur  # no step gains anything, even with a new Schur complement
    return point, _State(jnp.where(is_raised, np.inf, error * ~is_over), damping, floor, schur, is_fast, error)


def _move(simplex: Array, relative: Array) -> Array:
    """`simplex * (1 + relative)`, bent smoothly so that it stays above zero."""
    return normalize(simplex * jnp.where(relative > -0.8, 1 + relative, -0.04 / (relative + 0.6)))
