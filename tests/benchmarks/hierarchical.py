"""The hierarchical key's error and coverage in simulation: python hierarchical.py REPLICATES [DESIGN...]"""

import sys

import numpy as np
import pandas as pd

import fishlik as fl
from fishlik.engine import normalize
from fishlik.examples import BLUEFIN_AGED, BLUEFIN_GROWTH, BLUEFIN_YEARS, tidy_counts
from fishlik.keys import fit_each

AGES, EDGES = np.arange(1, 17), np.arange(20, 351, 5)
AGED = [BLUEFIN_AGED.get(year, 0) for year in BLUEFIN_YEARS]


def cohorts(random, noise):
    strength = random.lognormal(0, 0.6, len(AGED) + 16)[np.arange(len(AGED))[:, None] - AGES + 16]
    shape = np.exp(-0.22 * AGES) / (1 + np.exp(1.5 * (2.5 - AGES))) * (1 + 2 * (AGES == 16))
    return normalize(strength * shape * random.lognormal(0, noise, strength.shape))


def as_fial_assumes(random, truth, measured):
    joint = truth[:, :, None] * normalize(BLUEFIN_GROWTH.probabilities(AGES, EDGES))
    aged = random.multinomial(AGED, joint.reshape(len(truth), -1)).reshape(joint.shape)
    lengths = tidy_counts(random.multinomial(measured, joint.sum(1)), year=BLUEFIN_YEARS, length=EDGES[:-1])
    return tidy_counts(aged, year=BLUEFIN_YEARS, age=AGES, length=EDGES[:-1]), lengths, truth


def in_hauls(random):
    """Hauls of 20 aged fish with a correlation of 0.09, a 10% ageing CV, and fish that shrink by a tenth."""
    truth, aged, lengths = cohorts(random, 0.15), [], []
    means = BLUEFIN_GROWTH.mean(AGES + 3 * (AGES == 16)) * np.linspace(1.1, 1, len(truth))[:, None]
    for year, shares, mean, size in zip(BLUEFIN_YEARS, truth, means, AGED, strict=True):

        def catch(shares, size, year=year, mean=mean):
            age = random.choice(AGES, size, p=shares)
            length = random.normal(mean[age - 1], BLUEFIN_GROWTH.sd + BLUEFIN_GROWTH.cv * mean[age - 1])
            read = np.maximum(np.rint(random.normal(age, 0.1 * age)), 1)
            return pd.DataFrame({"year": year, "length": np.floor(length.clip(20, 349)), "age": read})

        lengths.append(catch(shares, 5000).drop(columns="age"))
        aged += [catch(random.dirichlet(10 * shares + 1e-3), min(size - done, 20)) for done in range(0, size, 20)]
    return pd.concat(aged), pd.concat(lengths), truth


DESIGNS = {
    "hauls": in_hauls,
    "cohorts": lambda random: as_fial_assumes(random, cohorts(random, 0.0), 2000),
    "noisy cohorts": lambda random: as_fial_assumes(random, cohorts(random, 0.3), 20_000),
    "afresh": lambda random: as_fial_assumes(random, random.dirichlet(60 * normalize(np.exp(-0.15 * AGES)), 42), 2000),
}


for name in sys.argv[2:] or DESIGNS:
    drawn, rows = [DESIGNS[name](np.random.default_rng(200 + seed)) for seed in range(int(sys.argv[1]))], []
    datasets = [fl.age_length_data(*own[:2], bin_edges=EDGES[::3], plus_group=16) for own in drawn]
    methods = {"fial": (fl.fial, {"starts": 16}), "default": (fl.hierarchical_key, {})}
    methods |= {"told": (fl.hierarchical_key, {"ageing_error": 0.1})} if name == "hauls" else {}
    for method, (key, options) in methods.items():
        for seed, ((aged, _, truth), fit) in enumerate(zip(drawn, fit_each(key, datasets, **options), strict=True)):
            table = fit.proportions.assign(truth=truth.ravel(), method=method, seed=seed)
            rows.append(table.assign(has_ages=table.year.isin(aged.year)))
    rows = pd.concat(rows).eval("error = (proportion - truth) ** 2").eval("covers = lower <= truth <= upper")
    errors, covers = rows.groupby("method").error.mean(), rows.groupby(["method", "has_ages", "seed"]).covers.mean()
    print(name, "squared error over FIAL's:", (errors / errors["fial"]).round(2).to_dict())
    print((100 * covers).groupby(["method", "has_ages"]).agg(["mean", "sem"]).round(1), flush=True)
