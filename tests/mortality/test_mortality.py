"""Catch curves: each estimator against an independent answer, and how tables and options are handled."""

import contextlib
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
from fishlik.cli import main
from fishlik.mortality import CURVES, _chapman_robson

SAMPLES = SHARED / "data/catch_curves"
METHODS_WITHOUT_HAULS = [name for name, estimator in CURVES.items() if not estimator.needs_hauls]
COUNTS = [40, 118, 73, 36, 14, 9, 0, 2, 1]  # ages 0 to 8


def curve(counts=COUNTS, youngest=0):
    return pd.DataFrame({"age": youngest + np.arange(len(counts)), "count": counts})


def fit_one(table, method="chapman-robson", **options):
    """The only row of the table of estimates."""
    [row] = fl.catch_curve(table, method, **options).table.itertuples()
    return row


# The estimators


@needs_shared
@pytest.mark.parametrize(
    "method", ["regression", "weighted-regression", "heincke", "chapman-robson", "poisson", "poisson-glmm"]
)
def test_eleven_real_samples_match_r(method):
    expected = pd.read_csv(SAMPLES / "expected.csv").query("method == @method").sort_values("sample")
    is_chapman_robson = method == "chapman-robson"
    dispersion = "smith" if is_chapman_robson else "nelson"
    table = fl.catch_curve(SAMPLES / "counts.csv", method, by="sample", dispersion=dispersion).table
    assert table["sample"].tolist() == expected["sample"].tolist()
    assert table.first_age.tolist() == expected.first_age.tolist()
    assert_allclose(table.z, expected.z, atol=1e-4)
    assert_allclose(table.se, expected.se, rtol=0.02 if is_chapman_robson else 0.01)
    if method == "poisson-glmm":
        assert_allclose(table.sigma, expected.sigma, atol=1e-3)


@needs_shared
def test_jensen_s_method_matches_his_whitefish_example():
    row = fit_one(SAMPLES / "whitefish_hauls.csv", "jensen", haul="haul", first_age=0, haul_se="ratio")
    assert round(row.z, 2) == 0.80
    assert round(row.se, 3) == 0.046


@pytest.fixture(scope="module", params=[0.0, 12.0], ids=["empty plus group", "plus group"])
def geometric(request):
    """Counts at four ages, the count of older fish, and the fit of the geometric likelihood to them."""
    counts = np.array([73.0, 36, 14, 9])
    data = {"counts": counts, "known": counts > 0, "tail": request.param, "tail_age": 4, "has_tail": True}
    return counts, request.param, _chapman_robson.MODEL.fit(data)


def test_the_geometric_likelihood_peaks_at_the_closed_form(geometric):
    counts, tail, fit = geometric
    total_age = counts @ np.arange(4) + 4 * tail
    assert fit.params["z"] == pytest.approx(-np.log(total_age / (counts.sum() + total_age)))


def test_chapman_robson_with_a_plus_group_has_the_estimate_and_se_of_the_likelihood(geometric):
    counts, tail, fit = geometric
    row = fit_one(curve([*counts, tail]), first_age=0, plus_group=4, dispersion="none")
    assert (row.z, row.se) == pytest.approx(tuple(fit.table().iloc[0][["estimate", "se"]]))


@pytest.mark.parametrize("method", ["chapman-robson", "poisson", "regression"])
@pytest.mark.parametrize(
    ("unknown_age", "options"),
    [(None, {"last_age": 4}), (None, {"plus_group": 4}), (3, {"last_age": 7}), (7, {}), (2, {"plus_group": 5})],
)
def test_a_last_age_a_plus_group_or_an_unknown_count_leaves_an_exact_curve_exact(method, unknown_age, options):
    if "plus_group" in options:
        counts = 4096 * 0.5 ** np.arange(13)
        counts[-1] *= 2  # the sum of that age and all older ones
    else:
        counts = 4096 * 0.5 ** np.arange(8)
    if unknown_age is not None:
        counts[unknown_age] = np.nan
    assert fit_one(curve(counts), method, first_age=0, **options).z == pytest.approx(np.log(2))


TRUNCATED_COUNTS = np.array([90, 50, 20, 11, 0, 4, 1, 2, 1])
AGES_KEPT = {
    "RG": [0, 1, 2, 3, 5, 6, 7, 8],
    "R1": [0, 1, 2, 3],
    "R1'": [0, 1, 2, 3, 5, 6, 7],
    "R1''": [0, 1, 2, 3, 5, 7],
}


