"""`load`: any saved result, back as it was."""

import os
from typing import Any

from fishlik.ageing import restore_readers
from fishlik.files import restore
from fishlik.keys import restore_comparison, restore_groups, restore_key
from fishlik.mortality import restore_mortality

_RESTORERS: dict[str, Any] = {
    "ages": restore_key,
    "groups": restore_groups,
    "survey": restore_key,
    "readers": restore_readers,
    "comparison": restore_comparison,
    "mortality": restore_mortality,
    "tables": dict,
}


def load(folder: str | os.PathLike[str]) -> Any:
    """Read back a result that `save` or `--out` wrote, whole, without refitting. A study's is a dict of its tables."""
    return restore(folder, _RESTORERS)
