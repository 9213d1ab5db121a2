"""What is counted as a plan is played."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Ints, Mask, distinct_pairs, largest, sums


@dataclass(frozen=True, eq=False)
class Misses:
    """Each miss of a limit in a set. Its amount is NaN where the limit has no value."""

    limit: Ints
    set: Ints
    amount: Floats

    def plus(self, other: Misses) -> Misses:
        parts = zip(vars(self).values(), vars(other).values(), strict=True)
        return Misses(*map(np.concatenate, parts))

    def merged(self) -> Misses:
        """A limit with two sides has at most one miss in a set."""
        limit, own_set, place = distinct_pairs(self.limit, self.set)
        return Misses(limit, own_set, sums(place, self.amount, len(limit)))


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums over some sets.

    Attributes:
        failed: The sets in which anything fails.
        counts: For each limit, the sets in which it does. `totals`, `squares` and `worst` are the
            sum of its misses, that of their squares, and the greatest.
        unnamed: The sets that fail with no miss to show for it.
        unproved: The sets whose new plan, or whose want of one, was not proved.
    """

    sets: int
    failed: int
    counts: Floats
    totals: Floats
    squares: Floats
    worst: Floats
    unnamed: int = 0
    unproved: int = 0

    @classmethod
    def empty(cls, limits: int) -> Tally:
        return cls(0, 0, *np.zeros((4, limits)))

    @classmethod
    @np.errstate(invalid="ignore", over="ignore")
    def of(cls, misses: Misses, failed: Mask, limits: int, unproved: int = 0) -> Tally:
        limit, amount = misses.limit, misses.amount
        counts, totals, squares = (sums(limit, amount**power, limits) for power in (0, 1, 2))
        worst = largest(limit, amount, limits)
        count, named = int(failed.sum()), int(np.count_nonzero(np.bincount(misses.set)))
        return cls(len(failed), count, counts, totals, squares, worst, count - named, unproved)

    def plus(self, other: Tally) -> Tally:
        return Tally(
            self.sets + other.sets,
            self.failed + other.failed,
            self.counts + other.counts,
            self.totals + other.totals,
            self.squares + other.squares,
            np.maximum(self.worst, other.worst),
            self.unnamed + other.unnamed,
            self.unproved + other.unproved,
        )
