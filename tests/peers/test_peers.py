"""Against TMB, glm and lme4 on simulated data. make.py stored their numbers, so these need no R."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fishlik as fl

HERE = Path(__file__).parent


def test_fial_matches_tmb():
    data = fl.age_length_data(HERE / "aged.csv", HERE / "lengths.csv", bin_width=15, bin_origin=20, plus_group=10)
    ours, theirs = fl.fial(data, overdispersion=False).proportions, pd.read_csv(HERE / "fial_tmb.csv")
    assert_allclose(ours.proportion, theirs.proportion, atol=1e-4)
    assert_allclose(ours.se, theirs.se, rtol=0.01)


@pytest.mark.parametrize(("method", "column"), [("poisson", "glm_z"), ("poisson-glmm", "glmm_z")])
def test_catch_curves_match_r(method, column):
    table = fl.catch_curve(HERE / "counts.csv", method, by="sample").table
    theirs = pd.read_csv(HERE / "catch_curves_r.csv", index_col="sample")[column]
    assert_allclose(table.z, theirs[table["sample"].astype(int)], atol=1e-3)
