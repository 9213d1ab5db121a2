"""Ranks that are integrals over α of a function of the variables, and their quadratures.

The quadrature is exact to many digits while that function is smooth in α. Near a pole, or where the
worst data change from one end to the other, it is not, and where that happens depends on the
solution. So a solution is found first, the spans of α that are wrong for it are split, and so on.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from pyomo_fuzzy.arrays import Floats, sums
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.rankings import Average, Quadrature, kinks_of

_SMOOTH_NODES = 12  # Gauss nodes on one span of α
_KINKED_NODES = 3  # the same for a function with kinks, whose spans get split anyway
_REFERENCE_NODES = 16  # nodes in each half of a span, for the rule that measures the error
_ACCEPTED = 0.1  # the error that one integral may have, as a share of the run's tolerance
_AIMED_AT = 0.05  # refining aims at this share of that error, so that the next solution passes too
_WORST = 0.05  # a span is halved if its error is above this share of the largest
_MOST_HALVINGS, _MOST_BREAKS = 60, 250
_OFFSET = 1e-4  # this share of a function's terms is added to its variation, to cover rounding


@dataclass(frozen=True, eq=False)
class Meshes:
    """The levels at which each integral's rule starts anew.

    Attributes:
        unchecked: Whether no solution will come to refine them by. They then start fine.
    """

    breaks: Mapping[Hashable, frozenset[float]] = field(default_factory=dict)
    unchecked: bool = False


@dataclass(frozen=True, eq=False)
class Integral:
    """∫ function(α) under the weights of `ranking`.

    Attributes:
        key: The same in each reformulation of a model.
        function: From a solution, the values of the program's terms there, and levels: its values,
            and the sizes of what they are sums of.
        numbers: The fuzzy data in it.
        breaks: The levels at which the quadrature starts a new span.
        origin: The origin of its row.
        has_kinks: Whether the worst data can change their end from one level to the next.
        has_binaries: Whether each level takes binaries, so that few levels matter much.
    """

    key: Hashable
    function: Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]
    ranking: Average
    numbers: Sequence[FuzzyNumber]
    breaks: frozenset[float]
    origin: int
    has_kinks: bool
    has_binaries: bool

    def rule(self, breaks: Iterable[float]) -> Quadrature:
        """Return the levels and weights of a Gauss rule on each span between `breaks`.

        Spans also end where the data's sides bend. An integrand that `has_kinks` of its own gets
        few nodes on each, since its spans will be split anyway.
        """
        # With kinks each node has variables, and those of crowded nodes weigh too little for an LP.
        nodes = _KINKED_NODES if self.has_kinks else _SMOOTH_NODES
        is_plain = self.has_kinks or self.ranking.is_smooth_for(self.numbers)
        return self.ranking.rule({*breaks, *kinks_of(self.numbers)}, nodes, is_plain)

    def is_exact(self, x: Floats, terms: Floats, tolerance: float) -> bool:
        """Whether the quadrature's relative error at the solution `x` is small enough.

        That is the share `_ACCEPTED` of `tolerance`. `terms` are the program's terms' values at
        `x`.
        """
        errors = self._errors(x, terms, self.breaks)[1]
        return bool(abs(errors.sum()) <= _ACCEPTED * tolerance)

    def refined(self, x: Floats, terms: Floats, tolerance: float) -> frozenset[float]:
        """Return α-levels at which to split the quadrature, so that it meets `tolerance` at `x`.

        `terms` are the values of the program's terms at the solution `x`. Spans whose error is
        above `_WORST` of the largest are halved, until the total is well within the tolerance or a
        limit on rounds or breaks is met. If each level costs binaries, only the new breaks at kinks
        are kept, provided that they suffice.
        """
        breaks = self.breaks
        for _ in range(_MOST_HALVINGS):
            middles, errors = self._errors(x, terms, breaks)
            errors = abs(errors)
            rough = middles[errors > _WORST * errors.max()]
            is_done = not errors.sum() > _AIMED_AT * _ACCEPTED * tolerance
            if is_done or len(breaks) + len(rough) > _MOST_BREAKS:
                break
            breaks |= set(rough.tolist())
        if self.has_binaries:
            lean = replace(self, breaks=self.breaks | _deepest(breaks))
            return lean.breaks if lean.is_exact(x, terms, tolerance) else breaks
        return breaks

    @np.errstate(all="ignore")
    def _errors(self, x: Floats, terms: Floats, breaks: Iterable[float]) -> tuple[Floats, Floats]:
        """Return the middle of each span, and the quadrature's error on it at the solution `x`.

        The error is taken against a finer rule, and is relative to the function's variation.

        The spans of α lie between `breaks` and the data's kinks, and `terms` are the values of the
        program's terms at `x`. The variation counts as at least `_OFFSET` of the size of the
        function's parts, so that rounding in a constant function is no error.
        """
        ends = sorted({0.0, 1.0, *breaks, *kinks_of(self.numbers)})
        middles = np.array([(start + end) / 2 for start, end in pairwise(ends)])
        rule = self.rule(ends)
        is_smooth = self.ranking.is_smooth_for(self.numbers)
        finer = self.ranking.rule([*ends, *middles], _REFERENCE_NODES, is_smooth)
        levels = np.append(rule.levels, finer.levels)
        weights = np.append(rule.weights, -finer.weights)
        values, sizes = self.function(x, terms, levels)
        mean = finer.weights @ values[len(rule.levels) :]
        size = finer.weights @ abs(values[len(rule.levels) :] - mean) + _OFFSET * np.median(sizes)
        span = np.searchsorted(ends[1:-1], levels)
        return middles, sums(span, weights * (values - mean), len(middles)) / (size or 1.0)


def _deepest(breaks: Iterable[float]) -> set[float]:
    """Return the breaks between two spans that are no wider than their neighbours.

    Halving went furthest there, so those are the kinks. The other breaks only led the way.
    """
    ends = np.array(sorted({0.0, 1.0, *breaks}))
    widths = np.diff(ends)
    around = np.concatenate([[np.inf], widths, [np.inf]])
    least = (widths <= around[:-2]) & (widths <= around[2:])
    return set(ends[1:-1][least[:-1] & least[1:]].tolist())
