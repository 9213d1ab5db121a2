"""The payoff table of a compromise, and the goals that each method sets."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyomo_fuzzy.analysis.tradeoffs.frame import Criterion, Frame, listed
from pyomo_fuzzy.analysis.tradeoffs.lexicographic import efficient
from pyomo_fuzzy.errors import OptionError, SolverError, UnsupportedModelError, first_names
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.reductions.goals import Goal
from pyomo_fuzzy.results.objectives import Ranked
from pyomo_fuzzy.taylor.definitions.endings import OUT_OF_TIME
from pyomo_fuzzy.taylor.definitions.run import LATE, Solution, Status

_NARROWEST = 1e-9  # a span this small beside its values is the solves' rounding
_CANCELLED = 0.1  # of its terms: the least size that a value is given


class Failed(Exception):
    """A solve on the way to a compromise had no optimum. `program` is the one that it solved."""

    def __init__(self, solution: Solution, program: CrispProgram | None = None) -> None:
        self.solution, self.program = solution, program


def optimum(
    frame: Frame, criterion: Criterion, satisfaction: float, start: Floats | None = None
) -> Solution:
    program = criterion.on(frame.at(satisfaction))
    solution = frame.study.solved(program, start)
    if not solution.status.is_solved:
        place = f"At satisfaction {satisfaction:g}"
        if len(frame.criteria) > 1 and solution.status is not Status.INFEASIBLE:
            place += f", for {criterion.key.name} alone"
        raise Failed(replace(solution, message=f"{place}: {solution.message}"), program)
    return solution


@dataclass(frozen=True, eq=False)
class Optima:
    """The optimum of each criterion with no tolerance used, and its ties broken by the others.

    Attributes:
        rows: By the number of the criterion, once it is solved for: the solution, and the values
            of all the criteria there.
    """

    frame: Frame
    rows: dict[int, tuple[Solution, Floats]] = field(default_factory=dict)

    def row(self, k: int) -> Floats:
        """It raises `Failed` if there is no optimum."""
        if k not in self.rows:
            frame, first = self.frame, self.frame.criteria[k]
            others = [own.costs for own in frame.criteria if own is not first]
            best = optimum(frame, first, 1.0)
            found = efficient(first.on(frame.at(1.0)), best, others, frame.study.solver())
            if found.ending is LATE.ending:
                raise Failed(found)
            assert found.x is not None
            self.rows[k] = found, frame.values(found.x)
        return self.rows[k][1]

    def completed(self) -> Optima:
        """With the rows that the goals did not need, as far as they exist and time allows.

        The plan does not rest on these, so their solves leave nothing in the run's memory.
        """
        study = self.frame.study
        aside = replace(study, run=replace(study.run.inner(), memory={}))
        whole = Optima(replace(self.frame, study=aside), dict(self.rows))
        for k in range(len(self.frame.criteria)):
            with suppress(Failed, SolverError, UnsupportedModelError):
                whole.row(k)
        return whole

    @property
    def are_proved(self) -> bool:
        return all(own.status is Status.OPTIMAL for own, _ in self.rows.values())

    @property
    def plans(self) -> list[Floats]:
        return [own.x for own, _ in self.rows.values() if own.x is not None]

    def payoff(self) -> list[tuple[Any, list[tuple[Any, float]]]]:
        criteria = self.frame.criteria
        ranked = {
            k: map(Criterion.ranked, criteria, values) for k, (_, values) in self.rows.items()
        }
        return [(criteria[k].key, [(r.key, r.rank) for r in ranked[k]]) for k in sorted(ranked)]

    def remarks(self) -> list[str]:
        """What a table of several objectives lacks, or does not prove."""
        keys, found = [own.key for own in self.frame.criteria], []
        if lacking := [key for k, key in enumerate(keys) if k not in self.rows]:
            is_late = self.frame.study.run.deadline.has_passed
            reason = OUT_OF_TIME if is_late else "No optimum was found with no tolerance used."
            found.append(f"The payoff table has no row for {first_names(lacking)}. {reason}")
        if doubted := [keys[k] for k, (own, _) in self.rows.items() if own.status != "optimal"]:
            names = first_names(doubted)
            found.append(f"In the payoff table, the plan for {names} is not proved to be the best.")
        return found * (len(keys) > 1)


def goals_for(
    optima: Optima, method: str, goal: Any, tolerance: Any
) -> tuple[list[Goal], list[Floats]]:
    """The goals, and the plans with every tolerance used that they were read from."""
    frame, criteria = optima.frame, optima.frame.criteria
    if method == "zimmermann":
        return _given_goals(frame, goal, tolerance), []
    if frame.has_soft_rows or method == "tanaka":
        loose = [optimum(frame, criterion, 0.0) for criterion in criteria]
        best, plans = [own.value for own in loose], [own.x for own in loose if own.x is not None]
    else:
        best, plans = [float(optima.row(k)[k]) for k in range(len(criteria))], []
    if method == "tanaka":
        worst = [own + abs(own) for own in best]
    else:
        worst = np.max([optima.row(k) for k in range(len(criteria))], axis=0).tolist()
    terms = np.nanmax([abs(frame.soft.terms.values(x)) for x in (*plans, *optima.plans)], axis=0)
    sizes = [float(abs(own.costs) @ np.nan_to_num(terms, posinf=0.0)) for own in criteria]
    return list(map(_spanning, criteria, best, worst, sizes)), plans


def _spanning(criterion: Criterion, best: float, worst: float, size: float) -> Goal:
    """`size` is that of the criterion's terms, beside which a value of about 0 is rounding."""
    noise = _NARROWEST * max(abs(best), _CANCELLED * size)
    if worst - best > noise:
        return Goal(criterion.costs, best, worst - best)
    return Goal(criterion.costs, best, 0.0, room=noise)


def _given_goals(frame: Frame, goal: Any, tolerance: Any) -> list[Goal]:
    criteria = frame.criteria

    def ranks(given: Any, name: str) -> list[float]:
        values = listed(given) if len(criteria) > 1 or isinstance(given, list) else [given]
        if len(values) != len(criteria):
            raise OptionError(f"{name} needs one value for each of the {len(criteria)} objectives.")
        return [frame.study.options.ranking(as_fuzzy(value)) for value in values]

    tolerances = [0.0] * len(criteria) if tolerance is None else ranks(tolerance, "goal_tolerance")
    if min(tolerances) < 0:
        raise OptionError(f"goal_tolerance cannot be negative, and {min(tolerances):g} is.")
    goals = zip(criteria, ranks(goal, "goal"), tolerances, strict=True)
    return [
        Goal(criterion.costs, criterion.sense * target, width) for criterion, target, width in goals
    ]


def against_goal(criterion: Criterion, goal: Goal, cost: float) -> Ranked:
    """A crisp goal is a row of the program, so a plan meets it."""
    worst = goal.target + goal.tolerance
    share = (worst - cost) / goal.tolerance if goal.tolerance else 1.0
    ends = (float(criterion.sense * end) + 0.0 for end in (goal.target, worst))
    return criterion.ranked(cost, (*ends, float(np.clip(share, 0.0, 1.0))))
