"""The fuzzy quantities of a program, and arrays of their linear combinations."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.formulas.nodes import Node, Product, Total, occurrences
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.formula import Formula
from pyomo_fuzzy.numbers.kinds import Triangular, from_corners
from pyomo_fuzzy.numbers.monomials import Monomials
from pyomo_fuzzy.numbers.rankings import Average, Floats, Ranking
from pyomo_fuzzy.numbers.sums import weighted_sum

ONE = Triangular(1, 1, 1)
_CANCELLATION = 8 * np.finfo(float).eps
_CURVED = (np.nan,) * 4


class Atoms:
    """The building blocks of coefficients: every coefficient is a weighted sum of atoms.

    Atom 0 is the crisp 1. Any other is a parameter entry, or a product such as p·q or 1/(1 + p)
    whose formula refers to entries by their atom numbers.
    """

    def __init__(self, numbers: Sequence[FuzzyNumber], formulas: dict[int, Product]) -> None:
        self.numbers = numbers
        self.formulas = formulas

    def __len__(self) -> int:
        return len(self.numbers)

    @cached_property
    def corners(self) -> Floats:
        """One row (a, b, c, d) per atom; NaN where the atom is not a trapezoid."""
        return np.array([number._corners or _CURVED for number in self.numbers])

    @cached_property
    def _monomials(self) -> Monomials:
        return Monomials(self.corners, self.formulas)

    def cuts(self, alpha: float) -> tuple[Floats, Floats]:
        """The low and high end of every atom at level `alpha`."""
        low, high = self._monomials.cuts(alpha)
        for atom in np.flatnonzero(~self._monomials.known).tolist():
            low[atom], high[atom] = self.numbers[atom]._cut(alpha)
        return low, high

    def expected_intervals(self) -> tuple[Floats, Floats]:
        """(∫low dα, ∫high dα) of every atom."""
        each = sp.eye_array(len(self), format="csr")
        return self.rank(each, Average(0.0)), self.rank(each, Average(1.0))

    def ranks_of_entries(self, ranking: Ranking) -> Floats:
        """The rank of each entry, and 0 for each formula."""
        is_entry = ~np.isin(np.arange(len(self)), list(self.formulas))
        each = sp.csr_array(sp.diags_array(is_entry.astype(float)))
        each.eliminate_zeros()
        return self.rank(each, ranking)

    def with_formulas(self, nodes: Sequence[Node]) -> Atoms:
        """These atoms and one more for each formula in the entries."""
        added = {len(self) + k: Product(((node, 1),)) for k, node in enumerate(nodes)}
        numbers = [*self.numbers, *(Formula(node, self.numbers) for node in added.values())]
        return Atoms(numbers, self.formulas | added)

    def with_products(self, left: np.ndarray, right: np.ndarray) -> tuple[Atoms, np.ndarray]:
        """These atoms and any new ones that it takes, and the atom of each left·right."""
        result, both = np.maximum(left, right), (left > 0) & (right > 0)
        if not both.any():
            return self, result
        numbers, formulas = list(self.numbers), dict(self.formulas)
        known = {frozenset(formula.factors): atom for atom, formula in formulas.items()}
        pairs, place = np.unique(np.column_stack([left, right])[both], axis=0, return_inverse=True)
        found = []
        for pair in pairs.tolist():
            powers: Counter[Node] = Counter()
            for atom in pair:
                powers.update(dict(formulas[atom].factors) if atom in formulas else {atom: 1})
            product = Product(tuple(powers.items()))
            if frozenset(product.factors) not in known:
                known[frozenset(product.factors)], formulas[len(numbers)] = len(numbers), product
                numbers.append(Formula(product, numbers))
            found.append(known[frozenset(product.factors)])
        result[both] = np.array(found)[place.ravel()]
        return Atoms(numbers, formulas), result

    def in_conflict(self, atoms: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        """Which uses of atoms cannot have their way, since another wants an entry elsewhere.

        Each use pulls its atom to its high end (1), its low end (−1) or either (0).
        """
        plain = ~np.isin(atoms, list(self.formulas))
        use, entry, pull = [np.flatnonzero(plain)], [atoms[plain]], [pulls[plain]]
        for k in np.flatnonzero(~plain):
            directions = Formula(self.formulas[atoms[k]], self.numbers).directions()
            use.append(np.full(len(directions), k))
            entry.append(np.array(list(directions)))
            pull.append(pulls[k] * np.array(list(directions.values())))
        uses, entries = np.concatenate(use), np.concatenate(entry)
        count = np.bincount(entries, minlength=len(self))
        agreed = abs(np.bincount(entries, np.concatenate(pull), len(self))) == count
        spread = ~(self.corners[:, 0] == self.corners[:, 3])
        return np.bincount(uses, ((count > 1) & ~agreed & spread)[entries], len(atoms)) > 0

    def entries_of(self, atom: int) -> list[int]:
        """The parameter entries on which an atom depends."""
        return list(occurrences(self.formulas.get(atom, atom)))

    def combination(self, atoms: np.ndarray, weights: Floats) -> FuzzyNumber:
        """Σ weight·atom as one number. An entry that several atoms share is one quantity."""
        atoms, position = np.unique(atoms, return_inverse=True)
        weights = np.bincount(position, weights, minlength=len(atoms)).astype(float)
        atoms, weights = atoms[weights != 0], weights[weights != 0]
        corners = self.corners[atoms]
        if not np.isnan(corners).any():
            return from_corners(*(abs(weights) @ _oriented(corners, weights)))
        parts = []
        for group in self._sharing_entries(
            dict(zip(atoms.tolist(), weights.tolist(), strict=True))
        ):
            if len(group) == 1:
                parts.append((group[0][1], self.numbers[group[0][0]]))
            else:
                terms: list[tuple[Node, float]] = [(self.formulas.get(a, a), w) for a, w in group]
                parts.append((1.0, Formula(Total(tuple(terms), 0.0), self.numbers)))
        return weighted_sum(parts)

    def _sharing_entries(self, weights: dict[int, float]) -> list[list[tuple[int, float]]]:
        leader: dict[int, int] = {}

        def root(key: int) -> int:
            while leader.setdefault(key, key) != key:
                leader[key] = leader[leader[key]]
                key = leader[key]
            return key

        for atom in weights.keys() & self.formulas.keys():
            first, *others = map(root, self.entries_of(atom))
            leader[atom] = first
            for other in others:
                leader[other] = first
        groups: dict[int, list[tuple[int, float]]] = {}
        for atom, weight in weights.items():
            groups.setdefault(root(atom), []).append((atom, weight))
        return list(groups.values())

    def rank(self, coefficients: sp.csr_array, ranking: Ranking) -> Floats:
        """Rank each row of `coefficients`, which holds the weights of the atoms."""
        count, atoms, weights = coefficients.shape[0], coefficients.indices, coefficients.data
        sizes = np.diff(coefficients.indptr)
        owner = np.repeat(np.arange(count), sizes)
        parts = abs(weights)[:, None] * _oriented(self.corners[atoms], weights)
        corners = np.column_stack([np.bincount(owner, part, minlength=count) for part in parts.T])

        ranks = corners[:, 0].astype(float)
        fuzzy = np.bincount(owner, atoms > 0, minlength=count) > 0
        curved = np.isnan(ranks)
        straight = fuzzy & ~curved
        ranks[straight] = ranking.of_corners(corners[straight])
        # What rounding leaves of a rank of 0 could pass for negative curvature.
        ranks[straight & (abs(ranks) <= _CANCELLATION * abs(corners).max(axis=1))] = 0.0

        if curved.any() and (rule := ranking.quadrature([])) is not None:
            rows = np.flatnonzero(curved)
            rows = rows[self._monomials.add_up(coefficients[rows])]
            ranks[rows], curved[rows] = self._monomials.rank(coefficients[rows], rule), False
        known: dict[tuple[bytes, bytes], float] = {}  # integrals are slow, and coefficients repeat
        for row in np.flatnonzero(curved):
            span = slice(*coefficients.indptr[row : row + 2])
            scale = abs(weights[span]).max() if ranking.additive else 1.0
            key = (atoms[span].tobytes(), (weights[span] / scale).tobytes())
            if key not in known:
                known[key] = ranking(self.combination(atoms[span], weights[span] / scale))
            ranks[row] = scale * known[key]
        return ranks


def _oriented(corners: Floats, weights: Floats) -> Floats:
    """The corners of each number, or of its negative where its weight is negative."""
    return np.where(weights[:, None] < 0, -corners[:, ::-1], corners)
