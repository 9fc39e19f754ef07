"""Goodyear: ages from a growth curve, from a key and by the probabilistic method, and their errors downstream."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fishlik.data import AgeLengthData, age_length_data
from fishlik.engine import divide, normalize
from fishlik.errors import FitError
from fishlik.growth import VonBertalanffy
from fishlik.keys import forward_key, slicing_key
from fishlik.keys.probabilistic import probabilistic_key, tuned
from fishlik.population import KeyResult
from fishlik.studies._population import monthly_catches, strengths
from fishlik.studies._study import Estimators, Settings, Study, Tables

_AGES, _YEARS, _SAMPLED = np.arange(31), np.arange(1954, 1995), np.arange(1984, 1995)
_INDEX_AGE = 4


@dataclass(frozen=True)
class Snapper:
    """The truth, and one replicate's `data`. An estimator takes one, and returns a key's result."""

    growth: VonBertalanffy  # at the start of the year
    natural: float
    recruits: pd.Series
    full_fishing: pd.Series
    selectivity: np.ndarray
    numbers: np.ndarray  # these three are [sampled year, age]
    catch: np.ndarray
    fishing: np.ndarray
    data: AgeLengthData


def _simulate(cell: Settings) -> Callable[[np.random.Generator], Snapper]:
    """Each year class is split into platoons, which keep their place in its distribution of length for life."""
    from scipy.special import ndtri

    growth = VonBertalanffy(cell["linf"], cell["k"], cell["t0"], cv=cell["cv"])
    recruits = np.interp(_YEARS, [1972, 1985, 1994], [9e6, 3e6, 5e6]) * strengths(
        np.random.default_rng(1994), _YEARS.shape, 0.45
    )
    full = np.interp(_YEARS, [1954, 1983, 1990, 1991, 1994], [0.3, 0.5, 0.6, 0.35, 0.3])
    selectivity = np.interp(_AGES, [0, 1, 2, 3, 4, 10, 15], [0.01, 0.15, 0.7, 1, 1, 0.35, 0.2])
    deviates = ndtri((np.arange(cell["platoons"]) + 0.5) / cell["platoons"])
    # A month's mortality is small, so the mean length at capture is that at mid-month.
    length = growth.mean(_AGES + (np.arange(12)[:, None] + 0.5) / 12)[..., None] * (1 + cell["cv"] * deviates)
    is_legal = (_YEARS[:, None, None, None] <= 1990) | (length >= cell["size_limit"])
    numbers, catch = monthly_catches(
        recruits, (full[:, None] * selectivity)[:, None, :, None] * is_legal / 12, np.array(cell["m"] / 12)
    )
    numbers, catch = numbers[-len(_SAMPLED) :].sum(2), catch[-len(_SAMPLED) :]
    fishing = np.zeros_like(numbers)
    for _ in range(50):  # the rate that would take each age's catch, were its platoons alike
        fishing = catch.sum((1, 3)) / numbers * (fishing + cell["m"]) / -np.expm1(-fishing - cell["m"])

    def observe(random: np.random.Generator) -> Snapper:
        weights = normalize(catch.reshape(-1, catch[0, 0].size))
        drawn = np.concatenate([random.choice(weights.shape[1], cell["measured"], p=row) for row in weights])
        year, month = np.divmod(np.repeat(np.arange(len(weights)), cell["measured"]), 12)
        age, platoon = np.divmod(drawn, cell["platoons"])
        fish = pd.DataFrame(
            {
                "year": _SAMPLED[year],
                "month": month + 1,
                "length": np.floor(length[month, age, platoon]) + 0.5,
                "age": age,
            }
        )
        fish["age"] = fish.age.where(fish.groupby(["year", "month", "length"]).cumcount() < cell["aged"])
        data = age_length_data(fish, bin_width=1, plus_group=int(_AGES[-1]))
        strength, full_fishing = pd.Series(recruits, _YEARS), pd.Series(full, _YEARS)
        return Snapper(
            growth, cell["m"], strength, full_fishing, selectivity, numbers, catch.sum((1, 3)), fishing, data
        )

    return observe


def _growth_curve(stock: Snapper) -> KeyResult:
    """The curve inverted and rounded down. As in the paper, fish beyond its asymptote are discarded."""
    rows = stock.data.length_rows
    data = replace(stock.data, aged_rows=stock.data.aged_rows[:0], length_rows=rows[rows.length < stock.growth.linf])
    return slicing_key(data, replace(stock.growth, t0=stock.growth.t0 - 0.5))


def _probabilistic(stock: Snapper, iterations: int | None, as_published: bool = True) -> KeyResult:
    method = functools.partial(
        probabilistic_key,
        stock.data,
        replace(stock.growth, t0=stock.growth.t0 - 1 / 24),
        birth_month=1,
        recruitment=stock.recruits,
        natural_mortality=stock.natural,
        oldest_age=int(_AGES[-1]),
        as_published=as_published,
    )
    if iterations is None:
        return method(fishing_mortality=stock.full_fishing, selectivity=stock.selectivity)
    index, totals = (pd.Series(values, _SAMPLED) for values in (stock.numbers[:, _INDEX_AGE], stock.catch.sum(1)))
    return method(
        selectivity=_last_selectivity(stock),
        index=index,
        index_age=_INDEX_AGE,
        total_catch=totals,
        iterations=iterations,
    )


def _last_selectivity(stock: Snapper) -> np.ndarray:
    return stock.fishing[-1] / stock.fishing[-1].max()


ESTIMATORS: dict[str, Callable[[Snapper], KeyResult]] = {
    "growth-curve": _growth_curve,
    "key": lambda stock: forward_key(stock.data),
    "probabilistic": functools.partial(_probabilistic, iterations=None),
    "probabilistic-selective": functools.partial(_probabilistic, iterations=None, as_published=False),
    **{f"iteration-{count}": functools.partial(_probabilistic, iterations=count) for count in (1, 5, 10)},
}


def run(cell: Settings, estimators: Estimators, random: np.random.Generator, replicates: int) -> Tables:
    observe, rows, scatter = _simulate(cell), [], []
    for replicate in range(replicates):
        stock = observe(random)
        year, age = np.meshgrid(_SAMPLED, _AGES, indexing="ij")
        for name, estimator in estimators.items():
            if not (result := estimator(stock)).converged:
                raise FitError(f"The estimator {name!r} failed. {result.warnings[0]}")
            shares = result.catch_at_age.pivot(index="year", columns="age", values="count").reindex(
                columns=_AGES, fill_value=0.0
            )
            catch = normalize(shares.to_numpy()) * stock.catch.sum(1, keepdims=True)
            natural = np.full(len(_AGES), stock.natural)
            numbers, fishing = tuned(catch, natural, _last_selectivity(stock), stock.numbers[:, _INDEX_AGE], _INDEX_AGE)
            counted = stock.catch >= 100
            for quantity, estimate, truth, used in [
                ("catch", catch, stock.catch, counted),
                ("numbers", numbers, stock.numbers, counted),
                ("fishing to age 10", fishing, stock.fishing, counted & (age <= 10)),
                ("fishing", fishing, stock.fishing, counted),
            ]:
                error = 100 * (divide(estimate, truth)[used] - 1)
                r2 = np.corrcoef(estimate[used], truth[used])[0, 1] ** 2
                rows.append(
                    {
                        "quantity": quantity,
                        "method": name,
                        "r2": r2,
                        "bias": error.mean(),
                        "rmse": np.sqrt((error**2).mean()),
                    }
                )
                if not replicate and quantity != "fishing to age 10":
                    values = {"year": year[used], "age": age[used], "truth": truth[used], "estimate": estimate[used]}
                    scatter.append(pd.DataFrame({"quantity": quantity, "method": name} | values))
    measures = pd.DataFrame(rows).groupby(["quantity", "method"], sort=False).agg(["mean", "sem"])
    measures.columns = [name if kind == "mean" else f"{name}_mc" for name, kind in measures.columns]
    return {"performance": measures.reset_index().assign(replicates=replicates), "first_replicate": pd.concat(scatter)}


def conclude(tables: Tables) -> Tables:
    r2 = tables["performance"].pivot_table("r2", "method", "quantity", sort=False).rename_axis(columns=None)
    return {"ranking": r2.sort_values("catch", ascending=False).reset_index()}


STUDY = Study(
    factors={"cv": (0.1,)},
    constants={
        "linf": 88.24,
        "k": 0.159,
        "t0": -0.458,
        "m": 0.2,
        "platoons": 101,
        "size_limit": 33.0,
        "measured": 1000,
        "aged": 2,
    },
    replicates=20,  # the paper has one, which gives no Monte Carlo error
    estimators=ESTIMATORS,
    run=run,
    conclude=conclude,
    stand_ins="Recruitment, fishing mortality and selectivity are stand-ins for the assessment's series.",
)
