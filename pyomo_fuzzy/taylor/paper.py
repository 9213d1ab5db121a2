"""The published loop: expand at a point, solve that LP, and expand at its solution.

It is Frank-Wolfe with a full step, so it can only stop at a vertex.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.taylor.definitions.run import Run, Solution, Status, Step, relative_gap

_SAME_POINT = 1e-9
_DEFAULT = 'The default method (method="tangent") will solve this model.'
_NO_PROOF = "The objective is not known to be convex, so no method here can prove an optimum."
_NO_GRADIENT = "The objective has no gradient at the vertex that LP {last} reached."
_UNBOUNDED_LP = "LP {last} of the paper's loop is unbounded, which says nothing of the model."
_STATIONARY = "The paper's loop stopped at a stationary point, which may be only a local optimum."
_CYCLE = "The paper's loop cycles: LP {last} returns to the point of LP {earlier}."

Solve = Callable[[CrispProgram, Floats, Run], Solution]


def published_loop(
    program: CrispProgram, start: Floats, run: Run, solve: Solve, convex: bool, solvable: bool
) -> Solution:
    """Run the loop, with `solve` for its LPs. `solvable` is whether the default applies."""
    steps: list[Step] = []
    best = Solution(Status.LIMIT, method="paper")
    advice = _DEFAULT if solvable else _NO_PROOF
    x, bound = start, -math.inf

    def finish(status: Status, message: str = "") -> Solution:
        bounded = min(bound, best.value)
        gap = 0.0 if status is Status.OPTIMAL else relative_gap(best.value, bounded)
        return replace(
            best, status=status, message=message, bound=bounded, gap=gap, steps=tuple(steps)
        )

    def give_up(status: Status, reason: str, earlier: int = 0) -> Solution:
        return finish(status, f"{reason.format(last=len(steps), earlier=earlier)} {advice}")

    while not (limit := run.exhausted(steps)):
        lp = program.taylor_lp(x)
        if not np.isfinite(lp.cost.sum() + lp.constant):
            if steps:
                return give_up(Status.LIMIT, _NO_GRADIENT)
            raise Refusal("{place} has no gradient at the start. Give the variables other values.")
        vertex = solve(CrispProgram.from_lp(lp), np.empty(0), run.inner())
        point = x if vertex.x is None else vertex.x
        value = program.sense * program.value(point)
        if convex and vertex.status is Status.OPTIMAL:
            bound = max(bound, vertex.bound)
        remark = "" if vertex.status is Status.OPTIMAL else str(vertex.status)
        run.record(steps, Step(x, point, value, bound, partial(program.taylor_lp, x), remark))

        if vertex.status is Status.UNBOUNDED and len(program.terms) > 1 + len(x):
            return give_up(Status.LIMIT, _UNBOUNDED_LP)
        if vertex.status is not Status.OPTIMAL:
            return replace(vertex, steps=tuple(steps), method="paper")
        if _same(point, x):
            best = replace(best, x=point, value=value, duals=vertex.duals)
            return finish(Status.OPTIMAL) if convex else give_up(Status.LIMIT, _STATIONARY)
        if value < best.value:
            best = replace(best, x=point, value=value)
        for number, step in enumerate(steps[:-1], 1):
            if _same(point, step.point):
                return give_up(Status.CYCLING, _CYCLE, earlier=number)
        x = point
    return finish(Status.LIMIT, limit)


def _same(a: Floats, b: Floats) -> bool:
    return bool((abs(a - b) <= _SAME_POINT * (abs(a) + 1e-3 * abs(a).max(initial=0.0))).all())
