"""The hierarchical key's likelihood. docs/hierarchical.md gives the same model in equations.

Every effect is on a log scale. Most are weights for a few fixed curves over age or over length, which are in the data.
The effects of levels and of cells are there only if the data have `key_by` columns.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.distributions import AR1, LogNormal, Multinomial, Normal
from fishlik.engine import (
    Array,
    AverageInformation,
    Model,
    Positive,
    Real,
    Values,
    namespace,
    normalize,
    quadratic_in_rows,
)

Inputs: TypeAlias = Mapping[str, Array]  # from `Problem.inputs`

# The effects whose standard deviations are estimated, in the order of the parameter that holds those.
STOCK_EFFECTS = (
    "age",
    "cohort",
    "selectivity",
    "year_and_age",
    "measured_ages",
    "length_shape",
    "length_drift",
    "length_selection",
    "growth",
    "growth_drift",
    "cohort_growth",
    "year_growth",
    "spread",
)
LASTING_EFFECTS = ("lasting_abundance", "lasting_growth", "lasting_selection", "lasting_spread")
YEARLY_EFFECTS = ("yearly_abundance", "yearly_growth")
CELL_EFFECTS = ("cell_abundance", "cell_key", "cell_selection", "cell_growth")
STANDARD_DEVIATIONS = {
    "sd": STOCK_EFFECTS,  # [effect]
    "lasting_sd": LASTING_EFFECTS,  # [effect, factor]
    "yearly_sd": YEARLY_EFFECTS,  # [effect, factor]
    "cell_sd": CELL_EFFECTS,  # [effect]
}


def loglik(params: Values, data: Inputs) -> Mapping[str, Array]:
    """The joint log-likelihood of the hierarchical key.

    Args:
        params: The standard deviations and the effects, as in `result.likelihood().params`.
        data: As in `result.likelihood().data`. Its counts are already weighted.

    Returns:
        The log-density of the lengths, of the ages given length, and of each effect and standard deviation, by name.
    """
    priors = _priors_of_stock(params, data) | _priors_of_cells(params, data)
    of_effects = {name: prior.logpdf(params[name]) for name, prior in priors.items()}
    return _loglik_of_fish(_predictors(params, data), data) | of_effects | _logpdf_of_sds(params, data)


def _loglik_to_fit(params: Values, data: Inputs) -> Mapping[str, Array]:
    """The same total as `loglik`, with all the effects in one term, which compiles faster."""
    terms = _loglik_of_fish(_predictors(params, data), data)
    terms["effects"] = _logpdf_of_effects(_priors_of_stock(params, data) | _priors_of_cells(params, data), params)
    return terms | _logpdf_of_sds(params, data)


def _logpdf_of_sds(params: Values, data: Inputs) -> dict[str, Array]:
    terms = {}
    for name in STANDARD_DEVIATIONS:
        if name in params:
            prior = LogNormal(jnp.log(data[f"median_{name}"]), data[f"log_spread_of_{name}"])
            terms[name] = prior.logpdf(params[name])
    return terms


def _logpdf_of_effects(priors: Mapping[str, Normal | AR1], params: Values) -> Array:
    """The log-density of every effect under its prior, which has a mean of zero.

    The effects are laid end to end as one autoregression, whose correlation is zero between independent values. That
    compiles in two thirds of the time that a term for each effect would.
    """
    effects = []
    sds = []
    correlations = []
    for name, prior in priors.items():
        effect = jnp.atleast_1d(params[name])
        correlation = jnp.zeros(effect.shape)
        if isinstance(prior, AR1):
            correlation = jnp.broadcast_to(prior.correlation, effect.shape).at[0].set(0.0)
        effects.append(effect.T.ravel())
        sds.append(jnp.broadcast_to(prior.sd, effect.shape).T.ravel())
        correlations.append(correlation.T.ravel())
    return AR1(jnp.concatenate(correlations), jnp.concatenate(sds)).logpdf(jnp.concatenate(effects))


def _loglik_of_fish(predictors: Values, data: Inputs) -> dict[str, Array]:
    fitted = _probabilities(predictors, data)
    read_ages = fitted.ages @ data["reading"]
    return {
        "lengths": Multinomial(data["measured"].sum(-1), fitted.lengths).logpdf(data["measured"]),
        "ages": Multinomial(data["aged"].sum(-1), read_ages).logpdf(data["aged"]),
    }


def _priors_of_stock(params: Values, data: Inputs) -> dict[str, Normal | AR1]:
    sd = dict(zip(STOCK_EFFECTS, params["sd"], strict=True))
    wave = np.arange(1.0, len(data["waves"]) + 1)  # shorter waves are smaller
    slow_wave = wave[: params["length_drift"].shape[1]]
    slow_change = data["selectivity_correlation"] ** data["year_gaps"][:, None]
    return {
        "age_trend": Normal(0, data["age_trend_sd"]),
        "age": Normal(0, sd["age"]),
        "cohort": AR1(data["cohort_correlation"] ** data["cohort_gaps"], sd["cohort"]),
        "selectivity": AR1(slow_change, sd["selectivity"]),
        "year_and_age": Normal(0, sd["year_and_age"]),
        "measured_ages": Normal(0, sd["measured_ages"]),
        "length_shape": Normal(0, sd["length_shape"] / np.sqrt(wave)),
        "length_drift": AR1(slow_change, sd["length_drift"] / slow_wave),
        "length_selection": Normal(0, sd["length_selection"] / wave),
        "growth_trend": Normal(0, data["growth_trend_sd"]),
        "growth": Normal(0, sd["growth"]),
        "growth_drift": AR1(data["growth_correlation"] ** data["year_gaps"], sd["growth_drift"]),
        "cohort_growth": AR1(data["growth_correlation"] ** data["cohort_gaps"], sd["cohort_growth"]),
        "year_growth": Normal(0, sd["year_growth"]),
        "spread_trend": Normal(0, data["spread_trend_sd"]),
        "spread": Normal(0, sd["spread"]),
        "outliers": Normal(0, data["outlier_log_sd"]),
    }


def _priors_of_cells(params: Values, data: Inputs) -> dict[str, Normal]:
    """The levels of one factor, such as the areas, share a standard deviation for each kind of effect."""
    priors: dict[str, Normal] = {}
    for group in ("lasting", "yearly", "cell"):
        name = f"{group}_sd"
        if name not in params:
            continue
        for effect, sd in zip(STANDARD_DEVIATIONS[name], params[name], strict=True):
            priors[effect] = Normal(0, sd if group == "cell" else sd[data[f"{group}_factor"], None])
    return priors


class Probabilities(NamedTuple):
    key: Array  # [cell, bin, age]: P(bin | age), short of one by what lies beyond the bins
    lengths: Array  # [cell, bin]: P(bin)
    ages: Array  # [cell, bin + 1, age]: P(true age | bin), and last P(true age), for fish that were not measured


def probabilities(params: Values, data: Inputs) -> Probabilities:
    """What the effects imply for each cell, in NumPy or JAX."""
    return _probabilities(_predictors(params, data), data)


def _predictors(params: Values, data: Inputs) -> Values:
    """The sums of effects that each cell's fish depend on. All are on a log scale, and have a row for each cell."""
    abundance = _log_abundance(params, data)
    in_every_cell = np.zeros((len(abundance), 1))
    return {
        "among_aged": abundance + _of_cell(params, "cell_key", data["short_smooth"]),
        "among_measured": abundance + params["measured_ages"] @ data["smooth"],
        "mean_length": _log_mean_length(params, data),
        "spread": _log_spread(params, data) + in_every_cell,
        "selection": _log_selection(params, data),
        "outliers": params["outliers"] + in_every_cell,
    }


