"""Turn simulated arrays of counts into the rows that real data come in."""

import numpy as np
import pandas as pd


def tidy_counts(counts: np.ndarray, **axes: np.ndarray) -> pd.DataFrame:
    """Make a table with one row per non-zero count. `axes` gives the column name and the labels of each axis."""
    positions = np.nonzero(counts)
    columns = {name: labels[index] for (name, labels), index in zip(axes.items(), positions, strict=True)}
    return pd.DataFrame(columns | {"count": counts[positions]})


def individual_fish(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sample index and the age index of every fish in `counts[sample, age]`."""
    sample, age = np.indices(counts.shape)
    return np.repeat(sample.ravel(), counts.ravel()), np.repeat(age.ravel(), counts.ravel())
