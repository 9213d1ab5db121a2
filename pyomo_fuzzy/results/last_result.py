"""The last result of each model, and the states and rules of the plan that it has loaded."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from pyomo_fuzzy.errors import ModelError
from pyomo_fuzzy.results.result import Result, crisp_values
from pyomo_fuzzy.results.rules import Reaction, Rule

_ATTRIBUTE, _LOADED = "_fuzzy_last_result", "_fuzzy_loaded_plan"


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


def keep_loaded(model: Any, result: Result) -> None:
    """Note the states and rules of a plan as it is loaded, which the variables cannot hold.

    They are kept as components and plain values, so that they go with a clone or a pickle.
    """
    states = [var for var in result._ranks if var not in result.rules]
    rules = [
        (rule.variable, rule.constant, list(map(tuple, rule.reactions)))
        for rule in result.rules.values()
    ]
    if states or rules:
        setattr(model, _LOADED, (list(crisp_values(result)), states, rules))
    elif hasattr(model, _LOADED):
        delattr(model, _LOADED)


def block_with_loaded_plan(variable: Any) -> Any:
    """The nearest block around it whose last loaded plan has states or rules; else None."""
    block = variable.parent_block()
    while block is not None and not getattr(block, _LOADED, None):
        block = block.parent_block()
    return block


def loaded_plan(model: Any) -> tuple[list[Any], list[Rule]]:
    """The states and rules of the last plan that was loaded; none once a variable has changed."""
    values, states, rules = getattr(model, _LOADED, None) or ([], [], [])
    if any(var.value != value for var, value in values):
        return [], []
    return [var for var in states if var.model() is model.model()], [
        Rule(var, constant, tuple(map(Reaction._make, reactions)))
        for var, constant, reactions in rules
    ]


def last_result(model: Any) -> Result:
    """The result of the last run on `model`, which `create_using` has no way to return."""
    kept = getattr(_keeper(model), _ATTRIBUTE, None)
    if kept is None:
        raise ModelError(
            'The model has no result yet. Run TransformationFactory("fuzzy.taylor_lp") or '
            "pyomo_fuzzy.solve on it first."
        )
    return kept.result
