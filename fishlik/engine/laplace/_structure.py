"""From the pattern of a sparse Hessian to the index arrays with which JAX computes and factorises it.

The effects are given colours, so that one product of the matrix with a vector gives all the columns of one colour (see
`_hessian`). They are also put in order as a band and a border (see `_ordering`). A `Structure` maps between the two.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fishlik.engine._arrays import Array
from fishlik.engine.laplace._band import Blocks
from fishlik.engine.laplace._ordering import cheapest_order

_MAX_BATCH = 24  # products that are vectorised together. More would not fit in a CPU's cache

# In an index array, these stand for an entry that is a constant.
ZERO = -2
ONE = -1


class Structure(NamedTuple):
    """Where the entries of a sparse matrix are, among its products and among its blocks.

    Attributes:
        colour: [effect]. Effects of one colour share a product.
        order: The effect at each place of the band, and then of the border. Padding has the number of effects.
        place: [effect]. The inverse of `order`.
        source: For each entry of the blocks, its index in the flattened products, or `ZERO` or `ONE`.
        target: [batch, colour, effect]. For each product, its index in the flattened blocks, or `ZERO` if it is unused.
    """

    colour: Array
    order: Array
    place: Array
    source: Blocks
    target: Array


def structure_of(pattern: Any, groups: Sequence[slice]) -> Structure:
    """The structure of a symmetric sparse pattern. `groups` has the effects of each named parameter."""
    size = pattern.shape[0]
    degree = np.diff(pattern.indptr)
    rank = np.argsort(np.argsort(degree, kind="stable"))
    colour = _colours(pattern, rank)
    n_products = colour.max() + 2  # one for each colour, and one to check the pattern
    batches = math.ceil(n_products / _MAX_BATCH)
    target = np.full((batches, math.ceil(n_products / batches), size), ZERO, np.int32)

    _, width, band, border = cheapest_order(pattern, degree, groups)
    padding = np.full(-len(band) % width, size)  # which fills the last block
    order = np.concatenate([band, padding, border])
    place = np.argsort(order, kind="stable")[:size]
    band_size = len(band) + len(padding)

    # An entry is read from the column of whichever of its two effects has more neighbours.
    i, j = pattern.nonzero()
    in_products = np.where(rank[i] <= rank[j], colour[j] * size + i, colour[i] * size + j)
    sources = []
    offset = 0
    for shape, is_in_part, in_part in _block_parts(place[i], place[j], band_size, width, len(border)):
        indices = np.full(shape, ZERO, np.int32)
        indices.flat[in_part[is_in_part]] = in_products[is_in_part]
        target.flat[in_products[is_in_part]] = offset + in_part[is_in_part]
        sources.append(indices)
        offset += indices.size

    source = Blocks(*sources)
    padded_places = np.arange(len(band), band_size)
    source.diagonal.flat[padded_places * width + padded_places % width] = ONE
    return Structure(colour.astype(np.int32), order.astype(np.int32), place.astype(np.int32), source, target)


def _block_parts(
    row: np.ndarray, column: np.ndarray, band_size: int, width: int, border: int
) -> list[tuple[tuple[int, ...], np.ndarray, np.ndarray]]:
    """For each part of `Blocks`: its shape, flags for the entries that lie in it, and their flat indices there."""
    blocks = band_size // width
    row_in_band = row < band_size
    column_in_band = column < band_size
    blocks_apart = row // width - column // width
    index_in_block = row * width + column % width
    return [
        ((blocks, width, width), row_in_band & column_in_band & (blocks_apart == 0), index_in_block),
        ((blocks, width, width), row_in_band & column_in_band & (blocks_apart == 1), index_in_block),
        ((blocks, width, border), row_in_band & ~column_in_band, row * border + column - band_size),
        ((border, border), ~row_in_band & ~column_in_band, (row - band_size) * border + column - band_size),
    ]


def dense(size: int) -> Structure:
    """The structure of a matrix with no zeros."""
    from scipy import sparse

    return structure_of(sparse.csr_array(np.ones((size, size), bool)), [])


def as_matrix(structure: Structure, products: np.ndarray) -> Any:
    """The SciPy sparse matrix that has these products."""
    from scipy import sparse

    _, per_batch, size = structure.target.shape
    batch, colour, effect = np.nonzero(structure.target >= 0)
    entries = products.reshape(-1, size)[batch * per_batch + colour, effect]
    i, j = structure.order[_places(structure, structure.target[batch, colour, effect])]
    half = sparse.csc_array((np.where(i == j, entries / 2, entries), (i, j)), (size, size))
    return half + half.T


def _places(structure: Structure, flat: np.ndarray) -> np.ndarray:
    """The row and the column in the ordered matrix, of each index into the flattened blocks."""
    blocks, width, border = structure.source.edge.shape
    band_size = blocks * width
    part_starts = np.cumsum([0, *(part.size for part in structure.source)])
    part = part_starts.searchsorted(flat, "right") - 1  # 0 for the diagonal, 1 below it, 2 the edge, and 3 the corner
    is_band = part < 2
    row, column = np.divmod(flat - part_starts[part], np.where(is_band, width, max(border, 1)))
    first_row = np.where(part == 3, band_size, 0)
    first_column = np.where(is_band, (row // width - part) * width, band_size)
    return np.stack([first_row + row, first_column + column])


def _colours(pattern: Any, rank: np.ndarray) -> np.ndarray:
    """Colour the effects greedily, from the highest `rank` down.

    An entry that is read from a row must be the only one of its colour in that row. Sets of colours are held as the
    bits of Python integers, for speed.
    """
    row_starts = pattern.indptr.tolist()
    neighbours = pattern.indices.tolist()
    ranks = rank.tolist()
    taken_in_row = [0] * len(rank)
    colour = np.zeros(len(rank), int)
    for effect in np.argsort(-rank).tolist():
        rows = neighbours[row_starts[effect] : row_starts[effect + 1]]
        taken = 0
        for row in rows:
            taken |= taken_in_row[row]
        lowest_free_bit = ~taken & (taken + 1)
        colour[effect] = lowest_free_bit.bit_length() - 1
        for row in rows:
            if ranks[row] <= ranks[effect]:
                taken_in_row[row] |= lowest_free_bit
    return colour
