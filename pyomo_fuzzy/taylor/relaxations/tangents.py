"""The LP that lies below a problem: tangents for convex curves, chords for concave ones, and cuts.

`Knots` says where each curve is expanded, and `relax` builds the LP. A curve becomes y = anchor + Σ
pieces, each piece a bounded column whose cost is a slope. Cut rows would do the same on paper, but
a row that holds to 1e-7 fixes y only to 3e-4.

Norms get `ConeCuts`, and the squares of on/off variables get `Perspectives`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.arrays import (
    Floats,
    Ints,
    Mask,
    Matrix,
    assemble,
    largest,
    row_numbers,
    row_ranges,
    sums,
)
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.programs.terms import Kind
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.standard_form import OBJECTIVE, Curves, Norms, Problem, rows_of

# The distances of the knots from the centre, in steps; one far knot follows.
_PATTERN = np.array([1.0, 3.0, 9.0])
_SHRINK = 3.0  # the most by which the step between knots shrinks in one round
_FAR = 1e3  # the first distance to the outermost knots, in steps
_WORTH_A_KNOT = 0.1  # a chord is split if its error is above this share of the largest
_WIDEN = 100.0  # the factor by which the outermost knots move out after an unbounded LP
_STEEPEST = 1e5  # how many times steeper than at the centre a tangent may be

_SHARPEN = 1024.0  # the multiple of an integer that must be whole too


@dataclass(frozen=True, eq=False)
class Knots:
    """The values of y at which each curve gets a tangent, or a breakpoint of its chords.

    They are a pattern around a centre, and points kept from earlier rounds. The first five fields
    have shape (curves,).

    Attributes:
        low: With `high`, the range of y.
        step: The distance from `centre` to the nearest knots.
        far: The distance to the outermost ones.
        kept_curve: The curve of each kept knot. `kept_point` is its y.
        steepest: How many times steeper than at the centre a tangent may be.
    """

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
        """Return the first knots for a problem's curves, centred at the point `x`.

        A curve is weight·φ(y) of a linear form y, and its knots are the values of y that get
        tangents. Each curve gets its range from the variables' bounds, a centre at its y at `x`,
        and a step between knots. The centre stays off 0 where φ is infinitely steep there.
        """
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
        """Move the outermost knots further out, after an unbounded LP."""
        return replace(self, far=self.far * _WIDEN, steepest=self.steepest * _WIDEN)

    def moved(self, curves: Curves, centre: Floats, landed: Floats) -> Knots:
        """Recentre the knots (points of tangency) at `centre`, and adapt the step between them.

        `centre` and `landed` have each curve's argument y, shape (curves,): at the new centre, and
        at the LP's solution. The new step is their distance or the old step, whichever is larger,
        over `_SHRINK`. The outermost knots (`far`) and the limit on slopes (`steepest`) shrink back
        too.
        """
        centre, landed = (self._inside(curves, y) for y in (centre, landed))
        step = np.maximum(abs(landed - centre), self.step) / _SHRINK
        step = np.maximum(step, tol.FINEST * (curves.unit + abs(centre)))
        far = np.maximum(self.far / _SHRINK, 81 * step)
        steepest = max(self.steepest / _SHRINK, _STEEPEST)
        return replace(self, centre=centre, step=step, far=far, steepest=steepest)

    def keeping(self, curves: Curves, points: list[Floats], which: Mask) -> Knots:
        """Add knots (points of tangency, or breakpoints) that stay in all later rounds.

        Each of `points` has the argument y of every curve, shape (curves,), and the mask `which`
        selects the curves that get them. Near repeats are dropped.
        """
        index = np.flatnonzero(which)
        curve = np.concatenate([self.kept_curve, *(index for _ in points)])
        point = np.concatenate([self.kept_point, *(self._inside(curves, y)[index] for y in points)])
        curve, point = _distinct(curve, point, curves.unit)
        return replace(self, kept_curve=curve, kept_point=point)

    def bisected(self, curves: Curves, y: Floats, concave: Mask) -> Knots:
        """Add knots at `y` on the `concave` curves whose chords are furthest below them there.

        Each new knot costs a binary, so a chord that is close enough is left alone.

        `y` and the mask `concave` have shape (curves,). A concave square is replaced by chords
        between its knots: the ends `low` and `high`, and each `kept_point` of its `kept_curve`.
        Between neighbours a and b, the error is |weight|·(y − a)(b − y).
        """
        if not concave.any():
            return self
        y, below, above = np.clip(y, self.low, self.high), self.low.copy(), self.high.copy()
        left = self.kept_point <= y[self.kept_curve]
        np.maximum.at(below, self.kept_curve[left], self.kept_point[left])
        np.minimum.at(above, self.kept_curve[~left], self.kept_point[~left])
        errors = np.zeros(len(y))
        errors[concave] = -curves.weight[concave] * (y - below)[concave] * (above - y)[concave]
        return self.keeping(curves, [y], errors > _WORTH_A_KNOT * errors.max())

    def _inside(self, curves: Curves, y: Floats) -> Floats:
        """Clip `y` to its range, and to where its tangent is not too steep for an LP.

        `y` has the curves' arguments along its last axis, and their range is [low, high]. A slope
        may be about `steepest` times that at `centre`. That limits powers above 2 and exp from
        above, and keeps logs, roots and negative powers off 0.
        """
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
        """Return the curve and the y of every knot, sorted by curve and then by y.

        A concave curve has its two ends and its kept knots, but no pattern.

        A knot is a value of a curve's argument y that gets a tangent or a breakpoint. The pattern
        is `centre`, and on each side `_PATTERN` times `step`, and `far`. Kept knots are those of
        earlier rounds. `concave` is a mask of shape (curves,).
        """
        offsets = np.vstack([np.outer(_PATTERN, self.step), self.far])
        below, above = self.centre - offsets[::-1], self.centre + offsets
        if curves.steep.any():  # approach 0 by ratios, never reaching it
            mirrored = self.centre**2 / np.maximum(above[::-1], tol.TINY)
            below = np.where(curves.steep, mirrored, below)
        grid = self._inside(curves, np.vstack([below, self.centre, above]))
        grid[:, concave] = self.low[concave]
        grid[-1, concave] = self.high[concave]
        curve, point = np.repeat(np.arange(len(curves)), len(grid)), grid.T.ravel()
        if not len(self.kept_curve) and not concave.any():
            return curve, point  # with repeats, so that the LP keeps its shape and starts warm
        curve, point = np.append(curve, self.kept_curve), np.append(point, self.kept_point)
        return _distinct(curve, point, curves.unit)


def _distinct(curve: Ints, point: Floats, unit: Floats) -> tuple[Ints, Floats]:
    """Sort knots (curve, point), and drop those too near the one before, by the curve's `unit`."""
    order = np.lexsort((point, curve))
    curve, point = curve[order], point[order]
    apart = np.diff(point) > 1e-2 * tol.FINEST * np.minimum(unit[curve], 1e3 * abs(point))[1:]
    new = np.append(True, apart | (np.diff(curve) != 0))[: len(curve)]
    return curve[new], point[new]


