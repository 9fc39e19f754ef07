"""The combined forward-inverse age-length key (Hoenig et al. 2002; Ailloud et al. 2019, equation 2)."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData
from fishlik.errors import choose, warn
from fishlik.keys._expand import for_any_design
from fishlik.keys._groups import GroupedResult
from fishlik.keys.fial._batch import fit_all, fit_data
from fishlik.keys.fial._counts import EffectiveN, FixedKey, Problem, prepare
from fishlik.keys.fial._solver import default_starts
from fishlik.population import KeyResult


@as_annotated
@for_any_design
def fial(
    data: AgeLengthData,
    *,
    pseudo_count: float = 1.0,
    effective_n: EffectiveN = None,
    fixed_key: FixedKey = None,
    overdispersion: bool = True,
    starts: int | None = None,
    seed: int = 0,
    solver: str = "default",
) -> KeyResult:
    """Estimate each year's age composition with the combined forward-inverse key.

    With `key_by`, each combination of its values is fitted by itself, with its own P(length | age).

    Args:
        data: From `age_length_data`.
        pseudo_count: Fish added to each age in each year, to keep proportions off zero. May be 0.
        effective_n: The most that a year's lengths count for: one number, or a dict or table (year, n) with one a year.
            By default they have full weight, as published. Catch-at-age stays in your own numbers.
        fixed_key: Rows of the key for ages that were never sampled: `{0: {"mean": 30, "sd": 5}}`, or probabilities by
            length as in `{0: {20: 0.8, 35: 0.2}}`, or a table with age, length and probability.
        overdispersion: Inflate standard errors by the lack of fit.
        starts: The most starts to try: by default 320, or fewer for a very large problem. It stops once they agree.
        seed: The same seed gives the same result.
        solver: "default" uses the model's structure. "lbfgs" is jaxopt's LBFGS, which is far slower.
    """
    return fit_data(
        fial,
        _pose,
        data,
        pseudo_count=pseudo_count,
        effective_n=effective_n,
        fixed_key=fixed_key,
        overdispersion=overdispersion,
        starts=starts,
        seed=seed,
        solver=solver,
    )


@as_annotated
def _pose(
    data: AgeLengthData,
    pseudo_count: float,
    effective_n: EffectiveN,
    fixed_key: FixedKey,
    overdispersion: bool,
    starts: int | None,
    seed: int,
    solver: str,
) -> Problem:
    choose(dict.fromkeys(["default", "lbfgs"]), solver, "solver")
    problem = prepare(data, pseudo_count=pseudo_count, effective_n=effective_n, fixed_key=fixed_key)
    search = {"starts": default_starts(problem.counts) if starts is None else starts, "seed": seed, "solver": solver}
    return replace(problem, settings=problem.settings | {"overdispersion": bool(overdispersion)} | search)


def fial_each(datasets: Iterable[AgeLengthData], client: Any = None, chunk_size: int = 16, **options: Any) -> list[Any]:
    return fit_all(fial, _pose, datasets, options, client, chunk_size)


@as_annotated
def fial_many(
    datasets: Iterable[AgeLengthData],
    *,
    pseudo_count: float = 1.0,
    effective_n: EffectiveN = None,
    fixed_key: FixedKey = None,
    overdispersion: bool = True,
    starts: int | None = None,
    seed: int = 0,
    client: Any = None,
    chunk_size: int = 16,
) -> GroupedResult:
    """`fial` for each data set, in a result whose groups are numbered in a `dataset` column.

    They may differ in size: they are padded into a few shapes, which changes no result. `client` is a Dask client to
    run on, and `chunk_size` the number of data sets in a task. One start is enough for most simulated data.
    """
    options = {"pseudo_count": pseudo_count, "effective_n": effective_n, "fixed_key": fixed_key}
    outcomes = fial_each(
        datasets, client, chunk_size, overdispersion=overdispersion, starts=starts, seed=seed, **options
    )
    statuses = [
        str(own) if isinstance(own, Exception) else "ok" if own.converged else own.warnings[0] for own in outcomes
    ]
    fits: dict[tuple[Any, ...], KeyResult] = {(i,): own for i, own in enumerate(outcomes) if statuses[i] == "ok"}
    warnings = []
    if failed := len(statuses) - len(fits):
        warnings.append(f"{failed:,} of {len(statuses):,} fits failed: see `status`.")
    if noted := sum(bool(fit.warnings) for fit in fits.values()):
        warnings.append(f"{noted:,} fits have warnings of their own, in `fits`.")
    warn(*warnings)
    return GroupedResult(fits, pd.DataFrame({"dataset": range(len(statuses)), "status": statuses}), tuple(warnings))
