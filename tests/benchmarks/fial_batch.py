"""A thousand simulated, bluefin-sized FIAL fits, each one start with standard errors, beside TMB doing the same."""

import os
import tempfile
import time

import numpy as np
from timing import compare, peak_gb, peer

import fishlik as fl
from fishlik.examples import BLUEFIN_GRID

os.environ["FISHLIK_CACHE"] = "off"
tables = [fl.example_data(seed, measured=20_000)[:2] for seed in range(1000)]
datasets = [fl.age_length_data(*pair, **BLUEFIN_GRID) for pair in tables]


def in_tmb(aged, lengths):
    with tempfile.TemporaryDirectory() as folder:
        aged.to_csv(f"{folder}/aged.csv"), lengths.to_csv(f"{folder}/lengths.csv")
        times = peer("fial.R", f"{folder}/aged.csv", f"{folder}/lengths.csv", 15, 20, 16, 1)
    return times["seconds_per_start"], times["se_seconds"]


# TMB runs before and after, so that a busy spell of the machine slows both.
tmb, ours = [in_tmb(*pair) for pair in tables[:4]], {}
for what in ("a fit, with compilation", "a fit, compiled"):
    start = time.perf_counter()
    statuses = fl.fial_many(datasets, starts=1).status.status
    ours[what] = (time.perf_counter() - start) / 1000
start = time.perf_counter()
tables_read = fl.fial_many(datasets, starts=1).proportions
ours["a fit, compiled, with its result read"] = (time.perf_counter() - start) / 1000
tmb = np.mean(tmb + [in_tmb(*pair) for pair in tables[4:8]], axis=0)
print(f"TMB's start and standard errors: {tmb.round(2)} s")
for what, seconds in ours.items():
    compare(what, seconds, tmb.sum(), "TMB")
print(f"{(statuses == 'ok').sum()} ok; {peak_gb():.2f} GB at the peak")
