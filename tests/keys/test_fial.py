import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import (
    EDGES,
    SHARED,
    STOCKS,
    binned,
    needs_shared,
    shared_check,
    simulate,
    stock,
    stock_files,
    stock_flags,
    wide,
)
from numpy.testing import assert_allclose

import fishlik as fl
from fishlik.keys.fial._solver import FialSolver

BEST_KNOWN = {"bluefin": -1231499.329, "rock_sole": -2855397.163, "lingcod": -80239.853}
LEFT_OUT = {"bluefin": "343 measured fish", "rock_sole": "454 measured fish", "lingcod": ""}


@pytest.fixture(scope="module")
def tables():
    return simulate()[:2]


@pytest.fixture(scope="module")
def fit(tables):
    return fl.fial(binned(*tables), overdispersion=False)


@needs_shared
@pytest.mark.parametrize("name", STOCKS)
def test_real_stocks_reach_the_best_known_maximum_and_agree_with_plain_numpy(name, cli, tmp_path):
    status, _, errors = cli("ages", *stock_flags(name), "--out", tmp_path)
    facts = json.loads((tmp_path / "fit.json").read_text())
    aged, lengths = map(pd.read_csv, stock_files(name))
    assert status == 0 and facts["converged"] and facts["max_gradient"] < 1e-4
    assert facts["loglik"] == pytest.approx(BEST_KNOWN[name], abs=0.01)
    assert shared_check("oracle").loglik_of_output(tmp_path, aged, lengths, *STOCKS[name]) == pytest.approx(
        facts["loglik"], abs=1e-5
    )
    assert LEFT_OUT[name] in errors and ("many maxima" in errors) == (name != "lingcod")
    totals = pd.read_csv(tmp_path / "catch_at_age.csv").groupby("year")["count"].sum()
    assert_allclose(totals, lengths.groupby("year")["count"].sum().reindex(totals.index, fill_value=0))


@needs_shared
def test_lingcod_matches_tmb():
    expected = pd.read_csv(SHARED / "data/lingcod/expected_fial.csv")
    result = fl.fial(stock("lingcod"), overdispersion=False).proportions
    assert_allclose(result.proportion, expected.proportion, atol=1e-4)
    assert_allclose(result.se, expected.se, rtol=0.01)


def test_the_covariance_is_the_inverse_of_a_dense_hessian(tables, fit):
    data = binned(*tables)
    n, y, key = data.aged, data.unaged, fit.key.probability.to_numpy().reshape(4, -1)
    mask = key > 0

    def loglik(x):
        q = jax.nn.softmax(jnp.where(mask, x[:40].reshape(4, 10), -jnp.inf))
        p = jax.nn.softmax(x[40:].reshape(4, 4))
        return (
            (n.sum(0).T * jnp.log(q + ~mask)).sum() + ((n.sum(1) + 1) * jnp.log(p)).sum() + (y * jnp.log(p @ q)).sum()
        )

    with jax.enable_x64(True):
        x = np.log(np.concatenate([(key + ~mask).ravel(), fit.proportions.proportion]))
        jacobian = np.asarray(jax.jacobian(lambda x: jax.nn.softmax(x[40:].reshape(4, 4)).ravel())(x))
        expected = jacobian @ np.linalg.pinv(-np.asarray(jax.jit(jax.hessian(loglik))(x)), 1e-10) @ jacobian.T
        assert float(loglik(x)) == pytest.approx(fit.loglik)
    assert_allclose(fit.covariance(), expected, atol=1e-10)
    assert_allclose(fit.proportions.se, np.sqrt(np.diag(expected)), rtol=1e-6)


def test_intervals_cover_the_truth_when_the_model_holds():
    covered, dispersions = [], []
    for seed in range(150):
        *tables, truth = simulate(seed)
        result = fl.fial(binned(*tables), starts=1)
        covered.append(result.proportions.lower.le(truth.ravel()) & result.proportions.upper.ge(truth.ravel()))
        dispersions.append(result.dispersion)
    assert 0.92 < np.mean(covered) < 0.97
    assert np.mean(dispersions) < 1.2


def test_counting_each_fish_five_times_is_seen_as_overdispersion(tables, fit):
    repeated = binned(*(table.assign(count=5 * table["count"]) for table in tables))
    corrected, plain = fl.fial(repeated, pseudo_count=5), fl.fial(repeated, pseudo_count=5, overdispersion=False)
    assert 3 < corrected.dispersion < 7
    assert_allclose(corrected.proportions.se, plain.proportions.se * np.sqrt(corrected.dispersion))
    assert_allclose(plain.proportions.se * np.sqrt(5), fit.proportions.se, rtol=1e-5)


def test_lbfgs_agrees(tables, fit):
    other = fl.fial(binned(*tables), solver="lbfgs", starts=2)
    assert other.converged and other.loglik == pytest.approx(fit.loglik, abs=1e-6)
    assert_allclose(other.proportions.proportion, fit.proportions.proportion, atol=1e-6)


def test_a_fish_that_was_only_aged_counts_as_a_pseudo_count_does(tables):
    aged, lengths = tables
    extra = pd.DataFrame(
        [(year, age, 2.0) for year in range(2000, 2004) for age in range(1, 5)], columns=["year", "age", "count"]
    )
    with_rows, with_pseudo = (
        fl.fial(binned(pd.concat([aged, extra]), lengths)),
        fl.fial(binned(*tables), pseudo_count=3),
    )
    assert with_rows.loglik == pytest.approx(with_pseudo.loglik)
    assert_allclose(with_rows.proportions.proportion, with_pseudo.proportions.proportion, atol=1e-8)


