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


@for_any_design
@as_annotated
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


def fial_each(datasets: Iterable[AgeLengthData], **options: Any) -> list[Any]:
    """A result or an error for each data set."""
    return fit_all(fial, _pose, datasets, options)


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
    chunk_size: int | None = None,
) -> GroupedResult:
    """Fit the combined forward-inverse key to each of many data sets. The other arguments are those of `fial`.

    Each fit's intervals, checks and tables are made when they are first read.

    Args:
        datasets: From `age_length_data`. They may differ in size, which changes no result.
        starts: One is enough for most simulated data.
        client: A Dask client to run on.
        chunk_size: The most data sets in one task. By default that suits the job and the device.

    Returns:
        A result whose groups are numbered in a `dataset` column. A fit that failed has only a `status`.
    """
    options = {"pseudo_count": pseudo_count, "effective_n": effective_n, "fixed_key": fixed_key}
    options |= {"overdispersion": overdispersion, "starts": starts, "seed": seed}
    outcomes = fit_all(fial, _pose, datasets, options, client, chunk_size, is_lazy=client is None)
    statuses = [
        str(own) if isinstance(own, Exception) else "ok" if own.converged else own.warnings[0] for own in outcomes
    ]
    fits: dict[tuple[Any, ...], KeyResult] = {(i,): own for i, own in enumerate(outcomes) if statuses[i] == "ok"}
    warnings = []
    if len(fits) < len(statuses):
        warnings.append(f"{len(statuses) - len(fits):,} of {len(statuses):,} fits failed: see `status`.")
    warn(*warnings)
    status = pd.DataFrame({"dataset": range(len(statuses)), "status": statuses})
    return GroupedResult(fits, status, tuple(warnings), _counts_warnings=True)
