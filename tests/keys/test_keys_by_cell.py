"""Every key with `key_by`, and the tools that take its result."""

import numpy as np
import pandas as pd
import pytest
from helpers import GROWTH, SHARED, binned, needs_shared, simulate, warnings_of, wide
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import fishlik as fl
from fishlik.cli import main
from fishlik.keys import KEYS


def one_quarter(quarter, seed=0, aged=(400, 400)):
    """The aged fish and the lengths of a quarter, which has its own age composition."""
    aged_fish, lengths, _ = simulate(seed + quarter, aged)
    return aged_fish, lengths


def by_quarter(seed=0, aged=(400, 400)):
    """The aged fish and the lengths of quarters 1 and 3 together."""
    aged_tables = []
    length_tables = []
    for quarter in (1, 3):
        aged_fish, lengths = one_quarter(quarter, seed, aged)
        aged_tables.append(aged_fish.assign(quarter=quarter))
        length_tables.append(lengths.assign(quarter=quarter))
    return pd.concat(aged_tables), pd.concat(length_tables)


def third_quarter_unaged(**options):
    aged, lengths = by_quarter()
    return binned(aged.query("quarter == 1"), lengths, key_by="quarter", **options)


@pytest.fixture(scope="module")
def borrowing():
    """The forward key for a cell that has aged fish at only one of its four lengths."""
    aged = pd.DataFrame(
        [(1, "a", 10, 1), (1, "a", 10, 1), (1, "b", 20, 2), (2, "a", 20, 3), (2, "a", 30, 4)],
        columns=["quarter", "area", "length", "age"],
    )
    lengths = pd.DataFrame({"quarter": 1, "area": "a", "length": [10, 20, 30, 40], "count": [1, 10, 100, 1000]})
    data = fl.age_length_data(
        aged.assign(year=2000), lengths.assign(year=2000), key_by=["quarter", "area"], bin_width=10
    )
    return fl.forward_key(data)


def test_the_forward_key_borrows_by_dropping_the_last_column_first(borrowing):
    assert borrowing.catch_at_age.query("quarter == 1 and area == 'a'")["count"].tolist() == [1, 10, 0, 1100]


def test_the_ledger_says_where_borrowed_ages_came_from(borrowing):
    assert borrowing.ledger[-1]["filled_in"] == {
        "fish aged from the aged fish of the same year and quarter": 10,
        "fish aged from the aged fish of the same year": 100,
        "fish of lengths with no aged fish, aged from the nearest that has some": 1000,
    }


@pytest.fixture(scope="module", params=["fial", "inverse", "direct"])
def together_and_alone(request):
    """A key's fit to both quarters, and its fit to quarter 3 alone."""
    key = KEYS[request.param]
    return key(binned(*by_quarter(), key_by="quarter")), key(binned(*one_quarter(3)))


@pytest.mark.parametrize("name", ["proportions", "catch_at_age"])
def test_each_quarter_has_the_estimates_and_errors_of_its_own_fit(together_and_alone, name):
    together, alone = together_and_alone
    third_quarter = getattr(together, name).query("quarter == 3").drop(columns="quarter")
    assert_allclose(third_quarter, getattr(alone, name))


def test_each_quarter_has_the_covariance_of_its_own_fit(together_and_alone):
    together, alone = together_and_alone
    third_quarter = together.covariance().xs(3, level="quarter").xs(3, level="quarter", axis=1)
    assert_allclose(third_quarter, alone.covariance())


@pytest.fixture(scope="module", params=list(KEYS))
def with_unaged_quarter(request):
    """Each key's fit when quarter 3 has no aged fish."""
    method = request.param
    options = {"growth": GROWTH} if method in ("slicing", "hybrid", "probabilistic") else {}
    return KEYS[method](third_quarter_unaged(plus_group=4), **options)


def test_every_key_conserves_each_cell_s_fish_when_a_quarter_has_no_ages(with_unaged_quarter):
    assert_allclose(with_unaged_quarter.catch_at_age.groupby(["year", "quarter"])["count"].sum(), 2000)


def test_every_key_conserves_each_year_s_fish_when_a_quarter_has_no_ages(with_unaged_quarter):
    assert_allclose(wide(with_unaged_quarter.total().catch_at_age, "count").sum(1), 4000)


def test_every_key_s_proportions_sum_to_one_when_a_quarter_has_no_ages(with_unaged_quarter):
    assert_allclose(with_unaged_quarter.proportions.groupby(["year", "quarter"]).proportion.sum(), 1)


def test_every_key_names_a_quarter_that_has_no_ages(with_unaged_quarter):
    assert "quarter 3" in warnings_of(with_unaged_quarter)


def test_a_cell_that_borrows_a_fitted_key_has_the_errors_of_a_bootstrap():
    result = fl.fial(third_quarter_unaged(), starts=1, overdispersion=False)
    analytic = result.proportions.query("quarter == 3").se
    resampled = fl.bootstrap(result, 100).proportions.query("quarter == 3").se
    assert_allclose(analytic, resampled, rtol=0.3)


