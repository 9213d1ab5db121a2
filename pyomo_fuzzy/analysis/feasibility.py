"""How safe a plan is: the possibility and necessity that each fuzzy constraint holds."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from pyomo_fuzzy.analysis.studies.levels import as_read
from pyomo_fuzzy.analysis.studies.plans import GivenPlan, has_loaded_rules
from pyomo_fuzzy.analysis.studies.preparation import eliminated, with_followers
from pyomo_fuzzy.analysis.studies.study import require_crisp_decisions
from pyomo_fuzzy.errors import ModelError
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.modeling.disjuncts import copied_rows, unchosen_blocks
from pyomo_fuzzy.modeling.reading.reader import read
from pyomo_fuzzy.modeling.reading.reading import Reading
from pyomo_fuzzy.modeling.references import distinct
from pyomo_fuzzy.modeling.rewrites import standing_options
from pyomo_fuzzy.programs.arrays import Floats, Ints
from pyomo_fuzzy.programs.degrees import Undefined, degrees_at, degrees_under
from pyomo_fuzzy.programs.treatments import Necessity
from pyomo_fuzzy.results.feasibility import Degrees, FeasibilityReport
from pyomo_fuzzy.results.rules import policy_of


def feasibility(
    model: Any, states: Any = None, plan: Any = None, budget: Any = None
) -> FeasibilityReport:
    """How possible and how necessary each fuzzy constraint is under a plan.

    Args:
        model: A Pyomo model. It is not changed.
        states: Variables that follow the data, such as stock. The equalities that settle them
            then always hold, and the risk shows in their bounds and the rows that use them.
        plan: A `Result`, stored or not, which brings its own states and rules; or a dict from
            variables or their names to values. By default, the variables' current values.
        budget: As for `Necessity`. A necessity is then the highest level at which the constraint
            holds under that budget.
    """
    if plan is None and has_loaded_rules(model):
        warnings.warn(
            "The variables hold only the means of a plan that adapts, and are judged here as a "
            "fixed plan. To judge its rules, pass plan=result.",
            stacklevel=2,
        )
    return feasibility_of(model, states, plan, budget)


def feasibility_of(model: Any, states: Any, given: Any, budget: Any = None) -> FeasibilityReport:
    contents, within = contents_of(model), as_read(Necessity(1.0, budget))
    plan = GivenPlan.of(model, given)
    rows = [*contents.constraints, *(row for row, _, _ in copied_rows(model))]
    unchosen = unchosen_blocks(model, plan.values)
    contents.constraints = [row for row in rows if id(row.parent_block()) not in unchosen]
    valued = [v for v in contents.declared(pyo.Var) if v.value is not None or v in plan.values]
    seen = distinct(entry for entries in plan.seen.values() for entry in entries)
    reading = read(contents, [], False, valued, watched=seen)  # a price may be in no row
    require_crisp_decisions(reading, "feasibility")
    if states is None:
        states = standing_options(model).get("states") if plan.states is None else plan.states
    reading = with_followers(model, reading, states, plan.seen)
    reading = eliminated(reading, np.arange(len(reading.program.relations)))
    relations, which = reading.program.relations, _at_risk(reading)
    try:
        with reading.naming_refusals():
            degrees = _degrees(reading, which, plan, within)
    except Undefined as error:
        name = reading.name_of(relations.origin[error.relation])
        where = "the variables' current values" if given is None else "this plan"
        raise ModelError(f"{name} is undefined at {where}.") from None

    found = ComponentMap()
    for origin, own in zip(relations.origin[which].tolist(), degrees.tolist(), strict=True):
        key = reading.origins[origin]  # a range, or a variable's bounds, may be two relations
        found[key] = Degrees(*map(min, own, found.get(key, own)))
    equalities = [reading.origins[k] for k in relations.origin[which[relations.sense[which] == 0]]]
    return FeasibilityReport(found.items(), reading.model, equalities)


def _at_risk(reading: Reading) -> Ints:
    """The relations of each constraint that has fuzzy data or a rule, and settles no state."""
    relations, varies = reading.program.relations, reading.program.fuzzy_relations()
    if reading.adapting is not None:
        varies |= reading.adapting.relations
    origins = relations.origin[varies]
    if reading.states is not None:
        origins = np.setdiff1d(origins, relations.origin[reading.states.equalities])
    return np.flatnonzero(np.isin(relations.origin, origins))


def _degrees(reading: Reading, which: Ints, plan: GivenPlan, within: Necessity) -> Floats:
    program, adapting = reading.program, reading.adapting
    terms = program.differences(which).term
    if adapting is not None and adapting.states is not None:
        terms = np.append(terms, adapting.states.substitution(program.terms).values.term)
    x = plan.point(reading, program.terms.columns_of(np.unique(terms)))
    if adapting is None:
        return degrees_at(program, which, x, within)
    degrees, has_rule = np.empty((len(which), 2)), adapting.relations[which]
    degrees[~has_rule] = degrees_at(program, which[~has_rule], x, within)
    policy = policy_of(plan.rules, reading)
    degrees[has_rule] = degrees_under(policy, which[has_rule], x, within)
    if within.budget is not None and len(policy.at):
        warnings.warn(
            "A budget is charged on the concave envelope of a rule's pieces, so a necessity may "
            "be higher than is shown.",
            stacklevel=4,
        )
    return degrees
