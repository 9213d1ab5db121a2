"""The max of several expressions, in epigraph or big-M form. |t| is the max of t and −t."""

from dataclasses import dataclass

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints, sums
from pyomo_fuzzy.counterparts.builder import ModelBuilder, single_terms
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.formulas.nodes import call, total
from pyomo_fuzzy.programs.fuzzy import Summands, starts
from pyomo_fuzzy.programs.terms import Smooth

MOST_SWITCHED = 16
"""The most candidates of one max that are compared in pairs, or that binaries choose among."""

_SPARE = 1.125  # the factor on a big-M, so that a switched-off row never binds and takes a dual

_NO_RANGE = (
    "{{place}} {name}: a fuzzy coefficient multiplies {{variables}}, of either sign, which makes "
    "it non-convex. Give finite bounds, or keep to one side of 0."
)


@dataclass(frozen=True, eq=False)
class Maxima:
    """Several maxima, each over one group of candidate expressions.

    Attributes:
        candidates: The expressions, merged.
        group: The max that each candidate belongs to, in rising order.
        direction: For each max, 1 if the solve pushes it down, −1 if up, and 0 if it must be exact.
        origin: For each max, the origin of the row that it occurs in.
    """

    candidates: Summands
    group: Ints
    direction: Ints
    origin: Ints


def max_of(
    builder: ModelBuilder, maxima: Maxima, name: str = "", needs_ranges: bool = True
) -> Summands:
    """Return an expression that equals each max, adding the variables and rows that it takes.

    A candidate that is never below its rivals is the max itself. Otherwise a variable z stands for
    it. Where the solve pushes z down, the epigraph z ≥ each candidate is enough. Elsewhere z must
    not pass the max, which takes the big-M form: binaries, and a finite range. Without that range,
    or if the builder must add no binaries (`keeps_continuous`), a max of two is left as (a + b + |a
    − b|)/2.

    Args:
        builder: Gets the variables and rows.
        maxima: The candidate expressions, the max (`group`) of each, and for each max its
            `direction`: 1 if the solve pushes it down, −1 if up, and 0 if it must be exact.
        name: How an error refers to the treatment or ranking.
        needs_ranges: Whether to refuse a max of two that has no finite range.
    """
    group, count = maxima.group, len(maxima.direction)
    shortfall = _shortfalls(builder, maxima)
    dominant = np.flatnonzero(shortfall <= 0)
    dominant = dominant[starts(group[dominant])]
    undecided = ~np.isin(np.arange(count), group[dominant])
    parts = [maxima.candidates.gathered(dominant).moved(group[dominant])]

    nonconvex = undecided & (maxima.direction <= 0)
    unbounded = sums(group, np.isinf(shortfall), count) > 0
    builder.caveats.has_choices |= bool(nonconvex.any())
    two = np.bincount(group, minlength=count) == 2
    if (refused := nonconvex & unbounded & (needs_ranges | ~two)).any():
        raise _no_range(builder, maxima, int(refused.argmax()), name)
    by_abs = nonconvex & two & (unbounded | builder.keeps_continuous)
    for k in np.flatnonzero(by_abs).tolist():
        parts.append(_abs_form(builder, maxima, k, name, unbounded[k]))

    lifted = np.flatnonzero(undecided & ~by_abs)
    z, unit = np.zeros(count, int), _units(builder, maxima)
    z[lifted] = builder.variables(len(lifted), *(_bounds(builder, maxima) / unit)[:, lifted])
    slack, origin = single_terms(z[group], unit[group]).minus(maxima.candidates), maxima.origin
    epigraph = np.flatnonzero((undecided & ~by_abs & (maxima.direction >= 0))[group])
    builder.define(slack.gathered(epigraph), 0.0, np.inf, origin[group[epigraph]])
    switched = np.flatnonzero((nonconvex & ~by_abs)[group])
    big_m = _SPARE * shortfall[switched]
    _add_big_m(builder, slack.gathered(switched), group[switched], big_m, origin[group[switched]])
    return Summands.joined([*parts, Summands.crisp(lifted, z[lifted], unit[lifted])]).merged()


def _shortfalls(builder: ModelBuilder, maxima: Maxima) -> Floats:
    """Return the most by which each candidate can lie below the max of its group.

    Candidates are compared in pairs, by intervals, and by LPs where a big-M needs them. In a group
    of more than `MOST_SWITCHED` they are not compared, and the result is inf.
    """
    group, candidates = maxima.group, maxima.candidates
    sizes, first = np.bincount(group)[group], np.searchsorted(group, group)
    rivals = np.where(sizes <= MOST_SWITCHED, sizes, 0)
    one = np.repeat(np.arange(len(group)), rivals)
    other = first[one] + np.arange(len(one)) - np.repeat(np.cumsum(rivals) - rivals, rivals)
    one, other = one[one < other], other[one < other]
    leads = candidates.gathered(other).minus(candidates.gathered(one))
    ranges = builder.ranges(leads, len(one))
    undecided = (ranges[0] < 0) & (ranges[1] > 0) & np.isinf(ranges[1] - ranges[0])
    least, most = builder.narrowed(leads, ranges, undecided & (maxima.direction[group[one]] <= 0))
    shortfall = np.where(rivals, 0.0, np.inf)
    np.maximum.at(shortfall, np.append(one, other), np.append(most, -least))
    return shortfall


