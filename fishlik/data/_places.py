"""Where the fish were caught and where they were aged, for the report's map."""

import numpy as np
import pandas as pd

from fishlik.data._fish import Fish
from fishlik.data._positions import positions_in
from fishlik.data._survey import Sampling, row_in
from fishlik.files import Table

_DECIMALS = 2  # of a degree, which is about a kilometre


def find_places(fish: Fish, sampling: Sampling) -> pd.DataFrame | None:
    """A row for each year and position: the fish measured and the fish aged there. None if there are no positions."""
    of_hauls = None if sampling.hauls is None else positions_in(sampling.hauls)
    parts = []
    if sampling.hauls is not None and of_hauls is not None:  # so that hauls which caught nothing are there too
        parts.append(of_hauls.assign(year=sampling.hauls.frame.year.to_numpy()))
    for table, column in [(fish.lengths, "measured"), (fish.aged, "aged")]:
        positions = positions_in(table) if of_hauls is None else _by_haul(table, sampling, of_hauls)
        if positions is not None:
            counts = {"year": table.frame.year.to_numpy(), column: table.frame["count"].to_numpy()}
            parts.append(positions.assign(**counts))
    if not parts:
        return None
    rows = pd.concat(parts).reindex(columns=["year", "latitude", "longitude", "measured", "aged"])
    rows = rows.round({"latitude": _DECIMALS, "longitude": _DECIMALS}).astype({"year": int})
    places = rows.groupby(["year", "latitude", "longitude"], as_index=False).sum()
    return places if len(places) else None


def _by_haul(fish: Table, sampling: Sampling, of_hauls: pd.DataFrame) -> pd.DataFrame:
    assert sampling.hauls is not None
    haul = row_in(sampling.hauls.frame, fish.frame, sampling.keys_of(sampling.hauls))
    with_unknown = np.vstack([of_hauls.to_numpy(), [np.nan, np.nan]])
    return pd.DataFrame(with_unknown[haul], columns=of_hauls.columns)
