"""Rows that compare the two sides of a relation by a measure: a rank, an end point or a spread.

Each side is measured where it is written. A ranking that leans to one end of the cuts ranks the
side as a whole. Any other ranks it term by term, as the paper does: each coefficient becomes its
rank.
"""

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints, Matrix
from pyomo_fuzzy.counterparts.builder import ModelBuilder, single_terms
from pyomo_fuzzy.counterparts.cut_ends import hurwicz_of
from pyomo_fuzzy.counterparts.dependent_terms import of_dependent_terms
from pyomo_fuzzy.counterparts.hurwicz import Hurwicz
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.numbers.rankings import Ranking
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands, starts
from pyomo_fuzzy.programs.treatments import ENDS, Lexicographic, Measure, weights_of
from pyomo_fuzzy.runtime.deadline import checked

_NO_RANGE = (
    "{place} is lexicographic, which takes a finite range of {variables}. Give them upper bounds."
)
_NOT_LINEAR = (
    "{place} has fuzzy data inside a function, which takes a ranking that is linear in the cuts, "
    'such as "expected", "graded_mean", Optimism or CutPoint.'
)


def leans(ranking: Ranking) -> bool:
    """Whether a ranking weighs the two ends of the cuts unequally, and so needs signs of terms."""
    return (hurwicz := Hurwicz.of_ranking(ranking)) is not None and not hurwicz.is_term_by_term


def _ranked_sides(
    builder: ModelBuilder, sides: Ints, ranking: Ranking, direction: Ints, origin: Ints
) -> Summands:
    """Return the rank of each of the program's `sides` as a crisp expression.

    An asymmetric ranking weighs the two ends of the whole side. Any other replaces each coefficient
    by its rank, and ranks each function with fuzzy data inside by itself. The terms in fuzzy
    variables are ranked as the triangle that they are.

    Args:
        builder: Holds the fuzzy program, and gets any variables and rows that this takes.
        sides: The numbers of the sides.
        ranking: The ranking to apply.
        direction: For each side, 1 if the solve pushes it down, −1 if up, and 0 if its rank must be
            exact.
        origin: For each side, the constraint that it belongs to.
    """
    program = builder.program
    summands = program.sides.gathered(sides)
    inside = program.fuzzy_terms[summands.term]
    if not (summands.atom.any() or inside.any()):
        ranked = summands
    elif (hurwicz := Hurwicz.of_ranking(ranking)) is not None and not hurwicz.is_term_by_term:
        ranked = hurwicz_of(builder, summands, direction, origin, hurwicz)
    elif not inside.any():
        ranked = coefficients_ranked(program, summands, ranking)
    elif hurwicz is None:
        raise Unsupported(_NOT_LINEAR, origin[summands.owner[inside][0]])
    else:
        functions = summands.only(inside)
        ranked = of_dependent_terms(builder, functions, direction, origin, hurwicz, apart=True)
        ranked = coefficients_ranked(program, summands.only(~inside), ranking).plus(ranked)
    if (program.ends[sides] < 0).all():
        return ranked
    return ranked.plus(program.fuzzy_var_part(sides, weights_of(ranking)))


def coefficients_ranked(program: FuzzyProgram, summands: Summands, ranking: Ranking) -> Summands:
    """Replace the fuzzy coefficient of each term by its rank. `summands` must be merged.

    That is, they are sorted by expression and term, so each coefficient Σ weight·atom is one run.
    """
    first = starts(summands.owner, summands.term)
    indptr = np.append(np.flatnonzero(first), len(first))
    shape = len(indptr) - 1, len(program.atoms)
    ranks = program.atoms.rank(Matrix((summands.weight, summands.atom, indptr), shape), ranking)
    return Summands.crisp(summands.owner[first], summands.term[first], ranks)


