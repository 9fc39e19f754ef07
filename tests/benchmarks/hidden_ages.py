"""Score keys on real stocks: hide some of the ages, fit to the rest, and compare with the hidden fish.

    python hidden_ages.py FOLDER hierarchical pooled
    python hidden_ages.py FOLDER hierarchical forward --by-cell --stocks ns_whiting
    python hidden_ages.py FOLDER hierarchical hierarchical,length_cap=inf --csv scores.csv

A method is a key's name, "pooled", "continuation-ratio" or "module:function". Settings of the hierarchical key may
follow it after commas.
docs/benchmarks.md describes the folder, the trials and the scores.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from continuation_ratio import continuation_ratio_key

import fishlik as fl
from fishlik.keys import find_key

TRIALS_BY_YEAR = ("gaps", "early", "thin")
TRIALS_BY_CELL = ("holes", "thin")
LEAST_FISH_IN_AN_AGED_YEAR = 50
NOTABLE_SHARE = 0.02  # smaller proportions count in the error, and not in the scores of the intervals
LARGEST_SQUARED_Z = 50  # so that one wild miss does not decide the score


class Stock(NamedTuple):
    name: str
    aged: pd.DataFrame
    lengths: pd.DataFrame
    grid: dict  # bin_width, bin_origin and plus_group
    key_by: list

    @property
    def cell(self):
        return ["year", *self.key_by]


def read_stocks(folder, names=None, *, by_cell=False):
    """Those in the folder's index.csv. By cell, only those with a `key_by`."""
    index = pd.read_csv(Path(folder) / "index.csv", index_col="name")
    for name, row in index.loc[names or index.index].iterrows():
        key_by = row["key_by"].split() if by_cell and pd.notna(row.get("key_by")) else []
        if by_cell and not key_by:
            continue
        aged = read_fish(Path(folder) / name, "aged", ["year", "length", "age"], key_by)
        lengths = read_fish(Path(folder) / name, "lengths", ["year", "length"], key_by)
        yield Stock(name, aged, lengths, row[["bin_width", "bin_origin", "plus_group"]].to_dict(), key_by)


def read_fish(folder, name, numbers, labels):
    paths = sorted(folder.glob(f"{name}.csv*"))
    if not paths:
        raise SystemExit(f"{folder} has no {name}.csv. Add it, or take that stock out of index.csv.")
    table = pd.read_csv(paths[0])
    table = table.assign(count=table.get("count", 1.0)).reindex(columns=[*numbers, *labels, "count"])
    is_whole = table.notna().all(axis=1)
    if not is_whole.all():
        print(f"{paths[0]}: {table['count'][~is_whole].sum():,.0f} fish with a blank value are left out")
    table = table[is_whole].astype({"year": int, "length": float, "count": float})
    return table.assign(**{label: table[label].astype(str).str.removesuffix(".0") for label in labels})


