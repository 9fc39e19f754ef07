"""The combined forward-inverse age-length key (Hoenig et al. 2002; Ailloud et al. 2019, equation 2)."""

from fishlik.data import AgeLengthData
from fishlik.errors import choose
from fishlik.keys._result import KeyResult
from fishlik.keys.fial._counts import EffectiveN, FixedKey, prepare
from fishlik.keys.fial._model import MODEL
from fishlik.keys.fial._result import finish
from fishlik.keys.fial._solver import default_starts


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
    problem = prepare(data, pseudo_count=pseudo_count, effective_n=effective_n, fixed_key=fixed_key)
    starts = default_starts(problem.counts) if starts is None else starts
    fit = MODEL.fit(
        problem.counts, starts=starts, seed=seed, solver=choose({"default": None, "lbfgs": "lbfgs"}, solver, "solver")
    )
    return finish(fial, problem, fit, overdispersion, {"starts": starts, "seed": seed, "solver": solver})
