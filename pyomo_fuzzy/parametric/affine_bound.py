"""A bound on the worst optimum from one LP, however many fuzzy equalities there are.

Let each variable be affine in the data, z = z₀ + Σ Zₖδₖ with δ in [−1, 1]. If such a rule is
feasible for all δ, its worst cost is at least the worst optimum (Ben-Tal, Goryashko, Guslitzer and
Nemirovski, 2004). With a slack variable for each inequality, that asks A·Zₖ + (what δₖ adds) = 0
for each k, and z₀ ± Σ|Zₖ| within the bounds. Z is written as the difference of two columns.

A curve is replaced by a line that lies above it wherever the rule goes. The line's slope is that of
the chord between two known plans, and its height is one more variable.

A variable with a fuzzy yield in one equality, measured by what it delivers there.

In `good·make + … == demand`, no affine rule for `make` fits all yields, since the product is not
affine. But y = good·make/(the middle yield) can follow a rule. Then make = factor·y for some factor
in a known interval, and each other use of `make` takes the factor that is worst for it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.arrays import (
    Floats,
    Ints,
    Mask,
    Matrix,
    assemble,
    refill,
    row_numbers,
    stacked,
    sums,
)
from pyomo_fuzzy.backends.protocol import LpStatus
from pyomo_fuzzy.parametric.interval_program import IntervalProgram
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.programs.linear_forms import residuals
from pyomo_fuzzy.taylor.engine import Solver
from pyomo_fuzzy.taylor.run import Run
from pyomo_fuzzy.taylor.separable.scaling import choose_scaling
from pyomo_fuzzy.taylor.separable.separation import separate
from pyomo_fuzzy.taylor.standard_form import OBJECTIVE, Problem

REACHES = (3, math.inf)
"""Through how many rows a datum reaches the variables that follow it, in each try. The short rule
is quick to find, and is often enough."""

_MOST_SLOPES = 8000  # entries of Z, past which no reach is extended
_FEASIBLE = 1e-7  # of a row's terms
_OUTWARDS = np.array([0.1, 0.3, 1.0, 3.0, 10.0, 100.0])  # knots past the chord, in its widths


@dataclass(frozen=True, eq=False)
class _Shifts:
    """What the data add to the rows: δ[direction]·(functions·(1, z₀)) in `row`, for each pair."""

    row: Ints
    direction: Ints
    functions: Matrix
    count: int


def affine_bound(
    cut: IntervalProgram,
    solver: Solver,
    plans: tuple[Floats, Floats],
    integers: Floats | None,
    steps: float,
) -> tuple[float, int, bool]:
    """The least worst cost of a rule, or inf if there is none; its size; and if all is convex.

    The chords run between `plans`. Integers do not follow the data: they are held at `integers`,
    or chosen with the rule. Nor does a variable with a fuzzy coefficient in an equality, unless it
    can be measured by what it delivers.
    """
    coefficient_map, first = cut.coefficient_map, cut.base.terms.first_variable
    if (cut.in_equality & ~coefficient_map.linear).any():
        return math.inf, 0, False
    followed = np.isin(coefficient_map.atom, coefficient_map.atom[cut.in_equality | cut.shifting])
    pairs = cut.in_equality | (followed & coefficient_map.constant)
    shares = np.where(pairs, 0.0, cut.sense[coefficient_map.owner] * coefficient_map.sign)
    program = cut.guarded(shares, cut.unsigned & ~pairs)
    if not program.is_finite:
        return math.inf, 0, False
    if integers is not None:
        program = program.with_integers_held(integers)
    delivered = as_delivered(cut, program)
    program, pairs = delivered.program, pairs & ~delivered.absorbed
    separated = separate(program, solver.run)
    if separated.convexified or len(separated.problem.norms):
        return math.inf, 0, False
    problem, (m, n) = separated.problem, separated.problem.linear.matrix.shape

    def in_problem(x: Floats) -> Floats:
        x = np.append(x[: cut.base.terms.variables], np.zeros(n))[: program.terms.variables]
        x = x / delivered.most  # a worst plan has the worst yields
        return np.append(x, residuals(program.terms, x) if separated.lifted else [])

    owner, functions = (
        coefficient_map.owner[pairs],
        coefficient_map.functions[np.flatnonzero(pairs)],
    )
    directions, direction = np.unique(coefficient_map.atom[pairs], return_inverse=True)
    columns = np.where(functions.indices, functions.indices - first + 1, 0)
    sizes = functions.data * cut.radius[pairs][row_numbers(functions)]
    shifts = _Shifts(
        np.where(
            owner, len(program.origin) - coefficient_map.count + owner, m
        ),  # row m is the objective
        direction,
        Matrix((sizes, columns, functions.indptr), shape=(len(owner), n + 1)),
        len(directions),
    )
    lp = problem.linear
    static = lp.integer | (lp.lower == lp.upper) | np.isin(np.arange(n) + 1, columns)
    rule = _rule_lp(problem, shifts, static, in_problem(plans[0]), in_problem(plans[1]), steps)
    return _feasible_value(rule, solver.run), len(rule.cost), problem.is_convex


def _feasible_value(lp: LinearProgram, run: Run) -> float:
    """The value of the solver's point, if that is feasible. Any such point gives a bound."""
    scaling = choose_scaling(Problem.from_lp(lp))
    scaled = scaling.apply(Problem.from_lp(lp))
    for attempt in range(2):
        answer = run.solve_lp(scaled.linear, attempt)
        if answer.x is not None:
            at = scaled.expand(scaled.nearest_in_box(answer.x))
            if abs(scaled.misses(at)).max(initial=0.0) <= _FEASIBLE:
                return float(at.value / scaling.objective)
        elif answer.status is not LpStatus.NO_OPTIMUM:
            break
    return math.inf


