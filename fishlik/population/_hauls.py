"""The hauls and strata that a sample was drawn from, whichever of their tables the user has.

- With a table of hauls or trips, they are as listed.
- With landings and no such table, each haul that the fish name is a haul whose whole catch was measured, so that a
  stratum's fish are simply pooled. If the fish name no hauls, each stratum is one unnamed haul of independent fish.
- With neither, each cell is a stratum whose "landings" are its own measured fish.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from fishlik.data import AgeLengthData, draw_hauls, label_text, positions, row_in, trip_columns
from fishlik.files import as_label
from fishlik.population._estimate import Errors, Matrix, matrix

UNNAMED = ""  # the haul of fish that name none


@dataclass(frozen=True, eq=False)
class HaulFrame:
    """Make one with `haul_frame`.

    Attributes:
        data: The fish.
        strata: year, stratum and size, for the years that have fish.
        size_is: What a stratum's size is: "area", "landed_number" or "landed_weight".
        hauls: year, haul, stratum, effort, total and total_weight. The last two are NaN where they are not known.
        is_listed: Whether the hauls are from the user's own table.
    """

    data: AgeLengthData
    strata: pd.DataFrame
    size_is: str
    hauls: pd.DataFrame
    is_listed: bool

    @cached_property
    def stratum_of_haul(self) -> np.ndarray:
        return row_in(self.strata, self.hauls, ["year", "stratum"])

    @property
    def keys(self) -> list[str]:
        """The columns that name a haul. Those that the fish name may be numbered afresh in each stratum."""
        return ["year", "haul"] if self.is_listed else ["year", "stratum", "haul"]

    def labelled(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The year, haul and any stratum of each row of fish."""
        return _labels(self.data, rows, self.is_listed)

    def haul_of(self, rows: pd.DataFrame) -> np.ndarray:
        """[row]: each fish's haul, or -1 if it is in none."""
        labels = self.labelled(rows)
        if (self.hauls.haul == UNNAMED).all():
            labels = labels.assign(haul=UNNAMED)
        return row_in(self.hauls, labels, self.keys)

    def stratum_of(self, rows: pd.DataFrame) -> np.ndarray:
        """[row]: each fish's stratum, or -1 if it is in none."""
        if self.is_listed:
            return np.append(self.stratum_of_haul, -1)[self.haul_of(rows)]
        return row_in(self.strata, self.labelled(rows), ["year", "stratum"])


def haul_frame(data: AgeLengthData, sampled: pd.DataFrame, has_named_hauls: bool) -> HaulFrame:
    """The design of data that have a `survey`.

    Args:
        data: The fish.
        sampled: The rows of fish that are to be raised.
        has_named_hauls: Whether those rows name their hauls.
    """
    assert data.survey is not None
    strata = data.survey.strata
    if strata is None:
        aged = data.aged.sum((1, 2)) + data.aged_only.sum(1)
        fish = np.where(data.lengths.any(1), data.lengths.sum(1), aged)
        strata = pd.DataFrame({"year": data.cells.year, "stratum": _cell_strata(data), "landed_number": fish})
    size_is = next(name for name in ("landed_number", "landed_weight", "area") if name in strata)
    strata = strata[strata.year.isin(data.years)].reset_index(drop=True)
    strata = strata[["year", "stratum"]].assign(size=strata[size_is].astype(float))

    hauls = data.survey.hauls
    if hauls is None:
        labels = _labels(data, sampled, is_listed=False).assign(total=sampled["count"])
        if not has_named_hauls:
            labels = labels.assign(haul=UNNAMED)
        hauls = labels.groupby(["year", "stratum", "haul"], as_index=False).total.sum().assign(effort=1.0)
        hauls = hauls[row_in(strata, hauls, ["year", "stratum"]) >= 0]
    hauls = hauls[hauls.year.isin(data.years)].reset_index(drop=True)
    hauls = hauls.reindex(columns=["year", "haul", "stratum", "effort", "total", "total_weight"])
    return HaulFrame(data, strata, size_is, hauls, is_listed=data.survey.hauls is not None)


def _cell_strata(data: AgeLengthData) -> np.ndarray:
    """[cell]: the name of each cell as a stratum."""
    if not data.key_by:
        return np.full(len(data.years), "all", object)
    return np.array([label_text(labels) for labels in data.cells[list(data.key_by)].to_dict("records")], object)


def _labels(data: AgeLengthData, rows: pd.DataFrame, is_listed: bool) -> pd.DataFrame:
    assert data.survey is not None
    labels = rows[["year"]].assign(haul=as_label(rows[data.haul]) if data.haul in rows else UNNAMED)
    if is_listed:
        return labels
    if data.survey.strata is None:
        return labels.assign(stratum=_cell_strata(data)[positions(data, rows, "cell")])
    return labels.assign(stratum=as_label(rows.stratum))


