"""From an optimum of one objective to an efficient plan: the others break its ties, in turn.

This works on arrays alone, so that it can run on an executor.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_fuzzy.analysis.studies.ties import among_optima, as_good_as, attempted_aside
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.reductions.goals import no_worse_than, with_ceiling
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.run import LATE, Solution, Status
from pyomo_fuzzy.taylor.methods import Solver

_UNPROVED = "Another plan may be as good in one objective, and better in the others."
_LOCAL = "A distant plan may be as good in one objective, and better in the others."
_SLIP = 1e-3  # of a plan's size: well above the root of the room under a curved ceiling
_GAINS = 1e-5, 1e-3  # of an objective's terms. At a smooth optimum, a gain g costs about g²


def efficient(
    program: CrispProgram, best: Solution, others: Sequence[Floats], solver: Solver
) -> Solution:
    """`best`, an optimum of `program`, moved to the optimum that has the least of each of the
    `others` costs in turn. Its status is the weakest of those solves."""
    assert best.x is not None
    found, last, x = best, best, best.x
    for stage, costs in enumerate(others, 1):
        if _is_hard_to_hold(program, last) and _must_pay_to_gain(program, last, costs, solver):
            program = no_worse_than(program, costs, x, tol.SOLVER_NOISE)
            continue
        last = _with_all_prices(program, last)
        goal = partial(CrispProgram.with_objective, objective=costs)
        if (tied := among_optima(solver, program, last, goal, or_unproved=True)) is None:
            return _unproved(replace(found, x=x), solver)
        if not tied[1].status.is_solved:
            is_better = tied[1].value < _value(program, costs, x)
            return _unproved(replace(found, x=tied[1].x if is_better else x), solver)
        # The next stage keeps to this one's optima, and must not lose the last one's either.
        program = tied[0] if stage == len(others) else as_good_as(program, last, tied[0])
        last = tied[1]
        assert last.x is not None
        x = x if _has_only_slipped(program, costs, x, last.x) else last.x
        if last.status is Status.LOCALLY_OPTIMAL and found.status is Status.OPTIMAL:
            found = replace(found, status=last.status, message=_LOCAL)
    return replace(found, x=x)


def _with_all_prices(program: CrispProgram, best: Solution) -> Solution:
    """The rows that were added since it was found have none."""
    if best.duals is None:
        return best
    return replace(best, duals=np.pad(best.duals, (0, len(program.origin) - len(best.duals))))


def _is_hard_to_hold(program: CrispProgram, best: Solution) -> bool:
    """The optima of a non-convex program in real variables are often single points. A global
    search that is kept to them has no interior, and its gap hardly closes."""
    has_reals = not program.integer[program.nonlinear_columns].all()
    return best.status is Status.OPTIMAL and not best.convex and has_reals


def _must_pay_to_gain(program: CrispProgram, best: Solution, costs: Floats, solver: Solver) -> bool:
    """Whether it is proved that a small gain in `costs` worsens the objective of `program`."""
    x = best.x
    assert x is not None
    room = solver.run.tolerance * _size(program, program.objective, x)
    for share in _GAINS:
        gain = share * (_size(program, costs, x) or abs(costs[1:]).max(initial=0.0))
        lower = with_ceiling(program, costs, _value(program, costs, x) - gain)
        if (found := attempted_aside(solver, lower, x)) is None or not gain:
            return False
        if found.bound > best.value + room:
            return True
        if found.x is None or not _is_near(program, x, found.x):
            return False
    return False


def _unproved(found: Solution, solver: Solver) -> Solution:
    if solver.run.deadline.has_passed:
        message = f"{LATE.message} {_UNPROVED}"
        return replace(found, status=Status.LIMIT, message=message, ending=LATE.ending)
    if found.status is Status.LOCALLY_OPTIMAL:  # which claims nothing of other plans
        return found
    return replace(found, status=Status.LIMIT, message=_UNPROVED)


def _has_only_slipped(program: CrispProgram, costs: Floats, x: Floats, other: Floats) -> bool:
    """Room r under a curved ceiling lets a plan move by about √r. That is no tie, and the exact
    point is the better answer."""
    if program.straight.all() or not _is_near(program, x, other):
        return False
    gain = _value(program, costs, x) - _value(program, costs, other)
    return gain <= tol.NEARBY * max(_size(program, costs, own) for own in (x, other))


def _is_near(program: CrispProgram, x: Floats, other: Floats) -> bool:
    has_same_integers = (x == other)[program.integer].all()
    return bool(has_same_integers and abs(x - other).max() <= _SLIP * abs(x).max())


def _value(program: CrispProgram, costs: Floats, x: Floats) -> float:
    return float(costs[costs != 0] @ program.terms.values(x)[costs != 0])


def _size(program: CrispProgram, costs: Floats, x: Floats) -> float:
    """The sum of the magnitudes of its terms, without the constant."""
    used = np.flatnonzero(costs[1:]) + 1
    return float(abs(costs[used]) @ abs(program.terms.values(x)[used]))
