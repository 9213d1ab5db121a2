"""Real units: measure each variable from its box, and cut down numbers that are merely large.

A program in the variables u = x − origin.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_fuzzy.arrays import CANCELLATION, Floats, Mask, assemble, largest, row_ranges
from pyomo_fuzzy.formulas.nodes import Product, substituted, total
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.programs.linear_forms import multiplied_out, whole_products, whole_quadratics
from pyomo_fuzzy.programs.propagation import Box, implied_box
from pyomo_fuzzy.programs.terms import Curve, NonlinearTerm, Smooth, Terms
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.presolve.big_m import IDLE, usual_limit, with_complements, with_least_ms
from pyomo_fuzzy.taylor.run import Candidate, Form, Termination, with_points

_FAR = 10.0  # widths of its box, from which a variable is too far from 0
_WIDE = 1e5  # a range that may well be one
_COARSE = 1e7  # a value whose last digit is over 1e-9
_LOPSIDED = 100.0  # a constant, past which the square of a linear form is better left whole
_LONG = 50  # terms of a linear form, from which its square is better left whole


@dataclass(frozen=True, eq=False)
class Measured:
    """A form, a `box` there that holds its plans, and the `origin` to measure the program from."""

    form: Form
    origin: Floats
    box: Box


def measured(program: CrispProgram, ceiling: float = math.inf) -> Measured:
    """The form has every plan of a value up to `ceiling`."""
    box = implied_box(program, ceiling + tol.RANGE_MARGIN * abs(ceiling))
    form, count = Form(program).then(with_complements(program, box)), len(program.lower)
    added = len(form.program.lower) - count
    lower, upper = box = np.append(box[0], np.zeros(added)), np.append(box[1], np.ones(added))
    origin, is_open = _origin(form.program, box), ~_is_pinned(box)
    form, box = form.then(_from_origin(form.program, origin)), (lower - origin, upper - origin)
    form = form.then(_narrowed(form.program, box, is_open, ceiling))
    return Measured(form, np.clip(origin, lower, upper)[:count], box)


def _origin(program: CrispProgram, box: Box) -> Floats:
    """The point of `box` nearest to 0, or to the a of a factor x − a; but 0 where that will do.

    A variable is moved if its range is far from 0, if it is nonlinear under an idle bound, or if it
    stands in a term that was read whole.
    """
    (lower, upper), aim = box, np.zeros(len(box[0]))
    for factors in whole_quadratics(program.terms).values():
        for weights, constant in (factor for factor in factors if len(factor[0]) == 1):
            aim[[*weights]] = -constant / sum(weights.values())
    origin = np.clip(aim, lower, upper)
    widths = np.where(_is_pinned(box), program.upper - program.lower, upper - lower)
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
    """Which variables are so large that their rounding passes a MILP solver's tolerance, while the
    rows ask only for small steps: from `origin`, and between two of them. Unix times are so, and
    large quantities are not."""
    is_coarse, lp = abs(origin) >= _COARSE, program.linear_part
    if not is_coarse.any():
        return is_coarse
    limits = np.where(np.isfinite(lp.row_upper), lp.row_upper, lp.row_lower)
    is_gap = (abs(lp.matrix) @ is_coarse > 0) & (lp.matrix @ is_coarse == 0)
    gaps = usual_limit(program, np.where(is_gap, limits, 0.0), default=math.inf)
    steps = usual_limit(program, limits - lp.matrix @ (origin * is_coarse))
    return is_coarse & (abs(origin) >= _WIDE * max(gaps, steps))


def _is_pinned(box: Box) -> Mask:
    """Where the rows leave one value, as x == 5 does. Such a range says nothing of units."""
    return box[1] - box[0] <= np.maximum(tol.RANGE_MARGIN, tol.SOLVER_NOISE * abs(box[0]))


def _from_origin(program: CrispProgram, origin: Floats) -> Form | None:
    """What was read whole is multiplied out, now that it can be."""
    if not (origin.any() or whole_products(program.terms)):
        return None
    program = shifted(program, origin)
    whole = whole_quadratics(program.terms)
    keeps_digits = all(
        len(weights) < _LONG and (abs(constant) <= _LOPSIDED or origin[[*weights]].all())
        for (weights, constant), _ in whole.values()
    )
    program = multiplied_out(program, whole if keeps_digits else whole_products(program.terms))

    def back(found: Candidate) -> Candidate:
        found = with_points(found, lambda u: u + origin, lambda direction: direction)
        steps = (replace(s, lp=partial(unshifted_lp, origin, s.lp)) for s in found.steps)
        return replace(found, steps=tuple(steps))

    return Form(program, lambda x: x - origin, back)


def unshifted_lp(origin: Floats, build: Callable[[], LinearProgram]) -> LinearProgram:
    lp = build()
    return lp.shifted(-np.append(origin, np.zeros(len(lp.cost) - len(origin))))


def _narrowed(program: CrispProgram, box: Box, which: Mask, ceiling: float) -> Form | None:
    """The program with no bound or big-M far beyond what `box` needs.

    `box` holds every plan of a value up to `ceiling`. A new bound keeps well clear of it, so that
    it never takes a row's price.
    """
    (low, high), lower, upper = box, program.lower, program.upper
    room = np.maximum(high - low, tol.RANGE_MARGIN * abs(high))
    room = np.where(program.integer, np.ceil(room), room)
    is_idle = which & (upper - lower > IDLE * np.maximum(room, 1.0))
    # A new bound that all but cancels, as 20 − (40 − 20) does, would pass for the variable's unit.
    least, most = (np.where(abs(end) < room / IDLE, 0.0, end) for end in (low - room, high + room))
    lower = np.where(is_idle & np.isfinite(lower), np.maximum(lower, least), lower)
    upper = np.where(is_idle & np.isfinite(upper), np.minimum(upper, most), upper)
    tighter = with_least_ms(program, box)
    if tighter is program and (lower == program.lower).all() and (upper == program.upper).all():
        return None

    def back(found: Candidate) -> Candidate:
        x = low if found.x is None else found.x
        if (is_idle & (abs(x - np.clip(x, low, high)) > room / 2)).any():
            found = replace(found, is_local=False)  # a new bound may be what holds it there
        if found.bound <= ceiling:
            return found
        return replace(found, bound=ceiling, termination=Termination.UNSETTLED, is_local=False)

    return Form(replace(tighter, lower=lower, upper=upper), back=back)


def guessed_ceiling(program: CrispProgram, box: Box) -> float:
    """The worst value while the variables of wide range rest. An optimum is seldom above it."""
    is_wide, rest = box[1] - box[0] >= _WIDE, np.clip(0.0, *box)
    if not (is_wide & np.isfinite(box[1] - box[0])).any():
        return math.inf
    ranges = program.terms.ranges(*(np.where(is_wide, rest, ends) for ends in box))
    worst = float(row_ranges(program.functions[[0]], *ranges)[1][0])
    return worst + abs(worst) if math.isfinite(worst) else math.inf


def shifted(program: CrispProgram, origin: Floats) -> CrispProgram:
    """Its objective and rows have the same values at u as they had at x."""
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
    return replace(
        moved,
        row_lower=_cleared(moved.row_lower, sizes),
        row_upper=_cleared(moved.row_upper, sizes),
        lower=program.lower - origin,
        upper=program.upper - origin,
    )


def _cleared(limits: Floats, sizes: Floats) -> Floats:
    """What rounding has left of a limit of 0 would be taken for the scale of its row."""
    return np.where(abs(limits) <= CANCELLATION * sizes, 0.0, limits)


def _term(term: NonlinearTerm, origin: Floats) -> NonlinearTerm:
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
