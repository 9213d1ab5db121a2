"""Quadratics out of the terms that were read whole, such as (a·x − b)² and (x − a)·(y − b).

Multiplied out, such a term loses half its digits where a·x is close to a large b, as in a
regression on dates. A square keeps them with a variable r = a·x − b. Either keeps them if its
variables are first measured from a point nearby.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pyomo_fuzzy.formulas.nodes import Product, as_affine
from pyomo_fuzzy.programs.arrays import Floats, Ints, Mask, Matrix, assemble
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.nonlinear import Curve, Kind, Smooth, forms_of
from pyomo_fuzzy.programs.terms import Terms

Form = tuple[dict[int, float], float]
"""A linear form: the weight of each column, and the constant."""


def whole_squares(terms: Terms) -> dict[int, Curve]:
    """The squares among the nonlinear terms, by their numbers."""
    return {
        number: term
        for number, term in enumerate(terms.nonlinear, terms.first_nonlinear)
        if isinstance(term, Curve) and term.kind == Kind.POWER and term.exponent == 2
    }


def whole_products(terms: Terms) -> dict[int, tuple[Form, Form]]:
    """The two linear factors of each nonlinear term that is their product, by its number."""
    found = {}
    for number, term in enumerate(terms.nonlinear, terms.first_nonlinear):
        node = term.node if isinstance(term, Smooth) else None
        if isinstance(node, Product) and [power for _, power in node.factors] == [1, 1]:
            left, right = (as_affine(factor) for factor, _ in node.factors)
            if left and right:
                found[number] = left, right
    return found


def whole_quadratics(terms: Terms) -> dict[int, tuple[Form, Form]]:
    """The same, and the squares too."""
    forms = {
        number: (dict(zip(square.columns, square.weights, strict=True)), square.offset)
        for number, square in whole_squares(terms).items()
    }
    return whole_products(terms) | {number: (form, form) for number, form in forms.items()}


def is_function(terms: Terms) -> Mask:
    """Which terms are neither linear nor quadratic."""
    found = np.zeros(len(terms), bool)
    found[terms.first_nonlinear : terms.first_variable] = True
    found[list(whole_quadratics(terms))] = False
    return found


def residuals(terms: Terms, x: Floats) -> Floats:
    """The values of the variables that `with_residuals` adds."""
    return np.array([square.argument(x) for square in whole_squares(terms).values()])


def with_residuals(program: CrispProgram) -> CrispProgram:
    """The program with a variable and an equality for each square. They come last."""
    squares, n = whole_squares(program.terms), program.terms.variables
    own = np.arange(len(squares))
    program = program.with_variables(len(own), -np.inf, np.inf)
    parts = np.array(list(squares)), n + own, n + own, np.ones(len(own))
    program = program.substituted(*_change(program.terms, *parts))
    first, curves = program.terms.first_variable, squares.values()
    forms = forms_of(curves, len(program.terms), first)
    rows = forms - assemble(own, first + n + own, np.ones(len(own)), forms.shape)
    limits = -np.array([curve.offset for curve in curves])
    return program.with_rows(rows, limits, limits)


def multiplied_out(program: CrispProgram, which: Mapping[int, tuple[Form, Form]]) -> CrispProgram:
    """The program with each of these terms as a sum of products."""
    return program.substituted(*_as_sums(program.terms, which)) if which else program


def _as_sums(terms: Terms, which: Mapping[int, tuple[Form, Form]]) -> tuple[Terms, Matrix]:
    """New terms, and each old one as a row over them, with those of `which` multiplied out."""
    parts = []
    for number, factors in which.items():
        i, j = (np.array([*weights, -1]) for weights, _ in factors)
        a, b = (np.array([*weights.values(), constant]) for weights, constant in factors)
        i, j = np.repeat(i, len(j)), np.tile(j, len(i))
        first = np.where((i < 0) | (j < 0), np.maximum(i, j), np.minimum(i, j))
        parts.append((np.full(len(i), number), first, i + j - first, np.outer(a, b).ravel()))
    return _change(terms, *map(np.concatenate, zip(*parts, strict=True)))


def _change(old: Terms, numbers: Ints, i: Ints, j: Ints, weights: Floats) -> tuple[Terms, Matrix]:
    """Each term of `numbers` as its Σ weight·x_i·x_j, where x_−1 is 1, and i ≥ 0 if j is."""
    paired = j >= 0
    terms, moved, places = old.with_pairs(np.column_stack([i, j])[paired])
    targets = np.where(i >= 0, terms.first_variable + i, 0)
    targets[paired] = places
    kept = np.setdiff1d(np.arange(len(old)), numbers)
    return terms, assemble(
        np.append(kept, numbers),
        np.append(moved[kept], targets),
        np.append(np.ones(len(kept)), weights),
        (len(old), len(terms)),
    )
