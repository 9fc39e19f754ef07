"""What a report says."""

import html
import re
import shlex

import made_up
import numpy as np
import pandas as pd
import pytest
from helpers import binned, simulate

import fishlik as fl

SURVEY = made_up.survey()
QUESTIONS = [
    "What is this?",
    "Can I trust it?",
    "What is the answer?",
    "Where does it rest on borrowed ages?",
    "Does it hang together?",
    "Ledger, settings and citations",
]


def page_of(result, folder, **options):
    return html.unescape((result.save(folder, **options) / "report.html").read_text("utf-8"))


def command_in(page):
    return re.search(r"<pre>(.*?)</pre>", page, re.S)[1]


@pytest.fixture(scope="module")
def index():
    hauls = SURVEY["hauls"].rename(columns={"area_swept": "effort (h)"}).assign(rectangle=["37F1", "44E9"] * 8)
    aged = (
        SURVEY["aged"].rename(columns={"length": "length_cm", "weight": "weight_kg"}).assign(species="Cod", quarter=1)
    )
    lengths = SURVEY["lengths"].rename(columns={"length": "length_cm"})
    tables = {"aged": aged, "lengths": lengths, "hauls": hauls}
    return fl.expand(made_up.survey_data(tables, plus_group=6), "forward", replicates=50)


def test_the_questions_are_in_order(index, tmp_path):
    assert re.findall(r"<h2[^>]*>(.*?)</h2>", page_of(index, tmp_path)) == QUESTIONS


def test_it_names_the_stock_and_the_units(index, tmp_path):
    page = page_of(index, tmp_path)
    for words in ["Survey index at age: Cod, quarter 1", "in fish per unit of effort (h)", "to 70 cm", "in kg"]:
        assert words in page


def test_the_table_has_each_number_with_its_cv(index, tmp_path):
    first = index.catch_at_age.iloc[0]
    assert f">{first['count']:,.0f}<small>{first.se / first['count']:.0%}</small>" in page_of(index, tmp_path)


def test_a_rectangle_is_mapped_at_its_middle(index, tmp_path):
    places = pd.read_csv(index.save(tmp_path) / "places.csv")
    assert places[["latitude", "longitude"]].drop_duplicates().to_numpy().tolist() == [[54.25, 1.5], [57.75, -0.5]]
    assert (places.measured.sum(), places.aged.sum()) == (400, 200)


def test_the_shares_of_borrowed_ages_by_hand(tmp_path):
    aged = pd.DataFrame({"year": 2000, "area": [*"aab"], "length": [10, 20, 10], "age": [1, 2, 1], "count": 2})
    lengths = pd.DataFrame({"year": 2000, "area": [*"abb"], "length": [10, 20, 30], "count": [44, 30, 20]})
    result = fl.forward_key(fl.age_length_data(aged, lengths, key_by="area", bin_width=10))
    shares = pd.read_csv(result.save(tmp_path) / "borrowed_ages.csv")
    assert shares.iloc[0].to_dict() == {"year": 2000, "own_cell": 0.5, "other_cells": 0.3, "none_that_year": 0.2}


def test_the_python_code_repeats_the_result(tmp_path):
    tables = {name: made_up.written(tmp_path, table, f"{name}.csv") for name, table in SURVEY.items()}
    tables["aged"] = fl.TableFile(tables["aged"], keep={"year": [2021, 2022]})
    survey = fl.forward_key(made_up.survey_data(tables, plus_group=5), pooled=True)
    sample = fl.forward_key(fl.age_length_data(tables["aged"], bin_edges=[0, 30, 50, np.inf]))
    results = [survey, fl.bootstrap(sample, 10, seed=3).raised({2021: 500, 2022: 700})]
    for number, result in enumerate(results):
        names = {}
        exec(command_in(page_of(fl.load(result.save(tmp_path / str(number))), tmp_path / f"again {number}")), names)
        pd.testing.assert_frame_equal(names["result"].catch_at_age, result.catch_at_age)


