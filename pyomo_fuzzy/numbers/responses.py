"""Sums in which each entry has a piecewise linear function of its own, as it has in a rule.

Such a sum is greatest where each of those functions is, which is at a break or an end of the cut.
A *cell* is one entry in one sum.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.numbers.basis import Basis
from pyomo_fuzzy.numbers.combinations import Floats, Ints

_FAR = 1e100  # stands for the end of a support that has none, so that slopes can cancel
_ROUNDING = 1e-13  # of its parts: what is left of a function's value of 0
_HALVINGS = 60


class Responses:
    """The sums that are the rows of `weights`, over a basis. They have no formula in them.

    Attributes:
        owner: The sum of each cell. `entry` is its entry.
    """

    def __init__(self, basis: Basis, weights: sp.csr_array) -> None:
        self.basis, found = basis, sp.coo_array(weights)
        self._count, varies = weights.shape[0], found.col > 0
        self._constants = np.bincount(found.row[~varies], found.data[~varies], self._count)
        self._functions, own = found.col[varies], found.data[varies]
        keys = found.row[varies] * np.int64(len(basis)) + basis.atom[self._functions]
        cells, self._cell = np.unique(keys, return_inverse=True)
        self.owner, self.entry = np.divmod(cells, len(basis))
        places = (self._cell, np.arange(len(own)))
        self._by_cell = sp.csr_array((own, places), (len(cells), len(own)))

    def cuts(self, levels: Floats) -> tuple[Floats, Floats]:
        """The ends of each cell's entry, at the level of its sum."""
        low, high = self.basis.atoms.table.cuts(self.entry, levels[self.owner, None])
        return np.maximum(low[:, 0], -_FAR), np.minimum(high[:, 0], _FAR)

    def at(self, points: Floats) -> Floats:
        """Each cell's function, where its entry has the values in its row of `points`."""
        parts = self.basis.values(self._functions, points[self._cell])
        values = self._by_cell @ parts
        return np.where(abs(values) > _ROUNDING * (abs(self._by_cell) @ abs(parts)), values, 0.0)

    def totals(self, cells: Floats) -> Floats:
        """The sums, from a value for each cell."""
        found = self._constants + np.bincount(self.owner, cells, self._count)
        return np.where(abs(found) > _FAR**0.5, np.copysign(np.inf, found), found)

    def ends(self, levels: Floats) -> tuple[Floats, Floats]:
        """The cut of each sum at its own level."""
        values = self.at(self.basis.corners(self.entry, *self.cuts(levels)))
        return self.totals(values.min(axis=1)), self.totals(values.max(axis=1))

    def highs_within(self, levels: Floats, budgets: Floats) -> Floats:
        """The high ends, if the shares by which a sum's entries move add up to at most its budget.

        That is the least, over a price for each share, of budget·price + what the cells gain at
        that price. It is exact unless a function bends upwards, and is then too high.
        """
        corners = self.basis.corners(self.entry, *self.cuts(levels))
        values, shares = self.at(corners), self.basis.shares(self.entry, corners)
        cells = np.arange(len(values))
        gains = values - np.where(shares == 0, values, -np.inf).max(axis=1, keepdims=True)
        low, high = np.zeros((2, self._count))
        np.maximum.at(high, self.owner, (gains / np.where(shares > 0, shares, 1.0)).max(axis=1))

        def best(prices: Floats) -> Ints:
            return (gains - prices[self.owner, None] * shares).argmax(axis=1)

        budgets = np.minimum(budgets, np.bincount(self.owner, minlength=self._count))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            spent = np.bincount(self.owner, shares[cells, best(middle)], self._count)
            low, high = np.where(spent > budgets, (middle, high), (low, middle))
        chosen = cells, best(high)
        unspent = budgets - np.bincount(self.owner, shares[chosen], self._count)
        return self.totals(values[chosen]) + high * unspent
