"""The solve behind `solve` and `fuzzy.taylor_lp`: one stage, or one per lexicographic criterion."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_fuzzy.analysis.studies.infeasibility import explained
from pyomo_fuzzy.analysis.studies.study import Study
from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.programs.crisp import ADDED, CrispProgram
from pyomo_fuzzy.programs.criteria import Lexicographic
from pyomo_fuzzy.programs.reductions.endpoints import measured
from pyomo_fuzzy.programs.reductions.goals import held_at_optimum
from pyomo_fuzzy.results.result import Result
from pyomo_fuzzy.taylor.definitions.run import Solution, Status


def study_by_lps(model: Any, given: Mapping[str, Any]) -> Study:
    """The study of `fuzzy.taylor_lp`, as a transformation or as a solver."""
    method = given.get("method") or "tangent"
    if method in ("direct", "native"):
        raise OptionError(
            f'fuzzy.taylor_lp always solves LPs. Use pyomo_fuzzy.solve(model, method="{method}").'
        )
    return Study.of(model, {**given, "method": method}, lexicographic=True)


def optimise(study: Study) -> tuple[Result, CrispProgram, Solution]:
    """The result, and the program and solution of the last stage."""
    level, program = study.options.satisfaction, study.reading.program
    crisp = study.reduced(level)
    if not isinstance(study.order, Lexicographic):
        solution = study.solved(crisp)
        return explained(study, crisp, study.result(crisp, solution, level)), crisp, solution

    study.require_plain_objectives("Lexicographic")
    results, start, solution = [], None, Solution(Status.LIMIT)
    for measure, direction in study.order.criteria:
        if start is not None:
            crisp = held_at_optimum(crisp, start, solution.convex)
        sense = direction or program.senses[0]
        with study.reading.naming_refusals():
            crisp, row = measured(
                crisp, program, np.array([0]), measure, np.array([sense]), np.array([ADDED])
            )
        crisp = crisp.with_objective(row.toarray()[0], sense)
        solution = study.solved(crisp, start)
        results.append(study.result(crisp, solution, level))
        if not solution.status.is_solved:
            break
        start = solution.x

    results[0] = explained(study, crisp, results[0]) if len(results) == 1 else results[0]
    first, last = results[0], results[-1]
    iterations = [iteration for result in results for iteration in result.iterations]
    local = [result for result in results if result.status is Status.LOCALLY_OPTIMAL]
    weakest = local[0] if local and last.status.is_solved else last
    planned = last if last.point else first
    result = replace(
        first,
        status=weakest.status,
        message=weakest.message and f"Criterion {results.index(weakest) + 1}: {weakest.message}",
        objective=planned.objective,
        point=planned.point,
        _ranks=planned._ranks,
        iterations=tuple(replace(step, number=k) for k, step in enumerate(iterations, 1)),
    )
    return result, crisp, solution