def _rule_lp(
    problem: Problem, shifts: _Shifts, static: Mask, one: Floats, other: Floats, steps: float
) -> LinearProgram:
    slopes, lines = _lines(problem, one, other)
    nominal, slack_of = _as_equalities(problem, slopes)
    m, n = problem.linear.matrix.shape
    size, rows = len(nominal.cost), len(nominal.row_lower)
    follows = np.concatenate([~static, np.zeros(size - n, bool)])
    hit = assemble(shifts.row, shifts.direction, np.ones(len(shifts.row)), (rows, shifts.count))
    pattern = _pattern(nominal.matrix, follows, slack_of, hit, m, steps)
    j, k, entries = row_numbers(pattern), pattern.indices, np.arange(pattern.nnz)

    # One equality for each row and each datum that reaches it.
    reached = sp.coo_array(sp.csc_array(nominal.matrix)[:, j])
    added = sp.coo_array(shifts.functions)
    keys = np.append(
        reached.row * np.int64(shifts.count) + k[reached.col],
        (shifts.row * np.int64(shifts.count) + shifts.direction)[added.row],
    )
    keys, place = np.unique(keys, return_inverse=True)
    moved = assemble(place[: reached.nnz], reached.col, reached.data, (len(keys), len(j)))
    given = assemble(place[reached.nnz :], added.col, added.data, (len(keys), size + 1))
    limits = -given[:, [0]].toarray().ravel()

    # The columns are z₀, then each variable's radius Σ|Z|, and then the two parts of Z.
    own, none = sp.eye_array(size, format="csr"), Matrix((len(keys), size))
    summed = assemble(j, entries, np.ones(len(j)), (size, len(j)))
    lp = nominal.with_columns(size, nominal.cost, 0.0, np.inf)
    lp = lp.with_columns(2 * len(j), 0.0, 0.0, np.inf)
    lp = lp.with_rows(Matrix(sp.hstack([given[:, 1:], none, moved, -moved])), limits, limits)
    lp = lp.with_rows(Matrix(sp.hstack([Matrix((size, size)), -own, summed, summed])), 0.0, 0.0)
    for sign, ends in ((1.0, nominal.upper), (-1.0, nominal.lower)):
        kept = np.flatnonzero((np.diff(pattern.indptr) > 0) & np.isfinite(ends))
        extreme = sp.hstack([sign * own[kept], own[kept]])
        lp = lp.with_rows(Matrix(extreme), -np.inf, sign * ends[kept])
    # Each line's height is at least what the curve exceeds it by, at both ends of the rule's range.
    height, argument = own[n + lines.curve], own[slack_of[m + 1 + lines.curve]]
    centre = sp.diags_array(lines.slope) @ argument - sp.diags_array(lines.side) @ height
    spread = sp.diags_array(abs(lines.slope)) @ argument
    return lp.with_rows(Matrix(sp.hstack([centre, spread])), -np.inf, -lines.offset)


