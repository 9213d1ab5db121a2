"""The direct method: PIQP for a convex QP, and Ipopt for any other."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.backends import symbolic
from pyomo_fuzzy.backends.interior import solve_qp
from pyomo_fuzzy.errors import SolverError
from pyomo_fuzzy.limits.deadline import OutOfTime
from pyomo_fuzzy.limits.effort import sparse_seconds
from pyomo_fuzzy.limits.worker import in_time
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.endings import Ending
from pyomo_fuzzy.taylor.definitions.form import Form
from pyomo_fuzzy.taylor.definitions.problem import Problem, Refined
from pyomo_fuzzy.taylor.definitions.run import LARGE, Finding, Run
from pyomo_fuzzy.taylor.newton.refinement import Face, refine
from pyomo_fuzzy.taylor.proof.incumbent import Incumbent
from pyomo_fuzzy.taylor.smooth.start import first_point, nudged

_NUDGE = 0.01  # of a unit step
_INFINITY = 1e30  # PIQP's; it prints a warning for a row with no limit below that
_FACTORS = 20  # in a run of PIQP
_ENTRIES_A_SECOND = 5e5  # of a QP whose factors have no fill


def interior_point(problem: Problem, run: Run) -> Finding:
    """Solve a scaled convex QP."""
    lp, incumbent = problem.linear, Incumbent(problem, run.tolerance)
    accuracy, weight = tol.SOLVER_NOISE, 1.0
    for _ in range(2):
        if run.deadline.has_passed or (found := _piqp(problem, accuracy, weight, run)) is None:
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
            return incumbent.finding(Ending.CLOSED)
        # PIQP takes large multipliers for infeasibility, and a lighter objective shrinks them.
        accuracy, weight = (tol.FLAT, 1.0) if converged else (accuracy, 1 / len(x))
    # If only rounding has closed the gap, the point is no guide for what follows.
    return Finding() if incumbent.closed() else incumbent.finding(Ending.UNSETTLED)


def by_ipopt(form: Form, start: Floats, run: Run) -> Finding:
    """Ipopt stays wherever the slopes vanish. If it does so at once, it gets a second start."""
    program, functions = form.program, form.functions
    start, found = first_point(functions, start), Finding(method="direct", solver="ipopt")
    for x in (start, nudged(program, start, _NUDGE, np.random.default_rng(0))):
        if run.deadline.has_passed or (found.x is not None and functions.undefined_terms(x)):
            break
        x, duals = symbolic.by_ipopt(program, x, run.deadline)
        x = np.clip(x, program.lower, program.upper)
        if (value := program.sense * program.value(x)) < found.value - tol.SOLVER_NOISE:
            found = replace(found, x=x, value=value, duals=duals, is_local=True)
        if not np.allclose(x, start, atol=tol.NEARBY):
            break
    return found


def _sides(values: Floats, duals: Floats, lower: Floats, upper: Floats) -> np.ndarray:
    """A limit is active where its multiplier has outgrown its slack."""
    return (-duals > upper - values).astype(int) - (duals > values - lower)


def _piqp(
    problem: Problem, accuracy: float, weight: float, run: Run
) -> tuple[bool, Floats, Floats, Floats] | None:
    """Whether PIQP converged, and its point, row multipliers and reduced costs, if it has any."""
    lp = problem.linear
    limited = np.minimum(abs(lp.row_lower), abs(lp.row_upper)) < _INFINITY
    equal = np.flatnonzero(lp.row_lower == lp.row_upper)
    other = np.flatnonzero((lp.row_lower != lp.row_upper) & limited)
    arrays = (
        *(sp.csc_matrix(weight * problem.hessian), weight * lp.cost),
        *(sp.csc_matrix(lp.matrix[equal]), lp.row_lower[equal]),
        *(sp.csc_matrix(lp.matrix[other]), lp.row_lower[other], lp.row_upper[other]),
        *(lp.lower, lp.upper),
    )
    try:
        found = in_time("PIQP", solve_qp, arrays, accuracy, seconds=_seconds(problem, run))
    except (OutOfTime, SolverError):  # if it has died, LPs take over
        return None
    duals = np.zeros(len(lp.row_lower))
    converged, x, duals[equal], duals[other], reduced = found
    if not np.isfinite(x.sum() + duals.sum()):
        return None
    return converged, x, duals / weight, reduced / weight


def _seconds(problem: Problem, run: Run) -> float:
    """What PIQP may take. It has no clock, so under a deadline no large QP is left to it here."""
    matrix = problem.linear.matrix
    if (size := sum(matrix.shape)) < LARGE:
        return 0.0
    if run.deadline.is_finite:
        return np.inf
    system = sp.block_array([[problem.hessian, matrix.T], [matrix, None]], format="coo")
    return _FACTORS * sparse_seconds(system.row, system.col, size) + system.nnz / _ENTRIES_A_SECOND
