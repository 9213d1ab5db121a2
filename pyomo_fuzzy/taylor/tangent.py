"""The tangent method: relax, solve the LP, refine its point, and expand there next."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_fuzzy.backends.protocol import Answer, Verdict
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.taylor.diagnosis import diagnose, prove_unbounded
from pyomo_fuzzy.taylor.incumbent import Incumbent
from pyomo_fuzzy.taylor.knots import Knots
from pyomo_fuzzy.taylor.oracle import Oracle
from pyomo_fuzzy.taylor.problem import Expansion, Problem
from pyomo_fuzzy.taylor.products import Envelope, envelopes
from pyomo_fuzzy.taylor.refinement import Face, nearest_feasible, refine
from pyomo_fuzzy.taylor.relaxation import relax, touching
from pyomo_fuzzy.taylor.run import LARGE, OUT_OF_TIME, Run, Solution, Status, Step

_FORGETFUL_ROUNDS = 10  # after these, a QP keeps its tangents too, which forces convergence
_CHORDS_ALONE = 3  # rounds, after which a non-convex objective gets a second bound
_BOLD_ROUNDS = 2  # after these, a QP is refined by cautious steps
_MANY_SQUARES = 50
_HELD_ROUNDS = 20  # for the continuous part of one integer point
_MOST_STALLS = 4
_MOST_FAILURES = 8  # LPs in a row with no optimum
_SAME = 1e-9
STALLED = (
    "The LP solver repeats a point without closing the gap. The model may be badly scaled, have "
    "a very large big-M, or have constraints with no interior; another solver may finish it."
)
NO_RAY = (
    "The LPs have no optimum, yet no ray proves the model unbounded. The objective may fall "
    "without end along a curve; bounds on the variables would settle it."
)


def minimise(problem: Problem, start: Floats, run: Run) -> Solution:
    """Solve a scaled problem."""
    search = _Search(problem, start, run)
    if ending := search.head_start():
        return replace(ending, steps=tuple(search.steps))
    while not (limit := run.exhausted(search.steps)):
        lp = search.relaxation()()
        answer = search.oracle.solve(lp)
        if answer.verdict in (Verdict.INFEASIBLE, Verdict.NO_OPTIMUM):
            ending = search.after_failure(lp, answer)
        else:
            ending = search.after_point(lp, answer)
        if ending:
            return replace(ending, steps=tuple(search.steps))
    return replace(search.incumbent.solution(Status.LIMIT, limit), steps=tuple(search.steps))


class _Search:
    """The state between LPs. Each `after_*` gives the ending, or None to go on."""

    def __init__(self, problem: Problem, start: Floats, run: Run) -> None:
        self.problem, self.run = problem, run
        self.centre = problem.nearest_in_box(start)
        self.knots = Knots.around(problem, self.centre)
        self.incumbent = Incumbent(problem, run.tolerance)
        self.incumbent.offer(problem.expand(self.centre))
        self.oracle = Oracle(problem, self.incumbent, run)
        self.steps: list[Step] = []
        self._envelopes: tuple[Envelope, ...] | None = None
        self._landed: Floats | None = None
        self._failures = self._stalls = 0
        self._was_closed = False

    def relaxation(self) -> Callable[[], LinearProgram]:
        """What builds this round's LP. A step keeps it, in place of the LP."""
        return partial(relax, self.problem, self.knots, self._envelopes or ())

    def _record(self, lp: Callable[[], LinearProgram], point: Floats, remark: str = "") -> None:
        leader = self.incumbent.leader
        at = leader or self.problem.expand(point)
        bound = min(self.incumbent.bound, leader.value if leader else math.inf)
        self.run.record(self.steps, Step(self.centre, at.x, at.value, bound, lp, remark))

    def head_start(self) -> Solution | None:
        """Where the first LP would be costly, try Newton steps alone for a better start.

        If they reach the optimum, its own Taylor LP, which has no pieces, is the only LP needed.
        """
        problem, (m, n) = self.problem, self.problem.linear.matrix.shape
        if not problem.is_convex or len(problem.others) or len(problem.squares) < _MANY_SQUARES:
            return None
        for point in refine(problem, self.centre, None, Face(np.zeros(n), np.zeros(m)), self.run):
            self.incumbent.offer_refined(point)
        if self.incumbent.best is None or not self.incumbent.refined:
            return None
        if self.incumbent.proved() and self._solved_taylor_lp(self.incumbent.best):
            return self.incumbent.solution(Status.OPTIMAL)
        self.centre = self.incumbent.best.x
        self.knots = Knots.around(problem, self.centre)
        return None

    def _solved_taylor_lp(self, at: Expansion) -> bool:
        lp = partial(self.problem.taylor_lp, at)
        solved = self.oracle.solve(lp()).verdict is Verdict.OPTIMAL
        if solved:
            self.centre = at.x
            self._record(lp, at.x)
        return solved

    def after_failure(self, lp: LinearProgram, answer: Answer) -> Solution | None:
        self._record(self.relaxation(), self.centre, "no optimum")
        if ending := diagnose(self.problem, lp, self.incumbent, self.run.inner(), minimise):
            return ending
        self._failures += 1
        if self._failures > _MOST_FAILURES:
            return self.incumbent.solution(Status.LIMIT, NO_RAY)
        self.oracle.attempt += self._failures > 1 or answer.verdict is Verdict.INFEASIBLE
        if answer.verdict is Verdict.NO_OPTIMUM or self.incumbent.leader:  # some CBCs confuse them
            self.knots = self.knots.widened()
        return None

    def after_point(self, lp: LinearProgram, answer: Answer) -> Solution | None:
        problem, incumbent = self.problem, self.incumbent
        leader, gap, self._failures = incumbent.leader, incumbent.gap, 0
        size = 0.0 if answer.x is None else abs(lp.constant) + abs(lp.cost) @ abs(answer.x)
        incumbent.raise_bound(answer.bound, float(size))
        if answer.x is None:
            return self._cut_short(answer)
        landed = problem.nearest_in_box(answer.x[: len(self.centre)])
        tried = self._improve(lp, answer, landed)
        self._record(self.relaxation(), landed)

        closed = incumbent.closed()
        if closed and (incumbent.refined or self._was_closed or not len(problem.curves)):
            return self._optimal(answer.bound)
        if answer.cut_short:
            return self._cut_short(answer)
        if incumbent.gap < 0 and not incumbent.closed(stalled=True):  # a plan refutes the bound
            incumbent.bound = -math.inf
            self.oracle.attempt += 1
        repeated = self._landed is not None and np.allclose(landed, self._landed, _SAME, _SAME)
        spent = repeated or incumbent.closed(stalled=True)
        one_lp = not len(problem.curves) and not self.oracle.window
        if (spent and not abs(incumbent.gap) < abs(gap) / 2) or one_lp:
            self._stalls += 1
            if self._stalls > _MOST_STALLS:
                if incumbent.closed(stalled=True):
                    return self._optimal(answer.bound)
                return self._unbounded() or incumbent.solution(Status.LIMIT, STALLED)
            self.oracle.try_harder()

        # Under curved rows, feasible points are rare, and an old one may be far from the optimum.
        lagging = problem.has_curved_rows and incumbent.leader is leader
        self.centre = landed if incumbent.leader is None or lagging else incumbent.leader.x
        self._landed, self._was_closed = landed, closed
        self._move_knots(landed, tried)
        if len(self.steps) >= _CHORDS_ALONE and problem.concave.any() and self._envelopes is None:
            self._envelopes = envelopes(problem, self.centre, self.run.inner())
        return None

    def _cut_short(self, answer: Answer) -> Solution:
        reason = answer.reason if answer.verdict is Verdict.STOPPED else OUT_OF_TIME
        return self.incumbent.solution(Status.LIMIT, reason)

    def _unbounded(self) -> Solution | None:
        """A solver may call an unbounded LP optimal, and far down a ray any point looks so."""
        feasible = self.incumbent.leader is not None
        return prove_unbounded(self.problem, feasible, self.run.inner(), minimise)

    def _improve(self, lp: LinearProgram, answer: Answer, landed: Floats) -> Floats:
        """Offer the LP's point and the points that it leads to; return the last refined one."""
        problem, incumbent = self.problem, self.incumbent
        leader, at, tried = incumbent.leader, problem.expand(landed), landed
        duals = None if answer.duals is None else answer.duals[: len(at.activity)]
        incumbent.offer(at, duals)
        assert answer.x is not None
        face = Face.of(lp, answer.x, self.run.backend.precision, answer.basic)
        cautious = problem.is_convex and not len(problem.others) and len(self.steps) >= _BOLD_ROUNDS
        for point in refine(problem, landed, duals, face, self.run, cautious):
            incumbent.offer_refined(point)
            tried = point.at.x
        doubted = self.oracle.window or incumbent.nearly_proved()
        if doubted and problem.linear.integer.any():  # a cost was unseen, or an integer leaked
            held = replace(problem, linear=problem.linear.with_integers_held(landed))
            brief = replace(self.run.inner(), max_iterations=_HELD_ROUNDS)
            if (x := minimise(held, landed, brief).x) is not None:
                incumbent.offer(problem.expand(x))
                tried = x
        if leader is not None and problem.is_convex and not incumbent.closed():
            direction = landed - leader.x
            first, last = leader.gradient @ direction, at.gradient @ direction
            if first < 0 < last:  # the best point between the two; exact for a quadratic
                between = leader.x + first / (first - last) * direction
                incumbent.offer(problem.expand(problem.nearest_in_box(between)), duals)
        if (nearly := incumbent.nearly_proved()) is not None:
            mended = nearest_feasible(problem, nearly.x, self.run)
            if mended is not None:
                incumbent.offer(problem.expand(mended), duals)
        return tried

    def _move_knots(self, landed: Floats, tried: Floats) -> None:
        problem, curves, knots = self.problem, self.problem.curves, self.knots
        y_centre, y_landed, y_tried = map(curves.arguments, (self.centre, landed, tried))
        if not problem.is_convex or len(problem.others) or len(self.steps) > _FORGETFUL_ROUNDS:
            knots = knots.keeping(curves, [y_landed, y_tried], ~problem.concave)
            knots = knots.bisected(curves, y_landed, problem.concave)
        self.knots = knots.moved(curves, y_centre, y_landed)

    def _optimal(self, lp_value: float) -> Solution:
        problem, best = self.problem, self.incumbent.best
        assert best is not None
        solution = self.incumbent.solution(Status.OPTIMAL)
        if not self.incumbent.proved() and (ending := self._unbounded()):
            return ending
        if not problem.is_convex:
            return replace(
                solution,
                last_lp=partial(touching, problem, self.knots, self._envelopes or (), best.x),
            )
        # Multipliers have proved the point, perhaps before any LP's value reached it. The Taylor
        # LP at that point has this value, so a reader who solves the last LP finds the bound.
        unseen = best.value - lp_value > self.incumbent.allowed(best)
        small = sum(problem.linear.matrix.shape) < LARGE
        if unseen and small and self.run.on_step and not self.run.exhausted(self.steps):
            self._solved_taylor_lp(best)
        return solution
