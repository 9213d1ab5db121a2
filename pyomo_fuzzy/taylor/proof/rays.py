"""Prove a non-convex problem unbounded, when a concave square has no finite range."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, row_ranges
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.endings import Ending
from pyomo_fuzzy.taylor.definitions.problem import Problem
from pyomo_fuzzy.taylor.definitions.run import EMPTY, Finding, Run
from pyomo_fuzzy.taylor.proof.diagnosis import Minimise, recession_cone

_SEARCH_ROUNDS = 25  # a ray of negative curvature need not be the most negative


def find_bending_ray(problem: Problem, run: Run, minimise: Minimise) -> Finding:
    """A ray, or that there is no plan; or neither, if the problem may have an optimum.

    Along a feasible ray x + t·d the objective is f(x) + t·∇f(x)·d + ½t²·d′Qd. It falls
    without end if d′Qd < 0, or if d′Qd = 0 and ∇f(x)·d < 0 at some feasible x.
    """
    region, hessian, squares = problem.rows_only(), problem.hessian, problem.squares
    origin = np.zeros(len(problem.linear.cost))
    found = minimise(region, origin, run)
    if found.x is None:
        return EMPTY if found.ending is Ending.EMPTY else Finding()

    cone = recession_cone(replace(problem, squares=region.squares))
    cone = replace(cone, cost=0 * cone.cost)
    low, high = row_ranges(squares.forms, cone.lower, cone.upper)
    bending = Problem(
        cone, hessian, replace(squares, low=low, high=high), Problem.from_lp(cone).others
    )

    def along(d: Floats | None) -> Finding | None:
        if d is None or abs(d).max() < tol.NEARBY:
            return None
        d, x = np.where(abs(d) > tol.RESIDUE, d, 0.0), found.x
        bend, size = d @ (hessian @ d), abs(d) @ (abs(hessian) @ abs(d))
        falls = bend < -tol.DESCENT * size
        if abs(bend) <= tol.FLAT * size:
            cost, constant = hessian @ d, float(problem.linear.cost @ d)
            slope = replace(region.linear, cost=cost, constant=constant)
            least = minimise(replace(region, linear=slope), origin, run)
            if (
                x := least.x
            ) is None and least.ray is not None:  # go on until the slope is negative
                x, far = least.ray
                x = x + far * np.ceil(2 * (abs(constant + cost @ x) + 1) / abs(cost @ far))
            falls = x is not None and constant + cost @ x < -tol.DESCENT * abs(cost) @ abs(x)
        return Finding(ending=Ending.RAY, ray=(x, d)) if falls and x is not None else None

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
        if ending := along(ray):
            return ending
    search = replace(run, tolerance=0.5, max_iterations=_SEARCH_ROUNDS)
    return along(minimise(bending, origin, search).x) or Finding()