@pytest.mark.parametrize(("truncation", "ages"), AGES_KEPT.items())
def test_the_regression_fits_the_ages_that_the_truncation_keeps(truncation, ages):
    line = stats.linregress(ages, np.log(TRUNCATED_COUNTS[ages]))
    row = fit_one(curve(TRUNCATED_COUNTS), "regression", truncation=truncation)
    assert (row.z, row.se) == pytest.approx((-line.slope, line.stderr))
    assert (row.last_age, row.n) == pytest.approx((ages[-1], TRUNCATED_COUNTS[ages].sum()))


@pytest.mark.parametrize(("truncation", "ages"), AGES_KEPT.items())
def test_the_regression_s_interval_uses_student_s_t(truncation, ages):
    row = fit_one(curve(TRUNCATED_COUNTS), "regression", truncation=truncation)
    assert row.upper - row.z == pytest.approx(stats.t.ppf(0.975, len(ages) - 2) * row.se)


SCATTERED_COUNTS = np.pad([150, 30, 61, 9, 22, 2, 5, 0, 1], (0, 16))
SCATTERED_AGES = np.arange(25)


def test_the_negative_binomial_fit_matches_scipy():
    def negative_loglik(parameters):
        intercept, z, log_size = parameters
        probability = 1 / (1 + np.exp(intercept - z * SCATTERED_AGES - log_size))
        return -stats.nbinom.logpmf(SCATTERED_COUNTS, np.exp(log_size), probability).sum()

    tolerances = {"xatol": 1e-8, "fatol": 1e-10}
    best = optimize.minimize(negative_loglik, [5, 0.5, 1], method="Nelder-Mead", options=tolerances)
    _, z, log_size = best.x
    row = fit_one(curve(SCATTERED_COUNTS), "negative-binomial", first_age=0)
    assert (row.z, row.sigma, row.aic) == pytest.approx((z, np.exp(-log_size / 2), 2 * best.fun + 6), rel=1e-5)


def test_the_poisson_aic_matches_scipy():
    row = fit_one(curve(SCATTERED_COUNTS), "poisson", first_age=0)
    expected = np.exp(row.intercept - row.z * SCATTERED_AGES)
    assert row.aic == pytest.approx(4 - 2 * stats.poisson.logpmf(SCATTERED_COUNTS, expected).sum())


def test_logistic_selectivity_recovers_a_known_curve():
    ages = np.arange(1, 41)
    counts = np.round(1e6 * np.exp(-0.4 * ages) / (1 + 19 ** ((4 - ages) / 2)))
    row = fit_one(curve(counts, youngest=1), "logistic-selectivity")
    assert (row.z, row.age_50, row.age_95) == pytest.approx((0.4, 4, 6), rel=1e-3)


# The first age and the plus group


def deficit_statistic(counts):
    """Smith et al. (2012), equation 6."""
    n = sum(counts)
    t = np.arange(len(counts)) @ counts
    difference = (n - counts[0]) / n - t / (n + t - 1)
    return difference / np.sqrt(t * (t - 1) * (n - 1) / (n * (n + t - 1) ** 2 * (n + t - 2)))


@pytest.mark.parametrize(
    ("rule", "first_age"), [("peak", 4), ("peak+1", 5), ("z-test", 5), ("chi-square", 4), (6, 6), ("6", 6)]
)
def test_each_rule_chooses_its_first_age(rule, first_age):
    counts = [20, 133, 85, 42, 20, 10, 5, 2, 1]  # ages 3 to 11. The two tests disagree about age 4.
    assert deficit_statistic(counts) > 1.96 > deficit_statistic(counts[1:]) > 1.645 > deficit_statistic(counts[2:])
    assert fit_one(curve(counts, youngest=3), first_age=rule).first_age == first_age


WITH_PLUS_GROUP = [50, 80, 64, 51, 41, 164]


def test_a_plus_group_given_as_an_option_is_never_the_peak():
    row = fit_one(curve(WITH_PLUS_GROUP), plus_group=5)
    assert (row.first_age, row.z) == pytest.approx((2, -np.log(0.8)), rel=0.01)


def test_a_plus_group_marked_in_the_table_is_never_the_peak():
    row = fit_one(curve(WITH_PLUS_GROUP).astype({"age": str}).replace({"age": {"5": "5+"}}))
    assert (row.first_age, row.z) == pytest.approx((2, -np.log(0.8)), rel=0.01)


def test_the_regression_leaves_out_the_plus_group():
    assert fit_one(curve(WITH_PLUS_GROUP), "regression", plus_group=5).last_age == 4


def test_an_undeclared_plus_group_is_pointed_out():
    with pytest.warns(fl.FishlikWarning, match="looks like a plus group"):
        assert fit_one(curve(WITH_PLUS_GROUP)).status != "ok"


# Hauls

