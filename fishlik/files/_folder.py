"""Writing a set of files into a folder: all of them or none, and nothing else touched."""

import json
import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from fishlik.errors import InputError, listing

MANIFEST = "fit.json"  # lists the files of a result, which a later result in that folder may replace


def csv_text(table: pd.DataFrame) -> str:
    """CSV at full precision, in which no text can become a spreadsheet's formula."""

    def inert(cell: object) -> object:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky and not str(cell)[1:].replace(".", "", 1).isdigit() else cell

    text = {name: table[name].astype(object).map(inert) for name in table if table[name].dtype.kind not in "iufb"}
    return table.assign(**text).rename(columns=inert).to_csv(index=False, lineterminator="\n")


def own_files(folder: Path) -> set[str]:
    """The files of the result that is in the folder already."""
    try:
        manifest = json.loads((folder / MANIFEST).read_text("utf-8"))
        return {name for name in manifest["files"] if Path(name).name == name and (folder / name).is_file()}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def check_writable(folder: Path) -> None:
    """Fail before a long fit, and not after it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)):
        raise InputError(f"Cannot write to {folder}: {existing} is not a folder that you can write in. Choose another.")


def write_files(folder: Path, files: Mapping[str, str | bytes], replaces: set[str]) -> None:
    """Write `files` and remove the others in `replaces`. Any other file in the way is an error.

    Everything is first written and flushed beside its place, and then renamed into it. If that fails or is
    interrupted, the earlier files are put back.
    """
    check_writable(folder)
    if foreign := [name for name in files if os.path.lexists(folder / name) and name not in replaces]:
        raise InputError(
            f"{folder} holds {listing(foreign)}, which no fishlik result there lists. Move that, or choose another "
            "folder."
        )
    is_new, moved, stage = not folder.exists(), [], None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".fishlik-", dir=folder))
        for name, content in files.items():
            with open(stage / name, "wb") as stream:
                stream.write(content.encode() if isinstance(content, str) else content)
                stream.flush()
                os.fsync(stream.fileno())
        for name in replaces:
            _keep(folder / name, stage / f"earlier-{name}")
        for name in [*files, *(replaces - files.keys())]:
            moved.append(name)
            if name in files:
                os.replace(stage / name, folder / name)
            else:
                (folder / name).unlink()
    except BaseException as error:
        for name in moved:
            if stage and name in replaces:
                os.replace(stage / f"earlier-{name}", folder / name)
            else:
                (folder / name).unlink(missing_ok=True)
        if isinstance(error, OSError):
            raise InputError(
                f"Cannot write to {folder}: {error.strerror or error}. Nothing there was changed."
            ) from error
        raise
    finally:
        if stage:
            shutil.rmtree(stage, ignore_errors=True)
        if is_new and folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()


def _keep(path: Path, copy: Path) -> None:
    try:
        os.link(path, copy)
    except OSError:
        shutil.copy2(path, copy)
