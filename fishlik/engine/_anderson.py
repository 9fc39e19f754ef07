"""A fixed point by Anderson (1965) acceleration, falling back on plain steps wherever extrapolation is unsafe."""

from collections.abc import Callable

import jax
import numpy as np

from fishlik.engine._arrays import Array, Tree

_MEMORY = 12
_MOST_STEPS = 600
_PATIENCE = 40  # steps. A fit that takes more may be overshooting to and fro, so its steps are halved
_NEAR = 30.0  # standard errors: longer steps than this are too far from linear to extrapolate
_FURTHEST = 10.0  # standard errors that one extrapolation may add


def fixed_point(
    advance: Callable[[Tree], tuple[Tree, Tree, Array, Array]], now: Tree, tolerance: float
) -> tuple[Tree, float, int]:
    """Iterate until the error is below `tolerance`. Returns the point, its error and the steps taken.

    `advance(now)` returns the next point, one over the standard error of each of its entries, the error at `now`, and
    whether the step was a full one.
    """
    leaves, structure = jax.tree.flatten(now)
    ends = np.cumsum([leaf.size for leaf in leaves]).tolist()

    def unflatten(vector: np.ndarray) -> Tree:
        parts = zip(leaves, ends, strict=True)
        return jax.tree.unflatten(structure, [vector[end - leaf.size : end].reshape(leaf.shape) for leaf, end in parts])

    images, steps = list[np.ndarray](), list[np.ndarray]()
    plain, size, count = _flat(now), np.inf, 0
    while True:
        after, weights, error, is_full = advance(now)
        count, was_extrapolated = count + 1, len(images) > 1
        if error < tolerance or count >= _MOST_STEPS or (np.isnan(error) and not was_extrapolated):
            return now, float(error), count
        damping = 1.0 if count < _PATIENCE else 0.5
        image, weight = _flat(after), _flat(weights)
        step = image - _flat(now)
        image -= (1 - damping) * step
        if was_extrapolated and not np.linalg.norm(step * weight) < 2 * size:
            now, images, steps = unflatten(plain), [], []
            continue
        plain, size = image, float(np.linalg.norm(step * weight))
        is_smooth = is_full and size < _NEAR
        images, steps = ([*images[-_MEMORY:], image], [*steps[-_MEMORY:], step]) if is_smooth else ([], [])
        if len(images) > 1:
            leap = _leap(images, steps, weight)
            if (damping * step + leap) @ (step * weight**2) > 0:
                image = image + leap / max(np.abs(leap * weight).max() / _FURTHEST, 1.0)
            else:  # against the plain step lies a saddle, or the ghost of a fixed point
                images, steps = images[-1:], steps[-1:]
        now = unflatten(image)


def _flat(tree: Tree) -> np.ndarray:
    return np.concatenate([leaf.ravel() for leaf in jax.tree.leaves(tree)])


def _leap(images: list[np.ndarray], steps: list[np.ndarray], weight: np.ndarray) -> np.ndarray:
    """From the last image to the mixture of the recent ones whose step would be shortest."""
    changes = np.diff(steps, axis=0) * weight
    gram = changes @ changes.T
    mixture = np.linalg.solve(gram + np.diag(1e-9 * np.diagonal(gram) + 1e-300), changes @ (steps[-1] * weight))
    return -mixture @ np.diff(images, axis=0)
