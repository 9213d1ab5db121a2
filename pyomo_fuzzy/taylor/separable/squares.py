"""Write a quadratic form as a sum of squares, ½x′Qx = ½‖Rx‖², one connected block at a time.

An indefinite block of the objective is split into convex squares and concave ones. A concave square
needs a finite range for its chords. So the unbounded variables are eliminated first, as far as
their own curvature allows, and the concavity is left to the rest.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh, eigvalsh, lapack, lstsq

from pyomo_fuzzy.arrays import Floats, Ints, Matrix, assemble, largest, row_numbers
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.runtime.deadline import checked
from pyomo_fuzzy.runtime.worker import dense, in_time, sparse_seconds
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.run import LARGE, Run
from pyomo_fuzzy.taylor.separable.extents import extents, variable_ranges
from pyomo_fuzzy.taylor.standard_form import Curves, NotConvex, Problem

DENSE_LIMIT = 5000
"""The most variables in a block that has to be factored as a dense matrix (200 MB a copy)."""

_ALWAYS_DENSE = 100  # up to this size, a pivoted dense factor costs nothing
_DENSE_SHARE = 0.15  # a sparse factor of a fuller matrix is dense anyway
_FEW_DIRECTIONS = 8  # the most slightly negative eigenvalues with which a block is solved as it is
_CHOLESKY = 8  # how many times as quick a Cholesky factor is as an eigendecomposition
_FEWEST_STEPS = 20  # a matrix with fewer distinct values is taken as exact, and not as rounded

Entries = tuple[Ints, Ints, Floats]
"""The rows, columns and values of a sparse matrix."""


@dataclass(frozen=True, eq=False)
class Indefinite:
    """A block of Q that is not positive semidefinite.

    Attributes:
        nearest: If it is negative only by rounding, R of the nearest semidefinite block.
        worth_solving: Whether to solve the block as it stands, even if there is a `nearest`.
    """

    columns: Ints
    matrix: Floats
    nearest: Floats | None
    worth_solving: bool


def factor(hessian: Matrix) -> tuple[Matrix, list[Indefinite]]:
    """Return R, shape (rank, n), with R′R the semidefinite blocks of `hessian`; and the others.

    A block is a connected set of variables. One that is coupled to no other, with a positive
    diagonal entry, gives a row of R at once. The other blocks are returned as `Indefinite` if they
    have no such factor.
    """
    n, rows, columns, values = hessian.shape[0], row_numbers(hessian), hessian.indices, hessian.data
    coupled = np.zeros(n, bool)
    coupled[rows[rows != columns]] = True
    alone = ~coupled[rows] & (values > 0)
    parts: list[Entries] = [(np.arange(alone.sum()), columns[alone], np.sqrt(values[alone]))]
    count, left = int(alone.sum()), []

    scale = abs(values).max(initial=0.0)
    for members, block in checked(_blocks(hessian, ~alone)):
        root = _factor_block(members, block, scale)
        if isinstance(root, Indefinite):
            left.append(root)
        elif len(root[0]):
            parts.append((count + root[0], members[root[1]], root[2]))
            count += int(root[0].max()) + 1
    i, j, v = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    return assemble(i, j, v, (count, n)), left


def factor_products(pairs: Ints, weights: Floats) -> tuple[Ints, Matrix, list[Indefinite]]:
    """Factor the Hessian of Σ weight·xᵢ·xⱼ, with the (i, j) in `pairs`, shape (k, 2).

    Returns the variables in use, and then the result of `factor` in positions among them, which
    keeps many small rows cheap.
    """
    used, local = np.unique(pairs, return_inverse=True)
    i, j = local.reshape(-1, 2).T
    hessian = assemble(np.append(i, j), np.append(j, i), np.tile(weights, 2), (len(used),) * 2)
    return used, *factor(hessian)


def _blocks(hessian: Matrix, entries: np.ndarray) -> list[tuple[Ints, Entries]]:
    """Group the marked stored `entries` of `hessian` into connected blocks.

    Returns each block's variables, and its entries numbered by position among them.
    """
    if not entries.any():
        return []
    from scipy.sparse.csgraph import connected_components

    label = connected_components(hessian, connection="strong")[1]
    rows, columns = row_numbers(hessian)[entries], hessian.indices[entries]
    values, order = hessian.data[entries], np.argsort(label[rows], kind="stable")
    blocks, local = [], np.zeros(len(label), int)
    for span in np.split(order, np.flatnonzero(np.diff(label[rows][order])) + 1):
        members = np.unique(rows[span])
        local[members] = np.arange(len(members))
        blocks.append((members, (local[rows[span]], local[columns[span]], values[span])))
    return blocks


def _factor_block(members: Ints, entries: Entries, scale: float) -> Entries | Indefinite:
    """Return the entries of R with R′R equal to one block, or the block as `Indefinite`.

    `members` are its variables, and `entries` are numbered among them. `scale` is the largest entry
    of the whole Hessian.

    Entries are (rows, columns, values). A sparse LDL′ is tried for a large sparse block, then a
    pivoted Cholesky factor, then eigenvalues. If rounding may explain the negative ones, the
    `Indefinite` also has the factor of the nearest semidefinite block.
    """
    (rows, columns, values), size = entries, len(members)
    diagonal = np.zeros(size)
    diagonal[rows[rows == columns]] = values[rows == columns]
    # With a unit diagonal, what counts as flat does not depend on the variables' units.
    unit = np.sqrt(np.where(diagonal != 0, abs(diagonal), abs(values).max()))
    # A product beside no square of one factor is not convex, however small. So that factor is
    # measured by its products.
    by_products = largest(rows, values / unit[columns], size)
    unit = np.where((diagonal == 0) & (by_products > 0), by_products, unit)
    scaled = values / (unit[rows] * unit[columns])

    sparse = size > _ALWAYS_DENSE and len(values) < _DENSE_SHARE * size**2
    if sparse:
        seconds = sparse_seconds(rows, columns, size) if size >= LARGE else 0.0
        block = assemble(rows, columns, scaled, (size, size))
        if triple := in_time("a sparse factorisation", _sparse_root, block, seconds=seconds):
            return triple[0], triple[1], triple[2] * unit[triple[1]]
    if size > DENSE_LIMIT:
        raise (NotConvex if sparse else Unsupported)(  # a sparse one still suits the local method
            f"{{place}} couples {size} variables ({{variables}}) in a block that is "
            f"{'not convex' if sparse else 'dense'}, and the limit for such a block is "
            f"{DENSE_LIMIT}. Write it with fewer factors, as variables of their own.",
            columns=members.tolist(),
        )
    matrix = np.zeros((size, size))
    matrix[rows, columns] = scaled
    root = pivoted_root(matrix)
    if root is None:
        eigenvalues, vectors = dense(eigh, matrix)
        kept = eigenvalues > flat(size) * abs(eigenvalues).max()
        root = (vectors[:, kept] * np.sqrt(eigenvalues[kept])).T
        share = -eigenvalues[0] / max(eigenvalues[-1], tol.FLAT)
        if share > tol.FLOAT_CURVATURE:
            tiny = -eigenvalues[0] * np.sum((vectors[:, 0] * unit) ** 2)
            negative = int((eigenvalues < -tol.FLOAT_CURVATURE * eigenvalues[-1]).sum())
            matrix *= np.outer(unit, unit)
            rounding = share <= tol.DATA_CURVATURE or tiny <= tol.FLOAT_CURVATURE * scale
            if negative > 1 and _is_rounded(matrix):
                return Indefinite(members, matrix, root * unit, worth_solving=False)
            nearest = root * unit if rounding else None
            return Indefinite(members, matrix, nearest, not rounding or negative <= _FEW_DIRECTIONS)
    i, j = np.nonzero(abs(root) > tol.LAST_DIGIT)
    return i, j, root[i, j] * unit[j]


def _is_rounded(matrix: Floats) -> bool:
    """Return whether a block is a semidefinite one, such as a covariance, cut to a few decimals.

    Its entries are then multiples of one step. Errors of up to half a step, in n rows, move an
    eigenvalue by about step·√(n/3) (Wigner), and turn half of the zero ones negative.
    """
    entries = np.unique(abs(np.triu(matrix, 1)))
    gaps = np.diff(entries)
    gaps = gaps[gaps > tol.FLOAT_CURVATURE * entries[-1]]
    if not len(gaps) or (np.diag(matrix) < 0).any():
        return False
    step = entries[-1] / np.round(entries[-1] / gaps.min())
    on_grid = abs(entries / step - np.round(entries / step)).max() < 1e-3
    has_digits = np.diag(matrix).max() >= _FEWEST_STEPS * step and len(gaps) >= _FEWEST_STEPS
    if not (on_grid and has_digits) or step >= 0.5:  # whole numbers are meant as they stand
        return False
    return bool(-least_eigenvalue(matrix) <= step * np.sqrt(len(matrix)))


def least_eigenvalue(matrix: Floats) -> float:
    return float(dense(partial(eigvalsh, subset_by_index=(0, 0)), matrix)[0])


def flat(size: int) -> float:
    """Return the pivot below which a unit-diagonal matrix of this size counts as singular."""
    return tol.FLAT + 4 * size * np.finfo(float).eps


def pivoted_root(matrix: Floats) -> Floats | None:
    """Return R, shape (rank, n), with R′R = `matrix`; None if that is not semidefinite."""
    return dense(_pivoted_root, matrix, speed=_CHOLESKY)


def _pivoted_root(matrix: Floats) -> Floats | None:
    """Factor by Cholesky with pivoting; return None if what is left over is not about 0."""
    packed, pivots, rank, _ = lapack.dpstrf(matrix, tol=flat(len(matrix)))
    root = np.zeros((rank, len(matrix)))
    root[:, pivots - 1] = np.triu(packed[:rank])
    rest = pivots[rank:] - 1
    remainder = matrix[np.ix_(rest, rest)] - root[:, rest].T @ root[:, rest]
    return root if abs(remainder).max(initial=0.0) <= tol.FLOAT_CURVATURE else None


def _sparse_root(matrix: Matrix) -> Entries | None:
    """Return the entries of a sparse R with R′R = `matrix`; None if it is not semidefinite.

    The entries are (rows, columns, values). R comes from an LDL′ factor of the matrix with a tiny
    shift on its diagonal, without the pivots that are about 0.
    """
    import qdldl

    size = matrix.shape[0]
    try:
        shifted = sp.csc_matrix(matrix + tol.RESIDUE * sp.eye_array(size))
        lower, pivots, order = qdldl.Solver(shifted).factors()
    except (ValueError, RuntimeError):  # a zero pivot
        return None
    if not (pivots > 0).all():
        return None
    kept = np.flatnonzero(pivots > tol.SPARSE_FLAT)
    root = sp.coo_array(sp.csc_array(lower + sp.eye_array(size))[:, kept])
    values = root.data * np.sqrt(pivots[kept][root.col])
    used = abs(values) > tol.LAST_DIGIT
    return root.col[used], order[root.row[used]], values[used]


def spread(root: Floats, columns: Ints, variables: int) -> Matrix:
    """Widen the dense factor `root`, shape (k, len(columns)), to a sparse (k, `variables`) matrix.

    Column j goes to columns[j]. Entries of the size of rounding are dropped.
    """
    i, j = np.nonzero(abs(root) > tol.LAST_DIGIT * abs(root).max(axis=0, initial=0.0))
    return assemble(i, columns[j], root[i, j], (len(root), variables))


def split(block: Indefinite, region: Problem, run: Run) -> tuple[Curves, Floats]:
    """Write an indefinite block as convex and concave squares over the feasible `region`.

    Returns the squares, and the width of the range of each of the block's variables. Each concave
    square has the range of its argument, which may be infinite.

    `block` is a connected part of the objective's Hessian, and `run` solves the LPs for the ranges.
    Convex squares first absorb the unbounded variables, if they can. The eigenvectors of what is
    left give the other squares.
    """
    n, matrix = len(region.linear.cost), block.matrix
    low, high = variable_ranges(region, block.columns, run)
    spans = np.where(high - low > tol.SAME * abs(high), high - low, 0.0)
    unbounded = np.isinf(high - low)
    spans[unbounded] = np.inf
    first = _eliminate(matrix, unbounded)
    rest = np.ones(len(matrix), bool) if first is None else ~unbounded
    first = np.zeros((0, len(matrix))) if first is None else first
    remainder = (matrix - first.T @ first)[np.ix_(rest, rest)]

    # In units of the ranges, the largest eigenvalues are the ones that matter most.
    natural = 1 / np.sqrt(abs(matrix).max(axis=0))
    width = np.where(unbounded | (spans == 0), natural, spans)[rest]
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


def _eliminate(matrix: Floats, unbounded: np.ndarray) -> Floats | None:
    """Return the forms of convex squares that take up every term in the `unbounded` variables.

    The shape is (squares, len(matrix)). It is None if there are no such squares, or no other
    variables.

    This completes the square in the quadratic form of the symmetric `matrix`. With F the result,
    matrix − F′F is 0 in the rows and columns that the mask `unbounded` marks.
    """
    if not unbounded.any() or unbounded.all():
        return None
    diagonal = np.diag(matrix)[unbounded]
    if (diagonal <= 0).any():
        return None
    unit = np.sqrt(diagonal)
    rows = matrix[unbounded] / unit[:, None]
    root = pivoted_root(rows[:, unbounded] / unit)
    if root is None:
        return None
    forms = dense(lstsq, root.T, rows)[0]
    exact = abs(root.T @ forms - rows) <= tol.FLOAT_CURVATURE * abs(rows).max(axis=0)
    return forms if exact.all() else None
