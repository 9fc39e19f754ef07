"""Quantile residuals (Dunn and Smyth 1996), one step ahead where there are random effects (Thygesen et al. 2017).

An observation's predictive distribution is its own, averaged over the Laplace approximation to the effects given the
observations before it. The effects matter only through that distribution's parameters. So the average is along the
direction in which they move its mean, and along one more for each other parameter that they move, such as its variance.
"""

import itertools
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array, Tree, divide, take
from fishlik.engine._parameters import Values
from fishlik.engine._programs import TracedTerms
from fishlik.engine.inference._estimates import Estimates
from fishlik.engine.inference._terms import Role, roles_of_terms
from fishlik.engine.laplace import conditionals
from fishlik.engine.runtime import compiled
from fishlik.errors import InputError, listing, warn

_MEAN_NODES = np.linspace(-6, 6, 121)  # close together, since a precise observation's distribution is almost a step
_OTHER_NODES = 9  # of Gauss-Hermite quadrature, in each further direction
# While no earlier observation informs an effect, this share of its full information holds it near its mode.
_ANCHOR = 1e-8
_TAIL = 1e-16  # probabilities are kept this far from 0 and 1, so that residuals are finite

# From the effects, the other parameters and the data, to each term's univariate distributions and their values.
Steps = Callable[[Array, Array, Tree], dict[str, Tree]]


class _Quadrature(NamedTuple):
    nodes: np.ndarray  # [node, direction], in standard deviations
    weights: np.ndarray  # [node]


def residuals(fit: Estimates, seed: int) -> Values:
    """The residuals that `Fit.residuals` describes."""
    from scipy.special import ndtri

    objective = fit._objective
    roles = roles_of_terms(fit)
    names = _statements_of_data(fit, roles)
    _check_roles(roles)

    def steps(u: Array, x: Array, data: Tree) -> dict[str, Tree]:
        terms = objective.statements(objective.values(u, x, data), data)
        return {name: terms[name].in_steps() for name in names}

    stated = compiled(steps)(fit._point[len(fit._x) :], fit._x, fit.data)
    if objective.random:
        quadrature = _quadrature(_further_directions(fit, steps))
        predictions = _predictions(fit, steps, {name: stated[name][1].shape for name in names}, quadrature.nodes)

    def cdf(name: str, strict: bool) -> np.ndarray:
        distribution, value = stated[name]
        if not objective.random:
            return distribution.cdf(value, strict)
        at_nodes = predictions[name].cdf(value.reshape(-1, 1), strict)
        return (at_nodes @ quadrature.weights).reshape(value.shape)

    random = np.random.default_rng(seed)
    found = {}
    for name, (_, value) in stated.items():
        # The two differ only for counts and exact zeros, whose probability is drawn uniformly between them.
        below = cdf(name, strict=True)
        up_to = cdf(name, strict=False)
        probability = below + random.random(value.shape) * (up_to - below)
        found[name] = ndtri(np.clip(probability, _TAIL, 1 - _TAIL))
    return found


def _statements_of_data(fit: Estimates, roles: dict[str, Role]) -> list[str]:
    """The terms that get residuals. There must be some, and every term named after data must be a statement."""
    observed = {name: role for name, role in roles.items() if role.effect is None}
    names = [name for name, role in observed.items() if role.is_statement]
    plain = [name for name in observed if name not in names and isinstance(fit.data, dict) and name in fit.data]
    if plain or not names:
        raise InputError(
            f"Residuals need the distribution of {listing(plain or observed)}. Write that term as a statement, such as "
            'Normal(mean, sd).of(data["y"]).'
        )
    return names


def _check_roles(roles: dict[str, Role]) -> None:
    """Refuse a statement that cannot predict its data, and warn of random effects that are not normal."""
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
    counts: Counter[str] = Counter()
    for label in traced.names:
        name, part = label.rsplit("/", 1)
        if not traced.involves([label], argument=0):
            continue
        if part == "mean":  # its direction is already in the quadrature, and stands for one of the parameters
            counts[name] -= 1
        else:
            counts[name] += 1
    return max([0, *counts.values()])


