"""How FIAL's time grows with the years, and its memory at 400 years x 40 ages x 100 bins."""

import time

import numpy as np
import pandas as pd
from timing import peak_gb, seconds

import fishlik as fl
from fishlik.examples import BLUEFIN_GRID, tidy_counts

aged, lengths, _ = fl.example_data(measured=20_000)
longer = pd.concat(fl.example_data(seed, measured=20_000)[1].eval(f"year = year + {42 * seed}") for seed in range(10))
datasets = [fl.age_length_data(aged, table, **BLUEFIN_GRID) for table in (lengths, longer)]
times = [seconds(lambda data=data: fl.fial(data, starts=1), 9) for data in datasets]
print(
    f"one start with standard errors: 42 years {times[0]:.3f} s, 420 years {times[1]:.3f} s, ratio "
    f"{times[1] / times[0]:.1f}"
)

random, years, ages, edges = np.random.default_rng(0), np.arange(400), np.arange(1, 41), np.arange(101.0)
key = fl.VonBertalanffy(90, 0.07, -1, sd=2, cv=0.05).probabilities(ages, edges)
joint = random.dirichlet(np.full(40, 5.0), 400)[:, :, None] * key / key.sum(1, keepdims=True)
aged = random.multinomial(1000 * (years % 4 == 0), joint.reshape(400, -1)).reshape(joint.shape)
aged = tidy_counts(aged, year=years, age=ages, length=edges[:-1])
lengths, start = (
    tidy_counts(random.multinomial(20_000, joint.sum(1)), year=years, length=edges[:-1]),
    time.perf_counter(),
)
result = fl.fial(fl.age_length_data(aged, lengths, bin_edges=edges), starts=1)
print(f"400 x 40 x 100, one start: {time.perf_counter() - start:.0f} s, {peak_gb():.2f} GB at the peak")
print(result, f"standard errors: {result.proportions.se.notna().sum()}")
