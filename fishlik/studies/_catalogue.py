"""The names of the studies. Each is the `STUDY` of the module of that name, which is imported only when needed."""

import importlib
from typing import TYPE_CHECKING

from fishlik.errors import choose

if TYPE_CHECKING:
    from fishlik.studies._study import Study

STUDIES = ("smith-2012", "nelson-2019", "ailloud-2015", "ailloud-2019", "goodyear")


def find_study(name: str) -> "Study":
    """Return the study of this name, or raise an InputError that lists the names."""
    choose(dict.fromkeys(STUDIES), name, "study")
    module = name.replace("-", "_")
    return importlib.import_module(f"fishlik.studies._{module}").STUDY
