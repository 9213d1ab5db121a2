"""The max-min compromise between goals and soft constraints (Bellman and Zadeh).

`goals.py` sets the goals. A first solve finds the highest satisfaction that all can share, or the
best weighted one. A second makes that solution efficient.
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
from pyomo_fuzzy.modeling.rewrites import changing
from pyomo_fuzzy.multiobjective.goals import (
    Failed,
    Goal,
    PayoffTable,
    against_goal,
    derived_goals,
    given_goals,
    max_min,
    optimum,
    weighted,
    with_row_satisfactions,
)
from pyomo_fuzzy.multiobjective.program import (
    Measures,
    MultiObjectiveProgram,
    RankedObjective,
    listed,
    read_objectives,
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
from pyomo_fuzzy.solving.objectives import Ranked
from pyomo_fuzzy.solving.options import METHODS, CommonOptions, require_no_copies, showing
from pyomo_fuzzy.solving.result import Result
from pyomo_fuzzy.taylor.engine import RESTS_ON_LOCAL, is_convex
from pyomo_fuzzy.taylor.run import TIMED_OUT, Solution, Status

GOAL_OPTIONS = ("goal", "goal_tolerance", "objectives", "weights", "compensation")
"""The options of `compromise` that `solve` does not have. `report` takes them too."""

Goals = float | FuzzyNumber | Sequence[Any] | None
"""A value for the one objective, or a list with one for each."""
_METHODS = ("zimmermann", "werners", "tanaka")

_BISECTIONS = 30
_LOCAL_GOALS = "The goals, or the satisfaction, rest on optima that are only local."
_SLACK = 1e-10  # as a share of a goal's scale; a nonlinear limit with no slack has no dual
_GAIN = 1e-4  # the least real gain in total satisfaction; `_SLACK` alone gives about its root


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
    def of(cls, method: Any, options: Mapping[str, Any], **given: Any) -> CompromiseOptions:
        """Check the arguments of `compromise`, and that they go together.

        Args:
            method: A way to set the goals ("zimmermann", "werners" or "tanaka"), a method of
                `solve`, one of each, or None.
            options: The call's options of `solve`.
            **given: `goal`, `goal_tolerance`, `weights` and `compensation`.
        """
        names, has_goal = listed(method or None), given["goal"] is not None
        for_goals = [name for name in names if name in _METHODS]
        engines = [name for name in names if name in METHODS]
        if len(for_goals[:1] + engines[:1]) < len(names):
            raise OptionError(
                f"method must be one of {_METHODS}, which sets the goals; one of {METHODS}, as in "
                f'solve; or one of each, as in ("tanaka", "local"). It is {method!r}.'
            )
        method = for_goals[0] if for_goals else "zimmermann" if has_goal else "werners"
        has_stray_tolerance = given["goal_tolerance"] is not None and not has_goal
        if has_goal != (method == "zimmermann") or has_stray_tolerance:
            raise OptionError(
                'goal and goal_tolerance go with method="zimmermann", which needs a goal.'
            )
        if "satisfaction" in options:
            raise OptionError("compromise finds the satisfaction. Use solve to fix it.")
        return cls(method, next(iter(engines), None), **given)

    def weighting(self, count: int) -> tuple[Floats, float]:
        """Check the weights of `count` objectives. Return them summing to 1, and the compensation.

        The compensation, from 0 to 1, is how much the weighted mean satisfaction counts against the
        least one. By default it is 0.5 with weights, and 0 without.
        """
        weights, compensation = self.weights, self.compensation
        if compensation is None:
            compensation = 0.0 if weights is None else 0.5
        if not isinstance(compensation, Real) or not 0 <= float(compensation) <= 1:
            raise OptionError(f"compensation must be a number in [0, 1], not {compensation!r}.")
        given = [1.0] * count if weights is None else np.asarray(weights, object).tolist()
        shares = np.array([finite(weight, "A weight") for weight in listed(given)])
        if len(shares) != count or shares.min() < 0 or not shares.any():
            raise OptionError(
                f"weights needs one number for each of the {count} objectives, none of them "
                f"negative and not all 0. It is {weights!r}."
            )
        return shares / shares.sum(), float(compensation)


def names_goal_method(method: Any) -> bool:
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

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.price = pyo.Var(bounds=(0, 10)), pf.FuzzyParam(initialize=(2, 3, 4))
        >>> m.profit = pyo.Objective(expr=m.price * m.x, sense=pyo.maximize)
        >>> m.waste = pyo.Objective(expr=2 * m.x)
        >>> result = pf.compromise(m)
        >>> round(result.satisfaction, 6), round(m.x.value, 6)
        (0.5, 5.0)
    """
    given = {"goal": goal, "goal_tolerance": goal_tolerance, "weights": weights}
    checked = CompromiseOptions.of(method, options, **given, compensation=compensation)
    context, measures = read_objectives(model, objectives, {**options, "method": checked.engine})
    result = compromise_of(context, measures, checked)
    context.accept(result)
    with changing() as changes:
        context.load(result, changes)
    return result


