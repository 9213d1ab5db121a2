"""The crisp rows for a `FuzzyProgram`'s constraints, by their treatments, and for its SOS sets.

A new kind of treatment gets a branch in `_steps`, and a function that adds its rows to the builder.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Ints, Mask
from pyomo_fuzzy.counterparts.builder import ModelBuilder
from pyomo_fuzzy.counterparts.cut_ends import hurwicz_of
from pyomo_fuzzy.counterparts.hurwicz import Hurwicz
from pyomo_fuzzy.counterparts.measures import add_end_points, add_lexicographic, leans, measure_gap
from pyomo_fuzzy.counterparts.robust import UncertaintySet, worst_case
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.numbers.basis import Basis
from pyomo_fuzzy.numbers.rankings import Ranking
from pyomo_fuzzy.programs.fuzzy import NOT_ZERO, Summands
from pyomo_fuzzy.programs.terms import forms_of
from pyomo_fuzzy.programs.treatments import (
    EndPoints,
    Graded,
    Lexicographic,
    Necessity,
    Soft,
    Treatment,
    VariableLevel,
)
from pyomo_fuzzy.runtime.deadline import checked

TreatmentGroups = Sequence[tuple[Treatment, Ints]]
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
    builder: ModelBuilder,
    ranking: Ranking,
    groups: TreatmentGroups,
    satisfaction: float | None,
    others: Sequence[tuple[Callable[[Ints], None], Ints]] = (),
) -> None:
    """Write the crisp rows of all the program's constraints, each as body − limit against 0.

    They are written in stages, so that later rows may rely on the signs and ranges that earlier
    ones imply. A root that has cancelled, as in √x·√x, gets a row that keeps its argument ≥ 0.

    Args:
        builder: A new builder, which holds the fuzzy program and gets the rows.
        ranking: The call's ranking, for crisp relations and for `Soft` ones with none of their own.
        groups: Each treatment, with the numbers of the relations that get it.
        satisfaction: The degree to which `Soft` constraints must hold. If None, it is a variable in
            [0, 1], the first after the program's own.
        others: (function that writes them, their numbers) for relations that are in no group.
    """
    program = builder.program
    if satisfaction is None:
        builder.variables(1, 0.0, 1.0)
    if roots := program.roots:
        forms = forms_of(roots, len(program.terms), program.terms.first_variable)
        builder.add(Summands.of(forms), len(roots), [-root.offset for root in roots], np.inf)
    add_range_of_levels(builder, (treatment for treatment, _ in groups))

    steps = [*_steps(builder, ranking, groups, satisfaction)]
    steps += [(_Stage.GRADED, write, which) for write, which in others]
    for stage in _Stage:
        for its_stage, write, which in checked(steps):
            if its_stage is stage and len(which):
                write(which)
        builder.learn()
    add_ordered_sets(builder)


def add_range_of_levels(builder: ModelBuilder, treatments: Iterable[Any]) -> None:
    """Add a row 0 ≤ level ≤ 1 for each of the `treatments`' levels that is a model's variable.

    A variable whose own bounds already lie within [0, 1] needs none.
    """
    levels = (getattr(treatment, "level", None) for treatment in treatments)
    columns = np.unique(
        [level.column for level in levels if isinstance(level, VariableLevel)]
    ).astype(int)
    columns = columns[(builder.program.lower[columns] < 0) | (builder.program.upper[columns] > 1)]
    if count := len(columns):
        terms = builder.program.terms.first_variable + columns
        builder.add(Summands.crisp(np.arange(count), terms, np.ones(count)), count, 0.0, 1.0)


def _steps(
    builder: ModelBuilder, ranking: Ranking, groups: TreatmentGroups, satisfaction: float | None
) -> Iterator[_Step]:
    """Yield (stage, function that writes rows, relation numbers) to cover all the `groups`.

    Rows whose form needs no sign or range of a variable go first, at the stage `BLIND`, since later
    ones may assume them. An equality with fuzzy variables is `matched` end point by end point,
    whatever its treatment.

    Args:
        builder: Holds the fuzzy program, and gets the rows when the functions are called.
        ranking: For crisp relations, and for `Soft` ones with no ranking of their own.
        groups: Each treatment, with the numbers of the relations that get it.
        satisfaction: The degree to which `Soft` constraints must hold; None if it is a variable.
    """
    program, sense = builder.program, builder.program.relations.sense
    fuzzy, matched = program.fuzzy_relations(), program.fuzzy_var_relations() & (sense == 0)
    sides = program.sides
    has_function = program.relations_with(program.fuzzy_terms[sides.term])
    needs_signs = has_function | program.relations_with((sides.atom > 0) & (sides.term > 0))

    def staged(
        stage: _Stage, write: Callable[[Ints], None], which: Ints, needs: Mask
    ) -> list[_Step]:
        """Split the relations `which` into two steps, each (stage, `write`, relation numbers).

        Those that need the signs of variables, by the mask `needs`, wait until `stage`. The others
        go in the first stage.
        """
        return [(_Stage.BLIND, write, which[~needs[which]]), (stage, write, which[needs[which]])]

    def needs_of(its_ranking: Ranking) -> Mask:
        """Return a mask of the relations that need signs of variables under this ranking.

        An asymmetric ranking needs them wherever fuzzy data multiply a variable. Any ranking needs
        them where the data stand inside a function.
        """
        return needs_signs if leans(its_ranking) else has_function

    by_ends = partial(add_end_points, builder)
    yield from staged(_Stage.END_POINTS, by_ends, np.flatnonzero(matched), needs_signs)
    for treatment, which in groups:
        which = which[~matched[which]]
        if isinstance(treatment, Soft):
            its_ranking = treatment.ranking or ranking
            soft = partial(
                _add_soft, builder, its_ranking, its_ranking(treatment.tolerance), satisfaction
            )
            yield from staged(_Stage.RANKED, soft, which, needs_of(its_ranking))
            continue
        if isinstance(treatment, Ranking):
            ranked = partial(_add_ranked, builder, treatment)
            yield from staged(_Stage.RANKED, ranked, which, needs_of(treatment))
            continue
        yield _Stage.BLIND, partial(_add_ranked, builder, ranking), which[~fuzzy[which]]
        which = which[fuzzy[which]]
        if isinstance(treatment, Necessity) and not treatment.is_plain:
            yield _Stage.GRADED, partial(_add_protected, builder, treatment), which
            continue
        if isinstance(treatment, Graded):
            yield from staged(
                _Stage.GRADED, partial(_add_graded, builder, treatment), which, needs_signs
            )
            continue
        if isinstance(treatment, Lexicographic):  # a tie in every criterion is equal end points
            in_order = partial(add_lexicographic, builder, order=treatment)
            yield _Stage.LEXICOGRAPHIC, in_order, which[sense[which] != 0]
            which = which[sense[which] == 0]
        else:
            assert isinstance(treatment, EndPoints), treatment
        yield from staged(_Stage.END_POINTS, by_ends, which, needs_signs)


def _add_ranked(builder: ModelBuilder, ranking: Ranking, which: Ints) -> None:
    """Add the relations `which`, with both sides made crisp by `ranking`."""
    sense, origin = builder.program.relations.sense[which], builder.program.relations.origin[which]
    builder.compare(measure_gap(builder, which, ranking, sense), sense, origin)


def _add_soft(
    builder: ModelBuilder,
    ranking: Ranking,
    tolerance: float,
    satisfaction: float | None,
    which: Ints,
) -> None:
    """Add the relations `which`, ranked, and each eased by (1 − satisfaction)·`tolerance`.

    If `satisfaction` is None, it is the first variable after the program's own.
    """
    which, sense = builder.program.halves(which)

    def column(term: int, weight: float) -> Summands:
        """Return weight·tolerance·sense·`term` for each of the inequalities `which`.

        `sense` is 1 for ≤ and −1 for ≥. Term 0 is the constant.
        """
        owners = np.arange(len(which))
        return Summands.crisp(owners, np.full(len(owners), term), weight * tolerance * sense)

    if satisfaction is None:
        given = column(0, -1.0).plus(column(len(builder.program.terms), 1.0))
    else:
        given = column(0, satisfaction - 1.0)
    rows = measure_gap(builder, which, ranking, sense).plus(given)
    builder.compare(rows, sense, builder.program.relations.origin[which])


def _add_graded(builder: ModelBuilder, treatment: Graded, chosen: Ints) -> None:
    """Add the relations `chosen` as (1 − w)·low + w·high ≤ 0, for the ends of body − limit.

    `treatment` gives the data's intervals and the weight w. A ≥ is negated first, and an equality
    is two such rows. An equality that must hold for a whole range of data is noted in the builder's
    caveats, since that often leaves no solution.
    """
    program, relations = builder.program, builder.program.relations
    for equality in (False, True):
        which, sense = program.halves(chosen[(relations.sense[chosen] == 0) == equality])
        if not len(which):
            continue
        hurwicz, origin = Hurwicz.of_treatment(treatment, equality), relations.origin[which]
        at_most_0 = program.differences(which).times_each(sense)
        rows = hurwicz_of(builder, at_most_0, np.ones(len(which), int), origin, hurwicz)
        builder.compare(rows.times_each(sense), sense, origin)
        if equality and hurwicz.high > hurwicz.low:
            low, high = hurwicz.widest(program.atoms)
            varies = (low < high)[at_most_0.atom] | program.fuzzy_terms[at_most_0.term]
            origins = origin[at_most_0.owner[varies]].tolist()
            builder.caveats.equalities |= dict.fromkeys(origins, hurwicz.name)


def _add_protected(builder: ModelBuilder, treatment: Necessity, chosen: Ints) -> None:
    """Add the robust counterpart of the relations `chosen`: each holds in its worst case.

    This is for a `treatment` with a budget, or whose level is a variable. An equality is two
    inequalities, and is noted in the builder's caveats, since it must hold for a range of data.
    """
    program, relations = builder.program, builder.program.relations
    which, sense = program.halves(chosen)
    data, origin = UncertaintySet(treatment, Basis(program.atoms)), relations.origin[which]
    rows = worst_case(builder, program.differences(which).times_each(sense), origin, data)
    builder.compare(rows.times_each(sense), sense, origin)
    equalities = relations.origin[chosen[relations.sense[chosen] == 0]]
    builder.caveats.equalities |= dict.fromkeys(equalities.tolist(), data.box.name)


def add_ordered_sets(builder: ModelBuilder) -> None:
    """Add the program's SOS constraints as binaries: one member is not 0, or two neighbours are.

    One binary for each run of `level` neighbours says that this run may be used. One of them is 1,
    and a member lies within its range times the binaries of its runs.

    A member is a column, or negative if it is fixed. One fixed at a value other than 0 is
    `NOT_ZERO`, and forces one of its runs.
    """
    if not (sets := builder.program.ordered_sets):
        return
    ranges, first = _ranges_of_members(builder), builder.program.terms.first_variable
    entries, limits = [], list[tuple[float, float]]()
    for level, members in checked(sets):
        runs = max(len(members) - level + 1, 1)
        binaries = builder.variables(runs, 0.0, 1.0, integer=True).tolist()
        entries += [(len(limits), binary, 1.0) for binary in binaries]
        limits.append((1.0, 1.0))
        for place, j in enumerate(members):
            its_runs = binaries[max(place - level + 1, 0) : place + 1]
            if j == NOT_ZERO:
                entries += [(len(limits), binary, 1.0) for binary in its_runs]
                limits.append((1.0, 1.0))
            if j < 0:
                continue
            for end, row_limits in zip(ranges[j], ((0.0, np.inf), (-np.inf, 0.0)), strict=True):
                if end:
                    entries.append((len(limits), first + j, 1.0))
                    entries += [(len(limits), binary, -end) for binary in its_runs]
                    limits.append(row_limits)
    rows, terms, weights = np.array(entries).T
    expressions = Summands.crisp(rows.astype(int), terms.astype(int), weights)
    builder.add(expressions, len(limits), *np.array(limits).T)


def _ranges_of_members(builder: ModelBuilder) -> dict[int, tuple[float, float]]:
    """Return a finite (lower, upper) for each column in an SOS constraint, to serve as big-Ms.

    They come from the bounds, the rows so far, or LPs over those. Raises `Unsupported` if a member
    has none.
    """
    program = builder.program
    columns = np.unique([j for _, members in program.ordered_sets for j in members if j >= 0])
    places, columns = np.arange(len(columns)), columns.astype(int)
    rows = Summands.crisp(places, program.terms.first_variable + columns, np.ones(len(places)))
    lower, upper = (ends[columns] for ends in builder.box())
    lower, upper = builder.narrowed(rows, (lower, upper), np.isinf(upper - lower))
    if (unbounded := np.isinf(upper - lower)).any():
        raise Unsupported(
            "An SOS constraint takes finite bounds on its members. Give them to {variables}.",
            columns=columns[unbounded].tolist(),
        )
    return dict(
        zip(columns.tolist(), zip(lower.tolist(), upper.tolist(), strict=True), strict=True)
    )
