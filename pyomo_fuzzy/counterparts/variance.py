"""The reduction for `MeanVariance`: the objective's variance as a sum of squares.

The variance of a fuzzy number is ½∫α·width(α)² dα (Carlsson and Fullér, 2001). The objective's
width at α is Σ (width of an atom)·|its function of x|. A quadrature over α, which is exact for
trapezoids, leaves one variable v ≥ width for each node, and the cost Σ weight·v².
"""

import numpy as np

from pyomo_fuzzy.arrays import Matrix
from pyomo_fuzzy.counterparts.builder import ModelBuilder
from pyomo_fuzzy.counterparts.coefficients import CoefficientMap
from pyomo_fuzzy.counterparts.maxima import Maxima, max_of
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.numbers.rankings import are_trapezoids, gauss_rule, kinks_of
from pyomo_fuzzy.programs.crisp import ADDED
from pyomo_fuzzy.programs.fuzzy import Summands

_NEGLIGIBLE = 1e-12  # a singular value this small, relative to the largest, counts as 0


def variance(builder: ModelBuilder, number: int) -> Summands:
    """Return the possibilistic variance of objective `number`, as a crisp sum of squares.

    The variance is ½∫α·width(α)² dα. For an objective Σ atom·t(x), the width of the α-cut is Σ (the
    atom's width)·|t(x)|. Each node of a Gauss rule gets a variable in `builder` that is at least
    its weighted width, so the result is exact only where it is minimised.
    """
    program, n = builder.program, builder.program.terms.variables
    side = program.side(number)
    if program.fuzzy_terms[side.term].any():
        raise Unsupported(
            "{place} has fuzzy data inside a function, which MeanVariance does not take."
        )
    side = side.only(side.atom > 0)
    if not len(side.atom):
        return side
    lower, upper = builder.box()
    coefficient_map = CoefficientMap.of(side, 1, program.terms, (lower[:n], upper[:n]))
    sign, atoms, count = coefficient_map.sign, program.atoms, len(coefficient_map.atom)
    if len(unsigned := np.flatnonzero((sign == 0) & ~coefficient_map.linear)):
        raise Unsupported(
            "{place}: its variance depends on the sign of a nonlinear term in {variables}. Bound "
            "those variables to one side of 0.",
            columns=program.terms.columns_of(coefficient_map.functions[unsigned[:1]].indices),
        )
    if atoms.in_conflict(coefficient_map.atom, sign).any():
        raise Unsupported(
            "{place}: a fuzzy parameter occurs in several products that pull it in opposite "
            "directions, so its variance is no sum of squares. Give the combined coefficient a "
            "FuzzyParam of its own."
        )

    numbers = [atoms.numbers[atom] for atom in coefficient_map.atom]
    levels, weights = gauss_rule(kinks_of(numbers), 2, are_trapezoids(numbers))
    widths = np.array(
        [np.diff(atoms.cuts(alpha), axis=0)[0, coefficient_map.atom] for alpha in levels]
    )
    widths *= np.sqrt(levels * weights / 2)[:, None]
    if np.linalg.matrix_rank(widths, _NEGLIGIBLE * np.linalg.norm(widths, 2)) <= 1:
        widths = np.linalg.norm(widths, axis=0)[None]  # all triangles: one square is enough

    # |t| is the greater of t and −t. A t whose sign is known needs only one of those.
    pair, negated = np.nonzero(np.column_stack([sign >= 0, sign <= 0]))
    candidates = Summands.of(coefficient_map.functions[pair]).times_each(1.0 - 2 * negated).merged()
    sizes = max_of(builder, Maxima(candidates, pair, np.ones(count, int), np.full(count, ADDED)))
    nodes, spreads = np.arange(len(widths)), builder.variables(len(widths), 0.0, np.inf)
    rows = Summands.of(Matrix(widths) @ sizes.matrix(count, int(spreads[0])))
    builder.add(
        rows.minus(Summands.crisp(nodes, spreads, np.ones(len(nodes)))), len(nodes), -np.inf, 0
    )
    squares = [builder.term((j, j)) for j in (spreads - program.terms.first_variable).tolist()]
    return Summands.crisp(0 * nodes, np.array(squares), np.ones(len(nodes)))
