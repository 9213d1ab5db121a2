"""Rules with numbers for their slopes.

What expressions come to under a plan with rules, as functions of the data.

The default rank of an objective at a plan that is given, as a solve would have ranked it.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.adjustable.expectations import Expectations, NoMean
from pyomo_fuzzy.adjustable.outcome import Outcome
from pyomo_fuzzy.adjustable.rules import AdjustableVariables, RuleBasis
from pyomo_fuzzy.adjustable.states import factors_of
from pyomo_fuzzy.arrays import (
    Floats,
    Ints,
    Mask,
    Matrix,
    assemble,
    distinct_pairs,
    largest,
    net_product,
    stacked,
    sums,
)
from pyomo_fuzzy.counterparts.coefficients import alike
from pyomo_fuzzy.formulas import nodes
from pyomo_fuzzy.formulas.nodes import Node
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.basis import Basis
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.runtime.deadline import checked

_NOISE = 1e-10  # of a variable's size: a reaction that a solver meant to be 0
_DUST = 1e-13  # the same, of the largest variable

_Monomials = list[tuple[tuple[int, ...], float]]
"""A sum of products of the functions of a basis, each with its weight."""


@dataclass(frozen=True, eq=False)
class RuleCoefficients:
    """Each adaptive variable is its constant + Σ slope·(observation − mode) + Σ weight·bend.

    A bend is max(observation − at, 0) if `at` is no lower than the mode, and else
    max(at − observation, 0). So the constant is the value at the modes.

    Attributes:
        modes: For each sight. So are the `slopes`.
        sight: For each bend, in order. So are `at` and `weight`.
    """

    adjustable: AdjustableVariables
    constants: Floats
    modes: Floats
    slopes: Floats
    sight: Ints
    at: Floats
    weight: Floats

    @classmethod
    def found(cls, rules: RuleBasis, x: Floats) -> RuleCoefficients:
        """That of a solution."""
        adjustable, basis, count = rules.adjustable, rules.basis, len(rules.adjustable.variable)
        shapes = rules.shapes.times_each(x[rules.slopes]).moved(rules.sight).merged()
        seen = adjustable.observations.gathered(adjustable.observation)

        def observed(values: Floats) -> Floats:
            return sums(seen.owner, seen.weight * values[seen.atom], count)

        modes, bends = observed(basis.modes), shapes.only(shapes.atom > 0)
        sight, at = bends.owner, basis.hinge_at[bends.atom - len(basis.atoms)]
        slopes = sums(shapes.owner, shapes.weight * (shapes.atom == 0), count)
        offsets = slopes * (modes - observed(rules.means(seen)))
        at_mode = np.maximum(modes[sight] - at, 0.0) - rules.means(bends)[bends.atom]
        offsets += sums(sight, bends.weight * at_mode, count)
        constants = x[adjustable.columns] + sums(
            adjustable.variable, offsets, len(adjustable.columns)
        )
        slopes += sums(sight, bends.weight * (at < modes[sight]), count)
        return cls(adjustable, constants, modes, slopes, sight, at, bends.weight)._cleaned()

    def _cleaned(self) -> RuleCoefficients:
        variable = self.adjustable.variable
        spreads = self.adjustable.spreads
        count = len(self.constants)
        straight, bent = abs(self.slopes) * spreads, abs(self.weight) * spreads[self.sight]
        sizes = np.maximum(abs(self.constants), largest(variable, straight, count))
        sizes = np.maximum(sizes, largest(variable[self.sight], bent, count))
        noise = np.maximum(_NOISE * sizes, min(_DUST * sizes.max(initial=0.0), _NOISE))
        is_real = bent > noise[variable[self.sight]]
        return replace(
            self,
            constants=np.where(abs(self.constants) > noise, self.constants, 0.0),
            slopes=np.where(straight > noise[variable], self.slopes, 0.0),
            sight=self.sight[is_real],
            at=self.at[is_real],
            weight=self.weight[is_real],
        )

    @cached_property
    def functions(self) -> tuple[Basis, Matrix]:
        """A basis, and each adaptive variable as a row over it."""
        adjustable, sight, count = self.adjustable, self.sight, len(self.modes)
        seen = adjustable.observations.gathered(adjustable.observation)
        is_below = self.at < self.modes[sight]
        entry = seen.atom[np.searchsorted(seen.owner, sight)]
        basis, hinges = Basis.with_hinges(adjustable.program.atoms, entry, self.at)
        slopes = self.slopes - sums(sight, self.weight * is_below, count)
        shifts = sums(sight, self.weight * is_below * self.at, count) - self.slopes * self.modes
        own, seen = (
            np.arange(len(self.constants)),
            seen.times_each(slopes).moved(adjustable.variable),
        )
        rows = np.concatenate([own, adjustable.variable, seen.owner, adjustable.variable[sight]])
        columns = np.concatenate([0 * own, 0 * adjustable.variable, seen.atom, hinges])
        weights = np.concatenate([self.constants, shifts, seen.weight, self.weight])
        found = assemble(rows, columns, weights, (len(own), len(basis)))
        found.eliminate_zeros()
        return basis, found


@dataclass(frozen=True, eq=False)
class RuleExpressions:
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
    def of(
        cls, policy: RuleCoefficients, sides: Summands, count: int, x: Floats
    ) -> RuleExpressions:
        """`x` has the variables that are decided in advance."""
        adjustable, (basis, functions) = policy.adjustable, policy.functions
        terms, outer = adjustable.program.terms, np.zeros(len(sides.owner), int)
        if adjustable.states is not None:
            inner, factor = adjustable.states.substitution(terms).expanded(sides, terms)
            others = terms.places_of(adjustable.states.columns, sides.term) < 0
            sides = Summands.joined([sides.only(others), inner])
            outer = np.append(outer[others], factor)
        rule = terms.places_of(adjustable.columns, sides.term)
        reacts = np.diff(functions[:, 1:].indptr) > 0
        rule, x = np.where(reacts[rule], rule, -1), x.copy()
        x[adjustable.columns] = policy.constants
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


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """A plan with its states and rules put in, so that each side is a function of the data alone.

    A plan that is fixed in advance is one with no rules.

    Attributes:
        compiled: In the sides that are asked for, the states that follow no rule must be put in.
        x: A value for each variable of its program.
    """

    compiled: CompiledModel
    x: Floats
    rules: RuleCoefficients | None

    def _rules_in(self, side: int) -> RuleCoefficients | None:
        """The rules, if this side has a variable that follows one."""
        program, rules = self.compiled.program, self.rules
        has_one = rules and rules.adjustable.in_summands(program, program.side(side)).any()
        return rules if has_one else None

    def value(self, side: int) -> FuzzyNumber:
        """The fuzzy value of a side."""
        if (rules := self._rules_in(side)) is None:
            return self.compiled.program.value(side, self.x)
        expressions, products = _with_products_apart(rules, side, self.x)
        if not products:
            return expressions.numbers()[0]
        formulas = [expressions.formula(k) for k in range(expressions.count)]
        parts = [(formulas[0], 1.0)]
        for i, j, atom, weight in products:
            both = [(formulas[i], 2)] if i == j else [(formulas[i], 1), (formulas[j], 1)]
            parts.append((nodes.product([*expressions.node_of(atom), *both]), weight))
        return expressions.number(nodes.total(parts))

    def mean(self, side: int) -> float:
        """The mean of a side over independent draws of the data; NaN if it has none."""
        program = self.compiled.program
        try:
            if (rules := self._rules_in(side)) is None:
                atoms, atom, weights = program.evaluated(program.side(side), self.x)
                return float(np.nan_to_num(weights) @ Expectations(Basis(atoms)).means(atom)[atom])
            expressions, products = _with_products_apart(rules, side, self.x)
            means = _Means(expressions)
            parts = (weight * means.of_product(a, i, j) for i, j, a, weight in checked(products))
            return means.of_sum(means.monomials(0)) + sum(parts)
        except NoMean:
            return math.nan

    def dependent_values(self) -> Iterator[tuple[Any, FuzzyNumber]]:
        """Each state and adaptive variable, with the fuzzy number of the values that it takes."""
        program, variables = self.compiled.program, self.compiled.variables
        if (states := self.compiled.states_without_rules) is not None:
            values = states.at(program, self.x)
            yield from zip((variables[j] for j in states.columns), values, strict=True)
        if self.rules is not None:
            columns = self.rules.adjustable.followers
            terms, count = program.terms.first_variable + columns, len(columns)
            themselves = Summands.crisp(np.arange(count), terms, np.ones(count))
            values = RuleExpressions.of(self.rules, themselves, count, self.x).numbers()
            yield from zip((variables[j] for j in columns), values, strict=True)


def _with_products_apart(
    policy: RuleCoefficients, which: int, x: Floats
) -> tuple[RuleExpressions, list[tuple[int, int, int, float]]]:
    """A side is expression 0, plus weight·atom·(expression i)·(expression j) for each
    (i, j, atom, weight), where it multiplies a variable that follows a rule by another."""
    program = policy.adjustable.program
    side, terms = program.side(which), program.terms
    is_pair = terms.nonlinear_in(policy.adjustable.followers)[side.term]
    pairs = side.only(is_pair)
    left, right = factors_of(terms, pairs.term)
    forms = stacked(
        [form.matrix(len(pairs.term), len(terms)) for form in (left, right)], len(terms)
    )
    first, place = alike(forms)
    factors = Summands.of(forms[first]).moved(1 + np.arange(len(first)))
    played = RuleExpressions.of(policy, side.only(~is_pair).plus(factors), 1 + len(first), x)
    i, j = (1 + place.reshape(2, -1)).tolist()
    return played, list(zip(i, j, pairs.atom.tolist(), pairs.weight.tolist(), strict=True))


class _Means:
    """Those of the expressions that were played, and of their products."""

    def __init__(self, played: RuleExpressions) -> None:
        self._played, self._draws = played, Expectations(played.basis)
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
