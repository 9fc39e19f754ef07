"""Cells that share trips, aged fish or weighed fish err together, and a total's standard error must show it."""

import numpy as np
import pandas as pd
import pytest
from helpers import binned, simulate, warnings_of
from numpy.testing import assert_allclose

import fishlik as fl


def trips_of_fish(seed, trips=30):
    """One year's trips, whose ages differ greatly. Length says little about age, and a third of the fish are aged."""
    random = np.random.default_rng(seed)
    counts = random.multinomial(200, random.dirichlet(np.ones(4), trips))
    trip, age = np.indices(counts.shape).reshape(2, -1).repeat(counts.ravel(), axis=1)
    length = np.floor(random.normal(40 + 3 * age, 5))
    fish = pd.DataFrame({"year": 2020, "trip": trip, "length": length, "age": age + 1})
    fish["category"] = random.integers(4, size=len(fish))
    fish["weight"] = 1e-5 * length**3 * random.lognormal(0, 0.1, trips)[trip]
    return fish.assign(age=fish.age.where(random.random(len(fish)) < 1 / 3))


def landed(fish, strata, **options):
    landings = pd.DataFrame({"year": 2020, "stratum": np.unique(strata), "landed_number": 1e6})
    return fl.age_length_data(fish.assign(stratum=strata), strata=landings, bin_width=5, **options)


@pytest.mark.parametrize("key_by", [(), "stratum"])
def test_splitting_trips_into_market_categories_leaves_the_errors(key_by):
    fish = trips_of_fish(0)
    whole = fl.forward_key(landed(fish, ["all"] * len(fish)))
    split = fl.forward_key(landed(fish, fish.category, key_by=key_by))
    assert_allclose(split.total().proportions.se, whole.proportions.se, rtol=0.15)


def test_a_bootstrap_keeps_a_trip_together_across_cells():
    def bootstrap_errors(key_by):
        data = fl.age_length_data(trips_of_fish(0), haul="trip", bin_width=5, key_by=key_by)
        return fl.bootstrap(fl.forward_key(data), 100).total().proportions.se

    assert_allclose(bootstrap_errors(key_by="category"), bootstrap_errors(key_by=()), rtol=0.3)


def test_a_key_from_one_trip_has_the_error_of_one_trip():
    """The proportions of a trip are Dirichlet(1, 1, 1, 1), whose standard deviation is 0.19."""
    errors = []
    for seed in range(6):
        fish = trips_of_fish(seed)
        result = fl.forward_key(landed(fish, np.where(fish.trip == 0, "lone", "many"), key_by="stratum"))
        errors += result.proportions.query("stratum == 'lone'").se.tolist()
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(0.19, rel=0.35)


def test_fish_that_name_no_trip_are_named():
    fish = trips_of_fish(0)
    strata = np.where(fish.trip < 10, "a", "b")
    result = fl.forward_key(landed(fish.assign(trip=fish.trip.where(strata == "a")), strata))
    assert "stratum b in 2020 (50% of the catch) name no trip" in warnings_of(result)


@pytest.fixture(scope="module")
def paired_trips():
    """A fishery with two trips in each stratum."""
    fish = trips_of_fish(0)
    return landed(fish, fish.trip // 2)


@pytest.fixture(scope="module")
def drawn_across_strata(paired_trips):
    return fl.expand(paired_trips, within_strata=False)


def test_landings_stay_known_when_hauls_are_to_be_drawn_across_strata(paired_trips, drawn_across_strata):
    within = fl.expand(paired_trips, within_strata=True)
    assert_allclose(drawn_across_strata.catch_at_age.se, within.catch_at_age.se)


def test_a_warning_says_that_a_fishery_is_not_resampled_across_strata(drawn_across_strata):
    assert "resampled within strata and not across" in warnings_of(drawn_across_strata)


def test_a_cell_that_borrows_a_fitted_key_errs_with_the_cell_that_lends_it():
    """Both quarters have the same many lengths and one key, so their total is no surer than either."""
    aged, lengths, _ = simulate(aged=(400, 400), measured=200_000)
    both_quarters = pd.concat([lengths.assign(quarter=1), lengths.assign(quarter=3)])
    data = binned(aged.assign(quarter=1), both_quarters, key_by="quarter")
    result = fl.fial(data, starts=1, overdispersion=False)
    assert_allclose(result.total().proportions.se, result.proportions.query("quarter == 1").se, rtol=0.15)


def test_cells_that_share_their_weighed_fish_share_their_error():
    random = np.random.default_rng(0)
    length = np.tile([20.0, 30.0, 40.0], 20)
    aged = pd.DataFrame({"year": 2020, "area": 0, "length": length, "age": 1})
    aged["weight"] = 1e-5 * length**3 * random.lognormal(0, 0.2, len(length))
    lengths = pd.DataFrame({"year": 2020, "area": range(5), "length": 30.0, "count": 1e6})
    result = fl.forward_key(fl.age_length_data(aged, lengths.iloc[1:], key_by="area", weight="weight", bin_width=10))
    assert result.total().weight_at_age.se.item() == pytest.approx(result.weight_at_age.se.iloc[-1], rel=0.05)


def test_weights_at_age_get_the_error_of_their_hauls():
    """Each of 30 trips has a condition whose CV is 0.1."""
    result = fl.forward_key(fl.age_length_data(trips_of_fish(0), haul="trip", weight="weight", bin_width=5))
    assert (result.weight_at_age.se / result.weight_at_age.weight > 0.1 / np.sqrt(30)).all()
