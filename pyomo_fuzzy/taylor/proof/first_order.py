"""The check behind `locally_optimal`: feasibility, and the first-order (KKT) conditions.

Every figure is set against the terms that it was added up from, so units do not matter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Mask, Matrix
from pyomo_fuzzy.programs.crisp import CrispProgram

FEASIBLE = 1e-9
"""A row that is missed by this share of its terms holds."""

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
    """A row whose terms are all about 0 is measured by what a small step would change."""
    size = point.sizes[1:]
    if slopes is not None:
        moved = (slopes.sizes @ unit_steps(program, point.x))[1:]
        size = size + np.minimum(moved, 1e3 * size + 1) / 10
    return ~(violations(program, point) <= tolerance * size + 1e-14)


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