@one_worker()
def compromise_of(context: SolveContext, measures: Measures, options: CompromiseOptions) -> Result:
    """Find the plan that best satisfies the goals and soft constraints, and do not load it.

    This is `compromise` for a model that has been read. `context` and `measures`, the rankings of
    each objective by name, are from `read_objectives`.
    """
    context.require_crisp_decisions("compromise")
    require_no_copies(context.model, "compromise", lambda treatment: isinstance(treatment, Soft))
    weights, compensation = options.weighting(len(measures) * len(context.compiled.objectives))

    def once(context: SolveContext, start: Floats | None = None) -> _Compromise:
        """Reduce the model of `context`, and find its compromise; or report a time-out.

        `confirmed` calls this again, with finer quadratures, if a rank is not exact at the
        solution. It passes a `start`, which is not used.
        """
        try:
            problem = MultiObjectiveProgram.of(context, measures)
        except OutOfTime:
            return _Compromise(context, context.unreduced(), Caveats(), TIMED_OUT, 0.0)
        return _solved(problem, options, weights, compensation)

    last = confirmed(once(context), once)
    solution, table = replace(last.solution, duals=None), last.table
    if solution.status is Status.OPTIMAL and context.run.memory.get(RESTS_ON_LOCAL):
        solution = replace(solution, status=Status.LOCALLY_OPTIMAL, message=_LOCAL_GOALS)
    if table is not None and solution.status.is_solved:
        message = " ".join(filter(None, [solution.message, *table.remarks()]))
        solution = replace(solution, message=message)
    result = context.result(last.crisp, last.caveats, solution, last.satisfaction, last.ranked)
    if table is not None:
        model = None if len(measures) > 1 else context.compiled.model  # then the keys are names
        result = replace(result, _payoff=table.payoff(model))
    return result if last.unmet is None else explained(context, last.unmet, result)


@dataclass(frozen=True, eq=False)
class _Compromise(Attempt):
    """One attempt at a compromise.

    Attributes:
        satisfaction: The least among the goals and the soft constraints.
        unmet: The program that had no optimum, if one on the way had none.
        ranked: Each objective's rank and satisfaction at the solution.
    """

    satisfaction: float
    unmet: CrispProgram | None = None
    table: PayoffTable | None = None
    ranked: Sequence[Ranked] = ()


