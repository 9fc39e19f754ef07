"""The warning that a key pools over a column that matters."""

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, needs_shared

import fishlik as fl


def is_warned(result, flag):
    return any("The key ignores" in text and flag in text for text in result.warnings)


def samples(seed, column, labels, shift=0.0, is_balanced=False):
    """Six years of 24 hauls, whose fish are alike. Fish of the second label are `shift` cm longer at each age.

    Unless the ageing `is_balanced`, that label's fish are not aged in alternate years.
    """
    random = np.random.default_rng(seed)
    year, haul = np.indices((6, 24)).reshape(2, -1)
    strengths = np.exp(-0.5 * np.arange(5) + random.normal(0, 0.5, (6, 5)))[year]
    shares = random.gamma(15 * strengths / strengths.sum(1, keepdims=True))
    counts = random.multinomial(60, shares / shares.sum(1, keepdims=True))
    row, age = np.indices(counts.shape).reshape(2, -1).repeat(counts.ravel(), axis=1)
    level = haul[row] % len(labels)
    label_effect = np.where(level == 1, shift, 0)
    haul_effect = random.normal(0, 1, len(haul))[row]
    length = random.normal(15 + 6 * age + label_effect + haul_effect, 3)
    fish = pd.DataFrame({"year": 2000 + year[row], "haul": haul[row], "length": length.round(), "age": age})
    fish[column] = np.array(labels)[level]
    can_be_aged = is_balanced | (level != 1) | (year[row] % 2 == 0)
    is_aged = can_be_aged & (random.random(len(fish)) < 0.25)
    return fish[is_aged], fish[~is_aged].drop(columns="age")


@pytest.mark.parametrize(
    ("column", "labels", "flag"),
    [("quarter", [1, 3], "key_by='quarter'"), ("Gear", ["net", "pot"], "key_by='Gear'"), ("sex", [*"MF"], "sex='sex'")],
)
def test_a_column_that_matters_is_named_with_its_flag(column, labels, flag):
    data = fl.age_length_data(*samples(0, column, labels, shift=4), bin_width=2)
    assert is_warned(fl.forward_key(data), flag)


def test_a_key_by_that_column_gets_no_warning():
    data = fl.age_length_data(*samples(0, "quarter", [1, 3], shift=4), bin_width=2, key_by="quarter")
    assert not is_warned(fl.forward_key(data), "quarter")


def test_a_column_whose_levels_are_aged_evenly_does_no_harm():
    data = fl.age_length_data(*samples(0, "quarter", [1, 3], shift=2, is_balanced=True), bin_width=2)
    assert not is_warned(fl.forward_key(data), "quarter")


def test_a_season_that_nobody_ever_aged_is_named():
    aged, lengths = samples(0, "quarter", [1, 3])
    result = fl.forward_key(fl.age_length_data(aged.query("quarter == 1"), lengths, bin_width=2))
    assert is_warned(result, "no fish of quarter 3 was ever aged")


def test_a_column_of_the_hauls_is_tested_too():
    aged, lengths = samples(0, "area", ["a", "b"], shift=4)
    hauls = lengths[["year", "haul", "area"]].drop_duplicates().assign(total=100)
    data = fl.age_length_data(aged.drop(columns="area"), lengths.drop(columns="area"), hauls=hauls, bin_width=2)
    assert is_warned(fl.expand(data, replicates=0), "key_by='area'")


@pytest.mark.parametrize("labels", [[1, 3], [1, 2, 3, 4]], ids=["two", "four"])
def test_a_column_with_no_effect_is_named_in_under_one_run_in_twenty(labels):
    datasets = (fl.age_length_data(*samples(seed, "quarter", labels), bin_width=2) for seed in range(60))
    assert np.mean([is_warned(fl.forward_key(data), "quarter") for data in datasets]) <= 0.05


@needs_shared
@pytest.mark.parametrize("key", [fl.forward_key, pytest.param(fl.hierarchical_key, marks=pytest.mark.slow)])
def test_whiting_s_quarters_are_named_when_one_is_aged_in_alternate_years(key):
    aged = pd.read_csv(SHARED / "data/ns_whiting/aged.csv.gz")
    lengths = pd.read_csv(SHARED / "data/ns_whiting/lengths.csv.gz")
    is_hidden = (aged.quarter == 3) & (aged.year % 2 == 1)
    lengths = pd.concat([lengths, aged[is_hidden][lengths.columns]])
    result = key(fl.age_length_data(aged[~is_hidden], lengths, bin_width=3, plus_group=6))
    assert is_warned(result, "key_by='quarter'")
