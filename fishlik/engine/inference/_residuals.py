"""Quantile residuals (Dunn and Smyth 1996), one step ahead where there are random effects (Thygesen et al. 2017).

An observation's predictive distribution is its own, averaged over the Laplace approximation to the effects given the
observations before it. The effects matter only through that distribution's parameters. So the average is along the
direction in which they move its mean, and along one more for each other parameter that they move, such as its variance.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array, Tree, divide
from fishlik.engine._parameters import Values
from fishlik.engine._programs import TracedTerms
from fishlik.engine.inference._estimates import Estimates
from fishlik.engine.inference._terms import Role, roles_of_terms
from fishlik.engine.laplace import conditionals
from fishlik.engine.runtime import compiled
from fishlik.errors import InputError, listing, warn

_MEAN_NODES = np.linspace(-6, 6, 121)  # close together, since a precise observation's distribution is almost a step
_OTHER_NODES = 9  # of Gauss-Hermite quadrature, in each further direction
_ANCHOR = 1e-8  # of its full information, that holds an effect near its mode while nothing else is known of it

# From the effects, the other parameters and the data, to each term's univariate distributions and their values.
Steps = Callable[[Array, Array, Tree], dict[str, Tree]]


class _Quadrature(NamedTuple):
    nodes: np.ndarray  # [node, direction], in standard deviations
    weights: np.ndarray  # [node]


def residuals(fit: Estimates, seed: int) -> Values:
    from scipy.special import ndtri

    objective = fit._objective
    roles = roles_of_terms(fit)
    observed = {name: role for name, role in roles.items() if role.effect is None}
    names = [name for name, role in observed.items() if role.is_statement]
    plain = [name for name in observed if name not in names and isinstance(fit.data, dict) and name in fit.data]
    if plain or not names:
        raise InputError(
            f"Residuals need the distribution of {listing(plain or observed)}. Write that term as a statement, such as "
            'Normal(mean, sd).of(data["y"]).'
        )
    _check_roles(roles)

    def steps(u: Array, x: Array, data: Tree) -> dict[str, Tree]:
        terms = objective.statements(objective.values(u, x, data), data)
        return {name: terms[name].in_steps() for name in names}

    stated = compiled(steps)(fit._point[len(fit._x) :], fit._x, fit.data)
    if objective.random:
        quadrature = _quadrature(_further_directions(fit, steps))
        predictions = _predictions(fit, steps, {name: stated[name][1].shape for name in names}, quadrature.nodes)
    random = np.random.default_rng(seed)
    found = {}
    for name, (distribution, value) in stated.items():
        ends = []
        for is_strict in (True, False):
            if objective.random:
                at_nodes = predictions[name].cdf(value.reshape(-1, 1), is_strict)
                ends.append((at_nodes @ quadrature.weights).reshape(value.shape))
            else:
                ends.append(distribution.cdf(value, is_strict))
        below, up_to = ends
        found[name] = ndtri(np.clip(below + random.random(value.shape) * (up_to - below), 1e-16, 1 - 1e-16))
    return found


def _check_roles(roles: dict[str, Role]) -> None:
    for name, role in roles.items():
        if role.effect is None and role.is_of_effects:
            raise InputError(
                f"The statement {name!r} is of values that hold a random effect, so it cannot predict its data. Put "
                'the effect in the distribution, as in Normal(effect, sd).of(data["y"]).'
            )
        if role.effect is not None and role.is_statement and not role.is_normal:
            warn(
                f"One-step residuals take the random effects to be normal, and {role.effect!r} is not. They may look "
                "wrong for a model that is right. Compare them with those of data from `simulate`."
            )


def _further_directions(fit: Estimates, steps: Steps) -> int:
    """The most parameters that the effects move in any one distribution, besides its mean."""

    def parameters(u: Array, x: Array, data: Tree) -> Values:
        found = {}
        for name, (distribution, _) in steps(u, x, data).items():
            found[f"{name}/mean"] = distribution.mean
            found |= {f"{name}/{number}": leaf for number, leaf in enumerate(jax.tree.leaves(distribution))}
        return found

    traced = TracedTerms(parameters, fit._point[len(fit._x) :], fit._x, fit.data)
    counts: dict[str, int] = {}
    for label in traced.names:
        name, part = label.rsplit("/", 1)
        if traced.involves([label], argument=0):
            counts[name] = counts.get(name, 0) + (-1 if part == "mean" else 1)
    return max([0, *counts.values()])


def _quadrature(further_directions: int) -> _Quadrature:
    rules = [(_MEAN_NODES, np.exp(-(_MEAN_NODES**2) / 2))]
    rules += [np.polynomial.hermite_e.hermegauss(_OTHER_NODES)] * further_directions
    nodes, weights = (np.array(list(itertools.product(*parts))) for parts in zip(*rules, strict=True))
    return _Quadrature(nodes, weights.prod(1) / weights.prod(1).sum())


def _directions(slopes: Array, solve: Callable[[Array], Array], variances: Array, count: int) -> Array:
    """[direction, effect]: independent moves of the effects, each by one standard deviation of its prediction.

    Args:
        slopes: [quantity, effect]: of an observation's mean, and then of each of its distribution's parameters.
        solve: Multiplies by the effects' covariance, given the observations before this one.
        variances: [effect]: given all the observations.
        count: The number of directions. They are NaN if nothing earlier tells of these effects.
    """
    slopes = slopes[:1] if count == 1 else slopes
    moves = jax.lax.map(solve, slopes)
    spreads = (slopes * moves).sum(1)
    is_unknown = (spreads > 1e-3 / _ANCHOR * (slopes**2 @ variances)).any()
    scale = divide(1.0, jnp.sqrt(spreads))[:, None]
    slopes = slopes * scale
    moves = moves * scale
    directions = moves[:1]
    if count > 1:
        remaining = moves - jnp.outer(slopes @ moves[0], moves[0])
        values, vectors = jnp.linalg.eigh(slopes @ remaining.T)
        further = divide(vectors.T @ remaining, jnp.sqrt(jnp.where(values > 1e-8, values, 0.0))[:, None])
        directions = jnp.concatenate([directions, further[1 - count :]])
    return jnp.where(is_unknown, jnp.nan, directions)


def _predictions(fit: Estimates, steps: Steps, shapes: dict[str, tuple[int, ...]], nodes: Array) -> dict[str, Tree]:
    """For each term, its distribution as [observation, node]."""
    objective = fit._objective
    # Terms whose first axes match are taken to share it as their time. Otherwise they follow one another.
    is_aligned = len({shape[:1] for shape in shapes.values()}) == 1
    times = [np.indices(shape or (1,))[0].ravel() * is_aligned for shape in shapes.values()]
    order = np.argsort(np.concatenate(times), kind="stable")
    rank = np.argsort(order)
    ends = np.cumsum([0, *map(len, times)])

    def predict(x: Array, data: Tree, effects: Tree, structure: Tree) -> Tree:
        def steps_at(u: Array) -> dict[str, Tree]:
            start, free = objective.effects(data)
            return steps(jnp.where(free, u, start), x, data)

        def joint_before(u: Array, index: Array) -> Array:
            own = steps_at(u)
            densities = jnp.concatenate([own[name][0].logpdf(own[name][1]).ravel() for name in shapes])
            anchor = _ANCHOR * ((u - effects.mode) ** 2 / effects.variances).sum() / 2
            return objective.joint(u, x, data) - jnp.where(rank >= index, densities, 0.0).sum() - anchor

        def distributions(u: Array, place: Array) -> dict[str, Tree]:
            """Each term's at this place among all the observations, or at its nearest if the place is another's."""
            own = steps_at(u)
            return {
                name: jax.tree.map(
                    lambda leaf, at=place - first: leaf.ravel()[jnp.clip(at, 0, leaf.size - 1)], own[name][0]
                )
                for name, first in zip(shapes, ends, strict=False)
            }

        def quantities(u: Array, place: Array) -> Array:
            """The mean and the parameters of the observation at this place."""
            rows = [jnp.stack([own.mean, *jax.tree.leaves(own)]) for own in distributions(u, place).values()]
            table = jnp.stack([jnp.pad(row, (0, max(map(len, rows)) - len(row))) for row in rows])
            return table[jnp.searchsorted(ends, place, "right") - 1]

        def at_nodes(index: Array, u: Array, solve: Callable[[Array], Array]) -> Tree:
            place = jnp.asarray(order)[index]
            directions = _directions(jax.jacrev(quantities)(u, place), solve, effects.variances, nodes.shape[1])
            return jax.vmap(lambda node: distributions(u + node @ directions, place))(nodes)

        return conditionals(joint_before, at_nodes, structure, effects.mode, len(order))

    found = fit._expansion
    predicted = compiled(predict, optimise_from=0)(fit._x, fit._posed, found.effects, found.structure)
    return {
        name: jax.tree.map(lambda leaf, rows=rank[first:last]: leaf[rows], predicted[name])
        for name, (first, last) in zip(shapes, itertools.pairwise(ends), strict=True)
    }
