"""Fitting a growth curve to aged fish."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd

from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData, check_ready, positions, sample_of, time_of_year
from fishlik.engine import Array, Model, Positive, Real, Values, fit_built_in, round_up
from fishlik.errors import FitError, InputError, choose, quiet
from fishlik.growth._curves import CURVES, Growth, Richards

_MID_YEAR = 6.5  # as a month
_SPREADS = {"constant": ("sd",), "cv": ("cv",), "linear": ("sd", "cv")}


@dataclass(frozen=True)
class GrowthFit:
    """A fitted curve, which any method that takes `growth` accepts, and its parameter, estimate, se, lower, upper."""

    growth: Growth
    table: pd.DataFrame
    loglik: float
    aic: float


def loglik(curve: type[Growth], params: Values, data: Mapping[str, Array]) -> Array:
    """Lengths are normal given age. data: `age`, `length` and `count`."""
    growth = curve(**params)
    sd = growth.spread(data["age"])
    return -data["count"] * (
        ((data["length"] - growth.mean(data["age"])) / sd) ** 2 / 2 + jnp.log(sd * np.sqrt(2 * np.pi))
    )


@functools.cache
def _model(curve: type[Growth], spread: tuple[str, ...]) -> Model:
    def parameters(data: Mapping[str, Array]) -> dict[str, Real]:
        (young, old), (short, long) = data["ages"], data["lengths"]
        k = 2.5 / (old - young + 1)
        shape = {"linf": Positive(1.1 * long), "k": Positive(k), "t0": Real(young - 0.5 * (curve.name != "gompertz"))}
        if curve is Richards:
            shape = {"l1": Positive(short), "l2": Positive(long), "k": Real(k), "p": Real(0.7)}
            shape |= {"a1": Real(young, held=True), "a2": Real(old, held=True)}
        return shape | {name: Positive({"sd": long / 20, "cv": 0.1}[name]) for name in spread}

    def own(params: Values, data: Mapping[str, Array]) -> Array:
        return loglik(curve, params, data)

    return Model(own, parameters)


@as_annotated
def fit_growth(
    data: AgeLengthData,
    curve: str = "von-bertalanffy",
    *,
    spread: str = "linear",
    birth_month: int | None = None,
    seed: int = 0,
) -> GrowthFit:
    """Fit "von-bertalanffy", "richards" or "gompertz" growth, with a "constant", "cv" or "linear" spread.

    Lengths are taken as random at each age, which ageing a fixed number in each bin makes untrue. With a `birth_month`,
    a fish's age is moved by the months from that to its own. Where no fish is older than the plus group, its ages may
    have been pooled already, so it is not used.
    """
    check_ready(data := sample_of(data) if getattr(data, "survey", None) else data)
    model, fish = _model(choose(CURVES, curve, "growth curve"), choose(_SPREADS, spread, "spread")), data.aged_rows
    fish = fish[fish.length.notna() & ((fish.age != data.plus_group) | (fish.age.max() != data.plus_group))]
    if fish.age.nunique() < 3 + (curve == "richards"):
        raise InputError(
            f"The aged fish have too few ages to fit a {curve} curve. Give the curve's parameters instead."
        )
    means = (fish.length * fish["count"]).groupby(fish.age).sum() / fish["count"].groupby(fish.age).sum()
    months = months_past_age(data, fish, birth_month, "aged")
    if months is not None:
        fish = fish.assign(age=fish.age + months / 12)
    fish = fish.groupby(["age", "length"], as_index=False)["count"].sum()
    padding = (0, round_up(len(fish), 256) - len(fish))
    arrays = {
        name: np.pad(fish[name].to_numpy(float), padding, "constant" if name == "count" else "edge") for name in fish
    }
    ends = {"ages": np.array(means.index[[0, -1]], float), "lengths": np.array([max(means.min(), 1e-3), means.max()])}
    with quiet():
        [fit] = fit_built_in(model, [arrays | ends], seed=seed, starts=4)
        table = fit.table().rename_axis("parameter").reset_index()
    if not fit.converged:
        raise FitError(f"The {curve} curve could not be fitted: try another, or give its parameters. {fit.status}")
    return GrowthFit(
        CURVES[curve](**{name: float(value) for name, value in fit.params.items()}), table, fit.loglik, fit.aic
    )


def months_past_age(data: AgeLengthData, rows: pd.DataFrame, birth_month: int | None, what: str) -> np.ndarray | None:
    """[row]: the months to add to each fish's whole age, or None if nothing tells the time of year.

    A fish keeps one age through the calendar year, so this is negative before the birth month. With no birth month, a
    whole age is taken to be that at mid-year, and only cells that are seasons move it.
    """
    of_cell = time_of_year(data.cells, data.key_by) if data.key_by else None
    if of_cell is not None:
        of_cell = of_cell[positions(data, rows, "cell")]
    if birth_month is None:
        return None if of_cell is None else np.nan_to_num(of_cell - _MID_YEAR)
    if birth_month not in range(1, 13):
        raise InputError(f"The birth month is a number from 1 to 12, not {birth_month!r}.")
    months = np.full(len(rows), np.nan)
    if "month" in rows:
        months = pd.to_numeric(rows.month, errors="coerce").to_numpy(float)
    if of_cell is not None:
        months = np.where(np.isnan(months), of_cell, months)
    if np.isnan(months).any() or ("month" not in rows and of_cell is None):
        raise InputError(
            f"With a birth month, every row of the {what} table needs a month, from 1 to 12, or a season in key_by."
        )
    return months - birth_month
