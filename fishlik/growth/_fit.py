"""Fit a growth curve to aged fish by maximum likelihood, with normal lengths at each age.

`fit_growth` is public, and is also used by the keys that need a growth curve when the user gives none.
"""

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
from fishlik.growth._curves import CURVES, Gompertz, Growth, Richards

_MID_YEAR = 6.5  # as a month
_SPREADS = {"constant": ("sd",), "cv": ("cv",), "linear": ("sd", "cv")}  # the parameters that each choice estimates
_STARTS = 4  # of the optimiser
_ROW_MULTIPLE = 256  # the data are padded to a multiple of this, so that similar data sets share one compilation
_SHORTEST_START = 1e-3  # the starting value of a length must be positive


@dataclass(frozen=True)
class GrowthFit:
    """A fitted growth curve, from `fit_growth`. Any function that takes a `growth` argument accepts it.

    Attributes:
        growth: The curve, with the estimated parameters.
        table: One row per `parameter`, with its `estimate`, `se`, and 95% interval from `lower` to `upper`.
        loglik: The log-likelihood at the maximum.
        aic: Akaike's information criterion, to compare curves and spreads on the same fish.
    """

    growth: Growth
    table: pd.DataFrame
    loglik: float
    aic: float


@as_annotated
def fit_growth(
    data: AgeLengthData,
    curve: str = "von-bertalanffy",
    *,
    spread: str = "linear",
    birth_month: int | None = None,
    seed: int = 0,
) -> GrowthFit:
    """Fit a growth curve to the fish that have both an age and a length.

    The fit assumes that the lengths at each age are a random sample. They are not if a fixed number of fish was aged
    from each length bin, and the curve is then biased. Fish at the age of the plus group are left out if no fish is
    older, because their ages may have been pooled already.

    Args:
        data: The fish, from `age_length_data`.
        curve: "von-bertalanffy", "richards" or "gompertz".
        spread: The standard deviation of length at age: "constant", "cv" (proportional to the mean length) or "linear"
            (the sum of both).
        birth_month: The month, from 1 to 12, in which fish are born. Each age is then adjusted by the time from that
            month to the month of capture, so each fish needs a month or a season.
        seed: For the optimiser's random starting values.

    Returns:
        The fitted curve, with a table of its parameters.

    Raises:
        InputError: If an option is not valid, the fish have fewer than three ages (four for "richards"), or
            `birth_month` is given and a fish has no month.
        FitError: If the fit does not converge.

    Examples:
        >>> ages = np.repeat(np.arange(1, 11), 2)
        >>> lengths = fl.VonBertalanffy(linf=80, k=0.3).mean(ages) + np.tile([-2, 2], 10)
        >>> data = fl.age_length_data(pd.DataFrame({"year": 2020, "age": ages, "length": lengths}))
        >>> growth = fl.fit_growth(data, spread="constant").growth
        >>> round(growth.linf, 1), round(growth.k, 2), round(growth.sd, 1)
        (80.0, 0.3, 2.0)
    """
    if getattr(data, "survey", None):
        data = sample_of(data)
    check_ready(data)
    curve_class = choose(CURVES, curve, "growth curve")
    model = _model(curve_class, choose(_SPREADS, spread, "spread"))

    fish = data.aged_rows
    is_usable = fish.length.notna()
    if fish.age.max() == data.plus_group:
        is_usable &= fish.age != data.plus_group
    fish = fish[is_usable]
    fewest_ages = 4 if curve_class is Richards else 3
    if fish.age.nunique() < fewest_ages:
        raise InputError(
            f"The aged fish have too few ages to fit a {curve} curve. Give the curve's parameters instead."
        )

    ranges = _ranges(fish)
    months = months_past_age(data, fish, birth_month, "aged")
    if months is not None:
        fish = fish.assign(age=fish.age + months / 12)
    with quiet():
        [fit] = fit_built_in(model, [_padded_arrays(fish) | ranges], seed=seed, starts=_STARTS)
        table = fit.table().rename_axis("parameter").reset_index()
    if not fit.converged:
        raise FitError(f"The {curve} curve could not be fitted: try another, or give its parameters. {fit.status}")
    estimates = {name: float(value) for name, value in fit.params.items()}
    return GrowthFit(curve_class(**estimates), table, fit.loglik, fit.aic)