def _quadrature(further_directions: int) -> _Quadrature:
    """The product of a fine grid along the mean and a Gauss-Hermite rule in each further direction."""
    hermite_nodes, hermite_weights = np.polynomial.hermite_e.hermegauss(_OTHER_NODES)
    mean_weights = np.exp(-(_MEAN_NODES**2) / 2)
    nodes = np.array(list(itertools.product(_MEAN_NODES, *[hermite_nodes] * further_directions)))
    weights = np.array(list(itertools.product(mean_weights, *[hermite_weights] * further_directions))).prod(1)
    return _Quadrature(nodes, weights / weights.sum())


def _directions(slopes: Array, solve: Callable[[Array], Array], variances: Array, count: int) -> Array:
    """[direction, effect]: independent moves of the effects, each by one standard deviation of its prediction.

    Args:
        slopes: [quantity, effect]: of an observation's mean, and then of each of its distribution's parameters.
        solve: Multiplies by the effects' covariance, given the observations before this one.
        variances: [effect]: given all the observations.
        count: The number of directions. They are NaN if nothing earlier tells of these effects.
    """
    if count == 1:
        slopes = slopes[:1]
    moves = jax.lax.map(solve, slopes)
    spreads = (slopes * moves).sum(1)
    # A predictive variance this large is set by the anchor, and not by earlier observations.
    is_unknown = (spreads > 1e-3 / _ANCHOR * (slopes**2 @ variances)).any()
    scale = divide(1.0, jnp.sqrt(spreads))[:, None]
    slopes = slopes * scale
    moves = moves * scale
    directions = moves[:1]
    if count > 1:
        # Take out the direction of the mean, and keep the largest principal components of what remains.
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
    times = [np.indices(shape or (1,))[0].ravel() for shape in shapes.values()]
    if not is_aligned:
        times = [np.zeros_like(time) for time in times]
    # An observation's place counts through the terms one after another. Its rank is its turn to be predicted.
    order = np.argsort(np.concatenate(times), kind="stable")
    rank = np.argsort(order)
    ends = np.cumsum([0, *map(len, times)])

    def predict(x: Array, data: Tree, effects: Tree, structure: Tree) -> Tree:
        def steps_at(u: Array) -> dict[str, Tree]:
            start, free = objective.effects(data)
            return steps(jnp.where(free, u, start), x, data)

        def joint_before(u: Array, index: Array) -> Array:
            """The joint log-likelihood without the observations from this rank on."""
            stated = steps_at(u)
            in_order = [stated[name] for name in shapes]
            densities = jnp.concatenate([distribution.logpdf(value).ravel() for distribution, value in in_order])
            anchor = _ANCHOR * ((u - effects.mode) ** 2 / effects.variances).sum() / 2
            return objective.joint(u, x, data) - jnp.where(rank >= index, densities, 0.0).sum() - anchor

        def distributions(u: Array, place: Array) -> dict[str, Tree]:
            """Each term's distribution at this place, or at its nearest one if the place is in another term."""
            stated = steps_at(u)
            return {name: _entry_of(stated[name][0], place - first) for name, first in zip(shapes, ends, strict=False)}

        def quantities(u: Array, place: Array) -> Array:
            """The mean and the parameters of the observation at this place."""
            rows = [jnp.stack([each.mean, *jax.tree.leaves(each)]) for each in distributions(u, place).values()]
            width = max(map(len, rows))
            table = jnp.stack([jnp.pad(row, (0, width - len(row))) for row in rows])
            return table[jnp.searchsorted(ends, place, "right") - 1]

        def at_nodes(index: Array, u: Array, solve: Callable[[Array], Array]) -> Tree:
            place = jnp.asarray(order)[index]
            directions = _directions(jax.jacrev(quantities)(u, place), solve, effects.variances, nodes.shape[1])
            return jax.vmap(lambda node: distributions(u + node @ directions, place))(nodes)

        return conditionals(joint_before, at_nodes, structure, effects.mode, len(order))

    found = fit._expansion
    predicted = compiled(predict, optimise_from=0)(fit._x, fit._prepared_data, found.effects, found.structure)
    bounds = zip(shapes, itertools.pairwise(ends), strict=True)
    return {name: take(predicted[name], rank[first:last]) for name, (first, last) in bounds}


def _entry_of(distribution: Tree, index: Array) -> Tree:
    """The distribution of one entry of an array, by its flat index. An index out of range takes the nearest entry."""
    return jax.tree.map(lambda leaf: leaf.ravel()[jnp.clip(index, 0, leaf.size - 1)], distribution)
