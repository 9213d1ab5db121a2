"""Write each big-M row as body ≤ limit + M·n, with no more M than the variables' ranges need.

In body ≤ limit + M·(1 − b), the limit was added to M when the row was read. It is taken out here,
once, and a new binary stands for 1 − b. From then on, to tighten an M is to lower one coefficient.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_fuzzy.arrays import Floats, Mask, assemble, largest, refill, row_numbers, sums
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.propagation import Box
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.run import Form, cut_to
from pyomo_fuzzy.taylor.separable.binaries import least_m
from pyomo_fuzzy.taylor.standard_form import sides_of

IDLE = 100.0  # times what is needed: such a bound or big-M is merely large
_WIDE = 1e5  # times the other entries of its row: an M that LPs may yet shrink
_LOST = (
    "{place} has a big-M so large that its own limit is lost in the rounding of their sum. Use an "
    "M of 1e9 or less."
)


class _Rows:
    """The stored entries of a program's rows, each row read as body ≤ limit.

    Attributes:
        side: For each row: 1 if it is written so, −1 if the other way round, 0 with two limits.
        owner: For each entry, its row. So are `weight`, its value as read so, and `counts`, whether
            it is of an integer from 0 up.
    """

    def __init__(self, program: CrispProgram) -> None:
        rows, first = program.rows, program.terms.first_variable
        self.side, self.owner, self._program = sides_of(program)[1:], row_numbers(rows), program
        self.limit = np.where(self.side > 0, program.row_upper, -program.row_lower)
        self.weight, column = self.side[self.owner] * rows.data, np.maximum(rows.indices - first, 0)
        self.counts = (rows.indices >= first) & (program.integer & (program.lower == 0))[column]
        self.is_binary = self.counts & (program.upper == 1)[column]

    def total(self, values: Floats | Mask) -> Floats:
        return sums(self.owner, values, len(self.side))

    def largest(self, entries: Mask) -> Floats:
        """For each entry, the largest weight of these in its row."""
        return largest(self.owner, self.weight * entries, len(self.side))[self.owner]

    def most(self, entries: Mask, box: Box) -> Floats:
        """The greatest sum of these entries in each row, within the box."""
        ends = np.array(self._program.terms.ranges(*box))[:, self._program.rows.indices]
        return self.total(
            np.where(entries & (self.weight != 0), self.weight * ends, 0.0).max(axis=0)
        )

    def are_wide(self, switches: Mask) -> Mask:
        others = self.largest(~switches)
        return switches & (abs(self.weight) >= _WIDE * others) & (others > 0)


def with_complements(program: CrispProgram, box: Box) -> Form | None:
    """The program with a new binary for the 1 − b of each big M·(1 − b); None if it has none."""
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
    own, added = np.arange(len(terms)), len(program.terms) + np.arange(len(terms))
    wider = program.with_variables(len(terms), 0.0, 1.0, integer=True)
    indices, values = program.rows.indices.copy(), program.rows.data * np.where(is_off, -1, 1)
    indices[is_off] = added[place]
    wider = replace(
        wider,
        rows=assemble(rows.owner, indices, values, wider.rows.shape),
        row_lower=np.where(is_big & (rows.side < 0), limits, program.row_lower),
        row_upper=np.where(is_big & (rows.side > 0), limits, program.row_upper),
    )
    shape = len(own), len(wider.terms)
    pairs = assemble(np.tile(own, 2), np.append(terms, added), np.ones(2 * len(own)), shape)
    return Form(
        wider.with_rows(pairs, 1.0, 1.0),
        lambda x: np.append(x, 1 - x[terms - first]),
        lambda found: cut_to(program, found),
    )


def usual_limit(program: CrispProgram, limits: Floats, default: float = 1.0) -> float:
    """The median size of these limits, for each unit of their rows' real variables."""
    rows = program.rows
    is_real = program.terms.have(np.flatnonzero(~program.integer), rows.indices)
    units = largest(row_numbers(rows), rows.data * is_real, len(limits))
    is_known = (units > 0) & np.isfinite(limits) & (limits != 0)
    return float(np.median(abs(limits[is_known]) / units[is_known])) if is_known.any() else default


