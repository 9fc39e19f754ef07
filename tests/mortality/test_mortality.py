import io
import json

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, needs_shared, rows
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import fishlik as fl
from fishlik.mortality import CURVES, _chapman_robson

SAMPLES = SHARED / "data/catch_curves"
FROM_COUNTS = [name for name, estimator in CURVES.items() if not estimator.needs_hauls]
COUNTS = [40, 118, 73, 36, 14, 9, 0, 2, 1]  # ages 0 to 8


def curve(counts=COUNTS, youngest=0):
    return pd.DataFrame({"age": youngest + np.arange(len(counts)), "count": counts})


def one(table, method="chapman-robson", **options):
    [row] = fl.catch_curve(table, method, **options).table.itertuples()
    return row


@needs_shared
@pytest.mark.parametrize(
    "method", ["regression", "weighted-regression", "heincke", "chapman-robson", "poisson", "poisson-glmm"]
)
def test_eleven_real_samples_match_r(method):
    expected = pd.read_csv(SAMPLES / "expected.csv").query("method == @method").sort_values("sample")
    is_cr = method == "chapman-robson"
    table = fl.catch_curve(SAMPLES / "counts.csv", method, by="sample", dispersion="smith" if is_cr else "nelson").table
    assert (
        table["sample"].tolist() == expected["sample"].tolist()
        and table.first_age.tolist() == expected.first_age.tolist()
    )
    assert_allclose(table.z, expected.z, atol=1e-4)
    assert_allclose(table.se, expected.se, rtol=0.02 if is_cr else 0.01)
    if method == "poisson-glmm":
        assert_allclose(table.sigma, expected.sigma, atol=1e-3)


@needs_shared
def test_jensen_s_whitefish():
    row = one(SAMPLES / "whitefish_hauls.csv", "jensen", haul="haul", first_age=0, haul_se="ratio")
    assert (round(row.z, 2), round(row.se, 3)) == (0.80, 0.046)


@pytest.mark.parametrize("tail", [0.0, 12.0])
def test_the_geometric_likelihood_peaks_at_the_closed_form(tail):
    counts = np.array([73.0, 36, 14, 9])
    data = {"counts": counts, "known": counts > 0, "tail": tail, "tail_age": 4, "has_tail": True}
    years = counts @ np.arange(4) + 4 * tail
    assert _chapman_robson.MODEL.fit(data).params["z"] == pytest.approx(-np.log(years / (counts.sum() + years)))
    row = one(curve([*counts, tail]), first_age=0, plus_group=4, dispersion="none")
    assert (row.z, row.se) == pytest.approx(tuple(_chapman_robson.MODEL.fit(data).table().iloc[0][["estimate", "se"]]))


@pytest.mark.parametrize("method", ["chapman-robson", "poisson", "regression"])
@pytest.mark.parametrize(
    "options", [{"last_age": 4}, {"plus_group": 4}, {"gap": 3}, {"gap": 7}, {"gap": 2, "plus_group": 5}]
)
def test_a_last_age_a_plus_group_or_an_unknown_count_leaves_an_exact_curve_exact(method, options):
    options, counts = dict(options), 4096 * 0.5 ** np.arange(13 if "plus_group" in options else 8)
    counts[-1] *= 2 if "plus_group" in options else 1
    if gap := options.pop("gap", None):
        counts[gap] = np.nan
        options |= {} if gap == 7 or options else {"last_age": 7}
    assert one(curve(counts), method, first_age=0, **options).z == pytest.approx(np.log(2))


@pytest.mark.parametrize(
    ("truncation", "ages"),
    [
        ("RG", [0, 1, 2, 3, 5, 6, 7, 8]),
        ("R1", [0, 1, 2, 3]),
        ("R1'", [0, 1, 2, 3, 5, 6, 7]),
        ("R1''", [0, 1, 2, 3, 5, 7]),
    ],
)
def test_right_truncations(truncation, ages):
    counts = np.array([90, 50, 20, 11, 0, 4, 1, 2, 1])
    expected, row = (
        stats.linregress(ages, np.log(counts[ages])),
        one(curve(counts), "regression", truncation=truncation),
    )
    assert (row.z, row.se, row.last_age, row.n) == pytest.approx(
        (-expected.slope, expected.stderr, ages[-1], counts[ages].sum())
    )
    assert row.upper - row.z == pytest.approx(stats.t.ppf(0.975, len(ages) - 2) * row.se)


