"""The keys against published examples, independent calculations and one another."""

import functools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import GROWTH, SHARED, binned, needs_shared, rows, simulate, wide
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import fishlik as fl
from fishlik.keys import KEYS

PUBLISHED = SHARED / "data/keys"
SEEDS = st.integers(0, 10_000)


def fit(method, data):
    if method in ("slicing", "hybrid", "probabilistic"):
        return KEYS[method](data, growth=GROWTH)
    if method == "forward":
        return fl.forward_key(data, pooled=True)
    return KEYS[method](data)


@needs_shared
def test_snapper_matches_quinn_and_deriso():
    data = fl.age_length_data(
        PUBLISHED / "snapper_aged.csv", PUBLISHED / "snapper_lengths.csv", plus_group=16, lengths_include_aged=True
    )
    columns = ["age", "proportion", "se"]
    assert_allclose(
        fl.forward_key(data).proportions[columns], pd.read_csv(PUBLISHED / "snapper_expected.csv")[columns], atol=1e-5
    )


@needs_shared
def test_the_inverse_key_and_fial_match_hoenig_and_heisey():
    data = fl.age_length_data(PUBLISHED / "hoenig_heisey_aged.csv", PUBLISHED / "hoenig_heisey_lengths.csv")
    for result in (fl.inverse_key(data), fl.fial(data, pseudo_count=0)):
        assert_allclose(wide(result.proportions)[1], [0.176676, 0.301586, 0.367033, 0.154705], atol=1e-5)


def test_the_inverse_key_held_fixed_is_a_mixture_fit():
    aged, lengths, _ = simulate()
    data = binned(aged, lengths)
    result = fl.inverse_key(data, joint=False)
    key = data.aged.sum(0).T / data.aged.sum((0, 1))[:, None]
    best = optimize.minimize(
        lambda x: -data.lengths[1] @ np.log(np.exp(x) @ key / np.exp(x).sum()), np.zeros(4), tol=1e-9
    )
    assert_allclose(wide(result.proportions)[1], np.exp(best.x) / np.exp(best.x).sum(), atol=1e-5)
    assert_allclose(result.key.probability, key.ravel())


@functools.cache
def fitted_to_fractional_counts(method, seed):
    aged, lengths, _ = simulate(seed, (400,) * 4) if method == "direct" else simulate(seed)
    lengths["count"] = lengths["count"] * 0.37
    return aged, lengths, fit(method, binned(aged, lengths, plus_group=4))


@pytest.mark.parametrize("method", KEYS)
@pytest.mark.parametrize("seed", range(4))
def test_every_method_conserves_fish(method, seed):
    _, lengths, result = fitted_to_fractional_counts(method, seed)
    assert_allclose(wide(result.catch_at_age, "count").sum(1), lengths.groupby("year")["count"].sum())
    assert_allclose(wide(result.proportions).sum(1), 1)
    assert_allclose(result.age_given_length.groupby(["year", "length"]).probability.sum(), 1)


@pytest.mark.parametrize("method", KEYS)
@pytest.mark.parametrize("seed", range(4))
def test_every_method_ignores_row_order(method, seed):
    aged, lengths, result = fitted_to_fractional_counts(method, seed)
    shuffled = [table.sample(frac=1, random_state=seed) for table in (aged, lengths)]
    pd.testing.assert_frame_equal(fit(method, binned(*shuffled, plus_group=4)).proportions, result.proportions)


@given(seed=SEEDS)
def test_fial_with_one_year_and_no_pseudo_count_is_the_forward_key(seed):
    aged, lengths, _ = simulate(seed, aged=[300])
    data = binned(aged, lengths[lengths.length.isin(aged.length)])
    combined = fl.fial(data, pseudo_count=0, starts=1)
    forward = fl.forward_key(data)
    assert_allclose(combined.proportions.proportion, forward.proportions.proportion, atol=1e-8)
    assert_allclose(combined.catch_at_age["count"], forward.catch_at_age["count"], atol=1e-5)


@given(seed=SEEDS, threshold=st.integers(2, 40))
def test_the_hybrid_moves_from_slicing_to_the_forward_key_as_a_bin_gains_ages(seed, threshold):
    aged, lengths, _ = simulate(seed)
    data = binned(aged, lengths, plus_group=4)
    results = fl.hybrid_key(data, GROWTH, threshold=threshold), fl.forward_key(data), fl.slicing_key(data, GROWTH)
    hybrid, forward, sliced = (
        result.age_given_length.query("age > 0").probability.to_numpy().reshape(4, 10, 4) for result in results
    )
    n = data.aged.sum(2)
    assert_allclose(hybrid[n >= threshold], forward[n >= threshold])
    assert_allclose(hybrid[n == 0], sliced[n == 0])
    is_mixed = (n > 0) & (n < threshold)
    weight = n[is_mixed][:, None] / threshold
    assert_allclose(hybrid[is_mixed], weight * forward[is_mixed] + (1 - weight) * sliced[is_mixed])


@pytest.fixture(scope="module")
def forward_with_gaps():
    """The forward key with no aged fish in 2001 and 2003, nor at 36 cm in any year."""
    aged, lengths, _ = simulate()
    return lengths, fl.forward_key(binned(aged[aged.length != 36], lengths))


def test_the_forward_key_has_no_estimate_for_a_year_without_ages(forward_with_gaps):
    _, result = forward_with_gaps
    assert np.isnan(wide(result.proportions)[[1, 3]]).all()
    assert "No fish were aged in 2001, 2003" in result.warnings[0]


