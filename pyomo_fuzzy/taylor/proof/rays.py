"""Prove a non-convex problem unbounded, when a concave square has no finite range."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, row_ranges
from pyomo_fuzzy.taylor.definitions.problem import Problem
from pyomo_fuzzy.taylor.definitions.run import Run, Solution, Status
from pyomo_fuzzy.taylor.definitions.tolerances import DESCENT
from pyomo_fuzzy.taylor.proof.diagnosis import INFEASIBLE, UNBOUNDED, Minimise, recession_cone

_SEARCH_ROUNDS = 25  # a ray of negative curvature need not be the most negative


def ending_without_range(problem: Problem, run: Run, minimise: Minimise) -> Solution | None:
    """INFEASIBLE or UNBOUNDED if that can be proved; None if the problem may have an optimum.

    Along a feasible ray x + t·d the objective is f(x) + t·∇f(x)·d + ½t²·d′Qd. It falls
    without end if d′Qd < 0, or if d′Qd = 0 and ∇f(x)·d < 0 at some feasible x.
    """
    region, hessian, squares = problem.rows_only(), problem.hessian, problem.squares
    origin = np.zeros(len(problem.linear.cost))
    found = minimise(region, origin, run)
    if found.status is not Status.OPTIMAL:
        return INFEASIBLE if found.status is Status.INFEASIBLE else None

    cone = recession_cone(replace(problem, squares=region.squares))
    cone = replace(cone, cost=0 * cone.cost)
    low, high = row_ranges(squares.forms, cone.lower, cone.upper)
    bending = Problem(
        cone, hessian, replace(squares, low=low, high=high), Problem.from_lp(cone).others
    )

    def falls(d: Floats | None) -> bool:
        if d is None or abs(d).max() < 1e-3:
            return False
        d = np.where(abs(d) > 1e-12, d, 0.0)
        bend, size = d @ (hessian @ d), abs(d) @ (abs(hessian) @ abs(d))
        if abs(bend) > 1e-13 * size:
            return bool(bend < -DESCENT * size)
        slope = replace(region.linear, cost=hessian @ d, constant=float(problem.linear.cost @ d))
        least = minimise(replace(region, linear=slope), origin, run)
        if least.x is None:
            return least.status is Status.UNBOUNDED
        return bool(least.value < -DESCENT * (abs(slope.constant) + abs(slope.cost) @ abs(least.x)))

    costs = [
        sign * form
        for form in squares.forms[np.flatnonzero(squares.weight < 0)].toarray()
        for sign in (1, -1)
    ]
    costs.append(problem.linear.cost)
    endless = np.flatnonzero((cone.lower < cone.upper) & (abs(hessian).sum(axis=0) > 0))
    costs += [sign * (np.arange(len(origin)) == j) for j in endless[:20] for sign in (1.0, -1.0)]
    for cost in filter(np.any, costs):
        ray = minimise(Problem.from_lp(replace(cone, cost=cost / abs(cost).max())), origin, run).x
        if falls(ray):
            return UNBOUNDED
    search = replace(run, tolerance=0.5, max_iterations=_SEARCH_ROUNDS)
    return UNBOUNDED if falls(minimise(bending, origin, search).x) else None
