"""`expand`: fit any key to the raw sample of a survey or a fishery, and hand it to `fishlik.population`."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar, cast

from fishlik.arguments import as_annotated
from fishlik.data import AgeLengthData, with_plus_group
from fishlik.errors import InputError, quiet
from fishlik.keys._catalogue import KEYS, find_key
from fishlik.keys._parts import fit_in_parts, in_turn
from fishlik.population import Expansion, KeyResult, Record, Rules, SurveyResult, expanded_record, record_of

KeyFunction = TypeVar("KeyFunction", bound=Callable[..., KeyResult])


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
    """Raise the lengths to each haul and stratum, and give them ages by a key for each cell and sex.

    A built-in key does this by itself, with these defaults, when its data have hauls, landings, sexes or weights.

    Args:
        data: From `age_length_data`, with `hauls`, `strata`, `sex` or `weight`.
        method: A key's name or function. It is fitted to the raw sample, and a key of your own is fitted to one sex
            at a time. "direct" raises the aged fish, with no key.
        unsampled: What to do with a haul that has a catch and no sample. "mean" gives it the mean composition of its
            stratum's hauls, "share" weights that mean by the hauls' densities, and "lose" leaves its fish out.
        unsexed: "keep" reports unsexed fish separately, aged by the key of all aged fish. "share" divides them between
            the sexes, length by length.
        replicates: The number of resamples of the hauls. With 0 there are no standard errors.
        within_strata: Draw hauls within strata, or else from the whole year, as Alaska's surveyISS does.
        seed: The same seed gives the same resamples.
        **options: Passed to the key.

    Returns:
        Numbers, mean lengths and weights at age in the population, by cell and sex, with standard errors.

    Raises:
        InputError: If the data have no design, or an option is wrong.
        FitError: If the key's fit fails.

    Examples:
        >>> tables = fl.example_fishery(years=2)
        >>> data = fl.age_length_data(
        ...     tables["aged"], tables["lengths"], strata=tables["landings"], key_by="quarter",
        ...     lengths_include_aged=True, bin_width=3, plus_group=8,
        ... )
        >>> list(fl.expand(data, "forward").total().weight_at_age)
        ['year', 'age', 'weight', 'se']

    References:
        Rao and Wu (1988) for the bootstrap, and Stewart and Hamel (2014) for the input sample sizes.
    """
    if not getattr(data, "survey", None):
        raise InputError(
            "These data have no design to expand by. Give age_length_data hauls=, strata=, sex= or weight=."
        )
    if data.by:
        raise InputError(f"These data are split by {', '.join(data.by)}. Fit them with fishlik.fit_groups.")
    expansion = Expansion(data, Rules(unsampled, unsexed, replicates, bool(within_strata), seed))
    function = find_key(method)
    name = KEYS.name_of(function)
    if "seed" in inspect.signature(function).parameters:
        options["seed"] = seed

    # The expansion builds the forward and direct keys itself. Any other key is fitted here first, and so are those
    # two if the data have weights alone, with no strata or sexes.
    fit = None
    if name not in ("forward", "direct") or expansion.has_only_weights:
        fit = _fit_to_sample(expansion.sample, function, name, options)
        expansion = replace(expansion, data=_on_ages_of(data, fit.data))
    else:
        inspect.signature(function).bind(data, **options)  # so that an option which it does not take is an error
    record = expanded_record(expansion, fit, str(name), pooled=bool(options.get("pooled")))
    citations = tuple(KEYS.citations([record.method]))
    return SurveyResult(replace(record, refit=function, citations=citations))


def for_any_design(key: KeyFunction) -> KeyFunction:
    """Decorate a key so that data with hauls, landings, sexes or weights are passed to `expand`.

    This must be the outermost decorator, or `expand` would not recognise the key as a built-in one.
    """

    @functools.wraps(key)
    def fit(data: AgeLengthData, *arguments: Any, **options: Any) -> Any:
        if not getattr(data, "survey", None):
            return key(data, *arguments, **options)
        named = inspect.signature(key).bind(data, *arguments, **options).arguments
        return expand(data, fit, **{name: value for name, value in named.items() if name != "data"})

    return cast(KeyFunction, fit)


def _fit_to_sample(sample: AgeLengthData, key: Callable[..., KeyResult], name: str | None, options: Any) -> Record:
    """Fit a key to the raw sample. A built-in key handles sex itself, and a user's key is fitted to each sex."""
    with quiet():
        if name is None and "sex" in sample.key_by:
            result = fit_in_parts(sample, ["sex"], in_turn(key, **options), all_years=True)
        else:
            result = key(sample, **options)
    record = record_of(result)
    record.require_success("an expansion")
    return record


def _on_ages_of(data: AgeLengthData, fitted: AgeLengthData) -> AgeLengthData:
    """Give the data the ages and the plus group that a key chose when it was fitted."""
    data = data.with_ages(fitted.ages.tolist())
    return data if fitted.plus_group is None else with_plus_group(data, fitted.plus_group)