def test_lengths_that_include_the_aged_fish_are_subtracted(tables, fit):
    aged, lengths = tables
    everything = pd.concat([lengths, aged.drop(columns="age")])
    result = fl.fial(binned(aged, everything, lengths_include_aged=True))
    assert result.loglik == pytest.approx(fit.loglik)
    assert_allclose(wide(result.catch_at_age, "count").sum(1), everything.groupby("year")["count"].sum())
    with pytest.raises(fl.InputError, match=r"In 2000, the bin from .* do not include the aged fish"):
        binned(aged, lengths.assign(count=1), lengths_include_aged=True)


@pytest.mark.parametrize("cap", [250, {2001: 250}])
def test_an_effective_sample_size_scales_the_lengths_and_not_the_catch(tables, cap):
    aged, lengths = tables
    scaled = lengths.assign(count=lengths["count"] / np.where((lengths.year == 2001) | (cap == 250), 8, 1))
    capped = fl.fial(binned(*tables), effective_n=cap)
    assert capped.loglik == pytest.approx(fl.fial(binned(aged, scaled)).loglik)
    assert_allclose(wide(capped.catch_at_age, "count").sum(1), 2000)


def test_an_age_that_was_never_sampled_is_named_and_can_be_fixed():
    aged, lengths, truth = simulate(aged=(2000, 0, 0, 0), measured=20_000)
    data = binned(aged[aged.age != 2], lengths[lengths.year > 2000])
    assert any("no data for age 2" in warning for warning in fl.fial(data).warnings)
    result = fl.fial(data, fixed_key={2: {"mean": 32, "sd": 7}})
    assert_allclose(wide(result.proportions)[1:], truth[1:], atol=0.06)
    by_probability = dict(result.key.query("age == 2")[["length", "probability"]].to_numpy())
    assert fl.fial(data, fixed_key={2: by_probability}).loglik == pytest.approx(result.loglik)
    with pytest.raises(fl.InputError, match="no fish within the data's lengths"):
        fl.fial(data, fixed_key={2: {"mean": 320, "sd": 7}})


def test_fish_in_a_bin_with_no_ages_take_the_nearest_bin_s(tables, fit):
    aged, lengths = tables
    giants = pd.DataFrame({"year": [2001], "length": [95], "count": [7.5]})
    result = fl.fial(binned(aged, pd.concat([lengths, giants]), bin_edges=[*EDGES, np.inf]))
    assert result.loglik == pytest.approx(fit.loglik)
    assert any("7.5 measured fish" in warning for warning in result.warnings)
    nearest = fit.age_given_length.query("year == 2001 and length == 72").probability
    assert_allclose((wide(result.catch_at_age, "count") - wide(fit.catch_at_age, "count"))[1], 7.5 * nearest, atol=1e-5)


def test_a_proportion_of_zero_has_a_one_sided_interval(tables):
    aged, lengths = tables
    result = fl.fial(binned(aged, lengths.query("year != 2001 or length > 40")), pseudo_count=0, overdispersion=False)
    row = result.proportions.query("year == 2001 and age == 1").iloc[0]
    assert result.converged and row.proportion < 1e-8 and row.lower == 0 and 0 < row.upper < 0.01
    common = result.proportions.query("0.1 < proportion < 0.9")
    assert_allclose(common.upper - common.lower, 2 * 1.96 * common.se, rtol=0.05)


@pytest.mark.parametrize("pseudo_count", [0, 1])
def test_a_year_that_the_data_cannot_identify_is_named(tables, pseudo_count):
    aged, lengths = tables
    lengths = lengths.query("year != 2003")
    nothing_usable = pd.DataFrame({"year": [2003], "length": [95], "count": [50]})
    result = fl.fial(
        binned(aged, pd.concat([lengths, nothing_usable]), bin_edges=[*EDGES, np.inf]), pseudo_count=pseudo_count
    )
    assert any("cannot identify the composition of 2003:" in warning for warning in result.warnings)
    assert result.proportions.query("year == 2003").se.isna().all() == (pseudo_count == 0)
    assert result.proportions.query("year != 2003").se.notna().all()


def test_a_failed_fit_does_not_look_like_one_that_worked(tables, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(FialSolver, "step_limits", (0,))
    data = fl.age_length_data(*fl.example_data(measured=200_000)[:2], bin_width=15, bin_origin=20, plus_group=16)
    with pytest.warns(fl.FishlikWarning, match="did not converge"):
        result = fl.fial(data, starts=1)
    assert not result.converged and result.proportions.se.isna().all() and "FAILED" in result.summary()
    with pytest.raises(fl.FitError):
        result.covariance()
    data.aged_rows.to_csv(tmp_path / "a.csv"), data.length_rows.to_csv(tmp_path / "l.csv")
    grid = ["--bin-width", 15, "--bin-origin", 20, "--plus-group", 16]
    status, output, errors = cli(
        "ages", tmp_path / "a.csv", tmp_path / "l.csv", *grid, "--starts", 1, "--out", tmp_path / "out"
    )
    assert (status, output) == (1, "") and "did not converge" in errors and not (tmp_path / "out").exists()


def test_the_outlier_screen_counts_what_it_removes(tables, fit):
    aged, lengths = tables
    aged = aged[abs(aged.length - np.array([0, 16, 32, 46, 58])[aged.age]) < 15]
    stray = pd.DataFrame({"year": [2000], "length": [76], "age": [1], "count": [2]})
    screened = binned(pd.concat([aged, stray]), lengths, screen_outliers=True)
    assert "left out 2 fish" in screened.warnings[0]
    assert_allclose(screened.aged, binned(aged, lengths).aged)
