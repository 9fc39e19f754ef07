"""The combined forward-inverse key, against real stocks, TMB, dense algebra and simulated truth."""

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
    assert status == 0
    assert facts["converged"]
    assert facts["max_gradient"] < 1e-4
    assert facts["loglik"] == pytest.approx(BEST_KNOWN[name], abs=0.01)
    assert shared_check("oracle").loglik_of_output(tmp_path, aged, lengths, *STOCKS[name]) == pytest.approx(
        facts["loglik"], abs=1e-5
    )
    assert LEFT_OUT[name] in errors
    assert ("many maxima" in errors) == (name != "lingcod")
    totals = pd.read_csv(tmp_path / "catch_at_age.csv").groupby("year")["count"].sum()
    assert_allclose(totals, lengths.groupby("year")["count"].sum().reindex(totals.index, fill_value=0))


@needs_shared
def test_lingcod_matches_tmb():
    expected = pd.read_csv(SHARED / "data/lingcod/expected_fial.csv")
    result = fl.fial(stock("lingcod"), overdispersion=False).proportions
    assert_allclose(result.proportion, expected.proportion, atol=1e-4)
    assert_allclose(result.se, expected.se, rtol=0.01)


@pytest.fixture(scope="module")
def dense_answer(tables, fit):
    """The log-likelihood at the fit, and the proportions' covariance from a dense Hessian, computed independently."""
    data = binned(*tables)
    key = fit.key.probability.to_numpy().reshape(4, -1)
    is_cell = key > 0

    def proportions_of(x):
        return jax.nn.softmax(x[40:].reshape(4, 4))

    def loglik(x):
        key = jax.nn.softmax(jnp.where(is_cell, x[:40].reshape(4, 10), -jnp.inf))
        proportions = proportions_of(x)
        of_aged = (data.aged.sum(0).T * jnp.log(key + ~is_cell)).sum()
        of_ages = ((data.aged.sum(1) + 1) * jnp.log(proportions)).sum()
        return of_aged + of_ages + (data.unaged * jnp.log(proportions @ key)).sum()

    with jax.enable_x64(True):
        x = np.log(np.concatenate([(key + ~is_cell).ravel(), fit.proportions.proportion]))
        jacobian = np.asarray(jax.jacobian(lambda x: proportions_of(x).ravel())(x))
        information = -np.asarray(jax.jit(jax.hessian(loglik))(x))
        return {"loglik": float(loglik(x)), "covariance": jacobian @ np.linalg.pinv(information, 1e-10) @ jacobian.T}


def test_the_log_likelihood_is_the_published_one(fit, dense_answer):
    assert dense_answer["loglik"] == pytest.approx(fit.loglik)


def test_the_covariance_is_the_inverse_of_a_dense_hessian(fit, dense_answer):
    assert_allclose(fit.covariance(), dense_answer["covariance"], atol=1e-10)
    assert_allclose(fit.proportions.se, np.sqrt(np.diag(dense_answer["covariance"])), rtol=1e-6)


@pytest.fixture(scope="module")
def replicates():
    """For each of many data sets from the model itself: which intervals cover the truth, and the dispersion."""
    outcomes = {"covered": [], "dispersion": []}
    for seed in range(150):
        aged, lengths, truth = simulate(seed)
        result = fl.fial(binned(aged, lengths), starts=1)
        table = result.proportions
        outcomes["covered"].append(table.lower.le(truth.ravel()) & table.upper.ge(truth.ravel()))
        outcomes["dispersion"].append(result.dispersion)
    return outcomes


def test_intervals_cover_the_truth_when_the_model_holds(replicates):
    assert 0.92 < np.mean(replicates["covered"]) < 0.97


def test_the_dispersion_is_near_one_when_the_model_holds(replicates):
    assert np.mean(replicates["dispersion"]) < 1.2


@pytest.fixture(scope="module")
def repeated_fits(tables):
    """Fits that count each fish five times, with and without the correction for overdispersion."""
    data = binned(*(table.assign(count=5 * table["count"]) for table in tables))
    return fl.fial(data, pseudo_count=5), fl.fial(data, pseudo_count=5, overdispersion=False)


