"""The sampling design: hauls or trips, their strata, an index area, and the sexes.

`read_sampling` reads those tables, before the fish. `_linking.py` then joins the fish to them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishlik.errors import InputError, argument, listing
from fishlik.files import Schema, Source, Table, as_label, is_named, numbers_in, read_heading, read_table

# Words that suggest that a column of the hauls is their effort.
_EFFORT_WORDS = ("effort", "swept", "duration", "dur", "distance", "dist", "hours", "minutes", "soak", "hooks")
LANDINGS = ("landed_number", "landed_weight")  # the columns in which a fishery's strata may give their size
# How each sex may be written, in lower case. U is for unsexed fish.
SEX_NAMES = {
    **dict.fromkeys(["f", "female", "females"], "F"),
    **dict.fromkeys(["m", "male", "males"], "M"),
    **dict.fromkeys(["", "u", "unsexed", "unknown", "undetermined", "i", "j", "juvenile", "na", "nan", "?", "-"], "U"),
}


class Survey(NamedTuple):
    """The sampling design. Each name is part of the saved format.

    With strata and no hauls, each fish has its own stratum. With neither, only sexes or weights were asked for.
    """

    hauls: pd.DataFrame | None  # year, haul, stratum, effort, and any total or total_weight
    strata: pd.DataFrame | None  # year, stratum, and one of area, landed_number and landed_weight
    by_sex: bool

    @property
    def is_landed(self) -> bool:
        """Whether the strata have landings, and not areas."""
        return self.strata is not None and any(name in self.strata for name in LANDINGS)

    @property
    def is_index(self) -> bool:
        """Whether the numbers are raised by the hauls' effort."""
        return self.hauls is not None and not self.is_landed

    def has_shared_areas(self, by: Sequence[str]) -> bool:
        """Whether the strata's column "area" holds their sizes, although the stocks are told apart by that name."""
        return "area" in by and not self.is_landed


@dataclass
class Sampling:
    """The tables of the design while they are being joined to the fish. Any of them may be absent."""

    hauls: Table | None
    strata: Table | None
    index_area: Table | None
    by: tuple[str, ...]

    @property
    def tables(self) -> list[Table]:
        """Those of the three tables that were given."""
        return [table for table in (self.hauls, self.strata, self.index_area) if table is not None]

    def keys_of(self, table: Table) -> list[str]:
        """The columns that tell one of a design table's rows from another."""
        if table is self.index_area:
            return ["rectangle" if "rectangle" in table.frame else "stratum"]
        has_areas = table is self.strata and not any(name in table.frame for name in LANDINGS)
        by = [name for name in self.by if name in table.frame and not (has_areas and name == "area")]
        years = ["year"] if "year" in table.frame else []
        return [*by, *years, "haul" if table is self.hauls else "stratum"]

    def headings(self) -> list[str]:
        """The columns that a fish can get from its haul or its stratum."""
        strata = ["stratum"] if self.hauls is not None else []
        return [*(heading for table in self.tables for heading in table.spare), *strata]

    def has_column(self, name: str) -> bool:
        """Whether a fish can get a column of this name from its haul, its stratum or the index area."""
        if name == "stratum" and self.hauls is not None:
            return True
        return any(table.spare_heading(name) for table in self.tables)

    def labels_for(self, rows: pd.DataFrame, name: str) -> pd.Series:
        """Each fish's value in a column of the hauls, the strata or the index area. Blank if its haul is not listed."""
        if self.hauls is not None:
            of_haul = row_in(self.hauls.frame, rows, self.keys_of(self.hauls))
            places = {place: _take(self.hauls.frame[place], of_haul) for place in _places(self.hauls)}
            if name in places:
                return pd.Series(places[name], rows.index, dtype=object)
            rows = rows.assign(**places)
        for table in self.tables:
            heading = table.spare_heading(name)
            if heading is not None:
                of_table = row_in(table.frame, rows, self.keys_of(table))
                return pd.Series(_take(table.spare_labels(heading), of_table), rows.index, dtype=object)
        raise KeyError(name)


def _places(hauls: Table) -> list[str]:
    """Those of the columns stratum and rectangle that the table has."""
    return [name for name in ("stratum", "rectangle") if name in hauls.frame]


def _take(labels: Any, rows: np.ndarray) -> np.ndarray:
    """The labels at these positions, and a blank at -1."""
    return np.append(np.asarray(labels, object), "")[rows]


