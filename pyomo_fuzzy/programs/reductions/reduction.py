"""From a `FuzzyProgram` to a `CrispProgram`, each constraint by its own treatment."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_fuzzy.numbers.rankings import Ranking
from pyomo_fuzzy.programs.arrays import Floats, Ints, Matrix, assemble, stacked
from pyomo_fuzzy.programs.box import tightened_box
from pyomo_fuzzy.programs.crisp import ADDED, CrispProgram
from pyomo_fuzzy.programs.criteria import Lexicographic
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram
from pyomo_fuzzy.programs.reductions.endpoints import Least, with_end_points, with_lexicographic
from pyomo_fuzzy.programs.reductions.exposure import Exposure, with_magnitudes
from pyomo_fuzzy.programs.reductions.ranking import ranked_rows
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.programs.treatments import Graded, Soft, Treatment

Plan = Sequence[tuple[Treatment, Ints]]
"""Each treatment, with the numbers of the relations that get it."""


def reduce(
    program: FuzzyProgram, ranking: Ranking, plan: Plan, satisfaction: float | None, least: Least
) -> CrispProgram:
    """The crisp constraints, with no objective. Each row reads body − limit.

    If `satisfaction` is None it is a variable in [0, 1], the first after the model's own.
    Treatments that need the ranges of variables come last, to profit from the other rows.
    """
    crisp, relations = program.box(), program.relations
    if satisfaction is None:
        crisp = crisp.with_variables(1, 0.0, 1.0)
    fuzzy, matched = program.fuzzy_relations(), program.decided_relations() & (relations.sense == 0)
    ends, graded = [np.flatnonzero(matched)], []
    ordered: list[tuple[Any, Ints]] = []
    for treatment, which in plan:
        which = which[~matched[which]]
        if isinstance(treatment, Soft):
            own = treatment.ranking or ranking
            crisp = _softened(crisp, program, which, own, own(treatment.tolerance), satisfaction)
            continue
        if not isinstance(treatment, Ranking):
            special, which = which[fuzzy[which]], which[~fuzzy[which]]
            if isinstance(treatment, Graded):
                graded.append((treatment, special))
            else:  # a tie in every criterion is taken as equality of the end points
                strict = (relations.sense[special] != 0) & isinstance(treatment, Lexicographic)
                ends.append(special[~strict])
                ordered += [(treatment, special[strict])] if strict.any() else []
            treatment = ranking
        rows = ranked_rows(program, which, treatment)
        crisp = crisp.with_comparisons(rows, relations.sense[which], relations.origin[which])
    if len(by_ends := np.concatenate(ends)):
        crisp = with_end_points(crisp, program, by_ends)
    box = tightened_box(crisp) if graded else (crisp.lower, crisp.upper)
    for level, which in graded:
        crisp = _graded(crisp, program, which, level, box)
    for order, which in ordered:
        crisp = with_lexicographic(crisp, program, which, order, least)
    return with_ranges_merged(crisp)


def known_box(program: FuzzyProgram) -> tuple[Floats, Floats]:
    """The variables' bounds, with those that follow from the rows that have no fuzzy data."""
    crisp, relations = np.flatnonzero(~program.fuzzy_relations()), program.relations
    rows = program.differences(crisp).matrix(len(crisp), len(program.terms))
    known = program.box().with_comparisons(rows, relations.sense[crisp], relations.origin[crisp])
    return tightened_box(known)


def halves(program: FuzzyProgram, which: Ints) -> tuple[Ints, Ints]:
    """The relations as inequalities, with each equality twice: their numbers and senses."""
    sense = program.relations.sense[which]
    twice = which[sense == 0]
    return np.append(which, twice), np.append(np.where(sense, sense, 1), np.full(len(twice), -1))


def _softened(
    crisp: CrispProgram,
    program: FuzzyProgram,
    which: Ints,
    ranking: Ranking,
    tolerance: float,
    satisfaction: float | None,
) -> CrispProgram:
    which, sense = halves(program, which)
    width, own = len(crisp.terms), np.arange(len(which))

    def column(term: int, weight: float) -> Matrix:
        return assemble(own, np.full(len(own), term), weight * tolerance * sense, (len(own), width))

    rows = stacked([ranked_rows(program, which, ranking)], width)
    if satisfaction is None:
        rows = rows + column(0, -1.0) + column(len(program.terms), 1.0)
    else:
        rows = rows + column(0, satisfaction - 1.0)
    return crisp.with_comparisons(rows, sense, program.relations.origin[which])


