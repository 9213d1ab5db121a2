"""The subproblems of the local method: a Taylor model about one point, its LP, and Newton steps.

The *merit* of a point is its objective plus `penalty` times the sum of its rows' violations. The
model is that merit with the rows to first order, and the objective to first or second. Steps are in
units of `unit_steps`, and the functions in units of their first gradients. A *face* is an active
set: the rows and bounds that are held at a limit.
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgWarning, eigh, svd

from pyomo_fuzzy.arrays import Floats, Matrix, assemble, largest, refill, row_numbers, sums
from pyomo_fuzzy.backends.protocol import Answer
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.newton import Face, ratio_test, solve_kkt_in_time
from pyomo_fuzzy.taylor.run import Run

_WIDEST_COSTS = 1e7  # the largest cost of the scaled LP
_FARTHEST = 1e6  # radii: a row that is violated by more cannot be mended in one step anyway


DENSE = 300
"""Variables up to which a face gets a dense factor, and an exact step in its trust region."""

_NORMAL_SHARE = 0.8  # the share of the radius that the step onto the face may take
_MOST_CHANGES = 25, 4  # changes of the face in one step, if it is dense and if it is sparse
_SHARES = 0.5 ** np.arange(8)  # the fractions of a Newton step that are tried
_MOST_SHIFTS = 12  # the most tries at a shift of the Hessian's diagonal


@dataclass(frozen=True, eq=False)
class Model:
    """A program linearised at a point, in the step s from that point.

    Minimise gradient·s with row_lower ≤ matrix·s ≤ row_upper and lower ≤ s ≤ upper.
    """

    gradient: Floats
    matrix: Matrix
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats

    @cached_property
    def dense(self) -> Floats:
        return self.matrix.toarray()

    @cached_property
    def norms(self) -> Floats:
        """Each row's largest entry; 1 where it has none."""
        norms = largest(row_numbers(self.matrix), self.matrix.data, len(self.row_lower))
        return np.where(norms < tol.VANISHED, 1.0, norms)

    def weighted(self, weights: Floats) -> Floats:
        """Return matrix′·weights, shape (n,), for one weight on each row."""
        entries = self.matrix.data * weights[row_numbers(self.matrix)]
        return sums(self.matrix.indices, entries, len(self.gradient))

    def merits(self, steps: Floats, penalty: float, hessian: Matrix) -> Floats:
        """Return the quadratic model's merit at each of k `steps`, which has shape (k, n).

        The merit of s is gradient·s + ½s′·hessian·s, plus `penalty` times the total violation of
        the linearised rows. The result has shape (k,).
        """
        rows, curvatures = (self.matrix @ steps.T).T, (steps * (hessian @ steps.T).T).sum(axis=1)
        violation = abs(rows - np.clip(rows, self.row_lower, self.row_upper)).sum(axis=1)
        return steps @ self.gradient + curvatures / 2 + penalty * violation

    def violation(self, step: Floats) -> float:
        """Return the sum of the linearised rows' violations after `step`."""
        rows = self.matrix @ step
        return float(abs(rows - np.clip(rows, self.row_lower, self.row_upper)).sum())

    def merit(self, step: Floats, penalty: float, hessian: Matrix | None = None) -> float:
        """Return the model's merit after `step`: to first order, or to second with a `hessian`."""
        curvature = 0.0 if hessian is None else step @ (hessian @ step) / 2
        return float(self.gradient @ step + curvature + penalty * self.violation(step))


@dataclass(frozen=True, eq=False)
class Vertex:
    """The solution of a model's LP.

    Attributes:
        face: The limits that it lies on, those of the trust region aside.
        beyond: For each row, 1 or −1 if the step leaves it above or below its limits; else 0.
    """

    step: Floats
    face: Face
    beyond: Floats
    duals: Floats


