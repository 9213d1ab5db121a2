"""An end of the range from outside: a bound that the optimum of no data can pass.

Each solve on the way also points to data, which go to the search from inside.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from pyomo_fuzzy.analysis.ranges.attained import Scenario, Search
from pyomo_fuzzy.analysis.ranges.rules import REACHES, rule_bound
from pyomo_fuzzy.limits.deadline import OutOfTime
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.crisp import ADDED, CrispProgram
from pyomo_fuzzy.programs.reductions.cuts import Cut
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.taylor.definitions.run import Solution, Status

MOST_CHOICES = 10
"""The most two-way choices that are enumerated, which makes 1,024 programs for one end."""
FEW_CHOICES = 3
"""So few that enumerating them is quicker than a rule."""

_LAST_RESORT = 2  # more choices than that are enumerated, if the end would be infinite otherwise
_MOST_TRIALS = 3  # integer plans to hold
_SMALL_RULE = 3000  # columns up to which the integers are chosen with the rule, by a MILP
_HOLDS = 1e-9  # of a row's terms
_NO_PLAN = Solution(Status.INFEASIBLE, bound=math.inf)
_NO_LIMIT = Solution(Status.UNBOUNDED, value=-math.inf)


@dataclass(frozen=True, eq=False)
class Bound:
    """A bound on one end of a minimisation.

    Attributes:
        stopped: Why a solve behind it ended without a proof, if one did.
        size: The columns of its largest rule, as a measure of what it costs.
        convex: Whether its programs were convex and continuous.
    """

    value: float
    stopped: str = ""
    size: int = 0
    convex: bool = False


def _stopped(solutions: list[Solution]) -> str:
    return next((s.message for s in solutions if not s.status.is_proved), "")


def best_bound(cut: Cut, search: Search, most_choices: int) -> Bound:
    """No data give a lower optimum than this."""
    programs = cut.best_cases(enumerate_signs=bool(cut.unsigned.sum() <= most_choices))
    solutions = [search.solver.solve(p) if p.is_finite else _NO_LIMIT for p in programs]
    least = min(solutions, key=lambda solution: solution.value)
    if least.x is None:
        search.visit(cut.data_for(-cut.sense[cut.exposure.owner] * cut.exposure.sign * 1.0, -1))
    else:
        data = cut.data_for(cut.best_shares(least.x), -1)
        if least.status is Status.OPTIMAL and _is_plan(cut, data, least.x, least.value):
            search.offer(Scenario(data, least.value, least.x))  # and a relaxation has no better
        else:
            search.climb(data)
    proved = (s.value if s.status is Status.OPTIMAL else s.bound for s in solutions)
    return Bound(min(proved), _stopped(solutions))


def _is_plan(cut: Cut, data: Floats, x: Floats, value: float) -> bool:
    """Whether `x` keeps the fuzzy rows under `data`, and costs `value` there."""
    if cut.uses:
        return False
    exposure, terms = cut.exposure, cut.base.terms.values(x[: cut.base.terms.variables])
    weights = data[exposure.atom]
    parts = abs(exposure.functions) @ abs(terms[: exposure.functions.shape[1]])
    sizes = np.bincount(exposure.owner, abs(weights) * parts, exposure.count)
    totals = np.bincount(exposure.owner, weights * cut.functions_at(x), exposure.count) * 1.0
    totals[0] -= value
    return bool((np.where(cut.sense, cut.sense * totals, abs(totals)) <= _HOLDS * sizes).all())


def worst_bound(cut: Cut, search: Search, most_choices: int) -> Bound:
    """No data give a higher optimum than this."""
    choices = sum(map(len, cut.switches()))
    can_enumerate = not (cut.in_equality & cut.unsigned).any()
    bound = Bound(math.inf)
    if can_enumerate and choices <= FEW_CHOICES:
        bound = _by_enumeration(cut, search)
        if not choices or search.meets(bound.value):
            return bound
    bound = _tighter(bound, _by_rule(cut, search))
    if search.cut is cut and not search.meets(bound.value):
        search.explore(bound.value)
    if math.isinf(bound.value):
        most_choices += _LAST_RESORT
    elif cut.base.integer.any():  # so many MILPs seldom tighten it
        most_choices = FEW_CHOICES
    if can_enumerate and FEW_CHOICES < choices <= most_choices and not search.meets(bound.value):
        with suppress(OutOfTime):
            bound = _tighter(bound, _by_enumeration(cut, search))
    return bound


def _tighter(one: Bound, other: Bound) -> Bound:
    stopped, convex = one.stopped or other.stopped, one.convex or other.convex
    return Bound(min(one.value, other.value), stopped, max(one.size, other.size), convex)


def _by_rule(cut: Cut, search: Search) -> Bound:
    search.from_corners()
    box, found = cut.box, search.found
    if found is None or found.x is None:
        return Bound(math.inf)
    corner = np.where(found.data >= (box.low + box.high) / 2, 1.0, -1.0)
    ends = [search.visit(box.at(corner)), search.visit(box.at(-corner))]
    one, other = (found.x if end is None or end.x is None else end.x for end in ends)
    if search.meets(math.inf):
        return Bound(math.inf)
    whole, n = cut.base.integer, cut.base.terms.variables
    plans = [s.x[:n] for s in sorted(search.seen, key=lambda s: -s.value) if s.x is not None]
    trials = list({x[whole].tobytes(): x for x in plans}.values())[:_MOST_TRIALS]
    bound = Bound(math.inf)
    for integers, steps in product([*trials, None] if whole.any() else [None], REACHES):
        costly = whole.any() and integers is None and bound.size > _SMALL_RULE
        if search.meets(bound.value) or costly:
            break
        try:
            value, size, convex = rule_bound(cut, search.solver, (one, other), integers, steps)
        except (Refusal, OutOfTime):
            break
        bound = _tighter(bound, Bound(value, size=size, convex=convex and not whole.any()))
    return bound


def _by_enumeration(cut: Cut, search: Search) -> Bound:
    """The highest optimum over all settings of the switches."""
    every, solver = list(cut.worst_shares(*cut.switches())), search.solver
    solutions = _solved(cut, every, search)
    worst = max(range(len(solutions)), key=lambda k: solutions[k].value)
    _note_data(cut, every[worst], solutions[worst], search)
    convex = all(s.convex or s.status is Status.INFEASIBLE for s in solutions)
    whole, value = cut.base.integer, solutions[worst].value
    if len(every) == 1 or math.isinf(value) or (convex and not whole.any()):
        return Bound(value, _stopped(solutions), convex=convex and not whole.any())
    # The worst data may lie inside the box. One plan for all data is still a bound, and so is the
    # worst case of a convex program whose integers are held.
    value, none = math.inf, np.empty(0, int)
    if not cut.in_equality.any():
        program = cut.guarded(next(cut.worst_shares(none, none)), cut.unsigned)
        value = solver.solve(program).value if program.is_finite else math.inf
    plans = [s.x for s in sorted(solutions, key=lambda s: -s.value) if s.x is not None and convex]
    for x in list({x[: len(whole)][whole].tobytes(): x for x in plans}.values())[:_MOST_TRIALS]:
        if not search.meets(value):
            held = replace(cut, base=cut.base.with_integers_held(x))
            value = min(value, max(s.value for s in _solved(held, every, search)))
    return Bound(value, _stopped(solutions))


def _solved(cut: Cut, every: list[Floats], search: Search) -> list[Solution]:
    """The guarded optimum at each set of shares, up to the first that has no plan."""
    solutions = []
    for shares in every:
        program = cut.guarded(shares, cut.unsigned)
        solutions.append(search.solver.solve(program) if program.is_finite else _NO_PLAN)
        if solutions[-1].value == math.inf:
            break
    return solutions


def _note_data(cut: Cut, shares: Floats, solution: Solution, search: Search) -> None:
    """Give the search the data behind a guarded optimum."""
    if cut.unsigned.any():
        duals = solution.duals
        if solution.status is Status.INFEASIBLE:
            duals = _prices_of_infeasibility(cut.guarded(shares, cut.unsigned), search)
        if duals is not None:
            shares = cut.saddle_shares(shares, duals)
    data = cut.data_for(shares, 1)
    if not (cut.unsigned.any() or cut.uses) and np.allclose(
        data[cut.exposure.atom], cut.values(shares), 1e-12, 0
    ):
        search.offer(Scenario.of(data, solution))
    else:
        search.climb(data)


def _prices_of_infeasibility(program: CrispProgram, search: Search) -> Floats | None:
    if not program.is_finite:
        return None
    return search.solver.solve(program.elastic(program.origin != ADDED)).duals
