"""A plan that is given to a call: a result, a stored one, or the planner's own figures."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.var import VarData

from pyomo_fuzzy.adjustable.information import members
from pyomo_fuzzy.adjustable.loaded import loaded_plan
from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.errors import ModelError, OptionError, first_names
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.contents import contents_of, copied_rows, unchosen_blocks
from pyomo_fuzzy.modeling.maps import Finder, member_name, pairs_of
from pyomo_fuzzy.modeling.nodes import FuzzyEntry
from pyomo_fuzzy.modeling.reader import read
from pyomo_fuzzy.modeling.references import distinct, referent
from pyomo_fuzzy.modeling.rewrites import standing_options
from pyomo_fuzzy.modeling.variable import FuzzyVarData
from pyomo_fuzzy.numbers.base import FuzzyNumber, finite
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.solving.result import Result, came_from
from pyomo_fuzzy.storage.exportable import Exportable

_SAME = 1e-6  # how near a plan's value must be to that at which its variable is fixed


class Incomplete(ModelError):
    """A plan has no value for some of the model's variables."""


@dataclass(frozen=True, eq=False)
class GivenPlan:
    """A plan in the components of one model.

    Attributes:
        values: Of each variable that it names. One that follows the data has a typical value.
        states: As the option gives them, if it has any.
        seen: Each adaptive variable, with the entries that it sees. `rules` has its rule.
        refixed: The variables that are fixed now and were when it was made, but at other values.
        is_whole: Whether it must have every variable. If not, they have their current values.
        brings_states: Whether the states are its own, and not those of the model or of a call.
    """

    values: Any = field(default_factory=ComponentMap)
    states: Any = None
    seen: Any = field(default_factory=ComponentMap)
    rules: Any = field(default_factory=ComponentMap)
    refixed: Sequence[Any] = ()
    is_whole: bool = True
    brings_states: bool = False

    @classmethod
    def of(cls, model: Any, plan: Any, states: Any = None) -> GivenPlan:
        """`states` go before the plan's own, and those before the ones given to `fuzzy.rank`."""
        contents_of(model)  # it must be one
        if plan is None:
            found = cls._loaded_in(model)
        elif isinstance(plan, Result):
            found = cls._of_result(model, plan)
        else:
            found = cls._of_figures(model, plan)
        found._require_same_as_fixed()
        if states is not None:
            return replace(found, states=states)
        return found.with_default_states(standing_options(model).get("states"))

    @classmethod
    def _loaded_in(cls, model: Any) -> GivenPlan:
        """The variables' current values, with the states and rules of the solve that gave them."""
        (states, rules), finder = loaded_plan(model), Finder(model)
        plan = cls(states=states or None, is_whole=False, brings_states=bool(states))
        for rule in (rule for rule in rules if not rule.variable.fixed):
            plan.rules[rule.variable] = rule
            entries = (reaction.entry for reaction in rule.reactions)
            plan.seen[rule.variable] = _in_model(finder, entries, FuzzyEntry)
        return plan

    @classmethod
    def _of_figures(cls, model: Any, plan: Any) -> GivenPlan:
        found, pairs = cls(), [own for pair in _pairs(plan) for own in _spread(*pair)]
        variables = _in_model(Finder(model), (key for key, _ in pairs))
        for var, (_, value) in zip(variables, pairs, strict=True):
            if isinstance(var, FuzzyVarData):
                found._set_ends(var, as_fuzzy(value))
            elif isinstance(value, FuzzyNumber):
                raise OptionError(
                    f"plan: {var.name} has a fuzzy value. Pass the Result, not its point."
                )
            else:
                is_plain = isinstance(value, float) and math.isfinite(value)
                found.values[var] = value if is_plain else finite(value, f"The plan's {var.name}")
        return found

    @classmethod
    def _of_result(cls, model: Any, result: Result) -> GivenPlan:
        if result.objective is None:
            raise OptionError(f"plan: the result has no plan, since its status is {result.status}.")
        plan, states, finder = cls(), [], Finder(model)
        variables = list(result.point)  # its own model may use the variables of another
        if not came_from(result, model) or any(var.parent_block() is None for var in variables):
            variables = _in_model(finder, variables)
        for var, (key, value) in zip(variables, result.point.items(), strict=True):
            is_fuzzy = isinstance(value, FuzzyNumber)
            if isinstance(var, FuzzyVarData):
                plan._set_ends(var, as_fuzzy(value))
                continue
            if is_fuzzy and key in result.rules:
                plan.rules[var] = rule = result.rules[key]
                plan.seen[var] = _in_model(
                    finder, (own.entry for own in rule.reactions), FuzzyEntry
                )
                value = rule.constant
            elif is_fuzzy:
                states.append(var)
                value = result._ranks[key] if key in result._ranks else value.core[0]
            plan.values[var] = value
        for var, rule in plan.rules.items():
            if var.fixed and rule.used:
                raise ModelError(f"{var.name} is fixed, and the plan has a rule for it. Unfix it.")
        if fixed := [var for var in states if var.fixed]:
            raise ModelError(f"{fixed[0].name} is fixed, and the plan has it as a state. Unfix it.")
        refixed = []
        for key, value in result.fixed.items():
            if isinstance(var := finder.find(key), VarData):
                plan.values[var] = value
                if var.fixed and var.value != value:
                    refixed.append(var)
        return replace(plan, states=states or None, refixed=refixed, brings_states=bool(states))

    @contextmanager
    def as_it_was_fixed(self) -> Iterator[None]:
        """The model is to be read in here, since a fixed variable is read as its value."""
        present = [var.value for var in self.refixed]
        try:
            for var in self.refixed:
                var.set_value(self.values[var], skip_validation=True)
            yield
        finally:
            for var, value in zip(self.refixed, present, strict=True):
                var.set_value(value, skip_validation=True)

    def _set_ends(self, decision: Any, value: FuzzyNumber) -> None:
        (low, high), ends = value.support, (decision.low, decision.mode, decision.high)
        self.values.update(zip(ends, (low, value.core[0], high), strict=True))

    def _require_same_as_fixed(self) -> None:
        refixed = set(map(id, self.refixed))
        for var, value in self.values.items():
            is_fixed = var.fixed and var.value is not None and id(var) not in refixed
            if is_fixed and not math.isclose(value, var.value, rel_tol=_SAME, abs_tol=_SAME):
                raise ModelError(
                    f"The plan does not fit the model, in which {var.name} is fixed at "
                    f"{var.value:.8g} and not at {value:.8g}. Unfix it."
                )

    def with_default_states(self, states: Any) -> GivenPlan:
        return self if self.brings_states or states is None else replace(self, states=states)

    @property
    def in_messages(self) -> str:
        return "this plan" if self.is_whole else "the variables' current values"

    def follows(self, model: Any) -> set[int]:
        """The ids of its states and of its adaptive variables."""
        states = [] if self.states is None else members(model, self.states)
        return {id(var) for _, var in states} | set(map(id, self.rules))

    def point(self, compiled: CompiledModel, columns: Iterable[int]) -> Floats:
        """The value of each variable of the reading, where those of `columns` must have one."""
        needed = [j for j in columns if j not in compiled.dependent_columns]
        if not self.is_whole:
            return compiled.known_values(needed)
        x = np.array([self.values.get(var, math.nan) for var in compiled.variables], float)
        if lacking := {j for j in needed if math.isnan(x[j])}:
            order = compiled.names.order
            names = first_names([compiled.variables[j] for j in order if j in lacking])
            raise Incomplete(f"The plan has no value for {names}.")
        return x

    def warn_of_loaded_rules(self, model: Any) -> None:
        if not self.is_whole and not self.rules and standing_options(model).get("adaptive"):
            warnings.warn(
                "Another solver leaves only the means of a plan that adapts, and they are judged "
                "here as a fixed plan. To judge its rules, use pyomo_fuzzy.solve.",
                stacklevel=3,
            )


