"""From port samples and landings to catch and weight at age."""

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, fishery, needs_shared, shared_check, warnings_of
from numpy.testing import assert_allclose

import fishlik as fl

# In A, the 30 short and 10 long fish weigh 30 x 2 + 10 x 8 = 140. The fish of age NaN were only weighed.
AGED = pd.DataFrame(
    [("A", 10, 1, 1.0), ("A", 10, 1, 1.0), ("A", 10, np.nan, 4.0), ("A", 20, 2, 8.0), ("B", 20, 3, 5.0)],
    columns=["stratum", "length", "age", "weight"],
).assign(year=2000)
LENGTHS = pd.DataFrame({"year": 2000, "stratum": [*"AAB"], "length": [10, 20, 20], "count": [30, 10, 20]})
LANDINGS = pd.DataFrame({"year": 2000, "stratum": ["A", "B"], "landed_weight": [14_000, 5_000]})


def by_hand(**changes):
    tables = {"aged": AGED, "lengths": LENGTHS, "strata": LANDINGS} | changes
    return fl.forward_key(fl.age_length_data(**tables, key_by="stratum", lengths_include_aged=True, bin_width=10))


@pytest.fixture(scope="module")
def tables():
    return fl.example_fishery(years=2)


def test_landings_need_no_table_of_trips():
    assert by_hand().catch_at_age["count"].tolist() == pytest.approx([3000, 1000, 0, 0, 0, 1000])


def test_fish_that_were_only_weighed_inform_each_cell_s_weights():
    assert by_hand().weight_at_age.weight.dropna().tolist() == pytest.approx([2, 8, 5])


def test_weights_in_the_lengths_table_count_too():
    fish = pd.DataFrame({"year": 2000, "length": [10, 20, 30], "age": [1, 2, 3], "weight": [1.0, 8.0, 27.0]})
    heavier = fish.drop(columns="age").assign(weight=3 * fish.weight)
    result = fl.forward_key(fl.age_length_data(fish, heavier, weight="weight", bin_width=10))
    assert result.weight_at_age.weight.tolist() == pytest.approx([2, 16, 54])


def test_the_sum_of_products_is_reported_against_the_landings():
    assert by_hand().tables["sum_of_products"].iloc[0].tolist() == pytest.approx([2000, 19_000, 19_000, 1])


@pytest.fixture(scope="module")
def with_unsampled_landings():
    """Stratum C has half of the landings, and no sampled fish."""
    unsampled = LANDINGS.tail(1).assign(stratum="C", landed_weight=19_000)
    return by_hand(strata=pd.concat([LANDINGS, unsampled]))


def test_landings_with_no_lengths_are_named(with_unsampled_landings):
    assert "Stratum C in 2000 has landings and no sampled fish" in warnings_of(with_unsampled_landings)


def test_landings_with_no_lengths_show_in_the_sum_of_products(with_unsampled_landings):
    assert with_unsampled_landings.tables["sum_of_products"].ratio.item() == pytest.approx(0.5)


def test_landings_with_no_lengths_are_counted_in_the_ledger(with_unsampled_landings):
    mean_weight = 4
    left_out = with_unsampled_landings.ledger[-1]["left_out"]
    assert left_out == {"of hauls or strata with no sample": pytest.approx(19_000 / mean_weight)}


@pytest.fixture(scope="module")
def without_landings_in_b():
    return by_hand(strata=LANDINGS.head(1))


def test_lengths_with_no_landings_are_named(without_landings_in_b):
    assert "Stratum B in 2000 has 20 sampled fish and no landings" in warnings_of(without_landings_in_b)


def test_lengths_with_no_landings_are_counted_in_the_ledger(without_landings_in_b):
    filled_in = without_landings_in_b.ledger[-1]["filled_in"]
    assert filled_in["sampled fish of strata with no landings, which stand for no catch"] == 20


def test_a_year_of_landings_with_no_samples_is_named():
    result = by_hand(strata=pd.concat([LANDINGS, LANDINGS.assign(year=2001)]))
    assert "landings and no sampled fish in 2001" in warnings_of(result)


def test_landings_in_a_larger_unit_than_the_weights_get_a_warning():
    result = by_hand(strata=LANDINGS.assign(landed_weight=[14, 5]))
    assert "come to fewer fish than were measured" in warnings_of(result)


def test_a_table_of_equal_trips_gives_what_the_fish_s_own_trips_do(tables):
    trips = tables["lengths"].groupby(["year", "quarter", "area", "trip"], as_index=False).agg(total=("count", "sum"))
    with_table = fl.forward_key(fishery(tables, hauls=trips)).total()
    without = fl.forward_key(fishery(tables)).total()
    assert_allclose(with_table.catch_at_age["count"], without.catch_at_age["count"])
    assert_allclose(with_table.catch_at_age.se, without.catch_at_age.se, rtol=0.15)