def solve_lp(model: Model, radius: float, penalty: float | None, run: Run) -> Vertex | Answer:
    """Find the step of least linear merit, with no entry above `radius`, by an elastic LP.

    With `penalty=None` it minimises the violation alone. If the solver fails or is cut short, its
    `Answer` is returned.

    `model` is the program linearised at a point. The merit is gradient·step plus `penalty` times
    the rows' total violation, which two slacks on each row measure. The LP is in step/radius, with
    normalised rows, and a limit beyond a row's `reach` in that box is dropped or clipped. The
    result has the step, its active set, the rows left violated, and the duals.
    """
    (m, n), rows, norms = model.matrix.shape, row_numbers(model.matrix), model.norms
    matrix = refill(model.matrix, model.matrix.data / norms[rows])
    reach, each = sums(rows, abs(matrix.data), m) + 1, np.arange(m)
    lower, upper = (ends / (norms * radius) for ends in (model.row_lower, model.row_upper))
    lower = np.where(lower < -reach, -np.inf, np.minimum(lower, reach + _FARTHEST))
    upper = np.where(upper > reach, np.inf, np.maximum(upper, -reach - _FARTHEST))
    gradient = 0 * model.gradient if penalty is None else model.gradient
    costs = np.concatenate([gradient, *[norms * (1.0 if penalty is None else penalty)] * 2])
    top = abs(costs).max()
    unit = (max(abs(gradient).max(), top / _WIDEST_COSTS) if penalty else top) or 1.0
    elastic = assemble(  # [matrix, I, −I]
        np.concatenate([rows, each, each]),
        np.concatenate([matrix.indices, n + each, n + m + each]),
        np.concatenate([matrix.data, np.ones(m), -np.ones(m)]),
        (m, n + 2 * m),
    )
    least = np.append(np.maximum(model.lower / radius, -1.0), np.zeros(2 * m))
    most = np.append(np.minimum(model.upper / radius, 1.0), np.full(2 * m, np.inf))
    integer = np.zeros(n + 2 * m, bool)
    lp = LinearProgram(costs / unit, 0.0, elastic, lower, upper, least, most, integer)
    for attempt in range(3):
        answer = run.solve_lp(lp, attempt)
        if answer.x is not None or answer.cut_short:
            break
    if answer.x is None or answer.cut_short:
        return answer

    step, activity = np.clip(answer.x[:n], lp.lower[:n], lp.upper[:n]), matrix @ answer.x[:n]
    beyond = (activity > upper + tol.TIGHT) * 1.0 - (activity < lower - tol.TIGHT)
    at_bounds = _sides(step, model.lower / radius, model.upper / radius)
    duals = np.zeros(m) if answer.duals is None else answer.duals * unit / norms
    return Vertex(radius * step, Face(at_bounds, _sides(activity, lower, upper)), beyond, duals)