def row_in(table: pd.DataFrame, rows: pd.DataFrame, keys: Sequence[str]) -> np.ndarray:
    """For each of `rows`, the position of the row of `table` with the same keys, or -1."""

    def index(frame: pd.DataFrame) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([as_label(frame[key]).to_numpy() for key in keys])

    if table.empty or rows.empty:
        return np.full(len(rows), -1)
    return index(table).get_indexer(index(rows))


def leave_out_with_their_hauls(fish: Table, hauls: Table, keys: Sequence[str], *, is_counted: bool = True) -> None:
    """Leave out the fish of hauls that were left out, such as invalid ones. `is_counted` puts them in the ledger."""
    if not hauls.dropped or not {*keys} <= {*fish.frame}:
        return
    dropped = pd.concat(hauls.dropped)
    keys = [key for key in keys if key in dropped]
    is_dropped = row_in(dropped.drop_duplicates(keys), fish.frame, keys) >= 0
    is_listed_too = row_in(hauls.frame.drop_duplicates(keys), fish.frame, keys) >= 0
    rows = pd.Series(is_dropped & ~is_listed_too, fish.frame.index)
    if is_counted:
        fish.leave_out(rows, "of hauls that were left out")
    else:
        fish.frame = fish.frame[~rows]


def settle_sexes(table: Table, codes: Mapping[Any, str]) -> None:
    """Write the sexes as F, M and U. Agencies number them differently, so a number needs a code."""
    if "sex" not in table.frame:
        table.frame = table.frame.assign(sex="U")
        if len(table.frame):
            table.notes.append(f"{table.name} has no sex column, so its fish are unsexed.")
        return
    wrong = {str(sex).upper() for sex in codes.values()} - {"F", "M", "U"}
    if wrong:
        raise InputError(f"A sex code stands for F, M or U, not {listing(wrong)}.")
    given = {str(code).lower().removesuffix(".0"): str(sex).upper() for code, sex in codes.items()}
    known = SEX_NAMES | given
    sexes = as_label(table.frame.sex).str.lower().map(known)
    table.refuse(
        sexes.isna(),
        "the sex '{sex}' is not F, M or U. ",
        f"Say which it is, as with {argument('sex_codes', {'1': 'M'})}",
    )
    table.frame = table.frame.assign(sex=sexes.astype(object))


def read_sampling(
    hauls: Source | None,
    strata: Source | None,
    index_area: Source | Sequence[Any] | None,
    by: tuple[str, ...],
    columns: Mapping[str, str],
) -> Sampling:
    """Read whichever tables of the design were given. Their other columns are kept, since a key may be by one."""
    return Sampling(
        hauls=None if hauls is None else _read_hauls(hauls, by, columns),
        strata=None if strata is None else _read_strata(strata, by, columns),
        index_area=None if index_area is None else _read_index_area(index_area, columns),
        by=by,
    )


def _every_column(heading: str) -> bool:
    """The `keeps` rule of a design table: any unused column is kept, since a key may be split by it."""
    return True


def _read_hauls(source: Source, by: tuple[str, ...], columns: Mapping[str, str]) -> Table:
    """Read the hauls. With no stratum column all are in one stratum, and with no effort each has an effort of 1."""
    numbers = ("effort", "total", "total_weight")
    schema = Schema(
        required=(),
        optional=("year",),
        labels=("haul", "stratum", "rectangle"),
        numbers=numbers,
        may_lack=("year", "stratum", "rectangle", *numbers),
        chosen=columns,
        aliased=("haul", "stratum", "rectangle", *numbers),
        keeps=_every_column,
        holds="hauls",
    )
    hauls = read_table(source, schema, "the table of hauls")
    if "stratum" not in hauls.frame:
        hauls.frame["stratum"] = "all"
    for column in ("haul", *_places(hauls)):
        hauls.frame[column] = as_label(hauls.frame[column])
    for column in by:
        if not hauls.take_spare(column):
            raise InputError(
                f"{hauls.name} has no column {column!r}, so its catches cannot be split among the stocks of "
                f"{argument('by')}. Add it, with a row for each haul and stock. If they are parts of one stock, use "
                f"{argument('key_by', column)}."
            )
    if "effort" not in hauls.frame:
        hauls.frame["effort"] = 1.0
        _say_that_hauls_count_alike(hauls)
    hauls.refuse(~(hauls.frame.effort > 0), "haul {haul} has no area swept, or one of zero. Correct it")
    return hauls


