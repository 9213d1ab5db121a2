"""Turn a `CrispProgram` into a separable `Problem`, or raise `NotConvex` to say why not.

Quadratic parts become sums of squares. Powers, exp and log of one linear form become curves that
are convex on their domains. The root of a sum of squares becomes a norm. A `Form` is a linear form:
a dict of coefficients by variable, and a constant.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh

from pyomo_fuzzy.arrays import Floats, Ints, Matrix, assemble, row_numbers, row_ranges
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.formulas.nodes import Product, Total, as_affine, expanded, product, total
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.programs.linear_forms import (
    Form,
    multiplied_out,
    whole_products,
    whole_quadratics,
    whole_squares,
    with_residuals,
)
from pyomo_fuzzy.programs.terms import Curve, Kind, NonlinearTerm, Smooth, forms_of
from pyomo_fuzzy.runtime.deadline import checked
from pyomo_fuzzy.runtime.worker import dense
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.run import Run
from pyomo_fuzzy.taylor.separable import squares
from pyomo_fuzzy.taylor.separable.extents import extents, polyhedron
from pyomo_fuzzy.taylor.separable.squares import DENSE_LIMIT, Indefinite, flat, pivoted_root, spread
from pyomo_fuzzy.taylor.standard_form import (
    OBJECTIVE,
    Curves,
    Norms,
    NotConvex,
    Problem,
    origin_of,
    side_of,
)

Use = tuple[int, int, float]
"""One occurrence of a nonlinear term: its owner, its number among those terms, and its weight."""


@dataclass(frozen=True, eq=False)
class Separated:
    """A problem, and how it differs from its program.

    Attributes:
        spans: How far each variable of a non-convex block can range; 0 for the others.
        convexified: Whether curvature that was negative only by rounding was left out.
        lifted: Whether it has the variables and rows of `with_residuals`.
    """

    problem: Problem
    spans: Floats
    convexified: bool
    lifted: bool = False


def separate(program: CrispProgram, run: Run) -> Separated:
    """Return a program's separable form, whose first variables and rows are the program's.

    Squares of linear forms that were not multiplied out stay so, unless only their sum with the
    rest is convex. Raises `NotConvex`.

    The form is an LP plus norms and functions of one linear form each. In the `lifted` version,
    each such squared form has a variable and a row of its own. `run` solves the LPs for ranges.
    """
    program = multiplied_out(program, whole_products(program.terms))
    unexpanded = whole_squares(program.terms)
    if not unexpanded or not np.isin(list(unexpanded), program.functions.indices).any():
        return _separate(program, run)
    products = sum(len(square.columns) ** 2 for square in unexpanded.values())
    lifted = None
    with suppress(Unsupported):
        lifted = replace(_separate(with_residuals(program), run), lifted=True)
    if lifted and (not lifted.problem.concave.any() or products > DENSE_LIMIT**2):
        return lifted
    expanded = _separate(multiplied_out(program, whole_quadratics(program.terms)), run)
    if lifted and expanded.problem.concave.any() and lifted.problem.squares.has_ranges:
        return lifted
    return expanded


def _separate(program: CrispProgram, run: Run) -> Separated:
    """Separate a program as it is written: first its rows, then the objective's Hessian.

    Only that Hessian may be indefinite.

    The result is an LP plus squares, norms and curves (a power, exp or log of a linear form).
    `smooth` lists each use of a non-quadratic term as (row or objective, term, weight). An
    indefinite block becomes convex and concave squares, or its `nearest` semidefinite block if it
    is negative only by rounding. Raises `NotConvex`.
    """
    terms, n, lp = program.terms, program.terms.variables, program.linear_part
    objective = program.sense * program.objective
    rows = program.rows

    # A root or a logarithm keeps its domain even where its coefficient is 0.
    smooth = [
        (OBJECTIVE, number - terms.first_nonlinear, objective[number])
        for number, term in enumerate(terms.nonlinear, terms.first_nonlinear)
        if objective[number] or (isinstance(term, Curve) and term.has_edge)
    ]
    others, convexified = [], False
    for row in checked(np.flatnonzero(~program.row_is_linear).tolist()):
        span = slice(*rows.indptr[row : row + 2])
        numbers, coefficients = rows.indices[span], rows.data[span]
        others.append(_row_squares(program, row, numbers, coefficients))
        for number, weight in zip(numbers.tolist(), coefficients.tolist(), strict=True):
            if weight and terms.first_nonlinear <= number < terms.first_variable:
                smooth.append((row, number - terms.first_nonlinear, weight))
    norms, smooth = _norms(program, smooth)
    if smooth:
        curves, lp = _smooth_curves(program, smooth, run)
        others.append(curves)
    region = replace(Problem.from_lp(lp), others=Curves.joined(others, n), norms=norms)

    numbers = np.arange(terms.first_nonlinear)
    hessian = terms.hessian(numbers, objective[numbers])
    root, blocks = _remembered_factor(hessian, run)
    parts, spans = [Curves.squares(root, 0.5)], np.zeros(n)
    for block in checked(blocks):
        exact = None
        if block.worth_solving:
            exact, ranges = squares.split(block, region, run)
        if exact and (block.nearest is None or exact.has_ranges):
            parts.append(exact)
            spans[block.columns] = ranges if block.nearest is None else 0.0
        elif block.nearest is not None:
            parts.append(Curves.squares(spread(block.nearest, block.columns, n), 0.5))
            hessian, convexified = _with_nearest(hessian, block), True
    problem = replace(region, hessian=hessian, squares=Curves.joined(parts, n))
    return Separated(problem, spans, convexified)


def _norms(program: CrispProgram, uses: list[Use]) -> tuple[Norms, list[Use]]:
    """Split `uses` into the norms that have a convex sign in their owner, and the rest.

    A use is (owner, number of a nonlinear term, weight), and the owner is a row or the objective.
    """
    norms, rest = [], []
    for owner, term, weight in uses:
        forms = as_norm(program.terms.nonlinear[term])
        if forms and weight * side_of(program, owner) > 0:
            norms.append((owner, weight, forms))
        else:
            rest.append((owner, term, weight))
    return _as_norms(norms, program.terms.variables) if norms else Norms(), rest


def _remembered_factor(hessian: Matrix, run: Run) -> tuple[Matrix, list[Indefinite]]:
    """Return R with R′R the semidefinite blocks of `hessian`, and the indefinite blocks.

    The last result is kept in the run's memory, since the solves of a series often share a Hessian.
    """
    key = hessian.shape, hessian.indptr.tobytes(), hessian.indices.tobytes(), hessian.data.tobytes()
    known = run.memory.get("factor")
    if known is None or known[0] != key:
        known = run.memory["factor"] = (key, squares.factor(hessian))
    return known[1]


def _with_nearest(hessian: Matrix, block: Indefinite) -> Matrix:
    """Return `hessian` with one indefinite block replaced by its nearest semidefinite one."""
    assert block.nearest is not None
    change, size = block.nearest.T @ block.nearest - block.matrix, len(block.columns)
    rows, columns = np.repeat(block.columns, size), np.tile(block.columns, size)
    return hessian + assemble(rows, columns, change.ravel(), hessian.shape)


def _row_squares(program: CrispProgram, row: int, numbers: Ints, coefficients: Floats) -> Curves:
    """Return the quadratic part of a row as squares, given its term `numbers` and `coefficients`.

    Raises `NotConvex` unless it is convex to the last digits.
    """
    n, side = program.terms.variables, side_of(program, row)
    paired = (numbers > 0) & (numbers < program.terms.first_nonlinear)
    pairs = program.terms.pairs[numbers[paired] - 1]
    used, root, blocks = squares.factor_products(pairs, side * coefficients[paired])
    if blocks:
        raise NotConvex(
            "{place} is a non-convex quadratic constraint in {variables}.",
            origin_of(program, row),
            columns=used[blocks[0].columns].tolist(),
        )
    forms = assemble(row_numbers(root), used[root.indices], root.data, (root.shape[0], n))
    return Curves.squares(forms, side / 2, row)


_ONE = -1  # the constant 1, in place of a variable
_Quadratic = dict[tuple[int, ...], float]  # the weight of each pair of variables


def _smooth_curves(
    program: CrispProgram, uses: list[Use], run: Run
) -> tuple[Curves, LinearProgram]:
    """Return a curve for each use, and the program's linear part with rows for their domains.

    Raises `NotConvex` for a term that is no curve, or that curves the wrong way.

    A use is (row or objective, number of a nonlinear term, weight), and a curve is weight·φ(y) for
    a power, exp or log φ of a linear form y. A use with no weight, or in a row with no limit, gives
    only its domain.
    """
    terms = []
    for owner, term, _ in uses:
        curve = program.terms.nonlinear[term]
        if not isinstance(curve, Curve):
            raise NotConvex(
                "{place} has the nonlinear term {term}, which is not a norm, nor a power, exp, "
                "log or abs of one linear form.",
                origin_of(program, owner),
                term,
            )
        terms.append(curve)
    count = len(terms)
    curves = Curves(
        forms=forms_of(terms, program.terms.variables),
        offset=np.array([curve.offset for curve in terms]),
        kind=np.array([int(curve.kind) for curve in terms]),
        exponent=np.array([curve.exponent for curve in terms], float),
        weight=np.array([weight for _, _, weight in uses]),
        owner=np.array([owner for owner, _, _ in uses]),
        low=np.full(count, -np.inf),
        high=np.full(count, np.inf),
    )
    curves, lp = _on_positive_side(program, curves, uses, run)
    curvature = curves.at(np.ones(count), 2)
    for k, (owner, term, _) in enumerate(uses):
        if curvature[k] * side_of(program, owner) < 0:
            raise NotConvex(
                "{place} is not convex: its term {term} curves the wrong way for the sign of its "
                "ranked coefficient.",
                origin_of(program, owner),
                term,
            )
    counted = [weight != 0 and side_of(program, owner) != 0 for owner, _, weight in uses]
    return curves.only(np.array(counted)), lp


def _on_positive_side(
    program: CrispProgram, curves: Curves, uses: list[Use], run: Run
) -> tuple[Curves, LinearProgram]:
    """Make y ≥ 0 true of the one-sided curves; return them and the program's extended LP.

    A root or logarithm exists only there, so a row says so. An odd or negative whole power
    exists on both sides with opposite curvature, so the model must keep it to one.

    A curve is weight·φ(y) of a linear form y, and is one-sided unless φ is exp or a positive even
    power. If the base of a whole power is never positive, y is negated. If it can take both signs,
    `NotConvex` names the term from `uses`, which has each curve's (owner, term, weight).
    """
    lp, region = program.linear_part, polyhedron(program)
    low, high = (end + curves.offset for end in row_ranges(curves.forms, lp.lower, lp.upper))
    unsure = curves.one_sided & (low < 0)
    integer_power = unsure & (curves.kind == Kind.POWER) & (curves.exponent % 1 == 0)
    sign = np.ones(len(curves))
    known: dict[tuple[bytes, bytes], tuple[Floats, Floats]] = {}  # a quadrature repeats its form
    for k in np.flatnonzero(integer_power):
        if high[k] > 0:
            form = curves.forms[[k]]
            if (key := (form.indices.tobytes(), form.data.tobytes())) not in known:
                known[key] = extents(region, form, run)
            (low[k],), (high[k],) = (end + curves.offset[k] for end in known[key])
        noise = tol.SOLVER_NOISE * (curves.unit[k] + abs(curves.offset[k]))
        if low[k] < -noise < noise < high[k]:
            owner, term, _ = uses[k]
            raise NotConvex(
                "{place} is not convex: the base of its term {term} can take either sign. Bound "
                "{variables} so that it cannot.",
                origin_of(program, owner),
                term,
                curves.forms[[k]].indices.tolist(),
            )
        sign[k] = 1 if low[k] >= -noise else -1
    forms = curves.forms.copy()
    forms.data *= sign[row_numbers(forms)]
    weight = curves.weight * np.where(curves.exponent % 2 == 1, sign, 1.0)
    least = np.where(curves.one_sided, 0.0, -np.inf)
    curves = replace(curves, forms=forms, offset=sign * curves.offset, weight=weight, low=least)
    needed = np.flatnonzero(unsure & ~integer_power)
    return curves, lp.with_rows(forms[needed], -curves.offset[needed], np.inf)


def as_norm(term: NonlinearTerm) -> list[Form] | None:
    """Return the entries of y if the term is ‖y‖ for a vector y of linear forms; else None.

    The term must be the square root of a quadratic. If that is not written as a sum of squares, its
    matrix is factored. Each form is ({column: coefficient}, constant).
    """
    node = term.node if isinstance(term, Smooth) else None
    if not (isinstance(node, Product) and len(node.factors) == 1 and node.factors[0][1] == 0.5):
        return None
    inner = node.factors[0][0]
    inner = inner if isinstance(inner, Total) else Total(((inner, 1.0),), 0.0)
    forms, others = [], []
    for part, weight in inner.terms:  # a square that is written out keeps all its digits
        squared = isinstance(part, Product) and [power for _, power in part.factors] == [2]
        form = as_affine(part[0][0][0]) if squared and not isinstance(part, int) else None
        if form and weight > 0:
            root = weight**0.5
            forms.append(({j: root * a for j, a in form[0].items()}, root * form[1]))
        else:
            others.append((part, weight))
    if not others and inner.constant >= 0:
        return [*forms, ({}, inner.constant**0.5)] if inner.constant else forms
    parts, beyond = expanded(inner)
    if beyond or not parts:
        return None
    quadratic = {(_ONE, _ONE, *keys)[-2:]: weight for keys, weight in parts.items()}
    keys, matrix, unit = _as_matrix(quadratic)
    root = pivoted_root(matrix) if (np.diag(matrix) >= 0).all() else None
    return None if root is None else _as_forms(keys, root * unit)


def as_cone(quadratic: _Quadratic) -> tuple[list[Form], Form] | None:
    """Return the entries of y, and r, if the quadratic is ‖y‖² − r² in linear forms; else None.

    `quadratic` maps each pair of columns to the weight of their product, with `_ONE` for the
    constant 1. Its matrix must have exactly one negative eigenvalue, which gives r. Each form is
    ({column: coefficient}, constant).
    """
    keys, matrix, unit = _as_matrix(quadratic)
    eigenvalues, vectors = dense(eigh, matrix)
    largest = abs(eigenvalues).max()
    if (eigenvalues < -tol.FLOAT_CURVATURE * largest).sum() != 1:
        return None
    is_kept = (eigenvalues > flat(len(keys)) * largest) | (np.arange(len(keys)) == 0)
    # Where a large constant cancels the other terms, what passes for rounding is the row's meaning.
    left_out = max(abs(eigenvalues[~is_kept]).max(initial=0.0), np.finfo(float).eps * largest)
    least = min(abs(weight) for key, weight in quadratic.items() if weight and _ONE not in key)
    constant = abs(quadratic.get((_ONE, _ONE), 0.0))
    if left_out * constant > tol.DEFAULT_GAP * least and not is_kept.all():
        return None
    vectors[abs(vectors) < flat(len(keys))] = 0.0
    roots = (vectors * np.sqrt(abs(eigenvalues))).T * unit
    forms = _as_forms(keys, roots[is_kept][1:])
    return (forms, _as_forms(keys, roots[:1])[0]) if forms else None


def norm_of(forms: Sequence[Form]) -> Smooth:
    """Build the term ‖y‖, where `forms` are the entries of y."""
    entries = [total(list(weights.items()), constant) for weights, constant in forms]
    inner = total([(product([(entry, 2)]), 1.0) for entry in entries])
    return Smooth(Product(((inner, 0.5),)))


def _as_norms(uses: Sequence[tuple[int, float, list[Form]]], variables: int) -> Norms:
    """Build `Norms` over this many `variables`, from each one's (owner, weight, entries of y).

    An owner is a row or the objective. Each entry is a linear form ({column: coefficient},
    constant).
    """
    forms = [form for _, _, norm in uses for form in norm]
    entries = [(i, j, a) for i, form in enumerate(forms) for j, a in form[0].items()]
    rows, columns, values = np.array(entries, float).reshape(-1, 3).T
    return Norms(
        assemble(rows.astype(int), columns.astype(int), values, (len(forms), variables)),
        np.array([form[1] for form in forms]),
        np.repeat(np.arange(len(uses)), [len(norm) for _, _, norm in uses]),
        np.array([weight for _, weight, _ in uses]),
        np.array([owner for owner, _, _ in uses]),
    )


def _as_matrix(quadratic: _Quadratic) -> tuple[list[int], Floats, Floats]:
    """Return the variables z, a matrix M and units u for which the quadratic is (u·z)′M(u·z).

    The constant 1 is among z as `_ONE`.

    `quadratic` maps each pair of columns to the weight of their product. u·z is taken entry by
    entry, and u makes each nonzero diagonal entry of M ±1.
    """
    used = {key: weight for key, weight in quadratic.items() if weight}
    keys, places = np.unique(list(used), return_inverse=True)
    matrix = np.zeros((len(keys), len(keys)))
    np.add.at(matrix, tuple(places.reshape(-1, 2).T), np.array(list(used.values())) / 2)
    matrix += matrix.T
    diagonal = abs(np.diag(matrix))
    unit = np.sqrt(np.where(diagonal > 0, diagonal, abs(matrix).max(axis=0)))
    return keys.tolist(), matrix / np.outer(unit, unit), unit


def _as_forms(keys: list[int], rows: Floats) -> list[Form]:
    """Turn each of `rows`, whose columns are the variables `keys`, into a linear form."""
    forms = [{j: a for j, a in zip(keys, row, strict=True) if a} for row in rows.tolist()]
    return [(form, form.pop(_ONE, 0.0)) for form in forms]
