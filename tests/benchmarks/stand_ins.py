"""The base case of Ailloud et al. (2019), with each stand-in varied over what the paper's text allows."""

import warnings

import pandas as pd

import fishlik as fl

warnings.simplefilter("ignore", fl.FishlikWarning)
RANGES = {
    "stock": [2017, 1, 2, 3],
    "recruitment_sd": [0.2, 0.7],
    "young_age": [2.0, 3.5, 4.5],
    "young_fishing": [0.4, 1.5],
    "old_fishing": [0.5, 2.0],
    "aged_variance": [25.0],
}
for name, values in RANGES.items():
    parameters = {"scenario": 1, name: values}
    tables = fl.study(
        "ailloud-2019", replicates=12, parameters=parameters, methods=["slicing", "hybrid", "fial"]
    ).tables
    gains = tables["performance"].efficiency.to_numpy().reshape(-1, 3)[:, 1:]
    sliced = tables["by_year_and_age"].query("method == 'slicing'").reset_index(drop=True)
    squares = (
        (sliced.rmse**2).groupby([sliced.index // (42 * 17), pd.cut(sliced.age, [-1, 1, 4, 15, 16])]).sum().unstack()
    )
    for value, (hybrid, fial), own in zip(values, gains, squares.to_numpy(), strict=True):
        shares = (100 * own / own.sum()).round()
        print(f"{name} {value}: hybrid {hybrid:.0f}, FIAL {fial:.0f}; slicing's error at 0-1, 2-4, 5-15, 16+: {shares}")
