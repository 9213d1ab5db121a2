"""A search by cases, each of which goes through the whole engine.

It is for what the tree cannot branch on: the sign of a y that has no finite range, and integers
whose costs lie too far apart for one LP. A case is scaled anew, and its fixed costs are constants.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from pyomo_fuzzy.programs.absolutes import absolutes_in_use, with_signs
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.taylor.definitions.endings import Ending
from pyomo_fuzzy.taylor.definitions.form import Form, cut_to
from pyomo_fuzzy.taylor.definitions.run import EMPTY, Finding, Run, Solve, Status, Step
from pyomo_fuzzy.taylor.proof.first_order import allowed_gap

MOST_SIGNS = 6
_MOST_CASES = 2**MOST_SIGNS

Divide = Callable[[CrispProgram, Floats], list[CrispProgram]]
"""Programs that together have all the plans of one, given a point of it. There may be none."""


def by_cases(form: Form, start: Floats, run: Run, divide: Divide, solve: Solve) -> Finding:
    """A case that is neither settled nor beaten is divided again."""
    quiet, best, bounds, doubt = replace(run, on_step=None), EMPTY, [math.inf], None
    waiting = [(case, -math.inf) for case in divide(form.program, start)]
    for _ in range(_MOST_CASES):
        if not waiting or run.deadline.has_passed:
            break
        case, inherited = waiting.pop()
        found = solve(case, start, quiet)
        if found.status is Status.UNBOUNDED:
            return cut_to(form.program, found)
        if found.ending is Ending.BORDERLINE:  # a MILP solver would drop such a case too
            continue
        best, bound = found if found.value < best.value else best, max(found.bound, inherited)
        is_beaten = bound >= best.value - allowed_gap(best.value, 0.0, run.tolerance)
        is_open = not (found.status.is_proved or is_beaten)
        parts = divide(case, start) if is_open else []
        waiting += [(part, bound) for part in parts]
        bounds += [] if parts else [bound]
        doubt = found.ending if is_open and not parts else doubt
    steps: list[Step] = []
    for step in best.steps:
        run.record(steps, step)
    bound = min([*bounds, *(bound for _, bound in waiting)])
    ending = doubt or (Ending.UNSETTLED if waiting else best.ending)
    best = replace(best, ending=ending, bound=bound, steps=tuple(steps), is_local=False)
    return replace(cut_to(form.program, best), convex=False, pinned=True)


def by_signs(program: CrispProgram, x: Floats) -> list[CrispProgram]:
    numbers = absolutes_in_use(program)
    every = product((-1.0, 1.0), repeat=len(numbers)) if len(numbers) else ()
    return [with_signs(program, numbers, np.array(signs)) for signs in every]


def by_dearest_integer(program: CrispProgram, x: Floats) -> list[CrispProgram]:
    """The program on each side of the value in `x` of the free integer that costs most."""
    lp, terms = program.linear_part, program.terms
    if not len(free := np.flatnonzero(lp.integer & (lp.lower < lp.upper))):
        return []
    squares = terms.hessian(np.arange(len(terms)), program.objective).diagonal()
    j = free[np.argmax((abs(lp.cost) + abs(squares))[free])]
    own, cut = np.arange(len(x)) == j, np.clip(np.round(x[j]), lp.lower[j], lp.upper[j] - 1)
    halves = (lp.lower, np.where(own, cut, lp.upper)), (np.where(own, cut + 1, lp.lower), lp.upper)
    return [
        replace(program, lower=lower, upper=upper, integer=lp.integer & (lower < upper))
        for lower, upper in halves
    ]
