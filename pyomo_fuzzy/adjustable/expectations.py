"""Means over the draws of the data.

Each entry is drawn by itself: a level is chosen uniformly, and then either end of that cut with
equal odds. So the mean of an entry is its default rank. That of p·q is the product of their ranks,
where the rank of p·q has the two move together.
"""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.formulas.nodes import FUNCTIONS, Node, Product, degree, evaluate, occurrences
from pyomo_fuzzy.numbers.basis import Basis
from pyomo_fuzzy.numbers.rankings import Average, gauss_rule
from pyomo_fuzzy.runtime.deadline import checked

_NODES = 8  # Gauss points between two breakpoints, which are exact up to degree 15
_HALVINGS = (0, 2, 6, 14, 30, 60)  # ever finer splits towards level 0, for poles and tails
_MOST_POINTS = 5_000_000
_SETTLED = 1e-9  # a change below this share of the mean magnitude ends the refinement
_ROUNDING = 1e-13  # a mean below this share of the mean magnitude is 0
_NO_MEAN = (
    "With adaptive=, a cost is its mean over the data, and none could be found for a term in "
    "{entries}. Their tails may be too heavy, or too many of them share one function. Give the "
    "term a FuzzyParam of its own, with finite ends."
)


class NoMean(Unsupported):
    """A mean could not be found: it has no finite value, or too many entries in one function."""


class _Factor(NamedTuple):
    """One factor of a product whose mean is wanted.

    Attributes:
        node: A formula in the entries.
        hinge: If not 0, the factor is this function of the basis, a hinge on the entry `node`.
        centre: What is subtracted from the factor, if anything.
    """

    node: Node
    hinge: int = 0
    centre: float | None = None


