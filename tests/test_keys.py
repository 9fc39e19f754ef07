import functools
import json

import numpy as np
import pandas as pd
import pytest
from helpers import EDGES, SHARED, STOCKS, binned, needs_shared, rows, shared_check, simulate, stock, stock_files, wide
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import fishlik as fl
from fishlik.keys._methods import METHODS

KEYS = SHARED / "data/keys"
GROWTH = fl.VonBertalanffy(linf=110, k=0.2, t0=0.2, sd=7)
SEEDS = st.integers(0, 10_000)


def fit(method, data):
    options = {"growth": GROWTH} if method in ("slicing", "hybrid", "probabilistic") else {}
    return METHODS[method](data, **options, **({"pooled": True} if method == "forward" else {}))


@needs_shared
def test_snapper_matches_quinn_and_deriso():
    data = fl.age_length_data(
        KEYS / "snapper_aged.csv", KEYS / "snapper_lengths.csv", plus_group=16, lengths_include_aged=True
    )
    columns = ["age", "proportion", "se"]
    assert_allclose(
        fl.forward_key(data).proportions[columns], pd.read_csv(KEYS / "snapper_expected.csv")[columns], atol=1e-5
    )


@needs_shared
def test_hoenig_and_heisey_s_example():
    data = fl.age_length_data(KEYS / "hoenig_heisey_aged.csv", KEYS / "hoenig_heisey_lengths.csv")
    for result in (fl.inverse_key(data), fl.fial(data, pseudo_count=0)):
        assert_allclose(wide(result.proportions)[1], [0.176676, 0.301586, 0.367033, 0.154705], atol=1e-5)


def test_the_inverse_key_held_fixed_is_a_mixture_fit():
    aged, lengths, _ = simulate()
    result = fl.inverse_key(data := binned(aged, lengths), joint=False)
    key = data._aged.sum(0).T / data._aged.sum((0, 1))[:, None]
    best = optimize.minimize(
        lambda x: -data._lengths[1] @ np.log(np.exp(x) @ key / np.exp(x).sum()), np.zeros(4), tol=1e-9
    )
    assert_allclose(wide(result.proportions)[1], np.exp(best.x) / np.exp(best.x).sum(), atol=1e-5)
    assert_allclose(result.key.probability, key.ravel())


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=4)
@given(seed=SEEDS)
def test_every_method_conserves_fish_and_ignores_row_order(method, seed):
    aged, lengths, _ = simulate(seed)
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
    n = data._aged.sum(2)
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


@pytest.mark.parametrize("pooled", [False, True])
def test_the_forward_key_s_covariance_agrees_with_a_bootstrap(pooled):
    result = fl.forward_key(binned(*simulate(aged=(600, 600))[:2]), pooled=pooled)
    analytic, resampled = result.covariance().to_numpy(), fl.bootstrap(result, 400).covariance().to_numpy()
    assert_allclose(np.sqrt(np.diag(analytic)), result.proportions.se)
    assert_allclose(analytic, resampled, atol=0.2 * analytic.max())


def test_a_bootstrap_by_haul_sees_that_fish_of_a_haul_are_alike():
    aged, lengths, _ = simulate(aged=[200])
    fish = aged.loc[aged.index.repeat(aged["count"])].assign(
        count=9, haul=range(200)
    )  # each haul is nine copies of a fish
    results = [
        fl.hybrid_key(
            binned(fish, lengths.assign(count=100 * lengths["count"]), haul=haul, plus_group=4), GROWTH, threshold=1
        )
        for haul in ("haul", None)
    ]
    assert results[0].proportions.se.isna().all() and "no standard errors" in results[0].summary()
    by_haul, by_fish = (fl.bootstrap(result, 100).proportions.se for result in results)
    assert 2.2 < by_haul.sum() / by_fish.sum() < 3.8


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


@pytest.mark.parametrize(
    ("truth", "spread"),
    [
        (fl.VonBertalanffy(90, 0.25, -0.5, sd=4), "constant"),
        (fl.Gompertz(90, 0.4, 2, cv=0.08), "cv"),
        (fl.Richards(15, 88, 0.3, 0.4, 1, 12, sd=2, cv=0.05), "linear"),
    ],
)
def test_growth_fits_recover_known_curves(truth, spread):
    random = np.random.default_rng(0)
    ages = random.integers(1, 13, 3000)
    lengths = random.normal(truth.mean(ages), truth.spread(ages)).round(1)
    fitted = fl.fit_growth(
        fl.age_length_data(pd.DataFrame({"year": 1, "age": ages, "length": lengths})), truth.name, spread=spread
    )
    for row in fitted.table.itertuples():
        assert abs(row.estimate - getattr(truth, row.parameter)) <= 3.5 * row.se
    assert fitted.loglik == pytest.approx(
        stats.norm.logpdf(lengths, fitted.growth.mean(ages), fitted.growth.spread(ages)).sum()
    )


