"""From an LP's point to the exact optimum of its face, by Newton steps on the KKT system.

A *face* is an active set: the rows and bounds that hold with equality. An LP finds it long before
it finds the digits. This step supplies the digits, and mends small errors in the face. It proves
nothing: whatever it returns is checked by the caller.

The system [H J′; J 0]·z = b may be singular. It is solved to full precision where it has a
solution.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from pyomo_fuzzy.arrays import Floats, Ints, Mask, Matrix, refill, row_numbers, sums
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.programs.terms import Kind
from pyomo_fuzzy.runtime.deadline import OutOfTime
from pyomo_fuzzy.runtime.worker import in_time, sparse_seconds
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.proof.incumbent import reduced_costs
from pyomo_fuzzy.taylor.run import LARGE, Run
from pyomo_fuzzy.taylor.standard_form import Expansion, Problem, Refined

Operator = Callable[[Floats], Floats]
Entries = tuple[Ints, Ints, Floats]
"""The rows, columns and values of a sparse matrix."""

_DENSE = 120  # unknowns up to which LAPACK beats the overhead of a sparse factor
_DENSE_SHARE = 0.2  # a matrix with more than this share of nonzeros is factored as dense
_CORRECTIONS = 12  # the most rounds of iterative refinement
_PIVOTING = 20  # how many times as long a sparse factorisation may take with pivoting

_MOST_ROUNDS = 40  # the most Newton steps from one point
# Rounds without fewer errors in the face, after which another LP is the better way.
_PATIENCE, _PATIENCE_IF_COSTLY = 2, 6
_RUNAWAY = 1e5  # a step this many times the point's size runs along a flat direction
_VIOLATED = tol.STRICT_FEASIBILITY / 10  # the relative violation from which a limit joins the face


def solve_kkt_in_time(
    entries: Entries, right: Floats, primal: int, run: Run, pivoted: bool = True
) -> Floats | None:
    """Solve the KKT system [H J′; J 0]·z = `right`; return None if the deadline comes first.

    A factorisation that is estimated to take long runs in the worker process, which can be ended.

    Args:
        entries: The rows, columns and values of the matrix.
        right: The right-hand side.
        primal: The number of rows of H.
        run: Has the deadline, and remembers the estimates of time.
        pivoted: Whether a hard system may get a second, costlier factorisation with pivoting.
    """
    rows, columns, _ = entries
    size, seconds = len(right), 0.0
    if size >= LARGE:  # the faces of one run are alike, so one estimate serves those of a size
        key = f"seconds of a factor of {np.log2(size):.1f} by {np.log2(len(rows) + 1):.1f}"
        if key not in run.memory:
            run.memory[key] = sparse_seconds(rows, columns, size)
        seconds = run.memory[key]
        seconds *= _PIVOTING if _PIVOTING * seconds > run.deadline.seconds_left else 1
    with suppress(OutOfTime):
        system = *entries, right, primal, pivoted
        return in_time("a sparse factorisation", solve_kkt, *system, seconds=seconds)
    return None


@np.errstate(invalid="ignore", over="ignore")  # the caller looks for what is not finite
def solve_kkt(
    rows: Ints, columns: Ints, values: Floats, right: Floats, primal: int, pivoted: bool
) -> Floats:
    """Solve [H J′; J 0]·z = `right`, given the matrix's entries. H has `primal` rows.

    Where the solution is not unique, it is one near 0. Where there is none, it is huge. A sparse
    system that is hard gets a second, costlier factor only if it is to be `pivoted`.

    The matrix has values[k] at (rows[k], columns[k]), in both triangles. It is first equilibrated,
    by the factors `unit`.
    """
    size = len(right)
    unit = np.ones(size)
    for _ in range(3):
        norms = sums(rows, (values * unit[rows] * unit[columns]) ** 2, size)
        unit /= np.where(norms > 0, norms, 1.0) ** 0.25
    values, right = values * unit[rows] * unit[columns], right * unit
    # A shift of the diagonal makes a singular system solvable, and corrections undo its effect.
    signs = np.where(np.arange(size) < primal, 1.0, -1.0)

    if size <= _DENSE or len(values) > _DENSE_SHARE * size**2:
        dense = np.zeros((size, size))
        dense[rows, columns] = values
        factors, pivots, _ = lapack.dgetrf(dense + np.diag(tol.FLAT * signs))
        return unit * _corrected(dense, lambda b: lapack.dgetrs(factors, pivots, b)[0], right)[0]

    matrix = sp.csr_array((values, (rows, columns)), shape=(size, size))
    best, least = np.full(size, np.nan), np.inf
    for factor, shift in ((_ldl, tol.UNPIVOTED), (_lu, tol.FLAT)):
        try:
            inverse = factor(rows, columns, values, shift * signs)
            solution, error = _corrected(matrix, inverse, right)
        except (ValueError, RuntimeError):  # a zero pivot
            continue
        if error < least:
            best, least = solution, error
        if least <= tol.UNPIVOTED or (not pivoted and least < np.inf):
            break
    return unit * best


def _shifted(rows: Ints, columns: Ints, values: Floats, shift: Floats) -> sp.csc_matrix:
    """Build the sparse matrix with these entries, plus `shift` on its diagonal."""
    k = np.arange(len(shift))
    return sp.csc_matrix((np.append(values, shift), (np.append(rows, k), np.append(columns, k))))


def _ldl(rows: Ints, columns: Ints, values: Floats, shift: Floats) -> Operator:
    """Factor a symmetric matrix plus diag(`shift`) without pivoting; return its solver.

    The matrix has values[k] at (rows[k], columns[k]). The solver maps b to z with matrix·z = b.
    """
    import qdldl

    upper = rows <= columns
    return qdldl.Solver(_shifted(rows[upper], columns[upper], values[upper], shift), True).solve


def _lu(rows: Ints, columns: Ints, values: Floats, shift: Floats) -> Operator:
    """Factor a matrix plus diag(`shift`) with pivoting; return its solver."""
    from scipy.sparse.linalg import splu

    return splu(_shifted(rows, columns, values, shift), diag_pivot_thresh=0.01).solve


def _corrected(matrix: Floats | Matrix, inverse: Operator, right: Floats) -> tuple[Floats, float]:
    """Solve matrix·z = `right` by iterative refinement with an approximate `inverse`.

    Returns z and its relative residual.
    """
    solution = inverse(right)
    scale = abs(right).max() + abs(solution).max() + tol.TINY
    residual = right - matrix @ solution
    error = abs(residual).max() / scale
    for _ in range(_CORRECTIONS):
        if not error > tol.LAST_DIGIT:
            break
        better = solution + inverse(residual)
        residual = right - matrix @ better
        previous, error = error, abs(residual).max() / scale
        if not error < previous:
            return solution, previous
        solution = better
        if error > previous / 2:
            break
    return solution, error


@dataclass(eq=False)
class Face:
    """Which columns and rows are held at their lower (−1) or upper (+1) limit; 0 is free."""

    columns: Ints
    rows: Ints

    @classmethod
    def of(cls, lp: LinearProgram, x: Floats, precision: float, basic: Mask | None) -> Face:
        """Return the limits of `lp` that `x` is at, to a relative `precision`.

        Any column or row that the solver calls `basic`, shape (n + m,), stays free.
        """
        sizes = np.append(abs(x), refill(lp.matrix, abs(lp.matrix.data)) @ abs(x))
        values = np.append(x, lp.matrix @ x)
        below = values - np.append(lp.lower, lp.row_lower)
        above = np.append(lp.upper, lp.row_upper) - values
        tight = np.minimum(below, above) <= precision * (sizes + tol.ROW_FLOOR)
        sides = np.where(below <= above, -1, 1) * (tight if basic is None else tight & ~basic)
        return cls(sides[: len(x)], sides[len(x) :])


def refine(
    problem: Problem,
    x: Floats,
    duals: Floats | None,
    face: Face,
    run: Run,
    cautious: bool = False,
    hasty: bool = False,
) -> Iterator[Refined]:
    """Yield feasible points that are stationary on their active set, by Newton steps from `x`.

    The active set (face) is corrected on the way: violated limits join it, and those whose
    multipliers have the wrong sign leave it. The search ends when nothing changes, or after too
    many rounds with no fewer such errors (`patience`). The integers stay where they are.

    Args:
        problem: The scaled problem.
        x: The start, shape (n,).
        duals: A first guess of the rows' duals, shape (m,), or None.
        face: A first guess of the active bounds and rows.
        run: Has the deadline.
        cautious: Stop each step at the first limit in its way. Otherwise every violated limit joins
            the face, which is quick but can diverge on a degenerate problem.
        hasty: On a small QP, end at the first round that leaves no fewer errors.
    """
    lp, (m, n) = problem.linear, problem.linear.matrix.shape
    fixed, equal = _is_fixed(lp), lp.row_lower == lp.row_upper
    face = Face(np.where(fixed, 0, face.columns[:n]), np.where(equal, -1, face.rows[:m]))
    smooth = not problem.is_quadratic
    if duals is None:
        duals = np.zeros(m)
        if problem.has_nonlinear_rows:  # their curvature counts only through a multiplier
            identity = Matrix(sp.eye_array(n))
            solved = _newton(problem, problem.expand(x), identity, duals, face, run)
            duals = duals if solved is None else solved[1]

    is_costly = smooth or m + n >= LARGE  # another LP would be slow, so try for longer
    most = _PATIENCE_IF_COSTLY if is_costly else 0 if hasty else _PATIENCE
    fewest, patience, polished = np.inf, most, False
    for _ in range(_MOST_ROUNDS):
        if run.deadline.has_passed or patience < 0:
            return
        x = np.where(face.columns < 0, lp.lower, np.where(face.columns > 0, lp.upper, x))
        duals = np.where(face.rows != 0, duals, 0.0)
        start, hessian = problem.expand(x), problem.lagrangian_hessian(x, duals)
        solved = _newton(problem, start, hessian, duals, face, run, is_costly or polished)
        if solved is None:
            return
        step, new_duals = solved
        length = abs(step).max() / (1 + abs(x).max())
        if not (np.isfinite(length) and np.isfinite(new_duals).all()):
            return
        runaway = length > _RUNAWAY
        if cautious or runaway:
            if (share := _hold_first_blockers(lp, start, step, face)) is not None:
                x, patience = x + share * step, patience - (not cautious)
                continue
            if runaway:
                return
        x = x + _within_domain(problem, x, step) * step

        at = problem.expand(x)
        review = _Review.of(problem, at, new_duals, face)
        converged = not smooth or length <= tol.CONVERGED
        if converged and review.face_violation > tol.SOLVER_FEASIBILITY:
            # The multipliers are huge, but their signs tell which limits are too many.
            face, patience = review.without_wrong, patience - 2
            continue
        duals = new_duals
        if converged and review.feasible:
            inside = np.clip(x, lp.lower, lp.upper)
            yield Refined(at if (inside == x).all() else problem.expand(inside), duals)
            if not review.changes and (review.exact or polished):
                return
            polished = not review.changes
        if review.changes:
            patience = most if review.changes < fewest else patience - 1
            fewest, face = min(fewest, review.changes), review.face


@dataclass(frozen=True, eq=False)
class _Review:
    """What a Newton point says about its face.

    Attributes:
        face: The next one: with the limits that the point breaks, or if there are none,
            `without_wrong`. Letting go of limits at an infeasible point tends to diverge.
        without_wrong: The old face without the limits whose multipliers have the wrong sign.
        changes: How many limits are violated, or have a multiplier of the wrong sign.
        feasible: Whether the point keeps every limit outside the old face.
        face_violation: How far it is from the rows of the old face.
        exact: Whether another step on the same face would gain nothing.
    """

    face: Face
    without_wrong: Face
    changes: int
    feasible: bool
    face_violation: float
    exact: bool

    @classmethod
    def of(cls, problem: Problem, at: Expansion, duals: Floats, face: Face) -> _Review:
        """Check the Newton point `at` and its `duals` against the `face` that it was solved on.

        A face is an active set: −1 or 1 for each column and row at its lower or upper limit, else
        0. `duals` has shape (m,). The result has the face for the next step: with the violated
        limits added, or if there are none, without those whose multipliers have the wrong sign.
        """
        lp, violations = problem.linear, problem.violations(at)
        free = (face.columns == 0) & ~_is_fixed(lp)
        outside = (at.x - np.clip(at.x, lp.lower, lp.upper)) / (abs(at.x) + tol.ROW_FLOOR)
        broken_rows = (abs(violations) > _VIOLATED) & (face.rows == 0)
        broken_columns = abs(outside) > _VIOLATED
        broken = int(broken_rows.sum() + broken_columns.sum())
        reduced, noise = reduced_costs(at, duals, tol.STATIONARITY)
        wrong_rows = face.rows * duals > tol.SOLVE_ERROR * abs(duals).max(initial=0.0)
        wrong_rows &= lp.row_lower < lp.row_upper
        wrong_columns = face.columns * reduced > noise
        changes = broken + int(wrong_rows.sum() + wrong_columns.sum())
        freed = Face(np.where(wrong_columns, 0, face.columns), np.where(wrong_rows, 0, face.rows))
        if free.sum() < broken_rows.sum():
            count = max(free.sum() // 4, 1)  # only the worst, or the face would have no point
            broken_rows &= abs(violations) >= np.sort(abs(violations[broken_rows]))[-count]
        grown = Face(
            np.where(broken_columns, np.sign(outside), face.columns),
            np.where(broken_rows, np.sign(violations), face.rows),
        )
        face_violation = abs(violations[face.rows != 0]).max(initial=0.0)
        exact = bool((abs(reduced) <= noise / 1e3)[free].all() and face_violation <= _VIOLATED)
        return cls(grown if broken else freed, freed, changes, not broken, face_violation, exact)


def _is_fixed(lp: LinearProgram) -> Mask:
    """Return which columns a Newton step must leave alone: integers, and those of one value."""
    return lp.integer | (lp.lower == lp.upper)


def nearest_feasible(problem: Problem, x: Floats, run: Run) -> Floats | None:
    """Project a nearly feasible `x` onto the rows, to the strict tolerance; None on failure."""
    region, identity = problem.rows_only(), Matrix(sp.eye_array(len(x)))
    distance = replace(region, linear=replace(region.linear, cost=-x), hessian=identity)
    face = Face(np.zeros(len(x)), np.sign(problem.violations(problem.expand(x))))
    nearest = next(refine(distance, x, None, face, run), None)
    return None if nearest is None else nearest.at.x


def _newton(
    problem: Problem,
    at: Expansion,
    hessian: Matrix,
    duals: Floats,
    face: Face,
    run: Run,
    pivoted: bool = True,
) -> tuple[Floats, Floats] | None:
    """Take one Newton step from `at` towards the stationary point of `face`.

    Returns the step (n,) and the new duals (m,), or None if time ran out. `hessian` is the
    Lagrangian's, and `pivoted` allows a second, costlier factorisation.

    `at` has the values and derivatives at the current point, and `duals` the current multipliers.
    `face` is the active set: −1 or 1 for each column and row held at its lower or upper limit. The
    KKT system is over the free columns and the active rows.
    """
    lp, jacobian = problem.linear, at.jacobian
    free = (face.columns == 0) & ~_is_fixed(lp)
    j_rows, h_rows = row_numbers(jacobian), row_numbers(hessian)
    in_j = (face.rows != 0)[j_rows] & free[jacobian.indices] & (jacobian.data != 0)
    in_h = free[h_rows] & free[hessian.indices]
    held = np.zeros(len(duals), bool)
    held[j_rows[in_j]] = True  # a row with no free variable cannot be steered
    count, step, duals = int(free.sum()), np.zeros(len(free)), duals.copy()
    if not count:
        return step, duals

    column, row = np.cumsum(free) - 1, count + np.cumsum(held) - 1
    i, j, entries = row[j_rows[in_j]], column[jacobian.indices[in_j]], jacobian.data[in_j]
    reduced = reduced_costs(at, duals, 0.0)[0]
    limit = np.where(face.rows < 0, lp.row_lower, lp.row_upper)
    rows = np.concatenate([column[h_rows[in_h]], i, j])
    columns = np.concatenate([column[hessian.indices[in_h]], j, i])
    values = np.concatenate([hessian.data[in_h], entries, entries])
    right = np.append(-reduced[free], limit[held] - at.activity[held])
    solution = solve_kkt_in_time((rows, columns, values), right, count, run, pivoted)
    if solution is None:
        return None
    step[free] = solution[:count]
    duals[held] -= solution[count:]
    return step, duals


def _hold_first_blockers(
    lp: LinearProgram, at: Expansion, step: Floats, face: Face
) -> float | None:
    """Add to `face`, in place, the limits that `step` from `at` meets first.

    Returns the share of the step that reaches them, or None if the full step meets none.

    `face` is the active set: −1 or 1 for each column and row held at its lower or upper limit in
    `lp`. `step` has shape (n,). Limits up to twice as far as the nearest are added with it.
    """
    change = np.append(step, at.jacobian @ step)
    lower, upper = np.append(lp.lower, lp.row_lower), np.append(lp.upper, lp.row_upper)
    is_free = np.append(face.columns, face.rows) == 0
    moving = is_free & (abs(change) > tol.STATIONARITY * abs(step).max())
    shares = ratio_test(np.append(at.x, at.activity), change, lower, upper, moving)
    first = shares.min()
    if first > 1:
        return None
    sides = np.where(shares <= 2 * first, np.sign(change), 0)
    face.columns, face.rows = face.columns + sides[: len(step)], face.rows + sides[len(step) :]
    return float(first)


def ratio_test(now: Floats, change: Floats, lower: Floats, upper: Floats, moving: Mask) -> Floats:
    """Return, for each value, the t ≥ 0 at which now + t·change reaches `lower` or `upper`.

    All arrays have one shape. The result is infinite for the values that are not `moving`.
    """
    shares, distance = np.full(len(change), np.inf), np.where(change > 0, upper, lower) - now
    shares[moving] = np.maximum(distance[moving] / change[moving], 0.0)
    return shares


def _within_domain(problem: Problem, x: Floats, step: Floats) -> float:
    """Return the share of `step` that keeps logs and roots away from 0, and exp from overflow.

    `x` and `step` have shape (n,). An argument y whose function is infinitely steep at 0 may fall
    by 90%, and that of an exp may rise by 5. `others` are the problem's curves outside its Hessian.
    """
    others = problem.others
    if not len(others):
        return 1.0
    y, change = others.arguments(x), others.forms @ step
    falling = others.steep & (change < 0) & (y > 0)
    rising = (others.kind == Kind.EXP) & (change > 0)
    shares = np.append(0.9 * y[falling] / -change[falling], 5 / change[rising])
    return float(shares.min(initial=1.0))
