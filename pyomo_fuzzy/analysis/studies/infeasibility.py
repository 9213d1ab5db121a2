"""Why a model has no plan: what conflicts, by how much, and at which level there is one."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_fuzzy.analysis.studies.conflict import Conflict, Member, find_conflict, least_give, only
from pyomo_fuzzy.analysis.studies.study import Study
from pyomo_fuzzy.errors import SolverError, UnsupportedModelError
from pyomo_fuzzy.limits.deadline import OutOfTime
from pyomo_fuzzy.modeling.maps import ByComponent
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.programs.treatments import (
    Chosen,
    OwnBounds,
    Possibility,
    Soft,
    Treatment,
    as_necessity,
    with_settings,
)
from pyomo_fuzzy.results.result import Result
from pyomo_fuzzy.taylor.definitions.run import Status
from pyomo_fuzzy.taylor.methods import Solver

MOST_SECONDS = 20.0
"""For the whole explanation, within `time_limit`."""

_MOST_NAMES = 12
_MOST_TRIED = 4  # rows, for one that can give way alone
_LEVELS = 1000  # a level is found to three decimals


def explained(study: Study, crisp: CrispProgram, result: Result) -> Result:
    """`result` with its conflict and a longer message, if `crisp` has no plan."""
    if result.status is not Status.INFEASIBLE:
        return result
    deadline = study.run.deadline.within(MOST_SECONDS)
    solver = Solver(replace(study.run.inner(), deadline=deadline), "tangent", np.empty(0))
    reading, study = study.reading, replace(study, run=solver.run)
    level = ""
    with suppress(OutOfTime, SolverError), deadline.enforced():  # first, since it helps most
        level = _necessity(study, result.satisfaction, solver)
        result = replace(result, message=f"{result.message} {level}".rstrip())
    try:
        with deadline.enforced():
            conflict = find_conflict(crisp, len(reading.variables), solver.solve)
    except OutOfTime:
        return replace(result, message=f"{result.message} No small conflict was found in time.")
    except SolverError as error:
        return replace(result, message=f"{result.message} No conflict was found. {error}")
    if not conflict.members:
        return result

    parts, names = ByComponent(model=reading.model), []
    for number, end in _rows_first(study, conflict):
        if end is None:
            component, end = reading.origins[number], reading.fuzzy_bounds.get(number, [None])[0]
        else:
            component = reading.variables[number]
        part = "constraint" if end is None else ("lower bound", "upper bound")[end]
        parts[component] = part if parts.get(component, part) == part else "both bounds"
        names.append(component.name if end is None else f"the {part} of {component.name}")
    listed = ", ".join(names[:_MOST_NAMES])
    if len(names) > _MOST_NAMES:
        listed += f" and {len(names) - _MOST_NAMES} more, in result.conflict"
    sentences = [
        result.message,
        f"These cannot hold together: {listed}." if len(names) > 1 else f"{listed} cannot hold.",
        "" if conflict.minimal else "Fewer of them may conflict already.",
    ]
    try:
        with suppress(OutOfTime), deadline.enforced():
            sentences.append(_amount(study, crisp, conflict, solver))
            sentences.append("" if level else _possibility(study, result.satisfaction, solver))
    except SolverError as error:
        sentences.append(str(error))
    return replace(result, message=" ".join(filter(None, sentences)), conflict=parts)


def _rows_first(study: Study, conflict: Conflict) -> list[Member]:
    """The members in the order in which a planner would think of easing them."""
    relations = study.reading.program.relations
    fuzzy = set(relations.origin[study.reading.program.fuzzy_relations()].tolist())
    equalities = set(relations.origin[relations.sense == 0].tolist())

    def order(member: Member) -> tuple[bool, ...]:
        is_bound = member.end is not None or member.number in study.reading.fuzzy_bounds
        return (
            member.end is not None,
            member.number in equalities,
            member.number not in fuzzy,
            is_bound,
        )

    members = sorted(conflict.members, key=order)
    if len(members) > _MOST_NAMES:  # a deadline must not be lost among the jobs that lead to it
        firsts = _one_of_each(study, members)[:_MOST_NAMES]
        members = firsts + [member for member in members if member not in firsts]
    return members


def _one_of_each(study: Study, members: list[Member]) -> list[Member]:
    """The first row of each component."""
    firsts: dict[int, Member] = {}
    for member in (member for member in members if member.end is None):
        firsts.setdefault(id(study.reading.origins[member.number].parent_component()), member)
    return list(firsts.values())


def _amount(study: Study, crisp: CrispProgram, conflict: Conflict, solver: Solver) -> str:
    if not (rows := _one_of_each(study, _rows_first(study, conflict))[:_MOST_TRIED]):
        return ""
    for origin, _ in rows:
        if (amount := least_give(crisp, origin, solver.solve)) is not None:
            return f"There is a plan if {study.reading.name_of(origin)} gives by {amount:.7g}."
    origin, name = rows[0].number, study.reading.name_of(rows[0].number)
    alone = only(crisp, conflict.members, len(study.reading.variables))
    if (amount := least_give(alone, origin, solver.solve)) is not None:
        return f"{name} must give by at least {amount:.7g}, and other constraints conflict too."
    return ""


def _possibility(study: Study, satisfaction: float, solver: Solver) -> str:
    program = study.reading.program
    if not program.fuzzy_relations().any() or program.has_decisions or study.reading.adapting:
        return ""

    def has_plan(level: float) -> bool:
        plan = [(t if isinstance(t, Soft) else Possibility(level), w) for t, w in study.plan]
        return _has_plan(replace(study, plan=plan), satisfaction, solver)

    if not has_plan(1 / _LEVELS):
        return "There is a plan only at constraints=Possibility(0)." if has_plan(0.0) else ""
    return f"The fuzzy data allow a plan up to constraints=Possibility({_highest(has_plan):g})."


def _necessity(study: Study, satisfaction: float, solver: Solver) -> str:
    """The highest level to which each `Necessity` can be capped; nothing if none will do."""
    if all(_capped(own, 0.0) is own for own, which in study.plan if len(which)):
        return ""

    def has_plan(level: float) -> bool:
        plan = [(_capped(treatment, level), which) for treatment, which in study.plan]
        return _has_plan(replace(study, plan=plan), satisfaction, solver)

    start = "There is a plan" + " with such rules" * (study.reading.adapting is not None)
    if not has_plan(1 / _LEVELS):
        return f"{start} only at Necessity(0)." if has_plan(0.0) else ""
    return f"{start} up to Necessity({_highest(has_plan):g})."


def _capped(treatment: Treatment, level: float) -> Treatment:
    own = as_necessity(treatment)
    if own is None or isinstance(own, OwnBounds) or isinstance(own.level, Chosen):
        return treatment
    return with_settings(own, level=min(own.level, level))


def _has_plan(study: Study, satisfaction: float, solver: Solver) -> bool:
    try:
        return solver.finds_a_plan(study.drafted(satisfaction).crisp())
    except (Refusal, UnsupportedModelError):
        return False


def _highest(has_plan: Callable[[float], bool]) -> float:
    """The highest level with a plan, if the lowest above 0 has one."""
    low, high = 1, _LEVELS + 1
    while high - low > 1:
        middle = math.ceil((low + high) / 2) if high <= _LEVELS else _LEVELS
        low, high = (middle, high) if has_plan(middle / _LEVELS) else (low, middle)
    return low / _LEVELS
