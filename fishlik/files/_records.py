"""A table once it is read: its rows, and the ledger of what became of its fish."""

import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishlik.errors import ROUTINE_SHARE, InputError, amount, listing, routine_if
from fishlik.files._headings import Heading, plain, read_heading
from fishlik.files._roles import is_named, role_of
from fishlik.files._units import Unit

_ANNOTATION = "fishlik"
_ONE_OF = {"hauls": "haul", "strata": "stratum", "readings": "reading", "totals": "total", "values": "value"}


@dataclass
class Account:
    """What is known of a table besides its rows."""

    name: str
    notes: list[str] = field(default_factory=list)  # how it was read
    warnings: list[str] = field(default_factory=list)
    left_out: dict[str, float] = field(default_factory=dict)  # fish, by reason
    added: dict[str, float] = field(default_factory=dict)
    not_used: list[str] = field(default_factory=list)  # columns
    plus_age: int | None = None  # the youngest age written like "16+"
    subject: dict[str, str] = field(default_factory=dict)  # what it is of, such as {"species": "cod", "quarter": "1"}
    title: str = ""  # any text above the header
    native_format: str = ""  # such as "DATRAS", if a reader of the field's own formats made the table
    native_units: dict[str, str] = field(default_factory=dict)  # by column, as that format defines them

    def attach(self, frame: pd.DataFrame) -> pd.DataFrame:
        """So that what the reader of a native file has to say reaches the result and its report."""
        frame.attrs[_ANNOTATION] = {name: getattr(self, name) for name in Account.__dataclass_fields__}
        return frame

    @staticmethod
    def of(frame: pd.DataFrame, name: str) -> "Account":
        return Account(**copy.deepcopy(frame.attrs.get(_ANNOTATION, {"name": name})))

    def count_out(self, fish: float, reason: str) -> None:
        self.left_out[reason] = self.left_out.get(reason, 0.0) + float(fish)

    def note(self, message: str) -> None:
        """Say how the table was read."""
        self.notes.append(f"{Path(self.name).name}: {message}.")

    def warn(self, message: str, *, is_routine: bool = False) -> None:
        """Say what the user should check."""
        self.warnings.append(routine_if(is_routine, f"{Path(self.name).name}: {message}."))


class Unused(NamedTuple):
    """A column that was not used, as text."""

    head: pd.Series  # its first rows
    distinct: set[str]  # over all rows, up to a few hundred


