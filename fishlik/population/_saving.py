"""A result's folder, and the way back from it. docs/outputs.md describes the files."""

import os
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fishlik import files, report
from fishlik.data import data_state, extras_of, restore_data
from fishlik.population import _page, _tables
from fishlik.population._about import meaning
from fishlik.population._ageing import Population
from fishlik.population._estimate import Estimate, errors_state, restore_errors
from fishlik.population._exports import ExportOptions, export_files
from fishlik.population._record import Estimates, Record
from fishlik.population._totals import total
from fishlik.population._verdict import search_facts


def save(
    record: Record, folder: str | os.PathLike[str], exports: Sequence[str], options: ExportOptions, title: str | None
) -> Path:
    texts, warnings = export_files(record, exports, options)
    shown = replace(record, warnings=(*record.warnings, *warnings)) if warnings else record
    kind = "survey" if record.data.survey else "ages"
    others = texts | {"report.html": _page.page(shown, title).html()}
    tables = folder_tables(record) | {"ledger": report.ledger_table(record.ledger)}
    return files.save(folder, kind, record_state(record), facts(shown), tables, others)


def folder_tables(record: Record) -> dict[str, pd.DataFrame]:
    """The tables by cell, the method's own, and the annual ones where a year has several cells."""
    tables = _tables.by_age(record) | {"key": _tables.key(record)} | _page.report_tables(record) | record.tables
    if record.sample.key_by and record.converged:
        tables |= {f"annual_{name}": table for name, table in _tables.by_age(total(record)).items()}
    return tables


def facts(record: Record) -> dict[str, Any]:
    """What fit.json says of it."""
    statistics = {"loglik": np.nan, "max_gradient": np.nan} | record.statistics | search_facts(record)
    return {
        "method": record.method,
        "converged": record.converged,
        **statistics,
        "describes": meaning(record),
        "unit": "fish" if "total_catch" in record.tables else extras_of(record.data).description.numbers,
        "settings": record.data.settings | record.settings,
        "ledger": record.ledger,
        "notes": record.data.notes,
        "warnings": record.warnings,
    }


def record_state(record: Record) -> dict[str, Any]:
    """As plain values, arrays and tables. Each name here is part of the saved format."""
    plain = (
        "method",
        "converged",
        "settings",
        "warnings",
        "tables",
        "statistics",
        "own_ledger",
        "describes",
        "is_total",
    )
    population = record.stored_population
    parts = None
    if population is not None:
        parts = {
            name: {"value": estimate.value, "errors": errors_state(estimate.errors)}
            for name, estimate in population.parts().items()
            if name != "catch" or estimate is not population.numbers
        }
    return {name: getattr(record, name) for name in plain} | {
        "data": data_state(record.data),
        "estimates": vars(record.estimates),
        "errors": errors_state(record.errors),
        "likelihood": dict(record.likelihood.arrays) if record.likelihood else {},
        "population": parts,
        "saved_totals": {name: record_state(total) for name, total in record.saved_totals.items()},
    }


def restore_record(state: dict[str, Any]) -> Record:
    """The reverse of `record_state`, without what is code: the key's function, its likelihood and its citations."""
    population = None
    if state["population"] is not None:
        parts = {
            name: Estimate(part["value"], restore_errors(part["errors"])) for name, part in state["population"].items()
        }
        catch = parts.get("catch", parts["numbers"])
        population = Population(
            parts["numbers"], catch, parts["lengths"], parts["mean_length"], parts.get("mean_weight")
        )
    return Record(
        method=state["method"],
        data=restore_data(state["data"]),
        converged=state["converged"],
        settings=state["settings"],
        warnings=tuple(state["warnings"]),
        tables=state["tables"],
        statistics=state["statistics"],
        estimates=Estimates(**{part.name: state["estimates"].get(part.name) for part in fields(Estimates)}),
        errors=restore_errors(state["errors"]),
        own_ledger=tuple(state["own_ledger"]),
        describes=state["describes"],
        stored_population=population,
        is_total=state["is_total"],
        saved_totals={name: restore_record(saved) for name, saved in state["saved_totals"].items()},
    )
