"""Run the analyses of a report, each within its share of the time, and keep their results.

Bad input raises, as it does in `solve`. After that nothing does: an analysis that fails or runs
out of time leaves a `Missing` with the reason, and the others still run.
"""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from pyomo_fuzzy.errors import FuzzyError, LimitError
from pyomo_fuzzy.evaluation.comparison import given_plans, naming_plan, objective_figures
from pyomo_fuzzy.evaluation.feasibility import FeasibilityReport, feasibility_of
from pyomo_fuzzy.evaluation.plans import GivenPlan
from pyomo_fuzzy.evaluation.reader import PlanReader
from pyomo_fuzzy.evaluation.simulate import simulations_of
from pyomo_fuzzy.evaluation.simulation import Simulation
from pyomo_fuzzy.evaluation.values import point_under, values_under
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.modeling.rewrites import standing_options
from pyomo_fuzzy.multiobjective.pareto import front_of
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.parametric.optimal_value import optimal_value_of
from pyomo_fuzzy.parametric.sensitivity import Sensitivity, sensitivity_of
from pyomo_fuzzy.parametric.sweep import Sweep
from pyomo_fuzzy.parametric.value_cuts import OptimalValue
from pyomo_fuzzy.programs.treatments import Lexicographic, Soft
from pyomo_fuzzy.reporting.breakdown import other_expressions, parts_of
from pyomo_fuzzy.reporting.planner import Planner
from pyomo_fuzzy.reporting.words import constraint_label
from pyomo_fuzzy.runtime.deadline import GRACE, Deadline, OutOfTime, now
from pyomo_fuzzy.runtime.worker import one_worker
from pyomo_fuzzy.solving.context import SolveContext
from pyomo_fuzzy.solving.objectives import Objectives
from pyomo_fuzzy.solving.options import RANKING_OPTIONS, SIMULATION_OPTIONS, WITH_HINDSIGHT
from pyomo_fuzzy.solving.result import Result
from pyomo_fuzzy.taylor.run import OUT_OF_TIME

logger = logging.getLogger("pyomo_fuzzy")

THIS_PLAN = "This plan"
APART, TOGETHER = "apart", "together"  # independent data, and fully correlated data

_LEVELS = (0.0, 0.25, 0.5, 0.75, 1.0)  # of the range of the optimum
_FRONT_POINTS = {2: 11, 3: 5}  # by the number of objectives
_PICTURE_SECONDS = 2.0
_LEAST_SECONDS, _TIMES_THE_PLAN = 60.0, 10  # for one analysis, where there is no time_limit
_TAIL_LEVEL = 0.05  # of the sensitivity, where a support is unbounded
_DRAWS, _FEW_DRAWS, _SMALL_MODEL = 10_000, 1000, 5000  # the last is a count of summands
_HINDSIGHT_SHARE, _LEAST_SCENARIOS = 0.05, 30

T = TypeVar("T")


@dataclass(frozen=True)
class Missing:
    """Stands for the result of an analysis that gave none."""

    reason: str

    @property
    def sentence(self) -> str:
        """What a section says in place of its answer."""
        return f"This part could not be worked out. {self.reason}"


_NO_PLAN = Missing("It needs a plan.")


@dataclass(eq=False)
class EvaluatedPlan:
    """A plan with its objective values and its simulations.

    Attributes:
        given: The plan, in the components of the model.
        objective: The fuzzy value of the first objective; None if it could not be worked out, as
            when the plan leaves out what is replanned.
        objectives: The values of all the objectives, if they could be worked out.
        result: Its `Result` if the report solved for it; None if the user gave it.
        simulations: By correlation: `APART` and `TOGETHER`, or "" if there is only one.
    """

    name: str
    given: GivenPlan
    objective: FuzzyNumber | None
    objectives: Objectives
    result: Result | None = None
    simulations: dict[str, Simulation] = field(default_factory=dict)

    @property
    def simulation(self) -> Simulation | None:
        """The first simulation, which is the one that the report quotes."""
        return next(iter(self.simulations.values()), None)


