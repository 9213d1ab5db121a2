"""A solver under options that are not known to be harmless. It finds plans, and proves nothing.

Keep a limit such as 1e20 from a solver, unless it binds.

A simplex method may rest a column at such a limit, and the plan's own digits are then lost. An LP
without it is a relaxation, so a solution of that one which keeps the limit is optimal.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.backends.protocol import Answer, Backend, LpStatus, NativeAnswer, NativeBackend
from pyomo_fuzzy.errors import SolverError
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.runtime.deadline import Deadline

_FAR = 1e8  # in scaled units


class Confirmed:
    """Solves with all the user's options, and then again without the `doubtful` ones."""

    def __init__(self, as_asked: Backend, trusted: Backend, doubtful: Sequence[str]) -> None:
        self._as_asked, self._trusted, self._unannounced = as_asked, trusted, list(doubtful)
        self.name, self.precision = trusted.name, trusted.precision

    def solve(self, lp: LinearProgram, seconds: float, attempt: int = 0) -> Answer:
        deadline = Deadline(seconds)
        try:
            first = self._as_asked.solve(lp, seconds, attempt)
        except SolverError:  # the options may be the cause
            self._announce()
            return self._trusted.solve(lp, deadline.seconds_left, attempt)
        self._announce()
        plan = first.x if lp.integer.any() else None
        if first.cut_short:
            return replace(first, bound=-math.inf)
        start = lp.start if plan is None else plan
        second = self._trusted.solve(replace(lp, start=start), deadline.seconds_left, attempt)
        if second.cut_short and plan is not None:
            is_better = second.x is None or lp.cost @ plan < lp.cost @ second.x
            return replace(second, x=plan) if is_better else second
        return second

    def solve_whole(
        self, program: CrispProgram, start: Floats, seconds: float, tolerance: float, strict: bool
    ) -> NativeAnswer:
        assert isinstance(self._as_asked, NativeBackend)
        assert isinstance(self._trusted, NativeBackend)
        deadline = Deadline(seconds)
        first = self._as_asked.solve_whole(program, start, seconds, tolerance, strict)
        self._announce()
        if deadline.has_passed or not (first.has_converged or first.infeasible or first.unbounded):
            return NativeAnswer(first.x, -math.inf, False, first.termination)
        second = self._trusted.solve_whole(program, start, deadline.seconds_left, tolerance, strict)
        return replace(second, x=first.x) if second.x is None else second

    def _announce(self) -> None:
        """After the first solve, since an option that the solver rejects is an error by then."""
        names, self._unannounced = self._unannounced, []
        for name in names:
            warnings.warn(
                f"solver_options: {name} is not among the options of {self.name} that are known to "
                "be harmless, so each answer is confirmed by a second solve without it.",
                stacklevel=2,
            )


def solve_within_far_limits(
    backend: Backend, lp: LinearProgram, deadline: Deadline, attempt: int
) -> Answer:
    def solved(own: LinearProgram) -> Answer:
        seconds = deadline.seconds_left
        return backend.solve(own, seconds, attempt) if seconds > 0 else Answer(LpStatus.OUT_OF_TIME)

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
    elif answer.status is not LpStatus.NO_OPTIMUM:
        return answer
    return solved(lp)
