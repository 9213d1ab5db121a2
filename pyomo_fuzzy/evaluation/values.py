"""The fuzzy values of expressions under a plan, or at the variables' current values."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from pyomo_fuzzy.adjustable.closed_loop import ClosedLoop
from pyomo_fuzzy.adjustable.loaded import has_loaded_plan
from pyomo_fuzzy.adjustable.preparation import eliminated, with_centred_states
from pyomo_fuzzy.arrays import Floats, Ints, Matrix
from pyomo_fuzzy.counterparts.measures import coefficients_ranked
from pyomo_fuzzy.errors import ModelError
from pyomo_fuzzy.evaluation.plans import GivenPlan, Plan
from pyomo_fuzzy.evaluation.reader import AppliedPlan, PlanReader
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
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, starts
from pyomo_fuzzy.runtime.deadline import checked
from pyomo_fuzzy.solving.objectives import Achieved, Objectives
from pyomo_fuzzy.solving.options import Variables


def fuzzy_value(expr: Any, plan: Plan = None, states: Variables | None = None) -> FuzzyNumber:
    """The fuzzy number that an expression takes under a plan, or at the variables' current values.

    Args:
        expr: An expression, an objective, a named expression, a parameter entry or a variable.
        plan: A `Result`, stored or not, which brings its own states and rules; or a dict from
            variables or their names to values. By default, the variables' current values, with
            the last solve's states and rules for as long as they hold its plan.
        states: Variables that follow the data, for a plan that brings none.

    Returns:
        The expression's value by the extension principle. An entry that occurs twice is one
        quantity.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.buy, m.price = pyo.Var(initialize=10), pf.FuzzyParam(initialize=(1, 2, 4))
        >>> pf.fuzzy_value(m.price * m.buy).support
        (10.0, 40.0)
        >>> pf.fuzzy_value(m.price * m.buy, plan={"buy": 3}).core
        (6.0, 6.0)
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
    """Return the fuzzy value of each expression under `plan`.

    The rest of `model` is read only if an expression has a dependent variable.
    """
    with plan.as_it_was_fixed():
        alone = read(Contents(), expressions, to_solve=False, whole_squares=True)
    applied = AppliedPlan(model, plan, alone)
    if _has_dependent_objective(applied):
        (applied,) = PlanReader(model, [plan], expressions, True).applied(all_objectives=True)
    return objective_values(applied)


def objective_values(applied: AppliedPlan) -> list[FuzzyNumber]:
    """Return the fuzzy value of each objective that was compiled with the plan."""
    loop = _closed_loop(_for_objectives(applied), applied.plan)
    return [loop.value(side) for side in checked(range(len(loop.compiled.objectives)))]


def objectives_under(applied: AppliedPlan) -> Objectives:
    """Return each objective with its fuzzy value and its default rank under the plan.

    The rank is the one that a solve would have given it. For an adjustable plan that is its mean.
    """
    compiled = _for_objectives(applied)
    loop, sides = _closed_loop(compiled, applied.plan), range(len(compiled.objectives))
    if applied.plan.is_static:
        program = with_centred_states(compiled, Average()).program
        ranks = map(partial(_rank_at, program, _with_states_ranked(compiled, loop.x)), sides)
    else:
        ranks = map(loop.mean, sides)
    achieved = map(Achieved, map(loop.value, checked(sides)), ranks, compiled.program.senses)
    return Objectives(zip(compiled.objectives, achieved, strict=True), applied.model.model())


def point_under(applied: AppliedPlan) -> ByComponent:
    """Return each variable that the plan settles, with its value as `Result.point` has it.

    A state or a variable with a rule has a fuzzy number. A variable that the plan lacks is left
    out, and so are the states if they depend on such a one.
    """
    compiled = applied.with_dependent_variables()
    x = applied.plan.point(compiled, [])
    point, known = compiled.names.point(np.nan_to_num(x)), ~np.isnan(x)
    if compiled.states is not None:
        columns = compiled.states.terms.columns_of(np.unique(compiled.states.values.term))
        known[compiled.states.columns] = known[columns].all()
    if known[list(compiled.dependent_columns)].all():
        point.update(applied.plan.closed_loop(compiled, np.empty(0, int)).dependent_values())
    for column in np.flatnonzero(~known).tolist():
        point.pop(compiled.variables[column], None)
    return point


def _objective_terms(program: FuzzyProgram) -> Ints:
    """Return the terms of the objectives, those in fuzzy variables included."""
    sides = np.append(np.arange(len(program.senses)), program.ends[: len(program.senses)])
    return np.unique(program.sides.gathered(sides).term)


def _has_dependent_objective(applied: AppliedPlan) -> bool:
    """Whether an objective has one of the plan's dependent variables."""
    program, variables = applied.compiled.program, applied.compiled.variables
    used = (id(variables[j]) for j in program.terms.columns_of(_objective_terms(program)))
    return not applied.plan.dependent_ids(applied.model).isdisjoint(used)


def _for_objectives(applied: AppliedPlan) -> CompiledModel:
    """Return the compiled model, with dependent variables marked only if an objective has one."""
    is_needed = _has_dependent_objective(applied)
    return applied.with_dependent_variables() if is_needed else applied.compiled


def _closed_loop(compiled: CompiledModel, plan: GivenPlan) -> ClosedLoop:
    """Put the plan and its states into the objectives, and check that those have a value there."""
    compiled = eliminated(compiled, np.empty(0, int), objectives=True)
    terms = _objective_terms(compiled.program)
    loop = plan.closed_loop(compiled, terms)
    values = compiled.program.terms.values(loop.x)[compiled.with_terms_of_states(terms)]
    if not np.isfinite(values).all():
        raise ModelError(f"{shortened(compiled.objectives[0])} is undefined at {plan.in_messages}.")
    return loop


def _with_states_ranked(compiled: CompiledModel, x: Floats) -> Floats:
    """Return a copy of `x` with each state's column at its default rank, as it is in a solve."""
    if (states := compiled.states) is None:
        return x
    program, x = compiled.program, x.copy()
    ranks = coefficients_ranked(program, states.substitution(program.terms).values, Average())
    rows = ranks.matrix(len(states.columns), len(program.terms))
    x[states.columns] = rows @ program.terms.values(x)
    return x


def _rank_at(program: FuzzyProgram, x: Floats, which: int) -> float:
    """Return the default rank of side `which` at `x`. Each term's coefficient is ranked alone.

    A part in `FuzzyVar`s adds (low + 2·mode + high)/4.
    """
    side = program.side(which)
    atoms, atom, weights = program.evaluated(side, x)
    firsts = np.append(np.flatnonzero(starts(side.term)), len(atom))
    by_term = Matrix((np.nan_to_num(weights), atom, firsts), shape=(len(firsts) - 1, len(atoms)))
    rank = atoms.rank(by_term, Average()).sum()
    if program.ends[which, 0] >= 0:
        ends = program.fuzzy_var_part(np.array([which]), (0.25, 0.5, 0.25))
        rank += ends.weight @ program.terms.values(x)[ends.term]
    return float(rank)
