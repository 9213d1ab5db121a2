"""How a report solves its model: as `solve` does, or with several objectives as `compromise`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.multiobjective.compromise import (
    GOAL_OPTIONS,
    CompromiseOptions,
    compromise_of,
    names_goal_method,
)
from pyomo_fuzzy.multiobjective.program import Measures, read_objectives
from pyomo_fuzzy.solving.context import SolveContext
from pyomo_fuzzy.solving.result import Result
from pyomo_fuzzy.solving.solve import optimise


@dataclass(frozen=True, eq=False)
class Planner:
    """A compiled model with its checked options, which can be solved again under other options.

    Attributes:
        context: The solve context of all the objectives.
        options: The options that `solve` takes, without those of `compromise`.
        measures: The rankings of a compromise by label. A single one has the label "".
        compromise: The options of `compromise`; None for one objective with no goal.
    """

    context: SolveContext
    options: Mapping[str, Any]
    measures: Measures
    compromise: CompromiseOptions | None

    @classmethod
    def of(cls, model: Any, options: Mapping[str, Any], has_plan: bool) -> Planner:
        """Compile `model` and check `options`, which may be those of `solve` or of `compromise`.

        If the user `has_plan` already, a `satisfaction` is for the analyses beside that plan, and
        so does not conflict with a compromise.
        """
        options = dict(options)
        goals = {name: options.pop(name, None) for name in GOAL_OPTIONS}
        has_rankings = isinstance(options.get("ranking"), (list, tuple))
        is_asked = any(value is not None for value in goals.values()) or has_rankings
        is_several = len(contents_of(model).objectives) > 1
        if not (is_asked or is_several or names_goal_method(options.get("method"))):
            return cls(SolveContext.of(model, options, lexicographic=True), options, {}, None)
        objectives = goals.pop("objectives")
        compromise = CompromiseOptions.of(
            options.get("method"), {} if has_plan else options, **goals
        )
        options["method"] = compromise.engine
        context, measures = read_objectives(model, objectives, options)
        compromise.weighting(len(measures) * len(context.compiled.objectives))  # checks the weights
        if has_rankings:
            options["ranking"] = None
        return cls(context, options, measures, compromise)

    @cached_property
    def first_context(self) -> SolveContext:
        """The solve context of the first objective alone, for analyses that take only one."""
        objectives = self.context.written.objectives
        if len(objectives) == 1:
            return self.context
        return SolveContext.of(self.context.model, self.options, objectives[:1])

    def solve(self, context: SolveContext) -> Result:
        """Find the optimum of `context`; or its compromise, if this planner has options for one.

        `context` is this planner's model, perhaps under other options. Its ranking is used, unless
        the user gave a list of rankings; `measures` has the key "" when they did not.
        """
        if self.compromise is None:
            return optimise(context)[0]
        measures = {"": context.measure} if "" in self.measures else self.measures
        return compromise_of(context, measures, self.compromise)
