import functools

import numpy as np
import pandas as pd
import pytest
from helpers import GROWTH, SHARED, binned, needs_shared, rows, simulate, wide
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import fishlik as fl
from fishlik.keys import KEYS

SINGLE = SHARED / "data/keys"
SEEDS = st.integers(0, 10_000)


def fit(method, data):
    options = {"growth": GROWTH} if method in ("slicing", "hybrid", "probabilistic") else {}
    return KEYS[method](data, **options, **({"pooled": True} if method == "forward" else {}))


@needs_shared
def test_snapper_matches_quinn_and_deriso():
    data = fl.age_length_data(
        SINGLE / "snapper_aged.csv", SINGLE / "snapper_lengths.csv", plus_group=16, lengths_include_aged=True
    )
    columns = ["age", "proportion", "se"]
    assert_allclose(
        fl.forward_key(data).proportions[columns], pd.read_csv(SINGLE / "snapper_expected.csv")[columns], atol=1e-5
    )


@needs_shared
def test_hoenig_and_heisey_s_example():
    data = fl.age_length_data(SINGLE / "hoenig_heisey_aged.csv", SINGLE / "hoenig_heisey_lengths.csv")
    for result in (fl.inverse_key(data), fl.fial(data, pseudo_count=0)):
        assert_allclose(wide(result.proportions)[1], [0.176676, 0.301586, 0.367033, 0.154705], atol=1e-5)


def test_the_inverse_key_held_fixed_is_a_mixture_fit():
    aged, lengths, _ = simulate()
    result = fl.inverse_key(data := binned(aged, lengths), joint=False)
    key = data.aged.sum(0).T / data.aged.sum((0, 1))[:, None]
    best = optimize.minimize(
        lambda x: -data.lengths[1] @ np.log(np.exp(x) @ key / np.exp(x).sum()), np.zeros(4), tol=1e-9
    )
    assert_allclose(wide(result.proportions)[1], np.exp(best.x) / np.exp(best.x).sum(), atol=1e-5)
    assert_allclose(result.key.probability, key.ravel())


@pytest.mark.parametrize("method", KEYS)
@settings(max_examples=4)
@given(seed=SEEDS)
def test_every_method_conserves_fish_and_ignores_row_order(method, seed):
    aged, lengths, _ = simulate(seed, (400,) * 4) if method == "direct" else simulate(seed)
    lengths["count"] = lengths["count"] * 0.37
    result = fit(method, binned(aged, lengths, plus_group=4))
    assert_allclose(wide(result.catch_at_age, "count").sum(1), lengths.groupby("year")["count"].sum())
    assert_allclose(wide(result.proportions).sum(1), 1)
    assert_allclose(result.age_given_length.groupby(["year", "length"]).probability.sum(), 1)
    shuffled = fit(
        method, binned(*(table.sample(frac=1, random_state=seed) for table in (aged, lengths)), plus_group=4)
    )
    pd.testing.assert_frame_equal(shuffled.proportions, result.proportions)


@given(seed=SEEDS)
def test_fial_with_one_year_and_no_pseudo_count_is_the_forward_key(seed):
    aged, lengths, _ = simulate(seed, aged=[300])
    data = binned(aged, lengths[lengths.length.isin(aged.length)])
    combined, forward = fl.fial(data, pseudo_count=0, starts=1), fl.forward_key(data)
    assert_allclose(combined.proportions.proportion, forward.proportions.proportion, atol=1e-8)
    assert_allclose(combined.catch_at_age["count"], forward.catch_at_age["count"], atol=1e-5)


@given(seed=SEEDS, threshold=st.integers(2, 40))
def test_the_hybrid_is_the_forward_key_above_its_threshold_and_slicing_with_no_ages(seed, threshold):
    aged, lengths, _ = simulate(seed)
    data = binned(aged, lengths, plus_group=4)
    results = fl.hybrid_key(data, GROWTH, threshold=threshold), fl.forward_key(data), fl.slicing_key(data, GROWTH)
    hybrid, forward, sliced = (
        result.age_given_length.query("age > 0").probability.to_numpy().reshape(4, 10, 4) for result in results
    )
    n = data.aged.sum(2)
    assert_allclose(hybrid[n >= threshold], forward[n >= threshold])
    assert_allclose(hybrid[n == 0], sliced[n == 0])
    weight = n[some := (n > 0) & (n < threshold)][:, None] / threshold
    assert_allclose(hybrid[some], weight * forward[some] + (1 - weight) * sliced[some])


