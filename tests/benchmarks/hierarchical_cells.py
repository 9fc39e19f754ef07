"""The hierarchical key by cell: its time and memory on North Sea whiting, and its coverage in a simulated fishery.

python hierarchical_cells.py time
python hierarchical_cells.py coverage REPLICATES
"""

import sys
import time

import numpy as np
from hidden_ages import read_stocks
from timing import DATA, HERE, peak_gb

import fishlik as fl

sys.path.append(str(HERE.parent))
from helpers import fishery, without_some_ages


def time_fit(label, stock, last_years=None):
    years = np.unique(stock.aged.year)[-(last_years or 0) :]
    aged, lengths = (table[table.year.isin(years)] for table in (stock.aged, stock.lengths))
    data = fl.age_length_data(aged, lengths, key_by=stock.key_by, **stock.grid)
    times = []
    for _ in range(2):
        start = time.perf_counter()
        assert fl.hierarchical_key(data).converged
        times.append(time.perf_counter() - start)
    print(f"{label}, {len(data.cells)} cells: {times[0]:.1f} s at first, and {times[1]:.2f} s compiled", flush=True)


def times():
    by_year = next(read_stocks(DATA, ["ns_whiting"]))
    by_cell = next(read_stocks(DATA, ["ns_whiting"], by_cell=True))
    time_fit("By year", by_year)
    time_fit("By quarter and area", by_cell)
    print(f"Peak memory: {peak_gb():.2f} GB")
    time_fit("Its last 6 years", by_cell, last_years=6)


def coverage(replicates):
    """Of the annual catch at age, when a third of the cells have no ages."""
    covers = []
    errors = []
    for seed in range(replicates):
        tables = without_some_ages(fl.example_fishery(seed), seed)
        truth = tables["truth"].groupby(["year", "age"])["count"].sum().to_numpy()
        data = fishery(tables)
        catches = [key(data).total().catch_at_age for key in (fl.hierarchical_key, fl.forward_key)]
        covers.append([np.mean(abs(catch["count"] - truth) < 1.96 * catch.se) for catch in catches])
        errors.append([abs(catch["count"] - truth).sum() / truth.sum() / 2 for catch in catches])
    uncertainty = np.std(covers, axis=0, ddof=1) / np.sqrt(replicates)
    for name, *figures in zip(
        ("hierarchical", "forward"), np.mean(covers, 0), uncertainty, np.mean(errors, 0), strict=True
    ):
        print("{}: intervals cover {:.1%} (standard error {:.1%}), and the error is {:.3f}".format(name, *figures))


if __name__ == "__main__":
    if sys.argv[1:] == ["time"]:
        times()
    elif len(sys.argv) == 3:
        coverage(int(sys.argv[2]))
    else:
        sys.exit(__doc__)
