"""Simulation and residuals with random effects, however their terms are named and wherever they act."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import fishlik as fl
from fishlik.distributions import AR1, Binomial, Normal, StudentT

GROUPS = np.repeat(np.arange(30), 6)
RANDOM = np.random.default_rng(0)
GROUPED = {"y": RANDOM.normal(0, 1.0, 30)[GROUPS] + RANDOM.normal(0, 0.5, len(GROUPS))}


def fit_groups(term_name, is_statement=True):
    def loglik(params, data):
        effects = Normal(0.0, params["sd"])
        return {
            term_name: effects.of(params["u"]) if is_statement else effects.logpdf(params["u"]),
            "y": Normal(params["mean"] + params["u"][GROUPS], params["noise"]).of(data["y"]),
        }

    parameters = {"mean": fl.Real(), "sd": fl.Positive(), "noise": fl.Positive(), "u": fl.Real(np.zeros(30))}
    return fl.Model(loglik, parameters, random="u").fit(GROUPED, starts=1)


def test_an_effect_whose_density_has_another_name_is_drawn_anew():
    fit = fit_groups("prior")
    means = [data["y"].mean() for data in fit.simulate(400)]
    expected = np.sqrt(fit.params["sd"] ** 2 / 30 + fit.params["noise"] ** 2 / 180)
    assert np.std(means) == pytest.approx(expected, rel=0.1)


def test_an_effect_whose_density_cannot_be_drawn_from_is_refused():
    with pytest.raises(fl.InputError, match="statement"):
        fit_groups("prior", is_statement=False).simulate(2)


def stochastic_volatility(params, data):
    return {
        "h": AR1(params["rho"], params["sd"]).of(params["h"]),
        "y": Normal(0.0, params["scale"] * jnp.exp(params["h"] / 2)).of(data["y"]),
    }


def exact_residuals(y, rho, sd, scale):
    """A filter on a fine grid of the log variance."""
    grid = np.linspace(-6, 6, 601) * sd
    transition = stats.norm.pdf(grid, rho * grid[:, None], sd * np.sqrt(1 - rho**2))
    predicted = stats.norm.pdf(grid, 0, sd)
    residuals = []
    for value in y:
        predicted /= predicted.sum()
        observation = stats.norm(0, scale * np.exp(grid / 2))
        residuals.append(stats.norm.ppf(predicted @ observation.cdf(value)))
        predicted = (predicted * observation.pdf(value)) @ transition
    return np.array(residuals)


def test_residuals_agree_with_an_exact_filter_where_an_effect_acts_on_the_variance():
    y = np.exp(AR1(0.9, 1.0).sample(1, 200) / 2) * np.random.default_rng(1).normal(size=200)
    parameters = {"rho": fl.Bounded(0.8, -1, 1), "sd": fl.Positive(), "scale": fl.Positive()}
    model = fl.Model(stochastic_volatility, parameters | {"h": fl.Real(np.zeros(200))}, random="h")
    fit = model.fit({"y": y}, starts=1)
    exact = exact_residuals(y, *(fit.params[name] for name in parameters))
    residuals = fit.residuals()["y"]
    assert residuals.std() == pytest.approx(exact.std(), rel=0.08)
    assert np.abs(residuals - exact).mean() < 0.08


def test_integrating_the_mean_out_gives_reml():
    y = np.random.default_rng(2).normal(3.0, 2.0, 12)
    model = fl.Model(
        lambda params, y: Normal(params["mean"], params["sd"]).of(y),
        {"mean": fl.Real(), "sd": fl.Positive()},
        random="mean",
    )
    assert model.fit(y).params["sd"] == pytest.approx(y.std(ddof=1), rel=1e-5)


def fit_one_way(terms, data=GROUPED, effects=None, **options):
    parameters = {"sd": fl.Positive(), "u": effects or fl.Real(np.zeros(30))}
    return fl.Model(terms, parameters, random="u", **options).fit(data, starts=1)


def one_way(params, data):
    return {"u": Normal(0, params["sd"]).of(params["u"]), "y": Normal(params["u"][GROUPS], 0.5).of(data["y"])}


def test_tied_effects_are_drawn_together():
    def terms(params, data):
        return one_way(params, data) | {"u": Normal(0, params["sd"]).of(params["u"][:29])}

    fit = fit_one_way(terms, effects=fl.Real(np.zeros(30), tied=np.minimum(np.arange(30), 28)))
    means = np.array([data["y"].reshape(30, 6).mean(1) for data in fit.simulate(100)])
    assert np.corrcoef(means[:, 28], means[:, 29])[0, 1] > 0.9


def test_data_that_simulations_leave_unchanged_get_a_warning():
    fit = fit_one_way(
        lambda params, data: one_way(params, data) | {"tagging": Normal(params["sd"], 1.0).logpdf(data["tags"])},
        GROUPED | {"tags": np.ones(3)},
    )
    with pytest.warns(fl.FishlikWarning, match="'tagging' is no statement"):
        fit.simulate()


def test_a_statement_of_flipped_data_is_not_simulated():
    model = fl.Model(lambda p, data: {"dead": Binomial(1, p["lives"]).of(1 - data["dead"])}, {"lives": fl.Bounded()})
    with pytest.raises(fl.InputError, match="a function of dead"):
        model.fit({"dead": np.array([0, 1, 1, 0, 0])}).simulate()


def test_a_simulate_function_that_reuses_the_fitted_effects_gets_a_warning():
    fit = fit_one_way(one_way, simulate=lambda params, data, random: {"y": random.normal(params["u"][GROUPS], 0.5)})
    with pytest.warns(fl.FishlikWarning, match="uses the fitted values of u"):
        fit.simulate()


def test_residuals_are_refused_where_the_stated_values_hold_an_effect():
    fit = fit_one_way(lambda p, data: one_way(p, data) | {"y": Normal(0, 0.5).of(data["y"] - p["u"][GROUPS])})
    with pytest.raises(fl.InputError, match="hold a random effect"):
        fit.residuals()


def test_residuals_warn_of_effects_that_are_not_normal():
    fit = fit_one_way(lambda params, data: one_way(params, data) | {"u": StudentT(5, 0, params["sd"]).of(params["u"])})
    with pytest.warns(fl.FishlikWarning, match="'u' is not"):
        fit.residuals()
