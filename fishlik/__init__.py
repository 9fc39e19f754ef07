"""Age composition and total mortality of fish stocks by maximum likelihood, on JAX.

The public interface is the names in `__all__`. They load on first use, so importing fishlik does not import JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fishlik._errors import FishlikWarning, FitError, InputError
from fishlik._version import __version__

if TYPE_CHECKING:
    from fishlik import likelihoods, plots
    from fishlik.data._age_length import AgeLengthData
    from fishlik.data._datras import read_datras
    from fishlik.data._files import TableFile
    from fishlik.data._load import age_length_data
    from fishlik.data._ss3 import read_ss3
    from fishlik.engine._batch import BatchFit
    from fishlik.engine._fit import Fit
    from fishlik.engine._model import Model
    from fishlik.engine._parameters import Positive, Real, Scale, Simplex
    from fishlik.engine._runtime import use_compilation_cache
    from fishlik.growth._curves import Gompertz, Growth, Richards, VonBertalanffy
    from fishlik.growth._fit import GrowthFit, fit_growth
    from fishlik.keys._bootstrap import bootstrap
    from fishlik.keys._compare import Comparison, compare
    from fishlik.keys._fial import fial
    from fishlik.keys._fial_many import fial_many
    from fishlik.keys._forward import forward_key
    from fishlik.keys._groups import GroupedResult, fit_groups
    from fishlik.keys._hierarchical import hierarchical_key
    from fishlik.keys._hybrid import hybrid_key
    from fishlik.keys._inverse import inverse_key
    from fishlik.keys._probabilistic import probabilistic_key
    from fishlik.keys._result import KeyResult
    from fishlik.keys._slicing import slicing_key
    from fishlik.mortality._batch import catch_curves
    from fishlik.mortality._catch_curve import catch_curve
    from fishlik.mortality._result import MortalityResult
    from fishlik.report._save import load
    from fishlik.studies._example import example_data
    from fishlik.studies._run import StudyResult, study

__all__ = [
    "AgeLengthData",
    "BatchFit",
    "Comparison",
    "FishlikWarning",
    "Fit",
    "FitError",
    "Gompertz",
    "GroupedResult",
    "Growth",
    "GrowthFit",
    "InputError",
    "KeyResult",
    "Model",
    "MortalityResult",
    "Positive",
    "Real",
    "Richards",
    "Scale",
    "Simplex",
    "StudyResult",
    "TableFile",
    "VonBertalanffy",
    "__version__",
    "age_length_data",
    "bootstrap",
    "catch_curve",
    "catch_curves",
    "compare",
    "example_data",
    "fial",
    "fial_many",
    "fit_groups",
    "fit_growth",
    "forward_key",
    "hierarchical_key",
    "hybrid_key",
    "inverse_key",
    "likelihoods",
    "load",
    "plots",
    "probabilistic_key",
    "read_datras",
    "read_ss3",
    "slicing_key",
    "study",
    "use_compilation_cache",
]

_HOMES = {
    "AgeLengthData": "data._age_length",
    "BatchFit": "engine._batch",
    "Comparison": "keys._compare",
    "Fit": "engine._fit",
    "Gompertz": "growth._curves",
    "GroupedResult": "keys._groups",
    "Growth": "growth._curves",
    "GrowthFit": "growth._fit",
    "KeyResult": "keys._result",
    "Model": "engine._model",
    "MortalityResult": "mortality._result",
    "Positive": "engine._parameters",
    "Real": "engine._parameters",
    "Richards": "growth._curves",
    "Scale": "engine._parameters",
    "Simplex": "engine._parameters",
    "StudyResult": "studies._run",
    "TableFile": "data._files",
    "VonBertalanffy": "growth._curves",
    "age_length_data": "data._load",
    "bootstrap": "keys._bootstrap",
    "catch_curve": "mortality._catch_curve",
    "catch_curves": "mortality._batch",
    "compare": "keys._compare",
    "example_data": "studies._example",
    "fial": "keys._fial",
    "fial_many": "keys._fial_many",
    "fit_groups": "keys._groups",
    "fit_growth": "growth._fit",
    "forward_key": "keys._forward",
    "hierarchical_key": "keys._hierarchical",
    "hybrid_key": "keys._hybrid",
    "inverse_key": "keys._inverse",
    "likelihoods": "likelihoods",
    "load": "report._save",
    "plots": "plots",
    "probabilistic_key": "keys._probabilistic",
    "read_datras": "data._datras",
    "read_ss3": "data._ss3",
    "slicing_key": "keys._slicing",
    "study": "studies._run",
    "use_compilation_cache": "engine._runtime",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fishlik' has no attribute {name!r}")
    module = importlib.import_module(f"fishlik.{_HOMES[name]}")
    return module if name == _HOMES[name] else getattr(module, name)


def __dir__() -> list[str]:
    return __all__
