"""Fits that could end in the wrong place, or with the wrong errors, and call it ok."""

import math
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import binned, simulate
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import fishlik as fl
from fishlik.distributions import Binomial, Normal, Poisson

RANDOM = np.random.default_rng(0)
X, NOISE = RANDOM.normal(size=(2, 30))
GROUPS = RANDOM.normal(5, 1.5, (12, 1)) + RANDOM.normal(0, 1, (12, 4))
LINE = fl.Model(
    lambda p, data: Normal(p["a"] + p["b"] * data["x"], p["sd"]).of(data["y"]),
    {"a": fl.Real(), "b": fl.Real(), "sd": fl.Positive()},
)
ONE_WAY = fl.Model(
    lambda p, y: {"y": Normal(p["mean"] + p["between"] * p["u"][:, None], p["within"]).of(y), "u": Normal().of(p["u"])},
    {"mean": fl.Real(), "between": fl.Scale(), "within": fl.Positive(), "u": fl.Real(np.zeros(12))},
    random="u",
)


@pytest.mark.parametrize("solver", ["newton", "lbfgs"])
def test_a_parameter_in_the_billions_has_the_right_estimate_and_error(solver):
    y = 4.6e9 * np.exp(0.3 * (NOISE - NOISE.mean()))
    model = fl.Model(lambda p, y: Normal(jnp.log(p["r"]), 0.3).logpdf(jnp.log(y)), {"r": fl.Real(1e9)}, solver=solver)
    fit = model.fit(y, starts=1)
    assert fit.converged
    assert (fit.params["r"], fit.se["r"]) == pytest.approx((4.6e9, 4.6e9 * 0.3 / 30**0.5))


@given(st.integers(-9, 9), st.integers(-9, 9))
def test_a_fit_does_not_depend_on_units(of_x, of_y):
    x = X * 10.0**of_x
    y = (1 + 2 * X + NOISE) * 10.0**of_y
    fit = LINE.fit({"x": x, "y": y}, starts=1)
    plain = LINE.fit({"x": X, "y": y / 10.0**of_y}, starts=1)
    units = 10.0 ** np.array([[of_y], [of_y - of_x], [of_y]])
    assert fit.converged
    assert_allclose(fit.table()[["estimate", "se"]] / units, plain.table()[["estimate", "se"]], rtol=1e-5)


@given(st.integers(-8, 8))
def test_a_fit_with_random_effects_does_not_depend_on_units(power):
    start = {"mean": 10.0**power, "between": 10.0**power, "within": 10.0**power}
    fit = ONE_WAY.fit(GROUPS * 10.0**power, starts=1, start=start)
    plain = ONE_WAY.fit(GROUPS, starts=1)
    assert fit.converged
    assert_allclose(fit.table()[:3][["estimate", "se"]] / 10.0**power, plain.table()[:3][["estimate", "se"]], rtol=1e-4)


@pytest.mark.parametrize("diagonal", [False, True])
def test_a_scale_that_starts_at_zero_leaves_it(diagonal):
    fit = replace(ONE_WAY, diagonal=diagonal).fit(GROUPS, starts=1, start={"between": 0.0})
    assert fit.converged
    assert fit.params["between"] == pytest.approx(ONE_WAY.fit(GROUPS).params["between"], rel=1e-4)


def test_a_saddle_with_no_curvature_along_either_axis_is_left():
    model = fl.Model(lambda p, _: p["a"] * p["b"] - p["a"] ** 4 - p["b"] ** 4, {"a": fl.Real(), "b": fl.Real()})
    assert model.fit(starts=1).loglik == pytest.approx(1 / 8)


