from ._batches import (
    Batching as Batching,
    map_rows as map_rows,
    run_batch as run_batch,
    run_each as run_each,
    run_tasks as run_tasks,
)
from ._cache import describe as describe, use_compilation_cache as use_compilation_cache
from ._compile import (
    NEVER as NEVER,
    SMALL as SMALL,
    compiled as compiled,
    on_device as on_device,
    used_often as used_often,
)
from ._devices import hardware as hardware
from ._progress import progress as progress
from ._threads import float64 as float64, map_threads as map_threads, one_blas_thread as one_blas_thread
