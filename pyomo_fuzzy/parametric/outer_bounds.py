"""The best and the worst optimum over one box of data, bracketed from both sides.

This module proves the outer bounds, which the optimum of no data can pass. Each solve on the way
also points to data, and those go to a `DataSearch`, which approaches the end from inside. Where
the two do not meet, the box is split on the entry that matters most, and each part gets a bound.

Everything is a minimisation, so the best case (`side` −1) is the low end. A function that takes
both an `interval` program and a `search` may be given a part of the box that is searched.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from pyomo_fuzzy.arrays import Floats, Mask
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.parametric.affine_bound import REACHES, affine_bound
from pyomo_fuzzy.parametric.inner_bounds import DataSearch, ScenarioOptimum
from pyomo_fuzzy.parametric.interval_program import IntervalProgram
from pyomo_fuzzy.programs.crisp import ADDED
from pyomo_fuzzy.runtime.deadline import OutOfTime
from pyomo_fuzzy.taylor.engine import Solver
from pyomo_fuzzy.taylor.run import OUT_OF_TIME, Solution, Status

_MOST_CHOICES = 10  # two-way choices that are enumerated, which makes 1,024 programs for one end
_FEW_CHOICES = 3  # so few that enumerating them is quicker than an affine policy
_LAST_RESORT = 2  # further choices that are enumerated, if the bound would else be infinite
_MOST_TRIALS = 3  # values of the integers to try fixing
_SMALL_POLICY = 3000  # columns up to which a MILP chooses the integers with the affine policy
_MOST_SPLITS = 8  # for one end of one box
_MOST_COLUMNS = 20_000  # LP columns, over all the affine policies in the splits of one end
_FEASIBLE = 1e-9  # a tolerance, relative to the size of a row's terms

_INFEASIBLE = Solution(Status.INFEASIBLE, bound=math.inf)
_UNBOUNDED = Solution(Status.UNBOUNDED, value=-math.inf)
_LOCAL = "The attained values are local optima, and only a finite end is a proved bound."


@dataclass(frozen=True, eq=False)
class Bracket:
    """One end of the optimum's range. It lies between the optimum of `scenario` and `bound`.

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

    def tightened_by(self, other: Bracket, side: int) -> Bracket:
        """Take the bound or the scenario of `other`, a bracket of the same end, if it is better.

        `side` is 1 for the worst case and −1 for the best. A bracket with no `doubt` is already
        exact.
        """
        if self.doubt is None:
            return self
        scenarios = [end.scenario for end in (self, other) if end.scenario]
        extreme = max(scenarios, key=lambda scenario: side * scenario.value, default=None)
        bound = side * min(side * self.bound, side * other.bound)
        return replace(self, bound=bound, scenario=extreme)


Brackets = tuple[Bracket, Bracket]
"""The best and the worst case."""


@dataclass(frozen=True, eq=False)
class _Bound:
    """An outer bound on one end.

    Attributes:
        stopped: Why a solve behind it ended without a proof, if one did.
        size: The columns of its largest affine policy, as a measure of what it costs.
        convex: Whether its programs were convex and continuous.
    """

    value: float
    stopped: str = ""
    size: int = 0
    convex: bool = False

    def tightened_by(self, other: _Bound) -> _Bound:
        """Combine two upper bounds on the worst case: the lower value, with the records of both."""
        stopped, convex = self.stopped or other.stopped, self.convex or other.convex
        return _Bound(min(self.value, other.value), stopped, max(self.size, other.size), convex)


def extremes(interval: IntervalProgram, solver: Solver, is_quick: bool = False) -> Brackets:
    """Bracket the best and the worst optimum of `interval` over its box of data.

    Each lies between a proved bound and the optimum of actual data. With `is_quick`, few cases are
    enumerated and the box is not split, so the brackets may be wider.
    """
    if len(interval.box.free):
        best, worst = (_bracket(DataSearch(interval, solver, side), is_quick) for side in (-1, 1))
        return best, worst
    data = interval.box.at(0.0)  # the box is a point, whose optimum is both ends
    try:
        solution = solver.solve(interval.at(data))
    except Unsupported as refusal:
        return Bracket(-math.inf, None, refusal, True), Bracket(math.inf, None, refusal, True)
    if (scenario := ScenarioOptimum.of(data, solution)) and not scenario.local:
        return Bracket(scenario.value, scenario), Bracket(scenario.value, scenario)
    doubt = Unsupported.plain(_LOCAL if scenario else solution.message)
    return Bracket(solution.bound, scenario, doubt), Bracket(solution.value, scenario, doubt)


