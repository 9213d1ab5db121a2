"""From an LP's point to the exact optimum of its face, by Newton steps on the KKT system.

An LP finds which rows and bounds hold with equality long before it finds the digits. This
step supplies the digits, and mends small errors in the face. It proves nothing: whatever it
returns is checked by the caller.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.programs.arrays import Floats, Ints, Mask, Matrix, row_numbers
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.taylor.certificate import reduced_costs
from pyomo_fuzzy.taylor.kkt import solve_kkt
from pyomo_fuzzy.taylor.problem import Expansion, Problem
from pyomo_fuzzy.taylor.run import Run
from pyomo_fuzzy.taylor.tolerances import STATIONARITY, STRICT_FEASIBILITY

_EXCHANGES = 12
_NEWTON_STEPS = 30  # more rounds, where the problem is not quadratic
_CONVERGED = 1e-9  # a Newton step this short leaves an error of about its square
_RUNAWAY = 1e5  # a step this many times the point's size runs along a flat direction
_VIOLATED = STRICT_FEASIBILITY / 100


@dataclass(eq=False)
class Face:
    """Which columns and rows are held at their lower (−1) or upper (+1) limit; 0 is free."""

    columns: Ints
    rows: Ints

    @classmethod
    def of(cls, lp: LinearProgram, x: Floats, precision: float, basic: Mask | None) -> Face:
        """The face of `lp` on which `x` lies, less what the solver calls basic."""
        sizes = np.append(abs(x), abs(lp.matrix) @ abs(x))
        values = np.append(x, lp.matrix @ x)
        below = values - np.append(lp.lower, lp.row_lower)
        above = np.append(lp.upper, lp.row_upper) - values
        tight = np.minimum(below, above) <= precision * (sizes + 1e-2)
        sides = np.where(below <= above, -1, 1) * (tight if basic is None else tight & ~basic)
        return cls(sides[: len(x)], sides[len(x) :])


@dataclass(frozen=True, eq=False)
class Refined:
    """A point that is stationary on its face and breaks no limit outside that face."""

    at: Expansion
    duals: Floats


def refine(
    problem: Problem, x: Floats, duals: Floats | None, face: Face, run: Run
) -> Iterator[Refined]:
    """Refined points near `x`, with the integers held where they are."""
    lp, (m, n) = problem.linear, problem.linear.matrix.shape
    pinned, equal = lp.integer | (lp.lower == lp.upper), lp.row_lower == lp.row_upper
    face = Face(np.where(pinned, 0, face.columns[:n]), np.where(equal, -1, face.rows[:m]))
    smooth = len(problem.others) > 0
    if duals is None:
        duals = np.zeros(m)
        if problem.has_curved_rows:  # their curvature counts only through a multiplier
            identity = Matrix(sp.eye_array(n))
            duals = _newton(problem, problem.expand(x), identity, duals, face, pinned)[1]

    polished = False
    for _ in range(_EXCHANGES + _NEWTON_STEPS * smooth):
        if run.seconds_left <= 0:
            return
        x = np.where(face.columns < 0, lp.lower, np.where(face.columns > 0, lp.upper, x))
        duals = np.where(face.rows != 0, duals[:m], 0.0)
        start = problem.expand(x)
        hessian = problem.lagrangian_hessian(x, duals)
        step, new_duals = _newton(problem, start, hessian, duals, face, pinned)
        length = abs(step).max(initial=0.0) / (1 + abs(x).max(initial=0.0))
        if not np.isfinite(length + new_duals.sum()):
            return
        if length > _RUNAWAY:
            share = _hold_first_blockers(lp, start, step, face)
            if share is None:
                return
            x = x + share * step
            continue
        x, duals = x + _within_domain(problem, x, step) * step, new_duals

        at = problem.expand(x)
        misses = problem.misses(at)
        outside = (x - np.clip(x, lp.lower, lp.upper)) / (abs(x) + 1e-2)
        broken_rows = (abs(misses) > _VIOLATED) & (face.rows == 0)
        broken_columns = abs(outside) > _VIOLATED
        reduced, noise = reduced_costs(
            at.gradient, at.gradient_size, at.jacobian, duals, STATIONARITY
        )
        slack_rows = ~equal & (face.rows * duals > 1e-14 * abs(duals).max(initial=0.0))
        slack_columns = face.columns * reduced > noise

        if not (broken_rows.any() or broken_columns.any()):
            settled = not (slack_rows.any() or slack_columns.any())
            if smooth and length > _CONVERGED and settled:
                continue
            if not smooth or length <= _CONVERGED:
                yield Refined(
                    problem.expand(np.clip(x, lp.lower, lp.upper)) if outside.any() else at, duals
                )
                free = (face.columns == 0) & ~pinned
                exact = (abs(reduced) <= noise / 1e3)[free].all() and not (
                    abs(misses) > _VIOLATED
                ).any()
                if settled and (exact or polished):
                    return
                polished = settled
        face.rows = np.where(broken_rows, np.sign(misses), np.where(slack_rows, 0, face.rows))
        face.columns = np.where(
            broken_columns, np.sign(outside), np.where(slack_columns, 0, face.columns)
        )


def _newton(
    problem: Problem, at: Expansion, hessian: Matrix, duals: Floats, face: Face, pinned: Mask
) -> tuple[Floats, Floats]:
    """The step to the stationary point of the face, and the multipliers there."""
    lp, jacobian = problem.linear, at.jacobian
    free = (face.columns == 0) & ~pinned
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
    reduced = reduced_costs(at.gradient, at.gradient_size, jacobian, duals, 0.0)[0]
    limit = np.where(face.rows < 0, lp.row_lower, lp.row_upper)
    solution = solve_kkt(
        np.concatenate([column[h_rows[in_h]], i, j]),
        np.concatenate([column[hessian.indices[in_h]], j, i]),
        np.concatenate([hessian.data[in_h], entries, entries]),
        np.append(-reduced[free], limit[held] - at.activity[held]),
        count,
    )
    step[free] = solution[:count]
    duals[held] -= solution[count:]
    return step, duals


def _hold_first_blockers(
    lp: LinearProgram, at: Expansion, step: Floats, face: Face
) -> float | None:
    """Add to `face` the limits that `step` meets first; return how far that is, if any does."""
    change = np.append(step, at.jacobian @ step)
    limit = np.where(
        change > 0, np.append(lp.upper, lp.row_upper), np.append(lp.lower, lp.row_lower)
    )
    moving = (abs(change) > 1e-9 * abs(step).max()) & (np.append(face.columns, face.rows) == 0)
    shares = np.full(len(change), np.inf)
    shares[moving] = np.maximum((limit - np.append(at.x, at.activity))[moving] / change[moving], 0)
    first = shares.min()
    if first > 1:
        return None
    sides = np.where(shares <= 2 * first, np.sign(change), 0)
    face.columns, face.rows = face.columns + sides[: len(step)], face.rows + sides[len(step) :]
    return float(first)


def _within_domain(problem: Problem, x: Floats, step: Floats) -> float:
    """The share of `step` that keeps logarithms and roots away from 0, and exp from overflow."""
    others = problem.others
    if not len(others):
        return 1.0
    y, change = others.arguments(x), others.forms @ step
    falling, rising = others.steep & (change < 0) & (y > 0), (others.kind == 1) & (change > 0)
    shares = np.append(0.9 * y[falling] / -change[falling], 5 / change[rising])
    return float(shares.min(initial=1.0))