@pytest.mark.parametrize("change", [lambda x: x - x.mean(), lambda x: x / x.std(), lambda x: x - x[-1], jnp.sort])
def test_padding_is_checked_on_every_member(change):
    datasets = [{"x": X[:size], "y": 1 + 2 * X[:size] + NOISE[:size]} for size in (8, 11, 12, 16)]
    model = fl.Model(lambda p, d: -((d["y"] - p["a"] - p["b"] * change(d["x"])) ** 2), {"a": fl.Real(), "b": fl.Real()})
    batch = model.fit_many(datasets, starts=1)
    expected = [np.polyfit(np.asarray(change(data["x"]), float), data["y"], 1) for data in datasets]
    assert_allclose(np.column_stack([batch.params["b"], batch.params["a"]]), expected, rtol=1e-5)


@pytest.mark.parametrize("method", ["chapman-robson", "poisson", "negative-binomial"])
@pytest.mark.slow
def test_a_catch_curve_s_bootstrap_and_sandwich_agree_with_its_hessian(method):
    counts = np.random.default_rng(3).poisson(2000 * np.exp(-0.2 * np.arange(40)))
    table = pd.DataFrame({"age": range(40), "count": counts})
    fit = fl.catch_curve(table, method, first_age=0, dispersion="none").likelihood()
    spread = fit.bootstrap(300).spread().loc["z"]
    assert spread["mean"] == pytest.approx(0.2, abs=0.005)
    assert spread.sd == pytest.approx(fit.se["z"], rel=0.25)
    assert fit.with_sandwich().se["z"] == pytest.approx(fit.se["z"], rel=0.4)


NUMBERS_AT_AGE = np.array([120, 70, 41, 22, 15, 6])


def test_rows_whose_order_matters_are_not_resampled():
    model = fl.Model(lambda p, y: Poisson(120 * jnp.exp(-p["z"] * np.arange(6))).logpdf(y), {"z": fl.Real(0.5)})
    fit = model.fit(NUMBERS_AT_AGE)
    with pytest.raises(fl.InputError, match="order of the rows"):
        fit.bootstrap()


def test_the_sandwich_warns_of_counts_as_weights_beside_a_boolean_mask():
    def loglik(params, data):
        terms = data["count"] * jnp.log(params["s"] ** np.arange(6) * (1 - params["s"]))
        return jnp.where(~data["is_left_out"], terms, 0.0)

    fit = fl.Model(loglik, {"s": fl.Bounded()}).fit({"count": NUMBERS_AT_AGE, "is_left_out": np.arange(6) == 0})
    with pytest.warns(fl.FishlikWarning, match="sampling weights"):
        fit.with_sandwich()


def test_starting_values_from_jax_functions_of_the_data_allow_derived_quantities():
    def parameters(counts):
        return {"rate": fl.Positive(jnp.maximum(counts.mean(), 1.0))}

    model = fl.Model(lambda params, counts: counts * jnp.log(params["rate"]) - params["rate"], parameters)
    doubled = model.fit(NUMBERS_AT_AGE).derived(lambda params: 2 * params["rate"])
    assert doubled.se.iloc[0] == pytest.approx(2 * np.sqrt(np.mean(NUMBERS_AT_AGE) / 6), rel=1e-5)


def test_the_sandwich_warns_when_it_takes_counts_for_weights():
    model = fl.Model(lambda p, y: y * jnp.log(p["s"] ** np.arange(6) * (1 - p["s"])), {"s": fl.Bounded()})
    fit = model.fit(NUMBERS_AT_AGE)
    with pytest.warns(fl.FishlikWarning, match="sampling weights"):
        fit.with_sandwich()


@pytest.mark.parametrize("diagonal", [False, True])
def test_a_random_effect_that_is_held_or_fixed_stays(diagonal):
    is_held = np.arange(12) == 0
    start = np.where(is_held, -1.0, 0.0)
    model = replace(ONE_WAY, diagonal=diagonal)
    held = replace(model, parameters=ONE_WAY.parameters | {"u": fl.Real(start, held=is_held)}).fit(GROUPS, starts=1)
    fixed = model.fit(GROUPS, fixed={"u": np.where(is_held, -1.0, np.nan)}, starts=1)

    for fit in (held, fixed):
        mean, between, within = (fit.params[name] for name in ("mean", "between", "within"))
        exact = stats.norm.logpdf(GROUPS[0], mean - between, within).sum() + stats.norm.logpdf(-1)
        exact += stats.multivariate_normal.logpdf(GROUPS[1:] - mean, cov=between**2 + within**2 * np.eye(4)).sum()
        assert (fit.params["u"][0], fit.se["u"][0], fit.loglik) == pytest.approx((-1, 0, exact))