def test_the_forward_key_reports_what_it_does_not_know():
    aged, lengths, _ = simulate()
    result = fl.forward_key(binned(aged[aged.length != 36], lengths))
    assert np.isnan(wide(result.proportions)[[1, 3]]).all() and "No fish were aged in 2001, 2003" in result.warnings[0]
    assert (
        f"{lengths.query('length == 36 and year in (2000, 2002)')['count'].sum()} measured fish" in result.warnings[1]
    )
    key = result.age_given_length.query("year == 2000")
    assert_allclose(key.query("length == 32").probability, key.query("length == 24").probability)


def test_slicing_splits_a_straddling_bin_and_keeps_fish_beyond_the_curve(cli, tmp_path):
    growth = fl.VonBertalanffy(100, np.log(2), 0.5)  # ages 1, 2 and 3 end at 50, 75 and 87.5
    lengths = pd.DataFrame({"year": 2000, "length": [20, 70, 85, 130], "count": [10, 20, 40, 3]})
    result = fl.slicing_key(fl.age_length_data(None, lengths, bin_width=10, plus_group=4), growth)
    assert dict(result.catch_at_age[["age", "count"]].to_numpy()) == pytest.approx(
        {1: 10, 2: 10, 3: 10 + 30, 4: 10 + 3}
    )
    assert "3 fish are longer" in result.warnings[0]
    lengths.to_csv(tmp_path / "lengths.csv", index=False)
    curve = f"von-bertalanffy:linf=100,k={np.log(2)},t0=0.5"
    status, output, _ = cli(
        "ages", tmp_path / "lengths.csv", "--method", "slicing", "--growth", curve, "--bin-width", 10, "--plus-group", 4
    )
    assert (status, output) == (0, result.summary() + "\n")


def test_monthly_slicing_follows_a_cohort_through_the_year():
    months = np.arange(1, 13)
    lengths = pd.DataFrame({"year": 2000, "month": months, "length": GROWTH.mean(2 + (months - 2) / 12)})
    data = fl.age_length_data(None, lengths, bin_width=0.5, plus_group=5)
    assert fl.slicing_key(data, GROWTH, birth_month=2).catch_at_age.query("age == 2")["count"].item() == pytest.approx(
        12
    )
    assert fl.slicing_key(data, GROWTH).catch_at_age.query("age == 2")["count"].item() < 9


@pytest.mark.parametrize("selectivity", [[1.0], [0.05, 0.3, 0.8, 1, 1, 0.8, 0.6]])
def test_goodyear_s_method_finds_the_true_catch_at_age_in_noise_free_data(selectivity):
    growth, ages, years = fl.VonBertalanffy(88.24, 0.159, -0.958, cv=0.1), np.arange(13), np.arange(1984, 1995)
    recruits = dict(zip(range(1972, 1995), np.random.default_rng(0).lognormal(12, 0.6, 23), strict=True))
    full, selected = (
        dict(zip(years, np.linspace(0.5, 0.3, 11), strict=True)),
        np.array(selectivity)[np.minimum(ages, len(selectivity) - 1)],
    )
    numbers = np.array(
        [
            [
                recruits[y - a] * np.exp(-sum(0.2 + full[max(y - a + i, 1984)] * selected[i] for i in range(a)))
                for a in ages
            ]
            for y in years
        ]
    )
    fishing = np.outer(list(full.values()), selected)
    catch, edges = numbers * fishing / (fishing + 0.2) * (1 - np.exp(-fishing - 0.2)), np.arange(0, 141, 2)
    key = np.diff(stats.norm.cdf(edges, growth.mean(ages)[:, None], growth.spread(ages)[:, None]))
    data = fl.age_length_data(None, rows(catch @ key, year=years, length=edges[:-1]), bin_edges=edges, plus_group=12)
    method = functools.partial(
        fl.probabilistic_key,
        data,
        growth,
        recruitment=recruits,
        natural_mortality=0.2,
        selectivity=selectivity,
        oldest_age=12,
    )
    assert_allclose(wide(method(fishing_mortality=full).catch_at_age, "count"), catch, rtol=1e-6)
    assert not np.allclose(wide(method().catch_at_age, "count"), catch, rtol=0.1)
    iterated = method(index=dict(zip(years, numbers[:, 4] / 1000, strict=True)), index_age=4)
    assert iterated.converged
    assert_allclose(wide(iterated.catch_at_age, "count"), catch, rtol=1e-4)
    assert_allclose(wide(iterated.tables["population"], "fishing_mortality"), fishing, rtol=1e-3)