def test_counting_each_fish_five_times_is_seen_as_overdispersion(repeated_fits):
    corrected, _ = repeated_fits
    assert 3 < corrected.dispersion < 7


def test_overdispersion_inflates_standard_errors_by_its_square_root(repeated_fits):
    corrected, plain = repeated_fits
    assert_allclose(corrected.proportions.se, plain.proportions.se * np.sqrt(corrected.dispersion))


def test_uncorrected_standard_errors_shrink_with_the_root_of_the_number_of_fish(repeated_fits, fit):
    _, plain = repeated_fits
    assert_allclose(plain.proportions.se * np.sqrt(5), fit.proportions.se, rtol=1e-5)


def test_lbfgs_reaches_the_same_maximum(tables, fit):
    other = fl.fial(binned(*tables), solver="lbfgs", starts=2)
    assert other.converged
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-6)
    assert_allclose(other.proportions.proportion, fit.proportions.proportion, atol=1e-6)


def test_a_fish_that_was_only_aged_counts_as_a_pseudo_count_does(tables):
    aged, lengths = tables
    extra = pd.DataFrame(
        [(year, age, 2.0) for year in range(2000, 2004) for age in range(1, 5)], columns=["year", "age", "count"]
    )
    with_rows = fl.fial(binned(pd.concat([aged, extra]), lengths))
    with_pseudo = fl.fial(binned(*tables), pseudo_count=3)
    assert with_rows.loglik == pytest.approx(with_pseudo.loglik)
    assert_allclose(with_rows.proportions.proportion, with_pseudo.proportions.proportion, atol=1e-8)


def test_lengths_that_include_the_aged_fish_are_subtracted(tables, fit):
    aged, lengths = tables
    everything = pd.concat([lengths, aged.drop(columns="age")])
    result = fl.fial(binned(aged, everything, lengths_include_aged=True))
    assert result.loglik == pytest.approx(fit.loglik)
    assert_allclose(wide(result.catch_at_age, "count").sum(1), everything.groupby("year")["count"].sum())


def test_lengths_too_few_to_include_the_aged_fish_are_refused(tables):
    aged, lengths = tables
    with pytest.raises(fl.InputError, match=r"In 2000, the bin from .* do not include the aged fish"):
        binned(aged, lengths.assign(count=1), lengths_include_aged=True)


@pytest.mark.parametrize("cap", [250, {2001: 250}])
def test_an_effective_sample_size_scales_the_lengths_and_not_the_catch(tables, cap):
    aged, lengths = tables
    scaled = lengths.assign(count=lengths["count"] / np.where((lengths.year == 2001) | (cap == 250), 8, 1))
    capped = fl.fial(binned(*tables), effective_n=cap)
    assert capped.loglik == pytest.approx(fl.fial(binned(aged, scaled)).loglik)
    assert_allclose(wide(capped.catch_at_age, "count").sum(1), 2000)


@pytest.fixture(scope="module")
def without_age_2():
    """Data in which no fish of age 2 was aged, and the true proportions."""
    aged, lengths, truth = simulate(aged=(2000, 0, 0, 0), measured=20_000)
    return binned(aged[aged.age != 2], lengths[lengths.year > 2000]), truth


@pytest.fixture(scope="module")
def fit_with_fixed_row(without_age_2):
    data, _ = without_age_2
    return fl.fial(data, fixed_key={2: {"mean": 32, "sd": 7}})


def test_an_age_that_was_never_sampled_is_named(without_age_2):
    data, _ = without_age_2
    assert any("no data for age 2" in warning for warning in fl.fial(data).warnings)


def test_a_fixed_row_recovers_an_age_that_was_never_sampled(without_age_2, fit_with_fixed_row):
    _, truth = without_age_2
    assert_allclose(wide(fit_with_fixed_row.proportions)[1:], truth[1:], atol=0.06)


def test_a_fixed_row_can_be_given_as_probabilities(without_age_2, fit_with_fixed_row):
    data, _ = without_age_2
    by_probability = dict(fit_with_fixed_row.key.query("age == 2")[["length", "probability"]].to_numpy())
    assert fl.fial(data, fixed_key={2: by_probability}).loglik == pytest.approx(fit_with_fixed_row.loglik)


