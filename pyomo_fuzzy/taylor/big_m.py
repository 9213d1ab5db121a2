"""Shrink the big-M of a binary, which a MILP solver would otherwise get wrong without a word.

A solver takes 1e-8 for 0, so under M = 1e10 a binary that is off lets 100 through. Its presolve
and its cuts then go astray, and it reports a bound that is above the optimum.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Mask, Matrix, largest, refill, row_numbers, sums
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.taylor.extents import extents
from pyomo_fuzzy.taylor.problem import Problem
from pyomo_fuzzy.taylor.run import Run

RISKY = 1e7
"""An M this many times the other entries of its row is shrunk, if a smaller one is valid."""

UNTRUSTED = 1e9
"""Under an M this large, no solver's bound is believed."""

_MOST_LPS = 200
_MARGIN = 1e-4  # of a range from an LP, which is known only to the solver's tolerance


def big_entries(lp: LinearProgram, ratio: float) -> Mask:
    """The entries of integers that are `ratio` times those of the quantities in their row.

    The quantities are the continuous variables, or else the integers that are not binary.
    """
    rows, entries, m = row_numbers(lp.matrix), lp.matrix.data, len(lp.row_lower)
    whole, binary = lp.integer[lp.matrix.indices], _binaries(lp)[lp.matrix.indices]
    continuous, counts = (largest(rows, entries * kind, m) for kind in (~whole, ~binary))
    rest = np.where(continuous > 0, continuous, counts)[rows]
    return whole & (rest > 0) & (abs(entries) >= ratio * rest)


def _binaries(lp: LinearProgram) -> Mask:
    return lp.integer & (lp.lower == 0) & (lp.upper == 1)


def capped(lp: LinearProgram) -> LinearProgram:
    """`lp` with a modest M. It may lose plans, so it can find one but bounds nothing."""
    switches = _Switches(lp)
    return switches.giving_way(np.full(len(switches.rows), RISKY / 10))


def shrunk(lp: LinearProgram, cutoff: float, run: Run) -> LinearProgram:
    """`lp` with the least M that keeps every plan whose value is at most `cutoff`."""
    switches = _Switches(lp)
    if not len(switches.rows):
        return lp
    free = np.isin(np.arange(len(lp.row_lower)), row_numbers(lp.matrix)[big_entries(lp, RISKY)])
    region = replace(
        lp,
        matrix=refill(lp.matrix, np.where(free[row_numbers(lp.matrix)], 0.0, lp.matrix.data)),
        row_lower=np.where(free, -np.inf, lp.row_lower),
        row_upper=np.where(free, np.inf, lp.row_upper),
    )
    if np.isfinite(cutoff):
        ceiling = cutoff + _MARGIN * abs(cutoff) - lp.constant
        region = region.with_rows(Matrix(lp.cost[None]), -np.inf, ceiling)
    most = extents(Problem.from_lp(region), switches.bodies, run, most_lps=2 * _MOST_LPS)[1]
    needed = np.maximum(most - switches.tight, 0.0)
    return switches.giving_way(needed + _MARGIN * (1 + needed + abs(switches.tight)))


class _Switches:
    """The rows that read body ≤ tight + M·(binaries that are on), or + M·(one that is off)."""

    def __init__(self, lp: LinearProgram) -> None:
        self._lp, matrix, m = lp, lp.matrix, len(lp.row_lower)
        rows = row_numbers(matrix)
        self._side = np.isfinite(lp.row_upper).astype(int) - np.isfinite(lp.row_lower)
        big = big_entries(lp, RISKY) & _binaries(lp)[matrix.indices]
        entries = self._side[rows] * matrix.data
        positive = sums(rows, big & (entries > 0), m)
        of_that_form = (self._side != 0) & ((positive == 0) | (sums(rows, big, m) == 1))
        self._big = big & of_that_form[rows]
        self.rows = np.unique(rows[self._big])
        self.bodies = refill(matrix, np.where(self._big, 0.0, entries))[self.rows]
        limit = np.where(self._side > 0, lp.row_upper, -lp.row_lower)
        self.tight = (limit - sums(rows, self._big * np.maximum(entries, 0), m))[self.rows]

    def giving_way(self, most: Floats) -> LinearProgram:
        """The LP in which no M is above `most` of its row."""
        lp, (rows, m) = self._lp, (row_numbers(self._lp.matrix), len(self._side))
        cap, data = np.full(m, np.inf), lp.matrix.data
        cap[self.rows] = most
        data = np.where(self._big, np.clip(data, -cap[rows], cap[rows]), data)
        lower, upper = lp.row_lower.copy(), lp.row_upper.copy()
        when_off = sums(rows, self._big * np.maximum(self._side[rows] * data, 0), m)
        limit = self.tight + when_off[self.rows]
        above = self._side[self.rows] > 0
        upper[self.rows[above]], lower[self.rows[~above]] = limit[above], -limit[~above]
        return replace(lp, matrix=refill(lp.matrix, data), row_lower=lower, row_upper=upper)
