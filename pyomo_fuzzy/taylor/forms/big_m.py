"""Write each big-M row as body ≤ limit + M·n, with no more M than the variables' ranges need.

In body ≤ limit + M·(1 − b), the limit was added to M when the row was read. It is taken out here,
once, and a new binary stands for 1 − b. From then on, to tighten an M is to lower one coefficient.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Mask, assemble, largest, refill, row_numbers, sums
from pyomo_fuzzy.programs.box import Box
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.form import Form, cut_to
from pyomo_fuzzy.taylor.separable.big_m import least_m
from pyomo_fuzzy.taylor.separable.convex_side import sides_of

_IDLE = 100.0  # times what is needed: such an M is merely large
_WIDE = 1e5  # times the other entries of its row: an M that LPs may yet shrink
_LOST = (
    "{place} has a big-M so large that its own limit is lost in the rounding of their sum. Use an "
    "M under 1e12."
)


def with_least_big_ms(program: CrispProgram, box: Box) -> Form | None:
    """None if there is nothing to change. `box` holds every plan that matters."""
    if not program.integer.any():
        return None
    rows, first, count = program.rows, program.terms.first_variable, len(program.origin)
    owner, column = row_numbers(rows), np.maximum(rows.indices - first, 0)
    side = sides_of(program)[1:]
    weight = side[owner] * rows.data
    counts = (rows.indices >= first) & (program.integer & (program.lower == 0))[column]
    turns_on, turns_off = (
        counts & (weight < 0),
        counts & (weight > 0) & (program.upper == 1)[column],
    )
    turns_off &= _IDLE * weight > largest(owner, weight * turns_off, count)[owner]
    is_switch = turns_on | turns_off
    limit = _without_ms(
        np.where(side > 0, program.row_upper, -program.row_lower),
        sums(owner, weight * turns_off, count),
    )

    ends = abs(np.where(side == 0, [program.row_lower, program.row_upper], limit))
    sizes = np.nan_to_num(ends, posinf=0.0).max(axis=0)  # of each row's own limit
    others = largest(owner, weight * ~is_switch, count)[owner]
    is_wide = is_switch & (abs(weight) >= _WIDE * others) & (others > 0)
    if is_wide.any():
        box = _within_horizon(program, box, is_wide, sizes)
    low, high = (
        ends[rows.indices] for ends in program.terms.ranges(*_unpinned(program, box, sizes))
    )
    most = np.where(is_switch | (weight == 0), 0.0, np.maximum(weight * low, weight * high))
    needed = np.maximum(least_m(sums(owner, most, count), limit), _least_steps(program))[owner]
    is_idle = is_switch & (abs(weight) > _IDLE * needed)
    is_idle &= needed > tol.SOLVER_NOISE * largest(owner, weight * ~counts, count)[owner]
    is_flipped = turns_off & (sums(owner, turns_off & (is_idle | is_wide), count) > 0)[owner]
    if not (is_idle | is_flipped).any():
        return None

    values = np.where(is_flipped, -side[owner], np.sign(rows.data))
    values *= np.where(is_idle, needed, abs(weight))
    changed = replace(program, rows=refill(rows, np.where(is_idle | is_flipped, values, rows.data)))
    return _with_complements(
        changed, is_flipped, side * limit, sums(owner, weight * is_flipped, count)
    )


def _without_ms(limits: Floats, ms: Floats) -> Floats:
    """limits − ms, rounded outwards, since a row that is exactly tight must not lose its plans.

    But what is within that rounding of a figure with two decimals is that figure.
    """
    rest, error = limits - ms, np.where(ms > 0, tol.LAST_PLACES * np.spacing(ms), 0.0)
    return np.where(abs(np.round(rest, 2) - rest) <= error, np.round(rest, 2), rest + error)


def _with_complements(program: CrispProgram, entries: Mask, limits: Floats, ms: Floats) -> Form:
    """The program with a new binary 1 − b in these entries, and with `limits` in their rows."""
    rows, first, is_changed = program.rows, program.terms.first_variable, ms > 0
    is_lost = np.spacing(ms) > tol.DECISIVE_ROUNDING * np.maximum(abs(limits), 10.0)
    if (is_lost & is_changed).any():
        raise Refusal(_LOST, int(program.origin[(is_lost & is_changed).argmax()]))
    terms, place = np.unique(rows.indices[entries], return_inverse=True)
    own, added = np.arange(len(terms)), len(program.terms) + np.arange(len(terms))
    wider, indices = program.with_variables(len(terms), 0.0, 1.0, integer=True), rows.indices.copy()
    indices[entries] = added[place]
    wider = replace(
        wider,
        rows=assemble(row_numbers(rows), indices, rows.data, wider.rows.shape),
        row_lower=np.where(is_changed & np.isfinite(program.row_lower), limits, program.row_lower),
        row_upper=np.where(is_changed & np.isfinite(program.row_upper), limits, program.row_upper),
    )
    shape = len(own), len(wider.terms)
    pairs = assemble(np.tile(own, 2), np.append(terms, added), np.ones(2 * len(own)), shape)
    return Form(
        wider.with_rows(pairs, 1.0, 1.0),
        lambda x: np.append(x, 1 - x[terms - first]),
        lambda found: cut_to(program, found),
    )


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
    bounds[bounds >= abs(rows.data[is_m]).min() / _IDLE] = np.inf  # as good as none
    has_floor = np.isfinite(np.where(lp.cost > 0, *bounds))[~lp.integer & (lp.cost != 0)].all()
    if not (is_network and has_floor and unit.any()):
        return box
    widths = np.maximum(abs(box[0]), abs(box[1]))
    by_integers = np.where(is_real | is_m | (rows.data == 0), 0.0, abs(rows.data) * widths[column])
    lengths = (limits + sums(owner, by_integers, count))[unit > 0]
    longest = np.sort(lengths / unit[unit > 0])[::-1][: (~lp.integer).sum()]
    horizon = longest.sum() + np.nan_to_num(bounds[:, ~lp.integer], posinf=0.0).max()
    if not _IDLE * horizon * unit.max() < abs(rows.data[is_m]).min():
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
