"""The one definition of a feasible point, a closed gap, and the first-order (KKT) conditions.

The verifier applies them, and the methods that work on a whole program steer by them. Each figure
is set against what its function can vary by, so neither units nor offsets matter.
"""

import numpy as np

from pyomo_fuzzy.arrays import Floats, Mask, Matrix, row_numbers
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.functions import Functions, Point, Slopes

_MANY_TERMS = 1000  # a row's integers add at most this many times its least term to its scale


def unit_steps(program: CrispProgram, x: Floats) -> Floats:
    """Return a large step for each variable: |x|, but at least 1, or its range if that is less."""
    width = program.upper - program.lower
    return np.maximum(abs(x), np.where(width > 0, np.minimum(width, 1.0), 1.0))


def violations(program: CrispProgram, point: Point) -> Floats:
    """Return how far each row lies outside its limits at `point`, shape (m,)."""
    rows = point.values[1:]
    return abs(rows - np.clip(rows, program.row_lower, program.row_upper))


def tolerances_at(
    functions: Functions,
    point: Point,
    slopes: Slopes | None,
    tolerance: float,
    origin: Floats | float = 0.0,
) -> Floats:
    """Return how far the objective and each row may be off at `point`, shape (1 + m,).

    That is its rounding error, plus `tolerance` times what the function has moved from the
    variables' `origin`. A function that has not moved is measured by what a small step would
    change. Without `slopes` there is only the rounding error.

    `slopes` is the Jacobian at `point`, and the movement is |Jacobian|·|x − origin|. `point.sizes`
    has the sum of the magnitudes of each function's terms.
    """
    distance = abs(point.x - origin)
    steps = unit_steps(functions.program, distance)
    spread = tol.SOLVE_ERROR * np.minimum(functions.reach(steps, linear=True), 1.0)
    rounding = 2 * tol.ROUNDING * point.sizes + spread
    if slopes is None:
        return rounding
    net, program = abs(slopes.jacobian), functions.program
    moved = net @ distance + np.minimum(net @ steps, point.sizes + 1) / 10
    # Integers are exact, so a big-M on one must not excuse a violation by the rest of its row.
    if (is_exact := program.integer | (program.lower == program.upper)).any():
        least, parts = np.full(len(moved), np.inf), net.data * steps[net.indices]
        np.minimum.at(least, row_numbers(net), np.where(parts > 0, parts, np.inf))
        moved = np.minimum(moved, net @ (steps * ~is_exact) + _MANY_TERMS * least)
    return rounding + tolerance * moved + tol.ROUNDING * (net @ abs(point.x))


def violated_rows(functions: Functions, point: Point, slopes: Slopes | None) -> Mask:
    """Return which rows `point` violates by more than the methods aim at, shape (m,)."""
    allowed = tolerances_at(functions, point, slopes, tol.AIMED_FEASIBILITY)[1:]
    return ~(violations(functions.program, point) <= allowed)


def is_feasible(functions: Functions, point: Point, slopes: Slopes | None) -> bool:
    """Return whether `point` meets every row, to the tolerance that the methods aim at."""
    return not violated_rows(functions, point, slopes).any()


def allowed_gap(value: float, size: float, tolerance: float, constant: float = 0.0) -> float:
    """Return the gap that counts as closed, for a `value` added up from terms of this `size`.

    A method names the objective's `constant`, so that a large one does not make it stop early,
    unless the user has asked for that with a loose tolerance.
    """
    constant *= tolerance < tol.LOOSE_GAP
    return tolerance * min(abs(value), abs(value - constant)) + 4 * tol.ROUNDING * size