def test_the_forward_key_counts_the_fish_of_a_bin_without_ages(forward_with_gaps):
    lengths, result = forward_with_gaps
    count = lengths.query("length == 36 and year in (2000, 2002)")["count"].sum()
    assert f"{count} measured fish" in result.warnings[1]


def test_the_forward_key_fills_a_bin_without_ages_from_the_nearest(forward_with_gaps):
    _, result = forward_with_gaps
    key = result.age_given_length.query("year == 2000")
    assert_allclose(key.query("length == 32").probability, key.query("length == 24").probability)


@pytest.fixture(scope="module")
def sliced_sample():
    growth = fl.VonBertalanffy(100, np.log(2), 0.5)  # ages 1, 2 and 3 end at 50, 75 and 87.5
    lengths = pd.DataFrame({"year": 2000, "length": [20, 70, 85, 130], "count": [10, 20, 40, 3]})
    return lengths, fl.slicing_key(fl.age_length_data(None, lengths, bin_width=10, plus_group=4), growth)


def test_slicing_shares_out_every_bin_by_the_curve(sliced_sample):
    _, result = sliced_sample
    catch = dict(result.catch_at_age[["age", "count"]].to_numpy())
    assert catch == pytest.approx({1: 10, 2: 10, 3: 10 + 30, 4: 10 + 3})


def test_slicing_warns_of_fish_beyond_the_curve(sliced_sample):
    _, result = sliced_sample
    assert "3 fish are longer" in result.warnings[0]


def test_the_command_slices_with_a_given_curve(cli, sliced_sample, tmp_path):
    lengths, result = sliced_sample
    lengths.to_csv(tmp_path / "lengths.csv", index=False)
    curve = f"von-bertalanffy:linf=100,k={np.log(2)},t0=0.5"
    flags = ["--method", "slicing", "--growth", curve, "--bin-width", 10, "--plus-group", 4]
    status, output, _ = cli("ages", tmp_path / "lengths.csv", *flags)
    assert (status, output) == (0, result.summary() + "\n")


def test_monthly_slicing_follows_a_cohort_through_the_year():
    months = np.arange(1, 13)
    lengths = pd.DataFrame({"year": 2000, "month": months, "length": GROWTH.mean(2 + (months - 2) / 12)})
    data = fl.age_length_data(None, lengths, bin_width=0.5, plus_group=5)
    monthly = fl.slicing_key(data, GROWTH, birth_month=2).catch_at_age
    annual = fl.slicing_key(data, GROWTH).catch_at_age
    assert monthly.query("age == 2")["count"].item() == pytest.approx(12)
    assert annual.query("age == 2")["count"].item() < 9


@pytest.fixture(scope="module", params=[[1.0], [0.05, 0.3, 0.8, 1, 1, 0.8, 0.6]], ids=["flat", "dome"])
def exact_stock(request):
    """A stock with M = 0.2 whose lengths have no noise, and Goodyear's method with everything known but F."""
    selectivity = request.param
    growth = fl.VonBertalanffy(88.24, 0.159, -0.958, cv=0.1)
    ages = np.arange(13)
    years = np.arange(1984, 1995)
    recruits = dict(zip(range(1972, 1995), np.random.default_rng(0).lognormal(12, 0.6, 23), strict=True))
    full_fishing = dict(zip(years, np.linspace(0.5, 0.3, 11), strict=True))
    selected = np.array(selectivity)[np.minimum(ages, len(selectivity) - 1)]

    def survivors(cohort, age):
        mortality = sum(0.2 + full_fishing[max(cohort + earlier, 1984)] * selected[earlier] for earlier in range(age))
        return recruits[cohort] * np.exp(-mortality)

    numbers = np.array([[survivors(year - age, age) for age in ages] for year in years])
    fishing = np.outer(list(full_fishing.values()), selected)
    catch = numbers * fishing / (fishing + 0.2) * (1 - np.exp(-fishing - 0.2))
    edges = np.arange(0, 141, 2)
    key = np.diff(stats.norm.cdf(edges, growth.mean(ages)[:, None], growth.spread(ages)[:, None]))
    data = fl.age_length_data(None, rows(catch @ key, year=years, length=edges[:-1]), bin_edges=edges, plus_group=12)
    known = {"recruitment": recruits, "natural_mortality": 0.2, "selectivity": selectivity, "oldest_age": 12}
    return SimpleNamespace(
        fit=functools.partial(fl.probabilistic_key, data, growth, **known),
        full_fishing=full_fishing,
        fishing=fishing,
        catch=catch,
        index=dict(zip(years, numbers[:, 4] / 1000, strict=True)),
    )


def test_goodyear_s_method_finds_the_true_catch_given_the_true_fishing(exact_stock):
    result = exact_stock.fit(fishing_mortality=exact_stock.full_fishing)
    assert_allclose(wide(result.catch_at_age, "count"), exact_stock.catch, rtol=1e-6)


def test_goodyear_s_method_misses_the_true_catch_if_fishing_is_ignored(exact_stock):
    assert not np.allclose(wide(exact_stock.fit().catch_at_age, "count"), exact_stock.catch, rtol=0.1)


def test_goodyear_s_iteration_recovers_the_stock_from_an_index(exact_stock):
    result = exact_stock.fit(index=exact_stock.index, index_age=4)
    assert result.converged
    assert_allclose(wide(result.catch_at_age, "count"), exact_stock.catch, rtol=1e-4)
    assert_allclose(wide(result.tables["population"], "fishing_mortality"), exact_stock.fishing, rtol=1e-3)
