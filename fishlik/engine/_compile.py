"""Compiling JAX functions, once each, and running them over rows."""

import functools
import hashlib
import itertools
import re
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from fishlik.engine import _cache
from fishlik.engine._arrays import Tree, concatenate, take
from fishlik.engine._progress import progress
from fishlik.engine._runtime import float64, map_threads

F = TypeVar("F", bound=Callable[..., Any])
SMALL, _LARGE = 4000, 1_000_000  # numbers in a program's arguments
_LONG = 5000  # lines of a program
_STACKED_LAPACK = re.compile(r"@lapack_\w+\(.*: \(tensor<(\d+x){3}")
_turn = itertools.count()  # devices take calls in turn
_alone = threading.Lock()
_is_used_often = ContextVar("is_used_often", default=False)


class _Program(NamedTuple):
    run: Any
    has_lapack: bool
    must_be_alone: bool


_programs: dict[str, _Program] = {}  # by their text


@contextmanager
def used_often(is_so: bool = True) -> Iterator[None]:
    """For work that will call its programs many times."""
    token = _is_used_often.set(is_so or _is_used_often.get())
    try:
        yield
    finally:
        _is_used_often.reset(token)


def named(function: F, *parts: Any) -> F:
    """Say what a closure was made from. If that is all fishlik's own, a later run need not even trace it."""
    names = [_name(part) for part in parts]
    function.made_from = None if None in names else f"{function.__qualname__}{names}"  # type: ignore[attr-defined]
    return function


def _name(thing: Any) -> str | None:
    """One that holds in every run of this source, if there is one."""
    if thing is None or isinstance(thing, str | int | float):
        return repr(thing)
    if hasattr(thing, "made_from"):
        return thing.made_from
    if (
        isinstance(thing, tuple)
        or hasattr(thing, "__self__")
        or (hasattr(thing, "__dataclass_fields__") and not isinstance(thing, type))
    ):
        parts = (
            thing
            if isinstance(thing, tuple)
            else (thing.__func__, thing.__self__)
            if hasattr(thing, "__func__")
            else (type(thing), *vars(thing).values())
        )
        names = [_name(part) for part in parts]
        return None if None in names else str(names)
    name = f"{getattr(thing, '__module__', '')}:{getattr(thing, '__qualname__', '<')}"
    return name if name.startswith("fishlik.") and "<" not in name else None


@functools.lru_cache(maxsize=256)
def compiled(
    function: Callable[..., Tree], axes: tuple[int | None, ...] | None = None, small: int = SMALL
) -> Callable[..., Tree]:
    """`function` compiled, taking and returning NumPy arrays, and safe to call from many threads.

    With fewer numbers in its arguments than `small`, the program is not optimised, unless it is `used_often`. It then
    compiles in a fraction of the time and runs at a third of the speed. No clock is consulted, so results repeat.

    On a CPU, jaxlib spreads a stack of matrix factorisations over its thread pool and blocks a thread of that pool to
    wait for them. As many such programs at once as there are cores deadlock, so these run one at a time.
    """
    jitted, name = jax.jit(jax.vmap(function, axes) if axes else function, keep_unused=True), _name(function)
    compiling, programs = threading.Lock(), {}

    @float64()
    def call(*arguments: Tree, device: Any = None) -> Tree:
        leaves, structure = jax.tree.flatten(arguments)
        types = [(leaf.shape, leaf.dtype) if hasattr(leaf, "dtype") else ((), type(leaf)) for leaf in leaves]
        size = sum(getattr(leaf, "size", 1) for leaf in leaves)
        is_quick = not _is_used_often.get() and size < small
        signature = structure, device, is_quick, *types
        arguments = arguments if device is None else jax.device_put(arguments, device)
        if signature not in programs:
            with compiling:
                if signature not in programs:
                    alias = name and _digest(name, axes, signature, _cache.source())
                    options = functools.partial(_options, bool(axes), is_quick, size)
                    programs[signature] = _program(jitted, arguments, alias, options, device)
        with _alone if programs[signature].must_be_alone else nullcontext():
            return jax.tree.map(np.asarray, programs[signature].run(*arguments))

    return call


