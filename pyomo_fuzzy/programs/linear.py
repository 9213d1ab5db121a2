"""A linear program, as arrays: what a backend solves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints, Mask, Matrix, padded, refill, row_numbers, stacked


@dataclass(frozen=True, eq=False)
class Series:
    """Marks LPs that differ only in their limits and rows, so that a solver can restart warm.

    Attributes:
        token: The same object for the whole series.
        keys: A rising number for each row. A new row comes last, with a new key.
    """

    token: object
    keys: Ints


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Minimise cost·x + constant, with row_lower ≤ matrix·x ≤ row_upper and lower ≤ x ≤ upper.

    The last five fields are hints, which a backend may ignore.

    Attributes:
        series: The series of like LPs that this one belongs to, for a warm restart.
        gap: How far a MILP's solution may be from its bound. The answer still has the true bound.
        start: A good solution for the first columns of a MILP.
        fine: Whether it is scaled to about 1, and violations of its rows matter down to 1e-9.
        relative_gap: A gap as a share of the solution's value. Either gap ends the search.
    """

    cost: Floats
    constant: float
    matrix: Matrix
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Mask
    series: Series | None = None
    gap: float = 0.0
    start: Floats | None = None
    fine: bool = False
    relative_gap: float = 0.0

    def with_columns(
        self, count: int, cost: Any, lower: Any, upper: Any, integer: bool = False
    ) -> LinearProgram:
        """Return the LP with `count` more columns, which no row uses yet.

        `cost` and the bounds `lower` and `upper` are one value, or one for each new column.
        """
        return replace(
            self,
            cost=np.append(self.cost, np.broadcast_to(cost, count)),
            matrix=padded(self.matrix, len(self.cost) + count),
            lower=np.append(self.lower, np.broadcast_to(lower, count)),
            upper=np.append(self.upper, np.broadcast_to(upper, count)),
            integer=np.append(self.integer, np.full(count, integer)),
        )

    def with_integers_held(self, x: Floats) -> LinearProgram:
        """The continuous program that is left when the integers have their values in `x`."""
        lower, upper = (np.where(self.integer, x, ends) for ends in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper, integer=np.zeros_like(self.integer))

    def rescaled(self, columns: Floats, rows: Floats, objective: float) -> LinearProgram:
        """Return this LP in the variables x/columns, with its rows and objective times factors.

        `columns` has a positive unit for each variable, `rows` a positive factor for each row, and
        `objective` is the objective's factor. The solver hints, such as `start`, are dropped.
        """
        matrix = self.matrix
        return LinearProgram(
            objective * columns * self.cost,
            objective * self.constant,
            refill(matrix, matrix.data * rows[row_numbers(matrix)] * columns[matrix.indices]),
            self.row_lower * rows,
            self.row_upper * rows,
            self.lower / columns,
            self.upper / columns,
            self.integer,
        )

    def shifted(self, origin: Floats) -> LinearProgram:
        """Return this LP in the variables x − origin."""
        moved = self.matrix @ origin
        return replace(
            self,
            constant=self.constant + float(self.cost @ origin),
            row_lower=self.row_lower - moved,
            row_upper=self.row_upper - moved,
            lower=self.lower - origin,
            upper=self.upper - origin,
        )

    def with_rows(self, rows: Matrix, lower: Any, upper: Any) -> LinearProgram:
        """Return the LP with lower ≤ rows·x ≤ upper added. A limit is one value or one per row."""
        return replace(
            self,
            matrix=stacked([self.matrix, rows], len(self.cost)),
            row_lower=np.append(self.row_lower, np.broadcast_to(lower, rows.shape[0])),
            row_upper=np.append(self.row_upper, np.broadcast_to(upper, rows.shape[0])),
        )
