"""The hierarchical key: its accuracy, its intervals, and its handling of ageing error and noisy lengths."""

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import STOCKS, binned, needs_shared, shared_check, simulate, stock, stock_files, wide
from numpy.testing import assert_allclose
from scipy import stats

import fishlik as fl
from fishlik.ageing import reading_matrix
from fishlik.keys.hierarchical._curves import curves_over_age
from fishlik.keys.hierarchical._model import composition
from fishlik.studies._ailloud_2019 import STUDY as BLUEFIN, Observed
from fishlik.studies._bluefin import make_stock, observe

# The probability of each age read (columns) for each true age (rows).
READING = np.array([[0.85, 0.15, 0, 0], [0.2, 0.6, 0.2, 0], [0, 0.25, 0.5, 0.25], [0, 0, 0.3, 0.7]])
READING_TABLE = pd.DataFrame(READING, index=range(1, 5), columns=range(1, 5))


@pytest.fixture(scope="module")
def replicates():
    """Both keys' proportions and the truth, for 40 data sets drawn from FIAL's model."""
    fits = []
    for seed in range(40):
        aged, lengths, truth = simulate(seed)
        data = binned(aged, lengths, plus_group=4)
        hierarchical = fl.hierarchical_key(data).proportions
        fial = fl.fial(data, starts=1).proportions
        fits.append((hierarchical, fial, truth))
    return fits


@pytest.mark.slow
def test_it_loses_nothing_to_fial_where_fial_is_right(replicates):
    hierarchical_error = 0.0
    fial_error = 0.0
    for hierarchical, fial, truth in replicates:
        hierarchical_error += ((wide(hierarchical) - truth) ** 2).sum()
        fial_error += ((wide(fial) - truth) ** 2).sum()
    assert hierarchical_error < 1.1 * fial_error


@pytest.mark.slow
@pytest.mark.parametrize("years", [[0, 2], [1, 3]], ids=["aged years", "unaged years"])
def test_its_intervals_cover_where_fial_is_right(replicates, years):
    covered = []
    for hierarchical, _, truth in replicates:
        covered.append((wide(hierarchical, "lower") <= truth) & (truth <= wide(hierarchical, "upper")))
    coverage_by_year = np.mean(covered, (0, 2))
    assert 0.9 < coverage_by_year[years].mean() < 0.98


@pytest.fixture(scope="module")
def misread():
    """Data whose ages were misread as `READING` says, and the true proportions."""
    aged, lengths, truth = simulate(aged=(4000, 0, 4000, 0), measured=8000)
    fish = aged.loc[aged.index.repeat(aged["count"])].drop(columns="count")
    uniform = np.random.default_rng(0).random((len(fish), 1))
    cumulative = READING.cumsum(1)[fish.age - 1]
    fish["age"] = 1 + (uniform > cumulative).sum(1)
    return binned(fish, lengths, plus_group=4), truth


@pytest.fixture(scope="module")
def corrected(misread):
    data, _ = misread
    return fl.hierarchical_key(data, ageing_error=READING)


@pytest.fixture(scope="module")
def uncorrected(misread):
    data, _ = misread
    return fl.hierarchical_key(data)


def test_a_known_ageing_error_is_undone(misread, corrected):
    _, truth = misread
    assert abs(wide(corrected.proportions) - truth).max() < 0.03


def test_an_ageing_error_that_is_not_given_biases_the_proportions(misread, uncorrected):
    _, truth = misread
    assert abs(wide(uncorrected.proportions) - truth).max() > 0.03


def test_the_covariance_agrees_with_the_standard_errors(uncorrected):
    assert_allclose(np.sqrt(np.diag(uncorrected.covariance())), uncorrected.proportions.se)


def test_an_ageing_error_can_be_a_table(misread):
    data, _ = misread
    assert_allclose(reading_matrix(data, READING_TABLE)[0], READING, atol=1e-9)


def test_an_ageing_error_can_be_a_file(misread, tmp_path):
    data, _ = misread
    READING_TABLE.to_csv(tmp_path / "error.csv", index_label="true_age")
    assert_allclose(reading_matrix(data, tmp_path / "error.csv")[0], READING, atol=1e-9)


def test_an_ageing_error_can_come_from_a_result_s_settings(misread, corrected):
    data, _ = misread
    assert_allclose(reading_matrix(data, corrected.settings["ageing_error"])[0], READING, atol=1e-9)


def test_an_ageing_error_can_be_the_cv_of_a_normal_reading(misread):
    """At age 3, a CV of 0.2 is a standard deviation of 0.6. A reading within half a year is right."""
    data, _ = misread
    matrix = reading_matrix(data, 0.2)[0]
    assert matrix[2, 2] == pytest.approx(2 * stats.norm.cdf(0.5 / 0.6) - 1)


