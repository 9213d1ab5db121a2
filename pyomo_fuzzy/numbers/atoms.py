"""The fuzzy quantities of a program: their cuts, and the ranks of their weighted sums.

`Atoms` holds them as fuzzy numbers. `DataBox` holds one interval for each, as plain arrays that a
worker can be sent.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.arrays import CANCELLATION, Floats, Ints, Mask, padded, row_numbers, sums
from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.formulas.intervals import Box, enclose
from pyomo_fuzzy.formulas.nodes import Node, Product, Total, occurrences
from pyomo_fuzzy.formulas.ranges import exact_range
from pyomo_fuzzy.numbers.arithmetic import Formula, PartlyDefined, weighted_sum
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.combinations import (
    AtomTable,
    Combination,
    Combinations,
    corners_of,
    linked,
)
from pyomo_fuzzy.numbers.kinds import Triangular, from_corners
from pyomo_fuzzy.numbers.rankings import Average, Ranking
from pyomo_fuzzy.runtime.deadline import checked

ONE = Triangular(1, 1, 1)
_FAR = 1e3  # a constant this many times larger than its sum with a number cancels digits
_FEW_PRODUCTS = 30  # up to this many products, a sum is cut as quickly without arrays
_HALVINGS = 52  # takes [−1, 1] to the spacing of floats


class Atoms:
    """The building blocks of coefficients: every coefficient is a weighted sum of atoms.

    Atom 0 is the crisp 1. Any other is a parameter entry, or a product such as p·q or 1/(1 + p)
    whose formula refers to entries by their atom numbers.
    """

    def __init__(self, numbers: Sequence[FuzzyNumber], formulas: dict[int, Product]) -> None:
        """Hold each atom's fuzzy number, and by atom the formula of each that is not an entry."""
        self.numbers = numbers
        self.formulas = formulas

    def __len__(self) -> int:
        return len(self.numbers)

    @cached_property
    def corners(self) -> Floats:
        """(a, b, c, d) of each atom, or NaN if it is no trapezoid, shape (atoms, 4)."""
        return corners_of(self.numbers)

    @cached_property
    def table(self) -> AtomTable:
        return AtomTable(self.numbers, self.corners, self.formulas)

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.numbers, self.formulas

    def _each(self, atoms: Any) -> sp.csr_array:
        """Return a matrix of weights whose row k has atom atoms[k] alone."""
        count = len(atoms)
        return sp.csr_array((np.ones(count), atoms, np.arange(count + 1)), (count, len(self)))

    @cached_property
    def _formula_ends(self) -> Combinations:
        """The sums +atom for each atom that is a formula in entries, followed by the sums −atom.

        `Combinations` finds only low ends. An atom's high end is minus the low end of its negative.
        """
        each = self._each(np.array(list(self.formulas), int))
        return Combinations(self.table, sp.csr_array(sp.vstack([each, -each])))

    def cuts(self, alpha: float) -> tuple[Floats, Floats]:
        """Return the low and high end of every atom's cut at `alpha`, each of shape (atoms,).

        Plain entries, which are the first batch of `table`, are cut directly. For a formula in the
        entries, the ends are the least value of the formula and minus that of its negative.
        """
        entries, formulas = self.table.batches[0].members, list(self.formulas)
        low, high = np.empty((2, len(self)))
        ends = self.table.cuts(entries, np.full((len(entries), 1), float(alpha)))
        low[entries], high[entries] = ends[0][:, 0], ends[1][:, 0]
        if formulas:
            lows = self._formula_ends.lows(np.full((2 * len(formulas), 1), float(alpha)))
            low[formulas], high[formulas] = lows.reshape(2, -1) * [[1], [-1]] + 0.0
        return low, high

    def expected_intervals(self) -> tuple[Floats, Floats]:
        """Return ∫low dα and ∫high dα of the ends of every atom's α-cuts, each shape (atoms,)."""
        each = sp.eye_array(len(self), format="csr")
        return self.rank(each, Average(0.0)), self.rank(each, Average(1.0))

    def ranks_of_entries(self, ranking: Ranking) -> Floats:
        """Return each atom's rank, shape (atoms,), but 0 for an atom that is a formula."""
        is_entry = ~np.isin(np.arange(len(self)), list(self.formulas))
        each = sp.csr_array(sp.diags_array(is_entry.astype(float)))
        each.eliminate_zeros()
        return self.rank(each, ranking)

    def with_formulas(self, nodes: Sequence[Node]) -> Atoms:
        """Return these atoms and, after them, a new one for each formula in `nodes`.

        The leaves of a formula are the atom numbers of entries. One that has no value for some of
        its data becomes a `PartlyDefined` number, and is not listed in `formulas`.
        """
        numbers, formulas = list(self.numbers), dict(self.formulas)
        for node in nodes:
            formula = Product(((node, 1),))
            try:
                numbers.append(Formula(formula, self.numbers))
                formulas[len(numbers) - 1] = formula
            except FuzzyDataError:  # intervals are wrong across a pole, so it counts as an entry
                numbers.append(PartlyDefined(formula, self.numbers))
        return Atoms(numbers, formulas)

    def with_products(self, left: Ints, right: Ints) -> tuple[Atoms, Ints]:
        """Multiply atom left[k] by atom right[k], for each k.

        Returns these atoms with any new ones that it takes, and the atom of each product.
        """
        result, both = np.maximum(left, right), (left > 0) & (right > 0)
        if not both.any():
            return self, result
        numbers, formulas = list(self.numbers), dict(self.formulas)
        known = {frozenset(formula.factors): atom for atom, formula in formulas.items()}
        pairs, place = np.unique(np.column_stack([left, right])[both], axis=0, return_inverse=True)
        pair_atoms = []
        for pair in pairs.tolist():
            powers: Counter[Node] = Counter()
            for atom in pair:
                powers.update(dict(formulas[atom].factors) if atom in formulas else {atom: 1})
            product = Product(tuple(powers.items()))
            if frozenset(product.factors) not in known:
                known[frozenset(product.factors)] = len(numbers)
                formulas[len(numbers)] = product
                numbers.append(Formula(product, numbers))
            pair_atoms.append(known[frozenset(product.factors)])
        result[both] = np.array(pair_atoms)[place.ravel()]
        return Atoms(numbers, formulas), result

    def in_conflict(self, atoms: Ints, pulls: Ints, owners: Ints | None = None) -> Mask:
        """Find the uses of atoms that need a shared entry at different ends of its cut.

        Use k needs atom atoms[k] at its high end (pulls[k] = 1), its low end (−1) or either (0).
        With `owners`, only uses that have the same owner can conflict. Returns a mask over the
        uses.

        A use is one occurrence of an atom in an expression, and `owners` gives each use's
        expression. For example, p and 1/p conflict if both must be high. A crisp entry never
        conflicts.
        """
        use, entry, cell, rises = self._cells(atoms, owners)
        count = np.bincount(cell)
        agreed = abs(np.bincount(cell, pulls[use] * rises)) == count
        spread = self.corners[entry, 0] != self.corners[entry, 3]
        return np.bincount(use, ((count > 1) & ~agreed)[cell] & spread, len(atoms)) > 0

    def groups(self, atoms: Ints, owners: Ints) -> Ints:
        """Label each use of an atom, where use k is atom atoms[k] in expression owners[k].

        Uses in one expression get the same label if a chain of shared fuzzy entries joins them.

        For example, p·q, q·r and r get one label. An entry with no spread joins nothing.
        """
        use, entry, cell, _ = self._cells(atoms, owners)
        spread = self.corners[entry, 0] != self.corners[entry, 3]
        return linked(use[spread], cell[spread], len(atoms))

    def _cells(self, atoms: Ints, owners: Ints | None) -> tuple[Ints, Ints, Ints, Ints]:
        """List each entry in each use, where use k is atom atoms[k] in expression owners[k].

        Returns four arrays of one length: the use; the entry; a number for that entry in that
        expression; and 1 if the atom rises with the entry, −1 if it falls, or else 0.
        """
        each = Combinations(self.table, self._each(atoms))
        keys = each.entry if owners is None else owners[each.owner] * len(self) + each.entry
        return each.owner, each.entry, np.unique(keys, return_inverse=True)[1], each.directions()

    def entries_of(self, atom: int) -> list[int]:
        """The parameter entries on which an atom depends."""
        return list(occurrences(self.formulas.get(atom, atom)))

    def combination(self, atoms: Ints, weights: Floats) -> FuzzyNumber:
        """Return Σ weights[k]·(atom number atoms[k]) as one fuzzy number.

        An entry that several atoms share is one quantity, so such atoms are evaluated together as
        one formula. Trapezoids add up in closed form. A sum with more than `_FEW_PRODUCTS` formulas
        finds its cuts on arrays.
        """
        atoms, position = np.unique(atoms, return_inverse=True)
        weights = sums(position, weights, len(atoms))
        atoms, weights = atoms[weights != 0], weights[weights != 0]
        corners = self.corners[atoms]
        if not np.isnan(corners).any():
            return from_corners(*(abs(weights) @ _oriented(corners, weights)))
        parts, by_atom = [], dict(zip(atoms.tolist(), weights.tolist(), strict=True))
        if len(by_atom.keys() & self.formulas.keys()) > _FEW_PRODUCTS:
            return Combination(self.numbers, self.formulas, by_atom)
        for group in self._sharing_entries(by_atom):
            if len(group) == 1:
                parts.append((group[0][1], self.numbers[group[0][0]]))
            else:
                terms: list[tuple[Node, float]] = [(self.formulas.get(a, a), w) for a, w in group]
                parts.append((1.0, Formula(Total(tuple(terms), 0.0), self.numbers)))
        return weighted_sum(parts)

    def combinations(self, rows: sp.csr_array) -> list[FuzzyNumber]:
        """Return Σ weight·atom as a fuzzy number for each of `rows`, shape (sums, atoms).

        A row of trapezoids adds up in closed form. Any other has NaN for its corners, and is built
        by itself.
        """
        corners, spans = self._corners_of(rows).tolist(), pairwise(rows.indptr.tolist())
        return [
            self.combination(rows.indices[start:end], rows.data[start:end])
            if math.isnan(row_corners[0])
            else from_corners(*row_corners)
            for row_corners, (start, end) in zip(corners, spans, strict=True)
        ]

    def _corners_of(self, rows: sp.csr_array) -> Floats:
        """Return the corners (a, b, c, d) of the trapezoid Σ weight·atom for each of `rows`.

        `rows` has shape (sums, atoms), and the result (sums, 4). The corners are NaN where one of
        the atoms is no trapezoid.
        """
        owner, weights = row_numbers(rows), rows.data
        parts = abs(weights)[:, None] * _oriented(self.corners[rows.indices], weights)
        return np.column_stack([sums(owner, part, rows.shape[0]) for part in parts.T])

    def _sharing_entries(self, weights: dict[int, float]) -> list[list[tuple[int, float]]]:
        """Split a sum's (atom, weight) pairs into groups that have no entry in common.

        `weights` maps each atom of the sum to its weight. The groups are independent, so their cuts
        add up. Only a formula, such as p·q, can share an entry with another atom.
        """
        atoms = np.array(list(weights))
        may_share = len(atoms) > 1 and not self.formulas.keys().isdisjoint(weights)
        labels = self.groups(atoms, 0 * atoms) if may_share else atoms
        groups: dict[int, list[tuple[int, float]]] = {}
        for label, part in zip(labels.tolist(), weights.items(), strict=True):
            groups.setdefault(label, []).append(part)
        return list(groups.values())

    @cached_property
    def _shifted(self) -> Atoms | None:
        """These atoms, with a new entry in place of each factor such as d − 1e9 in their formulas.

        It is None if there is no such factor: one entry plus a constant that nearly cancels it. A
        cut of d has lost the digits that a rank of d − 1e9 needs, and the new entry has them.
        """
        numbers, places = list(self.numbers), dict[Node, int]()
        for factor, _ in (part for formula in self.formulas.values() for part in formula.factors):
            if isinstance(factor, Total) and len(factor.terms) == 1 and factor not in places:
                ((entry, weight),) = factor.terms
                if isinstance(entry, int) and _is_offset(factor.constant, weight * numbers[entry]):
                    places[factor] = len(numbers)
                    numbers.append(weight * numbers[entry] + factor.constant)
        if not places:
            return None
        formulas = {}
        for atom, formula in self.formulas.items():
            factors = ((places.get(factor, factor), power) for factor, power in formula.factors)
            formulas[atom] = Product(tuple(factors))
            numbers[atom] = Formula(formulas[atom], numbers)
        return Atoms(numbers, formulas)

    def rank(self, coefficients: sp.csr_array, ranking: Ranking) -> Floats:
        """Return the rank of Σ weight·atom for each row of `coefficients`, shape (sums, atoms).

        Trapezoids take a closed form, sums with formulas are integrated together on arrays, and
        what is left is ranked one number at a time.
        """
        count, atoms, weights = coefficients.shape[0], coefficients.indices, coefficients.data
        if (shifted := self._shifted) is not None:
            return shifted.rank(padded(coefficients, len(shifted)), ranking)
        owner = row_numbers(coefficients)
        corners = self._corners_of(coefficients)

        ranks = corners[:, 0].astype(float)
        fuzzy = np.bincount(owner, atoms > 0, minlength=count) > 0
        pending = np.isnan(ranks)
        trapezoidal = fuzzy & ~pending
        ranks[trapezoidal] = ranking.of_corners(corners[trapezoidal])
        # What rounding leaves of a rank of 0 could pass for negative curvature.
        ranks[trapezoidal & (abs(ranks) <= CANCELLATION * abs(corners).max(axis=1))] = 0.0

        if self.formulas and pending.any() and (rule := ranking.quadrature([])) is not None:
            has_formula = np.bincount(owner, self.table.batch[atoms], count) > 0
            rows = np.flatnonzero(pending & has_formula)
            if len(rows):
                ranks[rows] = self._rank_on_arrays(coefficients[rows], ranking, rule.share)
            pending = ~np.isfinite(ranks)
        known: dict[tuple[bytes, bytes], float] = {}  # integrals are slow, and coefficients repeat
        for row in checked(np.flatnonzero(pending)):
            span = slice(*coefficients.indptr[row : row + 2])
            scale = abs(weights[span]).max() if ranking.additive else 1.0
            key = (atoms[span].tobytes(), (weights[span] / scale).tobytes())
            if key not in known:
                known[key] = ranking(self.combination(atoms[span], weights[span] / scale))
            ranks[row] = scale * known[key]
        return ranks

    @np.errstate(invalid="ignore")
    def _rank_on_arrays(self, rows: sp.csr_array, ranking: Ranking, share: float) -> Floats:
        """Rank all `rows` of weights at once, by a ranking that is linear in the cuts.

        `share` is the ranking's weight on the high ends. A rank is not finite where this fails.

        `rows` has shape (sums, atoms). Each rank is (1 − share)·(mean low end) + share·(mean high
        end), with the means taken over α. A high end is minus the low end of the negated sum.
        """
        count = rows.shape[0]
        ends = [(sign, weight) for sign, weight in ((1, 1 - share), (-1, -share)) if weight]
        both = sp.csr_array(sp.vstack([sign * rows for sign, _ in ends]))
        parts, whole = Combinations(self.table, both).apart()
        entries = np.unique(parts.entry)
        bounded = np.isfinite(self.table.cuts(entries, np.zeros((len(entries), 1)))).all()

        def lows(which: Ints, levels: Floats) -> Floats:
            """Return the low ends of the cuts of the sums numbered `which`, among the sums `parts`.

            `levels` has a row of α-levels for each of `which`, and the result has its shape.
            """
            every = np.array_equal(which, np.arange(len(parts)))
            return (parts if every else parts.only(which)).lows(levels)

        means = np.bincount(whole, ranking.means(lows, len(parts), bool(bounded)), both.shape[0])
        weighted = np.array([[weight] for _, weight in ends]) * means.reshape(len(ends), count)
        ranks = weighted.sum(axis=0)
        return np.where(abs(ranks) < CANCELLATION * abs(weighted).sum(axis=0), 0.0, ranks)


