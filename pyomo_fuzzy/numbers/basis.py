"""The basis functions of decision rules, and the cuts of their weighted sums.

In such a sum each entry has one piecewise linear function. So the sum is greatest where each of
those functions is, which is at a breakpoint or an end of the cut. A *cell* is one entry in one sum.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.arrays import Floats, Ints, Mask
from pyomo_fuzzy.numbers.atoms import Atoms

_FAR = 1e100  # stands for the end of a support that has none, so that slopes can cancel
_ROUNDING = 1e-13  # a value this small, relative to its parts, is a rounded 0
_HALVINGS = 60  # steps of the bisection for the dual of a budget


@dataclass(frozen=True, eq=False)
class Basis:
    """The atoms, and after them hinges max(entry − at, 0), in order of entry and of `at`."""

    atoms: Atoms
    hinge_entry: Ints = field(default_factory=lambda: np.empty(0, int))
    hinge_at: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def with_hinges(cls, atoms: Atoms, entry: Ints, at: Floats) -> tuple[Basis, Ints]:
        """Build the basis with the hinges max(entry[k] − at[k], 0), which may be repeated.

        Returns it, and the function number of each given hinge.

        The basis functions are numbered with the `atoms` first, and then the distinct hinges.
        """
        hinges, place = np.unique(np.column_stack([entry, at]), axis=0, return_inverse=True)
        return cls(atoms, hinges[:, 0].astype(int), hinges[:, 1]), len(atoms) + place.ravel()

    def __len__(self) -> int:
        return len(self.atoms) + len(self.hinge_at)

    @cached_property
    def atom(self) -> Ints:
        """For each function: the atom that it is, or is a hinge of."""
        return np.append(np.arange(len(self.atoms)), self.hinge_entry)

    @cached_property
    def is_formula(self) -> Mask:
        """Which functions are products or other formulas of entries."""
        return np.isin(np.arange(len(self)), list(self.atoms.formulas))

    @cached_property
    def core(self) -> tuple[Floats, Floats]:
        return self.atoms.cuts(1.0)

    @cached_property
    def support(self) -> tuple[Floats, Floats]:
        return self.atoms.cuts(0.0)

    @cached_property
    def modes(self) -> Floats:
        """The middle of each atom's core."""
        return (self.core[0] + self.core[1]) / 2

    @cached_property
    def spreads(self) -> Floats:
        """The width of each atom's support; or twice that of its cut at 0.5 if that is infinite."""
        whole, middle = self.support[1] - self.support[0], np.subtract(*self.atoms.cuts(0.5)[::-1])
        return np.where(np.isfinite(whole), whole, 2 * middle)

    @cached_property
    def entries(self) -> sp.csr_array:
        """The fuzzy entries that each basis function depends on, as 1s, shape (functions, atoms).

        A plain entry or a hinge depends on one, and a formula on all that it is made of. Crisp
        entries, whose spread is 0, are left out.
        """
        rows = np.flatnonzero(~self.is_formula)
        inside = [(k, e) for k in self.atoms.formulas for e in self.atoms.entries_of(k)]
        pairs = np.vstack([np.column_stack([rows, self.atom[rows]]), np.reshape(inside, (-1, 2))])
        row, entry = pairs[self.spreads[pairs[:, 1].astype(int)] > 0].astype(int).T
        return sp.csr_array((np.ones(len(row)), (row, entry)), (len(self), len(self.atoms)))

    def values(self, functions: Ints, points: Floats) -> Floats:
        """Evaluate each of `functions` where its atom has the values in its row of `points`.

        `points` and the result have shape (functions, k).

        `functions` are numbers in the basis. An atom's value is the point itself, and that of a
        hinge is max(point − its breakpoint, 0).
        """
        at = np.append(np.full(len(self.atoms), np.nan), self.hinge_at)[functions, None]
        return np.where(np.isnan(at), points, np.maximum(points - at, 0.0))

    def breaks(self, entries: Ints) -> Floats:
        """Return the breakpoints of the hinges in each of `entries`, shape (entries, most hinges).

        Hinge k is max(entry − at, 0) for the entry hinge_entry[k], which is sorted, and the
        breakpoint hinge_at[k]. A short row is filled with the entry's mode.
        """
        begin, end = (np.searchsorted(self.hinge_entry, entries, s) for s in ("left", "right"))
        places = begin[:, None] + np.arange((end - begin).max(initial=0))
        breakpoints = self.hinge_at[np.minimum(places, len(self.hinge_at) - 1)]
        return np.where(places < end[:, None], breakpoints, self.modes[entries, None])

    def corners(self, entries: Ints, low: Floats, high: Floats) -> Floats:
        """Return the points of [low[k], high[k]] at which a function of entries[k] may be extreme.

        The function is piecewise linear, and a budget begins to count at the core. So the points
        are the interval's ends, the core's ends and the hinges' breakpoints. The result has a row
        for each entry, in rising order and with repeats.
        """
        core = [end[entries] for end in self.core]
        points = np.column_stack([low, high, *core, self.breaks(entries)])
        return np.sort(np.clip(points, low[:, None], high[:, None]), axis=1)

    @np.errstate(invalid="ignore", divide="ignore")
    def shares(self, entries: Ints, corners: Floats) -> Floats:
        """Return how much of a budget each point uses: its distance from its entry's core.

        That is a share of the distance of the last point on the same side. `corners` has a row of
        rising points for each entry, and the result has its shape.
        """
        low, high = (end[entries, None] for end in self.core)
        below = np.where(corners < low, (low - corners) / (low - corners[:, :1]), 0.0)
        return np.where(corners > high, (corners - high) / (corners[:, -1:] - high), below)


