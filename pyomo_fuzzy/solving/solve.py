"""The optimal plan of a model.

The solve behind `solve` and `fuzzy.taylor_lp`: one stage, or one per lexicographic criterion.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.counterparts.builder import Caveats
from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.modeling.rewrites import changing
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.treatments import Lexicographic
from pyomo_fuzzy.runtime.deadline import OutOfTime
from pyomo_fuzzy.runtime.worker import one_worker
from pyomo_fuzzy.solving.confirmation import Attempt, attempt, confirmed, priced, with_true_bound
from pyomo_fuzzy.solving.context import SolveContext
from pyomo_fuzzy.solving.infeasibility import explained
from pyomo_fuzzy.solving.lexicographic import held_at_optimum, is_surely_convex, untied
from pyomo_fuzzy.solving.objectives import Objectives
from pyomo_fuzzy.solving.result import Result
from pyomo_fuzzy.taylor.run import TIMED_OUT, Solution, Status


def solve(model: Any, **options: Any) -> Result:
    """Find the plan with the best ranked objective, and load it into the variables.

    The model is not rewritten. Only the variables' values change, and the model's import
    Suffixes, such as `dual` and `rc`. The options are those of `fuzzy.taylor_lp`.

    Raises:
        FuzzyError: On bad input, and on any status but optimal unless `raise_on_failure=False`.
    """
    context = SolveContext.of(model, options, lexicographic=True)
    result = optimise(context)[0]
    context.accept(result)
    with changing() as changes:
        context.load(result, changes)
    return result


def context_by_lps(model: Any, given: Mapping[str, Any]) -> SolveContext:
    """The study of `fuzzy.taylor_lp`, as a transformation or as a solver."""
    method = given.get("method") or "tangent"
    if method in ("direct", "native"):
        raise OptionError(
            f'fuzzy.taylor_lp always solves LPs. Use pyomo_fuzzy.solve(model, method="{method}").'
        )
    return SolveContext.of(model, {**given, "method": method}, lexicographic=True)


@one_worker()
def optimise(context: SolveContext) -> tuple[Result, CrispProgram, Solution]:
    """The result, and the program and solution of the last stage."""
    level = context.options.satisfaction
    if not isinstance(context.order, Lexicographic):
        found = finished(attempt(context, satisfaction=level), level)
        result = context.result(found.crisp, found.caveats, found.solution, level)
        return explained(context, found.crisp, result), found.crisp, found.solution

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
    """A first attempt with its caveats settled, its shadow prices found and its tie broken."""
    again = partial(attempt, satisfaction=satisfaction)
    bounded = partial(with_true_bound, satisfaction=satisfaction)
    return untied(priced(confirmed(first, again, bounded)))


@dataclass(frozen=True, eq=False)
class _Stages(Attempt):
    """The last stage that was solved, with the program and solution of each earlier one."""

    earlier: list[tuple[CrispProgram, Solution]]


def _in_stages(context: SolveContext, start: Floats | None = None) -> _Stages:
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
    """The first stage's figures, the last plan, and the weakest status."""
    first, last = results[0], results[-1]
    iterations = [iteration for result in results for iteration in result.iterations]
    local = [result for result in results if result.status is Status.LOCALLY_OPTIMAL]
    weakest = local[0] if local and last.status.is_solved else last
    planned = next((result for result in reversed(results) if result.point), first)
    rank = first.ranked_objective or 0.0
    achieved = [(k, replace(own, rank=rank)) for k, own in planned.objectives.items()]
    return replace(
        first,
        status=weakest.status,
        message=weakest.message and f"Criterion {results.index(weakest) + 1}: {weakest.message}",
        objective=planned.objective,
        point=planned.point,
        _ranks=planned._ranks,
        _objectives=Objectives(achieved, model),
        iterations=tuple(replace(step, number=k) for k, step in enumerate(iterations, 1)),
    )
