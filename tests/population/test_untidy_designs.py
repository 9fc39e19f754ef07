"""Slips in a fishery's or a survey's tables are named, and never change the answer in silence."""

import pandas as pd
import pytest
from helpers import GROWTH, fishery, warnings_of
from numpy.testing import assert_allclose

import fishlik as fl


@pytest.fixture
def tables():
    return fl.example_fishery(years=1, trips=3)


def total_catch(tables, **options):
    return fl.expand(fishery(tables, **options), replicates=0).catch_at_age["count"].sum()


def put_one_weight_in_grams(tables, is_aged):
    """Change the weight of the first fish that was aged, or of the first that was not."""
    row = (tables["aged"].age.notna() == is_aged).idxmax()
    tables["aged"].loc[row, "weight"] *= 1000


@pytest.mark.parametrize("is_aged", [True, False])
def test_a_weight_in_grams_is_named(tables, is_aged):
    put_one_weight_in_grams(tables, is_aged)
    assert "times heavier or lighter than is usual" in warnings_of(fishery(tables))


@pytest.mark.parametrize("is_aged", [True, False])
def test_a_weight_in_grams_is_not_used(tables, is_aged):
    right = total_catch(tables)
    put_one_weight_in_grams(tables, is_aged)
    assert total_catch(tables) == pytest.approx(right, rel=1e-3)


def test_weights_that_are_half_in_another_unit_are_refused(tables):
    tables["aged"].loc[tables["aged"].quarter > 2, "weight"] *= 1000
    with pytest.raises(fl.InputError, match="in one unit"):
        fishery(tables)


def test_fish_with_a_month_match_landings_by_quarter(tables):
    right = total_catch(tables)
    for name in ("aged", "lengths"):
        tables[name] = tables[name].assign(month=3 * tables[name].quarter - 1).drop(columns="quarter")
    assert total_catch(tables) == pytest.approx(right)


def test_landings_by_a_column_that_the_fish_lack_name_that_column(tables):
    landings = pd.concat(tables["landings"].assign(gear=gear) for gear in ("net", "pot"))
    with pytest.raises(fl.InputError, match="differ in 'gear'"):
        fishery(tables, strata=landings)


def test_landings_that_match_no_fish_are_an_error(tables):
    with pytest.raises(fl.InputError, match="Write the years and the labels alike"):
        total_catch(tables, strata=tables["landings"].assign(area=tables["landings"].area.str.upper()))


def test_a_stock_with_landings_and_no_fish_is_named(tables):
    for name in ("aged", "lengths"):
        tables[name] = tables[name].query("area != 'south'")
    assert "area south has landings and no sampled fish" in warnings_of(fishery(tables, by="area", key_by="quarter"))


def test_a_curve_that_adds_up_separate_stocks_says_so(tables):
    stocks = fl.fit_groups(fishery(tables, by="area", key_by="quarter"), "forward")
    assert "stocks of the column 'area' were added up" in warnings_of(fl.catch_curve(stocks, by="year"))


def test_a_total_is_checked_by_its_cells(tables):
    result = fl.forward_key(fishery(tables))
    pd.testing.assert_frame_equal(result.total().check(), result.check())


def test_a_catch_that_is_raised_again_has_no_stale_sum_of_products(tables):
    assert "sum_of_products" not in fl.forward_key(fishery(tables)).raised({2023: 1e6}).tables


def sliced_by_quarter(labels):
    lengths = pd.DataFrame({"year": 2000, "quarter": labels, "length": 30})
    return fl.slicing_key(fl.age_length_data(None, lengths, key_by="quarter", plus_group=5, bin_width=8), GROWTH)


def test_quarters_in_roman_numerals_are_placed_in_the_year():
    roman = sliced_by_quarter(["I", "IV"])
    arabic = sliced_by_quarter([1, 4])
    assert_allclose(roman.proportions.proportion, arabic.proportions.proportion)


def test_a_season_that_cannot_be_placed_in_the_year_is_named():
    result = sliced_by_quarter(["early", "late"])
    assert "The time of year of quarter early, late is not known" in warnings_of(result)


def small_survey(hauls):
    fish = hauls[["year", "haul"]].merge(pd.DataFrame({"length": [10, 10, 20, 20], "age": [1, 1, 2, 2]}), how="cross")
    return fl.forward_key(fl.age_length_data(fish, hauls=hauls, index_area=["A", "B"], bin_width=10))


HAULS = pd.DataFrame({"year": 2000, "haul": [1, 2, 3], "rectangle": ["A", "A", "B"], "total": [10, 30, 100]})


def test_an_index_is_a_mean_over_its_rectangles():
    assert small_survey(HAULS).catch_at_age["count"].sum() == pytest.approx((20 + 100) / 2)


def test_a_rectangle_that_a_year_missed_is_named():
    result = small_survey(pd.concat([HAULS, HAULS.head(2).assign(year=2001)]))
    assert "In 2001 that leaves out 1 of 2: B" in warnings_of(result)


def test_a_survey_s_total_can_be_written_as_a_tuning_file(tmp_path):
    assert (small_survey(HAULS).total().save(tmp_path, exports=["tuning"]) / "survey.dat").is_file()
