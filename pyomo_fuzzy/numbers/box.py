"""The atoms of a program over a box of data, as plain arrays that a worker can be sent."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pyomo_fuzzy.formulas.intervals import Box, enclose
from pyomo_fuzzy.formulas.nodes import Product, occurrences
from pyomo_fuzzy.numbers.ranges import exact_range

Floats = NDArray[np.float64]

_HALVINGS = 52


@dataclass(frozen=True, eq=False)
class DataBox:
    """An interval for each atom. "Data" are a value for each atom, with formulas worked out.

    Attributes:
        formulas: For each atom that is not an entry, its formula in the entries.
    """

    low: Floats
    high: Floats
    formulas: dict[int, Product]

    @cached_property
    def free(self) -> NDArray[np.intp]:
        """The entries whose interval is more than a point."""
        return np.setdiff1d(np.flatnonzero(self.low < self.high), list(self.formulas))

    def entries_of(self, atom: int) -> list[int]:
        return list(occurrences(self.formulas.get(atom, atom)))

    def _box(self, atom: int, low: Floats, high: Floats) -> Box:
        return {entry: (float(low[entry]), float(high[entry])) for entry in self.entries_of(atom)}

    def at(self, shares: Floats | float) -> Floats:
        """The data in which each entry is at its low end (−1), its high end (1), or between."""
        middle = (self.low + self.high) / 2 + shares * (self.high - self.low) / 2
        inner = np.where(np.greater_equal(shares, 1), self.high, middle)
        return self.completed(np.where(np.less_equal(shares, -1), self.low, inner))

    def completed(self, values: Floats) -> Floats:
        """`values`, with each formula worked out from its entries."""
        values = values.copy()
        for atom, formula in self.formulas.items():
            values[atom] = enclose(formula, self._box(atom, values, values))[0][0]
        return values

    def slopes_by_entry(self, slopes: Floats, data: Floats) -> Floats:
        """The chain rule at `data`: from slopes in the atoms to slopes in the entries."""
        total = slopes.copy()
        for atom, formula in self.formulas.items():
            total[atom] = 0.0
            if slopes[atom]:
                partials = enclose(formula, self._box(atom, data, data), slopes=True)[1]
                for entry, (partial, _) in partials.items():
                    total[entry] += slopes[atom] * partial
        return total

    def nearest(self, shares: Floats, weights: Floats) -> Floats:
        """Data that put the atoms at these shares of their intervals, as far as all can be.

        Where atoms want one entry at different places, it goes to their weighted mean.
        """
        wanted, total = shares * weights, weights.copy()
        middle = self.at(0.0)
        for atom in (atom for atom in self.formulas if weights[atom]):
            slopes = enclose(self.formulas[atom], self._box(atom, middle, middle), slopes=True)[1]
            signs = {entry: float(np.sign(slope)) for entry, (slope, _) in slopes.items()}
            share = self._along(atom, signs, shares[atom])
            for entry, sign in signs.items():
                wanted[entry] += weights[atom] * sign * share
                total[entry] += weights[atom]
        means = np.divide(wanted, total, out=np.zeros(len(total)), where=total > 0)
        return self.at(np.where(abs(means) > 1 - 1e-12, np.sign(means), means))

    def _along(self, atom: int, signs: dict[int, float], share: float) -> float:
        """How far to move a formula's entries, each in its direction, to reach `share`."""
        if abs(share) >= 1:
            return share
        middle, radius = (self.high + self.low) / 2, (self.high - self.low) / 2
        below, above, target = -1.0, 1.0, middle[atom] + share * radius[atom]
        for _ in range(_HALVINGS):
            step = (below + above) / 2
            point = {k: (middle[k] + step * sign * radius[k],) * 2 for k, sign in signs.items()}
            short = enclose(self.formulas[atom], point)[0][0] < target
            below, above = (step, above) if short else (below, step)
        return (below + above) / 2

    def narrowed(self, entry: int, low: float, high: float) -> DataBox:
        """The box in which one entry has another interval."""
        lows, highs = self.low.copy(), self.high.copy()
        lows[entry], highs[entry] = low, high
        for atom, formula in self.formulas.items():
            if entry in self.entries_of(atom):
                lows[atom], highs[atom] = exact_range(formula, self._box(atom, lows, highs))
        return replace(self, low=lows, high=highs)
