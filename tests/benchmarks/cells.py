"""Keys by cell: the coverage of a fishery's intervals, false alarms about pooling, and time against the cells."""

import sys
import tempfile

import numpy as np
import pandas as pd
from timing import HERE, seconds

import fishlik as fl

sys.path += [str(HERE.parent), str(HERE.parent / "population")]
from helpers import fishery
from test_pooling import is_warned, samples


def coverage(method, trips, seeds):
    covers = {"catch": [], "weight": []}
    for seed in range(seeds):
        tables = fl.example_fishery(seed, trips=trips)
        annual = fl.expand(fishery(tables), method).total()
        truth = tables["truth"].eval("mass = count * weight").groupby(["year", "age"], as_index=False).sum()
        catch = annual.catch_at_age
        weights = annual.weight_at_age
        covers["catch"].append(abs(catch["count"] - truth["count"]) < 1.96 * catch.se)
        covers["weight"].append(abs(weights.weight - truth.mass / truth["count"]) < 1.96 * weights.se)
    shares = ", ".join(f"{name} {np.mean(own):.1%}" for name, own in covers.items())
    print(f"{method}, {trips} trips per cell, {seeds} fisheries: intervals cover {shares}", flush=True)


def false_alarms(runs):
    datasets = (fl.age_length_data(*samples(seed, "quarter", [1, 2, 3, 4]), bin_width=2) for seed in range(runs))
    alarms = sum(is_warned(fl.forward_key(data), "quarter") for data in datasets)
    print(f"A column with no effect was named in {alarms} of {runs} runs", flush=True)


def with_more_areas(copies):
    """Independent fisheries, as further areas of one."""
    fisheries = [fl.example_fishery(seed) for seed in range(copies)]
    tables = {}
    for name in ("aged", "lengths", "landings"):
        tables[name] = pd.concat(own[name].assign(area=own[name].area + str(n)) for n, own in enumerate(fisheries))
    return tables


def whole_job(tables, method):
    with tempfile.TemporaryDirectory() as folder:
        fl.expand(fishery(tables), method).save(folder, exports=["lowestoft"])


def scaling(method):
    jobs = {"60 cells": with_more_areas(1), "600, by areas": with_more_areas(10)}
    jobs["600, by years"] = fl.example_fishery(years=50)
    for name, tables in jobs.items():
        time = seconds(lambda tables=tables: whole_job(tables, method), repeats=1)
        print(f"{method}, {name}: {time:.1f} s to read, fit and save", flush=True)


if __name__ == "__main__":
    for method in ("forward", "fial"):
        scaling(method)
    for method, trips, seeds in [("forward", 8, 40), ("forward", 3, 40), ("forward", 1, 40), ("fial", 8, 10)]:
        coverage(method, trips, seeds)
    false_alarms(400)
