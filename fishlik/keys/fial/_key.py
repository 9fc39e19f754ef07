"""The public functions of the combined forward-inverse key: `fial` for one data set, and `fial_many` for a batch.

Each turns its arguments into a `Problem`, which `_batch` fits. The likelihood is in `_model`.
"""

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

    All years share one distribution of length at each age, so years with few ages or none can still be estimated from
    their lengths. With `key_by`, each combination of its values is fitted separately, with its own P(length | age).

    Args:
        data: Aged and measured fish, from `age_length_data`.
        pseudo_count: Fish added to each age in each year, to keep proportions above zero. It may be 0.
        effective_n: The largest number of fish that a year's lengths count for. Give one number, or one per year as a
            dict or a table (year, n). By default the lengths have full weight, as in the published method. Catch at
            age is not scaled down.
        fixed_key: Rows of the key for ages that were never sampled. Give a normal distribution of length, as in
            `{0: {"mean": 30, "sd": 5}}`, or probabilities by length, as in `{0: {20: 0.8, 35: 0.2}}`, or a table with
            the columns age, length and probability.
        overdispersion: Inflate the standard errors by the lack of fit.
        starts: The largest number of starting points to try. The default is 320, or fewer for a very large problem.
            The search stops sooner once further starts find no higher maximum.
        seed: Seeds the starting points. The same seed gives the same result.
        solver: "default" uses the structure of the model. "lbfgs" is jaxopt's LBFGS, which is far slower.

    Returns:
        Proportions and catch at age with standard errors, and the estimated key. Its `tables["maxima"]` lists the local
        maxima that were found. A fit that did not converge gives a warning, and its `converged` is false.

    Raises:
        InputError: If the data have no fish with both an age and a length, or an option is not valid.

    Examples:
        >>> aged, lengths, _ = fl.example_data()
        >>> data = fl.age_length_data(aged, lengths, bin_width=30, plus_group=4)
        >>> fit = fl.fial(data, starts=1)
        >>> fit.converged
        True
        >>> list(fit.proportions)
        ['year', 'age', 'proportion', 'se', 'lower', 'upper']

    References:
        Hoenig et al. (2002) derive the method. The likelihood is equation 2 of Ailloud et al. (2019).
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
    """Check the arguments of `fial`, and build the problem that is to be fitted."""
    choose(dict.fromkeys(["default", "lbfgs"]), solver, "solver")
    problem = prepare(data, pseudo_count=pseudo_count, effective_n=effective_n, fixed_key=fixed_key)
    if starts is None:
        starts = default_starts(problem.counts)
    settings = {"overdispersion": bool(overdispersion), "starts": starts, "seed": seed, "solver": solver}
    return replace(problem, settings=problem.settings | settings)


def fial_each(datasets: Iterable[AgeLengthData], **options: Any) -> list[Any]:
    """Fit `fial` to each data set, as a batch. Returns a result for each, or the error that it raised."""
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
    """Fit the combined forward-inverse key to each of many data sets.

    This is faster than a loop over `fial`. Each fit's intervals, checks and tables are made when they are first read.

    Args:
        datasets: Each from `age_length_data`. They may differ in size, which changes no result.
        pseudo_count: Fish added to each age in each year, as in `fial`.
        effective_n: The largest number of fish that a year's lengths count for, as in `fial`.
        fixed_key: Rows of the key for ages that were never sampled, as in `fial`.
        overdispersion: Inflate the standard errors by the lack of fit.
        starts: The largest number of starting points for each data set. One is enough for most simulated data.
        seed: Seeds the starting points. The same seed gives the same result.
        client: A Dask client to run on. By default the fits run on this machine.
        chunk_size: The largest number of data sets in one task. By default it is chosen for the job and the device.

    Returns:
        A result whose groups are numbered in a `dataset` column. Its `status` says "ok" for each data set, or why the
        fit failed. A fit that failed has no other rows, and does not stop the rest.

    Raises:
        InputError: If `chunk_size` is below 1, or `client` is not a Dask client.

    Examples:
        >>> tables = [fl.example_data(seed=seed)[:2] for seed in range(2)]
        >>> datasets = [fl.age_length_data(aged, lengths, bin_width=30, plus_group=4) for aged, lengths in tables]
        >>> fl.fial_many(datasets, starts=1).status
           dataset status
        0        0     ok
        1        1     ok

    References:
        Hoenig et al. (2002) derive the method. The likelihood is equation 2 of Ailloud et al. (2019).
    """
    options = {
        "pseudo_count": pseudo_count,
        "effective_n": effective_n,
        "fixed_key": fixed_key,
        "overdispersion": overdispersion,
        "starts": starts,
        "seed": seed,
    }
    outcomes = fit_all(fial, _pose, datasets, options, client, chunk_size, is_lazy=client is None)
    statuses = [_status(outcome) for outcome in outcomes]
    fits: dict[tuple[Any, ...], KeyResult] = {
        (number,): outcome for number, outcome in enumerate(outcomes) if statuses[number] == "ok"
    }
    warnings = []
    failures = len(statuses) - len(fits)
    if failures:
        warnings.append(f"{failures:,} of {len(statuses):,} fits failed: see `status`.")
    warn(*warnings)
    status = pd.DataFrame({"dataset": range(len(statuses)), "status": statuses})
    return GroupedResult(fits, status, tuple(warnings), _counts_warnings=True)


def _status(outcome: KeyResult | Exception) -> str:
    """The reason that a fit failed, or "ok"."""
    if isinstance(outcome, Exception):
        return str(outcome)
    return "ok" if outcome.converged else outcome.warnings[0]
