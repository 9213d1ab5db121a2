"""Presolve: shift variables that lie far from 0, and cut down bounds and big-Ms that are idle.

The presolved program is in the variables u = x − origin. A number is *idle* if it is far larger
than any feasible point needs. A *whole* term is a square or product of linear forms that the
model's reader did not multiply out, since that would lose its digits.

Each big-M row is written as body ≤ limit + M·n, with no more M than the variables' ranges need. In
body ≤ limit + M·(1 − b), the limit was added to M when the row was read. It is taken out here,
once, and a new binary stands for 1 − b. From then on, to tighten an M is to lower one coefficient.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_fuzzy.arrays import (
    CANCELLATION,
    Floats,
    Mask,
    assemble,
    largest,
    refill,
    row_numbers,
    row_ranges,
    sums,
)
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.formulas.nodes import Product, substituted, total
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.programs.linear_forms import multiplied_out, whole_products, whole_quadratics
from pyomo_fuzzy.programs.propagation import Box, implied_box
from pyomo_fuzzy.programs.terms import Curve, NonlinearTerm, Smooth, Terms
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.run import Bridge, Candidate, Termination, cut_to, with_points
from pyomo_fuzzy.taylor.separable.binaries import least_m
from pyomo_fuzzy.taylor.standard_form import rows_of, sides_of

IDLE = 100.0  # a bound or big-M that is this many times what is needed is idle
_FAR = 10.0  # a variable is shifted if it lies this many widths of its range from 0
_WIDE = 1e5  # a range this wide may well be idle
_COARSE = 1e7  # a value whose last digit is over 1e-9
_LOPSIDED = 100.0  # a squared linear form with a larger constant is better not multiplied out
_LONG = 50  # nor is one with this many variables


@dataclass(frozen=True, eq=False)
class Presolved:
    """The result of `presolve`.

    Attributes:
        bridge: Leads to the presolved program.
        origin: The point of the original program that tolerances count from, shape (n,).
        box: Bounds on the presolved variables that hold at every point that was kept.
    """

    bridge: Bridge
    origin: Floats
    box: Box


def presolve(program: CrispProgram, cutoff: float = math.inf) -> Presolved:
    """Shift and tighten a program, keeping every feasible point of a value up to `cutoff`.

    `cutoff` is an upper bound on the objective as minimised. The steps are: a new binary for the 1
    − b of each big M·(1 − b); a shift of the variables that lie far from 0; and smaller bounds and
    big-Ms, where they are far beyond what the rows imply.
    """
    box = implied_box(program, cutoff + tol.RANGE_MARGIN * abs(cutoff))
    bridge, count = Bridge(program).then(with_complements(program, box)), len(program.lower)
    added = len(bridge.program.lower) - count
    lower, upper = box = np.append(box[0], np.zeros(added)), np.append(box[1], np.ones(added))
    origin, is_open = _origin(bridge.program, box), ~_is_fixed(box)
    bridge = bridge.then(_from_origin(bridge.program, origin))
    box = lower - origin, upper - origin
    bridge = bridge.then(_narrowed(bridge.program, box, is_open, cutoff))
    return Presolved(bridge, np.clip(origin, lower, upper)[:count], box)


def _origin(program: CrispProgram, box: Box) -> Floats:
    """Choose the point to shift the variables by, shape (n,). It is 0 wherever that will do.

    `box` has the lower and upper bounds that the rows imply. The shift is the point of it nearest
    to 0, or to the a of a factor x − a. A variable is moved if its range is far from 0, if it is
    nonlinear with a finite range of `_WIDE` or more, or if it stands in a term that was not
    multiplied out. In a program with integers, so is an integer with a large coefficient, and any
    variable that is like a timestamp.
    """
    (lower, upper), aim = box, np.zeros(len(box[0]))
    for factors in whole_quadratics(program.terms).values():
        for weights, constant in (factor for factor in factors if len(factor[0]) == 1):
            aim[[*weights]] = -constant / sum(weights.values())
    origin = np.clip(aim, lower, upper)
    widths = np.where(_is_fixed(box), program.upper - program.lower, upper - lower)
    is_needed = (abs(origin) >= _FAR * widths) & (widths > 0)
    if program.integer.any():  # a big-M is cut down only on an integer that counts from 0
        matrix = program.linear_part.matrix
        is_needed |= program.integer & (largest(matrix.indices, matrix.data, len(aim)) >= _WIDE)
        is_needed |= _are_dates(program, origin)
    is_idle = (upper - lower >= _WIDE) & np.isfinite(upper - lower)
    is_needed[program.nonlinear_columns] |= is_idle[program.nonlinear_columns]
    whole = program.terms.columns_of(np.array([*whole_quadratics(program.terms)], int))
    # One end that follows from the rows may lie anywhere, so it is no place to measure from.
    is_meant = (origin == aim) | (origin == program.lower) | (origin == program.upper)
    is_needed[whole] |= (is_meant | np.isfinite(upper - lower))[whole]
    return np.where(program.integer, np.round(origin), origin) * is_needed


def _are_dates(program: CrispProgram, origin: Floats) -> Mask:
    """Return which variables are like Unix times: huge at `origin`, but moved by small steps.

    Unless they are shifted, their rounding error exceeds a MILP solver's tolerance. `origin`, shape
    (n,), is the shift in question. A variable qualifies if that is at least `_COARSE`, and `_WIDE`
    times both the usual row limit after the shift and the usual limit on a difference of such
    variables. Quantities that are merely large fail this test.
    """
    is_coarse, lp = abs(origin) >= _COARSE, program.linear_part
    if not is_coarse.any():
        return is_coarse
    limits = np.where(np.isfinite(lp.row_upper), lp.row_upper, lp.row_lower)
    is_gap = (abs(lp.matrix) @ is_coarse > 0) & (lp.matrix @ is_coarse == 0)
    gaps = usual_limit(program, np.where(is_gap, limits, 0.0), default=math.inf)
    steps = usual_limit(program, limits - lp.matrix @ (origin * is_coarse))
    return is_coarse & (abs(origin) >= _WIDE * max(gaps, steps))


def _is_fixed(box: Box) -> Mask:
    """Return which variables have about one value in `box`, as under x == 5.

    `box` has their lower and upper bounds. Such a range says nothing of a variable's units.
    """
    return box[1] - box[0] <= np.maximum(tol.RANGE_MARGIN, tol.SOLVER_NOISE * abs(box[0]))


def _from_origin(program: CrispProgram, origin: Floats) -> Bridge | None:
    """Return the bridge to the variables x − origin, or None if nothing would change.

    Products that were left unexpanded are multiplied out, now that this loses no digits.

    So are squares of linear forms, unless some form is long or still has a large constant.
    """
    if not (origin.any() or whole_products(program.terms)):
        return None
    program = shifted(program, origin)
    whole = whole_quadratics(program.terms)
    keeps_digits = all(
        len(weights) < _LONG and (abs(constant) <= _LOPSIDED or origin[[*weights]].all())
        for (weights, constant), _ in whole.values()
    )
    program = multiplied_out(program, whole if keeps_digits else whole_products(program.terms))

    def back(candidate: Candidate) -> Candidate:
        """Convert a candidate's points, ray and logged LPs from u = x − `origin` back to x."""
        candidate = with_points(candidate, lambda u: u + origin, lambda direction: direction)
        steps = (replace(s, lp=partial(unshifted_lp, origin, s.lp)) for s in candidate.steps)
        return replace(candidate, steps=tuple(steps))

    return Bridge(program, lambda x: x - origin, back)


