"""The hierarchical key's evidence. Give one of: stocks, parts, simulated."""

import sys

import numpy as np
import pandas as pd
from timing import DATA, seconds

import fishlik as fl
from fishlik.engine._arrays import normalize
from fishlik.keys import _hierarchical
from fishlik.studies._example import BLUEFIN_AGED, BLUEFIN_GROWTH, BLUEFIN_YEARS, tidy_counts

GRIDS = {"bluefin": (15, 20, 16), "rock_sole": (2, 0, 20), "lingcod": (4, 0, 12)}
PARTS = [(), ("cohort",), ("selectivity",), ("length selection",), ("growth drift", "year growth"), ("cohort growth",)]


def stock(name):
    width, origin, plus = GRIDS[name]
    return fl.age_length_data(
        DATA / name / "aged.csv", DATA / name / "lengths.csv", bin_width=width, bin_origin=origin, plus_group=plus
    )


def stocks():
    """Ten seeds, and the time of a compiled fit beside FIAL's."""
    for name in GRIDS:
        data, fits = stock(name), []
        own = seconds(lambda data=data, fits=fits: fits.append(fl.hierarchical_key(data, seed=len(fits))), 9)
        spreads = (
            np.ptp([fit.loglik for fit in fits]),
            np.ptp([fit.proportions.proportion for fit in fits], axis=0).max(),
        )
        print(f"{name}: seeds differ by {spreads[0]:.1g} in log-likelihood and {spreads[1]:.1g} in a proportion")
        print(f"{name}: {own:.2f} s; FIAL {seconds(lambda data=data: fl.fial(data)):.2f} s", flush=True)


def parts():
    """The hidden-year score with each part of the model taken out, and one climb where the default has four."""
    whole, _hierarchical._NUDGES = _hierarchical._effects, (0.0,)
    for name in sys.argv[2:] or GRIDS:
        for part in PARTS:
            _hierarchical._effects = lambda data, part=part: (
                _hierarchical._without(whole(data)[0], *part),
                whole(data)[1],
            )
            print(f"{name} without {part}: {fl.compare(stock(name), ['hierarchical']).table.score[0]:.3f}", flush=True)


def without_cohorts(seed):
    """FIAL's own model with nothing to borrow: each year's composition is drawn afresh."""
    random, years, ages, edges = np.random.default_rng(seed), BLUEFIN_YEARS, np.arange(1, 17), np.arange(20, 351, 5)
    truth = random.dirichlet(60 * normalize(np.exp(-0.15 * ages)), len(years))
    joint = truth[:, :, None] * normalize(BLUEFIN_GROWTH.probabilities(ages, edges))
    aged = random.multinomial([BLUEFIN_AGED.get(year, 0) for year in years], joint.reshape(len(years), -1)).reshape(
        joint.shape
    )
    lengths = tidy_counts(random.multinomial(2000, joint.sum(1)), year=years, length=edges[:-1])
    truth = tidy_counts(truth, year=years, age=ages).rename(columns={"count": "proportion"})
    return tidy_counts(aged, year=years, age=ages, length=edges[:-1]), lengths, truth


def simulated():
    """Squared error and coverage where FIAL's assumptions hold."""
    for simulate in (fl.example_data, without_cohorts):
        rows = []
        for seed in range(3):
            aged, lengths, truth = simulate(seed)
            data = fl.age_length_data(aged, lengths, bin_edges=np.arange(20, 351, 15), plus_group=16)
            for fit in (fl.fial(data, starts=4), fl.hierarchical_key(data)):
                both = fit.proportions.assign(
                    truth=truth.proportion, method=fit.method, has_ages=truth.year.isin(aged.year)
                )
                rows.append(
                    both.eval("error = 1e4 * (proportion - truth) ** 2").eval("covers = lower <= truth <= upper")
                )
        rows = pd.concat(rows)
        print(simulate.__name__, rows.groupby("method").error.mean().round(3).to_dict())
        print(rows.groupby(["method", "has_ages"]).covers.mean().round(3).to_dict(), flush=True)


fl.use_compilation_cache()
{"stocks": stocks, "parts": parts, "simulated": simulated}[sys.argv[1]]()