def _probabilities(predictors: Values, data: Inputs) -> Probabilities:
    xp = namespace(predictors["among_aged"])
    value = {name: xp.exp(predictor) for name, predictor in predictors.items()}
    standard_edges = (data["edges"][:, None] - value["mean_length"][:, None]) / value["spread"][:, None]
    key = _normal_between(standard_edges) + (value["outliers"] * data["outliers"])[:, :, None]

    ages = key * (data["is_age"] * value["among_aged"])[:, None]
    ages = ages / ages.sum(2, keepdims=True)

    lengths = (key * (data["is_age"] * value["among_measured"])[:, None]).sum(2) * value["selection"]
    lengths = lengths / lengths.sum(1, keepdims=True)

    at_any_length = (lengths[:, :, None] * ages).sum(1, keepdims=True)
    return Probabilities(key, lengths, xp.concatenate([ages, at_any_length], axis=1))


def _log_abundance(params: Values, data: Inputs) -> Array:
    """[cell, age]"""
    by_year = (
        data["first_abundance"]
        + (params["age_trend"] + params["selectivity"]) @ data["age_trends"]
        + params["age"] @ data["smooth"]
        + params["cohort"][data["cohort"]] * data["is_in_cohort"]
        + params["year_and_age"]
    )
    return (
        by_year[data["year"]]
        + _of_levels(params, data, "lasting_abundance", data["level_abundance_curves"])
        + _of_levels(params, data, "yearly_abundance", data["short_smooth"])
        + _of_cell(params, "cell_abundance", data["short_smooth"])
    )


