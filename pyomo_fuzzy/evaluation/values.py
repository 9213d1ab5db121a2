"""The fuzzy value of an expression, under a plan or at the variables' current values."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from pyomo_fuzzy.adjustable.closed_loop import RuleCoefficients, mean_under, rank_at, value_under
from pyomo_fuzzy.adjustable.loaded import has_loaded_plan
from pyomo_fuzzy.adjustable.policy import policy_of
from pyomo_fuzzy.adjustable.preparation import eliminated, settled, with_dependent_variables
from pyomo_fuzzy.arrays import Floats, sums
from pyomo_fuzzy.counterparts.measures import coefficients_ranked
from pyomo_fuzzy.errors import ModelError
from pyomo_fuzzy.evaluation.plans import GivenPlan, read_in_force
from pyomo_fuzzy.modeling import nodes
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.contents import Contents
from pyomo_fuzzy.modeling.expansion import shortened
from pyomo_fuzzy.modeling.maps import ByComponent
from pyomo_fuzzy.modeling.param import FuzzyParamData
from pyomo_fuzzy.modeling.reader import read
from pyomo_fuzzy.modeling.references import referent
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.rankings import Average
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram
from pyomo_fuzzy.runtime.deadline import checked
from pyomo_fuzzy.solving.objectives import Achieved, Objectives
from pyomo_fuzzy.solving.result import dependent_values


def fuzzy_value(expr: Any, plan: Any = None, states: Any = None) -> FuzzyNumber:
    """The fuzzy number that an expression takes under a plan, or at the variables' current values.

    Args:
        expr: An expression, an objective, a named expression, a parameter entry or a variable.
        plan: A `Result`, stored or not, which brings its own states and rules; or a dict from
            variables or their names to values. By default, the variables' current values, with
            the last solve's states and rules for as long as they hold its plan.
        states: Variables that follow the data, for a plan that brings none.
    """
    expr = referent(expr)
    if isinstance(expr, (FuzzyParamData, FuzzyNumber)):
        return expr if isinstance(expr, FuzzyNumber) else expr.number
    if getattr(expr, "is_indexed", bool)() or not getattr(expr, "is_numeric_type", lambda: True)():
        raise ModelError(
            f"fuzzy_value takes one numeric expression, and {shortened(expr)} is not one. Pass a "
            "single member of an indexed component, or the body of a constraint; or add up the "
            "members, as sum(m.holding.values()) does."
        )
    variables = nodes.leaves(expr, nodes.VARIABLE) or nodes.leaves(expr, nodes.DECISION)
    model = variables[0].model() if variables else None
    if model is None or (plan is None and states is None and not has_loaded_plan(model)):
        return values_under(None, [expr], GivenPlan(is_whole=False))[0]
    return values_under(model, [expr], GivenPlan.of(model, plan, states))[0]


def values_under(model: Any, expressions: Sequence[Any], plan: GivenPlan) -> list[FuzzyNumber]:
    return _values(*_played(_compiled(model, expressions, plan), plan))


def objectives_under(model: Any, objectives: Sequence[Any], plan: GivenPlan) -> Objectives:
    """Each with its fuzzy value and its default rank, which for a plan with rules is its mean."""
    compiled = _compiled(model, objectives, plan)
    program, x, policy = played = _played(compiled, plan)
    if compiled.states is not None and not plan.rules:  # the terms are those that a solve has
        program, x = settled(compiled, Average()).program, _with_states_ranked(compiled, x)
    rank = partial(rank_at, program, as_mean=bool(plan.rules))
    ranks = [
        rank(k, x) if policy is None else mean_under(policy, k, x) for k in range(len(objectives))
    ]
    achieved = map(Achieved, _values(*played), ranks, program.senses)
    return Objectives(zip(objectives, achieved, strict=True), model.model())


def _played(
    compiled: CompiledModel, plan: GivenPlan
) -> tuple[FuzzyProgram, Floats, RuleCoefficients | None]:
    """The program with the states put into its objectives, and the plan's point and rules."""
    compiled = eliminated(compiled, np.empty(0, int), objectives=True)
    program, sides = compiled.program, np.arange(len(compiled.objectives))
    if compiled.dependent_columns:
        terms = compiled.with_terms_of_states(program.sides.gathered(sides).term)
        x = plan.point(compiled, program.terms.columns_of(np.unique(terms)))
    else:
        terms = np.arange(len(program.terms))
        x = plan.point(compiled, range(len(compiled.variables)))
    if not np.isfinite(program.terms.values(np.nan_to_num(x))[terms]).all():
        raise ModelError(f"{shortened(compiled.objectives[0])} is undefined at {plan.in_messages}.")
    policy = None if compiled.adjustable is None else policy_of(plan.rules, compiled)
    return program, np.nan_to_num(x), policy


def _with_states_ranked(compiled: CompiledModel, x: Floats) -> Floats:
    states, program, x = compiled.states, compiled.program, x.copy()
    assert states is not None
    ranks = coefficients_ranked(program, states.substitution(program.terms).values, Average())
    parts = ranks.weight * program.terms.values(x)[ranks.term]
    x[states.columns] = sums(ranks.owner, parts, len(states.columns))
    return x


def _values(program: FuzzyProgram, x: Floats, policy: RuleCoefficients | None) -> list[FuzzyNumber]:
    value = program.value if policy is None else partial(value_under, policy)
    return [value(side, x) for side in checked(range(len(program.senses)))]


def point_under(model: Any, plan: GivenPlan, objectives: Sequence[Any]) -> ByComponent:
    """Each variable that the plan settles, with its value as `Result.point` has it."""
    compiled = read_in_force(model, plan, objectives)
    compiled = with_dependent_variables(model, compiled, plan.states, plan.seen)
    x = plan.point(compiled, [])
    point, known = compiled.names.point(np.nan_to_num(x)), ~np.isnan(x)
    if compiled.states is not None:
        columns = compiled.states.terms.columns_of(np.unique(compiled.states.values.term))
        known[compiled.states.columns] = known[columns].all()
    if known[list(compiled.dependent_columns)].all():
        policy = None if compiled.adjustable is None else policy_of(plan.rules, compiled)
        for column, number in dependent_values(compiled, np.nan_to_num(x), policy):
            point[compiled.variables[column]] = number
    lacking = {id(compiled.variables[column]) for column in np.flatnonzero(~known)}
    return ByComponent(
        (pair for pair in point.items() if id(pair[0]) not in lacking), compiled.model
    )


def _compiled(model: Any, expressions: Sequence[Any], plan: GivenPlan) -> CompiledModel:
    """The rest of the model is read only if a variable in the expressions follows the data."""
    with plan.as_it_was_fixed():
        alone = read(Contents(), expressions, to_solve=False, whole_squares=True)
    if not any(map(plan.follows(model).__contains__, map(id, alone.variables))):
        return alone
    compiled = read_in_force(model, plan, expressions)
    return with_dependent_variables(model, compiled, plan.states, plan.seen)
