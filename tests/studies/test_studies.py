import json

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


def test_performance_measures_and_their_monte_carlo_errors():
    random = np.random.default_rng(0)
    runs = pd.DataFrame(
        performance(
            pd.DataFrame({"z": random.normal(0.55, 0.1, 500), "se": 0.08, "lower": np.nan, "upper": np.nan}), 0.5
        )
        for _ in range(300)
    )
    assert_allclose(runs[["bias", "rmse", "se_bias", "coverage"]].mean(), [10, 22.36, -20, 83.8], atol=0.4)
    for measure in ("bias", "rmse", "se_bias", "coverage"):
        assert runs[f"{measure}_mc"].mean() == pytest.approx(runs[measure].std(), rel=0.15)


def test_shared_parts_of_the_operating_models():
    logs = np.log(strengths(np.random.default_rng(0), (20_000, 6), 0.7, 0.37))
    assert_allclose(logs.std(0), 0.7, rtol=0.02)
    assert np.corrcoef(logs[:, 4], logs[:, 5])[0, 1] == pytest.approx(0.37, abs=0.02)
    numbers, catch = monthly_catches(np.full(5, 1000.0), np.full((5, 12, 3), 0.3 / 12), np.array(0.2 / 12))
    assert_allclose(numbers[-1], 1000 * np.exp(-0.5 * np.arange(3)))
    assert_allclose(catch[-1].sum(0), numbers[-1] * 0.6 * (1 - np.exp(-0.5)))


@pytest.mark.parametrize(("aged", "published"), [(0, 4000), (10, 175), (50, 626)])
def test_nelson_s_surveys_age_as_many_fish_as_his(aged, published):
    cell = {**_nelson_2019.STUDY.constants, "z": 0.5, "rho": 0.1, "sigma": 0.67, "aged": aged, "expand": "aged"}
    assert _nelson_2019.draw_surveys(cell, np.random.default_rng(0), 500).hauls.sum() / 500 == pytest.approx(
        published, rel=0.05
    )


def test_smith_s_chapman_robson_bias():
    table = fl.study(
        "smith-2012", parameters=ONE_CELL | {"m": [0.2, 0.5], "z": [0.2, 1.3]}, methods=["chapman-robson peak+1 smith"]
    ).tables["performance"]
    assert table.bias.iloc[[0, -1]].tolist() == pytest.approx([-2.6, -14.7], abs=1)


def test_the_swordfish_case():
    swordfish = {"k": 0.185, "sigma_length": 0.04, "sigma": 0.3, "z": 0.38, "plus_group": [5, 15]}
    rmse = (
        fl.study("ailloud-2015", replicates=500, parameters=swordfish)
        .tables["swordfish"]
        .set_index(["method", "plus_group"])
        .rmse
    )
    assert (
        rmse["weighted-regression", 5] > 3 * rmse["weighted-regression", 15]
        and rmse["weighted-regression", 15] < rmse["chapman-robson"].min()
    )


def test_bluefin_samples_have_the_paper_s_sizes_and_are_clustered():
    aged, lengths = _bluefin.observe(
        stock := _bluefin.make_stock(BLUEFIN.constants), BLUEFIN.constants, np.random.default_rng(0)
    )
    assert len(aged) == pytest.approx(4322, abs=30) and aged.year.nunique() == 18
    assert lengths["count"].sum() == pytest.approx(stock.catch.sum(), rel=1e-3)
    assert np.diff(np.sort(aged.query("year == 1976").length)).max() > 30


def test_goodyear_s_ranking():
    ranking = fl.study("goodyear", replicates=2, methods=["growth-curve", "key", "probabilistic"]).tables["performance"]
    assert ranking.query("quantity == 'catch'").sort_values("rmse").method.tolist() == [
        "probabilistic",
        "key",
        "growth-curve",
    ]


def test_a_study_takes_your_estimator_and_resumes_with_identical_results(tmp_path):
    calls, stop_at = [], [None]

    def mean_age(sample):
        calls.append(None)
        if stop_at[0] and len(calls) >= stop_at[0]:
            raise KeyboardInterrupt
        return {"z": np.log1p(sample.counts.sum(1) / (sample.counts @ np.arange(30)))}

    options = {
        "replicates": 50,
        "parameters": ONE_CELL | {"z": [0.2, 0.25, 0.3, 0.35, 0.4, 0.45]},
        "methods": ["heincke peak"],
        "estimators": {"mine": mean_age},
    }
    whole, per_run = fl.study("smith-2012", **options).tables["performance"], len(calls)
    stop_at[0] = 2 * per_run
    with pytest.raises(KeyboardInterrupt):
        fl.study("smith-2012", out=tmp_path, **options)
    stop_at[0], before = None, len(calls)
    pd.testing.assert_frame_equal(
        fl.study("smith-2012", out=tmp_path, **options).tables["performance"], whole, check_exact=True
    )
    assert len(calls) - before < per_run and set(whole.method) == {"heincke peak", "mine"}
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "fit.json",
        "performance.csv",
        "ranges.csv",
        "result.npz",
    ]
    pd.testing.assert_frame_equal(fl.load(tmp_path)["performance"], whole)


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


