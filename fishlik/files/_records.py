"""A table once it is read: its rows, and the account of those that were not used."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from fishlik.errors import InputError, amount, listing

ANNOTATION = "fishlik"


@dataclass
class Table:
    """A column for each role and label, and always a count. Missing numbers are NaN. The index is the row number."""

    name: str
    frame: pd.DataFrame
    notes: list[str]  # how it was read
    warnings: list[str]  # what was left out
    chosen: set[str]  # the roles that it took from a column named by the user
    plus_age: int | None = None  # the youngest age written like "16+"
    is_wide: bool = False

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

    def leave_out(self, rows: pd.Series, reason: str) -> None:
        """Drop rows, counting them."""
        if rows.any():
            gone = self.frame[rows]
            self.warnings.append(
                f"{Path(self.name).name}: left out {amount(gone['count'].sum())} fish in {len(gone):,} "
                f"row{'s' * (len(gone) > 1)} {reason} (row "
                f"{listing(gone.index[:1000].unique()[:3])}{', ...' * (len(gone) > 3)})."
            )
            self.frame = self.frame[~rows]

    def refuse(self, rows: pd.Series, problem: str) -> None:
        """Raise for the first of `rows`, if there is one. `problem` may name its values in braces."""
        if rows.any():
            row = self.frame[rows].iloc[0]
            raise InputError(f"{self.name}, row {row.name}: {problem.format_map(row)}.")


def annotate(
    frame: pd.DataFrame, name: str, notes: Sequence[str] = (), warnings: Sequence[str] = (), plus_age: int | None = None
) -> pd.DataFrame:
    """Attach what the reader of a native file has to say, so that it reaches the result and its report."""
    frame.attrs[ANNOTATION] = (name, list(notes), list(warnings), plus_age)
    return frame
