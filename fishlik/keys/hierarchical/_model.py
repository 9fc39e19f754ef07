"""The hierarchical key's likelihood. Arrays are [sex, year, ...], and every effect is on a log scale."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine import Array, Model, Positive, QuasiNewton, Real, Values, namespace, normalize

# Each part's usual standard deviation, which is the median of its prior.
COMPONENTS = {
    "age": 0.5,
    "cohort": 0.5,
    "selectivity": 0.1,
    "year and age": 0.15,
    "length selection": 0.3,
    "length drift": 0.2,
    "length shape": 0.4,
    "growth": 0.1,
    "growth drift": 0.015,
    "cohort growth": 0.015,
    "year growth": 0.01,
}
_FEW = 3.0
Design = Mapping[str, Array]


def loglik(params: Values, data: Design) -> Mapping[str, Array]:
    """The joint log-likelihood of the hierarchical key, without constants. docs/hierarchical.md gives the model.

    The `params` and `data` of `result.likelihood()` show what it takes. Its counts are already weighted.
    """
    sd, fitted = dict(zip(COMPONENTS, params["sd"], strict=True)), probabilities(params, data)
    cohort = data["in_cohort"] * params["cohort"][data["cohort"]]
    shape = (params["age_curve"][:, None] + params["selectivity"]) @ data["age_curves"]
    abundance = data["abundance"] + params["age"] @ data["smooth"] + shape + cohort
    selection = params["length_shape"][:, None] + params["length_drift"] @ data["slow_waves"]
    return {
        "lengths": data["measured"] * jnp.log(fitted.lengths),
        "ages": data["aged"] * jnp.log(fitted.ages @ data["reading"]),
        "abundance": _normal(params["abundance"] - abundance, sd["year and age"] * data["noise"]),
        "age_curve": _normal(params["age_curve"], 2.0),
        "age": _normal(params["age"], sd["age"]),
        "cohort": _autoregressive(params["cohort"], 0.3 ** data["cohort_gaps"], sd["cohort"]),
        "selectivity": _autoregressive(params["selectivity"], 0.9 ** data["year_gaps"][:, None], sd["selectivity"]),
        "length_selection": _normal(params["length_selection"] - selection, sd["length selection"] * data["yearly"]),
        "length_shape": _normal(params["length_shape"], sd["length shape"] * data["lasting"]),
        "length_drift": _autoregressive(params["length_drift"], 0.9 ** data["year_gaps"][:, None], sd["length drift"]),
        "size": _normal(params["size"] - _mean_size(params, data), 0.003),
        "growth_curve": _normal(params["growth_curve"], 0.2),
        "growth": _normal(params["growth"], sd["growth"]),
        "growth_drift": _autoregressive(params["growth_drift"], 0.8 ** data["year_gaps"], sd["growth drift"]),
        "cohort_growth": _autoregressive(params["cohort_growth"], 0.8 ** data["cohort_gaps"], sd["cohort growth"]),
        "year_growth": _normal(params["year_growth"], sd["year growth"]),
        "spread": _normal(params["spread"], 0.5),
        "strays": _normal(params["strays"], 2.0),
        "sd": _normal(jnp.log(params["sd"] / data["usual_sd"]), data["prior_sd"]),
    }


def _mean_size(params: Values, data: Design) -> Array:
    curve = (
        data["size"]
        + (params["growth_curve"] @ data["growth_curves"] + params["growth"] @ data["smooth"] * data["young"])[:, None]
    )
    change = (params["growth_drift"] + params["year_growth"])[:, None] + data["in_cohort"] * params["cohort_growth"][
        data["cohort"]
    ]
    return curve + data["young"] * change


class Probabilities(NamedTuple):
    key: Array  # [sex, year, bin, age]: P(bin | age), short of one by what lies beyond the bins
    lengths: Array  # [sex, year, bin]
    ages: Array  # [sex, year, bin + 1, age]: P(true age | bin), and last P(true age), for fish that were not measured


def probabilities(params: Values, data: Design) -> Probabilities:
    """In NumPy or JAX."""
    xp = namespace(params["size"])
    spread = xp.exp(data["spread"] + params["spread"] @ data["spread_curves"])[:, None, None]
    below = _erf((data["edges"][:, None] - xp.exp(params["size"])[:, :, None]) / (np.sqrt(2) * spread)) / 2
    key = xp.abs(xp.diff(below, axis=2)) + (xp.exp(params["strays"]) * data["strays"])[:, None]
    joint = key * (data["is_age"] * xp.exp(params["abundance"]))[:, :, None]
    in_bin = joint.sum(3, keepdims=True)
    lengths, ages = in_bin[..., 0] * xp.exp(params["length_selection"] @ data["waves"]), joint / in_bin
    lengths = lengths / lengths.sum(2, keepdims=True)
    return Probabilities(key, lengths, xp.concatenate([ages, (lengths[..., None] * ages).sum(2, keepdims=True)], 2))


def _erf(x: Array) -> Array:
    if namespace(x) is np:
        from scipy.special import erf

        return erf(x)
    return jax.lax.erf(x)


def expected(params: Values, data: Design) -> Design:
    fitted = probabilities(params, data)
    measured, aged = (data[name].sum(-1, keepdims=True) for name in ("measured", "aged"))
    return {**data, "measured": measured * fitted.lengths, "aged": aged * (fitted.ages @ data["reading"])}


def composition(params: Values, data: Design) -> Array:
    """Each year's measured fish through its key, flat. A few fish of the fitted lengths serve a year that has none."""
    fitted = probabilities(params, data)
    shares = normalize(data["sample"] + _FEW * fitted.lengths)
    return (shares[..., None] * fitted.ages[:, :, :-1]).sum(2).ravel()


