"""A program in the variables u = x − origin."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_fuzzy.formulas.nodes import Product, substituted, total
from pyomo_fuzzy.programs.arrays import CANCELLATION, Floats, assemble
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.nonlinear import Curve, NonlinearTerm, Smooth
from pyomo_fuzzy.programs.terms import Terms


def shifted(program: CrispProgram, origin: Floats) -> CrispProgram:
    """Its objective and rows have the same values at u as they had at x."""
    terms, first = program.terms, program.terms.first_variable
    (i, j), products = terms.pairs.T, np.arange(1, terms.first_nonlinear)
    every, variables = np.arange(len(terms)), np.arange(first, len(terms))
    change = assemble(  # xᵢ·xⱼ = uᵢ·uⱼ + oⱼ·uᵢ + oᵢ·uⱼ + oᵢ·oⱼ, and x = u + o
        np.concatenate([every, products, products, products, variables]),
        np.concatenate([every, first + i, first + j, 0 * products, 0 * variables]),
        np.concatenate([np.ones(len(terms)), origin[j], origin[i], origin[i] * origin[j], origin]),
        (len(terms), len(terms)),
    )
    is_moved = (origin != 0).tolist()
    nonlinear = tuple(
        _term(term, origin) if any(is_moved[k] for k in term.columns) else term
        for term in terms.nonlinear
    )
    moved = program.substituted(Terms(terms.variables, terms.pairs, nonlinear), change)
    sizes = abs(program.rows) @ abs(change[:, [0]].toarray().ravel())
    return replace(
        moved,
        row_lower=_cleared(moved.row_lower, sizes),
        row_upper=_cleared(moved.row_upper, sizes),
        lower=program.lower - origin,
        upper=program.upper - origin,
    )


def _cleared(limits: Floats, sizes: Floats) -> Floats:
    """What rounding has left of a limit of 0 would be taken for the scale of its row."""
    return np.where(abs(limits) <= CANCELLATION * sizes, 0.0, limits)


def _term(term: NonlinearTerm, origin: Floats) -> NonlinearTerm:
    if isinstance(term, Curve):
        moves = origin[list(term.columns)] * term.weights
        offset = term.offset + float(moves.sum())
        return replace(term, offset=float(_cleared(np.array(offset), abs(moves).sum())))
    if isinstance(term, Smooth):
        values = {j: total([(j, 1.0)], float(origin[j])) for j in term.columns}
        if isinstance(node := term.node, Product):  # it stays one, with no factor pulled out
            return Smooth(Product(tuple((substituted(f, values), k) for f, k in node.factors)))
        return Smooth(substituted(node, values))
    return term  # it has no formula, so a program that uses it is refused
