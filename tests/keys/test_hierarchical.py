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

READING = np.array([[0.85, 0.15, 0, 0], [0.2, 0.6, 0.2, 0], [0, 0.25, 0.5, 0.25], [0, 0, 0.3, 0.7]])


@pytest.mark.slow
def test_it_loses_nothing_to_fial_where_fial_is_right_and_its_intervals_cover():
    errors, covered = np.zeros(2), []
    for seed in range(40):
        *tables, truth = simulate(seed)
        result = fl.hierarchical_key(data := binned(*tables, plus_group=4))
        errors += [((wide(fit.proportions) - truth) ** 2).sum() for fit in (result, fl.fial(data, starts=1))]
        covered.append((wide(result.proportions, "lower") <= truth) & (truth <= wide(result.proportions, "upper")))
    assert errors[0] < 1.1 * errors[1]
    by_year = np.mean(covered, (0, 2))
    assert 0.9 < by_year[::2].mean() < 0.98 and 0.9 < by_year[1::2].mean() < 0.98


def test_a_known_ageing_error_is_undone(cli, tmp_path):
    aged, lengths, truth = simulate(aged=(4000, 0, 4000, 0), measured=8000)
    fish = aged.loc[aged.index.repeat(aged["count"])].drop(columns="count")
    fish["age"] = 1 + (np.random.default_rng(0).random((len(fish), 1)) > READING.cumsum(1)[fish.age - 1]).sum(1)
    data, matrix = binned(fish, lengths, plus_group=4), pd.DataFrame(READING, range(1, 5), range(1, 5))
    told, untold = fl.hierarchical_key(data, ageing_error=READING), fl.hierarchical_key(data)
    assert abs(wide(told.proportions) - truth).max() < 0.03 < abs(wide(untold.proportions) - truth).max()
    assert_allclose(np.sqrt(np.diag(untold.covariance())), untold.proportions.se)
    matrix.to_csv(tmp_path / "error.csv", index_label="true_age")
    for form in (matrix, tmp_path / "error.csv", told.settings["ageing_error"]):
        assert_allclose(reading_matrix(data, form)[0], READING, atol=1e-9)
    assert reading_matrix(data, 0.2)[0][2, 2] == pytest.approx(2 * stats.norm.cdf(0.5 / 0.6) - 1)
    for wrong, message in [(READING.T, "sum to one"), (matrix[:3], "no row for true age 4"), (10.0, "is a fraction")]:
        with pytest.raises(fl.InputError, match=message):
            fl.hierarchical_key(data, ageing_error=wrong)


def test_with_one_year_it_says_that_it_falls_back():
    *tables, truth = simulate(aged=[800])
    result = fl.hierarchical_key(binned(*tables, plus_group=4))
    assert "falls back" in result.warnings[0] and "one year" in result.warnings[1] and "cohorts" not in result.tables
    assert_allclose(wide(result.proportions), truth, atol=0.04)


@pytest.mark.slow
def test_with_clustered_and_misread_ages_and_drifting_growth_it_halves_fial_s_error_and_covers():
    methods = ["fial", "hierarchical", "hierarchical-untold"]
    table = fl.study("ailloud-2019", replicates=3, parameters={"scenario": 5}, methods=methods).tables["performance"]
    assert (table.failed == 0).all() and table.rmse[1] ** 2 < table.rmse[0] ** 2 / 2
    assert 90 < table.coverage_aged_years[2] < 98 and 90 < table.coverage_other_years[2] < 98
    assert (table.rmse[2] / table.rmse[0]) ** 2 == pytest.approx(0.60, abs=0.01)  # as the manual states


@pytest.mark.slow
def test_an_unknown_ageing_error_widens_the_intervals_and_leaves_the_estimates():
    data = Observed(*observe(make_stock(BLUEFIN.constants), BLUEFIN.constants, np.random.default_rng(1)), 0.1).binned()
    unknown, none = (fl.hierarchical_key(data, ageing_error=error).proportions for error in (None, 0))
    assert_allclose(unknown.proportion, none.proportion, atol=1e-5)
    assert unknown.se.mean() > 1.05 * none.se.mean()