def _bracket(search: DataSearch, is_quick: bool) -> Bracket:
    """Bracket the worst optimum (`search.side` 1) or the best (−1) over a box of data.

    An outer bound is proved first. If the data found on the way do not attain it, more are
    searched, and then the box is split; `is_quick` skips both, and enumerates fewer cases. A
    bracket that stays open carries the reason.
    """
    interval, side = search.interval, search.side
    bounding = _worst_bound if side > 0 else _best_bound
    try:
        bound = bounding(interval, search, _FEW_CHOICES if is_quick else _MOST_CHOICES)
    except OutOfTime:
        return Bracket(side * math.inf, search.incumbent, Unsupported.plain(OUT_OF_TIME))
    except Unsupported as refusal:
        search.explore(side * math.inf)
        return Bracket(side * math.inf, search.incumbent, refusal, refused=True)
    value = bound.value
    if not is_quick and not search.meets(value):
        search.explore(value)
        is_local = search.incumbent and search.incumbent.local  # then no split makes it exact
        if not (search.meets(value) or bound.stopped or is_local):
            value = _by_splitting(search, bound)
    scenario = search.incumbent
    if scenario and search.meets(value):
        return Bracket(scenario.value, scenario)
    if scenario and scenario.local:
        value = side * max(side * value, side * scenario.value)
        return Bracket(value, scenario, Unsupported.plain(_LOCAL))
    if bound.stopped or search.solver.run.deadline.has_passed:
        return Bracket(value, scenario, Unsupported.plain(bound.stopped or OUT_OF_TIME))
    return Bracket(value, scenario, _cause_of_gap(interval, side))


def _best_bound(interval: IntervalProgram, search: DataSearch, most_choices: int) -> _Bound:
    """Find a lower bound on the optimum of all data in the box of `interval`.

    Fuzzy coefficients on functions of unknown sign (`unsigned`) have both signs enumerated, if
    there are at most `most_choices` of them. The data that the best solution points to go to
    `search`, which looks for data that attain the bound.
    """
    programs = interval.best_cases(enumerate_signs=bool(interval.unsigned.sum() <= most_choices))
    solutions = [search.solver.solve(p) if p.is_finite else _UNBOUNDED for p in programs]
    least = min(solutions, key=lambda solution: solution.value)
    if least.x is None:
        search.visit(interval.data_for(-interval.adverse, -1))
    else:
        data = interval.data_for(interval.best_deltas(least.x), -1)
        if least.status is Status.OPTIMAL and _attains(interval, data, least.x, least.value):
            search.offer(ScenarioOptimum(data, least.value, least.x))  # the relaxation's optimum
        else:
            search.climb(data)
    proved = (s.value if s.status is Status.OPTIMAL else s.bound for s in solutions)
    return _Bound(min(proved), _why_stopped(solutions))


def _attains(interval: IntervalProgram, data: Floats, x: Floats, value: float) -> bool:
    """Whether it is sure that `x` keeps the fuzzy rows under `data`, and costs `value` there.

    `data` has a value for each atom. Expression 0 is the objective. The tolerance is relative to
    the size of each row's terms. Data inside a function are not checked, so they give False.
    """
    if interval.nonlinear:
        return False
    functions, weights = interval.pairs.functions, data[interval.pairs.atom]
    terms = interval.base.terms.values(x[: interval.base.terms.variables])
    sizes = interval.totals(abs(weights) * (abs(functions) @ abs(terms[: functions.shape[1]])))
    totals = interval.totals(weights * interval.functions_at(x))
    totals[0] -= value
    violations = np.where(interval.sense, interval.sense * totals, abs(totals))
    return bool((violations <= _FEASIBLE * sizes).all())


def _why_stopped(solutions: list[Solution]) -> str:
    """The message of the first solve that ended without a proof; empty if none did."""
    return next((s.message for s in solutions if not s.status.is_proved), "")


def _worst_bound(interval: IntervalProgram, search: DataSearch, most_choices: int) -> _Bound:
    """Find an upper bound on the optimum of all data in the box of `interval`.

    Switches are the equalities and entries with no known worst end. The cheapest method goes first:
    enumeration of their ends if they are few; then an affine policy, which makes the variables
    affine in the data; then enumeration of about `most_choices` switches at most. It stops once
    `search`, which is given the data found on the way, has attained the bound.
    """
    choices = sum(map(len, interval.switches))
    can_enumerate = not (interval.in_equality & interval.unsigned).any()
    bound = _Bound(math.inf)
    if can_enumerate and choices <= _FEW_CHOICES:
        bound = _by_enumeration(interval, search)
        if not choices or search.meets(bound.value):
            return bound
    bound = bound.tightened_by(_by_affine_policy(interval, search))
    if search.interval is interval and not search.meets(bound.value):
        search.explore(bound.value)
    if math.isinf(bound.value):
        most_choices += _LAST_RESORT
    elif interval.base.integer.any():  # so many MILPs seldom tighten it
        most_choices = _FEW_CHOICES
    if can_enumerate and _FEW_CHOICES < choices <= most_choices and not search.meets(bound.value):
        with suppress(OutOfTime):
            bound = bound.tightened_by(_by_enumeration(interval, search))
    return bound


