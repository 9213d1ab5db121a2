"""Two ways to make a quadratic of the squares that were read whole, such as (a·x − b)².

Multiplied out, such a square loses half its digits where a·x is close to a large b, as in a
regression on dates. With a variable r = a·x − b it keeps them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Ints, Matrix, assemble
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.nonlinear import Curve, Kind, forms_of
from pyomo_fuzzy.programs.terms import Terms


def whole_squares(terms: Terms) -> dict[int, Curve]:
    """The squares among the nonlinear terms, by their numbers."""
    return {
        number: term
        for number, term in enumerate(terms.nonlinear, terms.first_nonlinear)
        if isinstance(term, Curve) and term.kind == Kind.POWER and term.exponent == 2
    }


def residuals(terms: Terms, x: Floats) -> Floats:
    """The values of the variables that `with_residuals` adds."""
    return np.array([square.argument(x) for square in whole_squares(terms).values()])


def with_residuals(program: CrispProgram) -> CrispProgram:
    """The program with a variable and an equality for each square. They come last."""
    squares, n = whole_squares(program.terms), program.terms.variables
    own = np.arange(len(squares))
    program = program.with_variables(len(own), -np.inf, np.inf)
    program = _substituted(program, np.array(list(squares)), n + own, n + own, np.ones(len(own)))
    first, curves = program.terms.first_variable, squares.values()
    forms = forms_of(curves, len(program.terms), first)
    rows = forms - assemble(own, first + n + own, np.ones(len(own)), forms.shape)
    limits = -np.array([curve.offset for curve in curves])
    return program.with_rows(rows, limits, limits)


def multiplied_out(program: CrispProgram) -> CrispProgram:
    """The program with each square as a sum of products."""
    parts = []
    for number, square in whole_squares(program.terms).items():
        columns, weights = np.append(square.columns, -1), np.append(square.weights, square.offset)
        i, j = np.triu_indices(len(columns))
        products = np.where(i == j, 1, 2) * weights[i] * weights[j]
        parts.append((np.full(len(i), number), columns[i], columns[j], products))
    return _substituted(program, *map(np.concatenate, zip(*parts, strict=True)))


def _substituted(
    program: CrispProgram, numbers: Ints, i: Ints, j: Ints, weights: Floats
) -> CrispProgram:
    """Each term of `numbers` as its Σ weight·x_i·x_j, where x_−1 is 1, and i ≥ 0 if j is."""
    old, paired = program.terms, j >= 0
    terms, moved, places = old.with_pairs(np.column_stack([i, j])[paired])
    targets = np.where(i >= 0, terms.first_variable + i, 0)
    targets[paired] = places
    kept = np.setdiff1d(np.arange(len(old)), numbers)
    change = assemble(
        np.append(kept, numbers),
        np.append(moved[kept], targets),
        np.append(np.ones(len(kept)), weights),
        (len(old), len(terms)),
    )
    empty = program.only_rows(np.empty(0, int))
    empty = replace(
        empty, terms=terms, objective=program.objective @ change, rows=Matrix((0, len(terms)))
    )
    rows = Matrix(program.rows @ change)
    return empty.with_rows(rows, program.row_lower, program.row_upper, program.origin)