@dataclass
class Table(Account):
    """A table that has been read.

    Attributes:
        frame: A column for each role and label, and always a count. Missing numbers are NaN. The index is the number
            of the row in the file, which the cells of one row of a matrix share.
        holds: As in its `Schema`.
        row_is: What one row of the file was taken to be, in words.
        header: Every heading, in order.
        headings: The file's name for each role.
        units: The unit that each role's numbers are now in, where it is known.
        stated_units: Those that they were in as written.
        length_kind: "fork", "total" or "standard", if the table says.
        length_classes: The lower limits, if lengths were written as classes such as "30-34".
        chosen: The roles that it took from a column named by the user.
        asked: The options that name a column, as (option, column), each with whether this table has that column.
        unused: The columns with no role, less those that the user said to ignore.
        clues: Those of them that may say what a row is or whether it counts, in full and as they were written.
        consulted: The clues that had a bearing, each with what it was taken to be.
        spare: The unused columns that the schema keeps, as text.
        spare_units: Their units, by heading, where they are stated.
        species: The one species that it holds, by the column that says so.
        matrix: The headings of its columns of counts, if it is a matrix.
        dropped: The rows that `leave_out` took from a table of hauls, whose fish must follow them.
        undo: For some reasons in `left_out`, the option that would keep those rows.
    """

    frame: pd.DataFrame = field(default_factory=pd.DataFrame)
    holds: str = "fish"
    row_is: str = ""
    header: list[str] = field(default_factory=list)
    headings: dict[str, str] = field(default_factory=dict)
    units: dict[str, Unit] = field(default_factory=dict)
    stated_units: dict[str, Unit] = field(default_factory=dict)
    length_kind: str | None = None
    length_classes: list[float] = field(default_factory=list)
    chosen: set[str] = field(default_factory=set)
    asked: dict[tuple[str, str], bool] = field(default_factory=dict)
    unused: dict[str, Unused] = field(default_factory=dict)
    clues: pd.DataFrame = field(default_factory=pd.DataFrame)
    consulted: dict[str, str] = field(default_factory=dict)
    spare: pd.DataFrame = field(default_factory=pd.DataFrame)
    spare_units: dict[str, Unit] = field(default_factory=dict)
    species: dict[str, str] = field(default_factory=dict)
    matrix: list[str] = field(default_factory=list)
    dropped: list[pd.DataFrame] = field(default_factory=list)
    undo: dict[str, str] = field(default_factory=dict)

    @property
    def is_wide(self) -> bool:
        return bool(self.matrix)

    def is_confirmed(self, role: str) -> bool:
        """Whether the user named a column whose heading already says its role, which is how a doubt is ended."""
        return role in self.chosen and role_of(self.headings[role]) == role

    def years(self) -> pd.Series:
        """[row]: the year. A catch curve that pools the years does not read them, but their first rows are known."""
        if "year" in self.frame:
            return self.frame.year
        heads = [column.head for heading, column in self.unused.items() if role_of(heading) == "year"]
        return heads[0].reindex(self.frame.index) if heads else pd.Series(0, self.frame.index)

    def clue(self, heading: str) -> pd.Series:
        """A clue's cell in each row of the frame."""
        return self.clues[heading].reindex(self.frame.index)

    def clue_headings(self) -> list[Heading]:
        """Those of the clues that nothing has used so far."""
        return [read_heading(heading) for heading in self.clues if heading in self.unused]

    def consult(self, heading: str, taken_as: str) -> None:
        """Record that a column with no role of its own had a bearing."""
        self.consulted[heading] = taken_as
        self.unused.pop(heading, None)
        self.not_used = [unused for unused in self.not_used if unused != heading]

    def convert(self, role: str, unit: Unit) -> None:
        """Put a role's numbers in another unit. They are rounded, so that 305 mm is just 30.5 cm."""
        factor = self.units[role].size / unit.size
        converted = self.frame[role] * factor
        if role == "length":
            self.length_classes = [round(limit * factor, 9) for limit in self.length_classes]
        self.frame = self.frame.assign(**{role: converted.round(9) if role == "length" else converted})
        self.units[role] = unit

    def heading_of(self, role: str) -> str:
        """The file's name for a role, with the present unit if that name does not give it."""
        heading = self.headings.get(role, role)
        if role not in self.units or self.units[role] == read_heading(heading).unit:
            return heading
        return f"{role} ({self.units[role].name})"

    def spare_heading(self, name: str) -> str | None:
        """The heading of the first spare column that has this name, whatever its case and punctuation."""
        return next((heading for heading in self.spare if plain(heading) == plain(name)), None)

    def spare_for(self, role: str) -> str | None:
        """The heading of the first spare column that has one of a role's names."""
        named = (heading for heading in self.spare if is_named(read_heading(heading), role))
        return self.spare_heading(role) or next(named, None)

    def spare_labels(self, heading: str) -> np.ndarray:
        """A spare column's text in each row of the frame."""
        return self.spare[heading].reindex(self.frame.index).to_numpy(object)

    def take_spare(self, name: str) -> bool:
        """Move the spare column of this name into the frame. Returns whether the frame now has such a column."""
        heading = self.spare_heading(name)
        if name not in self.frame and heading is not None:
            self.frame = self.frame.assign(**{name: self.spare_labels(heading)})
            self.spare = self.spare.drop(columns=heading)
            self.not_used = [unused for unused in self.not_used if unused != heading]
        return name in self.frame

    def plus_group(self, asked: int | None) -> int | None:
        """The plus group that the user asks for, or else the one written in the table."""
        if asked is None:
            return self.plus_age
        if asked < 0 or asked % 1:
            raise InputError(f"The plus group must be a whole age, not {asked}.")
        if self.plus_age is not None and self.plus_age < asked:
            raise InputError(
                f"{self.name} has ages written {self.plus_age}+, so the plus group can be at most {self.plus_age}."
            )
        return int(asked)

    def leave_out(
        self, rows: pd.Series, reason: str, *, is_asked: bool = False, is_routine: bool = False, undo: str = ""
    ) -> None:
        """Drop rows, counting them.

        Args:
            rows: Whether each row goes.
            reason: As the ledger gives it, such as "with no year".
            is_asked: The user asked for this, so it needs no warning.
            is_routine: The warning needs no action, however many rows go. With few rows, it never does.
            undo: The option that would keep the rows, if there is one.
        """
        if not rows.any():
            return
        self.count_out(self.frame["count"][rows].sum(), reason)
        if undo:
            self.undo[reason] = undo
        if not is_asked:
            message = f"left out {{}}. To keep them, give {undo}" if undo else "left out {}"
            self.remark(rows, message, reason, is_routine=is_routine or self.are_few(rows))
        if self.holds == "hauls":
            self.dropped.append(self.frame[rows])
        self.frame = self.frame[~rows]

    def remark(self, rows: pd.Series, message: str, which: str = "", *, is_routine: bool = False) -> None:
        """Warn, if there are any `rows`. The braces in `message` become words like "5 fish in 2 rows (row 7, 9)"."""
        concerned = self.frame[rows]
        if concerned.empty:
            return
        numbers = concerned.index.unique()
        places = listing(numbers[:3]) + (", ..." if len(numbers) > 3 else "")
        if self.holds == "fish":
            what = (
                f"{amount(concerned['count'].sum())} fish in {len(numbers):,} {'rows' if len(numbers) > 1 else 'row'}"
            )
        else:
            what = f"{len(numbers):,} {self.holds if len(numbers) > 1 else _ONE_OF[self.holds]}"
        what = f"{what} {which}".strip()
        self.warn(message.replace("{}", f"{what} (row {places})", 1), is_routine=is_routine)

    def are_few(self, rows: pd.Series) -> bool:
        """Whether these rows hold so small a part of every year that a warning about them is routine."""
        counts = self.frame["count"]
        concerned = counts.where(rows, 0.0)
        years = self.years().to_numpy()
        shares = concerned.groupby(years).sum() / counts.groupby(years).sum()
        return bool(concerned.sum() < ROUTINE_SHARE * counts.sum() and not (shares >= ROUTINE_SHARE).any())

    def refuse(self, rows: pd.Series, problem: str, cure: str = "") -> None:
        """Raise for the first of `rows`, if there is one. `problem` may name its values in braces; `cure` may not."""
        if rows.any():
            row = self.frame[rows].iloc[0]
            raise InputError(f"{self.name}, row {row.name}: {problem.format_map(row)}{cure}.")

    def ledger(self, holding: str) -> dict[str, Any]:
        """The fish read, used, left out and added, and the columns not used. Each name is part of the saved format."""
        used = float(self.frame["count"].sum())
        return {
            "input": Path(self.name).name,
            "holding": holding,
            "read": used + sum(self.left_out.values()) - sum(self.added.values()),
            "used": used,
            "left_out": dict(self.left_out),
            "added": dict(self.added),
            "columns_not_used": list(self.not_used),
        }
