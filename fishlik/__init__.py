"""Age composition and total mortality of fish stocks by maximum likelihood, on JAX.

The public interface is the names in `__all__`. They load on first use, so importing fishlik does not import JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fishlik._errors import FishlikWarning, FitError, InputError
from fishlik._version import __version__

if TYPE_CHECKING:
    from fishlik.data._age_length import AgeLengthData
    from fishlik.data._files import TableFile
    from fishlik.data._load import age_length_data
    from fishlik.engine._runtime import use_compilation_cache
    from fishlik.keys._fial import fial
    from fishlik.keys._result import KeyResult
    from fishlik.mortality._batch import catch_curves
    from fishlik.mortality._catch_curve import catch_curve
    from fishlik.mortality._result import MortalityResult
    from fishlik.report._save import load
    from fishlik.studies._example import example_data

__all__ = [
    "AgeLengthData",
    "FishlikWarning",
    "FitError",
    "InputError",
    "KeyResult",
    "MortalityResult",
    "TableFile",
    "__version__",
    "age_length_data",
    "catch_curve",
    "catch_curves",
    "example_data",
    "fial",
    "load",
    "use_compilation_cache",
]

_HOMES = {
    "AgeLengthData": "data._age_length",
    "KeyResult": "keys._result",
    "MortalityResult": "mortality._result",
    "TableFile": "data._files",
    "age_length_data": "data._load",
    "catch_curve": "mortality._catch_curve",
    "catch_curves": "mortality._batch",
    "example_data": "studies._example",
    "fial": "keys._fial",
    "load": "report._save",
    "use_compilation_cache": "engine._runtime",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fishlik' has no attribute {name!r}")
    module = importlib.import_module(f"fishlik.{_HOMES[name]}")
    return module if name == _HOMES[name] else getattr(module, name)


def __dir__() -> list[str]:
    return __all__
