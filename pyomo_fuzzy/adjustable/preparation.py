"""The one preparation of a program whose variables follow the data: as states, or by rules.

`with_dependent_variables` finds them. Then a solve has them `settled`, so that each column is a
rank or a mean, and a question about given data has the states `eliminated`.

From the entries that each variable sees to an `AdjustableVariables`; or why these cannot adapt.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_fuzzy.adjustable import states as settling
from pyomo_fuzzy.adjustable.expectations import Expectations
from pyomo_fuzzy.adjustable.rules import AdjustableVariables, means_of
from pyomo_fuzzy.adjustable.states import States
from pyomo_fuzzy.arrays import Ints
from pyomo_fuzzy.counterparts.measures import coefficients_ranked
from pyomo_fuzzy.errors import OptionError, Unsupported, UnsupportedModelError
from pyomo_fuzzy.modeling import nodes
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.contents import contents_of, copied_rows, is_disaggregation
from pyomo_fuzzy.modeling.maps import variables_in
from pyomo_fuzzy.numbers.basis import Basis
from pyomo_fuzzy.numbers.rankings import Ranking
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.programs.linear_forms import is_function
from pyomo_fuzzy.programs.propagation import tightened_box

_HULL = (
    '{variables} follows the data, and "gdp.hull" has made it a sum of variables that are decided '
    'in advance. Expand the disjunctions by "gdp.bigm" with a bigM= instead.'
)

_INSIDE = (
    "{place} has {variables}, which follows a rule, inside the term {term}. Rules take linear "
    "rows, and a linear or quadratic objective. Write the term with linear rows, as abs(y) is a "
    "second adaptive variable that is at least y and -y; or leave the variable out of adaptive=."
)
_PRODUCT = (
    "{place} multiplies {variables}, which follows a rule, by a variable. Rules take linear rows. "
    "Write the product with linear rows, as y <= M*on switches y off; or leave the variable out of "
    "adaptive=."
)
_DATA_INSIDE = (
    "{place} has fuzzy data inside the term {term}, which a plan with rules does not take there. "
    "Write it as a FuzzyParam times a crisp term, or leave adaptive= out."
)


def with_dependent_variables(
    model: Any,
    compiled: CompiledModel,
    states: Any,
    seen: Mapping[Any, Any] | None = None,
    pieces: int = 1,
) -> CompiledModel:
    """The reading with its `states` found, and the variables that have `seen` data. Their bounds
    become relations. Nothing is put in yet."""
    if states is None and not seen:
        return compiled
    for decision in compiled.symbols.decisions.values():
        raise UnsupportedModelError(
            f"{'adaptive' if seen else 'states'}= is for a crisp plan, and {decision.name} is a "
            "fuzzy variable."
        )
    columns = state_columns(model, compiled, states)
    adaptive = adaptive_columns(compiled, seen or {}, columns)
    if not len(columns) + len(adaptive):
        return compiled
    program = without_crisp_atoms(compiled.program) if len(adaptive) else compiled.program
    with compiled.naming_errors():
        found = States.of(program, columns) if len(columns) else None
        varying = adaptive if found is None else np.append(adaptive, found.varying(adaptive))
        _require_no_hull(compiled, varying, np.union1d(columns, adaptive))
    with_bounds = replace(compiled, program=program, states=found)
    followers = np.union1d(columns, adaptive)
    compiled = with_bounds_as_relations(model, with_bounds, followers, followers)
    if not seen or not len(adaptive):
        return compiled
    return replace(compiled, adjustable=adapting_in(compiled, program, adaptive, seen, pieces))


def _require_no_hull(compiled: CompiledModel, varying: Ints, followers: Ints) -> None:
    """`gdp.hull` writes a variable as a sum of copies, which would be decided in advance."""
    program, relations = compiled.program, compiled.program.relations
    has_one = program.relations_with(program.terms.have(varying, program.sides.term))
    for k in np.flatnonzero(has_one & (relations.sense == 0)).tolist():
        if is_disaggregation(compiled.origins[relations.origin[k]]):
            columns = program.terms.columns_of(program.differences(np.array([k])).term)
            if not np.isin(columns, followers).all():
                raise Unsupported(_HULL, columns=np.intersect1d(columns, varying).tolist())


def state_columns(model: Any, compiled: CompiledModel, states: Any) -> Ints:
    named = variables_in(model, [] if states is None else states)
    known = (compiled.symbols.columns.get(id(var), -1) for _, var in named)
    columns = np.array(sorted({column for column in known if column >= 0}), int)
    for column in columns[compiled.program.integer[columns]][:1]:
        raise UnsupportedModelError(
            f"states: {compiled.variables[column].name} is an integer, so it cannot follow data "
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


def with_bounds_as_relations(
    model: Any, compiled: CompiledModel, lower: Ints, upper: Ints
) -> CompiledModel:
    """The `lower` bounds of some columns, and the `upper` bounds of some."""
    program, contents = compiled.program, contents_of(model)
    origins, fuzzy_bounds = list(compiled.origins), dict(compiled.fuzzy_bounds)
    box, found = (program.lower.copy(), program.upper.copy()), []
    for column, end in sorted([(j, 0) for j in lower.tolist()] + [(j, 1) for j in upper.tolist()]):
        var, limits = compiled.variables[column], box[end]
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
    return replace(compiled, program=program, origins=origins, fuzzy_bounds=fuzzy_bounds)


def settled(compiled: CompiledModel, ranking: Ranking) -> CompiledModel:
    """The reading to solve. A state's column is its rank, or with rules its mean.

    A state that follows a rule stays as it is, and the rules' own reduction finds its deviation.
    """
    program, states = compiled.program, compiled.states_without_rules
    if states is None:
        return compiled
    with compiled.naming_errors():
        if compiled.adjustable is None:
            ranked = partial(coefficients_ranked, program, ranking=ranking)
            return replace(compiled, program=settling.at_ranks(program, states, ranked))
        draws = Expectations(Basis(program.atoms))
        program = settling.at_means(program, states, lambda own: own.at(means_of(draws, own)))
    return _with_program(compiled, program)


def eliminated(compiled: CompiledModel, which: Ints, objectives: bool = False) -> CompiledModel:
    """The reading in which the relations `which`, and perhaps the objectives, have the data and
    decisions in place of the states that follow no rule."""
    if (states := compiled.states_without_rules) is None:
        return compiled
    with compiled.naming_errors():
        program = settling.eliminated(compiled.program, states, which, objectives)
    return _with_program(compiled, program)


def _with_program(compiled: CompiledModel, program: FuzzyProgram) -> CompiledModel:
    adjustable = compiled.adjustable and replace(compiled.adjustable, program=program)
    return replace(compiled, program=program, adjustable=adjustable)


def adaptive_columns(compiled: CompiledModel, seen: Mapping[Any, Any], states: Ints) -> Ints:
    """A variable that is fixed, or that nothing uses, has no column and needs no rule."""
    known = (compiled.symbols.columns.get(id(var), -1) for var in seen)
    columns = np.array(sorted(column for column in known if column >= 0), int)
    for column in np.intersect1d(columns, states)[:1]:
        raise OptionError(
            f"{compiled.variables[column].name} is in both states= and adaptive=. A state is what "
            "the data leave, as stock is, and an adaptive variable is decided. Keep it in one."
        )
    for column in columns[compiled.program.integer[columns]][:1]:
        raise UnsupportedModelError(
            f"adaptive: {compiled.variables[column].name} is an integer, which is decided in "
            "advance and cannot follow a rule. Leave it out of adaptive=, or make it a real number."
        )
    return columns


def adapting_in(
    compiled: CompiledModel,
    bounded: FuzzyProgram,
    columns: Ints,
    seen: Mapping[Any, Any],
    pieces: int,
) -> AdjustableVariables:
    """`bounded` is the reading's program before its bounds became relations."""
    program, states = compiled.program, compiled.states
    if states is not None:
        follows = states.follow(columns)
        states = states.only(follows) if follows.any() else None
    observations, numbers = (
        _observations(compiled),
        compiled.watched_numbers | compiled.symbols.atoms,
    )
    is_fuzzy = Basis(program.atoms).spreads[observations.atom] > 0
    varies = set(observations.owner[is_fuzzy].tolist())
    pairs = [
        (place, number)
        for place, column in enumerate(columns.tolist())
        for entry in seen[compiled.variables[column]]
        if (number := numbers.get(id(entry))) in varies
    ]
    variable, observation = np.array(pairs, int).reshape(-1, 2).T
    parts = states, columns, variable, observation, observations, pieces, _signs(bounded)
    adjustable = AdjustableVariables(program, program, *parts)
    _require_linear_entries(compiled, adjustable)
    with compiled.naming_errors():
        _require_linear_rows(adjustable)
    _require_no_copies(compiled, adjustable)
    return adjustable


