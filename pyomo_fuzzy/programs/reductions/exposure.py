"""How expressions depend on each atom, and so where they are least and greatest over a cut.

An expression is Σ atom·t(x), with one crisp function t per atom. Over intervals of the atoms
its ends are Σ middle·t ∓ radius·|t|, which is free of |·| wherever the sign of t is fixed.
radius·|t| is called the atom's deviation.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_fuzzy.formulas.expansion import Quadratic
from pyomo_fuzzy.programs.arrays import (
    CANCELLATION,
    Floats,
    Ints,
    Mask,
    Matrix,
    assemble,
    net_product,
    row_ranges,
)
from pyomo_fuzzy.programs.fuzzy import Summands, starts
from pyomo_fuzzy.programs.terms import Terms

_LARGEST_FORM = 500  # variables in a quadratic t whose sign is worth an eigenvalue test


@dataclass(frozen=True, eq=False)
class Exposure:
    """One entry for each pair of an expression (`owner`) and an atom in it.

    Attributes:
        functions: t of each pair, as a row over the terms.
        least: A lower bound on t at every feasible point. `most` is an upper one.
        linear: Whether t is affine. `constant` says whether it has no variable at all.
    """

    count: int
    owner: Ints
    atom: Ints
    functions: Matrix
    least: Floats
    most: Floats
    linear: Mask
    constant: Mask

    @classmethod
    def of(
        cls, expressions: Summands, count: int, terms: Terms, box: tuple[Floats, Floats]
    ) -> Exposure:
        ordered = expressions.only(np.lexsort((expressions.atom, expressions.owner)))
        first = starts(ordered.owner, ordered.atom)
        pair, pairs = np.cumsum(first) - 1, int(first.sum())
        functions = assemble(pair, ordered.term, ordered.weight, (pairs, len(terms)))
        least, most = row_ranges(functions, *terms.ranges(*box))
        curved = (ordered.term > 0) & (ordered.term < terms.first_variable)
        linear = np.bincount(pair, curved, pairs) == 0
        atom = ordered.atom[first]
        for k in np.flatnonzero((least < 0) & (most > 0) & ~linear & (atom > 0)):
            sign = _sign_of_row(functions[[k]], terms)
            least[k], most[k] = 0 if sign > 0 else least[k], 0 if sign < 0 else most[k]
        constant = np.bincount(pair, ordered.term > 0, pairs) == 0
        return cls(count, ordered.owner[first], atom, functions, least, most, linear, constant)

    @property
    def sign(self) -> Ints:
        """The sign of each t; 0 where it is not fixed."""
        return np.where(self.least >= 0, 1, np.where(self.most <= 0, -1, 0))

    def at(self, values: Floats) -> Matrix:
        """The crisp expressions when each pair's atom takes the given value."""
        shape = (self.count, len(values))
        chosen = assemble(self.owner, np.arange(len(values)), values, shape)
        return net_product(chosen, self.functions)

    def towards(self, low: Floats, high: Floats, direction: Floats, sign: Ints) -> Floats:
        """Each pair's value that takes its expression up (`direction` 1) or down (−1) furthest."""
        share = (1 + direction * sign) / 2
        low, high = low[self.atom], high[self.atom]
        with np.errstate(invalid="ignore"):
            between = low + share * (high - low)
        return np.where(share == 0, low, np.where(share == 1, high, between))


def _sign_of_row(function: Matrix, terms: Terms) -> int:
    numbers = function.indices.tolist()
    if any(terms.first_nonlinear <= number < terms.first_variable for number in numbers):
        return 0
    first, pairs = terms.first_variable, terms.pairs
    keys = [(k - first,) if k >= first else tuple(pairs[k - 1]) if k else () for k in numbers]
    return definite_sign(dict(zip(keys, function.data.tolist(), strict=True)))


def definite_sign(quadratic: Quadratic) -> int:
    """1 or −1 if a quadratic such as (x − y)² has that sign everywhere; else 0."""
    one = max((key for keys in quadratic for key in keys), default=0) + 1  # stands for the 1
    factors = np.array([(*keys, one, one)[:2] for keys in quadratic])
    weights = np.array(list(quadratic.values()))
    used, local = np.unique(factors, return_inverse=True)
    if len(used) > _LARGEST_FORM:
        return 0
    form = np.zeros((len(used), len(used)))
    np.add.at(form, tuple(local.reshape(-1, 2).T), weights)
    form += form.T
    if not np.diag(form).all():
        return 0
    unit = np.sqrt(abs(np.diag(form)))
    eigenvalues = np.linalg.eigvalsh(form / np.outer(unit, unit))
    noise = len(used) * CANCELLATION * abs(eigenvalues).max()
    return int(eigenvalues[0] >= -noise) - int(eigenvalues[-1] <= noise)
