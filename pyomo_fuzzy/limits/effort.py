"""How long a factorisation will take, roughly. That decides whether it goes to the worker."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.limits.worker import Outcome, in_time

_DENSE_RATE = 3e9  # n³ a second, of all the eigenvalues and their vectors
_SPARSE_RATE = 1e9  # operations a second


def dense(
    function: Callable[..., Outcome], matrix: Any, *arguments: Any, speed: float = 1
) -> Outcome:
    """`function(matrix, *arguments)`, whose time grows as the cube of the matrix's size."""
    seconds = matrix.size * min(matrix.shape) / (speed * _DENSE_RATE)
    return in_time("a dense factorisation", function, matrix, *arguments, seconds=seconds)


def sparse_seconds(rows: Any, columns: Any, size: int) -> float:
    """For a symmetric matrix with this pattern, if there is no pivoting.

    A factor stays within the envelope of the matrix, so it costs at most Σ(width of a row)².
    Reverse Cuthill-McKee makes that small, once the dense rows are set aside to come last.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    is_dense = np.bincount(rows, minlength=size) > 10 * np.sqrt(size)
    kept = ~is_dense[rows] & ~is_dense[columns]
    rows, columns = rows[kept], columns[kept]
    pattern = sp.csr_matrix((np.ones(len(rows)), (rows, columns)), (size, size))
    place = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
    width = np.zeros(size)
    np.maximum.at(width, rows, (place[rows] - place[columns]).astype(float))
    return float(((width + is_dense.sum()) ** 2).sum() / _SPARSE_RATE)
