"""Hands an LP to the backend at a scale that its tolerances suit, and checks the bound."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_fuzzy.backends.protocol import Answer
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.problem import Problem
from pyomo_fuzzy.taylor.definitions.run import Run
from pyomo_fuzzy.taylor.proof.certificate import lp_bound
from pyomo_fuzzy.taylor.proof.incumbent import Incumbent
from pyomo_fuzzy.taylor.relaxations.cost_window import CostWindow, has_wide_costs
from pyomo_fuzzy.taylor.relaxations.relaxation import sharpened

_LARGEST_COST = 1e11  # solvers lose their way well before they take a cost for infinite
_ZOOM = 32.0
_GAP_SHARE = 0.2
_NEARLY_CLOSED = 1000  # gaps in the value, from which one exact MILP beats several loose ones
_ALONE = 0.99  # of the gap allowed, that a MILP may use if it is the whole problem


class Oracle:
    """Answers in the problem's own units.

    Attributes:
        attempt: Passed to the backend; raised after an answer that could not be used.
        first_gap: What a MILP may leave open before there is any plan.
        window: Set where the LPs are MILPs whose costs lie too far apart.
    """

    def __init__(self, problem: Problem, incumbent: Incumbent, run: Run) -> None:
        self._problem, self._incumbent, self._run = problem, incumbent, run
        self._zoom, self._sharp, self._value = 1.0, False, math.inf
        self.attempt, self.first_gap = 0, 0.0
        self.window = CostWindow() if not problem.is_convex and has_wide_costs(problem) else None

    def try_harder(self) -> None:
        """Make the solver's tolerances count for less, and then try its other settings."""
        self.attempt += self._sharp
        self._zoom, self._sharp = self._zoom * _ZOOM, True

    def solve(self, lp: LinearProgram) -> Answer:
        held = (lp.lower == lp.upper) & (lp.cost != 0)
        if held.any():  # such a cost is a constant, and must not set the scale of the others
            constant = lp.constant + float(lp.cost[held] @ lp.lower[held])
            lp = replace(lp, cost=np.where(held, 0.0, lp.cost), constant=constant)
        if self.window is None or not lp.integer.any():
            return self._checked(lp)
        leader = self._incumbent.leader
        relaxed, trusted = self.window.applied(lp, leader.x if leader else None)
        answer = self._checked(relaxed)
        if answer.x is not None:
            self.window.learn(lp, relaxed, answer.x)
        return answer if trusted else replace(answer, bound=-math.inf)

    def _checked(self, lp: LinearProgram) -> Answer:
        answer, factor = self._ask(lp)
        if answer.x is not None and answer.duals is not None:
            bound = lp_bound(lp, answer.x, answer.duals, self._run.backend.precision)
            if bound == -math.inf:  # a cost too small for the solver to see still matters
                self._zoom *= _ZOOM
                self.attempt += self._zoom > _ZOOM**2
            return replace(answer, bound=bound)
        if answer.x is not None and math.isfinite(answer.bound):
            # Nothing checks this bound, so it counts only if the solver could see the gap.
            at = self._incumbent.best or self._problem.expand(
                answer.x[: len(self._problem.linear.cost)]
            )
            wanted = self._factor(lp, self._incumbent.allowed(at))
            if wanted > 8 * factor:
                self._zoom = wanted
                return replace(answer, bound=answer.bound - tol.MILP_GAP / factor)
        return answer

    def _factor(self, lp: LinearProgram, allowed: float) -> float:
        ceiling = _LARGEST_COST / max(abs(lp.cost).max(initial=0.0), tol.JUST_POSITIVE)
        wanted = min(tol.MILP_GAP / allowed, ceiling / 1e3)
        return min(max(self._zoom, wanted), ceiling)

    def _gap(self) -> float:
        """What a MILP may leave open. One on tangents need not be exact while plans improve."""
        incumbent, best = self._incumbent, self._incumbent.best
        if best is None:
            return self.first_gap
        improving, self._value = best.value < self._value - incumbent.allowed(best), best.value
        is_wide = abs(best.value) / _NEARLY_CLOSED < incumbent.gap < math.inf
        loose = improving and is_wide and not self._problem.is_linear
        share = _ALONE if self._problem.is_linear and not self.window else 0.5
        return max(share * incumbent.allowed(best), incumbent.gap * _GAP_SHARE if loose else 0.0)

    def _ask(self, lp: LinearProgram) -> tuple[Answer, float]:
        best, discrete = self._incumbent.best, lp.integer.any()
        factor = self._factor(lp, math.inf)
        if discrete:
            allowed = self._incumbent.allowed(best) if best and best.value else self._run.tolerance
            factor = self._factor(lp, allowed)
        # Measured from the best value, a solver's relative tolerance becomes an absolute one.
        # But a loose gap is left to the solver, which knows the value to measure it by.
        is_loose = self._run.tolerance >= tol.LOOSE_GAP and (
            best is None or self._problem.is_linear
        )
        origin = 0.0 if is_loose and discrete else best.value if best and discrete else lp.constant
        given = replace(lp, cost=factor * lp.cost, constant=factor * (lp.constant - origin))
        if discrete and self._sharp:
            given = sharpened(given)
        elif discrete:
            gap = 0.0 if is_loose and self._problem.is_linear else factor * self._gap()
            given = replace(given, gap=gap, start=best.x if best else None)
        if discrete and is_loose:
            share = _ALONE if self._problem.is_linear and not self._sharp else 0.5
            given = replace(given, relative_gap=share * self._run.tolerance)
        answer = self._run.solve_lp(given, self.attempt)
        return replace(
            answer,
            x=None if answer.x is None else answer.x[: len(lp.cost)],
            bound=answer.bound / factor + origin,
            duals=None if answer.duals is None else answer.duals / factor,
        ), factor
