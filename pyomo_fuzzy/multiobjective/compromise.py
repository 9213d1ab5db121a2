"""The arguments of `compromise`, checked. `report` takes them too.

The max-min compromise between goals and soft constraints (Bellman and Zadeh).
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData
from typing_extensions import Unpack

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.counterparts.builder import Caveats
from pyomo_fuzzy.errors import OptionError, Unsupported, UnsupportedModelError
from pyomo_fuzzy.modeling.maps import keyed
from pyomo_fuzzy.modeling.rewrites import changing
from pyomo_fuzzy.multiobjective.goals import (
    Failed,
    Goal,
    PayoffTable,
    against_goal,
    goals_for,
    max_min,
    optimum,
    weighted,
    with_own_satisfactions,
)
from pyomo_fuzzy.multiobjective.program import (
    Measures,
    MultiObjectiveProgram,
    RankedObjective,
    context_of,
    listed,
)
from pyomo_fuzzy.numbers.base import FuzzyNumber, finite
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.treatments import Soft
from pyomo_fuzzy.runtime.deadline import OutOfTime
from pyomo_fuzzy.runtime.worker import one_worker
from pyomo_fuzzy.solving.confirmation import Attempt, confirmed
from pyomo_fuzzy.solving.context import SolveContext
from pyomo_fuzzy.solving.infeasibility import explained
from pyomo_fuzzy.solving.lexicographic import with_cost_limit
from pyomo_fuzzy.solving.objectives import Payoff, Ranked
from pyomo_fuzzy.solving.options import METHODS, CommonOptions, require_no_copies, showing
from pyomo_fuzzy.solving.result import Result
from pyomo_fuzzy.taylor.engine import RESTS_ON_LOCAL, is_convex
from pyomo_fuzzy.taylor.run import TIMED_OUT, Solution, Status

OPTIONS = ("goal", "goal_tolerance", "objectives", "weights", "compensation")
"""Those that `solve` does not have."""

Goals = float | FuzzyNumber | Sequence[Any] | None
"""A value for the one objective, or a list with one for each."""
_METHODS = ("zimmermann", "werners", "tanaka")

_BISECTIONS = 30
_LOCAL_GOALS = "The goals, or the satisfaction, rest on optima that are only local."
_ROOM = 1e-10  # of a goal's scale: a curved ceiling with no room under it has no multiplier
_GAIN = 1e-4  # in total satisfaction; that room alone buys about its square root


@dataclass(frozen=True, eq=False)
class CompromiseOptions:
    """The arguments of `compromise`. Its `method` is for the goals, and `engine` for the solves."""

    method: str
    engine: str | None
    goal: Any
    goal_tolerance: Any
    weights: Any
    compensation: Any

    @classmethod
    def of(
        cls,
        method: Any,
        options: Mapping[str, Any],
        goal: Any,
        goal_tolerance: Any,
        weights: Any,
        compensation: Any,
    ) -> CompromiseOptions:
        given = listed(method or None)
        for_goals, engines = ([own for own in given if own in kind] for kind in (_METHODS, METHODS))
        if len(for_goals[:1] + engines[:1]) < len(given):
            raise OptionError(
                f"method must be one of {_METHODS}, which sets the goals; one of {METHODS}, as in "
                f'solve; or one of each, as in ("tanaka", "local"). It is {method!r}.'
            )
        method = for_goals[0] if for_goals else "werners" if goal is None else "zimmermann"
        if (goal is None) == (method == "zimmermann") or (
            goal is None and goal_tolerance is not None
        ):
            raise OptionError(
                'goal and goal_tolerance go with method="zimmermann", which needs a goal.'
            )
        if "satisfaction" in options:
            raise OptionError("compromise finds the satisfaction. Use solve to fix it.")
        return cls(method, next(iter(engines), None), goal, goal_tolerance, weights, compensation)

    def weighting(self, count: int) -> tuple[Floats, float]:
        """Weights that sum to 1, and the compensation."""
        weights, compensation = self.weights, self.compensation
        if compensation is None:
            compensation = 0.0 if weights is None else 0.5
        if not isinstance(compensation, Real) or not 0 <= float(compensation) <= 1:
            raise OptionError(f"compensation must be a number in [0, 1], not {compensation!r}.")
        given = [1.0] * count if weights is None else weights
        shares = np.array(
            [finite(w, "A weight") for w in listed(np.asarray(given, object).tolist())]
        )
        if len(shares) != count or shares.min() < 0 or not shares.any():
            raise OptionError(
                f"weights needs one number for each of the {count} objectives, none of them "
                f"negative and not all 0. It is {weights!r}."
            )
        return shares / shares.sum(), float(compensation)


def is_for_goals(method: Any) -> bool:
    """Whether the option `method` has more in it than `solve` takes."""
    return isinstance(method, (list, tuple)) or method in _METHODS


@showing(CommonOptions)
@one_worker()
def compromise(
    model: BlockData,
    method: str | Sequence[str] | None = None,
    goal: Goals = None,
    goal_tolerance: Goals = None,
    objectives: Sequence[Any] | None = None,
    weights: Sequence[float] | None = None,
    compensation: float | None = None,
    **options: Unpack[CommonOptions],
) -> Result:
    """Find the plan whose least satisfied goal or `Soft` constraint is most satisfied, and load it.

    Among such plans it returns one that no other betters in every goal and constraint at once.

    Args:
        model: A Pyomo model.
        method: Where the goals come from. `"zimmermann"` takes `goal` and `goal_tolerance`.
            `"werners"` spans each objective from its best value at satisfaction 0 to its worst
            among the optima at satisfaction 1. `"tanaka"` takes the best value as the goal and
            its size as the tolerance. The default is the first if there is a goal, else the second.
            It may also be a method of `solve`, or one of each as in `("tanaka", "local")`.
        goal: The objective value that satisfies fully; a list for several objectives.
        goal_tolerance: How far short of the goal satisfaction reaches 0. None is a crisp goal.
        objectives: Pyomo objectives, or rankings of the model's one objective. By default, all
            active objectives. `ranking` may also be a list.
        weights: How much each objective counts. The plan then maximises (1 − c)·(the least
            satisfaction) + c·(the objectives' weighted mean satisfaction).
        compensation: That c, from 0 to 1. It is 0.5 with `weights`, and 0 without.
        **options: As for `solve`.

    Returns:
        A `Result` whose `satisfaction` is that least degree. It has the `objectives`, each with its
        own satisfaction, and the `payoff` table.
    """
    wanted = CompromiseOptions.of(method, options, goal, goal_tolerance, weights, compensation)
    context, measures = context_of(model, objectives, {**options, "method": wanted.engine})
    result = compromise_of(context, measures, wanted)
    context.accept(result)
    with changing() as changes:
        context.load(result, changes)
    return result


@one_worker()
def compromise_of(context: SolveContext, measures: Measures, wanted: CompromiseOptions) -> Result:
    context.require_crisp_decisions("compromise")
    require_no_copies(context.model, "compromise", lambda treatment: isinstance(treatment, Soft))
    count = len(measures) * len(context.compiled.objectives)
    shares, compensation = wanted.weighting(count)

    def once(context: SolveContext, start: Floats | None = None) -> _Found:
        try:
            problem = MultiObjectiveProgram.of(context, measures)
        except OutOfTime:
            return _Found(context, context.unreduced(), Caveats(), TIMED_OUT, 0.0)
        return _found(problem, wanted, shares, compensation)

    found = confirmed(once(context), once)
    solution, optima = replace(found.solution, duals=None), found.optima
    if solution.status is Status.OPTIMAL and context.run.memory.get(RESTS_ON_LOCAL):
        solution = replace(solution, status=Status.LOCALLY_OPTIMAL, message=_LOCAL_GOALS)
    if optima is not None and solution.status.is_solved:
        message = " ".join(filter(None, [solution.message, *optima.remarks()]))
        solution = replace(solution, message=message)
    result = context.result(found.crisp, found.caveats, solution, found.satisfaction, found.ranked)
    if optima is not None:
        model = None if len(measures) > 1 else context.compiled.model  # then the keys are names
        payoff = Payoff(((key, keyed(ranks, model)) for key, ranks in optima.payoff()), model)
        result = replace(result, _payoff=payoff)
    return result if found.unmet is None else explained(context, found.unmet, result)


@dataclass(frozen=True, eq=False)
class _Found(Attempt):
    """`unmet` is the program that had no optimum, if one on the way had none."""

    satisfaction: float
    unmet: CrispProgram | None = None
    optima: PayoffTable | None = None
    ranked: Sequence[Ranked] = ()


def _found(
    problem: MultiObjectiveProgram, wanted: CompromiseOptions, shares: Floats, compensation: float
) -> _Found:
    optima, goals, plans, unmet = PayoffTable(problem), list[Goal](), list[Floats](), None
    try:
        goals, plans = goals_for(optima, wanted.method, wanted.goal, wanted.goal_tolerance)
        if _is_ideal(optima, goals):
            level, solution = 1.0, replace(optima.rows[0][0], status=Status.OPTIMAL)
        elif compensation:
            level, solution = _weighted(problem, goals, shares, compensation)
        else:
            level, solution = _most_satisfied(problem, goals)
    except Failed as failure:
        level, solution, unmet = 0.0, failure.solution, failure.program
    if solution.status.is_solved and solution.x is not None:
        solution = replace(solution, x=problem.break_ties(level, solution.x, problem.has_soft_rows))
    if solution.status is Status.OPTIMAL and not optima.are_proved:
        solution = replace(solution, status=Status.LOCALLY_OPTIMAL, message=_LOCAL_GOALS)
    ranked = []
    if solution.x is not None:
        values = problem.values(solution.x).tolist()
        with_goals = map(against_goal, problem.ranked_objectives, goals, values)
        ranked = list(
            with_goals if goals else map(RankedObjective.ranked, problem.ranked_objectives, values)
        )
        solution = replace(solution, value=values[0])
        if unmet is not None and len(values) > 1:  # that solve may have been for another objective
            solution = replace(solution, bound=-math.inf, gap=math.inf, steps=())
    optima = optima.completed() if goals else optima
    crisp = problem.ranked_objectives[0].on(problem.at(level))
    parts = problem.context, crisp, problem.caveats, solution, level, unmet, optima, ranked
    return _Found(*parts, other_plans=plans + optima.plans)


def _is_ideal(optima: PayoffTable, goals: list[Goal]) -> bool:
    """Whether the payoff table's plans are each the best in everything, so that none is sought."""
    has_table = len(optima.rows) > 1 and not optima.problem.has_soft_rows
    return has_table and not any(goal.tolerance for goal in goals)


def _weighted(
    problem: MultiObjectiveProgram, goals: list[Goal], shares: Floats, compensation: float
) -> tuple[float, Solution]:
    first = problem.context.solved(
        weighted(problem.soft, problem.term, goals, shares, compensation)
    )
    if first.status is Status.INFEASIBLE:
        raise _unreachable(problem, goals)
    if first.x is None:
        raise Failed(replace(first, bound=-math.inf))
    x = first.x[: problem.soft.terms.variables]
    level = _least_satisfaction(problem, goals, x, float(x[problem.count]))
    if first.status.is_solved:  # a goal with no weight, or fully met, may still gain
        x = _efficient(problem, goals, level, x)
        level = _least_satisfaction(problem, goals, x, level)
    return level, replace(_with_bound_in_words(first, "weighted satisfaction"), x=x)


def _with_bound_in_words(solution: Solution, what: str) -> Solution:
    """A result's `bound` is on its objective, and this solution's is on a satisfaction."""
    proof = f"The bound is on the {what}, which cannot pass {min(-solution.bound, 1) + 0.0:.8g}."
    message = solution.message or proof * math.isfinite(solution.bound)
    return replace(solution, bound=-math.inf, steps=(), message=message)


def _least_satisfaction(
    problem: MultiObjectiveProgram, goals: list[Goal], x: Floats, known: float
) -> float:
    """That of the plan `x`; at least `known`."""
    found = problem.context.solved(
        problem.holding(max_min(problem.soft, problem.term, goals), x), x
    )
    return known if found.x is None else max(known, float(found.x[problem.count]))


def _most_satisfied(problem: MultiObjectiveProgram, goals: list[Goal]) -> tuple[float, Solution]:
    context, ranked_objectives = problem.context, problem.ranked_objectives
    if len(goals) == 1 and not _is_convex(problem):
        return _by_bisection(problem, goals[0])
    try:
        first = context.attempted(max_min(problem.soft, problem.term, goals))
    except Unsupported as refusal:
        if len(goals) > 1:
            raise UnsupportedModelError(
                context.compiled.explain(refusal, problem.soft.terms)
            ) from None
        return _by_bisection(problem, goals[0])
    if first.status is Status.INFEASIBLE:
        raise _unreachable(problem, goals)
    if first.x is None:
        raise Failed(replace(first, bound=-math.inf))
    level = float(first.x[problem.count])
    if len(ranked_objectives) == 1 and first.status.is_solved:
        try:
            solution = optimum(problem, ranked_objectives[0], level, first.x)
        except Failed as failure:
            if failure.solution.termination is not TIMED_OUT.termination:
                raise
            solution = _unfinished(first)
    else:
        solution = _with_bound_in_words(first, "satisfaction")
    x = solution.x
    assert x is not None
    if solution.status.is_solved and (len(ranked_objectives) > 1 or level < 1):
        x = _efficient(problem, goals, level, x)
    return level, replace(solution, x=x)


def _unfinished(solution: Solution) -> Solution:
    """The best plan so far, when the time is up."""
    return replace(TIMED_OUT, x=solution.x, value=solution.value, method=solution.method)


def _is_convex(problem: MultiObjectiveProgram) -> bool:
    """Whether the model stays convex, integers aside, with the one objective as a row."""
    return is_convex(
        with_cost_limit(problem.at(0.0), problem.ranked_objectives[0].costs, 0.0),
        problem.context.run,
    )


def _unreachable(problem: MultiObjectiveProgram, goals: Sequence[Goal]) -> Failed:
    reason = "The goals are unreachable together, even at satisfaction 0."
    for criterion, goal in zip(problem.ranked_objectives, goals, strict=True):
        best = optimum(problem, criterion, 0.0).value
        if best > goal.ceiling:
            reason = (
                f"The goal {criterion.sense * goal.target:g} is unreachable: with every tolerance "
                f"used, the best objective is {criterion.sense * best:.8g}. Ease the goal or widen "
                "a tolerance."
            )
    return Failed(Solution(Status.INFEASIBLE, reason, bound=math.inf))


def _by_bisection(problem: MultiObjectiveProgram, goal: Goal) -> tuple[float, Solution]:
    """For an objective that cannot be a row: its optimum only worsens as satisfaction rises."""

    def reached(level: float) -> Solution | None:
        solution = problem.context.solved(problem.ranked_objectives[0].on(problem.at(level)))
        if not solution.status.is_solved and solution.status is not Status.INFEASIBLE:
            raise Failed(solution)
        ceiling = goal.ceiling - level * goal.tolerance
        return solution if solution.value <= ceiling + _ROOM * abs(ceiling) else None

    if found := reached(1.0):
        return 1.0, found
    if not (found := reached(0.0)):
        raise _unreachable(problem, [goal])
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        try:
            better = reached(middle)
        except Failed as failure:
            if failure.solution.termination is not TIMED_OUT.termination:
                raise
            return low, _unfinished(found)
        low, high, found = (middle, high, better) if better else (low, middle, found)
    return low, found


def _efficient(
    problem: MultiObjectiveProgram, goals: list[Goal], level: float, x: Floats
) -> Floats:
    """A plan at least as good as `x` in every goal, with the most total satisfaction."""
    context, terms = problem.context, problem.soft.terms
    program, count = with_own_satisfactions(problem.soft, problem.term, level)
    total = np.zeros(len(program.terms))
    total[len(total) - count :] = -1.0
    curved = any(goal.costs[1 : terms.first_variable].any() for goal in goals)
    for goal in goals:
        scale = goal.tolerance or abs(goal.target) or 1.0
        total[: len(terms)] += goal.costs / scale
        ceiling = problem.value(goal.costs, x) + curved * _ROOM * scale
        program = with_cost_limit(program, goal.costs, ceiling)
    program = program.with_objective(total)
    brief = replace(context, run=replace(context.run, max_iterations=30))
    found = brief.solved(program, x)
    if found.x is None:
        return x
    # Under a curved goal, keep the exact point unless there is a real gain.
    if curved and brief.solved(problem.holding(program, x), x).value - found.value < _GAIN:
        return x
    return found.x[: len(x)]
