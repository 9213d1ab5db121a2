"""The greatest of several expressions, as a variable with rows. |t| is the greater of t and −t."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints, Mask, sums
from pyomo_fuzzy.counterparts.builder import ModelBuilder
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.formulas.nodes import call, total
from pyomo_fuzzy.programs.fuzzy import Summands, starts
from pyomo_fuzzy.programs.terms import Smooth

MOST_SWITCHED = 16
"""Candidates of one group that are compared with each other, and that binaries can choose among."""

_SPARE = 1.125  # of a big-M, so that a row that is switched off never binds and takes a price

_NO_RANGE = (
    "{{place}} {name}: a fuzzy coefficient multiplies {{variables}}, of either sign, which makes "
    "it non-convex. Give finite bounds, or keep to one side of 0."
)


@dataclass(frozen=True, eq=False)
class Contest:
    """Groups of candidates. Each group stands for the greatest of its own.

    Attributes:
        candidates: Merged.
        group: Of each candidate, in rising order.
        wanted: For each group: 1 if a low value is wanted, −1 if a high one, and 0 if neither.
        origin: Of each group's row.
    """

    candidates: Summands
    group: Ints
    wanted: Ints
    origin: Ints

    def any_in_group(self, candidates: Mask) -> Mask:
        return sums(self.group, candidates, len(self.wanted)) > 0


def greatest(
    builder: ModelBuilder, contest: Contest, name: str = "", needs_ranges: bool = True
) -> Summands:
    """An expression for each group.

    Where a low value is wanted, z ≥ each candidate is enough. Where a high one is, z must not pass
    the greatest, which takes binaries to choose it, and a finite range. Without one, two candidates
    are left as (a + b + |a − b|)/2 for the engine, unless the caller `needs_ranges`. So they are
    in a draft that `keeps_continuous`.
    """
    group, count = contest.group, len(contest.wanted)
    shortfall = _shortfalls(builder, contest)
    winners = np.flatnonzero(shortfall <= 0)
    winners = winners[starts(group[winners])]
    open_ = ~np.isin(np.arange(count), group[winners])
    found = [contest.candidates.gathered(winners).moved(group[winners])]

    rewarded, endless = open_ & (contest.wanted <= 0), contest.any_in_group(np.isinf(shortfall))
    builder.caveats.has_choices |= bool(rewarded.any())
    two = np.bincount(group, minlength=count) == 2
    by_abs = rewarded & two & (endless | builder.keeps_continuous)
    for stuck in np.flatnonzero(rewarded & endless & (needs_ranges | ~two))[:1]:
        raise _no_range(builder, contest, stuck, name)
    found += [
        _by_abs(builder, contest, k, name, endless[k]) for k in np.flatnonzero(by_abs).tolist()
    ]

    lifted = np.flatnonzero(open_ & ~by_abs)
    z, unit = np.zeros(count, int), _units(builder, contest)
    z[lifted] = builder.variables(len(lifted), *(_bounds(builder, contest, lifted) / unit[lifted]))
    own = np.arange(len(group))
    excess = Summands.crisp(own, z[group], unit[group]).minus(contest.candidates)
    below = np.flatnonzero((open_ & ~by_abs & (contest.wanted >= 0))[group])
    builder.define(excess.gathered(below), 0.0, np.inf, contest.origin[group[below]])
    switched = np.flatnonzero((rewarded & ~by_abs)[group])
    room, origin = _SPARE * shortfall[switched], contest.origin[group[switched]]
    _hold_to_one(builder, excess.gathered(switched), group[switched], room, origin)
    return Summands.joined([*found, Summands.crisp(lifted, z[lifted], unit[lifted])]).merged()


def _shortfalls(builder: ModelBuilder, contest: Contest) -> Floats:
    """The most by which each candidate can lie under the greatest of its group."""
    group, candidates = contest.group, contest.candidates
    sizes, first = np.bincount(group)[group], np.searchsorted(group, group)
    rivals = np.where(sizes <= MOST_SWITCHED, sizes, 0)
    own = np.repeat(np.arange(len(group)), rivals)
    other = first[own] + np.arange(len(own)) - np.repeat(np.cumsum(rivals) - rivals, rivals)
    own, other = own[own < other], other[own < other]
    leads = candidates.gathered(other).minus(candidates.gathered(own))
    ranges = builder.ranges(leads, len(own))
    undecided = (ranges[0] < 0) & (ranges[1] > 0) & np.isinf(ranges[1] - ranges[0])
    least, most = builder.narrowed(leads, ranges, undecided & (contest.wanted[group[own]] <= 0))
    shortfall = np.where(rivals, 0.0, np.inf)
    np.maximum.at(shortfall, np.append(own, other), np.append(most, -least))
    return shortfall


def _units(builder: ModelBuilder, contest: Contest) -> Floats:
    """For each group's variable: a power of 2 halfway between 1 and the weights beside it.

    Scaling cannot even out a row in which one weight is 1e12 times another. This keeps that from
    happening in the variable's own rows, and in the row that has those of several groups.
    """
    candidates, first = contest.candidates, builder.program.terms.first_variable
    group, count = contest.group[candidates.owner], len(contest.wanted)
    is_linear = candidates.term >= first
    counts = np.where((sums(group, is_linear, count) > 0)[group], is_linear, candidates.term != 0)
    logs = sums(group, counts * np.log2(abs(candidates.weight)), count)
    return 2.0 ** np.round(logs / np.maximum(sums(group, counts, count), 1) / 2)


def _bounds(builder: ModelBuilder, contest: Contest, groups: Ints) -> tuple[Floats, Floats]:
    """None, except that Pyomo expands a disjunct only if its variables have them. They are wide,
    so that they never bind and take a row's price."""
    low, high = np.full((2, len(contest.wanted)), -np.inf)
    if not builder.program.conditional:
        return low[groups], -high[groups]
    least, most = builder.ranges(contest.candidates, len(contest.group))
    np.maximum.at(low, contest.group, least)
    np.maximum.at(high, contest.group, most)
    return (2 * low - high)[groups], (2 * high - low)[groups]


