"""A survey's index: its area, its few large hauls, and SAM's tuning file."""

import numpy as np
import pandas as pd
import pytest
from helpers import warnings_of, wide
from numpy.testing import assert_allclose

import fishlik as fl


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


@pytest.fixture
def index(cli, tmp_path):
    (tmp_path / "area.csv").write_text("rectangle,roundfish_area\n40F1,1\n41F1,2\n42F1,2\n")
    files = [exchange_file(tmp_path, year) for year in (2018, 2020, 2021)]
    design = ["--per-hour", "--index-area", tmp_path / "area.csv", "--key-by", "roundfish_area", "--plus-group", 3]
    status, _, errors = cli(
        "ages", *files, *design, "--method", "forward", "--export", "tuning", "--out", tmp_path / "o"
    )
    assert status == 0, errors
    return tmp_path / "o"


def test_only_the_index_area_counts_and_each_part_of_it_has_its_own_key(index):
    assert_allclose(wide(fl.load(index).total().catch_at_age, "count"), [[8 / 2, 16 / 2]] * 3)


def test_the_ledger_counts_the_hauls_and_the_fish_outside_the_index_area(index):
    left_out = {entry["holding"]: entry["left_out"] for entry in fl.load(index).ledger}
    assert left_out["hauls"] == {"outside the index area": 3}
    assert left_out["lengths"] == {"of hauls outside the index area": 2700}
    assert left_out["aged fish"] == {"of hauls outside the index area": 6}


def test_the_tuning_file_has_sam_s_layout_and_a_missing_year(index):
    lines = (index / "survey.dat").read_text().splitlines()
    assert "fish per hour" in lines[0]
    assert lines[1:6] == ["101", "Survey", "2018 2021", "1 1 0 0.25", "1 3"]
    assert lines[6:] == ["1 4 8 0", "1 -1 -1 -1", "1 4 8 0", "1 4 8 0"]


def survey(tables, **options):
    tables = {name: tables[name] for name in ("aged", "lengths", "hauls", "strata")}
    return fl.age_length_data(**tables | options, lengths_include_aged=True, bin_width=5, plus_group=10)


def test_an_index_area_of_strata_is_the_survey_without_the_others():
    tables = fl.example_survey(years=1)
    inside = {"strata": tables["strata"].head(2), "hauls": tables["hauls"].head(40)}
    inside |= {name: tables[name].query("haul <= 40") for name in ("aged", "lengths")}
    chosen = fl.forward_key(survey(tables, index_area=["inshore", "shelf"]))
    pd.testing.assert_frame_equal(chosen.catch_at_age, fl.forward_key(survey(inside)).catch_at_age)


@pytest.mark.parametrize("factor", [1, 100])
def test_a_few_hauls_that_hold_much_of_the_total_are_named(factor):
    tables = fl.example_survey(years=1)
    hauls = tables["hauls"]
    largest = hauls.total.idxmax()
    hauls["total"] *= np.where(hauls.index == largest, factor, 1)
    warnings = warnings_of(fl.forward_key(survey(tables)))
    assert (f"hauls ({hauls.haul[largest]} in stratum" in warnings) == (factor > 1)
