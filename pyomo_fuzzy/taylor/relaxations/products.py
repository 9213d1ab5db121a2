"""A second bound on the non-convex part of the objective, from products of its constraints.

Chords are exact only at their knots, so they never close the gap where a whole edge is optimal,
as for x·y on a box. But if g ≥ 0 and h ≥ 0 are linear then so is g·h ≥ 0, once each product of
variables has a column of its own (McCormick; Sherali and Adams). That is exact along the edges,
and for products of binaries. The LP pays the greater of the two estimates.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Ints, Matrix, assemble, row_numbers, stacked
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.taylor.definitions.problem import OBJECTIVE, Problem

_SMALL_BLOCK = 6  # variables up to which the rows' products are worth their size too
_MOST_PRODUCTS = 5000  # in one block
_NARROW = 1e-9  # a range this narrow beside its ends is a single value


@dataclass(frozen=True, eq=False)
class Envelope:
    """One block of the Hessian, in units t = (x − low)/width and with columns w = t_i·t_j.

    Attributes:
        squares: The curves that add up to the block.
        value: ½x′Qx, as a row over (1, t, w).
        cuts: Rows over (1, t, w) that are never negative.
    """

    columns: Ints
    squares: Ints
    low: Floats
    width: Floats
    pairs: Ints
    value: Floats
    cuts: Matrix

    def attached(self, lp: LinearProgram, heights: Matrix, constants: Floats) -> LinearProgram:
        """`lp`, whose curves are `heights`·z + `constants`, with the columns w and a surcharge."""
        k, count, first = len(self.columns), len(self.pairs), len(lp.cost)
        size = abs(self.value[1:]).max()
        lp = lp.with_columns(count, 0.0, 0.0, 1.0).with_columns(1, size, 0.0, np.inf)
        spread = assemble(
            np.arange(k + count),
            np.append(self.columns, first + np.arange(count)),
            np.append(1 / self.width, np.ones(count)),
            (k + count, len(lp.cost)),
        )
        origin = np.concatenate([[1.0], -self.low / self.width, np.zeros(count)])
        paid = np.append(heights[self.squares].sum(axis=0), np.zeros(first - heights.shape[1]))
        surplus = np.concatenate([paid, np.zeros(count), [size]]) - self.value[1:] @ spread
        owed = self.value @ origin - constants[self.squares].sum()
        rows = stacked([self.cuts[:, 1:] @ spread, Matrix(surplus[None] / size)], len(lp.cost))
        return lp.with_rows(rows, np.append(-(self.cuts @ origin), owed / size), np.inf)

    def at(self, x: Floats) -> Floats:
        """The added columns at a point where the curves are exact."""
        t = np.clip((x[self.columns] - self.low) / self.width, 0, 1)
        return np.append(t[self.pairs].prod(axis=1), 0.0)


def envelopes(problem: Problem, centre: Floats) -> tuple[Envelope, ...]:
    """One for each block with a concave square whose variables have finite ranges."""
    from scipy.sparse.csgraph import connected_components

    hessian, squares = problem.hessian, problem.squares
    first = np.zeros(len(squares), int)  # a variable of each square
    first[row_numbers(squares.forms)] = squares.forms.indices

    def of(columns: Ints) -> Envelope | None:
        if len(columns) == 1 or hessian[columns].nnz > _MOST_PRODUCTS:
            return None
        reach = problem.reach or (problem.linear.lower, problem.linear.upper)
        low, high = (ends[columns] for ends in reach)
        if not np.isfinite(high - low).all():
            return None
        own = np.flatnonzero(np.isin(first, columns))
        return _envelope(problem, columns, own, low, high, centre[columns])

    curved = np.unique(hessian.indices)
    if len(curved) <= _SMALL_BLOCK and (whole := of(curved)):  # rows may tie the blocks together
        return (whole,)
    label = connected_components(hessian)[1]
    blocks = np.unique(label[first[squares.weight < 0]])
    return tuple(filter(None, (of(np.flatnonzero(label == block)) for block in blocks)))


def _envelope(
    problem: Problem, columns: Ints, squares: Ints, low: Floats, high: Floats, centre: Floats
) -> Envelope:
    k, whole = len(columns), problem.linear.integer[columns]
    low, high = (
        np.where(whole, np.ceil(low - 1e-6), low),
        np.where(whole, np.floor(high + 1e-6), high),
    )
    width = np.where(high - low > _NARROW * (1 + abs(low)), high - low, 1.0)
    units = np.block([[1, np.zeros(k)], [low[:, None], np.diag(width)]])  # (1, x) from (1, t)
    hessian = problem.hessian[columns][:, columns].toarray()

    def above(limits: Floats) -> Floats:
        return np.column_stack([-limits, np.eye(k)])

    ends, (i, j) = np.array([above(low), -above(high)]), np.nonzero(np.triu(hessian))
    rows = _rows_within(problem, columns) if k <= _SMALL_BLOCK else np.empty((0, k + 1))
    if len(rows):
        factors = np.vstack([*ends, rows])
        left, right = (factors[index] for index in np.triu_indices(len(factors)))
    else:  # only the products that hold each w from the side that the objective pushes it to
        other = (hessian[i, j] < 0).astype(int)
        left = np.vstack([ends[0, i], ends[1, i]])
        right = np.vstack([ends[other, j], ends[1 - other, j]])
    # (x − c)² ≥ 0 is a tangent at c. No integer lies between c and c + 1, which gives a chord.
    convex = np.diag(hessian) > 0
    for point in (centre, centre - whole, (low + high) / 2):
        point = np.where(whole, np.floor(point), point)
        left = np.vstack([left, above(point)[convex]])
        right = np.vstack([right, above(point + whole)[convex]])

    left, right = (_normalised(side @ units) for side in (left, right))
    objective = units[1:].T @ hessian @ units[1:] / 2
    return Envelope(columns, squares, low, width, *_linearised(objective, left, right))


def _rows_within(problem: Problem, columns: Ints) -> Floats:
    """The linear rows in `columns` alone, each side as a row over (1, x) that is never negative."""
    lp, inside = problem.linear, problem.linear.matrix[:, columns]
    own = (np.diff(inside.indptr) == np.diff(lp.matrix.indptr)) & (np.diff(inside.indptr) > 1)
    own[problem.others.owner[problem.others.owner != OBJECTIVE]] = False
    rows = np.flatnonzero(own)[:_SMALL_BLOCK]
    dense = inside[rows].toarray()
    sides = np.vstack(
        [
            np.column_stack([-lp.row_lower[rows], dense]),
            np.column_stack([lp.row_upper[rows], -dense]),
        ]
    )
    return sides[np.isfinite(sides[:, 0])]


def _normalised(factors: Floats) -> Matrix:
    factors = factors / np.maximum(abs(factors).max(axis=1, keepdims=True), 1e-300)
    return Matrix(np.where(abs(factors) > 1e-14, factors, 0.0))


def _linearised(objective: Floats, left: Matrix, right: Matrix) -> tuple[Ints, Floats, Matrix]:
    """The pairs; and z′·objective·z and each (left·z)(right·z) over (1, t, w), for z = (1, t)."""
    size = len(objective)
    lengths = np.diff(right.indptr)[row_numbers(left)]
    first = np.arange(left.nnz).repeat(lengths)
    row = row_numbers(left)[first]
    second = right.indptr[row] + np.arange(len(row)) - (np.cumsum(lengths) - lengths)[first]
    i, j = np.nonzero(objective)
    values = np.append(objective[i, j], left.data[first] * right.data[second])
    row = np.append(np.zeros(len(i), int), row + 1)
    i, j = np.append(i, left.indices[first]), np.append(j, right.indices[second])
    # The products with z_0 = 1 have the least keys, so they come first and in order.
    keys = np.append(np.arange(size), np.minimum(i, j) * size + np.maximum(i, j))
    keys, column = np.unique(keys, return_inverse=True)
    rows = assemble(row, column[size:], values, (left.shape[0] + 1, len(keys)))
    pairs = np.column_stack(np.divmod(keys[size:], size)) - 1
    return pairs, rows[[0]].toarray()[0], rows[1:]
