"""Profile-likelihood intervals, for a parameter or any function of the parameters.

The quantity is pulled toward a target by a quadratic penalty. Wherever it comes to rest, the other parameters are at
their best for that value, so every fit gives an exact point of the profile, and constraints need no special care.
"""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
import pandas as pd

from fishlik.engine._arrays import Array, Tree
from fishlik.engine._objective import Objective, given
from fishlik.engine._parameters import Simplex, Values
from fishlik.engine.inference._estimates import Estimates
from fishlik.engine.inference._uncertainty import with_data
from fishlik.engine.runtime import compiled
from fishlik.engine.solvers import Endpoint, Newton, QuasiNewton, Runner
from fishlik.errors import FitError, InputError, listing, warn

# The distances from the estimate, in standard errors, that are tried in turn. Each step is 20% longer than the last.
_DISTANCES = np.cumsum(np.append(0, 0.4 * 1.2 ** np.arange(35)))
_STIFFNESS = 20  # the curvature of the penalty, as a multiple of the likelihood's curvature in the quantity
_MAX_STEPS = 300  # of the solver, for one point of the profile
_HIGHER = 1e-3  # a log-likelihood that beats the fit's by this much is a better maximum, and not rounding

Quantity: TypeAlias = Callable[[Values, Tree], Array]  # from the parameters and the data to an array of one number


@dataclass(frozen=True)
class Profile:
    """The result of `Fit.profile`.

    A limit is the end of the parameter's range, which may be infinite, if the likelihood never falls far enough. It is
    NaN if a fit on the way there failed.

    Attributes:
        estimate: The quantity's value at the maximum.
        lower: The lower confidence limit.
        upper: The upper confidence limit.
        curve: One row per point of the profile: its `value` and `loglik`.
    """

    estimate: float
    lower: float
    upper: float
    curve: pd.DataFrame


class _Point(NamedTuple):
    """One point of a profile."""

    value: float
    loglik: float
    x: np.ndarray


def profile(fit: Estimates, of: str | Callable[..., Array], level: float) -> Profile:
    """The interval that `Fit.profile` describes."""
    if not 0 < level < 1:
        raise InputError(f"The level is between 0 and 1, such as 0.95, not {level}.")
    if callable(of):
        function = with_data(of)
        limits = (-np.inf, np.inf)
    else:
        function, limits = _entry(fit, of)

    def quantity(values: Values, data: Tree) -> Array:
        return jnp.reshape(function(values, data), 1)

    profiler = _Profiler(fit, quantity, limits, level)
    ends = []
    for side in (-1, 1):
        try:
            ends.append(profiler.find_end(side))
        except FitError as error:
            warn(str(error))
            ends.append(np.nan)
    curve = profiler.curve()
    if curve.loglik.max() > fit.loglik + _HIGHER:
        warn(f"The profile found a higher log-likelihood, {curve.loglik.max():.3f}. Fit again with more starts.")
    return Profile(float(profiler.estimate), float(ends[0]), float(ends[1]), curve)


class _Profiler:
    """Follows the profile of one quantity. It keeps each point, by its target's distance in standard errors."""

    def __init__(self, fit: Estimates, quantity: Quantity, limits: tuple[float, float], level: float) -> None:
        self.fit = fit
        self.limits = limits
        [self.estimate], [[variance]] = fit._delta(quantity)
        self.unadjusted_variance = fit._unadjusted()._delta(quantity)[1].item()

        # How much the quantity changes if the parameters at a boundary are moved back inside their range.
        self.inward_change = 0.0
        if fit._boundary.reached.any():
            inside = _value_at(fit, quantity, _off_boundary(fit, fit._x))
            self.inward_change = abs(inside - _value_at(fit, quantity, fit._x))
        if self.inward_change > 0 and not variance > (1e-3 * self.inward_change) ** 2:
            # At a boundary there is no standard error to set the size of the steps, so a guess takes its place.
            self.unadjusted_variance = (self.inward_change / 10) ** 2
            dispersion = fit._adjusted if isinstance(fit._adjusted, float) else 1.0
            variance = self.unadjusted_variance * dispersion
        if not variance > 0:
            raise FitError("That quantity is fixed, or the data do not determine it, so it has no profile.")

        self.se = np.sqrt(variance)
        half_chi_square = NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2
        self.critical_drop = half_chi_square * variance / self.unadjusted_variance
        self.maximise = _penalised_maximiser(fit, quantity)
        self.points = {0.0: _Point(self.estimate, fit.loglik, fit._x)}

    def find_end(self, side: int) -> float:
        """The lower confidence limit for a `side` of -1, and the upper one for 1."""
        from scipy.optimize import brentq

        limit = self.limits[0] if side < 0 else self.limits[1]
        if abs(self.estimate - limit) < 1e-3 * self.inward_change:  # the estimate is on this limit
            return limit
        for inner, outer in itertools.pairwise(side * _DISTANCES):
            if self._excess_drop(outer) > 0:
                root = brentq(self._excess_drop, inner, outer, xtol=1e-7)
                return self._point_at(root).value
            if abs(self._point_at(outer).value - limit) < 1e-6 * self.se:  # the profile has run into this limit
                break
        return limit

    def curve(self) -> pd.DataFrame:
        points = [self.points[distance] for distance in sorted(self.points)]
        return pd.DataFrame([(point.value, point.loglik) for point in points], columns=["value", "loglik"], dtype=float)

    def _excess_drop(self, distance: float) -> float:
        """How far the log-likelihood has fallen past the critical level. It is zero at a confidence limit."""
        return self.fit.loglik - self._point_at(distance).loglik - self.critical_drop

    def _point_at(self, distance: float) -> _Point:
        if distance in self.points:
            return self.points[distance]
        # The target stays within the range. To go further, the penalty is made stiffer.
        unclipped = self.estimate + distance * self.se
        target = np.clip(unclipped, *self.limits)
        stiffness = _STIFFNESS / self.unadjusted_variance * (1 + abs(unclipped - target) / self.se) ** 4
        nearest = self.points[min(self.points, key=lambda known: abs(known - distance))]
        endpoint, value = self.maximise(_off_boundary(self.fit, nearest.x), np.array([target, stiffness]))
        if not endpoint.converged:
            raise FitError(f"The profile could not be followed to {target:g}, so that end of the interval is missing.")
        penalty = stiffness * (value - target) ** 2 / 2
        self.points[distance] = _Point(value, endpoint.loglik + penalty, endpoint.x)
        return self.points[distance]


