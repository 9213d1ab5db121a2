"""The reduction by ranking. Each side is ranked where it is written.

A ranking that leans to one end of the cuts ranks the side as a whole. Any other ranks it term by
term, as the paper does: each coefficient becomes its rank.

Reductions that compare the two sides of a relation by a measure: a rank, an end or a spread.
"""

from __future__ import annotations

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints, Matrix
from pyomo_fuzzy.counterparts.builder import ModelBuilder
from pyomo_fuzzy.counterparts.cut_ends import blended
from pyomo_fuzzy.counterparts.dependent_terms import untangled
from pyomo_fuzzy.counterparts.hurwicz import Hurwicz
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.numbers.rankings import Ranking
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands, starts
from pyomo_fuzzy.programs.treatments import ENDS, Lexicographic, Measure, weights_of
from pyomo_fuzzy.runtime.deadline import checked

_NOT_LINEAR = (
    "{place} has fuzzy data inside a function, which takes a ranking that is linear in the cuts, "
    'such as "expected", "graded_mean", Optimism or CutPoint.'
)


def leans(ranking: Ranking) -> bool:
    return (blend := Hurwicz.of_ranking(ranking)) is not None and not blend.is_term_by_term


def ranked_sides(
    builder: ModelBuilder, sides: Ints, ranking: Ranking, wanted: Ints, origin: Ints
) -> Summands:
    """The sides as crisp expressions. A term in fuzzy variables is ranked as the triangle it is.

    `wanted` is 1 for a side that is wanted low, −1 if high, and 0 if its rank must be exact.
    """
    program = builder.program
    summands = program.sides.gathered(sides)
    inside = program.fuzzy_terms[summands.term]
    if not (summands.atom.any() or inside.any()):
        ranked = summands
    elif (blend := Hurwicz.of_ranking(ranking)) is not None and not blend.is_term_by_term:
        ranked = blended(builder, summands, wanted, origin, blend)
    elif not inside.any():
        ranked = coefficients_ranked(program, summands, ranking)
    elif blend is None:
        raise Unsupported(_NOT_LINEAR, origin[summands.owner[inside][0]])
    else:
        functions = untangled(builder, summands.only(inside), wanted, origin, blend, apart=True)
        ranked = coefficients_ranked(program, summands.only(~inside), ranking).plus(functions)
    if (program.ends[sides] < 0).all():
        return ranked
    return ranked.plus(program.decided(sides, weights_of(ranking)))


def coefficients_ranked(program: FuzzyProgram, summands: Summands, ranking: Ranking) -> Summands:
    first = starts(summands.owner, summands.term)
    indptr = np.append(np.flatnonzero(first), len(first))
    shape = (len(indptr) - 1, len(program.atoms))
    ranks = program.atoms.rank(
        Matrix((summands.weight, summands.atom, indptr), shape=shape), ranking
    )
    return Summands.crisp(summands.owner[first], summands.term[first], ranks)


def measured(
    builder: ModelBuilder, sides: Ints, measure: Measure, wanted: Ints, origin: Ints
) -> Summands:
    """The measure of each side. `wanted` is 1 where it is wanted low, −1 high, and 0 exact."""
    if isinstance(measure, Ranking):
        return ranked_sides(builder, sides, measure, wanted, origin)
    (low, mode, high), summands = measure, builder.program.sides.gathered(sides)
    found = builder.program.decided(sides, measure)
    for blend in Hurwicz.of_cut(0.0, low, high), Hurwicz.of_cut(1.0, mode / 2, mode / 2):
        if blend.low or blend.high:
            found = found.plus(blended(builder, summands, wanted, origin, blend))
    return found


def excess(builder: ModelBuilder, which: Ints, measure: Measure, sense: Ints) -> Summands:
    """measure(body) − measure(limit) of the relations `which`, to be compared with 0 by `sense`."""
    relations = builder.program.relations
    origin = relations.origin[which]
    body = measured(builder, relations.body[which], measure, sense, origin)
    return body.minus(measured(builder, relations.limit[which], measure, -sense, origin))


def add_end_points(builder: ModelBuilder, which: Ints) -> None:
    """Each relation three times: between the lows, the modes and the highs."""
    sense, origin = builder.program.relations.sense[which], builder.program.relations.origin[which]
    for weights in ENDS.values():
        builder.compare(excess(builder, which, weights, sense), sense, origin)


def add_lexicographic(builder: ModelBuilder, which: Ints, order: Lexicographic) -> None:
    """Inequalities in lexicographic order.

    With d_k the greater side's lead in criterion k, and a binary y_k for "the lead is real",
    d_k ≥ margin·y_k − M_k·Σ_{j<k} y_j. M_k is the most by which d_k can fall short.
    """
    sense, origin = builder.program.relations.sense[which], builder.program.relations.origin[which]
    count, leads = len(which), []
    for measure, direction in checked(order.criteria):
        turned = -sense if direction == 1 else sense
        leads.append(excess(builder, which, measure, turned).times_each(-turned))
    binaries = builder.variables(count * (len(leads) - 1), 0.0, 1.0, integer=True).reshape(
        -1, count
    )

    def switches(k: int, weights: Floats) -> Summands:
        return Summands.crisp(np.arange(count), binaries[k], weights)

    for k, lead in enumerate(leads):
        rows, margin = lead, np.full(count, order.margin * (k < len(leads) - 1))
        if margin.any():
            rows = rows.minus(switches(k, margin))
        if k:
            room = margin + np.maximum(-_floor(builder, lead, origin), 0.0)
            rows = Summands.joined([rows, *(switches(earlier, room) for earlier in range(k))])
        builder.add(rows, count, 0.0, np.inf, origin)
        if not k:  # it holds in every case, and may bound the variables
            builder.learn()


def _floor(builder: ModelBuilder, lead: Summands, origin: Ints) -> Floats:
    ranges = builder.ranges(lead, len(origin))
    floor = builder.narrowed(lead, ranges, np.isinf(ranges[0]))[0]
    for row in np.flatnonzero(np.isinf(floor))[:1]:
        program = builder.program
        columns = builder.terms.columns_of(builder.matrix(lead, len(origin))[[row]].indices)
        endless = np.flatnonzero(np.isinf(program.upper - program.lower))
        raise Unsupported(
            "{place} is lexicographic, which takes a finite range of {variables}. "
            "Give them upper bounds.",
            origin[row],
            columns=np.intersect1d(columns, endless).tolist(),
        )
    return floor
