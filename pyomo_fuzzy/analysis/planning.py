"""From the `constraints` option to a treatment for each relation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.modeling.reader import Reading
from pyomo_fuzzy.numbers.rankings import as_ranking
from pyomo_fuzzy.programs.criteria import EndPoints, Lexicographic
from pyomo_fuzzy.programs.reduction import Plan
from pyomo_fuzzy.programs.treatments import Graded, Soft, Treatment


def plan_for(model: Any, reading: Reading, ranking: Any, constraints: Any) -> Plan:
    """A member of an indexed constraint takes its own treatment before its container's."""
    relations = reading.program.relations
    treatments: list[Treatment] = [ranking]
    chosen = np.zeros(len(reading.origins), int)
    if isinstance(constraints, Mapping):
        keys = {id(_component(model, key, reading)): k for k, key in enumerate(constraints, 1)}
        treatments += map(_as_treatment, constraints.values())
        for number, origin in enumerate(reading.origins):
            chosen[number] = keys.get(id(origin)) or keys.get(id(origin.parent_component()), 0)
    elif constraints is not None:
        treatments.append(_as_treatment(constraints))
        chosen[:] = 1
        if isinstance(treatments[1], Soft):  # it softens constraints, and a bound is not one
            treatments[0], chosen[list(reading.fuzzy_bounds)] = treatments[1].ranking or ranking, 0

    alike: dict[Any, int] = {}  # equal treatments are reduced together
    group = np.array([alike.setdefault(_key(t), k) for k, t in enumerate(treatments)])[chosen]
    plan = [(treatments[k], np.flatnonzero(group[relations.origin] == k)) for k in np.unique(group)]
    decided = reading.program.decided_relations()
    blanket = reading.program.has_decisions and not isinstance(constraints, Mapping)
    for treatment, which in plan:
        if isinstance(treatment, (Graded, Soft)) and (blanket or decided[which].any()):
            raise OptionError(
                f"{type(treatment).__name__} has no meaning for a constraint with fuzzy variables. "
                'Treat it by a ranking, "endpoints" or Lexicographic(criteria).'
            )
        if isinstance(treatment, (Lexicographic, EndPoints)):
            for origin in set(relations.origin[which].tolist()) & reading.fuzzy_bounds.keys():
                raise OptionError(
                    f"The fuzzy bound {reading.name_of(origin)} can be treated only by one figure. "
                    "Write it as a constraint, or give it a ranking in a dict of treatments."
                )
    return plan


def treatment_of(model: Any, constraint: Any, options: Any) -> Treatment:
    """The treatment that `plan_for` gives to one constraint."""
    chosen = options.constraints
    if isinstance(chosen, Mapping):
        found = (model.find_component(key) if isinstance(key, str) else key for key in chosen)
        by_id = dict(zip(map(id, found), chosen.values(), strict=True))
        chosen = by_id.get(id(constraint), by_id.get(id(constraint.parent_component())))
    return options.ranking if chosen is None else _as_treatment(chosen)


def _key(treatment: Treatment) -> Any:
    try:
        hash(treatment)
    except TypeError:  # a ranking by an object that has no hash
        return id(treatment)
    return treatment


def _as_treatment(value: Any) -> Treatment:
    if isinstance(value, (Graded, Soft, Lexicographic)):
        return value
    if isinstance(value, str) and value == "endpoints":
        return EndPoints()
    try:
        return as_ranking(value)
    except OptionError as error:
        raise OptionError(
            f"constraints: {error} A constraint also takes Possibility(level), Necessity(level), "
            "Credibility(level), Feasibility(level), Soft(tolerance), Lexicographic(criteria) or "
            '"endpoints".'
        ) from None


def _component(model: Any, key: Any, reading: Reading) -> Any:
    component = model.find_component(key) if isinstance(key, str) else key
    bounded = (reading.origins[origin] for origin in reading.fuzzy_bounds)
    if getattr(component, "ctype", None) is pyo.Constraint:
        block = component.parent_block()
        while block is not None and block is not model:
            block = block.parent_block()
        if block is model:
            return component
    elif any(component is var or component is var.parent_component() for var in bounded):
        return component
    raise OptionError(
        f"constraints: the key {getattr(key, 'name', key)!r} is not a constraint of this model. "
        "Use a constraint, a member of one or its name, or a variable with a fuzzy bound."
    )


def replaced_origins(reading: Reading, plan: Plan) -> set[int]:
    """The constraints that the reduction changes: the fuzzy ones, and the soft ones."""
    changed = reading.program.fuzzy_relations()
    for treatment, which in plan:
        changed[which] |= isinstance(treatment, Soft)
    return set(reading.program.relations.origin[changed].tolist())
