"""The best and the worst optimum over the data of one α-cut, from both sides.

`enclosure` proves a bound, and `attained` finds data. Where the two do not meet, the box of data
is split on the entry that matters most, and each part gets a bound of its own.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyomo_fuzzy.analysis.ranges.attained import Scenario, Search
from pyomo_fuzzy.analysis.ranges.enclosure import (
    FEW_CHOICES,
    MOST_CHOICES,
    Bound,
    best_bound,
    worst_bound,
)
from pyomo_fuzzy.limits.deadline import OutOfTime
from pyomo_fuzzy.programs.reductions.cuts import Cut
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.taylor.definitions.endings import OUT_OF_TIME
from pyomo_fuzzy.taylor.methods import Solver

MOST_SPLITS = 8
"""For one end of one cut."""

_MOST_COLUMNS = 20_000  # of all the rules that the splits of one end may take
_LOCAL = "The attained values are local optima, and only a finite end is a proved bound."
Bounding = Callable[[Cut, Search, int], Bound]


@dataclass(frozen=True, eq=False)
class End:
    """An end of the range of a minimisation. It lies between `scenario` and `bound`.

    Attributes:
        doubt: Why those two differ, if they do.
        refused: Whether the programs for the bound are of a class that is refused.
        untried: Whether the time ran out before anything was known.
    """

    bound: float
    scenario: Scenario | None = None
    doubt: Refusal | None = None
    refused: bool = False
    untried: bool = False

    def with_also(self, other: End, side: int) -> End:
        """This end, with whatever an `other` search for it did better."""
        if self.doubt is None:
            return self
        scenarios = [end.scenario for end in (self, other) if end.scenario]
        found = max(scenarios, key=lambda scenario: side * scenario.value, default=None)
        bound = side * min(side * self.bound, side * other.bound)
        return replace(self, bound=bound, scenario=found)


Ends = tuple[End, End]
"""The best and the worst case."""


def extremes(cut: Cut, solver: Solver, is_quick: bool = False) -> Ends:
    if not len(cut.box.free):  # one program, whose optimum is both ends
        return _of_one_program(cut, solver)
    best = _end(cut, Search(cut, solver, -1), best_bound, is_quick)
    return best, _end(cut, Search(cut, solver, 1), worst_bound, is_quick)


def quick_extremes(cut: Cut, solver: Solver) -> Ends:
    """With little enumeration, and no splits."""
    return extremes(cut, solver, is_quick=True)


def _of_one_program(cut: Cut, solver: Solver) -> Ends:
    data = cut.box.at(0.0)
    try:
        solution = solver.solve(cut.at(data))
    except Refusal as refusal:
        return End(-math.inf, None, refusal, True), End(math.inf, None, refusal, True)
    if (scenario := Scenario.of(data, solution)) and not scenario.local:
        return End(scenario.value, scenario), End(scenario.value, scenario)
    doubt = Refusal.plain(_LOCAL if scenario else solution.message)
    return End(solution.bound, scenario, doubt), End(solution.value, scenario, doubt)


def _end(cut: Cut, search: Search, bounding: Bounding, is_quick: bool) -> End:
    try:
        bound = bounding(cut, search, FEW_CHOICES if is_quick else MOST_CHOICES)
    except OutOfTime:
        return End(search.side * math.inf, search.found, Refusal.plain(OUT_OF_TIME))
    except Refusal as refusal:
        search.explore(search.side * math.inf)
        return End(search.side * math.inf, search.found, refusal, refused=True)
    value = bound.value
    if not search.meets(value) and not is_quick:
        search.explore(value)
    is_local = search.found is not None and search.found.local  # then no split makes it exact
    if not (search.meets(value) or bound.stopped or is_local or is_quick):
        value = _by_splitting(cut, search, bounding, bound)
    if search.found is not None and search.meets(value):
        return End(search.found.value, search.found)
    late = OUT_OF_TIME if search.solver.run.deadline.has_passed else ""
    stopped = bound.stopped or late
    if search.found is not None and search.found.local:
        stopped, value = (
            _LOCAL,
            search.side * max(search.side * value, search.side * search.found.value),
        )
    return End(value, search.found, Refusal.plain(stopped) if stopped else _cause(cut, search.side))


def _by_splitting(cut: Cut, search: Search, bounding: Bounding, whole: Bound) -> float:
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
        uses = part.exposure.atom == entry
        only_shifts = uses.any() and part.exposure.constant[uses].all()
        only_shifts &= not any(entry in part.box.entries_of(atom) for atom in part.box.formulas)
        only_shifts &= not any(entry in use.rises for use in part.uses)
        if side > 0 and whole.convex and only_shifts:  # the optimum is convex in such an entry
            halves = [(low, low), (high, high)]
        else:
            halves = [(low, (low + high) / 2), ((low + high) / 2, high)]
        try:
            cuts = [part.over(part.box.narrowed(entry, *half)) for half in halves]
            bounds = [bounding(half, search, FEW_CHOICES).value for half in cuts]
        except (Refusal, OutOfTime):
            break
        tightest = [side * min(side * bound, side * value) for bound in bounds]
        parts[-1:] = zip(tightest, cuts, strict=True)
    return side * max(side * value for value, _ in parts)


def _entry_that_matters(part: Cut, whole: Cut, effects: np.ndarray) -> int | None:
    """Of the entries that can keep a bound from being exact, the one with most effect."""
    atoms = part.exposure.atom[(part.conflicting | part.in_equality | part.unsigned)]
    entries = {entry for atom in set(atoms.tolist()) for entry in part.box.entries_of(atom)}
    entries.update(entry for use in part.uses for entry in use.rises)
    free = np.intersect1d(part.box.free, list(entries)).astype(int)
    if not len(free):
        return None
    width, first_width = ((box.high - box.low)[free] for box in (part.box, whole.box))
    weights = effects[free] * first_width
    return int(free[np.argmax((weights + (weights.mean() or 1.0)) * width / first_width)])


def _cause(cut: Cut, side: int) -> Refusal:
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
            owner = cut.exposure.owner[pairs].max()
            return Refusal(f"{{place}} {reason}.", cut.origin[owner - 1] if owner else None)
    return Refusal("No data were found that attain the bound.")
