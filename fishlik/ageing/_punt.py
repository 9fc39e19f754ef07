"""Each reader's bias and spread, with every fish's true age summed out (Punt et al. 2008).

The proportions at true age are needed for that sum, but are of no interest. So they are maximised out within the
likelihood, and the optimiser sees only the readers' few parameters, however many ages there are.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import ndtr

from fishlik.engine import Array, Fit, Model, Positive, Real, Values, round_up
from fishlik.errors import quiet

_PSEUDO_COUNT = 0.01  # fish of each true age, which keeps every proportion above zero
_NOT_READ = -1
_TOLERANCE = 1e-7  # for the last relative change in any proportion
_MOST_STEPS = 200


def loglik(params: Values, data: Mapping[str, Array]) -> Mapping[str, Array]:
    """A reading is normal about `slope` times the true age, with an SD of `cv` times that age or one, and is rounded.

    data: `read[pattern, reader]` (-1 if not read), the `count` of fish with each pattern, and the true `ages`.
    """
    log_given_age = _log_chance_of_patterns(params, data)
    largest = jax.lax.stop_gradient(log_given_age.max(1))
    given_age = jnp.exp(log_given_age - largest[:, None])
    proportions = _best_proportions(given_age, data["count"])
    return {
        "fish": data["count"] * (largest + jnp.log(given_age @ proportions)),
        "pseudo-count": _PSEUDO_COUNT * jnp.log(proportions),
    }


def _log_chance_of_patterns(params: Values, data: Mapping[str, Array]) -> Array:
    """[pattern, true age]: that of all of a fish's readings."""
    ages = data["ages"]
    edges = jnp.concatenate([jnp.array([-1e3]), ages[:-1] + 0.5, jnp.array([1e4])])
    z = (edges[:, None, None] - params["slope"][:, None] * ages) / (params["cv"][:, None] * jnp.maximum(ages, 1))
    z = 20 * jnp.tanh(z / 20)  # as in their program, so that one wild reading does not set the spread
    side = jnp.where(edges[:-1, None, None] > ages, -1.0, 1.0)  # the smaller tail loses nothing to rounding
    reading = jnp.log(side * (ndtr(side * z[1:]) - ndtr(side * z[:-1])) + 1e-30)  # [read age, reader, true age]
    is_read = (data["read"][:, None] == ages[:, None]).reshape(len(data["count"]), -1)
    return is_read @ reading.reshape(-1, len(ages))


class _Search(NamedTuple):
    proportions: Array
    pressures: Array  # which keep them off zero. At the maximum each is the pseudo-count over its proportion
    change: Array
    steps: Array


def _best_proportions(given_age: Array, count: Array) -> Array:
    """[true age]: the maximum of a concave function, by a primal-dual interior-point search. NaN if that fails.

    The search is not differentiated. One more Newton step from its end is, which gives the likelihood its exact
    gradient and Hessian.
    """
    fixed = jax.lax.stop_gradient(given_age)

    def goes_on(now: _Search) -> Array:
        return (now.change > _TOLERANCE) & (now.steps < _MOST_STEPS)

    def advance(now: _Search) -> _Search:
        step = _newton_step(fixed, count, now.proportions, now.pressures)
        pressure_step = (_PSEUDO_COUNT - now.pressures * (now.proportions + step)) / now.proportions
        change = jnp.abs(step / now.proportions).max()
        return _Search(_moved(now.proportions, step), _moved(now.pressures, pressure_step), change, now.steps + 1)

    even = jnp.full(given_age.shape[1], 1 / given_age.shape[1])
    first = _Search(even, jnp.full_like(even, 0.1 * count.sum()), jnp.asarray(jnp.inf), jnp.asarray(0))
    last = jax.lax.while_loop(goes_on, advance, first)
    best = last.proportions + _newton_step(given_age, count, last.proportions, _PSEUDO_COUNT / last.proportions)
    return jnp.where(last.change <= _TOLERANCE, best / best.sum(), jnp.nan)


def _newton_step(given_age: Array, count: Array, proportions: Array, pressures: Array) -> Array:
    """With all the fish as the price of each proportion, the maximum sums to one without a constraint."""
    all_fish = count.sum() + _PSEUDO_COUNT * len(proportions)
    scores = given_age / (given_age @ proportions)[:, None]
    gradient = count @ scores + _PSEUDO_COUNT / proportions - all_fish
    information = (scores.T * count) @ scores + jnp.diag(pressures / proportions)
    return jnp.linalg.solve(information, gradient)


def _moved(values: Array, step: Array) -> Array:
    """Take as much of a step as leaves every value above a hundredth of what it was."""
    largest_fall = jnp.max(-step / values)
    return values + step * 0.99 / jnp.maximum(largest_fall, 0.99)


def _parameters(data: Mapping[str, Array]) -> dict[str, Real]:
    each = np.arange(data["read"].shape[1])
    return {
        "slope": Positive(np.ones(len(each)), held=(each == 0) | data["are_alike"]),
        "cv": Positive(np.full(len(each), 0.1), tied=each * ~data["are_alike"]),
    }


_MODEL = Model(loglik, _parameters)


def fit_readers(ages: pd.DataFrame, alike: Fit | None = None) -> Fit:
    """Fit one CV and no bias. Or, given that fit as `alike`, each reader's own, with the first reader unbiased.

    The second fit starts from the first. With many ages and few fish it has another maximum, of no use, at which one
    reader makes no error and the proportions follow that reader's counts.
    """
    read, count = np.unique(ages.fillna(_NOT_READ).to_numpy(int), axis=0, return_counts=True)
    padding = (0, round_up(len(read), 64) - len(read))  # so that similar tables share their compiled code
    data = {
        "read": np.pad(read, [padding, (0, 0)]),
        "count": np.pad(count, padding).astype(float),
        "ages": np.arange(read.max() + 2.0),
        "are_alike": np.array(alike is None),
    }
    with quiet():
        return _MODEL.fit(data, starts=1, start=None if alike is None else {"cv": alike.params["cv"]})


def aic_of(fit: Fit) -> float:
    """The proportions that were maximised out are parameters too."""
    return fit.aic + 2 * (len(fit.data["ages"]) - 1)
