"""The Laplace approximation to the marginal log-likelihood, and its exact gradient, at one value of `x`.

The solvers for models with random effects call `evaluate` at each step. Each call starts from the result of the last.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from fishlik.engine._arrays import Array, Tree
from fishlik.engine.laplace._band import Blocks, log_determinant
from fishlik.engine.laplace._hessian import compress, has_missed, inverse_entries, on_diagonal, probes, solve_effects
from fishlik.engine.laplace._mode import Mode, find_mode
from fishlik.engine.laplace._structure import Structure

Joint = Callable[[Array, Array], Array]  # a log-density, of the random effects `u` and the other parameters `x`

_MEMORY = 12  # steps of the search for the mode that may share one factor
_COSTLY_CORNER = 10_000  # entries in the dense corner, above which a factor is worth sharing
_SCORING_TOLERANCE = 1e-6  # in Newton's decrement, for the mode when Fisher's information is used
_STALE_DISTANCE = 30.0  # squared standard errors over all effects, after which the data's information is computed again


class Integrand(NamedTuple):
    """The function whose random effects are to be integrated out.

    Attributes:
        joint: The joint log-density of the data and the random effects.
        expected: If given, Fisher's information is used in place of the Hessian. `expected(u, x)` returns the joint
            log-density with the data replaced by their expected values at that point.
        prior: The log-density of the effects alone, if no other term involves `x`. `expected` then leaves it out.
            It is only given together with `expected`.
        pull: For a profile: a term that is added to the joint, and is left out of the determinant. The evaluation
            gains the difference between the joint's maxima in `u` with it and without it.
    """

    joint: Joint
    expected: Callable[[Array, Array], Joint] | None = None
    prior: Joint | None = None
    pull: Joint | None = None


class Evaluation(NamedTuple):
    """The Laplace approximation at one value of `x`."""

    loglik: Array
    gradient: Array
    mode: Mode
    variances: Array  # of the effects, given `x`
    skew: Array  # the effects' mean minus their mode, to first order
    has_missed: Array  # the Hessian has entries that the structure lacks, so nothing else here is valid
    pulled: Array  # the mode when the `pull` is included


def blank(structure: Structure, u: Array, x: Array, has_prior: bool = False) -> Evaluation:
    """A placeholder from which the first evaluation starts, at `u`. `has_prior` says whether the integrand has one."""
    factor = Blocks(*(jnp.zeros(part.shape) for part in structure.source))
    zero = jnp.zeros(len(u))
    products = jnp.zeros(structure.target.shape)
    kept = (products, zero) if has_prior else ()
    mode = Mode(jnp.asarray(u), jnp.array(jnp.nan, float), products, factor, kept)
    return Evaluation(
        loglik=jnp.array(-jnp.inf, float),
        gradient=jnp.zeros(len(x)),
        mode=mode,
        variances=zero,
        skew=zero,
        has_missed=jnp.array(False),
        pulled=mode.u,
    )


def evaluate(integrand: Integrand, structure: Structure, x: Array, warm: Evaluation) -> Evaluation:
    """The marginal log-likelihood and its gradient at `x`. The search for the mode starts from `warm`."""
    return _at_mode(integrand, structure, x, _mode(integrand, structure, x, warm.mode))


def _mode(integrand: Integrand, structure: Structure, x: Array, warm: Mode) -> Mode:
    """The mode of the random effects at `x`, with the information there."""
    joint, expected, prior, _ = integrand
    vectors = probes(structure)

    def information(u: Array, kept: Tree, is_slow: Array) -> tuple[Array, Tree]:
        def computed() -> Array:
            density = expected(u, x) if expected else joint
            return compress(lambda u: density(u, x), u, vectors)

        if not prior:
            return computed(), kept
        # The data's part does not depend on `x`. It is kept until the effects move far, or the search is slow.
        kept_products, kept_at = kept
        kept_diagonal = (kept_products * on_diagonal(structure)).sum((0, 1))
        is_stale = kept_diagonal @ (u - kept_at) ** 2 > _STALE_DISTANCE
        of_data, taken_at = jax.lax.cond(is_slow | is_stale, lambda: (computed(), u), lambda: kept)
        return of_data + compress(lambda u: prior(u, x), u, vectors), (of_data, taken_at)

    def function(u: Array) -> Array:
        return joint(u, x)

    if expected:
        return find_mode(function, information, structure, warm, _MEMORY, _SCORING_TOLERANCE)
    is_costly = len(vectors) > 1 and structure.source.corner.size > _COSTLY_CORNER
    return find_mode(function, information, structure, warm, _MEMORY if is_costly else 0)


def _at_mode(integrand: Integrand, structure: Structure, x: Array, mode: Mode) -> Evaluation:
    """Complete an evaluation whose mode has been found."""
    joint, expected, prior, pull = integrand
    inverse = inverse_entries(structure, mode.factor)
    is_diagonal = on_diagonal(structure)
    weights = jnp.where(is_diagonal, 0.5, 1.0) * inverse  # an entry off the diagonal stands for two

    if expected:
        # Fisher's information is treated as fixed while the mode moves, as by Breslow and Clayton (1993).
        density = prior or expected(mode.u, x)
        [determinant_in_x] = _determinant_slopes(density, structure, weights, mode.u, x, arguments=(1,))
        skew = jnp.zeros_like(mode.u)
        gradient = jax.grad(prior or joint, 1)(mode.u, x)
    else:
        density = prior or joint
        determinant_in_u, determinant_in_x = _determinant_slopes(density, structure, weights, mode.u, x, (0, 1))
        skew = solve_effects(structure, mode.factor, determinant_in_u)

        # The mode moves with `x`, and the determinant with it. The joint's slope along `skew` accounts for that.
        def joint_and_slope(x: Array) -> Array:
            return sum(jax.jvp(lambda u: joint(u, x), (mode.u,), (skew,)))

        gradient = jax.grad(joint_and_slope)(x)
    loglik = mode.value - log_determinant(mode.factor) / 2 + len(mode.u) * jnp.log(2 * jnp.pi) / 2
    gradient += determinant_in_x

    pulled = mode
    if pull:

        def same_information(u: Array, kept: Tree, is_slow: Array) -> tuple[Array, Tree]:
            return mode.products, kept

        pulled = find_mode(lambda u: joint(u, x) + pull(u, x), same_information, structure, mode, _MEMORY)
        gradient += jax.grad(lambda x: joint(pulled.u, x) + pull(pulled.u, x) - joint(mode.u, x))(x)
        loglik = loglik + pulled.value - mode.value
    variances = (inverse * is_diagonal).sum((0, 1))
    return Evaluation(loglik, gradient, mode, variances, skew, has_missed(structure, mode.products), pulled.u)


def _determinant_slopes(
    density: Joint, structure: Structure, weights: Array, u: Array, x: Array, arguments: tuple[int, ...]
) -> list[Array]:
    """The gradients of minus half the log-determinant, in each of the `arguments`: 0 for `u`, and 1 for `x`.

    They are the gradients of a sum of the Hessian's entries, with `weights` from the entries of the inverse.
    """

    def weighted_sum(u: Array, x: Array, batch: Tree) -> Array:
        def of_colour(probe: Array, colour_weights: Array) -> Array:
            def along_probe(u: Array) -> Array:
                return jax.jvp(lambda u: density(u, x), (u,), (probe,))[1]

            return jax.jvp(along_probe, (u,), (colour_weights,))[1]

        return jax.vmap(of_colour)(*batch).sum()

    by_batch = jax.lax.map(lambda batch: jax.grad(weighted_sum, arguments)(u, x, batch), (probes(structure), weights))
    return [slopes.sum(0) for slopes in by_batch]


def conditionals(
    joint: Callable[[Array, Array], Array], use: Callable[..., Tree], structure: Structure, u: Array, count: int
) -> Tree:
    """Find the mode of each of a sequence of densities, as one-step residuals need.

    Args:
        joint: `joint(u, index)` is the log-density for each index below `count`.
        use: `use(index, mode, solve)` gives what is wanted at an index. `solve` multiplies by the inverse of the
            information. The mode is NaN if it was not found.
        structure: One that covers every density's information.
        u: A point near the last density's mode. The search works backwards, each from the mode after it.
        count: The number of densities.

    Returns:
        The results of `use`, stacked.
    """
    vectors = probes(structure)

    def step(warm: Mode, index: Array) -> Tree:
        def function(u: Array) -> Array:
            return joint(u, index)

        def information(u: Array, kept: Tree, is_slow: Array) -> tuple[Array, Tree]:
            return compress(function, u, vectors), kept

        mode = find_mode(function, information, structure, warm, memory=0)
        mode_or_nan = mode.u + 0 * mode.value  # the value is NaN if the mode was not found
        result = use(index, mode_or_nan, lambda right: solve_effects(structure, mode.factor, right))
        next_start = jnp.where(jnp.isfinite(mode.value), mode.u, warm.u)
        return mode._replace(u=next_start), result

    first = blank(structure, u, x=u[:0]).mode
    _, results = jax.lax.scan(step, first, jnp.arange(count), reverse=True)
    return results
