"""Linear cuts under norms.

t ≥ ‖y‖ holds exactly when there are s with Σs ≤ t and sᵢ ≥ yᵢ²/t. Each of those is convex, with
the tangents sᵢ ≥ 2a·yᵢ − a²·t. Cuts on single entries combine freely, so far fewer are needed than
on the whole norm (Vielma, Dunning, Huchette and Lubin, 2017).

Perspective cuts, for the square of a variable that a binary switches off.

Let y be 0 unless u is 1. The tangent 2a·y − a² of y² is then slack by a² when u is 0, so
y² ≥ 2a·y − a²·u holds too, and is far tighter for a fractional u (Frangioni and Gentile, 2006).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.arrays import Floats, Ints, Matrix, assemble, largest, row_numbers
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.standard_form import OBJECTIVE, Curves, Norms, Problem

_DIGITS = 7  # to which two tangents must differ

_FIRST_POINTS = 4
_PERSPECTIVE_DIGITS = 6  # to which two points of one variable must differ
_WIDE = 1e3  # a range past this many units gets its first points near 0


@dataclass(frozen=True, eq=False)
class ConeCuts:
    """For each cut, its entry of y and its a."""

    norms: Norms
    entry: Ints
    slope: Floats

    @classmethod
    def first(cls, norms: Norms) -> ConeCuts:
        """Cuts that are exact along each axis, and along the diagonals."""
        even = 1 / np.sqrt(np.bincount(norms.group))[norms.group]
        none = cls(norms, np.empty(0, int), np.empty(0))
        return none._with([even, -even, np.ones(len(even)), -np.ones(len(even))])

    def touching(self, points: list[Floats]) -> ConeCuts:
        """These cuts, and those that are exact at each of `points`."""
        return self._with([self.norms.directions(x)[1] for x in points])

    def _with(self, directions: list[Floats]) -> ConeCuts:
        entry = np.append(self.entry, np.tile(np.arange(len(self.norms.group)), len(directions)))
        slope = np.concatenate([self.slope, *directions])
        keys = np.column_stack([entry, slope.round(_DIGITS)])
        kept = np.sort(np.unique(keys, axis=0, return_index=True)[1])
        kept = kept[keys[kept, 1] != 0]
        return replace(self, entry=entry[kept], slope=slope[kept])

    def attached(self, lp: LinearProgram) -> LinearProgram:
        """`lp` with the columns y, s and t, in which t stands for each norm in its owner."""
        norms, first = self.norms, len(lp.cost)
        count, own, forms = len(norms.group), np.arange(len(norms.group)), norms.forms
        y, s, t = first + own, first + count + own, first + 2 * count + np.arange(len(norms))
        unit = largest(norms.group[row_numbers(forms)], forms.data, len(norms))
        unit[unit == 0] = 1.0
        weight, in_row = norms.weight * unit, norms.owner != OBJECTIVE
        lp = lp.with_columns(count, 0.0, -np.inf, np.inf).with_columns(count, 0.0, 0.0, np.inf)
        lp = lp.with_columns(len(norms), np.where(in_row, 0.0, weight), 0.0, np.inf)
        used = assemble(norms.owner[in_row], t[in_row], weight[in_row], lp.matrix.shape)
        lp, width = replace(lp, matrix=Matrix(lp.matrix + used)), len(lp.cost)

        scaled = sp.diags_array(1 / unit[norms.group]) @ forms
        defined = sp.hstack([scaled, Matrix((count, first - forms.shape[1])), -sp.eye_array(count)])
        limits = -norms.offset / unit[norms.group]
        lp = lp.with_rows(Matrix(defined), limits, limits)
        signs = np.append(np.ones(count), -np.ones(len(t)))
        groups = np.append(norms.group, np.arange(len(t)))
        lp = lp.with_rows(assemble(groups, np.append(s, t), signs, (len(t), width)), -np.inf, 0.0)
        entry, a = self.entry, self.slope
        cuts = assemble(
            np.tile(np.arange(len(a)), 3),
            np.concatenate([y[entry], t[norms.group[entry]], s[entry]]),
            np.concatenate([2 * a, -a * a, -np.ones(len(a))]),
            (len(a), width),
        )
        return lp.with_rows(cuts, -np.inf, 0.0)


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
        keys = np.column_stack([term, points.round(_PERSPECTIVE_DIGITS)])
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
