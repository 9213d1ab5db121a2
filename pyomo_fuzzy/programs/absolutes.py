"""The terms |y| of a program in which y is a linear form."""

from __future__ import annotations

import numpy as np

from pyomo_fuzzy.formulas.nodes import Call, as_affine
from pyomo_fuzzy.programs.arrays import Floats, Ints, Matrix, assemble
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.nonlinear import Smooth
from pyomo_fuzzy.programs.residuals import Form
from pyomo_fuzzy.programs.terms import Terms


def absolutes_of(terms: Terms) -> dict[int, Form]:
    """y, by the number of the term."""
    return {
        number: form
        for number, term in enumerate(terms.nonlinear, terms.first_nonlinear)
        if isinstance(term, Smooth) and isinstance(node := term.node, Call) and node.name == "abs"
        if (form := as_affine(node.arguments[0][0]))
    }


def absolutes_in_use(program: CrispProgram) -> Ints:
    """The numbers of those that the objective or a row has."""
    numbers = np.array([*absolutes_of(program.terms)], int)
    return numbers[np.isin(numbers, program.functions.indices)] if len(numbers) else numbers


def as_rows(forms: list[Form], terms: Terms) -> Matrix:
    first = terms.first_variable
    entries = [(i, first + j, a) for i, form in enumerate(forms) for j, a in form[0].items()]
    entries += [(i, 0, form[1]) for i, form in enumerate(forms)]
    rows, columns, values = np.array(entries, float).reshape(-1, 3).T
    return assemble(rows.astype(int), columns.astype(int), values, (len(forms), len(terms)))


def with_signs(program: CrispProgram, numbers: Ints, signs: Floats) -> CrispProgram:
    """The part of `program` in which the y of these terms have these signs. |y| is linear there.

    The rows that say so come last.
    """
    forms, size = absolutes_of(program.terms), len(program.terms)
    y = Matrix(
        as_rows([forms[k] for k in numbers.tolist()], program.terms).multiply(signs[:, None])
    )
    kept, own = np.setdiff1d(np.arange(size), numbers), np.arange(len(numbers))
    change = assemble(kept, kept, np.ones(len(kept)), (size, size))
    change = change + assemble(numbers, own, np.ones(len(own)), (size, len(own))) @ y
    return program.substituted(program.terms, Matrix(change)).with_rows(y, 0.0, np.inf)


def with_signs_at(program: CrispProgram, numbers: list[int], x: Floats) -> CrispProgram:
    """The same, with the signs that they have at `x`."""
    if not numbers:
        return program
    terms, forms = program.terms, absolutes_of(program.terms)
    y = as_rows([forms[k] for k in numbers], terms) @ np.nan_to_num(terms.values(x))
    return with_signs(program, np.array(numbers), np.where(y < 0, -1.0, 1.0))
