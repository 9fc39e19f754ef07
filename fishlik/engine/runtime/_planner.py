"""Deciding how a batch is cut up, for `_batches`.

A batch is cut into *chunks*. Each is a task for one thread, with one device or one Dask worker. A chunk's rows then go
to the device in calls, and the *width* is the number of rows that one call vectorises. A call that is not full is
padded with copies of its last row.

A CPU is fastest when a call's arrays stay in its cache, so each solver says what width suits it there. An accelerator
is fastest with the widest calls that fit in its memory.
"""

from fishlik.engine.runtime._devices import Hardware

_CHUNK_BYTES = 64 * 1024**2  # of input, which bounds the host's memory
_USABLE_MEMORY = 0.5  # of the device's. The rest allows for the error of the estimate, and for XLA's workspace
_WIDTH_BITS = 5  # widths are rounded up to this many significant bits, so by at most a sixteenth
_MEDIUM_JOB = 128  # rows, from which a job on a CPU gets the medium width
_MEDIUM_WIDTH = 64
_NARROW_WIDTH = 8


def plan_chunks(count: int, row_bytes: int, on_cpu: int, hardware: Hardware) -> int:
    """The number of rows in a chunk.

    Args:
        count: The rows of one shape in the batch.
        row_bytes: The size of one row's input.
        on_cpu: The number that suits a CPU.
        hardware: What the batch is to run on.
    """
    most = max(_CHUNK_BYTES // max(row_bytes, 1), 1)
    if hardware.is_cpu:
        return min(most, on_cpu, _divide_up(count, hardware.devices))
    fewest_chunks = _divide_up(count, most)
    chunks_per_device = _divide_up(fewest_chunks, hardware.devices)
    return _divide_up(count, chunks_per_device * hardware.devices)


def cpu_width(job_size: int, best: int) -> int:
    """The width on a CPU, where `best` would suit a large job.

    It depends on the whole job and not on the chunk, so that results are the same however the job is cut. A small job
    gets one of a few narrow widths, since each width is compiled separately.
    """
    if job_size >= 2 * best:
        return best
    return min(best, _MEDIUM_WIDTH if job_size >= _MEDIUM_JOB else _NARROW_WIDTH)


def accelerator_width(rows: int, row_bytes: int, hardware: Hardware) -> int:
    """The width that takes these rows in the fewest equal calls, where a row needs `row_bytes` while it runs."""
    widest = max(int(_USABLE_MEMORY * hardware.memory) // max(row_bytes, 1), 1)
    calls = _divide_up(rows, widest)
    width = _divide_up(rows, calls)
    # Round up, so that chunks of similar size share one compiled program.
    step = 2 ** max(width.bit_length() - _WIDTH_BITS, 0)
    return min(_divide_up(width, step) * step, widest)


def _divide_up(top: int, bottom: int) -> int:
    """`top / bottom`, rounded up."""
    return -(-top // bottom)
