"""Ages as they are, with no key: right where the fish to age were picked at random, whatever their length."""

import numpy as np

from fishlik.data import AgeLengthData, check_ready
from fishlik.engine import divide, normalize, proportion_interval
from fishlik.errors import InputError, runs
from fishlik.keys._key_result import key_result
from fishlik.keys._keying import fill_from_nearest
from fishlik.keys._result import KeyResult
from fishlik.keys.survey import for_any_design


@for_any_design
def direct_ages(data: AgeLengthData) -> KeyResult:
    """Take each year's aged fish as a random sample. In a survey they are raised to their hauls and strata."""
    check_ready(data, needs_ages=False)
    if not (aged := data.aged.sum(1) + data.aged_only).any():
        raise InputError("There are no aged fish. Add some, or use the slicing method, which needs a growth curve.")
    fish, measured = aged.sum(1, keepdims=True), data.lengths.sum(1, keepdims=True)
    proportions = divide(aged, fish, np.nan)
    se = np.sqrt(proportions * (1 - proportions) / np.maximum(fish, 1e-300))
    unknown = data.years[fish[:, 0] == 0]
    return key_result(
        data,
        fill_from_nearest(data.edges, normalize(data.aged)),
        refit=direct_ages,
        proportions=proportions,
        se=se,
        interval=proportion_interval(proportions, se, fish),
        catch_at_age=proportions * np.where(measured > 0, measured, fish),
        warnings=[f"No fish were aged in {runs(unknown)}, so there is no estimate for it."] * bool(len(unknown)),
    )