def _normal(x: Array, sd: Array) -> Array:
    return -((x / sd) ** 2) / 2 - jnp.log(sd)


def _autoregressive(x: Array, correlations: Array, sd: Array) -> Array:
    before = jnp.concatenate([0 * x[:1], x[:-1]])
    return _normal(x - correlations * before, sd * jnp.sqrt(1 - correlations**2))


def parameters(data: Design) -> dict[str, Real]:
    (sexes, years, _, _), cohorts = data["aged"].shape, len(data["cohort_gaps"])
    smooth, waves, slow = (len(data[name]) for name in ("smooth", "waves", "slow_waves"))
    by_year = {"abundance": data["abundance"], "size": data["size"]}
    shapes = {
        "length_selection": (sexes, years, waves),
        "selectivity": (years, 4),
        "length_drift": (years, slow),
        "cohort": (cohorts,),
        "cohort_growth": (cohorts,),
        "growth_drift": (years,),
        "year_growth": (years,),
        "age": (sexes, 1, smooth),
        "age_curve": (sexes, 4),
        "growth": (sexes, smooth),
        "growth_curve": (sexes, 4),
        "length_shape": (sexes, waves),
        "spread": (sexes, 4),
        "strays": (),
    }
    effects = {name: Real(start + np.zeros((years, 1)), dims=("sex", "year", "age")) for name, start in by_year.items()}
    return (
        {"sd": Positive(data["usual_sd"])} | effects | {name: Real(np.zeros(shape)) for name, shape in shapes.items()}
    )


_EFFECTS = (
    "abundance size length_selection selectivity length_drift cohort cohort_growth growth_drift year_growth age "
    "age_curve growth growth_curve length_shape spread strays"
)


def _cliques(places: Values, data: Design) -> list[list[np.ndarray]]:
    """The effects that meet in a term. The engine would find them, but this saves it compiling a program to do so."""
    at = {name: own[..., None] for name, own in places.items()}
    slow = np.pad(at["length_drift"], [(0, 0), (0, len(data["waves"]) - len(data["slow_waves"])), (0, 0)], "wrap")
    by_sex = {
        name: places[name].reshape(len(at["size"]), 1, 1, -1) for name in ("age", "age_curve", "growth", "growth_curve")
    }
    yearly = [at[name][:, None] for name in ("growth_drift", "year_growth")]
    return [
        [places["abundance"], places["size"], places["length_selection"], places["spread"][:, None], at["strays"]],
        [
            at["abundance"],
            by_sex["age"],
            by_sex["age_curve"],
            places["selectivity"][:, None],
            at["cohort"][data["cohort"]],
        ],
        [at["size"], by_sex["growth"], by_sex["growth_curve"], *yearly, at["cohort_growth"][data["cohort"]]],
        [at["length_selection"], at["length_shape"][:, None], slow],
        *(
            [at[name][1:], at[name][:-1]]
            for name in ("cohort", "selectivity", "length_drift", "growth_drift", "cohort_growth")
        ),
    ]


MODEL = Model(
    loglik, parameters, random=_EFFECTS.split(), expected=expected, solver=QuasiNewton(_cliques, has_rough_errors=True)
)
