"""Every key by name, for the tools that take any of them."""

from collections.abc import Callable
from typing import TypeAlias

from fishlik._errors import choose
from fishlik.keys._fial import fial
from fishlik.keys._forward import forward_key
from fishlik.keys._hierarchical import hierarchical_key
from fishlik.keys._hybrid import hybrid_key
from fishlik.keys._inverse import inverse_key
from fishlik.keys._probabilistic import probabilistic_key
from fishlik.keys._result import KeyResult
from fishlik.keys._slicing import slicing_key

Method: TypeAlias = Callable[..., KeyResult]

METHODS: dict[str, Method] = {
    "fial": fial,
    "forward": forward_key,
    "inverse": inverse_key,
    "slicing": slicing_key,
    "hybrid": hybrid_key,
    "probabilistic": probabilistic_key,
    "hierarchical": hierarchical_key,
}


def find_method(method: str | Method) -> Method:
    return method if callable(method) else choose(METHODS, method, "method")
