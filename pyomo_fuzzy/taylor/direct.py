"""The methods that hand a program to a nonlinear solver.

The *direct* method uses PIQP for a convex QP, and Ipopt for any other continuous program. The
*native* method gives the whole program to the user's solver as it is.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.backends import symbolic
from pyomo_fuzzy.backends.interior import solve_qp
from pyomo_fuzzy.backends.protocol import NativeBackend
from pyomo_fuzzy.errors import MissingDependencyError, SolverError, Unsupported
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.propagation import implied_box
from pyomo_fuzzy.runtime.deadline import EARLY, OutOfTime
from pyomo_fuzzy.runtime.worker import in_time, sparse_seconds
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.local import first_point, nudged
from pyomo_fuzzy.taylor.newton import Face, refine
from pyomo_fuzzy.taylor.proof.incumbent import Incumbent
from pyomo_fuzzy.taylor.proof.verifier import is_ray
from pyomo_fuzzy.taylor.run import EMPTY, LARGE, Bridge, Candidate, Run, Solve, Termination
from pyomo_fuzzy.taylor.separable.scaling import typical
from pyomo_fuzzy.taylor.standard_form import Problem, Refined

_NUDGE = 0.01  # how far Ipopt's second start is from the first, relative to each variable's size
_INFINITY = 1e30  # PIQP's; it prints a warning for a row with no limit below that
_FACTORS = 20  # the usual number of factorisations in a run of PIQP
_ENTRIES_A_SECOND = 5e5  # PIQP's speed, in nonzeros of a QP whose factors have no fill

_NATIVE_INFINITY = 1e20  # SCIP takes any value from here for infinite, in its statuses too
_HUGE = 1e15  # from this size, a solver's value or bound may stand for infinity
_MOST_AXES = 100  # the most coordinate directions that are tried as rays


def interior_point(problem: Problem, run: Run) -> Candidate:
    """Solve a scaled convex QP by PIQP, and refine its point by Newton steps to a proof.

    If that fails, PIQP gets one more run with other settings.

    `incumbent` keeps the best point, and the bound that its duals prove. The Newton steps work on
    the active set (`Face`) that PIQP's multipliers suggest.
    """
    lp, incumbent = problem.linear, Incumbent(problem, run.tolerance)
    accuracy, weight = tol.SOLVER_NOISE, 1.0
    for _ in range(2):
        if run.deadline.has_passed or (answer := _piqp(problem, accuracy, weight, run)) is None:
            break
        converged, x, duals, reduced = answer
        at = problem.expand(problem.nearest_in_box(x))
        columns = _sides(at.x, reduced, lp.lower, lp.upper)
        face = Face(columns, _sides(at.activity, duals, lp.row_lower, lp.row_upper))
        for point in refine(problem, at.x, duals, face, run):
            incumbent.offer_refined(point)
        if not incumbent.closed():
            incumbent.offer_refined(Refined(at, duals))
        if incumbent.proved():
            return incumbent.candidate(Termination.CLOSED)
        # PIQP takes large multipliers for infeasibility, and a lighter objective shrinks them.
        accuracy, weight = (tol.FLAT, 1.0) if converged else (accuracy, 1 / len(x))
    # If only rounding has closed the gap, the point is no guide for what follows.
    return Candidate() if incumbent.closed() else incumbent.candidate(Termination.UNSETTLED)


def by_ipopt(bridge: Bridge, start: Floats, run: Run) -> Candidate:
    """Search for a local optimum of the bridge's program by Ipopt, from `start`.

    Ipopt stays wherever the gradient vanishes, even at a saddle. So if it does not leave the start,
    it runs again from a random point nearby, and the better result is returned.
    """
    program, functions = bridge.program, bridge.functions
    start, best = first_point(functions, start), Candidate(method="direct", solver="ipopt")
    for x in (start, nudged(program, start, _NUDGE, np.random.default_rng(0))):
        if run.deadline.has_passed or (best.x is not None and functions.undefined_terms(x)):
            break
        x, duals = symbolic.by_ipopt(program, x, run.deadline)
        x = np.clip(x, program.lower, program.upper)
        if (value := program.sense * program.value(x)) < best.value - tol.SOLVER_NOISE:
            best = replace(best, x=x, value=value, duals=duals, is_local=True)
        if not np.allclose(x, start, atol=tol.NEARBY):
            break
    return best


def _sides(values: Floats, duals: Floats, lower: Floats, upper: Floats) -> np.ndarray:
    """Guess the active limits at an interior point: −1 lower, 1 upper, 0 neither.

    A limit is active where its multiplier has outgrown its slack.

    All arrays have one entry for each row, or for each column: its value, its multiplier (positive
    at a lower limit) and its limits.
    """
    return (-duals > upper - values).astype(int) - (duals > values - lower)


def _piqp(
    problem: Problem, accuracy: float, weight: float, run: Run
) -> tuple[bool, Floats, Floats, Floats] | None:
    """Run PIQP to this `accuracy`, with the objective multiplied by `weight`.

    Returns whether it converged, its point (n,), the rows' duals (m,) and the reduced costs (n,);
    or None if it has no finite point.
    """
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
        answer = in_time("PIQP", solve_qp, arrays, accuracy, seconds=_seconds(problem, run))
    except (OutOfTime, SolverError):  # if it has died, LPs take over
        return None
    duals = np.zeros(len(lp.row_lower))
    converged, x, duals[equal], duals[other], reduced = answer
    if not np.isfinite(x.sum() + duals.sum()):
        return None
    return converged, x, duals / weight, reduced / weight


def _seconds(problem: Problem, run: Run) -> float:
    """Estimate PIQP's running time, which decides whether it runs in a worker process.

    PIQP has no clock, so under a deadline a large QP counts as taking for ever.

    A QP with fewer than `LARGE` rows plus columns counts as instant. Otherwise the estimate is for
    `_FACTORS` factorisations of the KKT matrix, plus a time for each nonzero.
    """
    matrix = problem.linear.matrix
    if (size := sum(matrix.shape)) < LARGE:
        return 0.0
    if run.deadline.is_finite:
        return np.inf
    system = sp.block_array([[problem.hessian, matrix.T], [matrix, None]], format="coo")
    return _FACTORS * sparse_seconds(system.row, system.col, size) + system.nnz / _ENTRIES_A_SECOND


def solve_natively(bridge: Bridge, start: Floats, run: Run, strict: bool = False) -> Candidate:
    """Hand the whole program to the run's backend, with tighter tolerances if `strict`.

    Only a global solver gives a bound or proves infeasibility, and it is not believed once its
    figures near what it takes for infinity.
    """
    backend, program = run.backend, bridge.program
    assert isinstance(backend, NativeBackend)
    try:
        start = first_point(bridge.functions, start)
    except Unsupported:  # a global solver needs no start
        start = np.clip(np.nan_to_num(start), program.lower, program.upper)
    unit = min(typical(program.objective[1:]), 1.0)  # a solver's tolerances are absolute below 1
    scaled = program.with_objective(program.sense * program.objective / unit)
    answer = backend.solve_native(scaled, start, run.deadline.seconds_left, run.tolerance, strict)
    note = f"{backend.name} ended as {answer.termination}, with no proof of a global optimum."
    candidate = Candidate(method="native", solver=backend.name)
    if answer.proves and answer.unbounded:
        return replace(candidate, termination=Termination.RAY)
    if answer.proves and answer.infeasible and not _reaches_infinity(program):
        return replace(EMPTY, method="native", solver=backend.name)
    x = None if answer.x is None else np.where(np.isnan(answer.x), start, answer.x)
    is_far = x is not None and (abs(x) >= _HUGE)[np.isinf(program.upper - program.lower)].any()
    is_in_doubt = is_far or (abs(answer.bound) >= _HUGE and _reaches_infinity(program))
    candidate = replace(candidate, x=x, bound=-np.inf if is_in_doubt else answer.bound * unit)
    if run.deadline.seconds_left < EARLY:
        return replace(candidate, termination=Termination.TIMED_OUT)
    if answer.has_converged and not is_in_doubt:
        return replace(candidate, termination=Termination.CLOSED)
    return replace(candidate, termination=Termination.NO_PROOF, note=note)


def find_native_ray(bridge: Bridge, start: Floats, run: Run, solve: Solve) -> Candidate:
    """Look for a ray of a program that a solver has called unbounded without giving one.

    The engine's methods are tried first, and then each coordinate axis from a feasible point of the
    solver's.

    `solve` is the whole engine, and `start` a point of the bridge's program. The candidate is empty
    if nothing is proved.
    """
    program, functions = bridge.program, bridge.functions
    with suppress(MissingDependencyError, Unsupported):
        if (solution := solve(program, start, run.inner())).status.is_proved:
            return replace(solution, steps=(), method="")
    x = solve_natively(Bridge(program.with_objective(np.zeros(1))), start, run, strict=True).x
    for j in np.flatnonzero(np.isinf(program.upper - program.lower))[:_MOST_AXES].tolist():
        for direction in ((np.arange(len(start)) == j) * sign for sign in (1.0, -1.0)):
            if x is not None and is_ray(functions, functions.at(x), direction):
                return Candidate(termination=Termination.RAY, ray=(x, direction), method="")
    return Candidate(method="")


def _reaches_infinity(program: CrispProgram) -> bool:
    """Return whether a nonlinear term in use has a finite range that SCIP takes for infinite."""
    used = np.unique(program.functions.indices)
    ends = abs(np.array(program.terms.ranges(*implied_box(program))))
    ends = ends[:, used[used < program.terms.first_variable]]
    return bool((np.isfinite(ends) & (ends >= _NATIVE_INFINITY)).any())
