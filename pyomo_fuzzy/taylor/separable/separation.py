"""From a `CrispProgram` to the separable form, or to `NotConvex`."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints, Matrix, assemble, row_numbers
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear_forms import (
    multiplied_out,
    whole_products,
    whole_quadratics,
    whole_squares,
    with_residuals,
)
from pyomo_fuzzy.programs.terms import Curve
from pyomo_fuzzy.runtime.deadline import checked
from pyomo_fuzzy.taylor.run import Run
from pyomo_fuzzy.taylor.separable.curves import as_norm, gathered, smooth_curves
from pyomo_fuzzy.taylor.separable.squares import (
    DENSE_LIMIT,
    Indefinite,
    factor,
    split,
    spread,
    variable_ranges,
)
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
    """The program as a problem, whose first variables and rows are the program's own.

    Squares that were read whole stay so, unless only their sum with the rest is convex.
    """
    program = multiplied_out(program, whole_products(program.terms))
    squares = whole_squares(program.terms)
    if not squares or not np.isin(list(squares), program.functions.indices).any():
        return _separate(program, run)
    products = sum(len(square.columns) ** 2 for square in squares.values())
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
    terms, n, lp = program.terms, program.terms.variables, program.linear_part
    objective = program.sense * program.objective
    rows, straight = program.rows, program.row_is_linear

    # A root or a logarithm keeps its domain even where its coefficient is 0.
    smooth = [
        (OBJECTIVE, number - terms.first_nonlinear, objective[number])
        for number, term in enumerate(terms.nonlinear, terms.first_nonlinear)
        if objective[number] or (isinstance(term, Curve) and term.has_edge)
    ]
    others, convexified = [], False
    for row in checked(np.flatnonzero(~straight).tolist()):
        span = slice(*rows.indptr[row : row + 2])
        numbers, coefficients = rows.indices[span], rows.data[span]
        others.append(_row_squares(program, row, numbers, coefficients))
        weights = dict(zip(numbers.tolist(), coefficients.tolist(), strict=True))
        smooth += [
            (row, term - terms.first_nonlinear, weights[term])
            for term in _nonlinear(program, numbers)
            if weights[term]
        ]
    norms, smooth = _norms(program, smooth)
    if smooth:
        polyhedron = Problem.from_lp(program.only_rows(straight).linear_part)
        curves, lp = smooth_curves(program, smooth, lp, polyhedron, run)
        others.append(curves)
    region = replace(Problem.from_lp(lp), others=Curves.joined(others, n), norms=norms)

    numbers = np.arange(terms.first_nonlinear)
    hessian = terms.hessian(numbers, objective[numbers])
    root, blocks = _remembered_factor(hessian, run)
    squares, spans = [Curves.squares(root, 0.5)], np.zeros(n)
    for block in checked(blocks):
        exact = None
        if block.worth_solving:
            reach = variable_ranges(block, region, run)
            exact, ranges = split(block, reach, region, run)
        if exact and (block.nearest is None or exact.has_ranges):
            squares.append(exact)
            spans[block.columns] = ranges if block.nearest is None else 0.0
        elif block.nearest is not None:
            squares.append(Curves.squares(spread(block.nearest, block.columns, n), 0.5))
            hessian, convexified = _with_nearest(hessian, block), True
    problem = replace(region, hessian=hessian, squares=Curves.joined(squares, n))
    return Separated(problem, spans, convexified)


def _norms(program: CrispProgram, uses: list[Use]) -> tuple[Norms, list[Use]]:
    """The norms among each (owner, term, weight) that are on their convex side, and the rest."""
    found, rest = [], []
    for owner, term, weight in uses:
        forms = as_norm(program.terms.nonlinear[term])
        if forms and weight * side_of(program, owner) > 0:
            found.append((owner, weight, forms))
        else:
            rest.append((owner, term, weight))
    return gathered(found, program.terms.variables) if found else Norms(), rest


def _remembered_factor(hessian: Matrix, run: Run) -> tuple[Matrix, list[Indefinite]]:
    """Factor `hessian`, unless the last solve of this run had the same one."""
    key = (
        hessian.shape,
        hessian.indptr.tobytes(),
        hessian.indices.tobytes(),
        hessian.data.tobytes(),
    )
    known = run.memory.get("factor")
    if known is None or known[0] != key:
        known = run.memory["factor"] = (key, factor(hessian))
    return known[1]


def _with_nearest(hessian: Matrix, block: Indefinite) -> Matrix:
    assert block.nearest is not None
    change, size = block.nearest.T @ block.nearest - block.matrix, len(block.columns)
    rows, columns = np.repeat(block.columns, size), np.tile(block.columns, size)
    return hessian + assemble(rows, columns, change.ravel(), hessian.shape)


def _nonlinear(program: CrispProgram, numbers: Ints) -> list[int]:
    terms = program.terms
    return numbers[(numbers >= terms.first_nonlinear) & (numbers < terms.first_variable)].tolist()


def _row_squares(program: CrispProgram, row: int, numbers: Ints, coefficients: Floats) -> Curves:
    """The quadratic part of a row, which must be convex to the last digits."""
    n, side = program.terms.variables, side_of(program, row)
    paired = (numbers > 0) & (numbers < program.terms.first_nonlinear)
    used, local = np.unique(program.terms.pairs[numbers[paired] - 1], return_inverse=True)
    i, j = local.reshape(-1, 2).T  # in local numbers, so that many small rows stay cheap
    values = np.tile(side * coefficients[paired], 2)
    root, blocks = factor(assemble(np.append(i, j), np.append(j, i), values, (len(used),) * 2))
    for block in blocks:
        raise NotConvex(
            "{place} is a non-convex quadratic constraint in {variables}.",
            origin_of(program, row),
            columns=used[block.columns].tolist(),
        )
    forms = assemble(row_numbers(root), used[root.indices], root.data, (root.shape[0], n))
    return Curves.squares(forms, side / 2, row)
