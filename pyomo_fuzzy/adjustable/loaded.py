"""Keep the states and rules of the loaded plan, since a model's variables hold only numbers.

Each block's plan is kept on the model, so that it goes with a clone or a pickle. It counts for as
long as the variables have its values.
"""

from collections.abc import Iterable
from typing import Any

from pyomo_fuzzy.adjustable.policy import Rule
from pyomo_fuzzy.modeling.references import lies_in, model_of, top_of

_LOADED = "_fuzzy_loaded_plans"  # a list of (block, values, states, rules)


def keep_loaded(
    block: Any, values: Iterable[tuple[Any, float]], states: list[Any], rules: list[Rule]
) -> None:
    """Note the `states` and `rules` of a plan for `block`, which gives the variables `values`.

    It replaces the plans that the variables no longer hold, or whose variables now hold this one.
    """
    top, earlier = top_of(block), _held_plans(block)
    if not (states or rules or hasattr(top, _LOADED)):
        return
    values = list(values)
    taken = {id(var) for var, _ in values} if _are_held(values) else set()
    plans = [plan for plan in earlier if taken.isdisjoint(id(var) for var, _ in plan[1])]
    setattr(top, _LOADED, [*plans, (block, values, states, rules)] if states or rules else plans)


def has_loaded_plan(block: Any) -> bool:
    """Whether the model's variables may hold a plan with states or rules."""
    return bool(getattr(top_of(block), _LOADED, None))


def loaded_plan(block: Any) -> tuple[list[Any], list[Rule]]:
    """Return the states and the rules for `block`, of the plans that the variables still hold."""
    states, rules = [], []
    for solved, _, its_states, its_rules in _held_plans(block):
        is_inside = solved is block or lies_in(solved, block)
        kept = (var for var in its_states if model_of(var) is not None)
        states += [var for var in kept if is_inside or lies_in(var, block)]
        rules += its_rules
    return states, [rule for rule in rules if model_of(rule.variable) is not None]


def _held_plans(block: Any) -> list[tuple[Any, ...]]:
    """Return the (block, values, states, rules) of each plan whose values the model still has."""
    return [plan for plan in getattr(top_of(block), _LOADED, ()) if _are_held(plan[1])]


def _are_held(values: list[tuple[Any, float]]) -> bool:
    """Whether each variable of the pairs (variable, value) has that value now."""
    return all(var.value == value for var, value in values)
