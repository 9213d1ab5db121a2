"""Random draws of fuzzy entries, by the convention that `draws.py` takes its means over.

One uniform number u gives both choices. Below ½ it is the low end of the cut at the level 2u, and
above it the high end at 2 − 2u. So a draw rises with u, and entries move together if their u do.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_fuzzy.limits.deadline import checked
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.combinations import Floats, Ints, corners_of

_LOWEST_LEVEL = 1e-16  # at 0, a support may have no end


class Sampler:
    """Draws the same sets of data from one seed, however many are asked for at a time.

    The entries of a group share one factor of a Gaussian copula. That leaves each entry's own
    draws as they were.
    """

    def __init__(
        self, numbers: Sequence[FuzzyNumber], group: Ints, correlation: Floats, seed: int | None
    ) -> None:
        """`group` and `correlation` have a figure for each number."""
        self._numbers, self._corners = numbers, corners_of(numbers).reshape(-1, 4)
        self._own, self._common = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(2))
        self._tied = np.flatnonzero(correlation > 0)
        self._groups, self._group = int(group.max(initial=-1)) + 1, group[self._tied]
        self._correlation = correlation[self._tied, None]

    def draw(self, count: int) -> Floats:
        """A row for each number, and a column for each of the next `count` sets."""
        sides = 2 * self._uniforms(count) - 1  # from −1 at the low end to 1 at the high end
        a, b, c, d = self._corners.T[:, :, None]
        values = np.minimum(sides, 0.0) * (b - a)
        values += np.maximum(sides, 0.0) * (d - c)
        values += np.where(sides < 0, b, c) if (b < c).any() else b
        for k in checked(np.flatnonzero(np.isnan(a)).tolist()):
            levels = np.maximum(1 - abs(sides[k]), _LOWEST_LEVEL)
            values[k] = np.where(sides[k] < 0, *self._numbers[k]._cuts_at(levels))
        return values

    def _uniforms(self, count: int) -> Floats:
        uniforms = self._own.random((count, len(self._numbers))).T.copy()
        if len(self._tied):
            from scipy.special import ndtr, ndtri

            common = self._common.standard_normal((count, self._groups)).T[self._group]
            own = ndtri(np.maximum(uniforms[self._tied], _LOWEST_LEVEL))
            share = self._correlation
            uniforms[self._tied] = ndtr(np.sqrt(share) * common + np.sqrt(1 - share) * own)
        return uniforms
