"""Prepare a scaled problem with binaries for a MILP solver: big-Ms, and on/off variables.

A solver takes 1e-8 for 0, so under M = 1e10 a binary that is off lets 100 through. Its presolve and
its cuts then go astray, and it reports a bound that is above the optimum, without a word.
`BigMRows` shrinks such an M.

`find_switches` finds the variables that a binary switches off, and `with_diagonal_apart` gives
their squares terms of their own, for perspective cuts.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.arrays import (
    Floats,
    Ints,
    Mask,
    Matrix,
    largest,
    refill,
    row_numbers,
    stacked,
    sums,
)
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.runtime.deadline import checked
from pyomo_fuzzy.runtime.worker import dense
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.relaxations.tangents import Knots, Switch, relax
from pyomo_fuzzy.taylor.run import Run
from pyomo_fuzzy.taylor.separable.extents import extents
from pyomo_fuzzy.taylor.separable.squares import least_eigenvalue, pivoted_root, spread
from pyomo_fuzzy.taylor.standard_form import Curves, Problem, rows_of

# An M is measured against the other entries of its row.
RISKY_M = 1e7  # from here it is shrunk by LPs, and by the value of a first feasible point
UNTRUSTED_M = 1e9  # from here no solver's bound is believed
_MOST_LPS = 400  # the most LPs that are solved to shrink the Ms

_DEPTH = 3  # rows through which a binary's value is followed
_MOST_VISITS = 2_000_000  # the most matrix entries that all probing may read
_LARGEST_BLOCK = 600  # the most variables in a block of the Hessian whose diagonal is split off
_BARRIERS = (1.0, 0.3, 0.1, 0.03, 0.01)  # the falling weights of the log-det barrier
_SWEEPS = 4  # passes over the diagonal for each of those weights


def big_entries(problem: Problem, ratio: float) -> Mask:
    """Mark the big-Ms: entries of integers that are at least `ratio` times their row's scale.

    The mask is over the matrix's stored entries. A row's scale is its largest continuous entry, or
    if it has none, the least entry of an integer that is not binary.
    """
    lp, m = problem.linear, len(problem.linear.row_lower)
    rows, entries = row_numbers(lp.matrix), lp.matrix.data
    integer = lp.integer[lp.matrix.indices]
    binary = ((lp.lower == 0) & (lp.upper == 1))[lp.matrix.indices]
    # Scaling has made the slopes of a row's nonlinear terms about 1.
    nonlinear = np.isin(np.arange(m), [*problem.others.owner, *problem.norms.owner])
    continuous = np.maximum(largest(rows[~integer], entries[~integer], m), nonlinear)
    counted, least = integer & ~binary & (entries != 0), np.full(m, np.inf)
    np.minimum.at(least, rows[counted], abs(entries[counted]))
    return integer & (abs(entries) >= ratio * np.where(continuous > 0, continuous, least)[rows])


def _without_big_rows(problem: Problem) -> Problem:
    """Relax a problem by emptying each row that has a risky big-M.

    That is an integer's entry of `RISKY_M` times the row's others or more. The row keeps its
    number.
    """
    lp, rows = problem.linear, row_numbers(problem.linear.matrix)
    free = np.isin(np.arange(len(lp.row_lower)), rows[big_entries(problem, RISKY_M)])
    matrix = refill(lp.matrix, np.where(free[rows], 0.0, lp.matrix.data))
    lower, upper = np.where(free, -np.inf, lp.row_lower), np.where(free, np.inf, lp.row_upper)
    return replace(problem, linear=replace(lp, matrix=matrix, row_lower=lower, row_upper=upper))


def region_below(problem: Problem, centre: Floats, cutoff: float) -> Problem:
    """Return a polyhedron with no big-M that holds every feasible point of value ≤ `cutoff`.

    The curves are replaced by their tangents around the point `centre`.
    """
    problem = _without_big_rows(problem)
    lp = relax(problem, Knots.around(problem, problem.nearest_in_box(centre)))
    if math.isfinite(cutoff):
        limit = cutoff + tol.RANGE_MARGIN * abs(cutoff) - lp.constant
        lp = lp.with_rows(Matrix(lp.cost[None]), -np.inf, limit)
    return Problem.from_lp(lp)


def least_m(most: Floats, limit: Floats) -> Floats:
    """Return the least M for which body ≤ limit + M holds when body ≤ `most`, rounded up."""
    return np.maximum(most - limit, 0.0) + tol.RANGE_MARGIN * (abs(most) + abs(limit))


class BigMRows:
    """A problem's rows body ≤ limit + M·(integers from 0 up), for an M of at least `RISKY_M`.

    Attributes:
        rows: Their indices.
    """

    def __init__(self, problem: Problem) -> None:
        """Find the rows whose big entries all loosen them as an integer rises from 0.

        `_side` is 1 for a ≤ row and −1 for a ≥ row, and `_big` marks the Ms among the stored
        entries. `_bodies` and `_limits` are those rows without their Ms, read as body ≤ limit.
        """
        self._problem, lp = problem, problem.linear
        rows, big = row_numbers(lp.matrix), big_entries(problem, RISKY_M)
        self._side = np.isfinite(lp.row_upper) * 1.0 - np.isfinite(lp.row_lower)
        entries = self._side[rows] * lp.matrix.data
        is_other = big & ~((entries < 0) & (lp.lower[lp.matrix.indices] == 0))
        self._big = big & (sums(rows, is_other, len(self._side)) == 0)[rows]
        self.rows = np.unique(rows[self._big])
        self._bodies = refill(lp.matrix, np.where(self._big, 0.0, entries))[self.rows]
        self._limits = np.where(self._side > 0, lp.row_upper, -lp.row_lower)[self.rows]

    def shrunk(self, region: Problem, run: Run) -> Problem:
        """Return the problem with the least Ms that cut off no feasible point in `region`.

        A row reads body ≤ limit + M·z, so it needs M = max(body) − limit. `_bodies` has the linear
        parts and `_limits` the limits, of the rows numbered `rows`. LPs over `region` bound each
        linear part, and the argument of each convex curve in it, which is largest at an end.
        """
        curves = self._problem.others.only(np.isin(self._problem.others.owner, self.rows))
        forms = stacked([self._bodies, curves.forms], len(region.linear.cost))
        low, high = extents(region, forms, run.inner(), most_lps=_MOST_LPS)
        count, side = len(self.rows), self._side[curves.owner]
        ends = [side * curves.at(end[count:] + curves.offset) for end in (low, high)]
        owners = np.searchsorted(self.rows, curves.owner)
        most = high[:count] + sums(owners, np.maximum(*ends), count)
        has_norm = np.isin(self.rows, self._problem.norms.owner)  # whose range is not worked out
        needed = least_m(np.where(np.isnan(most) | has_norm, np.inf, most), self._limits)
        return self.capped(np.maximum(np.ceil(needed), 1.0))

    def relaxed(self, lower: Floats, upper: Floats) -> Problem:
        """Relax the problem to have no big-M, within the bounds `lower` and `upper`, shape (n,).

        A row body ≤ limit + M·z becomes body ≤ limit + M·upper[z]. `_big` marks the Ms among the
        matrix's stored entries.
        """
        lp, count = self._problem.linear, len(self._side)
        rows, entries = row_numbers(lp.matrix)[self._big], lp.matrix.data[self._big]
        give = sums(rows, abs(entries) * upper[lp.matrix.indices[self._big]], count)
        matrix = refill(lp.matrix, np.where(self._big, 0.0, lp.matrix.data))
        lp = replace(lp, row_lower=lp.row_lower - give, row_upper=lp.row_upper + give)
        return replace(self._problem, linear=replace(lp, matrix=matrix, lower=lower, upper=upper))

    def to_raise(self, x: Floats, upper: Floats) -> int | None:
        """Return the column of the integer to branch on at the point `x`, or None.

        It is the z of the most violated row body ≤ limit + M·z, among those with z below its bound
        in `upper`, shape (n,). `_big` marks the Ms among the matrix's stored entries.
        """
        lp, activity = self._problem.linear, self._problem.expand(x).activity
        violations = np.maximum(activity - lp.row_upper, lp.row_lower - activity)
        scores = violations[row_numbers(lp.matrix)] * (self._big & (x < upper)[lp.matrix.indices])
        is_violated = scores.max() > tol.AIMED_FEASIBILITY
        return int(lp.matrix.indices[scores.argmax()]) if is_violated else None

    def capped(self, most: Floats) -> Problem:
        """Return the problem with each M cut down to `most`, shape (len(rows),).

        `rows` numbers the rows that have a big-M, and `_big` marks the Ms among the stored entries.
        """
        lp = self._problem.linear
        rows, cap = row_numbers(lp.matrix), np.full(len(self._side), np.inf)
        cap[self.rows] = most
        data = np.where(self._big, np.clip(lp.matrix.data, -cap[rows], cap[rows]), lp.matrix.data)
        return replace(self._problem, linear=replace(lp, matrix=refill(lp.matrix, data)))


def find_switches(problem: Problem) -> dict[int, Switch]:
    """Find the squared variables that a binary fixes at one of its values, keyed by column.

    It probes: each binary is set to each value, and the linear rows say what follows.

    These are the continuous on/off variables of convex squares, which can get perspective cuts.
    Each `Switch` has the binary, its value for off, the variable's value then, and its range when
    on.
    """
    lp, curves = problem.linear, problem.curves
    squared = set(curves.only(curves.is_square & ~problem.concave).forms.indices.tolist())
    squared -= set(np.flatnonzero(lp.integer | (lp.lower == lp.upper)).tolist())
    binaries = np.flatnonzero(lp.integer & (lp.lower == 0) & (lp.upper == 1)).tolist()
    if not squared or not binaries:
        return {}
    nonlinear = np.isin(np.arange(len(lp.row_lower)), [*curves.owner, *problem.norms.owner])
    prober, switches = _Prober(lp, ~nonlinear), dict[int, Switch]()
    for binary in binaries:
        states = [prober.follows_from(binary, value) for value in (0, 1)]
        for off, bounds in enumerate(states):
            for j in squared.intersection(bounds).difference(switches):
                low, high = bounds[j]
                if abs(high - low) <= tol.RESIDUE:
                    on = states[1 - off].get(j, (lp.lower[j], lp.upper[j]))
                    switches[j] = Switch(binary, off, low, *on)
    return switches


class _Prober:
    """Propagates bounds through the `usable` rows of an LP, each written as a·x ≤ b."""

    def __init__(self, lp: LinearProgram, usable: np.ndarray) -> None:
        """Store the rows in the mask `usable` as lists, with one a·x ≤ b for each finite limit.

        `_rows` has each one's (column, coefficient) pairs, `_rows_of` each column's rows, and
        `_box` each column's bounds. `_visits` counts the entries read, to limit the work.
        """
        above = np.flatnonzero(usable & np.isfinite(lp.row_upper))
        below = np.flatnonzero(usable & np.isfinite(lp.row_lower))
        matrix = Matrix(sp.vstack([lp.matrix[above], -lp.matrix[below]]))
        matrix.eliminate_zeros()
        self._limits = np.append(lp.row_upper[above], -lp.row_lower[below]).tolist()
        entries = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
        self._rows = [entries[start:end] for start, end in pairwise(matrix.indptr)]
        by_column = sp.csc_array(matrix)
        self._rows_of = np.split(by_column.indices, by_column.indptr[1:-1])
        self._box = list(zip(lp.lower.tolist(), lp.upper.tolist(), strict=True))
        self._visits = 0

    def follows_from(self, binary: int, value: int) -> dict[int, tuple[float, float]]:
        """Return the new (low, high) of each column that tightens when `binary` is at `value`.

        `binary` is a column. Bounds are propagated through the rows of the changed columns, for
        `_DEPTH` rounds, unless all probing together has read `_MOST_VISITS` entries.
        """
        bounds, changed = {binary: (float(value), float(value))}, {binary}
        for _ in range(_DEPTH):
            rows, changed = {row for j in changed for row in self._rows_of[j].tolist()}, set()
            if self._visits >= _MOST_VISITS:
                break
            for row in rows:
                changed.update(self._tighten(row, bounds))
        return bounds

    def _tighten(self, row: int, bounds: dict[int, tuple[float, float]]) -> list[int]:
        """Tighten `bounds` in place by one row; return the columns that changed.

        `bounds` maps a column to its (low, high) so far, and `_box` has those of the others. The
        row is a·x ≤ b, and each term is at most b less the least values of the rest. A least value
        below −1e9 counts as −∞.
        """
        entries, box, changed = self._rows[row], self._box, []
        self._visits += len(entries)
        least = [a * bounds.get(j, box[j])[a < 0] for j, a in entries]
        unbounded = [k for k, term in enumerate(least) if term < -1e9]
        slack = self._limits[row] - math.fsum(term for term in least if term >= -1e9)
        if len(unbounded) > 1:
            return []
        for k in unbounded or range(len(entries)):
            (j, a), term_least = entries[k], 0.0 if unbounded else least[k]
            (low, high), limit = bounds.get(j, box[j]), (slack + term_least) / a
            if (limit < high - tol.RESIDUE) if a > 0 else (limit > low + tol.RESIDUE):
                bounds[j] = (low, limit) if a > 0 else (limit, high)
                changed.append(j)
        return changed


def with_diagonal_apart(problem: Problem, switched: Ints, x: Floats) -> Problem:
    """Refactor the objective's Hessian Q into squares of Q − D and of a diagonal D on `switched`.

    A perspective cut needs a square in one variable. D is made as large as it can be where the
    point `x` is not 0, since those variables decide the bound.

    `switched` has the columns of the on/off variables. Each connected block of Q is treated alone,
    and stays as it is if it is large or not convex.
    """
    from scipy.sparse.csgraph import connected_components

    hessian, squares, n = problem.hessian, problem.squares, len(x)
    label = connected_components(hessian)[1]
    first = np.zeros(len(squares), int)  # a variable of each square
    first[row_numbers(squares.forms)] = squares.forms.indices
    coupled = switched[np.diff(hessian.indptr)[switched] > 1]
    kept, added = np.ones(len(squares), bool), []
    for block in np.unique(label[coupled]):
        columns = np.flatnonzero(label == block)
        if len(columns) > _LARGEST_BLOCK or (squares.weight[label[first] == block] < 0).any():
            continue
        matrix = hessian[columns][:, columns].toarray()
        unit = np.sqrt(np.diag(matrix))
        matrix /= np.outer(unit, unit)
        sizes = abs(x[columns]) * unit
        weights = np.isin(columns, switched) * (sizes / (sizes.max() or 1.0) + 0.02)
        diagonal = _largest_diagonal(matrix, weights)
        if diagonal.any() and (root := pivoted_root(matrix - np.diag(diagonal))) is not None:
            kept &= label[first] != block
            used = np.flatnonzero(diagonal)
            apart = rows_of([columns[used]], [(np.sqrt(diagonal) * unit)[used]], n)
            rest = spread(root * unit, columns, n)
            added += [Curves.squares(rest, 0.5), Curves.squares(apart, 0.5)]
    return replace(problem, squares=Curves.joined([squares.only(kept), *added], n))


def _largest_diagonal(matrix: Floats, weights: Floats) -> Floats:
    """Return d ≥ 0 with about the greatest weights·d that keeps matrix − diag(d) definite.

    It maximises weights·d + μ·log det(matrix − diag d), one entry at a time, as μ shrinks.

    `matrix` is symmetric with a unit diagonal, shape (k, k), and `weights` has shape (k,). The
    inverse is kept by rank-one updates. The result is 0 for a nearly singular matrix.
    """
    diagonal = np.zeros(len(matrix))
    if least_eigenvalue(matrix) < tol.NEARLY_SINGULAR:
        return diagonal
    for barrier in np.repeat(_BARRIERS, _SWEEPS) * 0.1 * weights.mean():
        inverse = dense(np.linalg.inv, matrix - np.diag(diagonal))
        for j in checked(np.flatnonzero(weights)):
            change = max(1 / inverse[j, j] - barrier / weights[j], -diagonal[j])
            if change:
                diagonal[j] += change
                inverse += change / (1 - change * inverse[j, j]) * np.outer(inverse[j], inverse[j])
    return diagonal