def unshifted_lp(origin: Floats, build: Callable[[], LinearProgram]) -> LinearProgram:
    """Build an LP whose first columns are x − origin, and return it in terms of x."""
    lp = build()
    return lp.shifted(-np.append(origin, np.zeros(len(lp.cost) - len(origin))))


def _narrowed(program: CrispProgram, box: Box, which: Mask, cutoff: float) -> Bridge | None:
    """Cut down each bound and big-M that is far beyond what `box` needs; None if there is none.

    `box` has lower and upper bounds that hold at every feasible point of objective value up to
    `cutoff`. Only the variables in the mask `which` get new bounds. A new bound lies about a width
    outside the box, so that it is never active and takes no row's dual.
    """
    (low, high), lower, upper = box, program.lower, program.upper
    margin = np.maximum(high - low, tol.RANGE_MARGIN * abs(high))
    margin = np.where(program.integer, np.ceil(margin), margin)
    is_idle = which & (upper - lower > IDLE * np.maximum(margin, 1.0))
    # A new bound that all but cancels, as 20 − (40 − 20) does, would pass for the variable's unit.
    ends = np.array([low - margin, high + margin])
    least, most = np.where(abs(ends) < margin / IDLE, 0.0, ends)
    lower = np.where(is_idle & np.isfinite(lower), np.maximum(lower, least), lower)
    upper = np.where(is_idle & np.isfinite(upper), np.minimum(upper, most), upper)
    tighter = with_least_ms(program, box)
    if tighter is program and (lower == program.lower).all() and (upper == program.upper).all():
        return None

    def back(candidate: Candidate) -> Candidate:
        """Withdraw what a candidate claims only because of the narrowed bounds.

        A point far outside the implied box [low, high], in a variable that was narrowed
        (`is_idle`), is not known to be a local optimum. And no bound above `cutoff` holds, since
        points of a higher value may have been cut off.
        """
        x = low if candidate.x is None else candidate.x
        if (is_idle & (abs(x - np.clip(x, low, high)) > margin / 2)).any():
            candidate = replace(candidate, is_local=False)  # a new bound may be what holds it there
        if candidate.bound <= cutoff:
            return candidate
        return replace(candidate, bound=cutoff, termination=Termination.UNSETTLED, is_local=False)

    return Bridge(replace(tighter, lower=lower, upper=upper), back=back)


