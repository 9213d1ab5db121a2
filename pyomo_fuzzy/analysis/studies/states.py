"""From the `states` option to a reading in which those variables follow the data."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_fuzzy.errors import OptionError, UnsupportedModelError
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.modeling.reading.reader import Reading
from pyomo_fuzzy.numbers.rankings import Ranking
from pyomo_fuzzy.programs.arrays import Ints
from pyomo_fuzzy.programs.fuzzy import Relations, Summands
from pyomo_fuzzy.programs.reductions.states import (
    States,
    substituted,
    with_plain_products,
    with_settled_states,
)


def members(model: Any, states: Any) -> list[Any]:
    """The variables that `states` names: one or a list of variables, members, slices or names."""
    found: list[Any] = []
    for given in states if isinstance(states, (list, tuple, set)) else [states]:
        state = model.find_component(given) if isinstance(given, str) else given
        if hasattr(state, "expanded_items"):  # a slice
            state = pyo.Reference(state)
        if getattr(state, "ctype", None) is not pyo.Var:
            name = getattr(given, "name", given)
            raise OptionError(f"states: {name!r} is not a variable. Pass a list of Vars.")
        found += state.values() if state.is_indexed() else [state]
    for var in found:
        if var.model() is not model.model():
            raise OptionError(f"states: {var.name} belongs to another model.")
    return found


def with_states(model: Any, reading: Reading, states: Any) -> Reading:
    """The reading with its `states` found, and their bounds as relations. Nothing is put in yet."""
    if states is None:
        return reading
    for decision in reading.symbols.decisions.values():
        raise UnsupportedModelError(
            f"states= is for a crisp plan, and {decision.name} is a fuzzy variable."
        )
    known = (reading.symbols.columns.get(id(var), -1) for var in members(model, states))
    columns = np.array(sorted({column for column in known if column >= 0}), int)
    if not len(columns):
        return reading
    for column in columns[reading.program.integer[columns]][:1]:
        raise UnsupportedModelError(
            f"states: {reading.variables[column].name} is an integer, so it cannot follow data "
            "that vary continuously. Declare it as a real number."
        )
    with reading.naming_refusals():
        found = States.of(reading.program, columns)
        if (plain := with_plain_products(reading.program, found)) is not reading.program:
            reading, found = replace(reading, program=plain), States.of(plain, columns)
    return replace(_bounds_as_relations(model, reading, columns), states=found)


def _bounds_as_relations(model: Any, reading: Reading, columns: Ints) -> Reading:
    program, contents = reading.program, contents_of(model)
    origins, fuzzy_bounds = list(reading.origins), dict(reading.fuzzy_bounds)
    box, found = (program.lower.copy(), program.upper.copy()), []
    for column in columns.tolist():
        var = reading.variables[column]
        for end, limits in enumerate(box):
            if math.isfinite(limits[column]):
                found.append((column, limits[column], 2 * end - 1, len(origins)))
                fuzzy_bounds[len(origins)] = end, contents.bounds(var)[end]
                origins.append(var)
            limits[column] = math.inf if end else -math.inf
    table = np.array(found, float).reshape(-1, 4)
    (column, _, sense, origin), count = table.T.astype(int), len(table)
    sides = Summands(
        np.arange(2 * count),
        np.append(program.terms.first_variable + column, 0 * column),
        np.zeros(2 * count, int),
        np.append(np.ones(count), table[:, 1]),
    )
    body, old = len(program.ends) + np.arange(count), program.relations
    relations = Relations(
        np.append(old.body, body),
        np.append(old.limit, body + count),
        np.append(old.sense, sense),
        np.append(old.origin, origin),
    )
    program = program.with_sides(sides, 2 * count)
    program = replace(program, relations=relations, lower=box[0], upper=box[1])
    return replace(reading, program=program, origins=origins, fuzzy_bounds=fuzzy_bounds)


def settled(reading: Reading, ranking: Ranking) -> Reading:
    """The reading to solve, in which a state's column is its rank."""
    if reading.states is None:
        return reading
    with reading.naming_refusals():
        program = with_settled_states(reading.program, reading.states, ranking)
    first = len(reading.program.ends)
    sides = {int(column): first + k for k, column in enumerate(reading.states.columns)}
    return replace(reading, program=program, state_sides=sides)


def eliminated(reading: Reading, which: Ints) -> Reading:
    """The reading in which the relations `which` have the data and decisions in place of states."""
    states, relations = reading.states, reading.program.relations
    if states is None:
        return reading
    which = np.setdiff1d(which, states.equalities)
    sides = np.append(relations.body[which], relations.limit[which])
    with reading.naming_refusals():
        return replace(reading, program=substituted(reading.program, states, states.values, sides))
