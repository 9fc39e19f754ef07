"""Compiled programs kept between runs, in a folder of bounded size."""

import functools
import hashlib
import os
import pickle
import platform
import tempfile
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import numpy as np

_MOST_BYTES = 500 * 1024**2
_chosen: list[Path | None] = []


def use_compilation_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep your own compiled JAX code between runs, beside fishlik's, and return the folder in use.

    fishlik always keeps its own, in `FISHLIK_CACHE` ("off" for none) or your user cache, unless you give a `folder`.
    Keeping yours changes JAX's global settings, so that is left to you. A cache that you have already given JAX is left
    as it is. A cache holds code that gets run, so a folder that others can write to is not used, and neither is one
    that you cannot write to.
    """
    if folder:
        _chosen[:] = [_checked(folder)]
    if existing := jax.config.values["jax_compilation_cache_dir"]:
        return Path(existing)
    if path := location():
        jax.config.update("jax_compilation_cache_dir", str(path))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
        # JAX compiles afresh when an entry is damaged, or half written by another process.
        warnings.filterwarnings("ignore", message="Error (reading|writing) persistent compilation cache")
    return path


def location() -> Path | None:
    import platformdirs

    if not _chosen:
        _chosen.append(_checked(os.environ.get("FISHLIK_CACHE") or platformdirs.user_cache_dir("fishlik")))
    return _chosen[0]


def read(key: str) -> bytes | None:
    """None if it is missing or damaged, and it is then written again."""
    with suppress(OSError, zlib.error):
        if folder := location():
            content = zlib.decompress((folder / key).read_bytes())  # which has a checksum
            os.utime(folder / key)
            return content
    return None


def write(key: str, content: bytes) -> None:
    with suppress(OSError):
        if folder := location():
            with tempfile.NamedTemporaryFile(dir=folder, delete=False) as stream:
                stream.write(zlib.compress(content, 1))
            os.replace(stream.name, folder / key)
            _prune(folder)


def read_program(key: str, device: Any) -> tuple[Any, ...] | None:
    from jax.experimental.serialize_executable import deserialize_and_load

    if (content := read(key)) is None:
        return None
    try:
        (code, takes, gives), has_lapack, *rest = pickle.loads(content)
        if has_lapack:
            _load_lapack()
        devices = [device or jax.local_devices()[0]]
        return deserialize_and_load(code, takes, gives, execution_devices=devices), has_lapack, *rest
    except Exception:  # whatever is wrong with it, compiling is the cure
        return None


def write_program(key: str, program: Any, *flags: bool) -> None:
    from jax.experimental.serialize_executable import serialize

    with suppress(Exception):  # not every program can be kept
        if location():
            write(key, pickle.dumps((serialize(program), *flags)))


@functools.cache
def source() -> str:
    """Changes with any of fishlik's code, and with the libraries whose code is traced."""
    from importlib.metadata import version

    files = sorted(Path(__file__).parent.parent.rglob("*.py"))
    settings = repr(
        [
            version("jaxopt"),
            np.__version__,
            *(item for item in sorted(jax.config.values.items()) if "cache" not in item[0]),
        ]
    )
    return hashlib.sha256(settings.encode() + b"".join(map(Path.read_bytes, files))).hexdigest()


@functools.cache
def _load_lapack() -> None:
    """JAX finds LAPACK's routines when it first lowers one, and a program that was only loaded would crash."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))


def _prune(folder: Path) -> None:
    """The least recently used go first, and those of other versions of JAX with them."""
    folders = [
        path
        for path in folder.parent.glob("jax-*")
        if len(path.name.rpartition("-")[2]) == 12 and not path.is_symlink()
    ]
    entries = sorted(
        ((entry.stat(), entry.path) for own in folders if os.access(own, os.W_OK) for entry in os.scandir(own)),
        key=lambda pair: -pair[0].st_mtime,
    )
    for total, (_, path) in zip(np.cumsum([status.st_size for status, _ in entries]), entries, strict=True):
        if total > _MOST_BYTES:
            os.unlink(path)


def _checked(root: str | os.PathLike[str]) -> Path | None:
    if root == "off":
        return None
    path = Path(root) / _machine_name()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
    except OSError:
        return None
    is_private = not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    return path if is_private and os.access(path, os.W_OK) else None


def _machine_name() -> str:
    """Differs among users, JAX versions and processors, none of which may share compiled code."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        processor = platform.node()
    user = os.getuid() if hasattr(os, "getuid") else ""
    parts = (
        user,
        processor,
        platform.python_version(),
        jax.lib.__version__,
        os.environ.get("XLA_FLAGS"),
        [device.device_kind for device in jax.local_devices()],
    )
    return f"jax-{jax.__version__}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:12]}"
