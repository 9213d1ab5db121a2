"""`solve`, and what it shares with `fuzzy.taylor_lp`: one stage, or one for each criterion."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData
from typing_extensions import Unpack

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.counterparts.builder import Caveats
from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.modeling.rewrites import changing
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.treatments import Lexicographic
from pyomo_fuzzy.runtime.deadline import OutOfTime
from pyomo_fuzzy.runtime.worker import one_worker
from pyomo_fuzzy.solving.confirmation import (
    Attempt,
    confirmed,
    first_attempt,
    with_duals,
    with_true_bound,
)
from pyomo_fuzzy.solving.context import SolveContext
from pyomo_fuzzy.solving.infeasibility import explained
from pyomo_fuzzy.solving.lexicographic import break_ties, held_at_optimum, is_surely_convex
from pyomo_fuzzy.solving.objectives import Objectives
from pyomo_fuzzy.solving.options import SolveOptions, showing
from pyomo_fuzzy.solving.result import Result
from pyomo_fuzzy.taylor.run import TIMED_OUT, Solution, Status


@showing(SolveOptions)
def solve(model: BlockData, **options: Unpack[SolveOptions]) -> Result:
    """Find the plan with the best ranked objective, and load it into the variables.

    The model is not rewritten. Only the variables' values change, and the model's import
    Suffixes, such as `dual` and `rc`. An option that is None has its default.

    Args:
        model: A Pyomo model or block, with one active objective.

    Keyword Args:
        solver: The name of an LP solver, or a Pyomo solver object. HiGHS by default.
        solver_options: A dict that is passed to that solver.
        executable: The path of the solver's program, if it is not on PATH.
        method: `"tangent"`, `"paper"`, `"direct"`, `"local"` or `"native"`. By default it is
            chosen to suit the model, and is `"tangent"` if a solver is named.
        ranking: Turns the fuzzy objective into a number, and each constraint that has no
            treatment. It is a name such as `"expected"`, a `Ranking` or a function; or
            `Necessity(level)`, `MeanVariance(aversion)` or `Lexicographic(criteria)`.
        constraints: A treatment such as `Necessity(0.9)` for all constraints, or a dict of them
            by constraint.
        states: Variables that the data settle after the plan is made, as they do a stock.
        adaptive: A dict from variables that are decided later to the data that each sees then,
            such as a `Past`.
        pieces: The linear pieces that each of those has in each entry: 1, or an even number.
        satisfaction: From 0 to 1. A `Soft` constraint gives way by 1 − this, times its tolerance.
        tolerance: The relative gap between value and bound that counts as optimal.
        max_iterations: The most Taylor LPs in one solve.
        time_limit: Seconds for the whole call.
        tee: Print a line for each LP.
        raise_on_failure: Raise unless the status is optimal or locally optimal.

    Returns:
        The plan, with its fuzzy objective, its status and its bound.

    Raises:
        FuzzyError: On bad input, and on a failure unless `raise_on_failure=False`.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 10))
        >>> m.fuel = pf.FuzzyParam(initialize=(1, 2, 3))
        >>> m.demand = pf.FuzzyParam(initialize=(2, 4, 6))
        >>> m.cost = pyo.Objective(expr=m.fuel * m.x + m.x**2)
        >>> m.met = pyo.Constraint(expr=m.x >= m.demand)
        >>> pf.solve(m).objective
        Triangular(20, 24, 28)
        >>> round(pf.solve(m, constraints=pf.Necessity(1)).point[m.x])
        6
    """
    context = SolveContext.of(model, options, lexicographic=True)
    result = optimise(context)[0]
    context.accept(result)
    with changing() as changes:
        context.load(result, changes)
    return result


def context_by_lps(model: Any, given: Mapping[str, Any]) -> SolveContext:
    """Return the context of `fuzzy.taylor_lp` under the `given` options. It only solves LPs."""
    method = given.get("method") or "tangent"
    if method in ("direct", "native"):
        raise OptionError(
            f'fuzzy.taylor_lp always solves LPs. Use pyomo_fuzzy.solve(model, method="{method}").'
        )
    return SolveContext.of(model, {**given, "method": method}, lexicographic=True)


@one_worker()
def optimise(context: SolveContext) -> tuple[Result, CrispProgram, Solution]:
    """Solve the context's model. Returns the result, and the last stage's program and solution."""
    level = context.options.satisfaction
    if not isinstance(context.order, Lexicographic):
        final = finished(first_attempt(context, satisfaction=level), level)
        result = context.result(final.crisp, final.caveats, final.solution, level)
        return explained(context, final.crisp, result), final.crisp, final.solution

    stages = confirmed(_in_stages(context), _in_stages)
    every = [*stages.earlier, (stages.crisp, stages.solution)]
    results = [context.result(crisp, stages.caveats, solution, level) for crisp, solution in every]
    if len(results) == 1:
        results = [explained(context, stages.crisp, results[0])]
    result = _as_one(results, context.compiled.model)
    if stages.caveats.poles:  # the first stage's bound is for one side of the pole
        result = replace(result, bound=-every[0][0].sense * math.inf, gap=math.inf)
    return result, stages.crisp, stages.solution


def finished(first: Attempt, satisfaction: float) -> Attempt:
    """Complete a `first` attempt: check what its reduction assumed, find duals and break ties.

    That may solve again, with `Soft` constraints at the same `satisfaction`.
    """
    again = partial(first_attempt, satisfaction=satisfaction)
    bounded = partial(with_true_bound, satisfaction=satisfaction)
    return break_ties(with_duals(confirmed(first, again, bounded)))


@dataclass(frozen=True, eq=False)
class _Stages(Attempt):
    """The last stage that was solved, with the program and solution of each earlier one."""

    earlier: list[tuple[CrispProgram, Solution]]


def _in_stages(context: SolveContext, start: Floats | None = None) -> _Stages:
    """Optimise each criterion of the context's `Lexicographic` ranking in turn, from `start`.

    Each stage adds rows that hold its criterion at the optimum. The first stage that is not solved
    is the last.
    """
    assert isinstance(context.order, Lexicographic)
    stages, caveats = [], Caveats()
    try:
        builder = context.constraints_built(context.options.satisfaction)
        caveats = builder.caveats
        for measure, direction in context.order.criteria:
            sense = direction or context.compiled.program.senses[0]
            costs = context.goal(builder, 0, measure, sense)
            crisp = builder.crisp().with_objective(builder.vector(costs), sense)
            stages.append((crisp, solution := context.solved(crisp, start)))
            if not solution.status.is_solved or solution.x is None:
                break
            start, convex = solution.x, is_surely_convex(crisp, solution, context.run)
            held = held_at_optimum(crisp, start, convex, solution.duals)
            builder.include(held.only_rows(np.arange(len(crisp.origin), len(held.origin))))
    except OutOfTime:
        stages.append((context.unreduced(), TIMED_OUT))
    crisp, solution = stages[-1]
    return _Stages(context, crisp, caveats, solution, stages[:-1])


def _as_one(results: list[Result], model: Any) -> Result:
    """One result for the stages of a lexicographic solve.

    It has the first stage's rank and bound, the last plan that was found, and the weakest status.
    """
    first, last = results[0], results[-1]
    iterations = [iteration for result in results for iteration in result.iterations]
    local = [result for result in results if result.status is Status.LOCALLY_OPTIMAL]
    weakest = local[0] if local and last.status.is_solved else last
    stage = results.index(weakest) + 1
    planned = next((result for result in reversed(results) if result.point), first)
    rank = first.ranked_objective or 0.0
    achieved = [(k, replace(row, rank=rank)) for k, row in planned.objectives.items()]
    return replace(
        first,
        status=weakest.status,
        message=f"Criterion {stage}: {weakest.message}" if weakest.message else "",
        objective=planned.objective,
        point=planned.point,
        _ranks=planned._ranks,
        _objectives=Objectives(achieved, model),
        iterations=tuple(replace(step, number=k) for k, step in enumerate(iterations, 1)),
    )
