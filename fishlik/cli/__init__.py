"""Arguments in, library calls, text out. Commands import the library when they run, so `--help` is quick."""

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
    """Run the `fishlik` command, and return its exit status."""
    if arguments is None:  # as a program. Looking for garbage among the imports' objects takes a fifth of a short run
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for users' labels that the terminal's code page lacks
    with warnings.catch_warnings(), as_command(_without_folder(sys.argv[1:] if arguments is None else arguments)):
        warnings.simplefilter("ignore", FishlikWarning)  # commands print those that their result keeps
        try:
            return _fishlik.main(arguments, "fishlik", standalone_mode=False) or 0
        except click.ClickException as error:
            error.show()
            return error.exit_code
        except (InputError, FitError, ImportError) as error:
            click.echo(f"Error: {error}", err=True)
            return 1 if isinstance(error, FitError) else 2
        except click.Abort:
            click.echo("Interrupted.", err=True)
            if arguments is None:  # as a program: do not wait for the compiler's threads
                sys.stdout.flush()
                os._exit(130)
            return 130
        except BrokenPipeError:
            _discard_output()
            return 141
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
                raise
            where = error.filename or "the output"
            click.echo(f"Error: Cannot write {where}: {error.strerror}. Make room, or write elsewhere.", err=True)
            if arguments is None:
                _discard_output()
            return 2


def _without_folder(arguments: Sequence[str]) -> list[str]:
    """The command as a report gives it. Where the result was put has no bearing on it."""
    words = [word for word in arguments if not word.startswith("--out=")]
    if "--out" in words:
        position = words.index("--out")
        del words[position : position + 2]
    return [*words, "--out", "results"]


def _discard_output() -> None:
    """Python would try once more to write what is left of standard output as it exits, and fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
