"""The reduction for `MeanVariance`: the objective's variance as a sum of squares.

The variance of a fuzzy number is ½∫α·width(α)² dα (Carlsson and Fullér, 2001). The objective's
width at α is Σ (width of an atom)·|its function of x|. A quadrature over α, which is exact for
trapezoids, leaves one variable v ≥ width for each node, and the cost Σ weight·v².
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_fuzzy.numbers.quadrature import levels_for
from pyomo_fuzzy.programs.arrays import Matrix, assemble, stacked
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.programs.reductions.exposure import Exposure, with_magnitudes
from pyomo_fuzzy.programs.reductions.reduction import known_box
from pyomo_fuzzy.programs.refusal import Refusal

_NEGLIGIBLE = 1e-12  # of the largest singular value


def with_variance(program: FuzzyProgram, aversion: float, number: int) -> FuzzyProgram:
    """`program` with aversion × the variance of objective `number` among its `penalties`."""
    side = program.side(number)
    if program.fuzzy_terms[side.term].any():
        raise Refusal("{place} has fuzzy data inside a function, which MeanVariance does not take.")
    side = side.only(side.atom > 0)
    if not aversion or not len(side.atom):
        return program
    exposure = Exposure.of(side, 1, program.terms, known_box(program))
    sign, atoms, count = exposure.sign, program.atoms, len(exposure.atom)
    for pair in np.flatnonzero((sign == 0) & ~exposure.linear)[:1]:
        raise Refusal(
            "{place}: its variance depends on the sign of a nonlinear term in {variables}. Bound "
            "those variables to one side of 0.",
            columns=program.terms.columns_of(exposure.functions[[pair]].indices),
        )
    if atoms.in_conflict(exposure.atom, sign).any():
        raise Refusal(
            "{place}: a fuzzy parameter occurs in several products that pull it in opposite "
            "directions, so its variance is no sum of squares. Give the combined coefficient a "
            "FuzzyParam of its own."
        )

    levels, weights = levels_for([atoms.numbers[atom] for atom in exposure.atom])
    widths = np.array([np.diff(atoms.cuts(alpha), axis=0)[0, exposure.atom] for alpha in levels])
    widths *= np.sqrt(levels * weights / 2)[:, None]
    if np.linalg.matrix_rank(widths, _NEGLIGIBLE * np.linalg.norm(widths, 2)) <= 1:
        widths = np.linalg.norm(widths, axis=0)[None]  # all triangles: one square is enough

    own, unsigned = np.arange(count), np.flatnonzero(sign == 0)
    apart = replace(exposure, count=count, owner=own)
    base, paid = with_magnitudes(
        program.box(), apart, unsigned, np.ones(len(unsigned)), unsigned < 0
    )
    nodes, first = np.arange(len(widths)), len(base.terms)
    spread = base.terms.variables + nodes
    base = base.with_variables(len(nodes), 0.0, np.inf)
    sizes = stacked([apart.at(sign * 1.0)], len(base.terms)) + stacked([paid], len(base.terms))
    rows = Matrix(widths) @ sizes
    rows -= assemble(nodes, first + nodes, np.ones(len(nodes)), rows.shape)
    base = base.with_rows(Matrix(rows), -np.inf, 0.0)

    terms, moved, squares = base.terms.with_pairs(np.column_stack([spread, spread]))
    cost = np.full(len(nodes), program.senses[number] * aversion)
    penalty = Summands(np.full(len(nodes), number), squares, 0 * nodes, cost)
    program = program.on(base).renumbered(terms, moved)
    return replace(program, penalties=penalty.plus(program.penalties or penalty.only(nodes[:0])))