def test_survey_intervals_cover_where_chapman_robson_s_do_not():
    grid = {"z": [0.3, 0.7], "sigma": [0.35, 1.17], "rho": [0, 0.3], "aged": 50, "expand": "aged"}
    table = fl.study("nelson-2019", replicates=1000, parameters=grid, methods=["survey", "chapman-robson"]).tables[
        "performance"
    ]
    survey, plain = (table[table.method == method].reset_index() for method in ("survey", "chapman-robson"))
    assert survey.coverage.min() > 87 and survey.coverage.mean() > 92 > plain.coverage.mean()
    assert (survey.median_width < 1.5 * 3.92 * survey.rmse).all() and (survey.rmse < 1.05 * plain.rmse).all()


def surveys(z, size, seed):
    cell = {**_nelson_2019.STUDY.constants, "z": z, "rho": 0.1, "sigma": 0.67, "aged": 50, "expand": "aged"}
    sample = _nelson_2019.draw_surveys(cell, np.random.default_rng(seed), size)
    table = rows(
        sample.hauls, group=seed * 1000 + np.arange(size), haul=range(20), age=1 + np.arange(sample.hauls.shape[2])
    )
    return table.assign(caught=sample.haul_totals[table.group % 1000, table.haul])


def test_the_test_of_a_difference_holds_its_level_and_has_power(cli, tmp_path):
    table = pd.concat([surveys(0.3, 200, 0), surveys(0.3, 200, 1), surveys(0.75, 40, 2)])
    result = fl.catch_curve(table, "survey", by="group", haul="haul", haul_total="caught")
    assert 0.005 < np.mean([result.difference(i, 1000 + i).p_value[0] < 0.05 for i in range(200)]) < 0.08
    worked = result.table.query("status == 'ok' and group >= 2000").group
    assert np.mean([result.difference(group - 2000, group).p_value[0] < 0.05 for group in worked]) > 0.3
    table.query("group in (0, 1000)").to_csv(tmp_path / "two.csv", index=False)
    flags = ["--by", "group", "--haul", "haul", "--haul-total", "caught", "--difference", 0, 1000, "--format", "json"]
    output = cli("mortality", tmp_path / "two.csv", "--method", "survey", *flags)[1]
    assert json.loads(output)[0]["p_value"] == pytest.approx(result.difference(0, 1000).p_value[0])
    assert cli("mortality", tmp_path / "two.csv", *flags)[0] == 2


def test_a_known_recruitment_sd_sets_that_part_of_the_variance():
    options = {"haul": "haul", "haul_total": "caught"}
    se = [fl.catch_curve(surveys(0.4, 1, 0), "survey", recruitment_sd=sd, **options).table.se[0] for sd in (0, 0.5, 1)]
    assert se[2] ** 2 - se[0] ** 2 == pytest.approx(4 * (se[1] ** 2 - se[0] ** 2)) and se[0] > 0


@needs_shared
def test_survey_runs_on_each_year_of_lingcod():
    folder = SHARED / "data/lingcod"
    table = fl.catch_curve(
        folder / "aged.csv", "survey", by="year", haul="haul", hauls=folder / "hauls.csv", haul_total="total_catch"
    ).table
    assert (
        len(table) == 17
        and (table.status == "ok").all()
        and (table.upper - table.lower).between(3 * table.se, 8 * table.se).all()
    )
    # In 2018 one large haul with few aged fish would put the peak at age 10.
    assert table.upper.max() < 2 and table.first_age[table.year == 2018].item() == 2


def test_survey_passes_over_a_peak_that_one_haul_makes():
    hauls = np.tile([10.0, 6, 4, 2, 2, 1, 1], (1, 5, 1))
    hauls[0, 0, 4] = 60
    survey, plain = (fl.catch_curves(hauls, method=method).iloc[0] for method in ("survey", "chapman-robson"))
    assert (survey.first_age, plain.first_age) == (1, 5)
    assert "fewer than ten fish" in fl.catch_curves(hauls, method="survey", first_age=4).note[0]
    assert "fewer than ten fish" not in fl.catch_curves(hauls, first_age=4).note[0]
    assert survey.z == pytest.approx(fl.catch_curves(hauls, first_age=1).z[0])
