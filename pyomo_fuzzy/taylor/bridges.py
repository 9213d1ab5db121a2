"""Reformulations that bring a program within reach of a method.

Absolute values become variables and rows, quadratic cones become norms, equalities that define a
cost keep their convex side, and the domain of a root becomes a bound. Each function returns None if
it has nothing to do.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.arrays import Floats, Ints, Mask, Matrix, assemble, refill, row_ranges
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear_forms import absolutes_in_use, absolutes_of, as_rows
from pyomo_fuzzy.programs.propagation import implied_box, tightened_box
from pyomo_fuzzy.programs.terms import Curve, Smooth, derivative
from pyomo_fuzzy.runtime.worker import dense
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.run import Bridge, Candidate, Run, cut_to
from pyomo_fuzzy.taylor.separable.extents import extents_by_lp
from pyomo_fuzzy.taylor.separable.separation import as_cone, as_norm, norm_of
from pyomo_fuzzy.taylor.standard_form import rows_of, sides_of

_LARGEST_CONE = 1000  # the most variables in a cone, and nonlinear equalities beside cones


def without_absolutes(program: CrispProgram, run: Run | None = None) -> Bridge | None:
    """Replace each |y| of a linear form y by a new variable u ≥ ±y; None if there is no |y|.

    That is exact where a larger u only worsens the objective or tightens a row, and u = ±y is exact
    where y has one sign. Elsewhere a binary for the sign of y forces u = |y|, with the range of y
    as the big-M. That needs a finite range, and a `run` to solve the LPs for it; otherwise the term
    stays.
    """
    if not len(numbers := absolutes_in_use(program)):
        return None
    uses = sp.coo_array(program.functions[:, numbers])
    rewarded = np.bincount(uses.col, uses.data * sides_of(program)[uses.row] <= 0, len(numbers)) > 0
    low, high = _ranges(program, numbers, run if rewarded.any() else None)
    signed = (low >= 0) | (high <= 0)
    switched = rewarded & ~signed & np.isfinite(high - low) & (run is not None)
    kept = ~rewarded | signed | switched
    low, high, chosen = low[kept], high[kept], np.flatnonzero(switched[kept])
    wider, y, u = _with_variables(program, numbers[kept], len(chosen))
    wider = wider.with_rows(u - y, 0.0, np.where(low >= 0, 0.0, np.inf))
    wider = wider.with_rows(u + y, 0.0, np.where(high <= 0, 0.0, np.inf))
    least, most = low[chosen], high[chosen]
    binaries = np.arange(len(wider.terms) - len(chosen), len(wider.terms))
    for rows, weights, limits in ((u - y, -2 * least, -2 * least), (u + y, -2 * most, 0.0)):
        sign = rows_of([binaries], [weights], y.shape[1])
        wider = wider.with_rows(rows[chosen] + sign, -np.inf, limits)

    def forward(x: Floats) -> Floats:
        """Extend a point `x` by the new variables: each u = |y|, then the binaries for y > 0.

        `y` has each linear form as a row over the terms, with its constant in column 0. `chosen`
        numbers the forms that have a binary.
        """
        values = y[:, wider.terms.first_variable :][:, : len(x)] @ x + y[:, [0]].toarray()[:, 0]
        return np.concatenate([x, abs(values), values[chosen] > 0])

    def back(candidate: Candidate) -> Candidate:
        return replace(cut_to(program, candidate), needs_fixing=True)

    return Bridge(wider, forward, back)


def _with_variables(
    program: CrispProgram, numbers: Ints, binaries: int = 0
) -> tuple[CrispProgram, Matrix, Matrix]:
    """Put a new variable u ≥ 0 in the place of each term |y| in `numbers`, and add `binaries`.

    Returns the program, and each y and each u as a row over its terms.
    """
    forms, added = absolutes_of(program.terms), len(program.terms) + np.arange(len(numbers))
    program = program.with_variables(len(added), 0.0, np.inf)
    program = program.with_variables(binaries, 0.0, 1.0, integer=True)
    moved = np.arange(len(program.terms))
    moved[numbers] = added
    y = as_rows([forms[k] for k in numbers.tolist()], program.terms)
    u = rows_of([added], [1.0], y.shape[1])
    return program.renumbered(program.terms, moved), y, u


def _ranges(program: CrispProgram, numbers: Ints, run: Run | None) -> tuple[Floats, Floats]:
    """Return a lower and an upper bound on the y of each term |y| in `numbers`.

    A row such as |x| + |y| ≤ 5 limits them too, so u ≥ ±y goes in first. With a `run`, LPs are
    tried where intervals give no finite range.

    `numbers` are positions among the program's terms, and both results have that shape.
    """
    relaxed, y, u = _with_variables(program, numbers)
    relaxed = relaxed.with_rows(u - y, 0.0, np.inf).with_rows(u + y, 0.0, np.inf)
    box, exact = implied_box(relaxed), tightened_box(relaxed)  # only the second can show a sign
    ranges = relaxed.terms.ranges(np.maximum(box[0], exact[0]), np.minimum(box[1], exact[1]))
    (low, high), most = row_ranges(y, *ranges), row_ranges(u, *ranges)[1]
    low, high = np.maximum(low, -most), np.minimum(high, most)
    if run is not None and len(unbounded := np.flatnonzero(np.isinf(high - low))):
        slopes, constants = y[unbounded][:, relaxed.terms.first_variable :], y[unbounded][:, [0]]
        ends = extents_by_lp(relaxed, slopes, run.inner()) + constants.toarray().T
        low[unbounded] = np.fmax(low[unbounded], ends[0])
        high[unbounded] = np.fmin(high[unbounded], ends[1])
    return low, high


def as_cones(program: CrispProgram, run: Run) -> Bridge | None:
    """Rewrite each non-convex row ‖y‖² ≤ r² as ‖y‖ ≤ |r|, where r is known to keep one sign.

    y is a vector of linear forms and r is one more, so the new row is a convex second-order cone.
    `run` solves the LPs for the sign of r. Returns None if no row is rewritten.
    """
    terms, sides, cones = program.terms, sides_of(program)[1:], {}
    if (sides[~program.row_is_linear] == 0).sum() > _LARGEST_CONE:
        return None
    for row in np.flatnonzero(~program.row_is_linear & (sides != 0)).tolist():
        span = slice(*program.rows.indptr[row : row + 2])
        numbers, weights = program.rows.indices[span], sides[row] * program.rows.data[span]
        is_quadratic = ((numbers < terms.first_nonlinear) | (numbers >= terms.first_variable)).all()
        if not is_quadratic or len(terms.columns_of(numbers)) > _LARGEST_CONE:
            continue
        first = terms.first_variable  # a linear term is keyed as its product with the constant, −1
        keys = [tuple(terms.pairs[k - 1]) if k < first else (-1, int(k) - first) for k in numbers]
        limit = program.row_upper[row] if sides[row] > 0 else -program.row_lower[row]
        cone = as_cone({**dict(zip(keys, weights.tolist(), strict=True)), (-1, -1): -limit})
        if cone is None or _is_convex_as_it_is(program, numbers, weights):
            continue
        forms, radius = cone
        slopes = as_rows([radius], program.terms)[:, terms.first_variable :]
        low, high = (end[0] + radius[1] for end in extents_by_lp(program, slopes, run.inner()))
        noise = tol.RESIDUE * (abs(slopes).sum() + abs(radius[1]))
        if low >= -noise or high <= noise:  # one half of the double cone is enough
            sign = 1 if low >= -noise else -1
            cones[row] = forms, ({j: sign * a for j, a in radius[0].items()}, sign * radius[1])
    if not cones:
        return None

    rows = list(cones)
    wider, moved, numbers = terms.with_nonlinear([norm_of(forms) for forms, _ in cones.values()])
    program = program.renumbered(wider, moved)
    radii = as_rows([radius for _, radius in cones.values()], program.terms)
    cone_rows = rows_of([numbers], [1.0], radii.shape[1]) - radii
    placed = assemble(np.array(rows), np.arange(len(rows)), sides[rows], (len(sides), len(rows)))
    is_cone = np.isin(np.arange(len(sides)), rows)
    matrix = Matrix(sp.diags_array(1.0 * ~is_cone) @ program.rows + placed @ cone_rows)
    limits = np.array([program.row_lower, program.row_upper])
    lower, upper = np.where(is_cone & np.isfinite(limits), 0.0, limits)
    bare = program.only_rows(np.empty(0, int))

    def back(candidate: Candidate) -> Candidate:
        """Convert a candidate's duals from the rows ‖y‖ − r ≤ 0 to the rows ‖y‖² − r² ≤ 0.

        On the cone the second changes 2r times as fast as the first, so the dual is divided by 2r;
        at the apex it is 0. `rows` numbers those rows, and `radii` has each r as a row over the
        terms `wider`.
        """
        if candidate.x is None or candidate.duals is None:
            return replace(candidate, needs_fixing=True)
        rates, duals = 2 * (radii @ wider.values(candidate.x)), candidate.duals.copy()
        duals[rows] /= np.where(rates > 0, rates, np.inf)
        return replace(candidate, duals=duals, needs_fixing=True)

    return Bridge(bare.with_rows(matrix, lower, upper, program.origin), back=back)


def _is_convex_as_it_is(program: CrispProgram, numbers: np.ndarray, weights: Floats) -> bool:
    """Return whether the quadratic with these `weights` on the terms `numbers` is convex."""
    hessian = program.terms.hessian(numbers, weights)
    used = np.unique(hessian.indices)
    eigenvalues = dense(np.linalg.eigvalsh, hessian[used][:, used].toarray())
    return bool(eigenvalues[0] >= -tol.RESIDUE * eigenvalues[-1])


def with_costs_relaxed(program: CrispProgram) -> CrispProgram | None:
    """Relax each nonlinear equality or range to the one inequality that is likely to be convex.

    An optimum of this relaxation that satisfies the equalities is optimal for the program. That is
    to be expected where each equality only defines a variable, as cost == u² does. Returns None if
    there is no such row, if one defines no variable, or if one has no prevailing sign of curvature.
    """
    two_sided = np.isfinite(program.row_lower - program.row_upper)
    nonlinear = two_sided & ~program.row_is_linear
    if not nonlinear.any() or not _only_defining(program, two_sided)[nonlinear].all():
        return None
    terms, rows = program.terms, program.rows
    signs = np.zeros(len(terms))
    signs[1 : terms.first_nonlinear] = terms.pairs[:, 0] == terms.pairs[:, 1]
    for number, term in enumerate(terms.nonlinear, terms.first_nonlinear):
        if isinstance(term, Curve):
            signs[number] = np.sign(derivative(term.kind, term.exponent, 1.0, 2))
        else:
            is_abs = isinstance(term, Smooth) and getattr(term.node, "name", "") == "abs"
            signs[number] = is_abs or as_norm(term) is not None
    side = np.sign(refill(rows, np.sign(rows.data)) @ signs)
    if not side[nonlinear].all():
        return None
    lower = np.where(nonlinear & (side > 0), -np.inf, program.row_lower)
    upper = np.where(nonlinear & (side < 0), np.inf, program.row_upper)
    return replace(program, row_lower=lower, row_upper=upper)


def _only_defining(program: CrispProgram, two_sided: Mask) -> Mask:
    """Return which rows only define a variable, as cost == u² does; shape (m,).

    `two_sided` marks the equalities and ranges. One of them qualifies if it has a continuous
    variable that is in no nonlinear term and in no other such row, once the rows that have already
    qualified are set aside. These rows can be solved one after another, each for its own variable.
    """
    free = ~program.integer & (program.lower < program.upper)
    free[program.nonlinear_columns] = False
    by_row = Matrix(sp.diags_array(1.0 * two_sided) @ program.linear_part.matrix)
    by_column, met = sp.csc_array(by_row), np.zeros(len(two_sided), bool)
    counts = np.diff(by_column.indptr)
    waiting = np.flatnonzero(free & (counts == 1)).tolist()
    while waiting:
        j = waiting.pop()
        for row in by_column.indices[by_column.indptr[j] : by_column.indptr[j + 1]]:
            if not met[row]:
                met[row] = True
                columns = by_row.indices[by_row.indptr[row] : by_row.indptr[row + 1]]
                counts[columns] -= 1
                waiting += columns[free[columns] & (counts[columns] == 1)].tolist()
    return met


def within_domains(program: CrispProgram) -> Bridge | None:
    """Add the bound that a root of one variable implies, as x ≥ 0 for √x.

    An optimum is often at such an edge, and the first-order check must know of it.

    Returns None if no bound changes.
    """
    lower, upper = program.lower.copy(), program.upper.copy()
    for term in program.terms.nonlinear:
        if not isinstance(term, Curve) or len(term.columns) > 1:
            continue
        if term.has_edge and term.exponent > 0:
            j, edge = term.columns[0], -term.offset / term.weights[0]
            if term.weights[0] > 0:
                lower[j] = min(max(lower[j], edge), upper[j])
            else:
                upper[j] = max(min(upper[j], edge), lower[j])
    is_same = (lower == program.lower).all() and (upper == program.upper).all()
    return None if is_same else Bridge(replace(program, lower=lower, upper=upper))
