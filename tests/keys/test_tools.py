"""The tools that work with any key: the bootstrap, derived tables, groups and comparisons."""

import contextlib
import functools
import io
import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import EDGES, GROWTH, STOCKS, binned, needs_shared, shared_check, simulate, stock, stock_files, wide
from numpy.testing import assert_allclose

import fishlik as fl
from fishlik import limits
from fishlik.cli import main
from fishlik.keys import KEYS


@pytest.mark.parametrize("pooled", [False, True])
def test_the_forward_key_s_covariance_agrees_with_a_bootstrap(pooled):
    result = fl.forward_key(binned(*simulate(aged=(600, 600))[:2]), pooled=pooled)
    analytic = result.covariance().to_numpy()
    resampled = fl.bootstrap(result, 400).covariance().to_numpy()
    assert_allclose(np.sqrt(np.diag(analytic)), result.proportions.se)
    assert_allclose(analytic, resampled, atol=0.2 * analytic.max())


@pytest.fixture(scope="module")
def hybrid_with_and_without_hauls():
    """Each haul is nine copies of one fish."""
    aged, lengths, _ = simulate(aged=[200])
    fish = aged.loc[aged.index.repeat(aged["count"])].assign(count=9, haul=range(200))
    lengths = lengths.assign(count=100 * lengths["count"])
    datasets = [binned(fish, lengths, haul=haul, plus_group=4) for haul in ("haul", None)]
    return [fl.hybrid_key(data, GROWTH, threshold=1) for data in datasets]


def test_a_key_without_standard_errors_says_so(hybrid_with_and_without_hauls):
    result, _ = hybrid_with_and_without_hauls
    assert result.proportions.se.isna().all()
    assert "no standard errors" in result.summary()


def test_a_bootstrap_by_haul_sees_that_fish_of_a_haul_are_alike(hybrid_with_and_without_hauls):
    by_haul, by_fish = (fl.bootstrap(result, 100).proportions.se for result in hybrid_with_and_without_hauls)
    assert 2.2 < by_haul.sum() / by_fish.sum() < 3.8


@pytest.fixture(scope="module")
def lengths():
    return simulate(aged=[500, 500])[1]


@pytest.fixture(scope="module")
def forward(lengths):
    aged = simulate(aged=[500, 500])[0]
    all_lengths = pd.concat([lengths, aged.drop(columns="age")])
    return fl.forward_key(binned(aged, all_lengths, lengths_include_aged=True, plus_group=4))


def test_mean_lengths_at_age_are_near_the_truth(forward):
    assert_allclose(wide(forward.mean_length, "length"), [[16, 32, 46, 58]] * 2, atol=1.5)


def test_raising_multiplies_the_proportions_and_their_errors_by_the_catch(forward):
    raised = forward.raised({2000: 1e6, 2001: 3e6}).catch_at_age
    totals = np.repeat([1e6, 3e6], 4)[:, None]
    assert_allclose(raised[["count", "se"]], forward.proportions[["proportion", "se"]] * totals)


def test_raising_warns_of_a_year_without_a_total(forward):
    assert "No total catch was given for 2001" in forward.raised({2000: 1e6}).warnings[-1]


def test_assigned_ages_depend_on_the_seed(forward, lengths):
    fish = forward.assign_ages(lengths, seed=1)
    assert fish.equals(forward.assign_ages(lengths, seed=1))
    assert not fish.equals(forward.assign_ages(lengths, seed=2))


def test_assigned_ages_are_within_one_fish_of_the_key(forward, lengths):
    fish = forward.assign_ages(lengths, seed=1)
    key = forward.age_given_length
    expected = key.assign(length=key.length + 4).merge(lengths).set_index(["year", "length", "age"])
    counts = fish.value_counts().reindex(expected.index, fill_value=0)
    assert len(fish) == counts.sum() == 4000
    assert (abs(counts - expected.probability * expected["count"]) < 1).all()


def test_a_catch_curve_from_a_key_has_the_z_of_its_catch_at_age(forward):
    as_counted = fl.catch_curve(forward.catch_at_age.drop(columns="se"), by="year", first_age=1, plus_group=4)
    assert_allclose(fl.catch_curve(forward, first_age=1).table.z, as_counted.table.z)


