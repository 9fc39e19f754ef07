"""From a Hessian's pattern to index arrays: which few products give its entries, and where each goes in the factor."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fishlik.engine._arrays import Array
from fishlik.engine.laplace._band import Blocks
from fishlik.engine.laplace._ordering import cheapest_order

_AT_ONCE = 24  # products to vectorise. More would fall out of the cache


class Structure(NamedTuple):
    """The products are [colour, effect]. Indices are into flat arrays, with a zero and a one put at the end."""

    colour: Array  # [effect]. Effects of one colour share a product
    order: Array  # the effect at each place of the band and then of the border. Padding is one past the last
    place: Array  # [effect]
    source: Blocks  # where in the products each entry is
    target: Array  # [batch, colour, effect]: where in the blocks each product is, if it is used


def structure_of(pattern: Any, groups: Sequence[slice]) -> Structure:
    """`groups` are the named effects, any of which may belong in the border."""
    size, degree = pattern.shape[0], np.diff(pattern.indptr)
    rank = np.argsort(np.argsort(degree, kind="stable"))
    colour = _colours(pattern, rank)
    _, width, band, border = cheapest_order(pattern, degree, groups)
    order = np.concatenate([band, np.full(-len(band) % width, size), border])
    place, inner = np.argsort(order, kind="stable")[:size], len(order) - len(border)
    batches = -(-(colour.max() + 2) // _AT_ONCE)  # one product more, to check the pattern by
    target = np.full((batches, -(-(colour.max() + 2) // batches), size), -2, np.int32)

    # An entry is read from the column of the better connected of its two effects.
    i, j = pattern.nonzero()
    product = np.where(rank[i] <= rank[j], colour[j] * size + i, colour[i] * size + j)
    row, column = place[i], place[j]
    shapes = Blocks(
        (inner // width, width, width),
        (inner // width, width, width),
        (inner // width, width, len(border)),
        (len(border),) * 2,
    )
    apart, is_inner = row // width - column // width, (row < inner) & (column < inner)
    parts = Blocks(
        (is_inner & (apart == 0), row * width + column % width),
        (is_inner & (apart == 1), row * width + column % width),
        ((row < inner) & (column >= inner), row * len(border) + column - inner),
        ((row >= inner) & (column >= inner), (row - inner) * len(border) + column - inner),
    )
    source, offset = Blocks(*(np.full(shape, -2, np.int32) for shape in shapes)), 0
    for indices, (chosen, flat) in zip(source, parts, strict=True):
        indices.flat[flat[chosen]], target.flat[product[chosen]] = product[chosen], offset + flat[chosen]
        offset += indices.size
    padding = np.arange(len(band), inner)
    source.diagonal.flat[padding * width + padding % width] = -1
    return Structure(colour.astype(np.int32), order.astype(np.int32), place.astype(np.int32), source, target)


def dense(size: int) -> Structure:
    from scipy import sparse

    return structure_of(sparse.csr_array(np.ones((size, size), bool)), [])


def as_matrix(structure: Structure, products: np.ndarray) -> Any:
    """The sparse matrix that has these products."""
    from scipy import sparse

    batch, colour, row = np.nonzero(structure.target >= 0)
    size, count = len(structure.colour), structure.target.shape[1]
    places = _places(structure, structure.target[batch, colour, row])
    i, j = structure.order[places]
    half = sparse.csc_array(
        (products.reshape(-1, size)[batch * count + colour, row] / (1 + (i == j)), (i, j)), (size, size)
    )
    return half + half.T


def _places(structure: Structure, flat: np.ndarray) -> np.ndarray:
    """The row and the column of each index into the blocks."""
    blocks, width, border = structure.source.edge.shape
    ends, inner = np.cumsum([0, *(part.size for part in structure.source)]), blocks * width
    part = ends.searchsorted(flat, "right") - 1
    row, column = np.divmod(flat - ends[part], np.where(part < 2, width, max(border, 1)))
    return np.stack([row + inner * (part == 3), column + np.where(part < 2, (row // width - part) * width, inner)])


def _colours(pattern: Any, rank: np.ndarray) -> np.ndarray:
    """Greedily, so that in each row the entries read from it have colours that no other entry there has."""
    taken, colour, starts = [0] * len(rank), np.zeros(len(rank), int), pattern.indptr.tolist()
    neighbours, ranks = pattern.indices.tolist(), rank.tolist()
    for effect in np.argsort(-rank).tolist():
        rows, used = neighbours[starts[effect] : starts[effect + 1]], 0
        for row in rows:
            used |= taken[row]
        bit = ~used & (used + 1)
        colour[effect] = bit.bit_length() - 1
        for row in rows:
            if ranks[row] <= ranks[effect]:
                taken[row] |= bit
    return colour