def _graded(
    crisp: CrispProgram,
    program: FuzzyProgram,
    which: Ints,
    treatment: Graded,
    box: tuple[Floats, Floats],
) -> CrispProgram:
    which, sense = halves(program, which)
    n, origin = program.terms.variables, program.relations.origin[which]
    exposure = Exposure.of(
        program.differences(which), len(which), program.terms, (box[0][:n], box[1][:n])
    )
    equality = (program.relations.sense[which] == 0)[exposure.owner]
    caution = 2 * np.where(equality, treatment.weight(True), treatment.weight(False)) - 1
    direction, (low, high) = caution * sense[exposure.owner], treatment.intervals(program.atoms)
    radius, sign = (high - low)[exposure.atom] / 2, exposure.sign
    values = exposure.towards(low, high, direction, sign)
    unsigned = (sign == 0) & (radius > 0) & (caution != 0)

    def refuse(pairs: np.ndarray, reason: str) -> None:
        if pairs.any():
            pair = np.flatnonzero(pairs)[0]
            columns = program.terms.columns_of(exposure.functions[[pair]].indices)
            raise Refusal(
                f"{{place}} under {treatment!r}: {reason}",
                origin[exposure.owner[pair]],
                columns=columns,
            )

    refuse(
        equality & (caution > 0) & (radius > 0),
        "no plan can make a fuzzy equality hold for all of its data, so it has no necessity. "
        "If a variable in it follows the data, as stock does, name it in states=. Or write it as "
        "an inequality, or treat it by Possibility, Soft or a ranking.",
    )
    refuse(~np.isfinite(values), "its data has unbounded support. Use a level inside (0, 1).")
    refuse(
        unsigned & ~exposure.linear,
        "a fuzzy coefficient multiplies a nonlinear term in {variables} whose sign is not "
        "fixed. Bound those variables to one side of 0, or treat it by a ranking.",
    )
    refuse(
        unsigned & (caution < 0) & np.isinf(exposure.most - exposure.least),
        "a fuzzy coefficient multiplies {variables}, of either sign, which makes the feasible "
        "set non-convex. Give finite bounds.",
    )
    refuse(
        _entangled(program, exposure, direction * sign, radius > 0),
        "a fuzzy parameter occurs in several products that pull it in opposite directions. "
        "Give the combined coefficient a FuzzyParam of its own, or treat it by a ranking.",
    )
    pairs = np.flatnonzero(unsigned)
    crisp, added = with_magnitudes(
        crisp, exposure, pairs, (direction * radius)[pairs], caution[pairs] < 0
    )
    rows = stacked([exposure.at(values)], len(crisp.terms)) + added
    return crisp.with_comparisons(rows, sense, program.relations.origin[which])


def _entangled(
    program: FuzzyProgram, exposure: Exposure, pull: Floats, live: np.ndarray
) -> np.ndarray:
    """The pairs whose atom cannot reach its end together with the others of its expression."""
    found = np.zeros(len(live), bool)
    for owner in np.unique(exposure.owner[np.isin(exposure.atom, list(program.atoms.formulas))]):
        pairs = np.flatnonzero((exposure.owner == owner) & live)
        found[pairs] = program.atoms.in_conflict(exposure.atom[pairs], np.sign(pull[pairs]))
    return found


def with_ranges_merged(crisp: CrispProgram) -> CrispProgram:
    """The rows in order of origin, and two with the same origin and coefficients as one."""
    if (crisp.origin[:-1] > crisp.origin[1:]).any():
        crisp = crisp.only_rows(np.argsort(crisp.origin, kind="stable"))
    origin = crisp.origin
    first = np.flatnonzero((origin[:-1] == origin[1:]) & (origin[1:] != ADDED))
    if not len(first):
        return crisp
    first = first[np.diff((crisp.rows[first] != crisp.rows[first + 1]).indptr) == 0]
    first = first[~np.isin(first - 1, first)]
    lower, upper = crisp.row_lower.copy(), crisp.row_upper.copy()
    lower[first] = np.maximum(lower[first], lower[first + 1])
    upper[first] = np.minimum(upper[first], upper[first + 1])
    keep = np.delete(np.arange(len(origin)), first + 1)
    return replace(crisp, row_lower=lower, row_upper=upper).only_rows(keep)
