"""A survey's index: its area, its few large hauls, and SAM's tuning file."""

import numpy as np
import pandas as pd
import pytest
from helpers import warnings_of, wide
from numpy.testing import assert_allclose

import fishlik as fl
from fishlik.cli import main


def exchange_file(folder, year):
    """Three half-hour hauls of cod at 20 cm. The last is in a rectangle of its own, and very large."""
    start = "1,XX,S1,GOV"
    hauls = [(1, "40F1", 4, 1), (2, "41F1", 8, 2), (3, "40G2", 900, 3)]
    lines = ["RecordType,Quarter,Country,Ship,Gear,StNo,HaulNo,Year,HaulDur,HaulVal,DataType,StatRec"]
    lines += [f"HH,{start},{haul},{haul},{year},30,V,R,{rectangle}" for haul, rectangle, _, _ in hauls]
    lines += ["RecordType,Quarter,Country,Ship,Gear,StNo,HaulNo,Year,SpecCode,SubFactor,LngtCode,LngtClass,HLNoAtLngt"]
    lines += [f"HL,{start},{haul},{haul},{year},164712,1,1,20,{fish}" for haul, _, fish, _ in hauls]
    lines += ["RecordType,Quarter,Country,Ship,Gear,StNo,HaulNo,Year,SpecCode,LngtCode,LngtClas,Age,NoAtALK"]
    lines += [f"CA,{start},{haul},{haul},{year},164712,1,20,{age},2" for haul, _, _, age in hauls]
    path = folder / f"{year}.csv"
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    """The folder that the command writes for 2018, 2020 and 2021. The large haul is outside the index area."""
    folder = tmp_path_factory.mktemp("index")
    area = folder / "area.csv"
    area.write_text("rectangle,roundfish_area\n40F1,1\n41F1,2\n42F1,2\n")
    files = [str(exchange_file(folder, year)) for year in (2018, 2020, 2021)]
    design = ["--per-hour", "--index-area", str(area), "--key-by", "roundfish_area", "--plus-group", "3"]
    status = main(["ages", *files, *design, "--method", "forward", "--export", "tuning", "--out", str(folder / "out")])
    assert status == 0
    return folder / "out"


def test_only_the_index_area_counts_and_each_part_of_it_has_its_own_key(index):
    assert_allclose(wide(fl.load(index).total().catch_at_age, "count"), [[8 / 2, 16 / 2]] * 3)


def test_the_ledger_counts_the_hauls_and_the_fish_outside_the_index_area(index):
    left_out = {entry["holding"]: entry["left_out"] for entry in fl.load(index).ledger}
    assert left_out["hauls"] == {"outside the index area": 3}
    assert left_out["lengths"] == {"of hauls outside the index area": 2700}
    assert left_out["aged fish"] == {"of hauls outside the index area": 6}


@pytest.fixture(scope="module")
def tuning_lines(index):
    return (index / "survey.dat").read_text().splitlines()


def test_the_tuning_file_states_its_unit(tuning_lines):
    assert "fish per hour" in tuning_lines[0]


def test_the_tuning_file_has_sam_s_header(tuning_lines):
    assert tuning_lines[1:6] == ["101", "Survey", "2018 2021", "1 1 0 0.25", "1 3"]


def test_the_tuning_file_has_a_row_for_each_year_with_minus_one_where_it_is_missing(tuning_lines):
    assert tuning_lines[6:] == ["1 4 8 0", "1 -1 -1 -1", "1 4 8 0", "1 4 8 0"]


def survey(tables, **options):
    tables = {name: tables[name] for name in ("aged", "lengths", "hauls", "strata")}
    return fl.age_length_data(**tables | options, lengths_include_aged=True, bin_width=5, plus_group=10)


def test_an_index_area_of_strata_is_the_survey_without_the_others():
    tables = fl.example_survey(years=1)
    inside = {"strata": tables["strata"].head(2), "hauls": tables["hauls"].head(40)}
    inside |= {name: tables[name].query("haul <= 40") for name in ("aged", "lengths")}
    chosen = fl.forward_key(survey(tables, index_area=["inshore", "shelf"]))
    pd.testing.assert_frame_equal(chosen.catch_at_age, fl.forward_key(survey(inside)).catch_at_age)


def is_largest_haul_named(factor):
    """Whether a warning names the survey's largest haul, once its catch is multiplied by `factor`."""
    tables = fl.example_survey(years=1)
    hauls = tables["hauls"]
    largest = hauls.total.idxmax()
    hauls["total"] *= np.where(hauls.index == largest, factor, 1)
    return f"hauls ({hauls.haul[largest]} in stratum" in warnings_of(fl.forward_key(survey(tables)))


def test_a_haul_that_holds_much_of_the_total_is_named():
    assert is_largest_haul_named(factor=100)


def test_the_largest_haul_of_an_ordinary_survey_is_not_named():
    assert not is_largest_haul_named(factor=1)
