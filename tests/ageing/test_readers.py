"""Agreement between age readers, and the ageing error that their readings give."""

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, binned, needs_shared, simulate
from scipy import stats

import fishlik as fl
from fishlik.ageing import reading_matrix, reading_moments
from fishlik.cli import main


def rereads(slopes=(1, 1), cvs=(0.1, 0.1)):
    """Readings of 3,000 fish, with a column for each reader's slope and CV."""
    random = np.random.default_rng(0)
    true_ages = np.minimum(random.geometric(0.15, 3000), 25)[:, None]
    readings = np.rint(random.normal(slopes * true_ages, cvs * true_ages)).clip(0)
    return pd.DataFrame(readings, columns=["read1", "read2", "read3"][: len(cvs)])


@pytest.fixture(scope="module", params=["wide", "long"])
def seven_fish(request):
    """The result for six fish read twice and one read once, from each layout of the table."""
    table = pd.DataFrame([(0, 0), (2, 2), (2, 3), (2, 3), (3, 2), (4, 6), (5, np.nan)], columns=["read1", "read2"])
    if request.param == "long":
        table = table.rename_axis("fish").reset_index().melt("fish", var_name="reader", value_name="age")
    return fl.readers(table)


def test_the_measures_of_agreement_match_a_calculation_by_hand(seven_fish):
    [row] = seven_fish.agreement.itertuples()
    assert row.fish == pytest.approx(6)
    assert row.agreement == pytest.approx(100 / 3)
    assert row.ape == pytest.approx(80 / 6)
    assert row.acv == pytest.approx(80 / 6 * 2**0.5)


def test_the_tests_of_symmetry_match_a_calculation_by_hand(seven_fish):
    [row] = seven_fish.agreement.itertuples()
    assert row.mcnemar == pytest.approx(1)
    assert row.evans_hoenig == pytest.approx(4 / 3)
    assert row.bowker == pytest.approx(4 / 3)
    assert row.bowker_df == pytest.approx(2)
    assert row.bowker_p == pytest.approx(stats.chi2.sf(4 / 3, 2))


def test_a_fish_read_only_once_is_left_out(seven_fish):
    assert "read only once" in seven_fish.ledger[0]["left_out"]


@pytest.fixture(scope="module")
def three_readers():
    return fl.readers(rereads(slopes=(1, 0.9, 1), cvs=(0.05, 0.1, 0.15)))


def test_each_reader_s_bias_is_recovered(three_readers):
    assert three_readers.ageing_error[1:].slope.tolist() == pytest.approx([1, 0.9, 1], abs=0.008)


def test_each_reader_s_cv_is_recovered(three_readers):
    assert three_readers.ageing_error[1:].cv.tolist() == pytest.approx([0.05, 0.1, 0.15], abs=0.008)


def test_readers_who_differ_get_a_warning(three_readers):
    assert "The readers differ" in three_readers.warnings[0]


def test_agreement_has_a_row_for_each_pair_of_readers_and_one_for_all(three_readers):
    assert len(three_readers.agreement) == 4


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds the readings of two like readers in `rereads.csv`, and the command's output in `out`."""
    folder = tmp_path_factory.mktemp("readers")
    rereads().to_csv(folder / "rereads.csv", index=False)
    status = main(["readers", str(folder / "rereads.csv"), "--out", str(folder / "out")])
    assert status == 0
    return folder


@pytest.fixture(scope="module")
def saved(folder):
    return fl.load(folder / "out")


def test_the_command_recovers_the_cv(saved):
    assert saved.cv == pytest.approx(0.1, abs=0.004)


def test_readers_who_are_alike_get_no_warning(saved):
    assert not saved.warnings


def test_a_saved_result_can_be_plotted(saved):
    assert saved.plot().axes[0].has_data()


def test_the_command_writes_the_ageing_error_for_stock_synthesis(folder, saved):
    sd_at_age = np.loadtxt(folder / "out/ss3_ageing_error.txt", skiprows=2)[1]
    assert sd_at_age[10] == pytest.approx(10 * saved.cv)


@pytest.mark.parametrize("form", ["file", "table", "result"])
def test_rereads_serve_as_a_key_s_ageing_error(folder, saved, form):
    sources = {"file": folder / "rereads.csv", "table": rereads(), "result": saved}
    aged, lengths, _ = simulate()
    cv = reading_matrix(binned(aged, lengths), sources[form])[1]
    assert cv == pytest.approx(saved.cv)


@needs_shared
def test_yellowtail_has_the_published_cv():
    assert fl.readers(SHARED / "data/rereads/yellowtail.csv").cv == pytest.approx(0.060632, rel=0.02)


@needs_shared
def test_alewife_has_the_published_agreement():
    [row] = fl.readers(SHARED / "data/rereads/alewife.csv").agreement.itertuples()
    assert round(row.acv, 2) == 12.54
    assert round(row.agreement, 1) == 58.7


@pytest.mark.parametrize("row_sum", [0.992, 1.0, 1.008])
def test_a_rounded_ageing_matrix_gives_the_mean_and_sd_of_the_exact_one(row_sum):
    data = fl.age_length_data(pd.DataFrame({"year": 2020, "length": [30, 40, 50], "age": [14, 15, 16]}))
    rows = row_sum * np.array([[0.75, 0.25, 0], [0.25, 0.5, 0.25], [0, 0.25, 0.75]])
    mean, sd = reading_moments(data, reading_matrix(data, rows)[1])
    assert (mean[15], sd[15]) == pytest.approx((15, np.sqrt(0.5 - 1 / 12)))
