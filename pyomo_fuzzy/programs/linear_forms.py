"""Nonlinear terms that are built on linear forms: (a·x − b)², (x − a)·(y − b) and |a·x − b|.

The reader keeps such a square or product *whole*. Multiplied out, it loses half its digits where
a·x is close to a large b, as in a regression on dates. A square keeps them with a variable
r = a·x − b. Either keeps them if its variables are first measured from a point nearby. An absolute
value becomes linear once the sign of its form is fixed.
"""

from collections.abc import Mapping

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints, Mask, Matrix, assemble
from pyomo_fuzzy.formulas.nodes import Call, Product, as_affine
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.terms import Curve, Kind, Smooth, Terms, forms_of

Form = tuple[dict[int, float], float]
"""A linear form: the weight of each column, and the constant."""


def whole_squares(terms: Terms) -> dict[int, Curve]:
    """Return the terms (a·x − b)² that were not multiplied out, by their term numbers."""
    return {
        number: term
        for number, term in enumerate(terms.nonlinear, terms.first_nonlinear)
        if isinstance(term, Curve) and term.kind == Kind.POWER and term.exponent == 2
    }


def whole_products(terms: Terms) -> dict[int, tuple[Form, Form]]:
    """Return the two factors of each term (a·x − b)·(c·x − d), by its term number.

    Such a product was not multiplied out. A factor is the weight of each column, and the constant.
    """
    products = {}
    for number, term in enumerate(terms.nonlinear, terms.first_nonlinear):
        node = term.node if isinstance(term, Smooth) else None
        if isinstance(node, Product) and [power for _, power in node.factors] == [1, 1]:
            left, right = (as_affine(factor) for factor, _ in node.factors)
            if left and right:
                products[number] = left, right
    return products


def whole_quadratics(terms: Terms) -> dict[int, tuple[Form, Form]]:
    """Return the two linear factors of each square or product that was not multiplied out.

    The keys are term numbers. A factor is the weight of each column, and the constant.
    """
    forms = {
        number: (dict(zip(square.columns, square.weights, strict=True)), square.offset)
        for number, square in whole_squares(terms).items()
    }
    return whole_products(terms) | {number: (form, form) for number, form in forms.items()}


def is_function(terms: Terms) -> Mask:
    """Return a mask of the terms that are neither linear nor quadratic, such as exp(x).

    A square or product of linear forms that was not multiplied out counts as quadratic.
    """
    mask = np.zeros(len(terms), bool)
    mask[terms.first_nonlinear : terms.first_variable] = True
    mask[list(whole_quadratics(terms))] = False
    return mask


def residuals(terms: Terms, x: Floats) -> Floats:
    """Return a·x − b for each whole square (a·x − b)²: the variables that `with_residuals` adds."""
    return np.array([square.argument(x) for square in whole_squares(terms).values()])


def with_residuals(program: CrispProgram) -> CrispProgram:
    """Write each unexpanded square (a·x − b)² as r², with a new variable r and a row r = a·x − b.

    That keeps the digits that multiplying out would lose. The new variables and rows come last.
    """
    squares, n = whole_squares(program.terms), program.terms.variables
    added = np.arange(len(squares))
    program = program.with_variables(len(added), -np.inf, np.inf)
    parts = np.array(list(squares)), n + added, n + added, np.ones(len(added))
    program = program.substituted(*_change(program.terms, *parts))
    first, curves = program.terms.first_variable, squares.values()
    forms = forms_of(curves, len(program.terms), first)
    rows = forms - assemble(added, first + n + added, np.ones(len(added)), forms.shape)
    limits = -np.array([curve.offset for curve in curves])
    return program.with_rows(rows, limits, limits)


def multiplied_out(program: CrispProgram, which: Mapping[int, tuple[Form, Form]]) -> CrispProgram:
    """Multiply out the terms in `which`, which has each one's two linear factors by its number."""
    return program.substituted(*_as_sums(program.terms, which)) if which else program


