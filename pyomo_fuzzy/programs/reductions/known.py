"""What is known of the variables: all that a reduction may assume about signs and ranges.

It is read off crisp rows that every plan must keep. A `Soft` row is among them with its tolerance,
and a fuzzy row or bound as its treatment has made it. A row of a disjunct is not among them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Matrix, padded, row_numbers, sums
from pyomo_fuzzy.programs.box import tightened_box
from pyomo_fuzzy.programs.crisp import CrispProgram, linear_rows

Extents = Callable[[CrispProgram, Matrix], tuple[Floats, Floats]]
"""The least and greatest value of linear forms under a program's linear rows, found by LP."""


@dataclass(frozen=True, eq=False)
class Known:
    """`sure` has the rows. Variables that were added after it have only their own bounds."""

    sure: CrispProgram
    extents: Extents

    @cached_property
    def box(self) -> tuple[Floats, Floats]:
        """The variables' bounds, with those that follow from one row at a time."""
        return tightened_box(self.sure)

    def by_lp(self, rows: Matrix, first_variable: int) -> tuple[Floats, Floats]:
        """The range of each linear row under all the rows together; no limit for any other."""
        count, n = rows.shape[0], self.sure.terms.variables
        is_later = sums(row_numbers(rows), rows.indices >= first_variable + n, count) > 0
        fit = np.flatnonzero(linear_rows(rows, first_variable) & ~is_later)
        low, high = np.full(count, -np.inf), np.full(count, np.inf)
        if len(fit):
            forms = padded(rows[fit][:, first_variable : first_variable + n], n)
            low[fit], high[fit] = self.extents(self.sure, forms) + rows[fit][:, [0]].toarray().T
        return low, high
