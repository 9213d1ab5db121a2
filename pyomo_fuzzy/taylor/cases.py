"""Split a MILP into cases, where its numbers keep the solver from proving a plan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.taylor.incumbent import Incumbent
from pyomo_fuzzy.taylor.problem import Problem
from pyomo_fuzzy.taylor.run import OUT_OF_TIME, Run, Solution, Status
from pyomo_fuzzy.taylor.tangent import NO_RAY, STALLED, minimise

_MOST_CASES = 64


def minimise_by_cases(problem: Problem, start: Floats, run: Run) -> Solution:
    """`minimise`; and if that stalls, branch on the dearest integers.

    A fixed integer's cost is a constant, so each case is better conditioned. The last ones are
    continuous, and are proved by multipliers.
    """
    whole = minimise(problem, start, run)
    if whole.message not in (STALLED, NO_RAY) or whole.x is None or problem.concave.any():
        return whole
    incumbent, bounds = Incumbent(problem, run.tolerance), []
    incumbent.offer(problem.expand(whole.x))
    waiting = [(case, whole.bound) for case in _halves(problem, whole.x)]
    for _ in range(_MOST_CASES):
        if not waiting or run.seconds_left <= 0:
            break
        case, inherited = waiting.pop()
        found = minimise(case, whole.x, replace(run.inner(), tolerance=run.tolerance))
        if found.x is not None:
            incumbent.offer(problem.expand(found.x))
        bound, best = max(found.bound, inherited), incumbent.best
        beaten = best is not None and bound >= best.value - incumbent.allowed(best)
        halves = [] if beaten or found.status is Status.OPTIMAL else _halves(case, whole.x)
        waiting += [(half, bound) for half in halves]
        bounds += [] if halves else [bound]
    incumbent.raise_bound(min([*bounds, *(bound for _, bound in waiting)], default=whole.bound))
    if incumbent.proved():
        return replace(incumbent.solution(Status.OPTIMAL), steps=whole.steps)
    reason = OUT_OF_TIME if run.seconds_left <= 0 else whole.message
    return replace(incumbent.solution(Status.LIMIT, reason), steps=whole.steps)


def _halves(problem: Problem, x: Floats) -> list[Problem]:
    """The problem on each side of its dearest free integer's value in `x`; none if all are held."""
    lp = problem.linear
    free = np.flatnonzero(lp.integer & (lp.lower < lp.upper))
    if not len(free):
        return []
    j = free[np.argmax((abs(lp.cost) + abs(problem.hessian.diagonal()))[free])]
    own, cut = np.arange(len(x)) == j, np.clip(x[j], lp.lower[j], lp.upper[j] - 1)
    halves = [
        replace(lp, upper=np.where(own, cut, lp.upper)),
        replace(lp, lower=np.where(own, cut + 1, lp.lower)),
    ]
    return [
        replace(problem, linear=replace(half, integer=half.integer & (half.lower < half.upper)))
        for half in halves
    ]