def read_for(
    model: Any,
    plans: Sequence[GivenPlan],
    objectives: Sequence[Any],
    without_blocks: Collection[int] = (),
    to_solve: bool = False,
) -> CompiledModel:
    """The model's rows as they were written, with the bounds of each variable that has a value,
    and with each entry that a rule sees. That may be in no row, as a price is not."""
    contents = contents_of(model)
    rows = [*contents.constraints, *(row for row, _, _ in copied_rows(model))]
    contents.constraints = [row for row in rows if id(row.parent_block()) not in without_blocks]
    is_current = not all(plan.is_whole for plan in plans)
    planned = {id(var) for plan in plans for var in plan.values}
    valued = [
        var
        for var in contents.declared(pyo.Var)
        if id(var) in planned or ((is_current or var.fixed) and var.value is not None)
    ]
    seen = distinct(entry for plan in plans for own in plan.seen.values() for entry in own)
    return read(contents, objectives, to_solve, valued, watched=seen, whole_squares=not to_solve)


def read_in_force(model: Any, plan: GivenPlan, objectives: Sequence[Any]) -> CompiledModel:
    """`read_for` one plan, without the disjuncts that it does not choose."""
    with plan.as_it_was_fixed():
        return read_for(model, [plan], objectives, unchosen_blocks(model, plan.values))


def require_whole(model: Any, plan: GivenPlan, objectives: Sequence[Any]) -> None:
    """Refuse a plan that lacks any variable of these objectives or of the rows in force."""
    compiled = read_in_force(model, plan, objectives)
    program, follows = compiled.program, plan.follows(model)
    used = program.terms.columns_of(np.unique(program.sides.term))
    plan.point(compiled, (j for j in used if id(compiled.variables[j]) not in follows))


def _pairs(plan: Any) -> Iterable[tuple[Any, Any]]:
    if (pairs := pairs_of(plan)) is None or isinstance(plan, Exportable):
        raise OptionError(
            "plan must be a Result, or a dict from variables or their names to values, and not "
            f"a {type(plan).__name__}. read_result opens a stored one."
        )
    return pairs


def _spread(key: Any, value: Any) -> list[tuple[Any, Any]]:
    """A whole variable may be a key, with a dict or a Series by index as its value."""
    if not hasattr(value, "items") or hasattr(value, "parent_block"):
        return [(referent(key), value)]
    return [(member_name(_name(key), index), own) for index, own in value.items()]


def _name(key: Any) -> str:
    return str(getattr(key, "name", key))


def _in_model(
    finder: Finder, keys: Iterable[Any], kind: Any = (VarData, FuzzyVarData)
) -> list[Any]:
    """The variable, or the entry, for each key. One of another model goes by its name."""
    found, missing = [], []
    for key in keys:
        if isinstance(own := finder.find(key), kind):
            found.append(own)
        else:
            missing.append(_name(key))
    if missing:
        what = "fuzzy entry" if kind is FuzzyEntry else "single variable"
        raise ModelError(
            f"The plan does not fit the model, which has no {what} {first_names(missing)}."
        )
    return found