def _as_sums(terms: Terms, which: Mapping[int, tuple[Form, Form]]) -> tuple[Terms, Matrix]:
    """Multiply out the terms in `which`, given as pairs of linear factors.

    Returns the new terms, and each old term as a row over them, shape (old terms, new terms).

    `which` is keyed by term number, and a factor is the weight of each column and the constant. In
    `i` and `j`, the columns of each resulting product, −1 stands for the constant 1.
    """
    parts = []
    for number, factors in which.items():
        i, j = (np.array([*weights, -1]) for weights, _ in factors)
        a, b = (np.array([*weights.values(), constant]) for weights, constant in factors)
        i, j = np.repeat(i, len(j)), np.tile(j, len(i))
        first = np.where((i < 0) | (j < 0), np.maximum(i, j), np.minimum(i, j))
        parts.append((np.full(len(i), number), first, i + j - first, np.outer(a, b).ravel()))
    return _change(terms, *map(np.concatenate, zip(*parts, strict=True)))


def _change(old: Terms, numbers: Ints, i: Ints, j: Ints, weights: Floats) -> tuple[Terms, Matrix]:
    """Write each term numbers[k] as the sum of its weights[k]·x[i[k]]·x[j[k]].

    The index −1 stands for 1, and i ≥ 0 if j is. Returns the new terms, and each old term as a row
    over them, shape (old terms, new terms).
    """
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


def absolutes_of(terms: Terms) -> dict[int, Form]:
    """Return the linear form y of each term |y|, by the number of the term."""
    return {
        number: form
        for number, term in enumerate(terms.nonlinear, terms.first_nonlinear)
        if isinstance(term, Smooth) and isinstance(node := term.node, Call) and node.name == "abs"
        if (form := as_affine(node.arguments[0][0]))
    }


def absolutes_in_use(program: CrispProgram) -> Ints:
    """Return the numbers of the terms |y|, y linear, that the objective or a row has."""
    numbers = np.array([*absolutes_of(program.terms)], int)
    return numbers[np.isin(numbers, program.functions.indices)] if len(numbers) else numbers


def as_rows(forms: list[Form], terms: Terms) -> Matrix:
    """Return linear forms as rows over the terms, shape (forms, terms).

    A form is the weight of each variable's column, and the constant, which goes to term 0.
    """
    first = terms.first_variable
    entries = [(i, first + j, a) for i, form in enumerate(forms) for j, a in form[0].items()]
    entries += [(i, 0, form[1]) for i, form in enumerate(forms)]
    rows, columns, values = np.array(entries, float).reshape(-1, 3).T
    return assemble(rows.astype(int), columns.astype(int), values, (len(forms), len(terms)))


def with_signs(program: CrispProgram, numbers: Ints, signs: Floats) -> CrispProgram:
    """Restrict the program to where the y of each term |y| in `numbers` has its sign, ±1.

    |y| is linear there, and is replaced. The rows sign·y ≥ 0 come last.
    """
    forms, size = absolutes_of(program.terms), len(program.terms)
    arguments = as_rows([forms[k] for k in numbers.tolist()], program.terms)
    y = Matrix(arguments.multiply(signs[:, None]))
    kept, places = np.setdiff1d(np.arange(size), numbers), np.arange(len(numbers))
    change = assemble(kept, kept, np.ones(len(kept)), (size, size))
    change = change + assemble(numbers, places, np.ones(len(places)), (size, len(places))) @ y
    return program.substituted(program.terms, Matrix(change)).with_rows(y, 0.0, np.inf)


def with_signs_at(program: CrispProgram, numbers: list[int], x: Floats) -> CrispProgram:
    """Restrict the program to where the y of each term |y| in `numbers` has its sign at `x`."""
    if not numbers:
        return program
    terms, forms = program.terms, absolutes_of(program.terms)
    y = as_rows([forms[k] for k in numbers], terms) @ np.nan_to_num(terms.values(x))
    return with_signs(program, np.array(numbers), np.where(y < 0, -1.0, 1.0))