def test_first_age_rules():
    def statistic(counts):  # Smith et al. (2012), equation 6
        n, t = sum(counts), np.arange(len(counts)) @ counts
        return ((n - counts[0]) / n - t / (n + t - 1)) / np.sqrt(
            t * (t - 1) * (n - 1) / (n * (n + t - 1) ** 2 * (n + t - 2))
        )

    counts = [20, 133, 85, 42, 20, 10, 5, 2, 1]
    assert statistic(counts) > 1.96 > statistic(counts[1:]) > 1.645 > statistic(counts[2:])
    found = {
        rule: one(curve(counts, 3), first_age=rule).first_age
        for rule in ["peak", "peak+1", "z-test", "chi-square", 6, "6"]
    }
    assert found == {"peak": 4, "peak+1": 5, "z-test": 5, "chi-square": 4, 6: 6, "6": 6}


def test_negative_binomial_and_aic_match_scipy():
    counts, ages = np.pad([150, 30, 61, 9, 22, 2, 5, 0, 1], (0, 16)), np.arange(25)

    def loss(x):
        return -stats.nbinom.logpmf(counts, np.exp(x[2]), 1 / (1 + np.exp(x[0] - x[1] * ages - x[2]))).sum()

    best = optimize.minimize(loss, [5, 0.5, 1], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10})
    row, poisson = (one(curve(counts), method, first_age=0) for method in ("negative-binomial", "poisson"))
    assert (row.z, row.sigma, row.aic) == pytest.approx((best.x[1], np.exp(-best.x[2] / 2), 2 * best.fun + 6), rel=1e-5)
    assert poisson.aic == pytest.approx(
        4 - 2 * stats.poisson.logpmf(counts, np.exp(poisson.intercept - poisson.z * ages)).sum()
    )


def test_logistic_selectivity_recovers_a_known_curve():
    ages = np.arange(1, 41)
    row = one(curve(np.round(1e6 * np.exp(-0.4 * ages) / (1 + 19 ** ((4 - ages) / 2))), 1), "logistic-selectivity")
    assert (row.z, row.age_50, row.age_95) == pytest.approx((0.4, 4, 6), rel=1e-3)


def test_hauls_are_weighted_by_their_catch_and_jackknifed():
    counts, totals = np.array([[9, 5, 3, 1], [4, 4, 1, 1], [6, 2, 2, 0], [3, 4, 0, 1]]), np.array([200, 30, 10, 90])
    table = rows(counts, haul=["a", "b", "c", "d"], age=range(4))
    hauls = pd.DataFrame({"haul": [*"abcde"], "caught": [*totals, 12]})
    raised = counts / counts.sum(1, keepdims=True) * totals[:, None]
    options = {"haul": "haul", "haul_total": "caught", "first_age": 0}
    for expand, n in [("aged", counts.sum()), ("caught", totals.sum())]:
        row = one(table.merge(hauls), expand=expand, **options)
        assert (row.z, row.n) == pytest.approx((one(curve(raised.sum(0) * n / totals.sum()), first_age=0).z, n))
    left_out = [-np.log(1 - np.delete(raised, i, 0)[:, 0].sum() / np.delete(raised, i, 0).sum()) for i in range(4)]
    result = fl.catch_curve(table, "jensen", hauls=hauls, **options)
    assert result.table.se[0] == pytest.approx(np.sqrt(3 * np.var(left_out))) and "caught 12 fish" in result.warnings[0]
    with pytest.raises(fl.InputError, match="differs among the rows of this haul"):
        one(table.assign(caught=np.arange(len(table)) + 50), **options)


def test_a_matrix_by_year_and_along_cohorts():
    years, ages = np.arange(2000, 2008), np.arange(1, 7)
    strength = np.random.default_rng(0).lognormal(8, 1, 20)
    matrix = pd.DataFrame(strength[years[:, None] - ages - 1990] * np.exp(-0.5 * ages), years, ages)
    assert fl.catch_curve(matrix).table.year.tolist() == fl.catch_curve(matrix.T).table.year.tolist() == years.tolist()
    table = fl.catch_curve(matrix.drop(index=2003), cohorts=True, plus_group=6, first_age="peak").table
    assert_allclose(table.query("status == 'ok'").z, 0.5)
    assert (table.status == "ok").sum() >= 8


def test_catch_rates_are_refused_until_the_sample_size_is_given(cli, tmp_path):
    rates = curve([0.089, 0.070, 0.055, 0.024, 0.018, 0.023, 0.028], 7)
    rates.to_csv(tmp_path / "rates.csv", index=False)
    status, output, errors = cli("mortality", tmp_path / "rates.csv")
    assert (status, output) == (2, "") and "sample size" in errors
    assert one(rates, sample_size=307).z == pytest.approx(one(rates.assign(count=(1000 * rates["count"]).round())).z)
    assert one(rates, "regression").status == "ok"


