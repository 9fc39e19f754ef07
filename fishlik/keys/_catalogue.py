"""The list of built-in keys, each with its function, its citation and its command-line options.

The command line, `compare`, `fit_groups`, `load` and the report all read it, so a new key is added only here.
"""

from typing import Any

from fishlik.catalogue import Catalogue, Method, Option, import_target, number_or_name, numbers, pairs
from fishlik.citations import AILLOUD_2015, AILLOUD_2019, GOODYEAR, HOENIG_HEISEY_1987
from fishlik.errors import choose


def _fixed_ages(texts: tuple[str, ...]) -> dict[int, dict[str, float]]:
    """Parse each AGE=MEAN,SD of --fix-age."""
    try:
        rows = pairs(texts)
        return {int(age): dict(zip(("mean", "sd"), numbers(row), strict=True)) for age, row in rows.items()}
    except ValueError:
        raise ValueError("give a whole age, its mean length and the SD, as in 0=30,5.") from None


def _growth(text: str) -> str | dict[str, Any]:
    """Parse --growth: the name of a curve to fit, or CURVE:NAME=VALUE,... for a known curve."""
    curve, has_values, values = text.partition(":")
    if not has_values:
        return curve
    try:
        return {"curve": curve} | {name: float(value) for name, value in pairs(values.split(",")).items()}
    except ValueError:
        raise ValueError("give numbers, as in von-bertalanffy:linf=238,k=0.185,t0=-1.4,sd=9.5.") from None


def _settings(texts: tuple[str, ...]) -> dict[str, Any]:
    """Parse each NAME=VALUE of --set. A value is true, false, a number or a name."""
    booleans = {"true": True, "false": False}
    return {
        name.replace("-", "_"): booleans.get(value.lower(), number_or_name(value))
        for name, value in pairs(texts).items()
    }


_FIAL_OPTIONS = (
    Option("pseudo_count", float, "Fish added to each age in each year.  [default: 1; 0 for inverse]"),
    Option("effective_n", number_or_name, "The most that a year's lengths count for.", "N|FILE"),
    Option(
        "fixed_key", _fixed_ages, "Fix a row of the key to a normal.", "AGE=MEAN,SD", flag="--fix-age", repeats=True
    ),
    Option("fixed_key", str, "Fix rows from a table of age, length, probability.", "FILE"),
    Option(
        "overdispersion",
        bool,
        "Inflate standard errors by the lack of fit.  [default: on]",
        flag="--overdispersion/--no-overdispersion",
    ),
    Option("starts", int, "The most starts to try.  [default: 320; fewer if very large]"),
)
_GROWTH_OPTIONS = (
    Option(
        "growth",
        _growth,
        "von-bertalanffy (the default), richards or gompertz. Fitted, unless its parameters follow.",
        "CURVE[:NAME=VALUE,...]",
    ),
    Option("spread", ("constant", "cv", "linear"), "Of a fitted curve.  [default: linear]"),
    Option("birth_month", int, "Use the curve month by month. The tables need a month column."),
)
_STOCK_OPTIONS = (
    Option("recruitment", str, "A table of cohort, strength.", "FILE"),
    Option("natural_mortality", numbers, "One rate, or one an age from 0.", "M[,M1,...]"),
    Option("fishing_mortality", number_or_name, "One rate, or a table by year.", "F|FILE"),
    Option("selectivity", numbers, "By age from 0.", "S0,S1,..."),
    Option("index", str, "Abundance by year, to iterate with a population analysis.", "FILE"),
    Option("index_age", int, "The age that the index is of."),
)
_SOLVER = Option("solver", ("default", "lbfgs"), "lbfgs is far slower.")
_POOLED = Option("pooled", bool, "One key for all years.")
_JOINT = Option(
    "joint", bool, "Let the lengths inform the key, or hold it.  [default: joint]", flag="--joint/--hold-key"
)
_THRESHOLD = Option("threshold", float, "Aged fish that a bin needs to be used alone.  [default: 20]")
_HIERARCHICAL_OPTIONS = (
    Option("ageing_error", number_or_name, "A CV, a matrix of true_age by read age, or re-reads.", "CV|FILE"),
    Option(
        "settings",
        _settings,
        "Change a prior or a constant. May be repeated.",
        "NAME=VALUE",
        flag="--set",
        repeats=True,
    ),
    Option("sensitivity", bool, "Also refit with the main settings halved and doubled, for sensitivity.csv."),
)

KEYS = Catalogue(
    "fishlik.keys",
    Method(
        "fial",
        "fial:fial",
        "The combined forward-inverse key.",
        (AILLOUD_2019,),
        (*_FIAL_OPTIONS, _SOLVER),
        batch="fial:fial_each",
        likelihood="fial:FialLikelihood",
    ),
    Method(
        "forward",
        "_forward:forward_key",
        "The classic key, from each cell's own ages.",
        (AILLOUD_2019,),
        (_POOLED,),
        needs_own_ages=True,
    ),
    Method(
        "direct",
        "_direct:direct_ages",
        "The aged fish as they are, if they were picked at random.",
        needs_own_ages=True,
    ),
    Method(
        "inverse",
        "fial:inverse_key",
        "Each year's ages from its lengths alone.",
        (HOENIG_HEISEY_1987,),
        (*_FIAL_OPTIONS, _JOINT),
        batch="fial:inverse_each",
        likelihood="fial:FialLikelihood",
    ),
    Method(
        "slicing", "_slicing:slicing_key", "Cut the lengths along a growth curve.", (AILLOUD_2015,), _GROWTH_OPTIONS
    ),
    Method(
        "hybrid",
        "_hybrid:hybrid_key",
        "Forward where a bin is well aged, and slicing elsewhere.",
        (AILLOUD_2019,),
        (*_GROWTH_OPTIONS, _THRESHOLD),
    ),
    Method(
        "probabilistic",
        "probabilistic:probabilistic_key",
        "From growth, recruitment and survival.",
        (GOODYEAR,),
        (*_GROWTH_OPTIONS, *_STOCK_OPTIONS),
    ),
    Method(
        "hierarchical",
        "hierarchical:hierarchical_key",
        "Borrows across years, cohorts, ages and cells.",
        (AILLOUD_2019,),
        _HIERARCHICAL_OPTIONS,
        is_new=True,
        batch="hierarchical:hierarchical_each",
        likelihood="hierarchical:HierarchicalLikelihood",
    ),
)


def find_key(method: Any) -> Any:
    """Return the function of a built-in key's name, or of "module:function". A function is returned as it is."""
    if callable(method):
        return method
    if isinstance(method, str) and ":" in method:
        return import_target(method)
    return choose(KEYS, method, "method")
