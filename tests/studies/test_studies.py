"""The simulation studies, and the survey catch curve on the surveys that Nelson's study simulates."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, needs_shared, rows
from numpy.testing import assert_allclose

import fishlik as fl
from fishlik.studies import _bluefin, _nelson_2019
from fishlik.studies._ailloud_2019 import STUDY as BLUEFIN
from fishlik.studies._curves import performance
from fishlik.studies._population import monthly_catches, strengths

ONE_CELL = {"m": 0.2, "selectivity": "steep", "n": 200, "sigma": 0.6}


@pytest.fixture(scope="module")
def scores():
    """300 studies of an estimator of Z = 0.5 with a bias of 0.05 and an SD of 0.1, which reports an SE of 0.08."""
    random = np.random.default_rng(0)
    columns = {"se": 0.08, "lower": np.nan, "upper": np.nan}
    studies = [pd.DataFrame({"z": random.normal(0.55, 0.1, 500), **columns}) for _ in range(300)]
    return pd.DataFrame(performance(estimates, 0.5) for estimates in studies)


def test_performance_measures_have_their_theoretical_values(scores):
    assert_allclose(scores[["bias", "rmse", "se_bias", "coverage"]].mean(), [10, 22.36, -20, 83.8], atol=0.4)


@pytest.mark.parametrize("measure", ["bias", "rmse", "se_bias", "coverage"])
def test_a_monte_carlo_error_is_the_sd_between_studies(scores, measure):
    assert scores[f"{measure}_mc"].mean() == pytest.approx(scores[measure].std(), rel=0.15)


def test_year_classes_have_the_given_sd_and_autocorrelation():
    logs = np.log(strengths(np.random.default_rng(0), (20_000, 6), 0.7, 0.37))
    assert_allclose(logs.std(0), 0.7, rtol=0.02)
    assert np.corrcoef(logs[:, 4], logs[:, 5])[0, 1] == pytest.approx(0.37, abs=0.02)


def test_monthly_catches_add_up_to_baranov_s_annual_equation():
    numbers, catch = monthly_catches(np.full(5, 1000.0), np.full((5, 12, 3), 0.3 / 12), np.array(0.2 / 12))
    assert_allclose(numbers[-1], 1000 * np.exp(-0.5 * np.arange(3)))
    assert_allclose(catch[-1].sum(0), numbers[-1] * 0.6 * (1 - np.exp(-0.5)))


@pytest.mark.parametrize(("aged", "published"), [(0, 4000), (10, 175), (50, 626)])
def test_nelson_s_surveys_age_as_many_fish_as_published(aged, published):
    cell = {**_nelson_2019.STUDY.constants, "z": 0.5, "rho": 0.1, "sigma": 0.67, "aged": aged, "expand": "aged"}
    sample = _nelson_2019.draw_surveys(cell, np.random.default_rng(0), 500)
    assert sample.hauls.sum() / 500 == pytest.approx(published, rel=0.05)


def test_chapman_robson_has_the_bias_that_smith_published():
    table = fl.study(
        "smith-2012", parameters=ONE_CELL | {"m": [0.2, 0.5], "z": [0.2, 1.3]}, methods=["chapman-robson peak+1 smith"]
    ).tables["performance"]
    assert table.bias.iloc[[0, -1]].tolist() == pytest.approx([-2.6, -14.7], abs=1)


@pytest.fixture(scope="module")
def swordfish_rmse():
    swordfish = {"k": 0.185, "sigma_length": 0.04, "sigma": 0.3, "z": 0.38, "plus_group": [5, 15]}
    table = fl.study("ailloud-2015", replicates=500, parameters=swordfish).tables["swordfish"]
    return table.set_index(["method", "plus_group"]).rmse


def test_a_low_plus_group_spoils_the_regression_for_swordfish(swordfish_rmse):
    assert swordfish_rmse["weighted-regression", 5] > 3 * swordfish_rmse["weighted-regression", 15]


def test_the_regression_with_a_high_plus_group_beats_chapman_robson_for_swordfish(swordfish_rmse):
    assert swordfish_rmse["weighted-regression", 15] < swordfish_rmse["chapman-robson"].min()


@pytest.fixture(scope="module")
def bluefin():
    stock = _bluefin.make_stock(BLUEFIN.constants)
    aged, lengths = _bluefin.observe(stock, BLUEFIN.constants, np.random.default_rng(0))
    return SimpleNamespace(stock=stock, aged=aged, lengths=lengths)


def test_bluefin_age_samples_have_the_paper_s_sizes(bluefin):
    assert len(bluefin.aged) == pytest.approx(4322, abs=30)
    assert bluefin.aged.year.nunique() == 18


def test_the_whole_bluefin_catch_is_measured(bluefin):
    assert bluefin.lengths["count"].sum() == pytest.approx(bluefin.stock.catch.sum(), rel=1e-3)


def test_bluefin_age_samples_are_clustered_by_length(bluefin):
    assert np.diff(np.sort(bluefin.aged.query("year == 1976").length)).max() > 30


def test_goodyear_s_methods_rank_as_published():
    table = fl.study("goodyear", replicates=2, methods=["growth-curve", "key", "probabilistic"]).tables["performance"]
    ranking = table.query("quantity == 'catch'").sort_values("rmse").method.tolist()
    assert ranking == ["probabilistic", "key", "growth-curve"]


class CountedEstimator:
    """Z from the mean age. It counts its calls, and can interrupt the run."""

    def __init__(self, interrupt_at=np.inf):
        self.calls = []
        self.interrupt_at = interrupt_at

    def __call__(self, sample):
        self.calls.append(None)
        if len(self.calls) >= self.interrupt_at:
            raise KeyboardInterrupt
        return {"z": np.log1p(sample.counts.sum(1) / (sample.counts @ np.arange(30)))}


@pytest.fixture(scope="module")
def resumed_study(tmp_path_factory):
    """One study, run whole and then again with an interruption near its end."""

    def run(estimator, out=None):
        parameters = ONE_CELL | {"z": [0.2, 0.25, 0.3, 0.35, 0.4, 0.45]}
        options = {"methods": ["heincke peak"], "estimators": {"mine": estimator}, "out": out}
        return fl.study("smith-2012", replicates=50, parameters=parameters, **options).tables["performance"]

    folder = tmp_path_factory.mktemp("study")
    in_whole = CountedEstimator()
    whole = run(in_whole)
    with pytest.raises(KeyboardInterrupt):
        run(CountedEstimator(interrupt_at=len(in_whole.calls)), folder)
    in_resumed = CountedEstimator()
    resumed = run(in_resumed, folder)
    calls_saved = len(in_whole.calls) - len(in_resumed.calls)
    return SimpleNamespace(whole=whole, resumed=resumed, calls_saved=calls_saved, folder=folder)


def test_a_study_runs_your_estimator_beside_its_own(resumed_study):
    assert set(resumed_study.whole.method) == {"heincke peak", "mine"}


def test_a_resumed_study_gives_identical_results(resumed_study):
    pd.testing.assert_frame_equal(resumed_study.resumed, resumed_study.whole, check_exact=True)


def test_a_resumed_study_does_not_repeat_finished_cells(resumed_study):
    assert resumed_study.calls_saved > 0


def test_a_finished_study_leaves_only_its_results(resumed_study):
    names = sorted(path.name for path in resumed_study.folder.iterdir())
    assert names == ["fit.json", "performance.csv", "ranges.csv", "result.npz"]


def test_a_saved_study_loads(resumed_study):
    pd.testing.assert_frame_equal(fl.load(resumed_study.folder)["performance"], resumed_study.whole)


def test_a_study_on_dask_equals_a_local_one():
    from distributed import Client

    options = {"replicates": 50, "parameters": ONE_CELL | {"z": [0.3, 0.6]}, "methods": ["regression peak RG"]}
    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None, host="127.0.0.1") as client:
        remote = fl.study("smith-2012", client=client, **options)
    pd.testing.assert_frame_equal(remote.tables["performance"], fl.study("smith-2012", **options).tables["performance"])


@pytest.mark.parametrize("setting", ["z=-1", "rho=1", "hauls=2.5", "sigma=high", "colour=red", "expand=sideways"])
def test_a_study_refuses_bad_parameters(cli, setting):
    status, output, errors = cli("study", "nelson-2019", "--set", setting, "--replicates", 5)
    assert (status, output) == (2, "") and "Error" in errors


@pytest.fixture(scope="module")
def survey_and_chapman_robson():
    grid = {"z": [0.3, 0.7], "sigma": [0.35, 1.17], "rho": [0, 0.3], "aged": 50, "expand": "aged"}
    methods = ["survey", "chapman-robson"]
    table = fl.study("nelson-2019", replicates=1000, parameters=grid, methods=methods).tables["performance"]
    return [table[table.method == method].reset_index() for method in methods]


def test_survey_intervals_cover_where_chapman_robson_s_do_not(survey_and_chapman_robson):
    survey, chapman_robson = survey_and_chapman_robson
    assert survey.coverage.min() > 87
    assert survey.coverage.mean() > 92 > chapman_robson.coverage.mean()


def test_survey_intervals_are_not_needlessly_wide(survey_and_chapman_robson):
    survey, _ = survey_and_chapman_robson
    assert (survey.median_width < 1.5 * 3.92 * survey.rmse).all()


def test_the_survey_method_is_as_accurate_as_chapman_robson(survey_and_chapman_robson):
    survey, chapman_robson = survey_and_chapman_robson
    assert (survey.rmse < 1.05 * chapman_robson.rmse).all()


def surveys(z, size, seed):
    """A table of `size` simulated surveys, which are groups numbered from 1000 * seed."""
    cell = {**_nelson_2019.STUDY.constants, "z": z, "rho": 0.1, "sigma": 0.67, "aged": 50, "expand": "aged"}
    sample = _nelson_2019.draw_surveys(cell, np.random.default_rng(seed), size)
    table = rows(
        sample.hauls, group=seed * 1000 + np.arange(size), haul=range(20), age=1 + np.arange(sample.hauls.shape[2])
    )
    return table.assign(caught=sample.haul_totals[table.group % 1000, table.haul])


@pytest.fixture(scope="module")
def many_surveys():
    """Groups from 0 and from 1000 have the same Z, and those from 2000 a higher one."""
    table = pd.concat([surveys(0.3, 200, 0), surveys(0.3, 200, 1), surveys(0.75, 40, 2)])
    return table, fl.catch_curve(table, "survey", by="group", haul="haul", haul_total="caught")


def test_the_test_of_a_difference_holds_its_level(many_surveys):
    _, result = many_surveys
    assert 0.005 < np.mean([result.difference(i, 1000 + i).p_value[0] < 0.05 for i in range(200)]) < 0.08


def test_the_test_of_a_difference_has_power(many_surveys):
    _, result = many_surveys
    fitted = result.table.query("status == 'ok' and group >= 2000").group
    assert np.mean([result.difference(group - 2000, group).p_value[0] < 0.05 for group in fitted]) > 0.3


@pytest.fixture
def difference_command(many_surveys, tmp_path):
    table, _ = many_surveys
    table.query("group in (0, 1000)").to_csv(tmp_path / "two.csv", index=False)
    flags = ["--by", "group", "--haul", "haul", "--haul-total", "caught", "--difference", 0, 1000, "--format", "json"]
    return ["mortality", tmp_path / "two.csv", *flags]


def test_the_command_gives_the_same_test_of_a_difference(cli, many_surveys, difference_command):
    _, result = many_surveys
    _, output, _ = cli(*difference_command, "--method", "survey")
    assert json.loads(output)[0]["p_value"] == pytest.approx(result.difference(0, 1000).p_value[0])


def test_the_command_refuses_a_difference_with_the_default_method(cli, difference_command):
    status, _, _ = cli(*difference_command)
    assert status == 2


def test_a_known_recruitment_sd_sets_that_part_of_the_variance():
    options = {"haul": "haul", "haul_total": "caught"}
    se = [fl.catch_curve(surveys(0.4, 1, 0), "survey", recruitment_sd=sd, **options).table.se[0] for sd in (0, 0.5, 1)]
    assert se[2] ** 2 - se[0] ** 2 == pytest.approx(4 * (se[1] ** 2 - se[0] ** 2)) and se[0] > 0


@pytest.fixture(scope="module")
def lingcod():
    folder = SHARED / "data/lingcod"
    options = {"by": "year", "haul": "haul", "hauls": folder / "hauls.csv", "haul_total": "total_catch"}
    return fl.catch_curve(folder / "aged.csv", "survey", **options).table


@needs_shared
def test_survey_runs_on_each_year_of_lingcod(lingcod):
    assert len(lingcod) == 17
    assert (lingcod.status == "ok").all()


@needs_shared
def test_survey_gives_plausible_intervals_for_lingcod(lingcod):
    assert (lingcod.upper - lingcod.lower).between(3 * lingcod.se, 8 * lingcod.se).all()
    assert lingcod.upper.max() < 2


@needs_shared
def test_survey_passes_over_lingcod_s_false_peak(lingcod):
    # In 2018 one large haul with few aged fish would put the peak at age 10.
    assert lingcod.first_age[lingcod.year == 2018].item() == 2


@pytest.fixture
def hauls_with_false_peak():
    hauls = np.tile([10.0, 6, 4, 2, 2, 1, 1], (1, 5, 1))
    hauls[0, 0, 4] = 60
    return hauls


def test_survey_passes_over_a_peak_that_one_haul_makes(hauls_with_false_peak):
    survey = fl.catch_curves(hauls_with_false_peak, method="survey").iloc[0]
    chapman_robson = fl.catch_curves(hauls_with_false_peak, method="chapman-robson").iloc[0]
    assert (survey.first_age, chapman_robson.first_age) == (1, 5)
    assert survey.z == pytest.approx(fl.catch_curves(hauls_with_false_peak, first_age=1).z[0])


def test_only_survey_notes_that_one_haul_s_fish_are_worth_few(hauls_with_false_peak):
    assert "fewer than ten fish" in fl.catch_curves(hauls_with_false_peak, method="survey", first_age=4).note[0]
    assert "fewer than ten fish" not in fl.catch_curves(hauls_with_false_peak, first_age=4).note[0]