def _by_affine_policy(interval: IntervalProgram, search: DataSearch) -> _Bound:
    """Bound the worst optimum by the worst cost of variables that are affine in the data.

    Sparse policies are tried before dense ones (`REACHES`), until data in `search` attain the
    bound. Nonlinear terms get the slopes of their secants between two optima: at the corner of the
    box nearest the worst data so far, and at the opposite one. Integers are fixed as in the worst
    scenarios so far, and at last left to the policy's MILP if that is small.
    """
    search.from_corners()
    box, integer, worst = interval.box, interval.base.integer, search.incumbent
    bound = _Bound(math.inf)
    if worst is None or worst.x is None:
        return bound
    corner = np.where(worst.data >= (box.low + box.high) / 2, 1.0, -1.0)
    ends = [search.visit(box.at(corner)), search.visit(box.at(-corner))]
    chord = [worst.x if end is None or end.x is None else end.x for end in ends]
    trials = _integer_trials(search.seen, integer) if integer.any() else []
    for fixed, reach in product([*trials, None], REACHES):
        is_costly = integer.any() and fixed is None and bound.size > _SMALL_POLICY
        if search.meets(bound.value) or is_costly:
            break
        try:
            value, size, convex = affine_bound(interval, search.solver.run, chord, fixed, reach)
        except (Unsupported, OutOfTime):
            break
        bound = bound.tightened_by(_Bound(value, size=size, convex=convex and not integer.any()))
    return bound


def _integer_trials(optima: Sequence[ScenarioOptimum | Solution], integer: Mask) -> list[Floats]:
    """A few solutions of the worst `optima`, which differ in the variables marked `integer`."""
    ordered = sorted(optima, key=lambda s: -s.value)
    solutions = [s.x[: len(integer)] for s in ordered if s.x is not None]
    return list({x[integer].tobytes(): x for x in solutions}.values())[:_MOST_TRIALS]


def _by_enumeration(interval: IntervalProgram, search: DataSearch) -> _Bound:
    """Bound the worst optimum by solving at each combination of ends that may be the worst.

    The combinations are over the equalities and entries with no known worst end. The highest of
    those optima is the bound, if the program is convex and continuous. Its data go to `search`.
    """
    settings, integer = list(interval.worst_deltas()), interval.base.integer
    solutions = _robust_optima(interval, settings, search.solver)
    deltas, worst = max(zip(settings, solutions, strict=False), key=lambda pair: pair[1].value)
    _offer_data(interval, deltas, worst, search)
    convex = all(s.convex or s.status is Status.INFEASIBLE for s in solutions)
    if len(settings) == 1 or math.isinf(worst.value) or (convex and not integer.any()):
        return _Bound(worst.value, _why_stopped(solutions), convex=convex and not integer.any())
    # The worst data may lie inside the box. One solution for all data is still a bound, and so is
    # the worst case of a convex program whose integers are fixed.
    value = math.inf
    if not interval.in_equality.any():
        value = _robust_optima(interval, [interval.adverse], search.solver)[0].value
    for x in _integer_trials(solutions, integer) if convex else []:
        if not search.meets(value):
            fixed = replace(interval, base=interval.base.with_integers_held(x))
            value = min(value, max(s.value for s in _robust_optima(fixed, settings, search.solver)))
    return _Bound(value, _why_stopped(solutions))


def _robust_optima(
    interval: IntervalProgram, settings: list[Floats], solver: Solver
) -> list[Solution]:
    """Solve the robust program at each of the `settings`, until one has no solution.

    A setting puts each use of an atom in its interval, from −1 (low) to 1 (high). The program is
    robust against the coefficients on functions of unknown sign (`unsigned`).
    """
    solutions = []
    for deltas in settings:
        program = interval.robust(deltas, interval.unsigned)
        solutions.append(solver.solve(program) if program.is_finite else _INFEASIBLE)
        if solutions[-1].value == math.inf:
            break
    return solutions


