"""Data for the tests: real sets that are kept beside the project, and small simulated ones with known truth."""

import importlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fishlik as fl

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the real data in ../shared are not part of the project")

STOCKS = {"bluefin": (15, 20, 16), "rock_sole": (2, 0, 20), "lingcod": (4, 0, 12)}  # bin width, origin, plus group
EDGES = np.arange(0, 81, 8)
GROWTH = fl.VonBertalanffy(linf=110, k=0.2, t0=0.2, sd=7)


def stock_files(name):
    """The paths of a real stock's aged fish and lengths."""
    folder = SHARED / "data" / name
    return folder / "aged.csv", folder / "lengths.csv"


def stock_flags(name):
    """The command-line arguments that read a real stock."""
    width, origin, plus = STOCKS[name]
    return [*stock_files(name), "--bin-width", width, "--bin-origin", origin, "--plus-group", plus]


def stock(name, **options):
    """A real stock's data, on its usual bins and ages."""
    width, origin, plus = STOCKS[name]
    return fl.age_length_data(*stock_files(name), bin_width=width, bin_origin=origin, plus_group=plus, **options)


def shared_check(name):
    """A module of ../shared/checks."""
    sys.dont_write_bytecode = True
    folder = str(SHARED / "checks")
    if folder not in sys.path:
        sys.path.append(folder)
    return importlib.import_module(name)


def rows(counts, **axes):
    """A table with one row per nonzero count. Each keyword gives the labels of one axis of `counts`, in order."""
    cells = np.nonzero(counts)
    columns = {name: np.asarray(axes[name])[positions] for name, positions in zip(axes, cells, strict=True)}
    return pd.DataFrame(columns).assign(count=counts[cells])


def simulate(seed=0, aged=(400, 0, 400, 0), measured=2000):
    """Aged fish, lengths and true proportions [year, age], drawn from FIAL's model with four ages and ten bins.

    `aged` is the number of fish aged in each year from 2000, and `measured` the number only measured in every year.
    """
    random = np.random.default_rng(seed)
    years = 2000 + np.arange(len(aged))
    ages = np.arange(1, 5)
    midpoints = EDGES[:-1] + 4
    mean_lengths = np.array([[16], [32], [46], [58]])
    key = np.diff(stats.norm.cdf(EDGES, mean_lengths, 7))  # [age, length]
    truth = random.dirichlet([8, 6, 4, 3], len(years))
    joint = truth[:, :, None] * key / key.sum(1, keepdims=True)  # [year, age, length]
    aged_counts = random.multinomial(aged, joint.reshape(len(years), -1)).reshape(joint.shape)
    length_counts = random.multinomial(measured, joint.sum(1))
    return (
        rows(aged_counts, year=years, age=ages, length=midpoints),
        rows(length_counts, year=years, length=midpoints),
        truth,
    )


def binned(aged, lengths=None, **options):
    """The data of these tables, on the bins that `simulate` uses unless `bin_edges` is given."""
    return fl.age_length_data(aged, lengths, **{"bin_edges": EDGES} | options)


def wide(table, value="proportion"):
    """One column of a result's table, as an array [year, age]."""
    return table.pivot(index="year", columns="age", values=value).to_numpy()


def python(code, **options):
    """Run code in a new interpreter."""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=400, **options)
    assert done.returncode == 0, done.stderr
    return done


FISHERY_GRID = {"bin_width": 5, "plus_group": 8, "lengths_include_aged": True}


def fishery(tables, **options):
    """The data of `fl.example_fishery`'s tables, with its landings and a key for each quarter and area."""
    design = {"strata": tables["landings"], "key_by": ["quarter", "area"]}
    return fl.age_length_data(tables["aged"], tables["lengths"], **FISHERY_GRID | design | options)


def without_some_ages(tables, seed):
    """The fishery's tables, with no fish aged in a random third of its cells."""
    cell = tables["aged"].groupby(["year", "quarter", "area"]).ngroup()
    cell_count = cell.max() + 1
    unaged = np.random.default_rng(seed).permutation(cell_count)[: cell_count // 3]
    return tables | {"aged": tables["aged"].assign(age=tables["aged"].age.mask(cell.isin(unaged)))}


def warnings_of(result):
    """All of a result's warnings as one string, to search in."""
    return " ".join(result.warnings)