def _log_mean_length(params: Values, data: Inputs) -> Array:
    """[cell, age]. The first guess is a growth curve at each cell's time of year."""
    by_year = (
        params["growth"] @ data["smooth"]
        + params["growth_drift"][:, None]
        + params["cohort_growth"][data["cohort"]] * data["is_in_cohort"]
        + params["year_growth"] @ data["short_smooth"]
    )
    most_in_the_young = (
        by_year[data["year"]]
        + _of_levels(params, data, "yearly_growth", data["shift_curves"])
        + _of_cell(params, "cell_growth", data["shift_curves"])
    )
    return (
        data["first_length"]
        + params["growth_trend"] @ data["growth_trends"]
        + _of_levels(params, data, "lasting_growth", data["level_growth_curves"])
        + data["growth_scale"] * most_in_the_young
    )


def _log_spread(params: Values, data: Inputs) -> Array:
    """[cell, age], or one row for all cells: the standard deviation of length at age."""
    by_age = data["first_spread"] + params["spread_trend"] @ data["spread_trends"] + params["spread"] @ data["smooth"]
    return by_age[None] + _of_levels(params, data, "lasting_spread", data["spread_trends"][:1])


def _log_selection(params: Values, data: Inputs) -> Array:
    """[cell, bin]: how the measured fish differ by length from the stock's."""
    slow_waves = data["waves"][: params["length_drift"].shape[1]]
    by_year = (params["length_shape"] + params["length_selection"]) @ data["waves"]
    by_year = by_year + params["length_drift"] @ slow_waves
    return (
        by_year[data["year"]]
        + _of_levels(params, data, "lasting_selection", data["short_waves"])
        + _of_cell(params, "cell_selection", data["short_waves"])
    )


def _of_levels(params: Values, data: Inputs, effect: str, curves: Array) -> Array:
    """[cell, age or bin]: the sum of an effect over the levels that each cell is in."""
    if effect not in params:
        return 0.0
    group = effect.partition("_")[0]
    weights = params[effect][data[f"{group}_level"]] * data[f"{group}_loading"][:, :, None]
    return weights.sum(1) @ curves


def _of_cell(params: Values, effect: str, curves: Array) -> Array:
    return params[effect] @ curves if effect in params else 0.0


def _normal_between(edges: Array) -> Array:
    """The standard normal's probability between successive `edges`, along the second axis.

    It is found from the nearer tail, since a difference of two numbers near one would be lost in rounding.
    """
    xp = namespace(edges)
    if xp is np:
        from scipy.special import erfc
    else:
        erfc = jax.lax.erfc
    is_above_mean = 1.0 * (edges > 0)
    side = 1 - 2 * is_above_mean
    signed_tail = side * erfc(-side * edges / np.sqrt(2)) / 2
    return xp.abs(xp.diff(signed_tail, axis=1) + xp.diff(is_above_mean, axis=1))


