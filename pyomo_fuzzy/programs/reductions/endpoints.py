"""Reductions that look at the low, mode and high of each side."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_fuzzy.numbers.rankings import Ranking
from pyomo_fuzzy.programs.arrays import Floats, Ints, Matrix, assemble, row_ranges, stacked
from pyomo_fuzzy.programs.box import tightened_box
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.criteria import ENDS, Lexicographic, Measure
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram
from pyomo_fuzzy.programs.reductions.exposure import Exposure, with_magnitudes
from pyomo_fuzzy.programs.reductions.ranking import ranked_sides
from pyomo_fuzzy.programs.refusal import Refusal

Least = Callable[[CrispProgram, Matrix], Floats]
"""Lower bounds on some rows over a program's feasible set, found by LP."""


def measured(
    crisp: CrispProgram,
    program: FuzzyProgram,
    sides: Ints,
    measure: Measure,
    wanted_low: Ints,
    origin: Ints,
) -> tuple[CrispProgram, Matrix]:
    """The measure of each side as a row, and `crisp` with any variables that this takes.

    `wanted_low` is 1 where a small value is wanted, −1 a large one, and 0 an exact one.
    """
    count, n = len(sides), program.terms.variables
    if isinstance(measure, Ranking):
        return crisp, ranked_sides(program, sides, measure).matrix(count, len(crisp.terms))
    lower, upper = tightened_box(crisp)
    exposure = Exposure.of(
        program.sides.gathered(sides), count, program.terms, (lower[:n], upper[:n])
    )
    (low, high), core = program.atoms.cuts(0.0), program.atoms.cuts(1.0)
    deviation = (measure[2] - measure[0]) * (high - low)[exposure.atom] / 2
    middle = (measure[0] + measure[2]) * (low + high) / 2 + measure[1] * (core[0] + core[1]) / 2
    unsigned = (exposure.sign == 0) & (deviation != 0)
    rewarded = deviation * wanted_low[exposure.owner] <= 0
    endless = np.isinf(exposure.most - exposure.least)
    for pair in np.flatnonzero(~np.isfinite(deviation))[:1]:
        raise Refusal(
            "{place} has data with unbounded support, and so no end points.",
            origin[exposure.owner[pair]],
        )
    for pair in np.flatnonzero(unsigned & (~exposure.linear | (rewarded & endless)))[:1]:
        raise Refusal(
            "{place}: its end points depend on the sign of a term in {variables}. Bound those "
            "variables to one side of 0, or, if the term is linear, to any finite range.",
            origin[exposure.owner[pair]],
            columns=program.terms.columns_of(exposure.functions[[pair]].indices),
        )
    pairs = np.flatnonzero(unsigned)
    crisp, added = with_magnitudes(crisp, exposure, pairs, deviation[pairs], rewarded[pairs])
    rows = stacked(
        [exposure.at(middle[exposure.atom] + exposure.sign * deviation)], len(crisp.terms)
    )
    return crisp, rows + added + program.decided(sides, measure).matrix(count, len(crisp.terms))


def _excess(
    crisp: CrispProgram, program: FuzzyProgram, which: Ints, measure: Measure, sense: Ints
) -> tuple[CrispProgram, Matrix]:
    """measure(body) − measure(limit) of the relations `which`."""
    relations = program.relations
    sides, origin = (
        np.append(relations.body[which], relations.limit[which]),
        relations.origin[which],
    )
    crisp, rows = measured(
        crisp, program, sides, measure, np.append(sense, -sense), np.tile(origin, 2)
    )
    return crisp, rows[: len(which)] - rows[len(which) :]


def with_end_points(crisp: CrispProgram, program: FuzzyProgram, which: Ints) -> CrispProgram:
    """Each relation three times: between the lows, the modes and the highs."""
    sense, origin = program.relations.sense[which], program.relations.origin[which]
    for weights in ENDS.values():
        crisp, rows = _excess(crisp, program, which, weights, sense)
        crisp = crisp.with_comparisons(rows, sense, origin)
    return crisp


def with_lexicographic(
    crisp: CrispProgram, program: FuzzyProgram, which: Ints, order: Lexicographic, least: Least
) -> CrispProgram:
    """Inequalities in lexicographic order.

    With d_k the greater side's lead in criterion k, and a binary y_k for "the lead is real",
    d_k ≥ margin·y_k − M_k·Σ_{j<k} y_j. M_k is the most by which d_k can fall short.
    """
    sense, origin = program.relations.sense[which], program.relations.origin[which]
    count, leads, own = len(which), [], np.arange(len(which))
    for measure, direction in order.criteria:
        turned = -sense if direction == 1 else sense
        crisp, rows = _excess(crisp, program, which, measure, turned)
        leads.append(Matrix(rows.multiply(-turned[:, None])))
    known = crisp.with_rows(leads[0], 0.0, np.inf)  # holds in every case, and bounds the variables
    ranges, first = known.terms.ranges(*tightened_box(known)), len(crisp.terms)
    crisp = crisp.with_variables(count * (len(leads) - 1), 0.0, 1.0, integer=True)
    width = len(crisp.terms)

    def switches(k: int, weights: Floats) -> Matrix:
        return assemble(own, first + k * count + own, weights, (count, width))

    for k, lead in enumerate(leads):
        rows, margin = stacked([lead], width), np.full(count, order.margin * (k < len(leads) - 1))
        if margin.any():
            rows = rows - switches(k, margin)
        if k:
            floor = row_ranges(lead, *ranges)[0]
            if (unknown := np.flatnonzero(np.isinf(floor))).size:
                floor[unknown] = least(known, stacked([lead[unknown]], first))
            for row in np.flatnonzero(np.isinf(floor))[:1]:
                columns = crisp.terms.columns_of(lead[[row]].indices)
                raise Refusal(
                    "{place} is lexicographic, which takes a finite range of {variables}. "
                    "Give them upper bounds.",
                    origin[row],
                    columns=[j for j in columns if np.isinf(crisp.upper[j] - crisp.lower[j])],
                )
            for earlier in range(k):
                rows = rows + switches(earlier, margin + np.maximum(-floor, 0.0))
        crisp = crisp.with_rows(rows, 0.0, np.inf, origin)
    return crisp
