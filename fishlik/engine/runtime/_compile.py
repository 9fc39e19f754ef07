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
_turns: dict[Any, threading.Lock] = defaultdict(threading.Lock)  # for the programs that must run one at a time


class _Program(NamedTuple):
    run: Any
    turn: Any  # a context to run it in


@contextmanager
def used_often(is_so: bool = True) -> Iterator[None]:
    """For work that will call its programs many times, so that even small ones are worth optimising."""
    token = _is_used_often.set(is_so or _is_used_often.get())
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
        is_quick = size < optimise_from and not _is_used_often.get()
        device = current_device()
        if jax.local_device_count() > 1 or device not in jax.local_devices():
            arguments = jax.device_put(arguments, device)
        signature = (nest, device, is_quick, *types)
        if signature not in programs:
            with compiling:
                if signature not in programs:
                    options = _cpu_options(bool(axes), is_quick) if device.platform == "cpu" else {}
                    programs[signature] = _program(jitted, arguments, options, device)
        program = programs[signature]
        with program.turn:
            return jax.tree.map(np.asarray, program.run(*arguments))

    return call


@float64()
def on_device(tree: Tree) -> Tree:
    """For arguments that many calls share."""
    return jax.device_put(tree, current_device())


def _cpu_options(is_vectorised: bool, is_quick: bool) -> dict[str, Any]:
    """Options that shorten XLA's compiling. Together they halve it for a large model, whose code runs no slower."""
    options: dict[str, Any] = {"xla_backend_optimization_level": 0 if is_quick else 1}
    if is_quick or not is_vectorised:
        options["xla_cpu_use_fusion_emitters"] = False
    return options


def _program(jitted: Any, arguments: Tree, options: dict[str, Any], device: Any) -> _Program:
    with progress("Compiling", None):
        traced = jitted.trace(*arguments)
        lowered = traced.lower()
        name = jitted.__name__.strip("<>")
        run = _interruptibly(lambda: through_cache(lambda: _compile(lowered, options), name))
    # An accelerator's calls are each planned to fill its memory. On a CPU, jaxlib spreads a stack of matrix
    # factorisations over its thread pool and blocks a thread of that pool to wait for them, so as many such programs at
    # once as there are cores deadlock.
    if device.platform != "cpu":
        return _Program(run, _turns[device])
    return _Program(run, _turns["cpu"] if has_stacked_factorisations(traced.jaxpr.jaxpr) else nullcontext())


def _compile(lowered: Any, options: dict[str, Any]) -> Any:
    """Options come and go with XLA's versions. They only affect speed, so one that it refuses is left out."""
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        accepted = {name: value for name, value in options.items() if name not in str(error)}
        if accepted == options:
            raise
        return _compile(lowered, accepted)


def _interruptibly(work: Callable[[], Any]) -> Any:
    """XLA does not look for Ctrl-C, so it works in another thread while this one waits."""
    done: Future[Any] = Future()

    @float64()
    def run() -> None:
        try:
            done.set_result(work())
        except BaseException as error:
            done.set_exception(error)

    threading.Thread(target=run).start()
    return done.result()
