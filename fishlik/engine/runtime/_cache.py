"""Compiled programs kept between runs, in JAX's own persistent cache.

That cache finds a program by a hash of what it computes. It is a global setting of JAX, so fishlik switches it on only
while it compiles, unless the user has switched it on for good.
"""

import functools
import hashlib
import os
import platform
import stat
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from fishlik.engine.runtime._devices import devices
from fishlik.engine.runtime._threads import cores, float64

T = TypeVar("T")

_MOST_BYTES = 500 * 1024**2  # beyond this, the entries that were used longest ago are removed
_HASH_LENGTH = 12  # characters, in the name of a machine's folder

# The names of JAX's settings.
_FOLDER = "jax_compilation_cache_dir"
_LEAST_SECONDS = "jax_persistent_cache_min_compile_time_secs"
_RAISES_ERRORS = "jax_raise_persistent_cache_errors"


class _State:
    """What the threads that are compiling share."""

    lock = threading.Lock()
    chosen_root: str | os.PathLike[str] | None = None  # by `use_compilation_cache`
    compiling = 0  # the number of threads that are doing so
    settings_to_restore: dict[str, Any] = {}  # noqa: RUF012


def use_compilation_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep your own compiled JAX code on disk between runs, in the same cache as fishlik's.

    fishlik always caches the programs that it compiles. Caching yours too changes JAX's global settings, so it happens
    only if you call this function. If you have already given JAX a cache, that one is kept, and fishlik uses it too.

    Args:
        folder: Where to keep the cache. The default is the folder in the environment variable `FISHLIK_CACHE`, or else
            your user cache folder. "off" means no cache.

    Returns:
        The folder in use, or None if there is none. A cache holds code that will be run, so a folder that other users
        can write to is not used. Nor is one that you cannot write to.

    Examples:
        >>> folder = fl.use_compilation_cache()
        >>> folder is None or folder.is_dir()
        True

        To stop caching your own code:

        >>> jax.config.update("jax_compilation_cache_dir", None)
    """
    with _State.lock:
        _State.chosen_root = folder or _State.chosen_root
        is_temporary = _FOLDER in _State.settings_to_restore  # set by a thread that is compiling now
        if jax.config.values[_FOLDER] and not is_temporary:
            return Path(jax.config.values[_FOLDER])
        path = _fishlik_folder()
        if path is not None:
            _change_settings({_FOLDER: str(path), _LEAST_SECONDS: 0.0})
            _State.settings_to_restore.pop(_FOLDER, None)
            _State.settings_to_restore.pop(_LEAST_SECONDS, None)
        return path


@float64()
def describe() -> dict[str, str]:
    """Describe what fits run on, for the command `fishlik devices`."""
    return {
        "jax": jax.__version__,
        "backend": devices()[0].platform,
        "devices": ", ".join(f"{device.device_kind} {device.id}" for device in devices()),
        "cores": str(cores()),
        "precision": str(jax.dtypes.canonicalize_dtype(float)),
        "compilation cache": str(jax.config.values[_FOLDER] or _fishlik_folder() or "off"),
    }


def through_cache(compile_program: Callable[[], T], name: str) -> T:
    """Call a function that compiles the program of this name, with the cache on. A damaged entry is replaced."""
    with _cache_switched_on() as folder:
        if folder is None:
            return compile_program()
        try:
            return compile_program()
        except Exception:  # JAX passes on whatever the damage raised. An error that is real is raised again below
            for entry in folder.glob(f"jit_{name}*"):
                with suppress(OSError):
                    entry.unlink()
            jax.config.update(_RAISES_ERRORS, False)
            return compile_program()


@contextmanager
def _cache_switched_on() -> Iterator[Path | None]:
    """Yield fishlik's folder, or None if that is not the one in use. The last thread to leave restores the settings."""
    with _State.lock:
        folder = _fishlik_folder()
        is_ours = folder is not None and jax.config.values[_FOLDER] in (None, "", str(folder))
        if is_ours and not _State.compiling:
            settings = {_FOLDER: str(folder), _LEAST_SECONDS: 0.0, _RAISES_ERRORS: True}
            _State.settings_to_restore = {name: jax.config.values[name] for name in settings}
            _change_settings(settings)
        _State.compiling += 1
    try:
        yield folder if is_ours else None
    finally:
        with _State.lock:
            _State.compiling -= 1
            if not _State.compiling and _State.settings_to_restore:
                _change_settings(_State.settings_to_restore)
                _State.settings_to_restore = {}


def _change_settings(settings: dict[str, Any]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    reset_cache()  # JAX reads its settings once, until this is called


def _fishlik_folder() -> Path | None:
    """The folder of fishlik's cache, or None if there is none."""
    import platformdirs

    root = _State.chosen_root or os.environ.get("FISHLIK_CACHE") or platformdirs.user_cache_dir("fishlik")
    return _prepared(os.fspath(root))


@functools.cache
def _prepared(root: str) -> Path | None:
    """This machine's folder under `root`, made and pruned, or None if it is not safe to use."""
    if root == "off":
        return None
    path = Path(root).absolute() / _machine_name()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
    except OSError:
        return None
    if not _is_private(status) or not os.access(path, os.W_OK):
        return None
    with suppress(OSError):  # another process may be pruning too
        _prune(path.parent)
    # JAX compiles afresh when it cannot read an entry, so the user need not hear of that.
    warnings.filterwarnings("ignore", message="Error (reading|writing) persistent compilation cache")
    return path


def _is_private(status: os.stat_result) -> bool:
    """Whether a folder belongs to this user, and no other can write to it."""
    if not hasattr(os, "getuid"):  # Windows
        return True
    others_can_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return status.st_uid == os.getuid() and not others_can_write


def _prune(root: Path) -> None:
    """Remove the entries that were used longest ago, including those of other versions of JAX."""
    entries = []
    for folder in root.glob("jax-*-" + "?" * _HASH_LENGTH):
        if not folder.is_symlink() and os.access(folder, os.W_OK):
            for entry in os.scandir(folder):
                status = entry.stat()
                last_used = max(status.st_atime, status.st_mtime)
                entries.append((last_used, status.st_size, entry.path))
    total_bytes = 0
    for _, size, path in sorted(entries, key=lambda entry: entry[0], reverse=True):
        total_bytes += size
        if total_bytes > _MOST_BYTES:
            os.unlink(path)


def _machine_name() -> str:
    """A folder name that differs among users, JAX versions and processors, which must not share compiled code."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        processor = platform.node()
    user = os.getuid() if hasattr(os, "getuid") else ""
    digest = hashlib.sha256(repr((user, processor)).encode()).hexdigest()
    return f"jax-{jax.__version__}-{digest[:_HASH_LENGTH]}"
