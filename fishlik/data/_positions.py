"""Positions in a table: columns of latitude and longitude, or ICES statistical rectangles."""

import re

import numpy as np
import pandas as pd

from fishlik.files import Table, is_named, numbers_in, read_heading

_LATITUDE = re.compile(r"(start|shoot|haul|mid)?lat(itude)?(dd|start|deg)*")
_LONGITUDE = re.compile(r"(start|shoot|haul|mid)?lon(g|gitude)?(dd|start|deg)*")
_RECTANGLE = re.compile(r"(\d\d)([A-HJ-M])(\d)")
_COLUMNS = "ABCDEFGHJKLM"  # ten degrees each, from 50 degrees west. There is no I, and A starts at 44 west


def is_a_position(name: str) -> bool:
    """Whether a heading names a latitude, a longitude or a rectangle."""
    heading = read_heading(name)
    return bool(
        _LATITUDE.fullmatch(heading.stem) or _LONGITUDE.fullmatch(heading.stem) or is_named(heading, "rectangle")
    )


def positions_in(table: Table) -> pd.DataFrame | None:
    """The latitude and longitude of each row of the frame, NaN where unknown. None if the table has no positions."""
    latitude = _degrees(table, _LATITUDE, 90)
    longitude = _degrees(table, _LONGITUDE, 360)
    if latitude is not None and longitude is not None:
        table.not_used = [name for name in table.not_used if not is_a_position(name)]
        positions = pd.DataFrame({"latitude": latitude, "longitude": longitude})
        is_a_code = (positions.latitude == positions.longitude) & positions.latitude.isin([-9, 0])
        return positions.mask(is_a_code)

    spare = table.spare_for("rectangle")
    candidates = [table.frame[name].to_numpy() for name in ("rectangle", "stratum") if name in table.frame]
    for labels in [*candidates, *([table.spare_labels(spare)] if spare else [])]:
        codes, names = pd.factorize(labels)
        middles = np.array([_middle_of(str(name)) for name in names] + [(np.nan, np.nan)])[codes]
        if len(middles) and np.isfinite(middles).mean() > 0.5:
            return pd.DataFrame(middles, columns=["latitude", "longitude"])
    return None


def _degrees(table: Table, pattern: re.Pattern[str], largest: float) -> np.ndarray | None:
    heading = next((name for name in table.spare if pattern.fullmatch(read_heading(name).stem)), None)
    if heading is None:
        return None
    codes, texts = pd.factorize(table.spare_labels(heading))
    values = numbers_in(pd.Series(texts, dtype=object).str.replace(",", "."))
    return None if values is None else np.append(values.where(values.abs() <= largest), np.nan)[codes]


def _middle_of(rectangle: str) -> tuple[float, float]:
    """A rectangle is half a degree of latitude by one of longitude, and row 01 starts at 36 degrees north."""
    found = _RECTANGLE.fullmatch(rectangle.upper())
    if found is None:
        return np.nan, np.nan
    west = -44 if found[2] == "A" else 10 * _COLUMNS.index(found[2]) - 50
    return 36 + (int(found[1]) - 0.5) / 2, west + int(found[3]) + 0.5
