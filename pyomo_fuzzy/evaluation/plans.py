"""A plan that is given to a call, put into the components of the model at hand.

It may be a result, stored or not, a dict of the planner's own figures, or the variables' current
values. With it come its states and its decision rules.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base.var import VarData

from pyomo_fuzzy.adjustable.closed_loop import ClosedLoop
from pyomo_fuzzy.adjustable.loaded import loaded_plan
from pyomo_fuzzy.adjustable.policy import Rule, coefficients_of
from pyomo_fuzzy.arrays import Floats, Ints
from pyomo_fuzzy.errors import ModelError, OptionError, first_names
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.modeling.maps import Finder, flattened, pairs_of, variables_in
from pyomo_fuzzy.modeling.nodes import FuzzyEntry
from pyomo_fuzzy.modeling.rewrites import standing_options
from pyomo_fuzzy.modeling.variable import FuzzyVarData
from pyomo_fuzzy.numbers.base import FuzzyNumber, finite
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.solving.result import Result, came_from
from pyomo_fuzzy.storage.exportable import Exportable

Plan = Result | Mapping[Any, Any] | None
"""A result, stored or not; a dict from variables or their names to values; or the current
values."""

_SAME = 1e-6  # how near a plan's value must be to that at which its variable is fixed


class Incomplete(ModelError):
    """A plan has no value for some of the model's variables."""


