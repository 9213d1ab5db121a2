"""From an optimum of one objective to an efficient plan: the others break its ties, in turn.

This works on arrays alone, so that it can run on an executor.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_fuzzy.analysis.studies.ties import among_optima, as_good_as
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.run import LATE, Solution, Status
from pyomo_fuzzy.taylor.methods import Solver

_UNPROVED = "Another plan may be as good in one objective, and better in the others."
_LOCAL = "A distant plan may be as good in one objective, and better in the others."
_SLIP = 1e-3  # of a variable's size: about the root of the room under a curved ceiling, and more


def efficient(
    program: CrispProgram, best: Solution, others: Sequence[Floats], solver: Solver
) -> Solution:
    """`best`, an optimum of `program`, moved to the optimum that has the least of each of the
    `others` costs in turn. Its status is the weakest of those solves."""
    assert best.x is not None
    found, last, x = best, best, best.x
    for stage, costs in enumerate(others):
        tied = among_optima(
            solver, program, last, partial(CrispProgram.with_objective, objective=costs)
        )
        if tied is None:
            return _unproved(replace(found, x=x), solver)
        # The next stage keeps to this one's optima, and must not lose the last one's either.
        is_last = stage == len(others) - 1
        program, last = tied[0] if is_last else as_good_as(program, last, tied[0]), tied[1]
        assert last.x is not None
        x = x if _has_only_slipped(program, x, last.x) else last.x
        if last.status is Status.LOCALLY_OPTIMAL and found.status is Status.OPTIMAL:
            found = replace(found, status=last.status, message=_LOCAL)
    return replace(found, x=x)


def _unproved(found: Solution, solver: Solver) -> Solution:
    if solver.run.deadline.has_passed:
        message = f"{LATE.message} {_UNPROVED}"
        return replace(found, status=Status.LIMIT, message=message, ending=LATE.ending)
    if found.status is Status.LOCALLY_OPTIMAL:  # which claims nothing of other plans
        return found
    return replace(found, status=Status.LIMIT, message=_UNPROVED)


def _has_only_slipped(program: CrispProgram, x: Floats, other: Floats) -> bool:
    """Room r under a curved ceiling lets a plan move by about √r. That is no tie, and the exact
    point is the better answer."""
    if program.straight.all() or (x != other)[program.integer].any():
        return False
    used = program.objective != 0
    before, after = (
        program.objective[used] * program.terms.values(own)[used] for own in (x, other)
    )
    sizes = np.maximum(abs(before), abs(after))[np.flatnonzero(used) > 0].sum()
    gain = before.sum() - after.sum()
    return bool(gain <= tol.NEARBY * sizes and abs(x - other).max() <= _SLIP * abs(x).max())