def test_the_command_repeats_the_result(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made_up.written(tmp_path, made_up.fish(), "my fish.csv")
    first = cli("mortality", "my fish.csv", "--out", "first", "--by", "year", "--title", "Made up")
    command = command_in(html.unescape((tmp_path / "first/report.html").read_text("utf-8")))
    assert cli(*shlex.split(command)[1:]) == first
    assert (tmp_path / "results/report.html").read_bytes() == (tmp_path / "first/report.html").read_bytes()


@pytest.mark.parametrize(("lost", "verdict"), [(3, "No check found a problem."), (90, "1 warning needs attention.")])
def test_a_few_rows_left_out_are_routine_and_many_are_not(tmp_path, lost, verdict):
    fish = made_up.fish()
    result = fl.forward_key(fl.age_length_data(fish.assign(year=fish.year.mask(fish.index < lost)), bin_width=10))
    assert len(result.warnings) == 1 and result.summary().splitlines()[0].endswith(verdict)
    assert verdict in page_of(fl.load(result.save(tmp_path / "saved")), tmp_path / "again")


def test_a_new_method_says_so_in_the_verdict():
    fish = SURVEY["aged"].assign(caught=100)
    summary = fl.catch_curve(fish, "survey", haul="haul", haul_total="caught").summary()
    assert summary.splitlines()[1] == "The survey method is new in fishlik, and has not been peer-reviewed."


def test_lengths_that_the_fit_misses_get_a_warning(result, tmp_path):
    aged, lengths, _ = simulate()
    is_raised = (lengths.length // 8 + lengths.year) % 2 == 0  # in every other bin, and in the others next year
    lengths.loc[is_raised, "count"] *= 4
    misfit = fl.fial(binned(aged, lengths, plus_group=4), starts=1)
    assert any("residuals of over 6 standard deviations" in warning for warning in misfit.warnings)
    assert "fit to the lengths" in misfit.summary().splitlines()[0]
    assert not any("residuals" in warning for warning in result.warnings)


BENT = pd.DataFrame({"age": np.arange(1, 11), "count": [150, 170, 190, 180, 160, 70, 28, 11, 4, 2]})


def test_a_z_that_depends_on_the_first_age_gets_a_warning():
    result = fl.catch_curve(BENT, first_age=2)
    assert result.table.misfit[0] == "scattered; depends on the first age" and len(result.warnings) == 2
    assert "scattered; depends" in result.summary() and not fl.catch_curve(BENT, first_age=5).warnings


def test_the_sensitivity_table_has_the_fits_from_other_first_ages(tmp_path):
    table = pd.read_csv(fl.catch_curve(BENT, first_age=2).save(tmp_path) / "sensitivity.csv").set_index("first_age")
    assert table.z.to_dict() == pytest.approx(
        {age: fl.catch_curve(BENT, first_age=age).table.z[0] for age in range(1, 7)}
    )


def test_random_samples_seldom_get_either_warning():
    random = np.random.default_rng(0)
    ages = pd.DataFrame({"curve": np.repeat(np.arange(400), 300), "age": random.geometric(0.35, 400 * 300)})
    assert (fl.catch_curve(ages, by="curve", first_age=1).table.misfit != "").mean() < 0.01


def test_every_panel_has_a_y_axis(result):
    labels = [text.get_text() for text in result.plot().axes[0].texts]
    assert labels.count("0") >= len(result.data.years) and {"2000", "0.2"} <= {*labels}


def test_the_help_opens_with_examples_and_the_choice_of_method(cli):
    opening = cli("ages", "--help")[1].split("Methods:")[0]
    assert opening.count("fishlik ages ") == 4 and "Which method?" in opening


def test_scatter_is_noticed_without_the_correction_too():
    assert fl.catch_curve(BENT, first_age=2, dispersion="none").table.misfit[0].startswith("scattered")


def test_rows_that_ruin_one_year_of_many_are_not_routine():
    fish = made_up.fish(2500, years=range(2000, 2025))
    is_lost = (fish.year == 2005) & (fish.index % 2 == 0)
    data = fl.age_length_data(fish, fish[["year"]].assign(length=fish.length.mask(is_lost)), bin_width=70)
    assert fl.forward_key(data).summary().startswith("Take care")


def test_a_total_keeps_the_borrowing_of_its_cells_and_can_be_repeated(tmp_path):
    fish = made_up.fish().assign(quarter=[1, 2] * 150)
    path = made_up.written(tmp_path, fish.assign(age=fish.age.where(fish.quarter == 1)))
    total = fl.forward_key(fl.age_length_data(path, key_by="quarter", bin_width=10)).total()
    assert "enough otoliths" in total.summary().splitlines()[0]
    names = {}
    exec(command_in(page_of(total, tmp_path / "total")), names)
    pd.testing.assert_frame_equal(names["result"].proportions, total.proportions)


def test_a_quarter_that_only_one_table_keeps_to_is_not_the_stock_s(tmp_path):
    data = fl.age_length_data(SURVEY["aged"].assign(quarter=1), SURVEY["lengths"].assign(quarter=[1, 2] * 200))
    assert "<h1>Age composition</h1>" in page_of(fl.forward_key(data), tmp_path)


def test_direct_ages_that_were_picked_by_length_fail_a_check():
    fish = made_up.fish(2000)
    is_picked = fish.groupby(fish.length // 5).cumcount() < 20
    picked, random = (
        fl.age_length_data(fish.assign(age=fish.age.where(rows))) for rows in (is_picked, fish.index % 8 == 0)
    )
    assert "Not passed: random ageing" in fl.direct_ages(picked).summary()
    assert "random ageing" not in fl.direct_ages(random).summary()