@dataclass(frozen=True, eq=False)
class _Lines:
    """Rows slope·y + offset ≤ side·height, in the argument y and the height of each `curve`."""

    curve: Ints
    side: Floats
    slope: Floats
    offset: Floats


def _lines(problem: Problem, one: Floats, other: Floats) -> tuple[Floats, _Lines]:
    """Each curve's slope, and the rows that hold the rest of the curve under its height."""
    curves, lp = problem.curves, problem.linear
    own = np.arange(len(curves))
    side = np.where(np.append(lp.row_upper, 0.0)[curves.owner] < np.inf, 1.0, -1.0)
    low, high = np.sort([curves.arguments(one), curves.arguments(other)], axis=0)
    middle = (low + high) / 2
    width = np.maximum(high - low, 1e-3 * (abs(middle) + curves.unit))
    steps = np.outer(_OUTWARDS, width)
    knots = np.vstack([low - steps[::-1], low, middle, high, high + steps])
    knots = np.where(curves.one_sided, np.maximum(knots, curves.steep * low / 100), knots)
    chord = (curves.at(high) - curves.at(low)) / np.where(high > low, high - low, 1.0)
    slopes = np.where(high - low > 1e-6 * width, chord, curves.at(middle, 1))
    with np.errstate(all="ignore"):
        rest = side * (curves.at(knots) - slopes * knots)
        rise = np.diff(rest, axis=0) / np.diff(knots, axis=0)
    steepest = 1e6 * (abs(slopes) + abs(curves.at(middle, 2)) * width)
    used = (np.diff(knots, axis=0) > 1e-6 * width) & (abs(rise) <= steepest) & ~problem.concave
    piece, curve = np.nonzero(used)
    offset = rest[piece, curve] - rise[used] * knots[piece, curve]
    convex, concave = own[~problem.concave], own[problem.concave]
    first = np.where(used, knots[:-1], np.inf).min(axis=0, initial=np.inf)[convex]
    last = np.where(used, knots[1:], -np.inf).max(axis=0, initial=-np.inf)[convex]
    parts = [
        (curve, side[curve], rise[used], offset),
        # Chords lie above a convex curve only between their knots, so the rule must stay there.
        (convex, 0.0 * convex, np.ones(len(convex)), -last),
        (convex, 0.0 * convex, -np.ones(len(convex)), first),
        # A concave square lies under the tangent that has the slope of its chord.
        (concave, side[concave], 0.0 * concave, rest[len(_OUTWARDS) + 1, concave]),
    ]
    return slopes, _Lines(*map(np.concatenate, zip(*parts, strict=True)))


def _as_equalities(problem: Problem, slopes: Floats) -> tuple[LinearProgram, Ints]:
    """The problem with lines for curves, and a slack for each row that is no equality.

    The rows are the problem's, the objective, and the curves' arguments. The columns are the
    problem's, the heights, and the slacks. Also returns the slack of each row, or −1.
    """
    lp, curves, (m, n) = problem.linear, problem.curves, problem.linear.matrix.shape
    count, owner = len(curves), np.where(curves.owner == OBJECTIVE, m, curves.owner)
    free = np.full(1 + count, np.inf)
    low, high = np.append(lp.row_lower, -free), np.append(lp.row_upper, free)
    slacked = np.flatnonzero(low < high)
    slack_of = np.full(len(low), -1)
    slack_of[slacked] = n + count + np.arange(len(slacked))
    shape, own = (len(low), n + count + len(slacked)), np.arange(count)
    matrix = stacked([lp.matrix, Matrix(lp.cost[None]), curves.forms], shape[1]) + assemble(
        np.concatenate([slacked, owner, owner]),
        np.concatenate([slack_of[slacked], n + own, slack_of[m + 1 :]]),
        np.concatenate([-np.ones(len(slacked)), np.ones(count), slopes]),
        shape,
    )
    limits = np.concatenate([np.where(low < high, 0.0, low)[:m], [-lp.constant], -curves.offset])
    wider = lp.with_columns(count, 0.0, -np.inf, np.inf)
    wider = wider.with_columns(len(slacked), 0.0, low[slacked], high[slacked])
    cost = (np.arange(shape[1]) == slack_of[m]).astype(float)
    changed = {"matrix": Matrix(matrix), "row_lower": limits, "row_upper": limits}
    return replace(wider, cost=cost, constant=0.0, **changed), slack_of


