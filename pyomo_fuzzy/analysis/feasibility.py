"""How safe a plan is: the possibility and necessity that each fuzzy constraint holds."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_fuzzy.analysis.studies.levels import as_read
from pyomo_fuzzy.analysis.studies.plans import GivenPlan, read_in_force
from pyomo_fuzzy.analysis.studies.preparation import eliminated, with_followers
from pyomo_fuzzy.analysis.studies.study import require_crisp_decisions
from pyomo_fuzzy.analysis.trials.staging import Staged, staged
from pyomo_fuzzy.errors import ModelError
from pyomo_fuzzy.modeling.reading.reading import Reading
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
            variables or their names to values. A crisp limit that it breaks is listed too. By
            default, the variables' current values, with the last solve's states and rules for as
            long as they hold its plan.
        budget: As for `Necessity`. A necessity is then the highest level at which the constraint
            holds under that budget.
    """
    given = GivenPlan.of(model, plan, states)
    given.warn_of_loaded_rules(model)
    return feasibility_of(model, given, budget)


def feasibility_of(model: Any, plan: GivenPlan, budget: Any = None) -> FeasibilityReport:
    within = as_read(Necessity(1.0, budget))
    written = read_in_force(model, plan, [])
    require_crisp_decisions(written, "feasibility")
    stage = staged(model, written, plan, needs_all=plan.is_whole)
    reading = with_followers(model, written, plan.states, plan.seen)
    reading = eliminated(reading, np.arange(len(reading.program.relations)))
    relations, which = reading.program.relations, _at_risk(reading)
    try:
        with reading.naming_refusals():
            degrees = _degrees(reading, which, plan, within, stage)
    except Undefined as error:
        name = reading.name_of(relations.origin[error.relation])
        raise ModelError(f"{name} is undefined at {plan.in_messages}.") from None

    found = ComponentMap()
    for origin, own in zip(relations.origin[which].tolist(), degrees.tolist(), strict=True):
        key = reading.origins[origin]  # a range, or a variable's bounds, may be two relations
        found[key] = Degrees(*map(min, own, found.get(key, own)))
    found.update((key, Degrees(0.0, 0.0)) for key in stage.broken if plan.is_whole)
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


def _degrees(
    reading: Reading, which: Ints, plan: GivenPlan, within: Necessity, stage: Staged
) -> Floats:
    program, adapting = reading.program, reading.adapting

    def tolerances(relations: Ints) -> Floats:
        halves, sense = program.halves(relations)
        keys = (id(reading.origins[k]) for k in program.relations.origin[halves].tolist())
        return np.array([stage.tolerances[side] for side in zip(keys, sense.tolist(), strict=True)])

    terms = reading.with_terms_of_states(program.differences(which).term)
    x = plan.point(reading, program.terms.columns_of(np.unique(terms)))
    if adapting is None:
        return degrees_at(program, which, x, within, tolerances(which))
    degrees, has_rule = np.empty((len(which), 2)), adapting.relations[which]
    fixed, ruled, policy = which[~has_rule], which[has_rule], policy_of(plan.rules, reading)
    degrees[~has_rule] = degrees_at(program, fixed, x, within, tolerances(fixed))
    degrees[has_rule] = degrees_under(policy, ruled, x, within, tolerances(ruled))
    if within.budget is not None and len(policy.at):
        warnings.warn(
            "A budget is charged on the concave envelope of a rule's pieces, so a necessity may "
            "be higher than is shown.",
            stacklevel=4,
        )
    return degrees
