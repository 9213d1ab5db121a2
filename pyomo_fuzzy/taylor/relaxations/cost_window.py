"""Relax a MILP until its costs are close enough together for a solver to be right about it.

A solver overlooks a cost of 1e-3 beside a penalty of 1e12, and still says "optimal".
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.box import tightened_box
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.problem import OBJECTIVE, Problem

_WIDE = 1e6  # a model whose own costs lie this far apart gets a window; tangents add to that
_WINDOW = 1e8  # solvers were seen to overlook a cost from 1e-9 of the largest
_HEADROOM = 10.0  # of a capped penalty, over the dearest cost that a plan pays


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
            paid = size[abs(x - best) > tol.FLAT * (1 + abs(x))]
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
        if (capped & (abs(x - best) > tol.FLAT * (1 + abs(x)))).any():
            self._least_top = _HEADROOM * abs(relaxed.cost).max()
