"""Each source of error is counted once, whichever options a result was made with."""

import numpy as np
import pandas as pd
import pytest
from helpers import binned, simulate, warnings_of, wide
from numpy.testing import assert_allclose

import fishlik as fl

KEYS = {
    "forward": fl.forward_key,
    "pooled": lambda data: fl.forward_key(data, pooled=True),
    "fial": lambda data: fl.fial(data, starts=1),
}


@pytest.fixture(scope="module")
def tables():
    aged, lengths, _ = simulate(aged=(600, 600, 600))
    return aged.assign(weight=1e-5 * aged.length**3, sex="F"), lengths.assign(sex="F")


@pytest.fixture(scope="module")
def survey():
    tables = fl.example_survey(years=4)
    del tables["truth"]
    return fl.age_length_data(**tables, lengths_include_aged=True, bin_width=5, plus_group=10)


@pytest.mark.parametrize("key", KEYS)
def test_adding_weights_changes_no_age_and_no_error(tables, key):
    plain, weighed = (KEYS[key](binned(*tables, **options)) for options in ({}, {"weight": "weight"}))
    for name in ("proportions", "catch_at_age"):
        assert_allclose(getattr(weighed, name).drop(columns="sex"), getattr(plain, name))


@pytest.mark.parametrize("key", KEYS)
def test_raising_a_sample_to_known_landings_leaves_its_errors(tables, key):
    """The same fish go through the whole expansion here, so lengths that were counted twice would show."""
    landings = pd.DataFrame({"year": [2000, 2001, 2002], "landed_number": 1e6})
    plain, raised = (KEYS[key](binned(*tables, **options)) for options in ({}, {"strata": landings}))
    assert_allclose(raised.proportions.se, plain.proportions.se, rtol=0.03)


def test_an_expansion_keeps_the_covariance_between_years(tables):
    aged, lengths = tables
    many = lengths.assign(count=1000 * lengths["count"])
    plain, by_sex = (fl.forward_key(binned(aged, many, **options), pooled=True) for options in ({}, {"sex": "sex"}))

    def correlation(result):
        covariance = result.covariance().to_numpy()
        return covariance[1, 5] / np.sqrt(covariance[1, 1] * covariance[5, 5])

    assert correlation(plain) > 0.9
    assert correlation(by_sex) == pytest.approx(correlation(plain), abs=0.01)
    assert correlation(by_sex.pooled) == pytest.approx(correlation(plain), abs=0.01)


def test_the_pooled_counts_keep_the_error_of_the_survey_s_totals(survey):
    result = fl.forward_key(survey)
    assert_allclose(result.pooled.catch_at_age.se, result.catch_at_age.se)
    with_known_totals = wide(result.pooled.proportions, "se") * wide(result.catch_at_age, "count").sum(1)[:, None]
    assert np.median(wide(result.pooled.catch_at_age, "se") / with_known_totals) > 1.2


def test_a_cohort_s_curve_has_the_errors_of_the_survey_s_counts(survey):
    """For three ages, the regression's slope is half the log ratio of the first and the last count."""
    result = fl.forward_key(survey)
    counts = result.catch_at_age.query("year - age == 2018 and age in (2, 4)")
    expected = np.linalg.norm(counts.se / counts["count"]) / 2
    table = fl.catch_curve(result, "poisson", cohorts=True, first_age=2, last_age=4, dispersion="none").table
    assert table.query("cohort == 2018").se.item() == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("options", [{"sex": "sex"}, {"weight": "weight"}], ids=["sex", "weight"])
def test_a_result_with_sexes_or_weights_is_a_whole_key_result(tables, options):
    result = fl.forward_key(binned(*tables, **options))
    assert isinstance(result, fl.KeyResult) and isinstance(result, fl.SurveyResult)
    assert_allclose(result.key.groupby("age").probability.sum(), 1)
    assert result.check().agrees.all()
    assert_allclose(np.diag(result.covariance()), result.proportions.se**2)
    assert_allclose(result.raised(dict.fromkeys([2000, 2001, 2002], 1e6)).catch_at_age["count"].sum(), 3e6)
    spread = result.draws(1000).posterior["proportions"].std(["chain", "draw"])
    assert_allclose(spread.to_numpy().ravel(), result.proportions.se, rtol=0.1)


@pytest.mark.parametrize("key", ["forward", "fial"])
def test_a_sex_with_no_aged_fish_is_named(tables, key):
    aged, lengths = tables
    result = KEYS[key](binned(aged, pd.concat([lengths, lengths.assign(sex="M")]), sex="sex"))
    [warning] = [text for text in result.warnings if "sex m" in text.lower()]
    assert "all fish" in warning
    assert_allclose(*(result.catch_at_age.query("sex == @sex")["count"] for sex in "FM"), rtol=0.1)


@pytest.mark.parametrize("options", [{}, {"sex": "sex"}], ids=["plain", "by sex"])
@pytest.mark.parametrize("key", [fl.forward_key, fl.direct_ages])
def test_a_year_with_one_aged_fish_has_no_standard_errors_and_is_named(tables, key, options):
    aged, lengths = tables
    aged = pd.concat([aged.query("year < 2002"), aged.query("year == 2002").head(1).assign(count=1)])
    result = key(binned(aged, lengths, **options))
    assert result.proportions.groupby("year").se.count().tolist() == [4, 4, 0]
    assert any("2002" in text and "no standard error" in text for text in result.warnings)


def test_a_year_with_no_standard_errors_spoils_no_other_catch_curve(tables):
    aged, lengths = tables
    aged = pd.concat([aged.query("year < 2002"), aged.query("year == 2002").head(1).assign(count=1)])
    curves = fl.catch_curve(fl.forward_key(binned(aged, lengths, plus_group=4)), first_age=1)
    assert curves.table.status.eq("ok").tolist() == [True, True, False]
    assert "no standard errors for 2002" in warnings_of(curves)


def test_proportions_that_differ_from_the_catch_get_a_warning_that_says_which_is_which(tables):
    aged, lengths = tables
    result = fl.forward_key(binned(aged, lengths.query("length > 24")))
    assert "describe all measured fish, aged or not, and the catch at age only the lengths table" in warnings_of(result)
    assert "The catch at age adds up to the lengths table" in result.summary()


def test_proportions_that_agree_with_the_catch_get_no_warning(tables):
    assert "catch at age differ" not in warnings_of(fl.forward_key(binned(*tables)))


def test_the_mean_length_s_standard_error_is_its_spread_over_samples():
    random = np.random.default_rng(0)
    estimates = []
    for _ in range(100):
        age = random.choice([1, 2, 3], 1500, p=[0.5, 0.3, 0.2])
        fish = pd.DataFrame({"year": 2000, "length": random.normal(10 + 10 * age, 4), "age": age})
        fish["age"] = fish.age.where(fish.groupby(fish.length // 4).cumcount() < 25)
        estimates.append(fl.forward_key(fl.age_length_data(fish, bin_width=4)).mean_length)
    by_age = pd.concat(estimates).groupby("age")
    assert_allclose(by_age.se.mean(), by_age.length.std(), rtol=0.2)
