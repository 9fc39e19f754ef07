"""JAX's errors in a user's likelihood, reworded for someone who comes from R or NumPy."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import jax

from fishlik.errors import InputError

_SIZE = (
    "A size comes from a number in the data, which JAX does not know when it compiles. Take it from an array's "
    'shape, as in len(data["y"]), or make it a constant of your program.'
)
# Advice by the type of JAX's error. The first match is used, so subclasses come first.
_BY_TYPE = {
    jax.errors.NonConcreteBooleanIndexError: (
        "A boolean mask makes an array whose size depends on the data. Keep the size, with jnp.where(mask, x, 0), or "
        "select the rows before the fit."
    ),
    jax.errors.TracerArrayConversionError: (
        "A NumPy, SciPy or pandas function was given a parameter or the data. Use JAX's: jnp.log for np.log, "
        "jax.scipy for scipy, and jnp.asarray(constant)[index] to index a NumPy array."
    ),
    jax.errors.TracerBoolConversionError: (
        "An if, and, or, min or max depends on a parameter or the data. Use jnp.where, &, |, jnp.minimum or maximum."
    ),
    jax.errors.TracerIntegerConversionError: _SIZE,
    jax.errors.ConcretizationTypeError: f"{_SIZE} If no size is meant, use jnp's functions for math's, float and int.",
}
# Advice by a phrase in the message, for errors of a general type.
_BY_WORDS = {
    "Shapes must be 1D sequences of concrete": _SIZE,
    "slice indices must have static": _SIZE,
    "Slice entries must be static": _SIZE,
    "Indexer must have integer": "An index holds floats. Make it whole, with .astype(int), and count it from 0.",
    "immutable": "JAX's arrays cannot be assigned to. Write x = x.at[i].set(value), or build the array whole.",
}
# A file with one of these in its path is not the user's.
_LIBRARY_PATHS = {"site-packages", "engine", "contextlib.py"}


@contextmanager
def explained() -> Iterator[None]:
    """Wrap a call to the user's code. A common mistake is raised as an `InputError` that says how to mend it."""
    try:
        yield
    except (TypeError, IndexError, ValueError) as error:
        cause = error.__cause__ if isinstance(error.__cause__, tuple(_BY_TYPE)) else error
        advice = [text for kind, text in _BY_TYPE.items() if isinstance(cause, kind)]
        advice += [text for words, text in _BY_WORDS.items() if words in str(error)]
        if not advice or isinstance(error, InputError):
            raise
        raise InputError(_users_line(error) + advice[0]) from error


def _users_line(error: Exception) -> str:
    """Name the last line of the user's code in the traceback, if there is one."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if _LIBRARY_PATHS.isdisjoint(Path(frame.filename).parts):
            return f"In {frame.name}, line {frame.lineno}: `{frame.line}`. "
    return ""