def _offer_data(
    interval: IntervalProgram, deltas: Floats, solution: Solution, search: DataSearch
) -> None:
    """Give `search` the data behind `solution`, which solves the robust program at `deltas`.

    `deltas` put each use of an atom in its interval, from −1 (low) to 1 (high); those on functions
    of unknown sign are filled in from the duals. If one value for each atom gives that same
    program, the solution is recorded as the optimum of those data. Else a local search starts
    there.
    """
    if interval.unsigned.any():
        duals = solution.duals
        if solution.status is Status.INFEASIBLE:  # take the duals of the least violation
            program, duals = interval.robust(deltas, interval.unsigned), None
            if program.is_finite:
                duals = search.solver.solve(program.elastic(program.origin != ADDED)).duals
        if duals is not None:
            deltas = interval.saddle_deltas(deltas, duals)
    data = interval.data_for(deltas, 1)
    is_plain = not (interval.unsigned.any() or interval.nonlinear)
    if is_plain and np.allclose(data[interval.pairs.atom], interval.values(deltas), 1e-12, 0):
        search.offer(ScenarioOptimum.of(data, solution))
    else:
        search.climb(data)


def _by_splitting(search: DataSearch, root: _Bound) -> float:
    """Tighten `root`, the bound over the whole box of `search`, by branch and bound on the data.

    `search.side` is 1 for an upper bound on the worst optimum, and −1 for a lower bound on the
    best. Each step splits the part with the weakest bound on one entry. The steps are few, and
    fewer if the LPs are large (`root.size` columns). Returns the weakest bound that is left.
    """
    side, parts = search.side, [(root.value, search.interval)]
    bounding = _worst_bound if side > 0 else _best_bound
    effects = abs(search.slopes(search.incumbent))
    for _ in range(min(_MOST_SPLITS, _MOST_COLUMNS // max(2 * root.size, 1))):
        parts.sort(key=lambda part: side * part[0])
        value, part = parts[-1]
        entry = _branching_entry(part, search.interval, effects)
        if entry is None or search.is_over(value):
            break
        low, high = part.box.low[entry], part.box.high[entry]
        uses = part.pairs.atom == entry
        only_shifts = uses.any() and part.pairs.constant[uses].all()
        only_shifts &= not any(entry in part.box.entries_of(atom) for atom in part.box.formulas)
        only_shifts &= not any(entry in summand.directions for summand in part.nonlinear)
        if side > 0 and root.convex and only_shifts:  # the optimum is convex in such an entry
            ranges = [(low, low), (high, high)]
        else:
            ranges = [(low, (low + high) / 2), ((low + high) / 2, high)]
        try:
            halves = [replace(part, box=part.box.narrowed(entry, *ends)) for ends in ranges]
            bounds = [bounding(half, search, _FEW_CHOICES).value for half in halves]
        except (Unsupported, OutOfTime):
            break
        tightest = [side * min(side * bound, side * value) for bound in bounds]
        parts[-1:] = zip(tightest, halves, strict=True)
    return side * max(side * value for value, _ in parts)


def _branching_entry(part: IntervalProgram, root: IntervalProgram, effects: Floats) -> int | None:
    """Choose the entry on which to split the box of `part`; None if no split can help.

    Only some entries make a bound inexact: those that pull two ways, stand in an equality or inside
    a function, or multiply a function of unknown sign. Of those, it favours a large effect and an
    interval that has been split little. `root` has the box before any split, and `effects` is
    |d(optimum)/d(entry)| for each atom.
    """
    atoms = part.pairs.atom[part.conflicting | part.in_equality | part.unsigned]
    entries = {entry for atom in set(atoms.tolist()) for entry in part.box.entries_of(atom)}
    entries.update(entry for summand in part.nonlinear for entry in summand.directions)
    free = np.intersect1d(part.box.free, list(entries)).astype(int)
    if not len(free):
        return None
    width, root_width = ((box.high - box.low)[free] for box in (part.box, root.box))
    weights = effects[free] * root_width
    return int(free[np.argmax((weights + (weights.mean() or 1.0)) * width / root_width)])


def _cause_of_gap(interval: IntervalProgram, side: int) -> Unsupported:
    """Name what in the model keeps an outer bound from being attained by the data found.

    `side` is 1 for the worst case and −1 for the best. The `Unsupported` is returned as a message,
    which points to a constraint or to the objective.
    """
    if (pairs := interval.conflicting & ~interval.shifts & (interval.radius > 0)).any():
        reason = "uses a fuzzy entry that pulls in another direction elsewhere"
    elif (pairs := interval.unsigned).any():
        reason = "has a fuzzy coefficient on a term of either sign"
    elif side < 0 or not (pairs := interval.in_equality | interval.shifting).any():
        return Unsupported("No data were found that attain the bound.")
    elif interval.base.integer.any() or sum(map(len, interval.switches)) <= _MOST_CHOICES:
        reason = "has fuzzy data whose worst value may lie inside its cut, "
        reason += "as the model is integer or not convex"
    else:
        reason = f"is among more than {_MOST_CHOICES} fuzzy equalities and shared right-hand sides"
        reason += ", too many to enumerate"
    owner = interval.pairs.owner[pairs].max()
    return Unsupported(f"{{place}} {reason}.", interval.origin[owner - 1] if owner else None)
