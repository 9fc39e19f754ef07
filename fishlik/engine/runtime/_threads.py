"""Running work on all the cores, with the settings that each thread needs: double precision, and one BLAS thread."""

import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any, TypeVar

import jax

T = TypeVar("T")

_thread = threading.local()  # its `is_worker` is true in the threads of `map_threads`
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []  # an entry for each open `one_blas_thread`. The first can restore BLAS; the rest are None


@contextmanager
def float64() -> Iterator[None]:
    """Run JAX in double precision, in this thread only. Also a decorator."""
    with jax.enable_x64(True):
        yield


def cores() -> int:
    """The number of cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, until the last thread that asked for this has left.

    BLAS's threads keep their cores busy while they wait, which halves the speed of small problems.
    """
    with _blas_lock:
        is_first = not _blas_limits
        _blas_limits.append(_blas().limit(limits=1, user_api="blas") if is_first else None)
    try:
        yield
    finally:
        with _blas_lock:
            limit = _blas_limits.pop()
            if limit is not None:
                limit.restore_original_limits()


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (JAX uses SciPy's BLAS, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def map_threads(function: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
    """Apply `function` on all cores, in double precision, and yield results in order. Nested calls run in turn."""
    items = list(items)
    device = jax.config.values["jax_default_device"]  # which a `with` block sets for one thread only

    def run(item: Any) -> T:
        with float64(), jax.default_device(device):
            return function(item)

    if len(items) < 2 or getattr(_thread, "is_worker", False):
        yield from map(run, items)
        return
    workers = max(cores(), jax.local_device_count())
    if len(items) < 2 * workers:  # three tasks that share two cores finish sooner than in two turns
        workers = len(items)
    contexts = [copy_context() for _ in items]  # so that each item sees the caller's context variables
    pool = ThreadPoolExecutor(workers, initializer=_mark_as_worker)
    try:
        with one_blas_thread():
            yield from pool.map(lambda item, context: context.run(run, item), items, contexts)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _mark_as_worker() -> None:
    _thread.is_worker = True
