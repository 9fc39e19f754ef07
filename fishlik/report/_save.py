"""Saved results. docs/outputs.md describes the format; any change to it needs a new version and a migration."""

import json
import math
import os
import platform
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from fishlik._errors import InputError
from fishlik._version import __version__
from fishlik.keys._compare import Comparison
from fishlik.keys._groups import GroupedResult
from fishlik.keys._result import KeyResult
from fishlik.mortality._result import MortalityResult
from fishlik.report import _html, _state
from fishlik.report._archive import pack, unpack
from fishlik.report._folder import MANIFEST, csv_text, own_files, write_files

FORMAT_VERSION = 1
_ARCHIVE = "result.npz"
_REPORT = "report.html"


def save_key(result: KeyResult, folder: Path, exports: dict[str, str], export_warnings: list[str]) -> Path:
    tables = {"proportions": result.proportions, "catch_at_age": result.catch_at_age, "key": result.key} | result.tables
    shown = replace(result, warnings=(*result.warnings, *export_warnings))
    return _save(
        folder,
        "ages",
        _state.key_state(result),
        _key_facts(shown),
        tables,
        exports | {_REPORT: _html.key_report(shown)},
    )


def save_groups(result: GroupedResult, folder: Path) -> Path:
    tables = {name: getattr(result, name) for name in ("proportions", "catch_at_age", "key", "status")}
    groups = [{"group": labels} | _key_facts(fit) for labels, fit in result.fits.items()]
    facts = {
        "by": result.by,
        "converged": len(groups) == len(result.status),
        "groups": groups,
        "warnings": result.warnings,
    }
    return _save(folder, "groups", _state.groups_state(result), facts, tables, {_REPORT: _html.groups_report(result)})


def save_mortality(result: MortalityResult, folder: Path) -> Path:
    facts = {"settings": result.settings, "notes": result.notes, "warnings": result.warnings}
    return _save(
        folder,
        "mortality",
        _state.mortality_state(result),
        facts,
        {"mortality": result.table},
        {_REPORT: _html.mortality_report(result)},
    )


def save_comparison(result: Comparison, folder: Path) -> Path:
    from fishlik.report._style import png

    tables = {"comparison": result.table, "scores": result.scores}
    return _save(
        folder,
        "comparison",
        _state.comparison_state(result),
        {"warnings": result.warnings},
        tables,
        {"comparison.png": png(result.plot())},
    )


def save_tables(folder: Path, settings: dict[str, Any], tables: Mapping[str, pd.DataFrame]) -> Path:
    """A study's result, which loads as a dict of its tables."""
    return _save(folder, "tables", dict(tables), {"settings": settings}, tables, {})


def load(folder: str | os.PathLike[str]) -> Any:
    """Read back a result that `save` or `--out` wrote, whole, without refitting."""
    path = Path(folder) / _ARCHIVE
    if not path.is_file():
        raise InputError(f"{folder} holds no saved result: it has no {_ARCHIVE}. Give the folder that was saved to.")
    try:
        content = unpack(path)
        if content["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder} was saved in format {content['format_version']} by a later fishlik. Upgrade to read it."
            )
        return _state.RESTORERS[content["kind"]](content["state"])
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged ({error!r}). Restore it from a copy, or fit and save again.") from error


def _save(
    folder: Path,
    kind: str,
    state: Any,
    facts: dict[str, Any],
    tables: Mapping[str, pd.DataFrame],
    texts: Mapping[str, str | bytes],
) -> Path:
    heading = {"format_version": FORMAT_VERSION, "kind": kind}
    files: dict[str, str | bytes] = {f"{name}.csv": csv_text(table) for name, table in tables.items()}
    files |= {**texts, _ARCHIVE: pack(heading | {"state": state})}
    versions = {"fishlik": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in ("jax", "jaxopt", "numpy", "pandas")}
    manifest = heading | facts | {"versions": versions, "files": sorted([*files, MANIFEST])}
    write_files(folder, {MANIFEST: json.dumps(_finite(manifest), indent=2) + "\n"} | files, own_files(folder))
    return folder


def _finite(node: Any) -> Any:
    """Strict JSON has no NaN or infinity."""
    if isinstance(node, dict):
        return {name: _finite(value) for name, value in node.items()}
    if isinstance(node, list | tuple):
        return [_finite(item) for item in node]
    if isinstance(node, float) and not math.isfinite(node):
        return None if math.isnan(node) else str(node)
    return node.item() if hasattr(node, "item") else node


def _key_facts(result: KeyResult) -> dict[str, Any]:
    facts: dict[str, Any] = {"method": result.method, "converged": result.converged, "loglik": result.loglik}
    facts |= {"max_gradient": result.max_gradient} | result._statistics
    if len(maxima := result.tables.get("maxima", pd.DataFrame())):
        facts |= {
            "starts_run": int(facts["starts_run"]),
            "maxima_found": len(maxima),
            "times_best_found": maxima.times_found[0],
        }
    return facts | {
        "settings": result.data._design.settings() | result.settings,
        "notes": result.data.notes,
        "warnings": result.warnings,
    }
