"""What expressions come to under a plan with rules, as functions of the data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.formulas import nodes
from pyomo_fuzzy.formulas.nodes import Node
from pyomo_fuzzy.limits.deadline import checked
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.basis import Basis
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.numbers.outcome import Outcome
from pyomo_fuzzy.programs.arrays import (
    Floats,
    Ints,
    Mask,
    Matrix,
    assemble,
    distinct_pairs,
    net_product,
    stacked,
    sums,
)
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.programs.policy import Policy
from pyomo_fuzzy.programs.reductions.substitution import factors_of
from pyomo_fuzzy.programs.reductions.weights import alike


@dataclass(frozen=True, eq=False)
class Played:
    """Expressions that are linear in the variables that follow rules, at a plan.

    Each is a sum of groups. A group is one or two atoms times a row of `sums`, over the basis.

    Attributes:
        owner: For each group, in order. So are `first` and `second`, its atoms.
        gross: `sums` before anything in them had cancelled, as magnitudes.
    """

    basis: Basis
    count: int
    owner: Ints
    first: Ints
    second: Ints
    sums: Matrix
    gross: Matrix

    @classmethod
    def of(cls, policy: Policy, sides: Summands, count: int, x: Floats) -> Played:
        """`x` has the variables that are decided in advance."""
        adapting, (basis, functions) = policy.adapting, policy.functions
        terms, outer = adapting.program.terms, np.zeros(len(sides.owner), int)
        if adapting.states is not None:
            inner, factor = adapting.states.substitution(terms).expanded(sides, terms)
            others = terms.places_of(adapting.states.columns, sides.term) < 0
            sides = Summands.joined([sides.only(others), inner])
            outer = np.append(outer[others], factor)
        rule = terms.places_of(adapting.columns, sides.term)
        reacts = np.diff(functions[:, 1:].indptr) > 0
        rule, x = np.where(reacts[rule], rule, -1), x.copy()
        x[adapting.columns] = policy.constants
        weights = sides.weight * np.where(rule < 0, terms.values(x)[sides.term], 1.0)
        # An entry that multiplies a plain number joins the sum. Any other atom stays a factor.
        joins = (rule < 0) & ~basis.is_formula[sides.atom]
        inner_atom = np.where(joins, 0, sides.atom)
        first, second, pair = distinct_pairs(
            np.maximum(outer, inner_atom), np.minimum(outer, inner_atom)
        )
        owner, pair, group = distinct_pairs(sides.owner, pair)
        parts = stacked([Matrix(sp.eye_array(len(basis))), functions], len(basis))
        part = np.where(rule < 0, sides.atom * joins, len(basis) + rule)
        left, sizes = (
            assemble(group, part, w, (len(owner), parts.shape[0])) for w in (weights, abs(weights))
        )
        found = net_product(left, parts), Matrix(sizes @ abs(parts))
        return cls(basis, count, owner, first[pair], second[pair], *found)

    @cached_property
    def has_products(self) -> Mask:
        """Which expressions multiply data together."""
        return sums(self.owner, (self.first > 0) * np.diff(self.sums.indptr), self.count) > 0

    def entries(self) -> Matrix:
        """A row for each expression, with a 1 for each entry in it."""
        used, groups = self.basis.entries, np.arange(len(self.owner))
        of_groups = abs(self.sums) @ used + used[self.first] + used[self.second]
        owners = assemble(self.owner, groups, np.ones(len(groups)), (self.count, len(groups)))
        return Matrix((owners @ of_groups).sign())

    def plain_sums(self) -> Matrix:
        """A row for each expression: the group that has no atom before it."""
        groups = np.flatnonzero(self.first == 0)
        shape = (self.count, len(self.owner))
        return Matrix(assemble(self.owner[groups], groups, np.ones(len(groups)), shape) @ self.sums)

    @cached_property
    def _quantities(self) -> Matrix:
        """What the formulas refer to: each atom, and then each group's sum."""
        return stacked([Matrix(sp.eye_array(len(self.basis.atoms))), self.sums], len(self.basis))

    def node_of(self, atom: int) -> list[tuple[Node, int]]:
        """An atom, as factors of a formula."""
        return [(self.basis.atoms.formulas.get(atom, atom), 1)] if atom else []

    def formula(self, which: int) -> Node:
        groups = range(*np.searchsorted(self.owner, [which, which + 1]))
        after = len(self.basis.atoms)
        parts = (
            [*self.node_of(int(self.first[k])), *self.node_of(int(self.second[k])), (after + k, 1)]
            for k in groups
        )
        return nodes.total([(nodes.product(factors), 1.0) for factors in parts])

    def number(self, formula: Node) -> FuzzyNumber:
        if (known := nodes.as_number(formula)) is not None:
            return as_fuzzy(known)
        return Outcome(formula, self.basis, self._quantities)

    def numbers(self) -> list[FuzzyNumber]:
        """The fuzzy value of each expression, as a triangle or the like if it is one."""
        atoms, plain = self.basis.atoms, self.plain_sums()
        is_bent = np.diff(plain[:, len(atoms) :].indptr) > 0
        found = atoms.combinations(Matrix(plain[:, : len(atoms)]))
        for k in checked(np.flatnonzero(is_bent | self.has_products).tolist()):
            found[k] = self.number(self.formula(k))
        return found


def followers_under(policy: Policy, x: Floats) -> list[FuzzyNumber]:
    """The fuzzy value of each variable that follows a rule."""
    terms = policy.adapting.program.terms.first_variable + policy.adapting.followers
    themselves = Summands.crisp(np.arange(len(terms)), terms, np.ones(len(terms)))
    return Played.of(policy, themselves, len(terms), x).numbers()


def with_pairs_apart(
    policy: Policy, which: int, x: Floats
) -> tuple[Played, list[tuple[int, int, int, float]]]:
    """A side is expression 0, plus weight·atom·(expression i)·(expression j) for each
    (i, j, atom, weight), where it multiplies a variable that follows a rule by another."""
    program = policy.adapting.program
    side, terms = program.side(which), program.terms
    is_pair = terms.curved_in(policy.adapting.followers)[side.term]
    pairs = side.only(is_pair)
    left, right = factors_of(terms, pairs.term)
    forms = stacked(
        [form.matrix(len(pairs.term), len(terms)) for form in (left, right)], len(terms)
    )
    first, place = alike(forms)
    factors = Summands.of(forms[first]).moved(1 + np.arange(len(first)))
    played = Played.of(policy, side.only(~is_pair).plus(factors), 1 + len(first), x)
    i, j = (1 + place.reshape(2, -1)).tolist()
    return played, list(zip(i, j, pairs.atom.tolist(), pairs.weight.tolist(), strict=True))


def value_under(policy: Policy, which: int, x: Floats) -> FuzzyNumber:
    """The fuzzy value of a side."""
    adapting, program = policy.adapting, policy.adapting.program
    if not adapting.in_summands(program, program.side(which)).any():
        return program.value(which, x)
    played, pairs = with_pairs_apart(policy, which, x)
    if not pairs:
        return played.numbers()[0]
    formulas = [played.formula(k) for k in range(played.count)]
    parts = [(formulas[0], 1.0)]
    for i, j, atom, weight in pairs:
        both = [(formulas[i], 2)] if i == j else [(formulas[i], 1), (formulas[j], 1)]
        parts.append((nodes.product([*played.node_of(atom), *both]), weight))
    return played.number(nodes.total(parts))
