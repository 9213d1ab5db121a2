"""A model as arrays, with its fuzziness still in it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import CANCELLATION, Floats, Ints, Mask, Matrix, assemble, row_numbers, sums
from pyomo_fuzzy.formulas.nodes import (
    Node,
    Total,
    as_number,
    number,
    occurrences,
    product,
    substituted,
    total,
)
from pyomo_fuzzy.numbers.atoms import Atoms
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.kinds import from_corners
from pyomo_fuzzy.programs.terms import Curve, FuzzyTerm, Terms

ZERO, NOT_ZERO = -1, -2
"""In an ordered set, in place of the column of a member that is fixed."""


@dataclass(frozen=True, eq=False)
class Summands:
    """Expressions Σ weight·atom·term, with one entry in each array for each summand.

    Attributes:
        owner: The number of the expression that the summand belongs to.
        term: Its crisp term: 1, a product, a function or a variable (see `Terms`).
        atom: Its fuzzy quantity (see `Atoms`). Atom 0 is the crisp 1.
    """

    owner: Ints
    term: Ints
    atom: Ints
    weight: Floats

    @classmethod
    def crisp(cls, owner: Ints, term: Ints, weight: Floats) -> Summands:
        """Return the summands weight·term, with no fuzzy quantity in them."""
        return cls(owner, term, np.zeros(len(owner), int), np.asarray(weight, float))

    @classmethod
    def of(cls, rows: Matrix) -> Summands:
        """Crisp expressions from rows over the terms."""
        return cls.crisp(row_numbers(rows), rows.indices.astype(int), rows.data)

    @classmethod
    def joined(cls, parts: Iterable[Summands]) -> Summands:
        """Concatenate the summands of all `parts`, without adding up like ones."""
        fields = ((part.owner, part.term, part.atom, part.weight) for part in parts)
        return cls(*map(np.concatenate, zip(*fields, strict=True)))

    def only(self, keep: Mask | Ints | slice) -> Summands:
        """Return the summands that `keep` selects. Their owners keep their numbers."""
        return Summands(self.owner[keep], self.term[keep], self.atom[keep], self.weight[keep])

    def merged(self) -> Summands:
        """Return these summands with like ones added up, sorted by owner, term and atom.

        A sum that is at most `CANCELLATION` times its parts is a rounded 0, and is dropped.
        """
        order = np.lexsort((self.atom, self.term, self.owner))
        ordered = self.only(order)
        first = starts(ordered.owner, ordered.term, ordered.atom)
        group, merged = np.cumsum(first) - 1, ordered.only(first)
        weight = sums(group, ordered.weight, len(merged.weight))
        size = sums(group, abs(ordered.weight), len(weight))
        real = (abs(weight) > CANCELLATION * size) | np.isinf(weight)
        return Summands(merged.owner, merged.term, merged.atom, weight).only(real)

    def gathered(self, owners: Ints) -> Summands:
        """Select expressions: number k of the result is number owners[k] of these.

        These summands must be sorted by owner. An expression may be selected several times.
        """
        begin, end = (np.searchsorted(self.owner, owners, side) for side in ("left", "right"))
        counts = end - begin
        index = np.repeat(begin - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        taken = self.only(index)
        return replace(taken, owner=np.repeat(np.arange(len(owners)), counts))

    def sizes(self, owners: Ints) -> Ints:
        """How many summands each of `owners` has."""
        return np.searchsorted(self.owner, owners, "right") - np.searchsorted(self.owner, owners)

    def times(self, factor: float) -> Summands:
        return Summands(self.owner, self.term, self.atom, factor * self.weight)

    def times_each(self, factors: Floats | Ints) -> Summands:
        """Multiply each expression k by factors[k]."""
        return replace(self, weight=factors[self.owner] * self.weight)

    def moved(self, owners: Ints) -> Summands:
        """Renumber the expressions, so that number k becomes a part of number owners[k]."""
        return replace(self, owner=owners[self.owner])

    def at(self, values: Floats) -> Summands:
        """Return the crisp expressions in which each atom k has the value values[k]."""
        return Summands.crisp(self.owner, self.term, self.weight * values[self.atom]).merged()

    def has(self, summands: Mask, count: int) -> Mask:
        """Return which of `count` expressions have a summand that the mask `summands` selects."""
        return sums(self.owner, summands, count) > 0

    def matrix(self, count: int, width: int) -> Matrix:
        """Return crisp expressions as rows over the terms, shape (count, width)."""
        return assemble(self.owner, self.term, self.weight, (count, width))

    def over_atoms(self, count: int, width: int) -> Matrix:
        """Return expressions with no variable as rows over the atoms, shape (count, width)."""
        return assemble(self.owner, self.atom, self.weight, (count, width))

    def minus(self, other: Summands) -> Summands:
        return self.plus(other.times(-1.0))

    def plus(self, other: Summands) -> Summands:
        """Add two sets of expressions, number by number, and merge like summands."""
        return Summands.joined([self, other]).merged()


def starts(*keys: Ints) -> Mask:
    """Return a mask of the places at which a run of equal values begins, in all `keys` at once."""
    changed = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return np.append(True, changed)[: len(keys[0])]


@dataclass(frozen=True, eq=False)
class Relations:
    """body ≤ limit, body = limit or body ≥ limit, for a `sense` of 1, 0 or −1.

    `body` and `limit` are side numbers. A range is two relations with one `origin`.
    """

    body: Ints
    limit: Ints
    sense: Ints
    origin: Ints

    def __len__(self) -> int:
        return len(self.sense)

    def only(self, keep: Mask) -> Relations:
        return Relations(self.body[keep], self.limit[keep], self.sense[keep], self.origin[keep])

    def plus(self, other: Relations) -> Relations:
        """Return these relations followed by the `other` ones."""
        parts = zip(vars(self).values(), vars(other).values(), strict=True)
        return Relations(*map(np.concatenate, parts))


@dataclass(frozen=True, eq=False)
class FuzzyProgram:
    """Objectives and relations between sides, each side a sum of fuzzy coefficient × crisp term.

    Attributes:
        sides: All sides, merged. The first `len(senses)` are the objectives.
        senses: 1 for each objective that is minimised, −1 for each that is maximised.
        ends: For each side, three crisp sides: the low, mode and high of its terms in fuzzy
            variables, which are not in the side itself. They are −1 where it has none.
        ordered_sets: For each SOS constraint, its level and its members' columns in order.
        roots: Roots that have cancelled, as in √x·√x, and whose arguments must still be at least 0.
        conditional: The origins of the relations that hold only if their disjunct is chosen.
        constant_sizes: For each side as it was read, the sum of the magnitudes that were added up
            to give its constant. Fixed variables are among them.
        has_fixed: Whether a real variable was fixed, perhaps at what a solve left.
        has_round_data: Whether no constant of the constraints has more than two decimals.
    """

    terms: Terms
    atoms: Atoms
    sides: Summands
    senses: tuple[int, ...]
    ends: Ints
    relations: Relations
    lower: Floats
    upper: Floats
    integer: Mask
    ordered_sets: tuple[tuple[int, list[int]], ...] = ()
    roots: tuple[Curve, ...] = ()
    conditional: tuple[int, ...] = ()
    constant_sizes: Floats | None = None
    has_fixed: bool = False
    has_round_data: bool = False

    def value(self, which: int, x: Floats) -> FuzzyNumber:
        """Return the fuzzy number that side number `which` takes at the point `x`.

        `ends` has, for each side, the three crisp sides that are the low, mode and high of its
        terms in fuzzy variables, or −1 if it has none. That triangle is added.
        """
        values, side = self.terms.values(x), self.side(which)
        atoms, atom, weights = self.evaluated(side, x)
        for k in np.flatnonzero(~np.isfinite(weights)):  # 0·log 0 is 0
            if not side.weight[k] or atoms.numbers[atom[k]].support == (0, 0):
                weights[k] = 0.0
        value = atoms.combination(atom, weights)
        if self.ends[which, 0] < 0:
            return value
        low, mode, high = (
            float(end.weight @ values[end.term]) for end in map(self.side, self.ends[which])
        )
        return value + from_corners(low, mode, mode, high)

    def evaluated(self, summands: Summands, x: Floats) -> tuple[Atoms, Ints, Floats]:
        """Evaluate the summands' terms at `x`, which leaves each as weight·atom.

        Returns the atoms, with a new one for each `FuzzyTerm` that still varies, and the atom and
        the weight of each summand.

        A `FuzzyTerm` has fuzzy entries inside a function, as exp(−p·x) has. In its formula, leaf j
        ≥ 0 is variable j, and leaf ~e is entry e.
        """
        with np.errstate(invalid="ignore"):
            weights = summands.weight * self.terms.values(x)[summands.term]
        inside = np.flatnonzero(self.fuzzy_terms[summands.term])
        if not len(inside):
            return self.atoms, summands.atom, weights
        formulas = []
        for k in inside.tolist():
            node = self.formula_of(summands, k)
            at_x = {j: number(x[j]) if j >= 0 else ~j for j in occurrences(node)}
            formulas.append(substituted(node, at_x))
        atom = summands.atom.copy()
        known = np.array([as_number(formula) for formula in formulas], float)  # as exp(−p·0) is
        varies = np.array([as_number(formula) is None for formula in formulas])
        atom[inside] = np.where(varies, len(self.atoms) + np.cumsum(varies) - 1, 0)
        weights[inside] = np.where(varies, 1.0, known)
        return self.atoms.with_formulas(list(compress(formulas, varies))), atom, weights

    @cached_property
    def fuzzy_terms(self) -> Mask:
        """A mask over the terms, of those with fuzzy entries inside a function, as in exp(−p·x)."""
        mask, terms = np.zeros(len(self.terms), bool), self.terms
        inside = [isinstance(term, FuzzyTerm) for term in terms.nonlinear]
        mask[terms.first_nonlinear : terms.first_variable] = inside
        return mask

    def formula_of(self, summands: Summands, k: int) -> Node:
        """Return the fuzzy part of summand k as a formula: ~e is entry e, and j ≥ 0 a column.

        That is the whole summand if its term has fuzzy entries inside a function. Otherwise it is
        weight·atom, without the crisp term.
        """
        term, atom = int(summands.term[k]), int(summands.atom[k])
        factors: list[tuple[Node, int]] = []
        if atom:
            factor: Node = self.atoms.formulas.get(atom, atom)
            factors.append((substituted(factor, {e: ~e for e in occurrences(factor)}), 1))
        if self.fuzzy_terms[term]:
            function: Any = self.terms.nonlinear[term - self.terms.first_nonlinear]
            factors.append((function.node, 1))
        whole, weight = product(factors), float(summands.weight[k])
        if isinstance(whole, Total) and whole.constant:  # weight·(d − 1e9) is not multiplied out
            return Total(((whole, weight),), 0.0)
        return total([(whole, weight)])

    def entries_in(self, summands: Summands, k: int) -> list[int]:
        """Return the parameter entries in summand k, in its atom or inside its term."""
        return [~key for key in occurrences(self.formula_of(summands, k)) if key < 0]

    def renumbered(self, terms: Terms, moved: Ints) -> FuzzyProgram:
        """Return this program over `terms`, in which old term k has the number moved[k]."""
        return replace(self, terms=terms, sides=replace(self.sides, term=moved[self.sides.term]))

    def fuzzy_var_part(self, sides: Ints, weights: tuple[float, float, float]) -> Summands:
        """Return weights·(low, mode, high) of the part of each of `sides` that has fuzzy variables.

        Expression k of the result belongs to sides[k].

        The three columns of `ends` have the numbers of the crisp sides that hold that low, mode and
        high.
        """
        low, mode, high = (self.sides.gathered(self.ends[sides, end]) for end in range(3))
        return low.times(weights[0]).plus(mode.times(weights[1])).plus(high.times(weights[2]))

    @property
    def has_fuzzy_vars(self) -> bool:
        """Whether any side has a fuzzy variable."""
        return bool((self.ends >= 0).any())

    def fuzzy_var_relations(self) -> Mask:
        """Return a mask of the relations that have a fuzzy variable on either side."""
        return (self.ends[self.relations.body, 0] >= 0) | (self.ends[self.relations.limit, 0] >= 0)

    def with_relations(self, sides: Summands, sense: Ints, origin: Ints) -> FuzzyProgram:
        """Return the program with one more relation for each element of `sense` and `origin`.

        Args:
            sides: The bodies of the k new relations as expressions 0 to k − 1, and then their
                limits. They have no fuzzy variables, so their rows of `ends` are −1.
            sense: 1 for ≤, 0 for = and −1 for ≥.
            origin: The number of the constraint that each stands for.
        """
        count = len(origin)
        body = len(self.ends) + np.arange(count)
        relations = self.relations.plus(Relations(body, body + count, sense, origin))
        joined = self.sides.plus(replace(sides, owner=len(self.ends) + sides.owner))
        ends = np.vstack([self.ends, np.full((2 * count, 3), -1)])
        return replace(self, sides=joined, ends=ends, relations=relations)

    def with_variables(self, count: int) -> FuzzyProgram:
        """The program with `count` more variables, which are free."""
        return replace(
            self,
            terms=replace(self.terms, variables=self.terms.variables + count),
            lower=np.append(self.lower, np.full(count, -np.inf)),
            upper=np.append(self.upper, np.full(count, np.inf)),
            integer=np.append(self.integer, np.zeros(count, bool)),
        )

    def relations_with(self, summands: Mask) -> Mask:
        """Return which relations have a summand that `summands`, a mask over `sides`, selects."""
        has_one = self.sides.has(summands, len(self.ends))
        return has_one[self.relations.body] | has_one[self.relations.limit]

    def sides_of(self, which: Ints) -> Ints:
        """Return the side numbers of the relations `which`: all bodies, and then all limits."""
        return np.append(self.relations.body[which], self.relations.limit[which])

    def side(self, which: int) -> Summands:
        """Return the side number `which` by itself, as expression 0."""
        return self.sides.gathered(np.array([which]))

    def gradient(self, x: Floats) -> list[FuzzyNumber]:
        """Return the first objective's fuzzy partial derivative in each variable at `x`.

        Each is Σ weight·atom·(the slope of the summand's term in that variable).
        """
        objective = self.side(0)
        slopes = self.terms.jacobian(x)[objective.term].tocsc()
        spans = (slice(*slopes.indptr[j : j + 2]) for j in range(self.terms.variables))
        return [
            self.atoms.combination(
                objective.atom[slopes.indices[span]],
                objective.weight[slopes.indices[span]] * slopes.data[span],
            )
            for span in spans
        ]

    def differences(self, which: Ints) -> Summands:
        """body − limit of the relations `which`. An entry on both sides is one quantity."""
        body, limit = self.relations.body[which], self.relations.limit[which]
        return self.sides.gathered(body).minus(self.sides.gathered(limit))

    def halves(self, which: Ints) -> tuple[Ints, Ints]:
        """Write the relations `which` as inequalities, and return their numbers and senses.

        An equality comes twice: in its place as ≤ (1), and at the end as ≥ (−1).
        """
        sense = self.relations.sense[which]
        twice = which[sense == 0]
        senses = np.append(np.where(sense, sense, 1), np.full(len(twice), -1))
        return np.append(which, twice), senses

    def fuzzy_sides(self) -> Ints:
        """Return the numbers of the sides that have fuzzy data or fuzzy variables.

        Data are fuzzy in an atom other than 0, or inside a function. A side has fuzzy variables if
        its row of `ends`, the sides for their low, mode and high, is not −1.
        """
        return np.union1d(
            self.sides.owner[(self.sides.atom > 0) | self.fuzzy_terms[self.sides.term]],
            np.flatnonzero(self.ends[:, 0] >= 0),
        )

    def fuzzy_relations(self) -> Mask:
        """Return a mask of the relations that have fuzzy data or fuzzy variables."""
        fuzzy = self.fuzzy_sides()
        return np.isin(self.relations.body, fuzzy) | np.isin(self.relations.limit, fuzzy)
