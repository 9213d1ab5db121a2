"""The check behind `locally_optimal`: feasibility, and the first-order (KKT) conditions.

Every figure is set against the terms that it was added up from, so units do not matter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Mask, Matrix
from pyomo_fuzzy.programs.crisp import CrispProgram, linear_rows
from pyomo_fuzzy.taylor.definitions.tolerances import ROUNDING

FEASIBLE = 1e-9
"""A row that is missed by this share of its terms holds."""

BLURRED = (
    "The terms of a function cancel, so rounding hides whether this plan is right. Measure the "
    "variables from a point near the plan."
)

_CANCELLED = 3.0  # terms cancel if their slopes are this many times their sum
_OBJECTIVE_BLUR, _ROW_BLUR = 1e-5, 1e-6  # of what the function can vary by
_STATIONARY = 1e-6  # a slope of the Lagrangian this small beside its terms is 0
_SETTLED = 1e-11  # so is one that a change of x by this share of itself would cause
_GAIN = 1e-7  # of the objective: the most that any one slope or slack may promise
_NO_GAIN = 1e-9  # the same, beside the objective's unit, where its value is about 0


@dataclass(frozen=True, eq=False)
class Point:
    """The objective and then the rows at `x`, and the sum of the magnitudes of their terms."""

    x: Floats
    values: Floats
    sizes: Floats


@dataclass(frozen=True, eq=False)
class Slopes:
    """Their Jacobian at `x`, and the same sums for it."""

    x: Floats
    jacobian: Matrix
    sizes: Matrix


def unit_steps(program: CrispProgram, x: Floats) -> Floats:
    """A large step for each variable: its own size, but at least 1, or its range if less."""
    width = program.upper - program.lower
    return np.maximum(abs(x), np.where(width > 0, np.minimum(width, 1.0), 1.0))


def violations(program: CrispProgram, point: Point) -> Floats:
    rows = point.values[1:]
    return abs(rows - np.clip(rows, program.row_lower, program.row_upper))


def missed_rows(
    program: CrispProgram, point: Point, slopes: Slopes | None, tolerance: float = FEASIBLE
) -> Mask:
    """Which rows are missed by more than `tolerance` of their terms.

    A row whose terms are all about 0 is measured by what a small step would change. So is one
    whose terms cancel, as those of (x − 1000)·(y − 1000) do once it is multiplied out.
    """
    size, steps = point.sizes[1:], unit_steps(program, point.x)
    if slopes is not None:
        moved = (slopes.sizes @ steps)[1:]
        within = np.minimum(steps, program.upper - program.lower)
        net = (abs(slopes.jacobian) @ within)[1:]
        left = np.clip(_CANCELLED * net / np.maximum(moved, 1e-300), 2 * ROUNDING / tolerance, 1.0)
        size = size * np.where(program.straight | (moved == 0), 1.0, left)
        size = size + np.minimum(np.where(program.straight, moved, net), 1e3 * size + 1) / 10
    floor = 1e-14 * np.minimum(_reach(program, steps)[1:], 1.0)
    return ~(violations(program, point) <= tolerance * size + floor)


def is_blurred(program: CrispProgram, point: Point, slopes: Slopes) -> bool:
    """Whether rounding hides a real share of what some function can vary by, within the bounds."""
    steps = np.minimum(unit_steps(program, point.x), program.upper - program.lower)
    varies = abs(slopes.jacobian) @ steps + _reach(program, steps, linear=False)
    is_curved = ~linear_rows(program.functions, program.terms.first_variable)
    most = np.append(_OBJECTIVE_BLUR, np.full(len(program.origin), _ROW_BLUR))
    cancels = (slopes.sizes @ abs(point.x)) * ROUNDING > most * varies
    return bool((is_curved & cancels & (varies > 0)).any())


def _reach(program: CrispProgram, steps: Floats, linear: bool = True) -> Floats:
    """The size of each function's terms where the variables are `steps`. A curve counts as 1."""
    i, j = program.terms.pairs.T
    curves = np.ones(len(program.terms.nonlinear))
    terms = np.concatenate([[0.0], steps[i] * steps[j], curves, linear * steps])
    return np.asarray(abs(program.functions) @ terms)


def is_stationary(
    program: CrispProgram,
    point: Point,
    slopes: Slopes,
    duals: Floats,
    unit: float,
    hessian: Matrix | None = None,
) -> bool:
    """Whether `duals` show that no direction gains, to first order.

    `unit` is how much the objective is known to vary. `hessian` tells which slopes are rounding.
    """
    limit = np.where(duals > 0, program.row_lower, program.row_upper)
    duals = np.where(np.isfinite(limit), duals, 0.0)
    slack = abs(point.values[1:] - np.where(duals != 0, limit, point.values[1:]))
    slack = np.maximum(slack - FEASIBLE * point.sizes[1:], 0.0)
    multipliers = np.append(1.0, -duals)
    reduced, noise = multipliers @ slopes.jacobian, _STATIONARY * (abs(multipliers) @ slopes.sizes)
    if hessian is not None:
        noise = noise + _SETTLED * (abs(hessian) @ abs(point.x))
    room = abs(point.x - np.where(reduced > 0, program.lower, program.upper))
    gains = abs(reduced) * np.minimum(room, unit_steps(program, point.x)) * (abs(reduced) > noise)
    varying = abs(point.values[0] - program.sense * program.objective[0])
    most = max(gains.max(initial=0.0), (abs(duals) * slack).max(initial=0.0))
    return bool(most <= _GAIN * varying + _NO_GAIN * min(unit, 1.0))