@pytest.mark.slow
def test_it_finds_the_strong_cohorts_and_mean_length_rises():
    truth = make_stock(BLUEFIN.constants)
    result = fl.hierarchical_key(Observed(*observe(truth, BLUEFIN.constants, np.random.default_rng(0)), 0.1).binned())
    logs = pd.DataFrame(np.log(truth.proportions[:, :16]), truth.years).stack().rename_axis(["year", "age"])
    born = logs.index.get_level_values("year") - logs.index.get_level_values("age")
    strength = (logs - logs.groupby("age").transform("mean")).groupby(born).mean()
    found = result.tables["cohorts"].query("1980 <= cohort <= 2005").set_index("cohort").strength
    assert np.log(found).corr(strength) > 0.9
    assert (result.key.length * result.key.probability).groupby(result.key.age).sum().is_monotonic_increasing


@pytest.mark.slow
def test_padding_changes_nothing_and_the_public_likelihood_is_the_one_fitted():
    result = fl.hierarchical_key(binned(*simulate()[:2], plus_group=4))
    fit = result.likelihood()
    assert fit.params["year_and_age"].shape == (4, 4)
    assert_allclose(composition(fit.params, fit.data), result.proportions.proportion, atol=2e-4)
    with jax.enable_x64(True):
        terms = fl.likelihoods.hierarchical(fit.params, fit.data)
    assert float(terms["year_and_age"].sum()) == pytest.approx(
        stats.norm.logpdf(fit.params["year_and_age"], 0, fit.params["sd"][3]).sum()
    )


def test_random_samples_count_in_full_and_jolted_lengths_are_capped_and_widen_the_intervals():
    aged, lengths, _ = simulate(aged=(600,) * 8, measured=20_000)
    jolts = np.random.default_rng(0).lognormal(0, 0.5, len(lengths))
    jolted = binned(aged, lengths.assign(count=lengths["count"] * jolts), plus_group=4)

    clean = fl.hierarchical_key(binned(aged, lengths, plus_group=4))
    assert clean.tables["weights"].effective_measured.min() > 3000
    assert (clean.tables["weights"].effective_aged == 600).all()
    assert clean._record.statistics["variance_factor"] == 1

    widened = fl.hierarchical_key(jolted, ageing_error=0)
    plain = fl.hierarchical_key(jolted, ageing_error=0, settings={"misfit_variance": 1})
    assert widened.tables["weights"].effective_measured.max() < 30
    assert widened._record.statistics["variance_factor"] == 1.5
    assert_allclose(widened.proportions.proportion, plain.proportions.proportion)
    assert_allclose(widened.proportions.se, np.sqrt(1.5) * plain.proportions.se, rtol=0.02)


def test_the_smooth_over_age_depends_on_the_ages_and_not_on_their_positions():
    aged, lengths, _ = simulate()
    for youngest in (0, 1, 6):
        data = binned(aged.assign(age=aged.age - 1 + youngest), lengths)
        curves = curves_over_age(data, fl.HierarchicalSettings())["smooth"]
        apart = np.log((youngest + 2) / (youngest + 1)) / 0.6
        assert curves[:, 0] @ curves[:, 1] == pytest.approx((1 + apart) * np.exp(-apart))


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
def test_lingcod_s_hidden_years():
    tables = map(pd.read_csv, stock_files("lingcod"))
    assert shared_check("hidden_years").score("hierarchical_key", *tables, STOCKS["lingcod"]) <= 0.072


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("cv", [0.05, 0.1])
def test_rock_sole_converges_with_an_ageing_error(cv):
    assert fl.hierarchical_key(stock("rock_sole"), ageing_error=cv).converged
