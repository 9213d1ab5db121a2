"""The default rank of an objective at a plan that is given, as a solve would have ranked it."""

from __future__ import annotations

import math
from collections import defaultdict
from functools import cache

import numpy as np

from pyomo_fuzzy.limits.deadline import checked
from pyomo_fuzzy.numbers.basis import Basis
from pyomo_fuzzy.numbers.draws import Draws, NoMean
from pyomo_fuzzy.numbers.rankings import Average
from pyomo_fuzzy.programs.arrays import Floats, Matrix
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, starts
from pyomo_fuzzy.programs.played import Played, with_pairs_apart
from pyomo_fuzzy.programs.policy import Policy

_Monomials = list[tuple[tuple[int, ...], float]]
"""A sum of products of the functions of a basis, each with its weight."""


def rank_at(program: FuzzyProgram, which: int, x: Floats, as_mean: bool) -> float:
    """Term by term; or for a plan with rules that this side does not have, its mean."""
    side = program.side(which)
    atoms, atom, weights = program.evaluated(side, x)
    weights = np.nan_to_num(weights)
    if as_mean:
        try:
            return float(weights @ Draws(Basis(atoms)).means(atom)[atom])
        except NoMean:
            return math.nan
    firsts = np.append(np.flatnonzero(starts(side.term)), len(atom))
    by_term = Matrix((weights, atom, firsts), shape=(len(firsts) - 1, len(atoms)))
    rank = atoms.rank(by_term, Average()).sum()
    if program.ends[which, 0] >= 0:
        ends = program.decided(np.array([which]), (0.25, 0.5, 0.25))
        rank += ends.weight @ program.terms.values(x)[ends.term]
    return float(rank)


def mean_under(policy: Policy, which: int, x: Floats) -> float:
    """The mean of a side over the draws; NaN if it has none."""
    program = policy.adapting.program
    if not policy.adapting.in_summands(program, program.side(which)).any():
        return rank_at(program, which, x, as_mean=True)
    played, pairs = with_pairs_apart(policy, which, x)
    means = _Means(played)
    try:
        products = (weight * means.of_product(atom, i, j) for i, j, atom, weight in checked(pairs))
        return means.of_sum(means.monomials(0)) + sum(products)
    except NoMean:
        return math.nan


class _Means:
    """Those of the expressions that were played, and of their products."""

    def __init__(self, played: Played) -> None:
        self._played, self._draws = played, Draws(played.basis)
        self._of, self._entries = cache(self._draws.mean), cache(self._entries_in)

    def monomials(self, which: int) -> _Monomials:
        played, sums = self._played, self._played.sums
        return [
            ((int(played.first[k]), int(played.second[k]), int(sums.indices[j])), sums.data[j])
            for k in range(*np.searchsorted(played.owner, [which, which + 1]))
            for j in range(*sums.indptr[k : k + 2])
        ]

    def of_sum(self, monomials: _Monomials) -> float:
        return float(sum(weight * self._of(own) for own, weight in checked(monomials)))

    def of_product(self, atom: int, i: int, j: int) -> float:
        """E[atom·A·B] is E[atom·A]·E[B], but for the pairs of monomials that share an entry."""
        left = [((atom, *own), weight) for own, weight in self.monomials(i)]
        right, having = self.monomials(j), defaultdict(list)
        for k, (own, _) in enumerate(right):
            for entry in self._entries(own):
                having[entry].append(k)
        mean = self.of_sum(left) * self.of_sum(right)
        for one, weight in left:
            for k in {k for entry in self._entries(one) for k in having[entry]}:
                other, factor = right[k]
                mean += weight * factor * (self._of(one + other) - self._of(one) * self._of(other))
        return float(mean)

    def _entries_in(self, functions: tuple[int, ...]) -> set[int]:
        rows = self._played.basis.entries
        return {int(e) for k in functions for e in rows.indices[slice(*rows.indptr[k : k + 2])]}
