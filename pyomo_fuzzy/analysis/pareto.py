"""The trade-off between two or three objectives."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from pyomo_fuzzy.analysis.studies.confirmation import Attempt, confirmed, qualified
from pyomo_fuzzy.analysis.studies.infeasibility import explained
from pyomo_fuzzy.analysis.studies.series import Late, check_executor, each, require_few
from pyomo_fuzzy.analysis.studies.study import Study
from pyomo_fuzzy.analysis.tradeoffs.frame import Criterion, Frame, Measures, study_of
from pyomo_fuzzy.analysis.tradeoffs.front import Point, Search, undominated
from pyomo_fuzzy.errors import ModelError, OptionError, first_names
from pyomo_fuzzy.limits.deadline import OutOfTime
from pyomo_fuzzy.limits.worker import one_worker
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.reductions.draft import Caveats
from pyomo_fuzzy.results.result import Result
from pyomo_fuzzy.results.sweep import FRONT, Sweep
from pyomo_fuzzy.taylor.definitions.run import LATE, Solution, Status
from pyomo_fuzzy.taylor.methods import Solver

_MOST_JOBS = 24  # within a job, a ceiling that the last plan keeps needs no solve
_GAP = "The front may lack plans."


@one_worker()
def pareto(
    model: Any, points: int = 11, objectives: Any = None, executor: Any = None, **options: Any
) -> Sweep:
    """Find efficient plans, in which no objective can gain unless another loses.

    They run from the best plan for the first objective to the best for the others, and none
    appears twice. A plan that is only local, or that a limit stopped, has that status. The model
    is not changed.

    Args:
        model: A Pyomo model.
        points: The most plans for two objectives, the ends included. For three it is the count
            in each of two directions.
        objectives: Two or three, as `compromise` takes them. By default, all that are active.
        executor: A `concurrent.futures` executor to spread the points over.
        **options: As for `solve`.

    Returns:
        A `Sweep` with a column for each objective. Its last rows have no plan, and say why, if
        some points were not found.

    Raises:
        FuzzyError: On bad input; and if the model is infeasible or an objective is unbounded,
            unless `raise_on_failure=False`.
    """
    if not isinstance(points, Integral) or int(points) < 2:
        raise OptionError(f"points must be a whole number of at least 2, not {points!r}.")
    return front_of(*study_of(model, objectives, options), int(points), executor)


def front_of(study: Study, measures: Measures, points: int, executor: Any = None) -> Sweep:
    _require_two_or_three(study, measures)
    require_few(points ** (len(study.reading.objectives) * len(measures) - 1), "points")
    check_executor(study, executor)

    def once(study: Study, start: Floats | None = None) -> _Front:
        try:
            frame = Frame.of(study, measures)
        except OutOfTime:
            return _Front(study, study.unreduced(), Caveats(), LATE, None, [], [LATE])
        with study.reading.naming_refusals(frame.soft.terms):
            return _traced(frame, points, executor)

    results = _results(confirmed(once(study), once))
    if study.options.raise_on_failure and results[0].status.is_proved:
        results[0].raise_unless_optimal()
    return Sweep(FRONT, tuple(range(len(results))), tuple(results))


def _require_two_or_three(study: Study, measures: Measures) -> None:
    objectives = study.reading.objectives
    if (count := len(objectives) * len(measures)) == 1:
        raise ModelError(
            f"pareto needs two or three objectives, and has only {objectives[0].name}. Add or "
            "activate another, or name them in objectives=. For its likely value against its "
            "worst, pass objectives=[CutPoint(1), Necessity(1)]. For one plan, use solve."
        )
    if count > 3:
        rankings = f", each by {len(measures)} rankings" * (len(measures) > 1)
        raise ModelError(
            f"pareto takes two or three objectives, and has {count} ({first_names(objectives)}"
            f"{rankings}). Choose some with objectives=, and keep the others within limits as "
            "constraints. Or use compromise, which weighs any number."
        )


@dataclass(frozen=True, eq=False)
class _Front(Attempt):
    """`plans` are those of the front, and `gaps` the solves that added none to it and may have."""

    frame: Frame | None
    plans: list[Solution]
    gaps: list[Solution]


def _traced(frame: Frame, steps: int, executor: Any) -> _Front:
    study, criteria = frame.study, _most_curved_first(frame)
    program = frame.at(study.options.satisfaction)
    search, gaps = Search(program, np.array([own.costs for own in criteria]), steps), []
    solver = replace(study, run=replace(study.run, in_series=True)).solver()
    try:
        for end in search.ends(solver):
            if end.solution.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                failure = _no_front(end.solution, criteria[end.order[0]])
                crisp = criteria[end.order[0]].on(program)
                return _Front(study, crisp, frame.caveats, failure, frame, [], [failure])
        gaps = _fill(study, search, search.outer_ceilings(solver), executor)
    except OutOfTime:
        gaps = [LATE]

    kept = undominated(search.points)
    own_order = [criteria.index(own) for own in frame.criteria]
    plans = [own.solution for own in sorted(kept, key=lambda p: p.values[own_order].tolist())]
    gaps += [own.solution for own in search.points if not own.is_optimum and own not in kept]
    first = next((own for own in plans if own.status.is_solved), LATE)
    every = [own.x for own in plans if own.x is not None]
    crisp = frame.criteria[0].on(program)
    return _Front(study, crisp, frame.caveats, first, frame, plans, gaps, other_plans=every)


def _most_curved_first(frame: Frame) -> list[Criterion]:
    """A ceiling on a linear objective leaves the model in its class, so those get the ceilings."""
    first = frame.soft.terms.first_variable
    return sorted(frame.criteria, key=lambda own: not own.costs[1:first].any())


def _no_front(solution: Solution, criterion: Criterion) -> Solution:
    if solution.status is Status.INFEASIBLE:
        return solution
    reason = f"{criterion.key.name} has no best value, so the front has no end. Give it a limit."
    return replace(solution, message=f"{reason} {solution.message}".rstrip())


def _fill(study: Study, search: Search, ceilings: Floats, executor: Any) -> list[Solution]:
    """Add the points under these ceilings to `search`. Returns the jobs that were left undone."""
    parts = np.array_split(ceilings, min(len(ceilings), _MOST_JOBS)) if len(ceilings) else []
    labels = [f"part {k} of the front" for k in range(1, len(parts) + 1)]

    def jobs() -> Iterator[tuple[Search, Floats]]:
        for part in parts:
            yield replace(search, points=list(search.points)), part

    undone = []
    with closing(each(study, _points_under, jobs(), labels, executor)) as outcomes:
        for outcome in outcomes:
            if isinstance(outcome, Late):
                undone.append(replace(LATE, message=outcome.message))
            else:
                search.points.extend(outcome)
    return undone


def _points_under(job: tuple[Search, Floats], solver: Solver) -> list[Point]:
    return job[0].under_each(job[1], solver)


def _results(found: _Front) -> list[Result]:
    study, level = found.study, found.study.options.satisfaction
    if found.solution.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        result = study.result(found.crisp, found.caveats, found.gaps[0], level)
        return [explained(study, found.crisp, result)]
    reasons = dict.fromkeys(own.message for own in found.gaps)
    gaps = [Solution(Status.LIMIT, f"{_GAP} {reason}".rstrip()) for reason in reasons]
    rows = [study.result(found.crisp, Caveats(), own, level) for own in gaps]
    return [*(_result(found, own) for own in found.plans), *rows]


def _result(found: _Front, solution: Solution) -> Result:
    """Its bound was one under ceilings, and so is none for the model."""
    frame, level, x = found.frame, found.study.options.satisfaction, solution.x
    assert frame is not None and x is not None
    x = frame.untied(level, x) if solution.status.is_solved else x
    values = frame.values(x)
    solution = replace(solution, x=x, value=values[0], bound=-math.inf)
    solution = qualified(replace(found, solution=solution, other_plans=()))
    ranked = list(map(Criterion.ranked, frame.criteria, values))
    return found.study.result(found.crisp, found.caveats, solution, level, ranked)
