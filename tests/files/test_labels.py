"""The ordinary ways of writing years, lengths, ages and headings."""

import made_up
import numpy as np
import pandas as pd
import pytest
from made_up import counts_at_age, said, written

import fishlik as fl

FISH = made_up.fish()
CLEAN = fl.age_length_data(FISH, bin_width=5)
LOWER = FISH.length // 5 * 5


@pytest.mark.parametrize(
    "header",
    [
        "Year,X1,X2,X3.",
        "Year sampled,1,2,3+",
        "year,age1,age2,age3plus",
        "year,N_1,N_2,N_3+",
        "year,1,2,>=3",
        "year,X1,X2,X..3",
        "year,a1,a2,plusgroup",
        "year,1,2,3 and over",
    ],
)
def test_the_headings_of_a_matrix_with_a_plus_group(tmp_path, header):
    result = fl.catch_curve(written(tmp_path, f"{header}\n2001,80,40,41\n2002,60,30,33\n"))
    assert result._observed.tolist() == [[0, 80, 40, 41], [0, 60, 30, 33]] and result.settings["plus_group"] == 3


def test_a_column_of_a_matrix_that_is_not_understood_is_not_passed_over(tmp_path):
    with pytest.raises(fl.InputError, match="'X3ish' looks like one of the matrix"):
        fl.catch_curve(written(tmp_path, "year,X1,X2,X3ish\n2001,80,40,41\n"))


def test_two_matrices_side_by_side_are_not_added(tmp_path):
    with pytest.raises(fl.InputError, match="more than one set of columns"):
        fl.catch_curve(written(tmp_path, "year,n1,n2,prop1,prop2\n2001,80,20,0.8,0.2\n"))


@pytest.mark.parametrize("header", ["age,catch.2006,catch.2007", "age,2006/07,2007/08", "age,X2006.07,X2007.08"])
def test_years_as_headings(tmp_path, header):
    result = fl.catch_curve(written(tmp_path, f"{header}\n1,80,60\n2,40,30\n3,20,15\n"))
    assert result.table.year.tolist() == [2006, 2007] and result._observed[1].tolist() == [0, 60, 30, 15]


@pytest.mark.parametrize("form", ["{0}/{2}", "{0}-{1}", "{0}\u2013{2}"])
def test_a_season_goes_by_its_first_year(form):
    seasons = [form.format(year, year + 1, year - 1999) for year in FISH.year]
    assert fl.age_length_data(FISH.assign(year=seasons)).years.tolist() == [2021, 2022]


def test_a_span_of_several_years_is_refused():
    with pytest.raises(fl.InputError, match="'2010-2014' is not a number"):
        fl.age_length_data(FISH.assign(year="2010-2014"))


@pytest.mark.parametrize("form", ["[{0},{2})", "{0}-{1}", "{0} to {2}", "{0}\u2013{1}.9 cm"])
def test_classes_of_length(form):
    classes = [form.format(lower, lower + 4, lower + 5) for lower in LOWER]
    assert fl.age_length_data(FISH.assign(length=classes)).aged.tolist() == CLEAN.aged.tolist()


def test_open_classes_at_either_end():
    rows = pd.DataFrame({"length": ["<20", "20-24", "25-29", "30+"], "count": [1, 2, 3, 4]})
    data = fl.age_length_data(None, rows)
    assert data.edges.tolist() == [15, 20, 25, 30, 35] and data.lengths.tolist() == [[1, 2, 3, 4]]


def test_the_default_bins_follow_the_classes_and_others_get_a_warning():
    rows = pd.DataFrame({"length": ["12-16", "17-21", "22-26"], "count": [1, 2, 3]})
    assert fl.age_length_data(None, rows).edges.tolist() == [12, 17, 22, 27]
    assert "cut across" in said(fl.age_length_data(None, rows, bin_width=5))


@pytest.mark.parametrize("heading", ["lengthGroup", "Length class (cm)", "FISH_LENGTH"])
def test_other_names_for_length(heading):
    assert (
        fl.age_length_data(FISH.rename(columns={"length": heading}), bin_width=5).aged.tolist() == CLEAN.aged.tolist()
    )