@dataclass(frozen=True, eq=False)
class GivenPlan:
    """A plan in the components of one model.

    Attributes:
        values: The value of each variable that it names. A dependent variable has a typical one.
        states: The state variables, in any form that the option `states` takes; or None.
        rules: Each adaptive variable's `Rule`, in the entries of this model.
        refixed: The variables that are fixed now and were when it was made, but at other values.
        is_whole: Whether it must have every variable. If not, they have their current values.
        brings_states: Whether the states are its own, and not those of the model or of a call.
    """

    values: Any = field(default_factory=ComponentMap)
    states: Any = None
    rules: Any = field(default_factory=ComponentMap)
    refixed: Sequence[Any] = ()
    is_whole: bool = True
    brings_states: bool = False

    @classmethod
    def of(cls, model: Any, plan: Any, states: Any = None) -> GivenPlan:
        """Check a user's `plan` against `model`, and put it into that model's components.

        `states` take precedence over the plan's, and those over the ones given to `fuzzy.rank`.
        """
        contents_of(model)  # it must be one
        if plan is None:
            given = cls._loaded_in(model)
        elif isinstance(plan, Result):
            given = cls._of_result(model, plan)
        else:
            given = cls._of_figures(model, plan)
        given._require_same_as_fixed()
        if states is not None:
            return replace(given, states=states)
        return given.with_default_states(standing_options(model).get("states"))

    @classmethod
    def _loaded_in(cls, model: Any) -> GivenPlan:
        """Take the variables' current values, with the states and rules of their solve."""
        (states, rules), finder = loaded_plan(model), Finder(model)
        plan = cls(states=states or None, is_whole=False, brings_states=bool(states))
        plan.rules.update((r.variable, _rule_in(finder, r)) for r in rules if not r.variable.fixed)
        return plan

    @classmethod
    def _of_figures(cls, model: Any, figures: Any) -> GivenPlan:
        """Read a plan from a dict, or the like, from variables or their names to values."""
        if (pairs := pairs_of(figures)) is None or isinstance(figures, Exportable):
            raise OptionError(
                "plan must be a Result, or a dict from variables or their names to values, and not "
                f"a {type(figures).__name__}. read_result opens a stored one."
            )
        plan, pairs = cls(), list(flattened(pairs))
        variables = _in_model(Finder(model), (key for key, _ in pairs))
        for var, (_, value) in zip(variables, pairs, strict=True):
            if isinstance(var, FuzzyVarData):
                plan._set_ends(var, as_fuzzy(value))
            elif isinstance(value, FuzzyNumber):
                raise OptionError(
                    f"plan: {var.name} has a fuzzy value. Pass the Result, not its point."
                )
            else:
                is_plain = isinstance(value, float) and math.isfinite(value)
                plan.values[var] = value if is_plain else finite(value, f"The plan's {var.name}")
        return plan

    @classmethod
    def _of_result(cls, model: Any, result: Result) -> GivenPlan:
        """Read a plan for `model` from a `result` of that model or of another.

        A crisp variable that has a fuzzy value in the result follows its rule if it has one, and is
        otherwise a state. `refixed` lists the variables that were fixed then, and are now fixed at
        another value.
        """
        if result.objective is None:
            raise OptionError(f"plan: the result has no plan, since its status is {result.status}.")
        plan, states, finder = cls(), [], Finder(model)
        variables = list(result.point)  # its own model may use the variables of another
        if not came_from(result, model) or any(var.parent_block() is None for var in variables):
            variables = _in_model(finder, variables)
        for var, (key, value) in zip(variables, result.point.items(), strict=True):
            if isinstance(var, FuzzyVarData):
                plan._set_ends(var, as_fuzzy(value))
            elif not isinstance(value, FuzzyNumber):
                plan.values[var] = value
            elif key in result.rules:
                plan.rules[var] = _rule_in(finder, result.rules[key])
                plan.values[var] = plan.rules[var].constant
            else:
                states.append(var)
                plan.values[var] = result._ranks[key] if key in result._ranks else value.core[0]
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
        """Temporarily give fixed variables the values that they had when the plan was made.

        `refixed` lists those that have been fixed at another value since. Read the model inside
        this context, since a fixed variable is read as its value.
        """
        present = [var.value for var in self.refixed]
        try:
            for var in self.refixed:
                var.set_value(self.values[var], skip_validation=True)
            yield
        finally:
            for var, value in zip(self.refixed, present, strict=True):
                var.set_value(value, skip_validation=True)

    def _set_ends(self, decision: Any, value: FuzzyNumber) -> None:
        """Set the three crisp variables of the `FuzzyVar` member `decision` to those of `value`."""
        (low, high), ends = value.support, (decision.low, decision.mode, decision.high)
        self.values.update(zip(ends, (low, value.core[0], high), strict=True))

    def _require_same_as_fixed(self) -> None:
        """Refuse a plan that moves a variable from the value at which the model fixes it.

        The `refixed` variables are exempt: they were fixed when the plan was made too, and it is
        evaluated at their values of then.
        """
        refixed = set(map(id, self.refixed))
        for var, value in self.values.items():
            is_fixed = var.fixed and var.value is not None and id(var) not in refixed
            if is_fixed and not math.isclose(value, var.value, rel_tol=_SAME, abs_tol=_SAME):
                raise ModelError(
                    f"The plan does not fit the model, in which {var.name} is fixed at "
                    f"{var.value:.8g} and not at {value:.8g}. Unfix it."
                )

    def with_default_states(self, states: Any) -> GivenPlan:
        """Return the plan with these `states`, unless they are None or it brings its own."""
        return self if self.brings_states or states is None else replace(self, states=states)

    @property
    def information(self) -> Mapping[Any, list[Any]]:
        """Each adaptive variable, with the entries that it sees."""
        pairs = self.rules.items()
        return ComponentMap((var, [part.entry for part in rule.reactions]) for var, rule in pairs)

    @property
    def is_static(self) -> bool:
        """Whether all its decisions are made in advance, so that none waits for data."""
        return not self.rules

    def closed_loop(self, compiled: CompiledModel, terms: Ints) -> ClosedLoop:
        """Put the plan's values and rules on `compiled`, so that only the data are left to vary.

        `terms` are the numbers of the terms that will be evaluated, and the plan must have their
        variables. A state that no data move may be left in a product or a function, and gets its
        value here.
        """
        program, terms = compiled.program, compiled.with_terms_of_states(terms)
        columns, values = np.empty(0, int), program.sides.only(slice(0))
        if (states := compiled.states_without_rules) is not None:
            states = states.only(np.isin(states.columns, program.terms.columns_of(terms)))
            columns, values = states.columns, states.substitution(program.terms).values
        needed = program.terms.columns_of(np.union1d(terms, values.term))
        x = np.nan_to_num(self.point(compiled, needed))
        x[columns] = values.matrix(len(columns), len(program.terms)) @ program.terms.values(x)
        rules = None if compiled.adjustable is None else coefficients_of(self.rules, compiled)
        return ClosedLoop(compiled, x, rules)

    @property
    def in_messages(self) -> str:
        """What an error calls this plan."""
        return "this plan" if self.is_whole else "the variables' current values"

    def dependent_ids(self, model: Any) -> set[int]:
        """Return the ids of its states and of its adaptive variables."""
        states = [] if self.states is None else variables_in(model, self.states)
        return {id(var) for _, var in states} | set(map(id, self.rules))

    def point(self, compiled: CompiledModel, columns: Iterable[int]) -> Floats:
        """Return the plan's value for each variable of `compiled`, or NaN where it has none.

        The variables of `columns` must have one, unless they are states or have rules. A plan that
        is not `is_whole` stands for the variables' current values.
        """
        needed = [j for j in columns if j not in compiled.dependent_columns]
        if not self.is_whole:
            return compiled.known_values(needed)
        x = np.array([self.values.get(var, math.nan) for var in compiled.variables], float)
        if lacking := {j for j in needed if math.isnan(x[j])}:
            order = compiled.names.order
            names = first_names([compiled.variables[j] for j in order if j in lacking])
            raise Incomplete(f"The plan has no value for {names}.")
        return x

    def warn_if_only_means(self, model: Any) -> None:
        """Warn if the current values are what another solver left of a plan with decision rules.

        That is the case if no plan was given (`is_whole` is False) and no rules are loaded, though
        `fuzzy.rank` was given `adaptive=`. The variables then hold only the rules' means.
        """
        if not self.is_whole and not self.rules and standing_options(model).get("adaptive"):
            warnings.warn(
                "Another solver leaves only the means of a plan that adapts, and they are judged "
                "here as a fixed plan. To judge its rules, use pyomo_fuzzy.solve.",
                stacklevel=3,
            )


def _rule_in(finder: Finder, rule: Rule) -> Rule:
    """Return `rule` with the entries of the finder's model, in place of another's or of names."""
    entries = _in_model(finder, (reaction.entry for reaction in rule.reactions), FuzzyEntry)
    pairs = zip(rule.reactions, entries, strict=True)
    return replace(rule, reactions=tuple(part._replace(entry=entry) for part, entry in pairs))


def _in_model(
    finder: Finder, keys: Iterable[Any], kind: Any = (VarData, FuzzyVarData)
) -> list[Any]:
    """Find each key's component, which must be of this `kind`, in the finder's model.

    A key is a name or a component. One of another model is looked up by its name.
    """
    pairs = [(key, finder.find(key)) for key in keys]
    if missing := [str(getattr(key, "name", key)) for key, x in pairs if not isinstance(x, kind)]:
        what = "fuzzy entry" if kind is FuzzyEntry else "single variable"
        raise ModelError(
            f"The plan does not fit the model, which has no {what} {first_names(missing)}."
        )
    return [component for _, component in pairs]