def _pattern(
    matrix: Matrix, follows: Mask, slack_of: Ints, hit: Matrix, objective: int, steps: float
) -> Matrix:
    """Which variable follows which datum: outwards from the datum's rows, by `steps`.

    It spreads along equalities first. Independent blocks of the model stay apart.
    """
    links = Matrix(abs(matrix).sign())
    movable = Matrix(links @ sp.diags_array(follows.astype(float)))
    slacked = np.flatnonzero(slack_of >= 0)
    slacks = assemble(slack_of[slacked], slacked, np.ones(len(slacked)), links.shape[::-1])
    is_objective = np.arange(len(slack_of)) == objective

    def with_slacks(pattern: Matrix) -> Matrix:
        for _ in range(2):  # a curve's argument is a slack, and stands in its owner's row
            pattern = pattern + slacks @ (links @ pattern + hit)
        return Matrix(pattern.sign())

    pattern = Matrix((movable.T @ (sp.diags_array(1.0 * ~is_objective) @ hit)).sign())
    for rows in (slack_of < 0, ~is_objective):
        through = Matrix(sp.diags_array(rows.astype(float)) @ movable)
        while steps > 1 and pattern.nnz < _MOST_SLOPES:
            wider = Matrix((pattern + through.T @ (through @ pattern)).sign())
            if wider.nnz == pattern.nnz or with_slacks(wider).nnz > _MOST_SLOPES:
                break
            steps -= 1
            pattern = wider
    pattern = with_slacks(pattern)
    pattern.eliminate_zeros()
    return pattern


@dataclass(frozen=True, eq=False)
class Delivered:
    """A program in such variables, the pairs that it has absorbed, and their largest factors."""

    program: CrispProgram
    absorbed: Mask
    most: Floats


def as_delivered(cut: IntervalProgram, program: CrispProgram) -> Delivered:
    """`program` is a guarded one of `cut`, with the data of its equalities at their middles."""
    terms, functions = program.terms, cut.coefficient_map.functions
    n, first, rows = terms.variables, terms.first_variable, program.rows
    column = functions.indices[functions.indptr[:-1].clip(max=functions.nnz - 1)] - first
    single = cut.in_equality & (np.diff(functions.indptr) == 1) & (column >= 0)
    radius = sums(column[single], abs(functions[single].data) * cut.radius[single], n)

    two_sided = np.isfinite(program.row_lower - program.row_upper)[row_numbers(rows)]
    held = two_sided & (rows.indices >= first)
    middle = sums(rows.indices[held] - first, abs(rows.data[held]), n)
    eligible = (np.bincount(rows.indices[held] - first, minlength=n) == 1) & (radius < middle)
    eligible &= (radius > 0) & (program.lower >= 0) & ~program.integer
    signed = (program.lower[terms.pairs] >= 0).all(axis=1)
    awkward = np.concatenate(
        [
            rows.indices[two_sided & (rows.indices < first)],
            1 + np.flatnonzero(~signed),
            np.arange(terms.first_nonlinear, first),
            functions[cut.in_equality & ~single].indices,
        ]
    )
    eligible[terms.columns_of(awkward)] = False

    share = np.where(eligible, radius, 0.0) / np.where(eligible, middle, 1.0)
    least, most = 1 / (1 + share), 1 / (1 - share)

    def of_terms(factors: Floats) -> Floats:
        ones = np.ones(len(terms.nonlinear))
        return np.concatenate([[1.0], factors[terms.pairs].prod(axis=1), ones, factors])

    low, high = of_terms(least), of_terms(most)
    side = np.where(np.isfinite(program.row_upper), 1, -1)[row_numbers(rows)]
    factors = np.where(side * rows.data > 0, high[rows.indices], low[rows.indices])
    changed = replace(
        program,
        objective=program.objective * np.where(program.objective > 0, high, low),
        rows=refill(rows, rows.data * np.where(two_sided, 1.0, factors)),
        lower=program.lower / least,
        upper=program.upper / most,
    )
    return Delivered(changed, single & eligible[column.clip(min=0)], most)
