"""Where each curve is expanded: a pattern around a centre, and points kept from earlier rounds."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Ints, Mask, row_ranges
from pyomo_fuzzy.programs.nonlinear import Kind
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.problem import Curves, Problem

_PATTERN = np.array([1.0, 3.0, 9.0])  # in steps, on each side; one far knot follows
_SHRINK = 3.0
_FAR = 1e3  # first steps to the far knots
_WORTH_A_KNOT = 0.1  # of the largest miss of any chord
_WIDEN = 100.0
_STEEPEST = 1e5  # how many times steeper than at the centre a tangent may be


@dataclass(frozen=True, eq=False)
class Knots:
    """For each curve: the range of y, the centre, the step between knots, and the far offset."""

    low: Floats
    high: Floats
    centre: Floats
    step: Floats
    far: Floats
    kept_curve: Ints
    kept_point: Floats
    steepest: float = _STEEPEST

    @classmethod
    def around(cls, problem: Problem, x: Floats) -> Knots:
        curves = problem.curves
        low, high = row_ranges(curves.forms, problem.linear.lower, problem.linear.upper)
        low = np.maximum(low + curves.offset, curves.low)
        high = np.maximum(np.minimum(high + curves.offset, curves.high), low)
        width = high - low
        step = np.minimum(curves.unit * max(1.0, abs(x).max(initial=0.0) / 9), width / 12)
        centre = np.clip(curves.arguments(x), low, high)
        centre = np.where(curves.steep, np.maximum(centre, low + step), centre)
        exp = curves.kind == Kind.EXP  # far up or down the curve, the first LP would see nothing
        centre = np.where(exp, np.clip(np.clip(centre, -5.0, 0.0), low, high), centre)
        return cls(low, high, centre, step, _FAR * step, np.empty(0, int), np.empty(0))

    def widened(self) -> Knots:
        """Far knots further out, after an unbounded LP."""
        return replace(self, far=self.far * _WIDEN, steepest=self.steepest * _WIDEN)

    def moved(self, curves: Curves, centre: Floats, landed: Floats) -> Knots:
        """Knots about a new centre, at a step that follows the LP's distance from it."""
        centre, landed = (self._inside(curves, y) for y in (centre, landed))
        step = np.maximum(abs(landed - centre), self.step) / _SHRINK
        step = np.maximum(step, tol.FINEST * (curves.unit + abs(centre)))
        far = np.maximum(self.far / _SHRINK, 81 * step)
        steepest = max(self.steepest / _SHRINK, _STEEPEST)
        return replace(self, centre=centre, step=step, far=far, steepest=steepest)

    def recentred(self, curves: Curves, centre: Floats) -> Knots:
        """Knots about a new centre, closer together if it has not moved far."""
        return self.moved(curves, centre, self.centre)

    def keeping(self, curves: Curves, points: list[Floats], which: Mask) -> Knots:
        """Knots that also stay at `points` from now on, on the curves `which`."""
        index = np.flatnonzero(which)
        curve = np.concatenate([self.kept_curve, *(index for _ in points)])
        point = np.concatenate([self.kept_point, *(self._inside(curves, y)[index] for y in points)])
        curve, point = _distinct(curve, point, curves.unit)
        return replace(self, kept_curve=curve, kept_point=point)

    def bisected(self, curves: Curves, y: Floats, concave: Mask) -> Knots:
        """Knots that split the chords which miss their curves most at `y`.

        Each new knot costs a binary, so a chord that is close enough is left alone.
        """
        if not concave.any():
            return self
        y, below, above = np.clip(y, self.low, self.high), self.low.copy(), self.high.copy()
        left = self.kept_point <= y[self.kept_curve]
        np.maximum.at(below, self.kept_curve[left], self.kept_point[left])
        np.minimum.at(above, self.kept_curve[~left], self.kept_point[~left])
        misses = np.zeros(len(y))
        misses[concave] = -curves.weight[concave] * (y - below)[concave] * (above - y)[concave]
        return self.keeping(curves, [y], misses > _WORTH_A_KNOT * misses.max())

    def _inside(self, curves: Curves, y: Floats) -> Floats:
        """`y`, within its range and not so far from the centre that its tangent is a wall."""
        if curves.is_square.all():
            return np.clip(y, self.low, self.high)
        exponent = np.where(curves.kind == Kind.POWER, curves.exponent, 0.0)
        with np.errstate(over="ignore"):
            ratio = np.minimum(self.steepest ** (1 / abs(exponent - 1)), 10 * self.steepest)
        reach = np.where(exponent > 2, ratio * (abs(self.centre) + self.step), np.inf)
        least = np.where(curves.steep, self.centre / ratio, -reach)
        most = np.where(curves.kind == Kind.EXP, self.centre + np.log(self.steepest), reach)
        return np.clip(np.clip(y, least, most), self.low, self.high)

    def points(self, curves: Curves, concave: Mask) -> tuple[Ints, Floats]:
        """(curve, y) of every knot, in order. A concave curve has its two ends and no pattern."""
        offsets = np.vstack([np.outer(_PATTERN, self.step), self.far])
        below, above = self.centre - offsets[::-1], self.centre + offsets
        if curves.steep.any():  # approach 0 by ratios, never reaching it
            below = np.where(
                curves.steep, self.centre**2 / np.maximum(above[::-1], tol.TINY), below
            )
        grid = self._inside(curves, np.vstack([below, self.centre, above]))
        grid[:, concave] = self.low[concave]
        grid[-1, concave] = self.high[concave]
        curve, point = np.repeat(np.arange(len(curves)), len(grid)), grid.T.ravel()
        if not len(self.kept_curve) and not concave.any():
            return curve, point  # with repeats, so that the LP keeps its shape and starts warm
        curve, point = np.append(curve, self.kept_curve), np.append(point, self.kept_point)
        return _distinct(curve, point, curves.unit)


def _distinct(curve: Ints, point: Floats, unit: Floats) -> tuple[Ints, Floats]:
    order = np.lexsort((point, curve))
    curve, point = curve[order], point[order]
    apart = np.diff(point) > 1e-2 * tol.FINEST * np.minimum(unit[curve], 1e3 * abs(point))[1:]
    new = np.append(True, apart | (np.diff(curve) != 0))[: len(curve)]
    return curve[new], point[new]
