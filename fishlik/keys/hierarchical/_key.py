"""The hierarchical key: compositions and growth as random effects, with every amount of shrinkage estimated.

The method is new, and not peer-reviewed. docs/hierarchical.md gives the model and the evidence for each part.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fishlik.ageing import AgeingError, reading_matrix
from fishlik.data import AgeLengthData, check_ready
from fishlik.engine import Z95, ComponentsFit, Effect, fit_components
from fishlik.errors import InputError, runs, warn
from fishlik.keys._estimates import Covariance
from fishlik.keys._key_result import key_result
from fishlik.keys._result import KeyResult
from fishlik.keys.hierarchical._effects import make_effects, without
from fishlik.keys.hierarchical._model import MODEL, design, most_lengths

_EXCESS = np.array([1e-4, 0.01])  # guesses: lengths worth 10,000 fish a year, and ages 1% more variable than random
_USUAL_CV = 0.1  # of ageing error: the most that bluefin readers accept (Ailloud et al. 2019)
_FAR = 3  # years from any aged fish, beyond which growth and age can stand in for each other
_OFFSETS = (0.0, -0.08, 0.08, 0.16)  # to log length at age in those years


def hierarchical_key(data: AgeLengthData, *, ageing_error: AgeingError = None, seed: int = 0) -> KeyResult:
    """Estimate age compositions that borrow strength across years, cohorts and ages. There is nothing to tune.

    The result's `tables` has "cohorts" (relative strengths), and "components" (how much each part of the model varies).

    Args:
        data: From `age_length_data`.
        ageing_error: A CV, or P(read age | true age) as a table with a row for each true age. Results are then by
            true age. Without it they are by read age, and intervals allow for an unknown error; 0 says there is none.
        seed: It moves the start. The answer should not depend on it.
    """
    check_ready(data)
    if seed < 0:
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.")
    gaps = np.setdiff1d(np.arange(data.ages[0], data.ages[-1]), data.ages)
    data = data.with_ages(range(data.ages[0], data.ages[-1] + 1))
    if len(data.edges) < 4 or data.aged.any((0, 1)).sum() < 2:
        raise InputError("The hierarchical key needs aged fish of two ages or more, and three length bins or more.")
    reading, setting = reading_matrix(data, ageing_error)
    effects, cohorts = make_effects(data)
    warnings = [f"There are no data for age {runs(gaps)}: it rests on its neighbours."] if len(gaps) else []
    if not (has_cohorts := bool((cohorts.years > 1).any())):
        effects = without(effects, "cohort", "cohort growth")
        warnings.append("No cohort is seen in two years, so the model falls back to one without cohort strengths.")
    if len(data.years) == 1:
        effects = without(effects, "selectivity", "growth drift", "year growth")
        warnings.append(
            "With one year there is nothing to borrow, and this is a forward key smoothed by a growth curve."
        )
    elif data.aged.any((1, 2)).sum() == 1:
        warnings.append("Only one year has ages, so changes in growth rest on the lengths alone.")

    is_far = np.abs(data.years[:, None] - data.years[data.aged.any((1, 2))]).min(1) > _FAR
    offsets = [{"growth drift": size * is_far} for size in _OFFSETS] if is_far.any() else []
    fit = fit_components(MODEL, effects, design(data, reading), excess=_EXCESS, seed=seed, offsets=offsets)
    warnings += _rivals_warning(fit, data.years)
    failure = None
    if not fit.converged:
        failure = f"The fit did not converge in {fit.steps} steps. Try another seed, wider bins or a lower plus group."
        warn(failure)
    within = fit.within + (_unknown_misreading(fit, data) if ageing_error is None else 0.0)
    statistics = {"loglik": fit.loglik, "max_gradient": fit.max_gradient}
    return key_result(
        data,
        fit.extras["given_length"],
        refit=hierarchical_key,
        proportions=fit.reported,
        key=fit.extras["key"].mean(0),
        covariance=Covariance(within, fit.shared),
        settings={"ageing_error": setting, "seed": seed},
        warnings=warnings,
        statistics=statistics
        | {"most_effective_lengths": most_lengths(fit.excess), "age_dispersion": 1 + fit.excess[1]},
        failure=failure,
        tables=_tables(fit, effects, cohorts if has_cohorts else None),
        fitted_lengths=fit.extras["lengths"],
    )


def _unknown_misreading(fit: ComponentsFit, data: AgeLengthData) -> np.ndarray:
    """[year, age, age]: a covariance for the blur that misreading may have left in the years with ages.

    Misread ages vary more about the model than random ones. The allowance is whole once they vary half as much again.
    """
    blur = fit.reported - fit.reported @ reading_matrix(data, _USUAL_CV)[0]
    blur *= min(2 * fit.excess[1], 1.0) * (data.aged.sum((1, 2)) > 0)[:, None]
    return blur[:, :, None] * blur[:, None]


def _rivals_warning(fit: ComponentsFit, years: np.ndarray) -> list[str]:
    """Name the years that another maximum would age differently."""
    gaps = np.array([np.abs(reported - fit.reported).sum(1) / 2 for _, reported in fit.rivals]).reshape(-1, len(years))
    if not (differs := gaps > 0.1).any():
        return []
    behind = fit.rivals[0][0] - fit.rivals[differs.any(1).argmax()][0]
    return [
        f"Another maximum, {behind:.1f} log-likelihood units lower, gives up to {gaps.max():.0%} of the fish in "
        f"{runs(years[differs.any(0)])} other ages. Far from any aged fish, lengths cannot tell faster growth from "
        "older fish, and the intervals there are too narrow."
    ]


def _tables(fit: ComponentsFit, effects: Mapping[str, Effect], cohorts: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
    sizes = [(name, fit.sd[name]) for name, effect in effects.items() if effect.is_estimated]
    tables = {"components": pd.DataFrame(sizes, columns=["component", "sd"])}
    if cohorts is not None:
        effect, reach = fit.effects["cohort"], Z95 * fit.se["cohort"] * (1.0 if fit.converged else np.nan)
        ends = {"strength": np.exp(effect), "lower": np.exp(effect - reach), "upper": np.exp(effect + reach)}
        strengths = pd.DataFrame({"cohort": cohorts.cohort, **ends, "years": cohorts.years})
        tables["cohorts"] = strengths[cohorts.years > 0].reset_index(drop=True)
    return tables