class Analysis:
    """All the figures of a report, before they are put into words. `run` fills them in.

    Attributes:
        simulate_options: The options of `simulate` that the user gave.
        options: The options that shape a plan and are not the default, by name.
        treatments: Each treatment in the option `constraints`.
        objective: The name of the first objective.
        infeasible_value: The optimal value of an infeasible model: +inf, or −inf if it maximises.
        is_compromise: Whether there are several objectives or goals, so that plans are weighed.
        is_linear: Whether all the fuzzy data have linear sides, as trapezoids do.
        is_history: Whether the simulations use the user's scenarios, and not random draws.
        deadline: When the analyses must end. No picture is begun after `picture_deadline`.
        result: The result of the solve; None if the plan was given.
        point: Each variable of the plan with its value.
        plans: The plan, then those that it is compared with. Empty if the model has no plan.
        baseline_error: Why the plan with no margin is not among `plans`, if its solve failed.
        simulation_error: Why a simulation is missing, if one is.
        hindsight: A simulation with all decisions made after the data, if some leave no plan.
        parts: The values of the objective's named parts.
        figures: The values of the model's other named expressions.
        front: The efficient plans, if there are two or three objectives.
    """

    def __init__(
        self, planner: Planner, simulate_options: Mapping[str, Any], rows_a_second: float
    ) -> None:
        """Start with no results, and set the deadlines so that there is time to write the file.

        Args:
            planner: The compiled model, with the options that solve it.
            simulate_options: The options of `simulate` that the user gave.
            rows_a_second: How fast the file is written. It has a row for each variable and entry.
        """
        self.planner, self.context = planner, planner.context
        model, written = self.context.model, self.context.written
        symbols = written.symbols
        left = self.context.run.deadline.seconds_left
        self._writing_seconds = max(len(symbols.variables) / rows_a_second - GRACE / 2, 0.0)
        other_seconds = len(symbols.entries) / rows_a_second + min(_PICTURE_SECONDS, left / 2)
        self.deadline = Deadline(left - self._writing_seconds - other_seconds)
        self.picture_deadline = Deadline(left + GRACE / 2 - self._writing_seconds)
        self._default_seconds = _LEAST_SECONDS

        options = standing_options(model) | {
            k: v for k, v in planner.options.items() if v is not None
        }
        self.options = {k: options[k] for k in RANKING_OPTIONS if options.get(k) is not None}
        constraints = self.options.get("constraints", {})
        self.treatments = (
            list(constraints.values()) if isinstance(constraints, Mapping) else [constraints]
        )
        self.simulate_options = simulate_options
        self.is_replanned = "replan" in simulate_options
        self.is_history = not isinstance(simulate_options.get("data", 0), Integral)
        self.objective: str = written.objectives[0].name
        self.infeasible_value = -math.inf if written.program.senses[0] < 0 else math.inf
        self.is_compromise = planner.compromise is not None
        self.has_fuzzy_variables = bool(symbols.decisions)
        pairs = zip(symbols.numbers, symbols.entries, strict=True)
        self.is_linear = all(n._corners is not None for n, entry in pairs if entry is not None)
        self._hidden_bounds = contents_of(model).hidden_bounds

        self.result: Result | None = None
        self.point: Any = {}
        self.plans: list[EvaluatedPlan] = []
        self.baseline_error: Missing | None = None
        self.simulation_error = ""
        self.hindsight: Simulation | None = None
        self.parts: dict[str, FuzzyNumber] | Missing = {}
        self.figures: dict[str, FuzzyNumber] = {}
        self.front: Sweep | Missing | None = None
        self.feasibility: FeasibilityReport | Missing = _NO_PLAN
        self.sensitivity: Sensitivity | Missing = _NO_PLAN
        self.optimum: OptimalValue | Missing = _NO_PLAN

    @property
    def plan(self) -> EvaluatedPlan:
        """The plan that the report is about. There must be one."""
        return self.plans[0]

    @property
    def simulation(self) -> Simulation | None:
        """The simulation of the plan that the report quotes, if there is one."""
        return self.plan.simulation if self.plans else None

    @property
    def has_soft_constraints(self) -> bool:
        return any(isinstance(treatment, Soft) for treatment in self.treatments)

    def label(self, key: Any) -> str:
        """Return the name of a constraint, or of a variable's bounds, as the report shows it."""
        return constraint_label(key, self._hidden_bounds)

    @classmethod
    @one_worker()
    def run(
        cls,
        model: Any,
        plan: Any,
        compare: Any,
        simulate_options: Mapping[str, Any],
        options: Mapping[str, Any],
        rows_a_second: float,
    ) -> Analysis:
        """Check the input, solve `model` unless a `plan` is given, and run every analysis.

        Args:
            model: The Pyomo model.
            plan: The user's plan to report on, or None.
            compare: Other plans by name, to set beside it. None takes the plan with no margin.
            simulate_options: The options of `simulate` that the user gave.
            options: Those of `solve` and `compromise`.
            rows_a_second: How fast the file will be written, to keep time back for that.
        """
        started = now()
        states = options.get("states")
        given = None if plan is None else GivenPlan.of(model, plan, states)
        if given is not None and given.states is not None:
            options = {**options, "states": given.states}
        planner = Planner.of(model, options, has_plan=given is not None)
        context = planner.context
        if simulate_options:  # with no time, this only checks them
            checks = {"data": 1, **simulate_options, "time_limit": 0}
            simulations_of(_reader(context, [GivenPlan()]), **checks)
        is_replanned = "replan" in simulate_options
        others = []
        named = {} if compare in (None, {}) else given_plans(model, compare, states)
        for name, other in named.items():
            with naming_plan(str(name)):
                reader = _reader(context, [other], chosen_only=True)
                others.append(
                    EvaluatedPlan(str(name), other, *objective_figures(reader, 0, is_replanned))
                )

        analysis = cls(planner, simulate_options, rows_a_second)
        if given is not None:
            reader = _reader(context, [given], chosen_only=True)
            analysis.plans = [
                EvaluatedPlan(THIS_PLAN, given, *objective_figures(reader, 0, is_replanned)),
                *others,
            ]
            analysis.point = point_under(reader.applied(all_objectives=True)[0])
        else:
            analysis.result = result = planner.solve(
                context.keeping_back(analysis._writing_seconds)
            )
            analysis.point = result.point
            if result.objective is not None:
                analysis.plans = [_solved(THIS_PLAN, model, result), *others]
                reader = _reader(context, [analysis.plan.given], chosen_only=True)
        analysis._default_seconds = max(_LEAST_SECONDS, _TIMES_THE_PLAN * (now() - started))
        if analysis.plans:
            analysis._analyse_plan(reader, with_baseline=compare is None)
        analysis._analyse_optimum()
        return analysis

    def _analyse_plan(self, reader: PlanReader, with_baseline: bool) -> None:
        """Run the analyses that need a plan, and keep each result or why it is missing.

        They are its feasibility, the Pareto front, the simulations, the objective's parts and the
        sensitivity. `reader` has the model compiled for the plan. `with_baseline` also solves for
        the plan with no safety margin, to compare. `_timed` gives a step a share of the time left.
        """
        planner, context, written = self.planner, self.context, self.context.written
        self.feasibility = _attempt(lambda: feasibility_of(reader.applied()[0]), self.deadline)
        level = {}
        if self.result is not None:  # soft constraints give as far as they do in the plan
            level["satisfaction"] = min(max(self.result.satisfaction, 0.0), 1.0)
        if points := _FRONT_POINTS.get(len(written.objectives) * max(len(planner.measures), 1)):
            executor = self.simulate_options.get("executor")
            self.front = self._timed(
                0.3,
                lambda options: front_of(
                    context.under(options), planner.measures, points, executor
                ),
                {**level, "raise_on_failure": False},
            )
        if with_baseline and self._may_have_margin() and not self.has_fuzzy_variables:
            baseline = self._timed(0.3, self._solve_baseline, self._options_without_margin())
            if isinstance(baseline, Missing):
                self.baseline_error = baseline
            else:
                self.plans.append(baseline)
        self._simulate_plans()

        if next(context.model.component_objects(pyo.Expression), None) is not None:
            self.parts = _attempt(
                lambda: self._values(parts_of(written.objectives[0])), self.deadline
            )
            parts = {} if isinstance(self.parts, Missing) else self.parts
            figures = _attempt(
                lambda: self._values(other_expressions(context.model, parts)), self.deadline
            )
            self.figures = {} if isinstance(figures, Missing) else figures
        alpha = 0.0 if np.isfinite(written.program.atoms.cuts(0.0)).all() else _TAIL_LEVEL
        one_stage = {"ranking": "expected"} if isinstance(context.order, Lexicographic) else {}
        self.sensitivity = self._timed(
            0.5,
            lambda options: sensitivity_of(planner.first_context.under(options), alpha),
            {**one_stage, **level},
        )

    def _analyse_optimum(self) -> None:
        """Find the range of the optimum. If some data leave no plan, estimate how often they do.

        Known data need no margin, and a constraint with a treatment would not follow them. So the
        option `constraints` is left out.
        """
        self.optimum = self._timed(
            0.9,
            lambda options: optimal_value_of(self.planner.first_context.under(options), _LEVELS),
            {"constraints": {}, "ranking": "expected", **WITH_HINDSIGHT},
        )
        if isinstance(self.optimum, Missing) or self.is_replanned or self.simulation is None:
            return
        if self.simulation.failure_rate and self.infeasible_value in self.optimum.cuts[0].attained:
            seconds = min(self.deadline.seconds_left, _HINDSIGHT_SHARE * self._default_seconds)
            reader = _reader(self.context, [GivenPlan()])
            simulations = self._simulate(reader, seconds, _FEW_DRAWS, replan=True)
            if not isinstance(simulations, Missing) and simulations[0].sets >= _LEAST_SCENARIOS:
                self.hindsight = simulations[0]

    def _may_have_margin(self) -> bool:
        """Whether the plan may differ from the one that the default options would give.

        It may if the user gave it, a constraint has a treatment that is not `Soft` or "expected",
        the ranking is not "expected", or the plan has decision rules.
        """
        is_treated = any(not isinstance(t, Soft) and t != "expected" for t in self.treatments)
        is_ranked = self.options.get("ranking", "expected") == "expected"
        return self.result is None or is_treated or not is_ranked or not self.plan.given.is_static

    def _options_without_margin(self) -> dict[str, Any]:
        """Return the options of the plan that takes all data at their expected values.

        A `Soft` treatment is no safety margin, so it stays.
        """
        given = self.options.get("constraints")
        kept: Any = given if isinstance(given, Soft) else {}
        if isinstance(given, Mapping):
            kept = ComponentMap((key, t) for key, t in given.items() if isinstance(t, Soft))
        return {"constraints": kept, "ranking": "expected", **WITH_HINDSIGHT}

    def _solve_baseline(self, options: Mapping[str, Any]) -> EvaluatedPlan:
        """Solve under `options` for the plan with no margin, and raise if there is none."""
        result = self.planner.solve(self.context.under(options))
        if result.objective is None:
            result.raise_unless_optimal()
        return _solved("With no margin", self.context.model, result)

    def _simulate_plans(self) -> None:
        """Simulate all the plans on the same data: independent, and then fully correlated.

        There is only one run if the user gave the data or their correlation, or if no two entries
        are of one `FuzzyParam`, since only those move together.
        """
        written = self.context.written
        sizes = Counter(id(e.parent_component()) for e in written.symbols.entries if e is not None)
        runs = {APART: {}, TOGETHER: {"correlation": 1}}
        if self.is_history or "correlation" in self.simulate_options or len(sizes) == sizes.total():
            runs = {"": {}}
        is_large = self.is_replanned or len(written.program.sides.owner) > _SMALL_MODEL
        draws = _FEW_DRAWS if is_large else _DRAWS
        reader = _reader(self.context, [plan.given for plan in self.plans])
        for name, options in runs.items():
            simulations = self._simulate(reader, self._seconds(0.3), draws, **options)
            if isinstance(simulations, Missing) or not simulations[0].sets:
                self.simulation_error = getattr(simulations, "reason", OUT_OF_TIME)
                return
            for plan, simulation in zip(self.plans, simulations, strict=True):
                plan.simulations[name] = simulation

    def _simulate(
        self, reader: PlanReader, seconds: float, draws: int, **changes: Any
    ) -> list[Simulation] | Missing:
        """Simulate each plan of `reader` for at most `seconds`; or return why that failed.

        `draws` is the number of scenarios, unless the user gave `data`. `changes` overrule the
        user's options of `simulate`.
        """
        if seconds <= 0:
            return Missing(OUT_OF_TIME)
        solver = {name: self.planner.options.get(name) for name in SIMULATION_OPTIONS}
        options = {"data": draws, **solver, **self.simulate_options, "time_limit": seconds}
        return _attempt(lambda: simulations_of(reader, **(options | changes)))

    def _values(self, expressions: dict[str, Any]) -> dict[str, FuzzyNumber]:
        """Return the fuzzy value of each of the named `expressions` under the plan."""
        if not expressions:
            return {}
        values = values_under(self.context.model, list(expressions.values()), self.plan.given)
        return dict(zip(expressions, values, strict=True))

    def _seconds(self, share: float) -> float:
        """Return the time for one analysis: its `share` of what is left before the deadline.

        With no deadline it is `_default_seconds`, which grows with the time that the plan took.
        """
        return (
            share * self.deadline.seconds_left if self.deadline.is_finite else self._default_seconds
        )

    def _timed(self, share: float, step: Callable[[Any], T], changes: dict) -> T | Missing:
        """Run one analysis within a `share` of the time left; return its result, or why it failed.

        `step` is called with the user's options of `solve`, that time limit, and these `changes`.
        """
        if (seconds := self._seconds(share)) <= 0:
            return Missing(OUT_OF_TIME)
        return _attempt(lambda: step({**self.planner.options, "time_limit": seconds, **changes}))


def _reader(context: SolveContext, plans: list[GivenPlan], chosen_only: bool = False) -> PlanReader:
    return PlanReader(context.model, plans, context.written.objectives, chosen_only=chosen_only)


def _solved(name: str, model: Any, result: Result) -> EvaluatedPlan:
    """Return the plan of `result`, with the objective values that the solve has found."""
    plan = GivenPlan.of(model, result)
    return EvaluatedPlan(name, plan, result.objective, result.objectives, result)


def _attempt(step: Callable[[], T], deadline: Deadline | None = None) -> T | Missing:
    """Return what `step` returns, or why it failed. A `deadline` is enforced while it runs."""
    try:
        with nullcontext() if deadline is None else deadline.enforced():
            return step()
    except OutOfTime:
        return Missing(OUT_OF_TIME)
    except LimitError as error:
        return Missing(error.result.message)
    except FuzzyError as error:
        return Missing(str(error))
    except Exception as error:  # whatever it was, the other parts are worth having
        logger.exception("A part of the report failed")
        return Missing(f"{type(error).__name__}: {error}")
