"""Why a model has no plan: what conflicts, by how much, and at which level there is one.

A conflict is an irreducible infeasible set of rows and bounds. The duals of the least violation
point to one (Gleeson and Ryan, 1990). Members are then dropped, in ever smaller groups, for as long
as the rest stays infeasible (Chinneck and Dravnieks, 1991). That second step also serves where only
the integers are at fault.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_fuzzy.errors import SolverError, Unsupported, UnsupportedModelError
from pyomo_fuzzy.modeling.maps import ByComponent
from pyomo_fuzzy.programs.crisp import ADDED, CrispProgram
from pyomo_fuzzy.programs.treatments import (
    BoundNecessity,
    Possibility,
    Soft,
    Treatment,
    VariableLevel,
    as_necessity,
    with_settings,
)
from pyomo_fuzzy.runtime.deadline import OutOfTime, check
from pyomo_fuzzy.solving.context import SolveContext
from pyomo_fuzzy.solving.result import Result
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.engine import Solver
from pyomo_fuzzy.taylor.run import Solution, Status

MOST_SOLVES = 200

Solve = Callable[[CrispProgram], Solution]

_MOST_DENSE = 1500  # the most members for which a matrix rank is used to prove minimality

MOST_SECONDS = 20.0
"""The time for the whole explanation, within `time_limit`."""

_MOST_NAMES = 12
_MOST_TRIED = 4  # the rows that are tried for one whose easing alone gives a plan
_LEVELS = 1000  # a level is found to three decimals


class Member(NamedTuple):
    """The rows of one origin if `end` is None; else a column's lower (0) or upper (1) bound."""

    number: int
    end: int | None = None


@dataclass(frozen=True)
class Conflict:
    """Members that have no plan together. If `minimal`, any fewer of them have one."""

    members: list[Member]
    minimal: bool


