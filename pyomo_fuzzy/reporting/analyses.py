"""How a report makes a plan: as `solve` does, or with several objectives as `compromise` does.

Run the analyses of a report, each within its share of the time, and keep what fails as words.

An objective as a sum of the model's named `Expression`s.
"""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from pyomo_fuzzy.errors import FuzzyError, LimitError
from pyomo_fuzzy.evaluation.feasibility import feasibility_of
from pyomo_fuzzy.evaluation.plans import GivenPlan
from pyomo_fuzzy.evaluation.reader import PlanReader
from pyomo_fuzzy.evaluation.simulate import given_plans, judged, naming_plan, simulations_of
from pyomo_fuzzy.evaluation.simulation import Simulation
from pyomo_fuzzy.evaluation.values import point_under, values_under
from pyomo_fuzzy.modeling import nodes
from pyomo_fuzzy.modeling.contents import contents_of, is_added_by_gdp
from pyomo_fuzzy.modeling.maps import family_name
from pyomo_fuzzy.modeling.rewrites import standing_options
from pyomo_fuzzy.multiobjective.compromise import (
    OPTIONS,
    CompromiseOptions,
    compromise_of,
    is_for_goals,
)
from pyomo_fuzzy.multiobjective.pareto import front_of
from pyomo_fuzzy.multiobjective.program import Measures, context_of
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.parametric.optimal_value import optimal_value_of
from pyomo_fuzzy.parametric.sensitivity import sensitivity_of
from pyomo_fuzzy.parametric.sweep import Sweep
from pyomo_fuzzy.programs.treatments import Lexicographic, Soft
from pyomo_fuzzy.reporting.findings import (
    APART,
    NO_MARGIN,
    THIS_PLAN,
    TOGETHER,
    Findings,
    Missing,
    Tried,
)
from pyomo_fuzzy.runtime.deadline import GRACE, Deadline, OutOfTime, check, now
from pyomo_fuzzy.runtime.worker import one_worker
from pyomo_fuzzy.solving.context import SolveContext
from pyomo_fuzzy.solving.options import RANKING_OPTIONS, SOLVER_OPTIONS, WITH_HINDSIGHT
from pyomo_fuzzy.solving.result import Result
from pyomo_fuzzy.solving.solve import optimise
from pyomo_fuzzy.taylor.run import OUT_OF_TIME

_POINTS = {2: 11, 3: 5}  # of a front, by the count of objectives

logger = logging.getLogger("pyomo_fuzzy")

Finding = TypeVar("Finding")

_LEVELS = (0.0, 0.25, 0.5, 0.75, 1.0)
_PICTURES = 2.0  # seconds to draw them
_LEAST_SECONDS, _TIMES_THE_PLAN = 60.0, 10  # for one analysis, where there is no time_limit
_FAR_OUT = 0.05  # the level of the sensitivity, where a support has no end
_DRAWS, _FEW_DRAWS, _SMALL_MODEL = 10_000, 1000, 5000  # the last is in summands
_HINDSIGHT_SHARE, _LEAST_SETS = 0.05, 30

REST = "everything else"
_MOST_MEMBERS, _MOST_OTHERS = 24, 12

_Weighted = list[tuple[float, Any]]


@dataclass(frozen=True, eq=False)
class Planner:
    """A study of all the objectives, and what is `wanted` of a compromise if it is one.

    Attributes:
        options: Those that `solve` takes.
    """

    context: SolveContext
    options: Mapping[str, Any]
    measures: Measures
    wanted: CompromiseOptions | None

    @classmethod
    def of(cls, model: Any, given: Mapping[str, Any], has_plan: bool) -> Planner:
        """With a plan that is given, a `satisfaction` is for the analyses beside it."""
        options = dict(given)
        own = {name: options.pop(name, None) for name in OPTIONS}
        has_rankings = isinstance(options.get("ranking"), (list, tuple))
        is_asked = any(value is not None for value in own.values()) or has_rankings
        is_several = len(contents_of(model).objectives) > 1
        if not (is_asked or is_several or is_for_goals(options.get("method"))):
            return cls(SolveContext.of(model, options, lexicographic=True), options, {}, None)
        objectives = own.pop("objectives")
        wanted = CompromiseOptions.of(options.get("method"), {} if has_plan else options, **own)
        options["method"] = wanted.engine
        context, measures = context_of(model, objectives, options)
        wanted.weighting(len(measures) * len(context.compiled.objectives))
        return cls(
            context, options | {"ranking": None} if has_rankings else options, measures, wanted
        )

    @property
    def count(self) -> int:
        """Of the objectives, each once for each ranking."""
        return len(self.context.written.objectives) * max(len(self.measures), 1)

    @property
    def has_front(self) -> bool:
        return self.count in _POINTS

    def of_first(self) -> SolveContext:
        """For the analyses of one objective."""
        context, objectives = self.context, self.context.written.objectives
        return (
            context
            if len(objectives) == 1
            else SolveContext.of(context.model, self.options, objectives[:1])
        )

    def plan(self, context: SolveContext) -> Result:
        """`context` is the planner's own, under other options. Its ranking counts, if it has
        one."""
        if self.wanted is None:
            return optimise(context)[0]
        is_listed = "" not in self.measures
        return compromise_of(
            context, self.measures if is_listed else {"": context.measure}, self.wanted
        )

    def front(self, context: SolveContext, executor: Any) -> Sweep:
        return front_of(context, self.measures, _POINTS[self.count], executor)