def _hold_to_one(
    builder: ModelBuilder, excess: Summands, group: Ints, room: Floats, origin: Ints
) -> None:
    """Make one `excess` of each group at most 0. The others may be up to their `room`.

    Each candidate but the first has a binary. The first is the chosen one if all of those are 0.
    """
    is_first = starts(group)
    others, place = np.flatnonzero(~is_first), np.cumsum(is_first) - 1
    binaries = builder.variables(len(others), 0.0, 1.0, integer=True)
    firsts = np.flatnonzero(is_first)[place[others]]
    switches = Summands.crisp(
        np.append(others, firsts), np.tile(binaries, 2), np.append(room[others], -room[firsts])
    )
    builder.define(excess.plus(switches), -np.inf, np.where(is_first, 0.0, room), origin)
    crowded = np.bincount(place)[place[others]] > 2
    groups, row = np.unique(place[others][crowded], return_inverse=True)
    at_most_one = Summands.crisp(row, binaries[crowded], np.ones(len(row)))
    builder.define(at_most_one, -np.inf, 1.0, origin[is_first][groups])


def _by_abs(
    builder: ModelBuilder, contest: Contest, group: int, name: str, endless: bool
) -> Summands:
    one, other = (
        contest.candidates.gathered(np.array([k])) for k in np.flatnonzero(contest.group == group)
    )
    lead = one.minus(other)
    parts = []
    for term, weight in zip(lead.term.tolist(), lead.weight.tolist(), strict=True):
        if (formula := builder.formula(term)) is None:
            raise _no_range(builder, contest, group, name)
        parts.append((formula, weight))
    distance, own = Smooth(call("abs", total(parts))), np.zeros(1, int)
    if endless:
        builder.caveats.open_signs[distance] = contest.origin[group]
    both = one.plus(other).plus(Summands.crisp(own, own + builder.term(distance), np.ones(1)))
    return both.times(0.5).moved(np.array([group]))


def _no_range(builder: ModelBuilder, contest: Contest, group: int, name: str) -> Unsupported:
    own = np.flatnonzero(contest.group == group)
    rows = builder.matrix(contest.candidates.gathered(own), len(own))
    columns = builder.terms.columns_of(np.unique(rows.indices))
    return Unsupported(_NO_RANGE.format(name=name), contest.origin[group], columns=columns)
