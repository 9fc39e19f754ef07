"""A progress bar on standard error, when that is a terminal."""

import functools
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_showing = threading.Lock()  # held by the work that opened the display
_displays: list[Any] = []  # the one that is open, if any


@contextmanager
def progress(description: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Show a progress bar, and yield a function that advances it by a number of steps.

    Work that is nested inside other work shows no bar, unless its `total` is None, as it is for compiling.
    """
    with ExitStack() as stack:
        is_terminal = bool(sys.stderr and sys.stderr.isatty())
        is_outermost = is_terminal and _showing.acquire(blocking=False)
        if is_outermost:
            from rich.console import Console
            from rich.progress import Progress

            stack.callback(_showing.release)
            display = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            _displays.append(stack.enter_context(display))
            stack.callback(_displays.clear)
        shown = next(iter(_displays[:]), None)  # a copy, since another thread may clear the list
        if shown is not None and (is_outermost or total is None):
            task = shown.add_task(description, total=total)
            stack.callback(shown.remove_task, task)
            yield functools.partial(shown.advance, task)
        else:
            yield lambda steps: None