def _options(is_vectorised: bool, is_quick: bool, size: int, lines: int) -> dict[str, Any]:
    """For a CPU with wide vector units. `size` counts the numbers in the arguments, and `lines` the program's."""
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    if is_quick or not is_vectorised:  # the older emitters take half the time, but a batch runs slower by up to half
        options["xla_cpu_use_fusion_emitters"] = False
    if is_quick or lines > _LONG:  # a long program's time is in its products, which the higher levels leave alone
        options["xla_backend_optimization_level"] = 0 if is_quick else 1
    if is_vectorised:  # batches of small sums are faster in XLA's own loops than in its kernel library
        options["xla_cpu_experimental_ynn_fusion_type"] = ""
    if size < _LARGE:  # passing small steps between threads costs more than it saves, and other calls want the cores
        options |= {"xla_cpu_multi_thread_eigen": False, "xla_cpu_enable_concurrency_optimized_scheduler": False}
        options["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner"
    return options if jax.default_backend() == "cpu" else {}


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _program(
    jitted: Any, arguments: Tree, alias: str | None, options_for: Callable[[int], Any], device: Any
) -> _Program:
    """From its alias, without tracing; or from its text, which a new function may share with an old; or compiled."""
    if alias and (name := _cache.read(alias)) and (program := _known(name.decode(), device)):
        return program
    with progress("Compiling", None):
        lowered = jitted.lower(*arguments)
        text = lowered.as_text()
        options = options_for(text.count("\n"))
        heading = next(line for line in text.splitlines() if "@main(" in line)
        is_whole = "callback" not in text and heading.count("%arg") == len(jax.tree.leaves(arguments))
        key = _digest(text, lowered.in_tree, lowered.out_tree, options, device)
        if not (program := _known(key, device) if is_whole else None):
            program = _Program(_interruptibly(lowered, options), "@lapack_" in text, bool(_STACKED_LAPACK.search(text)))
            if is_whole:
                _remember(key, program)
                _cache.write_program(key, *program)
    if alias and is_whole:
        _cache.write(alias, key.encode())
    return program


def _known(key: str, device: Any) -> _Program | None:
    if key not in _programs and (parts := _cache.read_program(key, device)):
        _remember(key, _Program(*parts))
    return _programs.get(key)


def _remember(key: str, program: _Program) -> None:
    for oldest in list(_programs)[:-256]:
        _programs.pop(oldest, None)
    _programs[key] = program


def _interruptibly(lowered: Any, options: dict[str, Any]) -> Any:
    """XLA does not look for Ctrl-C, so it works in another thread while this one waits."""
    done = Future[Any]()

    @float64()
    def work() -> None:
        try:
            done.set_result(_compile(lowered, options))
        except BaseException as error:
            done.set_exception(error)

    threading.Thread(target=work).start()
    return done.result()


def _compile(lowered: Any, options: dict[str, Any]) -> Any:
    """Options come and go with XLA's versions, so one that it refuses is left out."""
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        if not options:
            raise
        kept = {name: value for name, value in options.items() if name not in str(error)}
        return _compile(lowered, kept if kept != options else {})


@float64()
def on_device(tree: Tree) -> Tree:
    """For arguments that many calls share."""
    return jax.device_put(tree)


def lanes_for(rows: int, on_cpu: int) -> int:
    """How many rows to vectorise into one call. A CPU is held to what fits in its cache; other devices take more."""
    most = on_cpu if jax.default_backend() == "cpu" else 64 * on_cpu
    return most if rows >= 2 * most else min(most, 64 if rows >= 128 else 8)


def map_rows(
    function: Callable[..., Tree], *arguments: Tree, lanes: int, shared: Tree = (), small: int = SMALL
) -> Tree:
    """Apply `function` to each row of its arguments, `lanes` rows to a compiled call, over all cores and devices.

    Calls do not wait for one another, and only the running ones hold memory on a device.
    """
    rows, devices = len(jax.tree.leaves(arguments)[0]), jax.local_devices()
    run = compiled(function, (0,) * len(arguments) + (None,) * len(shared) if lanes > 1 else None, small)

    def call(first: int) -> Tree:
        chunk = take(arguments, np.minimum(first + np.arange(lanes), rows - 1) if lanes > 1 else first)
        device = devices[next(_turn) % len(devices)] if len(devices) > 1 else None
        return take(run(*chunk, *shared, device=device), slice(rows - first) if lanes > 1 else None)

    return concatenate(list(map_threads(call, range(0, rows, lanes))))
