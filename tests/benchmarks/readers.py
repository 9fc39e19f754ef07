"""`fishlik readers` on 400 simulated fish that were each read twice, as the oldest age rises."""

import os
import tempfile
import time

import numpy as np
import pandas as pd
from timing import COMMAND, run

for oldest in (13, 60, 120):
    random = np.random.default_rng(0)
    true = random.integers(1, oldest + 1, (400, 1))
    readings = np.rint(random.normal(true, 0.07 * true, (400, 2))).astype(int)
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(readings, columns=["read1", "read2"]).to_csv(f"{folder}/reads.csv", index=False)
        os.environ["FISHLIK_CACHE"] = f"{folder}/cache"
        seconds = []
        for _ in range(2):
            start = time.perf_counter()
            run(*COMMAND, "readers", f"{folder}/reads.csv")
            seconds.append(time.perf_counter() - start)
    print(f"Ages up to {oldest}: {seconds[0]:.1f} s with an empty cache, and {seconds[1]:.1f} s again")
