"""Each reader's bias and spread, with every fish's true age summed out (Punt et al. 2008)."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import logsumexp, ndtr

from fishlik.engine import Array, Fit, Model, Positive, Real, Simplex, Values, round_up
from fishlik.errors import quiet

_PSEUDO_COUNT = 0.01  # fish of each true age, which keeps the Hessian regular


def loglik(params: Values, data: Mapping[str, Array]) -> Mapping[str, Array]:
    """A reading is normal about `slope` times the true age, with an SD of `cv` times that age or one, and is rounded.

    data: `read[pattern, reader]` (-1 if not read), the `count` of fish with each pattern, and the true `ages`.
    """
    ages, edges = data["ages"], jnp.append(jnp.append(-1e3, data["ages"][:-1] + 0.5), 1e4)
    z = (edges[:, None, None] - params["slope"][:, None] * ages) / (params["cv"][:, None] * jnp.maximum(ages, 1))
    z = 20 * jnp.tanh(z / 20)  # as in their program, so that one wild reading does not set the spread
    side = jnp.where(edges[:-1, None, None] > ages, -1.0, 1.0)  # the smaller tail loses nothing to rounding
    reading = jnp.log(side * (ndtr(side * z[1:]) - ndtr(side * z[:-1])) + 1e-30)  # [read age, reader, true age]
    is_read = (data["read"][:, None] == ages[:, None]).reshape(len(data["count"]), -1)
    given_age = is_read @ reading.reshape(-1, len(ages))
    return {
        "fish": data["count"] * logsumexp(given_age + jnp.log(params["proportions"]), 1),
        "pseudo-count": _PSEUDO_COUNT * jnp.log(params["proportions"]),
    }


def _parameters(data: Mapping[str, Array]) -> dict[str, Real]:
    each = np.arange(data["read"].shape[1])
    return {
        "slope": Positive(np.ones(len(each)), held=(each == 0) | data["are_alike"]),
        "cv": Positive(np.full(len(each), 0.1), tied=each * ~data["are_alike"]),
        "proportions": Simplex(data["seen"]),
    }


_MODEL = Model(loglik, _parameters)


def fit_readers(ages: pd.DataFrame, are_alike: bool) -> Fit:
    """With one CV and no bias if they `are_alike`. Otherwise each has its own, and the first is unbiased."""
    read, count = np.unique(ages.fillna(-1).to_numpy(int), axis=0, return_counts=True)
    true, padding = np.arange(read.max() + 2.0), (0, round_up(len(read), 64) - len(read))
    seen = np.bincount(np.round(ages.mean(axis=1)).astype(int), minlength=len(true)) + 0.5
    data = {"read": np.pad(read, [padding, (0, 0)]), "count": np.pad(count, padding), "ages": true}
    with quiet():
        return _MODEL.fit(data | {"seen": seen / seen.sum(), "are_alike": np.array(are_alike)}, starts=1)
