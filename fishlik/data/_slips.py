"""Values that lie far from all the others: codes for missing, and slips of the pen."""

import datetime

import numpy as np

from fishlik.files import Table

_NO_LENGTH, _NO_AGE = (99, 99.9, 999, 999.9, 9999, 9999.9, 99999), 99


def question_values(table: Table) -> None:
    """Blank the codes, refuse what cannot be, and name the rest."""
    frame = table.frame
    for role, codes in [("length", _NO_LENGTH), ("age", (_NO_AGE,))]:
        if role not in frame:
            continue
        is_code = frame[role].isin(codes)
        is_code &= frame[role] > (2 if role == "length" else 1.6) * frame[role][~is_code].max()
        table.remark(is_code, f"{{}} have the {role} {frame[role][is_code].max():g}, which was taken as missing")
        frame[role] = frame[role].mask(is_code)
        usual = usual_range(frame[role].to_numpy())
        table.remark(
            frame[role] > max(usual, 10 * (role == "age")),
            f"{{}} have {role}s up to {frame[role].max():g}, far beyond all others "
            f"({usual:g} at most). They were kept: correct them if they are slips",
        )
    if "year" in frame:
        _question_years(table)
    counts = np.sort(frame["count"][frame["count"] > 0].to_numpy()[:2_000_000])
    if len(counts) >= 4 and (typical := counts[-2 - len(counts) // 200]) * 10_000 < counts[-1] > 1e6:
        table.refuse(
            frame["count"] > 10_000 * typical,
            f"a count of {{count:g}} is beyond belief where the others are at most {typical:g}. Correct it",
        )


def usual_range(values: np.ndarray) -> float:
    """The largest value that is not one of a very few, beyond a gap as wide as all the rest."""
    distinct, times = np.unique(values[~np.isnan(values)], return_counts=True)
    few = max(0.01 * times.sum(), min(0.1 * times.sum(), 4), 1)
    is_cut = (distinct[1:] > 2 * distinct[:-1]) & (times.sum() - times.cumsum()[:-1] <= few)
    is_cut &= np.arange(len(is_cut)) >= 3
    return float(distinct[is_cut.argmax()] if is_cut.any() else distinct.max(initial=0.0))


def _question_years(table: Table) -> None:
    """A year far from the others is a slip if it has not come yet, or is not of our era."""
    year = table.frame.year
    years = np.unique(year.dropna())
    runs = np.split(years, np.flatnonzero(np.diff(years) > 5) + 1)
    if len(runs) < 2:
        return
    main, today = max(runs, key=lambda run: year.isin(run).sum()), datetime.date.today().year
    for run in runs:
        apart = max(main[0] - run[-1], run[0] - main[-1])
        if apart > 0 and 1800 < main[0] <= today and not 1800 < run[0] <= today + 1:
            table.refuse(
                year.isin(run), f"the year {{year:g}} cannot be right beside {main[0]:g} to {main[-1]:g}. Correct it"
            )
        if apart > 20 and year.isin(run).mean() < 0.01:
            table.remark(year.isin(run), f"{{}} are from {run[0]:g}, far from the other years. Check for a slip")
