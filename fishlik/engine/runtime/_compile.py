"""Compiling JAX functions, so that they take and return NumPy arrays and can be called from many threads."""

import functools
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax
import numpy as np

from fishlik.engine._arrays import Tree
from fishlik.engine._programs import has_stacked_factorisations
from fishlik.engine.runtime._cache import through_cache
from fishlik.engine.runtime._devices import current_device
from fishlik.engine.runtime._progress import progress
from fishlik.engine.runtime._threads import float64

SMALL = 4000  # numbers in a program's arguments, below which compiling it well takes longer than running it
NEVER = sys.maxsize  # as `optimise_from`, for a program that runs only once

_is_used_often = ContextVar("is_used_often", default=False)
_device_locks: dict[Any, threading.Lock] = defaultdict(threading.Lock)  # for programs that must run one at a time


class _Program(NamedTuple):
    run: Any
    lock: Any  # held while it runs. It is a null context if the program can run beside others


@contextmanager
def used_often(is_often: bool = True) -> Iterator[None]:
    """Mark work that will call its programs many times, so that even small ones are optimised."""
    token = _is_used_often.set(is_often or _is_used_often.get())
    try:
        yield
    finally:
        _is_used_often.reset(token)


@functools.lru_cache(maxsize=256)
def compiled(
    function: Callable[..., Tree], axes: tuple[int | None, ...] | None = None, optimise_from: int = SMALL
) -> Callable[..., Tree]:
    """The function, compiled for the current device on its first call with each shape of arguments.

    It is traced once for each shape, so whatever else it reads must not change. Pass the same function object each
    time, or it is traced again.

    Args:
        function: A JAX function of nests of arrays.
        axes: As `jax.vmap` takes them, if it is to be vectorised.
        optimise_from: With fewer numbers than this in its arguments, the program is not optimised, unless it is
            `used_often`. It then compiles in a fraction of the time, and runs at a third of the speed. No clock is
            consulted, so results repeat.
    """
    jitted = jax.jit(jax.vmap(function, axes) if axes else function, keep_unused=True)
    compiling = threading.Lock()
    programs: dict[Any, _Program] = {}

    @float64()
    def call(*arguments: Tree) -> Tree:
        leaves, nest = jax.tree.flatten(arguments)
        types = [(leaf.shape, leaf.dtype) if hasattr(leaf, "dtype") else ((), type(leaf)) for leaf in leaves]
        size = sum(getattr(leaf, "size", 1) for leaf in leaves)
        compiles_quickly = size < optimise_from and not _is_used_often.get()
        device = current_device()
        if jax.local_device_count() > 1 or device not in jax.local_devices():
            arguments = jax.device_put(arguments, device)
        signature = (nest, device, compiles_quickly, *types)
        if signature not in programs:
            with compiling:
                if signature not in programs:
                    options = _cpu_options(bool(axes), compiles_quickly) if device.platform == "cpu" else {}
                    programs[signature] = _program(jitted, arguments, options, device)
        program = programs[signature]
        with program.lock:
            return jax.tree.map(np.asarray, program.run(*arguments))

    return call


@float64()
def on_device(tree: Tree) -> Tree:
    """Copy arrays to the current device. This saves time for arguments that many calls share."""
    return jax.device_put(tree, current_device())


def _cpu_options(is_vectorised: bool, compiles_quickly: bool) -> dict[str, Any]:
    """Options that shorten XLA's compiling. Together they halve it for a large model, whose code runs no slower."""
    options: dict[str, Any] = {"xla_backend_optimization_level": 0 if compiles_quickly else 1}
    if compiles_quickly or not is_vectorised:
        options["xla_cpu_use_fusion_emitters"] = False
    return options


def _program(jitted: Any, arguments: Tree, options: dict[str, Any], device: Any) -> _Program:
    """Compile a function for the shapes of these arguments."""
    with progress("Compiling", None):
        traced = jitted.trace(*arguments)
        lowered = traced.lower()
        name = jitted.__name__.strip("<>")
        run = _interruptibly(lambda: through_cache(lambda: _compile(lowered, options), name))
    if device.platform != "cpu":  # each call to an accelerator is planned to fill its memory
        return _Program(run, _device_locks[device])
    # jaxlib spreads a stack of matrix factorisations over its thread pool, and blocks a thread of that pool to wait for
    # them. If every core ran such a program at once, they would deadlock.
    if has_stacked_factorisations(traced.jaxpr.jaxpr):
        return _Program(run, _device_locks["cpu"])
    return _Program(run, nullcontext())


def _compile(lowered: Any, options: dict[str, Any]) -> Any:
    """Compile, leaving out any option that this version of XLA refuses. The options only affect speed."""
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        accepted = {name: value for name, value in options.items() if name not in str(error)}
        if accepted == options:
            raise
        return _compile(lowered, accepted)


def _interruptibly(work: Callable[[], Any]) -> Any:
    """Do the work in another thread and wait for it, so that Ctrl-C is noticed. XLA does not look for it."""
    done: Future[Any] = Future()

    @float64()
    def run() -> None:
        try:
            done.set_result(work())
        except BaseException as error:
            done.set_exception(error)

    threading.Thread(target=run).start()
    return done.result()
