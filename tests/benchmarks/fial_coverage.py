"""Coverage of FIAL's intervals by age on the example's design, with the usual pseudo-count and a small one."""

import warnings

import pandas as pd

import fishlik as fl
from fishlik.examples import BLUEFIN_GRID

warnings.simplefilter("ignore", fl.FishlikWarning)

for measured, pseudo_count in [(2000, 1), (20_000, 1), (20_000, 0.1), (20_000, 0)]:
    drawn = [fl.example_data(seed, measured=measured) for seed in range(100)]
    datasets = [fl.age_length_data(aged, lengths, **BLUEFIN_GRID) for aged, lengths, _ in drawn]
    table = fl.fial_many(datasets, starts=1, pseudo_count=pseudo_count).proportions
    table["truth"] = pd.concat([drawn[index][2] for index in table.dataset.unique()]).proportion.to_numpy()
    table = table.eval("covers = 100 * (lower <= truth <= upper)").eval("z = (proportion - truth) / se")
    print(f"{measured} lengths, pseudo-count {pseudo_count}: {table.covers.mean():.1f}% cover")
    print(
        table.groupby("age")
        .agg(coverage=("covers", "mean"), bias=("z", "mean"), sd=("z", "std"))
        .T.round(2)
        .to_string()
    )
