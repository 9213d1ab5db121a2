"""Perspective cuts, for the square of a variable that a binary switches off.

Let y be 0 unless u is 1. The tangent 2a·y − a² of y² is then slack by a² when u is 0, so
y² ≥ 2a·y − a²·u holds too, and is far tighter for a fractional u (Frangioni and Gentile, 2006).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Ints, Matrix, assemble, largest, row_numbers
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.problem import OBJECTIVE, Curves, Problem

_FIRST_POINTS = 4
_DIGITS = 6  # to which two points of one variable must differ
_WIDE = 1e3  # a range past this many units gets its first points near 0


@dataclass(frozen=True, eq=False)
class Perspectives:
    """Terms weight·(x[column] − root)² in their `owner`, and the points at which each is cut.

    Attributes:
        off: The value of `binary` at which the variable is at `rest`.
        term: Which term each of `points` belongs to.
        twins: The same number for like terms whose variables meet in one row. A MILP would swap
            those, round after round, unless they are all cut at the same points.
    """

    column: Ints
    root: Floats
    weight: Floats
    owner: Ints
    binary: Ints
    off: Ints
    rest: Floats
    term: Ints
    points: Floats
    twins: Ints

    @classmethod
    def of(
        cls, problem: Problem, switches: Mapping[int, Any]
    ) -> tuple[Perspectives | None, Problem]:
        """The switched squares, and the problem without them. `switches` are by variable."""

        def is_switched(curves: Curves) -> np.ndarray:
            alone = curves.is_square & (np.diff(curves.forms.indptr) == 1)
            alone[alone] = np.isin(
                curves.forms.indices[curves.forms.indptr[:-1][alone]], list(switches)
            )
            return alone

        in_squares = is_switched(problem.squares) & (problem.squares.weight > 0)
        in_others = is_switched(problem.others)
        if not (in_squares.any() or in_others.any()):
            return None, problem
        rest = replace(
            problem,
            squares=problem.squares.only(~in_squares),
            others=problem.others.only(~in_others),
        )
        curves = problem.curves.only(np.append(in_squares, in_others))
        column, slope = curves.forms.indices, curves.forms.data
        table = [
            (s.binary, s.off, s.value, s.low, s.high)
            for s in map(switches.get, column.tolist())
            if s
        ]
        binary, off, value, low, high = np.array(table, float).T
        terms = (column, -curves.offset / slope, curves.weight * slope**2, curves.owner)
        matrix = problem.linear.matrix
        lengths, rows = np.diff(matrix.indptr), row_numbers(matrix)
        longest = largest(matrix.indices, lengths[rows] + rows / len(lengths), matrix.shape[1])
        likeness = np.column_stack([*terms[1:], value, longest[column]])
        twins = np.unique(likeness, axis=0, return_inverse=True)[1].ravel()
        switched = binary.astype(int), off.astype(int), value
        bare = cls(*terms, *switched, np.empty(0, int), np.empty(0), twins)
        near = np.clip(value, low, high)
        low, high = np.maximum(low, near - _WIDE), np.minimum(high, near + _WIDE)
        shares = np.linspace(0, 1, _FIRST_POINTS)
        return bare._with([low + share * (high - low) for share in shares]), rest

    def touching(self, points: list[Floats]) -> Perspectives:
        """With cuts that are exact at each of `points`, whose binaries may be fractional."""
        found = []
        for x in points:
            on = abs(x[self.binary] - self.off)
            own = self.rest + (x[self.column] - self.rest) / np.where(
                on > tol.SOLVER_FEASIBILITY, on, np.nan
            )
            shared = np.full(len(own), np.nan)
            np.fmax.at(shared, self.twins, own)
            found.append(np.where(np.isnan(own), shared[self.twins], own))
        return self._with(found)

    def _with(self, found: list[Floats]) -> Perspectives:
        term = np.append(self.term, np.tile(np.arange(len(self.column)), len(found)))
        points = np.concatenate([self.points, *found])
        term, points = term[np.isfinite(points)], points[np.isfinite(points)]
        keys = np.column_stack([term, points.round(_DIGITS)])
        kept = np.sort(np.unique(keys, axis=0, return_index=True)[1])
        return replace(self, term=term[kept], points=points[kept])

    def attached(self, lp: LinearProgram) -> LinearProgram:
        """`lp` with a column z ≥ (x − rest)² for each term, which is then linear in x and z."""
        count, first, in_row = len(self.column), len(lp.cost), self.owner != OBJECTIVE
        shape = (len(lp.row_lower) + 1, first + count)  # the objective is the last row
        distance, owner = self.rest - self.root, np.where(in_row, self.owner, len(lp.row_lower))
        added = assemble(
            np.tile(owner, 2),
            np.append(first + np.arange(count), self.column),
            np.append(self.weight, 2 * distance * self.weight),
            shape,
        )
        constants = np.bincount(
            owner, self.weight * distance * (distance - 2 * self.rest), shape[0]
        )
        lp = lp.with_columns(count, 0.0, 0.0, np.inf)
        lp = replace(
            lp,
            cost=lp.cost + added[[-1]].toarray()[0],
            constant=lp.constant + constants[-1],
            matrix=Matrix(lp.matrix + added[:-1]),
            row_lower=lp.row_lower - constants[:-1],
            row_upper=lp.row_upper - constants[:-1],
        )
        # z ≥ 2a·(x − rest) − a²·on, where on is u, or 1 − u if u switches the variable off.
        term, a = self.term, self.points - self.rest[self.term]
        off, unit = self.off[term], np.maximum(abs(a), 1.0)
        cuts = assemble(
            np.tile(np.arange(len(a)), 3),
            np.concatenate([first + term, self.column[term], self.binary[term]]),
            np.concatenate([1 / unit, -2 * a / unit, (1 - 2 * off) * a * a / unit]),
            (len(a), first + count),
        )
        return lp.with_rows(cuts, (-2 * a * self.rest[term] - off * a * a) / unit, np.inf)
