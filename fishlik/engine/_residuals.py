"""Quantile residuals (Dunn and Smyth 1996), one step ahead where there are random effects (Thygesen et al. 2017).

An observation's predictive distribution is its own, averaged over the Laplace approximation to the effects given the
observations before it. The average is along the one direction in which the effects move its mean.
"""

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array, Tree
from fishlik.engine._compile import compiled
from fishlik.engine._estimates import Estimates
from fishlik.engine._parameters import Values
from fishlik.engine._simulation import statements
from fishlik.engine.laplace import conditionals
from fishlik.errors import InputError, listing

_NODES = np.linspace(-6, 6, 121)
_ANCHOR = 1e-8  # of its full information, that holds an effect near its mode while nothing else is known of it


def residuals(fit: Estimates, seed: int) -> Values:
    from scipy.special import ndtri

    objective, kinds = fit.model._objective, statements(fit)
    others = [name for name in kinds if name not in objective.random]
    plain = [name for name in others if not kinds[name] and isinstance(fit.data, dict) and name in fit.data]
    if plain or not (names := [name for name in others if kinds[name]]):
        raise InputError(
            f"Residuals need the distribution of {listing(plain or others)}. Write that term as a statement, such as "
            'Normal(mean, sd).of(data["y"]).'
        )

    def steps(u: Array, x: Array, data: Tree) -> dict[str, Tree]:
        terms = objective.statements(objective.values(u, x, data), data)
        return {name: terms[name].in_steps() for name in names}

    u = fit._point[len(fit._x) :]
    stated = compiled(steps)(u, fit._x, fit.data)
    spread = _predictions(fit, steps, {name: stated[name][1].shape for name in names}) if objective.random else None
    random, found = np.random.default_rng(seed), {}
    for name, (distribution, value) in stated.items():
        if spread is None:
            below, up_to = (distribution.cdf(value, strict) for strict in (True, False))
        else:
            weights = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
            below, up_to = (
                (spread[name].cdf(value.reshape(-1, 1), strict) @ weights).reshape(value.shape)
                for strict in (True, False)
            )
        found[name] = ndtri(np.clip(below + random.random(value.shape) * (up_to - below), 1e-16, 1 - 1e-16))
    return found


def _predictions(fit: Estimates, steps: Tree, shapes: dict[str, tuple[int, ...]]) -> dict[str, Tree]:
    """For each term, its distribution as [observation, node]."""
    objective, found = fit.model._objective, fit._expansion
    sizes = [int(np.prod(shape)) for shape in shapes.values()]
    is_aligned = len({shape[:1] for shape in shapes.values()}) == 1
    times = [np.indices(shape or (1,))[0].ravel() * is_aligned for shape in shapes.values()]
    order = np.argsort(np.concatenate(times), kind="stable")
    rank, ends = np.argsort(order), np.cumsum([0, *sizes])

    def predict(x: Array, data: Tree, effects: Tree, structure: Tree) -> Tree:
        def flat(u: Array, part: Tree) -> Array:
            start, free = objective.effects(data)
            own = steps(jnp.where(free, u, start), x, data)
            return jnp.concatenate([part(*own[name]).ravel() for name in shapes])

        def before(u: Array, index: Array) -> Array:
            later = jnp.where(rank >= index, flat(u, lambda own, value: own.logpdf(value)), 0.0).sum()
            return (
                objective.joint(u, x, data) - later - _ANCHOR * ((u - effects.mode) ** 2 / effects.variances).sum() / 2
            )

        def at_nodes(index: Array, u: Array, solve: Tree) -> Tree:
            place = jnp.asarray(order)[index]
            slope = jax.grad(lambda u: flat(u, lambda own, value: own.mean)[place])(u)
            direction = solve(slope)
            variance = slope @ direction
            is_unknown = variance > 1e-3 / _ANCHOR * (slope**2 @ effects.variances)
            direction = jnp.where(is_unknown, jnp.nan, direction / jnp.sqrt(variance + 1e-300))

            def pick(node: Array) -> Tree:
                own = steps(u + node * direction, x, data)
                return {
                    name: jax.tree.map(
                        lambda leaf, i=i: leaf.ravel()[jnp.clip(place - ends[i], 0, leaf.size - 1)], own[name][0]
                    )
                    for i, name in enumerate(shapes)
                }

            return jax.vmap(pick)(_NODES)

        return conditionals(before, at_nodes, structure, effects.mode, len(order))

    picked = compiled(predict)(fit._x, fit._posed, found.effects, found.structure)
    return {
        name: jax.tree.map(lambda leaf, i=i: leaf[rank[ends[i] : ends[i + 1]]], picked[name])
        for i, name in enumerate(shapes)
    }
