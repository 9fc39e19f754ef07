"""Reading one million rows, and ten million."""

import tempfile
import time

import numpy as np
import pandas as pd
from timing import peak_gb

import fishlik as fl

random, size = np.random.default_rng(0), 1_000_000
fish = pd.DataFrame({"year": random.integers(1960, 2020, size), "length": random.normal(60, 10, size).round(1)})
ages = pd.Series(random.integers(1, 20, size), dtype="Int64").where(fish.index % 10 == 0)
text = fish.assign(age=ages).to_csv(index=False, header=False)
for millions in (1, 10):
    with tempfile.TemporaryDirectory() as folder:
        with open(f"{folder}/fish.csv", "w") as file:
            file.writelines(["year,length,age\n", *[text] * millions])
        start = time.perf_counter()
        data = fl.age_length_data(f"{folder}/fish.csv", bin_width=2)
        print(f"{millions} million rows: {time.perf_counter() - start:.1f} s, {peak_gb():.2f} GB at the peak. {data}")
