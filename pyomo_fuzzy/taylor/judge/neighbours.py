"""The first-order conditions also hold at a maximum, a saddle, a kink and a cone's apex, and where
a small slope has far to go. So the judge walks away from such a point, in the directions in doubt.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh, null_space

from pyomo_fuzzy.programs.arrays import Floats, Mask, Matrix
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.functions import Functions, Point, Slopes
from pyomo_fuzzy.taylor.proof.first_order import (
    lagrangian_slopes,
    least_gain,
    missed_rows,
    unit_steps,
)

_NEAR = (tol.NEARBY, 1e-2, 1e-1, 1.0)  # distances, in unit steps
_FAR = (*_NEAR, *10.0 ** np.arange(2, 16, 2))
_DENSE = 300  # variables up to which directions are found within the face of the point
_MOST = 10  # directions of each kind
_AT_AN_APEX = 40  # random directions
_CORRECTIONS = 12


def better_neighbour(
    functions: Functions, point: Point, slopes: Slopes, duals: Floats, hessian: Matrix
) -> Floats | None:
    """A clearly better plan to which the objective falls all the way, if a few walks find one."""
    program, steps = functions.program, unit_steps(functions.program, point.x)
    is_tight = (duals != 0) | (program.row_lower == program.row_upper)
    # At an apex a row has no slope, and its multiplier means nothing.
    flat = (abs(slopes.jacobian) @ steps < tol.NEARBY * functions.reach(steps))[1:]
    at_apex = flat & is_tight
    duals = np.where(at_apex, 0.0, duals)
    least = 10 * least_gain(functions, point)
    face = _Face(functions, slopes, duals, hessian, is_tight & ~at_apex, least)
    for direction, distances in face.directions(at_apex.any()):
        longest = abs(direction).max(initial=0.0)
        moves = [t * steps * direction / longest for t in distances] if longest > 0 else []
        if (found := _walk(functions, point, duals, moves, least)) is not None:
            return found
    return None


class _Face:
    """The moves that keep a point on its tight rows and bounds, in unit steps."""

    def __init__(
        self,
        functions: Functions,
        slopes: Slopes,
        duals: Floats,
        hessian: Matrix,
        held: Mask,
        least: float,
    ) -> None:
        program, x = functions.program, slopes.x
        self._functions, self._x, self._duals, self._hessian = functions, x, duals, hessian
        self._steps = steps = unit_steps(program, x)
        self._slope, noise = lagrangian_slopes(slopes, duals, hessian)
        self._real = np.where(abs(self._slope) > noise, self._slope, 0.0) * steps
        room = abs(x - np.where(self._slope > 0, program.lower, program.upper)) / steps
        is_pressed = (abs(self._real) > least) & (room < tol.NEARBY)
        self._free = np.flatnonzero(~is_pressed & (program.lower < program.upper))
        self._rows = slopes.jacobian[1 + np.flatnonzero(held)]

    def directions(self, at_apex: bool) -> Iterator[tuple[Floats, tuple[float, ...]]]:
        n, rng = len(self._x), np.random.default_rng(0)
        if at_apex:
            yield from ((rng.normal(size=n), _NEAR) for _ in range(_AT_AN_APEX))
        if not len(self._free):
            return
        bends, basis = self._by_curvature()
        is_flat = bends <= tol.LOCAL_SLOPE * abs(bends).max(initial=0.0)
        level = basis[:, is_flat]
        yield -(level @ (self._real @ level)), _FAR
        mixed = level @ rng.normal(size=(level.shape[1], 2 * (level.shape[1] > 1)))
        program, x = self._functions.program, self._x[:, None]
        inwards = (x <= program.lower[:, None]) * 1.0 - (x >= program.upper[:, None])
        mixed = np.where(inwards != 0, inwards * abs(mixed), mixed)
        kinks = basis @ basis[self._kinks(rng)[:_MOST]].T
        least_convex = basis[:, : min(max(is_flat.sum(), 2), _MOST)]
        for direction in np.hstack([least_convex, mixed, kinks]).T:
            yield from ((direction, _NEAR), (-direction, _NEAR))

    def _by_curvature(self) -> tuple[Floats, Floats]:
        """Curvatures in rising order, and their directions as columns."""
        free, steps, n = self._free, self._steps, len(self._x)
        if n > _DENSE:  # single variables must do: the least convex, and those with most slope left
            bends = self._hessian.diagonal() * steps**2
            free = np.setdiff1d(free, self._rows.indices)
            keys = bends, -abs(self._real)
            chosen = np.union1d(*(free[np.argsort(key[free])[:_MOST]] for key in keys))
            chosen = chosen[np.argsort(bends[chosen])]
            return bends[chosen], 1.0 * (np.arange(n)[:, None] == chosen)
        rows = (self._rows.toarray() * steps)[:, free]
        rows = rows[rows.any(axis=1)]
        null = np.zeros((n, len(free)))
        null[free, np.arange(len(free))] = 1.0
        if len(rows):
            null = null @ null_space(rows / abs(rows).max(axis=1, keepdims=True))
        if not null.shape[1]:
            return np.empty(0), null
        scaled = null * steps[:, None]
        bends, vectors = eigh(scaled.T @ (self._hessian @ scaled))
        return bends, null @ vectors

    def _kinks(self, rng: np.random.Generator) -> np.ndarray:
        """The variables in which a slope jumps at the point."""
        functions, multipliers = self._functions, np.append(1.0, -self._duals)
        if not functions.used.any():
            return np.empty(0, int)
        move = tol.LOCAL_SLOPE * self._steps * rng.uniform(0.5, 1, len(self._x))
        box = functions.program.lower, functions.program.upper
        sides = [functions.slopes(np.clip(self._x + own, *box)) for own in (move, -move)]
        slopes = [multipliers @ side.jacobian for side in sides if side is not None]
        jumps = np.ptp([self._slope, *slopes], axis=0)
        return np.flatnonzero(
            jumps > 10 * abs(self._hessian) @ move + tol.ROUNDING * abs(self._slope)
        )


def _walk(
    functions: Functions, start: Point, duals: Floats, moves: list[Floats], least: float
) -> Floats | None:
    """The last of these moves up to which the objective keeps falling, if it has gained `least`."""
    program, multipliers = functions.program, np.append(1.0, -duals)
    best, level = start, multipliers @ start.values
    for move in moves:
        there = functions.at(np.clip(start.x + move, program.lower, program.upper))
        rounding = 4 * tol.ROUNDING * abs(multipliers) @ np.maximum(start.sizes, there.sizes)
        # No plan gains more than its Lagrangian, which is quicker to try.
        if not (gain := level - multipliers @ there.values) >= -rounding:
            break
        if gain > least + rounding:
            plan = _corrected(functions, there)
            if plan is None or not plan.values[0] <= best.values[0] + rounding:
                break
            best = plan
    is_better = start.values[0] - best.values[0] > least + 4 * tol.ROUNDING * best.sizes[0]
    return best.x if is_better else None


def _corrected(functions: Functions, point: Point) -> Point | None:
    """A plan near `point`, by least-squares steps onto the rows that it misses."""
    from scipy.sparse.linalg import lsqr

    program = functions.program
    watched = program.row_lower == program.row_upper
    steps = unit_steps(program, point.x) * (program.lower < program.upper)
    for _ in range(_CORRECTIONS):
        if not np.isfinite(point.values).all() or (slopes := functions.slopes(point.x)) is None:
            return None
        if not (missed := missed_rows(functions, point, slopes)).any():
            return point
        rows, values = np.flatnonzero(watched := watched | missed), point.values[1:]
        wanted = (np.clip(values, program.row_lower, program.row_upper) - values)[rows]
        matrix = slopes.jacobian[1 + rows] @ sp.diags_array(steps)
        scale = 1 / np.maximum(abs(matrix).sum(axis=1), tol.TINY)
        move = lsqr(sp.diags_array(scale) @ matrix, scale * wanted, atol=0, btol=0, iter_lim=200)[0]
        x = np.clip(point.x + steps * move, program.lower, program.upper)
        point, steps = functions.at(x), steps * (x == point.x + steps * move)  # a bound holds it
    return None
