"""A minimal set of rows and bounds that cannot hold together, in a program with no plan.

The multipliers of the least violation point to such a set (Gleeson and Ryan, 1990). Members are
then dropped, in ever smaller groups, for as long as the rest still has no plan (Chinneck and
Dravnieks, 1991). That second step also serves where only the integers are at fault.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_fuzzy.limits.deadline import check
from pyomo_fuzzy.programs.crisp import ADDED, CrispProgram
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.run import Solution, Status

MOST_SOLVES = 200

Solve = Callable[[CrispProgram], Solution]

_MOST_DENSE = 1500  # members up to which a rank shows minimality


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
    """Only the first `variables` have bounds that count as members, and a binary's never do."""
    program = program.with_objective(np.zeros(1))
    members = _priced_members(program, variables, solve)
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


def least_give(program: CrispProgram, origin: int, solve: Solve) -> float | None:
    """How far the rows of `origin` must be missed for the rest to have a plan, if that can do."""
    try:
        found = solve(program.elastic(program.origin == origin))
    except Refusal:
        return None
    return found.value if found.status is Status.OPTIMAL else None


def only(program: CrispProgram, members: list[Member], variables: int) -> CrispProgram:
    """The program with no other member than these."""
    box = [program.lower.copy(), program.upper.copy()]
    for member in set(_bounds(program, variables)) - set(members):
        box[member.end == 1][member.number] = np.inf if member.end else -np.inf
    origins = [ADDED, *(member.number for member in members if member.end is None)]
    return replace(program, lower=box[0], upper=box[1]).only_rows(np.isin(program.origin, origins))


def _bounds(program: CrispProgram, variables: int) -> list[Member]:
    binary = program.integer & (program.lower == 0) & (program.upper == 1)
    return [
        Member(column, end)
        for end, limits in enumerate((program.lower, program.upper))
        for column in np.flatnonzero((np.isfinite(limits) & ~binary)[:variables]).tolist()
    ]


def _all_members(program: CrispProgram, variables: int) -> list[Member]:
    origins = np.unique(program.origin[program.origin != ADDED]).tolist()
    return [*map(Member, origins), *_bounds(program, variables)]


def _status(program: CrispProgram, solve: Solve) -> Status:
    try:
        status = solve(program).status
    except Refusal:
        return Status.LIMIT
    if status is Status.LIMIT:
        check()
    return status


def _may_have_plan(program: CrispProgram, solve: Solve) -> bool:
    return _status(program, solve) is not Status.INFEASIBLE


def _priced_members(program: CrispProgram, variables: int, solve: Solve) -> list[Member]:
    """The members with a multiplier when the largest violation is least, integrality aside."""
    for column in np.flatnonzero(program.lower > program.upper)[:1].tolist():
        return [Member(column, 0), Member(column, 1)]
    loose = replace(program, integer=np.zeros_like(program.integer))
    elastic = loose.elastic(loose.origin != ADDED, shared=True)
    try:
        found = solve(elastic)
    except Refusal:
        return []
    if found.x is None or found.duals is None or found.value <= 0:
        return []
    jacobian = elastic.rows @ elastic.terms.jacobian(found.x)
    weights = abs(found.duals) * abs(jacobian).sum(axis=1)
    duals = np.where(weights > tol.STATIONARITY * weights.max(), found.duals, 0.0)
    reduced, sizes = -(duals @ jacobian), abs(duals) @ abs(jacobian)
    priced = np.sign(reduced) * (abs(reduced) > tol.STATIONARITY * sizes)
    origins = np.unique(elastic.origin[(duals != 0) & (elastic.origin != ADDED)]).tolist()
    bounds = [b for b in _bounds(program, variables) if priced[b.number] == (-1 if b.end else 1)]
    return [*map(Member, origins), *bounds]


def _has_one_dependency(program: CrispProgram, members: list[Member]) -> bool:
    """Whether the members are linear, and only all of them together are linearly dependent."""
    bounded = [member.number for member in members if member.end is not None]
    rows = program.rows[:, program.terms.first_variable :]
    columns = np.unique(rows.indices)
    plain = program.straight.all() and rows.shape[0] + len(bounded) == len(members)
    if not plain or program.integer[columns].any() or len(members) > _MOST_DENSE:
        return False
    free = rows[:, np.setdiff1d(columns, bounded)].toarray()
    rank = np.linalg.matrix_rank(free) if free.size else 0
    return bool(rank == rows.shape[0] - 1)
