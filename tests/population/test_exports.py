"""The files written for SAM (the Lowestoft format) and for Stock Synthesis."""

import numpy as np
import pandas as pd
import pytest
from helpers import binned, simulate, wide
from numpy.testing import assert_allclose

import fishlik as fl


@pytest.fixture(scope="module")
def without_age_two():
    aged, lengths, _ = simulate()
    return fl.fial(binned(aged[aged.age != 2], lengths, plus_group=4))


@pytest.fixture(scope="module")
def lowestoft_lines(without_age_two, tmp_path_factory):
    folder = without_age_two.save(tmp_path_factory.mktemp("lowestoft"), exports=["lowestoft"])
    return (folder / "cn.dat").read_text().splitlines()


def test_the_lowestoft_header_gives_the_years_and_ages(lowestoft_lines):
    assert [line.split() for line in lowestoft_lines[1:5]] == [["1", "2"], ["2000", "2003"], ["1", "4"], ["1"]]


def test_the_lowestoft_file_has_the_catch_with_zeros_for_an_absent_age(without_age_two, lowestoft_lines):
    expected = np.insert(wide(without_age_two.catch_at_age, "count"), 1, 0, axis=1)
    assert_allclose(np.loadtxt(lowestoft_lines[5:]), expected)


def test_a_zero_in_the_lowestoft_file_gets_a_warning(without_age_two, tmp_path):
    with pytest.warns(fl.FishlikWarning, match="SAM reads a zero as missing"):
        without_age_two.save(tmp_path, exports=["lowestoft"])


def test_a_lowestoft_file_with_unestimated_years_is_refused(without_age_two, tmp_path):
    with pytest.raises(fl.InputError, match="no catch-at-age for 2001, 2003"):
        fl.forward_key(without_age_two.data).save(tmp_path, exports=["lowestoft"])


@pytest.fixture(scope="module")
def ss3_folder(result, tmp_path_factory):
    """The Stock Synthesis files for fleet 3 of a two-sex model, from a result raised to a large catch."""
    folder = tmp_path_factory.mktemp("ss3")
    raised = result.raised(dict.fromkeys(range(2000, 2004), 1e7))
    raised.save(folder, exports=["ss3"], fleet=3, two_sexes=True)
    return folder


@pytest.fixture(scope="module")
def age_rows(ss3_folder):
    return np.loadtxt(ss3_folder / "ss3_ages.txt")


@pytest.fixture(scope="module")
def age_at_length_rows(ss3_folder):
    return np.loadtxt(ss3_folder / "ss3_ages_at_length.txt")


def test_age_rows_start_with_the_year_the_fleet_and_stock_synthesis_s_codes(age_rows):
    assert age_rows[:, :8].tolist() == [[year, 7, 3, 0, 0, 1, -1, -1] for year in range(2000, 2004)]


def test_age_rows_have_the_proportions_and_zeros_for_the_second_sex(result, age_rows):
    assert_allclose(age_rows[:, 9:], np.pad(wide(result.proportions), [(0, 0), (0, 4)]))


def test_age_rows_have_the_size_of_the_sample_and_not_of_the_catch(age_rows):
    sample_sizes = age_rows[:, 8]
    assert (sample_sizes > 100).all()
    assert (sample_sizes <= [2400, 2000, 2400, 2000]).all()


def test_age_at_length_rows_have_the_aged_fish_of_each_year_and_bin(age_at_length_rows):
    aged, _, _ = simulate()
    aged["bin"] = aged.length // 8 + 1
    expected = aged.pivot_table("count", ["year", "bin"], "age", "sum", fill_value=0)
    assert_allclose(age_at_length_rows[:, [0, 6, 9, 10, 11, 12]], expected.reset_index())


def test_each_age_at_length_row_spans_one_bin(age_at_length_rows):
    assert (age_at_length_rows[:, 6] == age_at_length_rows[:, 7]).all()


def test_an_age_at_length_row_s_sample_size_is_its_number_of_fish(age_at_length_rows):
    assert (age_at_length_rows[:, 8] == age_at_length_rows[:, 9:].sum(1)).all()


def test_length_bins_are_written_as_numbers_from_one(ss3_folder, age_at_length_rows):
    """The first bin starts at 0, which as a length would mean all lengths."""
    assert age_at_length_rows[:, 6].min() == 1
    assert "Lbin_method 2" in (ss3_folder / "ss3_ages_at_length.txt").read_text()


def test_too_many_rows_for_stock_synthesis_are_refused_before_the_fit(cli, tmp_path):
    pd.DataFrame({"year": 2000, "length": range(1, 200), "age": 1}).to_csv(tmp_path / "fish.csv")
    status, _, errors = cli("ages", tmp_path / "fish.csv", "--bin-width", 1, "--export", "ss3", "--out", tmp_path / "o")
    assert status == 2
    assert "199 length bins" in errors


def test_a_catch_next_to_zero_is_written_as_zero(result, tmp_path):
    key = np.broadcast_to([0.5, 0.3, 0.2 - 1e-9, 1e-9], result.data.aged.shape)
    with pytest.warns(fl.FishlikWarning, match="4 catches, at age 4"):
        fl.key_result(result.data, key).save(tmp_path, exports=["lowestoft"])
    assert not np.loadtxt(tmp_path / "cn.dat", skiprows=5)[:, 3].any()