@pytest.mark.parametrize("factor", [1000, 3.7])
def test_raised_numbers_get_a_warning(factor):
    with pytest.warns(fl.FishlikWarning, match="real sample size"):
        fl.catch_curve(curve(np.multiply(COUNTS, factor)))


def test_an_absent_age_is_zero_and_an_empty_cell_is_unknown():
    full = one(curve(), "poisson").z
    assert one(curve().query("count > 0"), "poisson").z == full
    assert one(curve().replace({"count": {0: np.nan}}), "poisson").z < full - 0.01
    assert "every older age" in one(curve().replace({"count": {0: np.nan}}), "heincke").status


@given(st.lists(st.integers(1, 60), min_size=6, max_size=8), st.integers(0, 5), st.randoms(use_true_random=False))
def test_row_order_a_row_a_fish_and_a_shift_in_age_change_nothing(counts, shift, random):
    ages = np.repeat(np.arange(len(counts)), counts).tolist()
    random.shuffle(ages)
    for method in ["chapman-robson", "regression", "heincke"]:
        assert one(pd.DataFrame({"age": ages}) + shift, method).z == pytest.approx(
            one(curve(counts), method).z, nan_ok=True
        )


def test_a_rising_curve_gives_a_negative_z_and_a_warning():
    for method in ["regression", "poisson", "chapman-robson"]:
        with pytest.warns(fl.FishlikWarning, match="rise with age"):
            assert one(curve([10, 20, 40, 80]), method, first_age=0, last_age=3).z == pytest.approx(-np.log(2))


def test_a_plus_group_is_never_the_peak_and_an_undeclared_one_is_pointed_out():
    table = curve([50, 80, 64, 51, 41, 164])
    for declared in (one(table, plus_group=5), one(table.astype({"age": str}).replace({"age": {"5": "5+"}}))):
        assert (declared.first_age, declared.z) == pytest.approx((2, -np.log(0.8)), rel=0.01)
    assert one(table, "regression", plus_group=5).last_age == 4
    with pytest.warns(fl.FishlikWarning, match="looks like a plus group"):
        assert one(table).status != "ok"


@pytest.mark.parametrize(("counts", "message"), [([0, 30, 0], "every fish is of one age"), ([30, 12], "too few ages")])
def test_the_one_fit_asked_for_fails_with_exit_1(cli, tmp_path, counts, message):
    curve(counts).to_csv(tmp_path / "few.csv", index=False)
    status, output, errors = cli("mortality", tmp_path / "few.csv", "--format", "json")
    assert status == 1 and message in errors and json.loads(output)[0]["z"] is None


def test_hopeless_groups_are_rows_and_spoil_no_other(cli, tmp_path):
    groups = {"007": COUNTS, "10": [0, 0], "9": [5], "11": [0.2, 0.1, 0.05, 0.01]}
    pd.concat(curve(counts).assign(lake=lake) for lake, counts in groups.items()).to_csv(
        tmp_path / "lakes.csv", index=False
    )
    status, output, _ = cli("mortality", tmp_path / "lakes.csv", "--by", "lake", "--method", "all", "--format", "csv")
    table = pd.read_csv(io.StringIO(output), dtype={"lake": str})
    assert status == 0 and table.lake.unique().tolist() == ["007", "9", "10", "11"]
    assert table.columns[:10].tolist() == [
        "lake",
        "method",
        "z",
        "se",
        "lower",
        "upper",
        "first_age",
        "n",
        "dispersion",
        "status",
    ]
    assert (table.z.notna() == (table.status == "ok")).all()
    assert_allclose(table.query("lake == '007'").z, [one(curve(), method).z for method in FROM_COUNTS])
    assert {"regression", "heincke"} <= set(table.dropna(subset="advice").method)
    assert_allclose(table.annual_mortality_upper, 1 - np.exp(-table.upper))


@pytest.mark.parametrize("method", ["chapman-robson", "weighted-regression", "poisson-glmm"])
def test_a_compiled_batch_in_chunks_agrees_with_single_fits(method, monkeypatch):
    random = np.random.default_rng(1)
    counts = random.poisson(
        100 * np.exp(-random.uniform(0.5, 1, (100, 1)) * np.arange(8) + random.normal(0, 0.3, (100, 8)))
    )
    singles = pd.concat(fl.catch_curves(row, method=method) for row in counts)
    monkeypatch.setattr("fishlik.mortality._batch._WORTH_COMPILING", 0)
    monkeypatch.setattr("fishlik.mortality._batch._CPU_CHUNK_CELLS", 200)
    batch = fl.catch_curves(counts, method=method)
    assert_allclose(batch[["z", "se", "n"]], singles[["z", "se", "n"]], atol=1e-6)
    assert batch.z.notna().mean() > 0.9 and not jax.config.jax_enable_x64