def guessed_cutoff(program: CrispProgram, box: Box) -> float:
    """Guess an upper bound on the optimum; infinite if no variable has a wide, finite range.

    It comes from the worst value in `box` while the variables of wide range rest near 0. An optimum
    is seldom above it.

    `box` has the variables' lower and upper bounds. That worst value is raised by its own
    magnitude, as a margin.
    """
    is_wide, rest = box[1] - box[0] >= _WIDE, np.clip(0.0, *box)
    if not (is_wide & np.isfinite(box[1] - box[0])).any():
        return math.inf
    ranges = program.terms.ranges(*(np.where(is_wide, rest, ends) for ends in box))
    worst = float(row_ranges(program.functions[[0]], *ranges)[1][0])
    return worst + abs(worst) if math.isfinite(worst) else math.inf


def shifted(program: CrispProgram, origin: Floats) -> CrispProgram:
    """Rewrite a program in u = x − origin. Its functions have the same values at u as at x."""
    terms, first = program.terms, program.terms.first_variable
    (i, j), products = terms.pairs.T, np.arange(1, terms.first_nonlinear)
    every, variables = np.arange(len(terms)), np.arange(first, len(terms))
    change = assemble(  # xᵢ·xⱼ = uᵢ·uⱼ + oⱼ·uᵢ + oᵢ·uⱼ + oᵢ·oⱼ, and x = u + o
        np.concatenate([every, products, products, products, variables]),
        np.concatenate([every, first + i, first + j, 0 * products, 0 * variables]),
        np.concatenate([np.ones(len(terms)), origin[j], origin[i], origin[i] * origin[j], origin]),
        (len(terms), len(terms)),
    )
    is_moved = (origin != 0).tolist()
    nonlinear = tuple(
        _term(term, origin) if any(is_moved[k] for k in term.columns) else term
        for term in terms.nonlinear
    )
    moved = program.substituted(Terms(terms.variables, terms.pairs, nonlinear), change)
    sizes = abs(program.rows) @ abs(change[:, [0]].toarray().ravel())
    row_lower, row_upper = _cleared(moved.row_lower, sizes), _cleared(moved.row_upper, sizes)
    lower, upper = program.lower - origin, program.upper - origin
    return replace(moved, row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper)


def _cleared(limits: Floats, sizes: Floats) -> Floats:
    """Set to 0 each limit that is only the rounding left from terms of these `sizes`.

    It would otherwise be taken for the scale of its row.
    """
    return np.where(abs(limits) <= CANCELLATION * sizes, 0.0, limits)