def test_a_changed_likelihood_is_the_one_that_is_maximised():
    fit = fl.fial(binned(*simulate(aged=(400, 0))[:2])).likelihood()

    def without_lengths(params, data):
        return fl.likelihoods.fial(params, data) | {"lengths": 0.0}

    changed = replace(fit.model, loglik=without_lengths).fit(fit.data, starts=1)
    assert changed.converged
    assert_allclose(changed.params["proportions"], fit.data["ages"] / fit.data["ages"].sum(1, keepdims=True), atol=1e-6)


HITS = np.array([3, 9, 5, 14])
TIED = fl.Model(lambda p, y: Binomial(20, p["p"]).of(y), {"p": fl.Bounded(np.full(4, 0.5), tied=[0, 1, 0, 1])})


@pytest.fixture(scope="module")
def tied_fit():
    return TIED.fit(HITS)


def test_tied_entries_are_estimated_as_one(tied_fit):
    shares = np.array([8, 23, 8, 23]) / 40
    assert_allclose([tied_fit.params["p"], tied_fit.se["p"]], [shares, np.sqrt(shares * (1 - shares) / 40)], rtol=1e-6)
    assert tied_fit.n_parameters == 2


def test_a_tied_entry_has_a_profile(tied_fit):
    assert 0 < tied_fit.profile("p[2]").lower < 0.2


def test_fixing_a_tied_entry_fixes_those_tied_to_it():
    fit = TIED.fit(HITS, fixed={"p": [np.nan, np.nan, 0.3, np.nan]})
    assert_allclose(fit.params["p"], [0.3, 0.575] * 2, rtol=1e-6)


@pytest.mark.parametrize(
    ("lower", "upper", "expected"),
    [(2.5, np.inf, 2.5), (-np.inf, 1.5, 1.5), (-4, 9, np.polyfit(X, 2 * X + NOISE / 10, 1)[0])],
)
def test_a_bounded_slope_is_the_best_within_its_limits(lower, upper, expected):
    slope = fl.Bounded(float(np.clip(2, lower + 1, upper - 1)), lower, upper)
    fit = replace(LINE, parameters=LINE.parameters | {"b": slope}).fit({"x": X, "y": 2 * X + NOISE / 10}, starts=1)
    assert fit.converged
    assert fit.params["b"] == pytest.approx(expected)


def assigns(p, data):
    p["b"][0] = 1


@pytest.mark.parametrize(
    ("loglik", "advice"),
    [
        (lambda p, data: jnp.zeros(data["n"]) - p["b"][0] ** 2, "A size comes from a number in the data"),
        (lambda p, data: sum(-(p["b"][i] ** 2) for i in range(data["n"])), "A size comes from a number in the data"),
        (lambda p, data: np.log(p["b"]), "jnp.log for np.log"),
        (lambda p, data: math.exp(p["b"][0]), "math's"),
        (lambda p, data: -(p["b"][data["group"] > 1] ** 2), "A boolean mask"),
        (lambda p, data: 1 if p["b"][0] > 0 else 2, "jnp.where"),
        (lambda p, data: -(p["b"][data["group"] - 1.0] ** 2), "astype"),
        (lambda p, data: -(p["b"][data["group"]] ** 2), r"data\['group'\] counts from 1"),
        (assigns, "at.i..set"),
    ],
)
def test_first_mistakes_are_explained(loglik, advice):
    with pytest.raises(fl.InputError, match=advice):
        fl.Model(loglik, {"b": fl.Real(np.ones(3))}).fit({"n": 3, "group": np.array([1, 2, 3])})
