"""FIAL on the bluefin data, beside TMB: a start, the standard errors, and the whole command."""

import inspect
import os
import tempfile
import time

import jax
import numpy as np
from timing import COMMAND, DATA, compare, peer, run, seconds

import fishlik as fl
from fishlik.engine.runtime import compiled, one_blas_thread
from fishlik.engine.solvers import Start
from fishlik.engine.solvers._runner import maximiser
from fishlik.keys.fial._information import Point
from fishlik.keys.fial._key import _pose
from fishlik.keys.fial._model import MODEL
from fishlik.keys.fial._padding import pad
from fishlik.keys.fial._result import finish, variances_of
from fishlik.keys.fial._solver import _em, _weighted

files = DATA / "bluefin/aged.csv", DATA / "bluefin/lengths.csv"
tmb = peer("fial.R", *files, 15, 20, 16, 10)
print(f"{jax.default_backend()}; TMB reached {tmb['loglik']} with a gradient of {tmb['max_gradient']}")

# One run at a time, from starts drawn as TMB's are.
data = fl.age_length_data(*files, bin_width=15, bin_origin=20, plus_group=16)
problem = _pose(data, **inspect.unwrap(fl.fial).__kwdefaults__)
counts = pad(problem.counts, is_rounded=False)
x, free = MODEL._objective.layouts(counts)[0].fix({}, {})
starts = [Start(x + free * noise, free, np.ones(())) for noise in np.random.default_rng(0).normal(0, 0.5, (40, len(x)))]
maximise, endpoints = compiled(maximiser(MODEL._objective, MODEL.solver), optimise_from=0), []
with one_blas_thread():
    whole = seconds(lambda: endpoints.extend(maximise(start, counts, np.array(400))[0] for start in starts))
print(f"largest gradient over these starts: {max(endpoint.max_gradient for endpoint in endpoints):.1g}")
compare("a converged start", whole / len(starts), tmb["seconds_per_start"], "TMB")

# An EM step is three products of [year, age], [age, bin] and [year, bin] matrices, and reads or writes each twice.
(years, ages), bins = counts["ages"].shape, counts["aged"].shape[1]
operations, size = 6 * years * ages * bins, 16 * (years * ages + ages * bins + years * bins)
point = Point(**MODEL._objective.layouts(counts)[0].constrain(x))
steps = compiled(
    lambda point, counts: jax.lax.fori_loop(0, 10_000, lambda _, own: _em(own, counts), point), optimise_from=0
)
square = np.ones((1500, 1500))
with one_blas_thread():
    step = seconds(lambda: steps(point, _weighted(counts, 1.0))) / 10_000
    peak = 2 * 1500**3 / seconds(lambda: square @ square)
print(f"an EM step: {operations:,} operations, {size:,} bytes, {1e6 * step:.1f} microseconds")
print(f"{operations / step / 1e9:.1f} Gflop/s, where one core's large product reaches {peak / 1e9:.0f}")

fit = MODEL.fit(counts, starts=1)
compare(
    "standard errors, intervals and diagnostics",
    seconds(lambda: finish(fl.fial, problem, fit, *variances_of([fit])), 9),
    tmb["se_seconds"],
    "TMB",
)

with tempfile.TemporaryDirectory() as folder:
    command = [*COMMAND, "ages", *files, "--bin-width", 15, "--bin-origin", 20, "--plus-group", 16]
    environment, start = os.environ | {"FISHLIK_CACHE": f"{folder}/cache"}, time.perf_counter()
    run(*command, "--out", f"{folder}/out", env=environment)
    print(f"the first run, with an empty cache: {time.perf_counter() - start:.1f} s")
    for what, more in [("the whole command", []), ("the whole command, with --out", ["--out", f"{folder}/out"])]:
        compare(
            what,
            seconds(lambda more=more: run(*command, *more, env=environment)),
            10 * tmb["seconds_per_start"],
            "TMB's 10 starts",
        )
