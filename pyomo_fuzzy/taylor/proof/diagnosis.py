"""Why an LP had no optimum: proofs that a problem is infeasible or unbounded.

Each proof comes from an auxiliary problem that always has an optimum. Those are solved by
`minimise`, the tangent method, which is passed in since it calls this module too.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.arrays import Floats, Matrix, refill, row_numbers, row_ranges
from pyomo_fuzzy.backends.protocol import LpStatus
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.programs.terms import Kind
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.proof.incumbent import lp_bound
from pyomo_fuzzy.taylor.run import EMPTY, Candidate, Run, Termination
from pyomo_fuzzy.taylor.standard_form import OBJECTIVE, Problem

Minimise = Callable[[Problem, Floats, Run], Candidate]

_MAGNIFY = 64.0  # the factor on rows that brings a solver's tolerance of 1e-7 below the engine's

_SEARCH_ROUNDS = 25  # the most MILPs in the search for a direction of negative curvature


def is_infeasible(lp: LinearProgram, run: Run) -> bool:
    """Return whether even the least total violation of the LP's rows is above the tolerance.

    That is found by an elastic LP, with two slacks on each row. A MILP is first solved with no
    objective. The result is False if nothing is proved.
    """
    m, blind = len(lp.row_lower), replace(lp, cost=0 * lp.cost, constant=0.0)
    if lp.integer.any():  # where the elastic problem is far harder than the question
        status = run.solve_lp(blind, 1).status
        if status is not LpStatus.NO_OPTIMUM:
            return status is LpStatus.INFEASIBLE
    elastic = blind.with_columns(2 * m, 1.0, 0.0, np.inf)
    matrix = Matrix(_MAGNIFY * sp.hstack([lp.matrix, sp.eye_array(m), -sp.eye_array(m)], "csr"))
    lower, upper = _MAGNIFY * lp.row_lower, _MAGNIFY * lp.row_upper
    elastic = replace(elastic, matrix=matrix, row_lower=lower, row_upper=upper)
    for attempt in range(3):
        least = run.solve_lp(elastic, attempt)
        if least.status is LpStatus.OPTIMAL:
            bound = least.bound
            if least.x is not None and least.duals is not None:  # the solver may miss a tiny entry
                bound = lp_bound(elastic, least.x, least.duals, run.backend.precision)
            if bound > -math.inf:
                return bound > tol.LOOSE_FEASIBILITY
        if least.cut_short:
            break
    return False


def recession_cone(problem: Problem) -> LinearProgram:
    """Return the LP of the directions in [−1, 1] that keep a point feasible and no curve rising.

    Its cost is the problem's linear cost.

    A curve is weight·φ(y) of a linear form y. Its y must stay level, except that it may fall under
    an exp, and rise under a log, root or negative power (`steep`).
    """
    lp, curves = problem.linear, problem.curves

    def cone(lower: Floats, upper: Floats, reach: float) -> tuple[Floats, Floats]:
        return np.where(np.isfinite(lower), 0.0, -reach), np.where(np.isfinite(upper), 0.0, reach)

    limits, bounds = cone(lp.row_lower, lp.row_upper, np.inf), cone(lp.lower, lp.upper, 1.0)
    integer = np.zeros(len(lp.cost), bool)  # a rational ray passes through integer points
    directions = LinearProgram(lp.cost, 0.0, lp.matrix, *limits, *bounds, integer)
    forms = refill(curves.forms, curves.forms.data / curves.unit[row_numbers(curves.forms)])
    if len(problem.norms):  # a norm is sure to stay level only where all its entries do
        directions = directions.with_rows(problem.norms.forms, 0.0, 0.0)
    # The argument of a curve may move in the direction in which its slope dies away.
    lower = np.where(curves.kind == Kind.EXP, -np.inf, 0.0)
    return directions.with_rows(forms, lower, np.where(curves.steep, np.inf, 0.0))


def find_ray(problem: Problem, x: Floats | None, run: Run, minimise: Minimise) -> Candidate | None:
    """Look for a ray along which the objective is unbounded, from the feasible `x` if given.

    Returns `EMPTY` if there is such a direction but no feasible point, and None if nothing is
    proved.

    The ray is a recession direction that lowers the linear cost, or that raises the argument of a
    −log or −√ at no cost. `minimise` is the tangent method, which solves the auxiliary problems.
    """
    if _is_boxed(problem):
        return None
    curves = problem.curves
    slow = curves.steep & (curves.exponent >= 0)  # −log y and −√y fall without end
    direction = _descent(problem, recession_cone(problem), run, minimise)
    if direction is None:
        direction = _fall_of_curves(problem, slow.astype(float), run, minimise)
    if direction is None:
        return None
    # A point that is so far out that rounding hides a slope is no place to start a ray from.
    if x is None or abs(x).max() * tol.ROUNDING > tol.DESCENT:
        feasible = minimise(problem.rows_only(), np.zeros(len(direction)), run)
        if (x := feasible.x) is None:
            return EMPTY if feasible.termination is Termination.EMPTY else None
        if slow.any():  # that point may lie at the edge of a logarithm
            x = problem.nearest_in_box(x + direction)
    return Candidate(termination=Termination.RAY, ray=(x, direction), value=-math.inf)


def never_attained(problem: Problem, run: Run, minimise: Minimise) -> bool:
    """Return whether a ray improves on every point through a term that decays, as exp(−x) does.

    The infimum is then not attained. `towards` is the way in which each curve's argument must move
    for that: up under a negative power, and down under an exp. `minimise` solves the LP for the
    ray.
    """
    curves = problem.curves
    towards = (curves.steep & (curves.exponent < 0)).astype(float) - (curves.kind == Kind.EXP)
    return not _is_boxed(problem) and _fall_of_curves(problem, towards, run, minimise) is not None


def _is_boxed(problem: Problem) -> bool:
    return bool(np.isfinite(problem.linear.lower - problem.linear.upper).all())


def _fall_of_curves(
    problem: Problem, towards: Floats, run: Run, minimise: Minimise
) -> Floats | None:
    """Find a recession direction that moves a curve of the objective at no linear cost, or None.

    `towards` gives the way in which each curve's argument should move: 1, −1 or 0.

    A curve is weight·φ(y) of a linear form y, and `towards` has shape (curves,). `minimise` solves
    the LP for the direction, which has shape (n,).
    """
    curves = problem.curves
    towards = towards * (curves.owner == OBJECTIVE)
    if not towards.any():
        return None
    cone = recession_cone(problem)
    level = cone.with_rows(Matrix(cone.cost[None] / (abs(cone.cost).max() or 1.0)), -np.inf, 0.0)
    aimed = replace(level, cost=-(towards / curves.unit) @ curves.forms)
    return _descent(problem, aimed, run, minimise)


def _descent(
    problem: Problem, directions: LinearProgram, run: Run, minimise: Minimise
) -> Floats | None:
    """Solve the LP of `directions`; return its solution if that is a checked ray, or else None.

    It must lower the cost, stay in the cone, and have no curvature in the problem's Hessian.

    `directions` is a recession cone of `problem`, cut to [−1, 1], and `minimise` solves it.
    """
    cost, hessian = directions.cost, problem.hessian
    d = minimise(Problem.from_lp(directions), 0 * cost, run).x if cost.any() else None
    if d is None:
        return None
    d = np.where(abs(d) > tol.RESIDUE, d, 0.0)
    flat = abs(hessian @ d) <= tol.LOOSE_FEASIBILITY * (abs(hessian) @ abs(d))
    drift = directions.matrix @ d
    drift -= np.clip(drift, directions.row_lower, directions.row_upper)
    inside = abs(drift) <= tol.LOOSE_FEASIBILITY * (abs(directions.matrix) @ abs(d))
    falls = cost @ d < -tol.DESCENT * (abs(cost) @ abs(d))
    return d if abs(d).max() > 0.5 and flat.all() and inside.all() and falls else None


def find_concave_ray(problem: Problem, run: Run, minimise: Minimise) -> Candidate:
    """Try to prove unbounded a problem in which a concave square has no finite range.

    The candidate has a ray, or says that no point is feasible, or is empty.

    Along a feasible ray x + t·d the objective is f(x) + t·∇f(x)·d + ½t²·d′Qd. It falls
    without end if d′Qd < 0, or if d′Qd = 0 and ∇f(x)·d < 0 at some feasible x.

    Directions d come from LPs over the recession cone, which push each concave square's argument,
    the linear cost and single variables; and last from minimising d′Qd there. `minimise` is the
    tangent method, which solves these.
    """
    region, hessian, squares = problem.rows_only(), problem.hessian, problem.squares
    origin = np.zeros(len(problem.linear.cost))
    feasible = minimise(region, origin, run)
    if feasible.x is None:
        return EMPTY if feasible.termination is Termination.EMPTY else Candidate()

    cone = recession_cone(replace(problem, squares=region.squares))
    cone = replace(cone, cost=0 * cone.cost)
    low, high = row_ranges(squares.forms, cone.lower, cone.upper)
    bounded = replace(squares, low=low, high=high)
    concave_cone = replace(Problem.from_lp(cone), hessian=hessian, squares=bounded)

    def along(d: Floats | None) -> Candidate | None:
        """Return a candidate with a ray in the recession direction `d`, or None if it is none.

        With Q the `hessian`, the objective is unbounded from the point `feasible.x` if d′Qd < 0. If
        d′Qd = 0, it needs a point x of the feasible `region` with a negative slope (cost + Qx)·d,
        so that slope is minimised.
        """
        if d is None or abs(d).max() < tol.NEARBY:
            return None
        d, x = np.where(abs(d) > tol.RESIDUE, d, 0.0), feasible.x
        curvature, size = d @ (hessian @ d), abs(d) @ (abs(hessian) @ abs(d))
        falls = curvature < -tol.DESCENT * size
        if abs(curvature) <= tol.FLAT * size:
            cost, constant = hessian @ d, float(problem.linear.cost @ d)
            slope = replace(region.linear, cost=cost, constant=constant)
            least = minimise(replace(region, linear=slope), origin, run)
            x = least.x
            if x is None and least.ray is not None:  # go on until the slope is negative
                x, far = least.ray
                x = x + far * np.ceil(2 * (abs(constant + cost @ x) + 1) / abs(cost @ far))
            falls = x is not None and constant + cost @ x < -tol.DESCENT * abs(cost) @ abs(x)
        if not falls or x is None:
            return None
        return Candidate(termination=Termination.RAY, ray=(x, d))

    concave = squares.forms[np.flatnonzero(squares.weight < 0)].toarray()
    costs = [sign * form for form in concave for sign in (1, -1)]
    costs.append(problem.linear.cost)
    unbounded = np.flatnonzero((cone.lower < cone.upper) & (abs(hessian).sum(axis=0) > 0))
    costs += [sign * (np.arange(len(origin)) == j) for j in unbounded[:20] for sign in (1.0, -1.0)]
    for cost in filter(np.any, costs):
        aimed = Problem.from_lp(replace(cone, cost=cost / abs(cost).max()))
        if ray := along(minimise(aimed, origin, run).x):
            return ray
    search = replace(run, tolerance=0.5, max_iterations=_SEARCH_ROUNDS)
    return along(minimise(concave_cone, origin, search).x) or Candidate()
