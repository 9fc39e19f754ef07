"""Double precision, and running work on all the cores."""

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
_thread = threading.local()
_counting, _limits = threading.Lock(), list[Any]()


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
    """BLAS's threads spin while they wait, which halves small problems' speed. The last to leave restores them."""
    with _counting:
        _limits.append(None if _limits else _blas().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _counting:
            if first := _limits.pop():
                first.restore_original_limits()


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
    pool = ThreadPoolExecutor(workers, initializer=lambda: setattr(_thread, "is_worker", True))
    try:
        with one_blas_thread():
            yield from pool.map(lambda item, context: context.run(run, item), items, [copy_context() for _ in items])
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