@given(seed=st.integers(0, 10_000))
def test_a_total_is_the_sum_of_the_cells_that_it_joins(seed):
    result = fl.forward_key(binned(*by_quarter(seed), key_by="quarter"))
    summed_over_quarters = result.catch_at_age.groupby(["year", "age"])["count"].sum()
    assert_allclose(result.total().catch_at_age["count"], summed_over_quarters)
    assert result.total(by="quarter").catch_at_age.equals(result.catch_at_age)


@pytest.fixture(scope="module")
def shared_key():
    return fl.forward_key(third_quarter_unaged())


def test_the_total_of_cells_that_share_a_key_has_the_errors_of_a_bootstrap(shared_key):
    analytic = shared_key.total().catch_at_age.se
    resampled = fl.bootstrap(shared_key, 400).total().catch_at_age.se
    assert_allclose(analytic, resampled, rtol=0.15)


def test_the_total_of_cells_that_share_a_key_has_larger_errors_than_if_they_were_independent(shared_key):
    as_if_independent = shared_key.catch_at_age.groupby(["year", "age"]).se.apply(np.linalg.norm)
    assert shared_key.total().catch_at_age.se.sum() > 1.2 * as_if_independent.sum()


def fish_sliced_to_age_two(**options):
    """Of four fish whose lengths are on the growth curve, the number that slicing puts at age 2."""
    lengths = pd.DataFrame({"year": 2000, "quarter": [1, 4], "length": GROWTH.mean(np.array([1.55, 2.45]))})
    lengths = pd.concat([lengths, lengths.assign(length=GROWTH.mean(np.array([1.2, 2.8])))])
    data = fl.age_length_data(None, lengths, bin_width=0.1, plus_group=5, **options)
    return fl.slicing_key(data, GROWTH).catch_at_age.query("age == 2")["count"].sum()


def test_slicing_reads_the_curve_at_each_quarter_s_time_of_year():
    assert fish_sliced_to_age_two(key_by="quarter") == pytest.approx(4)


def test_slicing_ignores_the_quarter_unless_the_key_is_by_quarter():
    assert fish_sliced_to_age_two() == pytest.approx(2)


def custom_forward_key(data):
    age_given_length = data.aged / np.maximum(data.aged.sum(2, keepdims=True), 1)
    return fl.key_result(data, age_given_length, refit=custom_forward_key)


@pytest.fixture(scope="module")
def custom_and_built_in():
    """A researcher's forward key with bootstrap errors, and fishlik's forward key, by quarter."""
    data = binned(*by_quarter(aged=(3000, 3000)), key_by="quarter")
    return fl.bootstrap(custom_forward_key(data), 50), fl.forward_key(data)


def test_a_researcher_s_key_gets_the_cells(custom_and_built_in):
    custom, built_in = custom_and_built_in
    assert_allclose(custom.proportions.proportion, built_in.proportions.proportion, atol=1e-3)


def test_a_bootstrap_of_a_researcher_s_key_gives_the_errors_of_the_total(custom_and_built_in):
    custom, built_in = custom_and_built_in
    assert_allclose(custom.total().proportions.se, built_in.total().proportions.se, rtol=0.35)


@pytest.fixture(scope="module")
def with_misread_cell():
    """A pooled key, when the fish of quarter 3 of 2001 were read a year too young."""
    aged, lengths = by_quarter(aged=(400, 400, 400))
    is_misread = (aged.year == 2001) & (aged.quarter == 3)
    aged["age"] = np.where(is_misread, np.maximum(aged.age - 1, 1), aged.age)
    return fl.forward_key(binned(aged, lengths, key_by="quarter"), pooled=True)


def test_the_check_finds_the_cell_that_disagrees(with_misread_cell):
    table = with_misread_cell.check()
    assert table.loc[table.gap.idxmax(), ["year", "quarter", "agrees"]].tolist() == [2001, 3, False]


def test_a_warning_names_the_cell_that_disagrees(with_misread_cell):
    assert "In 2001 quarter 3 it puts" in warnings_of(with_misread_cell)


def test_compare_scores_a_key_by_quarter_above_one_that_pools_them():
    aged, lengths = by_quarter(aged=(900, 900, 900))
    for table in (aged, lengths):
        growth = np.where(table.quarter == 3, 8, 0)
        table["length"] = np.minimum(table.length + growth, 76)

    def blind(data):
        key = fl.forward_key(binned(data.aged_rows, data.length_rows), pooled=True).age_given_length
        return fl.key_result(data, key.probability.to_numpy().reshape(3, 10, 4).repeat(2, axis=0))

    table = fl.compare(binned(aged, lengths, key_by="quarter"), {"blind": blind, "fial": fl.fial}).table
    assert table.method.tolist() == ["fial", "blind"]
    assert table.score[1] > 2 * table.score[0]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """The folder that the command writes for a key by quarter."""
    folder = tmp_path_factory.mktemp("by_quarter")
    aged, lengths = by_quarter()
    aged.to_csv(folder / "aged.csv", index=False)
    lengths.to_csv(folder / "lengths.csv", index=False)
    options = ["--key-by", "quarter", "--method", "forward", "--export", "lowestoft", "--out", str(folder / "out")]
    status = main(["ages", str(folder / "aged.csv"), str(folder / "lengths.csv"), *options])
    assert status == 0
    return folder / "out"


