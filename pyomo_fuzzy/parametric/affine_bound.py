"""An upper bound on the worst optimum from one LP, however many fuzzy equalities there are.

The bound is the worst cost of an *affine policy*, which exists only to prove it and is never shown
to the user. Let each variable be affine in the data, z = z₀ + Σ Zₖδₖ with δ in [−1, 1]. If such a
policy is feasible for all δ, its worst cost is at least the worst optimum (Ben-Tal, Goryashko,
Guslitzer and Nemirovski, 2004). With a slack variable for each inequality, that asks
A·Zₖ + (what δₖ adds) = 0 for each k, and z₀ ± Σ|Zₖ| within the bounds. Z is written as the
difference of two columns.

A curve is replaced by a line that lies above it wherever the policy goes. The line's slope is that
of the chord between two known solutions, and its height is one more variable.
"""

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
    distinct_pairs,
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
from pyomo_fuzzy.taylor.run import Run
from pyomo_fuzzy.taylor.separable.scaling import choose_scaling
from pyomo_fuzzy.taylor.separable.separation import separate
from pyomo_fuzzy.taylor.standard_form import OBJECTIVE, Problem

REACHES = (3, math.inf)
"""For each try, the longest chain of rows between a datum and a variable that may depend on it.
A short reach is quick to solve, and is often enough."""

_MOST_SLOPES = 8000  # entries of Z, past which no reach is extended
_FEASIBLE = 1e-7  # a tolerance, relative to the size of a row's terms
_OUTWARDS = np.array([0.1, 0.3, 1.0, 3.0, 10.0, 100.0])  # beyond a secant, in its widths


@dataclass(frozen=True, eq=False)
class _Perturbations:
    """What the data add to the rows: δ[direction]·(functions·(1, z₀)) in `row`, for each pair.

    Attributes:
        row: Of each pair. The objective counts as the row after the last.
        direction: Which of the `count` components of δ each pair has.
        functions: Shape (pairs, 1 + variables).
    """

    row: Ints
    direction: Ints
    functions: Matrix
    count: int


def affine_bound(
    interval: IntervalProgram, run: Run, chord: list[Floats], integers: Floats | None, reach: float
) -> tuple[float, int, bool]:
    """Find the affine policy with the least worst cost, which bounds the worst optimum.

    Such a policy makes each variable an affine function of the data, and is feasible for all data
    in the box. Integers stay constant. So does a variable with a fuzzy coefficient in an equality,
    unless coefficient·variable can replace it as the variable.

    Args:
        interval: The minimisation, with its box of data.
        run: Solves the LP, within the call's deadline.
        chord: Two solutions. Each nonlinear term is replaced by a line above it, with the slope of
            its secant between them.
        integers: A solution at whose values the integers are fixed; None lets a MILP choose them.
        reach: A variable may depend on a datum only if a chain of at most this many rows links
            them.

    Returns:
        The bound, or inf if no policy is found; the number of columns of its LP; and whether the
            program is convex.
    """
    pairs, first = interval.pairs, interval.base.terms.first_variable
    if (interval.in_equality & ~pairs.linear).any():
        return math.inf, 0, False
    has_switch = np.isin(pairs.atom, pairs.atom[interval.in_equality | interval.shifting])
    followed = interval.in_equality | (has_switch & pairs.constant)
    deltas = np.where(followed, 0.0, interval.adverse)
    program = interval.robust(deltas, interval.unsigned & ~followed)
    if not program.is_finite:
        return math.inf, 0, False
    if integers is not None:
        program = program.with_integers_held(integers)
    program, absorbed, largest_factors = _as_delivered(interval, program)
    followed &= ~absorbed
    separated = separate(program, run)
    if separated.convexified or len(separated.problem.norms):
        return math.inf, 0, False
    problem, lp = separated.problem, separated.problem.linear
    m, n = lp.matrix.shape

    def in_problem(x: Floats) -> Floats:
        """Convert `x`, a solution of `interval`, to the variables of the separable `problem`.

        It is cut or padded to the variables of the robust `program`, and divided by
        `largest_factors` to match the variables that `_as_delivered` rescaled. If the separation
        added variables for linear forms (`lifted`), their values are appended.
        """
        x = np.append(x[: interval.base.terms.variables], np.zeros(n))[: program.terms.variables]
        x = x / largest_factors  # a worst solution has the worst yields
        return np.append(x, residuals(program.terms, x) if separated.lifted else [])

    owner, functions = pairs.owner[followed], pairs.functions[np.flatnonzero(followed)]
    rows = np.where(owner, len(program.origin) - pairs.count + owner, m)  # m is the objective
    atoms, direction = np.unique(pairs.atom[followed], return_inverse=True)
    columns = np.where(functions.indices, functions.indices - first + 1, 0)
    sizes = functions.data * interval.radius[followed][row_numbers(functions)]
    functions = Matrix((sizes, columns, functions.indptr), shape=(len(owner), n + 1))
    perturbed = _Perturbations(rows, direction, functions, len(atoms))
    static = lp.integer | (lp.lower == lp.upper) | np.isin(np.arange(n) + 1, columns)
    policy = _policy_lp(problem, perturbed, static, list(map(in_problem, chord)), reach)
    return _feasible_value(policy, run), len(policy.cost), problem.is_convex


