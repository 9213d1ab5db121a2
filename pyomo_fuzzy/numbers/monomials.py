"""Products of trapezoids, such as holding cost × demand, as arrays.

If no factor's support has 0 inside it, a product is monotone in each factor, and the ends of its
cut are products of the factors' ends. A sum of such products has the sums of those ends, unless one
entry is wanted high by one product and low by another.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from pyomo_fuzzy.formulas.nodes import Product
from pyomo_fuzzy.numbers.rankings import Quadrature

Floats = NDArray[np.float64]

_MOST_DEGREE = 16  # a ranking's quadrature is exact up to here


class Monomials:
    """The atoms that are trapezoids, or products of whole powers of one-signed trapezoids.

    Attributes:
        known: Which atoms those are.
    """

    def __init__(self, corners: Floats, formulas: dict[int, Product]) -> None:
        count = len(corners)
        table = [
            (atom, entry if isinstance(entry, int) else atom, power)  # its own corners are NaN
            for atom, formula in formulas.items()
            for entry, power in formula.factors
        ]
        atom, entry, power = np.array(table, float).reshape(-1, 3).T
        atom, entry = atom.astype(int), entry.astype(int)
        sign = (corners[:, 0] >= 0) * 1.0 - ((corners[:, 3] <= 0) & (corners[:, 0] < 0))
        unfit = (sign[entry] == 0) | (power < 1) | (power % 1 != 0)
        fit = (np.bincount(atom, unfit, count) == 0) & (
            np.bincount(atom, power, count) <= _MOST_DEGREE
        )
        self._products = fit & (np.bincount(atom, minlength=count) > 0)
        self.known = self._products | ~np.isnan(corners[:, 0])
        kept = self._products[atom]
        self._atom, self._entry, self._power = atom[kept], entry[kept], power[kept]
        self._corners, self._sign = corners, sign
        minuses = np.bincount(self._atom, self._power * (sign[self._entry] < 0), count)
        self._product_sign = 1 - 2 * (minuses % 2)

    def cuts(self, alpha: float) -> tuple[Floats, Floats]:
        """The low and high end of every atom; NaN where it is not known."""
        a, b, c, d = self._corners.T
        low, high = (1 - alpha) * a + alpha * b, (1 - alpha) * d + alpha * c
        low, high = np.where(a == b, a, low), np.where(c == d, d, high)
        if len(self._atom):
            sizes = np.sort(abs(np.array([low, high])[:, self._entry]), axis=0) ** self._power
            ends = np.array([self._product_sign] * 2, float)
            for end, size in zip(ends, sizes, strict=True):
                np.multiply.at(end, self._atom, size)
            low, high = np.where(self._products, np.sort(ends, axis=0), [low, high])
        return low, high

    def add_up(self, coefficients: sp.csr_array) -> NDArray[np.bool_]:
        """Which rows, of weights on the atoms, have the sums of their atoms' ends as their own."""
        count, own = len(self.known), np.flatnonzero(~self._products)
        rises = np.append(
            self._product_sign[self._atom] * self._sign[self._entry], np.ones(len(own))
        )
        places = (np.append(self._atom, own), np.append(self._entry, own))
        spread = self._corners[places[1], 0] < self._corners[places[1], 3]
        pulls, signs = sp.csr_array((rises * spread, places), (count, count)), coefficients.sign()
        disagreeing = (abs(signs) @ abs(pulls) - abs(signs @ pulls)).sum(axis=1)
        return (disagreeing == 0) & (abs(signs) @ ~self.known == 0)

    def rank(self, coefficients: sp.csr_array, rule: Quadrature) -> Floats:
        """The ranks of rows that add up."""
        cuts = np.nan_to_num([self.cuts(alpha) for alpha in rule.levels])
        low, high = np.tensordot(rule.weights, cuts, 1)
        middle, radius = (low + high) / 2, (high - low) / 2
        return coefficients @ middle + (2 * rule.share - 1) * (abs(coefficients) @ radius)
