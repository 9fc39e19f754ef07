"""The hierarchical key across seasons, areas and sexes, and with hauls."""

import numpy as np
import pandas as pd
import pytest
from helpers import fishery, warnings_of, without_some_ages
from numpy.testing import assert_allclose

import fishlik as fl
from fishlik.keys.hierarchical._hauls import design_effects_of_ages, design_effects_of_lengths

GRID = {"bin_width": 5, "plus_group": 8}


def distance_from_truth(result, truth, cell):
    """For each cell, half the summed absolute difference from the true composition."""
    both = result.proportions.merge(truth.groupby([*cell, "age"], as_index=False)["count"].sum())
    shares = both["count"] / both.groupby(cell)["count"].transform("sum")
    return (both.proportion - shares).abs().groupby([both[column] for column in cell]).sum() / 2


def clustered_fish(correlation, hauls=400, size=20):
    """Each haul's composition is a Dirichlet draw, so two of its fish have just this correlation."""
    random = np.random.default_rng(0)
    shares = random.dirichlet(np.array([0.4, 0.3, 0.2, 0.1]) * (1 / correlation - 1), hauls)
    counts = random.multinomial(size, shares)
    haul, kind = np.indices(counts.shape).reshape(2, -1)
    return pd.DataFrame({"year": 2000 + haul % 4, "haul": haul, "kind": kind, "count": counts.ravel()})


def as_lengths(fish, **options):
    """Data in which each kind of fish is a length bin."""
    return fl.age_length_data(fish.assign(length=10 + 5 * fish.kind, age=1), bin_width=5, haul="haul", **options)


def as_ages(fish, **options):
    """Data in which each kind of fish is an age."""
    return fl.age_length_data(fish.assign(length=10, age=1 + fish.kind), bin_width=5, haul="haul", **options)


def kish_design_effect(correlation, size=20):
    return 1 + correlation * (size - 1)


@pytest.mark.parametrize("correlation", [1e-6, 0.05, 0.3])
def test_the_design_effect_of_lengths_is_kish_s(correlation):
    data = as_lengths(clustered_fish(correlation))
    assert_allclose(design_effects_of_lengths(data), kish_design_effect(correlation), rtol=0.1)


@pytest.mark.parametrize("correlation", [1e-6, 0.05, 0.3])
def test_the_design_effect_of_ages_is_kish_s(correlation):
    """The key is wrong for every haul alike, which must not be taken for clustering."""
    data = as_ages(clustered_fish(correlation))
    wrong_key = np.full(data.aged.shape, 0.25)
    assert_allclose(design_effects_of_ages(data, wrong_key), kish_design_effect(correlation), rtol=0.1)


@pytest.fixture
def lone_hauls():
    """Clustered fish, with one haul in each year and area."""
    fish = clustered_fish(0.3)
    return fish.assign(area=fish.haul // 4)


def test_the_lengths_of_a_haul_alone_in_its_cell_are_compared_with_those_of_its_year(lone_hauls):
    data = as_lengths(lone_hauls, key_by="area")
    assert_allclose(design_effects_of_lengths(data), kish_design_effect(0.3), rtol=0.1)


def test_the_ages_of_a_haul_alone_in_its_cell_are_compared_with_those_of_its_year(lone_hauls):
    data = as_ages(lone_hauls, key_by="area")
    cell_keys = data.aged / data.aged.sum(2, keepdims=True)
    assert_allclose(design_effects_of_ages(data, cell_keys), kish_design_effect(0.3), rtol=0.1)


def test_a_single_haul_has_no_design_effect(lone_hauls):
    data = fl.age_length_data(lone_hauls[:4].assign(length=10, age=1), bin_width=5, haul="haul")
    assert design_effects_of_lengths(data) is None


@pytest.fixture(scope="module")
def tables():
    return fl.example_fishery(years=4)


@pytest.fixture(scope="module")
def data(tables):
    """The fishery, with no fish aged in quarter 4."""
    aged = tables["aged"].dropna(subset="age").query("quarter != 4")
    return fl.age_length_data(aged, tables["lengths"], key_by=["quarter", "area"], lengths_include_aged=True, **GRID)


@pytest.fixture(scope="module")
def fitted(data):
    return fl.hierarchical_key(data)


@pytest.mark.slow
def test_a_quarter_that_was_never_aged_is_estimated_better_than_by_a_borrowed_key(tables, data, fitted):
    cell = ["quarter", "year", "area"]
    hierarchical = distance_from_truth(fitted, tables["truth"], cell)
    borrowed = distance_from_truth(fl.forward_key(data), tables["truth"], cell)
    assert hierarchical[4].mean() < 0.6 * borrowed[4].mean()


@pytest.mark.slow
def test_a_quarter_that_was_never_aged_is_named(fitted):
    assert "No fish of quarter 4 was aged in any year" in warnings_of(fitted)


@pytest.mark.slow
def test_a_quarter_that_was_never_aged_has_an_effective_sample_of_no_ages(fitted):
    weights = fitted.tables["weights"]
    assert (weights.effective_aged[weights.quarter == 4] == 0).all()


@pytest.mark.slow
def test_growth_has_components_for_area_and_time_of_year(fitted):
    assert {"lasting growth by area", "lasting growth by time of year"} < set(fitted.tables["components"].component)


@pytest.mark.slow
def test_the_catch_at_age_adds_up_to_the_measured_fish(data, fitted):
    assert_allclose(fitted.catch_at_age["count"].sum(), data.lengths.sum())


def with_areas_as_sexes(table):
    return table.assign(sex=table.area.map({"north": "F", "south": "M"})).drop(columns="area")


@pytest.mark.slow
def test_sex_is_a_column_like_any_other():
    tables = fl.example_fishery(years=3)
    aged = tables["aged"].query("area != 'east'").dropna(subset="age").drop(columns=["trip", "quarter", "weight"])
    lengths = tables["lengths"].query("area != 'east'").drop(columns=["trip", "quarter"])
    by_area = fl.hierarchical_key(fl.age_length_data(aged, lengths, key_by="area", **GRID))
    sexed = fl.age_length_data(with_areas_as_sexes(aged), with_areas_as_sexes(lengths), sex="sex", **GRID)
    by_sex = fl.hierarchical_key(sexed)
    assert_allclose(by_sex.tables["components"].sd, by_area.tables["components"].sd, rtol=1e-6)
    assert_allclose(by_sex.age_given_length.probability, by_area.age_given_length.probability, atol=1e-6)


@pytest.mark.slow
def test_with_a_third_of_the_cells_unaged_the_annual_catch_at_age_is_covered():
    covers = []
    for seed in range(12):
        tables = without_some_ages(fl.example_fishery(seed, years=4), seed)
        catch = fl.hierarchical_key(fishery(tables)).total().catch_at_age
        truth = tables["truth"].groupby(["year", "age"])["count"].sum().to_numpy()
        covers.append(abs(catch["count"] - truth) < 1.96 * catch.se)
    assert 0.9 < np.mean(covers) < 0.98
