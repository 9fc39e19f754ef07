"""The `fishlik` command. Each subcommand parses its options, calls the library, and prints the result.

Subcommands import the library only when they run, so that `--help` is quick. A subcommand gets most of its options as
one dict, `given`, from which the `pop_` functions take the options that they deal with.
"""

import atexit
import errno
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence

import click

from fishlik.cli._ages import ages
from fishlik.cli._compare import compare
from fishlik.cli._devices import devices
from fishlik.cli._inspect import inspect
from fishlik.cli._mortality import mortality
from fishlik.cli._readers import readers
from fishlik.cli._study import study
from fishlik.errors import FishlikWarning, FitError, InputError, as_command
from fishlik.version import __version__

__all__ = ["main"]

# Exit statuses. The last two are those that a shell reports for SIGINT and SIGPIPE.
_FIT_FAILED = 1
_BAD_INPUT = 2
_INTERRUPTED = 130
_BROKEN_PIPE = 141

_WRITE_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)  # a full or failing disk
_ALLOCATIONS_PER_COLLECTION = 200_000  # at Python's default, garbage collection takes a fifth of a short run


@click.group(
    commands=[inspect, ages, mortality, compare, readers, study, devices],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, prog_name="fishlik")
def _fishlik() -> None:
    """Age composition and total mortality of fish stocks by maximum likelihood.

    Results go to standard output, and warnings to standard error. The exit status is 2 for bad input, and 1 when the
    one fit that was asked for fails.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the `fishlik` command.

    Args:
        arguments: The words after `fishlik`. By default they are those of the process, which is then taken to exist
            only for this command.

    Returns:
        The exit status.
    """
    is_program = arguments is None
    if is_program:
        gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for users' labels that the terminal's code page lacks
    words = sys.argv[1:] if arguments is None else arguments
    with warnings.catch_warnings(), as_command(_without_folder(words)):
        warnings.simplefilter("ignore", FishlikWarning)  # commands print those that their result keeps
        try:
            return _fishlik.main(arguments, "fishlik", standalone_mode=False) or 0
        except click.ClickException as error:
            error.show()
            return error.exit_code
        except (InputError, FitError, ImportError) as error:
            click.echo(f"Error: {error}", err=True)
            return _FIT_FAILED if isinstance(error, FitError) else _BAD_INPUT
        except click.Abort:
            click.echo("Interrupted.", err=True)
            if is_program:  # do not wait for the compiler's threads
                sys.stdout.flush()
                os._exit(_INTERRUPTED)
            return _INTERRUPTED
        except BrokenPipeError:
            _discard_output()
            return _BROKEN_PIPE
        except OSError as error:
            if error.errno not in _WRITE_ERRORS:
                raise
            where = error.filename or "the output"
            click.echo(f"Error: Cannot write {where}: {error.strerror}. Make room, or write elsewhere.", err=True)
            if is_program:
                _discard_output()
            return _BAD_INPUT


def _without_folder(arguments: Sequence[str]) -> list[str]:
    """The command as a report quotes it: with `--out results`, so that a report is the same wherever it is saved."""
    words = [word for word in arguments if not word.startswith("--out=")]
    if "--out" in words:
        position = words.index("--out")
        del words[position : position + 2]
    return [*words, "--out", "results"]


def _discard_output() -> None:
    """Send standard output nowhere. Python would otherwise try to write the rest of it on exit, and fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