@one_worker()
def find(
    model: Any,
    plan: Any,
    compare: Any,
    trial: Mapping[str, Any],
    options: Mapping[str, Any],
    rows_a_second: float,
) -> Findings:
    """Bad input raises, as it does in `solve`. After that nothing does.

    Time is kept back for the writing, which takes a row for each variable and each entry.
    """
    started, states = now(), options.get("states")
    given = None if plan is None else GivenPlan.of(model, plan, states)
    if given is not None and given.states is not None:
        options = {**options, "states": given.states}
    planner = Planner.of(model, options, has_plan=given is not None)
    context, objectives = planner.context, planner.context.written.objectives
    if trial:  # with no time, this only checks them
        checks = {"data": 1, **trial, "time_limit": 0}
        simulations_of(PlanReader(model, [GivenPlan()], objectives), **checks)
    named = given_plans(model, compare, states) if compare not in (None, {}) else {}
    others = [_tried(context, str(name), own, trial) for name, own in named.items()]

    left, symbols = context.run.deadline.seconds_left, context.written.symbols
    for_plan = max(len(symbols.variables) / rows_a_second - GRACE / 2, 0.0)
    for_all = for_plan + len(symbols.entries) / rows_a_second + min(_PICTURES, left / 2)
    found = _blank(planner, trial, Deadline(left + GRACE / 2 - for_plan))
    deadline = Deadline(left - for_all)
    if given is not None:
        found.plan = _tried(context, THIS_PLAN, given, trial)
        found.point = point_under(found.plan.reader.applied(all_objectives=True)[0])
    else:
        found.result = result = planner.plan(context.keeping_back(for_plan))
        if result.objective is not None:
            found.plan = Tried.solved(THIS_PLAN, model, objectives, result)
        found.point = result.point

    usual = max(_LEAST_SECONDS, _TIMES_THE_PLAN * (now() - started))
    inquiry = _Inquiry(planner, found, deadline, usual)
    if found.plan is not None:
        found.others = others
        inquiry.into_the_plan(found.plan, with_baseline=compare is None)
    inquiry.into_the_optimum()
    return found


def _blank(planner: Planner, trial: Mapping[str, Any], last_picture: Deadline) -> Findings:
    model, written, options = planner.context.model, planner.context.written, planner.options
    shaping = standing_options(model) | {k: v for k, v in options.items() if v is not None}
    pairs = zip(written.symbols.numbers, written.symbols.entries, strict=True)
    return Findings(
        title=model.name.strip("'") if model.name != "unknown" else "Plan",
        objective=written.objectives[0].name,
        maximises=written.program.senses[0] < 0,
        is_compromise=planner.wanted is not None,
        options={name: shaping[name] for name in RANKING_OPTIONS if shaping.get(name) is not None},
        trial=trial,
        is_straight=all(n._corners is not None for n, entry in pairs if entry is not None),
        last_picture=last_picture,
        rewritten=contents_of(model).hidden_bounds,
        has_fuzzy_variables=bool(written.symbols.decisions),
    )


def _tried(context: SolveContext, name: str, plan: GivenPlan, trial: Mapping[str, Any]) -> Tried:
    with naming_plan(None if name is THIS_PLAN else name):
        reader = PlanReader(context.model, [plan], context.written.objectives, chosen_only=True)
        return Tried(name, reader, *judged(reader, 0, "replan" in trial))