def _observations(compiled: CompiledModel) -> Summands:
    """Observation k is atom k. After those come the computed entries that are seen."""
    program, own = compiled.program, np.arange(len(compiled.symbols.entries))
    computed = program.sides.gathered(np.array([side for _, side in compiled.watched], int))
    after = len(own) + np.arange(len(compiled.watched))
    return Summands.joined([Summands(own, 0 * own, own, np.ones(len(own))), computed.moved(after)])


def _signs(program: FuzzyProgram) -> Ints:
    which = np.flatnonzero(~program.fuzzy_relations())
    which = which[~np.isin(program.relations.origin[which], program.conditional)]
    rows = program.differences(which).matrix(len(which), len(program.terms))
    crisp = CrispProgram.of_variables(program.terms, program.lower, program.upper, program.integer)
    lower, upper = tightened_box(
        crisp.with_comparisons(rows, program.relations.sense[which], which)
    )
    return np.where(lower >= 0, 1, np.where(upper <= 0, -1, 0))


def _require_linear_entries(compiled: CompiledModel, adjustable: AdjustableVariables) -> None:
    formulas = list(adjustable.program.atoms.formulas)
    for sight in np.unique(adjustable.observation, return_index=True)[1].tolist():
        if (number := adjustable.observation[sight]) < len(compiled.symbols.entries):
            continue
        is_curved = np.isin(
            adjustable.observations.gathered(np.array([number])).atom, formulas
        ).any()
        if is_curved or adjustable.pieces > 1:
            var = compiled.variables[adjustable.columns[adjustable.variable[sight]]]
            entry = compiled.observed(number)
            sources = ", ".join(own.name for own in nodes.leaves(entry, nodes.FUZZY))
            limit = "A rule can see such an entry only if it is a sum of others"
            raise UnsupportedModelError(
                f"adaptive: {var.name} sees {entry.name}, which is computed from {sources}. "
                f"{limit}, and with pieces=1. Let it see those instead."
            )


