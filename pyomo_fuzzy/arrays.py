"""Array types, and the few sparse operations that SciPy makes slow or long to write."""

import copy
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[Any]
Mask = NDArray[np.bool_]
Matrix: TypeAlias = sp.csr_array

_FEW = 2000  # entries, up to which a matrix is assembled without SciPy's COO format

CANCELLATION = 8 * np.finfo(float).eps
"""A sum this small beside its parts is what rounding left of 0, as in 0.1 + 0.2 − 0.3."""


def has_cents(values: Floats) -> Mask:
    """Which values have no more than two decimals, as those that a person types mostly have."""
    return abs(values - np.round(values, 2)) <= CANCELLATION / 2 * abs(values)


def sums(groups: Ints, values: Floats | Mask, count: int) -> Floats:
    """Return the sum of the `values` in each of `count` groups. Value k is in group groups[k]."""
    return np.bincount(groups, values, count).astype(float, copy=False)


def largest(groups: Ints, values: Floats, count: int) -> Floats:
    """Return the greatest |value| in each of `count` groups, or 0. Value k is in groups[k]."""
    result = np.zeros(count)
    np.maximum.at(result, groups, abs(values))
    return result


def row_numbers(matrix: Matrix) -> Ints:
    """Return the row of each stored entry of a CSR matrix, shape (nnz,)."""
    return np.arange(matrix.shape[0]).repeat(matrix.indptr[1:] - matrix.indptr[:-1])


def assemble(rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> Matrix:
    """Build a CSR matrix from its entries' rows, columns and values. Repeated ones add up."""
    if len(values) > _FEW:
        return Matrix((values, (rows, columns)), shape=shape)
    order = np.argsort(rows, kind="stable")  # going through COO costs more than a small solve
    indptr = np.searchsorted(rows[order], np.arange(shape[0] + 1))
    matrix = Matrix((values[order].astype(float), columns[order], indptr), shape=shape)
    matrix.sum_duplicates()
    return matrix


def net_product(left: Matrix, right: Matrix, noise: float = CANCELLATION) -> Matrix:
    """Return left @ right, without the entries that are only the rounding error of a 0.

    An entry is dropped if it is at most `noise` times the sum of the magnitudes of its terms.
    """
    whole = left @ right
    return Matrix(whole.multiply(abs(whole) > noise * (abs(left) @ abs(right))))


def distinct_pairs(first: Ints, second: Ints) -> tuple[Ints, Ints, Ints]:
    """Find the distinct pairs (first[k], second[k]) of non-negative integers.

    Returns the first and the second half of each distinct pair, in sorted order, and the place
    among those of each given pair.
    """
    width = np.int64(second.max(initial=0) + 1)
    keys, place = np.unique(first * width + second, return_inverse=True)
    return keys // width, keys % width, place


def refill(matrix: Matrix, values: Floats) -> Matrix:
    """Return a matrix with the sparsity pattern of `matrix` and these `values`, shape (nnz,)."""
    twin = copy.copy(matrix)  # skips the constructor's checks of a pattern that is known good
    twin.data = values
    if not matrix.has_canonical_format:  # SciPy would sort the shared pattern under one of them
        twin.indices, twin.indptr = matrix.indices.copy(), matrix.indptr.copy()
    return twin


def padded(matrix: Matrix, columns: int) -> Matrix:
    """Return `matrix` with empty columns added on the right, to make `columns` in all."""
    return Matrix((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], columns))


def stacked(matrices: list[Matrix], columns: int) -> Matrix:
    """Stack CSR matrices vertically, each padded with empty columns to `columns` in all."""
    lengths = np.concatenate([[0], *(np.diff(matrix.indptr) for matrix in matrices)])
    return Matrix(
        (
            np.concatenate([np.empty(0), *(matrix.data for matrix in matrices)]),
            np.concatenate([np.empty(0, int), *(matrix.indices for matrix in matrices)]),
            np.cumsum(lengths),
        ),
        shape=(len(lengths) - 1, columns),
    )


def row_ranges(matrix: Matrix, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return the least and the greatest value of each row of matrix·x, for lower ≤ x ≤ upper."""
    used = matrix.data != 0
    rows, columns, values = row_numbers(matrix)[used], matrix.indices[used], matrix.data[used]
    ends = values * lower[columns], values * upper[columns]
    count = matrix.shape[0]
    return sums(rows, np.minimum(*ends), count), sums(rows, np.maximum(*ends), count)