def _without_ms(program: CrispProgram, limits: Floats, ms: Floats, usual: float) -> Floats:
    """limits − ms, rounded outwards, since a row that is exactly tight must not lose its plans.

    But where all the data have two decimals, what is within that rounding of such a figure is it.
    """
    rest, error = limits - ms, tol.LAST_PLACES * np.spacing(ms)
    error[error < tol.SOLVER_NOISE * np.minimum(abs(rest) / 10, 1.0)] = 0.0  # solvers forgive that
    is_round = program.has_round_data & (abs(np.round(rest, 2) - rest) <= error)
    most = np.where(is_round, tol.RESTORED_LIMIT, tol.LOST_LIMIT) * np.maximum(
        abs(rest), max(usual, 1.0)
    )
    if (error > most).any():
        raise Unsupported(_LOST, int(program.origin[(error > most).argmax()]))
    return np.where(is_round, np.round(rest, 2), rest + error)


def with_least_ms(program: CrispProgram, box: Box) -> CrispProgram:
    """The program with no M far above what it needs. `box` holds every plan that matters."""
    if not program.integer.any():
        return program
    rows = _Rows(program)
    is_m = rows.counts & (rows.weight < 0)
    ends = abs(np.array([program.row_lower, program.row_upper]))
    sizes = np.nan_to_num(ends, posinf=0.0).max(axis=0)  # of each row's limits
    if (is_wide := rows.are_wide(is_m)).any():
        box = _within_horizon(program, box, is_wide, sizes)
    needed = least_m(rows.most(~is_m, _unpinned(program, box, sizes)), rows.limit)
    needed = np.maximum(needed, _least_steps(program))[rows.owner]
    is_m &= (abs(rows.weight) > IDLE * needed) & (
        needed > tol.SOLVER_NOISE * rows.largest(~rows.counts)
    )
    values = np.where(is_m, np.sign(program.rows.data) * needed, program.rows.data)
    return replace(program, rows=refill(program.rows, values)) if is_m.any() else program


def _within_horizon(program: CrispProgram, box: Box, is_m: Mask, limits: Floats) -> Box:
    """A box that holds an optimum of a schedule, which no row or cost may keep from growing.

    If each row has at most two real variables, of equal weight, then at a vertex each is a sum of
    the limits along a path. No path is longer than the count of those variables. That is so with
    the rows that are switched off left out, as long as the objective then has a floor.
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


def _unpinned(program: CrispProgram, box: Box, sizes: Floats) -> Box:
    """`box`, widened to the scale of a row where that leaves a variable only its rounding.

    A big-M that was cut down to such a range would be as far from the other entries as before.
    """
    lp, (low, high) = program.linear_part, box
    rows, columns, entries = row_numbers(lp.matrix), lp.matrix.indices, abs(lp.matrix.data)
    least = abs(np.clip(0.0, low, high))  # of each variable's magnitude
    sizes = np.maximum(sizes, largest(rows, entries * least[columns], len(sizes)))
    with np.errstate(divide="ignore", invalid="ignore"):
        scales = np.where(entries > 0, sizes[rows] / entries, 0.0)
    is_rounding = (high - low)[columns] <= tol.FEASIBLE * scales
    room = largest(columns, scales * is_rounding, len(low))
    return np.maximum(low - room, np.fmin(low, lp.lower)), np.minimum(
        high + room, np.fmax(high, lp.upper)
    )


def _least_steps(program: CrispProgram) -> Floats:
    """The smallest entry of each row that has only integers, and 0 for any other. No M in it is cut
    down further, or the entries that are left would pass for big-Ms in their turn."""
    rows, count = program.rows, len(program.origin)
    owner, steps = row_numbers(rows), np.full(count, np.inf)
    np.minimum.at(steps, owner[rows.data != 0], abs(rows.data[rows.data != 0]))
    reals = np.flatnonzero(~program.integer & (program.lower < program.upper))
    has_reals = sums(owner, program.terms.have(reals, rows.indices), count) > 0
    return np.where(has_reals | np.isinf(steps), 0.0, steps)
