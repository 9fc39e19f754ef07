"""The delta method for a function with very many entries, whose covariance matrix would be too large to keep."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from fishlik.engine._arrays import Array, Tree
from fishlik.engine._linalg import square_root
from fishlik.engine._objective import Objective
from fishlik.engine._parameters import Values
from fishlik.engine.inference._estimates import Estimates
from fishlik.engine.laplace import Structure, expand, factorise, unwhiten
from fishlik.engine.runtime import compiled, float64

MOST_SOURCES = 2048  # the most independent normals for the effects in the banded part of the Hessian
_AT_ONCE = 64  # the number of sources that are evaluated together


@float64()
def covariance_root(fit: Estimates, function: Callable[[Values, Tree], Array]) -> np.ndarray:
    """[entry, source]: a matrix whose product with its own transpose is the covariance of a vector function.

    A source is one independent standard normal, and each effect brings one. With more than `MOST_SOURCES` effects in
    the band, those that are a multiple of that far apart share a source, with random signs. Such effects hardly bear
    on the same entry, so variances are all but exact, and time and memory grow only in proportion to the effects.
    The covariance between distant entries then has some noise, and no bias.

    Args:
        fit: One that converged, with sparse random effects that are all free.
        function: A JAX function of the parameters and the data. It must read nothing that changes.
    """
    uncertainty = fit._uncertainty
    effects = uncertainty.effects
    assert effects is not None and uncertainty.structure is not None
    of_fixed = square_root(uncertainty.covariance).T
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(uncertainty.structure.order))
    program = compiled(_root_program(fit._objective, function))
    point = (effects.mode, fit._x)
    moves = (of_fixed @ effects.sensitivity, of_fixed)
    root = program(point, moves, fit.data, uncertainty.structure, effects.products, signs)
    return root[root.any(1)].T  # without the sources that move nothing, such as those that fill the last batch


@functools.lru_cache(maxsize=16)
def _root_program(objective: Objective, function: Callable[[Values, Tree], Array]) -> Callable[..., Array]:
    """The JAX function behind `covariance_root`. It is cached, so that it is compiled once."""

    def covariance_root(
        point: Tree, moves_of_fixed: Tree, data: Tree, structure: Structure, products: Array, signs: Array
    ) -> Array:
        factor = factorise(expand(structure, products))
        blocks, width, border = structure.source.edge.shape
        fixed = len(point[1])
        # The first sources are those of the fixed effects, then those of the border, and then those of the band.
        of_band = fixed + border + np.arange(blocks * width) % MOST_SOURCES
        source_of_place = np.concatenate([of_band, fixed + np.arange(border)])
        _, change_of = jax.linearize(lambda u, x: function(objective.values(u, x, data), data), *point)

        def column(source: Array) -> Array:
            of_effects = unwhiten(factor, signs * (source_of_place == source))[structure.place]
            # A source of the fixed effects moves them, and moves the mode of the random effects with them.
            is_this_source = 1.0 * (np.arange(fixed) == source)
            mode_moves, fixed_moves = moves_of_fixed
            return change_of(of_effects + is_this_source @ mode_moves, is_this_source @ fixed_moves)

        batches = source_of_place.max() // _AT_ONCE + 1
        sources = jnp.arange(batches * _AT_ONCE).reshape(batches, _AT_ONCE)
        return jax.lax.map(jax.vmap(column), sources).reshape(sources.size, -1)

    return covariance_root
