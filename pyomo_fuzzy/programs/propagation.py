"""The ranges of variables that can be read off a program, one row at a time, without solving it."""

import math

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints, Matrix, largest, row_numbers, sums
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.terms import Terms

Box = tuple[Floats, Floats]

_MOST_PASSES = 60
_MOST_FUNCTIONS = 500  # nonlinear terms whose ranges are worth finding, which is done one by one
_SLACK = 1e-10  # relative loosening of a bound, so that rounding loses no feasible point
_SHRUNK = 0.7  # passes go on while some variable's range shrinks below this share of its width


def tightened_box(program: CrispProgram) -> Box:
    """Return the variables' lower and upper bounds, with those that the linear rows imply.

    They come from bound propagation, whose passes stop once no more bounds become finite.
    """
    program = program.only_rows(program.row_is_linear)
    lower, upper = _propagated(program, program.rows, (program.row_lower, program.row_upper), 0.0)
    return np.minimum(lower, upper) + 0.0, np.maximum(lower, upper) + 0.0  # and never −0


def implied_box(program: CrispProgram, cutoff: float = math.inf) -> Box:
    """Return lower and upper bounds on the variables that all rows imply, nonlinear ones too.

    They hold for the points whose objective, as a minimisation, is at most `cutoff`. The box is a
    little too wide. If the rows are infeasible, it may be any part of the bounds.

    They come from bound propagation, with each bound loosened by the relative `_SLACK`.
    """
    rows, limits = program.rows, (program.row_lower, program.row_upper)
    if math.isfinite(cutoff):
        rows = program.functions
        limits = np.append(-np.inf, program.row_lower), np.append(cutoff, program.row_upper)
    lower, upper = _propagated(program, rows, limits, _SLACK)
    ends = np.minimum(lower, upper), np.maximum(lower, upper)
    lower, upper = (np.clip(end, program.lower, program.upper) for end in ends)
    return lower, upper


@np.errstate(invalid="ignore", divide="ignore", over="ignore")  # NaN is no bound
def _propagated(program: CrispProgram, rows: Matrix, limits: Box, slack: float) -> Box:
    """Propagate the variables' bounds through `rows`, which have these lower and upper `limits`.

    Each new bound is loosened by the relative `slack`. Without that, the passes only look for
    finite bounds, since each one magnifies rounding. The bounds that are returned may cross.

    `rows` has a column for each of the program's terms. In each pass, a term is bounded by its
    row's limits less the range of the row's other terms. The passes end when no bound has become
    finite and, with a slack, no range has shrunk below `_SHRUNK` of its width.
    """
    terms, lower, upper = program.terms, program.lower, program.upper
    used = rows.data != 0
    owner, term, weight = row_numbers(rows)[used], rows.indices[used], rows.data[used]
    has_nonlinear = ((term > 0) & (term < terms.first_variable)).any()
    for _ in range(_MOST_PASSES if len(term) else 0):
        low, high = _term_ranges(terms, lower, upper, has_nonlinear)
        ends = weight * low[term], weight * high[term]
        rests = (
            _others(owner, end, len(limits[0])) for end in (np.maximum(*ends), np.minimum(*ends))
        )
        to_least, to_most = (
            (limit[owner] - rest + sign * slack * (abs(limit[owner]) + abs(rest))) / weight
            for limit, rest, sign in zip(limits, rests, (-1, 1), strict=True)
        )
        np.fmin.at(high, term, np.where(weight > 0, to_most, to_least))
        np.fmax.at(low, term, np.where(weight > 0, to_least, to_most))
        before = lower, upper
        lower, upper = low[terms.first_variable :], high[terms.first_variable :]
        if has_nonlinear:
            _through_products(terms, (low, high), (lower, upper))
        is_new = (np.isinf(before) & np.isfinite((lower, upper))).any()
        has_shrunk = slack and (upper - lower < _SHRUNK * (before[1] - before[0])).any()
        if (lower > upper).any() or not (is_new or has_shrunk):
            break
    return lower, upper


def _term_ranges(terms: Terms, lower: Floats, upper: Floats, has_nonlinear: bool) -> Box:
    """Return the low and high end of each term over the variables' box [lower, upper].

    Unless the rows use nonlinear terms (`has_nonlinear`), the products x·y and the functions get
    (−inf, inf), to save time. So do the functions if there are more than `_MOST_FUNCTIONS`.
    """
    if has_nonlinear and len(terms.nonlinear) <= _MOST_FUNCTIONS:
        return terms.ranges(lower, upper)
    known = Terms(0, terms.pairs if has_nonlinear else terms.pairs[:0]).ranges(lower, upper)
    first = len(known[0]) - len(lower)
    infinite = np.full(terms.first_variable - first, np.inf)
    return np.insert(known[0], first, -infinite), np.insert(known[1], first, infinite)


def _others(owner: Ints, values: Floats, count: int) -> Floats:
    """Return for each value the sum of the others in its row. Value k is in row owner[k].

    A row's largest entry is left out and not subtracted, which would lose the digits of the rest.
    """
    is_top = abs(values) == largest(owner, values, count)[owner]
    is_alone = is_top & (sums(owner, is_top, count) == 1)[owner]
    rest = sums(owner, np.where(is_alone, 0.0, values), count)
    return np.where(is_alone, rest[owner], sums(owner, values, count)[owner] - values)


def _through_products(terms: Terms, ranges: Box, box: Box) -> None:
    """Narrow the variables' `box` in place, from the `ranges` of all terms.

    x² ≤ b gives |x| ≤ √b, and the range of x·y bounds x where y keeps off 0.

    Both are (lows, highs). The products x_i·x_j in `terms.pairs` are the terms from 1 on.
    """
    (lower, upper), (i, j) = box, terms.pairs.T
    low, high = (ends[1 : terms.first_nonlinear] for ends in ranges)
    root = np.where(i == j, np.sqrt(high), np.nan)
    np.fmin.at(upper, i, root)
    np.fmax.at(lower, i, -root)
    for factor, other in ((i, j), (j, i)):
        is_signed = (i != j) & ((lower[other] > 0) | (upper[other] < 0))
        quotients = np.array([a / b[other] for a in (low, high) for b in box])
        quotients = np.where(is_signed, quotients, np.nan)
        np.fmin.at(upper, factor, quotients.max(axis=0))
        np.fmax.at(lower, factor, quotients.min(axis=0))