def _is_offset(constant: float, number: FuzzyNumber) -> bool:
    """Whether `constant` nearly cancels `number`: it exceeds `_FAR` times any value of the sum."""
    return abs(constant) > _FAR * max(abs(end + constant) for end in number.support)


def _oriented(corners: Floats, weights: Floats) -> Floats:
    """Return the corners (a, b, c, d) of each trapezoid, or of its negative if its weight is < 0.

    `corners` and the result have shape (k, 4), and `weights` has shape (k,).
    """
    return np.where(weights[:, None] < 0, -corners[:, ::-1], corners)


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
    def free(self) -> Ints:
        """The entries whose interval is more than a point."""
        return np.setdiff1d(np.flatnonzero(self.low < self.high), list(self.formulas))

    def entries_of(self, atom: int) -> list[int]:
        """Return the parameter entries on which an atom depends."""
        return list(occurrences(self.formulas.get(atom, atom)))

    def _box(self, atom: int, low: Floats, high: Floats) -> Box:
        """Return (low, high) of each entry of an atom, from arrays over all atoms."""
        return {entry: (float(low[entry]), float(high[entry])) for entry in self.entries_of(atom)}

    def at(self, shares: Floats | float) -> Floats:
        """Return a value for each atom, with each entry at a given place in its interval.

        `shares` is one number, or one for each atom: −1 is the low end, 0 the middle and 1 the high
        end. Atoms that are formulas are then computed from their entries.
        """
        middle = (self.low + self.high) / 2 + shares * (self.high - self.low) / 2
        inner = np.where(np.greater_equal(shares, 1), self.high, middle)
        return self.completed(np.where(np.less_equal(shares, -1), self.low, inner))

    def completed(self, values: Floats) -> Floats:
        """Return a copy of `values`, shape (atoms,), with each formula computed from its entries.

        `formulas` maps an atom such as p·q to its formula. Its enclosure at a point is its value.
        """
        values = values.copy()
        for atom, formula in self.formulas.items():
            values[atom] = enclose(formula, self._box(atom, values, values))[0][0]
        return values

    def slopes_by_entry(self, slopes: Floats, data: Floats) -> Floats:
        """Convert slopes in the atoms to slopes in the entries, by the chain rule at `data`.

        All three arrays have shape (atoms,). A formula's place in the result is 0.

        `data` has a value for each atom. An atom in `formulas`, such as p·q, passes its slope on to
        the entries that it is made of.
        """
        total = slopes.copy()
        for atom, formula in self.formulas.items():
            total[atom] = 0.0
            if slopes[atom]:
                partials = enclose(formula, self._box(atom, data, data), slopes=True)[1]
                for entry, (partial, _) in partials.items():
                    total[entry] += slopes[atom] * partial
        return total

    def nearest(self, shares: Floats, weights: Floats) -> Floats:
        """Return a consistent value for each atom, near a wanted place in its interval.

        A formula such as p·q is steered through its entries. Where atoms need one entry at
        different places, it goes to their weighted mean.

        Args:
            shares: The wanted place of each atom, from −1 (low end) to 1 (high end), shape
                (atoms,).
            weights: How much each atom's wish counts, shape (atoms,). At 0 it has none.
        """
        pulled, total = shares * weights, weights.copy()
        middle = self.at(0.0)
        for atom in self.formulas:
            if not weights[atom]:
                continue
            slopes = enclose(self.formulas[atom], self._box(atom, middle, middle), slopes=True)[1]
            signs = {entry: float(np.sign(slope)) for entry, (slope, _) in slopes.items()}
            share = self._along(atom, signs, shares[atom])
            for entry, sign in signs.items():
                pulled[entry] += weights[atom] * sign * share
                total[entry] += weights[atom]
        means = np.divide(pulled, total, out=np.zeros(len(total)), where=total > 0)
        return self.at(np.where(abs(means) > 1 - 1e-12, np.sign(means), means))

    def _along(self, atom: int, signs: dict[int, float], share: float) -> float:
        """Find by bisection the step, from −1 to 1, that puts a formula at `share` of its interval.

        Each entry of the `atom` moves from its middle by step × its sign in `signs` × its radius.
        """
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
        """Return the box with [low, high] for `entry`, and new ranges for formulas that use it."""
        lows, highs = self.low.copy(), self.high.copy()
        lows[entry], highs[entry] = low, high
        for atom, formula in self.formulas.items():
            if entry in self.entries_of(atom):
                lows[atom], highs[atom] = exact_range(formula, self._box(atom, lows, highs))
        return replace(self, low=lows, high=highs)
