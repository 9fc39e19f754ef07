"""Writes a result's files into a folder: all of them or none, and with nothing else touched.

The files go first to a hidden staging folder. It holds each new file as `new-NAME`, each file to be replaced as
`earlier-NAME`, and a journal that lists both. The journal's own name says how far the writing got:

- `draft`: the staging is not complete, and the result's folder is unchanged.
- `new`: the new files are to be put in place.
- `earlier`: something failed, and the earlier files are to be put back.

So if the process is killed at any point, `settle` can leave one whole result.
"""

import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pandas as pd

from fishlik.errors import InputError, listing

MANIFEST = "fit.json"  # lists the files of a result, which a later result in that folder may replace
ARCHIVE = "result.npz"
_OF_A_KEY = ("proportions.csv", "catch_at_age.csv", "key.csv", "ledger.csv", "report.html")
# The files that each kind of result usually writes, so that a clash can be found before the fit.
_USUAL = {
    "ages": (*_OF_A_KEY, "borrowed_ages.csv"),
    "survey": (*_OF_A_KEY, "borrowed_ages.csv", "catch_at_length.csv", "sample_sizes.csv", "design.csv"),
    "readers": ("agreement.csv", "ageing_error.csv", "ledger.csv", "report.html"),
    "groups": (*_OF_A_KEY, "status.csv"),
    "mortality": ("mortality.csv", "sensitivity.csv", "ledger.csv", "report.html"),
    "comparison": ("comparison.csv", "scores.csv", "comparison.png", "ledger.csv", "report.html"),
}
_STAGE = ".fishlik-"  # how the name of a staging folder starts
_STAGED = re.compile(r"draft|new(-.+)?|earlier(-.+)?")  # the names of the files in one


def csv_text(table: pd.DataFrame) -> str:
    """CSV at full precision, in which no text can become a spreadsheet's formula."""

    def inert(cell: object) -> object:
        if not isinstance(cell, str) or not cell.lstrip().startswith(("=", "+", "-", "@")):
            return cell
        is_a_number = cell[1:].replace(".", "", 1).isdigit()
        return cell if is_a_number else f"'{cell}"

    text_columns = [name for name in table if table[name].dtype.kind not in "iufb"]
    escaped = {name: table[name].astype(object).map(inert) for name in text_columns}
    return table.assign(**escaped).rename(columns=inert).to_csv(index=False, lineterminator="\n")


def check_destination(folder: Path, kind: str) -> set[str]:
    """Check that a result of this kind can be written to the folder. Commands call this before a long fit.

    Returns:
        The names of the files of any earlier result there, which may be replaced.

    Raises:
        InputError: If the folder cannot be written in, holds another kind of result, or has other files in the way.
    """
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)):
        raise InputError(f"Cannot write to {folder}: {existing} is not a folder that you can write in. Choose another.")
    settle(folder)
    try:
        manifest = json.loads((folder / MANIFEST).read_text("utf-8"))
        held = manifest["kind"]
        earlier = {name for name in _bare_names(manifest["files"]) if (folder / name).is_file()}
    except (OSError, ValueError, KeyError, TypeError):
        held = kind
        earlier = set()
    if held != kind:
        raise InputError(
            f"{folder} holds a result of another kind ({held}), which this one ({kind}) would replace. "
            f"Choose another folder, such as {folder / kind}."
        )
    _refuse_foreign(folder, [MANIFEST, ARCHIVE, *_USUAL.get(kind, ())], earlier)
    return earlier


def write_files(folder: Path, kind: str, files: Mapping[str, str | bytes]) -> None:
    """Replace the result in the folder with these files. Any other file in the way is an error."""
    earlier = check_destination(folder, kind)
    is_new = not folder.exists()
    _refuse_foreign(folder, files, earlier)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            _replace_files(folder, files, earlier)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}. Nothing there was changed.") from error
    finally:
        if is_new and folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()


def _replace_files(folder: Path, files: Mapping[str, str | bytes], earlier: set[str]) -> None:
    """Stage the new files and put them in place. After any error or interrupt, put the earlier files back."""
    stage = None
    try:
        stage = Path(tempfile.mkdtemp(prefix=_STAGE, dir=folder))
        for name, content in files.items():
            _write_to_disk(stage / f"new-{name}", content)
        _write_to_disk(stage / "draft", json.dumps({"new": list(files), "earlier": sorted(earlier)}))
        for name in earlier:
            _link_or_copy(folder / name, stage / f"earlier-{name}")
        os.replace(stage / "draft", stage / "new")
        _finish(stage)
    except BaseException:
        if stage and (stage / "new").exists():
            os.replace(stage / "new", stage / "earlier")
        if stage and stage.exists():
            _finish(stage)
        raise


def _write_to_disk(path: Path, content: str | bytes) -> None:
    """Write a file, and wait until it has reached the disk."""
    with open(path, "wb") as stream:
        stream.write(content.encode() if isinstance(content, str) else content)
        stream.flush()
        os.fsync(stream.fileno())


def settle(folder: Path) -> None:
    """Finish whatever a killed run left half done, if the folder can be written to."""
    if any(folder.glob(f"{_STAGE}*")):
        with suppress(OSError), _locked(folder):
            for stage in folder.glob(f"{_STAGE}*"):
                if stage.is_dir() and not stage.is_symlink() and all(map(_STAGED.fullmatch, os.listdir(stage))):
                    _finish(stage)


def _finish(stage: Path) -> None:
    """Put in place the side that the journal is named after, "new" or "earlier". It is safe to do again."""
    for side, other in [("new", "earlier"), ("earlier", "new")]:
        journal_path = stage / side
        if not journal_path.exists():
            continue
        journal = {key: _bare_names(names) for key, names in json.loads(journal_path.read_text("utf-8")).items()}
        waiting = [name for name in journal[side] if (stage / f"{side}-{name}").exists()]
        unwanted = [name for name in journal[other] if name not in journal[side]]
        if MANIFEST in waiting:  # it is removed first and put in place last, so that it never describes other files
            unwanted.insert(0, MANIFEST)
            waiting.sort(key=lambda name: name == MANIFEST)
        for name in unwanted:
            (stage.parent / name).unlink(missing_ok=True)
        for name in waiting:
            os.replace(stage / f"{side}-{name}", stage.parent / name)
        journal_path.unlink()
    shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Lock the folder, so that one process does not tidy away what another is writing.

    Windows and some network drives have no such locks. There, the work goes on without one.
    """
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield


def _bare_names(names: Iterable[str]) -> list[str]:
    """Only the names with no folder in them, so that an edited manifest or journal cannot reach outside its folder."""
    return [name for name in names if Path(name).name == name and name != ".."]


def _refuse_foreign(folder: Path, names: Iterable[str], replaceable: set[str]) -> None:
    """Raise an InputError if any of these names is taken by a file that is not part of the earlier result."""
    foreign = [name for name in names if os.path.lexists(folder / name) and name not in replaceable]
    if foreign:
        raise InputError(
            f"{folder} holds {listing(foreign)}, which no fishlik result there lists. Move that, or choose another "
            "folder."
        )


def _link_or_copy(path: Path, copy: Path) -> None:
    try:
        os.link(path, copy)
    except OSError:
        shutil.copy2(path, copy)