def test_a_year_class_is_not_the_year():
    with pytest.raises(fl.InputError, match="has no year column, and 'year_class' may be it"):
        fl.age_length_data(FISH.rename(columns={"year": "year_class"}))


@pytest.mark.parametrize("code", ["NR", "ur", "unreadable", "not aged"])
def test_a_code_for_an_otolith_that_was_not_read(code):
    data = fl.age_length_data(FISH.assign(age=FISH.age.astype(object).mask(FISH.index < 50, code)))
    assert (data.aged.sum(), data.unaged.sum()) == (250, 50)


def test_fractional_ages_are_rounded_down_with_a_warning():
    data = fl.age_length_data(FISH.assign(age=FISH.age + np.linspace(0.01, 0.99, 300)), bin_width=5)
    assert data.aged.tolist() == CLEAN.aged.tolist() and "rounded down" in data.warnings[0]


def test_a_plus_on_every_age_is_no_plus_group():
    data = fl.age_length_data(FISH.assign(age=FISH.age.astype(str) + "+"), bin_width=5)
    assert data.plus_group is None and data.aged.tolist() == CLEAN.aged.tolist()


def test_plus_groups_that_differ_by_year_give_the_youngest():
    oldest = np.where(FISH.year == 2021, 6, 7)
    ages = np.where(FISH.age >= oldest, [f"{age}+" for age in oldest], FISH.age.astype(str))
    assert fl.age_length_data(FISH.assign(age=ages)).plus_group == 6


@pytest.mark.parametrize(
    "content", ["age catch\n1\t80\n2\t40\n3\t20\n", "Final age\n" + "1\n" * 80 + "2\n" * 40 + "3\n" * 20]
)
def test_spaces_in_a_header_do_not_mislead_about_the_delimiter(tmp_path, content):
    assert counts_at_age(written(tmp_path, content)).tolist() == [[0, 80, 40, 20]]


def test_the_lowestoft_files_that_fishlik_writes_are_read(tmp_path):
    result = fl.expand(made_up.survey_data(made_up.survey(), plus_group=6), "forward", replicates=0)
    result.save(tmp_path, exports=["lowestoft", "tuning"], month=6)
    expected = result.catch_at_age["count"].to_numpy().reshape(2, 6)
    for name in ("cn.dat", "survey.dat"):
        curves = fl.catch_curve(tmp_path / name, "regression", plus_group=6)
        assert curves.table.year.tolist() == [2021, 2022] and curves._observed[:, 1:] == pytest.approx(expected)
    with pytest.raises(fl.InputError, match="a Lowestoft file of weights at age"):
        fl.catch_curve(tmp_path / "cw.dat")


TUNING = "Made up\n102\nTrawl\n2001 2002\n1 1 0 1\n1 3\n2 160 80 40\n1 -1 -1 -1\nNets\n2001 2001\n1 1 0 1\n2 3\n1 9 3\n"


def test_a_tuning_file_s_fleet_must_be_chosen_and_is_divided_by_its_effort(tmp_path):
    path = written(tmp_path, TUNING)
    with pytest.raises(fl.InputError, match="Trawl, Nets"):
        fl.catch_curve(path)
    observed = counts_at_age(fl.TableFile(path, sheet="Trawl"))
    assert observed[0].tolist() == [0, 80, 40, 20] and np.isnan(observed[1, 1:]).all()


def test_a_lowestoft_file_that_is_cut_short_is_refused(tmp_path):
    with pytest.raises(fl.InputError, match="promise 2 rows of 3 numbers"):
        fl.catch_curve(written(tmp_path, "Made up\n1 2\n2001 2002\n1 3\n1\n80 40 20\n60 30\n"))


def test_classes_as_r_writes_them_in_headings(tmp_path):
    data = fl.age_length_data(None, written(tmp_path, "year,X20.24,X25.29,X30.34\n2001,1,2,3\n"))
    assert data.edges.tolist() == [20, 25, 30, 35]
