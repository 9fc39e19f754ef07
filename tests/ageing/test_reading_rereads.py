"""Every layout of a table of re-reads gives the same readings."""

import made_up
import numpy as np
import pandas as pd
import pytest

import fishlik as fl
from fishlik.ageing import read_rereads

WIDE = made_up.rereads()
LONG = WIDE.rename_axis("fish").reset_index().melt("fish", var_name="reader", value_name="age")


def pairs(table, **columns):
    return sorted(read_rereads(table, columns)[0].to_numpy().tolist())


EXPECTED = sorted(WIDE.to_numpy().tolist())
SAME = {
    "a maturity stage": WIDE.assign(maturity_stage=np.arange(120) % 4),
    "each reader's confidence": WIDE.assign(Reader_1_Confidence=2, Reader_2_Confidence=3),
    "who read them": WIDE.set_axis(["age1", "age2"], axis=1).assign(reader1=11, reader2=12),
    "numbered otoliths": WIDE.assign(otolith=np.arange(120) + 1),
    "a number that is no count": WIDE.assign(number=np.arange(120) * 5 + 1),
    "a final age": WIDE.assign(final_age=WIDE.read1),
    "a row of totals": pd.concat([WIDE.assign(fish="F"), WIDE.sum().to_frame().T.assign(fish="Total")])[
        ["fish", *WIDE]
    ],
    "a code of 99": pd.concat([WIDE, pd.DataFrame({"read1": [99], "read2": [4]})]),
    "an otolith that was not read": pd.concat([WIDE, pd.DataFrame({"read1": ["NR"], "read2": [4]})]),
    "a tally": WIDE.value_counts().reset_index(),
    "numbers that start again each year": LONG.assign(year=2019 + LONG.fish // 40, fish=LONG.fish % 40),
    "a second reading in a later year": LONG.assign(year=np.repeat([2019, 2021], 120), reader="A"),
    "an unreadable otolith": pd.concat([LONG.assign(AQ="AQ1"), LONG[LONG.fish == 0].assign(fish=500, AQ="AQ3")]),
}


@pytest.mark.parametrize("layout", SAME)
def test_the_same_readings(layout):
    assert pairs(SAME[layout]) == EXPECTED


def test_columns_of_any_name_can_be_the_readings():
    table = WIDE.set_axis(["JB", "MK"], axis=1)
    with pytest.raises(fl.InputError, match=r"columns={'readings'"):
        pairs(table)
    assert pairs(table, readings="JB,MK") == EXPECTED


def test_structures_are_readings():
    table = WIDE.set_axis(["otolith", "spine"], axis=1).assign(scale=WIDE.read1)
    assert list(read_rereads(table, {})[0]) == ["otolith", "spine", "scale"]


def test_a_tally_with_counts_of_an_unknown_name_is_refused():
    with pytest.raises(fl.InputError, match="'Anzahl' may be it"):
        pairs(WIDE.value_counts().reset_index(name="Anzahl"))


def test_identifiers_that_start_again_with_nothing_to_tell_them_apart_are_refused():
    with pytest.raises(fl.InputError, match="seem to start again"):
        pairs(LONG.assign(fish=LONG.fish % 40))


def test_a_row_of_totals_with_no_label_is_no_fish():
    assert pairs(pd.concat([WIDE[:40], WIDE[:40].sum().to_frame().T])) == pairs(WIDE[:40])


def test_a_count_of_spines_is_no_reading():
    with pytest.raises(fl.InputError, match="'dorsal_spines' is named like a reading"):
        pairs(WIDE.assign(dorsal_spines=np.arange(120) % 3 + 9))


def test_a_zero_for_a_third_reading_that_was_not_needed_is_no_age():
    ages, _ = read_rereads(WIDE.assign(read3=WIDE.read1.where(WIDE.read1 != WIDE.read2, 0)), {})
    assert ages.read3.count() == (WIDE.read1 != WIDE.read2).sum()


def test_a_reader_s_own_code_for_unreadable_concerns_that_reader_alone():
    ages, _ = read_rereads(WIDE.assign(read3=WIDE.read1, readability2=["AQ3", "AQ1"] * 60), {})
    assert ages.count().tolist() == [120, 60, 120]
