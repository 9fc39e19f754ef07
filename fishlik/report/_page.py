"""The report: one HTML file that needs no other. The templates escape all text, so users' text stays text."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jinja2
import pandas as pd

from fishlik.errors import amount, listing
from fishlik.version import __version__

MOST_ROWS = 500


@dataclass
class Section:
    title: str
    text: str = ""
    image: str = ""  # a PNG in base 64
    table: pd.DataFrame | None = None
    is_heading: bool = False


@dataclass
class Page:
    title: str
    warnings: tuple[str, ...]
    lines: list[str]
    sections: list[Section] = field(default_factory=list)
    settings: Mapping[str, Any] = field(default_factory=dict)
    citations: Sequence[str] = ()
    has_failed: bool = False
    ledger: Sequence[Mapping[str, Any]] = ()

    def html(self) -> str:
        return self._render("report.html")

    def snippet(self) -> str:
        """What a notebook shows: the warnings, the lines and the tables."""
        return self._render("snippet.html")

    def _render(self, template: str) -> str:
        settings = {
            name.replace("_", " "): _brief(value)
            for name, value in self.settings.items()
            if value not in (None, (), [])
        }
        return (
            _templates()
            .get_template(template)
            .render(
                page=self,
                amount=amount,
                settings=settings,
                citations=self.citations,
                version=__version__,
                most_rows=MOST_ROWS,
            )
        )


@functools.cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("fishlik.report"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )


def _brief(value: Any) -> str:
    if isinstance(value, Mapping):
        return listing([f"{name}: {_brief(item)}" for name, item in value.items()], 60)
    return listing(map(_brief, value), 40) if isinstance(value, list | tuple) else listing([value])
