import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, binned, needs_shared, simulate
from scipy import stats

import fishlik as fl
from fishlik.ageing import reading_matrix


def rereads(slopes=(1, 1), cvs=(0.1, 0.1)):
    random = np.random.default_rng(0)
    true = np.minimum(random.geometric(0.15, 3000), 25)[:, None]
    return pd.DataFrame(
        np.rint(random.normal(slopes * true, cvs * true)).clip(0), columns=["read1", "read2", "read3"][: len(cvs)]
    )


def test_agreement_by_hand_and_both_layouts_agree():
    wide = pd.DataFrame([(0, 0), (2, 2), (2, 3), (2, 3), (3, 2), (4, 6), (5, np.nan)], columns=["read1", "read2"])
    long = wide.rename_axis("fish").reset_index().melt("fish", var_name="reader", value_name="age")
    for result in map(fl.readers, (wide, long)):
        [row] = result.agreement.itertuples()
        assert (row.fish, row.agreement, row.ape, row.acv) == pytest.approx((6, 100 / 3, 80 / 6, 80 / 6 * 2**0.5))
        assert (row.mcnemar, row.evans_hoenig, row.bowker, row.bowker_df) == pytest.approx((1, 4 / 3, 4 / 3, 2))
        assert (
            row.bowker_p == pytest.approx(stats.chi2.sf(4 / 3, 2)) and "read only once" in result.ledger[0]["left_out"]
        )


def test_each_reader_s_bias_and_spread_are_recovered():
    result = fl.readers(rereads((1, 0.9, 1), (0.05, 0.1, 0.15)))
    own = result.ageing_error[1:]
    assert [*own.slope, *own.cv] == pytest.approx([1, 0.9, 1, 0.05, 0.1, 0.15], abs=0.008)
    assert "The readers differ" in result.warnings[0] and len(result.agreement) == 4


def test_rereads_serve_as_a_key_s_ageing_error_and_the_command_writes_the_definition(cli, tmp_path):
    rereads().to_csv(path := tmp_path / "rereads.csv", index=False)
    assert cli("readers", path, "--out", tmp_path / "out")[0] == 0
    result, data = fl.load(tmp_path / "out"), binned(*simulate()[:2])
    assert result.cv == pytest.approx(0.1, abs=0.004) and not result.warnings and result.plot().axes[0].has_data()
    assert np.loadtxt(tmp_path / "out/ss3_ageing_error.txt", skiprows=2)[1, 10] == pytest.approx(10 * result.cv)
    assert [reading_matrix(data, source)[1] for source in (path, rereads(), result)] == pytest.approx([result.cv] * 3)


@needs_shared
def test_published_figures():
    assert fl.readers(SHARED / "data/rereads/yellowtail.csv").cv == pytest.approx(0.060632, rel=0.02)
    [row] = fl.readers(SHARED / "data/rereads/alewife.csv").agreement.itertuples()
    assert (round(row.acv, 2), round(row.agreement, 1)) == (12.54, 58.7)
