"""The best and the worst optimum over the data of one α-cut. It sees arrays only."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.reductions.cuts import MOST_CHOICES, Cut
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.taylor.definitions.run import Solution, Status

Solve = Callable[[CrispProgram], Solution]

_AGREE = 1e-7  # two optima this close are one value
_MOST_TRIALS = 4  # integer plans to try against every scenario


@dataclass(frozen=True, eq=False)
class End:
    """An end of the range of a minimisation. With a `doubt`, it may lie outside the true end."""

    value: float
    x: Floats | None = None
    doubt: Refusal | None = None
    refused: bool = False


def extremes(cut: Cut, solve: Solve) -> tuple[End, End]:
    """The best and the worst case."""
    if not np.isfinite(cut.radius).all():
        doubt = Refusal("Some data have unbounded support.")
        return End(-math.inf, doubt=doubt), End(math.inf, doubt=doubt)
    if not cut.radius.any():  # one program, whose optimum is both ends
        try:
            solution = solve(next(cut.best_cases(True)))
        except Refusal as refusal:
            return End(-math.inf, None, refusal, True), End(math.inf, None, refusal, True)
        return _end(solution, solution.bound), _end(solution, solution.value)
    return _attempt(_best, cut, solve, -math.inf), _attempt(_worst, cut, solve, math.inf)


def _attempt(case: Callable[[Cut, Solve], End], cut: Cut, solve: Solve, otherwise: float) -> End:
    try:
        end = case(cut, solve)
    except Refusal as refusal:
        return End(otherwise, None, refusal, True)
    conflicting = cut.conflicting & ~cut.shifts & (cut.radius > 0)
    return _doubted(
        end, cut, conflicting, "uses a fuzzy entry that pulls in another direction elsewhere"
    )


def _end(solution: Solution, at_limit: float) -> End:
    if solution.status in (Status.LIMIT, Status.CYCLING):
        return End(at_limit, solution.x, Refusal(solution.message))
    return End(solution.value, solution.x)


def _doubted(end: End, cut: Cut, pairs: np.ndarray, reason: str) -> End:
    if end.doubt or not pairs.any():
        return end
    owner = cut.exposure.owner[pairs].max()
    return replace(
        end, doubt=Refusal(f"{{place}} {reason}.", cut.origin[owner - 1] if owner else None)
    )


def _is_finite(program: CrispProgram) -> bool:
    """Whether no deviation without a bound has made the objective or a row unattainable."""
    endless = (program.row_lower == np.inf) | (program.row_upper == -np.inf)
    return math.isfinite(program.objective[0]) and not endless.any()


def _best(cut: Cut, solve: Solve) -> End:
    few = cut.unsigned.sum() <= MOST_CHOICES
    ends = []
    for program in cut.best_cases(bool(few)):
        solution = (
            solve(program) if _is_finite(program) else Solution(Status.UNBOUNDED, value=-math.inf)
        )
        ends.append(_end(solution, solution.bound))
    least = min(ends, key=lambda end: end.value)
    return _doubted(
        least,
        cut,
        cut.unsigned & ~few,
        f"is among more than {MOST_CHOICES} uses of fuzzy entries on terms of either sign",
    )


def _worst(cut: Cut, solve: Solve) -> End:
    equalities, entries = cut.switches()
    unknown, none = End(math.inf), np.empty(0, int)
    if (cut.in_equality & cut.unsigned).any():
        return _doubted(
            unknown,
            cut,
            cut.in_equality & cut.unsigned,
            "is an equality with a fuzzy coefficient on a term of either sign",
        )

    def guarded(reason: str) -> End:
        """One plan that is safe against all the data at once: a bound that always holds."""
        end = unknown if cut.in_equality.any() else _highest(cut.worst_cases(none, none), solve)[0]
        return _doubted(end, cut, cut.in_equality | cut.shifts, reason)

    if len(equalities) + len(entries) > MOST_CHOICES:
        return guarded(
            f"is among more than {MOST_CHOICES} fuzzy equalities and shared right-hand sides, "
            "too many to enumerate"
        )
    programs = list(cut.worst_cases(equalities, entries))
    end, solutions = _highest(programs, solve)
    convex = all(s.convex or s.status is Status.INFEASIBLE for s in solutions)
    integer = cut.base.integer.any()
    if len(programs) > 1 and end.value < math.inf and (integer or not convex):
        reason = (
            "has fuzzy data whose worst value may lie inside its cut, as the model is integer or "
            "not convex"
        )
        if not convex:
            return guarded(reason)
        safe = _with_integers_held(programs, solutions, solve)
        if safe.value > end.value + _AGREE * abs(end.value):
            return _doubted(
                min(safe, guarded(reason), key=lambda e: e.value),
                cut,
                cut.in_equality | cut.shifts,
                reason,
            )
    # Guarding one plan against all data costs no more than the worst data do, by the minimax
    # theorem, but only in a convex program.
    unsure = cut.unsigned & ~(cut.exposure.linear & (convex and not integer))
    return _doubted(end, cut, unsure, "has a fuzzy coefficient on a term of either sign")


def _highest(programs: Iterable[CrispProgram], solve: Solve) -> tuple[End, list[Solution]]:
    solutions = []
    for program in programs:
        solutions.append(solve(program) if _is_finite(program) else Solution(Status.INFEASIBLE))
        if solutions[-1].status is Status.INFEASIBLE:
            break
    ends = [_end(solution, solution.value) for solution in solutions]
    return max(ends, key=lambda end: end.value), solutions


def _with_integers_held(
    programs: list[CrispProgram], solutions: list[Solution], solve: Solve
) -> End:
    """A bound on the worst case: with its integers fixed, the program is convex."""
    whole, ends = programs[0].integer, [End(math.inf)]
    plans = [s.x for s in sorted(solutions, key=lambda s: -s.value) if s.x is not None]
    for x in list({x[whole].tobytes(): x for x in plans}.values())[:_MOST_TRIALS]:
        held = (
            replace(p, lower=np.where(whole, x, p.lower), upper=np.where(whole, x, p.upper))
            for p in programs
        )
        ends.append(_highest(held, solve)[0])
    return min(ends, key=lambda end: end.value)
