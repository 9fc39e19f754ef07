"""Rebuild a key's result from its saved state, for `fishlik.load`."""

from dataclasses import replace
from typing import Any

from fishlik.keys._catalogue import KEYS
from fishlik.population import KeyResult, restore_record, result_of, up_to_date


def restore_key(state: dict[str, Any]) -> KeyResult:
    """Rebuild the result, and give a built-in key's result its function, its likelihood and its citations again.

    A user's key comes back without its function and its `Fit`, because a saved result never names code to run.
    """
    state = up_to_date(state)
    record = restore_record(state)
    method = KEYS.methods.get(record.method)
    if method is None:
        return result_of(record)
    likelihood = None
    if state["likelihood"] and method.likelihood:
        likelihood = KEYS.find(method.likelihood)(state["likelihood"])
    citations = tuple(KEYS.citations([method.name]))
    return result_of(replace(record, likelihood=likelihood, refit=KEYS[method.name], citations=citations))
