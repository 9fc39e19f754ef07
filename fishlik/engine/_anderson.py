"""A fixed point by Anderson (1965) acceleration, falling back on plain steps wherever extrapolation is unsafe."""

from collections.abc import Callable

import jax
import numpy as np

from fishlik.engine._arrays import Array, Tree

_MEMORY = 12
_MOST_STEPS = 300
_NEAR = 30.0  # standard errors: longer steps than this are too far from linear to extrapolate


def fixed_point(
    advance: Callable[[Tree], tuple[Tree, Tree, Array, Array]], now: Tree, tolerance: float
) -> tuple[Tree, float, int]:
    """Iterate until the error is below `tolerance`. Returns the point, its error and the steps taken.

    `advance(now)` returns the next point, one over the standard error of each of its entries, the error at `now`, and
    whether the step was a full one.
    """
    leaves, structure = jax.tree.flatten(now)
    cuts = np.cumsum([leaf.size for leaf in leaves])[:-1]
    images, residuals, plain, size, count = list[np.ndarray](), list[np.ndarray](), now, np.inf, 0
    while True:
        after, weights, error, is_full = advance(now)
        count, was_extrapolated = count + 1, len(images) > 1
        if error < tolerance or count >= _MOST_STEPS or (np.isnan(error) and not was_extrapolated):
            return now, float(error), count
        image, here, weight = (
            np.concatenate([leaf.ravel() for leaf in jax.tree.leaves(tree)]) for tree in (after, now, weights)
        )
        residual = (image - here) * weight
        if was_extrapolated and not np.linalg.norm(residual) < 2 * size:
            now, images, residuals = plain, [], []
            continue
        plain, size = after, float(np.linalg.norm(residual))
        is_smooth = is_full and size < _NEAR
        images, residuals = (
            [*past[-_MEMORY:], new] if is_smooth else [] for past, new in [(images, image), (residuals, image - here)]
        )
        if len(images) > 1:
            changes = np.diff(residuals, axis=0) * weight
            gram = changes @ changes.T
            leap = np.linalg.solve(gram + np.diag(1e-9 * np.diagonal(gram) + 1e-300), changes @ residual) @ np.diff(
                images, axis=0
            )
            image = image - leap / max(np.abs(leap * weight).max() / 10, 1.0)
        now = jax.tree.unflatten(
            structure, [part.reshape(leaf.shape) for part, leaf in zip(np.split(image, cuts), leaves, strict=True)]
        )
