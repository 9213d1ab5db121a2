"""The LP that replaces each convex curve by tangents and each concave one by chords.

A curve becomes y = anchor + Σ pieces, each piece a bounded column whose cost is a slope.
Cut rows would do the same on paper, but a row that holds to 1e-7 fixes y only to 3e-4.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Ints, assemble, row_numbers, sums
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.taylor.definitions.problem import OBJECTIVE, Curves, Problem
from pyomo_fuzzy.taylor.relaxations.cones import ConeCuts
from pyomo_fuzzy.taylor.relaxations.knots import Knots
from pyomo_fuzzy.taylor.relaxations.perspectives import Perspectives

_SHARPEN = 1024.0


@dataclass(frozen=True, eq=False)
class _Pieces:
    curve: Ints
    slope: Floats
    start: Floats
    end: Floats


def relax(
    problem: Problem,
    knots: Knots,
    cones: ConeCuts | None = None,
    perspectives: Perspectives | None = None,
) -> LinearProgram:
    """An LP whose value is a lower bound. Its first columns and rows are the problem's own."""
    lp = _with_pieces(problem, knots) if len(problem.curves) else problem.linear
    lp = perspectives.attached(lp) if perspectives else lp
    return (cones or ConeCuts.first(problem.norms)).attached(lp) if len(problem.norms) else lp


def _with_pieces(problem: Problem, knots: Knots) -> LinearProgram:
    lp, curves, concave = problem.linear, problem.curves, problem.concave
    (m, n), count, unit = lp.matrix.shape, len(curves), curves.unit
    pieces = _pieces(curves, knots, concave)
    curve, owner = pieces.curve, curves.owner[pieces.curve]
    anchor = np.where(concave, knots.low, knots.centre)
    lower = np.minimum(pieces.start - np.minimum(anchor[curve], pieces.end), 0) / unit[curve]
    upper = np.maximum(pieces.end - np.maximum(anchor[curve], pieces.start), 0) / unit[curve]
    slope, column = pieces.slope * unit[curve], n + np.arange(len(curve))
    at_anchor = curves.at(anchor)
    heights = sums(curves.owner + 1, at_anchor, m + 1)

    in_row, form = owner != OBJECTIVE, row_numbers(curves.forms)
    matrix = assemble(
        np.concatenate([row_numbers(lp.matrix), owner[in_row], m + form, m + curve]),
        np.concatenate([lp.matrix.indices, column[in_row], curves.forms.indices, column]),
        np.concatenate(
            [lp.matrix.data, slope[in_row], curves.forms.data / unit[form], -np.ones(len(curve))]
        ),
        (m + count, n + len(curve)),
    )
    link = (anchor - curves.offset) / unit
    relaxed = LinearProgram(
        cost=np.append(lp.cost, np.where(in_row, 0.0, slope)),
        constant=lp.constant + heights[0],
        matrix=matrix,
        row_lower=np.append(lp.row_lower - heights[1:], link),
        row_upper=np.append(lp.row_upper - heights[1:], link),
        lower=np.append(lp.lower, lower),
        upper=np.append(lp.upper, upper),
        integer=np.append(lp.integer, np.zeros(len(curve), bool)),
    )
    ordered = concave[curve[1:]] & (curve[1:] == curve[:-1])
    if ordered.any():
        relaxed = _filled_in_order(relaxed, column[1:][ordered])
    return relaxed


def _pieces(curves: Curves, knots: Knots, concave: np.ndarray) -> _Pieces:
    """One piece per tangent, reaching to where it meets its neighbours; one per chord."""
    curve, point = knots.points(curves, concave)
    slope = curves.at(point, 1, curve)
    meet = (point[:-1] + point[1:]) / 2  # exact for a square
    if not curves.is_square.all():
        rise, run = np.diff(curves.at(point, 0, curve)), np.diff(point)
        with np.errstate(all="ignore"):
            crossing = point[:-1] + (slope[1:] * run - rise) / np.diff(slope)
        sound = ~curves.is_square[curve[1:]] & (crossing >= point[:-1]) & (crossing <= point[1:])
        meet = np.where(sound, crossing, meet)
    first, last = np.append(True, np.diff(curve) != 0), np.append(np.diff(curve) != 0, True)
    start = np.where(first, knots.low[curve], np.append(0.0, meet))
    end = np.where(last, knots.high[curve], np.append(meet, 0.0))

    chord = concave[curve]
    if chord.any():
        following = np.where(last, point, np.append(point[1:], 0.0))
        start, end = np.where(chord, point, start), np.where(chord, following, end)
        slope = np.where(chord, curves.weight[curve] * (start + end), slope)
    used = ~(chord & last)
    return _Pieces(curve[used], slope[used], start[used], end[used])


def _filled_in_order(lp: LinearProgram, later: Ints) -> LinearProgram:
    """A binary for each column in `later`: it may be used only once the one before is full."""
    count, first = len(later), len(lp.cost)
    rows, switch = np.arange(2 * count), np.tile(first + np.arange(count), 2)
    pieces = np.append(later, later - 1)
    sign = np.repeat([1.0, -1.0], count)
    ties = assemble(
        np.tile(rows, 2),
        np.append(pieces, switch),
        np.append(sign, -sign * lp.upper[pieces]),
        (2 * count, first + count),
    )
    return lp.with_columns(count, 0.0, 0.0, 1.0, integer=True).with_rows(ties, -np.inf, 0.0)


def sharpened(lp: LinearProgram) -> LinearProgram:
    """The same MILP, with a multiple of each integer required to be an integer as well.

    GLPK takes 1e-5 for 0 and has no option for it, so a big-M or a chord can leak.
    The multiple makes the leak visible to its branching.
    """
    whole = np.flatnonzero(lp.integer)
    count, first = len(whole), len(lp.cost)
    ties = assemble(
        np.tile(np.arange(count), 2),
        np.append(whole, first + np.arange(count)),
        np.repeat([_SHARPEN, -1.0], count),
        (count, first + count),
    )
    lower, upper = _SHARPEN * lp.lower[whole], _SHARPEN * lp.upper[whole]
    return lp.with_columns(count, 0.0, lower, upper, integer=True).with_rows(ties, 0.0, 0.0)
