"""The last check of a solution: against the program itself, unscaled and unfactored."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.taylor.definitions.run import Solution, Status
from pyomo_fuzzy.taylor.definitions.tolerances import LOOSE_FEASIBILITY, ROUNDING, SWAMPED

_MISS = 100 * LOOSE_FEASIBILITY  # of a row's terms; it catches what scaling has hidden
_NEXT_TO_NOTHING = 1e-12  # a value of a variable, where the whole plan is 0
_EVALUATION = 1e-13  # of the plan: a change this small is no miss of a residual
_CONVEXIFIED = (
    "The model had curvature of the wrong sign, of the size of rounding errors. It was left out, "
    "and the bound is that of the nearest convex model."
)
_BLURRED = 1e-6  # of the value: rounding that is worth a note
_CANCELLED = (
    "The terms of the objective cancel, so its value is known only to about {:.0e}. Measure the "
    "variables from a point near the plan."
)
_MISSED = "The best point misses a constraint by more than rounding. The model may be badly scaled."


def checked(
    program: CrispProgram, solution: Solution, tolerance: float, lifted: bool, convexified: bool
) -> Solution:
    """The solution in the program's own variables and rows, with its value taken from them.

    `lifted` and `convexified` say how the problem that was solved differs, as in `Separated`.
    """
    n = program.terms.variables
    steps = tuple(replace(s, centre=s.centre[:n], point=s.point[:n]) for s in solution.steps)
    if solution.x is None:
        return replace(solution, steps=steps)
    x = program.terms.into_domains(solution.x[:n])
    terms = program.terms.values(x)
    terms[~np.isfinite(terms)] = 0.0  # such a term has the coefficient 0
    value = program.sense * float(program.objective @ terms)

    sound = _keeps_rows(program, x)
    if lifted:  # a residual that misses its definition shows in the value
        deviation = abs(terms) + abs(program.terms.jacobian(x)) @ abs(x)
        doubt = float(abs(program.objective) @ (_EVALUATION * deviation + _NEXT_TO_NOTHING**2))
        sound &= abs(value - solution.value) <= tolerance * abs(value) + doubt
    if solution.status is Status.OPTIMAL and not sound:
        solution = replace(solution, status=Status.LIMIT, message=_MISSED)
    blur = ROUNDING * float(abs(program.objective) @ abs(terms))
    if solution.status is Status.OPTIMAL and blur > _BLURRED * max(1.0, abs(value)):
        # Multipliers prove a convex optimum. Any other proof compares values.
        proved = solution.convex and not program.integer.any()
        status = Status.OPTIMAL if proved or blur < SWAMPED * max(1.0, abs(value)) else Status.LIMIT
        solution = replace(solution, status=status, message=_CANCELLED.format(blur))
    return replace(
        solution,
        x=x,
        value=value,
        bound=value - (solution.value - solution.bound),
        duals=None if solution.duals is None else solution.duals[: len(program.origin)],
        steps=steps,
        message=solution.message or (_CONVEXIFIED if convexified else ""),
    )


def _keeps_rows(program: CrispProgram, x: Floats) -> bool:
    terms = np.nan_to_num(program.terms.values(x), posinf=0.0, neginf=0.0)
    activity = program.rows @ terms
    inside = np.clip(activity, program.row_lower, program.row_upper)
    floor = min(1e-3 * abs(x).max(), 1.0)  # for a row whose terms are all about 0
    slack = abs(program.rows) @ (_MISS * (abs(terms) + floor) + _NEXT_TO_NOTHING)
    return bool((abs(activity - inside) <= slack + _MISS * abs(inside)).all())
