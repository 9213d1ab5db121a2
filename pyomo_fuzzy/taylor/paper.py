"""The published loop: expand at a point, solve that LP, and expand at its solution.

It is Frank-Wolfe with a full step, so it can only stop at a vertex.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.run import Bridge, Candidate, Run, Solve, Status, Step, Termination, within

_NOT_LINEAR = (
    '{place} is not linear, and method="paper" expands only the objective. Leave the method out.'
)
_DEFAULT = 'The default method (method="tangent") will solve this model.'
_NO_PROOF = "The objective is not known to be convex, so no method here can prove an optimum."
_BAD_START = "{place} has no gradient at the start. Give the variables other values."
_NO_GRADIENT = "The objective has no gradient at the vertex that LP {last} reached."
_UNBOUNDED_LP = "LP {last} of the paper's loop is unbounded, which says nothing of the model."
_STATIONARY = "The paper's loop stopped at a stationary point, which may be only a local optimum."
_CYCLE = "The paper's loop cycles: LP {last} returns to the point of LP {earlier}."


def published_loop(
    bridge: Bridge, start: Floats, run: Run, solve: Solve, convex: bool, solvable: bool
) -> Candidate:
    """Run Khalifa's loop: linearise the objective, move to that LP's solution, and repeat.

    It ends when a solution is the point of expansion, or an earlier point (a cycle).

    Args:
        bridge: Holds the program, whose rows must be linear.
        start: The first point of expansion, with NaN for no value.
        run: The limits and the log.
        solve: The whole engine, which solves the LPs.
        convex: Whether the objective is convex, so that the LPs' values are bounds.
        solvable: Whether the default method applies. It affects only the advice in the note.
    """
    program, steps, best = bridge.program, list[Step](), Candidate(method="paper")
    if not program.row_is_linear.all():
        raise Unsupported(_NOT_LINEAR, program.origin[~program.row_is_linear][0])
    x, bound = within(program, start), -math.inf

    def finish(termination: Termination, reason: str = "", earlier: int = 0) -> Candidate:
        """Return the loop's best point, bound and steps as a candidate with this `termination`.

        `reason` is a template for the note, which gets the number of the last LP and, for a cycle,
        of the `earlier` one. Advice follows on whether the default method applies (`solvable`).
        """
        advice = _DEFAULT if solvable else _NO_PROOF
        note = reason and f"{reason.format(last=len(steps), earlier=earlier)} {advice}"
        return replace(best, termination=termination, note=note, bound=bound, steps=tuple(steps))

    while not (limit := run.exhausted(steps)):
        lp = program.taylor_lp(x)
        if not np.isfinite(lp.cost.sum() + lp.constant):
            if steps:
                return finish(Termination.NO_PROOF, _NO_GRADIENT)
            raise Unsupported(_BAD_START)
        vertex = solve(CrispProgram.from_lp(lp), np.empty(0), run.inner())
        point = x if vertex.x is None else vertex.x
        value = program.sense * program.value(point)
        if convex and vertex.status is Status.OPTIMAL:
            bound = max(bound, vertex.bound)
        remark = "" if vertex.status is Status.OPTIMAL else str(vertex.status)
        run.record(steps, Step(x, point, value, bound, partial(program.taylor_lp, x), remark))

        if vertex.status is Status.UNBOUNDED and len(program.terms) > 1 + len(x):
            return finish(Termination.NO_PROOF, _UNBOUNDED_LP)
        if vertex.status is not Status.OPTIMAL:
            return replace(vertex, bound=bound, steps=tuple(steps), method="paper")
        if _same(point, x):
            best = replace(best, x=point, value=value, duals=vertex.duals)
            if convex:
                return finish(Termination.CLOSED)
            return finish(Termination.NO_PROOF, _STATIONARY)
        if value < best.value:
            best = replace(best, x=point, value=value)
        for number, step in enumerate(steps[:-1], 1):
            if _same(point, step.point):
                return finish(Termination.CYCLE, _CYCLE, earlier=number)
        x = point
    return finish(limit)


def _same(a: Floats, b: Floats) -> bool:
    """Return whether two points differ only by a solver's noise."""
    return bool((abs(a - b) <= tol.SAME * (abs(a) + abs(a).max(initial=0.0) / 1000)).all())
