"""How a report makes a plan: as `solve` does, or with several objectives as `compromise` does."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pyomo_fuzzy.analysis.compromise import compromise_of
from pyomo_fuzzy.analysis.pareto import front_of
from pyomo_fuzzy.analysis.studies.optimum import optimise
from pyomo_fuzzy.analysis.studies.study import Study
from pyomo_fuzzy.analysis.tradeoffs.frame import Measures, study_of
from pyomo_fuzzy.analysis.tradeoffs.wanted import OPTIONS, Wanted, is_for_goals
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.results.result import Result
from pyomo_fuzzy.results.sweep import Sweep

_POINTS = {2: 11, 3: 5}  # of a front, by the count of objectives


@dataclass(frozen=True, eq=False)
class Planner:
    """A study of all the objectives, and what is `wanted` of a compromise if it is one.

    Attributes:
        options: Those that `solve` takes.
    """

    study: Study
    options: Mapping[str, Any]
    measures: Measures
    wanted: Wanted | None

    @classmethod
    def of(cls, model: Any, given: Mapping[str, Any], has_plan: bool) -> Planner:
        """With a plan that is given, a `satisfaction` is for the analyses beside it."""
        options = dict(given)
        own = {name: options.pop(name, None) for name in OPTIONS}
        has_rankings = isinstance(options.get("ranking"), (list, tuple))
        is_asked = any(value is not None for value in own.values()) or has_rankings
        is_several = len(contents_of(model).objectives) > 1
        if not (is_asked or is_several or is_for_goals(options.get("method"))):
            return cls(Study.of(model, options, lexicographic=True), options, {}, None)
        objectives = own.pop("objectives")
        wanted = Wanted.of(options.get("method"), {} if has_plan else options, **own)
        options["method"] = wanted.engine
        study, measures = study_of(model, objectives, options)
        wanted.weighting(len(measures) * len(study.reading.objectives))
        return cls(
            study, options | {"ranking": None} if has_rankings else options, measures, wanted
        )

    @property
    def count(self) -> int:
        """Of the objectives, each once for each ranking."""
        return len(self.study.written.objectives) * max(len(self.measures), 1)

    @property
    def has_front(self) -> bool:
        return self.count in _POINTS

    def of_first(self) -> Study:
        """For the analyses of one objective."""
        study, objectives = self.study, self.study.written.objectives
        return (
            study if len(objectives) == 1 else Study.of(study.model, self.options, objectives[:1])
        )

    def plan(self, study: Study) -> Result:
        """`study` is the planner's own, under other options. Its ranking counts, if it has one."""
        if self.wanted is None:
            return optimise(study)[0]
        is_listed = "" not in self.measures
        return compromise_of(
            study, self.measures if is_listed else {"": study.measure}, self.wanted
        )

    def front(self, study: Study, executor: Any) -> Sweep:
        return front_of(study, self.measures, _POINTS[self.count], executor)