def test_a_fixed_row_outside_the_lengths_is_refused(without_age_2):
    data, _ = without_age_2
    with pytest.raises(fl.InputError, match="no fish within the data's lengths"):
        fl.fial(data, fixed_key={2: {"mean": 320, "sd": 7}})


@pytest.fixture(scope="module")
def fit_with_giants(tables):
    """A fit with 7.5 more measured fish in 2001, in a bin that has no aged fish."""
    aged, lengths = tables
    giants = pd.DataFrame({"year": [2001], "length": [95], "count": [7.5]})
    return fl.fial(binned(aged, pd.concat([lengths, giants]), bin_edges=[*EDGES, np.inf]))


def test_fish_in_a_bin_with_no_ages_are_left_out_of_the_likelihood_with_a_warning(fit_with_giants, fit):
    assert fit_with_giants.loglik == pytest.approx(fit.loglik)
    assert any("7.5 measured fish" in warning for warning in fit_with_giants.warnings)


def test_fish_in_a_bin_with_no_ages_take_the_ages_of_the_nearest_bin(fit_with_giants, fit):
    nearest = fit.age_given_length.query("year == 2001 and length == 72").probability
    added_catch = wide(fit_with_giants.catch_at_age, "count") - wide(fit.catch_at_age, "count")
    assert_allclose(added_catch[1], 7.5 * nearest, atol=1e-5)


@pytest.fixture(scope="module")
def fit_with_a_zero(tables):
    """A fit in which 2001 has no small fish, and so none of age 1."""
    aged, lengths = tables
    return fl.fial(binned(aged, lengths.query("year != 2001 or length > 40")), pseudo_count=0, overdispersion=False)


def test_a_proportion_of_zero_has_a_one_sided_interval(fit_with_a_zero):
    row = fit_with_a_zero.proportions.query("year == 2001 and age == 1").iloc[0]
    assert fit_with_a_zero.converged
    assert row.proportion < 1e-8
    assert row.lower == 0
    assert 0 < row.upper < 0.01


def test_a_proportion_of_zero_leaves_the_other_intervals_their_usual_width(fit_with_a_zero):
    common = fit_with_a_zero.proportions.query("0.1 < proportion < 0.9")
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


@pytest.fixture
def data_that_fail(monkeypatch):
    """Data that need Newton steps, with a solver that is allowed none."""
    monkeypatch.setattr(FialSolver, "step_limits", (0,))
    return fl.age_length_data(*fl.example_data(measured=200_000)[:2], bin_width=15, bin_origin=20, plus_group=16)


def test_a_failed_fit_does_not_look_like_one_that_worked(data_that_fail):
    with pytest.warns(fl.FishlikWarning, match="did not converge"):
        result = fl.fial(data_that_fail, starts=1)
    assert not result.converged
    assert result.proportions.se.isna().all()
    assert "FAILED" in result.summary()
    with pytest.raises(fl.FitError):
        result.covariance()


def test_a_failed_fit_makes_the_command_fail_and_write_nothing(data_that_fail, cli, tmp_path):
    data_that_fail.aged_rows.to_csv(tmp_path / "a.csv")
    data_that_fail.length_rows.to_csv(tmp_path / "l.csv")
    grid = ["--bin-width", 15, "--bin-origin", 20, "--plus-group", 16]
    status, output, errors = cli(
        "ages", tmp_path / "a.csv", tmp_path / "l.csv", *grid, "--starts", 1, "--out", tmp_path / "out"
    )
    assert (status, output) == (1, "")
    assert "did not converge" in errors
    assert not (tmp_path / "out").exists()


def test_the_outlier_screen_counts_what_it_removes(tables):
    aged, lengths = tables
    aged = aged[abs(aged.length - np.array([0, 16, 32, 46, 58])[aged.age]) < 15]
    outlier = pd.DataFrame({"year": [2000], "length": [76], "age": [1], "count": [2]})
    screened = binned(pd.concat([aged, outlier]), lengths, screen_outliers=True)
    assert "left out 2 fish" in screened.warnings[0]
    assert_allclose(screened.aged, binned(aged, lengths).aged)
