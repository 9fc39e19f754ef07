import jax
import numpy as np
import pandas as pd
import pytest
from fishlik.engine._anderson import fixed_point
from fishlik.engine._components import Effect, fit_components
from fishlik.engine._scoring import BlockModel
from helpers import STOCKS, binned, needs_shared, shared_check, simulate, stock, stock_files, wide
from numpy.testing import assert_allclose
from scipy import optimize, stats

import fishlik as fl
from fishlik.ageing._matrix import reading_matrix
from fishlik.engine._compile import compiled
from fishlik.keys.hierarchical import _model as _hierarchical_model
from fishlik.studies._ailloud_2019 import STUDY as BLUEFIN, Observed
from fishlik.studies._bluefin import make_stock, observe

READING = np.array([[0.85, 0.15, 0, 0], [0.2, 0.6, 0.2, 0], [0, 0.25, 0.5, 0.25], [0, 0, 0.3, 0.7]])


def test_variance_components_match_a_linear_mixed_model():
    random = np.random.default_rng(0)
    y = random.normal(0, 1.5, (30, 1)) + random.normal(0, 0.7, 3) + random.normal(0, 1, (30, 3))
    model = BlockModel(
        predict=lambda effects, _: effects["row"] + effects["column"],
        loglik=lambda mean, y, excess: -((y - mean) ** 2).sum() / 2,
        assess=lambda mean, y, excess: (np.eye(3)[None], 0 * excess, 0 * excess, 0 * excess),
        report=lambda mean, y: (mean, ()),
    )
    effects = {"row": Effect(np.eye(1), 1.0), "column": Effect(np.eye(3), 1.0, np.tile(np.arange(3), (30, 1)))}
    fit = fit_components(model, effects, y, excess=np.ones(1), seed=0)

    def prior(sd):
        return sd[0] ** 2 * np.kron(np.eye(30), np.ones((3, 3))) + sd[1] ** 2 * np.kron(np.ones((30, 30)), np.eye(3))

    def loglik(sd):
        return stats.multivariate_normal.logpdf(y.ravel(), cov=prior(sd) + np.eye(90))

    best = optimize.minimize(
        lambda sd: -loglik(sd) - stats.norm.logpdf(1, 0, sd).sum(), [1, 1], method="Nelder-Mead", tol=1e-8
    ).x
    gain = prior(best) @ np.linalg.inv(prior(best) + np.eye(90))
    assert_allclose([fit.sd["row"], fit.sd["column"]], best, rtol=1e-3)
    assert fit.converged and fit.loglik - 45 * np.log(2 * np.pi) == pytest.approx(loglik(best), abs=1e-2)
    assert_allclose(fit.reported.ravel(), gain @ y.ravel(), atol=1e-3)
    assert_allclose(
        (np.diagonal(fit.within, axis1=1, axis2=2) + (fit.shared**2).sum(2)).ravel(), np.diag(gain), rtol=1e-3
    )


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


def test_with_clustered_and_misread_ages_and_drifting_growth_it_halves_fial_s_error_and_covers():
    methods = ["fial", "hierarchical", "hierarchical-untold"]
    table = fl.study("ailloud-2019", replicates=3, parameters={"scenario": 5}, methods=methods).tables["performance"]
    assert (table.failed == 0).all() and (table.rmse[1:] ** 2 < table.rmse[0] ** 2 / 2).all()
    assert 90 < table.coverage_aged_years[2] < 98 and 90 < table.coverage_other_years[2] < 98


def test_an_unknown_ageing_error_widens_only_the_intervals_of_years_with_ages():
    data = Observed(*observe(make_stock(BLUEFIN.constants), BLUEFIN.constants, np.random.default_rng(1)), 0.1).binned()
    unknown, none = (fl.hierarchical_key(data, ageing_error=error).proportions for error in (None, 0))
    has_ages = unknown.year.isin(data.aged_rows.year)
    assert_allclose(unknown.proportion, none.proportion, atol=1e-5)
    assert_allclose(unknown.se[~has_ages], none.se[~has_ages], atol=1e-5)
    assert unknown.se[has_ages].mean() > 1.05 * none.se[has_ages].mean()


def test_it_finds_the_strong_cohorts_and_mean_length_rises():
    truth = make_stock(BLUEFIN.constants)
    result = fl.hierarchical_key(Observed(*observe(truth, BLUEFIN.constants, np.random.default_rng(0)), 0.1).binned())
    logs = pd.DataFrame(np.log(truth.proportions[:, :16]), truth.years).stack().rename_axis(["year", "age"])
    born = logs.index.get_level_values("year") - logs.index.get_level_values("age")
    strength = (logs - logs.groupby("age").transform("mean")).groupby(born).mean()
    found = result.tables["cohorts"].query("1980 <= cohort <= 2005").set_index("cohort").strength
    assert np.log(found).corr(strength) > 0.9
    assert (result.key.length * result.key.probability).groupby(result.key.age).sum().is_monotonic_increasing


def test_the_information_is_the_hessian_where_the_counts_are_those_expected():
    years = _hierarchical_model.design(binned(*simulate()[:2], plus_group=4), READING)
    year, excess = {name: value[0] for name, value in years.items()}, np.array([1e-3, 0.2])
    predictors = np.concatenate([[0.3, 0.1, 0, -0.4], np.log([16, 32, 46, 58, 6, 7, 7, 8, 0.01]), np.full(6, 0.1)])

    def both(predictors):
        fitted = _hierarchical_model._probabilities(predictors, year)
        expected = year | {
            "measured": 900 * fitted.lengths,
            "aged": np.arange(11.0)[::-1, None] * fitted.ages @ READING,
        }
        information = _hierarchical_model.assess(predictors, expected, excess)[0].sum(0)
        return information, -jax.hessian(_hierarchical_model.loglik)(predictors, expected, excess)

    assert_allclose(*compiled(both)(predictors), atol=1e-7)


def test_acceleration_passes_the_ghost_of_a_fixed_point():
    def advance(x):  # the step nearly vanishes at 1, and vanishes at 3
        step = 0.05 * ((x - 1) ** 2 + 0.2) * (3 - x)
        return x + step, np.ones(1), abs(step[0]) / 1e-9, True

    point, error, steps = fixed_point(advance, np.zeros(1), 1.0)
    assert error < 1 and point == pytest.approx(3) and steps < 100


@needs_shared
def test_lingcod_s_hidden_years_and_seeds():
    score = shared_check("hidden_years").score(
        "hierarchical_key", *map(pd.read_csv, stock_files("lingcod")), STOCKS["lingcod"]
    )
    assert score < 0.080
    fits = [fl.hierarchical_key(stock("lingcod"), seed=seed) for seed in range(3)]
    assert (
        np.ptp([fit.loglik for fit in fits]) < 0.01
        and np.ptp([wide(fit.proportions) for fit in fits], axis=0).max() < 1e-5
    )


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("cv", [0.05, 0.1])
def test_rock_sole_converges_with_an_ageing_error(cv):
    assert fl.hierarchical_key(stock("rock_sole"), ageing_error=cv).converged
