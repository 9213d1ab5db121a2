"""The ranges of variables that can be read off a program without solving it."""

from __future__ import annotations

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, row_numbers
from pyomo_fuzzy.programs.crisp import CrispProgram

_MOST_PASSES = 20
_FAR = 1e9  # a term this low counts as endless, since a sum with it loses the other terms' digits


@np.errstate(invalid="ignore", divide="ignore")  # an entry of 0 gives no bound
def tightened_box(program: CrispProgram) -> tuple[Floats, Floats]:
    """The variables' bounds, with those that follow from one linear row at a time."""
    first, lower, upper = program.terms.first_variable, program.lower.copy(), program.upper.copy()
    program = program.only_rows(program.straight)
    rows, count = row_numbers(program.rows), len(program.origin)
    columns, values = program.rows.indices - first, program.rows.data
    for _ in range(_MOST_PASSES):
        endless_before = np.isinf(lower).sum() + np.isinf(upper).sum()
        for sign, limits in ((1, program.row_upper), (-1, -program.row_lower)):
            a = sign * values
            least = np.minimum(a * lower[columns], a * upper[columns])
            endless = least < -_FAR
            finite = np.where(endless, 0.0, least)
            others = np.bincount(rows, finite, count)[rows] - finite
            known = np.bincount(rows, endless, count)[rows] == endless
            bound = (limits[rows] - others) / a
            np.minimum.at(upper, columns[known & (a > 0)], bound[known & (a > 0)])
            np.maximum.at(lower, columns[known & (a < 0)], bound[known & (a < 0)])
        if np.isinf(lower).sum() + np.isinf(upper).sum() == endless_before:
            break
    return np.minimum(lower, upper) + 0.0, np.maximum(lower, upper) + 0.0  # and never −0
