"""Coverage of FIAL's intervals by age on the example's design, and what the key's unseen cells have to do with it."""

import warnings

import numpy as np
import pandas as pd

import fishlik as fl
from fishlik.studies._example import BLUEFIN_GRID, BLUEFIN_GROWTH, tidy_counts

warnings.simplefilter("ignore", fl.FishlikWarning)
AGES, EDGES = np.arange(1, 17), np.arange(20, 351, 15)
KEY = BLUEFIN_GROWTH.probabilities(AGES + 4 * (AGES == 16), EDGES)
TRACES = tidy_counts(0.01 * (KEY > 1e-5), age=AGES, length=EDGES[:-1]).assign(year=2011)

for what, measured, extra in [("2,000", 2000, []), ("20,000", 20_000, []), ("20,000, open cells", 20_000, [TRACES])]:
    drawn = [fl.example_data(seed, measured=measured) for seed in range(100)]
    datasets = [fl.age_length_data(pd.concat([aged, *extra]), lengths, **BLUEFIN_GRID) for aged, lengths, _ in drawn]
    table = fl.fial_many(datasets, starts=1).proportions
    table["truth"] = pd.concat([drawn[index][2] for index in table.dataset.unique()]).proportion.to_numpy()
    table = table.eval("covers = 100 * (lower <= truth <= upper)").eval("z = (proportion - truth) / se")
    print(f"{what} lengths a year: {table.covers.mean():.1f}% of {table.dataset.nunique()} fits' intervals cover")
    print(
        table.groupby("age")
        .agg(coverage=("covers", "mean"), bias=("z", "mean"), sd=("z", "std"))
        .T.round(2)
        .to_string()
    )
