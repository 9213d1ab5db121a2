"""The goals of a compromise: how each method sets them, and the programs that have them as rows.

The goals of Werners' method come from the payoff table, which is also shown to the user.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Floats, Matrix, row_numbers
from pyomo_fuzzy.errors import OptionError, SolverError, UnsupportedModelError, first_names
from pyomo_fuzzy.modeling.maps import keyed
from pyomo_fuzzy.multiobjective.program import MultiObjectiveProgram, RankedObjective, listed
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.solving.lexicographic import efficient, with_cost_limit
from pyomo_fuzzy.solving.objectives import Payoff, Ranked
from pyomo_fuzzy.taylor.run import OUT_OF_TIME, TIMED_OUT, Solution, Status

_NARROWEST = 1e-9  # a span this small beside its values is the solves' rounding
_CANCELLED = 0.1  # a value whose terms cancel counts as at least this share of their size


@dataclass(frozen=True, eq=False)
class Goal:
    """A fuzzy goal: costs·t(x) ≤ target + (1 − satisfaction)·tolerance.

    Attributes:
        slack: Added to the right side of a crisp goal whose target is only known up to rounding.
    """

    costs: Floats
    target: float
    tolerance: float
    slack: float = 0.0

    @property
    def limit(self) -> float:
        """The most that the costs may be, which is at satisfaction 0."""
        return self.target + self.tolerance + self.slack


def max_min(problem: MultiObjectiveProgram, goals: Sequence[Goal]) -> CrispProgram:
    """Build the program that maximises one satisfaction, shared by all goals and soft rows.

    `problem.soft` has the constraints, with that satisfaction λ as its term `problem.term`. Each
    goal adds the row cost + tolerance·λ ≤ limit.
    """
    program = problem.soft
    for goal in goals:
        costs = goal.costs.copy()
        costs[problem.term] = goal.tolerance
        program = with_cost_limit(program, costs, goal.limit)
    return program.with_objective(np.append(np.zeros(problem.term), 1.0), -1)


def weighted(
    problem: MultiObjectiveProgram, goals: Sequence[Goal], weights: Floats, compensation: float
) -> CrispProgram:
    """Build the program that maximises (1 − c)·λ + c·Σ weight·μ (Torabi and Hassini, 2008).

    c is the `compensation`, and λ the satisfaction of the soft rows, which is the term
    `problem.term` of the constraints `problem.soft`. Each goal has one of the `weights`, and gets a
    new variable μ ≥ λ for its satisfaction.
    """
    first, term = len(problem.soft.terms), problem.term
    program = problem.soft.with_variables(len(goals), 0.0, 1.0)
    for mu, goal in enumerate(goals, first):
        costs, order = np.zeros((2, len(program.terms)))
        costs[:first], costs[mu] = goal.costs, goal.tolerance
        order[[term, mu]] = 1.0, -1.0
        program = with_cost_limit(with_cost_limit(program, costs, goal.limit), order, 0)
    gains = np.append(np.zeros(first), compensation * weights)
    gains[term] = 1 - compensation
    return program.with_objective(gains, -1)


def with_row_satisfactions(problem: MultiObjectiveProgram, least: float) -> CrispProgram:
    """Give each soft constraint a satisfaction of its own in [least, 1], as new last variables.

    In `problem.soft` they all share one, the term `problem.term`, whose coefficients move to the
    new columns. Rows that stand for one Pyomo constraint still share theirs.
    """
    soft, rows = problem.soft, problem.soft.rows
    entries = np.flatnonzero((rows.indices == problem.term) & (rows.data != 0))
    origins, place = np.unique(soft.origin[row_numbers(rows)[entries]], return_inverse=True)
    indices = rows.indices.copy()
    indices[entries] = len(soft.terms) + place
    wider = soft.with_variables(len(origins), least, 1.0)
    return replace(wider, rows=Matrix((rows.data, indices, rows.indptr), shape=wider.rows.shape))


class Failed(Exception):
    """A solve on the way to a compromise had no optimum. `program` is the one that it solved."""

    def __init__(self, solution: Solution, program: CrispProgram | None = None) -> None:
        self.solution, self.program = solution, program


def optimum(
    problem: MultiObjectiveProgram, k: int, satisfaction: float, start: Floats | None = None
) -> Solution:
    """Optimise objective `k` alone, at a fixed satisfaction. Raises `Failed` with no optimum."""
    program = problem.objectives[k].on(problem.at(satisfaction))
    solution = problem.context.solved(program, start)
    if not solution.status.is_solved:
        place = f"At satisfaction {satisfaction:g}"
        if len(problem.objectives) > 1 and solution.status is not Status.INFEASIBLE:
            place += f", for {problem.objectives[k].key.name} alone"
        raise Failed(replace(solution, message=f"{place}: {solution.message}"), program)
    return solution


@dataclass(frozen=True, eq=False)
class PayoffTable:
    """The optimum of each objective with no tolerance used, and its ties broken by the others.

    Attributes:
        rows: By the number of the objective, once it is solved for: the solution, and the costs of
            all the objectives there.
    """

    problem: MultiObjectiveProgram
    rows: dict[int, tuple[Solution, Floats]] = field(default_factory=dict)

    def row(self, k: int) -> Floats:
        """The costs of all objectives at the optimum of objective `k`. May raise `Failed`.

        No soft constraint uses its tolerance, and ties are broken by the other objectives. The row
        is solved for once, and kept in `rows`.
        """
        if k not in self.rows:
            problem, first = self.problem, self.problem.objectives[k]
            others = [objective.costs for objective in problem.objectives if objective is not first]
            best = optimum(problem, k, 1.0)
            best = efficient(first.on(problem.at(1.0)), best, others, problem.context.solver())
            if best.termination is TIMED_OUT.termination:
                raise Failed(best)
            assert best.x is not None
            self.rows[k] = best, problem.values(best.x)
        return self.rows[k][1]

    def completed(self) -> PayoffTable:
        """Copy the table, and add the rows that the goals did not need, as far as time allows.

        A row with no optimum stays out. The compromise does not rest on these rows, so they are
        solved with a separate `run.memory`, where a merely local optimum cannot affect its status.
        """
        context = self.problem.context
        aside = replace(context, run=replace(context.run.inner(), memory={}))
        whole = PayoffTable(replace(self.problem, context=aside), dict(self.rows))
        for k in range(len(self.problem.objectives)):
            with suppress(Failed, SolverError, UnsupportedModelError):
                whole.row(k)
        return whole

    @property
    def unproved(self) -> list[int]:
        """The objectives whose rows are not proved to be optimal."""
        return [k for k, (best, _) in self.rows.items() if best.status is not Status.OPTIMAL]

    @property
    def points(self) -> list[Floats]:
        """The solution behind each row."""
        return [best.x for best, _ in self.rows.values() if best.x is not None]

    def payoff(self, model: Any) -> Payoff:
        """Write the table in the user's senses, keyed by the objectives of `model` or by names."""
        objectives, rows = self.problem.objectives, []
        for k in sorted(self.rows):
            ranked = map(RankedObjective.ranked, objectives, self.row(k))
            rows.append((objectives[k].key, keyed([(r.key, r.rank) for r in ranked], model)))
        return Payoff(rows, model)

    def remarks(self) -> list[str]:
        """Say what the table lacks or does not prove, if it has several objectives."""
        keys, remarks = [objective.key for objective in self.problem.objectives], []
        if len(keys) == 1:
            return []
        if lacking := [key for k, key in enumerate(keys) if k not in self.rows]:
            is_late = self.problem.context.run.deadline.has_passed
            reason = OUT_OF_TIME if is_late else "No optimum was found with no tolerance used."
            remarks.append(f"The payoff table has no row for {first_names(lacking)}. {reason}")
        if self.unproved:
            names = first_names([keys[k] for k in self.unproved])
            remarks += [f"In the payoff table, the plan for {names} is not proved to be the best."]
        return remarks


