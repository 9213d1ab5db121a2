"""Shrink a big-M, which a MILP solver would otherwise get wrong without a word.

A solver takes 1e-8 for 0, so under M = 1e10 a binary that is off lets 100 through. Its presolve
and its cuts then go astray, and it reports a bound that is above the optimum.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_fuzzy.programs.arrays import (
    Floats,
    Mask,
    Matrix,
    largest,
    refill,
    row_numbers,
    stacked,
    sums,
)
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.problem import Problem
from pyomo_fuzzy.taylor.definitions.run import Run
from pyomo_fuzzy.taylor.relaxations.knots import Knots
from pyomo_fuzzy.taylor.relaxations.relaxation import relax
from pyomo_fuzzy.taylor.separable.extents import extents

# An M is measured against the other entries of its row.
RISKY_M = 1e7  # from here it is shrunk by LPs, and by the value of a first plan
UNTRUSTED_M = 1e9  # from here no solver's bound is believed
_MOST_LPS = 400


def big_entries(problem: Problem, ratio: float) -> Mask:
    """The entries of integers that are `ratio` times those of the quantities in their row.

    The quantities are the continuous variables, or else the finest integer that is not binary.
    """
    lp, m = problem.linear, len(problem.linear.row_lower)
    rows, entries = row_numbers(lp.matrix), lp.matrix.data
    whole = lp.integer[lp.matrix.indices]
    binary = ((lp.lower == 0) & (lp.upper == 1))[lp.matrix.indices]
    curved = np.isin(
        np.arange(m), [*problem.others.owner, *problem.norms.owner]
    )  # scaling makes their slopes about 1
    continuous = np.maximum(largest(rows[~whole], entries[~whole], m), curved)
    counted, least = whole & ~binary & (entries != 0), np.full(m, np.inf)
    np.minimum.at(least, rows[counted], abs(entries[counted]))
    return whole & (abs(entries) >= ratio * np.where(continuous > 0, continuous, least)[rows])


def _without_big_rows(problem: Problem) -> Problem:
    lp, rows = problem.linear, row_numbers(problem.linear.matrix)
    free = np.isin(np.arange(len(lp.row_lower)), rows[big_entries(problem, RISKY_M)])
    loose = replace(
        lp,
        matrix=refill(lp.matrix, np.where(free[rows], 0.0, lp.matrix.data)),
        row_lower=np.where(free, -np.inf, lp.row_lower),
        row_upper=np.where(free, np.inf, lp.row_upper),
    )
    return replace(problem, linear=loose)


def region_below(problem: Problem, centre: Floats, cutoff: float) -> Problem:
    """A polyhedron with no big-M that holds every plan whose value is at most `cutoff`."""
    problem = _without_big_rows(problem)
    lp = relax(problem, Knots.around(problem, problem.nearest_in_box(centre)))
    if math.isfinite(cutoff):
        ceiling = cutoff + tol.RANGE_MARGIN * abs(cutoff) - lp.constant
        lp = lp.with_rows(Matrix(lp.cost[None]), -np.inf, ceiling)
    return Problem.from_lp(lp)


def least_m(most: Floats, limit: Floats) -> Floats:
    """The M under which body ≤ limit + M holds for a body of at `most` that, rounded outwards."""
    return np.maximum(most - limit, 0.0) + tol.RANGE_MARGIN * (abs(most) + abs(limit))


class Switches:
    """The rows that read body ≤ limit + M·(integers from 0 up), for an M of at least `RISKY_M`."""

    def __init__(self, problem: Problem) -> None:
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
        """The problem with the least M that keeps every plan in `region`."""
        curves = self._problem.others.only(np.isin(self._problem.others.owner, self.rows))
        forms = stacked([self._bodies, curves.forms], len(region.linear.cost))
        low, high = extents(region, forms, run.inner(), most_lps=_MOST_LPS)
        count, side = len(self.rows), self._side[curves.owner]
        ends = [side * curves.at(end[count:] + curves.offset) for end in (low, high)]
        most = high[:count] + sums(
            np.searchsorted(self.rows, curves.owner), np.maximum(*ends), count
        )
        has_norm = np.isin(self.rows, self._problem.norms.owner)  # whose range is not worked out
        needed = least_m(np.where(np.isnan(most) | has_norm, np.inf, most), self._limits)
        return self.giving_way(np.maximum(np.ceil(needed), 1.0))

    def relaxed(self, lower: Floats, upper: Floats) -> Problem:
        """The problem within these bounds, in which each M gives way as far as its integer may."""
        lp, count = self._problem.linear, len(self._side)
        rows, entries = row_numbers(lp.matrix)[self._big], lp.matrix.data[self._big]
        room = sums(rows, abs(entries) * upper[lp.matrix.indices[self._big]], count)
        matrix = refill(lp.matrix, np.where(self._big, 0.0, lp.matrix.data))
        lp = replace(
            lp, matrix=matrix, row_lower=lp.row_lower - room, row_upper=lp.row_upper + room
        )
        return replace(self._problem, linear=replace(lp, lower=lower, upper=upper))

    def to_raise(self, x: Floats, upper: Floats) -> int | None:
        """An integer below `upper` whose M would ease the most violated row; None if none is."""
        lp, activity = self._problem.linear, self._problem.expand(x).activity
        violations = np.maximum(activity - lp.row_upper, lp.row_lower - activity)
        scores = violations[row_numbers(lp.matrix)] * (self._big & (x < upper)[lp.matrix.indices])
        is_violated = scores.max() > tol.AIMED_FEASIBILITY
        return int(lp.matrix.indices[scores.argmax()]) if is_violated else None

    def giving_way(self, most: Floats) -> Problem:
        """The problem in which no M is above `most` of its row."""
        lp = self._problem.linear
        rows, cap = row_numbers(lp.matrix), np.full(len(self._side), np.inf)
        cap[self.rows] = most
        data = np.where(self._big, np.clip(lp.matrix.data, -cap[rows], cap[rows]), lp.matrix.data)
        return replace(self._problem, linear=replace(lp, matrix=refill(lp.matrix, data)))
