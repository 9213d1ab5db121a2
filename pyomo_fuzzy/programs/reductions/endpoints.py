"""Reductions that compare the two sides of a relation by a measure: a rank, an end or a spread."""

from __future__ import annotations

import numpy as np

from pyomo_fuzzy.limits.deadline import checked
from pyomo_fuzzy.numbers.rankings import Ranking
from pyomo_fuzzy.programs.arrays import Floats, Ints
from pyomo_fuzzy.programs.criteria import ENDS, Lexicographic, Measure
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.programs.reductions.blends import Blend
from pyomo_fuzzy.programs.reductions.draft import Draft
from pyomo_fuzzy.programs.reductions.ends import blended
from pyomo_fuzzy.programs.reductions.ranking import ranked_sides
from pyomo_fuzzy.programs.refusal import Refusal


def measured(draft: Draft, sides: Ints, measure: Measure, wanted: Ints, origin: Ints) -> Summands:
    """The measure of each side. `wanted` is 1 where it is wanted low, −1 high, and 0 exact."""
    if isinstance(measure, Ranking):
        return ranked_sides(draft, sides, measure, wanted, origin)
    (low, mode, high), summands = measure, draft.program.sides.gathered(sides)
    found = draft.program.decided(sides, measure)
    for blend in Blend.of_cut(0.0, low, high), Blend.of_cut(1.0, mode / 2, mode / 2):
        if blend.low or blend.high:
            found = found.plus(blended(draft, summands, wanted, origin, blend))
    return found


def excess(draft: Draft, which: Ints, measure: Measure, sense: Ints) -> Summands:
    """measure(body) − measure(limit) of the relations `which`, to be compared with 0 by `sense`."""
    relations = draft.program.relations
    origin = relations.origin[which]
    body = measured(draft, relations.body[which], measure, sense, origin)
    return body.minus(measured(draft, relations.limit[which], measure, -sense, origin))


def add_end_points(draft: Draft, which: Ints) -> None:
    """Each relation three times: between the lows, the modes and the highs."""
    sense, origin = draft.program.relations.sense[which], draft.program.relations.origin[which]
    for weights in ENDS.values():
        draft.compare(excess(draft, which, weights, sense), sense, origin)


def add_lexicographic(draft: Draft, which: Ints, order: Lexicographic) -> None:
    """Inequalities in lexicographic order.

    With d_k the greater side's lead in criterion k, and a binary y_k for "the lead is real",
    d_k ≥ margin·y_k − M_k·Σ_{j<k} y_j. M_k is the most by which d_k can fall short.
    """
    sense, origin = draft.program.relations.sense[which], draft.program.relations.origin[which]
    count, leads = len(which), []
    for measure, direction in checked(order.criteria):
        turned = -sense if direction == 1 else sense
        leads.append(excess(draft, which, measure, turned).times_each(-turned))
    binaries = draft.variables(count * (len(leads) - 1), 0.0, 1.0, integer=True).reshape(-1, count)

    def switches(k: int, weights: Floats) -> Summands:
        return Summands.crisp(np.arange(count), binaries[k], weights)

    for k, lead in enumerate(leads):
        rows, margin = lead, np.full(count, order.margin * (k < len(leads) - 1))
        if margin.any():
            rows = rows.minus(switches(k, margin))
        if k:
            room = margin + np.maximum(-_floor(draft, lead, origin), 0.0)
            rows = Summands.joined([rows, *(switches(earlier, room) for earlier in range(k))])
        draft.add(rows, count, 0.0, np.inf, origin)
        if not k:  # it holds in every case, and may bound the variables
            draft.learn()


def _floor(draft: Draft, lead: Summands, origin: Ints) -> Floats:
    ranges = draft.ranges(lead, len(origin))
    floor = draft.narrowed(lead, ranges, np.isinf(ranges[0]))[0]
    for row in np.flatnonzero(np.isinf(floor))[:1]:
        program = draft.program
        columns = draft.terms.columns_of(draft.matrix(lead, len(origin))[[row]].indices)
        endless = np.flatnonzero(np.isinf(program.upper - program.lower))
        raise Refusal(
            "{place} is lexicographic, which takes a finite range of {variables}. "
            "Give them upper bounds.",
            origin[row],
            columns=np.intersect1d(columns, endless).tolist(),
        )
    return floor