HAUL_COUNTS = np.array([[9, 5, 3, 1], [4, 4, 1, 1], [6, 2, 2, 0], [3, 4, 0, 1]])
HAUL_TOTALS = np.array([200, 30, 10, 90])
RAISED_COUNTS = HAUL_COUNTS / HAUL_COUNTS.sum(1, keepdims=True) * HAUL_TOTALS[:, None]
HAUL_OPTIONS = {"haul": "haul", "haul_total": "caught", "first_age": 0}


@pytest.fixture
def fish():
    return rows(HAUL_COUNTS, haul=["a", "b", "c", "d"], age=range(4))


@pytest.fixture
def hauls():
    """The four hauls with aged fish, and one without."""
    return pd.DataFrame({"haul": [*"abcde"], "caught": [*HAUL_TOTALS, 12]})


@pytest.mark.parametrize(("expand", "n"), [("aged", HAUL_COUNTS.sum()), ("caught", HAUL_TOTALS.sum())])
def test_hauls_are_weighted_by_their_catch(fish, hauls, expand, n):
    expected = fit_one(curve(RAISED_COUNTS.sum(0) * n / HAUL_TOTALS.sum()), first_age=0)
    row = fit_one(fish.merge(hauls), expand=expand, **HAUL_OPTIONS)
    assert (row.z, row.n) == pytest.approx((expected.z, n))


def test_jensen_s_standard_error_is_a_jackknife_over_hauls(fish, hauls):
    without_each_haul = [np.delete(RAISED_COUNTS, haul, 0) for haul in range(4)]
    estimates = [-np.log(1 - counts[:, 0].sum() / counts.sum()) for counts in without_each_haul]
    assert fit_one(fish, "jensen", hauls=hauls, **HAUL_OPTIONS).se == pytest.approx(np.sqrt(3 * np.var(estimates)))


def test_a_haul_with_no_aged_fish_gets_a_warning(fish, hauls):
    assert "caught 12 fish" in fl.catch_curve(fish, "jensen", hauls=hauls, **HAUL_OPTIONS).warnings[0]


def test_a_total_that_differs_within_a_haul_is_refused(fish):
    with pytest.raises(fl.InputError, match="differs among the rows of this haul"):
        fit_one(fish.assign(caught=np.arange(len(fish)) + 50), **HAUL_OPTIONS)


# Tables


@pytest.fixture
def matrix():
    """Catch at age in eight years, with Z = 0.5 and very uneven cohorts."""
    years = np.arange(2000, 2008)
    ages = np.arange(1, 7)
    strength = np.random.default_rng(0).lognormal(8, 1, 20)
    return pd.DataFrame(strength[years[:, None] - ages - 1990] * np.exp(-0.5 * ages), years, ages)


def test_a_matrix_gives_a_curve_for_each_year_either_way_round(matrix):
    assert fl.catch_curve(matrix).table.year.tolist() == matrix.index.tolist()
    assert fl.catch_curve(matrix.T).table.year.tolist() == matrix.index.tolist()


def test_cohort_curves_are_exact_despite_a_missing_year(matrix):
    table = fl.catch_curve(matrix.drop(index=2003), cohorts=True, plus_group=6, first_age="peak").table
    assert_allclose(table.query("status == 'ok'").z, 0.5)
    assert (table.status == "ok").sum() >= 8


@pytest.fixture
def rates():
    return curve([0.089, 0.070, 0.055, 0.024, 0.018, 0.023, 0.028], youngest=7)


def test_catch_rates_without_a_sample_size_are_refused(rates, cli, tmp_path):
    rates.to_csv(tmp_path / "rates.csv", index=False)
    status, output, errors = cli("mortality", tmp_path / "rates.csv")
    assert (status, output) == (2, "")
    assert "sample size" in errors


def test_catch_rates_with_a_sample_size_are_fitted_as_counts(rates):
    counts = rates.assign(count=(1000 * rates["count"]).round())
    assert fit_one(rates, sample_size=307).z == pytest.approx(fit_one(counts).z)


def test_the_regression_takes_catch_rates(rates):
    assert fit_one(rates, "regression").status == "ok"


@pytest.mark.parametrize("factor", [1000, 3.7])
def test_raised_numbers_get_a_warning(factor):
    with pytest.warns(fl.FishlikWarning, match="real sample size"):
        fl.catch_curve(curve(np.multiply(COUNTS, factor)))


def test_an_absent_age_is_a_count_of_zero():
    assert fit_one(curve().query("count > 0"), "poisson").z == fit_one(curve(), "poisson").z


def test_an_empty_count_is_unknown_and_not_zero():
    with_empty_count = curve().replace({"count": {0: np.nan}})
    assert fit_one(with_empty_count, "poisson").z < fit_one(curve(), "poisson").z - 0.01


def test_heincke_s_method_fails_if_a_count_is_unknown():
    assert "every older age" in fit_one(curve().replace({"count": {0: np.nan}}), "heincke").status


