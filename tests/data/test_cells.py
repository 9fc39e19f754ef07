"""The table of cells, and where its columns come from."""

import numpy as np
import pandas as pd
import pytest
from helpers import warnings_of

import fishlik as fl

FISH = pd.DataFrame(
    [(1, "north", 1, 10, 1), (1, "south", 2, 10, 2), (3, "north", 3, 20, 2), (3, "north", 3, 20, 3)],
    columns=["quarter", "area", "haul", "length", "age"],
).assign(year=2000)
LENGTHS = FISH.drop(columns="age")
HAULS = pd.DataFrame(
    {"year": 2000, "haul": [1, 2, 3], "stratum": [*"ABA"], "effort": 1, "total": 50, "gear": ["net", "net", "pot"]}
)
STRATA = pd.DataFrame({"stratum": ["A", "B"], "area": [10.0, 4.0], "region": ["east", "west"]})


def test_the_cells_are_the_first_axis():
    data = fl.age_length_data(FISH, LENGTHS, key_by=["quarter", "area"], bin_width=10)
    assert data.cells.to_numpy().tolist() == [[2000, 1, "north"], [2000, 1, "south"], [2000, 3, "north"]]
    assert data.aged.sum((1, 2)).tolist() == [1, 1, 2]
    assert data.measured.sum(1).tolist() == [2, 2, 4]
    assert data.years.tolist() == [2000]


def test_without_key_by_the_cells_are_the_years():
    data = fl.age_length_data(FISH.assign(year=[2000, 2000, 2003, 2003]))
    assert data.cells.to_dict("list") == {"year": [2000, 2003]}


def test_a_file_and_a_dataframe_have_the_same_labels(tmp_path):
    LENGTHS.astype({"quarter": float}).to_csv(tmp_path / "lengths.csv", index=False)
    data = fl.age_length_data(FISH, tmp_path / "lengths.csv", key_by="quarter")
    assert data.cells.quarter.tolist() == [1, 3]


@pytest.mark.parametrize(
    ("column", "labels"),
    [
        ("season", ["winter", "spring", "summer", "autumn"]),
        ("quarter", ["Q1", "Q2", "Q3", "Q4"]),
        ("zone", [2, 9, 10, "a"]),
    ],
)
def test_cells_are_in_order_of_time_and_then_of_number(column, labels):
    fish = FISH.drop(columns="quarter").assign(**{column: labels[::-1]})
    assert fl.age_length_data(fish, key_by=column).cells[column].tolist() == labels


@pytest.mark.parametrize(
    ("column", "labels"), [("gear", ["net", "pot"]), ("stratum", [*"AB"]), ("region", ["east", "west"])]
)
def test_a_column_may_come_from_the_hauls_or_the_strata(column, labels):
    data = fl.age_length_data(FISH, LENGTHS, hauls=HAULS, strata=STRATA, key_by=column)
    assert data.cells[column].tolist() == labels


def test_the_quarter_may_come_from_the_month():
    fish = FISH.drop(columns="quarter").assign(month=[3, 4, 10, 12])
    assert fl.age_length_data(fish, key_by="quarter").cells.quarter.tolist() == [1, 2, 4]


def test_fish_with_a_blank_label_are_kept_and_counted():
    data = fl.age_length_data(FISH, LENGTHS.assign(quarter=[1, 1, 3, np.nan]), key_by="quarter", bin_width=10)
    assert data.cells.quarter.tolist() == [1, 3, "unknown"]
    assert "1 fish in 1 row (row 4) have no quarter" in warnings_of(data)
    assert fl.forward_key(data).total().catch_at_age["count"].sum() == pytest.approx(4)


def test_a_label_that_only_one_table_has_is_named():
    data = fl.age_length_data(FISH, LENGTHS.replace("south", "suoth"), key_by="area")
    assert "area 'south' has 1 aged fish" in warnings_of(data)
    assert "area 'suoth' has 1 measured fish" in warnings_of(data)


def test_a_stratum_that_contradicts_its_haul_s_is_named():
    data = fl.age_length_data(FISH, LENGTHS.assign(stratum=[*"ABAB"]), hauls=HAULS, strata=STRATA)
    assert "the stratum of 1 fish in 1 row (row 4) contradicts that of their haul" in warnings_of(data)
    assert "B where its haul has A" in warnings_of(data)


def test_a_stratum_that_agrees_with_its_haul_s_gets_no_warning():
    assert not fl.age_length_data(FISH, LENGTHS.assign(stratum=[*"ABAA"]), hauls=HAULS, strata=STRATA).warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"key_by": "fleet"}, "has no column 'fleet' to make the key by"),
        ({"key_by": "length"}, "cannot be by 'length'"),
        ({"key_by": "area", "by": "area"}, "is in both `by`"),
        ({"strata": STRATA}, "Strata with areas need `hauls`"),
        ({"index_area": ["A"]}, "needs a survey's hauls"),
        ({"hauls": HAULS, "index_area": ["a", "b"]}, "No haul is in the index area"),
        ({"hauls": HAULS, "by": "area"}, "cannot be split among the stocks"),
    ],
)
def test_mistakes_name_the_cure(options, message):
    with pytest.raises(fl.InputError, match=message):
        fl.age_length_data(FISH, LENGTHS, **options)
