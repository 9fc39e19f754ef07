"""Saves a result as a folder, and restores it.

docs/outputs.md describes the format. Any change to it needs a new `FORMAT_VERSION`, and code that reads the old one.
"""

import json
import math
import os
import platform
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from fishlik.errors import InputError
from fishlik.files._archive import pack, unpack
from fishlik.files._folder import ARCHIVE, MANIFEST, csv_text, settle, write_files
from fishlik.version import __version__

FORMAT_VERSION = 3


def save(
    folder: str | os.PathLike[str],
    kind: str,
    state: Any,
    facts: dict[str, Any],
    tables: Mapping[str, pd.DataFrame],
    others: Mapping[str, str | bytes],
) -> Path:
    """Write a result: `state` for `restore`, `facts` in fit.json, each table as CSV, and any other files by name."""
    folder = Path(folder)
    heading = {"format_version": FORMAT_VERSION, "kind": kind}
    files: dict[str, str | bytes] = {f"{name}.csv": csv_text(table) for name, table in tables.items()}
    files |= {**others, ARCHIVE: pack(heading | {"state": state})}
    versions = {"fishlik": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in ("jax", "jaxopt", "numpy", "pandas")}
    manifest = heading | facts | {"versions": versions, "files": sorted([*files, MANIFEST])}
    write_files(folder, kind, {MANIFEST: json.dumps(_finite(manifest), indent=2) + "\n"} | files)
    return folder


def restore(folder: str | os.PathLike[str], restorers: Mapping[str, Callable[[Any], Any]]) -> Any:
    """Read a saved result, and rebuild it with the function that `restorers` lists for its kind.

    Format 3 changed only the results of keys, whose own functions bring format 2's states up to date.
    """
    settle(Path(folder))
    path = Path(folder) / ARCHIVE
    if not path.is_file():
        raise InputError(f"{folder} holds no saved result: it has no {ARCHIVE}. Give the folder that was saved to.")
    try:
        content = unpack(path)
        if content["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder} was saved in format {content['format_version']} by a later fishlik. Upgrade to read it."
            )
        state = content["state"]
        if content["format_version"] == 1:
            state = _from_format_1(content["kind"], state)
        return restorers[content["kind"]](state)
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:  # zipfile, NumPy, json and the restorers each fail in their own ways
        raise InputError(f"{path} is damaged ({error!r}). Restore it from a copy, or fit and save again.") from error


def _from_format_1(kind: str, state: Any) -> Any:
    """Bring a state of format 1, which has no ledgers and no surveys, up to format 2."""
    if kind == "groups":
        return state | {"fits": [[labels, _from_format_1("ages", fit)] for labels, fit in state["fits"]], "ledger": []}
    if kind == "ages":
        return state | {"data": state["data"] | {"ledger": [], "survey": None}}
    return state | {"ledger": []} if kind in ("mortality", "comparison") else state


def _finite(node: Any) -> Any:
    """The value as strict JSON can hold it: NaN becomes null, and infinity becomes text."""
    if isinstance(node, dict):
        return {name: _finite(value) for name, value in node.items()}
    if isinstance(node, list | tuple):
        return [_finite(item) for item in node]
    if isinstance(node, float) and not math.isfinite(node):
        return None if math.isnan(node) else str(node)
    return node.item() if hasattr(node, "item") else node
