"""Every study by name. Each is the `STUDY` of the module of that name."""

import importlib
from typing import TYPE_CHECKING

from fishlik.errors import choose

if TYPE_CHECKING:
    from fishlik.studies._study import Study

STUDIES = ("smith-2012", "nelson-2019", "ailloud-2015", "ailloud-2019", "goodyear")


def find_study(name: str) -> "Study":
    choose(dict.fromkeys(STUDIES), name, "study")
    return importlib.import_module(f"fishlik.studies._{name.replace('-', '_')}").STUDY
