"""Columns that change what the numbers mean: a unit of length, a raising factor, a sample size."""

from pathlib import Path

from fishlik.errors import listing
from fishlik.files._records import Table

_IN_CM = {"mm": 0.1, "cm": 1.0, "m": 100.0, "in": 2.54, "inch": 2.54, "inches": 2.54}
_IN_CM |= {
    f"{prefix}{ending}{s}": size
    for prefix, size in [("milli", 0.1), ("centi", 1.0)]
    for ending in ("meter", "metre")
    for s in ("", "s")
}


def settle_scales(table: Table) -> None:
    """Apply each, and drop its column."""
    frame, name = table.frame, Path(table.name).name
    if "unit" in frame and "length" in frame:
        units = frame.unit.astype(str).str.lower().where(frame.length.notna())
        if units.nunique() > 1 and units.isin(_IN_CM).any():
            table.refuse(units.notna() & ~units.isin(_IN_CM), "{unit!r} is no unit of length. Write mm, cm, m or in")
            frame["length"] = (frame.length * units.map(_IN_CM).astype(float)).round(9)
            table.notes.append(f"{name}: lengths in {listing(units.dropna().unique())} were all converted to cm.")
        elif not units.isin(_IN_CM).any():
            table.not_used.append(table.headings["unit"])
    for role in {"factor", "sample_size"} & table.chosen:
        table.refuse(
            (frame["count"] > 0) & ~(frame[role] > 0), f"{table.headings[role]} must be above zero. Fill it in"
        )
    if "factor" in table.chosen:
        frame["count"] *= frame.factor.fillna(0.0)
    if "sample_size" in table.chosen:  # of a row of a matrix, or of a year's rows that state the same
        samples = [frame.index] if table.is_wide else [frame[role] for role in ("year", "sample_size") if role in frame]
        totals = frame["count"].groupby(samples, dropna=False).transform("sum")
        frame["count"] *= (frame.sample_size / totals).where(totals > 0, 0.0)
    table.frame = frame.drop(columns=[*({"factor", "sample_size"} & table.chosen), "unit"], errors="ignore")
