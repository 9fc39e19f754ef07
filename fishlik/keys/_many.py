"""Fit one key to many data sets: as a batch if the key supports that, and otherwise in parallel on the cores."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from fishlik.data import AgeLengthData
from fishlik.engine import run_tasks, used_often
from fishlik.errors import FitError, InputError, quiet
from fishlik.keys._catalogue import KEYS
from fishlik.keys._key_result import Key
from fishlik.population import KeyResult, require_success

Outcome: TypeAlias = KeyResult | InputError | FitError

_MANY_FITS = 8  # from this many data sets on, the engine is told that its compiled code will be used often


def attempt(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Call a function, and return its InputError or FitError instead of raising it."""
    try:
        return function(*arguments, **options)
    except (InputError, FitError) as error:
        return error


def fit_each(key: Key, datasets: Sequence[AgeLengthData], **options: Any) -> list[Outcome]:
    """Return a converged result or an error for each data set. Warnings are kept in the results, and not shown."""
    # Unwrap a partial function, so that a built-in key is recognised and its batch can be used.
    while isinstance(key, functools.partial) and not key.args:
        options = key.keywords | options
        key = key.func
    name = KEYS.name_of(key)
    with quiet(), used_often(len(datasets) >= _MANY_FITS):
        batch = KEYS.methods[name].batch if name else None
        if batch and all(map(is_plain, datasets)):
            outcomes = KEYS.find(batch)(datasets, **options)
        else:
            outcomes = list(run_tasks(functools.partial(attempt, key, **options), datasets))
    return list(map(checked, outcomes))


def is_plain(data: AgeLengthData) -> bool:
    """Whether the data can join a batch. Those with `key_by` or a survey design cannot, as they may need many fits."""
    return not (getattr(data, "key_by", None) or getattr(data, "survey", None))


def checked(outcome: Any) -> Any:
    """Replace a result that did not converge by its error. Any other outcome is returned as it is."""
    if isinstance(outcome, Exception):
        return outcome
    error = attempt(require_success, outcome, "an estimate")
    return error or outcome
