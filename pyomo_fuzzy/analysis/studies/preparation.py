"""The one preparation of a program whose variables follow the data: as states, or by rules.

`with_followers` finds them. Then a solve has them `settled`, so that each column is a rank or a
mean, and a question about given data has the states `eliminated`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_fuzzy.analysis.studies.followers import members
from pyomo_fuzzy.analysis.studies.sights import adapting_in, adaptive_columns
from pyomo_fuzzy.errors import UnsupportedModelError
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.modeling.disjuncts import is_disaggregation
from pyomo_fuzzy.modeling.reading.reading import Reading
from pyomo_fuzzy.numbers.basis import Basis
from pyomo_fuzzy.numbers.draws import Draws
from pyomo_fuzzy.numbers.rankings import Ranking
from pyomo_fuzzy.programs.arrays import Ints
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.programs.reductions import states as settling
from pyomo_fuzzy.programs.reductions.ranking import coefficients_ranked
from pyomo_fuzzy.programs.reductions.rules import means_of
from pyomo_fuzzy.programs.reductions.states import States
from pyomo_fuzzy.programs.refusal import Refusal

_HULL = (
    '{variables} follows the data, and "gdp.hull" has made it a sum of variables that are decided '
    'in advance. Expand the disjunctions by "gdp.bigm" with a bigM= instead.'
)


def with_followers(
    model: Any,
    reading: Reading,
    states: Any,
    seen: Mapping[Any, Any] | None = None,
    pieces: int = 1,
) -> Reading:
    """The reading with its `states` found, and the variables that have `seen` data. Their bounds
    become relations. Nothing is put in yet."""
    if states is None and not seen:
        return reading
    for decision in reading.symbols.decisions.values():
        raise UnsupportedModelError(
            f"{'adaptive' if seen else 'states'}= is for a crisp plan, and {decision.name} is a "
            "fuzzy variable."
        )
    columns = state_columns(model, reading, states)
    adaptive = adaptive_columns(reading, seen or {}, columns)
    if not len(columns) + len(adaptive):
        return reading
    program = without_crisp_atoms(reading.program) if len(adaptive) else reading.program
    with reading.naming_refusals():
        found = States.of(program, columns) if len(columns) else None
        varying = adaptive if found is None else np.append(adaptive, found.varying(adaptive))
        _require_no_hull(reading, varying, np.union1d(columns, adaptive))
    with_bounds = replace(reading, program=program, states=found)
    followers = np.union1d(columns, adaptive)
    reading = with_bounds_as_relations(model, with_bounds, followers, followers)
    if not seen or not len(adaptive):
        return reading
    return replace(reading, adapting=adapting_in(reading, program, adaptive, seen, pieces))


def _require_no_hull(reading: Reading, varying: Ints, followers: Ints) -> None:
    """`gdp.hull` writes a variable as a sum of copies, which would be decided in advance."""
    program, relations = reading.program, reading.program.relations
    has_one = program.relations_with(program.terms.have(varying, program.sides.term))
    for k in np.flatnonzero(has_one & (relations.sense == 0)).tolist():
        if is_disaggregation(reading.origins[relations.origin[k]]):
            columns = program.terms.columns_of(program.differences(np.array([k])).term)
            if not np.isin(columns, followers).all():
                raise Refusal(_HULL, columns=np.intersect1d(columns, varying).tolist())


def state_columns(model: Any, reading: Reading, states: Any) -> Ints:
    named = members(model, [] if states is None else states)
    known = (reading.symbols.columns.get(id(var), -1) for _, var in named)
    columns = np.array(sorted({column for column in known if column >= 0}), int)
    for column in columns[reading.program.integer[columns]][:1]:
        raise UnsupportedModelError(
            f"states: {reading.variables[column].name} is an integer, so it cannot follow data "
            "that vary continuously. Declare it as a real number."
        )
    return columns


def without_crisp_atoms(program: FuzzyProgram, kept: Any = ()) -> FuzzyProgram:
    """An entry with one value is that number, and so no fuzzy coefficient on a rule."""
    sides, corners = program.sides, program.atoms.corners
    is_crisp = (sides.atom > 0) & (corners[:, 0] == corners[:, 3])[sides.atom]
    is_crisp &= ~np.isin(sides.atom, kept)
    if not is_crisp.any():
        return program
    return replace(
        program, sides=sides.only(~is_crisp).plus(sides.only(is_crisp).at(corners[:, 0]))
    )


def with_bounds_as_relations(model: Any, reading: Reading, lower: Ints, upper: Ints) -> Reading:
    """The `lower` bounds of some columns, and the `upper` bounds of some."""
    program, contents = reading.program, contents_of(model)
    origins, fuzzy_bounds = list(reading.origins), dict(reading.fuzzy_bounds)
    box, found = (program.lower.copy(), program.upper.copy()), []
    for column, end in sorted([(j, 0) for j in lower.tolist()] + [(j, 1) for j in upper.tolist()]):
        var, limits = reading.variables[column], box[end]
        if math.isfinite(limits[column]):
            found.append((column, limits[column], 2 * end - 1, len(origins)))
            fuzzy_bounds[len(origins)] = end, contents.bounds(var)[end]
            origins.append(var)
        limits[column] = math.inf if end else -math.inf
    table = np.array(found, float).reshape(-1, 4)
    (column, sense, origin), count = table.T[[0, 2, 3]].astype(int), len(table)
    sides = Summands(
        np.arange(2 * count),
        np.append(program.terms.first_variable + column, 0 * column),
        np.zeros(2 * count, int),
        np.append(np.ones(count), table[:, 1]),
    )
    program = replace(program.with_relations(sides, sense, origin), lower=box[0], upper=box[1])
    return replace(reading, program=program, origins=origins, fuzzy_bounds=fuzzy_bounds)


def settled(reading: Reading, ranking: Ranking) -> Reading:
    """The reading to solve. A state's column is its rank, or with rules its mean.

    A state that follows a rule stays as it is, and the rules' own reduction finds its deviation.
    """
    program, states = reading.program, reading.states_without_rules
    if states is None:
        return reading
    with reading.naming_refusals():
        if reading.adapting is None:
            ranked = partial(coefficients_ranked, program, ranking=ranking)
            return replace(reading, program=settling.at_ranks(program, states, ranked))
        draws = Draws(Basis(program.atoms))
        program = settling.at_means(program, states, lambda own: own.at(means_of(draws, own)))
    return _with_program(reading, program)


def eliminated(reading: Reading, which: Ints, objectives: bool = False) -> Reading:
    """The reading in which the relations `which`, and perhaps the objectives, have the data and
    decisions in place of the states that follow no rule."""
    if (states := reading.states_without_rules) is None:
        return reading
    with reading.naming_refusals():
        program = settling.eliminated(reading.program, states, which, objectives)
    return _with_program(reading, program)


def _with_program(reading: Reading, program: FuzzyProgram) -> Reading:
    adapting = reading.adapting and replace(reading.adapting, program=program)
    return replace(reading, program=program, adapting=adapting)
