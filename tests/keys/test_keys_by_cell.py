"""Every key with `key_by`, and the tools that take its result."""

import numpy as np
import pandas as pd
import pytest
from helpers import GROWTH, SHARED, binned, needs_shared, simulate, warnings_of, wide
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import fishlik as fl
from fishlik.keys import KEYS


def by_quarter(seed=0, aged=(400, 400)):
    """Two quarters with their own compositions, as one pair of tables and as a pair each."""
    quarters = {quarter: simulate(seed + quarter, aged)[:2] for quarter in (1, 3)}
    tables = [pd.concat(own[part].assign(quarter=quarter) for quarter, own in quarters.items()) for part in (0, 1)]
    return tables, quarters


def test_the_forward_key_borrows_by_dropping_the_last_column_first():
    aged = pd.DataFrame(
        [(1, "a", 10, 1), (1, "a", 10, 1), (1, "b", 20, 2), (2, "a", 20, 3), (2, "a", 30, 4)],
        columns=["quarter", "area", "length", "age"],
    )
    lengths = pd.DataFrame({"quarter": 1, "area": "a", "length": [10, 20, 30, 40], "count": [1, 10, 100, 1000]})
    data = fl.age_length_data(
        aged.assign(year=2000), lengths.assign(year=2000), key_by=["quarter", "area"], bin_width=10
    )
    result = fl.forward_key(data)
    assert result.catch_at_age.query("quarter == 1 and area == 'a'")["count"].tolist() == [1, 10, 0, 1100]
    assert result.ledger[-1]["filled_in"] == {
        "fish aged from the aged fish of the same year and quarter": 10,
        "fish aged from the aged fish of the same year": 100,
        "fish of lengths with no aged fish, aged from the nearest that has some": 1000,
    }


@pytest.mark.parametrize("method", ["fial", "inverse", "direct"])
def test_each_quarter_has_the_estimates_and_errors_of_its_own_fit(method):
    tables, quarters = by_quarter()
    together = KEYS[method](binned(*tables, key_by="quarter"))
    alone = KEYS[method](binned(*quarters[3]))
    for name in ("proportions", "catch_at_age"):
        assert_allclose(getattr(together, name).query("quarter == 3").drop(columns="quarter"), getattr(alone, name))
    assert_allclose(together.covariance().xs(3, level="quarter").xs(3, level="quarter", axis=1), alone.covariance())


@pytest.mark.parametrize("method", KEYS)
def test_every_key_conserves_each_cell_s_fish_when_a_quarter_has_no_ages(method):
    (aged, lengths), _ = by_quarter()
    options = {"growth": GROWTH} if method in ("slicing", "hybrid", "probabilistic") else {}
    result = KEYS[method](binned(aged.query("quarter == 1"), lengths, key_by="quarter", plus_group=4), **options)
    assert_allclose(result.catch_at_age.groupby(["year", "quarter"])["count"].sum(), 2000)
    assert_allclose(result.proportions.groupby(["year", "quarter"]).proportion.sum(), 1)
    assert_allclose(wide(result.total().catch_at_age, "count").sum(1), 4000)
    assert "quarter 3" in warnings_of(result)


def test_a_cell_that_borrows_a_fitted_key_has_the_errors_of_a_bootstrap():
    (aged, lengths), _ = by_quarter()
    result = fl.fial(binned(aged.query("quarter == 1"), lengths, key_by="quarter"), starts=1, overdispersion=False)
    analytic, resampled = (own.proportions.query("quarter == 3").se for own in (result, fl.bootstrap(result, 100)))
    assert_allclose(analytic, resampled, rtol=0.3)


@given(seed=st.integers(0, 10_000))
def test_a_total_is_the_sum_of_its_cells(seed):
    result = fl.forward_key(binned(*by_quarter(seed)[0], key_by="quarter"))
    by_cell = result.catch_at_age.groupby(["year", "age"])["count"].sum()
    assert_allclose(result.total().catch_at_age["count"], by_cell)
    assert result.total(by="quarter").catch_at_age.equals(result.catch_at_age)


def test_a_total_keeps_the_covariance_of_cells_that_share_a_key():
    (aged, lengths), _ = by_quarter()
    result = fl.forward_key(binned(aged.query("quarter == 1"), lengths, key_by="quarter"))
    as_if_independent = result.catch_at_age.groupby(["year", "age"]).se.apply(np.linalg.norm)
    analytic, resampled = (own.total().catch_at_age.se for own in (result, fl.bootstrap(result, 400)))
    assert_allclose(analytic, resampled, rtol=0.15)
    assert analytic.sum() > 1.2 * as_if_independent.sum()