def test_richards_contains_the_other_two_curves():
    for curve, shape in [(fl.VonBertalanffy(90, 0.25, -0.5), 1), (fl.Gompertz(90, 0.4, 2), 0)]:
        assert_allclose(
            fl.Richards(*curve.mean([1, 9]), curve.k, shape, 1, 9).mean(range(15)), curve.mean(range(15)), rtol=1e-6
        )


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


def test_what_follows_from_any_result():
    aged, lengths, _ = simulate(aged=[500, 500])
    result = fl.forward_key(
        binned(aged, pd.concat([lengths, aged.drop(columns="age")]), lengths_include_aged=True, plus_group=4)
    )
    assert_allclose(wide(result.mean_length, "length"), [[16, 32, 46, 58]] * 2, atol=1.5)
    raised = result.raised({2000: 1e6, 2001: 3e6}).catch_at_age
    assert_allclose(
        raised[["count", "se"]], result.proportions[["proportion", "se"]] * np.repeat([1e6, 3e6], 4)[:, None]
    )
    assert "No total catch was given for 2001" in result.raised({2000: 1e6}).warnings[-1]

    fish = result.assign_ages(lengths, seed=1)
    assert fish.equals(result.assign_ages(lengths, seed=1)) and not fish.equals(result.assign_ages(lengths, seed=2))
    expected = (
        result.age_given_length.assign(length=lambda key: key.length + 4)
        .merge(lengths)
        .set_index(["year", "length", "age"])
    )
    counts = fish.value_counts().reindex(expected.index, fill_value=0)
    assert len(fish) == counts.sum() == 4000 and (abs(counts - expected.probability * expected["count"]) < 1).all()

    curves = fl.catch_curve(result, first_age=1)
    assert_allclose(curves.table.z, fl.catch_curve(result.catch_at_age, by="year", first_age=1, plus_group=4).table.z)
    assert "come from a key" in curves.warnings[0]


def test_groups_are_fitted_apart_and_one_that_fails_is_a_row(cli, tmp_path):
    tables = {sex: simulate(seed)[:2] for seed, sex in enumerate("FMU")}
    for name, part in [("aged", 0), ("lengths", 1)]:
        pd.concat(tables[sex][part].assign(sex=sex) for sex in "FMU"[: 2 + part]).to_csv(
            tmp_path / f"{name}.csv", index=False
        )
    edges = ",".join(map(str, EDGES))
    status, _, errors = cli(
        "ages",
        tmp_path / "aged.csv",
        tmp_path / "lengths.csv",
        "--by",
        "sex",
        "--bin-edges",
        edges,
        "--out",
        tmp_path / "out",
    )
    result = fl.load(tmp_path / "out")
    assert status == 0 and "sex U: No estimate for its 8,000 measured fish" in errors
    assert result.status.status.str[:22].tolist() == ["ok", "ok", "There are no aged fish"]
    assert not json.loads((tmp_path / "out/fit.json").read_text())["converged"]
    assert_allclose(
        result.proportions.query("sex == 'M'").drop(columns="sex"), fl.fial(binned(*tables["M"])).proportions
    )
    assert fl.catch_curve(result).table.columns[:2].tolist() == ["sex", "year"]
    with pytest.raises(fl.InputError, match="fit_groups"):
        fl.fial(binned(tmp_path / "aged.csv", tmp_path / "lengths.csv", by="sex"))


@needs_shared
@pytest.mark.parametrize(
    ("name", "methods"), [("lingcod", ["fial", "slicing"]), ("bluefin", ["hybrid"]), ("rock_sole", ["probabilistic"])]
)
def test_compare_scores_as_the_independent_check_does(name, methods):
    table = fl.compare(stock(name), ["pooled", *methods]).table
    tables = list(map(pd.read_csv, stock_files(name)))
    for row in table.itertuples():
        function = "pooled" if row.method == "pooled" else METHODS[row.method].__name__
        assert row.score == pytest.approx(shared_check("hidden_years").score(function, *tables, STOCKS[name]), abs=1e-9)
    assert table.score.is_monotonic_increasing


def test_compare_prefers_the_true_model_and_does_not_rank_a_method_that_fails(cli, tmp_path):
    aged, lengths, _ = simulate(aged=(900, 900, 900, 900))
    result = fl.compare(
        binned(aged, lengths),
        {"mine": fl.fial, "pooled": functools.partial(fl.forward_key, pooled=True), "by year": fl.forward_key},
    )
    assert result.table.method.tolist() == ["mine", "pooled", "by year"] and result.table["rank"].isna().tolist() == [
        False,
        False,
        True,
    ]
    status, output, _ = cli(
        "compare", "--example", "--method", "pooled", "--method", "slicing", "--years", 2, "--out", tmp_path
    )
    assert status == 0 and output == fl.load(tmp_path).summary() + "\n" and (tmp_path / "comparison.png").is_file()
