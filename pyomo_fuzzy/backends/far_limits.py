"""Keep a limit such as 1e20 from a solver, unless it binds.

A simplex method may rest a column at such a limit, and the plan's own digits are then lost. An LP
without it is a relaxation, so a solution of that one which keeps the limit is optimal.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_fuzzy.backends.protocol import Answer, Backend, Verdict
from pyomo_fuzzy.limits.deadline import Deadline
from pyomo_fuzzy.programs.linear import LinearProgram

_FAR = 1e8  # in scaled units


def solve_within_far_limits(
    backend: Backend, lp: LinearProgram, deadline: Deadline, attempt: int
) -> Answer:
    def solved(own: LinearProgram) -> Answer:
        seconds = deadline.seconds_left
        return backend.solve(own, seconds, attempt) if seconds > 0 else Answer(Verdict.OUT_OF_TIME)

    n = len(lp.cost)
    lower, upper = np.append(lp.lower, lp.row_lower), np.append(lp.upper, lp.row_upper)
    far_below = np.isfinite(lower) & (lower <= -_FAR)
    far_above = np.isfinite(upper) & (upper >= _FAR)
    if not (far_below.any() or far_above.any()):
        return solved(lp)
    low, high = np.where(far_below, -np.inf, lower), np.where(far_above, np.inf, upper)
    near = replace(lp, lower=low[:n], upper=high[:n], row_lower=low[n:], row_upper=high[n:])
    answer = solved(near)
    if answer.x is not None:
        values = np.append(answer.x, lp.matrix @ answer.x)
        if not (far_below & (values < lower) | far_above & (values > upper)).any():
            return answer
    elif answer.verdict is not Verdict.NO_OPTIMUM:
        return answer
    return solved(lp)