def _term(term: NonlinearTerm, origin: Floats) -> NonlinearTerm:
    """Rewrite one nonlinear term in u = x − origin."""
    if isinstance(term, Curve):
        moves = origin[list(term.columns)] * term.weights
        offset = term.offset + float(moves.sum())
        return replace(term, offset=float(_cleared(np.array(offset), abs(moves).sum())))
    if isinstance(term, Smooth):
        values = {j: total([(j, 1.0)], float(origin[j])) for j in term.columns}
        if isinstance(node := term.node, Product):  # it stays one, with no factor pulled out
            return Smooth(Product(tuple((substituted(f, values), k) for f, k in node.factors)))
        return Smooth(substituted(node, values))
    return term  # it has no formula, so a program that uses it is refused


# An M this many times the other entries of its row counts as big, whatever the ranges.
_WIDE_M = 1e5
_LOST = (
    "{place} has a big-M so large that its own limit is lost in the rounding of their sum. Use an "
    "M of 1e9 or less."
)


class _Rows:
    """The stored entries of a program's rows, each row read as body ≤ limit.

    Attributes:
        side: For each row: 1 if it is written so, −1 if the other way round, 0 with two limits.
        limit: For each row, its limit as read so.
        owner: For each entry, its row.
        weight: For each entry, its value as read so.
        counts: For each entry, whether it is of an integer whose lower bound is 0.
    """

    def __init__(self, program: CrispProgram) -> None:
        """Read each row as body ≤ limit, by negating the ≥ rows, and mark the integers' entries.

        `counts` marks the stored entries of integers that start at 0, and `is_binary` those that
        also end at 1.
        """
        rows, first = program.rows, program.terms.first_variable
        self.side, self.owner, self._program = sides_of(program)[1:], row_numbers(rows), program
        self.limit = np.where(self.side > 0, program.row_upper, -program.row_lower)
        self.weight, column = self.side[self.owner] * rows.data, np.maximum(rows.indices - first, 0)
        self.counts = (rows.indices >= first) & (program.integer & (program.lower == 0))[column]
        self.is_binary = self.counts & (program.upper == 1)[column]

    def total(self, values: Floats | Mask) -> Floats:
        """Sum one value for each entry over each row, to shape (m,)."""
        return sums(self.owner, values, len(self.side))

    def largest(self, entries: Mask) -> Floats:
        """Return, for each entry, the largest |weight| among the marked `entries` of its row."""
        return largest(self.owner, self.weight * entries, len(self.side))[self.owner]

    def most(self, entries: Mask, box: Box) -> Floats:
        """Return the greatest sum of the marked `entries` in each row within `box`, shape (m,).

        `entries` is a mask over the matrix's stored entries, and `box` has the variables' lower and
        upper bounds. `weight` is each entry's value when its row is read as body ≤ limit.
        """
        ends = np.array(self._program.terms.ranges(*box))[:, self._program.rows.indices]
        parts = np.where(entries & (self.weight != 0), self.weight * ends, 0.0)
        return self.total(parts.max(axis=0))

    def are_wide(self, switches: Mask) -> Mask:
        """Return which of the entries marked `switches` dwarf all unmarked ones in their row.

        Both masks are over the matrix's stored entries. To dwarf is to be `_WIDE_M` times as large,
        and the row must have some unmarked entry.
        """
        others = self.largest(~switches)
        return switches & (abs(self.weight) >= _WIDE_M * others) & (others > 0)