def expected(params: Values, data: Inputs) -> Inputs:
    """The data with the counts that the model expects, from which the engine gets Fisher's information."""
    fitted = probabilities(params, data)
    measured = data["measured"].sum(-1, keepdims=True) * fitted.lengths
    aged = data["aged"].sum(-1, keepdims=True) * (fitted.ages @ data["reading"])
    return {**data, "measured": measured, "aged": aged}


def quadratic(params: Values, data: Inputs) -> Callable[[Values], Array]:
    """A function of the effects that has Fisher's information at `params`, and is quick to differentiate."""
    expected_data = expected(params, data)
    return quadratic_in_rows(
        lambda predictors: sum(term.sum() for term in _loglik_of_fish(predictors, expected_data).values()),
        lambda params: _predictors(params, data),
        params,
    )


def composition(params: Values, data: Inputs) -> Array:
    """[cell, age], flattened: each cell's measured fish through its key."""
    fitted = probabilities(params, data)
    shares = normalize(data["sample"] + data["prior_fish"] * fitted.lengths)
    return (shares[:, :, None] * fitted.ages[:, :-1]).sum(1).ravel()


def _parameters(data: Inputs) -> dict[str, Real]:
    sds = {name: Positive(data[f"median_{name}"]) for name in STANDARD_DEVIATIONS if f"median_{name}" in data}
    return sds | {name: Real(np.zeros(shape)) for name, shape in _effect_shapes(data).items()}


def _effect_shapes(data: Inputs) -> dict[str, tuple[int, ...]]:
    years, ages = data["cohort"].shape
    cohorts = len(data["cohort_gaps"])
    short = len(data["short_smooth"])
    shapes: dict[str, tuple[int, ...]] = {
        "year_and_age": (years, ages),
        "length_selection": (years, len(data["waves"])),
        "length_drift": (years, short),
        "selectivity": (years, len(data["age_trends"])),
        "year_growth": (years, short),
        "growth_drift": (years,),
        "cohort": (cohorts,),
        "cohort_growth": (cohorts,),
        "age_trend": (len(data["age_trends"]),),
        "age": (len(data["smooth"]),),
        "measured_ages": (len(data["smooth"]),),
        "length_shape": (len(data["waves"]),),
        "growth_trend": (len(data["growth_trends"]),),
        "growth": (len(data["smooth"]),),
        "spread_trend": (len(data["spread_trends"]),),
        "spread": (len(data["smooth"]),),
        "outliers": (),
    }
    if "lasting_level" in data:
        cells = len(data["year"])
        levels = len(data["lasting_factor"])
        shapes |= {
            "cell_abundance": (cells, short),
            "cell_key": (cells, short),
            "cell_selection": (cells, short),
            "cell_growth": (cells, len(data["shift_curves"])),
            "lasting_abundance": (levels, len(data["level_abundance_curves"])),
            "lasting_growth": (levels, len(data["level_growth_curves"])),
            "lasting_selection": (levels, short),
            "lasting_spread": (levels, 1),
        }
    if "yearly_level" in data:
        levels = len(data["yearly_factor"])
        shapes |= {"yearly_abundance": (levels, short), "yearly_growth": (levels, len(data["shift_curves"]))}
    return shapes


_models: dict[tuple[str, ...], Model] = {}


def model_for(data: Inputs) -> Model:
    """The model with the effects that these data have. Each is made once, and so compiled once."""
    effects = tuple(_effect_shapes(data))
    # By year a Hessian takes about as many products as there are predictors, so the quadratic would gain nothing.
    solver = AverageInformation(quadratic if "lasting_level" in data else None)
    model = Model(_loglik_to_fit, _parameters, random=effects, expected=expected, solver=solver)
    return _models.setdefault(effects, model)