@dataclass(frozen=True, eq=False)
class _Inquiry:
    """`usual` are the seconds of one analysis, if the `deadline` is none."""

    planner: Planner
    found: Findings
    deadline: Deadline
    usual: float

    @property
    def context(self) -> SolveContext:
        return self.planner.context

    @cached_property
    def _of_first(self) -> SolveContext:
        return self.planner.of_first()

    def into_the_plan(self, plan: Tried, with_baseline: bool) -> None:
        found, context, model = self.found, self.context, self.context.model
        found.risks = self._in_time(lambda: feasibility_of(plan.reader.applied()[0]))
        if self.planner.has_front:
            front = partial(self.planner.front, executor=found.trial.get("executor"))
            found.front = self._timed(
                front, 0.3, of_all=True, **self._level(), raise_on_failure=False
            )
        if with_baseline and _may_have_a_margin(found) and not found.has_fuzzy_variables:
            found.others = self._timed(self._baseline, 0.3, of_all=True, **_without_margin(found))
        self._play([plan, *([] if isinstance(found.others, Missing) else found.others)])

        found.parts = self._values(lambda: parts_of(context.written.objectives[0]), plan)
        parts = {} if isinstance(found.parts, Missing) else found.parts
        figures = self._values(lambda: other_figures(model, parts), plan)
        found.figures = {} if isinstance(figures, Missing) else figures
        alpha = 0.0 if np.isfinite(context.written.program.atoms.cuts(0.0)).all() else _FAR_OUT
        one_stage: Any = {"ranking": "expected"} if isinstance(context.order, Lexicographic) else {}
        found.effects = self._timed(
            lambda own: sensitivity_of(own, alpha), 0.5, **one_stage, **self._level()
        )

    def into_the_optimum(self) -> None:
        """Known data need no margin, and a constraint with a treatment would not follow them."""
        found, known = self.found, {"constraints": {}, "ranking": "expected", **WITH_HINDSIGHT}
        found.optimum = self._timed(lambda own: optimal_value_of(own, _LEVELS), 0.9, **known)
        if isinstance(found.optimum, Missing) or found.is_replanned or found.simulation is None:
            return
        no_plan = -math.inf if found.maximises else math.inf
        if found.simulation.failure_rate and no_plan in found.optimum.cuts[0].attained:
            seconds = min(self.deadline.seconds_left, _HINDSIGHT_SHARE * self.usual)
            played = self._simulated(self._reader([GivenPlan()]), seconds, _FEW_DRAWS, replan=True)
            if not isinstance(played, Missing) and played[0].sets >= _LEAST_SETS:
                found.hindsight = played[0]

    def _level(self) -> dict[str, Any]:
        """The soft limits give as far as they do in the plan."""
        result = self.found.result
        return {} if result is None else {"satisfaction": min(max(result.satisfaction, 0.0), 1.0)}

    def _baseline(self, context: SolveContext) -> list[Tried]:
        result = self.planner.plan(context)
        if result.objective is None:
            result.raise_unless_optimal()
        return [Tried.solved(NO_MARGIN, context.model, context.written.objectives, result)]

    def _play(self, plans: list[Tried]) -> None:
        """With the data moving as was asked for, or else apart; and then together."""
        found, ways = self.found, {APART: {}, TOGETHER: {"correlation": 1}}
        if found.is_history or "correlation" in found.trial or not _has_a_family(self.context):
            ways = {"": {}}
        is_large = (
            found.is_replanned or len(self.context.written.program.sides.owner) > _SMALL_MODEL
        )
        reader = self._reader([plan.given for plan in plans])
        draws = _FEW_DRAWS if is_large else _DRAWS
        for way, own in ways.items():
            played = self._simulated(reader, self._seconds(0.3), draws, **own)
            if isinstance(played, Missing) or not played[0].sets:
                found.not_played = played.reason if isinstance(played, Missing) else OUT_OF_TIME
                return
            for plan, simulation in zip(plans, played, strict=True):
                plan.played[way] = simulation

    def _reader(self, plans: list[GivenPlan]) -> PlanReader:
        return PlanReader(self.context.model, plans, self.context.written.objectives)

    def _simulated(
        self, reader: PlanReader, seconds: float, draws: int, **own: Any
    ) -> list[Simulation] | Missing:
        if seconds <= 0:
            return Missing(OUT_OF_TIME)
        solver = {name: self.planner.options.get(name) for name in SOLVER_OPTIONS}
        options = {"data": draws, **solver, **self.found.trial, "time_limit": seconds, **own}
        return _guarded(lambda: simulations_of(reader, **options))

    def _values(
        self, expressions: Callable[[], dict[str, Any]], plan: Tried
    ) -> dict[str, FuzzyNumber] | Missing:
        def values() -> dict[str, FuzzyNumber]:
            if not (named := expressions()):
                return {}
            found = values_under(self.context.model, list(named.values()), plan.given)
            return dict(zip(named, found, strict=True))

        has_any = next(self.context.model.component_objects(pyo.Expression), None) is not None
        return self._in_time(values) if has_any else {}

    def _seconds(self, share: float) -> float:
        return share * self.deadline.seconds_left if self.deadline.is_finite else self.usual

    def _timed(
        self,
        analysis: Callable[[SolveContext], Finding],
        share: float,
        of_all: bool = False,
        **own: Any,
    ) -> Finding | Missing:
        """The analysis gets a study of the first objective, unless it is `of_all`."""
        if (seconds := self._seconds(share)) <= 0:
            return Missing(OUT_OF_TIME)
        options = {**self.planner.options, "time_limit": seconds, **own}
        return _guarded(
            lambda: analysis((self.context if of_all else self._of_first).under(options))
        )

    def _in_time(self, analysis: Callable[[], Finding]) -> Finding | Missing:
        def enforced() -> Finding:
            with self.deadline.enforced():
                return analysis()

        return _guarded(enforced)


