"""An end of the range from outside: a bound that the optimum of no data can pass.

Each solve on the way also points to data, which go to the search from inside.

The best and the worst optimum over the data of one α-cut, from both sides.

`enclosure` proves a bound, and `attained` finds data. Where the two do not meet, the box of data
is split on the entry that matters most, and each part gets a bound of its own.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.parametric.affine_bound import REACHES, affine_bound
from pyomo_fuzzy.parametric.inner_bounds import DataSearch, ScenarioOptimum
from pyomo_fuzzy.parametric.interval_program import IntervalProgram
from pyomo_fuzzy.programs.crisp import ADDED, CrispProgram
from pyomo_fuzzy.runtime.deadline import OutOfTime
from pyomo_fuzzy.taylor.engine import Solver
from pyomo_fuzzy.taylor.run import OUT_OF_TIME, Solution, Status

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

MOST_SPLITS = 8
"""For one end of one cut."""

_MOST_COLUMNS = 20_000  # of all the rules that the splits of one end may take
_LOCAL = "The attained values are local optima, and only a finite end is a proved bound."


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


def best_bound(cut: IntervalProgram, search: DataSearch, most_choices: int) -> Bound:
    """No data give a lower optimum than this."""
    programs = cut.best_cases(enumerate_signs=bool(cut.unsigned.sum() <= most_choices))
    solutions = [search.solver.solve(p) if p.is_finite else _NO_LIMIT for p in programs]
    least = min(solutions, key=lambda solution: solution.value)
    if least.x is None:
        search.visit(
            cut.data_for(-cut.sense[cut.coefficient_map.owner] * cut.coefficient_map.sign * 1.0, -1)
        )
    else:
        data = cut.data_for(cut.best_shares(least.x), -1)
        if least.status is Status.OPTIMAL and _is_plan(cut, data, least.x, least.value):
            search.offer(
                ScenarioOptimum(data, least.value, least.x)
            )  # and a relaxation has no better
        else:
            search.climb(data)
    proved = (s.value if s.status is Status.OPTIMAL else s.bound for s in solutions)
    return Bound(min(proved), _stopped(solutions))


def _is_plan(cut: IntervalProgram, data: Floats, x: Floats, value: float) -> bool:
    """Whether `x` keeps the fuzzy rows under `data`, and costs `value` there."""
    if cut.uses:
        return False
    coefficient_map, terms = (
        cut.coefficient_map,
        cut.base.terms.values(x[: cut.base.terms.variables]),
    )
    weights = data[coefficient_map.atom]
    parts = abs(coefficient_map.functions) @ abs(terms[: coefficient_map.functions.shape[1]])
    sizes = np.bincount(coefficient_map.owner, abs(weights) * parts, coefficient_map.count)
    totals = (
        np.bincount(coefficient_map.owner, weights * cut.functions_at(x), coefficient_map.count)
        * 1.0
    )
    totals[0] -= value
    return bool((np.where(cut.sense, cut.sense * totals, abs(totals)) <= _HOLDS * sizes).all())


def worst_bound(cut: IntervalProgram, search: DataSearch, most_choices: int) -> Bound:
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


def _by_rule(cut: IntervalProgram, search: DataSearch) -> Bound:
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
            value, size, convex = affine_bound(cut, search.solver, (one, other), integers, steps)
        except (Unsupported, OutOfTime):
            break
        bound = _tighter(bound, Bound(value, size=size, convex=convex and not whole.any()))
    return bound


def _by_enumeration(cut: IntervalProgram, search: DataSearch) -> Bound:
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


def _solved(cut: IntervalProgram, every: list[Floats], search: DataSearch) -> list[Solution]:
    """The guarded optimum at each set of shares, up to the first that has no plan."""
    solutions = []
    for shares in every:
        program = cut.guarded(shares, cut.unsigned)
        solutions.append(search.solver.solve(program) if program.is_finite else _NO_PLAN)
        if solutions[-1].value == math.inf:
            break
    return solutions


def _note_data(
    cut: IntervalProgram, shares: Floats, solution: Solution, search: DataSearch
) -> None:
    """Give the search the data behind a guarded optimum."""
    if cut.unsigned.any():
        duals = solution.duals
        if solution.status is Status.INFEASIBLE:
            duals = _prices_of_infeasibility(cut.guarded(shares, cut.unsigned), search)
        if duals is not None:
            shares = cut.saddle_shares(shares, duals)
    data = cut.data_for(shares, 1)
    if not (cut.unsigned.any() or cut.uses) and np.allclose(
        data[cut.coefficient_map.atom], cut.values(shares), 1e-12, 0
    ):
        search.offer(ScenarioOptimum.of(data, solution))
    else:
        search.climb(data)


def _prices_of_infeasibility(program: CrispProgram, search: DataSearch) -> Floats | None:
    if not program.is_finite:
        return None
    return search.solver.solve(program.elastic(program.origin != ADDED)).duals


Bounding = Callable[[IntervalProgram, DataSearch, int], Bound]


@dataclass(frozen=True, eq=False)
class Bracket:
    """An end of the range of a minimisation. It lies between `scenario` and `bound`.

    Attributes:
        doubt: Why those two differ, if they do.
        refused: Whether the programs for the bound are of a class that is refused.
        untried: Whether the time ran out before anything was known.
    """

    bound: float
    scenario: ScenarioOptimum | None = None
    doubt: Unsupported | None = None
    refused: bool = False
    untried: bool = False

    def with_also(self, other: Bracket, side: int) -> Bracket:
        """This end, with whatever an `other` search for it did better."""
        if self.doubt is None:
            return self
        scenarios = [end.scenario for end in (self, other) if end.scenario]
        found = max(scenarios, key=lambda scenario: side * scenario.value, default=None)
        bound = side * min(side * self.bound, side * other.bound)
        return replace(self, bound=bound, scenario=found)


Brackets = tuple[Bracket, Bracket]
"""The best and the worst case."""


def extremes(cut: IntervalProgram, solver: Solver, is_quick: bool = False) -> Brackets:
    if not len(cut.box.free):  # one program, whose optimum is both ends
        return _of_one_program(cut, solver)
    best = _end(cut, DataSearch(cut, solver, -1), best_bound, is_quick)
    return best, _end(cut, DataSearch(cut, solver, 1), worst_bound, is_quick)


def quick_extremes(cut: IntervalProgram, solver: Solver) -> Brackets:
    """With little enumeration, and no splits."""
    return extremes(cut, solver, is_quick=True)


def _of_one_program(cut: IntervalProgram, solver: Solver) -> Brackets:
    data = cut.box.at(0.0)
    try:
        solution = solver.solve(cut.at(data))
    except Unsupported as refusal:
        return Bracket(-math.inf, None, refusal, True), Bracket(math.inf, None, refusal, True)
    if (scenario := ScenarioOptimum.of(data, solution)) and not scenario.local:
        return Bracket(scenario.value, scenario), Bracket(scenario.value, scenario)
    doubt = Unsupported.plain(_LOCAL if scenario else solution.message)
    return Bracket(solution.bound, scenario, doubt), Bracket(solution.value, scenario, doubt)


def _end(cut: IntervalProgram, search: DataSearch, bounding: Bounding, is_quick: bool) -> Bracket:
    try:
        bound = bounding(cut, search, FEW_CHOICES if is_quick else MOST_CHOICES)
    except OutOfTime:
        return Bracket(search.side * math.inf, search.found, Unsupported.plain(OUT_OF_TIME))
    except Unsupported as refusal:
        search.explore(search.side * math.inf)
        return Bracket(search.side * math.inf, search.found, refusal, refused=True)
    value = bound.value
    if not search.meets(value) and not is_quick:
        search.explore(value)
    is_local = search.found is not None and search.found.local  # then no split makes it exact
    if not (search.meets(value) or bound.stopped or is_local or is_quick):
        value = _by_splitting(cut, search, bounding, bound)
    if search.found is not None and search.meets(value):
        return Bracket(search.found.value, search.found)
    late = OUT_OF_TIME if search.solver.run.deadline.has_passed else ""
    stopped = bound.stopped or late
    if search.found is not None and search.found.local:
        stopped, value = (
            _LOCAL,
            search.side * max(search.side * value, search.side * search.found.value),
        )
    return Bracket(
        value, search.found, Unsupported.plain(stopped) if stopped else _cause(cut, search.side)
    )


def _by_splitting(
    cut: IntervalProgram, search: DataSearch, bounding: Bounding, whole: Bound
) -> float:
    side, parts = search.side, [(whole.value, cut)]
    splits = min(MOST_SPLITS, _MOST_COLUMNS // max(2 * whole.size, 1))
    effects = abs(search.slopes(search.found))
    for _ in range(splits):
        parts.sort(key=lambda part: side * part[0])
        value, part = parts[-1]
        entry = _entry_that_matters(part, cut, effects)
        if entry is None or search.meets(value) or search.solver.run.deadline.has_passed:
            break
        low, high = part.box.low[entry], part.box.high[entry]
        uses = part.coefficient_map.atom == entry
        only_shifts = uses.any() and part.coefficient_map.constant[uses].all()
        only_shifts &= not any(entry in part.box.entries_of(atom) for atom in part.box.formulas)
        only_shifts &= not any(entry in use.rises for use in part.uses)
        if side > 0 and whole.convex and only_shifts:  # the optimum is convex in such an entry
            halves = [(low, low), (high, high)]
        else:
            halves = [(low, (low + high) / 2), ((low + high) / 2, high)]
        try:
            cuts = [part.over(part.box.narrowed(entry, *half)) for half in halves]
            bounds = [bounding(half, search, FEW_CHOICES).value for half in cuts]
        except (Unsupported, OutOfTime):
            break
        tightest = [side * min(side * bound, side * value) for bound in bounds]
        parts[-1:] = zip(tightest, cuts, strict=True)
    return side * max(side * value for value, _ in parts)


def _entry_that_matters(
    part: IntervalProgram, whole: IntervalProgram, effects: np.ndarray
) -> int | None:
    """Of the entries that can keep a bound from being exact, the one with most effect."""
    atoms = part.coefficient_map.atom[(part.conflicting | part.in_equality | part.unsigned)]
    entries = {entry for atom in set(atoms.tolist()) for entry in part.box.entries_of(atom)}
    entries.update(entry for use in part.uses for entry in use.rises)
    free = np.intersect1d(part.box.free, list(entries)).astype(int)
    if not len(free):
        return None
    width, first_width = ((box.high - box.low)[free] for box in (part.box, whole.box))
    weights = effects[free] * first_width
    return int(free[np.argmax((weights + (weights.mean() or 1.0)) * width / first_width)])


def _cause(cut: IntervalProgram, side: int) -> Unsupported:
    """What in the model keeps the bound of this end from the data found."""
    live = cut.radius > 0
    causes = [
        (
            cut.conflicting & ~cut.shifts & live,
            "uses a fuzzy entry that pulls in another direction elsewhere",
        ),
        (cut.unsigned, "has a fuzzy coefficient on a term of either sign"),
        (
            (cut.in_equality | cut.shifting) & (side > 0),
            "has fuzzy data whose worst value may lie inside its cut, as the model is integer or "
            "not convex"
            if cut.base.integer.any() or sum(map(len, cut.switches())) <= MOST_CHOICES
            else f"is among more than {MOST_CHOICES} fuzzy equalities and shared right-hand sides, "
            "too many to enumerate",
        ),
    ]
    for pairs, reason in causes:
        if pairs.any():
            owner = cut.coefficient_map.owner[pairs].max()
            return Unsupported(f"{{place}} {reason}.", cut.origin[owner - 1] if owner else None)
    return Unsupported("No data were found that attain the bound.")
