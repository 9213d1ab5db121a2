"""The tangent method: relax, solve the LP, refine its point, and expand there next."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_fuzzy.backends.protocol import Answer, Verdict
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.taylor.diagnosis import diagnose
from pyomo_fuzzy.taylor.incumbent import Incumbent
from pyomo_fuzzy.taylor.knots import Knots
from pyomo_fuzzy.taylor.oracle import Oracle
from pyomo_fuzzy.taylor.problem import Problem
from pyomo_fuzzy.taylor.refinement import Face, nearest_feasible, refine
from pyomo_fuzzy.taylor.relaxation import relax, touching
from pyomo_fuzzy.taylor.run import OUT_OF_TIME, Run, Solution, Status, Step

_FORGETFUL_ROUNDS = 10  # after these, a QP keeps its tangents too, which forces convergence
_MOST_STALLS = 4
_MOST_WIDENINGS = 8
_SAME_POINT = 1e-9
_STALLED = (
    "The LP solver repeats a point without closing the gap. The model may be badly scaled, have "
    "a very large big-M, or have constraints with no interior; another solver may finish it."
)
_NO_OPTIMUM = (
    "The LPs have no optimum, yet no ray proves the model unbounded. The objective may fall "
    "without end along a curve; bounds on the variables would settle it."
)


def minimise(problem: Problem, start: Floats, run: Run) -> Solution:
    """Solve a scaled problem."""
    centre = problem.nearest_in_box(start)
    knots, incumbent = Knots.around(problem, centre), Incumbent(problem, run.tolerance)
    incumbent.offer(problem.expand(centre))
    oracle = Oracle(problem, incumbent, run)
    steps: list[Step] = []
    landed, failures, stalls, was_closed = None, 0, 0, False

    def finish(status: Status, message: str = "") -> Solution:
        solution = replace(incumbent.solution(status, message), steps=tuple(steps))
        if status is Status.OPTIMAL and not problem.is_convex:
            return replace(solution, last_lp=partial(touching, problem, knots, solution.x))
        return solution

    def record(point: Floats, remark: str = "") -> None:
        value = problem.expand(point).value if incumbent.leader is None else incumbent.leader.value
        bound = min(incumbent.bound, incumbent.leader.value if incumbent.leader else math.inf)
        run.record(steps, Step(centre, point, value, bound, partial(relax, problem, knots), remark))

    while not (limit := run.exhausted(steps)):
        lp = relax(problem, knots)
        answer = oracle.solve(lp)

        if answer.verdict in (Verdict.INFEASIBLE, Verdict.NO_OPTIMUM):
            record(centre, "no optimum")
            if ending := diagnose(problem, lp, answer, incumbent, run.inner(), minimise):
                return replace(ending, steps=tuple(steps))
            if (failures := failures + 1) > _MOST_WIDENINGS:
                return finish(Status.LIMIT, _NO_OPTIMUM)
            oracle.attempt += failures > 1 or answer.verdict is Verdict.INFEASIBLE
            knots = knots.widened() if answer.verdict is Verdict.NO_OPTIMUM else knots
            continue

        incumbent.raise_bound(answer.bound)
        if answer.x is None:
            return finish(Status.LIMIT, OUT_OF_TIME)
        previous, landed = landed, problem.nearest_in_box(answer.x[: len(centre)])
        leader, gap = incumbent.leader, incumbent.gap
        tried = _improve(problem, incumbent, lp, answer, landed, run)
        lagging = problem.has_curved_rows and incumbent.leader is leader
        best = landed if incumbent.leader is None or lagging else incumbent.leader.x
        record(incumbent.leader.x if incumbent.leader else landed)

        if incumbent.closed() and (incumbent.refined or was_closed or not len(problem.curves)):
            return finish(Status.OPTIMAL)
        was_closed = incumbent.closed()
        if answer.verdict is Verdict.OUT_OF_TIME:
            return finish(Status.LIMIT, OUT_OF_TIME)
        if incumbent.gap < 0 and not was_closed:  # a feasible point refutes the solver's bound
            incumbent.bound, oracle.attempt = -math.inf, oracle.attempt + 1
        repeated = previous is not None and np.allclose(landed, previous, _SAME_POINT, _SAME_POINT)
        if (repeated and not incumbent.gap < gap / 2) or not len(problem.curves):
            if (stalls := stalls + 1) > _MOST_STALLS:
                settled = incumbent.closed(stalled=True)
                return finish(Status.OPTIMAL) if settled else finish(Status.LIMIT, _STALLED)
            oracle.try_harder()

        centre = best
        knots = _next_knots(problem, knots, centre, landed, tried, len(steps))
    return finish(Status.LIMIT, limit)


def _improve(
    problem: Problem,
    incumbent: Incumbent,
    lp: LinearProgram,
    answer: Answer,
    landed: Floats,
    run: Run,
) -> Floats:
    """Offer the LP's point and the points that it leads to; return the last of them."""
    assert answer.x is not None
    leader, at = incumbent.leader, problem.expand(landed)
    duals = None if answer.duals is None else answer.duals[: len(at.activity)]
    incumbent.offer(at, duals)
    face = Face.of(lp, answer.x, run.backend.precision, answer.basic)
    tried = landed
    for point in refine(problem, landed, duals, face, run):
        incumbent.offer_refined(point)
        tried = point.at.x
    if leader is not None and problem.is_convex and not incumbent.closed():
        direction = landed - leader.x
        first, last = leader.gradient @ direction, at.gradient @ direction
        if first < 0 < last:  # the best point between the two; exact for a quadratic
            between = leader.x + first / (first - last) * direction
            incumbent.offer(problem.expand(problem.nearest_in_box(between)), duals)
    if (nearly := incumbent.nearly_proved()) is not None:
        mended = nearest_feasible(problem, nearly.x, run)
        if mended is not None:
            incumbent.offer(problem.expand(mended), duals)
    return tried


def _next_knots(
    problem: Problem, knots: Knots, centre: Floats, landed: Floats, tried: Floats, rounds: int
) -> Knots:
    curves = problem.curves
    y_centre, y_landed, y_tried = map(curves.arguments, (centre, landed, tried))
    if not problem.is_convex or len(problem.others) or rounds > _FORGETFUL_ROUNDS:
        knots = knots.keeping(curves, [y_landed, y_tried], ~problem.concave)
        knots = knots.keeping(curves, [y_landed], problem.concave)
    return knots.moved(curves, y_centre, y_landed)
