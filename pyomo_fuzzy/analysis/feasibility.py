"""How safe a plan is: the possibility and necessity that each fuzzy constraint holds."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from pyomo_fuzzy.analysis.studies.states import eliminated, with_states
from pyomo_fuzzy.analysis.studies.study import require_crisp_decisions
from pyomo_fuzzy.errors import ModelError
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.modeling.disjuncts import copied_rows, unchosen_blocks
from pyomo_fuzzy.modeling.reading.reader import read
from pyomo_fuzzy.modeling.rewrites import standing_options
from pyomo_fuzzy.programs.degrees import Undefined, degrees_at
from pyomo_fuzzy.results.feasibility import Degrees, FeasibilityReport


def feasibility(model: Any, states: Any = None) -> FeasibilityReport:
    """How possible and how necessary each fuzzy constraint is at the variables' current values.

    Args:
        model: A Pyomo model with a plan in its variables.
        states: Variables that follow the data, such as stock. The equalities that settle them
            then always hold, and the risk shows in their bounds and the rows that use them.
    """
    return feasibility_of(model, states, ComponentMap())


def feasibility_of(model: Any, states: Any, plan: Any) -> FeasibilityReport:
    """The same, where `plan` has values for some variables in place of their own."""
    contents = contents_of(model)
    rows = [*contents.constraints, *(row for row, _, _ in copied_rows(model))]
    unchosen = unchosen_blocks(model, plan)
    contents.constraints = [row for row in rows if id(row.parent_block()) not in unchosen]
    valued = [var for var in contents.declared(pyo.Var) if var.value is not None or var in plan]
    reading = read(contents, [], to_solve=False, also=valued)
    require_crisp_decisions(reading, "feasibility")
    states = standing_options(model).get("states") if states is None else states
    reading = with_states(model, reading, states)
    reading = eliminated(reading, np.arange(len(reading.program.relations)))
    program, relations = reading.program, reading.program.relations
    origins = relations.origin[program.fuzzy_relations()]
    if reading.states is not None:
        origins = np.setdiff1d(origins, relations.origin[reading.states.equalities])
    which = np.flatnonzero(np.isin(relations.origin, origins))
    x = reading.known_values(program.terms.columns_of(program.differences(which).term), plan)
    try:
        degrees = degrees_at(program, which, x)
    except Undefined as error:
        name = reading.name_of(relations.origin[error.relation])
        raise ModelError(f"{name} is undefined at the variables' current values.") from None

    found = ComponentMap()
    for origin, own in zip(relations.origin[which].tolist(), degrees.tolist(), strict=True):
        key = reading.origins[origin]  # a range, or a variable's bounds, may be two relations
        found[key] = Degrees(*map(min, own, found.get(key, own)))
    equalities = [reading.origins[k] for k in relations.origin[which[relations.sense[which] == 0]]]
    return FeasibilityReport(found.items(), reading.model, equalities)