def _feasible_value(lp: LinearProgram, run: Run) -> float:
    """Solve `lp`, and return the value of the solver's point if that is feasible; else inf.

    Any feasible point gives a bound, so its optimality is not checked.
    """
    scaling = choose_scaling(Problem.from_lp(lp))
    scaled = scaling.apply(Problem.from_lp(lp))
    for attempt in range(2):
        answer = run.solve_lp(scaled.linear, attempt)
        if answer.x is not None:
            at = scaled.expand(scaled.nearest_in_box(answer.x))
            if abs(scaled.violations(at)).max(initial=0.0) <= _FEASIBLE:
                return float(at.value / scaling.objective)
        elif answer.status is not LpStatus.NO_OPTIMUM:
            break
    return math.inf


def _policy_lp(
    problem: Problem, perturbed: _Perturbations, static: Mask, chord: list[Floats], reach: float
) -> LinearProgram:
    """Write the LP whose optimum is the least worst cost of an affine policy for `problem`.

    The policy is z = z₀ + Z·δ, and must be feasible for all scaled data δ in [−1, 1].

    Args:
        problem: An LP plus curves, which are nonlinear functions of one linear argument each.
        perturbed: What the data add to the rows of `problem`.
        static: Which of its variables may not depend on the data.
        chord: Two of its solutions. Each curve is replaced by a line above it, with the slope of
            its secant between them.
        reach: A variable may depend on a datum only if a chain of at most this many rows links
            them.
    """
    slopes, lines = _majorants(problem, chord)
    nominal, slack_of = _as_equalities(problem, slopes)
    m, n = problem.linear.matrix.shape
    size = len(nominal.cost)
    follows = np.concatenate([~static, np.zeros(size - n, bool)])
    shape = len(nominal.row_lower), perturbed.count
    hit = assemble(perturbed.row, perturbed.direction, np.ones(len(perturbed.row)), shape)
    pattern = _pattern(nominal.matrix, follows, slack_of, hit, m, reach)
    j, k, entries = row_numbers(pattern), pattern.indices, np.arange(pattern.nnz)

    # One equality for each row and each datum that reaches it.
    reached = sp.coo_array(sp.csc_array(nominal.matrix)[:, j])
    added = sp.coo_array(perturbed.functions)
    row = np.append(reached.row, perturbed.row[added.row])
    datum = np.append(k[reached.col], perturbed.direction[added.row])
    keys, _, place = distinct_pairs(row, datum)
    moved = assemble(place[: reached.nnz], reached.col, reached.data, (len(keys), len(j)))
    given = assemble(place[reached.nnz :], added.col, added.data, (len(keys), size + 1))
    limits = -given[:, [0]].toarray().ravel()

    # The columns are z₀, then each variable's radius Σ|Z|, and then the two parts of Z.
    identity, none = sp.eye_array(size, format="csr"), Matrix((len(keys), size))
    summed = assemble(j, entries, np.ones(len(j)), (size, len(j)))
    lp = nominal.with_columns(size, nominal.cost, 0.0, np.inf)
    lp = lp.with_columns(2 * len(j), 0.0, 0.0, np.inf)
    lp = lp.with_rows(Matrix(sp.hstack([given[:, 1:], none, moved, -moved])), limits, limits)
    radii = sp.hstack([Matrix((size, size)), -identity, summed, summed])
    lp = lp.with_rows(Matrix(radii), 0.0, 0.0)
    for sign, ends in ((1.0, nominal.upper), (-1.0, nominal.lower)):
        kept = np.flatnonzero((np.diff(pattern.indptr) > 0) & np.isfinite(ends))
        extreme = sp.hstack([sign * identity[kept], identity[kept]])
        lp = lp.with_rows(Matrix(extreme), -np.inf, sign * ends[kept])
    # Each line's height covers what the curve exceeds it by, at both ends of the policy's range.
    height, argument = identity[n + lines.curve], identity[slack_of[m + 1 + lines.curve]]
    centre = sp.diags_array(lines.slope) @ argument - sp.diags_array(lines.side) @ height
    spread = sp.diags_array(abs(lines.slope)) @ argument
    return lp.with_rows(Matrix(sp.hstack([centre, spread])), -np.inf, -lines.offset)


