"""Whether a fit agrees with each year's own otoliths."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishlik.ageing import reading_matrix
from fishlik.data import AgeLengthData
from fishlik.engine import divide, normalize
from fishlik.errors import runs
from fishlik.keys._estimates import Estimates

_ENOUGH = 50  # aged fish in a year
_FALSE_ALARMS = 0.02  # the chance of any, over all years and ages
_NEGLIGIBLE = 0.02  # a gap in a proportion, however certain
COLUMNS = ["year", "aged", "gap", "worst_age", "fitted", "observed", "z", "agrees"]


def check_years(data: AgeLengthData, estimates: Estimates, settings: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Both keys are applied to the year's measured fish, in the bins that have ages."""
    from scipy.special import ndtri

    in_bin = data.aged.sum(2)
    years = np.flatnonzero((in_bin.sum(1) >= _ENOUGH) & np.isfinite(estimates.given_length).all((1, 2)))
    in_bin, aged, key = in_bin[years, :, None], data.aged[years], estimates.given_length[years]
    key = key @ reading_matrix(data, settings["ageing_error"])[0] if settings.get("ageing_error") else key
    share = normalize(data.measured[years, :, None] * (in_bin > 0), 1)
    fitted, observed = (share * key).sum(1), (share * normalize(aged)).sum(1)
    # The otoliths' error is the larger of what the fit and they themselves imply.
    noise = np.maximum(*((divide(share**2, in_bin) * own * (1 - own)).sum(1) for own in (key, normalize(aged + key))))
    z = divide(fitted - observed, np.sqrt(noise + np.nan_to_num(estimates.se[years]) ** 2))
    is_large = np.abs(fitted - observed) > _NEGLIGIBLE
    worst, rows = (np.abs(z) + 1e3 * is_large).argmax(1) if len(years) else years, np.arange(len(years))
    critical = -ndtri(_FALSE_ALARMS / 2 / max(z.size, 1))
    columns = [data.years[years], in_bin.sum((1, 2)), np.abs(fitted - observed).sum(1) / 2, data.ages[worst]]
    columns += [fitted[rows, worst], observed[rows, worst], z[rows, worst], ~(is_large & (np.abs(z) > critical)).any(1)]
    return dict(zip(COLUMNS, columns, strict=True))


def disagreement(columns: dict[str, np.ndarray], method: str) -> list[str]:
    if columns["agrees"].all():
        return []
    wrong = pd.DataFrame(columns)[~columns["agrees"]]
    worst = wrong.loc[(wrong.fitted - wrong.observed).abs().idxmax()]
    cure = "use --method hierarchical, or forward where every year is well aged"
    cure = {
        "fial": f"the lengths have overruled the ages. Limit them with --effective-n, or {cure}",
        "hierarchical": "look for a change of readers or of sampling in those years, or use --method forward for them",
    }.get(method, cure)
    return [
        f"The fit disagrees with the aged fish of {runs(wrong.year)}. In {worst.year} it puts {worst.fitted:.1%} of "
        f"the fish at age {worst.worst_age}, and that year's {worst.aged:,.0f} otoliths say {worst.observed:.1%}. "
        f"Do not rely on those years: {cure}."
    ]