def solver_noise(
    functions: Functions, point: Point, slopes: Slopes | None, origin: Floats | float = 0.0
) -> float:
    """Return the gap at `point` that no LP solver can close.

    The variables count from `origin`. It matters only for an optimum of about 0.

    It adds up a share of the objective's terms, what values of about 1e-12 in place of 0 would
    cost, and the effect of the last digits of x. `slopes` is the Jacobian at `point`, if it has
    one. `functions.reach` gives the size of the terms at given magnitudes of the variables.
    """
    program, distance = functions.program, abs(point.x - origin)
    near = unit_steps(program, distance)
    slope = 0 * distance if slopes is None else abs(slopes.jacobian[[0]].toarray()[0])
    nonlinear = functions.reach(distance)[0] - functions.reach(0 * distance)[0]
    terms = min(slope @ distance + nonlinear + abs(point.values[0]), point.sizes[0])
    digits = tol.ROUNDING * slope @ abs(point.x)
    residues = tol.RESIDUE * functions.reach(near, linear=True)[0]
    return float(tol.SOLVER_NOISE * terms + residues + digits + _below_a_step(program))


def _below_a_step(program: CrispProgram) -> float:
    """Return a gap that counts as none if the objective has only integers; else 0.

    Such an objective moves in steps, and this gap is far below the least of them.
    """
    if not program.integer.any():
        return 0.0
    used = np.flatnonzero(program.objective[1:]) + 1
    if not len(used) or not program.integer[program.terms.columns_of(used)].all():
        return 0.0
    return tol.LOOSE_FEASIBILITY * float(abs(program.objective[used]).min())


def is_stationary(
    functions: Functions, point: Point, slopes: Slopes, duals: Floats, hessian: Matrix
) -> bool:
    """Return whether `duals` show that no step from `point` gains, to first order.

    That is stationarity and complementary slackness. `hessian` is the Lagrangian's.

    `slopes` is the Jacobian at `point`. `duals` has shape (m,), and is positive at a lower limit.
    Each reduced cost times its variable's possible move, and each dual times its row's slack, must
    be a negligible gain in the objective.
    """
    program, steps = functions.program, unit_steps(functions.program, point.x)
    limit = np.where(duals > 0, program.row_lower, program.row_upper)
    duals = np.where(np.isfinite(limit), duals, 0.0)
    slack = abs(point.values[1:] - np.where(duals != 0, limit, point.values[1:]))
    slack = np.maximum(slack - tol.AIMED_FEASIBILITY * point.sizes[1:], 0.0)
    reduced, noise = lagrangian_slopes(slopes, duals, hessian)
    distance = abs(point.x - np.where(reduced > 0, program.lower, program.upper))
    gains = abs(reduced) * np.minimum(distance, steps) * (abs(reduced) > noise)
    most = max(gains.max(initial=0.0), (abs(duals) * slack).max(initial=0.0))
    return bool(most <= least_gain(functions, point))


def lagrangian_slopes(slopes: Slopes, duals: Floats, hessian: Matrix) -> tuple[Floats, Floats]:
    """Return the Lagrangian's gradient, and the noise level of each entry; both shape (n,).

    The noise is what is left from the entry's terms, or from the last digits of x.

    The Lagrangian is objective − duals·rows, with `duals` of shape (m,) and this `hessian`.
    `slopes` has the Jacobian of the objective and the rows.
    """
    multipliers = np.append(1.0, -duals)
    noise = tol.LOCAL_SLOPE * (abs(multipliers) @ slopes.sizes)
    noise += tol.STRICT_FEASIBILITY * abs(hessian) @ abs(slopes.x)
    return multipliers @ slopes.jacobian, noise


def least_gain(functions: Functions, point: Point) -> float:
    """Return the least fall of the objective from `point` that refutes a local optimum.

    It is a small share of the objective without its constant, plus a floor from the size of its
    terms, for a value near 0.
    """
    program = functions.program
    varying = abs(point.values[0] - program.sense * program.objective[0])
    unit = functions.reach(unit_steps(program, point.x), linear=True)[0] or 1.0
    return float(tol.LOCAL_GAIN * varying + tol.SOLVER_NOISE * min(unit, 1.0))
