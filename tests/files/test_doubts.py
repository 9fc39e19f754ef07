"""Every column and record is used, or named with the flag that settles it."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import simulate

import fishlik as fl

AGED, LENGTHS, _ = simulate(aged=(400, 400))
SINGLE = AGED.loc[AGED.index.repeat(AGED["count"])].drop(columns="count").reset_index(drop=True)


def saved(tmp_path, content, **options):
    path = tmp_path / "fish.csv"
    path.write_text(content if isinstance(content, str) else content.to_csv(index=False))
    return fl.TableFile(path, **options)


UNKNOWN_COUNT_NAMES = ["Anzahl", "n_measured", "CPUE_per_hour", "zzz"]


@pytest.mark.parametrize("name", UNKNOWN_COUNT_NAMES)
def test_counts_under_an_unknown_name_are_asked_about(tmp_path, name):
    lengths = LENGTHS.rename(columns={"count": name})
    with pytest.raises(fl.InputError, match=rf"columns={{'count': '{name}'}}.*ignore=\['{name}'\]"):
        fl.age_length_data(AGED, saved(tmp_path, lengths))


@pytest.mark.parametrize("name", UNKNOWN_COUNT_NAMES)
def test_counts_under_an_unknown_name_can_be_named(tmp_path, name):
    lengths = LENGTHS.rename(columns={"count": name})
    assert fl.age_length_data(AGED, saved(tmp_path, lengths), columns={"count": name}).lengths.sum() == 4000


@pytest.mark.parametrize("name", UNKNOWN_COUNT_NAMES)
def test_with_the_counts_ignored_each_row_is_one_fish(tmp_path, name):
    lengths = LENGTHS.rename(columns={"count": name})
    assert fl.age_length_data(AGED, saved(tmp_path, lengths, ignore=[name])).lengths.sum() == len(lengths)


def test_numbers_beside_single_fish_raise_no_doubt_and_are_in_the_ledger(tmp_path):
    fish = SINGLE.assign(weight=SINGLE.length**3 // 100, fish_no=range(800), haul_catch=SINGLE.year - 1900)
    data = fl.age_length_data(saved(tmp_path, fish))
    assert not data.warnings
    assert data.ledger[0]["columns_not_used"] == ["weight", "fish_no", "haul_catch"]


SPECIES_COLUMNS = ["species", "SPECIES_CODE", "kind"]


def perch_and_roach(column):
    return pd.concat([AGED.assign(**{column: "Perch"}), AGED[:3].assign(**{column: "Roach"})])


@pytest.mark.parametrize("column", SPECIES_COLUMNS)
def test_two_species_are_not_pooled_unasked(tmp_path, column):
    with pytest.raises(fl.InputError, match="several species"):
        fl.catch_curve(saved(tmp_path, perch_and_roach(column)))


@pytest.mark.parametrize("column", SPECIES_COLUMNS)
def test_one_of_two_species_can_be_chosen(tmp_path, column):
    data = fl.age_length_data(saved(tmp_path, perch_and_roach(column), species="perch", columns={"species": column}))
    assert data.aged.sum() == 800
    assert data.ledger[0]["left_out"] == {"of other species": AGED["count"][:3].sum()}


@pytest.mark.parametrize("column", SPECIES_COLUMNS)
def test_two_species_can_be_fitted_apart(tmp_path, column):
    assert len(fl.catch_curve(saved(tmp_path, perch_and_roach(column)), by=column).table) == 2


def test_a_column_of_units_is_used():
    mixed = AGED.assign(unit=np.where(AGED.year == 2000, "mm", "cm"))
    mixed.loc[mixed.year == 2000, "length"] *= 10
    assert fl.age_length_data(mixed).aged.tolist() == fl.age_length_data(AGED).aged.tolist()


PROPORTIONS = "year,Nsamp,20,30\n2000,50,0.2,0.8\n2001,10,0.5,0.5\n"


def test_a_sample_size_beside_proportions_is_named(tmp_path):
    file = saved(tmp_path, PROPORTIONS)
    assert "columns={'sample_size': 'Nsamp'}" in fl.age_length_data(None, file).warnings[0]


def test_proportions_can_be_scaled_to_their_sample_size(tmp_path):
    file = saved(tmp_path, PROPORTIONS)
    assert fl.age_length_data(None, file, columns={"sample_size": "Nsamp"}).lengths.tolist() == [[10, 40], [5, 5]]


def with_row(**values):
    return pd.concat([AGED, pd.DataFrame([{"year": 2000, "length": 20, "age": 1, "count": 1} | values])])


@pytest.mark.parametrize(("role", "code"), [("length", 9999), ("length", 999), ("age", 99)])
def test_a_code_for_missing_is_no_length_or_age(role, code):
    data = fl.age_length_data(with_row(**{role: code}))
    assert data.aged.tolist() == fl.age_length_data(AGED).aged.tolist()
    assert f"have the {role} {code}" in data.warnings[0]


def test_a_length_far_from_the_rest_is_named_and_leaves_the_bins_as_they_were():
    data = fl.age_length_data(with_row(length=4204))
    assert data.settings["bin_width"] == 8
    assert "far beyond all others" in data.warnings[0]


@pytest.mark.parametrize(("slip", "message"), [({"year": 2091}, "year 2091"), ({"count": 1e12}, "beyond belief")])
def test_what_cannot_be_is_refused(slip, message):
    with pytest.raises(fl.InputError, match=f"row {len(AGED) + 1}: .*{message}"):
        fl.age_length_data(with_row(**slip))


def test_one_sample_needs_no_year():
    sample = AGED[AGED.year == 2000]
    assert fl.age_length_data(sample.drop(columns="year")).aged.tolist() == fl.age_length_data(sample).aged.tolist()


def test_years_under_an_unknown_name_are_asked_about():
    with pytest.raises(fl.InputError, match=r"columns={'year': 'when'}"):
        fl.age_length_data(AGED.rename(columns={"year": "when"}))


@pytest.mark.parametrize(
    "content",
    [
        "length,2001-02-15,2001-08-15,2002-02-15\n20,1,3,0\n25,2,3,6\n",
        "length,X2001,X2002\n20,4,0\n25,5,6\n",
        "year,F20,F25,M20,M25\n2001,1,2,3,3\n2002,0,6,0,0\n",
        "year,length,n\n2001-06-01T10:00:00Z,20,4\n2001-06-02 08:00,25,5\n2002-06-01T10:00:00Z,25,6\n",
        "year,length,n\n,cm,fish\n2001,20,4\n2001,25,5\n2002,25,6\n",
    ],
    ids=["dates", "years", "sexes", "time stamps", "units"],
)
def test_ordinary_layouts_give_the_same_lengths(tmp_path, content):
    assert fl.age_length_data(None, saved(tmp_path, content), bin_width=5).lengths.tolist() == [[4, 5], [0, 6]]


def test_an_empty_column_is_named(tmp_path):
    with pytest.raises(fl.InputError, match=r"column 'age' is empty in every row.*'reading'"):
        fl.catch_curve(saved(tmp_path, "age,reading\n,2\n,3\n,3\n"))


def test_a_bin_with_one_more_aged_fish_than_measured_gains_it():
    data = fl.age_length_data(with_row(), AGED.drop(columns="age"), lengths_include_aged=True)
    assert data.lengths.sum() == 801
    assert data.ledger[1]["added"] == {"aged, and not among the lengths": pytest.approx(1)}


def test_a_bin_with_many_more_aged_fish_than_measured_is_refused():
    lengths = AGED.drop(columns="age")
    with pytest.raises(fl.InputError, match="do not include the aged fish"):
        fl.age_length_data(with_row(count=300), lengths, lengths_include_aged=True)


@pytest.mark.parametrize("command", [["ages", "--method", "forward"], ["mortality"]], ids=lambda words: words[0])
def test_the_ledger_adds_up_in_the_report_and_in_fit_json(cli, tmp_path, command):
    file = saved(tmp_path, with_row(age=np.nan, length=np.nan, count=7).assign(vessel="Dana"))
    assert cli(command[0], file.path, *command[1:], "--out", tmp_path / "out")[0] == 0
    [entry] = json.loads((tmp_path / "out/fit.json").read_text())["ledger"]
    assert (entry["read"], entry["used"], *entry["left_out"].values()) == (807, 800, 7)
    assert entry["columns_not_used"] == ["vessel"]
    assert "vessel" in (tmp_path / "out/report.html").read_text()
