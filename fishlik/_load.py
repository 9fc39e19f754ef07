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
    """Read back a saved result, without fitting it again.

    Args:
        folder: A folder that a result's `save`, or a command's `--out`, wrote. Those of earlier releases load too.

    Returns:
        A result of the type that was saved, such as a `KeyResult` or a `MortalityResult`. For a study, a dict of its
        tables.

    Raises:
        InputError: If the folder holds no result, is damaged, or was saved in the format of a later release.

    Examples:
        >>> fish = pd.DataFrame({"year": 2020, "length": [21, 24, 33, 35], "age": [1, 1, 1, 2]})
        >>> folder = fl.forward_key(fl.age_length_data(fish, bin_width=10)).save("results")
        >>> fl.load(folder).proportions.proportion.round(2).tolist()
        [0.75, 0.25]
    """
    return restore(folder, _RESTORERS)