def test_a_catch_curve_from_a_key_allows_for_the_key_s_error(forward):
    curves = fl.catch_curve(forward, first_age=1)
    assert "come from a key" in curves.notes[0]
    assert (curves.table.design_effect > 0).all()


@pytest.fixture(scope="module")
def files_by_sex(tmp_path_factory):
    """The aged fish and the lengths of females, males and unsexed fish. No unsexed fish was aged."""
    folder = tmp_path_factory.mktemp("sexes")
    tables = {sex: simulate(seed) for seed, sex in enumerate("FMU")}
    pd.concat(tables[sex][0].assign(sex=sex) for sex in "FM").to_csv(folder / "aged.csv", index=False)
    pd.concat(tables[sex][1].assign(sex=sex) for sex in "FMU").to_csv(folder / "lengths.csv", index=False)
    return folder / "aged.csv", folder / "lengths.csv"


@pytest.fixture(scope="module")
def run_by_sex(files_by_sex, tmp_path_factory):
    """`fishlik ages --by sex` on those files."""
    out = tmp_path_factory.mktemp("results") / "out"
    flags = ["--by", "sex", "--bin-edges", ",".join(map(str, EDGES)), "--out", str(out)]
    with contextlib.redirect_stderr(io.StringIO()) as errors:
        status = main(["ages", *map(str, files_by_sex), *flags])
    return SimpleNamespace(status=status, errors=errors.getvalue(), out=out, result=fl.load(out))


def test_a_group_that_fails_is_a_warning_of_the_command(run_by_sex):
    assert run_by_sex.status == 0
    assert "sex U: No estimate for its 8,000 measured fish" in run_by_sex.errors


def test_a_group_that_fails_is_recorded_in_the_saved_result(run_by_sex):
    assert run_by_sex.result.status.status.str[:22].tolist() == ["ok", "ok", "There are no aged fish"]
    assert not json.loads((run_by_sex.out / "fit.json").read_text())["converged"]


def test_a_group_s_fit_is_that_of_its_data_alone(run_by_sex):
    aged, lengths, _ = simulate(seed=1)
    males = run_by_sex.result.proportions.query("sex == 'M'").drop(columns="sex")
    assert_allclose(males, fl.fial(binned(aged, lengths)).proportions)


def test_catch_curves_of_groups_keep_their_labels(run_by_sex):
    assert fl.catch_curve(run_by_sex.result).table.columns[:2].tolist() == ["sex", "year"]


def test_a_key_refuses_data_that_are_split_into_groups(files_by_sex):
    with pytest.raises(fl.InputError, match="fit_groups"):
        fl.fial(binned(*files_by_sex, by="sex"))


def test_a_group_whose_data_cannot_be_built_spoils_no_other(monkeypatch):
    aged, lengths, _ = simulate()

    def with_one_year_of_males(table):
        return pd.concat([table.assign(sex="F"), table[table.year == aged.year.min()].assign(sex="M")])

    data = binned(with_one_year_of_males(aged), with_one_year_of_males(lengths), by="sex")
    monkeypatch.setattr(limits, "CELLS", len(data.ages) * len(data.edges))
    with pytest.warns(fl.FishlikWarning, match="sex F: No estimate"):
        result = fl.fit_groups(data, "forward")
    assert "over the limit" in result.status.status[0]
    assert list(result.fits) == [("M",)]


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


@pytest.fixture(scope="module")
def comparison():
    aged, lengths, _ = simulate(aged=(900, 900, 900, 900))
    methods = {"mine": fl.fial, "pooled": functools.partial(fl.forward_key, pooled=True), "by year": fl.forward_key}
    return fl.compare(binned(aged, lengths), methods).table


def test_compare_prefers_the_true_model(comparison):
    assert comparison.method.tolist() == ["mine", "pooled", "by year"]


def test_compare_does_not_rank_a_method_that_fails(comparison):
    assert comparison["rank"].isna().tolist() == [False, False, True]


def test_the_compare_command_saves_what_it_prints(cli, tmp_path):
    methods = ["--method", "pooled", "--method", "slicing"]
    status, output, _ = cli("compare", "--example", *methods, "--years", 2, "--out", tmp_path)
    assert status == 0
    assert output == fl.load(tmp_path).summary() + "\n"
    assert (tmp_path / "comparison.png").is_file()
