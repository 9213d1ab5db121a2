"""Relax an LP until its numbers are close enough together for a solver to be right about it.

A solver loses the digits of a plan beside a bound of 1e20, and overlooks a cost of 1e-3 beside a
penalty of 1e12. In both cases it still says "optimal". Each step here only relaxes the LP, so a
bound on the result is a bound on the original.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_fuzzy.backends.protocol import Answer, Verdict
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.box import tightened_box
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.taylor.problem import OBJECTIVE, Problem
from pyomo_fuzzy.taylor.run import Run

_FAR = 1e8  # a limit this large, in scaled units, seldom binds
_WIDE = 1e6  # a model whose own costs lie this far apart gets a window; tangents add to that
_WINDOW = 1e8  # solvers were seen to overlook a cost from 1e-9 of the largest
_HEADROOM = 10.0  # of a capped penalty, over the dearest cost that a plan pays
_RESTING = 1e-13  # a column this near a bound is at it


def solve_lp(lp: LinearProgram, run: Run, attempt: int = 0) -> Answer:
    """The backend's answer, found without the far limits unless they matter."""
    limits = {name: getattr(lp, name) for name in ("lower", "upper", "row_lower", "row_upper")}
    far = {
        name: np.isfinite(ends) & (ends <= -_FAR if "lower" in name else ends >= _FAR)
        for name, ends in limits.items()
    }
    if not any(mask.any() for mask in far.values()):
        return run.backend.solve(lp, run.seconds_left, attempt)
    near = {
        name: np.where(far[name], np.copysign(np.inf, ends), ends) for name, ends in limits.items()
    }
    answer = run.backend.solve(replace(lp, **near), run.seconds_left, attempt)
    if answer.x is not None:
        activity = lp.matrix @ answer.x
        broken = [
            far["lower"] & (answer.x < lp.lower),
            far["upper"] & (answer.x > lp.upper),
            far["row_lower"] & (activity < lp.row_lower),
            far["row_upper"] & (activity > lp.row_upper),
        ]
        if not any(mask.any() for mask in broken):
            return answer
    elif answer.verdict is not Verdict.NO_OPTIMUM:
        return answer
    return run.backend.solve(lp, run.seconds_left, attempt)


def has_wide_costs(problem: Problem) -> bool:
    """Whether the objective's coefficients lie so far apart that a solver may miss some."""
    lp, others = problem.linear, problem.others
    movable = lp.lower < lp.upper
    parts = [lp.cost[movable], problem.hessian.diagonal()[movable]]
    sizes = abs(np.concatenate([*parts, others.weight[others.owner == OBJECTIVE]]))
    return bool(sizes.any() and sizes.max() > _WIDE * sizes[sizes > 0].min())


class CostWindow:
    """Brings the costs of a series of MILPs within a ratio that a solver can see.

    Let b be the bound of a column that its cost c prefers. Then c·x = c·b + c·(x − b), and the
    last term is never negative, so a smaller |c| in it gives a relaxation. Costs above the window
    are capped, which loses nothing while those columns stay at b. Costs below it become 0, which
    loses little beside the costs that the plan pays.
    """

    def __init__(self) -> None:
        self._least_top = 0.0

    def applied(self, lp: LinearProgram, plan: Floats | None) -> tuple[LinearProgram, bool]:
        """The relaxed MILP, and whether all its costs are in the window.

        `plan` is the best one so far. The columns past its end are 0 there.
        """
        size = abs(lp.cost)
        best = np.where(lp.cost > 0, lp.lower, lp.upper)
        top = size.max(initial=0.0)
        if plan is not None:
            x = np.append(plan, np.zeros(len(size) - len(plan)))
            paid = size[abs(x - best) > _RESTING * (1 + abs(x))]
            top = min(top, max(_HEADROOM * paid.max(initial=0.0), self._least_top)) or top
        unseen = size < top / _WINDOW
        if (unseen & (lp.cost != 0)).any():
            best = np.where(
                unseen, np.where(lp.cost > 0, *tightened_box(CrispProgram.from_lp(lp))), best
            )
        cost = np.where(unseen, 0.0, np.clip(lp.cost, -top, top))
        cost = np.where(np.isfinite(best), cost, lp.cost)
        changed = cost != lp.cost
        constant = math.fsum([lp.constant, *((lp.cost - cost)[changed] * best[changed])])
        return replace(lp, cost=cost, constant=constant), not (unseen & (cost != 0)).any()

    def learn(self, lp: LinearProgram, relaxed: LinearProgram, x: Floats) -> None:
        """Raise the cap if the solution `x` of `relaxed` made use of it."""
        capped = (abs(relaxed.cost) < abs(lp.cost)) & (relaxed.cost != 0)
        best = np.where(lp.cost > 0, lp.lower, lp.upper)
        if (capped & (abs(x - best) > _RESTING * (1 + abs(x)))).any():
            self._least_top = _HEADROOM * abs(relaxed.cost).max()
