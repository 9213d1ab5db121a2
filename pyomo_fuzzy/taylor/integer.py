"""The tangent method with integers, and its guards against what MILP solvers get wrong."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.taylor.definitions.problem import Problem
from pyomo_fuzzy.taylor.definitions.run import OUT_OF_TIME, Run, Solution, Status
from pyomo_fuzzy.taylor.proof.incumbent import Incumbent
from pyomo_fuzzy.taylor.relaxations.recovery import BORDERLINE, NO_RAY, STALLED
from pyomo_fuzzy.taylor.separable.big_m import (
    LARGE_M,
    RISKY_M,
    UNTRUSTED_M,
    Switches,
    big_entries,
    region_below,
    without_big_rows,
)
from pyomo_fuzzy.taylor.separable.switches import Switch, find_switches, with_diagonal_apart
from pyomo_fuzzy.taylor.tangent import minimise

_MOST_CASES = 64
_WIDE = 100  # values of an integer
_TRIAL_SIZES = (1e4, 1e6)  # of M, under which a first plan is looked for
_TOO_BIG = (
    "A constraint has a big-M of 1e9 or more, under which no MILP solver's bound can be trusted. "
    "Use a smaller M, or give the variables in that constraint bounds."
)


def minimise_with_integers(problem: Problem, start: Floats, run: Run) -> Solution:
    """Solve a scaled problem with integers, under the least M that keeps an optimal plan."""
    start = _near_integers(problem, start, run)
    if big_entries(problem, LARGE_M).any():
        problem = Switches(problem, LARGE_M).shrunk(None, run)
    if big_entries(problem, RISKY_M).any():
        switches, cutoff = Switches(problem, RISKY_M), math.inf
        for size in _TRIAL_SIZES:  # a smaller M may lose plans, but it adds none
            trial = switches.giving_way(np.full(len(switches.rows), size))
            found = minimise(trial, start, replace(run.inner(), tolerance=0.1, max_iterations=10))
            if found.status is Status.UNBOUNDED:
                return replace(found, steps=())
            if found.x is not None:
                start, cutoff = found.x, found.value
                break
        problem = switches.shrunk(region_below(problem, start, cutoff), run)
    solution = _by_cases(problem, start, run)
    if solution.status is Status.UNBOUNDED or not big_entries(problem, UNTRUSTED_M).any():
        return solution
    if solution.x is None:  # infeasible for certain only if it is so without those rows
        found = minimise(without_big_rows(problem).rows_only(), start, run.inner())
        if found.status is Status.INFEASIBLE:
            return replace(found, steps=solution.steps)
    steps = tuple(replace(step, bound=-math.inf) for step in solution.steps)
    return Solution(Status.LIMIT, _TOO_BIG, solution.x, solution.value, steps=steps)


def _near_integers(problem: Problem, start: Floats, run: Run) -> Floats:
    """The optimum without integrality, rounded, where an integer has far to go by MILPs."""
    lp = problem.linear
    wide = lp.integer & (lp.upper - lp.lower > _WIDE)
    if not wide.any() or not len(problem.curves) or problem.concave.any():
        return start
    brief, loose = replace(run.inner(), max_iterations=20), replace(lp, integer=np.zeros_like(wide))
    relaxed = minimise(replace(problem, linear=loose), start, brief).x
    if relaxed is None:
        return start
    x = problem.nearest_in_box(relaxed)
    held = minimise(replace(problem, linear=lp.with_integers_held(x)), x, brief).x
    return x if held is None else held


def _by_cases(problem: Problem, start: Floats, run: Run) -> Solution:
    """`minimise`; and if that stalls, branch on the dearest integers.

    A fixed integer's cost is a constant, so each case is better conditioned. The last ones are
    continuous, and are proved by multipliers.
    """
    if switches := find_switches(problem):
        problem = _with_switched_squares(problem, switches, start, run)
    whole = minimise(problem, start, run, switches)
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
        if found.message == BORDERLINE:  # a MILP solver would drop such a case too
            continue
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


def _with_switched_squares(
    problem: Problem, switches: dict[int, Switch], start: Floats, run: Run
) -> Problem:
    switched, lp = np.array(list(switches)), problem.linear
    if (np.diff(problem.hessian.indptr)[switched] <= 1).all() or problem.concave.any():
        return problem
    loose = replace(problem, linear=replace(lp, integer=np.zeros_like(lp.integer)))
    plan = minimise(loose, start, replace(run.inner(), max_iterations=20)).x
    return with_diagonal_apart(problem, switched, start if plan is None else plan)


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