def _units(builder: ModelBuilder, maxima: Maxima) -> Floats:
    """Return a unit for each max's variable: a power of 2 halfway between 1 and its rows' weights.

    Scaling cannot even out a row in which one weight is 1e12 times another. The unit keeps that
    from happening in the rows that define the variable, and in a row that has several such
    variables.

    The weights are those of the candidates' linear terms, or of their nonlinear ones if they have
    none. Halfway is the square root of their geometric mean.
    """
    candidates, first = maxima.candidates, builder.program.terms.first_variable
    group, count = maxima.group[candidates.owner], len(maxima.direction)
    is_linear = candidates.term >= first
    counts = np.where((sums(group, is_linear, count) > 0)[group], is_linear, candidates.term != 0)
    logs = sums(group, counts * np.log2(abs(candidates.weight)), count)
    return 2.0 ** np.round(logs / np.maximum(sums(group, counts, count), 1) / 2)


def _bounds(builder: ModelBuilder, maxima: Maxima) -> Floats:
    """Return lower and upper bounds for each max's variable, shape (2, maxima).

    They are infinite, except that Pyomo expands a disjunct only if its variables have bounds. Those
    are wide, so that they never bind and take a row's dual.
    """
    low, high = np.full((2, len(maxima.direction)), -np.inf)
    if not builder.program.conditional:
        return np.array([low, -high])
    least, most = builder.ranges(maxima.candidates, len(maxima.group))
    np.maximum.at(low, maxima.group, least)
    np.maximum.at(high, maxima.group, most)
    return np.array([2 * low - high, 2 * high - low])


def _add_big_m(
    builder: ModelBuilder, slack: Summands, group: Ints, big_m: Floats, origin: Ints
) -> None:
    """Add big-M rows that keep each max's variable z from exceeding all its candidates.

    One slack of each max must be at most 0. Each candidate but the first has a binary that chooses
    it, and the first is chosen if all of those are 0.

    Args:
        builder: Gets the binaries and rows.
        slack: z − candidate, as one expression for each candidate.
        group: The max of each candidate, in rising order.
        big_m: The most that each slack may be if its candidate is not chosen.
        origin: The constraint that each candidate serves.
    """
    is_first = starts(group)
    others, place = np.flatnonzero(~is_first), np.cumsum(is_first) - 1
    binaries = builder.variables(len(others), 0.0, 1.0, integer=True)
    firsts = np.flatnonzero(is_first)[place[others]]
    weights = np.append(big_m[others], -big_m[firsts])
    switches = Summands.crisp(np.append(others, firsts), np.tile(binaries, 2), weights)
    builder.define(slack.plus(switches), -np.inf, np.where(is_first, 0.0, big_m), origin)
    crowded = np.bincount(place)[place[others]] > 2
    groups, row = np.unique(place[others][crowded], return_inverse=True)
    at_most_one = Summands.crisp(row, binaries[crowded], np.ones(len(row)))
    builder.define(at_most_one, -np.inf, 1.0, origin[is_first][groups])


def _abs_form(
    builder: ModelBuilder, maxima: Maxima, k: int, name: str, unbounded: bool
) -> Summands:
    """Return max number `k` of `maxima`, which has two candidates, as (a + b + |a − b|)/2.

    If a − b is `unbounded`, the |·| term is noted in the builder's caveats, as one whose sign is
    open. `name` is how an error refers to the treatment or ranking.
    """
    a, b = (maxima.candidates.gathered(one) for one in np.argwhere(maxima.group == k))
    lead = a.minus(b)
    parts = []
    for term, weight in zip(lead.term.tolist(), lead.weight.tolist(), strict=True):
        if (formula := builder.formula(term)) is None:
            raise _no_range(builder, maxima, k, name)
        parts.append((formula, weight))
    distance = Smooth(call("abs", total(parts)))
    if unbounded:
        builder.caveats.open_signs[distance] = maxima.origin[k]
    twice = a.plus(b).plus(single_terms(np.array([builder.term(distance)])))
    return twice.times(0.5).moved(np.array([k]))


def _no_range(builder: ModelBuilder, maxima: Maxima, group: int, name: str) -> Unsupported:
    """Return the error for a max that needs a big-M, naming the variables in its candidates.

    `group` is the number of that max, and `name` the words for the treatment or ranking.
    """
    members = np.flatnonzero(maxima.group == group)
    rows = builder.matrix(maxima.candidates.gathered(members), len(members))
    columns = builder.terms.columns_of(np.unique(rows.indices))
    return Unsupported(_NO_RANGE.format(name=name), maxima.origin[group], columns=columns)