@pytest.mark.parametrize(
    ("ageing_error", "message"),
    [(READING.T, "sum to one"), (READING_TABLE[:3], "no row for true age 4"), (10.0, "is a fraction")],
    ids=["transposed", "missing an age", "percentage"],
)
def test_a_wrong_ageing_error_is_refused(misread, ageing_error, message):
    data, _ = misread
    with pytest.raises(fl.InputError, match=message):
        fl.hierarchical_key(data, ageing_error=ageing_error)


@pytest.fixture(scope="module")
def one_year():
    """The fit to a single year, and the true proportions."""
    aged, lengths, truth = simulate(aged=[800])
    return fl.hierarchical_key(binned(aged, lengths, plus_group=4)), truth


def test_with_one_year_it_says_that_it_falls_back(one_year):
    result, _ = one_year
    assert "falls back" in result.warnings[0]
    assert "one year" in result.warnings[1]


def test_with_one_year_it_reports_no_cohorts(one_year):
    result, _ = one_year
    assert "cohorts" not in result.tables


def test_with_one_year_it_recovers_the_proportions(one_year):
    result, truth = one_year
    assert_allclose(wide(result.proportions), truth, atol=0.04)


@pytest.fixture(scope="module")
def hard_scenario():
    """Performance with clustered and misread ages and drifting growth, with one row per method."""
    methods = ["fial", "hierarchical", "hierarchical-untold"]
    study = fl.study("ailloud-2019", replicates=3, parameters={"scenario": 5}, methods=methods)
    return study.tables["performance"]


@pytest.mark.slow
def test_in_the_hard_scenario_no_fit_fails(hard_scenario):
    assert (hard_scenario.failed == 0).all()


@pytest.mark.slow
def test_in_the_hard_scenario_it_halves_fial_s_squared_error(hard_scenario):
    fial, corrected, _ = hard_scenario.rmse
    assert corrected**2 < fial**2 / 2


@pytest.mark.slow
def test_in_the_hard_scenario_its_intervals_cover_without_being_given_the_ageing_error(hard_scenario):
    uncorrected = hard_scenario.loc[2]
    assert 90 < uncorrected.coverage_aged_years < 98
    assert 90 < uncorrected.coverage_other_years < 98


@pytest.mark.slow
def test_in_the_hard_scenario_its_gain_without_the_ageing_error_is_as_the_manual_states(hard_scenario):
    fial, _, uncorrected = hard_scenario.rmse
    assert (uncorrected / fial) ** 2 == pytest.approx(0.60, abs=0.01)


def bluefin_sample(true_stock, seed):
    tables = observe(true_stock, BLUEFIN.constants, np.random.default_rng(seed))
    return Observed(*tables, 0.1).binned()


@pytest.fixture(scope="module")
def proportions_by_ageing_error():
    data = bluefin_sample(make_stock(BLUEFIN.constants), seed=1)
    return {
        "unknown": fl.hierarchical_key(data, ageing_error=None).proportions,
        "zero": fl.hierarchical_key(data, ageing_error=0).proportions,
    }


@pytest.mark.slow
def test_an_unknown_ageing_error_leaves_the_estimates(proportions_by_ageing_error):
    unknown = proportions_by_ageing_error["unknown"]
    zero = proportions_by_ageing_error["zero"]
    assert_allclose(unknown.proportion, zero.proportion, atol=1e-5)


@pytest.mark.slow
def test_an_unknown_ageing_error_widens_the_intervals(proportions_by_ageing_error):
    unknown = proportions_by_ageing_error["unknown"]
    zero = proportions_by_ageing_error["zero"]
    assert unknown.se.mean() > 1.05 * zero.se.mean()


@pytest.fixture(scope="module")
def bluefin():
    """The fit to a simulated bluefin stock, and that stock."""
    truth = make_stock(BLUEFIN.constants)
    return fl.hierarchical_key(bluefin_sample(truth, seed=0)), truth


@pytest.mark.slow
def test_it_finds_the_strong_cohorts(bluefin):
    result, truth = bluefin
    logs = pd.DataFrame(np.log(truth.proportions[:, :16]), truth.years).stack().rename_axis(["year", "age"])
    born = logs.index.get_level_values("year") - logs.index.get_level_values("age")
    strength = (logs - logs.groupby("age").transform("mean")).groupby(born).mean()
    found = result.tables["cohorts"].query("1980 <= cohort <= 2005").set_index("cohort").strength
    assert np.log(found).corr(strength) > 0.9


@pytest.mark.slow
def test_mean_length_rises_with_age(bluefin):
    result, _ = bluefin
    key = result.key
    mean_length = (key.length * key.probability).groupby(key.age).sum()
    assert mean_length.is_monotonic_increasing


@pytest.fixture(scope="module")
def four_years():
    """The result for four years and four ages, and its likelihood."""
    aged, lengths, _ = simulate()
    result = fl.hierarchical_key(binned(aged, lengths, plus_group=4))
    return result, result.likelihood()


@pytest.mark.slow
def test_the_likelihood_s_parameters_have_no_padding(four_years):
    _, fit = four_years
    assert fit.params["year_and_age"].shape == (4, 4)


