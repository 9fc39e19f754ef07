"""The Aleutian survey's whole command: with and without resampling, and with ten times the hauls."""

import tempfile
import time

import pandas as pd
from timing import COMMAND, DATA, run

SOURCE = DATA / "surveys/ai_pop"
with tempfile.TemporaryDirectory() as folder:
    for copies, resamples in [(1, 0), (1, 500), (10, 500)]:
        for name in ("aged", "lengths", "hauls"):
            table = pd.read_csv(SOURCE / f"{name}.csv.gz", dtype={"haul": str})
            copied = pd.concat([table.assign(haul=table.haul + f"-{copy}") for copy in range(copies)])
            copied.to_csv(f"{folder}/{name}.csv", index=False)
        design = [
            "--hauls",
            "hauls.csv",
            "--strata",
            SOURCE / "strata.csv.gz",
            "--sex",
            "sex",
            "--lengths-include-aged",
        ]
        fit, start = ["--method", "forward", "--bootstrap", resamples, "--out", "out"], time.perf_counter()
        run(*COMMAND, "ages", "aged.csv", "lengths.csv", *design, *fit, cwd=folder)
        print(f"{copies} times the hauls, {resamples} resamples: {time.perf_counter() - start:.1f} s", flush=True)
