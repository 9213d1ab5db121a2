"""A point as the judge sees it: cleaned, checked against every row, and valued."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, row_ranges
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.functions import Functions, Point, Slopes
from pyomo_fuzzy.taylor.proof.first_order import (
    allowed_gap,
    leeway,
    solver_noise,
    unit_steps,
    violations,
)

_LARGEST_UNIT = 1e5  # beside which a value is taken for a residue


class Plan:
    """`x` within its bounds, with whole integers and without residues."""

    def __init__(self, functions: Functions, x: Floats, origin: Floats) -> None:
        self._functions, self._program = functions, functions.program
        self._origin = np.where(abs(x - origin) < abs(x), origin, 0.0)  # the stricter of the two
        box, self.has_integers = self._program.linear_part, bool(self._program.integer.any())
        x = np.clip(np.where(box.integer, np.round(x), x), box.lower, box.upper)
        self.point = self._without_residues(functions.at(self._program.terms.into_domains(x)))
        self.value = float(self.point.values[0])

    def _without_residues(self, point: Point) -> Point:
        """A value such as 4e-28 becomes 0, or its bound, unless some function feels that."""
        program, x = self._program, point.x
        near, clean = tol.RESIDUE * np.clip(abs(x).max(initial=0.0), 1.0, _LARGEST_UNIT), x
        for target in (np.clip(0.0, program.lower, program.upper), program.lower, program.upper):
            clean = np.where(abs(x - target) <= near + tol.ROUNDING * abs(x), target, clean)
        for _ in range(3):
            if (clean == x).all():
                break
            other = self._functions.at(clean)
            harm = np.append(other.values[0], violations(program, other))
            harm -= np.append(point.values[0], violations(program, point))
            room = leeway(self._functions, other, None, 0.0) + tol.STRICT_FEASIBILITY * other.sizes
            if not len(harmed := np.flatnonzero(~(harm <= room))):
                return other
            felt = program.terms.columns_of(np.unique(program.functions[harmed].indices))
            clean[felt] = x[felt]
        return point

    @cached_property
    def _slopes(self) -> Slopes | None:
        return self._functions.slopes(self.point.x, by_casadi=False)

    @cached_property
    def _misses(self) -> Floats:
        """Each row's miss over what it may be missed by."""
        misses = violations(self._program, self.point)
        if (misses <= tol.ROUNDING * self.point.sizes[1:]).all():
            return 0 * misses
        room = leeway(self._functions, self.point, self._slopes, tol.FEASIBLE, self._origin)[1:]
        return np.nan_to_num(np.where(misses == 0, 0.0, misses / room), nan=np.inf)

    @property
    def holds(self) -> bool:
        return bool(np.isfinite(self.value) and (self._misses <= 1).all())

    def missed_origins(self) -> tuple[int, ...]:
        """The worst first."""
        rows = np.argsort(-self._misses, kind="stable")[: (self._misses > 1).sum()]
        return tuple(dict.fromkeys(k for k in self._program.origin[rows].tolist() if k >= 0))

    def allowed_gap(self, tolerance: float, with_noise: bool) -> float:
        allowed = allowed_gap(self.value, self.point.sizes[0], tolerance)
        if with_noise:
            return allowed + solver_noise(self._functions, self.point, self._slopes, self._origin)
        return allowed

    def is_within(self, gap: float, tolerance: float, with_noise: bool) -> bool:
        if gap <= self.allowed_gap(tolerance, False):
            return True
        return with_noise and gap < np.inf and gap <= self.allowed_gap(tolerance, True)

    def least_over_box(self) -> float:
        """A bound on the objective by interval arithmetic."""
        ranges = self._program.terms.ranges(self._program.lower, self._program.upper)
        return float(np.fmax(row_ranges(self._program.functions[[0]], *ranges)[0][0], -np.inf))

    @property
    def rounding_error(self) -> float:
        """The rounding error of the value, if that is worth a note; else 0."""
        rounding_error = tol.ROUNDING * float(self.point.sizes[0])
        if (
            rounding_error <= tol.NOTABLE_ROUNDING * max(1.0, abs(self.value))
            or self._slopes is None
        ):
            return 0.0
        small_steps = np.minimum(self._program.upper - self._program.lower, 1.0)
        return rounding_error * bool(
            rounding_error > tol.SOLVER_NOISE * abs(self._slopes.jacobian[[0]]) @ small_steps
        )

    @property
    def is_rough(self) -> bool:
        return self.rounding_error > tol.DECISIVE_ROUNDING * max(1.0, abs(self.value))

    def is_lost_in_rounding(self, objective_too: bool) -> bool:
        """Whether terms cancel so far that rounding hides if a row holds, or what the value is."""
        program, point = self._program, self.point
        if objective_too and self.is_rough:
            return True
        rounding, rows = tol.ROUNDING * point.sizes[1:], point.values[1:]
        slack = np.minimum(rows - program.row_lower, program.row_upper - rows)
        in_doubt = ~program.straight & (slack < rounding)
        if not in_doubt.any() or self._slopes is None:
            return False
        steps = unit_steps(program, point.x - self._origin)
        varies = (abs(self._slopes.jacobian) @ steps + self._functions.reach(steps))[1:]
        return bool((in_doubt & (rounding > tol.NOTABLE_ROUNDING * varies)).any())
