"""The tangent method with integers, and its guards against what MILP solvers get wrong."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.taylor.definitions.endings import Ending
from pyomo_fuzzy.taylor.definitions.problem import Problem
from pyomo_fuzzy.taylor.definitions.run import EMPTY, Finding, Run
from pyomo_fuzzy.taylor.proof.first_order import allowed_gap
from pyomo_fuzzy.taylor.separable.big_m import (
    RISKY_M,
    UNTRUSTED_M,
    Switches,
    big_entries,
    region_below,
)
from pyomo_fuzzy.taylor.separable.switches import Switch, find_switches, with_diagonal_apart
from pyomo_fuzzy.taylor.tangent import minimise

_MOST_NODES = 2000
_WIDE = 100  # values of an integer
_TRIAL_SIZES = (1e4, 1e6)  # of M, under which a first plan is looked for


def minimise_with_integers(problem: Problem, start: Floats, run: Run) -> Finding:
    """Solve a scaled problem with integers, under the least M that keeps an optimal plan."""
    start, cutoff = _near_integers(problem, start, run), math.inf
    if big_entries(problem, RISKY_M).any():
        big = Switches(problem)
        for size in _TRIAL_SIZES:  # a smaller M may lose plans, but it adds none
            trial = big.giving_way(np.full(len(big.rows), size))
            found = minimise(trial, start, replace(run.inner(), tolerance=0.1, max_iterations=10))
            if found.ending is Ending.RAY:
                return replace(found, steps=())
            if found.x is not None:
                start, cutoff = found.x, found.value
                break
        problem = big.shrunk(region_below(problem, start, cutoff), run)
    if switches := find_switches(problem):
        problem = _with_switched_squares(problem, switches, start, run)
    found = minimise(problem, start, run, switches)
    if found.x is None and cutoff < math.inf and found.ending is Ending.EMPTY:
        return Finding(ending=Ending.STALLED, x=start, value=cutoff)  # the first plan refutes it
    if found.ending is Ending.RAY or not big_entries(problem, UNTRUSTED_M).any():
        return found
    steps = tuple(replace(step, bound=-math.inf) for step in found.steps)
    return replace(_by_branching(problem, found, start, run), steps=steps)


def _by_branching(problem: Problem, best: Finding, start: Floats, run: Run) -> Finding:
    """Branch here on the integers whose M no solver can be trusted with. `best` may have a plan.

    A solver sees each such row only as its integers' bounds leave it: in force, or out of the way.
    """
    big, lp = Switches(problem), problem.linear
    inner = replace(run.inner(), tolerance=run.tolerance)
    if big_entries(big.relaxed(lp.lower, lp.upper), UNTRUSTED_M).any():
        return Finding(ending=Ending.BIG_M, x=best.x, value=best.value)
    waiting, bound = [(lp.lower, lp.upper, -math.inf)], math.inf
    for _ in range(_MOST_NODES):
        if not waiting or run.deadline.has_passed:
            break
        lower, upper, inherited = waiting.pop()
        found = minimise(big.relaxed(lower, upper), start, inner)
        least = max(found.bound, inherited)
        is_beaten = least >= best.value - allowed_gap(best.value, 0.0, run.tolerance / 2)
        if found.x is None or is_beaten:
            bound = min(bound, least)
        elif (j := big.to_raise(found.x, upper)) is None:
            best, bound = found if found.value < best.value else best, min(bound, least)
        else:
            is_it, value = np.arange(len(lower)) == j, round(found.x[j])
            waiting.append((lower, np.where(is_it, value, upper), least))
            waiting.append((np.where(is_it, value + 1, lower), upper, least))
    bound = min([bound, *(least for _, _, least in waiting)])
    if best.x is None and bound == math.inf:
        return EMPTY
    ending = Ending.BIG_M if waiting or bound == -math.inf else Ending.CLOSED
    return Finding(ending=ending, x=best.x, value=best.value, bound=bound)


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


def _with_switched_squares(
    problem: Problem, switches: dict[int, Switch], start: Floats, run: Run
) -> Problem:
    switched, lp = np.array(list(switches)), problem.linear
    if (np.diff(problem.hessian.indptr)[switched] <= 1).all() or problem.concave.any():
        return problem
    loose = replace(problem, linear=replace(lp, integer=np.zeros_like(lp.integer)))
    plan = minimise(loose, start, replace(run.inner(), max_iterations=20)).x
    return with_diagonal_apart(problem, switched, start if plan is None else plan)