def _may_have_a_margin(found: Findings) -> bool:
    is_treated = any(not isinstance(own, Soft) and own != "expected" for own in found.treatments)
    is_ranked = found.options.get("ranking", "expected") == "expected"
    return found.result is None or is_treated or not is_ranked or bool(found.result.rules)


def _without_margin(found: Findings) -> dict[str, Any]:
    """The options of the ranked plan. A tolerance is no margin, so it stays."""
    given = found.options.get("constraints")
    kept: Any = given if isinstance(given, Soft) else {}
    if isinstance(given, Mapping):
        kept = ComponentMap((key, own) for key, own in given.items() if isinstance(own, Soft))
    return {"constraints": kept, "ranking": "expected", **WITH_HINDSIGHT}


def _has_a_family(context: SolveContext) -> bool:
    """Whether any two entries are of one `FuzzyParam`, and so could move together."""
    entries = (entry for entry in context.written.symbols.entries if entry is not None)
    return max(Counter(id(own.parent_component()) for own in entries).values(), default=0) > 1


def _guarded(analysis: Callable[[], Finding]) -> Finding | Missing:
    try:
        return analysis()
    except OutOfTime:
        return Missing(OUT_OF_TIME)
    except LimitError as error:
        return Missing(error.result.message)
    except FuzzyError as error:
        return Missing(str(error))
    except Exception as error:  # whatever it was, the other parts are worth having
        logger.exception("A part of the report failed")
        return Missing(f"{type(error).__name__}: {error}")


def parts_of(objective: Any) -> dict[str, Any]:
    """Expressions that add up to it, by name; none if it has no named part.

    The members of an indexed `Expression` count as one part, unless that would be all there is.
    """
    named, rest = _split([(1.0, objective.expr)])
    while named and not rest and len({family_name(own) for _, own in named}) == 1:
        inner, others = _split([(weight, own.expr) for weight, own in named])
        if not inner:
            is_few = 1 < len(named) <= _MOST_MEMBERS
            return _added([(own.name, w, own) for w, own in named]) if is_few else {}
        named, rest = inner, others
    parts = [(family_name(own), weight, own) for weight, own in named]
    return _added([*parts, *((REST, *pair) for pair in rest)]) if named else {}


def other_figures(model: Any, parts: dict[str, Any]) -> dict[str, Any]:
    """The single `Expression`s that are not among the parts, such as a total of emissions."""
    every = (own for own in model.component_objects(pyo.Expression) if not own.is_indexed())
    single = (own for own in every if own.name == family_name(own) and own.expr is not None)
    found = [own for own in single if own.name not in parts and not is_added_by_gdp(own)]
    return {own.name: own for own in found[:_MOST_OTHERS]}


def _added(parts: list[tuple[str, float, Any]]) -> dict[str, Any]:
    terms: dict[str, list[Any]] = {}
    for name, weight, own in parts:
        terms.setdefault(name, []).append(weight * own)
    return {name: sum(own) for name, own in terms.items()}


def _split(stack: _Weighted) -> tuple[_Weighted, _Weighted]:
    """The named terms of a weighted sum, and its other terms."""
    named, rest, stack = [], [], stack[::-1]
    while stack:
        check()
        weight, node = stack.pop()
        kind = nodes.kind_of(node)
        if kind == nodes.NAMED and getattr(node, "ctype", None) is pyo.Expression:
            named.append((weight, node))
        elif kind in (nodes.SUM, nodes.NEGATION, nodes.NAMED):
            sign = -1 if kind == nodes.NEGATION else 1
            stack += [(sign * weight, own) for own in reversed(node.args)]
        elif (scaled := _scaled(node, kind)) is not None:
            stack.append((weight * scaled[0], scaled[1]))
        elif kind != nodes.NUMBER or node:
            rest.append((weight, node))
    return named, rest


def _scaled(node: Any, kind: int) -> tuple[float, Any] | None:
    """A crisp multiple of something, as the factor and that thing. A named factor is the thing."""

    def is_factor(own: Any) -> bool:
        return nodes.is_crisp_data(own) and nodes.kind_of(own) != nodes.NAMED

    if kind == nodes.DIVISION and nodes.is_crisp_data(node.args[1]):
        return 1 / pyo.value(node.args[1]), node.args[0]
    if kind == nodes.PRODUCT:
        for factor, other in (node.args, node.args[::-1]):
            if is_factor(factor):
                return pyo.value(factor), other
    return None