def kept_counts(stock, trial):
    """For each row of aged fish, how many of them keep their ages."""
    aged = stock.aged
    if trial in ("gaps", "early"):
        in_year = aged.groupby("year")["count"].sum()
        years = in_year.index[in_year >= LEAST_FISH_IN_AN_AGED_YEAR]
        kept_years = years[::-4] if trial == "gaps" else years[-max(len(years) // 3, 2) :]
        return aged["count"].where(aged.year.isin(kept_years), 0.0)

    random = np.random.default_rng(0)
    sample_size = 15 if stock.key_by else 40

    def keep(counts):
        fish = counts.to_numpy().astype(int)
        if trial == "holes":
            return 1.0 * fish * random.integers(2)
        return 1.0 * random.multivariate_hypergeometric(fish, min(sample_size, fish.sum()))

    return pd.concat(pd.Series(keep(counts), counts.index) for _, counts in aged.groupby(stock.cell)["count"])


def split(stock, trial):
    """The data to fit, which have every length, and the aged fish that are hidden from them."""
    kept = stock.aged.assign(count=kept_counts(stock, trial))
    hidden = stock.aged.assign(count=stock.aged["count"] - kept["count"]).query("count > 0")
    unaged = pd.concat([stock.lengths, hidden.drop(columns="age")])
    return fl.age_length_data(kept.query("count > 0"), unaged, key_by=stock.key_by, **stock.grid), hidden


def fit(method, data):
    name, *changes = method.split(",")
    if name == "pooled":
        return fl.forward_key(data, pooled=True)
    if name == "continuation-ratio":
        return continuation_ratio_key(data)
    words = {"true": 1, "false": 0}
    settings = {setting: float(words.get(value, value)) for setting, value in (change.split("=") for change in changes)}
    return find_key(name)(data, **({"settings": settings} if settings else {}))


def by_age(stock, table, values, rows):
    """The table's values, with a column for each age."""
    table = table.astype(dict.fromkeys(stock.key_by, str)).round({"length": 6})
    return table.groupby([*rows, "age"])[values].sum().unstack(fill_value=0.0)


def in_bins(stock, fish):
    width = stock.grid["bin_width"]
    origin = stock.grid["bin_origin"]
    return fish.assign(length=(origin + width * np.floor((fish.length - origin) / width + 1e-9)).round(6))


def score_cells(stock, result, hidden):
    """A row for each cell with enough hidden fish. Both keys are applied to its lengths, in the bins of those fish.

    A key or a standard error that is missing counts as zero, which can only make a score worse.
    """
    cell = stock.cell
    bins = [*cell, "length"]
    hidden = hidden[hidden.groupby(cell)["count"].transform("sum") >= (100 if stock.key_by else 200)]
    hidden = in_bins(stock, hidden).assign(age=hidden.age.clip(upper=stock.grid["plus_group"]))
    counts = by_age(stock, hidden, "count", bins)
    key, counts = by_age(stock, result.age_given_length, "probability", bins).align(counts, axis=1, fill_value=0.0)
    key = key.reindex(counts.index, fill_value=0.0)
    measured = in_bins(stock, pd.concat([stock.lengths, stock.aged])).groupby(bins)["count"].sum()[counts.index]
    share = measured / measured.groupby(cell).transform("sum")

    def over_bins(table, weights):
        return table.mul(weights, axis=0).groupby(cell).sum()

    fish = counts.sum(axis=1)
    estimated = over_bins(key, share)
    observed = over_bins(counts, share / fish)
    steadied = (counts + key).div(fish + 1, axis=0)  # so that a bin of one fish does not seem to have no variance
    noise = over_bins(steadied * (1 - steadied), share**2 / fish)

    se = by_age(stock, result.proportions, "se", cell).reindex_like(estimated).fillna(0.0)
    is_notable = (estimated + observed) / 2 > NOTABLE_SHARE
    variance = se**2 + noise + 1e-8
    squared_z = (estimated - observed) ** 2 / variance
    surprise = (squared_z.clip(upper=LARGEST_SQUARED_Z) + np.log(2 * np.pi * variance)) / 2
    return pd.DataFrame(
        {
            "error": (estimated - observed).abs().sum(axis=1) / 2,
            "floor": np.sqrt(2 / np.pi * noise).sum(axis=1) / 2,
            "coverage": (1.0 * (squared_z < 1.96**2))[is_notable].mean(axis=1),
            "width": se[is_notable].mean(axis=1),
            "score": surprise[is_notable].mean(axis=1),
        }
    )


def score_trials(stocks, methods, trials):
    """A row for each stock, trial and method."""
    rows = []
    for stock in stocks:
        for trial in trials:
            data, hidden = split(stock, trial)
            for method in methods:
                start = time.perf_counter()
                result = fit(method, data)
                seconds = time.perf_counter() - start
                scores = score_cells(stock, result, hidden)
                if scores.empty:
                    print(f"{stock.name}, {trial}: too few fish are hidden to score")
                    continue
                row = {"stock": stock.name, "trial": trial, "method": method, **scores.mean()}
                rows.append(row | {"cells": len(scores), "converged": result.converged, "seconds": seconds})
                print(f"{stock.name}, {trial}, {method}: error {row['error']:.3f}", flush=True)
    return pd.DataFrame(rows)


def summary(table):
    """Each method's means over the trials, and its worst trial. The ratio is to the error of the last method."""
    last_error = table.groupby(["stock", "trial"]).error.transform("last")
    methods = table.assign(ratio=table.error / last_error).groupby("method", sort=False)
    means = methods[["error", "floor", "coverage", "width", "score", "converged"]].mean()
    return means.assign(
        worst_error=methods.error.max(), worst_ratio=methods.ratio.max(), least_coverage=methods.coverage.min()
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="It has index.csv, and a folder for each stock.")
    parser.add_argument("methods", nargs="+")
    parser.add_argument("--by-cell", action="store_true", help="Fit and score by the key_by columns of index.csv.")
    parser.add_argument("--stocks", type=lambda text: text.split(","), help="Only these, separated by commas.")
    parser.add_argument("--csv", help="A file for the scores of every trial.")
    given = parser.parse_args()
    warnings.simplefilter("ignore", fl.FishlikWarning)

    stocks = read_stocks(given.folder, given.stocks, by_cell=given.by_cell)
    table = score_trials(stocks, given.methods, TRIALS_BY_CELL if given.by_cell else TRIALS_BY_YEAR)
    if table.empty:
        raise SystemExit("No stock could be scored. By cell, a stock needs its columns under key_by in index.csv.")
    print(summary(table).round(3).to_string())
    if given.csv:
        table.to_csv(given.csv, index=False)


if __name__ == "__main__":
    main()
