"""Ages picked by length, so many to a bin."""

import numpy as np
import pandas as pd
import pytest

import fishlik as fl

Z = 0.6


def samples(replicates, seed=0, hauls=1):
    """1,500 measured fish each. `age` is known for ten to a 2 cm bin, and `random` for as many at random."""
    random, ages = np.random.default_rng(seed), np.arange(1, 21)
    shares = np.exp(-Z * ages + random.normal(0, 0.5 * (hauls > 1), (replicates * hauls, len(ages))))
    counts = random.multinomial(1500 // hauls, shares / shares.sum(1, keepdims=True))
    haul, age = (np.repeat(index.ravel(), counts.ravel()) for index in np.indices(counts.shape))
    length = 60 * -np.expm1(-0.25 * (age + 1.5)) * random.normal(1, 0.09, len(age))
    fish = pd.DataFrame({"sample": haul // hauls, "haul": haul, "length": length // 2 * 2, "true": age + 1})
    fish = fish.sample(frac=1, random_state=seed)
    is_picked = fish.groupby(["sample", "length"]).cumcount() < 10
    is_random = fish.groupby("sample").cumcount() < is_picked.groupby(fish["sample"]).transform("sum")
    return fish.assign(age=fish.true.where(is_picked), random=fish.true.where(is_random)).drop(columns="true")


def scores(table):
    assert (table.status == "ok").mean() > 0.99
    return 100 * (table.z.mean() / Z - 1), 100 * ((table.lower < Z) & (table.upper > Z)).mean()


@pytest.mark.parametrize(
    ("method", "replicates"),
    [
        ("chapman-robson", 600),
        *(pytest.param(name, 1500, marks=pytest.mark.slow) for name in ("poisson", "heincke", "survey")),
    ],
)
def test_stratified_ageing_has_the_bias_and_coverage_of_random_ageing(method, replicates):
    fish = samples(replicates, hauls=15 if method == "survey" else 1)
    options = {"by": "sample", "first_age": 2} | ({"haul": "haul", "recruitment_sd": 0} if method == "survey" else {})
    picked = scores(fl.catch_curve(fish.drop(columns="random"), method, **options).table)
    random = scores(fl.catch_curve(fish[["sample", "haul"]].assign(age=fish.random).dropna(), method, **options).table)
    assert picked == pytest.approx(random, abs=3)


def test_one_table_two_tables_and_a_key_agree_and_the_aged_fish_alone_get_a_warning():
    fish = samples(1)[["length", "age"]].assign(year=2000)
    aged, z = fish.dropna(), fl.catch_curve(fish, first_age=2).table.z[0]
    two = fl.catch_curve(aged, lengths=fish.drop(columns="age"), lengths_include_aged=True, first_age=2)
    key = fl.catch_curve(fl.forward_key(fl.age_length_data(fish)), first_age=2)
    assert [two.table.z[0], key.table.z[0]] == pytest.approx([z, z], abs=0.003) and abs(z - Z) < 0.08
    alone = fl.catch_curve(aged, first_age=2)
    assert alone.table.z[0] < 0.45 and "picked by length" in alone.warnings[0]
