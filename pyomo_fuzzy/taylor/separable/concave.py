"""Split an indefinite block of the objective into convex squares and concave ones.

A concave square needs a finite range for its chords. So the variables with no finite range are
eliminated first, as far as their own curvature allows, and the concavity is left to the rest.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh, lstsq

from pyomo_fuzzy.limits.effort import dense
from pyomo_fuzzy.programs.arrays import Floats, Matrix
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.problem import Curves, Problem
from pyomo_fuzzy.taylor.definitions.run import Run
from pyomo_fuzzy.taylor.separable.extents import extents
from pyomo_fuzzy.taylor.separable.squares import Indefinite, flat, pivoted_root, spread

_FEW = 50  # variables up to which each one's range is worth two LPs, even if it has bounds


def variable_ranges(block: Indefinite, region: Problem, run: Run) -> tuple[Floats, Floats]:
    """The least and greatest feasible value of each of the block's variables."""
    variables = Matrix(sp.eye_array(len(region.linear.cost), format="csr")[block.columns])
    return extents(region, variables, run, only_infinite=len(block.columns) > _FEW)


def split(
    block: Indefinite, reach: tuple[Floats, Floats], region: Problem, run: Run
) -> tuple[Curves, Floats]:
    """Squares that add up to the block, and how far each of its variables can range.

    A concave square has its range, which may be infinite.
    """
    n, matrix = len(region.linear.cost), block.matrix
    low, high = reach
    spans = np.where(high - low > tol.SAME * abs(high), high - low, 0.0)
    endless = np.isinf(high - low)
    spans[endless] = np.inf
    first = _eliminate(matrix, endless)
    rest = np.ones(len(matrix), bool) if first is None else ~endless
    first = np.zeros((0, len(matrix))) if first is None else first
    remainder = (matrix - first.T @ first)[np.ix_(rest, rest)]

    # In units of the ranges, the largest eigenvalues are the ones that matter most.
    natural = 1 / np.sqrt(abs(matrix).max(axis=0))
    width = np.where(endless | (spans == 0), natural, spans)[rest]
    width = np.clip(width, 1e-3 * natural[rest] * np.median(width / natural[rest]), None)
    eigenvalues, vectors = dense(eigh, remainder * np.outer(width, width))
    roots = np.zeros((len(eigenvalues), len(matrix)))
    roots[:, rest] = (vectors * np.sqrt(abs(eigenvalues))).T / width
    noise = flat(len(matrix)) * abs(eigenvalues).max(initial=0.0)

    convex = spread(np.vstack([first, roots[eigenvalues > noise]]), block.columns, n)
    concave = spread(roots[eigenvalues < -noise], block.columns, n)
    low, high = extents(region, concave, run)
    chords = replace(Curves.squares(concave, -0.5), low=low, high=high)
    return Curves.joined([Curves.squares(convex, 0.5), chords], n), spans


def _eliminate(matrix: Floats, endless: np.ndarray) -> Floats | None:
    """Convex squares that take up every term in the `endless` variables, if there are such."""
    if not endless.any() or endless.all():
        return None
    diagonal = np.diag(matrix)[endless]
    if (diagonal <= 0).any():
        return None
    unit = np.sqrt(diagonal)
    rows = matrix[endless] / unit[:, None]
    root = pivoted_root(rows[:, endless] / unit)
    if root is None:
        return None
    forms = dense(lstsq, root.T, rows)[0]
    exact = abs(root.T @ forms - rows) <= tol.FLOAT_CURVATURE * abs(rows).max(axis=0)
    return forms if exact.all() else None
