"""A rank that is an integral over α of a function of the variables, and the quadrature in its
place.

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

_SMOOTH_NODES = 12  # on one span
_KINKED_NODES = 3  # on one span of a function with kinks, whose spans get split anyway
_REFERENCE_NODES = 16  # in each half of a span, for the figure that a rule is held against
_ACCEPTED = 0.1  # of the run's tolerance: the error that one integral may have
_AIMED_AT = 0.05  # of that error, so that the next solution passes too
_WORST = 0.05  # of the largest error: the spans that are halved. Others may only show rounding
_MOST_HALVINGS, _MOST_BREAKS = 60, 250
_OFFSET = 1e-4  # of a function's terms: the least that its variation counts as, above rounding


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
        """Return the levels and weights of a Gauss rule on each span between `breaks`."""
        # With kinks each node has variables, and those of crowded nodes weigh too little for an LP.
        nodes = _KINKED_NODES if self.has_kinks else _SMOOTH_NODES
        is_plain = self.has_kinks or self.ranking.is_smooth_for(self.numbers)
        return self.ranking.rule({*breaks, *kinks_of(self.numbers)}, nodes, is_plain)

    def is_exact(self, x: Floats, terms: Floats, tolerance: float) -> bool:
        """Whether the quadrature meets `tolerance` at the solution `x`, with the values `terms`."""
        errors = self._errors(x, terms, self.breaks)[1]
        return bool(abs(errors.sum()) <= _ACCEPTED * tolerance)

    def refined(self, x: Floats, terms: Floats, tolerance: float) -> frozenset[float]:
        """Return breaks that make the quadrature meet `tolerance` at `x`, as far as they can.

        The spans with the largest errors are halved in turn. `terms` are the terms' values at `x`.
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