def _off_boundary(fit: Estimates, x: np.ndarray) -> np.ndarray:
    """`x`, with the entries that the fit left at a boundary moved back to where the likelihood is not flat in them."""
    layout = fit._fixed_layout
    is_moved = fit._boundary.reached & (layout.past_usual(x) > 0)
    moved = layout.split(np.where(is_moved, layout.start(), x))
    for name, parameter in layout.parameters.items():
        if isinstance(parameter, Simplex):  # whose entries mean something only beside one another
            log_ratios = layout.split(x)[name]
            largest = np.where(parameter._allowed(), log_ratios, -np.inf).max(-1, keepdims=True)
            moved[name] = np.where(layout.split(is_moved)[name], largest - 2, log_ratios)  # a seventh of the largest
    return layout.join(moved)


def _value_at(fit: Estimates, quantity: Quantity, x: np.ndarray) -> float:
    """The quantity at other fixed effects, with the fit's random effects."""
    point = np.append(x, fit._point[len(x) :])
    return float(fit._of_point(quantity)(point, fit.data)[0])


def _penalised_maximiser(fit: Estimates, quantity: Quantity) -> Callable[..., tuple[Endpoint, float]]:
    """Make a function that maximises the likelihood with the quantity pulled toward a target.

    That function takes a start and the array [target, stiffness]. It gives the endpoint and the quantity there. If a
    random effect is pulled off its mode, the fall in the joint density counts against the log-likelihood.
    """
    objective = fit._objective
    quantity_at = compiled(fit._of_point(quantity))

    def pull(values: Values, extra: Tree) -> Array:
        data, (target, stiffness) = extra
        return -stiffness * (quantity(values, data)[0] - target) ** 2 / 2

    def penalised_terms(values: Values, extra: Tree) -> Mapping[str, Array]:
        data, _ = extra
        return objective.terms(values, data) | {"pull": pull(values, extra)}

    if objective.random:
        runner = Runner(replace(objective, pull=pull), QuasiNewton())
        n_fixed = len(fit._x)
        at_mode = given(fit._prepared_data)._replace(effects=fit._point[n_fixed:], free=fit._is_free[n_fixed:])
    else:
        runner = Runner(Objective(penalised_terms, fit._layout.parameters, (), False), Newton())

    def maximise(x: np.ndarray, penalty: np.ndarray) -> tuple[Endpoint, float]:
        extra = (fit.data, penalty)
        if objective.random:
            end = runner.maximise_from(x, fit._free, at_mode, _MAX_STEPS, extra)
            point = np.append(end.x, end.effects.mode)
        else:
            end = runner.maximise_from(x, fit._free, extra, _MAX_STEPS)
            point = np.asarray(end.x)
        return end, float(quantity_at(point, fit.data)[0])

    return maximise


def _entry(fit: Estimates, label: str) -> tuple[Callable[[Values, Tree], Array], tuple[float, float]]:
    """The function that picks one entry of a parameter, and the ends of its range."""
    layout = fit._layout
    labels = [known.replace(" ", "") for known in layout.labels()]
    if label.replace(" ", "") not in labels:
        raise InputError(f"Cannot profile {label!r}. Choose from {listing(layout.labels())}, or give a function.")
    index = labels.index(label.replace(" ", ""))
    name = label.split("[")[0]
    entry = index - layout.places[name].start
    limits = layout.parameters[name]._limits()
    lower, upper = (float(np.broadcast_to(limit, layout.shapes[name]).flat[entry]) for limit in limits)
    return lambda values, data: layout.join(values)[index], (lower, upper)
