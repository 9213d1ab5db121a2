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
from pyomo_fuzzy.modeling.reading.reader import read
from pyomo_fuzzy.modeling.rewrites import copied_rows, standing_options
from pyomo_fuzzy.numbers.base import FuzzyNumber, highest_level
from pyomo_fuzzy.results.feasibility import Degrees, FeasibilityReport

_HOLDS = 1e-10  # a miss of this share of a constraint's terms is a solve's rounding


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
    contents.constraints += [
        row
        for row, disjunct, _ in copied_rows(model)
        if round(plan.get(disjunct.binary_indicator_var, bool(disjunct.indicator_var.value)))
    ]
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
    differences = program.differences(which)
    x = reading.known_values(program.terms.columns_of(differences.term), plan)
    atoms, atom, weights = program.evaluated(differences, x)
    for owner in differences.owner[~np.isfinite(weights)][:1]:
        name = reading.name_of(relations.origin[which[owner]])
        raise ModelError(f"{name} is undefined at the variables' current values.")
    low, high = atoms.cuts(0.5)
    sizes = abs(weights) * (abs(low) + abs(high))[atom]

    found = ComponentMap()
    ends = np.searchsorted(differences.owner, np.arange(len(which) + 1))
    for relation, start, end in zip(which, ends[:-1], ends[1:], strict=True):
        excess = atoms.combination(atom[start:end], weights[start:end])
        key, sense = reading.origins[relations.origin[relation]], relations.sense[relation]
        for side in (sense,) if sense else (1, -1):
            degrees = _at_most(excess * float(side), _HOLDS * sizes[start:end].sum())
            found[key] = Degrees(*map(min, degrees, found.get(key, degrees)))
    equalities = [reading.origins[k] for k in relations.origin[which[relations.sense[which] == 0]]]
    return FeasibilityReport(found.items(), reading.model, equalities)


def _at_most(number: FuzzyNumber, limit: float) -> Degrees:
    return Degrees(
        highest_level(lambda alpha: number.alpha_cut(alpha)[0] <= limit),
        1 - highest_level(lambda alpha: number.alpha_cut(alpha)[1] > limit),
    )