@pytest.fixture(scope="module")
def one_trip_fisheries():
    """The result and the truth of 12 fisheries, whose strata of quarters 1 and 2 have one trip each."""
    fisheries = []
    for seed in range(12):
        tables = fl.example_fishery(seed, years=1)
        for name in ("aged", "lengths"):
            tables[name] = tables[name].query("quarter > 2 or trip % 8 == 1")
        fisheries.append((fl.forward_key(fishery(tables)), tables["truth"]))
    return fisheries


@pytest.fixture(scope="module")
def one_trip_catches(one_trip_fisheries):
    """The estimated and true catches at the commonest ages, in the strata with one trip."""
    catches = [result.catch_at_age.assign(truth=truth["count"]) for result, truth in one_trip_fisheries]
    return pd.concat(catches, ignore_index=True).query("quarter <= 2 and 2 <= age <= 4")


def test_a_stratum_with_one_trip_has_standard_errors_above_zero(one_trip_catches):
    is_caught = one_trip_catches["count"] > 0
    assert (one_trip_catches.se[is_caught] > 0).all()


def test_a_stratum_with_one_trip_has_standard_errors_the_size_of_its_real_errors(one_trip_catches):
    errors = one_trip_catches["count"] - one_trip_catches.truth
    assert np.linalg.norm(one_trip_catches.se) == pytest.approx(np.linalg.norm(errors), rel=0.2)


def test_a_stratum_with_one_trip_is_named(one_trip_fisheries):
    result, _ = one_trip_fisheries[-1]
    assert "quarter 1 area east in 2023" in warnings_of(result)


def test_a_stratum_with_one_trip_and_known_landings_is_not_given_a_cv_of_one(one_trip_fisheries):
    result, _ = one_trip_fisheries[-1]
    assert "CV of one" not in warnings_of(result)


@pytest.fixture(
    scope="module",
    params=[("forward", 15), pytest.param(("fial", 8), marks=pytest.mark.slow)],
    ids=["forward", "fial"],
)
def annual_totals(request):
    """The annual result and the annual truth of each of several simulated fisheries."""
    method, seeds = request.param
    totals = []
    for seed in range(seeds):
        tables = fl.example_fishery(seed)
        annual = fl.expand(fishery(tables), method, replicates=200).total()
        truth = tables["truth"].eval("mass = count * weight").groupby(["year", "age"], as_index=False).sum()
        totals.append((annual, truth))
    return totals


def test_intervals_cover_the_annual_catch_at_age(annual_totals):
    covered = []
    for annual, truth in annual_totals:
        catch = annual.catch_at_age
        covered.append(abs(catch["count"] - truth["count"]) < 1.96 * catch.se)
    assert 0.9 < np.mean(covered) < 0.98


def test_intervals_cover_the_annual_weight_at_age(annual_totals):
    covered = []
    for annual, truth in annual_totals:
        weights = annual.weight_at_age
        covered.append(abs(weights.weight - truth.mass / truth["count"]) < 1.96 * weights.se)
    assert 0.9 < np.mean(covered) < 0.98


def test_separate_stocks_each_get_their_own_landings_and_exports(cli, tables, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
    design = ["--strata", "landings.csv", "--by", "area", "--key-by", "quarter", "--lengths-include-aged"]
    options = ["--bin-width", 5, "--plus-group", 8, "--method", "forward", "--export", "lowestoft", "--out", "out"]
    assert cli("ages", "aged.csv", "lengths.csv", *design, *options)[0] == 0
    north = {name: table.query("area == 'north'") for name, table in tables.items()}
    expected = fl.forward_key(fishery(north, key_by="quarter")).total().catch_at_age["count"]
    assert_allclose(np.loadtxt("out/cn_north.dat", skiprows=5).ravel(), expected)


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("folder", ["fisheries/rock_sole", "fisheries/pacific_cod", "surveys/ns_ibts"])
def test_the_command_agrees_with_the_agency(folder, cli, tmp_path, monkeypatch):
    check = shared_check("agency_results")

    def catch_at_age(*arguments):
        assert cli("ages", *arguments, "--method", "forward", "--bin-width", 1, "--out", tmp_path)[0] == 0
        return pd.read_csv(tmp_path / "catch_at_age.csv")

    monkeypatch.setattr(check, "catch_at_age", catch_at_age)
    compare = check.index if "surveys" in folder else check.fishery
    gaps, totals, limits = compare(SHARED / "data" / folder)
    assert gaps.max() <= limits["each"]
    assert gaps.mean() <= limits["mean"]
    assert totals.max() <= limits["total"]
