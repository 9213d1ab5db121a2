"""A plan that is given to a call: a result, a stored one, or the planner's own figures."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core.base.var import VarData

from pyomo_fuzzy.errors import ModelError, OptionError, first_names
from pyomo_fuzzy.modeling.definitions import FuzzyEntry
from pyomo_fuzzy.modeling.reading.reading import Reading
from pyomo_fuzzy.modeling.references import referent
from pyomo_fuzzy.modeling.rewrites import standing_options
from pyomo_fuzzy.modeling.variable import FuzzyVarData
from pyomo_fuzzy.numbers.base import FuzzyNumber, finite
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.results.indices import member_name
from pyomo_fuzzy.results.last_result import last_result
from pyomo_fuzzy.results.result import Result, crisp_values


@dataclass(frozen=True, eq=False)
class GivenPlan:
    """A plan in the components of one model.

    Attributes:
        values: Of each variable that it names. One that follows the data has a typical value.
        states: Those that it brings, if it brings any.
        seen: Each adaptive variable, with the entries that it sees. `rules` has its rule.
        is_whole: Whether it must have every variable. If not, they have their current values.
    """

    values: Any = field(default_factory=ComponentMap)
    states: list[Any] | None = None
    seen: Any = field(default_factory=ComponentMap)
    rules: Any = field(default_factory=ComponentMap)
    is_whole: bool = True

    @classmethod
    def of(cls, model: Any, plan: Any) -> GivenPlan:
        if plan is None:
            return cls(is_whole=False)
        if isinstance(plan, Result):
            return cls._of_result(model, plan)
        if not isinstance(plan, Mapping):
            raise OptionError(
                "plan must be a Result, or a dict from variables or their names to values, and not "
                f"a {type(plan).__name__}. read_result opens a stored one."
            )
        pairs = [pair for key, value in plan.items() for pair in _spread(key, value)]
        for key, _ in (pair for pair in pairs if isinstance(pair[1], FuzzyNumber)):
            raise OptionError(
                f"plan: {_name(key)} has a fuzzy value. Pass the Result, not its point."
            )
        variables = _in_model(model, (key for key, _ in pairs))
        values = (finite(value, f"The plan's {_name(key)}") for key, value in pairs)
        return cls(ComponentMap(zip(variables, values, strict=True)))

    @classmethod
    def _of_result(cls, model: Any, result: Result) -> GivenPlan:
        if not result.point:
            raise OptionError(f"plan: the result has no plan, since its status is {result.status}.")
        plan, states = cls(), []
        for var, (key, value) in zip(
            _in_model(model, result.point), result.point.items(), strict=True
        ):
            is_fuzzy = isinstance(value, FuzzyNumber)
            if is_fuzzy and key in result.rules:
                plan.rules[var] = rule = result.rules[key]
                plan.seen[var] = _in_model(model, (own.entry for own in rule.reactions), FuzzyEntry)
                value = rule.constant
            elif is_fuzzy:
                states.append(var)
                value = result._ranks[key] if key in result._ranks else value.core[0]
            plan.values[var] = value
        for var, rule in plan.rules.items():
            if var.fixed and rule.used:
                raise ModelError(f"{var.name} is fixed, and the plan has a rule for it. Unfix it.")
        return cls(plan.values, states or None, plan.seen, plan.rules)

    def point(self, reading: Reading, columns: Iterable[int]) -> Floats:
        """The value of each variable of the reading, where those of `columns` must have one."""
        needed = [j for j in columns if j not in reading.follower_columns]
        if self.is_whole:
            bounded = {id(reading.origins[origin]) for origin in reading.fuzzy_bounds}
            lacking = (var for j in needed if (var := reading.variables[j]) not in self.values)
            if missing := [
                var.name for var in lacking if id(var) not in bounded or var.value is None
            ]:
                raise ModelError(f"The plan has no value for {first_names(missing)}.")
        return reading.known_values(needed, self.values)


def has_loaded_rules(model: Any) -> bool:
    """Whether the variables hold the means of a plan that adapts."""
    if standing_options(model).get("adaptive"):
        return True
    try:
        result = last_result(model)
    except ModelError:
        return False
    return bool(result.rules) and all(var.value == value for var, value in crisp_values(result))


def _spread(key: Any, value: Any) -> list[tuple[Any, Any]]:
    """A whole variable may be a key, with a dict or a Series by index as its value."""
    if not hasattr(value, "items") or hasattr(value, "parent_block"):
        return [(referent(key), value)]
    return [(member_name(_name(key), index), own) for index, own in value.items()]


def _name(key: Any) -> str:
    return str(getattr(key, "name", key))


def _in_model(model: Any, keys: Iterable[Any], kind: Any = (VarData, FuzzyVarData)) -> list[Any]:
    """The variable, or the entry, for each key. One of another model goes by its name."""
    top, found, missing = model.model() or model, [], []
    for key in keys:
        is_own = hasattr(key, "model") and key.model() is top
        own = key if is_own else top.find_component(_name(key))
        if isinstance(own, kind):
            found.append(own)
        else:
            missing.append(_name(key))
    if missing:
        what = "fuzzy entry" if kind is FuzzyEntry else "single variable"
        raise ModelError(
            f"The plan does not fit the model, which has no {what} {first_names(missing)}."
        )
    return found
