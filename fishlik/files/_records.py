"""A table once it is read: its rows, and the ledger of what became of its fish."""

import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishlik.errors import InputError, amount, listing
from fishlik.files._columns import plain

_ANNOTATION = "fishlik"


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

    def attach(self, frame: pd.DataFrame) -> pd.DataFrame:
        """So that what the reader of a native file has to say reaches the result and its report."""
        frame.attrs[_ANNOTATION] = {name: getattr(self, name) for name in Account.__dataclass_fields__}
        return frame

    @staticmethod
    def of(frame: pd.DataFrame, name: str) -> "Account":
        return Account(**copy.deepcopy(frame.attrs.get(_ANNOTATION, {"name": name})))

    def count_out(self, fish: float, reason: str) -> None:
        self.left_out[reason] = self.left_out.get(reason, 0.0) + float(fish)


class Unused(NamedTuple):
    """A column that was not used, as text."""

    head: pd.Series  # its first rows
    distinct: set[str]  # over all rows, up to a few hundred


@dataclass
class Table(Account):
    """A column for each role and label, and always a count. Missing numbers are NaN. The index is the row number."""

    frame: pd.DataFrame = field(default_factory=pd.DataFrame)
    headings: dict[str, str] = field(default_factory=dict)  # the file's name for each role
    chosen: set[str] = field(default_factory=set)  # the roles that it took from a column named by the user
    unused: dict[str, Unused] = field(default_factory=dict)  # less those that the user said to ignore
    species: dict[str, str] = field(default_factory=dict)  # the one species that it holds, by the column that says so
    is_wide: bool = False
    spare: pd.DataFrame = field(default_factory=pd.DataFrame)  # the unused columns that the schema keeps, as text

    def spare_heading(self, *names: str) -> str | None:
        """The heading of the first spare column that has one of these names, whatever its case and punctuation."""
        for name in names:
            for heading in self.spare:
                if plain(heading) == plain(name):
                    return heading
        return None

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

    def leave_out(self, rows: pd.Series, reason: str, *, is_asked: bool = False) -> None:
        """Drop rows, counting them. What the user asked for needs no warning."""
        if rows.any():
            self.count_out(self.frame["count"][rows].sum(), reason)
            if not is_asked:
                self.remark(rows, "left out {}", reason)
            self.frame = self.frame[~rows]

    def remark(self, rows: pd.Series, message: str, which: str = "") -> None:
        """Warn, if there are any `rows`. The braces in `message` become words like "5 fish in 2 rows (row 7, 9)"."""
        if len(own := self.frame[rows]):
            places = f"{listing(own.index[:1000].unique()[:3])}{', ...' * (len(own) > 3)}"
            fish = f"{amount(own['count'].sum())} fish in {len(own):,} row{'s' * (len(own) > 1)} {which}".strip()
            self.warnings.append(f"{Path(self.name).name}: {message.replace('{}', f'{fish} (row {places})')}.")

    def refuse(self, rows: pd.Series, problem: str) -> None:
        """Raise for the first of `rows`, if there is one. `problem` may name its values in braces."""
        if rows.any():
            row = self.frame[rows].iloc[0]
            raise InputError(f"{self.name}, row {row.name}: {problem.format_map(row)}.")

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
