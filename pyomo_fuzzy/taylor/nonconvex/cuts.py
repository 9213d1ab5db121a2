"""Cuts for the lifted LP: rows that every true point (t, T = t·t′) keeps.

A point of that LP is called u. It has the scaled variables t, the products T, and a height for each
curve and norm.

Nearly all say that a product of two non-negative linear factors is not negative (McCormick, 1976;
Sherali and Adams, 1990). The triangle inequalities are Padberg's (1989); they hold on the whole box
(Burer and Letchford, 2009), and do most of the work there (Bonami, Günlük and Linderoth, 2018).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.arrays import Floats, Ints, Matrix, assemble, stacked, sums
from pyomo_fuzzy.programs.terms import Kind
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.nonconvex.lifting import Lifted
from pyomo_fuzzy.taylor.standard_form import rows_of

_WEAKEST = 10.0  # the extra weight of a triangle's least important product, in ranking the cuts
_TRIANGLES = 10  # the most triangle cuts in one round, for each variable
_MOST_FACTORS = 60  # the most rows that are used as factors of RLT cuts
_SMALL = 20  # variables up to which the dense cuts of eigenvectors pay
_STEEPEST = 1e6  # a log or root gets no tangent nearer to 0 than its unit over this


@dataclass(frozen=True, eq=False)
class Cuts:
    """Rows rows·u ≥ limits, each valid in the nodes whose box is narrow enough.

    Write a box as the lower bounds of t, and then the negatives of the upper ones. Cut k holds
    where box[needs[k]] ≥ least[k]. `needs` and `least` have shape (cuts, 2).
    """

    rows: Matrix
    limits: Floats
    needs: Ints
    least: Floats

    @classmethod
    def everywhere(cls, rows: Matrix, limits: Floats) -> Cuts:
        """Build cuts that hold in every node."""
        shape = len(limits), 2
        return cls(rows, limits, np.zeros(shape, int), np.full(shape, -np.inf))

    @classmethod
    def joined(cls, parts: list[Cuts]) -> Cuts:
        """Concatenate one or more sets of cuts over the same columns."""
        rest = (np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)[1:])
        return cls(stacked([part.rows for part in parts], parts[0].rows.shape[1]), *rest)

    def __len__(self) -> int:
        return len(self.limits)

    def only(self, kept: Ints) -> Cuts:
        return Cuts(self.rows[kept], self.limits[kept], self.needs[kept], self.least[kept])

    def hold_in(self, low: Floats, high: Floats) -> np.ndarray:
        """Return which cuts are valid while t is within [low, high]."""
        return np.asarray((np.append(low, -high)[self.needs] >= self.least).all(axis=1))


class Separator:
    """Finds the cuts that a point u of a lifted LP violates."""

    def __init__(self, lifted: Lifted) -> None:
        """Prepare for the LP `lifted`, whose columns are variables, products, and then heights.

        A height stands for the value of a curve or norm. `_weight` is how much each product counts
        in the objective and the rows, and `_used` marks those that count at all.
        """
        self._lifted, self._width = lifted, len(lifted.lp.cost)
        self._first_height = lifted.first_pair + len(lifted.pairs)
        self._weight = np.asarray(lifted.weights.sum(axis=0)).ravel()
        self._used = self._weight > 0

    def _rows(self, columns: list[Ints], values: list[Floats | float]) -> Matrix:
        """Build rows over the LP's columns as `rows_of` does, without their zero entries."""
        matrix = rows_of(columns, values, self._width)
        matrix.eliminate_zeros()
        return matrix

    def _products(self, pair: Ints, a: Floats, b: Floats, sign: Floats) -> tuple[Matrix, Floats]:
        """Return the rows and limits of sign·(tᵢ − a)(tⱼ − b) ≥ 0, for each numbered `pair`.

        `pair`, `a`, `b` and `sign` have one entry for each cut. t are the LP's scaled variables,
        and tᵢ·tⱼ is replaced by its column, `first_pair` + pair. A cut reads row·u ≥ limit.
        """
        i, j = self._lifted.columns[self._lifted.pairs[pair]].T
        product = self._lifted.first_pair + pair
        return self._rows([product, i, j], [sign, -sign * b, -sign * a]), -sign * a * b

    def mccormick(self, u: Floats | None, low: Floats, high: Floats) -> Cuts:
        """Return the McCormick cuts of the box [low, high] of t that `u` violates.

        With no `u`, return those of every pair in use.

        t are the scaled variables of the products, and `low` and `high` have an entry for each. `u`
        is a point of the LP, which has a column for each product tᵢ·tⱼ. The four cuts of a pair are
        ±(tᵢ − a)(tⱼ − b) ≥ 0 for the corners (a, b). Each records the two bounds that it `needs`,
        since it holds only in boxes within them.
        """
        lifted, count = self._lifted, len(low)
        # For a variable that is fixed at an end, the whole box's rows are exact.
        at_an_end = (low == high) & ((low == 0) | (low == 1))
        ends = np.append(np.where(at_an_end, 0.0, low), np.where(at_an_end, 1.0, high))
        i, j = lifted.pairs.T
        left = np.concatenate([i, i + count, i, i + count])
        right = np.concatenate([j, j + count, j + count, j])
        pair, sign = np.tile(np.arange(len(i)), 4), np.repeat([1.0, 1.0, -1.0, -1.0], len(i))
        a, b = ends[left], ends[right]
        if u is None:
            kept = self._used[pair] & ((a != 0) | (b != 0))
        else:
            t, products = u[lifted.columns], u[lifted.first_pair + pair]
            kept = sign * (products - b * t[i][pair] - a * t[j][pair] + a * b) < -tol.VIOLATED
        kept[3 * len(i) :] &= i != j
        needs = np.column_stack([left, right])[kept]
        rows, limits = self._products(pair[kept], a[kept], b[kept], sign[kept])
        return Cuts(rows, limits, needs, np.where(needs < count, 1, -1) * ends[needs])

    def tangents(self, x: Floats, u: Floats) -> Cuts:
        """Return the cuts (t − a)² ≥ 0, with a from the point `x`, that `u` violates.

        An integer gets the chord between its two neighbours instead.

        `x` and `u` are in the LP's columns, where t is a scaled variable and t² has a column of its
        own. An integer (`whole`) moves in steps of 1/unit, and its cut is (t − a)(t − b) ≥ 0.
        """
        lifted = self._lifted
        pair = np.flatnonzero((lifted.pairs[:, 0] == lifted.pairs[:, 1]) & self._used)
        column = lifted.columns[lifted.pairs[pair, 0]]
        t, grid, integer = u[column], lifted.unit[column], lifted.whole[column]
        a = np.where(integer, np.floor(x[column] * grid) / grid, x[column])
        b = a + integer / grid
        violated = u[lifted.first_pair + pair] - (a + b) * t + a * b < -tol.VIOLATED
        pair, a, b = pair[violated], a[violated], b[violated]
        return Cuts.everywhere(*self._products(pair, a, b, np.ones(len(pair))))

    def curves(self, y: Floats, u: Floats | None = None) -> Cuts:
        """Return the curves' tangents at the arguments `y`; given `u`, only those it violates.

        A curve is a convex weight·φ(y) of a linear form y, and `y` has shape (curves,). Each cut
        keeps the curve's height column above the tangent, and `u` is a point of the LP. `y` is
        first moved to where the slope is moderate, and cuts that are still too steep are dropped.
        """
        curves = self._lifted.curves
        y = np.where(curves.steep, np.maximum(y, curves.unit / _STEEPEST), y)
        y = np.where(curves.one_sided, np.maximum(y, 0.0), y)
        y = np.where(curves.kind == Kind.EXP, np.minimum(y, 13.0), y)
        heights, slopes = curves.at(y), curves.at(y, 1)
        rows = self._rows([self._first_height + np.arange(len(curves))], [1.0])
        rows = Matrix(rows - stacked([Matrix(sp.diags_array(slopes) @ curves.forms)], self._width))
        limits = heights + slopes * (curves.offset - y)
        kept = abs(slopes) * curves.unit < _STEEPEST * 1e3
        if u is not None:
            kept &= rows @ u - limits < -tol.VIOLATED
        return Cuts.everywhere(rows, limits).only(np.flatnonzero(kept))

    def norms(self, directions: Floats, u: Floats | None = None) -> Cuts:
        """Return the cuts ‖y‖ ≥ direction·y; given `u`, only those that it violates.

        `directions` has a value for each entry of the vectors y, of length at most 1 within each
        norm. The LP has a height column for each ‖y‖, after those of the curves, and `u` is a point
        of it.
        """
        norms, every = self._lifted.norms, np.arange(len(self._lifted.norms))
        rows = self._rows([self._first_height + len(self._lifted.curves) + every], [1.0])
        rows = Matrix(rows - stacked([Matrix(norms.gradients(directions))], self._width))
        limits = sums(norms.group, directions * norms.offset, len(every))
        kept = every if u is None else np.flatnonzero(rows @ u - limits < -tol.VIOLATED)
        return Cuts.everywhere(rows, limits).only(kept)

    def convex(self, x: Floats, u: Floats) -> list[Cuts]:
        """Return the cuts that touch the squares, curves and norms at `x` and that `u` violates.

        These are tangents of the convex terms. Both points are in the LP's scaled columns: `x`
        needs only the variables, and `u` is the LP's whole solution.
        """
        curves, norms, x = self._lifted.curves, self._lifted.norms, x[: self._lifted.first_pair]
        parts = [self.tangents(x, u)]
        if len(curves):
            parts.append(self.curves(curves.arguments(x), u))
        if len(norms):
            parts.append(self.norms(norms.directions(x)[1], u))
        return [cuts for cuts in parts if cuts]

    def triangles(self, u: Floats) -> Cuts | None:
        """Return the triangle inequalities that `u` violates most, among its fractional t.

        They are tᵢ + tⱼ + tₖ − Tᵢⱼ − Tᵢₖ − Tⱼₖ ≤ 1, and Tᵢⱼ + Tᵢₖ − Tⱼₖ ≤ tᵢ. They need a column
        for every pair; without that the result is None.

        `u` is a point of the LP, with variables t in [0, 1] and a column Tᵢⱼ for each tᵢ·tⱼ.
        `place` gives the number of each pair. `kind` is 0 for the first inequality, and 1 to 3 for
        the second with i, j or k on its right.
        """
        lifted = self._lifted
        t = u[lifted.columns]
        inner = np.flatnonzero((t > tol.LITTLE) & (t < 1 - tol.LITTLE))
        if lifted.place is None or len(inner) < 3:
            return None
        i, j, k = (inner[index] for index in _triples(len(inner), len(t)))
        place = lifted.first_pair + lifted.place
        ij, ik, jk = u[place[i, j]], u[place[i, k]], u[place[j, k]]
        total = ij + ik + jk
        at_apexes = total - 2 * jk - t[i], total - 2 * ik - t[j], total - 2 * ij - t[k]
        excess = np.concatenate([t[i] + t[j] + t[k] - total - 1, *at_apexes])
        violated = np.flatnonzero(excess > tol.LITTLE)
        if len(violated) > (most := _TRIANGLES * len(t)):
            # Many tie, and those on the dearest products raise the bound most.
            triple = violated % len(i)
            sides = (i[triple], j[triple]), (i[triple], k[triple]), (j[triple], k[triple])
            edges = [self._weight[lifted.place[side]] for side in sides]
            merit = excess[violated] * (_WEAKEST * np.min(edges, axis=0) + np.sum(edges, axis=0))
            violated = violated[np.argpartition(-merit, most)[:most]]
        kind, triple = np.divmod(violated, len(i))
        i, j, k = i[triple], j[triple], k[triple]
        columns = [*(lifted.columns[v] for v in (i, j, k)), place[j, k], place[i, k], place[i, j]]
        singles = [np.where(kind == 0, -1.0, kind == apex) for apex in (1, 2, 3)]
        pairs = [np.where((kind == 0) | (kind == apex), 1.0, -1.0) for apex in (1, 2, 3)]
        return Cuts.everywhere(self._rows(columns, [*singles, *pairs]), -1.0 * (kind == 0))

    def dense(self, u: Floats) -> Cuts | None:
        """Return RLT and eigenvector cuts that the LP's point `u` violates, or None.

        `u` has the scaled variables t and a column T for each product, which form `moments` = [1
        t′; t T]. Two non-negative linear forms f and g over (1, t) give the cut f′·moments·g ≥ 0.
        The RLT cuts multiply a row by a bound or a row (`_factors`). In a small block, f = g may
        also be an eigenvector of a negative eigenvalue. Both need a column for every pair
        (`place`).
        """
        lifted = self._lifted
        if lifted.place is None:
            return None
        t = u[lifted.columns]
        moments = np.block([[1.0, t], [t[:, None], u[lifted.first_pair + lifted.place]]])
        factors, count = self._factors, 2 * len(t)
        values = np.tril(factors[count:] @ moments @ factors.T, count)
        rows, others = np.nonzero(values < -tol.VIOLATED)
        worst = np.argsort(values[rows, others])[: 2 * len(t)]
        left, right = factors[count + rows[worst]], factors[others[worst]]
        if len(t) <= _SMALL:
            eigenvalues, vectors = np.linalg.eigh(moments)
            roots = vectors.T[eigenvalues < -tol.VIOLATED][:3]
            left, right = np.vstack([left, roots]), np.vstack([right, roots])
        if not len(left):
            return None
        outer = (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
        products = lifted.first_pair + lifted.place
        place = np.block([[0, lifted.columns], [lifted.columns[:, None], products]]).ravel()
        row, entry = np.nonzero(outer[:, 1:])
        matrix = assemble(row, place[1 + entry], outer[row, 1 + entry], (len(left), self._width))
        return Cuts.everywhere(matrix, -outer[:, 0])

    @cached_property
    def _factors(self) -> Floats:
        """Linear forms over (1, t) that are never negative: bounds, then rows in t alone.

        t are the k variables of products, scaled to [0, 1]. The shape is (forms, 1 + k), with the
        constant first: each t, each 1 − t, and the slack of each finite limit of such a row.
        """
        lifted, count = self._lifted, len(self._lifted.columns)
        lp, inside = lifted.lp, lifted.lp.matrix[:, lifted.columns]
        sizes = np.diff(inside.indptr)
        rows = np.flatnonzero((sizes == np.diff(lp.matrix.indptr)) & (sizes > 1))[:_MOST_FACTORS]
        dense, lower, upper = inside[rows].toarray(), lp.row_lower[rows], lp.row_upper[rows]
        limits = np.concatenate([np.zeros(count), np.ones(count), -lower, upper])
        slopes = np.vstack([np.eye(count), -np.eye(count), dense, -dense])
        return np.column_stack([limits, slopes])[np.isfinite(limits)]


@lru_cache(maxsize=4)
def _ordered_triples(count: int) -> tuple[Ints, ...]:
    """Return the arrays i, j and k of all i < j < k below `count`, sorted by k."""
    index = np.arange(count)
    return np.nonzero((index[:, None, None] > index[:, None]) & (index[:, None] > index))[::-1]


def _triples(count: int, most: int) -> tuple[Ints, ...]:
    """Return the arrays i, j and k of all i < j < k below `count`.

    They are the first of those below `most`, which are cached.
    """
    return tuple(index[: math.comb(count, 3)] for index in _ordered_triples(most))