def test_the_folder_has_the_catch_by_cell(out):
    assert list(pd.read_csv(out / "catch_at_age.csv")) == ["year", "quarter", "age", "count", "se"]


def test_the_folder_s_annual_catch_is_the_sum_of_its_cells(out):
    by_cell = pd.read_csv(out / "catch_at_age.csv")
    annual = pd.read_csv(out / "annual_catch_at_age.csv")
    assert_allclose(annual["count"], by_cell.groupby(["year", "age"])["count"].sum())


def test_the_lowestoft_file_has_the_annual_catch(out):
    annual = pd.read_csv(out / "annual_catch_at_age.csv")
    assert_allclose(np.loadtxt(out / "cn.dat", skiprows=5), wide(annual, "count"))


def test_the_total_of_a_loaded_result_is_the_folder_s_annual_catch(out):
    assert_allclose(fl.load(out).total().catch_at_age, pd.read_csv(out / "annual_catch_at_age.csv"))


@pytest.fixture(scope="module")
def quarterly():
    return fl.forward_key(binned(*by_quarter(), key_by="quarter", plus_group=4))


def test_a_catch_curve_is_of_the_annual_total_by_default(quarterly):
    annual = fl.catch_curve(quarterly.total(), first_age=1).table
    pd.testing.assert_frame_equal(fl.catch_curve(quarterly, first_age=1).table, annual)


def test_a_catch_curve_can_be_fitted_to_each_cell(quarterly):
    assert len(fl.catch_curve(quarterly, by=["year", "quarter"], first_age=1).table) == 4


def as_two_stocks(table):
    return pd.concat([table.assign(stock="a"), table.assign(stock="b")])


def test_separate_stocks_combine_with_cells():
    aged, lengths = by_quarter()
    data = binned(as_two_stocks(aged), as_two_stocks(lengths), by="stock", key_by="quarter")
    grouped = fl.fit_groups(data, "forward")
    alone = fl.forward_key(binned(aged, lengths, key_by="quarter"))
    assert_allclose(grouped.catch_at_age.query("stock == 'b'").drop(columns="stock"), alone.catch_at_age)


WHITING_FILES = [SHARED / "data/ns_whiting/aged.csv.gz", SHARED / "data/ns_whiting/lengths.csv.gz"]


@pytest.fixture(scope="module")
def whiting():
    return fl.fial(fl.age_length_data(*WHITING_FILES, key_by="quarter", bin_width=3, plus_group=6))


@needs_shared
@pytest.mark.slow
def test_fial_converges_by_quarter_on_whiting(whiting):
    assert whiting.converged


@needs_shared
@pytest.mark.slow
def test_whiting_s_third_quarter_has_the_proportions_of_its_own_fit(whiting):
    tables = [pd.read_csv(path).query("quarter == 3") for path in WHITING_FILES]
    alone = fl.fial(fl.age_length_data(*tables, bin_width=3, plus_group=6))
    assert_allclose(whiting.proportions.query("quarter == 3").proportion, alone.proportions.proportion, atol=1e-5)


@needs_shared
@pytest.mark.slow
def test_whiting_s_annual_proportions_all_have_standard_errors(whiting):
    assert whiting.total().proportions.se.notna().all()


def test_a_pooled_key_by_quarter_has_the_totals_and_errors_of_its_quarters_fitted_apart():
    aged, lengths = by_quarter()
    annual = fl.forward_key(binned(aged, lengths, key_by="quarter"), pooled=True).total()
    apart = [fl.forward_key(binned(*one_quarter(quarter)), pooled=True).catch_at_age for quarter in (1, 3)]
    assert_allclose(annual.catch_at_age["count"], apart[0]["count"] + apart[1]["count"], rtol=0.02)
    assert_allclose(annual.catch_at_age.se, np.hypot(apart[0].se, apart[1].se), rtol=0.05)


def test_pooling_a_key_by_quarter_makes_the_mean_lengths_more_precise():
    data = binned(*by_quarter(), key_by="quarter")
    pooled = fl.forward_key(data, pooled=True).total().mean_length
    by_year = fl.forward_key(data).total().mean_length
    assert 0.65 < (pooled.se / by_year.se).median() < 0.95  # twice the aged fish give 0.71, with the same lengths