def with_complements(program: CrispProgram, box: Box) -> Bridge | None:
    """Give the 1 − b of each big M·(1 − b) a new binary; return None if there is no such term.

    A row body ≤ limit + M·(1 − b) is stored as body + M·b ≤ limit + M. With c = 1 − b it becomes
    body − M·c ≤ limit, where M can be lowered by changing one coefficient. `is_off` marks the
    entries M·b. `box` has bounds that hold at every feasible point, and tells which Ms are big.
    """
    if not program.integer.any():
        return None
    rows, first = _Rows(program), program.terms.first_variable
    is_off = rows.is_binary & (rows.weight > 0)
    is_off &= IDLE * rows.weight > rows.largest(is_off)
    is_switch = is_off | (rows.counts & (rows.weight < 0))
    rest, others = rows.limit - rows.total(rows.weight * is_off), rows.largest(~is_switch)
    is_idle = rows.weight > IDLE * (rows.most(~is_switch, box) - rest)[rows.owner]
    # In large units a real capacity is far above its row's other entries, but not above the limits.
    usual = usual_limit(program, np.where(rows.side == 0, program.row_upper, rest))
    is_wide = rows.are_wide(is_switch) & (rows.weight > IDLE * usual * others)
    is_big = rows.total(is_off & (others > 0) & (is_idle | is_wide)) > 0
    if not (is_off := is_off & is_big[rows.owner]).any():
        return None

    limits = rows.side * _without_ms(program, rows.limit, rows.total(rows.weight * is_off), usual)
    terms, place = np.unique(program.rows.indices[is_off], return_inverse=True)
    added = len(program.terms) + np.arange(len(terms))
    wider = program.with_variables(len(terms), 0.0, 1.0, integer=True)
    indices, values = program.rows.indices.copy(), program.rows.data * np.where(is_off, -1, 1)
    indices[is_off] = added[place]
    lower = np.where(is_big & (rows.side < 0), limits, program.row_lower)
    upper = np.where(is_big & (rows.side > 0), limits, program.row_upper)
    matrix = assemble(rows.owner, indices, values, wider.rows.shape)
    wider = replace(wider, rows=matrix, row_lower=lower, row_upper=upper)
    pairs = rows_of([terms, added], [1.0, 1.0], len(wider.terms))
    wider = wider.with_rows(pairs, 1.0, 1.0)  # b + its complement = 1
    return Bridge(wider, lambda x: np.append(x, 1 - x[terms - first]), partial(cut_to, program))


def usual_limit(program: CrispProgram, limits: Floats, default: float = 1.0) -> float:
    """Return the median |limit| of the rows, per unit of their largest continuous coefficient.

    `limits` has shape (m,). Those that are 0 or infinite are left out, and if all are, the result
    is `default`.
    """
    rows = program.rows
    is_real = program.terms.have(np.flatnonzero(~program.integer), rows.indices)
    units = largest(row_numbers(rows), rows.data * is_real, len(limits))
    is_known = (units > 0) & np.isfinite(limits) & (limits != 0)
    return float(np.median(abs(limits[is_known]) / units[is_known])) if is_known.any() else default


def _without_ms(program: CrispProgram, limits: Floats, ms: Floats, usual: float) -> Floats:
    """Recover each row's own limit from its sum with big-Ms: return `limits` − `ms`, shape (m,).

    The result is raised by the sum's rounding error, so that an exactly tight row stays feasible.
    But where all the data have two decimals, a result within rounding of such a figure becomes it.
    Raises `Unsupported` if the error is large beside both the result and `usual`, the program's
    typical limit.
    """
    rest, error = limits - ms, tol.LAST_PLACES * np.spacing(ms)
    error[error < tol.SOLVER_NOISE * np.minimum(abs(rest) / 10, 1.0)] = 0.0  # solvers forgive that
    is_round = program.has_round_data & (abs(np.round(rest, 2) - rest) <= error)
    share = np.where(is_round, tol.RESTORED_LIMIT, tol.LOST_LIMIT)
    most = share * np.maximum(abs(rest), max(usual, 1.0))
    if (error > most).any():
        raise Unsupported(_LOST, int(program.origin[(error > most).argmax()]))
    return np.where(is_round, np.round(rest, 2), rest + error)


def with_least_ms(program: CrispProgram, box: Box) -> CrispProgram:
    """Lower each big-M that is far above what its row needs; return `program` itself if none is.

    A row reads body ≤ limit + M·z, for an integer z ≥ 0. It needs M = max(body) − limit, with the
    maximum over `box`: lower and upper bounds that hold at every feasible point.
    """
    if not program.integer.any():
        return program
    rows = _Rows(program)
    is_m = rows.counts & (rows.weight < 0)
    ends = abs(np.array([program.row_lower, program.row_upper]))
    sizes = np.nan_to_num(ends, posinf=0.0).max(axis=0)  # of each row's limits
    if (is_wide := rows.are_wide(is_m)).any():
        box = _within_horizon(program, box, is_wide, sizes)
    needed = least_m(rows.most(~is_m, _widened(program, box, sizes)), rows.limit)
    needed = np.maximum(needed, _least_steps(program))[rows.owner]
    is_m &= abs(rows.weight) > IDLE * needed
    is_m &= needed > tol.SOLVER_NOISE * rows.largest(~rows.counts)
    values = np.where(is_m, np.sign(program.rows.data) * needed, program.rows.data)
    return replace(program, rows=refill(program.rows, values)) if is_m.any() else program


