import numpy as np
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
        .assign(length=lambda fish: fish.length - 4)
        .pivot_table("count", ["year", "length"], "age", "sum", fill_value=0)
    )
    assert_allclose(conditional[:, [0, 6, 9, 10, 11, 12]], aged.reset_index())
    assert (conditional[:, 6] == conditional[:, 7]).all() and (conditional[:, 8] == conditional[:, 9:].sum(1)).all()
