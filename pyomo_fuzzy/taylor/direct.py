"""The direct method: PIQP for a convex QP, and Ipopt for any other. Their answers are checked."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.backends.interior import solve_qp
from pyomo_fuzzy.backends.symbolic import by_ipopt
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.taylor.definitions.problem import Problem, Refined
from pyomo_fuzzy.taylor.definitions.run import LARGE, OUT_OF_TIME, Run, Solution, Status
from pyomo_fuzzy.taylor.newton.refinement import Face, refine
from pyomo_fuzzy.taylor.proof.first_order import is_stationary, missed_rows, unit_steps
from pyomo_fuzzy.taylor.proof.incumbent import Incumbent
from pyomo_fuzzy.taylor.smooth.functions import Functions

_FIRST_ACCURACY, _LAST_ACCURACY = 1e-9, 1e-13
_UNPROVED = "PIQP's answer did not pass the check of optimality."


def interior_point(problem: Problem, run: Run) -> Solution:
    """Solve a scaled convex QP. Any ending but a proved optimum is a `LIMIT`."""
    lp, incumbent = problem.linear, Incumbent(problem, run.tolerance)
    accuracy, weight = _FIRST_ACCURACY, 1.0
    for _ in range(2):
        if run.seconds_left <= 0 or (found := _piqp(problem, accuracy, weight, run)) is None:
            break
        converged, x, duals, reduced = found
        at = problem.expand(problem.nearest_in_box(x))
        face = Face(
            _sides(at.x, reduced, lp.lower, lp.upper),
            _sides(at.activity, duals, lp.row_lower, lp.row_upper),
        )
        for point in refine(problem, at.x, duals, face, run):
            incumbent.offer_refined(point)
        if not incumbent.closed():
            incumbent.offer_refined(Refined(at, duals))
        if incumbent.proved():
            return incumbent.solution(Status.OPTIMAL)
        # PIQP takes large multipliers for infeasibility, and a lighter objective shrinks them.
        accuracy, weight = (_LAST_ACCURACY, 1.0) if converged else (accuracy, 1 / len(x))
    if incumbent.closed():  # by rounding alone, so the point is no guide for what follows
        return Solution(Status.LIMIT, _UNPROVED)
    return incumbent.solution(Status.LIMIT, OUT_OF_TIME if run.seconds_left <= 0 else _UNPROVED)


def by_ipopt_checked(functions: Functions, start: Floats, run: Run) -> Solution:
    """A local optimum; or else a `LIMIT` with Ipopt's last point, which need not be a plan."""
    program = functions.program
    x, duals = by_ipopt(program, start, run.seconds_left)
    point = functions.at(x := np.clip(x, program.lower, program.upper))
    slopes, first = (functions.slopes(at, by_casadi=False) for at in (x, start))
    if slopes is None or first is None or not np.isfinite(point.values).all():
        return Solution(Status.LIMIT)
    unit = abs(first.jacobian[[0]].toarray()[0] * unit_steps(program, start)).max() or 1.0
    if missed_rows(program, point, slopes).any() or not is_stationary(
        program, point, slopes, duals, unit
    ):
        return Solution(Status.LIMIT, x=x)
    value = float(point.values[0])
    return Solution(
        Status.LOCALLY_OPTIMAL, "", x, value, duals=duals, method="direct", solver="ipopt"
    )


def _sides(values: Floats, duals: Floats, lower: Floats, upper: Floats) -> np.ndarray:
    """A limit is active where its multiplier has outgrown its slack."""
    return (-duals > upper - values).astype(int) - (duals > values - lower)


def _piqp(
    problem: Problem, accuracy: float, weight: float, run: Run
) -> tuple[bool, Floats, Floats, Floats] | None:
    """Whether PIQP converged, and its point, row multipliers and reduced costs, if it has any."""
    lp = problem.linear
    limited = np.isfinite(np.minimum(abs(lp.row_lower), abs(lp.row_upper)))
    equal = np.flatnonzero(lp.row_lower == lp.row_upper)
    other = np.flatnonzero((lp.row_lower != lp.row_upper) & limited)
    arrays = (
        *(sp.csc_matrix(weight * problem.hessian), weight * lp.cost),
        *(sp.csc_matrix(lp.matrix[equal]), lp.row_lower[equal]),
        *(sp.csc_matrix(lp.matrix[other]), lp.row_lower[other], lp.row_upper[other]),
        *(lp.lower, lp.upper),
    )
    found = run.in_time(solve_qp, (arrays, accuracy), sum(lp.matrix.shape) >= LARGE)
    if found is None:
        return None
    duals = np.zeros(len(lp.row_lower))
    converged, x, duals[equal], duals[other], reduced = found
    if not np.isfinite(x.sum() + duals.sum()):
        return None
    return converged, x, duals / weight, reduced / weight
