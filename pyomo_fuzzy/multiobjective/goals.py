"""Objectives as rows: the goals of a compromise, and an optimum that later solves must keep.

The payoff table of a compromise, and the goals that each method sets.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Floats, Matrix, row_numbers
from pyomo_fuzzy.errors import OptionError, SolverError, UnsupportedModelError, first_names
from pyomo_fuzzy.multiobjective.program import MultiObjectiveProgram, RankedObjective, listed
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.solving.lexicographic import efficient, with_cost_limit
from pyomo_fuzzy.solving.objectives import Ranked
from pyomo_fuzzy.taylor.run import OUT_OF_TIME, TIMED_OUT, Solution, Status

_NARROWEST = 1e-9  # a span this small beside its values is the solves' rounding
_CANCELLED = 0.1  # of its terms: the least size that a value is given


@dataclass(frozen=True, eq=False)
class Goal:
    """costs·t(x) ≤ target + (1 − satisfaction)·tolerance. `room` is for the target's rounding."""

    costs: Floats
    target: float
    tolerance: float
    room: float = 0.0

    @property
    def ceiling(self) -> float:
        """At satisfaction 0."""
        return self.target + self.tolerance + self.room


def max_min(soft: CrispProgram, term: int, goals: Sequence[Goal]) -> CrispProgram:
    """Maximise the satisfaction, which is `term` of `soft`."""
    for goal in goals:
        costs = goal.costs.copy()
        costs[term] = goal.tolerance
        soft = with_cost_limit(soft, costs, goal.ceiling)
    return soft.with_objective(np.append(np.zeros(term), 1.0), -1)


def weighted(
    soft: CrispProgram, term: int, goals: Sequence[Goal], weights: Floats, compensation: float
) -> CrispProgram:
    """Maximise (1 − c)·λ + c·Σ weight·μ, with each goal's μ ≥ λ (Torabi and Hassini, 2008).

    λ is the satisfaction, `term` of `soft`.
    """
    first, program = len(soft.terms), soft.with_variables(len(goals), 0.0, 1.0)
    for own, goal in enumerate(goals, first):
        costs, order = np.zeros((2, len(program.terms)))
        costs[:first], costs[own], order[[term, own]] = goal.costs, goal.tolerance, (1.0, -1.0)
        program = with_cost_limit(with_cost_limit(program, costs, goal.ceiling), order, 0)
    gains = np.append(np.zeros(first), compensation * weights)
    gains[term] = 1 - compensation
    return program.with_objective(gains, -1)


def with_own_satisfactions(soft: CrispProgram, term: int, least: float) -> tuple[CrispProgram, int]:
    """The program with a new variable in [least, 1] for each soft row, and how many there are."""
    rows, first = soft.rows, len(soft.terms)
    entries = np.flatnonzero((rows.indices == term) & (rows.data != 0))
    _, own = np.unique(soft.origin[row_numbers(rows)[entries]], return_inverse=True)
    count, indices = len(np.unique(own)), rows.indices.copy()
    indices[entries] = first + own
    wider = soft.with_variables(count, least, 1.0)
    return replace(
        wider, rows=Matrix((rows.data, indices, rows.indptr), shape=wider.rows.shape)
    ), count


class Failed(Exception):
    """A solve on the way to a compromise had no optimum. `program` is the one that it solved."""

    def __init__(self, solution: Solution, program: CrispProgram | None = None) -> None:
        self.solution, self.program = solution, program


def optimum(
    problem: MultiObjectiveProgram,
    criterion: RankedObjective,
    satisfaction: float,
    start: Floats | None = None,
) -> Solution:
    program = criterion.on(problem.at(satisfaction))
    solution = problem.context.solved(program, start)
    if not solution.status.is_solved:
        place = f"At satisfaction {satisfaction:g}"
        if len(problem.ranked_objectives) > 1 and solution.status is not Status.INFEASIBLE:
            place += f", for {criterion.key.name} alone"
        raise Failed(replace(solution, message=f"{place}: {solution.message}"), program)
    return solution


