"""The constraints of a `FuzzyProgram` as crisp rows, each by its own treatment.

Special ordered sets as binaries: at most one member is not 0, or at most two neighbours.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import IntEnum
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from pyomo_fuzzy.adjustable.constraints import add_rows_with_rules
from pyomo_fuzzy.adjustable.rules import Rules
from pyomo_fuzzy.arrays import Ints, Mask
from pyomo_fuzzy.counterparts.builder import Draft
from pyomo_fuzzy.counterparts.cut_ends import blended
from pyomo_fuzzy.counterparts.hurwicz import Blend
from pyomo_fuzzy.counterparts.measures import add_end_points, add_lexicographic, excess, leans
from pyomo_fuzzy.counterparts.robust import Protected, highest
from pyomo_fuzzy.errors import Refusal
from pyomo_fuzzy.numbers.basis import Basis
from pyomo_fuzzy.numbers.rankings import Ranking
from pyomo_fuzzy.programs.fuzzy import NOT_ZERO, Summands
from pyomo_fuzzy.programs.terms import forms_of
from pyomo_fuzzy.programs.treatments import (
    Chosen,
    Graded,
    Lexicographic,
    Necessity,
    Soft,
    Treatment,
)
from pyomo_fuzzy.runtime.deadline import checked

Plan = Sequence[tuple[Treatment, Ints]]
"""Each treatment, with the numbers of the relations that get it."""


class _Stage(IntEnum):
    """The order in which rows are written. Each stage may assume the rows of those before it."""

    BLIND = 0  # needs no sign and no range
    RANKED = 1
    END_POINTS = 2
    GRADED = 3
    LEXICOGRAPHIC = 4


_Step = tuple[_Stage, Callable[[Ints], None], Ints]


def add_constraints(
    draft: Draft, ranking: Ranking, plan: Plan, satisfaction: float | None, rules: Rules | None
) -> None:
    """Write all the rows into a new draft. Each reads body − limit.

    If `satisfaction` is None it is a variable in [0, 1], the first after the program's own.
    """
    program = draft.program
    if satisfaction is None:
        draft.variables(1, 0.0, 1.0)
    if roots := program.roots:
        forms = forms_of(roots, len(program.terms), program.terms.first_variable)
        draft.add(Summands.of(forms), len(roots), [-root.offset for root in roots], np.inf)
    add_range_of_levels(draft, (treatment for treatment, _ in plan))
    steps: list[_Step] = []
    if rules is not None:
        has_rule = rules.adapting.relations
        steps = [
            (_Stage.GRADED, partial(add_rows_with_rules, draft, rules, own), which[has_rule[which]])
            for own, which in _with_all_data_together(plan)
        ]
        plan = [(own, which[~has_rule[which]]) for own, which in plan]
    steps = [step for step in (*_steps(draft, ranking, plan, satisfaction), *steps) if len(step[2])]
    for stage in _Stage:
        for own, write, which in checked(steps):
            if own is stage:
                write(which)
        draft.learn()
    add_ordered_sets(draft)


def _with_all_data_together(plan: Plan) -> Plan:
    """Rows that hold for all data are written in one go, whether or not the user asked for that."""
    is_sure = [isinstance(own, Necessity) and own.is_plain and own.level == 1 for own, _ in plan]
    sure = [which for _, which in compress(plan, is_sure)]
    others = [group for group, its in zip(plan, is_sure, strict=True) if not its]
    return [*others, (Necessity(1), np.sort(np.concatenate(sure)))] if sure else others


def add_range_of_levels(draft: Draft, treatments: Iterable[Any]) -> None:
    """Keep each level that the solve chooses within [0, 1], whatever its bounds are."""
    levels = (getattr(treatment, "level", None) for treatment in treatments)
    columns = np.unique([level.column for level in levels if isinstance(level, Chosen)]).astype(int)
    columns = columns[(draft.program.lower[columns] < 0) | (draft.program.upper[columns] > 1)]
    if count := len(columns):
        terms = draft.program.terms.first_variable + columns
        draft.add(Summands.crisp(np.arange(count), terms, np.ones(count)), count, 0.0, 1.0)


def _steps(
    draft: Draft, ranking: Ranking, plan: Plan, satisfaction: float | None
) -> Iterator[_Step]:
    program, sense = draft.program, draft.program.relations.sense
    fuzzy, matched = program.fuzzy_relations(), program.decided_relations() & (sense == 0)
    sides = program.sides
    has_function = program.relations_with(program.fuzzy_terms[sides.term])
    needs_signs = has_function | program.relations_with((sides.atom > 0) & (sides.term > 0))

    def staged(
        stage: _Stage, write: Callable[[Ints], None], which: Ints, needs: Mask
    ) -> list[_Step]:
        return [(_Stage.BLIND, write, which[~needs[which]]), (stage, write, which[needs[which]])]

    def needs_of(own: Ranking) -> Mask:
        return needs_signs if leans(own) else has_function

    by_ends = partial(add_end_points, draft)
    yield from staged(_Stage.END_POINTS, by_ends, np.flatnonzero(matched), needs_signs)
    for treatment, which in plan:
        which = which[~matched[which]]
        if isinstance(treatment, Soft):
            own = treatment.ranking or ranking
            soft = partial(_add_soft, draft, own, own(treatment.tolerance), satisfaction)
            yield from staged(_Stage.RANKED, soft, which, needs_of(own))
            continue
        if isinstance(treatment, Ranking):
            ranked = partial(_add_ranked, draft, treatment)
            yield from staged(_Stage.RANKED, ranked, which, needs_of(treatment))
            continue
        yield _Stage.BLIND, partial(_add_ranked, draft, ranking), which[~fuzzy[which]]
        which = which[fuzzy[which]]
        if isinstance(treatment, Necessity) and not treatment.is_plain:
            yield _Stage.GRADED, partial(_add_protected, draft, treatment), which
            continue
        if isinstance(treatment, Graded):
            yield from staged(
                _Stage.GRADED, partial(_add_graded, draft, treatment), which, needs_signs
            )
            continue
        if isinstance(treatment, Lexicographic):  # a tie in every criterion is equal end points
            in_order = partial(add_lexicographic, draft, order=treatment)
            yield _Stage.LEXICOGRAPHIC, in_order, which[sense[which] != 0]
            which = which[sense[which] == 0]
        yield from staged(_Stage.END_POINTS, by_ends, which, needs_signs)


def _add_ranked(draft: Draft, ranking: Ranking, which: Ints) -> None:
    sense, origin = draft.program.relations.sense[which], draft.program.relations.origin[which]
    draft.compare(excess(draft, which, ranking, sense), sense, origin)


def _add_soft(
    draft: Draft, ranking: Ranking, tolerance: float, satisfaction: float | None, which: Ints
) -> None:
    which, sense = draft.program.halves(which)

    def column(term: int, weight: float) -> Summands:
        own = np.arange(len(which))
        return Summands.crisp(own, np.full(len(own), term), weight * tolerance * sense)

    if satisfaction is None:
        given = column(0, -1.0).plus(column(len(draft.program.terms), 1.0))
    else:
        given = column(0, satisfaction - 1.0)
    rows = excess(draft, which, ranking, sense).plus(given)
    draft.compare(rows, sense, draft.program.relations.origin[which])


def _add_graded(draft: Draft, treatment: Graded, chosen: Ints) -> None:
    program, relations = draft.program, draft.program.relations
    for equality in (False, True):
        which, sense = program.halves(chosen[(relations.sense[chosen] == 0) == equality])
        if not len(which):
            continue
        blend, origin = Blend.of_treatment(treatment, equality), relations.origin[which]
        at_most_0 = program.differences(which).times_each(sense)
        rows = blended(draft, at_most_0, np.ones(len(which), int), origin, blend)
        draft.compare(rows.times_each(sense), sense, origin)
        if equality and blend.high > blend.low:
            low, high = blend.widest(program.atoms)
            varies = (low < high)[at_most_0.atom] | program.fuzzy_terms[at_most_0.term]
            own = origin[at_most_0.owner[varies]].tolist()
            draft.caveats.equalities |= dict.fromkeys(own, blend.name)


def _add_protected(draft: Draft, treatment: Necessity, chosen: Ints) -> None:
    """Under a budget, or at a level that the solve chooses."""
    program, relations = draft.program, draft.program.relations
    which, sense = program.halves(chosen)
    data, origin = Protected(treatment, Basis(program.atoms)), relations.origin[which]
    rows = highest(draft, program.differences(which).times_each(sense), origin, data)
    draft.compare(rows.times_each(sense), sense, origin)
    equalities = relations.origin[chosen[relations.sense[chosen] == 0]]
    draft.caveats.equalities |= dict.fromkeys(equalities.tolist(), data.box.name)


def add_ordered_sets(draft: Draft) -> None:
    """One binary for each run of `level` neighbours says that this run may be used.

    One of them is 1, and a member lies within its range times the binaries of its runs.
    """
    if not (sets := draft.program.ordered_sets):
        return
    ranges, first = _ranges_of_members(draft), draft.program.terms.first_variable
    entries, limits = [], list[tuple[float, float]]()
    for level, members in checked(sets):
        runs = max(len(members) - level + 1, 1)
        binaries = draft.variables(runs, 0.0, 1.0, integer=True).tolist()
        entries += [(len(limits), binary, 1.0) for binary in binaries]
        limits.append((1.0, 1.0))
        for place, j in enumerate(members):
            own = binaries[max(place - level + 1, 0) : place + 1]
            if j == NOT_ZERO:
                entries += [(len(limits), binary, 1.0) for binary in own]
                limits.append((1.0, 1.0))
            if j < 0:
                continue
            for end, row_limits in zip(ranges[j], ((0.0, np.inf), (-np.inf, 0.0)), strict=True):
                if end:
                    entries.append((len(limits), first + j, 1.0))
                    entries += [(len(limits), binary, -end) for binary in own]
                    limits.append(row_limits)
    rows, terms, weights = np.array(entries).T
    expressions = Summands.crisp(rows.astype(int), terms.astype(int), weights)
    draft.add(expressions, len(limits), *np.array(limits).T)


def _ranges_of_members(draft: Draft) -> dict[int, tuple[float, float]]:
    program = draft.program
    columns = np.unique([j for _, members in program.ordered_sets for j in members if j >= 0])
    own, columns = np.arange(len(columns)), columns.astype(int)
    rows = Summands.crisp(own, program.terms.first_variable + columns, np.ones(len(own)))
    lower, upper = (ends[columns] for ends in draft.box())
    lower, upper = draft.narrowed(rows, (lower, upper), np.isinf(upper - lower))
    if (endless := np.isinf(upper - lower)).any():
        raise Refusal(
            "An SOS constraint takes finite bounds on its members. Give them to {variables}.",
            columns=columns[endless].tolist(),
        )
    return dict(
        zip(columns.tolist(), zip(lower.tolist(), upper.tolist(), strict=True), strict=True)
    )