def measured(
    builder: ModelBuilder, sides: Ints, measure: Measure, direction: Ints, origin: Ints
) -> Summands:
    """Return the measure of each of the program's `sides` as a crisp expression.

    The low and high end are those of the support, and the mode is the middle of the core. `sides`
    are side numbers, and `builder` gets any variables and rows that this takes.

    Args:
        measure: A ranking, or weights on the low end, the mode and the high end.
        direction: For each side, 1 if the solve pushes it down, −1 if up, and 0 if it must be
            exact.
        origin: For each side, the origin of its row.
    """
    if isinstance(measure, Ranking):
        return _ranked_sides(builder, sides, measure, direction, origin)
    low, mode, high = measure
    summands = builder.program.sides.gathered(sides)
    total = builder.program.fuzzy_var_part(sides, measure)
    for hurwicz in Hurwicz.of_cut(0.0, low, high), Hurwicz.of_cut(1.0, mode / 2, mode / 2):
        if hurwicz.low or hurwicz.high:
            total = total.plus(hurwicz_of(builder, summands, direction, origin, hurwicz))
    return total


def measure_gap(builder: ModelBuilder, which: Ints, measure: Measure, sense: Ints) -> Summands:
    """Return measure(body) − measure(limit) of the relations `which`.

    Each is to be at most 0, equal to 0 or at least 0, for a `sense` of 1, 0 or −1.

    A `measure` is a ranking, or weights on the low end, the mode and the high end.
    """
    relations = builder.program.relations
    origin = relations.origin[which]
    body = measured(builder, relations.body[which], measure, sense, origin)
    return body.minus(measured(builder, relations.limit[which], measure, -sense, origin))


def add_end_points(builder: ModelBuilder, which: Ints) -> None:
    """Add three rows for each relation in `which`: between the lows, the modes and the highs."""
    sense, origin = builder.program.relations.sense[which], builder.program.relations.origin[which]
    for weights in ENDS.values():
        builder.compare(measure_gap(builder, which, weights, sense), sense, origin)


def add_lexicographic(builder: ModelBuilder, which: Ints, order: Lexicographic) -> None:
    """Add rows that make the inequalities `which` hold in a lexicographic order of measures.

    With d_k the greater side's lead in criterion k, and a binary y_k for "the lead is real",
    d_k ≥ margin·y_k − M_k·Σ_{j<k} y_j. M_k is the most by which d_k can fall short.
    """
    sense, origin = builder.program.relations.sense[which], builder.program.relations.origin[which]
    count, leads = len(which), []
    for measure, direction in checked(order.criteria):
        turned = -sense if direction == 1 else sense
        leads.append(measure_gap(builder, which, measure, turned).times_each(-turned))
    binaries = builder.variables(count * (len(leads) - 1), 0.0, 1.0, integer=True)
    switches = binaries.reshape(-1, count)
    for k, lead in enumerate(leads):
        rows, margin = lead, np.full(count, order.margin * (k < len(leads) - 1))
        if margin.any():
            rows = rows.minus(single_terms(switches[k], margin))
        if k:
            big_m = margin + np.maximum(-_least_lead(builder, lead, origin), 0.0)
            rows = Summands.joined([rows, *(single_terms(y, big_m) for y in switches[:k])])
        builder.add(rows, count, 0.0, np.inf, origin)
        if not k:  # it holds in every case, and may bound the variables
            builder.learn()


def _least_lead(builder: ModelBuilder, lead: Summands, origin: Ints) -> Floats:
    """Return a finite lower bound on each expression in `lead`, for the big-M of its row.

    Each is the lead of one side over the other in a lexicographic criterion. The bound comes from
    intervals, or else an LP. If there is none, the error names that constraint from `origin`.
    """
    ranges = builder.ranges(lead, len(origin))
    least = builder.narrowed(lead, ranges, np.isinf(ranges[0]))[0]
    if not np.isinf(least).any():
        return least
    row = np.isinf(least).argmax()
    columns = builder.terms.columns_of(builder.matrix(lead, len(origin))[[row]].indices)
    unbounded = np.flatnonzero(np.isinf(builder.program.upper - builder.program.lower))
    raise Unsupported(_NO_RANGE, origin[row], columns=np.intersect1d(columns, unbounded).tolist())