def relax(
    problem: Problem,
    knots: Knots,
    cones: ConeCuts | None = None,
    perspectives: Perspectives | None = None,
) -> LinearProgram:
    """Build an LP whose value is a lower bound. Its first columns and rows are the problem's.

    Tangents or chords at the `knots` replace the curves. `cones` has the cuts under the norms, by
    default the first ones, and `perspectives` those for the squares of on/off variables.
    """
    lp = _with_pieces(problem, knots) if len(problem.curves) else problem.linear
    lp = perspectives.attached(lp) if perspectives else lp
    return (cones or ConeCuts.first(problem.norms)).attached(lp) if len(problem.norms) else lp


def _with_pieces(problem: Problem, knots: Knots) -> LinearProgram:
    """Build the LP in which each curve weight·φ(y) is piecewise linear, with the given `knots`.

    Each piece is a new bounded column, whose slope is its coefficient in the curve's owner: the
    objective or a row. Each curve gets a new row y = anchor + Σ pieces, divided by the curve's
    `unit`; `links` are that row's coefficients of x, and `link` its limit. Binaries make the pieces
    of a concave curve fill in order.
    """
    lp, curves, concave = problem.linear, problem.curves, problem.concave
    (m, n), count, unit = lp.matrix.shape, len(curves), curves.unit
    curve, slope, start, end = _pieces(curves, knots, concave)
    owner = curves.owner[curve]
    anchor = np.where(concave, knots.low, knots.centre)
    lower = np.minimum(start - np.minimum(anchor[curve], end), 0) / unit[curve]
    upper = np.maximum(end - np.maximum(anchor[curve], start), 0) / unit[curve]
    slope, column = slope * unit[curve], n + np.arange(len(curve))
    heights = sums(curves.owner + 1, curves.at(anchor), m + 1)

    in_row, form = owner != OBJECTIVE, row_numbers(curves.forms)
    links = curves.forms.data / unit[form]
    matrix = assemble(
        np.concatenate([row_numbers(lp.matrix), owner[in_row], m + form, m + curve]),
        np.concatenate([lp.matrix.indices, column[in_row], curves.forms.indices, column]),
        np.concatenate([lp.matrix.data, slope[in_row], links, -np.ones(len(curve))]),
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
    return _filled_in_order(relaxed, column[1:][ordered]) if ordered.any() else relaxed


def _pieces(curves: Curves, knots: Knots, concave: Mask) -> tuple[Ints, Floats, Floats, Floats]:
    """Return the curve, slope, first y and last y of each linear piece; each shape (pieces,).

    A tangent reaches to where it meets its neighbours, and a chord from knot to knot.

    A curve is weight·φ(y), and `knots` has its values of y. Those in the mask `concave`, shape
    (curves,), are squares and get chords. The others get a tangent at each knot.
    """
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
    return curve[used], slope[used], start[used], end[used]


def _filled_in_order(lp: LinearProgram, later: Ints) -> LinearProgram:
    """Add binaries so that each column in `later` is used only once the one before it is full.

    The columns are the pieces of a concave function, from 0 to their upper bounds, which an LP
    would fill out of order. Each binary z gives piece ≤ upper·z, and previous ≥ its upper·z.
    """
    count, first = len(later), len(lp.cost)
    switch = np.tile(first + np.arange(count), 2)
    pieces = np.append(later, later - 1)
    sign = np.repeat([1.0, -1.0], count)
    ties = rows_of([pieces, switch], [sign, -sign * lp.upper[pieces]], first + count)
    return lp.with_columns(count, 0.0, 0.0, 1.0, integer=True).with_rows(ties, -np.inf, 0.0)


def sharpened(lp: LinearProgram) -> LinearProgram:
    """Return an equivalent MILP in which a multiple of each integer must be an integer too.

    GLPK takes 1e-5 for 0 and has no option for it, so a big-M or a chord can leak.
    The multiple makes the leak visible to its branching.
    """
    integers = np.flatnonzero(lp.integer)
    count, first = len(integers), len(lp.cost)
    ties = rows_of([integers, first + np.arange(count)], [_SHARPEN, -1.0], first + count)
    lower, upper = _SHARPEN * lp.lower[integers], _SHARPEN * lp.upper[integers]
    return lp.with_columns(count, 0.0, lower, upper, integer=True).with_rows(ties, 0.0, 0.0)


_DIGITS = 7  # decimals to which the slopes of two cuts on a norm must differ


@dataclass(frozen=True, eq=False)
class ConeCuts:
    """Linear cuts under norms.

    t ≥ ‖y‖ holds exactly when there are s with Σs ≤ t and sᵢ ≥ yᵢ²/t. Each of those is convex, with
    the tangents sᵢ ≥ 2a·yᵢ − a²·t. Cuts on single entries combine freely, so far fewer are needed
    than on the whole norm (Vielma, Dunning, Huchette and Lubin, 2017).

    Attributes:
        entry: The i of each cut, among the entries of all norms.
        slope: The a of each cut.
    """

    norms: Norms
    entry: Ints
    slope: Floats

    @classmethod
    def first(cls, norms: Norms) -> ConeCuts:
        """Return the first cuts, which are exact along each axis and along the diagonals.

        A cut is exact where an entry of y/‖y‖ has a given value. Here those are ±1, and ±1/√k for a
        norm of k entries.
        """
        even = 1 / np.sqrt(np.bincount(norms.group))[norms.group]
        none = cls(norms, np.empty(0, int), np.empty(0))
        return none._with([even, -even, np.ones(len(even)), -np.ones(len(even))])

    def touching(self, points: list[Floats]) -> ConeCuts:
        """Add the cuts that are exact at each of `points`."""
        return self._with([self.norms.directions(x)[1] for x in points])

    def _with(self, directions: list[Floats]) -> ConeCuts:
        """Add a cut on every entry for each of `directions`, which are values of y/‖y‖.

        Repeats, and cuts of slope 0, are dropped.

        Each direction has a value for every entry of all the norms. A cut is stored as its `entry`
        i and its `slope` a, and reads sᵢ ≥ 2a·yᵢ − a²·t, where t stands for the norm and Σs ≤ t.
        """
        entry = np.append(self.entry, np.tile(np.arange(len(self.norms.group)), len(directions)))
        slope = np.concatenate([self.slope, *directions])
        keys = np.column_stack([entry, slope.round(_DIGITS)])
        kept = np.sort(np.unique(keys, axis=0, return_index=True)[1])
        kept = kept[keys[kept, 1] != 0]
        return replace(self, entry=entry[kept], slope=slope[kept])

    def attached(self, lp: LinearProgram) -> LinearProgram:
        """Add to `lp` an outer approximation of each norm ‖y‖, where y = forms·x + offset.

        The new columns are y and s for each entry, and t for each norm, which takes the norm's
        place in its row or the objective. The new rows define y, ask Σs ≤ t, and hold the cuts sᵢ ≥
        2a·yᵢ − a²·t, with i from `entry` and a from `slope`. Each norm is divided by its largest
        coefficient, `unit`.
        """
        norms, first = self.norms, len(lp.cost)
        count, entries, forms = len(norms.group), np.arange(len(norms.group)), norms.forms
        y, s = first + entries, first + count + entries
        t = first + 2 * count + np.arange(len(norms))
        unit = largest(norms.group[row_numbers(forms)], forms.data, len(norms))
        unit[unit == 0] = 1.0
        weight, in_row = norms.weight * unit, norms.owner != OBJECTIVE
        lp = lp.with_columns(count, 0.0, -np.inf, np.inf).with_columns(count, 0.0, 0.0, np.inf)
        lp = lp.with_columns(len(norms), np.where(in_row, 0.0, weight), 0.0, np.inf)
        used = assemble(norms.owner[in_row], t[in_row], weight[in_row], lp.matrix.shape)
        lp, width = replace(lp, matrix=Matrix(lp.matrix + used)), len(lp.cost)

        scaled = sp.diags_array(1 / unit[norms.group]) @ forms
        defined = sp.hstack([scaled, Matrix((count, first - forms.shape[1])), -sp.eye_array(count)])
        limits = -norms.offset / unit[norms.group]
        lp = lp.with_rows(Matrix(defined), limits, limits)
        signs = np.append(np.ones(count), -np.ones(len(t)))
        groups = np.append(norms.group, np.arange(len(t)))
        lp = lp.with_rows(assemble(groups, np.append(s, t), signs, (len(t), width)), -np.inf, 0.0)
        entry, a = self.entry, self.slope
        cuts = rows_of([y[entry], t[norms.group[entry]], s[entry]], [2 * a, -a * a, -1.0], width)
        return lp.with_rows(cuts, -np.inf, 0.0)


_FIRST_POINTS = 4  # the number of first perspective cuts on each term
_PERSPECTIVE_DIGITS = 6  # decimals to which two cut points of one variable must differ
_WIDE = 1e3  # a range past this many units gets its first points near 0


class Switch(NamedTuple):
    """An on/off variable: it equals `value` if `binary` is at `off`, else lies in [low, high]."""

    binary: int
    off: int
    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Perspectives:
    """Perspective cuts for terms weight·(x[column] − root)² whose variable a binary switches off.

    Let y be 0 unless u is 1. The tangent 2a·y − a² of y² is then slack by a² when u is 0, so y² ≥
    2a·y − a²·u holds too, and is far tighter for a fractional u (Frangioni and Gentile, 2006).

    Attributes:
        owner: The row of each term, or `OBJECTIVE`.
        off: The value of `binary` at which the variable is at `rest`.
        term: Which term each of `points`, the values of x at which there is a cut, belongs to.
        twins: The same number for like terms whose variables meet in one row. A MILP would swap
            those, round after round, unless they are all cut at the same points.
    """

    column: Ints
    root: Floats
    weight: Floats
    owner: Ints
    binary: Ints
    off: Ints
    rest: Floats
    term: Ints
    points: Floats
    twins: Ints

    @classmethod
    def of(
        cls, problem: Problem, switches: Mapping[int, Switch]
    ) -> tuple[Perspectives | None, Problem]:
        """Take out of a problem the squares of the variables in `switches`.

        Returns their first cuts, or None if there is no such square, and the problem without them.

        `switches` maps the column of an on/off variable to its binary and its values when off and
        on. Each square is stored as weight·(x − root)², and its first perspective cuts are spread
        evenly over its range when on. Equal terms whose variables share their longest row are
        `twins`, and can share cut points.
        """

        def is_switched(curves: Curves) -> np.ndarray:
            """Return which `curves` are squares of one on/off variable, a key of `switches`."""
            alone = curves.is_square & (np.diff(curves.forms.indptr) == 1)
            variables = curves.forms.indices[curves.forms.indptr[:-1][alone]]
            alone[alone] = np.isin(variables, list(switches))
            return alone

        if not switches:
            return None, problem
        in_squares = is_switched(problem.squares) & (problem.squares.weight > 0)
        in_others = is_switched(problem.others)
        if not (in_squares.any() or in_others.any()):
            return None, problem
        squares, others = problem.squares.only(~in_squares), problem.others.only(~in_others)
        rest = replace(problem, squares=squares, others=others)
        curves = problem.curves.only(np.append(in_squares, in_others))
        column, slope = curves.forms.indices, curves.forms.data
        binary, off, value, low, high = np.array([switches[j] for j in column.tolist()], float).T
        terms = (column, -curves.offset / slope, curves.weight * slope**2, curves.owner)
        matrix = problem.linear.matrix
        lengths, rows = np.diff(matrix.indptr), row_numbers(matrix)
        longest = largest(matrix.indices, lengths[rows] + rows / len(lengths), matrix.shape[1])
        likeness = np.column_stack([*terms[1:], value, longest[column]])
        twins = np.unique(likeness, axis=0, return_inverse=True)[1].ravel()
        switched = binary.astype(int), off.astype(int), value
        bare = cls(*terms, *switched, np.empty(0, int), np.empty(0), twins)
        near = np.clip(value, low, high)
        low, high = np.maximum(low, near - _WIDE), np.minimum(high, near + _WIDE)
        shares = np.linspace(0, 1, _FIRST_POINTS)
        return bare._with([low + share * (high - low) for share in shares]), rest

    def touching(self, points: list[Floats]) -> Perspectives:
        """Add the cuts that are exact at each of `points`, whose binaries may be fractional.

        Each point has shape (n,). A variable x equals `rest` when its binary is at `off`. If it is
        on to the degree u, the cut is taken at rest + (x − rest)/u. A term that is off takes the
        largest such value among its `twins`, the terms that are interchangeable with it.
        """
        new_points = []
        for x in points:
            on = abs(x[self.binary] - self.off)
            on = np.where(on > tol.SOLVER_FEASIBILITY, on, np.nan)
            when_on = self.rest + (x[self.column] - self.rest) / on
            shared = np.full(len(when_on), np.nan)
            np.fmax.at(shared, self.twins, when_on)
            new_points.append(np.where(np.isnan(when_on), shared[self.twins], when_on))
        return self._with(new_points)

    def _with(self, new_points: list[Floats]) -> Perspectives:
        """Add cuts at `new_points`, each with a value or NaN for every term; drop repeats.

        Each array has shape (terms,), and gives the value of each squared variable at which its
        perspective cut touches. Cut k is stored as term[k] and points[k].
        """
        term = np.append(self.term, np.tile(np.arange(len(self.column)), len(new_points)))
        points = np.concatenate([self.points, *new_points])
        term, points = term[np.isfinite(points)], points[np.isfinite(points)]
        keys = np.column_stack([term, points.round(_PERSPECTIVE_DIGITS)])
        kept = np.sort(np.unique(keys, axis=0, return_index=True)[1])
        return replace(self, term=term[kept], points=points[kept])

    def attached(self, lp: LinearProgram) -> LinearProgram:
        """Add to `lp` each term weight·(x − root)², by a new column z and perspective cuts on it.

        x is the variable `column`, and equals `rest` when its `binary` is at `off`. With z for (x −
        rest)², the term is linear in z and x, and is added to its `owner`: a row or the objective.
        Cut k is for term[k], and touches at x = points[k].
        """
        count, first, in_row = len(self.column), len(lp.cost), self.owner != OBJECTIVE
        shape = (len(lp.row_lower) + 1, first + count)  # the objective is the last row
        distance, owner = self.rest - self.root, np.where(in_row, self.owner, len(lp.row_lower))
        columns = np.append(first + np.arange(count), self.column)
        values = np.append(self.weight, 2 * distance * self.weight)
        added = assemble(np.tile(owner, 2), columns, values, shape)
        constants = sums(owner, self.weight * distance * (distance - 2 * self.rest), shape[0])
        lp = lp.with_columns(count, 0.0, 0.0, np.inf)
        lp = replace(
            lp,
            cost=lp.cost + added[[-1]].toarray()[0],
            constant=lp.constant + constants[-1],
            matrix=Matrix(lp.matrix + added[:-1]),
            row_lower=lp.row_lower - constants[:-1],
            row_upper=lp.row_upper - constants[:-1],
        )
        # z ≥ 2a·(x − rest) − a²·on, where on is u, or 1 − u if u switches the variable off.
        term, a = self.term, self.points - self.rest[self.term]
        off, unit = self.off[term], np.maximum(abs(a), 1.0)
        slopes = [1 / unit, -2 * a / unit, (1 - 2 * off) * a * a / unit]
        cuts = rows_of([first + term, self.column[term], self.binary[term]], slopes, shape[1])
        return lp.with_rows(cuts, (-2 * a * self.rest[term] - off * a * a) / unit, np.inf)