@dataclass(frozen=True, eq=False)
class _Majorants:
    """Rows slope·y + offset ≤ side·height, in the argument y and the height of each `curve`."""

    curve: Ints
    side: Floats
    slope: Floats
    offset: Floats


def _majorants(problem: Problem, chord: list[Floats]) -> tuple[Floats, _Majorants]:
    """Choose a line above each curve of `problem`, with the slope of a secant.

    A curve is a nonlinear function of one linear argument. Its secant runs between its arguments at
    the two solutions in `chord`. In a ≥ row, the line lies below the curve instead.

    Returns:
        The slopes, shape (curves,); and rows that keep a piecewise-linear bound on curve −
            slope·argument under the line's height, which is a variable.
    """
    curves, lp = problem.curves, problem.linear
    numbers = np.arange(len(curves))
    side = np.where(np.append(lp.row_upper, 0.0)[curves.owner] < np.inf, 1.0, -1.0)
    low, high = np.sort([curves.arguments(x) for x in chord], axis=0)
    middle = (low + high) / 2
    width = np.maximum(high - low, 1e-3 * (abs(middle) + curves.unit))
    steps = np.outer(_OUTWARDS, width)
    knots = np.vstack([low - steps[::-1], low, middle, high, high + steps])
    knots = np.where(curves.one_sided, np.maximum(knots, curves.steep * low / 100), knots)
    secant = (curves.at(high) - curves.at(low)) / np.where(high > low, high - low, 1.0)
    slopes = np.where(high - low > 1e-6 * width, secant, curves.at(middle, 1))
    with np.errstate(all="ignore"):
        rest = side * (curves.at(knots) - slopes * knots)
        rise = np.diff(rest, axis=0) / np.diff(knots, axis=0)
    steepest = 1e6 * (abs(slopes) + abs(curves.at(middle, 2)) * width)
    used = (np.diff(knots, axis=0) > 1e-6 * width) & (abs(rise) <= steepest) & ~problem.concave
    piece, curve = np.nonzero(used)
    offset = rest[piece, curve] - rise[used] * knots[piece, curve]
    convex, concave = numbers[~problem.concave], numbers[problem.concave]
    first = np.where(used, knots[:-1], np.inf).min(axis=0, initial=np.inf)[convex]
    last = np.where(used, knots[1:], -np.inf).max(axis=0, initial=-np.inf)[convex]
    parts = [
        (curve, side[curve], rise[used], offset),
        # Chords lie above a convex curve only between their knots, so the policy stays there.
        (convex, 0.0 * convex, np.ones(len(convex)), -last),
        (convex, 0.0 * convex, -np.ones(len(convex)), first),
        # A concave square lies under the tangent that has the slope of its chord.
        (concave, side[concave], 0.0 * concave, rest[len(_OUTWARDS) + 1, concave]),
    ]
    return slopes, _Majorants(*map(np.concatenate, zip(*parts, strict=True)))


def _as_equalities(problem: Problem, slopes: Floats) -> tuple[LinearProgram, Ints]:
    """Write `problem` as an LP of equalities, with a line of the given slope for each curve.

    The rows are the problem's, the objective, and the curves' arguments. The columns are the
    problem's, the lines' heights, and a slack for each row that was no equality. Returns the LP,
    and the column of each row's slack, or −1.
    """
    lp, curves, (m, n) = problem.linear, problem.curves, problem.linear.matrix.shape
    count, owner = len(curves), np.where(curves.owner == OBJECTIVE, m, curves.owner)
    free = np.full(1 + count, np.inf)
    low, high = np.append(lp.row_lower, -free), np.append(lp.row_upper, free)
    slacked = np.flatnonzero(low < high)
    slack_of = np.full(len(low), -1)
    slack_of[slacked] = n + count + np.arange(len(slacked))
    shape = len(low), n + count + len(slacked)
    # The new entries: −1 for each slack; and in each curve's row, its height + slope·argument.
    rows = np.concatenate([slacked, owner, owner])
    columns = np.concatenate([slack_of[slacked], n + np.arange(count), slack_of[m + 1 :]])
    values = np.concatenate([-np.ones(len(slacked)), np.ones(count), slopes])
    matrix = stacked([lp.matrix, Matrix(lp.cost[None]), curves.forms], shape[1])
    matrix = matrix + assemble(rows, columns, values, shape)
    limits = np.concatenate([np.where(low < high, 0.0, low)[:m], [-lp.constant], -curves.offset])
    wider = lp.with_columns(count, 0.0, -np.inf, np.inf)
    wider = wider.with_columns(len(slacked), 0.0, low[slacked], high[slacked])
    cost = (np.arange(shape[1]) == slack_of[m]).astype(float)
    changed = {"matrix": Matrix(matrix), "row_lower": limits, "row_upper": limits}
    return replace(wider, cost=cost, constant=0.0, **changed), slack_of


