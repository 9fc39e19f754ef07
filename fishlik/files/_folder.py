"""Writing a set of files into a folder: all of them or none, and nothing else touched."""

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
_OF_A_KEY = ("proportions.csv", "catch_at_age.csv", "key.csv", "report.html")
_USUAL = {
    "ages": _OF_A_KEY,
    "survey": (*_OF_A_KEY, "catch_at_length.csv", "sample_sizes.csv", "design.csv"),
    "readers": ("agreement.csv", "ageing_error.csv", "report.html"),
    "groups": (*_OF_A_KEY, "status.csv"),
    "mortality": ("mortality.csv", "report.html"),
    "comparison": ("comparison.csv", "scores.csv", "comparison.png", "report.html"),
}
_STAGE = ".fishlik-"
_STAGED = re.compile(r"draft|new(-.+)?|earlier(-.+)?")


def csv_text(table: pd.DataFrame) -> str:
    """CSV at full precision, in which no text can become a spreadsheet's formula."""

    def inert(cell: object) -> object:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky and not str(cell)[1:].replace(".", "", 1).isdigit() else cell

    text = {name: table[name].astype(object).map(inert) for name in table if table[name].dtype.kind not in "iufb"}
    return table.assign(**text).rename(columns=inert).to_csv(index=False, lineterminator="\n")


def check_destination(folder: Path, kind: str) -> set[str]:
    """Fail before a long fit, and not after it. Returns the files of the result of this kind that is there already."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)):
        raise InputError(f"Cannot write to {folder}: {existing} is not a folder that you can write in. Choose another.")
    settle(folder)
    try:
        manifest = json.loads((folder / MANIFEST).read_text("utf-8"))
        held, own = manifest["kind"], {name for name in _plain(manifest["files"]) if (folder / name).is_file()}
    except (OSError, ValueError, KeyError, TypeError):
        held, own = kind, set()
    if held != kind:
        raise InputError(
            f"{folder} holds a result of another kind ({held}), which this one ({kind}) would replace. "
            f"Choose another folder, such as {folder / kind}."
        )
    _refuse_foreign(folder, [MANIFEST, ARCHIVE, *_USUAL.get(kind, ())], own)
    return own


def write_files(folder: Path, kind: str, files: Mapping[str, str | bytes]) -> None:
    """Replace the result in the folder with these files. Any other file in the way is an error.

    They are first written to a hidden folder, with links to the files that they replace and a journal of both. Once
    the journal is there, `settle` can finish the job whenever this is killed. An error puts the earlier files back.
    """
    earlier, is_new, stage = check_destination(folder, kind), not folder.exists(), None
    _refuse_foreign(folder, files, earlier)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            try:
                stage = Path(tempfile.mkdtemp(prefix=_STAGE, dir=folder))
                journal = json.dumps({"new": list(files), "earlier": sorted(earlier)})
                for name, content in {**{f"new-{name}": files[name] for name in files}, "draft": journal}.items():
                    with open(stage / name, "wb") as stream:
                        stream.write(content.encode() if isinstance(content, str) else content)
                        stream.flush()
                        os.fsync(stream.fileno())
                for name in earlier:
                    _keep(folder / name, stage / f"earlier-{name}")
                os.replace(stage / "draft", stage / "new")
                _finish(stage)
            except BaseException:
                if stage and (stage / "new").exists():
                    os.replace(stage / "new", stage / "earlier")
                if stage and stage.exists():
                    _finish(stage)
                raise
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}. Nothing there was changed.") from error
    finally:
        if is_new and folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()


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
        if (stage / side).exists():
            journal = {key: _plain(names) for key, names in json.loads((stage / side).read_text("utf-8")).items()}
            waiting = [name for name in journal[side] if (stage / f"{side}-{name}").exists()]
            # The manifest goes first and comes last, so that it never describes other files.
            for name in [MANIFEST] * (MANIFEST in waiting) + [
                name for name in journal[other] if name not in journal[side]
            ]:
                (stage.parent / name).unlink(missing_ok=True)
            for name in sorted(waiting, key=MANIFEST.__eq__):
                os.replace(stage / f"{side}-{name}", stage.parent / name)
            (stage / side).unlink()
    shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """So that one process does not tidy away what another is writing. Windows and some network drives cannot."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield


def _plain(names: Iterable[str]) -> list[str]:
    return [name for name in names if Path(name).name == name and name != ".."]


def _refuse_foreign(folder: Path, names: Iterable[str], own: set[str]) -> None:
    if foreign := [name for name in names if os.path.lexists(folder / name) and name not in own]:
        raise InputError(
            f"{folder} holds {listing(foreign)}, which no fishlik result there lists. Move that, or choose another "
            "folder."
        )


def _keep(path: Path, copy: Path) -> None:
    try:
        os.link(path, copy)
    except OSError:
        shutil.copy2(path, copy)