class Expectations:
    """The means of the functions of a basis, and of their products."""

    def __init__(self, basis: Basis) -> None:
        """Start with empty caches: of the means of products, and of each entry's Gauss rules."""
        self.basis = basis
        self._known: dict[tuple[_Factor, ...], float] = {}
        self._quadratures: dict[tuple[int, int], tuple[Floats, Floats]] = {}

    @cached_property
    def _means(self) -> Floats:
        """The mean of each basis function: known for trapezoids, and else NaN until asked for."""
        means, atoms = np.full(len(self.basis), np.nan), self.basis.atoms
        is_trapezoid = ~np.isnan(atoms.corners[:, 0])
        means[: len(atoms)][is_trapezoid] = Average().of_corners(atoms.corners[is_trapezoid])
        return means

    def means(self, functions: Ints) -> Floats:
        """Return an array over the whole basis, with the means of at least `functions`."""
        basis, means = self.basis, self._means
        for k in checked(np.unique(functions[np.isnan(means[functions])]).tolist()):
            is_entry = k < len(basis.atoms) and not basis.is_formula[k]
            means[k] = Average()(basis.atoms.numbers[k]) if is_entry else self.mean([k])
        return means

    def mean(self, whole: Sequence[int], centred: Sequence[int] = ()) -> float:
        """Return the mean of a product of basis functions, over independent draws of the entries.

        Factors that share no entry are independent, so their means multiply.

        Args:
            whole: The numbers of the functions that are factors as they are.
            centred: Those of the functions f that give a factor f − E[f].
        """
        factors = [self._factor(k, self.means(np.array([k]))[k]) for k in centred]
        for factor in (self._factor(k) for k in whole if k):
            parts = factor.node.factors if isinstance(factor.node, Product) else ()
            factors += [_Factor(Product((part,))) for part in parts] or [factor]
        groups = _independent(factors)
        if any(len(group) == 1 and group[0].centre is not None for group in groups):
            return 0.0
        return math.prod(map(self._of_group, groups))

    def _factor(self, function: int, centre: float | None = None) -> _Factor:
        """Return basis function number `function`, less any `centre`, as a factor of a product.

        It is the formula of its atom, with the function's number if it is a hinge on that atom.
        """
        atoms, atom = self.basis.atoms, int(self.basis.atom[function])
        return _Factor(atoms.formulas.get(atom, atom), function * (function != atom), centre)

    def _of_group(self, factors: tuple[_Factor, ...]) -> float:
        """Return the mean of a product of dependent factors, which is integrated only once."""
        if factors not in self._known:
            self._known[factors] = self._integrated(factors)
        return self._known[factors]

    @np.errstate(all="ignore")
    def _integrated(self, factors: tuple[_Factor, ...]) -> float:
        """Return the mean of the product of `factors`, by Gauss quadrature over their entries.

        The grid is refined towards level 0, by the steps of `_HALVINGS`, until the mean settles.
        One pass is exact for a polynomial of low degree in trapezoids.

        Raises:
            NoMean: If it does not settle, or the grid grows too large.
        """
        entries = list({entry: 0 for factor in factors for entry in occurrences(factor.node)})
        is_linear = all(self.basis.atoms.numbers[entry]._corners for entry in entries)
        is_exact = is_linear and sum(degree(factor.node) for factor in factors) < 2 * _NODES
        last = math.nan
        for halvings in _HALVINGS:
            axes = (self._quadrature(entry, halvings) for entry in entries)
            points, weights = zip(*axes, strict=True)
            if math.prod(map(len, points)) > _MOST_POINTS:
                break
            grid = dict(zip(entries, np.ix_(*points), strict=True))
            values = (self._values(factor, grid) for factor in factors)
            parts = math.prod(values, start=reduce(np.multiply.outer, weights))
            mean, size = float(parts.sum()), float(abs(parts).sum())
            if is_exact or abs(mean - last) <= _SETTLED * size:
                return mean if abs(mean) > _ROUNDING * size else 0.0
            last = mean
        raise NoMean(_NO_MEAN, entries=entries)

    def _values(self, factor: _Factor, grid: dict[int, Floats]) -> Any:
        """Evaluate `factor` on a grid: its formula, then its hinge if any, less its centre.

        `grid` maps each entry to its values, each along its own axis, so that they broadcast.
        """
        values = evaluate(factor.node, grid, FUNCTIONS)
        if factor.hinge:
            at = self.basis.hinge_at[factor.hinge - len(self.basis.atoms)]
            values = np.maximum(values - at, 0.0)
        return values - (factor.centre or 0.0)

    def _quadrature(self, entry: int, halvings: int) -> tuple[Floats, Floats]:
        """Return the points and weights of a Gauss rule for the draws of the atom `entry`.

        A draw is either end of the cut at a uniform level. So the points are both ends at each
        Gauss level, with half its weight each. The range of levels is split where an end has a kink
        or passes a hinge's breakpoint, and at 1/2, 1/4, …, `halvings` times.

        A hinge is max(entry − breakpoint, 0). The halvings put more nodes near level 0, where poles
        and long tails are.
        """
        if (entry, halvings) not in self._quadratures:
            atoms, alone = self.basis.atoms, np.array([entry])
            number = atoms.numbers[entry]
            knots = {*number._kinks, *map(number.membership, self.basis.breaks(alone)[0].tolist())}
            knots |= {0.5**k for k in range(halvings + 1)}
            levels, weights = gauss_rule(knots, _NODES, bool(number._corners))
            ends = np.ravel(atoms.table.cuts(alone, levels[None]))
            self._quadratures[entry, halvings] = ends, np.tile(weights / 2, 2)
        return self._quadratures[entry, halvings]


def _independent(factors: list[_Factor]) -> list[tuple[_Factor, ...]]:
    """Partition the factors into groups, no two of which share an entry."""
    groups: list[tuple[set[int], tuple[_Factor, ...]]] = []
    for factor in factors:
        entries = set(occurrences(factor.node))
        joined = [group for group in groups if group[0] & entries]
        groups = [group for group in groups if not group[0] & entries]
        members = (*(member for _, group in joined for member in group), factor)
        groups.append((entries.union(*(shared for shared, _ in joined)), members))
    return [members for _, members in groups]
