"""All that a report says, before it is put into words."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from pyomo_fuzzy.evaluation.feasibility import FeasibilityReport
from pyomo_fuzzy.evaluation.plans import GivenPlan
from pyomo_fuzzy.evaluation.reader import PlanReader
from pyomo_fuzzy.evaluation.simulation import Simulation
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.parametric.sensitivity import Sensitivity
from pyomo_fuzzy.parametric.sweep import Sweep
from pyomo_fuzzy.parametric.value_cuts import OptimalValue
from pyomo_fuzzy.reporting.words import label
from pyomo_fuzzy.runtime.deadline import Deadline
from pyomo_fuzzy.solving.objectives import Objectives
from pyomo_fuzzy.solving.result import Result

THIS_PLAN, NO_MARGIN = "This plan", "With no margin"
APART, TOGETHER = "apart", "together"


@dataclass(frozen=True)
class Missing:
    """Stands for an analysis that gave nothing."""

    reason: str


NO_PLAN = Missing("It needs a plan.")


@dataclass(eq=False)
class Tried:
    """A plan, and how it fares.

    Attributes:
        result: Its `Result`, if the report solved for it.
        objective: None if the plan leaves out what is replanned.
        objectives: All of them, if they could be worked out.
        played: Its simulations, by how the data move. The first is the one that is quoted.
    """

    name: str
    reader: PlanReader
    objective: FuzzyNumber | None
    objectives: Objectives
    result: Result | None = None
    played: dict[str, Simulation] = field(default_factory=dict)

    @classmethod
    def solved(cls, name: str, model: Any, objectives: Sequence[Any], result: Result) -> Tried:
        reader = PlanReader(model, [GivenPlan.of(model, result)], objectives, chosen_only=True)
        return cls(name, reader, result.objective, result.objectives, result)

    @property
    def given(self) -> GivenPlan:
        return self.reader.plans[0]

    @property
    def simulation(self) -> Simulation | None:
        return next(iter(self.played.values()), None)


@dataclass(eq=False)
class Findings:
    """The analyses fill it in, one after another.

    Attributes:
        objective: The name of the first objective. `maximises` is its sense.
        is_compromise: Whether there are several objectives or goals, so that plans are weighed.
        options: Those that shape a plan and are not the default, by name.
        trial: The options of `simulate` that were given.
        is_straight: Whether all the fuzzy data have straight sides.
        last_picture: When it is too late to begin one.
        rewritten: As `words.label` takes it.
        result: That of the solve; None if the plan was given.
        point: Each variable of the plan with its value.
        others: The plans that it is set beside.
        not_played: Why there is no simulation, if there is none.
        hindsight: With all decisions made after the data, if some data leave no plan even so.
        parts: The objective's named parts. `figures` are the model's other named expressions.
        front: The efficient plans, if there are two or three objectives.
    """

    title: str
    objective: str
    maximises: bool
    is_compromise: bool
    options: Mapping[str, Any]
    trial: Mapping[str, Any]
    is_straight: bool
    last_picture: Deadline
    has_fuzzy_variables: bool
    rewritten: Container[int]
    result: Result | None = None
    plan: Tried | None = None
    point: Any = field(default_factory=dict)
    others: list[Tried] | Missing = field(default_factory=list)
    not_played: str = ""
    risks: FeasibilityReport | Missing = NO_PLAN
    hindsight: Simulation | None = None
    parts: dict[str, FuzzyNumber] | Missing = field(default_factory=dict)
    figures: dict[str, FuzzyNumber] = field(default_factory=dict)
    effects: Sensitivity | Missing = NO_PLAN
    optimum: OptimalValue | Missing = NO_PLAN
    front: Sweep | Missing | None = None

    def label(self, limit: Any) -> str:
        return label(limit, self.rewritten)

    @property
    def treatments(self) -> list[Any]:
        given = self.options.get("constraints", {})
        return list(given.values()) if isinstance(given, Mapping) else [given]

    @property
    def is_replanned(self) -> bool:
        return "replan" in self.trial

    @property
    def is_history(self) -> bool:
        return not isinstance(self.trial.get("data", 0), Integral)

    @property
    def simulation(self) -> Simulation | None:
        return None if self.plan is None else self.plan.simulation
