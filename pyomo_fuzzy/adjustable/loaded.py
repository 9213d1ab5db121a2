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
    """Record on the model the `states` and `rules` of a plan for `block`.

    `values` are the plan's pairs (variable, value). Records (block, values, states, rules) are kept
    in a list on the top block. An earlier one is dropped if its variables no longer have its
    values, or if one of them now holds this plan.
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
    """Return the states and the rules for `block`, of the plans that the variables still hold.

    A state counts if it, or the block that was solved, lies in `block`. Variables that have since
    been removed from the model are left out.
    """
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
