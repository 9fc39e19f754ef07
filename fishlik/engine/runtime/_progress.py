"""A progress bar on standard error, when that is a terminal."""

import functools
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_showing = threading.Lock()
_bars: list[Any] = []


@contextmanager
def progress(description: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances the bar. Only the outermost piece of work shows one, and any with no `total`."""
    with ExitStack() as stack:
        is_outermost = bool(sys.stderr and sys.stderr.isatty() and _showing.acquire(blocking=False))
        if is_outermost:
            from rich.console import Console
            from rich.progress import Progress

            stack.callback(_showing.release)
            _bars.append(
                stack.enter_context(Progress(console=Console(stderr=True), transient=True, redirect_stdout=False))
            )
            stack.callback(_bars.clear)
        for bar in _bars[:] if is_outermost or total is None else ():
            stack.callback(bar.remove_task, task := bar.add_task(description, total=total))
            yield functools.partial(bar.advance, task)
            break
        else:
            yield lambda steps: None