def _require_linear_rows(adjustable: AdjustableVariables) -> None:
    program, followers = adjustable.program, adjustable.followers
    sides, terms, relations = program.sides, program.terms, program.relations
    origin = np.full(len(program.ends), -1)  # of each side
    origin[relations.body], origin[relations.limit] = relations.origin, relations.origin
    is_objective = sides.owner < len(program.senses)
    counts = is_objective | np.isin(
        sides.owner, program.sides_of(np.flatnonzero(adjustable.relations))
    )
    curved = terms.nonlinear_in(followers)[sides.term]
    is_inside = is_function(terms)[sides.term]
    faults = {
        _INSIDE: curved & is_inside,
        _PRODUCT: curved & ~is_objective,
        _DATA_INSIDE: counts & program.fuzzy_terms[sides.term],
    }
    for reason, where in faults.items():
        for k in np.flatnonzero(where)[:1]:
            columns = np.intersect1d(terms.columns_of(sides.term[[k]]), followers).tolist()
            term = int(sides.term[k]) - terms.first_nonlinear if is_inside[k] else None
            raise Unsupported(reason, int(origin[sides.owner[k]]), term, columns)
    limited = [j for _, own in program.ordered_sets for j in own]
    limited += [j for root in program.roots for j in root.columns]
    if columns := np.intersect1d(limited, followers).astype(int).tolist():
        reason = "adaptive: {variables} follows a rule, so it cannot be in an SOS constraint or "
        raise Unsupported(reason + "under a root. Leave it out of adaptive=.", columns=columns)


def _require_no_copies(compiled: CompiledModel, adjustable: AdjustableVariables) -> None:
    followers = {id(compiled.variables[column]) for column in adjustable.followers.tolist()}
    for row, _, _ in copied_rows(compiled.model):
        for var in (var for var in nodes.leaves(row.expr, nodes.VARIABLE) if id(var) in followers):
            raise _in_a_disjunct(row.name, var.name)


def _in_a_disjunct(row: str, variable: str) -> UnsupportedModelError:
    return UnsupportedModelError(
        f'{row} lies in a disjunct and has {variable}, which follows a rule, so "fuzzy.rank" must '
        'not make it crisp. Leave "fuzzy.rank" out, give "gdp.bigm" a bigM=, and then solve.'
    )


def require_no_rule_in_disjuncts(compiled: CompiledModel) -> None:
    """For `fuzzy.rank`: the copies of such a row would keep slopes that a later solve has not."""
    program, adjustable = compiled.program, compiled.adjustable
    if adjustable is None:
        return
    is_conditional = np.isin(program.relations.origin, program.conditional)
    has_rule = program.relations_with(adjustable.in_summands(program, program.sides))
    for k in np.flatnonzero(has_rule & is_conditional)[:1]:
        columns = program.terms.columns_of(program.differences(np.array([k])).term)
        for column in np.intersect1d(columns, adjustable.followers)[:1]:
            name = compiled.names.of_origin(program.relations.origin[k])
            raise _in_a_disjunct(name, compiled.variables[column].name)