@pytest.fixture(scope="module")
def corrected_folder(result, tmp_path_factory):
    """The Stock Synthesis files of a key that was corrected for an ageing error with a CV of 0.1."""
    folder = tmp_path_factory.mktemp("corrected")
    key = np.full(result.data.aged.shape, 0.25)
    fl.key_result(result.data, key, settings={"ageing_error": 0.1}).save(folder, exports=["ss3"])
    return folder


def test_ages_as_read_use_the_first_ageing_error_definition(corrected_folder):
    assert set(np.loadtxt(corrected_folder / "ss3_ages_at_length.txt")[:, 5]) == {1}


def test_corrected_ages_use_the_second_ageing_error_definition(corrected_folder):
    assert set(np.loadtxt(corrected_folder / "ss3_ages.txt")[:, 5]) == {2}


def test_the_first_ageing_error_definition_has_the_reading_error(corrected_folder):
    means, sds, _, _ = np.loadtxt(corrected_folder / "ss3_ageing_error.txt", skiprows=2)
    assert_allclose(means[1:], [1.5, 2.5, 3.5, 4.5])
    assert_allclose(sds[1:], [0.1, 0.2, 0.3, 0.4])


def test_the_second_ageing_error_definition_has_no_error(corrected_folder):
    _, _, means, sds = np.loadtxt(corrected_folder / "ss3_ageing_error.txt", skiprows=2)
    assert set(means) == {-1}  # Stock Synthesis's code for no bias
    assert sds.max() < 0.01


@pytest.fixture(scope="module")
def weighed():
    """No fish is of age 2, and none reaches the plus group."""
    aged, lengths, _ = simulate(aged=(400, 400))
    aged = aged[aged.age != 2].assign(weight_g=lambda fish: 0.01 * fish.length**3)
    return fl.forward_key(binned(aged, lengths, weight="weight_g", plus_group=6))


@pytest.fixture(scope="module")
def weighed_folder(weighed, tmp_path_factory):
    return weighed.save(tmp_path_factory.mktemp("weighed"), exports=["lowestoft", "ss3"])


def test_the_lowestoft_file_spans_the_declared_ages(weighed_folder):
    assert (weighed_folder / "cn.dat").read_text().splitlines()[3] == "1 6"
    assert np.loadtxt(weighed_folder / "cn.dat", skiprows=5).shape == (2, 6)


def test_the_stock_synthesis_file_spans_the_declared_ages(weighed_folder):
    assert "Age bins: 1 2 3 4 5 6" in (weighed_folder / "ss3_ages.txt").read_text()


def test_ages_with_fish_are_written_with_their_estimated_weights(weighed, weighed_folder):
    weights = np.loadtxt(weighed_folder / "cw.dat", skiprows=5)
    assert_allclose(weights[:, [0, 2, 3]], wide(weighed.weight_at_age, "weight"))


def test_an_age_with_no_fish_gets_a_weight_between_its_neighbours(weighed_folder):
    weights = np.loadtxt(weighed_folder / "cw.dat", skiprows=5)
    assert (weights[:, 0] < weights[:, 1]).all()
    assert (weights[:, 1] < weights[:, 2]).all()


def test_no_age_has_a_weight_of_zero_in_the_lowestoft_file(weighed_folder):
    assert (np.loadtxt(weighed_folder / "cw.dat", skiprows=5) > 0).all()


def test_no_age_has_a_weight_of_zero_in_the_stock_synthesis_file(weighed_folder):
    assert (np.loadtxt(weighed_folder / "ss3_weight_at_age.txt")[:, 6:] > 0).all()


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("cn.dat", "fish of the lengths table"),
        ("cw.dat", "column 'weight_g'"),
        ("ss3_weight_at_age.txt", "column 'weight_g'"),
        ("ss3_lengths.txt", "column 'length'"),
        ("ss3_ages.txt", "proportions"),
    ],
)
def test_exports_state_their_units(weighed_folder, name, unit):
    assert unit in (weighed_folder / name).read_text()


def test_a_plain_key_writes_its_lengths_for_stock_synthesis(result, tmp_path):
    rows = np.loadtxt(result.save(tmp_path, exports=["ss3"]) / "ss3_lengths.txt")
    assert rows[:, 5].tolist() == [2400, 2000, 2400, 2000]
    assert_allclose(rows[:, 6:] * rows[:, 5:6], result.data.measured)


@pytest.mark.parametrize(
    ("years", "options", "message"),
    [
        ([2000, 2001, 2003], ["--export", "lowestoft"], "no catch-at-age for 2002: no fish were sampled"),
        (range(2000, 2004), ["--export", "lowestoft", "--method", "forward"], "for 2001, 2003: no fish were aged"),
        (range(2000, 2004), ["--export", "lowestoft", "--total-catch", "totals.csv"], "no total catch was given"),
        (range(2000, 2004), ["--export", "tuning"], "needs hauls with their effort"),
    ],
)
def test_what_would_stop_an_export_is_found_before_the_fit(cli, tmp_path, monkeypatch, years, options, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("fishlik.cli._ages._Job.run", pytest.fail)
    aged, lengths, _ = simulate()
    aged[aged.year.isin(years)].to_csv("aged.csv", index=False)
    lengths[lengths.year.isin(years)].to_csv("lengths.csv", index=False)
    (tmp_path / "totals.csv").write_text("year,count\n2000,1000000\n")
    status, _, errors = cli("ages", "aged.csv", "lengths.csv", *options, "--out", "out")
    assert status == 2
    assert message in errors