class Responses:
    """The weighted sums of basis functions that are the rows of `weights`. None has a formula.

    Attributes:
        owner: The sum of each cell, which is one entry in one sum. `entry` is its entry.
    """

    def __init__(self, basis: Basis, weights: sp.csr_array) -> None:
        """Split each sum into its constant and its cells, a cell being one entry in one sum.

        `weights` has shape (sums, basis functions), and function 0 is the constant 1. `_functions`
        and `_cell` get the basis function and the cell of each other stored weight. `_by_cell`,
        shape (cells, those weights), weighs their functions' values and adds them up by cell.
        """
        self.basis, self._count = basis, weights.shape[0]
        entries = sp.coo_array(weights)
        varies = entries.col > 0
        self._constants = np.bincount(entries.row[~varies], entries.data[~varies], self._count)
        self._functions, factors = entries.col[varies], entries.data[varies]
        keys = entries.row[varies] * np.int64(len(basis)) + basis.atom[self._functions]
        cells, self._cell = np.unique(keys, return_inverse=True)
        self.owner, self.entry = np.divmod(cells, len(basis))
        places = (self._cell, np.arange(len(factors)))
        self._by_cell = sp.csr_array((factors, places), (len(cells), len(factors)))

    def cuts(self, levels: Floats) -> tuple[Floats, Floats]:
        """Return the ends of the cut of each cell's entry, a cell being one entry in one sum.

        `levels` has an α-level for each sum. An infinite end becomes ±`_FAR`, a huge finite number,
        so that slopes can cancel.
        """
        low, high = self.basis.atoms.table.cuts(self.entry, levels[self.owner, None])
        return np.maximum(low[:, 0], -_FAR), np.minimum(high[:, 0], _FAR)

    def at(self, points: Floats) -> Floats:
        """Evaluate each cell's function where its entry has the values in its row of `points`.

        A cell is one entry in one sum, and its function is the sum's weighted basis functions of
        that entry. `points` and the result have shape (cells, k). Rounding noise becomes 0.
        """
        parts = self.basis.values(self._functions, points[self._cell])
        values = self._by_cell @ parts
        return np.where(abs(values) > _ROUNDING * (abs(self._by_cell) @ abs(parts)), values, 0.0)

    def totals(self, cells: Floats) -> Floats:
        """Return the value of each sum: its constant, plus what each of its entries adds.

        `cells` has that amount for each (sum, entry) pair, whose sum is in `owner`. A huge total
        comes from `_FAR`, the stand-in for an infinite end of a cut, and becomes ±inf.
        """
        totals = self._constants + np.bincount(self.owner, cells, self._count)
        return np.where(abs(totals) > _FAR**0.5, np.copysign(np.inf, totals), totals)

    def ends(self, levels: Floats) -> tuple[Floats, Floats]:
        """Return the low and high end of the cut of each sum k at levels[k]."""
        values = self.at(self.basis.corners(self.entry, *self.cuts(levels)))
        return self.totals(values.min(axis=1)), self.totals(values.max(axis=1))

    def highs_within(self, levels: Floats, budgets: Floats) -> Floats:
        """Return the high end of each sum k at levels[k], under the budget budgets[k].

        The shares by which a sum's entries move add up to at most its budget. The high end is the
        least, over a dual λ of that limit, of budget·λ + what the cells gain when a share costs λ.
        It is exact if each cell's function is concave, and otherwise may be too high.

        A share is an entry's move from its core, as a fraction of the way to the end of its cut. A
        cell is one entry in one sum. λ is found by bisection, for all sums at once.
        """
        corners = self.basis.corners(self.entry, *self.cuts(levels))
        values, shares = self.at(corners), self.basis.shares(self.entry, corners)
        cells = np.arange(len(values))
        gains = values - np.where(shares == 0, values, -np.inf).max(axis=1, keepdims=True)
        low, high = np.zeros((2, self._count))
        np.maximum.at(high, self.owner, (gains / np.where(shares > 0, shares, 1.0)).max(axis=1))

        def best(duals: Floats) -> Ints:
            """Return each cell's corner with the greatest gain − λ·share, given each sum's λ."""
            return (gains - duals[self.owner, None] * shares).argmax(axis=1)

        budgets = np.minimum(budgets, np.bincount(self.owner, minlength=self._count))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            spent = np.bincount(self.owner, shares[cells, best(middle)], self._count)
            low, high = np.where(spent > budgets, (middle, high), (low, middle))
        chosen = cells, best(high)
        unspent = budgets - np.bincount(self.owner, shares[chosen], self._count)
        return self.totals(values[chosen]) + high * unspent