def _ranges(fish: pd.DataFrame) -> dict[str, np.ndarray]:
    """The youngest and oldest ages, and the least and greatest mean lengths at age, for the starting values."""
    total_length = (fish.length * fish["count"]).groupby(fish.age).sum()
    mean_length = total_length / fish["count"].groupby(fish.age).sum()
    return {
        "age_range": np.array(mean_length.index[[0, -1]], float),
        "length_range": np.array([max(mean_length.min(), _SHORTEST_START), mean_length.max()]),
    }


def _padded_arrays(fish: pd.DataFrame) -> dict[str, np.ndarray]:
    """The `count` of each distinct `age` and `length`. The padding repeats the last of them, with a count of zero."""
    distinct = fish.groupby(["age", "length"], as_index=False)["count"].sum()
    padding = (0, round_up(len(distinct), _ROW_MULTIPLE) - len(distinct))
    return {
        "age": np.pad(distinct["age"].to_numpy(float), padding, "edge"),
        "length": np.pad(distinct["length"].to_numpy(float), padding, "edge"),
        "count": np.pad(distinct["count"].to_numpy(float), padding, "constant"),
    }


@functools.cache
def _model(curve: type[Growth], spread_parameters: tuple[str, ...]) -> Model:
    """The model for one kind of curve and spread. It is cached, so that JAX compiles it only once."""

    def loglik(params: Values, data: Mapping[str, Array]) -> Array:
        growth = curve(**params)
        sd = growth.spread(data["age"])
        residual = (data["length"] - growth.mean(data["age"])) / sd
        return -data["count"] * (residual**2 / 2 + jnp.log(sd * np.sqrt(2 * np.pi)))

    def parameters(data: Mapping[str, Array]) -> dict[str, Real]:
        _, longest = data["length_range"]
        spread_starts = {"sd": longest / 20, "cv": 0.1}
        return _curve_parameters(curve, data) | {name: Positive(spread_starts[name]) for name in spread_parameters}

    return Model(loglik, parameters)


def _curve_parameters(curve: type[Growth], data: Mapping[str, Array]) -> dict[str, Real]:
    """The parameters of the mean length, with starting values from the ranges of the data."""
    youngest, oldest = data["age_range"]
    shortest, longest = data["length_range"]
    k = 2.5 / (oldest - youngest + 1)  # about nine tenths of the growth then falls within the ages observed
    if curve is Richards:
        return {
            "l1": Positive(shortest),
            "l2": Positive(longest),
            "k": Real(k),
            "p": Real(0.7),
            "a1": Real(youngest, held=True),
            "a2": Real(oldest, held=True),
        }
    t0 = youngest if curve is Gompertz else youngest - 0.5
    return {"linf": Positive(1.1 * longest), "k": Positive(k), "t0": Real(t0)}


def months_past_age(data: AgeLengthData, rows: pd.DataFrame, birth_month: int | None, what: str) -> np.ndarray | None:
    """The months to add to each fish's whole age, to get its exact age at capture.

    A fish keeps one whole age through the calendar year, so this is negative before the birth month. With no birth
    month, the whole age is taken to be exact at mid-year, and is adjusted only if the data's cells are seasons.

    Args:
        data: The data that the rows belong to.
        rows: Aged or measured fish.
        birth_month: From 1 to 12, or None.
        what: The name of the rows' table, for an error message.

    Returns:
        A number for each row, or None if there is neither a birth month nor a season.

    Raises:
        InputError: If the birth month is not valid, or is given and a row has neither a month nor a season.
    """
    season_month = time_of_year(data.cells, data.key_by) if data.key_by else None
    if season_month is not None:
        season_month = season_month[positions(data, rows, "cell")]
    if birth_month is None:
        return None if season_month is None else np.nan_to_num(season_month - _MID_YEAR)
    if birth_month not in range(1, 13):
        raise InputError(f"The birth month is a number from 1 to 12, not {birth_month!r}.")

    month = np.full(len(rows), np.nan)
    if "month" in rows:
        month = pd.to_numeric(rows.month, errors="coerce").to_numpy(float)
    if season_month is not None:
        month = np.where(np.isnan(month), season_month, month)
    has_no_dates = "month" not in rows and season_month is None
    if has_no_dates or np.isnan(month).any():
        raise InputError(
            f"With a birth month, every row of the {what} table needs a month, from 1 to 12, or a season in key_by."
        )
    return month - birth_month