@given(st.lists(st.integers(1, 60), min_size=6, max_size=8), st.integers(0, 5), st.randoms(use_true_random=False))
def test_shuffled_fish_with_shifted_ages_give_the_same_z_as_their_counts(counts, shift, random):
    ages = np.repeat(np.arange(len(counts)), counts).tolist()
    random.shuffle(ages)
    for method in ["chapman-robson", "regression", "heincke"]:
        from_fish = fit_one(pd.DataFrame({"age": ages}) + shift, method)
        assert from_fish.z == pytest.approx(fit_one(curve(counts), method).z, nan_ok=True)


@pytest.mark.parametrize("method", ["regression", "poisson", "chapman-robson"])
def test_a_rising_curve_gives_a_negative_z_and_a_warning(method):
    with pytest.warns(fl.FishlikWarning, match="rise with age"):
        assert fit_one(curve([10, 20, 40, 80]), method, first_age=0, last_age=3).z == pytest.approx(-np.log(2))


# Failures, and many curves at once


@pytest.mark.parametrize(("counts", "message"), [([0, 30, 0], "every fish is of one age"), ([30, 12], "too few ages")])
def test_the_command_exits_with_1_if_its_only_fit_fails(cli, tmp_path, counts, message):
    curve(counts).to_csv(tmp_path / "few.csv", index=False)
    status, output, errors = cli("mortality", tmp_path / "few.csv", "--format", "json")
    assert status == 1
    assert message in errors
    assert json.loads(output)[0]["z"] is None


@pytest.fixture(scope="module")
def lakes_run(tmp_path_factory):
    """The exit status and table of every method on four lakes. Only lake 007 has a good sample."""
    lakes = {"007": COUNTS, "10": [0, 0], "9": [5], "11": [0.2, 0.1, 0.05, 0.01]}
    path = tmp_path_factory.mktemp("lakes") / "lakes.csv"
    pd.concat(curve(counts).assign(lake=lake) for lake, counts in lakes.items()).to_csv(path, index=False)
    output = io.StringIO()
    with contextlib.redirect_stdout(output):
        status = main(["mortality", str(path), "--by", "lake", "--method", "all", "--format", "csv"])
    return status, pd.read_csv(io.StringIO(output.getvalue()), dtype={"lake": str})


@pytest.fixture
def lakes(lakes_run):
    _, table = lakes_run
    return table


def test_the_command_succeeds_if_only_some_groups_fail(lakes_run):
    status, _ = lakes_run
    assert status == 0


def test_every_group_has_rows_in_the_numerical_order_of_its_label(lakes):
    assert lakes.lake.unique().tolist() == ["007", "9", "10", "11"]


def test_the_first_columns_are_the_labels_and_the_main_estimates(lakes):
    expected = ["lake", "method", "z", "se", "lower", "upper", "first_age", "n", "dispersion", "status"]
    assert lakes.columns[:10].tolist() == expected


def test_a_row_has_an_estimate_exactly_when_its_status_is_ok(lakes):
    assert (lakes.z.notna() == (lakes.status == "ok")).all()


def test_failed_groups_do_not_change_the_others(lakes):
    alone = [fit_one(curve(), method).z for method in METHODS_WITHOUT_HAULS]
    assert_allclose(lakes.query("lake == '007'").z, alone)


def test_fitting_all_methods_gives_advice_on_the_poor_ones(lakes):
    assert {"regression", "heincke"} <= set(lakes.dropna(subset="advice").method)


def test_the_interval_of_annual_mortality_follows_that_of_z(lakes):
    assert_allclose(lakes.annual_mortality_upper, 1 - np.exp(-lakes.upper))


@pytest.mark.parametrize("method", ["chapman-robson", "weighted-regression", "poisson-glmm"])
def test_a_compiled_batch_in_chunks_agrees_with_single_fits(method, monkeypatch):
    random = np.random.default_rng(1)
    z = random.uniform(0.5, 1, (100, 1))
    log_strength = random.normal(0, 0.3, (100, 8))
    counts = random.poisson(100 * np.exp(-z * np.arange(8) + log_strength))
    singles = pd.concat(fl.catch_curves(row, method=method) for row in counts)
    monkeypatch.setattr("fishlik.mortality._batch._WORTH_COMPILING", 0)
    monkeypatch.setattr("fishlik.mortality._batch._CPU_CHUNK_CELLS", 200)
    batch = fl.catch_curves(counts, method=method)
    assert_allclose(batch[["z", "se", "n"]], singles[["z", "se", "n"]], atol=1e-6)
    assert batch.z.notna().mean() > 0.9
    assert not jax.config.jax_enable_x64