def _solved(
    problem: MultiObjectiveProgram, options: CompromiseOptions, weights: Floats, compensation: float
) -> _Compromise:
    """Set the goals, find the compromise between them, and break its ties.

    The compromise maximises (1 − `compensation`)·(the least satisfaction) + `compensation`·(the
    goals' mean satisfaction under `weights`, which sum to 1). If a solve on the way has no optimum,
    its solution is returned as the attempt's.
    """
    table, objectives = PayoffTable(problem), problem.objectives
    goals, points, unmet = list[Goal](), list[Floats](), None
    try:
        if options.method == "zimmermann":
            goals = given_goals(problem, options.goal, options.goal_tolerance)
        else:
            goals, points = derived_goals(table, options.method)
        has_no_tradeoff = not problem.has_soft_rows and not any(goal.tolerance for goal in goals)
        if len(table.rows) > 1 and has_no_tradeoff:  # each row is the best in every objective
            level, solution = 1.0, replace(table.rows[0][0], status=Status.OPTIMAL)
        elif compensation:
            level, solution = _weighted(problem, goals, weights, compensation)
        else:
            level, solution = _most_satisfied(problem, goals)
    except Failed as failure:
        level, solution, unmet = 0.0, failure.solution, failure.program
    if solution.status.is_solved and solution.x is not None:
        solution = replace(solution, x=problem.break_ties(level, solution.x, problem.has_soft_rows))
    if solution.status is Status.OPTIMAL and table.unproved:
        solution = replace(solution, status=Status.LOCALLY_OPTIMAL, message=_LOCAL_GOALS)
    ranked = []
    if solution.x is not None:
        values = problem.values(solution.x).tolist()
        with_goals = map(against_goal, objectives, goals, values)
        ranked = list(with_goals if goals else map(RankedObjective.ranked, objectives, values))
        solution = replace(solution, value=values[0])
        if unmet is not None and len(values) > 1:  # that solve may have been for another objective
            solution = replace(solution, bound=-math.inf, gap=math.inf, steps=())
    table = table.completed() if goals else table
    crisp = objectives[0].on(problem.at(level))
    parts = problem.context, crisp, problem.caveats, solution, level, unmet, table, ranked
    return _Compromise(*parts, other_plans=points + table.points)


def _weighted(
    problem: MultiObjectiveProgram, goals: list[Goal], weights: Floats, compensation: float
) -> tuple[float, Solution]:
    """Maximise (1 − c)·(the least satisfaction) + c·(the goals' mean satisfaction by `weights`).

    c is the `compensation`. Returns the least satisfaction at the optimum, and the solution, which
    is made efficient.
    """

    def least_satisfaction(x: Floats, known: float) -> float:
        """The least satisfaction of any goal or soft row at `x`, which is at least `known`.

        It comes from the max-min program with the variables fixed at `x`. The satisfaction is that
        program's column `problem.count`.
        """
        best = problem.context.solved(problem.fixed_at(max_min(problem, goals), x), x)
        return known if best.x is None else max(known, float(best.x[problem.count]))

    first = problem.context.solved(weighted(problem, goals, weights, compensation))
    x = _require_point(problem, goals, first)[: problem.soft.terms.variables]
    level = least_satisfaction(x, float(x[problem.count]))
    if first.status.is_solved:  # a goal with no weight, or fully met, may still gain
        x = _efficient(problem, goals, level, x)
        level = least_satisfaction(x, level)
    return level, replace(_with_bound_in_words(first, "weighted satisfaction"), x=x)


def _require_point(problem: MultiObjectiveProgram, goals: list[Goal], first: Solution) -> Floats:
    """Return the point of `first`, a solve with the `goals` as rows; or raise `Failed` with why."""
    if first.status is Status.INFEASIBLE:
        raise _unreachable(problem, goals)
    if first.x is None:
        raise Failed(replace(first, bound=-math.inf))
    return first.x


def _with_bound_in_words(solution: Solution, what: str) -> Solution:
    """Move a solution's bound into its message, where the bound is said to be on `what`.

    A result's `bound` is on its objective, and this solution's is on a satisfaction.
    """
    proof = f"The bound is on the {what}, which cannot pass {min(-solution.bound, 1) + 0.0:.8g}."
    message = solution.message or (proof if math.isfinite(solution.bound) else "")
    return replace(solution, bound=-math.inf, steps=(), message=message)


def _most_satisfied(problem: MultiObjectiveProgram, goals: list[Goal]) -> tuple[float, Solution]:
    """Maximise the least satisfaction. Returns it, and an efficient solution that has it.

    A single goal is bisected for, if as a row it would make the program non-convex or be refused.

    The satisfaction is that of the `goals` and of the soft constraints. In the max-min program it
    is the variable in column `problem.count`.
    """
    context, is_single = problem.context, len(goals) == 1
    if is_single and not is_convex(with_cost_limit(problem.at(0), goals[0].costs, 0), context.run):
        return _by_bisection(problem, goals[0])
    try:
        first = context.attempted(max_min(problem, goals))
    except Unsupported as refusal:
        if is_single:
            return _by_bisection(problem, goals[0])
        raise UnsupportedModelError(context.compiled.explain(refusal, problem.soft.terms)) from None
    level = float(_require_point(problem, goals, first)[problem.count])
    if is_single and first.status.is_solved:
        try:
            solution = optimum(problem, 0, level, first.x)
        except Failed as failure:
            solution = _unfinished(first, failure)
    else:
        solution = _with_bound_in_words(first, "satisfaction")
    if solution.x is not None and solution.status.is_solved and (not is_single or level < 1):
        solution = replace(solution, x=_efficient(problem, goals, level, solution.x))
    return level, solution


