"""Where and how compiled code runs: precision, cores, devices and the compilation cache."""

import functools
import hashlib
import itertools
import os
import platform
import re
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from fishlik.engine._arrays import Tree, concatenate, take

T = TypeVar("T")
_thread = threading.local()
_turn = itertools.count()  # devices take calls in turn
_alone = threading.Lock()
_programs: dict[Any, tuple[Any, bool]] = {}
_STACKED_LAPACK = re.compile(r"@lapack_\w+\(.*: \(tensor<(\d+x){3}")


@contextmanager
def float64() -> Iterator[None]:
    """Run JAX in double precision, in this thread only. Also a decorator."""
    with jax.enable_x64(True):
        yield


def cores() -> int:
    """The number of cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def one_blas_thread() -> AbstractContextManager[Any]:
    """BLAS's own threads spin while they wait, which halves the speed of small problems that already use every core."""
    return _blas().limit(limits=1, user_api="blas")


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (JAX uses SciPy's BLAS, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def map_threads(function: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
    """Apply `function` on all cores, in double precision, and yield results in order. Nested calls run in turn."""
    items = list(items)
    function = float64()(function)
    if len(items) < 2 or getattr(_thread, "is_worker", False):
        yield from map(function, items)
        return
    workers = max(cores(), jax.local_device_count())
    pool = ThreadPoolExecutor(workers, initializer=lambda: setattr(_thread, "is_worker", True))
    try:
        with one_blas_thread():
            yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)


@functools.lru_cache(maxsize=256)
def compiled(function: Callable[..., Tree], axes: tuple[int | None, ...] | None = None) -> Callable[..., Tree]:
    """`function` compiled, taking and returning NumPy arrays, and safe to call from many threads.

    On a CPU, jaxlib spreads a stack of matrix factorisations over its thread pool and blocks a thread of that pool to
    wait for them. As many such programs at once as there are cores deadlock, so these run one at a time.
    """
    jitted = jax.jit(jax.vmap(function, axes) if axes else function, keep_unused=True)
    compiling, programs = threading.Lock(), {}

    @float64()
    def call(*arguments: Tree, device: Any = None) -> Tree:
        leaves, structure = jax.tree.flatten(arguments)
        signature = (
            structure,
            device,
            *((np.shape(leaf), np.result_type(getattr(leaf, "dtype", leaf))) for leaf in leaves),
        )
        arguments = arguments if device is None else jax.device_put(arguments, device)
        with compiling:
            if signature not in programs:
                lowered = jitted.lower(*arguments)
                programs[signature] = _program(lowered, len(leaves), bool(axes), device)
        program, must_be_alone = programs[signature]
        with _alone if must_be_alone else nullcontext():
            return jax.device_get(program(*arguments))

    return call


def _program(lowered: Any, arguments: int, vectorised: bool, device: Any) -> tuple[Any, bool]:
    """A function that is new, but lowers to the same text as an earlier one, is not compiled again."""
    text = lowered.as_text()
    heading = next(line for line in text.splitlines() if "@main(" in line)
    if "callback" in text or heading.count("%arg") != arguments:  # the text is not all there is to it
        return _compile(lowered, vectorised), bool(_STACKED_LAPACK.search(text))
    name = hashlib.sha256(text.encode()).digest(), lowered.in_tree, lowered.out_tree, device
    if name not in _programs:
        for oldest in list(_programs)[:-256]:
            _programs.pop(oldest, None)
        _programs[name] = _compile(lowered, vectorised), bool(_STACKED_LAPACK.search(text))
    return _programs[name]


def _compile(lowered: Any, vectorised: bool) -> Any:
    """Compile for wide vector units. Batches of small sums are faster in XLA's own loops than in its kernel library."""
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    if vectorised:
        options["xla_cpu_experimental_ynn_fusion_type"] = ""
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError:  # the options come and go with XLA's versions
        return lowered.compile()


@float64()
def on_device(tree: Tree) -> Tree:
    """For arguments that many calls share."""
    return jax.device_put(tree)


def lanes_for(rows: int, on_cpu: int) -> int:
    """How many rows to vectorise into one call. A CPU is held to what fits in its cache; other devices take more."""
    most = on_cpu if jax.default_backend() == "cpu" else 64 * on_cpu
    return most if rows >= 2 * most else min(most, 64 if rows >= 128 else 8)


def map_rows(function: Callable[..., Tree], *arguments: Tree, lanes: int, shared: Tree = ()) -> Tree:
    """Apply `function` to each row of its arguments, `lanes` rows to a compiled call, over all cores and devices.

    Calls do not wait for one another, and only the running ones hold memory on a device.
    """
    rows, devices = len(jax.tree.leaves(arguments)[0]), jax.local_devices()
    run = compiled(function, (0,) * len(arguments) + (None,) * len(shared) if lanes > 1 else None)

    def call(first: int) -> Tree:
        chunk = take(arguments, np.minimum(first + np.arange(lanes), rows - 1) if lanes > 1 else first)
        device = devices[next(_turn) % len(devices)] if len(devices) > 1 else None
        return take(run(*chunk, *shared, device=device), slice(rows - first) if lanes > 1 else None)

    return concatenate(list(map_threads(call, range(0, rows, lanes))))


def use_compilation_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled code between runs, and return the folder in use. The `fishlik` command always does this.

    This changes JAX's global settings, so the library leaves it to you. The default folder is `FISHLIK_CACHE` ("off"
    for none) or your user cache. A cache holds code that gets run, so a folder that others can write to is not used,
    and neither is one that you cannot write to. A cache that you have already given JAX is left as it is.
    """
    import platformdirs

    if existing := jax.config.values["jax_compilation_cache_dir"]:
        return Path(existing)
    root = folder or os.environ.get("FISHLIK_CACHE") or platformdirs.user_cache_dir("fishlik")
    if root == "off":
        return None
    path = Path(root) / _machine_name()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
    except OSError:
        return None
    private = not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    if not (private and os.access(path, os.W_OK)):
        return None
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    # JAX compiles afresh when an entry is damaged, or half written by another process.
    warnings.filterwarnings("ignore", message="Error (reading|writing) persistent compilation cache")
    return path


@float64()
def describe() -> dict[str, str]:
    """What fits run on."""
    return {
        "jax": jax.__version__,
        "backend": jax.default_backend(),
        "devices": ", ".join(f"{device.device_kind} {device.id}" for device in jax.local_devices()),
        "cores": str(cores()),
        "precision": str(jax.numpy.ones(()).dtype),
        "compilation cache": str(use_compilation_cache() or "off"),
    }


def _machine_name() -> str:
    """Differs among users, JAX versions and processors, none of which may share compiled code."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        processor = platform.node()
    user = os.getuid() if hasattr(os, "getuid") else ""
    return f"jax-{jax.__version__}-{hashlib.sha256(f'{user}{processor}'.encode()).hexdigest()[:12]}"