@dataclass(frozen=True, eq=False)
class PayoffTable:
    """The optimum of each criterion with no tolerance used, and its ties broken by the others.

    Attributes:
        rows: By the number of the criterion, once it is solved for: the solution, and the values
            of all the criteria there.
    """

    problem: MultiObjectiveProgram
    rows: dict[int, tuple[Solution, Floats]] = field(default_factory=dict)

    def row(self, k: int) -> Floats:
        """It raises `Failed` if there is no optimum."""
        if k not in self.rows:
            problem, first = self.problem, self.problem.ranked_objectives[k]
            others = [own.costs for own in problem.ranked_objectives if own is not first]
            best = optimum(problem, first, 1.0)
            found = efficient(first.on(problem.at(1.0)), best, others, problem.context.solver())
            if found.termination is TIMED_OUT.termination:
                raise Failed(found)
            assert found.x is not None
            self.rows[k] = found, problem.values(found.x)
        return self.rows[k][1]

    def completed(self) -> PayoffTable:
        """With the rows that the goals did not need, as far as they exist and time allows.

        The plan does not rest on these, so their solves leave nothing in the run's memory.
        """
        context = self.problem.context
        aside = replace(context, run=replace(context.run.inner(), memory={}))
        whole = PayoffTable(replace(self.problem, context=aside), dict(self.rows))
        for k in range(len(self.problem.ranked_objectives)):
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
        ranked_objectives = self.problem.ranked_objectives
        ranked = {
            k: map(RankedObjective.ranked, ranked_objectives, values)
            for k, (_, values) in self.rows.items()
        }
        return [
            (ranked_objectives[k].key, [(r.key, r.rank) for r in ranked[k]]) for k in sorted(ranked)
        ]

    def remarks(self) -> list[str]:
        """What a table of several objectives lacks, or does not prove."""
        keys, found = [own.key for own in self.problem.ranked_objectives], []
        if lacking := [key for k, key in enumerate(keys) if k not in self.rows]:
            is_late = self.problem.context.run.deadline.has_passed
            reason = OUT_OF_TIME if is_late else "No optimum was found with no tolerance used."
            found.append(f"The payoff table has no row for {first_names(lacking)}. {reason}")
        if doubted := [keys[k] for k, (own, _) in self.rows.items() if own.status != "optimal"]:
            names = first_names(doubted)
            found.append(f"In the payoff table, the plan for {names} is not proved to be the best.")
        return found * (len(keys) > 1)


def goals_for(
    optima: PayoffTable, method: str, goal: Any, tolerance: Any
) -> tuple[list[Goal], list[Floats]]:
    """The goals, and the plans with every tolerance used that they were read from."""
    problem, ranked_objectives = optima.problem, optima.problem.ranked_objectives
    if method == "zimmermann":
        return _given_goals(problem, goal, tolerance), []
    if problem.has_soft_rows or method == "tanaka":
        loose = [optimum(problem, criterion, 0.0) for criterion in ranked_objectives]
        best, plans = [own.value for own in loose], [own.x for own in loose if own.x is not None]
    else:
        best, plans = [float(optima.row(k)[k]) for k in range(len(ranked_objectives))], []
    if method == "tanaka":
        worst = [own + abs(own) for own in best]
    else:
        worst = np.max([optima.row(k) for k in range(len(ranked_objectives))], axis=0).tolist()
    terms = np.nanmax([abs(problem.soft.terms.values(x)) for x in (*plans, *optima.plans)], axis=0)
    sizes = [float(abs(own.costs) @ np.nan_to_num(terms, posinf=0.0)) for own in ranked_objectives]
    return list(map(_spanning, ranked_objectives, best, worst, sizes)), plans


def _spanning(criterion: RankedObjective, best: float, worst: float, size: float) -> Goal:
    """`size` is that of the criterion's terms, beside which a value of about 0 is rounding."""
    noise = _NARROWEST * max(abs(best), _CANCELLED * size)
    if worst - best > noise:
        return Goal(criterion.costs, best, worst - best)
    return Goal(criterion.costs, best, 0.0, room=noise)


def _given_goals(problem: MultiObjectiveProgram, goal: Any, tolerance: Any) -> list[Goal]:
    ranked_objectives = problem.ranked_objectives

    def ranks(given: Any, name: str) -> list[float]:
        values = listed(given) if len(ranked_objectives) > 1 or isinstance(given, list) else [given]
        if len(values) != len(ranked_objectives):
            raise OptionError(
                f"{name} needs one value for each of the {len(ranked_objectives)} objectives."
            )
        return [problem.context.options.ranking(as_fuzzy(value)) for value in values]

    tolerances = (
        [0.0] * len(ranked_objectives) if tolerance is None else ranks(tolerance, "goal_tolerance")
    )
    if min(tolerances) < 0:
        raise OptionError(f"goal_tolerance cannot be negative, and {min(tolerances):g} is.")
    goals = zip(ranked_objectives, ranks(goal, "goal"), tolerances, strict=True)
    return [
        Goal(criterion.costs, criterion.sense * target, width) for criterion, target, width in goals
    ]


def against_goal(criterion: RankedObjective, goal: Goal, cost: float) -> Ranked:
    """A crisp goal is a row of the program, so a plan meets it."""
    worst = goal.target + goal.tolerance
    share = (worst - cost) / goal.tolerance if goal.tolerance else 1.0
    ends = (float(criterion.sense * end) + 0.0 for end in (goal.target, worst))
    return criterion.ranked(cost, (*ends, float(np.clip(share, 0.0, 1.0))))
