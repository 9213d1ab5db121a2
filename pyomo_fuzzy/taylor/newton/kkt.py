"""Solve [H J′; J 0]·z = b, which may be singular, to full precision where it has a solution."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from pyomo_fuzzy.limits.deadline import OutOfTime
from pyomo_fuzzy.limits.effort import sparse_seconds
from pyomo_fuzzy.limits.worker import in_time
from pyomo_fuzzy.programs.arrays import Floats, Ints, sums
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.run import LARGE, Run

Operator = Callable[[Floats], Floats]

_DENSE = 120  # unknowns up to which LAPACK beats the overhead of a sparse factor
_DENSE_SHARE = 0.2
_CORRECTIONS = 12
_PIVOTING = 20  # times that it may make a sparse factor take as long


def solve_kkt_in_time(
    rows: Ints,
    columns: Ints,
    values: Floats,
    right: Floats,
    primal: int,
    run: Run,
    pivoted: bool = True,
) -> Floats | None:
    """`solve_kkt`; or None if the run's deadline comes first."""
    size, seconds = len(right), 0.0
    if size >= LARGE:  # the faces of one run are alike, so one estimate serves those of a size
        key = f"seconds of a factor of {np.log2(size):.1f} by {np.log2(len(rows) + 1):.1f}"
        if key not in run.memory:
            run.memory[key] = sparse_seconds(rows, columns, size)
        seconds = run.memory[key]
        seconds *= _PIVOTING if _PIVOTING * seconds > run.deadline.seconds_left else 1
    with suppress(OutOfTime):
        system = rows, columns, values, right, primal, pivoted
        return in_time("a sparse factorisation", solve_kkt, *system, seconds=seconds)
    return None


@np.errstate(invalid="ignore", over="ignore")  # the caller looks for what is not finite
def solve_kkt(
    rows: Ints, columns: Ints, values: Floats, right: Floats, primal: int, pivoted: bool
) -> Floats:
    """Solve the symmetric system with these entries, whose first `primal` unknowns are H's.

    Where the solution is not unique, it is one near 0. Where there is none, it is huge. A sparse
    system that is hard gets a second, costlier factor only if it is to be `pivoted`.
    """
    size = len(right)
    unit = np.ones(size)
    for _ in range(3):
        norms = sums(rows, (values * unit[rows] * unit[columns]) ** 2, size)
        unit /= np.where(norms > 0, norms, 1.0) ** 0.25
    values, right = values * unit[rows] * unit[columns], right * unit
    # A shift of the diagonal makes a singular system solvable, and corrections undo its effect.
    signs = np.where(np.arange(size) < primal, 1.0, -1.0)

    if size <= _DENSE or len(values) > _DENSE_SHARE * size**2:
        dense = np.zeros((size, size))
        dense[rows, columns] = values
        factors, pivots, _ = lapack.dgetrf(dense + np.diag(tol.FLAT * signs))
        return unit * _corrected(dense, lambda b: lapack.dgetrs(factors, pivots, b)[0], right)[0]

    matrix = sp.csr_array((values, (rows, columns)), shape=(size, size))
    best, least = np.full(size, np.nan), np.inf
    for factor, shift in ((_ldl, tol.UNPIVOTED), (_lu, tol.FLAT)):
        try:
            solution, error = _corrected(
                matrix, factor(rows, columns, values, shift * signs), right
            )
        except (ValueError, RuntimeError):  # a zero pivot
            continue
        if error < least:
            best, least = solution, error
        if least <= tol.UNPIVOTED or (not pivoted and least < np.inf):
            break
    return unit * best


def _shifted(rows: Ints, columns: Ints, values: Floats, shift: Floats) -> sp.csc_matrix:
    own = np.arange(len(shift))
    return sp.csc_matrix(
        (np.append(values, shift), (np.append(rows, own), np.append(columns, own)))
    )


def _ldl(rows: Ints, columns: Ints, values: Floats, shift: Floats) -> Operator:
    import qdldl

    upper = rows <= columns
    return qdldl.Solver(_shifted(rows[upper], columns[upper], values[upper], shift), True).solve


def _lu(rows: Ints, columns: Ints, values: Floats, shift: Floats) -> Operator:
    from scipy.sparse.linalg import splu

    return splu(_shifted(rows, columns, values, shift), diag_pivot_thresh=0.01).solve


def _corrected(
    matrix: Floats | sp.csr_array, inverse: Operator, right: Floats
) -> tuple[Floats, float]:
    """Iterative refinement with an approximate inverse, and the relative residual it reaches."""
    solution = inverse(right)
    scale = abs(right).max() + abs(solution).max() + tol.TINY
    residual = right - matrix @ solution
    error = abs(residual).max() / scale
    for _ in range(_CORRECTIONS):
        if not error > tol.LAST_DIGIT:
            break
        better = solution + inverse(residual)
        residual = right - matrix @ better
        previous, error = error, abs(residual).max() / scale
        if not error < previous:
            return solution, previous
        solution = better
        if error > previous / 2:
            break
    return solution, error
