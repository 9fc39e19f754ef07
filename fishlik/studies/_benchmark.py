"""The batches, timed on JAX's device and on the CPU."""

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
from fishlik.files import pack, unpack
from fishlik.keys import fit_each
from fishlik.keys.fial import fial
from fishlik.keys.hierarchical import hierarchical_key
from fishlik.mortality import catch_curves
from fishlik.studies._example import BLUEFIN_GRID, example_data

_AGREE = 0.01  # standard errors


def benchmark(fits: int) -> pd.DataFrame:
    """A row a batch, with the largest gap between the two devices' estimates or errors, in standard errors."""
    own, rows = _run(fits), []
    with tempfile.TemporaryDirectory() as folder:  # JAX chooses its device once in a process
        command = [sys.executable, "-m", __name__, str(fits), f"{folder}/cpu.npz"]
        done = subprocess.run(command, env=os.environ | {"JAX_PLATFORMS": "cpu"}, capture_output=True, text=True)
        if done.returncode:
            raise FitError(f"The benchmark failed on the CPU:\n{done.stderr}")
        cpu = unpack(Path(folder, "cpu.npz"))
    for name, (count, seconds, values) in own.items():
        _, cpu_seconds, reference = cpu[name]
        gap = (np.abs(values - reference) / reference[1]).max()
        rows.append((name, count, describe()["backend"], count / seconds, count / cpu_seconds, gap, gap < _AGREE))
    return pd.DataFrame(rows, columns=["batch", "fits", "device", "a_second", "cpu_a_second", "gap", "agrees"])


def _run(fits: int) -> dict[str, tuple[int, float, np.ndarray]]:
    results = {}
    with quiet():
        for name, count, work in _batches(fits):
            work()  # to compile it
            start = time.perf_counter()
            values = np.asarray(work(), float)
            results[name] = count, time.perf_counter() - start, values
    return results


def _batches(fits: int) -> Iterator[tuple[str, int, Callable[[], Any]]]:
    """Each gives estimates, and their standard errors."""
    random, tables = np.random.default_rng(0), [example_data(seed)[:2] for seed in range(fits)]
    stocks = [age_length_data(*pair, **BLUEFIN_GRID) for pair in tables]
    yield "FIAL, 42 years", fits, lambda: _proportions(fit_each(fial, stocks, starts=1))
    recent = [age_length_data(*(own[own.year > 2005] for own in pair), **BLUEFIN_GRID) for pair in tables[::16]]
    yield "Hierarchical key, 10 years", len(recent), lambda: _proportions(fit_each(hierarchical_key, recent))

    counts = random.poisson(300 * np.exp(-0.3 * np.arange(15) + random.normal(0, 0.5, (100 * fits, 15))))
    yield "GLMM", len(counts), lambda: catch_curves(counts, method="poisson-glmm", first_age=0)[["z", "se"]].T

    series = {"y": AR1(0.8, 1.0).sample(0, (200, fits)).T + random.normal(0, 0.5, (fits, 200))}
    model = Model(_state_space, {"rho": Bounded(0.5, -1, 1), "sd": Positive(), "x": Real(np.zeros(200))}, random="x")

    def correlations() -> Any:
        batch = model.fit_many(series, starts=1)
        return batch.params["rho"], batch.se["rho"]

    yield "State space, 200 effects", fits, correlations


def _proportions(outcomes: list[Any]) -> Any:
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            raise outcome
    return pd.concat([result.proportions for result in outcomes])[["proportion", "se"]].T


def _state_space(params: Values, data: Values) -> Values:
    return {"x": AR1(params["rho"], params["sd"]).of(params["x"]), "y": Normal(params["x"], 0.5).of(data["y"])}


if __name__ == "__main__":
    Path(sys.argv[2]).write_bytes(pack(_run(int(sys.argv[1]))))