def test_slicing_reads_the_curve_at_each_quarter_s_time_of_year():
    lengths = pd.DataFrame({"year": 2000, "quarter": [1, 4], "length": GROWTH.mean(np.array([1.55, 2.45]))})
    lengths = pd.concat([lengths, lengths.assign(length=GROWTH.mean(np.array([1.2, 2.8])))])

    def age_two(**options):
        data = fl.age_length_data(None, lengths, bin_width=0.1, plus_group=5, **options)
        return fl.slicing_key(data, GROWTH).catch_at_age.query("age == 2")["count"].sum()

    assert age_two(key_by="quarter") == pytest.approx(4)
    assert age_two() == pytest.approx(2)


def test_a_researcher_s_key_gets_the_cells():
    def own_ages(data):
        return fl.key_result(data, data.aged / np.maximum(data.aged.sum(2, keepdims=True), 1), refit=own_ages)

    data = binned(*by_quarter(aged=(3000, 3000))[0], key_by="quarter")
    result = fl.bootstrap(own_ages(data), 50)
    assert_allclose(result.proportions.proportion, fl.forward_key(data).proportions.proportion, atol=1e-3)
    assert_allclose(result.total().proportions.se, fl.forward_key(data).total().proportions.se, rtol=0.35)


def test_the_check_names_the_cell_that_disagrees():
    (aged, lengths), _ = by_quarter(aged=(400, 400, 400))
    is_misread = (aged.year == 2001) & (aged.quarter == 3)
    aged["age"] = np.where(is_misread, np.maximum(aged.age - 1, 1), aged.age)
    result = fl.forward_key(binned(aged, lengths, key_by="quarter"), pooled=True)
    table = result.check()
    assert table.loc[table.gap.idxmax(), ["year", "quarter", "agrees"]].tolist() == [2001, 3, False]
    assert "In 2001 quarter 3 it puts" in warnings_of(result)


def test_compare_scores_a_key_by_quarter_above_one_that_pools_them():
    (aged, lengths), _ = by_quarter(aged=(900, 900, 900))
    for table in (aged, lengths):
        table["length"] = np.minimum(table.length + 8 * (table.quarter == 3), 76)

    def blind(data):
        key = fl.forward_key(binned(data.aged_rows, data.length_rows), pooled=True).age_given_length
        return fl.key_result(data, key.probability.to_numpy().reshape(3, 10, 4).repeat(2, axis=0))

    table = fl.compare(binned(aged, lengths, key_by="quarter"), {"blind": blind, "fial": fl.fial}).table
    assert table.method.tolist() == ["fial", "blind"]
    assert table.score[1] > 2 * table.score[0]


def test_the_folder_has_the_tables_by_cell_and_by_year(cli, tmp_path):
    for name, table in zip(["aged", "lengths"], by_quarter()[0], strict=True):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    options = ["--key-by", "quarter", "--method", "forward", "--export", "lowestoft", "--out", tmp_path / "out"]
    assert cli("ages", tmp_path / "aged.csv", tmp_path / "lengths.csv", *options)[0] == 0
    by_cell, annual = (pd.read_csv(tmp_path / f"out/{name}catch_at_age.csv") for name in ("", "annual_"))
    assert list(by_cell) == ["year", "quarter", "age", "count", "se"]
    assert_allclose(annual["count"], by_cell.groupby(["year", "age"])["count"].sum())
    assert_allclose(np.loadtxt(tmp_path / "out/cn.dat", skiprows=5), wide(annual, "count"))
    assert_allclose(fl.load(tmp_path / "out").total().catch_at_age, annual)


def test_a_catch_curve_is_of_the_annual_total_unless_it_is_by_a_cell_column():
    result = fl.forward_key(binned(*by_quarter()[0], key_by="quarter", plus_group=4))
    annual = fl.catch_curve(result.total(), first_age=1).table
    pd.testing.assert_frame_equal(fl.catch_curve(result, first_age=1).table, annual)
    assert len(fl.catch_curve(result, by=["year", "quarter"], first_age=1).table) == 4


def test_separate_stocks_combine_with_cells():
    tables = [pd.concat(table.assign(stock=stock) for stock in "ab") for table in by_quarter()[0]]
    grouped = fl.fit_groups(binned(*tables, by="stock", key_by="quarter"), "forward")
    alone = fl.forward_key(binned(*by_quarter()[0], key_by="quarter"))
    assert_allclose(grouped.catch_at_age.query("stock == 'b'").drop(columns="stock"), alone.catch_at_age)


@needs_shared
@pytest.mark.slow
def test_fial_runs_by_quarter_on_whiting():
    tables = [SHARED / f"data/ns_whiting/{name}.csv.gz" for name in ("aged", "lengths")]
    result = fl.fial(fl.age_length_data(*tables, key_by="quarter", bin_width=3, plus_group=6))
    assert result.converged
    third = (pd.read_csv(path).query("quarter == 3") for path in tables)
    alone = fl.fial(fl.age_length_data(*third, bin_width=3, plus_group=6))
    assert_allclose(result.proportions.query("quarter == 3").proportion, alone.proportions.proportion, atol=1e-5)
    assert result.total().proportions.se.notna().all()
