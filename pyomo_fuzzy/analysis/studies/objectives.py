"""The objectives of a compromise, and the goals that each method sets for them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_fuzzy.analysis.studies.study import Study
from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.numbers.rankings import as_ranking
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.reductions.goals import Goal, with_ceiling
from pyomo_fuzzy.programs.reductions.ranking import ranked_objective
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


def listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, (list, tuple)) else [value]


def criteria_of(
    model: Any, given: list[Any], options: dict[str, Any]
) -> tuple[Study, list[Criterion]]:
    """Read the model with each objective under each ranking."""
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
    if rankings:
        study.require_plain_objectives("several")
    program = study.reading.program
    return study, [
        Criterion(
            sense * ranked_objective(program, as_ranking(ranking), number),
            sense,
            study.reading.objectives[number].name,
        )
        for number, sense in enumerate(program.senses)
        for ranking in rankings or [study.options.ranking]
    ]


def optimum(
    study: Study, criterion: Criterion, satisfaction: float, start: Floats | None = None
) -> Solution:
    program = criterion.on(study.constraints(satisfaction))
    solution = study.solved(program, start)
    if not solution.status.is_solved:
        raise Failed(
            replace(solution, message=f"At satisfaction {satisfaction:g}: {solution.message}"),
            program,
        )
    return solution


def goals_for(
    study: Study, criteria: list[Criterion], method: str, goal: Any, tolerance: Any
) -> list[Goal]:
    if method == "zimmermann":
        return _given_goals(study, criteria, goal, tolerance)
    best = [optimum(study, criterion, 0.0).value for criterion in criteria]
    if method == "tanaka":
        return [
            Goal(criterion.costs, value, abs(value))
            for criterion, value in zip(criteria, best, strict=True)
        ]
    payoffs = [_payoffs(study, criterion, criteria) for criterion in criteria]
    return [
        Goal(criterion.costs, value, max(column) - value)
        if max(column) - value > _NARROWEST * abs(value)
        else Goal(criterion.costs, value + _NARROWEST * abs(value), 0.0)
        for criterion, value, column in zip(criteria, best, zip(*payoffs, strict=True), strict=True)
    ]


def _payoffs(study: Study, first: Criterion, criteria: list[Criterion]) -> list[float]:
    """Each criterion's value where `first` is optimal. If that is linear, others break a tie."""
    terms, solution = study.reading.program.terms, optimum(study, first, 1.0)
    if len(criteria) > 1 and not first.costs[1 : terms.first_variable].any():
        others = [criterion.costs for criterion in criteria if criterion is not first]
        total = np.sum([costs / (abs(costs[1:]).max(initial=0.0) or 1.0) for costs in others], 0)
        tied = with_ceiling(study.constraints(1.0), first.costs, solution.value)
        tied = tied.with_objective(total)
        found = study.solved(tied, solution.x)
        solution = found if found.status.is_solved else solution
    assert solution.x is not None
    values = terms.values(solution.x[: terms.variables])
    return [float(criterion.costs @ values) for criterion in criteria]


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