def find_conflict(program: CrispProgram, variables: int, solve: Solve) -> Conflict:
    """An irreducible infeasible set of the infeasible `program`, in at most `MOST_SOLVES` solves.

    Only the bounds of the first `variables` columns count as members, and a binary's never do.

    The duals of the least violation give a first guess. Then groups of members are dropped for as
    long as the rest stays infeasible, and a group that cannot be dropped is halved.
    """
    program = program.with_objective(np.zeros(1))
    members = _members_with_duals(program, variables, solve)
    check()
    if members and not _may_have_plan(only(program, members, variables), solve):
        if _has_one_dependency(only(program, members, variables), members):
            return Conflict(members, minimal=True)
    else:
        members = _all_members(program, variables)

    needed, solves, proved = list[Member](), 0, True
    waiting = [members[len(members) // 2 :], members[: len(members) // 2]]
    while waiting and solves < MOST_SOLVES:
        group, solves = waiting.pop(), solves + 1
        rest = [*needed, *(member for others in waiting for member in others)]
        status = _status(only(program, rest, variables), solve) if group else Status.INFEASIBLE
        if status is not Status.INFEASIBLE and len(group) > 1:
            waiting += [group[len(group) // 2 :], group[: len(group) // 2]]
        elif status is not Status.INFEASIBLE:
            needed += group
            proved &= status is not Status.LIMIT
    needed += [member for group in reversed(waiting) for member in group]
    return Conflict(needed, minimal=proved and not waiting)


def least_violation(program: CrispProgram, origin: int, solve: Solve) -> float | None:
    """Return the least violation of the rows of `origin` that makes `program` feasible.

    It is None if no violation does, or none is proved to be the least.
    """
    try:
        solution = solve(program.elastic(program.origin == origin))
    except Unsupported:
        return None
    return solution.value if solution.status is Status.OPTIMAL else None


def only(program: CrispProgram, members: list[Member], variables: int) -> CrispProgram:
    """`program` with only these `members` of its rows and of the bounds of its first `variables`.

    The rows that a reduction added stay.
    """
    box = [program.lower.copy(), program.upper.copy()]
    for member in set(_bounds(program, variables)) - set(members):
        box[member.end == 1][member.number] = np.inf if member.end else -np.inf
    origins = [ADDED, *(member.number for member in members if member.end is None)]
    return replace(program, lower=box[0], upper=box[1]).only_rows(np.isin(program.origin, origins))


def _bounds(program: CrispProgram, variables: int) -> list[Member]:
    """The finite bounds of the first `variables` columns, but for those of binaries."""
    binary = program.integer & (program.lower == 0) & (program.upper == 1)
    return [
        Member(column, end)
        for end, limits in enumerate((program.lower, program.upper))
        for column in np.flatnonzero((np.isfinite(limits) & ~binary)[:variables]).tolist()
    ]


def _all_members(program: CrispProgram, variables: int) -> list[Member]:
    """Return each constraint, and each finite bound of the first `variables` but for binaries."""
    origins = np.unique(program.origin[program.origin != ADDED]).tolist()
    return [*map(Member, origins), *_bounds(program, variables)]


def _status(program: CrispProgram, solve: Solve) -> Status:
    """Return the status of solving `program`, or `limit` if the engine cannot take it.

    It raises `OutOfTime` if the deadline ended the solve.
    """
    try:
        status = solve(program).status
    except Unsupported:
        return Status.LIMIT
    if status is Status.LIMIT:
        check()
    return status


def _may_have_plan(program: CrispProgram, solve: Solve) -> bool:
    """Whether `program` is not proved to be infeasible."""
    return _status(program, solve) is not Status.INFEASIBLE


def _members_with_duals(program: CrispProgram, variables: int, solve: Solve) -> list[Member]:
    """The rows and bounds that have a dual where the largest violation is least, integrality aside.

    They are a first guess at a conflict. The list is empty if the relaxation is feasible.

    Only the bounds of the first `variables` columns count, and only duals that are more than
    rounding.
    """
    if crossed := np.flatnonzero(program.lower > program.upper).tolist():
        return [Member(crossed[0], 0), Member(crossed[0], 1)]
    relaxed = replace(program, integer=np.zeros_like(program.integer))
    elastic = relaxed.elastic(relaxed.origin != ADDED, shared=True)
    try:
        solution = solve(elastic)
    except Unsupported:
        return []
    if solution.x is None or solution.duals is None or solution.value <= 0:
        return []
    jacobian = elastic.rows @ elastic.terms.jacobian(solution.x)
    weights = abs(solution.duals) * abs(jacobian).sum(axis=1)
    duals = np.where(weights > tol.STATIONARITY * weights.max(), solution.duals, 0.0)
    reduced, sizes = -(duals @ jacobian), abs(duals) @ abs(jacobian)
    signs = np.sign(reduced) * (abs(reduced) > tol.STATIONARITY * sizes)
    origins = np.unique(elastic.origin[(duals != 0) & (elastic.origin != ADDED)]).tolist()
    bounds = [b for b in _bounds(program, variables) if signs[b.number] == (-1 if b.end else 1)]
    return [*map(Member, origins), *bounds]


def _has_one_dependency(program: CrispProgram, members: list[Member]) -> bool:
    """Whether the infeasible rows and bounds `members` are a minimal conflict, by their rank.

    `program` has just those. If they are linear and continuous with exactly one linear dependency,
    which the caller's duals show to involve them all, any fewer are independent, and so feasible.
    More than `_MOST_DENSE` members are not tested.
    """
    bounded = [member.number for member in members if member.end is not None]
    rows = program.rows[:, program.terms.first_variable :]
    columns = np.unique(rows.indices)
    plain = program.row_is_linear.all() and rows.shape[0] + len(bounded) == len(members)
    if not plain or program.integer[columns].any() or len(members) > _MOST_DENSE:
        return False
    free = rows[:, np.setdiff1d(columns, bounded)].toarray()
    rank = np.linalg.matrix_rank(free) if free.size else 0
    return bool(rank == rows.shape[0] - 1)


def explained(context: SolveContext, crisp: CrispProgram, result: Result) -> Result:
    """Add a conflict to an infeasible `result`, and ways to get a plan to its message.

    Any other result is returned as it is. `crisp` is the program that had no solution. The search
    stops after `MOST_SECONDS`.
    """
    if result.status is not Status.INFEASIBLE:
        return result
    deadline = context.run.deadline.within(MOST_SECONDS)
    solver = Solver(replace(context.run.inner(), deadline=deadline), "tangent", np.empty(0))
    compiled, context = context.compiled, replace(context, run=solver.run)
    level = ""
    with suppress(OutOfTime, SolverError), deadline.enforced():  # first, since it helps most
        level = _necessity(context, result.satisfaction, solver)
        result = replace(result, message=f"{result.message} {level}".rstrip())
    try:
        with deadline.enforced():
            conflict = find_conflict(crisp, len(compiled.variables), solver.solve)
    except OutOfTime:
        return replace(result, message=f"{result.message} No small conflict was found in time.")
    except SolverError as error:
        return replace(result, message=f"{result.message} No conflict was found. {error}")
    if not conflict.members:
        return result

    parts, names = ByComponent(model=compiled.model), []
    for number, end in _rows_first(context, conflict):
        if end is None:
            component, end = compiled.origins[number], compiled.fuzzy_bounds.get(number, [None])[0]
        else:
            component = compiled.variables[number]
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
            sentences.append(_amount(context, crisp, conflict, solver))
            sentences.append("" if level else _possibility(context, result.satisfaction, solver))
    except SolverError as error:
        sentences.append(str(error))
    return replace(result, message=" ".join(filter(None, sentences)), conflict=parts)


def _rows_first(context: SolveContext, conflict: Conflict) -> list[Member]:
    """Return the conflict's rows and bounds in the order in which a planner would ease them.

    That is rows before variables' bounds, inequalities before equalities, and fuzzy rows before
    crisp ones. If a message cannot name all, one row of each constraint comes first.
    """
    relations = context.compiled.program.relations
    fuzzy = set(relations.origin[context.compiled.program.fuzzy_relations()].tolist())
    equalities = set(relations.origin[relations.sense == 0].tolist())

    def order(member: Member) -> tuple[bool, ...]:
        """Sort key: rows before bounds, inequalities before equalities, and fuzzy before crisp.

        A member with an `end` is a column's bound. Otherwise its `number` is an origin.
        """
        is_bound = member.end is not None or member.number in context.compiled.fuzzy_bounds
        return (
            member.end is not None,
            member.number in equalities,
            member.number not in fuzzy,
            is_bound,
        )

    members = sorted(conflict.members, key=order)
    if len(members) > _MOST_NAMES:  # name one row of each constraint before more of the same
        firsts = _one_of_each(context, members)[:_MOST_NAMES]
        members = firsts + [member for member in members if member not in firsts]
    return members


def _one_of_each(context: SolveContext, members: list[Member]) -> list[Member]:
    """Of the rows among `members`, the first of each Pyomo constraint."""
    firsts: dict[int, Member] = {}
    for member in (member for member in members if member.end is None):
        firsts.setdefault(id(context.compiled.origins[member.number].parent_component()), member)
    return list(firsts.values())


def _amount(context: SolveContext, crisp: CrispProgram, conflict: Conflict, solver: Solver) -> str:
    """Return a sentence on how far one row of the `conflict` must be eased; "" if not found.

    A few rows are tried for one that alone makes `crisp` feasible. Failing that, it gives the
    amount by which the first row resolves just this conflict.
    """
    if not (rows := _one_of_each(context, _rows_first(context, conflict))[:_MOST_TRIED]):
        return ""
    for origin, _ in rows:
        if (amount := least_violation(crisp, origin, solver.solve)) is not None:
            name = context.compiled.names.of_origin(origin)
            return f"There is a plan if {name} gives by {amount:.7g}."
    origin, name = rows[0].number, context.compiled.names.of_origin(rows[0].number)
    alone = only(crisp, conflict.members, len(context.compiled.variables))
    if (amount := least_violation(alone, origin, solver.solve)) is not None:
        return f"{name} must give by at least {amount:.7g}, and other constraints conflict too."
    return ""


def _possibility(context: SolveContext, satisfaction: float, solver: Solver) -> str:
    """Return a sentence on the highest `Possibility` of all constraints that leaves a plan.

    It is "" if no level does, or the model has no fuzzy row, or has fuzzy variables or rules.
    `Soft` constraints keep their treatment, at this `satisfaction`.
    """
    program = context.compiled.program
    if not program.fuzzy_relations().any() or program.has_fuzzy_vars or context.restriction:
        return ""

    def has_plan(level: float) -> bool:
        """Whether there is a plan with `Possibility(level)` on every row that is not `Soft`."""
        groups = [
            (t if isinstance(t, Soft) else Possibility(level), w) for t, w in context.treatments
        ]
        return _has_plan(replace(context, treatments=groups), satisfaction, solver)

    if not has_plan(1 / _LEVELS):
        return "There is a plan only at constraints=Possibility(0)." if has_plan(0.0) else ""
    return f"The fuzzy data allow a plan up to constraints=Possibility({_highest(has_plan):g})."


def _necessity(context: SolveContext, satisfaction: float, solver: Solver) -> str:
    """Return a sentence on the highest cap on the `Necessity` levels that leaves a plan.

    It is "" if no cap does, or there is no level to lower. `satisfaction` is how fully `Soft`
    constraints hold.
    """
    if all(_capped(t, 0.0) is t for t, which in context.treatments if len(which)):
        return ""

    def has_plan(level: float) -> bool:
        """Whether there is a plan with each `Necessity` lowered to at most `level`."""
        groups = [(_capped(treatment, level), which) for treatment, which in context.treatments]
        return _has_plan(replace(context, treatments=groups), satisfaction, solver)

    start = f"There is a plan{context.restriction}"
    if not has_plan(1 / _LEVELS):
        return f"{start} only at Necessity(0)." if has_plan(0.0) else ""
    return f"{start} up to Necessity({_highest(has_plan):g})."


def _capped(treatment: Treatment, level: float) -> Treatment:
    """`treatment` at no more than `level`, if it is a necessity whose level the user may lower."""
    necessity = as_necessity(treatment)
    if (
        necessity is None
        or isinstance(necessity, BoundNecessity)
        or isinstance(necessity.level, VariableLevel)
    ):
        return treatment
    return with_settings(necessity, level=min(necessity.level, level))


def _has_plan(context: SolveContext, satisfaction: float, solver: Solver) -> bool:
    """Whether the context's constraints are found feasible. If they are refused, they are not.

    `satisfaction` is how fully `Soft` constraints hold.
    """
    try:
        return solver.finds_feasible(context.constraints_built(satisfaction).crisp())
    except (Unsupported, UnsupportedModelError):
        return False


def _highest(has_plan: Callable[[float], bool]) -> float:
    """Return the highest level at which `has_plan` holds, by bisection in steps of 1/`_LEVELS`.

    It must hold at the first step above 0. The level 1 is tried first.
    """
    low, high = 1, _LEVELS + 1
    while high - low > 1:
        middle = math.ceil((low + high) / 2) if high <= _LEVELS else _LEVELS
        low, high = (middle, high) if has_plan(middle / _LEVELS) else (low, middle)
    return low / _LEVELS
