"""A thousand simulated, bluefin-sized FIAL fits, each one start with standard errors, beside TMB doing the same."""

import tempfile
import time

import numpy as np
from timing import compare, peak_gb, peer

import fishlik as fl
from fishlik.studies._example import BLUEFIN_GRID

tables = [fl.example_data(seed, measured=20_000)[:2] for seed in range(1000)]
datasets, tmb = [fl.age_length_data(*pair, **BLUEFIN_GRID) for pair in tables], []
for aged, lengths in tables[:4]:
    with tempfile.TemporaryDirectory() as folder:
        aged.to_csv(f"{folder}/aged.csv"), lengths.to_csv(f"{folder}/lengths.csv")
        times = peer("fial.R", f"{folder}/aged.csv", f"{folder}/lengths.csv", 15, 20, 16, 1)
        tmb.append([times["seconds_per_start"], times["se_seconds"]])
print(f"TMB's start and standard errors: {np.mean(tmb, axis=0).round(2)} s")
for what in ("a fit, with compilation", "a fit, compiled"):
    start = time.perf_counter()
    statuses = fl.fial_many(datasets, starts=1).status.status
    compare(what, (time.perf_counter() - start) / 1000, np.mean(tmb, axis=0).sum(), "TMB")
print(f"{(statuses == 'ok').sum()} ok; {peak_gb():.2f} GB at the peak")
