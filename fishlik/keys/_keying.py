"""Steps that several keys share: Bayes' rule, the ledger of borrowed ages, and judging a fit."""

from dataclasses import replace

import numpy as np

from fishlik.data import AgeLengthData
from fishlik.engine import divide, normalize
from fishlik.errors import amount
from fishlik.population import KeyResult, fill_from_nearest, ledger_entry, record_of


def by_bayes(edges: np.ndarray, key: np.ndarray, proportions: np.ndarray) -> np.ndarray:
    """P(age | bin) as [cell, bin, age], from P(bin | age) as [age, bin] or [cell, age, bin] and P(age)."""
    return fill_from_nearest(edges, normalize(proportions[:, None] * key.swapaxes(-1, -2)))


def with_borrowing(result: KeyResult, borrowed: dict[str, float]) -> KeyResult:
    """For a result by cells: add to its ledger the measured fish that got their ages by each rule."""
    record = record_of(result)
    if not record.data.key_by:
        return result
    measured = record.data.measured
    unaged = measured[np.isnan(record.estimates.proportions).any(1)].sum()
    entry = ledger_entry("The key", "measured fish", measured.sum(), {"of cells with no estimate": unaged}, borrowed)
    return KeyResult(replace(record, own_ledger=(entry,)))


def unused_ages_warning(data: AgeLengthData, cells: np.ndarray | slice = slice(None)) -> list[str]:
    """For the methods that learn only from fish both aged and measured."""
    if not (count := data.aged_only[cells].sum()):
        return []
    return [f"{amount(count)} aged fish have no length, and this method cannot use them. The fial method can."]


def pearson(observed: np.ndarray, probability: np.ndarray) -> tuple[float, float]:
    """Chi-square and degrees of freedom of multinomials along the last axis. Sparse cells are pooled."""
    expected = observed.sum(-1, keepdims=True) * probability
    sparse = expected < 1
    pools = (part * sparse for part in (observed, expected))
    observed_pool, expected_pool = (part.sum(-1, keepdims=True) for part in pools)
    # A pool that still expects under one fish joins the largest cell.
    joins = (expected_pool < 1) & (np.arange(expected.shape[-1]) == expected.argmax(-1)[..., None]) & ~sparse
    observed = np.concatenate([observed * ~sparse + observed_pool * joins, observed_pool * (expected_pool >= 1)], -1)
    expected = np.concatenate([expected * ~sparse + expected_pool * joins, expected_pool * (expected_pool >= 1)], -1)
    return divide((observed - expected) ** 2, expected).sum(), np.maximum((expected > 0).sum(-1) - 1, 0).sum()