@dataclass(frozen=True, eq=False)
class Resamples:
    """Bootstrap weights for the hauls. Lengths, ages and weights all use these, which keeps their correlation.

    Attributes:
        frame: The design.
        hauls: The frame's hauls, and then any others that aged or weighed fish name. Each has the number of its trip.
        weights: [haul of the frame, replicate].
        scales: [stratum, replicate]: 0 or 2 for a survey's stratum of one haul, which gives it a CV of one. Else 1.
        noise: [haul, replicate]: each haul's weight less one, or pure noise for a haul that cannot be redrawn.
    """

    frame: HaulFrame
    hauls: pd.DataFrame
    weights: np.ndarray
    scales: np.ndarray
    noise: np.ndarray

    def haul_of(self, rows: pd.DataFrame) -> np.ndarray | None:
        """[row]: each aged or weighed fish's haul. None if they name no hauls, and so are taken as independent."""
        labels = self.frame.labelled(rows)
        return None if (labels.haul == UNNAMED).all() else row_in(self.hauls, labels, self.frame.keys)

    def errors(self, by_haul: Matrix, changes: np.ndarray | None = None) -> Errors:
        """The error in some numbers, with a column for each year and replicate.

        Args:
            by_haul: [number, haul]: how much each number depends on each haul.
            changes: [haul, replicate]: how each haul changes. By default the `noise`.
        """
        changes = self.noise if changes is None else changes
        replicates = changes.shape[1]
        changes = (changes - changes.mean(1, keepdims=True)) / np.sqrt(replicates - 1)
        years = self.hauls.year.to_numpy()[: len(changes)]
        by_haul = by_haul.tocsc()
        blocks = []
        for year in self.frame.data.years:
            of_year = by_haul[:, years == year].tocsr()
            rows = np.flatnonzero(np.diff(of_year.indptr))
            values = of_year[rows] @ changes[years == year]
            blocks.append(matrix(rows[:, None], np.arange(replicates), values, (by_haul.shape[0], replicates)))
        return {"hauls": sparse.hstack(blocks, format="csr")}


def resample_hauls(
    frame: HaulFrame,
    is_sampled: np.ndarray,
    fish: list[pd.DataFrame],
    replicates: int,
    seed: int,
    within_strata: bool,
) -> Resamples:
    """Draw the hauls, a year at a time, so that adding a year changes no other year's resamples.

    Args:
        frame: The design.
        is_sampled: [haul]: whether any of its fish were sampled.
        fish: Rows of measured, aged or weighed fish, which may name hauls that the frame lacks.
        replicates: The number of resamples.
        seed: For the random numbers.
        within_strata: Draw within each stratum, or else from the whole year. Each stratum's landings are known, so a
            fishery's trips are always drawn within it.
    """
    hauls = _with_trips(frame, fish)
    stratum = frame.stratum_of_haul
    has_total = (frame.hauls.total.notna() | frame.hauls.total_weight.notna()).to_numpy()
    # Landings are known whichever trips were sampled, so only the sampled trips are redrawn there.
    is_drawn = has_total if frame.size_is == "area" else has_total & is_sampled
    group = stratum if within_strata or frame.size_is != "area" else frame.hauls.year.to_numpy()

    weights = np.ones((len(frame.hauls), replicates))
    scales = np.ones((len(frame.strata), replicates))
    noise = np.zeros((len(hauls), replicates))
    for year in frame.data.years:
        random = np.random.default_rng([seed, int(year)])
        in_year = np.flatnonzero(hauls.year == year)
        luck = random.random((len(in_year), replicates))[pd.factorize(hauls.trip[in_year])[0]]
        drawn = np.flatnonzero(is_drawn & (frame.hauls.year == year))
        weights[drawn] = draw_hauls(group[drawn], luck[in_year.searchsorted(drawn)], random)
        is_alone = ~pd.Series(group[drawn]).duplicated(keep=False).to_numpy()
        if frame.size_is == "area":
            scales[stratum[drawn[is_alone]]] = 2.0 * random.integers(2, size=(is_alone.sum(), replicates))
        noise[in_year] = np.where(luck < 0.5, -1.0, 1.0)
        noise[drawn[~is_alone]] = weights[drawn[~is_alone]] - 1
    return Resamples(frame, hauls, weights, scales, noise)


def _with_trips(frame: HaulFrame, fish: list[pd.DataFrame]) -> pd.DataFrame:
    """The frame's hauls and then any others that the fish name, each with a number for the trip that it is part of."""
    columns = trip_columns(frame.data)
    named = pd.concat(frame.labelled(rows).assign(**rows.filter(columns)).drop_duplicates() for rows in fish)
    named = named.drop_duplicates(frame.keys)
    hauls = pd.concat([frame.hauls[frame.keys], named[frame.keys]]).drop_duplicates(ignore_index=True)
    if frame.is_listed:
        return hauls.assign(trip=hauls.index)
    trips = hauls.merge(named, how="left", on=frame.keys).groupby([*columns, "haul"], dropna=False).ngroup()
    return hauls.assign(trip=trips.where(hauls.haul != UNNAMED, -1 - hauls.index.to_numpy()))