def _unfinished(best: Solution, failure: Failed) -> Solution:
    """Fall back on the `best` solution so far if `failure` is a time-out, and else raise it."""
    if failure.solution.termination is not TIMED_OUT.termination:
        raise failure
    return replace(TIMED_OUT, x=best.x, value=best.value, method=best.method)


def _unreachable(problem: MultiObjectiveProgram, goals: Sequence[Goal]) -> Failed:
    """Make the error for goals that cannot be met. It names one that fails alone, if any does."""
    reason = "The goals are unreachable together, even at satisfaction 0."
    for k, (objective, goal) in enumerate(zip(problem.objectives, goals, strict=True)):
        best = optimum(problem, k, 0.0).value
        if best > goal.limit:
            reason = (
                f"The goal {objective.sense * goal.target:g} is unreachable: with every tolerance "
                f"used, the best objective is {objective.sense * best:.8g}. Ease the goal or widen "
                "a tolerance."
            )
    return Failed(Solution(Status.INFEASIBLE, reason, bound=math.inf))


def _by_bisection(problem: MultiObjectiveProgram, goal: Goal) -> tuple[float, Solution]:
    """Find the highest satisfaction by bisection, for one `goal` whose objective cannot be a row.

    That works since the optimum only worsens as the satisfaction rises. Returns the satisfaction,
    and the optimum there.
    """

    def reached(level: float) -> Solution | None:
        """Return the optimum with the soft rows at satisfaction `level`, if it meets `goal`.

        It must satisfy the goal to that same level, within rounding. None if it does not, or if
        there is no solution. Raises `Failed` if the solve ends in any other way.
        """
        solution = problem.context.solved(problem.objectives[0].on(problem.at(level)))
        if not solution.status.is_solved and solution.status is not Status.INFEASIBLE:
            raise Failed(solution)
        limit = goal.limit - level * goal.tolerance
        return solution if solution.value <= limit + _SLACK * abs(limit) else None

    if best := reached(1.0):
        return 1.0, best
    if not (best := reached(0.0)):
        raise _unreachable(problem, [goal])
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        try:
            better = reached(middle)
        except Failed as failure:
            return low, _unfinished(best, failure)
        low, high, best = (middle, high, better) if better else (low, middle, best)
    return low, best


def _efficient(
    problem: MultiObjectiveProgram, goals: list[Goal], level: float, x: Floats
) -> Floats:
    """Find the solution with the most total satisfaction that is as good as `x` in every goal.

    Each soft constraint keeps at least the satisfaction `level`.

    This is the second phase of max-min, whose solution may be dominated. Returns `x` itself if no
    solution is found.
    """
    context, terms = problem.context, problem.soft.terms
    program = with_row_satisfactions(problem, level)
    total = np.zeros(len(program.terms))
    total[len(terms) :] = -1.0
    is_nonlinear = any(goal.costs[1 : terms.first_variable].any() for goal in goals)
    for goal in goals:
        scale = goal.tolerance or abs(goal.target) or 1.0
        total[: len(terms)] += goal.costs / scale
        limit = problem.value(goal.costs, x) + (_SLACK * scale if is_nonlinear else 0.0)
        program = with_cost_limit(program, goal.costs, limit)
    program = program.with_objective(total)
    brief = replace(context, run=replace(context.run, max_iterations=30))
    best = brief.solved(program, x)
    if best.x is None:
        return x
    # Under a nonlinear goal, keep the exact point unless there is a real gain.
    if is_nonlinear and brief.solved(problem.fixed_at(program, x), x).value - best.value < _GAIN:
        return x
    return best.x[: len(x)]
