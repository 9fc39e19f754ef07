"""Profile-likelihood intervals, for a parameter or any function of the parameters.

The quantity is pulled toward a target by a quadratic penalty. Wherever it comes to rest, the other parameters are at
their best for that value, so every fit gives an exact point of the profile, and constraints need no special care.
"""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist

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


@dataclass(frozen=True)
class Profile:
    """An end is infinite if the likelihood never falls far enough, and NaN if a fit on the way there failed.

    `curve` has each value tried, and its loglik.
    """

    estimate: float
    lower: float
    upper: float
    curve: pd.DataFrame


def profile(fit: Estimates, of: str | Callable[..., Array], level: float) -> Profile:
    from scipy.optimize import brentq

    if not 0 < level < 1:
        raise InputError(f"The level is between 0 and 1, such as 0.95, not {level}.")
    function, limits = (with_data(of), (-np.inf, np.inf)) if callable(of) else _entry(fit, of)

    def quantity(values: Values, data: Tree) -> Array:
        return jnp.reshape(function(values, data), 1)

    ([estimate], [[variance]]), unadjusted = fit._delta(quantity), fit._unadjusted()._delta(quantity)[1].item()
    reach_inside = 0.0
    if fit._boundary.reached.any():
        reach_inside = abs(_value_at(fit, quantity, _off_boundary(fit, fit._x)) - _value_at(fit, quantity, fit._x))
    if reach_inside > 0 and not variance > (1e-3 * reach_inside) ** 2:
        # At a boundary there is no standard error to set the size of the steps, so a guess takes its place.
        unadjusted = (reach_inside / 10) ** 2
        variance = unadjusted * (fit._adjusted if isinstance(fit._adjusted, float) else 1.0)
    if not variance > 0:
        raise FitError("That quantity is fixed, or the data do not determine it, so it has no profile.")
    se, drop = np.sqrt(variance), NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2 * variance / unadjusted
    maximise, points = _pulled(fit, quantity), {0.0: (estimate, fit.loglik, fit._x)}

    def shortfall(reach: float) -> float:
        if reach not in points:
            target = np.clip(estimate + reach * se, *limits)
            stiffness = 20 / unadjusted * (1 + abs(estimate + reach * se - target) / se) ** 4
            nearest = points[min(points, key=lambda known: abs(known - reach))][2]
            endpoint, value = maximise(_off_boundary(fit, nearest), np.array([target, stiffness]))
            if not endpoint.converged:
                raise FitError(
                    f"The profile could not be followed to {target:g}, so that end of the interval is missing."
                )
            points[reach] = value, endpoint.loglik + stiffness * (value - target) ** 2 / 2, endpoint.x
        return fit.loglik - points[reach][1] - drop

    def end(side: int) -> float:
        if abs(estimate - limits[side > 0]) < 1e-3 * reach_inside:
            return limits[side > 0]
        reaches = side * np.cumsum(np.append(0, 0.4 * 1.2 ** np.arange(35)))
        for inner, outer in itertools.pairwise(reaches):
            if shortfall(outer) > 0:
                shortfall(root := brentq(shortfall, inner, outer, xtol=1e-7))
                return points[root][0]
            if abs(points[outer][0] - limits[side > 0]) < 1e-6 * se:
                break
        return limits[side > 0]

    ends = []
    for side in (-1, 1):
        try:
            ends.append(end(side))
        except FitError as error:
            warn(str(error))
            ends.append(np.nan)
    curve = pd.DataFrame([points[reach][:2] for reach in sorted(points)], columns=["value", "loglik"], dtype=float)
    if curve.loglik.max() > fit.loglik + 1e-3:
        warn(f"The profile found a higher log-likelihood, {curve.loglik.max():.3f}. Fit again with more starts.")
    return Profile(float(estimate), float(ends[0]), float(ends[1]), curve)


def _off_boundary(fit: Estimates, x: np.ndarray) -> np.ndarray:
    """`x`, with the entries that the fit left at a boundary moved back to where the likelihood is not flat in them."""
    layout = fit._fixed_layout
    is_moved = fit._boundary.reached & (layout.past_usual(x) > 0)
    moved = layout.split(np.where(is_moved, layout.start(), x))
    for name, parameter in layout.parameters.items():
        if isinstance(parameter, Simplex):  # whose entries mean something only beside one another
            own = layout.split(x)[name]
            largest = np.where(parameter._allowed(), own, -np.inf).max(-1, keepdims=True)
            moved[name] = np.where(layout.split(is_moved)[name], largest - 2, own)
    return layout.join(moved)


def _value_at(fit: Estimates, quantity: Callable[[Values, Tree], Array], x: np.ndarray) -> float:
    return float(fit._of_point(quantity)(np.append(x, fit._point[len(x) :]), fit.data)[0])


def _pulled(fit: Estimates, quantity: Callable[[Values, Tree], Array]) -> Callable[..., tuple[Endpoint, float]]:
    """A function that maximises with a pull. A random effect that is pulled off its mode pays in the joint density."""
    plain, size, of_point = fit._objective, len(fit._x), compiled(fit._of_point(quantity))

    def pull(values: Values, extra: Tree) -> Array:
        data, (target, stiffness) = extra
        return -stiffness * (quantity(values, data)[0] - target) ** 2 / 2

    def terms(values: Values, extra: Tree) -> Mapping[str, Array]:
        return plain.terms(values, extra[0]) | {"pull": pull(values, extra)}

    if plain.random:
        runner = Runner(replace(plain, pull=pull), QuasiNewton())
        posed = given(fit._posed)._replace(effects=fit._point[size:], free=fit._is_free[size:])
    else:
        runner = Runner(Objective(terms, fit._layout.parameters, (), False), Newton())

    def maximise(x: np.ndarray, setting: np.ndarray) -> tuple[Endpoint, float]:
        if plain.random:
            end = runner.maximise_from(x, fit._free, posed, 300, (fit.data, setting))
        else:
            end = runner.maximise_from(x, fit._free, (fit.data, setting), 300)
        return end, float(of_point(np.append(end.x, end.effects.mode if plain.random else []), fit.data)[0])

    return maximise


def _entry(fit: Estimates, label: str) -> tuple[Callable[[Values, Tree], Array], tuple[float, float]]:
    """The function that picks one entry of a parameter, and the ends of its range."""
    layout = fit._layout
    labels = [known.replace(" ", "") for known in layout.labels()]
    if label.replace(" ", "") not in labels:
        raise InputError(f"Cannot profile {label!r}. Choose from {listing(layout.labels())}, or give a function.")
    index, name = labels.index(label.replace(" ", "")), label.split("[")[0]
    ends = (np.broadcast_to(end, layout.shapes[name]).flat for end in layout.parameters[name]._limits())
    lower, upper = (float(end[index - layout.places[name].start]) for end in ends)
    return lambda values, data: layout.join(values)[index], (lower, upper)
