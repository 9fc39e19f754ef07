"""The report: one HTML file that needs no other. The templates escape all text, so users' text stays text."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jinja2
import pandas as pd

from fishlik.errors import amount, listing
from fishlik.report._verdict import Verdict
from fishlik.version import __version__

MOST_ROWS = 500  # of a table. The page says so if there are more
_MOST_WARNINGS = 40  # of each kind, likewise


class Picture(NamedTuple):
    png: str  # in base 64
    description: str  # for a reader who cannot see it


@dataclass(frozen=True)
class TextTable:
    """A table as the page shows it.

    Attributes:
        cells: Text.
        csv: The file beside the report that has its numbers in full.
        beneath: A second, smaller line for each cell, such as its CV.
        labels: The number of columns at the left that say what a row is.
        rows: How many the whole table has, if `cells` are only the first.
    """

    cells: pd.DataFrame
    csv: str
    beneath: pd.DataFrame | None = None
    labels: int = 1
    rows: int = 0


@dataclass(frozen=True)
class Section:
    """A title, a few sentences on how to read what follows, and then any pictures and tables."""

    title: str
    text: str = ""
    pictures: Sequence[Picture] = ()
    tables: Sequence[TextTable] = ()
    csv: str = ""  # the file that has the numbers of a picture with no table


@dataclass(frozen=True)
class Page:
    """A report. Its parts answer a reader's questions, in the order of these attributes.

    Attributes:
        title: The quantity, and the stock if that is known.
        about: What is this? By name: the stock, the quantity, the method and the data.
        command: The command or the Python code that repeats it.
        verdict: Can I trust it?
        answer: What is the answer?
        borrowing: Where does it rest on borrowed ages?
        diagnostics: Does it hang together?
        ledger: What became of each input's fish.
        notes: How the tables were read.
        settings: The options that were used.
        citations: The papers of the method.
    """

    title: str
    about: Mapping[str, str]
    command: str
    verdict: Verdict
    answer: Sequence[Section]
    borrowing: Sequence[Section] = ()
    diagnostics: Sequence[Section] = ()
    ledger: Sequence[Mapping[str, Any]] = ()
    notes: Sequence[str] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    citations: Sequence[str] = ()

    def html(self) -> str:
        """The whole file."""
        questions = {
            "What is the answer?": self.answer,
            "Where does it rest on borrowed ages?": self.borrowing,
            "Does it hang together?": self.diagnostics,
        }
        ledger = ledger_table(self.ledger)
        shown = ledger.assign(amount=ledger.amount.map(amount), input=ledger.input.mask(ledger.input.duplicated(), ""))
        return _render(
            "report.html",
            page=self,
            questions={question: sections for question, sections in questions.items() if sections},
            ledger=TextTable(shown.rename(columns=str.capitalize), "ledger.csv", labels=2),
            settings={name: _brief(value) for name, value in self.settings.items() if value not in (None, (), [])},
            version=__version__,
        )


def snippet(verdict: Verdict, lines: Sequence[str], table: pd.DataFrame) -> str:
    """What a notebook shows of a result: the verdict, the warnings, a few lines and one table."""
    return _render("snippet.html", verdict=verdict, lines=lines, shown=TextTable(table, ""))


def ledger_table(ledger: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """The ledger as rows of input, entry and amount."""
    rows = []
    for entry in ledger:
        amounts = {"Read": entry["read"]}
        amounts |= {f"Left out: {reason}": count for reason, count in entry["left_out"].items()}
        amounts |= {f"Added: {reason}": count for reason, count in entry["added"].items()}
        amounts["Used"] = entry["used"]
        amounts |= {f"By rule: {rule}": count for rule, count in entry.get("filled_in", {}).items()}
        rows += [(f"{entry['input']}: {entry['holding']}", name, count) for name, count in amounts.items()]
    return pd.DataFrame(rows, columns=["input", "entry", "amount"])


def _render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(most_rows=MOST_ROWS, most_warnings=_MOST_WARNINGS, **values)


@functools.cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("fishlik.report")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def _brief(value: Any) -> str:
    if isinstance(value, Mapping):
        return listing([f"{name}: {_brief(item)}" for name, item in value.items()], 60)
    return listing(map(_brief, value), 40) if isinstance(value, list | tuple) else listing([value])
