"""`expand`: numbers in the population, by sex, length and age."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData, sample_of, with_plus_group
from fishlik.engine import map_threads, progress, square_root
from fishlik.errors import InputError, choose, quiet, runs
from fishlik.keys._catalogue import KEYS, find_key
from fishlik.keys._result import KeyResult, require_success
from fishlik.keys.survey._ageing import Fitted
from fishlik.keys.survey._assemble import assemble
from fishlik.keys.survey._numbers import Expansion
from fishlik.keys.survey._raising import RULES
from fishlik.keys.survey._result import SurveyResult
from fishlik.keys.survey._weights import length_weight
from fishlik.keys.survey._years import sexes_of, years_of

Key = TypeVar("Key", bound=Callable[..., KeyResult])


@as_annotated
def expand(
    data: AgeLengthData,
    method: str | Callable[..., KeyResult] = "forward",
    *,
    unsampled: str = "mean",
    unsexed: str = "keep",
    replicates: int = 500,
    within_strata: bool = True,
    seed: int = 0,
    **options: Any,
) -> SurveyResult:
    """Raise the lengths to each haul and stratum, and give them ages by a key for each sex.

    A built-in key does this by itself, with these defaults, when its data have hauls or sexes.

    Args:
        data: From `age_length_data`, with `hauls`, `sex` or `weight`.
        method: Any key, with its `options`. It sees the raw sample. "direct" raises the aged fish, with no key.
        unsampled: A haul with a catch and no sample takes the plain "mean" of its stratum's hauls' compositions, or
            their mean weighted by density ("share"); or its fish are left out ("lose").
        unsexed: "keep" them, with the key of all aged fish, or "share" them between the sexes by length.
        replicates: The number of resamples. With 0 there are no standard errors.
        within_strata: Draw hauls within strata, or else from the whole year, as Alaska's surveyISS does.
        seed: For the resamples.
    """
    if not getattr(data, "survey", None):
        raise InputError("These data have no design to expand by. Give age_length_data hauls=, sex= or weight=.")
    choose(dict.fromkeys(RULES), unsampled, "rule for unsampled hauls")
    choose(dict.fromkeys(["keep", "share"]), unsexed, "rule for unsexed fish")
    if replicates % 1 or seed % 1 or 0 < replicates < 10 or min(replicates, seed) < 0:
        raise InputError("Give 0 replicates or at least 10, and a seed of 0 or more, as whole numbers.")
    function, sexes = find_key(method), sexes_of(data)
    name = KEYS.name_of(function)
    if is_plain := name in ("forward", "direct") and not any(options.values()):
        fits = {}
        if not (data.aged.any() or (name == "direct" and data.aged_only.any())):
            raise InputError("There are no aged fish with lengths. Add some, or use the direct or the slicing method.")
    else:
        seeded = {"seed": int(seed)} if "seed" in inspect.signature(function).parameters else {}
        fits = _fit_keys(data, function, name, sexes, options | seeded)
        data = data.with_ages({age for fit in fits.values() for age in fit.data.ages} | {*data.ages})
        plus = min((fit.data.plus_group for fit in fits.values() if fit.data.plus_group is not None), default=None)
        data = data if plus is None else with_plus_group(data, plus).with_ages(data.ages[data.ages <= plus])

    shape, relation = (len(sexes), len(data.edges) - 1, len(data.ages)), length_weight(data)
    rules = sexes[-1] == "U", unsexed == "share" and sexes[-1] == "U" and len(sexes) > 1, name == "direct"
    fitted, notes = ([None] * len(data.years), []) if is_plain else _by_year(data, fits, sexes)
    expansions = [
        Expansion(year, shape, data.midpoints, *rules, own)
        for year, own in zip(years_of(data, unsampled, relation), fitted, strict=True)
    ]

    def resample(index: int) -> Any:
        return expansions[index].resamples(int(replicates), [int(seed), int(data.years[index])], within_strata)

    resamples = []
    with progress("Resampling", len(expansions)) as advance:
        for done in map_threads(resample, range(len(expansions) * (replicates > 0))):
            resamples.append(done)
            advance(1)
    first = next(iter(fits.values()), None)
    settings = {"unsampled": unsampled, "unsexed": unsexed, "replicates": int(replicates)}
    settings = (first.settings if first else {}) | settings | {"within_strata": bool(within_strata), "seed": int(seed)}
    warnings = [f"{sex}: {text}" if len(sexes) > 1 else text for sex, fit in fits.items() for text in fit.warnings]
    if first and replicates and first.proportions.se.isna().all():
        notes.append("This key has no standard errors, so those here leave out its error.")
    label = first.method if first else str(name)
    return assemble(data, label, function, settings, expansions, resamples, relation, warnings + notes)


def for_any_design(key: Key) -> Key:
    """The same key, which expands data that have a design."""

    @functools.wraps(key)
    def fit(data: AgeLengthData, *arguments: Any, **options: Any) -> Any:
        if not getattr(data, "survey", None):
            return key(data, *arguments, **options)
        named = inspect.signature(key).bind(data, *arguments, **options).arguments
        return expand(data, fit, **{name: value for name, value in named.items() if name != "data"})

    return cast(Key, fit)


def _fit_keys(
    data: AgeLengthData, function: Callable[..., KeyResult], name: str | None, sexes: list[str], options: dict[str, Any]
) -> dict[str, KeyResult]:
    """A key for each sex that has aged fish, and one of all fish if any sex needs it."""
    samples = {sex: own for sex in sexes if sex != "U" and (own := sample_of(data, sex)).aged.any()}
    together = KEYS.methods[name].by_sex if name and len(samples) > 1 else None
    with quiet():
        if together:
            fits = dict(zip(samples, KEYS.find(together)(list(samples.values()), **options), strict=True))
        else:
            fits = {sex: function(sample, **options) for sex, sample in samples.items()}
        has_gaps = any(
            isinstance(fit, KeyResult) and fit.age_given_length.probability.isna().any() for fit in fits.values()
        )
        if len(fits) < len(sexes) or has_gaps:
            fits["all"] = function(sample_of(data), **options)
    for fit in fits.values():
        require_success(fit, "an expansion")
    return fits


def _by_year(data: AgeLengthData, fits: dict[str, KeyResult], sexes: list[str]) -> tuple[list[Any], list[str]]:
    """Each year's keys on the survey's ages, with the root of their covariance."""
    arrays, years, notes = {}, np.arange(len(data.years)), []
    for sex, fit in fits.items():
        onto = 1.0 * (np.minimum(fit.data.ages, data.ages[-1])[:, None] == data.ages)
        covariance = np.nan_to_num(fit.covariance().to_numpy()).reshape(len(years), len(onto), len(years), -1)
        roots = np.array([square_root(onto.T @ block @ onto) for block in covariance[years, :, years]])
        arrays[sex] = fit.age_given_length.probability.to_numpy().reshape(len(years), -1, len(onto)) @ onto, roots
    own = [tuple(map(np.copy, arrays.get(sex) or arrays["all"])) for sex in sexes]
    for sex, (key, root) in zip(sexes, own, strict=True):
        if "all" in arrays and (gaps := np.isnan(key).any((1, 2)) & np.isfinite(arrays["all"][0]).all((1, 2))).any():
            key[gaps], root[gaps] = (part[gaps] for part in arrays["all"])
            notes.append(f"Sex {sex} has no key in {runs(data.years[gaps])}, and took that of all fish.")
    return [Fitted(*(np.stack([parts[i][year] for parts in own]) for i in (0, 1))) for year in years], notes
