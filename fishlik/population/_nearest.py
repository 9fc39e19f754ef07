"""Filling the length bins that a key leaves empty."""

import numpy as np

from fishlik.data import midpoints, nearest


def fill_from_nearest(edges: np.ndarray, given_length: np.ndarray) -> np.ndarray:
    """Give each empty bin of P(age | bin) the ages of the nearest in its cell. A cell with none becomes NaN."""
    is_known = given_length.sum(2) > 0
    donors = nearest(midpoints(edges), is_known)
    filled = given_length[np.arange(len(is_known))[:, None], donors]
    return np.where(is_known.any(1)[:, None, None], filled, np.nan)
