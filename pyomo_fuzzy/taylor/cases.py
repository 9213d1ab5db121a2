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

from pyomo_fuzzy.arrays import Floats, Ints, assemble
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear_forms import absolutes_in_use, with_signs
from pyomo_fuzzy.programs.propagation import Box
from pyomo_fuzzy.taylor.proof.first_order import allowed_gap
from pyomo_fuzzy.taylor.run import (
    EMPTY,
    Candidate,
    Form,
    Run,
    Solve,
    Status,
    Step,
    Termination,
    cut_to,
)

MOST_SIGNS = 6
_HELD_VALUES, _NEAR = 9, 1e-2  # across the range of a factor, and a share of it
_MOST_CASES = 2**MOST_SIGNS

Divide = Callable[[CrispProgram, Floats], list[CrispProgram]]
"""Programs that together have all the plans of one, given a point of it. There may be none."""


def by_cases(form: Form, start: Floats, run: Run, divide: Divide, solve: Solve) -> Candidate:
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
        if found.termination is Termination.BORDERLINE:  # a MILP solver would drop such a case too
            continue
        best, bound = found if found.value < best.value else best, max(found.bound, inherited)
        is_beaten = bound >= best.value - allowed_gap(best.value, 0.0, run.tolerance)
        is_open = not (found.status.is_proved or is_beaten)
        parts = divide(case, start) if is_open else []
        waiting += [(part, bound) for part in parts]
        bounds += [] if parts else [bound]
        doubt = found.termination if is_open and not parts else doubt
    steps: list[Step] = []
    for step in best.steps:
        run.record(steps, step)
    bound = min([*bounds, *(bound for _, bound in waiting)])
    termination = doubt or (Termination.UNSETTLED if waiting else best.termination)
    best = replace(best, termination=termination, bound=bound, steps=tuple(steps), is_local=False)
    return replace(cut_to(form.program, best), convex=False, pinned=True)


def shared_factors(program: CrispProgram, box: Box) -> Ints:
    """The variables of finite range, if holding them leaves no product of two; else none."""
    terms, has_range = program.terms, np.isfinite(box[1] - box[0])
    used = np.unique(program.functions.indices)
    pairs = terms.pairs[used[(used > 0) & (used < terms.first_nonlinear)] - 1]
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    counts = np.bincount(pairs.ravel(), minlength=terms.variables)
    scores = np.where(has_range, counts + 1 / (2 + box[1] - box[0]), 0.0)[pairs]
    factors = pairs[np.arange(len(pairs)), scores.argmax(axis=1)] if len(pairs) else used[:0]
    return np.unique(factors if has_range[factors].all() else factors[:0])


def by_holding(
    form: Form, start: Floats, run: Run, factors: Ints, box: Box, solve: Solve
) -> Candidate:
    """The best plan with these factors held at some values across their ranges, and near `start`.

    Where a factor multiplies a variable that nothing presses on, as a level does a margin that it
    does not yet need, local steps see no way on. With the factors held, the rest is solved at once.
    """
    program, terms, best = form.program, form.program.terms, Candidate(method="")
    low, high, products = box[0][factors], box[1][factors], np.arange(1, terms.first_nonlinear)
    pairs = np.where(np.isin(terms.pairs[:, :1], factors), terms.pairs, terms.pairs[:, ::-1])
    is_held, target = np.isin(pairs[:, 0], factors), np.arange(len(terms))
    target[products[is_held]] = terms.first_variable + pairs[is_held, 1]
    near = (start[factors] + step * (high - low) for step in (-_NEAR, _NEAR))
    for values in (*np.linspace(low, high, _HELD_VALUES), *near):
        lower, upper, weights = program.lower.copy(), program.upper.copy(), np.ones(len(terms))
        lower[factors] = upper[factors] = np.clip(values, low, high)
        weights[products[is_held]] = lower[pairs[is_held, 0]]
        change = assemble(np.arange(len(terms)), target, weights, (len(terms),) * 2)
        held = replace(program, lower=lower, upper=upper).substituted(terms, change)
        found = solve(held, start, run.inner())
        if found.x is not None and found.value < best.value:
            best = Candidate(x=found.x, value=found.value, method="")
    return best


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
