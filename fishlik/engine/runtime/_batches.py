"""Running a batch over this machine's cores and devices, or on a Dask cluster.

`run_batch` cuts a job into chunks and runs them side by side. Within a chunk, `map_rows` makes the calls to the device.
`_planner.py` chooses the size of both.
"""

import functools
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from fishlik.engine._arrays import Tree, concatenate, group_by, shape_of, take
from fishlik.engine._programs import peak_bytes
from fishlik.engine.runtime import _devices, _planner
from fishlik.engine.runtime._compile import SMALL, compiled
from fishlik.engine.runtime._progress import progress
from fishlik.engine.runtime._threads import float64, map_threads
from fishlik.errors import InputError, import_extra, quiet

T = TypeVar("T")

_TASKS_PER_THREAD = 3  # sent ahead to a Dask cluster: enough to keep it busy, without filling its memory


class Batching(NamedTuple):
    """How a function's rows are best vectorised on a CPU. An accelerator's width follows from its memory alone."""

    cpu_width: int = 1  # the rows in one call, for a large job
    job_size: int = 1  # the rows of the whole batch, of which a call may have only a chunk


_ONE_AT_A_TIME = Batching()


def run_batch(
    work: Callable[[Any], T],
    task_of: Callable[[np.ndarray], Any],
    groups: Iterable[tuple[np.ndarray, int]],
    *,
    cpu_chunk: int,
    chunk_size: int | None = None,
    client: Any = None,
    title: str = "Fitting",
) -> Iterator[tuple[np.ndarray, T]]:
    """Cut a batch into chunks, and yield each chunk's rows with the result of `work(task_of(rows))`.

    Args:
        work: Does one chunk. It is sent to the workers, if there is a `client`.
        task_of: From a chunk's row numbers to what `work` takes.
        groups: For each set of rows that may share a chunk: their numbers, and the bytes of one row's input.
        cpu_chunk: The number of rows that makes a good task for a CPU.
        chunk_size: The most rows in a chunk, if the user has chosen that.
        client: A Dask client.
        title: For the progress bar.
    """
    if chunk_size is not None and chunk_size < 1:
        raise InputError(f"chunk_size must be 1 or more, not {chunk_size}.")
    chunks = []
    for rows, row_bytes in groups:
        size = _planner.plan_chunks(len(rows), row_bytes, chunk_size or cpu_chunk, _devices.hardware())
        if chunk_size is not None:
            size = min(size, chunk_size)
        chunks += [rows[first : first + size] for first in range(0, len(rows), size)]
    with progress(title, sum(map(len, chunks))) as advance:
        for rows, result in zip(chunks, run_tasks(work, map(task_of, chunks), client), strict=True):
            yield rows, result
            advance(len(rows))


def run_each(
    work: Callable[[list[Any]], list[T]], items: Sequence[Any], arrays: Sequence[Tree], **options: Any
) -> list[T]:
    """`run_batch` for a list, with a result for each item.

    Args:
        work: Takes the items of one chunk, and returns a result for each.
        items: The batch.
        arrays: The arrays of each item. Items can share a chunk if these have the same shapes.
        options: Passed to `run_batch`.
    """
    groups = []
    for rows in group_by(arrays, shape_of):
        row_bytes = sum(leaf.nbytes for leaf in jax.tree.leaves(arrays[rows[0]]))
        groups.append((np.array(rows), row_bytes))
    results: dict[int, T] = {}
    for chunk, done in run_batch(work, lambda rows: [items[row] for row in rows], groups, **options):
        results.update(zip(chunk.tolist(), done, strict=True))
    return [results[row] for row in range(len(items))]


def map_rows(
    function: Callable[..., Tree],
    *arguments: Tree,
    batching: Batching = _ONE_AT_A_TIME,
    shared: Tree = (),
    optimise_from: int = SMALL,
) -> Tree:
    """Apply a JAX function to each row of its arguments, on the current device, and stack the results.

    Args:
        function: Takes one row of each of the `arguments`, and then the `shared` ones.
        arguments: Nests of arrays, with the rows along the first axis.
        batching: What suits a CPU.
        shared: Further arguments, which are the same for every row.
        optimise_from: As `compiled` takes it.
    """
    rows = len(jax.tree.leaves(arguments)[0])
    hardware = _devices.hardware()
    if hardware.is_cpu:
        width = _planner.cpu_width(batching.job_size, batching.cpu_width)
    elif rows == 1:
        width = 1
    else:
        leaves, nest = jax.tree.flatten((*take(arguments, 0), *shared))
        shapes = tuple(jax.ShapeDtypeStruct(np.shape(leaf), np.result_type(leaf)) for leaf in leaves)
        width = _planner.accelerator_width(rows, _row_bytes(function, nest, shapes), hardware)

    if width == 1:
        run_one = compiled(function, None, optimise_from)

        def call_for_row(row: int) -> Tree:
            result = run_one(*take(arguments, row), *shared)
            return take(result, None)  # as a stack of one row

        return concatenate(list(map_threads(call_for_row, range(rows))))

    axes = (0,) * len(arguments) + (None,) * len(shared)
    run = compiled(function, axes, optimise_from)

    def call(first: int) -> Tree:
        padded = take(arguments, np.minimum(first + np.arange(width), rows - 1))  # the last row fills any gap
        return take(run(*padded, *shared), slice(rows - first))

    return concatenate(list(map_threads(call, range(0, rows, width))))


@functools.lru_cache(maxsize=256)
@float64()
def _row_bytes(function: Callable[..., Tree], nest: Any, shapes: tuple[Any, ...]) -> int:
    """An estimate of the memory that one row needs while the function runs."""
    return peak_bytes(jax.make_jaxpr(function)(*jax.tree.unflatten(nest, shapes)).jaxpr)


def run_tasks(function: Callable[[Any], T], tasks: Iterable[Any], client: Any = None) -> Iterator[T]:
    """Yield `function(task)` for each task in order, without warnings. The devices take the tasks in turn."""
    if client is None:
        yield from map_threads(lambda numbered: _run_task(function, *numbered), enumerate(tasks))
    else:
        yield from _run_on_cluster(function, tasks, client)


def _run_on_cluster(function: Callable[[Any], T], tasks: Iterable[Any], client: Any) -> Iterator[T]:
    distributed = import_extra("distributed", "dask")
    if not isinstance(client, distributed.Client):
        raise InputError(f"client must be a dask.distributed.Client, not a {type(client).__name__}.")
    packed = import_extra("cloudpickle", "dask").dumps(function)
    running: deque[Any] = deque()
    try:
        for number, task in enumerate(tasks):
            # Sent by value and never scattered, so that the scheduler can rerun it if its worker dies.
            running.append(client.submit(_run_packed, packed, number, pickle.dumps(task), pure=False))
            threads = max(sum(client.nthreads().values()), 1)
            if len(running) > _TASKS_PER_THREAD * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        client.cancel(list(running))


def _run_task(function: Callable[[Any], T], number: int, task: Any) -> T:
    """Run one task, on the device whose turn it is."""
    devices = _devices.devices()
    with float64(), quiet():
        if len(devices) == 1:
            return function(task)
        with jax.default_device(devices[number % len(devices)]):
            return function(task)


def _run_packed(function: bytes, number: int, task: bytes) -> Any:
    """Run a pickled task on a Dask worker."""
    return _run_task(_unpack(function), number, pickle.loads(task))


_unpack = functools.lru_cache(maxsize=8)(pickle.loads)  # a worker keeps one copy of a model, so compiles it once
