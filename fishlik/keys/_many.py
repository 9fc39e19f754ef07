"""One key fitted to many data sets: as a batch if it has one, and otherwise side by side on the cores."""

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


def attempt(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """A failure is a value."""
    try:
        return function(*arguments, **options)
    except (InputError, FitError) as error:
        return error


def fit_each(key: Key, datasets: Sequence[AgeLengthData], **options: Any) -> list[Outcome]:
    """A result that converged for each, or else its error. There are no warnings."""
    while isinstance(key, functools.partial) and not key.args:
        options, key = key.keywords | options, key.func
    name = KEYS.name_of(key)
    with quiet(), used_often(len(datasets) >= 8):
        batch = KEYS.methods[name].batch if name else None
        if batch and all(map(is_plain, datasets)):
            outcomes = KEYS.find(batch)(datasets, **options)
        else:
            outcomes = list(run_tasks(functools.partial(attempt, key, **options), datasets))
    return list(map(checked, outcomes))


def is_plain(data: AgeLengthData) -> bool:
    """Whether one fit serves these data. Those with cells or a design may take several, so cannot join a batch."""
    return not (getattr(data, "key_by", None) or getattr(data, "survey", None))


def checked(outcome: Any) -> Any:
    """A result that did not converge becomes an error."""
    return outcome if isinstance(outcome, Exception) else attempt(require_success, outcome, "an estimate") or outcome