@pytest.mark.slow
def test_padding_does_not_change_the_proportions(four_years):
    result, fit = four_years
    assert_allclose(composition(fit.params, fit.data), result.proportions.proportion, atol=2e-4)


@pytest.mark.slow
def test_the_public_likelihood_has_the_fitted_normal_term_for_year_and_age(four_years):
    _, fit = four_years
    with jax.enable_x64(True):
        terms = fl.likelihoods.hierarchical(fit.params, fit.data)
    expected = stats.norm.logpdf(fit.params["year_and_age"], 0, fit.params["sd"][3]).sum()
    assert np.asarray(terms["year_and_age"]).sum() == pytest.approx(expected)


@pytest.mark.slow
def test_the_public_likelihood_has_the_same_total_as_the_fitted_one(four_years):
    _, fit = four_years
    with jax.enable_x64(True):
        public = fl.likelihoods.hierarchical(fit.params, fit.data)
        fitted = fit.model.loglik(fit.params, fit.data)
    totals = [sum(np.sum(np.asarray(term)) for term in terms.values()) for terms in (public, fitted)]
    assert totals[0] == pytest.approx(totals[1], rel=1e-10)


@pytest.fixture(scope="module")
def large_samples():
    aged, lengths, _ = simulate(aged=(600,) * 8, measured=20_000)
    return aged, lengths


@pytest.fixture(scope="module")
def random_fit(large_samples):
    return fl.hierarchical_key(binned(*large_samples, plus_group=4))


@pytest.fixture(scope="module")
def noisy_data(large_samples):
    """The same samples, with lognormal noise on each count of lengths."""
    aged, lengths = large_samples
    noise = np.random.default_rng(0).lognormal(0, 0.5, len(lengths))
    return binned(aged, lengths.assign(count=lengths["count"] * noise), plus_group=4)


@pytest.fixture(scope="module")
def noisy_fit(noisy_data):
    return fl.hierarchical_key(noisy_data, ageing_error=0)


@pytest.fixture(scope="module")
def unwidened_fit(noisy_data):
    return fl.hierarchical_key(noisy_data, ageing_error=0, settings={"misfit_variance": 1})


def test_random_lengths_keep_a_large_effective_sample_size(random_fit):
    assert random_fit.tables["weights"].effective_measured.min() > 3000


def test_random_ages_count_in_full(random_fit):
    assert (random_fit.tables["weights"].effective_aged == 600).all()


def test_random_samples_do_not_widen_the_intervals(random_fit):
    assert random_fit._record.statistics["variance_factor"] == 1


def test_noisy_lengths_have_their_effective_sample_size_capped(noisy_fit):
    assert noisy_fit.tables["weights"].effective_measured.max() < 30


def test_noisy_lengths_widen_the_intervals(noisy_fit, unwidened_fit):
    assert noisy_fit._record.statistics["variance_factor"] == 1.5
    assert_allclose(noisy_fit.proportions.se, np.sqrt(1.5) * unwidened_fit.proportions.se, rtol=0.02)


def test_widening_the_intervals_leaves_the_estimates(noisy_fit, unwidened_fit):
    assert_allclose(noisy_fit.proportions.proportion, unwidened_fit.proportions.proportion)


@pytest.mark.parametrize("youngest", [0, 1, 6])
def test_the_smooth_over_age_depends_on_the_ages_and_not_on_their_positions(youngest):
    aged, lengths, _ = simulate()
    data = binned(aged.assign(age=aged.age - 1 + youngest), lengths)
    curves = curves_over_age(data, fl.HierarchicalSettings())["smooth"]
    distance = np.log((youngest + 2) / (youngest + 1)) / 0.6
    assert curves[:, 0] @ curves[:, 1] == pytest.approx((1 + distance) * np.exp(-distance))


def test_a_column_of_hauls_that_is_not_used_is_named():
    aged, lengths, _ = simulate()
    result = fl.hierarchical_key(binned(aged.assign(Trip=aged.index % 7), lengths, plus_group=4))
    assert any("Give haul='Trip'" in warning for warning in result.warnings)


def test_an_open_last_bin_stays_open():
    aged, lengths, truth = simulate(aged=(1500, 0, 1500, 0), measured=8000)
    result = fl.hierarchical_key(binned(aged, lengths, plus_group=4, bin_edges=[*range(0, 57, 8), np.inf]))
    assert_allclose(wide(result.proportions)[:, -1], truth[:, -1], atol=0.025)
    assert result.key.probability.iloc[-1] == pytest.approx(stats.norm.sf(56, 58, 7), abs=0.04)


@needs_shared
@pytest.mark.slow
def test_it_predicts_lingcod_s_ages_in_years_whose_ages_are_hidden():
    tables = map(pd.read_csv, stock_files("lingcod"))
    assert shared_check("hidden_years").score("hierarchical_key", *tables, STOCKS["lingcod"]) <= 0.072


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("cv", [0.05, 0.1])
def test_rock_sole_converges_with_an_ageing_error(cv):
    assert fl.hierarchical_key(stock("rock_sole"), ageing_error=cv).converged