def _say_that_hauls_count_alike(hauls: Table) -> None:
    """Note that the hauls have no effort. Make it a warning if a column of another name looks like their effort."""
    headings = [read_heading(name) for name, column in hauls.unused.items() if len(column.distinct) > 1]
    likely = [heading.name for heading in headings if heading.has(_EFFORT_WORDS) or heading.stem == "hauldur"]
    problem = f"{hauls.name} has no area_swept or effort column, so all its hauls count alike."
    if likely:
        cure = f"If {likely[0]!r} is their effort, say so with {argument('columns', {'effort': likely[0]})}"
        hauls.warnings.append(f"{problem} {cure}; if not, give {argument('ignore', likely[:1])}.")
    else:
        hauls.notes.append(problem)


def _read_strata(source: Source, by: tuple[str, ...], columns: Mapping[str, str]) -> Table:
    """Read the strata, with their areas (a survey) or their landings (a fishery).

    Beside landings, a column called "area" is a place. With no landings, it is the stratum's size.
    """
    schema = Schema(
        required=(),
        optional=("year",),
        labels=("stratum",),
        numbers=LANDINGS,
        may_lack=("year", "stratum", "area", *LANDINGS),
        chosen=columns,
        aliased=("stratum", *LANDINGS),
        keeps=_every_column,
        holds="strata",
    )
    strata = read_table(source, schema, "the table of strata")
    if strata.frame.empty:
        raise InputError(f"{strata.name} has no rows. Give a row for each stratum.")
    sizes = [name for name in LANDINGS if name in strata.frame]
    if "area" in columns or not sizes or _has_catches_beside_areas(strata, sizes):
        survey_schema = replace(schema, numbers=("area",), aliased=("stratum", "area"))
        strata = read_table(source, survey_schema, "the table of strata")
        sizes = ["area"] if "area" in strata.frame else []
    if not sizes:
        raise InputError(
            f"{strata.name} needs a column of area, landed_number or landed_weight. Name it, as with "
            f"{argument('columns', {'area': 'NAME'})}."
        )
    if len(sizes) > 1:
        raise InputError(
            f"{strata.name} has landings both in numbers and in weight. Choose one, as with "
            f"{argument('ignore', [strata.headings['landed_weight']])}."
        )
    size = sizes[0]
    heading = strata.headings[size]
    if read_heading(heading).stem == "landings" and size not in strata.chosen and size not in strata.units:
        cure = argument("columns", {"landed_weight": heading})
        strata.warnings.append(f"Landings were taken as numbers. If they are weights: {cure}.")
    for column in by:
        if not strata.take_spare(column) and size != "area":
            raise InputError(
                f"{strata.name} has no column {column!r}, so its landings cannot be split among the stocks of "
                f"{argument('by')}. Add it. If they are parts of one stock, use {argument('key_by', column)}."
            )
    if "stratum" in strata.frame:
        strata.frame["stratum"] = as_label(strata.frame.stratum)
    return strata


def _has_catches_beside_areas(strata: Table, sizes: list[str]) -> bool:
    """Whether the strata are a survey's, with areas, although a column such as "catch (kg)" looked like landings.

    An area with a unit settles it. An area of bare numbers could be a place or a size, which is an error.
    """
    if any(size in strata.chosen or "land" in strata.headings[size].lower() for size in sizes):
        return False
    areas = [heading for heading in map(read_heading, strata.unused) if is_named(heading, "area")]
    for area in areas:
        if area.unit is None and numbers_in(strata.unused[area.name].head) is not None:
            catch = {sizes[0]: strata.headings[sizes[0]]}
            raise InputError(
                f"{strata.name} has both {area.name!r} and {strata.headings[sizes[0]]!r}. For a survey, give "
                f"{argument('columns', {'area': area.name})}; for a fishery, {argument('columns', catch)}."
            )
    return any(area.unit for area in areas)


def _read_index_area(source: Source | Sequence[Any], columns: Mapping[str, str]) -> Table:
    """Read the rectangles or strata that count towards an index, from a table or a list."""
    if isinstance(source, list | tuple | set | np.ndarray | pd.Series):
        source = pd.DataFrame({"rectangle": list(source)})
    places = ("rectangle", "stratum")
    schema = Schema(
        required=(),
        optional=(),
        labels=places,
        may_lack=places,
        chosen=columns,
        aliased=places,
        keeps=_every_column,
        holds="strata",
    )
    area = read_table(source, schema, "the index area")
    if not _places(area) or area.frame.empty:
        raise InputError(
            f"{area.name} needs a column called rectangle or stratum, with a row for each one that counts. Name it "
            f"with {argument('columns', {'rectangle': 'NAME'})}."
        )
    for column in _places(area):
        area.frame[column] = as_label(area.frame[column])
    return area
