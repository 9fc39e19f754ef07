"""The benchmark of `fishlik devices`: time batches of fits on JAX's device and on the CPU, and compare the answers.

JAX chooses its device once per process, so the CPU's half is run by starting this module as a second process.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fishlik.data import age_length_data
from fishlik.distributions import AR1, Normal
from fishlik.engine import Bounded, Model, Positive, Real, Values, describe
from fishlik.errors import FitError, quiet
from fishlik.examples import BLUEFIN_GRID, example_data
from fishlik.files import pack, unpack
from fishlik.keys import fit_each
from fishlik.keys.fial import fial
from fishlik.keys.hierarchical import hierarchical_key
from fishlik.mortality import catch_curves

_MAX_GAP = 0.01  # in standard errors: two devices agree if their answers are closer than this
_STOCKS_PER_HIERARCHICAL_FIT = 16  # that key is slower than FIAL, so its batch is smaller
_CURVES_PER_STOCK = 100  # and catch curves are faster
_SERIES_LENGTH = 200  # of the state-space model
_OBSERVATION_SD = 0.5  # of the state-space model

# For each batch: the number of fits, the seconds taken, and an array whose rows are the estimates and their errors.
Timings = dict[str, tuple[int, float, np.ndarray]]


def benchmark(fits: int) -> pd.DataFrame:
    """Return one row per batch, with the fits per second on each device, and the largest gap between their answers.

    `fits` is the size of the FIAL and state-space batches, and the other two are sized in proportion to it.
    The gap covers the estimates and their standard errors, and is measured in standard errors.
    """
    on_device = _time_batches(fits)
    on_cpu = _time_batches_on_cpu(fits)
    rows = []
    for name, (count, seconds, values) in on_device.items():
        _, cpu_seconds, cpu_values = on_cpu[name]
        cpu_se = cpu_values[1]
        gap = (np.abs(values - cpu_values) / cpu_se).max()
        rows.append((name, count, describe()["backend"], count / seconds, count / cpu_seconds, gap, gap < _MAX_GAP))
    return pd.DataFrame(rows, columns=["batch", "fits", "device", "a_second", "cpu_a_second", "gap", "agrees"])


def _time_batches(fits: int) -> Timings:
    timings = {}
    with quiet():
        for name, count, run in _batches(fits):
            run()  # the first run includes compilation, so it is not timed
            start = time.perf_counter()
            values = np.asarray(run(), float)
            timings[name] = (count, time.perf_counter() - start, values)
    return timings


def _time_batches_on_cpu(fits: int) -> Timings:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cpu.npz")
        command = [sys.executable, "-m", __name__, str(fits), str(path)]
        process = subprocess.run(command, env=os.environ | {"JAX_PLATFORMS": "cpu"}, capture_output=True, text=True)
        if process.returncode:
            raise FitError(f"The benchmark failed on the CPU:\n{process.stderr}")
        return unpack(path)


def _batches(fits: int) -> Iterator[tuple[str, int, Callable[[], Any]]]:
    """Yield each batch's name, its number of fits, and a function that returns its estimates and standard errors."""
    random = np.random.default_rng(0)
    tables = [example_data(seed)[:2] for seed in range(fits)]

    stocks = [age_length_data(aged, lengths, **BLUEFIN_GRID) for aged, lengths in tables]
    yield "FIAL, 42 years", fits, lambda: _proportions(fit_each(fial, stocks, starts=1))

    recent = [
        age_length_data(aged[aged.year > 2005], lengths[lengths.year > 2005], **BLUEFIN_GRID)
        for aged, lengths in tables[::_STOCKS_PER_HIERARCHICAL_FIT]
    ]
    yield "Hierarchical key, 10 years", len(recent), lambda: _proportions(fit_each(hierarchical_key, recent))

    ages = np.arange(15)
    log_strengths = random.normal(0, 0.5, (_CURVES_PER_STOCK * fits, len(ages)))
    counts = random.poisson(300 * np.exp(-0.3 * ages + log_strengths))
    yield "GLMM", len(counts), lambda: catch_curves(counts, method="poisson-glmm", first_age=0)[["z", "se"]].T

    states = AR1(0.8, 1.0).sample(0, (_SERIES_LENGTH, fits)).T
    series = {"y": states + random.normal(0, _OBSERVATION_SD, (fits, _SERIES_LENGTH))}
    parameters = {"rho": Bounded(0.5, -1, 1), "sd": Positive(), "x": Real(np.zeros(_SERIES_LENGTH))}
    model = Model(_state_space, parameters, random="x")

    def correlations() -> Any:
        batch = model.fit_many(series, starts=1)
        return batch.params["rho"], batch.se["rho"]

    yield f"State space, {_SERIES_LENGTH} effects", fits, correlations


def _proportions(outcomes: list[Any]) -> pd.DataFrame:
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            raise outcome
    return pd.concat([result.proportions for result in outcomes])[["proportion", "se"]].T


def _state_space(params: Values, data: Values) -> Values:
    """An autoregressive state `x`, observed with normal error as `y`."""
    return {
        "x": AR1(params["rho"], params["sd"]).of(params["x"]),
        "y": Normal(params["x"], _OBSERVATION_SD).of(data["y"]),
    }


if __name__ == "__main__":
    Path(sys.argv[2]).write_bytes(pack(_time_batches(int(sys.argv[1]))))
