"""A program with no fuzziness left in it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import (
    Floats,
    Ints,
    Mask,
    Matrix,
    assemble,
    padded,
    row_numbers,
    stacked,
    sums,
)
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.programs.terms import Terms

ADDED = -1
"""The origin of a row that a reduction added, and that stands for no constraint."""

_WHOLE = 1e-9  # an integer's bound this near a whole number is that number
_CANCELLED = 1e-14  # a slope this small beside its terms is what rounding left of 0


@dataclass(frozen=True, eq=False)
class CrispProgram:
    """Minimise sense·objective·t(x), with row_lower ≤ rows·t(x) ≤ row_upper, over a box.

    Attributes:
        terms: The vector t(x).
        sense: 1 to minimise the objective and −1 to maximise it.
        rows: One coefficient per term. The constant term is not used; it is in the limits.
        origin: The number of the constraint that each row stands for, or `ADDED`.
        limit_errors: By origin, how far the values of fixed variables may have put its limits off.
        has_round_data: Whether no constant of the constraints had more than two decimals.
    """

    terms: Terms
    objective: Floats
    sense: int
    rows: Matrix
    row_lower: Floats
    row_upper: Floats
    origin: Ints
    lower: Floats
    upper: Floats
    integer: Mask
    limit_errors: Floats | None = None
    has_round_data: bool = False

    @classmethod
    def of_variables(
        cls, terms: Terms, lower: Floats, upper: Floats, integer: Mask
    ) -> CrispProgram:
        """Return a program with these terms and bounds, no row and no objective."""
        none, rows = np.empty(0), Matrix((0, len(terms)))
        objective, origin = np.zeros(len(terms)), np.empty(0, int)
        return cls(terms, objective, 1, rows, none, none, origin, lower, upper, integer)

    @classmethod
    def from_lp(cls, lp: LinearProgram) -> CrispProgram:
        """Return an LP as a program whose only terms are the constant and the variables."""
        matrix, (m, n) = lp.matrix, lp.matrix.shape
        return cls(
            terms=Terms(n),
            objective=np.append(lp.constant, lp.cost),
            sense=1,
            rows=Matrix((matrix.data, matrix.indices + 1, matrix.indptr), shape=(m, n + 1)),
            row_lower=lp.row_lower,
            row_upper=lp.row_upper,
            origin=np.full(m, ADDED),
            lower=lp.lower,
            upper=lp.upper,
            integer=lp.integer,
        )

    def value(self, x: Floats) -> float:
        """Return the objective at `x`, not negated if it is maximised."""
        used = self.objective != 0
        return float(self.objective[used] @ self.terms.values(x)[used])

    @property
    def row_is_linear(self) -> Mask:
        """Which rows are linear."""
        return linear_rows(self.rows, self.terms.first_variable)

    @property
    def is_finite(self) -> bool:
        """Whether the objective's constant is finite, and no row must be ≥ inf or ≤ −inf."""
        unattainable = (self.row_lower == np.inf) | (self.row_upper == -np.inf)
        return bool(np.isfinite(self.objective[0]) and not unattainable.any())

    @cached_property
    def functions(self) -> Matrix:
        """The objective as a minimisation, and under it the rows, shape (1 + rows, terms)."""
        whole = stacked([Matrix(self.sense * self.objective[None]), self.rows], len(self.terms))
        whole.eliminate_zeros()
        return whole

    @cached_property
    def nonlinear_columns(self) -> Ints:
        """The columns of the variables in the products and functions that the program uses."""
        terms, is_inside = self.terms, np.zeros(self.terms.variables, bool)
        used = np.bincount(self.functions.indices, minlength=len(terms)) > 0
        is_inside[terms.pairs[used[1 : terms.first_nonlinear]]] = True
        others = np.arange(terms.first_nonlinear, terms.first_variable)
        is_inside[terms.columns_of(others[used[others]])] = True
        return np.flatnonzero(is_inside)

    def with_nonlinear_fixed(self, x: Floats) -> LinearProgram:
        """The LP that is left when the variables of the nonlinear terms are held at `x`.

        Those terms become constants, and one equality row for each such variable holds it. Row 0 of
        `functions` is the objective, and the others are the constraints.
        """
        first, columns = self.terms.first_variable, self.nonlinear_columns
        constants = self.functions[:, :first] @ self.terms.values(x)[:first]
        lp = replace(
            self.linear_part,
            constant=float(constants[0]),
            row_lower=self.row_lower - constants[1:],
            row_upper=self.row_upper - constants[1:],
        )
        rows = np.arange(len(columns))
        held = assemble(rows, columns, np.ones(len(rows)), (len(rows), len(x)))
        return lp.with_rows(held, x[columns], x[columns])

    @cached_property
    def linear_part(self) -> LinearProgram:
        """The LP that is left without the nonlinear terms, as a minimisation.

        The integers' bounds are rounded inwards, with the tolerance `_WHOLE`.
        """
        first, whole = self.terms.first_variable, self.integer
        return LinearProgram(
            cost=self.sense * self.objective[first:],
            constant=self.sense * self.objective[0],
            matrix=self.rows[:, first:],
            row_lower=self.row_lower,
            row_upper=self.row_upper,
            lower=np.where(whole, np.ceil(self.lower - _WHOLE), self.lower),
            upper=np.where(whole, np.floor(self.upper + _WHOLE), self.upper),
            integer=whole,
        )

    def taylor_lp(self, x: Floats) -> LinearProgram:
        """Return the LP of the objective's and the rows' tangents at `x`, as a minimisation.

        A cost below `_CANCELLED` times the sum of its terms' magnitudes is rounding, and becomes 0.
        """
        jacobian = self.terms.jacobian(x)
        intercepts = self.terms.values(x) - jacobian @ x
        used = np.flatnonzero(self.objective)
        objective, shift = self.sense * self.objective[used], self.rows @ intercepts
        slopes = objective @ jacobian[used]
        rounding = abs(slopes) < _CANCELLED * (abs(objective) @ abs(jacobian[used]))
        return LinearProgram(
            cost=np.where(rounding, 0.0, slopes),
            constant=float(objective @ intercepts[used] + slopes[rounding] @ x[rounding]),
            matrix=self.rows @ jacobian,
            row_lower=self.row_lower - shift,
            row_upper=self.row_upper - shift,
            lower=self.lower,
            upper=self.upper,
            integer=self.integer,
        )

    def with_variables(
        self, count: int, lower: Any, upper: Any, integer: bool = False
    ) -> CrispProgram:
        """Return the program with `count` more variables, whose terms start at `len(self.terms)`.

        The bounds `lower` and `upper` are one value, or one for each new variable.
        """
        return replace(
            self,
            terms=replace(self.terms, variables=self.terms.variables + count),
            objective=np.append(self.objective, np.zeros(count)),
            rows=padded(self.rows, len(self.terms) + count),
            lower=np.append(self.lower, np.broadcast_to(lower, count)),
            upper=np.append(self.upper, np.broadcast_to(upper, count)),
            integer=np.append(self.integer, np.full(count, integer)),
        )

    def with_rows(self, rows: Matrix, lower: Any, upper: Any, origin: Any = ADDED) -> CrispProgram:
        """Return the program with the rows lower ≤ rows·t(x) ≤ upper added.

        t(x) is the vector of terms, and `rows` has a column for each. It may use the constant, term
        0, which moves into the limits. `origin` is the number of the constraint that a row stands
        for, or `ADDED` for none. It and the limits are one value, or one for each row.
        """
        rows = stacked([rows], len(self.terms))
        constants = sums(row_numbers(rows), np.where(rows.indices, 0, rows.data), rows.shape[0])
        rows.data[rows.indices == 0] = 0
        rows.eliminate_zeros()
        return replace(
            self,
            rows=stacked([self.rows, rows], len(self.terms)),
            row_lower=np.append(self.row_lower, lower - np.where(np.isinf(lower), 0.0, constants)),
            row_upper=np.append(self.row_upper, upper - np.where(np.isinf(upper), 0.0, constants)),
            origin=np.append(self.origin, np.broadcast_to(origin, len(constants))),
        )

    def with_comparisons(self, rows: Matrix, sense: Ints, origin: Ints) -> CrispProgram:
        """The program with rows ≤ 0, = 0 or ≥ 0, for a `sense` of 1, 0 or −1."""
        lower, upper = np.where(sense > 0, -np.inf, 0.0), np.where(sense < 0, np.inf, 0.0)
        return self.with_rows(rows, lower, upper, origin)

    def with_objective(self, objective: Floats, sense: int = 1) -> CrispProgram:
        """Return the program with another objective, which is padded with zeros to all terms."""
        padding = np.zeros(len(self.terms) - len(objective))
        return replace(self, objective=np.append(objective, padding), sense=sense)

    def with_integers_held(self, x: Floats) -> CrispProgram:
        """The continuous program that is left when the integers have their values in `x`."""
        x = np.append(x, np.zeros(len(self.lower)))[: len(self.lower)]
        lower, upper = (np.where(self.integer, x, ends) for ends in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper, integer=np.zeros_like(self.integer))

    def renumbered(self, terms: Terms, moved: Ints) -> CrispProgram:
        """Return this program over `terms`, in which old term k has the number moved[k]."""
        rows, objective = self.rows, np.zeros(len(terms))
        np.add.at(objective, moved, self.objective)
        rows = Matrix((rows.data, moved[rows.indices], rows.indptr), (rows.shape[0], len(terms)))
        return replace(self, terms=terms, objective=objective, rows=rows)

    def substituted(self, terms: Terms, change: Matrix) -> CrispProgram:
        """Return this program over `terms`, in which old term k is row k of `change`.

        `change` has shape (old terms, new terms).
        """
        rows = Matrix(self.rows @ change)
        bare = CrispProgram.of_variables(terms, self.lower, self.upper, self.integer)
        bare = bare.with_objective(self.objective @ change, self.sense)
        return bare.with_rows(rows, self.row_lower, self.row_upper, self.origin)

    def elastic(self, soft: Mask, shared: bool = False) -> CrispProgram:
        """Return the program that minimises the violation of the rows in the mask `soft`.

        Each such limit gets a slack variable, and their sum is minimised. If `shared`, one slack
        serves all, and so the largest violation is minimised. A soft row with two limits keeps the
        upper one, and the lower one becomes a new row at the end.
        """
        rows = np.flatnonzero(soft)
        both = rows[np.isfinite(self.row_lower - self.row_upper)[rows]]
        twice = self.only_rows(np.append(np.arange(len(soft)), both))
        lower, upper = twice.row_lower.copy(), twice.row_upper.copy()
        lower[both], upper[len(soft) :] = -np.inf, np.inf
        rows = np.append(rows, len(soft) + np.arange(len(both)))
        slack = np.zeros(len(rows), int) if shared else np.arange(len(rows))
        count, first = 1 if shared else len(rows), len(self.terms)
        wider = twice.with_variables(count, 0.0, np.inf)
        signs = np.where(np.isfinite(upper[rows]), -1.0, 1.0)
        matrix = Matrix(wider.rows + assemble(rows, first + slack, signs, wider.rows.shape))
        wider = replace(wider, rows=matrix, row_lower=lower, row_upper=upper)
        return wider.with_objective(np.append(np.zeros(first), np.ones(count)))

    def eased(self) -> CrispProgram:
        """Return the program with each row's limits moved outwards by its `limit_errors`.

        Those say, for each of the user's constraints, how far the inexact values of fixed variables
        may have put its limits off. A row that stands for no constraint (`ADDED`) is not moved.
        """
        assert self.limit_errors is not None
        errors = np.where(self.origin == ADDED, 0.0, self.limit_errors[self.origin])
        lower, upper = self.row_lower - errors, self.row_upper + errors
        return replace(self, row_lower=lower, row_upper=upper, limit_errors=None)

    def only_rows(self, keep: Mask | Ints) -> CrispProgram:
        """Return the program with only the rows that `keep` selects, by mask or by number."""
        return replace(
            self,
            rows=self.rows[np.arange(len(self.origin))[keep]],
            row_lower=self.row_lower[keep],
            row_upper=self.row_upper[keep],
            origin=self.origin[keep],
        )


def linear_rows(rows: Matrix, first_variable: int) -> Mask:
    """Return a mask of the `rows` that use no term but the constant and the variables.

    `rows` has a column for each term: the constant at 0, then the nonlinear terms, and from
    `first_variable` on the variables.
    """
    nonlinear = (rows.indices > 0) & (rows.indices < first_variable) & (rows.data != 0)
    return np.bincount(row_numbers(rows), nonlinear, rows.shape[0]) == 0