def _within_horizon(program: CrispProgram, box: Box, is_m: Mask, limits: Floats) -> Box:
    """Narrow the bounds `box` to a horizon that holds an optimum, in a program like a schedule.

    In a schedule nothing may bound the start times, and so the big-Ms. But if each row has at most
    two continuous variables, of equal |coefficient|, then at a vertex each is a sum of limits along
    a path, with no more rows than there are such variables. That holds without the rows that are
    switched off, as long as the objective is then bounded below.

    `is_m` marks the big-Ms among the matrix's stored entries, and `limits`, shape (m,), has the
    magnitude of each row's limits. `box` is returned as it is unless the horizon is far below the
    Ms.
    """
    lp, rows, first = program.linear_part, program.rows, program.terms.first_variable
    if len(program.nonlinear_columns):
        return box
    owner, column, count = row_numbers(rows), np.maximum(rows.indices - first, 0), len(limits)
    is_real = ~lp.integer[column] & (rows.data != 0)
    unit = largest(owner, rows.data * is_real, count)
    is_network = sums(owner, is_real, count).max() <= 2
    is_network &= (abs(rows.data) == unit[owner])[is_real].all()
    bounds = abs(np.array([lp.lower, lp.upper]))
    bounds[bounds >= abs(rows.data[is_m]).min() / IDLE] = np.inf  # as good as none
    has_floor = np.isfinite(np.where(lp.cost > 0, *bounds))[~lp.integer & (lp.cost != 0)].all()
    if not (is_network and has_floor and unit.any()):
        return box
    widths = np.maximum(abs(box[0]), abs(box[1]))
    by_integers = np.where(is_real | is_m | (rows.data == 0), 0.0, abs(rows.data) * widths[column])
    lengths = (limits + sums(owner, by_integers, count))[unit > 0]
    longest = np.sort(lengths / unit[unit > 0])[::-1][: (~lp.integer).sum()]
    horizon = longest.sum() + np.nan_to_num(bounds[:, ~lp.integer], posinf=0.0).max()
    if not IDLE * horizon * unit.max() < abs(rows.data[is_m]).min():
        return box
    low, high = (np.where(lp.integer, end, np.clip(end, -horizon, horizon)) for end in box)
    return low, high


def _widened(program: CrispProgram, box: Box, sizes: Floats) -> Box:
    """Widen the bounds `box` where a variable's range is no more than the tolerance of a row.

    A big-M that was cut down to such a range would be as far from the row's other entries as
    before. So the range grows by the row's size over the variable's coefficient, within the
    declared bounds. `sizes`, shape (m,), has the magnitude of each row's limits.
    """
    lp, (low, high) = program.linear_part, box
    rows, columns, entries = row_numbers(lp.matrix), lp.matrix.indices, abs(lp.matrix.data)
    magnitudes = abs(np.clip(0.0, low, high))  # the least that each variable can have
    sizes = np.maximum(sizes, largest(rows, entries * magnitudes[columns], len(sizes)))
    with np.errstate(divide="ignore", invalid="ignore"):
        scales = np.where(entries > 0, sizes[rows] / entries, 0.0)
    is_rounding = (high - low)[columns] <= tol.FEASIBLE * scales
    margin = largest(columns, scales * is_rounding, len(low))
    least, most = np.fmin(low, lp.lower), np.fmax(high, lp.upper)
    return np.maximum(low - margin, least), np.minimum(high + margin, most)


def _least_steps(program: CrispProgram) -> Floats:
    """Return the smallest |entry| of each row that has only integers, and 0 for any other.

    No M in such a row is cut down further, or the entries that are left would pass for big-Ms in
    their turn.
    """
    rows, count = program.rows, len(program.origin)
    owner, steps = row_numbers(rows), np.full(count, np.inf)
    np.minimum.at(steps, owner[rows.data != 0], abs(rows.data[rows.data != 0]))
    reals = np.flatnonzero(~program.integer & (program.lower < program.upper))
    has_reals = sums(owner, program.terms.have(reals, rows.indices), count) > 0
    return np.where(has_reals | np.isinf(steps), 0.0, steps)
