"""Running independent pieces of work: on this machine's cores, or on a Dask cluster."""

import functools
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from fishlik.engine._progress import progress
from fishlik.engine._runtime import float64, map_threads
from fishlik.errors import InputError, import_extra, quiet

T = TypeVar("T")


def run_tasks(function: Callable[[Any], T], tasks: Iterable[Any], client: Any = None) -> Iterator[T]:
    """Yield `function(task)` for each task in order, without warnings. A task's result depends on that task alone."""
    if client is None:
        yield from map_threads(quiet()(function), tasks)
        return
    distributed = import_extra("distributed", "dask")
    if not isinstance(client, distributed.Client):
        raise InputError(f"client must be a dask.distributed.Client, not a {type(client).__name__}.")
    packed, running = import_extra("cloudpickle", "dask").dumps(function), deque[Any]()
    try:
        for task in tasks:
            # Sent by value and never scattered, so that the scheduler can rerun it if its worker dies.
            running.append(client.submit(_run_packed, packed, pickle.dumps(task), pure=False))
            if len(running) > 3 * max(sum(client.nthreads().values()), 1):
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        client.cancel(list(running))


def run_chunks(
    function: Callable[[list[Any]], list[T]], items: list[Any], chunks: list[list[int]], client: Any
) -> list[T]:
    """Apply `function` to the items that each chunk lists. Returns a result for each item, in the items' order."""
    results, tasks = dict[int, T](), ([items[i] for i in chunk] for chunk in chunks)
    with progress("Fitting", len(items)) as advance:
        for chunk, done in zip(chunks, run_tasks(function, tasks, client), strict=True):
            results.update(zip(chunk, done, strict=True))
            advance(len(chunk))
    return [results[i] for i in range(len(items))]


def _run_packed(function: bytes, task: bytes) -> Any:
    with float64(), quiet():
        return _unpack(function)(pickle.loads(task))


_unpack = functools.lru_cache(maxsize=8)(pickle.loads)  # a worker keeps one copy of a model, so compiles it once
