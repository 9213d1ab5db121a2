"""The objectives of a compromise, and the goals that each method sets for them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_fuzzy.analysis.studies.levels import as_read
from pyomo_fuzzy.analysis.studies.settings import require_fit_for_rules
from pyomo_fuzzy.analysis.studies.study import Study
from pyomo_fuzzy.analysis.studies.ties import among_optima
from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.numbers.rankings import Ranking, as_ranking
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.reductions.draft import Caveats
from pyomo_fuzzy.programs.reductions.goals import Goal
from pyomo_fuzzy.programs.treatments import Chosen, Necessity
from pyomo_fuzzy.taylor.definitions.run import Solution

_NARROWEST = 1e-9  # a span this small beside its values is the solves' rounding


class Failed(Exception):
    """A solve on the way to a compromise had no optimum. `program` is the one that it solved."""

    def __init__(self, solution: Solution, program: CrispProgram | None = None) -> None:
        self.solution, self.program = solution, program


@dataclass(frozen=True, eq=False)
class Criterion:
    """One ranked objective, as costs to minimise. `sense` turns them back into the user's."""

    costs: Floats
    sense: int
    name: str

    def on(self, program: CrispProgram) -> CrispProgram:
        return program.with_objective(self.sense * self.costs, self.sense)


@dataclass(frozen=True, eq=False)
class Frame:
    """The one crisp program of a compromise, and its criteria.

    Attributes:
        soft: The constraints. Its first variable after the model's own is the satisfaction.
        definitions: The rows that tie down the variables that ranking the criteria added.
    """

    study: Study
    soft: CrispProgram
    criteria: list[Criterion]
    definitions: CrispProgram
    caveats: Caveats

    @classmethod
    def of(cls, study: Study, rankings: list[Ranking | Necessity]) -> Frame:
        """Each objective under each ranking."""
        draft, objectives = study.drafted(None), study.reading.objectives
        mark, senses = draft.mark(), study.reading.program.senses
        goals = [(k, study.goal(draft, k, own)) for k in range(len(senses)) for own in rankings]
        criteria = [
            Criterion(senses[k] * draft.vector(goal), senses[k], objectives[k].name)
            for k, goal in goals
        ]
        return cls(study, draft.crisp(), criteria, draft.crisp(since=mark), draft.caveats)

    @property
    def count(self) -> int:
        """Of the model's variables and the rules' slopes, and so the column of the satisfaction."""
        rules = self.study.rules
        return len(self.study.reading.variables) + (0 if rules is None else len(rules.slopes))

    @property
    def term(self) -> int:
        """That of the satisfaction."""
        return self.soft.terms.first_variable + self.count

    def at(self, satisfaction: float) -> CrispProgram:
        lower, upper = self.soft.lower.copy(), self.soft.upper.copy()
        lower[self.count] = upper[self.count] = satisfaction
        return replace(self.soft, lower=lower, upper=upper)

    def holding(self, program: CrispProgram, x: Floats) -> CrispProgram:
        """`program`, with the model's variables held at `x`."""
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[: self.count] = upper[: self.count] = x[: self.count]
        return replace(program, lower=lower, upper=upper)

    def value(self, costs: Floats, x: Floats) -> float:
        """At a plan. A variable that ranking added has its value only where it is optimised."""
        terms = self.soft.terms
        if max(terms.columns_of(np.flatnonzero(costs)), default=0) > self.count:
            held = self.holding(self.definitions, x).with_objective(costs)
            if (found := self.study.solved(held, x)).x is not None:
                return found.value
        used = np.flatnonzero(costs)
        return float(costs[used] @ terms.values(x[: terms.variables])[used])


def listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, (list, tuple)) else [value]


