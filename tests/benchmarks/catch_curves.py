"""Catch curves beside R's glm and lme4's glmer: agreement, speed, memory, and the command's start-up."""

import sys
import tempfile
import time

import numpy as np
import pandas as pd
from timing import COMMAND, compare, peak_gb, peer, run, seconds

import fishlik as fl
from fishlik.examples import tidy_counts
from fishlik.studies._population import catch_shares, strengths


def simulate(size, random):
    """As Smith et al. (2012) do, over a mixture of their conditions, and some with even recruitment."""
    cells = [(z, sigma, n) for z in (0.2, 0.4, 0.6, 0.8, 1.0) for sigma in (0, 0.3, 0.6, 0.6) for n in (200, 600)]
    shares = (
        (n, catch_shares(strengths(random, (size // 40, 30), sigma), (0.5,), 0.2, z - 0.2)) for z, sigma, n in cells
    )
    return np.concatenate([random.multinomial(n, p).astype(np.int16) for n, p in shares])


random = np.random.default_rng(0)
counts, many = simulate(2000, random), simulate(100_000, random)
with tempfile.TemporaryDirectory() as folder:
    table = tidy_counts(counts, sample=np.arange(2000), age=np.arange(1, 31))
    table.to_csv(f"{folder}/counts.csv", index=False)
    r = peer("catch_curves.R", f"{folder}/counts.csv", f"{folder}/r.csv")
    if r["glm_seconds"] > 0:
        result = fl.catch_curve(table, "poisson-glmm", by="sample")
        theirs = pd.read_csv(f"{folder}/r.csv").sort_values("sample").glmm_z.to_numpy()
        apart = np.flatnonzero(abs(result.table.z - theirs) > 1e-3)
        fits = [result.likelihood(row) for row in apart]
        lower = sum(
            fit.loglik < fit.model.fit(fit.data, fixed={"z": theirs[row]}).loglik
            for row, fit in zip(apart, fits, strict=True)
        )
        print(
            f"GLMM: {result.table.z.isna().sum()} NaN; {len(apart)} of 2,000 differ from lme4 by over 0.001, {lower} "
            "of them with a lower likelihood"
        )

    table.query("sample == 0").to_csv(f"{folder}/one.csv", index=False)
    command, imports = (
        seconds(lambda c=c: run(*c), 7)
        for c in ([*COMMAND, "mortality", f"{folder}/one.csv"], [sys.executable, "-c", "import jax, pandas"])
    )
    print(f"fishlik mortality: {command:.2f} s, {command / imports:.2f} times the import of jax and pandas")

for method, name, key in [("poisson", "glm", "glm_seconds"), ("poisson-glmm", "glmer", "glmm_seconds")]:
    compare(
        f"a {method} fit",
        seconds(lambda method=method: fl.catch_curves(many, method=method, youngest_age=1)) / len(many),
        r[key],
        name,
    )
million, start = simulate(1_000_000, random), time.perf_counter()
statuses = fl.catch_curves(million, method="poisson-glmm", youngest_age=1).status.value_counts()
print(
    f"a million GLMM fits: {time.perf_counter() - start:.0f} s, {peak_gb():.2f} GB at the peak; "
    f"{statuses[statuses > 0].to_dict()}"
)
