"""In a series of like problems, try the last optimum's face before any LP."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_fuzzy.taylor.definitions.problem import Problem
from pyomo_fuzzy.taylor.definitions.run import Run, Solution, Status
from pyomo_fuzzy.taylor.newton.refinement import Face, refine
from pyomo_fuzzy.taylor.proof.incumbent import Incumbent
from pyomo_fuzzy.taylor.separable.scaling import Scaling


def remember(solution: Solution, run: Run) -> None:
    if solution.status is Status.OPTIMAL and solution.x is not None and solution.duals is not None:
        run.memory[f"optimum of {len(solution.duals)} by {len(solution.x)}"] = solution


def resumed(problem: Problem, scaling: Scaling, run: Run) -> Solution | None:
    """The optimum of a scaled convex problem, if refining the last one reaches and proves it."""
    lp = problem.linear
    last = run.memory.get(f"optimum of {len(lp.row_lower)} by {len(lp.cost)}")
    if last is None or problem.is_large_lp:  # the simplex method restarts such an LP better
        return None
    x = problem.nearest_in_box(last.x / scaling.columns)
    duals = last.duals / scaling.rows * scaling.objective
    duals[~np.isfinite(np.where(duals > 0, lp.row_lower, lp.row_upper))] = 0.0
    face = Face((x == lp.upper).astype(int) - (x == lp.lower), -np.sign(duals))
    incumbent = Incumbent(problem, run.tolerance)
    for point in refine(problem, x, duals, face, run):
        incumbent.offer_refined(point)
    return (
        replace(incumbent.solution(Status.OPTIMAL), method=last.method, solver=last.solver)
        if incumbent.proved()
        else None
    )