def _sides(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return −1 where a value is at its `lower` limit, 1 where at its `upper`, and else 0."""
    return np.where(abs(values - lower) <= tol.TIGHT, -1.0, abs(values - upper) <= tol.TIGHT)


class Factored:
    """The active rows of one face over its free columns, factored for least-squares solves.

    Attributes:
        free: The indices of the columns that may move.
        held: The indices of the active rows.
    """

    def __init__(self, model: Model, face: Face, run: Run) -> None:
        """Factor the linearised `model`'s rows that are active in `face`, over its free columns.

        Each row is divided by its largest entry (`_norms`). A small model gets an SVD, for the
        pseudo-inverse and a basis of the null space. A large one keeps the sparse rows, for KKT
        solves within the deadline of `run`.
        """
        self.model, self.face, self.run = model, face, run
        self.free = np.flatnonzero((face.columns == 0) & (model.lower < model.upper))
        self.held = np.flatnonzero(face.rows)
        self.is_dense = len(model.gradient) <= DENSE
        self._norms = model.norms[self.held]
        if self.is_dense:
            block = model.dense[self.held][:, self.free] / self._norms[:, None]
            left, values, right = np.eye(len(block)), np.empty(0), np.eye(len(self.free))
            if block.size:
                left, values, right = svd(block, lapack_driver="gesvd", check_finite=False)
            rank = int((values > tol.DEPENDENT).sum())
            self._inverse = right[:rank].T / values[:rank] @ left[:, :rank].T
            self._null = right[rank:].T
        else:
            rows = model.matrix[self.held][:, self.free]
            self._rows = sp.coo_array(sp.diags_array(1 / self._norms) @ rows)

    def _kkt(self, hessian: Matrix, gradient: Floats, changes: Floats) -> tuple[Floats, Floats]:
        """Minimise gradient·s + ½s′·hessian·s while the normalised active rows move by `changes`.

        Returns s over the free columns, and the rows' multipliers. A solve that fails gives zeros.

        `hessian` and `gradient` are over the free columns, and `changes` has one entry for each
        active row. `_rows` is those rows over those columns.
        """
        system = sp.coo_array(sp.block_array([[hessian, self._rows.T], [self._rows, None]]))
        right, count = np.append(-gradient, changes), len(self.free)
        solution = solve_kkt_in_time((system.row, system.col, system.data), right, count, self.run)
        solution = 0 * right if solution is None else solution
        solution = np.nan_to_num(solution, posinf=0.0, neginf=0.0)
        return solution[:count], -solution[count:]

    def moving_rows_by(self, changes: Floats) -> Floats:
        """Return the shortest step, shape (n,), that moves the active rows by `changes` (m,).

        `held` numbers the active rows, and `free` the columns that may move. `_inverse` is the
        pseudo-inverse of that block, after each row was divided by its entry of `_norms`.
        """
        step, targets = np.zeros(len(self.model.gradient)), changes[self.held] / self._norms
        if self.is_dense:
            step[self.free] = self._inverse @ targets
        elif len(self.free):
            identity = sp.eye_array(len(self.free))
            step[self.free] = self._kkt(identity, 0 * step[self.free], targets)[0]
        return step

    def multipliers(self, gradient: Floats) -> Floats:
        """Return the duals of the active rows that best explain `gradient`, by least squares.

        The shape is (m,), with 0 for the other rows.

        `gradient` has shape (n,), and only its `free` columns count. `held` numbers the active
        rows, and `_inverse` is their pseudo-inverse after each was divided by its entry of
        `_norms`.
        """
        duals, slopes = np.zeros(len(self.face.rows)), gradient[self.free]
        if self.is_dense:
            duals[self.held] = slopes @ self._inverse / self._norms
        elif len(self.free):
            scaled = self._kkt(sp.eye_array(len(slopes)), slopes, np.zeros(len(self.held)))[1]
            duals[self.held] = scaled / self._norms
        return duals

    def newton(self, gradient: Floats, hessian: Matrix, radius: float) -> Floats:
        """Return the step that minimises the quadratic on the face, within the ball of `radius`.

        If the face lies too far away, the step goes only part of the way to it.

        The quadratic is gradient·s + ½s′·hessian·s, for s of shape (n,), and the face is the set of
        active rows and bounds. A normal step reaches the face, within `_NORMAL_SHARE` of the
        radius. A tangential step in the rows' null space (`_null`) uses the rest.
        """
        model, face, free = self.model, self.face, self.free
        step = np.where(face.columns < 0, model.lower, np.where(face.columns > 0, model.upper, 0.0))
        limits = np.where(face.rows < 0, model.row_lower, model.row_upper)
        step += self.moving_rows_by(limits - model.matrix @ step)
        if (length := np.linalg.norm(step)) > _NORMAL_SHARE * radius:
            step *= _NORMAL_SHARE * radius / length
        slope, left = (gradient + hessian @ step)[free], np.sqrt(radius**2 - step @ step)
        if self.is_dense:
            null, block = self._null, hessian.toarray()[np.ix_(free, free)]
            step[free] += null @ least_in_ball(slope @ null, null.T @ block @ null, left)
        elif len(free):
            step[free] += self._shifted_newton(slope, Matrix(hessian[free][:, free]), left)
        return step

    def _shifted_newton(self, slope: Floats, hessian: Matrix, radius: float) -> Floats:
        """Return a Newton step over the free columns that descends and fits in `radius`.

        The Hessian's diagonal is raised until it does. The step is 0 if it never does.

        `slope` and `hessian` are the objective's over those columns. The step leaves the active
        rows (`held`) unchanged.
        """
        shift, identity, least = 0.0, sp.eye_array(len(slope)), np.linalg.norm(slope) / radius
        for _ in range(_MOST_SHIFTS):
            step = self._kkt(hessian + shift * identity, slope, np.zeros(len(self.held)))[0]
            length = float(np.linalg.norm(step))
            if slope @ step <= 0 and length <= 2 * radius:
                return step * min(1.0, radius / max(length, tol.TINY))
            shift = max(6 * shift, tol.LITTLE * least)
        return 0 * slope


def least_in_ball(gradient: Floats, hessian: Floats, radius: float) -> Floats:
    """Return the s of length at most `radius` with the least g·s + ½s′Hs.

    The method is Moré and Sorensen's (1983).

    It is −(H + μI)⁻¹g for the least μ ≥ 0 that makes the matrix semidefinite and the step fit.
    """
    if not len(gradient):
        return gradient
    eigenvalues, vectors = eigh(hessian, check_finite=False)
    noise = tol.LAST_DIGIT * abs(eigenvalues).max() + tol.VANISHED
    eigenvalues[abs(eigenvalues) < noise] = 0.0
    slopes, concave = gradient @ vectors, eigenvalues[0] < 0
    shifted = eigenvalues - min(eigenvalues[0], 0.0)
    shift = max(float((abs(slopes) / radius - shifted).max()), noise * (shifted[0] == 0))
    for _ in range(50):  # Newton's method on 1/length, from below
        step = -slopes / (shifted + shift)
        length = np.linalg.norm(step)
        if length <= radius * 1.001:
            break
        shift += (length / radius - 1) * length**2 / (step**2 / (shifted + shift)).sum()
    if concave and length < radius:  # at a saddle, leave along the negative curvature
        step[0] = np.copysign(np.sqrt(radius**2 - step[1:] @ step[1:]), step[0])
    return vectors @ step


def best_step(
    factored: Factored, beyond: Floats, step: Floats, hessian: Matrix, penalty: float, radius: float
) -> tuple[Floats, Factored]:
    """Improve `step` on the quadratic merit by an active-set search; return it and its active set.

    The merit is the quadratic model of the objective plus the penalised violations. Each round
    backtracks along the Newton step of the active set (face). Then it adds the limits that block
    that step, or frees those whose multipliers have the wrong sign.

    Args:
        factored: The first active set, with the linearised program.
        beyond: For each row, 1 or −1 if it stays violated above or below, else 0.
        step: The step to improve, shape (n,).
        hessian: The Lagrangian's, shape (n, n).
        penalty: The cost of a unit of violation.
        radius: The greatest length of a step.
    """
    model, run = factored.model, factored.run
    equal = model.row_lower == model.row_upper
    gradient = model.gradient + penalty * model.weighted(beyond)
    merit, best = model.merit(step, penalty, hessian), factored
    for _ in range(_MOST_CHANGES[not factored.is_dense]):
        face = Face(factored.face.columns.copy(), factored.face.rows.copy())
        direction = factored.newton(gradient, hessian, radius) - step
        reach, sides = _reach(model, step, direction, face, beyond)
        first = min(reach.min(initial=1.0), 1.0)
        trials = np.clip(step + np.outer([*_SHARES, first], direction), model.lower, model.upper)
        merits = model.merits(trials, penalty, hessian)
        if merits.min() <= merit:
            step, merit, best = trials[merits.argmin()], merits.min(), factored
        if first < 1:
            within = first * (1 + tol.SOLVER_FEASIBILITY) if factored.is_dense else 1
            blocking = sides * (reach <= within)
            face.columns = face.columns + blocking[: len(step)]
            face.rows = face.rows + blocking[len(step) :]
        elif merits[0] > merit or not _release(factored, gradient + hessian @ step, face, equal):
            break
        factored = Factored(model, face, run)
    return step, best


def _reach(
    model: Model, step: Floats, direction: Floats, face: Face, beyond: Floats
) -> tuple[Floats, Floats]:
    """Return the share of `direction` from `step` at which each column and row meets a limit.

    The second result says which: 1 upper, −1 lower. Both have shape (n + m,). The share is infinite
    for those that are on the `face` or `beyond` their limits.

    `step` and `direction` have shape (n,), and `model` has the linear rows and the limits. `face`
    is the active set, and `beyond`, shape (m,), is nonzero for the rows that stay violated.
    """
    change, now = (np.append(v, model.matrix @ v) for v in (direction, step))
    lower, upper = np.append(model.lower, model.row_lower), np.append(model.upper, model.row_upper)
    watched = (np.append(face.columns, abs(face.rows) + abs(beyond)) == 0) & (lower < upper)
    moving = watched & (abs(change) > tol.RESIDUE * abs(direction).max())
    return ratio_test(now, change, lower, upper, moving), np.sign(change)


def _release(factored: Factored, gradient: Floats, face: Face, equal: np.ndarray) -> bool:
    """Free from `face`, in place, the limit whose multiplier has most clearly the wrong sign.

    A sparse face frees all such limits, but never the `equal` rows. Returns whether any was freed.

    `face` is a copy of the active set of `factored`: −1 or 1 for each column and row at its lower
    or upper limit. The multipliers are fitted to `gradient`, shape (n,). `equal` marks the
    equalities.
    """
    model, duals = factored.model, factored.multipliers(gradient)
    reduced = (gradient - model.weighted(duals)) * (model.lower < model.upper)
    wrong = np.append(face.columns * reduced, face.rows * duals * model.norms * ~equal)
    if wrong.max() <= tol.STATIONARITY * abs(gradient).max():
        return False
    released = wrong == wrong.max() if factored.is_dense else wrong > 0
    face.columns[released[: len(gradient)]] = face.rows[released[len(gradient) :]] = 0
    return True


def tight_multipliers(model: Model, sizes: Floats, run: Run) -> Floats:
    """Estimate the rows' duals, shape (m,), from the limits that are active at the model's point.

    `model` is the program linearised there, in the step s, so a limit near 0 is active; `sizes`,
    shape (m,), is each row's scale for that test. A small model gets duals of the right signs by
    non-negative least squares, and a large one gets plain least squares.
    """
    near = tol.TIGHT * (sizes + tol.ROW_FLOOR)
    below, above = model.row_lower >= -near, model.row_upper <= near
    at_lower, at_upper = model.lower >= -tol.TIGHT, model.upper <= tol.TIGHT
    if len(model.gradient) > DENSE or not (below.any() or above.any()):
        face = Face(np.where(at_lower, -1, at_upper), np.where(below, -1, above))
        return Factored(model, face, run).multipliers(model.gradient)
    from scipy.optimize import nnls  # slow to import

    rows, identity = model.dense, np.eye(len(model.gradient))
    normals = np.vstack([rows[below], -rows[above], identity[at_lower], -identity[at_upper]])
    lengths = np.maximum(np.linalg.norm(normals, axis=1), tol.TINY)
    scale, duals = max(abs(model.gradient).max(), tol.TINY), np.zeros(len(rows))
    # It may run out of iterations, and before SciPy 1.15 it minds dependent normals.
    with suppress(RuntimeError, np.linalg.LinAlgError), warnings.catch_warnings():
        warnings.simplefilter("ignore", LinAlgWarning)
        weights = nnls(normals.T / lengths, model.gradient / scale)[0] * scale / lengths
        duals[below] = weights[: below.sum()]
        duals[above] -= weights[below.sum() : below.sum() + above.sum()]
    return duals
