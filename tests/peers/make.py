"""Simulate the data in this folder, and store what TMB, glm and lme4 make of them. The tests need only the files."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

import fishlik as fl

HERE = Path(__file__).parent

for name, table in zip(("aged", "lengths"), fl.example_data(7), strict=False):
    table = table[table.year >= 2008].assign(length=(table.length - 20) // 15 * 15 + 20)
    table.groupby(list(table.columns[:-1])).sum().to_csv(HERE / f"{name}.csv")
arguments = ["aged.csv", "lengths.csv", "15", "20", "10", "5", "fial_tmb.csv"]
subprocess.run(["Rscript", "fial.R", *arguments], cwd=HERE, check=True)

random, ages = np.random.default_rng(0), np.arange(12)
mean = 400 * np.exp(-random.uniform(0.3, 0.7, (12, 1)) * ages) * np.minimum(0.2 + 0.4 * ages, 1)
counts = pd.DataFrame(random.poisson(mean * random.lognormal(0, 0.5, mean.shape))).stack()
counts.rename_axis(["sample", "age"]).rename("count").to_csv(HERE / "counts.csv")
subprocess.run(["Rscript", "catch_curves.R", "counts.csv", "catch_curves_r.csv"], cwd=HERE, check=True)