def derived_goals(table: PayoffTable, method: str) -> tuple[list[Goal], list[Floats]]:
    """Set a goal for each objective from optima, by the method "werners" or "tanaka".

    The target is the optimum with every tolerance used. Satisfaction reaches 0 at the worst value
    in the payoff `table` (Werners), or one target's size away (Tanaka).

    Returns:
        The goals, and any solutions outside `table` that they rest on.
    """
    problem, numbers = table.problem, range(len(table.problem.objectives))
    if problem.has_soft_rows or method == "tanaka":
        optima = [optimum(problem, k, 0.0) for k in numbers]
        bests, points = [s.value for s in optima], [s.x for s in optima if s.x is not None]
    else:
        bests, points = [float(table.row(k)[k]) for k in numbers], []
    if method == "tanaka":
        worsts = [best + abs(best) for best in bests]
    else:
        worsts = np.max([table.row(k) for k in numbers], axis=0).tolist()
    terms = np.nanmax([abs(problem.soft.terms.values(x)) for x in (*points, *table.points)], axis=0)
    goals = []
    for objective, best, worst in zip(problem.objectives, bests, worsts, strict=True):
        size = float(abs(objective.costs) @ np.nan_to_num(terms, posinf=0.0))
        noise = _NARROWEST * max(abs(best), _CANCELLED * size)
        if worst - best > noise:
            goals.append(Goal(objective.costs, best, worst - best))
        else:
            goals.append(Goal(objective.costs, best, 0.0, slack=noise))
    return goals, points


def given_goals(problem: MultiObjectiveProgram, goal: Any, tolerance: Any) -> list[Goal]:
    """Make a goal for each objective from the user's `goal` and `tolerance` (Zimmermann's method).

    Each has one crisp or fuzzy number for each objective, and fuzzy ones are ranked. With no
    `tolerance`, the goals are crisp.
    """
    count = len(problem.objectives)

    def ranks(given: Any, name: str) -> list[float]:
        """Rank what was `given` for the option `name`: a number for each of `count` objectives.

        With one objective, a tuple is a fuzzy number and not a list.
        """
        values = listed(given) if count > 1 or isinstance(given, list) else [given]
        if len(values) != count:
            raise OptionError(f"{name} needs one value for each of the {count} objectives.")
        return [problem.context.options.ranking(as_fuzzy(value)) for value in values]

    tolerances = [0.0] * count if tolerance is None else ranks(tolerance, "goal_tolerance")
    if min(tolerances) < 0:
        raise OptionError(f"goal_tolerance cannot be negative, and {min(tolerances):g} is.")
    goals = zip(problem.objectives, ranks(goal, "goal"), tolerances, strict=True)
    return [Goal(each.costs, each.sense * target, width) for each, target, width in goals]


def against_goal(objective: RankedObjective, goal: Goal, cost: float) -> Ranked:
    """Report `objective` at `cost`, with the ends of its `goal` and how far that is satisfied.

    A crisp goal is a row of the program, so any solution satisfies it fully.
    """
    worst = goal.target + goal.tolerance
    share = (worst - cost) / goal.tolerance if goal.tolerance else 1.0
    ends = (float(objective.sense * end) + 0.0 for end in (goal.target, worst))
    return objective.ranked(cost, (*ends, float(np.clip(share, 0.0, 1.0))))
