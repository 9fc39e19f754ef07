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
    """Find the mixture of the aged fish's length distributions that best matches each year's lengths.

    With `joint`, the lengths inform the key too. Without, it stays the aged fish's own. A year with ages and no lengths
    keeps its aged fish's composition. The other options are those of `fial`.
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
    problem = prepare(data, pseudo_count=pseudo_count, effective_n=effective_n, fixed_key=fixed_key)
    data, aged, fixed = problem.data, problem.counts["aged"], problem.counts["fixed_key"]
    has_lengths, warnings = data.lengths.any(1, keepdims=True), problem.warnings + unused_ages_warning(data)
    lengths = capped(data.measured * has_lengths * (aged + fixed).any(0), problem.settings["effective_n"], data.years)
    ages = (data.aged.sum(1) + data.aged_only) * ~has_lengths + pseudo_count
    starts = default_starts(problem.counts) if starts is None else starts
    if not joint:
        fixed, starts = np.where(fixed.any(1, keepdims=True), fixed, normalize(aged)), min(starts, 1)  # one maximum
        warnings.append(
            "The key is held fixed, so standard errors leave out its sampling error. A bootstrap includes it."
        )
    settings = {"overdispersion": bool(overdispersion), "joint": bool(joint), "starts": starts, "seed": seed}
    return Problem(
        data, assemble(aged, ages, lengths, fixed), pseudo_count, problem.settings | settings, warnings, False
    )
