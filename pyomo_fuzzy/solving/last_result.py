"""The last result of each model, and the states and rules of the plan that it has loaded."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from pyomo_fuzzy.adjustable.policy import Reaction, Rule
from pyomo_fuzzy.errors import ModelError
from pyomo_fuzzy.modeling.references import lies_in, model_of, top_of
from pyomo_fuzzy.solving.result import Result, crisp_values

_ATTRIBUTE, _LOADED = "_fuzzy_last_result", "_fuzzy_loaded_plans"


@dataclass
class _Kept:
    """A result refers to its model, so it is kept with the model, and both are freed together."""

    result: Result

    def __reduce__(self) -> tuple[Any, ...]:  # a clone or a pickle has no result
        return type(None), ()


def _keeper(model: Any) -> Any:
    """Where Pyomo keeps a model's own results. A block has no such place."""
    return model.solutions if isinstance(model, pyo.Model) else model


def keep_result(model: Any, result: Result) -> None:
    setattr(_keeper(model), _ATTRIBUTE, _Kept(result))


def keep_loaded(block: Any, result: Result) -> None:
    """Note the states and rules of a plan for the variables, which cannot hold those themselves.

    Each block's plan is kept on the model as components and plain values, so that it goes with a
    clone or a pickle. It replaces those that the variables no longer hold, or now hold it instead.
    """
    states = [var for var in result._ranks if var not in result.rules]
    rules = [
        (rule.variable, rule.constant, list(map(tuple, rule.reactions)))
        for rule in result.rules.values()
    ]
    top, earlier = top_of(block), _held_plans(block)
    if not (states or rules or hasattr(top, _LOADED)):
        return
    values = list(crisp_values(result))
    taken = {id(var) for var, _ in values} if _are_held(values) else set()
    plans = [plan for plan in earlier if taken.isdisjoint(id(var) for var, _ in plan[1])]
    setattr(top, _LOADED, [*plans, (block, values, states, rules)] if states or rules else plans)


def has_loaded_plan(block: Any) -> bool:
    """Whether the model's variables may hold a plan with states or rules."""
    return bool(getattr(top_of(block), _LOADED, None))


def loaded_plan(block: Any) -> tuple[list[Any], list[Rule]]:
    """The states and rules for `block`, of the plans that the variables still hold."""
    states, rules = [], []
    for solved, _, own_states, own_rules in _held_plans(block):
        is_inside = solved is block or lies_in(solved, block)
        kept = (var for var in own_states if model_of(var) is not None)
        states += [var for var in kept if is_inside or lies_in(var, block)]
        rules += [
            Rule(var, constant, tuple(map(Reaction._make, reactions)))
            for var, constant, reactions in own_rules
        ]
    return states, [rule for rule in rules if model_of(rule.variable) is not None]


def _held_plans(block: Any) -> list[tuple[Any, ...]]:
    return [plan for plan in getattr(top_of(block), _LOADED, ()) if _are_held(plan[1])]


def _are_held(values: list[tuple[Any, float]]) -> bool:
    return all(var.value == value for var, value in values)


def last_result(model: Any) -> Result:
    """The result of the last run on `model`, which `create_using` has no way to return."""
    kept = getattr(_keeper(model), _ATTRIBUTE, None)
    if kept is None:
        raise ModelError(
            'The model has no result yet. Run TransformationFactory("fuzzy.taylor_lp") or '
            "pyomo_fuzzy.solve on it first."
        )
    return kept.result
