import functools
import json

import numpy as np
import pandas as pd
import pytest
from helpers import EDGES, GROWTH, STOCKS, binned, needs_shared, shared_check, simulate, stock, stock_files, wide
from numpy.testing import assert_allclose

import fishlik as fl
from fishlik import limits
from fishlik.keys import KEYS


@pytest.mark.parametrize("pooled", [False, True])
def test_the_forward_key_s_covariance_agrees_with_a_bootstrap(pooled):
    result = fl.forward_key(binned(*simulate(aged=(600, 600))[:2]), pooled=pooled)
    analytic, resampled = result.covariance().to_numpy(), fl.bootstrap(result, 400).covariance().to_numpy()
    assert_allclose(np.sqrt(np.diag(analytic)), result.proportions.se)
    assert_allclose(analytic, resampled, atol=0.2 * analytic.max())


def test_a_bootstrap_by_haul_sees_that_fish_of_a_haul_are_alike():
    aged, lengths, _ = simulate(aged=[200])
    fish = aged.loc[aged.index.repeat(aged["count"])].assign(
        count=9, haul=range(200)
    )  # each haul is nine copies of a fish
    results = [
        fl.hybrid_key(
            binned(fish, lengths.assign(count=100 * lengths["count"]), haul=haul, plus_group=4), GROWTH, threshold=1
        )
        for haul in ("haul", None)
    ]
    assert results[0].proportions.se.isna().all() and "no standard errors" in results[0].summary()
    by_haul, by_fish = (fl.bootstrap(result, 100).proportions.se for result in results)
    assert 2.2 < by_haul.sum() / by_fish.sum() < 3.8


def test_what_follows_from_any_result():
    aged, lengths, _ = simulate(aged=[500, 500])
    result = fl.forward_key(
        binned(aged, pd.concat([lengths, aged.drop(columns="age")]), lengths_include_aged=True, plus_group=4)
    )
    assert_allclose(wide(result.mean_length, "length"), [[16, 32, 46, 58]] * 2, atol=1.5)
    raised = result.raised({2000: 1e6, 2001: 3e6}).catch_at_age
    assert_allclose(
        raised[["count", "se"]], result.proportions[["proportion", "se"]] * np.repeat([1e6, 3e6], 4)[:, None]
    )
    assert "No total catch was given for 2001" in result.raised({2000: 1e6}).warnings[-1]

    fish = result.assign_ages(lengths, seed=1)
    assert fish.equals(result.assign_ages(lengths, seed=1)) and not fish.equals(result.assign_ages(lengths, seed=2))
    expected = (
        result.age_given_length.assign(length=lambda key: key.length + 4)
        .merge(lengths)
        .set_index(["year", "length", "age"])
    )
    counts = fish.value_counts().reindex(expected.index, fill_value=0)
    assert len(fish) == counts.sum() == 4000 and (abs(counts - expected.probability * expected["count"]) < 1).all()

    curves = fl.catch_curve(result, first_age=1)
    as_counted = fl.catch_curve(result.catch_at_age.drop(columns="se"), by="year", first_age=1, plus_group=4)
    assert_allclose(curves.table.z, as_counted.table.z)
    assert "come from a key" in curves.notes[0] and (curves.table.design_effect > 0).all()


def test_groups_are_fitted_apart_and_one_that_fails_is_a_row(cli, tmp_path):
    tables = {sex: simulate(seed)[:2] for seed, sex in enumerate("FMU")}
    for name, part in [("aged", 0), ("lengths", 1)]:
        pd.concat(tables[sex][part].assign(sex=sex) for sex in "FMU"[: 2 + part]).to_csv(
            tmp_path / f"{name}.csv", index=False
        )
    edges = ",".join(map(str, EDGES))
    status, _, errors = cli(
        "ages",
        tmp_path / "aged.csv",
        tmp_path / "lengths.csv",
        "--by",
        "sex",
        "--bin-edges",
        edges,
        "--out",
        tmp_path / "out",
    )
    result = fl.load(tmp_path / "out")
    assert status == 0 and "sex U: No estimate for its 8,000 measured fish" in errors
    assert result.status.status.str[:22].tolist() == ["ok", "ok", "There are no aged fish"]
    assert not json.loads((tmp_path / "out/fit.json").read_text())["converged"]
    assert_allclose(
        result.proportions.query("sex == 'M'").drop(columns="sex"), fl.fial(binned(*tables["M"])).proportions
    )
    assert fl.catch_curve(result).table.columns[:2].tolist() == ["sex", "year"]
    with pytest.raises(fl.InputError, match="fit_groups"):
        fl.fial(binned(tmp_path / "aged.csv", tmp_path / "lengths.csv", by="sex"))


def test_a_group_whose_data_cannot_be_built_spoils_no_other(monkeypatch):
    aged, lengths, _ = simulate()
    few = [table[table.year == aged.year.min()].assign(sex="M") for table in (aged, lengths)]
    data = binned(*(pd.concat([own.assign(sex="F"), m]) for own, m in zip((aged, lengths), few, strict=True)), by="sex")
    monkeypatch.setattr(limits, "CELLS", len(data.ages) * len(data.edges))
    with pytest.warns(fl.FishlikWarning, match="sex F: No estimate"):
        result = fl.fit_groups(data, "forward")
    assert "over the limit" in result.status.status[0] and list(result.fits) == [("M",)]


@needs_shared
@pytest.mark.parametrize(
    ("name", "methods"), [("lingcod", ["fial", "slicing"]), ("bluefin", ["hybrid"]), ("rock_sole", ["probabilistic"])]
)
@pytest.mark.slow
def test_compare_scores_as_the_independent_check_does(name, methods):
    table = fl.compare(stock(name), ["pooled", *methods]).table
    tables = list(map(pd.read_csv, stock_files(name)))
    for row in table.itertuples():
        function = "pooled" if row.method == "pooled" else KEYS[row.method].__name__
        assert row.score == pytest.approx(shared_check("hidden_years").score(function, *tables, STOCKS[name]), abs=1e-9)
    assert table.score.is_monotonic_increasing


def test_compare_prefers_the_true_model_and_does_not_rank_a_method_that_fails(cli, tmp_path):
    aged, lengths, _ = simulate(aged=(900, 900, 900, 900))
    result = fl.compare(
        binned(aged, lengths),
        {"mine": fl.fial, "pooled": functools.partial(fl.forward_key, pooled=True), "by year": fl.forward_key},
    )
    assert result.table.method.tolist() == ["mine", "pooled", "by year"] and result.table["rank"].isna().tolist() == [
        False,
        False,
        True,
    ]
    status, output, _ = cli(
        "compare", "--example", "--method", "pooled", "--method", "slicing", "--years", 2, "--out", tmp_path
    )
    assert status == 0 and output == fl.load(tmp_path).summary() + "\n" and (tmp_path / "comparison.png").is_file()
