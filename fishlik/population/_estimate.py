"""Numbers together with their error, in a form that can be added up and rescaled.

A covariance matrix over every cell and age would be too large, and mostly zero. So an error is kept as a sparse matrix
with a row for each number and a column for each independent source of noise. An entry is how far one standard
deviation of that noise moves that number, and the covariance is the matrix times its own transpose. Any sum or ratio
of the numbers gets its error by the delta method, which is one matrix product.

The matrices have names, such as "hauls" or "aged fish". Two errors of one name share their columns, so when they are
added, their correlation is kept and the noise is counted once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from fishlik.engine import divide, square_root

Matrix: TypeAlias = Any  # a SciPy sparse array, by rows
Errors: TypeAlias = Mapping[str, Matrix]

_UNKNOWN = "unknown"  # the name of one column of NaN, which spreads to whatever is computed from an unknown error
_ROUNDING = 1e-11  # an error in a total that is this small a share of it is no error at all


def matrix(rows: Any, columns: Any, values: Any, shape: tuple[int, int]) -> Matrix:
    """A sparse matrix from its entries. Repeated entries add up, and those at an index of -1 are passed over."""
    rows, columns, values = (part.ravel() for part in np.broadcast_arrays(rows, columns, values))
    is_kept = (rows >= 0) & (columns >= 0) & (values != 0)
    return sparse.csr_array((values[is_kept].astype(float), (rows[is_kept], columns[is_kept])), shape=shape)


def diagonal(values: np.ndarray) -> Matrix:
    places = np.arange(values.size)
    return matrix(places, places, values.ravel(), (values.size, values.size))


def block_diagonal(blocks: np.ndarray) -> Matrix:
    """From [block, row, column] to a matrix with those blocks along its diagonal. NaN counts as zero."""
    count, height, width = blocks.shape
    block, row, column = np.nonzero(np.nan_to_num(blocks))
    values = blocks[block, row, column]
    return matrix(block * height + row, block * width + column, values, (count * height, count * width))


def dense(values: np.ndarray) -> Matrix:
    """From [cell, age, source] to a matrix with a row for each cell and age. NaN counts as zero."""
    return sparse.csr_array(np.nan_to_num(values).reshape(int(np.prod(values.shape[:-1])), values.shape[-1]))


def root_of(covariance: np.ndarray) -> np.ndarray:
    """A matrix whose product with its own transpose is this covariance, without columns that add nothing."""
    root = square_root(np.nan_to_num(covariance))
    return root[:, root.any(0)]


def roots_of(covariances: np.ndarray) -> np.ndarray:
    """[block, row, row]: a square root of each of a stack of covariance matrices."""
    return np.array([square_root(covariance) for covariance in np.nan_to_num(covariances)])


def grouping(groups: np.ndarray, count: int) -> Matrix:
    """[group, member]: the matrix that adds members up by group. A member of group -1 is left out."""
    return matrix(groups, np.arange(len(groups)), 1.0, (count, len(groups)))


def sum_by(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """Add up along the first axis, by group."""
    columns = int(np.prod(values.shape[1:]))
    return (grouping(groups, count) @ values.reshape(len(values), columns)).reshape(count, *values.shape[1:])


def add_errors(*parts: Errors) -> dict[str, Matrix]:
    """The error of a sum of terms, from the error of each."""
    total: dict[str, Matrix] = {}
    for errors in parts:
        for name, error in errors.items():
            total[name] = total[name] + error if name in total else error
    return total


def through(jacobian: Matrix, errors: Errors) -> dict[str, Matrix]:
    """The errors of a function of some numbers, by the delta method."""
    return {name: jacobian @ error for name, error in errors.items()}


def variances(error: Matrix) -> np.ndarray:
    """[row]"""
    return np.asarray(error.power(2).sum(axis=1)).ravel()


@dataclass(frozen=True, eq=False)
class Estimate:
    """An array by [cell, age] or [cell, length bin], and its errors. A value with no estimate is NaN."""

    value: np.ndarray
    errors: Errors = field(default_factory=dict)

    @cached_property
    def se(self) -> np.ndarray:
        """Standard errors, in the shape of the values. NaN where the value or its error is unknown."""
        total = np.zeros(self.value.size)
        for error in self.errors.values():
            total += variances(error)
        return np.where(np.isnan(self.value), np.nan, np.sqrt(total).reshape(self.value.shape))

    def joined(self) -> Matrix:
        """All the known errors, side by side in one matrix."""
        known = [error for name, error in self.errors.items() if name != _UNKNOWN]
        return sparse.hstack([sparse.csr_array((self.value.size, 1)), *known], format="csr")

    def covariance(self) -> np.ndarray:
        """The whole matrix, by cell and then by column."""
        error = self.joined()
        covariance = (error @ error.T).toarray()
        is_unknown = np.isnan(self.se).ravel()
        covariance[is_unknown] = np.nan
        covariance[:, is_unknown] = np.nan
        return covariance

    def covariance_within_cells(self) -> np.ndarray:
        """[cell, column, column]: the blocks on the diagonal of the covariance. Unknown errors count as zero."""
        cells, columns = self.value.shape
        error = self.joined().tocoo()
        # Give each cell its own copy of the sources, so that the product has nothing between cells.
        sources, source = np.unique(error.row // columns * np.int64(error.shape[1]) + error.col, return_inverse=True)
        apart = matrix(error.row, source, error.data, (self.value.size, len(sources)))
        product = (apart @ apart.T).tocoo()
        blocks = np.zeros((cells, columns, columns))
        blocks[product.row // columns, product.row % columns, product.col % columns] = product.data
        return blocks

    def plus(self, errors: Errors) -> "Estimate":
        """The same values, with these errors too."""
        return Estimate(self.value, add_errors(self.errors, errors))

    def unknown_where(self, is_unknown: Any) -> "Estimate":
        """The same values, with no standard error at these places."""
        rows = np.flatnonzero(np.broadcast_to(is_unknown, self.value.shape))
        return self.plus({_UNKNOWN: matrix(rows, 0, np.nan, (self.value.size, 1))}) if len(rows) else self

    def scaled(self, factor: np.ndarray) -> "Estimate":
        """Multiplied by known numbers. A factor of zero gives zero, even where there was no estimate."""
        factor = np.broadcast_to(factor, self.value.shape)
        value = np.where(factor == 0, 0.0, self.value * factor)
        return Estimate(value, through(diagonal(np.nan_to_num(factor)), self.errors))

    def summed(self, groups: np.ndarray, count: int) -> "Estimate":
        """Add the cells up by group. A cell of group -1 is left out."""
        columns = sparse.eye_array(self.value.shape[1])
        jacobian = sparse.kron(grouping(groups, count), columns, format="csr")
        jacobian.eliminate_zeros()
        return Estimate(sum_by(self.value, groups, count), through(jacobian, self.errors))

    def take(self, cells: np.ndarray) -> "Estimate":
        """Only these cells, in this order. A cell may be taken more than once."""
        columns = self.value.shape[1]
        rows = (cells[:, None] * columns + np.arange(columns)).ravel()
        return Estimate(self.value[cells], {name: error[rows] for name, error in self.errors.items()})

    def shares(self, groups: np.ndarray | None = None) -> "Estimate":
        """Each value as a share of its cell's total, or of the total over its cell's group. NaN where that is zero."""
        cells, columns = self.value.shape
        groups = np.arange(cells) if groups is None else groups
        count = groups.max(initial=-1) + 1
        totals = sum_by(self.value.sum(1), groups, count)
        shares = divide(self.value, totals[groups, None], np.nan)

        group_of_row = np.repeat(groups, columns)
        per_total = diagonal(divide(1.0, totals)[group_of_row])
        adding = grouping(group_of_row, count)
        spreading = matrix(np.arange(shares.size), group_of_row, np.nan_to_num(shares).ravel(), (shares.size, count))
        errors = {}
        for name, relative in through(per_total, self.errors).items():
            of_total = adding @ relative
            of_total.data[np.abs(of_total.data) < _ROUNDING] = 0.0
            of_total.eliminate_zeros()
            errors[name] = relative - spreading @ of_total
        return Estimate(shares, errors)


def correlated_with(estimate: Estimate, other: Estimate, correlation: np.ndarray) -> dict[str, Matrix]:
    """Errors with `estimate`'s covariance within each cell, which move with `other`'s by `correlation[cell]`."""

    def powers(blocks: np.ndarray, power: float) -> np.ndarray:
        values, vectors = np.linalg.eigh(blocks)
        is_real = values > 1e-10 * values[:, -1:]
        return (vectors * (is_real * np.where(is_real, values, 1.0) ** power)[:, None]) @ vectors.mT

    turning = powers(estimate.covariance_within_cells(), 0.5) @ powers(other.covariance_within_cells(), -0.5)
    shared = through(block_diagonal(correlation[:, None, None] * turning), other.errors)
    explained = np.nan_to_num(divide(Estimate(estimate.value, shared).se ** 2, estimate.se**2))
    return add_errors(shared, through(diagonal(np.sqrt(np.maximum(1 - explained, 0.0))), estimate.errors))


def random_sample(counts: np.ndarray) -> Estimate:
    """Counts by [cell, column] with a multinomial's error: each cell's total is known."""
    shares = divide(counts, counts.sum(1, keepdims=True))
    blocks = (np.eye(counts.shape[1]) - shares[:, :, None]) * np.sqrt(counts)[:, None, :]
    return Estimate(counts, {"sampled fish": block_diagonal(blocks)})


def length_sampling(measured: np.ndarray, given_length: np.ndarray) -> Matrix:
    """The error that proportions at age have from which fish were measured, with the key taken as known.

    Args:
        measured: [cell, bin]: a random sample of lengths.
        given_length: [cell, bin, age]: P(age | bin).
    """
    fish = measured.sum(1, keepdims=True)
    proportions = np.einsum("cb,cba->ca", divide(measured, fish), given_length)
    # One more fish in a bin pulls the proportions toward that bin's ages.
    pulls = (given_length - proportions[:, None]) * divide(np.sqrt(measured), fish)[:, :, None]
    return block_diagonal(pulls.swapaxes(1, 2))


def errors_from_se(proportions: np.ndarray, se: np.ndarray) -> Errors:
    """Errors with these standard errors, with cells independent and a cell's ages correlated like a multinomial's."""
    shares = np.nan_to_num(proportions)
    blocks = (np.eye(shares.shape[1]) - shares[:, :, None]) * np.sqrt(np.maximum(shares, 0.0))[:, None, :]
    spread = np.sqrt((blocks**2).sum(2, keepdims=True))
    blocks = divide(blocks, spread, np.eye(shares.shape[1]))  # an age with no fish, or all, is correlated with none
    return {"given": block_diagonal(np.nan_to_num(se)[:, :, None] * blocks)}


def errors_state(errors: Errors) -> dict[str, Any]:
    """As plain arrays. Each name here is part of the saved format."""
    return {
        name: {"shape": list(error.shape), "data": error.data, "indices": error.indices, "indptr": error.indptr}
        for name, error in errors.items()
    }


def restore_errors(state: Mapping[str, Any]) -> dict[str, Matrix]:
    errors = {}
    for name, parts in state.items():
        errors[name] = sparse.csr_array((parts["data"], parts["indices"], parts["indptr"]), shape=tuple(parts["shape"]))
        errors[name].check_format(full_check=True)  # a damaged file must not index outside the arrays
    return errors
