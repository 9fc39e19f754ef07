"""The marginal log-likelihood and its exact gradient, at one value of the other parameters."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from fishlik.engine._arrays import Array, Tree
from fishlik.engine.laplace._band import Blocks, log_determinant
from fishlik.engine.laplace._hessian import compress, has_missed, inverse_entries, own_entries, probes, solve_effects
from fishlik.engine.laplace._mode import Mode, find_mode
from fishlik.engine.laplace._structure import Structure

Joint = Callable[[Array, Array], Array]  # of the random effects `u` and the other parameters `x`
_MEMORY = 12
_CLOSE_FOR_SCORING = 1e-6
_MOVED = 30.0  # squared standard errors over all effects, after which the data's information is taken again


class Integrand(NamedTuple):
    joint: Joint
    # For Fisher's information in place of the Hessian: the joint of the data that are expected at a point.
    expected: Callable[[Array, Array], Joint] | None = None
    # Where only the effects' own density involves `x`: that density, which `expected` then leaves out.
    prior: Joint | None = None
    pull: Joint | None = None  # for a profile: added to the joint, but not to the determinant


class Evaluation(NamedTuple):
    loglik: Array
    gradient: Array
    mode: Mode
    variances: Array  # of the effects, given `x`
    skew: Array  # their mean less their mode, to first order
    has_missed: Array  # the Hessian has entries that the structure lacks, so none of this holds
    pulled: Array  # the mode with the `pull`


def blank(structure: Structure, u: Array, x: Array, is_split: bool = False) -> Evaluation:
    """To start from."""
    factor, zero = Blocks(*(jnp.zeros(part.shape) for part in structure.source)), jnp.zeros(len(u))
    products = jnp.zeros(structure.target.shape)
    mode = Mode(jnp.asarray(u), jnp.array(jnp.nan, float), products, factor, (products, zero) if is_split else ())
    return Evaluation(jnp.array(-jnp.inf, float), jnp.zeros(len(x)), mode, zero, zero, jnp.array(False), mode.u)


def evaluate(integrand: Integrand, structure: Structure, x: Array, warm: Evaluation) -> Evaluation:
    """The marginal log-likelihood and its gradient at `x`, with the search for the mode starting from `warm`."""
    return _at_mode(integrand, structure, x, _mode(integrand, structure, x, warm.mode))


def _mode(integrand: Integrand, structure: Structure, x: Array, warm: Mode) -> Mode:
    """Fisher's information is held as the mode moves, as by Breslow and Clayton (1993)."""
    joint, expected, prior, _ = integrand
    vectors = probes(structure)

    def information(u: Array, kept: Tree, is_slow: Array) -> tuple[Array, Tree]:
        def whole() -> Array:
            curved = expected(u, x) if expected else joint
            return compress(lambda u: curved(u, x), u, vectors)

        if not prior:
            return whole(), kept
        has_moved = (kept[0] * own_entries(structure)).sum((0, 1)) @ (u - kept[1]) ** 2 > _MOVED
        kept = jax.lax.cond(is_slow | has_moved, lambda: (whole(), u), lambda: kept)
        return kept[0] + compress(lambda u: prior(u, x), u, vectors), kept

    is_costly = len(vectors) > 1 and structure.source.corner.size > 10_000
    settings = (_MEMORY, _CLOSE_FOR_SCORING) if expected else (_MEMORY * is_costly,)
    return find_mode(lambda u: joint(u, x), information, structure, warm, *settings)


def _at_mode(integrand: Integrand, structure: Structure, x: Array, mode: Mode) -> Evaluation:
    """The log-determinant's slope is that of the matrix's entries, weighted by those of its inverse."""
    (joint, expected, prior, pull), vectors, is_own = integrand, probes(structure), own_entries(structure)
    inverse = inverse_entries(structure, mode.factor)
    curved = prior or (expected(mode.u, x) if expected else joint)

    def determinant(u: Array, x: Array, batch: Tree) -> Array:
        def entries(vector: Array, weights: Array) -> Array:
            return jax.jvp(lambda u: jax.jvp(lambda u: curved(u, x), (u,), (vector,))[1], (u,), (weights,))[1]

        return jax.vmap(entries)(*batch).sum()

    batches, moving = (vectors, jnp.where(is_own, 0.5, 1.0) * inverse), (1,) if expected else (0, 1)
    slopes = [
        part.sum(0) for part in jax.lax.map(lambda batch: jax.grad(determinant, moving)(mode.u, x, batch), batches)
    ]
    if expected:
        skew, gradient = jnp.zeros_like(mode.u), jax.grad(prior or joint, 1)(mode.u, x)
    else:
        skew = solve_effects(structure, mode.factor, slopes[0])
        gradient = jax.grad(lambda x: sum(jax.jvp(lambda u: joint(u, x), (mode.u,), (skew,))))(x)
    loglik = mode.value - log_determinant(mode.factor) / 2 + len(mode.u) * jnp.log(2 * jnp.pi) / 2
    gradient, pulled = gradient + slopes[-1], mode.u
    if pull:
        top = find_mode(
            lambda u: joint(u, x) + pull(u, x), lambda u, kept, _: (mode.products, kept), structure, mode, _MEMORY
        )
        gradient += jax.grad(lambda x: joint(top.u, x) + pull(top.u, x) - joint(mode.u, x))(x)
        loglik, pulled = loglik + top.value - mode.value, top.u
    variances = (inverse * is_own).sum((0, 1))
    return Evaluation(loglik, gradient, mode, variances, skew, has_missed(structure, mode.products), pulled)


def conditionals(
    joint: Callable[[Array, Array], Array], use: Callable[..., Tree], structure: Structure, u: Array, count: int
) -> Tree:
    """`use(index, mode, solve)` for each index of `joint(u, index)`, from the last, whose mode is near `u`."""
    vectors = probes(structure)

    def step(warm: Mode, index: Array) -> Tree:
        def function(u: Array) -> Array:
            return joint(u, index)

        mode = find_mode(function, lambda u, kept, _: (compress(function, u, vectors), kept), structure, warm, 0)
        used = use(index, mode.u + 0 * mode.value, lambda right: solve_effects(structure, mode.factor, right))
        return mode._replace(u=jnp.where(jnp.isfinite(mode.value), mode.u, warm.u)), used

    return jax.lax.scan(step, blank(structure, u, u[:0]).mode, jnp.arange(count), reverse=True)[1]
