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
def survey_result():
    tables = fl.example_survey(years=4)
    del tables["truth"]
    return fl.forward_key(fl.age_length_data(**tables, lengths_include_aged=True, bin_width=5, plus_group=10))


@pytest.mark.parametrize("key", KEYS)
def test_adding_weights_changes_no_age_and_no_error(tables, key):
    plain = KEYS[key](binned(*tables))
    weighed = KEYS[key](binned(*tables, weight="weight"))
    assert_allclose(weighed.proportions.drop(columns="sex"), plain.proportions)
    assert_allclose(weighed.catch_at_age.drop(columns="sex"), plain.catch_at_age)


@pytest.mark.parametrize("key", KEYS)
def test_raising_a_sample_to_known_landings_leaves_its_errors(tables, key):
    """The same fish go through the whole expansion here, so lengths that were counted twice would show."""
    landings = pd.DataFrame({"year": [2000, 2001, 2002], "landed_number": 1e6})
    plain = KEYS[key](binned(*tables))
    raised = KEYS[key](binned(*tables, strata=landings))
    assert_allclose(raised.proportions.se, plain.proportions.se, rtol=0.03)


def correlation_between_years(result):
    """The correlation between the proportions at age 2 in the first two years."""
    covariance = result.covariance().to_numpy()
    return covariance[1, 5] / np.sqrt(covariance[1, 1] * covariance[5, 5])


@pytest.fixture(scope="module")
def pooled_keys(tables):
    """A pooled key without sexes and with them. There are so many lengths that the error is the key's."""
    aged, lengths = tables
    many = lengths.assign(count=1000 * lengths["count"])
    plain = fl.forward_key(binned(aged, many), pooled=True)
    by_sex = fl.forward_key(binned(aged, many, sex="sex"), pooled=True)
    return plain, by_sex


def test_years_that_share_a_key_have_correlated_errors(pooled_keys):
    plain, _ = pooled_keys
    assert correlation_between_years(plain) > 0.9


def test_an_expansion_keeps_the_covariance_between_years(pooled_keys):
    plain, by_sex = pooled_keys
    assert correlation_between_years(by_sex) == pytest.approx(correlation_between_years(plain), abs=0.01)


def test_pooling_the_sexes_keeps_the_covariance_between_years(pooled_keys):
    plain, by_sex = pooled_keys
    assert correlation_between_years(by_sex.pooled) == pytest.approx(correlation_between_years(plain), abs=0.01)


def test_with_no_sexes_the_pooled_counts_have_the_same_errors(survey_result):
    assert_allclose(survey_result.pooled.catch_at_age.se, survey_result.catch_at_age.se)


def test_the_pooled_counts_keep_the_error_of_the_survey_s_totals(survey_result):
    pooled = survey_result.pooled
    totals = wide(survey_result.catch_at_age, "count").sum(1)
    se_with_known_totals = wide(pooled.proportions, "se") * totals[:, None]
    assert np.median(wide(pooled.catch_at_age, "se") / se_with_known_totals) > 1.2


def test_a_cohort_s_curve_has_the_errors_of_the_survey_s_counts(survey_result):
    """For three ages, the regression's slope is half the log ratio of the first and the last count."""
    counts = survey_result.catch_at_age.query("year - age == 2018 and age in (2, 4)")
    expected = np.linalg.norm(counts.se / counts["count"]) / 2
    table = fl.catch_curve(survey_result, "poisson", cohorts=True, first_age=2, last_age=4, dispersion="none").table
    assert table.query("cohort == 2018").se.item() == pytest.approx(expected, rel=0.15)


@pytest.fixture(scope="module", params=[{"sex": "sex"}, {"weight": "weight"}], ids=["sex", "weight"])
def expanded(request, tables):
    """A result with sexes or with weights, either of which sends the fish through the expansion."""
    return fl.forward_key(binned(*tables, **request.param))


def test_an_expanded_result_is_both_a_key_result_and_a_survey_result(expanded):
    assert isinstance(expanded, fl.KeyResult)
    assert isinstance(expanded, fl.SurveyResult)


