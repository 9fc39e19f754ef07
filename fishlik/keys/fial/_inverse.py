"""The inverse key: held fixed (Kimura and Chikuni 1987) or estimated jointly (Hoenig and Heisey 1987).

It is the combined likelihood with the aged fish informing only the key, so that every year's composition comes from
its lengths.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData
from fishlik.engine import normalize
from fishlik.keys._expand import for_any_design
from fishlik.keys._keying import unused_ages_warning
from fishlik.keys.fial._batch import fit_all, fit_data
from fishlik.keys.fial._counts import EffectiveN, FixedKey, Problem, assemble, capped, prepare
from fishlik.keys.fial._solver import default_starts
from fishlik.population import KeyResult


@for_any_design
@as_annotated
def inverse_key(
    data: AgeLengthData,
    *,
    joint: bool = True,
    pseudo_count: float = 0.0,
    effective_n: EffectiveN = None,
    fixed_key: FixedKey = None,
    overdispersion: bool = True,
    starts: int | None = None,
    seed: int = 0,
) -> KeyResult:
    """Estimate each year's age composition from its lengths, with the inverse age-length key.

    The aged fish of all years give the distribution of length at each age. A year's composition is the mixture of those
    distributions that best matches its lengths. A year with ages and no lengths keeps the composition of its aged fish.

    Args:
        data: Aged and measured fish, from `age_length_data`.
        joint: Let the lengths inform the key too. Otherwise the key is held at that of the aged fish, and the standard
            errors leave out its sampling error.
        pseudo_count: Fish added to each age in each year, to keep proportions above zero.
        effective_n: The largest number of fish that a year's lengths count for, as in `fial`.
        fixed_key: Rows of the key for ages that were never sampled, as in `fial`.
        overdispersion: Inflate the standard errors by the lack of fit.
        starts: The largest number of starting points to try, as in `fial`. A key that is held needs only one.
        seed: Seeds the starting points. The same seed gives the same result.

    Returns:
        Proportions and catch at age with standard errors, and the key. A fit that did not converge gives a warning, and
        its `converged` is false.

    Raises:
        InputError: If the data have no fish with both an age and a length, or an option is not valid.

    Examples:
        >>> aged, lengths, _ = fl.example_data()
        >>> data = fl.age_length_data(aged, lengths, bin_width=30, plus_group=4)
        >>> fit = fl.inverse_key(data, joint=False)
        >>> fit.converged
        True
        >>> list(fit.proportions)
        ['year', 'age', 'proportion', 'se', 'lower', 'upper']

    References:
        Kimura and Chikuni (1987) hold the key fixed. Hoenig and Heisey (1987) estimate it jointly.
    """
    return fit_data(
        inverse_key,
        _pose,
        data,
        joint=joint,
        pseudo_count=pseudo_count,
        effective_n=effective_n,
        fixed_key=fixed_key,
        overdispersion=overdispersion,
        starts=starts,
        seed=seed,
    )


def inverse_each(datasets: Iterable[AgeLengthData], **options: Any) -> list[Any]:
    """Fit `inverse_key` to each data set, as a batch. Returns a result for each, or the error that it raised."""
    return fit_all(inverse_key, _pose, datasets, options)


@as_annotated
def _pose(
    data: AgeLengthData,
    joint: bool,
    pseudo_count: float,
    effective_n: EffectiveN,
    fixed_key: FixedKey,
    overdispersion: bool,
    starts: int | None,
    seed: int,
) -> Problem:
    """Check the arguments of `inverse_key`, and build the problem that is to be fitted."""
    problem = prepare(data, pseudo_count=pseudo_count, effective_n=effective_n, fixed_key=fixed_key)
    data = problem.data
    aged = problem.counts["aged"]
    fixed_rows = problem.counts["fixed_key"]
    warnings = problem.warnings + unused_ages_warning(data)

    # A year's composition comes from its lengths if it has any, and otherwise from its ages.
    has_lengths = data.lengths.any(1, keepdims=True)
    is_covered = (aged + fixed_rows).any(0)
    measured = np.where(has_lengths & is_covered, data.measured, 0)  # with the aged fish, unlike the lengths of `fial`
    lengths = capped(measured, problem.settings["effective_n"], data.years)
    ages = np.where(has_lengths, 0, data.aged.sum(1) + data.aged_only) + pseudo_count

    if starts is None:
        starts = default_starts(problem.counts)
    if not joint:
        fixed_rows = np.where(fixed_rows.any(1, keepdims=True), fixed_rows, normalize(aged))
        starts = min(starts, 1)  # with the key held, the likelihood has only one maximum
        warnings.append(
            "The key is held fixed, so standard errors leave out its sampling error. A bootstrap includes it."
        )
    settings = {"overdispersion": bool(overdispersion), "joint": bool(joint), "starts": starts, "seed": seed}
    counts = assemble(aged, ages, lengths, fixed_rows)
    return Problem(data, counts, pseudo_count, problem.settings | settings, warnings, ages_inform_their_year=False)
