"""Binning, labels, and the arrays of `AgeLengthData`."""

import numpy as np
import pandas as pd
import pytest
from helpers import binned, simulate
from hypothesis import given, strategies as st

import fishlik as fl


@given(st.lists(st.integers(0, 400), min_size=1, max_size=30), st.sampled_from([1, 2, 5, 7]), st.integers(0, 9))
def test_bins_are_closed_on_the_left_whatever_the_rounding(tenths, width, origin):
    data = fl.age_length_data(
        None, pd.DataFrame({"year": 1, "length": np.array(tenths) / 10}), bin_width=width / 10, bin_origin=origin / 10
    )
    expected = (np.array(tenths) - origin) // width
    assert data.lengths[0].tolist() == np.bincount(expected - expected.min()).tolist()


def test_a_number_in_one_table_and_text_in_the_other_are_one_group():
    aged, lengths, _ = simulate()
    data = fl.age_length_data(aged.assign(area=7), lengths.assign(area="7"), by="area")
    assert fl.fit_groups(data, "forward").status.to_numpy().tolist() == [["7", "ok"]]


def simulated_data(included):
    aged, lengths, _ = simulate()
    if included:
        lengths = pd.concat([lengths, aged.drop(columns="age")])
    return binned(aged, lengths, lengths_include_aged=included)


@pytest.mark.parametrize("included", [False, True])
def test_the_totals_are_the_same_whether_or_not_the_lengths_include_the_aged_fish(included):
    data = simulated_data(included)
    assert (data.aged.sum(), data.measured.sum(), data.unaged.sum()) == (800, 8800, 8000)


@pytest.mark.parametrize("name", ["aged", "aged_only", "measured", "unaged", "lengths", "midpoints"])
@pytest.mark.parametrize("included", [False, True])
def test_the_arrays_are_read_only(name, included):
    data = simulated_data(included)
    with pytest.raises(ValueError, match="read-only"):
        getattr(data, name)[0] = 1
