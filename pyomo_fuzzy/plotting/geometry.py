"""A crisp program of two variables as shapes in the plane."""

from __future__ import annotations

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Matrix
from pyomo_fuzzy.programs.crisp import CrispProgram

_ON_THE_LINE = 1e-12  # of a row's terms; it keeps the segment that an equality leaves
_FAR = 100  # times the points' extent: a corner beyond this would shrink them to a dot
_NEAR = 4  # times their extent: how far to look for the edge of a curved region
_MARGIN = 0.15


def polygon(program: CrispProgram, box: Floats) -> Floats:
    """The corners, in order, of the part of `box` where the bounds and linear rows hold."""
    (x0, y0), (x1, y1) = box
    corners = np.array([(x0, y0), (x1, y0), (x1, y1), (x0, y1)])
    linear = program.only_rows(program.straight)
    normals = np.vstack([np.eye(2), linear.rows[:, program.terms.first_variable :].toarray()])
    lows = np.append(program.lower, linear.row_lower)
    highs = np.append(program.upper, linear.row_upper)
    for normal, limit in (*zip(normals, highs, strict=True), *zip(-normals, -lows, strict=True)):
        if np.isfinite(limit) and len(corners):
            corners = _clipped(corners, normal, limit)
    return corners


def _clipped(corners: Floats, normal: Floats, limit: float) -> Floats:
    """The part of a convex polygon with normal·x ≤ limit (Sutherland and Hodgman)."""
    excess = corners @ normal - limit
    excess[abs(excess) <= _ON_THE_LINE * (abs(corners) @ abs(normal)).max()] = 0
    kept = []
    for k, corner in enumerate(corners):
        if excess[k - 1] * excess[k] < 0:
            share = excess[k] / (excess[k] - excess[k - 1])
            kept.append(corner + share * (corners[k - 1] - corner))
        if excess[k] <= 0:
            kept.append(corner)
    return np.array(kept).reshape(-1, 2)


def sampled(program: CrispProgram, box: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    """A grid over `box`; the objective on it; and the most by which a curved row is missed."""
    grid = np.array(np.meshgrid(*np.linspace(box[0], box[1], count).T))
    x, terms = grid.reshape(2, -1), program.terms
    with np.errstate(all="ignore"):
        curves = np.empty((0, count**2))
        if terms.nonlinear:
            curves = np.array([terms.evaluator.values(point) for point in x.T]).T
        curves = np.where(np.isfinite(curves), curves, np.nan)
        values = np.vstack([np.ones(count**2), x[terms.pairs].prod(axis=1), *curves, x])
        objective = (Matrix(program.objective[None]) @ values)[0]
        curved = program.only_rows(~program.straight)
        bodies = (curved.rows @ values).T
        misses = np.maximum(bodies - curved.row_upper, curved.row_lower - bodies)
    worst = misses.max(axis=1, initial=-np.inf)
    return grid, objective.reshape(count, count), worst.reshape(count, count)


def view(program: CrispProgram, points: Floats) -> Floats:
    """The lower left and upper right of a box around the points and the region's corners."""
    far = _around(points, _FAR)
    corners = polygon(program, far)
    inside = (abs(corners - far.mean(axis=0)) < 0.499 * (far[1] - far[0])).all(axis=1)
    seen = np.vstack([points, corners[inside]])
    if not program.straight.all() and not inside.all():
        grid, _, miss = sampled(program, _around(seen, _NEAR), 61)
        x = grid.transpose(1, 2, 0)
        holds = (miss <= 0) & ((x >= program.lower) & (x <= program.upper)).all(axis=2)
        if holds.sum() == holds[1:-1, 1:-1].sum():
            seen = np.vstack([seen, grid[:, holds].T])
    return _around(seen, _MARGIN if inside.all() else 2 * _MARGIN)


def _around(points: Floats, margin: float) -> Floats:
    low, high = points.min(axis=0), points.max(axis=0)
    size = np.maximum(abs(low), abs(high))
    flat = high - low <= 1e-6 * size
    extent = np.where(flat, np.maximum(size, 1.0), high - low)
    return np.array([low - margin * extent, high + margin * extent])
