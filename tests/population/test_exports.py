import numpy as np
import pandas as pd
import pytest
from helpers import binned, simulate, wide
from numpy.testing import assert_allclose

import fishlik as fl


def test_the_lowestoft_file_parses_back(tmp_path):
    aged, lengths, _ = simulate()
    result = fl.fial(binned(aged[aged.age != 2], lengths, plus_group=4))
    with pytest.warns(fl.FishlikWarning, match="SAM reads a zero as missing"):
        lines = (result.save(tmp_path, exports=["lowestoft"]) / "cn.dat").read_text().splitlines()
    assert [line.split() for line in lines[1:5]] == [["1", "2"], ["2000", "2003"], ["1", "4"], ["1"]]
    assert_allclose(np.loadtxt(lines[5:]), np.insert(wide(result.catch_at_age, "count"), 1, 0, axis=1))
    with pytest.raises(fl.InputError, match="no catch-at-age for 2001, 2003"):
        fl.forward_key(result.data).save(tmp_path, exports=["lowestoft"])


def test_stock_synthesis_rows_parse_back(result, tmp_path):
    result.raised(dict.fromkeys(range(2000, 2004), 1e7)).save(tmp_path, exports=["ss3"], fleet=3, two_sexes=True)
    marginal, conditional = (np.loadtxt(tmp_path / f"ss3_{name}.txt") for name in ("ages", "ages_at_length"))
    assert marginal[:, :8].tolist() == [[year, 7, 3, 0, 0, 1, -1, -1] for year in range(2000, 2004)]
    assert_allclose(marginal[:, 9:], np.pad(wide(result.proportions), [(0, 0), (0, 4)]))
    assert ((marginal[:, 8] > 100) & (marginal[:, 8] <= [2400, 2000, 2400, 2000])).all()
    aged = (
        simulate()[0]
        .assign(length=lambda fish: fish.length // 8 + 1)
        .pivot_table("count", ["year", "length"], "age", "sum", fill_value=0)
    )
    assert_allclose(conditional[:, [0, 6, 9, 10, 11, 12]], aged.reset_index())
    assert (conditional[:, 6] == conditional[:, 7]).all() and (conditional[:, 8] == conditional[:, 9:].sum(1)).all()
    assert conditional[:, 6].min() == 1  # the bin that starts at 0, which as a length would mean all lengths
    assert "Lbin_method 2" in (tmp_path / "ss3_ages_at_length.txt").read_text()


def test_too_many_rows_for_stock_synthesis_are_refused_before_the_fit(cli, tmp_path):
    pd.DataFrame({"year": 2000, "length": range(1, 200), "age": 1}).to_csv(tmp_path / "fish.csv")
    status, _, errors = cli("ages", tmp_path / "fish.csv", "--bin-width", 1, "--export", "ss3", "--out", tmp_path / "o")
    assert status == 2 and "199 length bins" in errors


def test_a_catch_next_to_zero_is_written_as_zero(result, tmp_path):
    key = np.broadcast_to([0.5, 0.3, 0.2 - 1e-9, 1e-9], result.data.aged.shape)
    with pytest.warns(fl.FishlikWarning, match="4 catches, at age 4"):
        fl.key_result(result.data, key).save(tmp_path, exports=["lowestoft"])
    assert not np.loadtxt(tmp_path / "cn.dat", skiprows=5)[:, 3].any()


def test_true_ages_get_a_definition_with_no_error(result, tmp_path):
    own = fl.key_result(result.data, np.full(result.data.aged.shape, 0.25), settings={"ageing_error": 0.1})
    own.save(tmp_path, exports=["ss3"])
    marginal, conditional = (np.loadtxt(tmp_path / f"ss3_{name}.txt") for name in ("ages", "ages_at_length"))
    means, sds, no_bias, no_error = np.loadtxt(tmp_path / "ss3_ageing_error.txt", skiprows=2)
    assert {*marginal[:, 5]} == {2} and {*conditional[:, 5]} == {1} and {*no_bias} == {-1} and no_error.max() < 0.01
    assert_allclose([means[1:], sds[1:]], [[1.5, 2.5, 3.5, 4.5], [0.1, 0.2, 0.3, 0.4]])


@pytest.fixture(scope="module")
def weighed():
    """No fish is of age 2, and none reaches the plus group."""
    aged, lengths, _ = simulate(aged=(400, 400))
    aged = aged[aged.age != 2].assign(weight_g=lambda fish: 0.01 * fish.length**3)
    return fl.forward_key(binned(aged, lengths, weight="weight_g", plus_group=6))


def test_exports_span_the_declared_ages(weighed, tmp_path):
    weighed.save(tmp_path, exports=["lowestoft", "ss3"])
    assert (tmp_path / "cn.dat").read_text().splitlines()[3] == "1 6"
    assert np.loadtxt(tmp_path / "cn.dat", skiprows=5).shape == (2, 6)
    assert "Age bins: 1 2 3 4 5 6" in (tmp_path / "ss3_ages.txt").read_text()


def test_no_age_has_a_weight_of_zero(weighed, tmp_path):
    weighed.save(tmp_path, exports=["lowestoft", "ss3"])
    weights = np.loadtxt(tmp_path / "cw.dat", skiprows=5)
    assert_allclose(weights[:, [0, 2, 3]], wide(weighed.weight_at_age, "weight"))
    assert ((weights[:, 0] < weights[:, 1]) & (weights[:, 1] < weights[:, 2])).all()
    assert (weights > 0).all()
    assert (np.loadtxt(tmp_path / "ss3_weight_at_age.txt")[:, 6:] > 0).all()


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
def test_exports_state_their_units(weighed, tmp_path, name, unit):
    assert unit in (weighed.save(tmp_path, exports=["lowestoft", "ss3"]) / name).read_text()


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
    for name, table in zip(["aged", "lengths"], simulate(), strict=False):
        table[table.year.isin(years)].to_csv(f"{name}.csv", index=False)
    (tmp_path / "totals.csv").write_text("year,count\n2000,1000000\n")
    status, _, errors = cli("ages", "aged.csv", "lengths.csv", *options, "--out", "out")
    assert status == 2
    assert message in errors
