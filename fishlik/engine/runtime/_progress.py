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
        is_terminal = bool(sys.stderr and sys.stderr.isatty())
        is_outermost = is_terminal and _showing.acquire(blocking=False)
        if is_outermost:
            from rich.console import Console
            from rich.progress import Progress

            stack.callback(_showing.release)
            display = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            _bars.append(stack.enter_context(display))
            stack.callback(_bars.clear)
        bar = next(iter(_bars[:]), None)  # a copy, since another thread may clear the list
        if bar is not None and (is_outermost or total is None):
            task = bar.add_task(description, total=total)
            stack.callback(bar.remove_task, task)
            yield functools.partial(bar.advance, task)
        else:
            yield lambda steps: None