def study_of(
    model: Any, given: list[Any], options: dict[str, Any]
) -> tuple[Study, list[Ranking | Necessity]]:
    """The model read with the objectives among `given`, and the rankings for each of them."""
    objectives = [item for item in given if getattr(item, "ctype", None) is pyo.Objective]
    rankings = [item for item in given if getattr(item, "ctype", None) is not pyo.Objective]
    if isinstance(options.get("ranking"), (list, tuple)):
        rankings += options.pop("ranking")
    contents = contents_of(model)
    members = [member for o in objectives for member in (o.values() if o.is_indexed() else [o])]
    for objective in members:
        if objective.model() is not model.model():
            raise OptionError(f"objectives: {objective.name} belongs to another model.")
    study = Study.of(model, options, members or contents.objectives or [contents.the_objective()])
    return study, [_as_measure(study, own) for own in rankings] or [study.measure]


def _as_measure(study: Study, given: Any) -> Ranking | Necessity:
    measure = as_read(given) if isinstance(given, Necessity) else as_ranking(given)
    if isinstance(getattr(measure, "level", None), Chosen):
        raise OptionError(f"objectives: in a list of rankings, {measure} must have a fixed level.")
    if study.seen:
        require_fit_for_rules(measure)
    return measure


def optimum(
    frame: Frame, criterion: Criterion, satisfaction: float, start: Floats | None = None
) -> Solution:
    program = criterion.on(frame.at(satisfaction))
    solution = frame.study.solved(program, start)
    if not solution.status.is_solved:
        raise Failed(
            replace(solution, message=f"At satisfaction {satisfaction:g}: {solution.message}"),
            program,
        )
    return solution


def goals_for(
    frame: Frame, method: str, goal: Any, tolerance: Any
) -> tuple[list[Goal], list[Floats]]:
    """The goals, and the plans that they were read from."""
    criteria = frame.criteria
    if method == "zimmermann":
        return _given_goals(frame.study, criteria, goal, tolerance), []
    optima = [optimum(frame, criterion, 0.0) for criterion in criteria]
    plans = [own.x for own in optima if own.x is not None]
    best = list(zip(criteria, (own.value for own in optima), strict=True))
    if method == "tanaka":
        return [Goal(criterion.costs, value, abs(value)) for criterion, value in best], plans
    strict, goals = [_strict_optimum(frame, criterion) for criterion in criteria], []
    for criterion, value in best:
        span = max(frame.value(criterion.costs, x) for x in strict) - value
        noise = _NARROWEST * abs(value)
        goals.append(
            Goal(criterion.costs, *((value, span) if span > noise else (value + noise, 0.0)))
        )
    return goals, plans + strict


def _strict_optimum(frame: Frame, first: Criterion) -> Floats:
    """Where `first` is optimal with no tolerance used. If it is linear, others break a tie."""
    criteria, solution = frame.criteria, optimum(frame, first, 1.0)
    if len(criteria) > 1 and not first.costs[1 : frame.soft.terms.first_variable].any():
        others = [criterion.costs for criterion in criteria if criterion is not first]
        total = np.sum([costs / (abs(costs[1:]).max(initial=0.0) or 1.0) for costs in others], 0)
        program = first.on(frame.at(1.0))
        found = among_optima(frame.study, program, solution, lambda own: own.with_objective(total))
        solution = solution if found is None else found[1]
    assert solution.x is not None
    return solution.x


def _given_goals(study: Study, criteria: list[Criterion], goal: Any, tolerance: Any) -> list[Goal]:
    def ranks(given: Any, name: str) -> list[float]:
        values = listed(given) if len(criteria) > 1 or isinstance(given, list) else [given]
        if len(values) != len(criteria):
            raise OptionError(f"{name} needs one value for each of the {len(criteria)} objectives.")
        return [study.options.ranking(as_fuzzy(value)) for value in values]

    tolerances = [0.0] * len(criteria) if tolerance is None else ranks(tolerance, "goal_tolerance")
    if min(tolerances) < 0:
        raise OptionError(f"goal_tolerance cannot be negative, and {min(tolerances):g} is.")
    goals = zip(criteria, ranks(goal, "goal"), tolerances, strict=True)
    return [
        Goal(criterion.costs, criterion.sense * target, width) for criterion, target, width in goals
    ]