def test_an_expanded_result_s_key_sums_to_one_at_each_age(expanded):
    assert_allclose(expanded.key.groupby("age").probability.sum(), 1)


def test_an_expanded_result_passes_its_check(expanded):
    assert expanded.check().agrees.all()


def test_an_expanded_result_s_covariance_agrees_with_its_standard_errors(expanded):
    assert_allclose(np.diag(expanded.covariance()), expanded.proportions.se**2)


def test_an_expanded_result_can_be_raised_to_a_total_catch(expanded):
    raised = expanded.raised(dict.fromkeys([2000, 2001, 2002], 1e6))
    assert_allclose(raised.catch_at_age["count"].sum(), 3e6)


def test_an_expanded_result_s_draws_have_the_spread_of_its_standard_errors(expanded):
    spread = expanded.draws(1000).posterior["proportions"].std(["chain", "draw"])
    assert_allclose(spread.to_numpy().ravel(), expanded.proportions.se, rtol=0.1)


@pytest.fixture(scope="module", params=["forward", "fial"])
def with_unaged_males(request, tables):
    """The males have the same lengths as the females, and none was aged."""
    aged, lengths = tables
    both_sexes = pd.concat([lengths, lengths.assign(sex="M")])
    return KEYS[request.param](binned(aged, both_sexes, sex="sex"))


def test_a_sex_with_no_aged_fish_is_named(with_unaged_males):
    [warning] = [text for text in with_unaged_males.warnings if "sex m" in text.lower()]
    assert "all fish" in warning


def test_a_sex_with_no_aged_fish_gets_the_key_of_all_fish(with_unaged_males):
    catch = with_unaged_males.catch_at_age
    assert_allclose(catch.query("sex == 'F'")["count"], catch.query("sex == 'M'")["count"], rtol=0.1)


@pytest.fixture(scope="module")
def sparse_tables(tables):
    """The tables with only one fish aged in 2002."""
    aged, lengths = tables
    one_fish = aged.query("year == 2002").head(1).assign(count=1)
    return pd.concat([aged.query("year < 2002"), one_fish]), lengths


@pytest.fixture(
    scope="module",
    params=[
        pytest.param((fl.forward_key, {}), id="forward"),
        pytest.param((fl.forward_key, {"sex": "sex"}), id="forward by sex"),
        pytest.param((fl.direct_ages, {}), id="direct"),
        pytest.param((fl.direct_ages, {"sex": "sex"}), id="direct by sex"),
    ],
)
def sparse_result(request, sparse_tables):
    key, options = request.param
    return key(binned(*sparse_tables, **options))


def test_a_year_with_one_aged_fish_has_no_standard_errors(sparse_result):
    assert sparse_result.proportions.groupby("year").se.count().tolist() == [4, 4, 0]


def test_a_year_with_one_aged_fish_is_named(sparse_result):
    assert any("2002" in text and "no standard error" in text for text in sparse_result.warnings)


@pytest.fixture(scope="module")
def sparse_curves(sparse_tables):
    return fl.catch_curve(fl.forward_key(binned(*sparse_tables, plus_group=4)), first_age=1)


def test_a_year_with_no_standard_errors_spoils_no_other_catch_curve(sparse_curves):
    assert sparse_curves.table.status.eq("ok").tolist() == [True, True, False]


def test_a_catch_curve_names_a_year_with_no_standard_errors(sparse_curves):
    assert "no standard errors for 2002" in warnings_of(sparse_curves)


@pytest.fixture(scope="module")
def without_short_lengths(tables):
    """The short fish are among the aged fish and not in the lengths table."""
    aged, lengths = tables
    return fl.forward_key(binned(aged, lengths.query("length > 24")))


def test_proportions_that_differ_from_the_catch_get_a_warning_that_says_which_is_which(without_short_lengths):
    expected = "describe all measured fish, aged or not, and the catch at age only the lengths table"
    assert expected in warnings_of(without_short_lengths)


def test_the_summary_says_what_the_catch_at_age_adds_up_to(without_short_lengths):
    assert "The catch at age adds up to the lengths table" in without_short_lengths.summary()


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
