"""The hierarchical key across seasons, areas and sexes, and with hauls."""

import numpy as np
import pandas as pd
import pytest
from helpers import fishery, warnings_of, without_some_ages
from numpy.testing import assert_allclose

import fishlik as fl
from fishlik.keys.hierarchical._hauls import design_effects_of_ages, design_effects_of_lengths

GRID = {"bin_width": 5, "plus_group": 8}


def misplaced(result, truth, cell):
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


@pytest.mark.parametrize("correlation", [1e-6, 0.05, 0.3])
def test_the_design_effects_are_kish_s(correlation):
    fish = clustered_fish(correlation)
    expected = 1 + correlation * 19
    by_length = fl.age_length_data(fish.assign(length=10 + 5 * fish.kind, age=1), bin_width=5, haul="haul")
    assert_allclose(design_effects_of_lengths(by_length), expected, rtol=0.1)

    # The key is wrong for every haul alike, which must not be taken for clustering.
    by_age = fl.age_length_data(fish.assign(length=10, age=1 + fish.kind), bin_width=5, haul="haul")
    assert_allclose(design_effects_of_ages(by_age, np.full(by_age.aged.shape, 0.25)), expected, rtol=0.1)


def test_hauls_that_are_alone_in_their_cells_are_compared_with_those_of_their_year():
    fish = clustered_fish(0.3).assign(area=lambda table: table.haul // 4)
    by_length = fl.age_length_data(
        fish.assign(length=10 + 5 * fish.kind, age=1), bin_width=5, haul="haul", key_by="area"
    )
    assert_allclose(design_effects_of_lengths(by_length), 1 + 0.3 * 19, rtol=0.1)

    by_age = fl.age_length_data(fish.assign(length=10, age=1 + fish.kind), bin_width=5, haul="haul", key_by="area")
    own_keys = by_age.aged / by_age.aged.sum(2, keepdims=True)
    assert_allclose(design_effects_of_ages(by_age, own_keys), 1 + 0.3 * 19, rtol=0.1)
    assert (
        design_effects_of_lengths(fl.age_length_data(fish[:4].assign(length=10, age=1), bin_width=5, haul="haul"))
        is None
    )


@pytest.mark.slow
def test_a_quarter_that_was_never_aged_is_placed_along_the_growth_curve():
    tables = fl.example_fishery(years=4)
    aged = tables["aged"].dropna(subset="age").query("quarter != 4")
    data = fl.age_length_data(aged, tables["lengths"], key_by=["quarter", "area"], lengths_include_aged=True, **GRID)
    result = fl.hierarchical_key(data)
    ours, borrowed = (
        misplaced(fit, tables["truth"], ["quarter", "year", "area"])[4].mean() for fit in (result, fl.forward_key(data))
    )
    assert ours < 0.6 * borrowed
    assert "No fish of quarter 4 was aged in any year" in warnings_of(result)
    assert {"lasting growth by area", "lasting growth by time of year"} < {*result.tables["components"].component}

    weights = result.tables["weights"]
    assert (weights.effective_aged[weights.quarter == 4] == 0).all()
    assert_allclose(result.catch_at_age["count"].sum(), data.lengths.sum())


@pytest.mark.slow
def test_sex_is_a_column_like_any_other():
    tables = fl.example_fishery(years=3)
    fish = [tables[name].query("area != 'east'").drop(columns=["trip", "quarter"]) for name in ("aged", "lengths")]
    fish[0] = fish[0].dropna(subset="age").drop(columns="weight")
    by_area = fl.hierarchical_key(fl.age_length_data(*fish, key_by="area", **GRID))
    sexed = [table.assign(sex=table.area.map({"north": "F", "south": "M"})).drop(columns="area") for table in fish]
    by_sex = fl.hierarchical_key(fl.age_length_data(*sexed, sex="sex", **GRID))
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