def _pattern(
    matrix: Matrix, follows: Mask, slack_of: Ints, hit: Matrix, objective: int, reach: float
) -> Matrix:
    """Choose the sparsity of Z in the affine policy z = z₀ + Z·δ, shape (columns, data).

    The variables in a datum's own rows may depend on it. Then those that share a row with them are
    added, through equalities first, until `reach` is used up or Z would pass `_MOST_SLOPES`
    entries.

    Args:
        matrix: The equalities, shape (rows, columns).
        follows: Which columns, slacks aside, may depend on the data.
        slack_of: The column of each row's slack, or −1.
        hit: Non-zero where a datum stands in a row, shape (rows, data).
        objective: The objective's row, through which no variables are added.
        reach: The longest chain of rows between a datum and a variable that depends on it.
    """
    links = Matrix(abs(matrix).sign())
    movable = Matrix(links @ sp.diags_array(follows.astype(float)))
    slacked = np.flatnonzero(slack_of >= 0)
    slacks = assemble(slack_of[slacked], slacked, np.ones(len(slacked)), links.shape[::-1])
    is_objective = np.arange(len(slack_of)) == objective

    def with_slacks(pattern: Matrix) -> Matrix:
        """Extend the 0/1 `pattern`, shape (columns, data), of which variable depends on what.

        A row's slack must absorb each datum that stands in the row (`hit`) or moves one of its
        variables. `links` marks each row's variables, and `slacks` maps each row to its slack.
        """
        for _ in range(2):  # a curve's argument is a slack, and stands in its owner's row
            pattern = pattern + slacks @ (links @ pattern + hit)
        return Matrix(pattern.sign())

    pattern = Matrix((movable.T @ (sp.diags_array(1.0 * ~is_objective) @ hit)).sign())
    for rows in (slack_of < 0, ~is_objective):
        through = Matrix(sp.diags_array(rows.astype(float)) @ movable)
        while reach > 1 and pattern.nnz < _MOST_SLOPES:
            wider = Matrix((pattern + through.T @ (through @ pattern)).sign())
            if wider.nnz == pattern.nnz or with_slacks(wider).nnz > _MOST_SLOPES:
                break
            reach -= 1
            pattern = wider
    pattern = with_slacks(pattern)
    pattern.eliminate_zeros()
    return pattern


def _as_delivered(
    interval: IntervalProgram, program: CrispProgram
) -> tuple[CrispProgram, Mask, Floats]:
    """Measure each variable that has a fuzzy yield in one equality by what it delivers there.

    In `good·make + … == demand`, no affine policy for `make` fits all yields, since the product is
    not affine. But y = good·make/(the middle yield) can be affine. Then make = factor·y for some
    factor in a known interval, and each other use of `make` takes the factor that is worst for it.

    `program` is a robust program of `interval`, with the data of its equalities at their middles.

    Returns:
        The program in the new variables; which pairs it has absorbed; and the largest factor of
        each variable, which is 1 if it is unchanged.
    """
    terms, functions = program.terms, interval.pairs.functions
    n, first, rows = terms.variables, terms.first_variable, program.rows
    column = functions.indices[functions.indptr[:-1].clip(max=functions.nnz - 1)] - first
    single = interval.in_equality & (np.diff(functions.indptr) == 1) & (column >= 0)
    radius = sums(column[single], abs(functions[single].data) * interval.radius[single], n)

    two_sided = np.isfinite(program.row_lower - program.row_upper)[row_numbers(rows)]
    held = two_sided & (rows.indices >= first)
    middle = sums(rows.indices[held] - first, abs(rows.data[held]), n)
    eligible = (np.bincount(rows.indices[held] - first, minlength=n) == 1) & (radius < middle)
    eligible &= (radius > 0) & (program.lower >= 0) & ~program.integer
    signed = (program.lower[terms.pairs] >= 0).all(axis=1)
    # Rule out the variables of: nonlinear terms in two-sided rows, products of either sign, other
    # nonlinear terms, and pairs in equalities that have more than one term.
    awkward = [rows.indices[two_sided & (rows.indices < first)], 1 + np.flatnonzero(~signed)]
    awkward += [np.arange(terms.first_nonlinear, first)]
    awkward += [functions[interval.in_equality & ~single].indices]
    eligible[terms.columns_of(np.concatenate(awkward))] = False

    share = np.where(eligible, radius, 0.0) / np.where(eligible, middle, 1.0)
    least, most = 1 / (1 + share), 1 / (1 - share)

    def of_terms(factors: Floats) -> Floats:
        """Given `factors` that scale each variable, return the factor that scales each term.

        The terms are in the program's order: the constant 1, the products of two variables, the
        other nonlinear terms (whose variables are never scaled), and the variables.
        """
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
    return changed, single & eligible[column.clip(min=0)], most
