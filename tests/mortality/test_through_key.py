"""Catch curves from fish that were picked for ageing by length, a fixed number from each bin."""

import numpy as np
import pandas as pd
import pytest

import fishlik as fl

TRUE_Z = 0.6


def simulate_fish(replicates, seed=0, hauls=1):
    """Samples of 1,500 measured fish.

    `age` is known for ten fish in each 2 cm bin, and `random_age` for the same number of fish taken at random.
    """
    random = np.random.default_rng(seed)
    ages = np.arange(1, 21)
    haul_sd = 0.5 if hauls > 1 else 0.0
    abundance = np.exp(-TRUE_Z * ages + random.normal(0, haul_sd, (replicates * hauls, len(ages))))
    counts = random.multinomial(1500 // hauls, abundance / abundance.sum(1, keepdims=True))
    haul, age_index = (np.repeat(index.ravel(), counts.ravel()) for index in np.indices(counts.shape))
    age = ages[age_index]
    length = 60 * -np.expm1(-0.25 * (age + 0.5)) * random.normal(1, 0.09, len(age))
    fish = pd.DataFrame({"sample": haul // hauls, "haul": haul, "length": length // 2 * 2, "age": age})
    fish = fish.sample(frac=1, random_state=seed)
    is_picked = fish.groupby(["sample", "length"]).cumcount() < 10
    is_random = fish.groupby("sample").cumcount() < is_picked.groupby(fish["sample"]).transform("sum")
    return fish.assign(age=fish.age.where(is_picked), random_age=fish.age.where(is_random))


def percent_bias_and_coverage(table):
    assert (table.status == "ok").mean() > 0.99
    bias = table.z.mean() / TRUE_Z - 1
    coverage = ((table.lower < TRUE_Z) & (table.upper > TRUE_Z)).mean()
    return 100 * bias, 100 * coverage


@pytest.mark.parametrize(
    ("method", "replicates"),
    [
        ("chapman-robson", 600),
        *(pytest.param(name, 1500, marks=pytest.mark.slow) for name in ("poisson", "heincke", "survey")),
    ],
)
def test_stratified_ageing_has_the_bias_and_coverage_of_random_ageing(method, replicates):
    fish = simulate_fish(replicates, hauls=15 if method == "survey" else 1)
    options = {"by": "sample", "first_age": 2}
    if method == "survey":
        options |= {"haul": "haul", "recruitment_sd": 0}
    stratified = fl.catch_curve(fish.drop(columns="random_age"), method, **options).table
    random = fl.catch_curve(fish[["sample", "haul"]].assign(age=fish.random_age).dropna(), method, **options).table
    assert percent_bias_and_coverage(stratified) == pytest.approx(percent_bias_and_coverage(random), abs=3)


@pytest.fixture(scope="module")
def fish():
    return simulate_fish(1)[["length", "age"]].assign(year=2000)


@pytest.fixture(scope="module")
def z_from_one_table(fish):
    return fl.catch_curve(fish, first_age=2).table.z[0]


@pytest.fixture(scope="module")
def aged_fish_alone(fish):
    return fl.catch_curve(fish.dropna(), first_age=2)


def test_one_table_of_aged_and_measured_fish_recovers_z(z_from_one_table):
    assert abs(z_from_one_table - TRUE_Z) < 0.08


def test_two_tables_agree_with_one(fish, z_from_one_table):
    result = fl.catch_curve(fish.dropna(), lengths=fish.drop(columns="age"), lengths_include_aged=True, first_age=2)
    assert result.table.z[0] == pytest.approx(z_from_one_table, abs=0.003)


def test_the_result_of_a_key_agrees_with_the_table(fish, z_from_one_table):
    result = fl.catch_curve(fl.forward_key(fl.age_length_data(fish)), first_age=2)
    assert result.table.z[0] == pytest.approx(z_from_one_table, abs=0.003)


def test_the_aged_fish_alone_underestimate_z(aged_fish_alone):
    assert aged_fish_alone.table.z[0] < 0.45


def test_the_aged_fish_alone_get_a_warning(aged_fish_alone):
    assert "picked by length" in aged_fish_alone.warnings[0]
