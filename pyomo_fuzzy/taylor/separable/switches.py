"""Find the variables that a binary switches off, and give their squares terms of their own."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.limits.deadline import checked
from pyomo_fuzzy.limits.effort import dense
from pyomo_fuzzy.programs.arrays import Floats, Ints, Matrix, assemble, row_numbers
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.problem import Curves, Problem
from pyomo_fuzzy.taylor.separable.squares import least_eigenvalue, pivoted_root, spread

_DEPTH = 3  # rows through which a binary's value is followed
_MOST_VISITS = 2_000_000  # of entries, in all
_LARGEST_BLOCK = 600
_BARRIERS = (1.0, 0.3, 0.1, 0.03, 0.01)
_SWEEPS = 4


@dataclass(frozen=True, eq=False)
class Switch:
    """A variable is at `value` whenever `binary` is at `off`; else it lies in [low, high]."""

    binary: int
    off: int
    value: float
    low: float
    high: float


def find_switches(problem: Problem) -> dict[int, Switch]:
    """By probing: each binary is set to each value, and the linear rows say what follows."""
    lp, curves = problem.linear, problem.curves
    squared = set(curves.only(curves.is_square & ~problem.concave).forms.indices.tolist())
    squared -= set(np.flatnonzero(lp.integer | (lp.lower == lp.upper)).tolist())
    binaries = np.flatnonzero(lp.integer & (lp.lower == 0) & (lp.upper == 1)).tolist()
    if not squared or not binaries:
        return {}
    curved = np.isin(np.arange(len(lp.row_lower)), [*curves.owner, *problem.norms.owner])
    prober, found = _Prober(lp, ~curved), dict[int, Switch]()
    for binary in binaries:
        states = [prober.follows_from(binary, value) for value in (0, 1)]
        for off, bounds in enumerate(states):
            for j in squared.intersection(bounds).difference(found):
                low, high = bounds[j]
                if abs(high - low) <= tol.RESIDUE:
                    on = states[1 - off].get(j, (lp.lower[j], lp.upper[j]))
                    found[j] = Switch(binary, off, low, *on)
    return found


class _Prober:
    """Bounds that follow from one row at a time, each row written as a·x ≤ b."""

    def __init__(self, lp: LinearProgram, usable: np.ndarray) -> None:
        above, below = (
            np.flatnonzero(usable & np.isfinite(e)) for e in (lp.row_upper, lp.row_lower)
        )
        matrix = Matrix(sp.vstack([lp.matrix[above], -lp.matrix[below]]))
        matrix.eliminate_zeros()
        self._limits = np.append(lp.row_upper[above], -lp.row_lower[below]).tolist()
        entries = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
        self._rows = [
            entries[start:end] for start, end in zip(matrix.indptr, matrix.indptr[1:], strict=False)
        ]
        by_column = sp.csc_array(matrix)
        self._rows_of = np.split(by_column.indices, by_column.indptr[1:-1])
        self._box = list(zip(lp.lower.tolist(), lp.upper.tolist(), strict=True))
        self._visits = 0

    def follows_from(self, binary: int, value: int) -> dict[int, tuple[float, float]]:
        bounds, changed = {binary: (float(value), float(value))}, {binary}
        for _ in range(_DEPTH):
            rows, changed = {row for j in changed for row in self._rows_of[j].tolist()}, set()
            for row in rows if self._visits < _MOST_VISITS else ():
                changed.update(self._tighten(row, bounds))
        return bounds

    def _tighten(self, row: int, bounds: dict[int, tuple[float, float]]) -> list[int]:
        entries, box, changed = self._rows[row], self._box, []
        self._visits += len(entries)
        least = [a * bounds.get(j, box[j])[a < 0] for j, a in entries]
        endless = [k for k, term in enumerate(least) if term < -1e9]
        slack = self._limits[row] - math.fsum(term for term in least if term >= -1e9)
        for k in range(len(entries)) if not endless else endless if len(endless) == 1 else ():
            (j, a), own = entries[k], 0.0 if endless else least[k]
            (low, high), limit = bounds.get(j, box[j]), (slack + own) / a
            if (limit < high - tol.RESIDUE) if a > 0 else (limit > low + tol.RESIDUE):
                bounds[j] = (low, limit) if a > 0 else (limit, high)
                changed.append(j)
        return changed


def with_diagonal_apart(problem: Problem, switched: Ints, plan: Floats) -> Problem:
    """The objective's squares as those of Q − D, and then those of a diagonal D on `switched`.

    A perspective cut needs a square in one variable. D is made as large as it can be where `plan`
    is not 0, since those variables decide the bound.
    """
    from scipy.sparse.csgraph import connected_components

    hessian, squares, n = problem.hessian, problem.squares, len(plan)
    label = connected_components(hessian)[1]
    first = np.zeros(len(squares), int)  # a variable of each square
    first[row_numbers(squares.forms)] = squares.forms.indices
    coupled = switched[np.diff(hessian.indptr)[switched] > 1]
    kept, added = np.ones(len(squares), bool), []
    for block in np.unique(label[coupled]):
        columns = np.flatnonzero(label == block)
        if len(columns) > _LARGEST_BLOCK or (squares.weight[label[first] == block] < 0).any():
            continue
        matrix = hessian[columns][:, columns].toarray()
        unit = np.sqrt(np.diag(matrix))
        matrix /= np.outer(unit, unit)
        sizes = abs(plan[columns]) * unit
        weights = np.isin(columns, switched) * (sizes / (sizes.max() or 1.0) + 0.02)
        diagonal = _largest_diagonal(matrix, weights)
        if diagonal.any() and (root := pivoted_root(matrix - np.diag(diagonal))) is not None:
            kept &= label[first] != block
            own = np.flatnonzero(diagonal)
            apart = assemble(
                np.arange(len(own)), columns[own], (np.sqrt(diagonal) * unit)[own], (len(own), n)
            )
            added += [
                Curves.squares(forms, 0.5) for forms in (spread(root * unit, columns, n), apart)
            ]
    return replace(problem, squares=Curves.joined([squares.only(kept), *added], n))


def _largest_diagonal(matrix: Floats, weights: Floats) -> Floats:
    """d ≥ 0 with about the greatest weights·d for which matrix − diag(d) is positive definite.

    It maximises weights·d + μ·log det(matrix − diag d), one entry at a time, as μ shrinks.
    """
    diagonal = np.zeros(len(matrix))
    if least_eigenvalue(matrix) < tol.NEARLY_SINGULAR:
        return diagonal
    for barrier in np.repeat(_BARRIERS, _SWEEPS) * 0.1 * weights.mean():
        inverse = dense(np.linalg.inv, matrix - np.diag(diagonal))
        for j in checked(np.flatnonzero(weights)):
            change = max(1 / inverse[j, j] - barrier / weights[j], -diagonal[j])
            if change:
                diagonal[j] += change
                inverse += change / (1 - change * inverse[j, j]) * np.outer(inverse[j], inverse[j])
    return diagonal
