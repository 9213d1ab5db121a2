"""Solved decision rules, and what expressions come to under them, as functions of the data.

`RuleCoefficients` has the rules as arrays, `RuleExpressions` puts them into linear expressions, and
a `ClosedLoop` gives the fuzzy value or the mean of any side of a model under a whole plan.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.adjustable.expectations import Expectations, NoMean
from pyomo_fuzzy.adjustable.outcome import Outcome
from pyomo_fuzzy.adjustable.rules import AdjustableVariables, RuleBasis
from pyomo_fuzzy.adjustable.states import factors_of, single_terms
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
from pyomo_fuzzy.counterparts.coefficients import equal_rows
from pyomo_fuzzy.formulas import nodes
from pyomo_fuzzy.formulas.nodes import Node
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.basis import Basis
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.runtime.deadline import checked

_NOISE = 1e-10  # a coefficient below this share of its rule's size is a solver's 0
_DUST = 1e-13  # and so is one below this share of the largest rule's size

_Monomials = list[tuple[tuple[int, ...], float]]
"""A sum of products of the functions of a basis, each with its weight."""


def hinge_side(at: Any, mode: Any) -> Any:
    """Return the side, 1 or −1, of a solved rule's hinge max(side·(observation − at), 0).

    A hinge opens away from the mode: downwards if its breakpoint `at` lies below that, and else
    upwards. So every hinge is 0 at the mode, and a rule's constant is its value at the modes.
    The arguments are numbers or arrays.
    """
    return 1 - 2 * (at < mode)


@dataclass(frozen=True, eq=False)
class RuleCoefficients:
    """Solved rules as arrays: y = constant + Σ slope·(observation − mode) + Σ weight·hinge.

    A `Policy` has the same numbers under the user's names. `hinge_side` defines the hinges.

    Attributes:
        constants: For each adjustable variable.
        modes: For each observation. So are the `slopes`.
        observation: For each hinge, in order. So are its breakpoint `at` and its `weight`.
    """

    adjustable: AdjustableVariables
    constants: Floats
    modes: Floats
    slopes: Floats
    observation: Ints
    at: Floats
    weight: Floats

    @classmethod
    def from_solution(cls, rules: RuleBasis, x: Floats) -> RuleCoefficients:
        """Extract the decision rules from `x`, a solution of the crisp program of `rules`.

        In `x`, a variable's column is its mean, and each hinge is max(u − at, 0) in an observation
        u (one entry that one variable sees). The result is centred on the modes instead: its
        constants are the values at the modes, and a hinge below a mode is max(at − u, 0).
        """
        adjustable, basis = rules.adjustable, rules.basis
        observed, count = adjustable.observed, len(adjustable.entry)
        modes, means = (
            sums(observed.owner, observed.weight * values[observed.atom], count)
            for values in (basis.modes, rules.means(observed))
        )
        shapes = rules.shapes.times_each(x[rules.slopes]).moved(rules.observation).merged()
        hinges = shapes.only(shapes.atom > 0)
        owner, at = hinges.owner, basis.hinge_at[hinges.atom - len(basis.atoms)]
        slopes = sums(shapes.owner, shapes.weight * (shapes.atom == 0), count)
        at_mode = np.maximum(modes[owner] - at, 0.0) - rules.means(hinges)[hinges.atom]
        offsets = slopes * (modes - means) + sums(owner, hinges.weight * at_mode, count)
        constants = x[adjustable.columns]
        constants += sums(adjustable.variable, offsets, len(constants))
        # max(u − at, 0) = u − at + max(at − u, 0), so a hinge that is turned round leaves a slope.
        slopes += sums(owner, hinges.weight * (hinge_side(at, modes[owner]) < 0), count)
        return cls(adjustable, constants, modes, slopes, owner, at, hinges.weight)._without_noise()

    def _without_noise(self) -> RuleCoefficients:
        """Return the rules with 0 for each coefficient that a solver only left by rounding.

        A slope or hinge is measured by how far it can move its variable: its magnitude times the
        spread of the entry that it reacts to. It is noise if that is at most `_NOISE` of the rule's
        largest part, or `_DUST` of the largest part of any rule (and at most `_NOISE`).
        """
        variable, spreads = self.adjustable.variable, self.adjustable.spreads
        owner, count = self.observation, len(self.constants)
        by_slope, by_hinge = abs(self.slopes) * spreads, abs(self.weight) * spreads[owner]
        sizes = np.maximum(abs(self.constants), largest(variable, by_slope, count))
        sizes = np.maximum(sizes, largest(variable[owner], by_hinge, count))
        noise = np.maximum(_NOISE * sizes, min(_DUST * sizes.max(initial=0.0), _NOISE))
        constants = np.where(abs(self.constants) > noise, self.constants, 0.0)
        slopes = np.where(by_slope > noise[variable], self.slopes, 0.0)
        kept = by_hinge > noise[variable[owner]]
        hinges = owner[kept], self.at[kept], self.weight[kept]
        return RuleCoefficients(self.adjustable, constants, self.modes, slopes, *hinges)

    @cached_property
    def functions(self) -> tuple[Basis, Matrix]:
        """The rules as weighted sums of basis functions: the atoms, and hinges max(entry − at, 0).

        A hinge that opens downwards is rewritten by max(at − u, 0) = max(u − at, 0) − u + at.

        Returns:
            The basis; and the weights, shape (adjustable variables, len(basis)). Column 0 is the
            constant.
        """
        variable, observed = self.adjustable.variable, self.adjustable.observed
        owner, count = self.observation, len(self.modes)
        entry = observed.atom[np.searchsorted(observed.owner, owner)]
        basis, hinges = Basis.with_hinges(self.adjustable.program.atoms, entry, self.at)
        turned = self.weight * (hinge_side(self.at, self.modes[owner]) < 0)
        linear = observed.times_each(self.slopes - sums(owner, turned, count)).moved(variable)
        shifts = sums(owner, turned * self.at, count) - self.slopes * self.modes
        places = np.arange(len(self.constants))
        rows = np.concatenate([places, variable, linear.owner, variable[owner]])
        columns = np.concatenate([0 * places, 0 * variable, linear.atom, hinges])
        weights = np.concatenate([self.constants, shifts, linear.weight, self.weight])
        matrix = assemble(rows, columns, weights, (len(places), len(basis)))
        matrix.eliminate_zeros()
        return basis, matrix


@dataclass(frozen=True, eq=False)
class RuleExpressions:
    """Expressions that are linear in the dependent variables, with the solved rules put in.

    Each is a sum of *groups*. Group k is first[k]·second[k]·(row k of `sums`), where the first two
    are atoms. Atom 0 is the number 1.

    Attributes:
        count: How many expressions there are.
        owner: For each group, in order, its expression.
        sums: Weights on the functions of `basis`, shape (groups, len(basis)).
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
    def of(cls, rules: RuleCoefficients, sides: Summands, count: int, x: Floats) -> RuleExpressions:
        """Substitute the solved `rules`, and the states that depend on them, into expressions.

        Args:
            sides: `count` expressions, linear in the adjustable variables and those states.
            x: A value for each variable. Only those of variables decided in advance are used.
        """
        adjustable, (basis, functions) = rules.adjustable, rules.functions
        terms, outer = adjustable.program.terms, np.zeros(len(sides.owner), int)
        if adjustable.states is not None:
            inner, factor = adjustable.states.substitution(terms).expanded(sides, terms)
            others = terms.places_of(adjustable.states.columns, sides.term) < 0
            sides = Summands.joined([sides.only(others), inner])
            outer = np.append(outer[others], factor)
        rule = terms.places_of(adjustable.columns, sides.term)
        reacts = np.diff(functions[:, 1:].indptr) > 0
        rule, x = np.where(reacts[rule], rule, -1), x.copy()
        x[adjustable.columns] = rules.constants
        weights = sides.weight * np.where(rule < 0, terms.values(x)[sides.term], 1.0)
        # An entry that multiplies a plain number joins the sum. Any other atom stays a factor.
        joins = (rule < 0) & ~basis.is_formula[sides.atom]
        inside = np.where(joins, 0, sides.atom)
        first, second, pair = distinct_pairs(np.maximum(outer, inside), np.minimum(outer, inside))
        owner, pair, group = distinct_pairs(sides.owner, pair)
        parts = stacked([Matrix(sp.eye_array(len(basis))), functions], len(basis))
        part = np.where(rule < 0, sides.atom * joins, len(basis) + rule)
        shape = len(owner), parts.shape[0]
        net = net_product(assemble(group, part, weights, shape), parts)
        gross = Matrix(assemble(group, part, abs(weights), shape) @ abs(parts))
        return cls(basis, count, owner, first[pair], second[pair], net, gross)

    @cached_property
    def has_products(self) -> Mask:
        """Which expressions multiply data together."""
        return sums(self.owner, (self.first > 0) * np.diff(self.sums.indptr), self.count) > 0

    def entries(self) -> Matrix:
        """Return a 1 for each fuzzy entry in each expression, shape (count, atoms).

        An expression is a sum of groups first·second·(a row of `sums` over the basis), where
        `first` and `second` are atoms. An entry counts if it occurs in any of the three factors.
        """
        used, groups = self.basis.entries, np.arange(len(self.owner))
        of_groups = abs(self.sums) @ used + used[self.first] + used[self.second]
        owners = assemble(self.owner, groups, np.ones(len(groups)), (self.count, len(groups)))
        return Matrix((owners @ of_groups).sign())

    def plain_sums(self) -> Matrix:
        """Return each expression's weights on single basis functions, shape (count, len(basis)).

        An expression is a sum of groups first·second·(a row of `sums`). This keeps the group whose
        atoms `first` and `second` are both the crisp 1, and leaves out products of data.
        """
        groups = np.flatnonzero(self.first == 0)
        shape = (self.count, len(self.owner))
        return Matrix(assemble(self.owner[groups], groups, np.ones(len(groups)), shape) @ self.sums)

    @cached_property
    def _quantities(self) -> Matrix:
        """The leaves of `formula` as weights over the basis: each atom, then each row of `sums`."""
        return stacked([Matrix(sp.eye_array(len(self.basis.atoms))), self.sums], len(self.basis))

    def node_of(self, atom: int) -> list[tuple[Node, int]]:
        """Return an atom as a list of (factor, power) for `nodes.product`. Atom 0 has none."""
        return [(self.basis.atoms.formulas.get(atom, atom), 1)] if atom else []

    def groups(self, which: int) -> list[tuple[int, int, int]]:
        """Return (k, first, second) for each part first·second·(row k of `sums`) of an expression.

        `which` is the expression's number, and `first` and `second` are atoms.
        """
        numbers = range(*np.searchsorted(self.owner, [which, which + 1]))
        return [(k, int(self.first[k]), int(self.second[k])) for k in numbers]

    def formula(self, which: int) -> Node:
        """Return expression `which` as a tree: the sum over its groups k of first·second·sums[k].

        `first` and `second` are atoms. Row k of `sums`, a weighted sum of basis functions, is the
        leaf numbered (number of atoms + k).
        """
        after = len(self.basis.atoms)
        parts = (
            [*self.node_of(first), *self.node_of(second), (after + k, 1)]
            for k, first, second in self.groups(which)
        )
        return nodes.total([(nodes.product(factors), 1.0) for factors in parts])

    def number(self, formula: Node) -> FuzzyNumber:
        """Return the fuzzy value of `formula`, whose leaves number the rows of `_quantities`.

        Those rows are the atoms and then the rows of `sums`, each a weighted sum of basis
        functions.
        """
        if (known := nodes.as_number(formula)) is not None:
            return as_fuzzy(known)
        return Outcome(formula, self.basis, self._quantities)

    def numbers(self) -> list[FuzzyNumber]:
        """Return the fuzzy value of each expression.

        One that is linear in the atoms is their combination, so a triangle or the like if they are.
        One with a hinge or a product of data is an `Outcome`, whose cuts are found on demand.
        """
        atoms, plain = self.basis.atoms, self.plain_sums()
        has_hinge = np.diff(plain[:, len(atoms) :].indptr) > 0
        numbers = atoms.combinations(Matrix(plain[:, : len(atoms)]))
        for k in checked(np.flatnonzero(has_hinge | self.has_products).tolist()):
            numbers[k] = self.number(self.formula(k))
        return numbers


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
        """Return the rules if the side numbered `side` depends on one, and else None."""
        program, rules = self.compiled.program, self.rules
        has_one = rules and rules.adjustable.in_summands(program, program.side(side)).any()
        return rules if has_one else None

    def value(self, side: int) -> FuzzyNumber:
        """Return the fuzzy value of the program's side number `side`, under the plan and its rules.

        A quadratic term in variables that follow rules becomes the product of its two linear
        factors, each with the rules put in.
        """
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
        """Return the mean of side number `side` under the plan, over independent draws of the data.

        It is NaN if no finite mean is found. With rules, it is the mean of the part that is linear
        in them, plus that of each product weight·(atom a)·(expression i)·(expression j).
        """
        program = self.compiled.program
        try:
            if (rules := self._rules_in(side)) is None:
                atoms, atom, weights = program.evaluated(program.side(side), self.x)
                expected = Expectations(Basis(atoms)).means(atom)
                return float(np.nan_to_num(weights) @ expected[atom])
            expressions, products = _with_products_apart(rules, side, self.x)
            means = _Means(expressions)
            parts = (weight * means.of_product(a, i, j) for i, j, a, weight in checked(products))
            return means.of_sum(means.monomials(0)) + sum(parts)
        except NoMean:
            return math.nan

    def dependent_values(self) -> Iterator[tuple[Any, FuzzyNumber]]:
        """Yield each state and adjustable variable, with the fuzzy number of its values."""
        program, variables = self.compiled.program, self.compiled.variables
        if (states := self.compiled.states_without_rules) is not None:
            values = states.at(program, self.x)
            yield from zip((variables[j] for j in states.columns), values, strict=True)
        if self.rules is not None:
            columns = self.rules.adjustable.dependent
            themselves = single_terms(program.terms.first_variable + columns)
            values = RuleExpressions.of(self.rules, themselves, len(columns), self.x).numbers()
            yield from zip((variables[j] for j in columns), values, strict=True)


def _with_products_apart(
    rules: RuleCoefficients, which: int, x: Floats
) -> tuple[RuleExpressions, list[tuple[int, int, int, float]]]:
    """Split side `which` into its part that is linear in the dependent variables, and products.

    The dependent variables are those with `rules`, and the states that depend on them. `x` has the
    values of the others. Equal linear factors share one expression.

    Returns:
        Expressions, of which number 0 is the linear part; and a tuple (i, j, atom, weight) for
        each product weight·atom·(expression i)·(expression j).

    The fuzzy value and the mean of the side are both built from these parts.
    """
    program = rules.adjustable.program
    side, terms = program.side(which), program.terms
    is_pair = terms.nonlinear_in(rules.adjustable.dependent)[side.term]
    pairs = side.only(is_pair)
    halves = [form.matrix(len(pairs.term), len(terms)) for form in factors_of(terms, pairs.term)]
    forms = stacked(halves, len(terms))
    first, place = equal_rows(forms)
    factors = Summands.of(forms[first]).moved(1 + np.arange(len(first)))
    expressions = RuleExpressions.of(rules, side.only(~is_pair).plus(factors), 1 + len(first), x)
    i, j = (1 + place.reshape(2, -1)).tolist()
    return expressions, list(zip(i, j, pairs.atom.tolist(), pairs.weight.tolist(), strict=True))


class _Means:
    """The means of `RuleExpressions` over independent draws, and of their products."""

    def __init__(self, expressions: RuleExpressions) -> None:
        """Cache the mean (`_of`) and the entries of each product of basis functions in use."""
        self._expressions = expressions
        self._of = cache(Expectations(expressions.basis).mean)
        self._entries = cache(self._entries_in)

    def monomials(self, which: int) -> _Monomials:
        """Multiply out expression `which` into pairs (numbers of three basis functions, weight).

        The expression is the sum of weight times the product of the three. Function 0 is the number
        1.
        """
        sums = self._expressions.sums
        return [
            ((first, second, int(sums.indices[j])), sums.data[j])
            for k, first, second in self._expressions.groups(which)
            for j in range(*sums.indptr[k : k + 2])
        ]

    def of_sum(self, monomials: _Monomials) -> float:
        """Return the mean of a weighted sum of products of basis functions."""
        return float(sum(weight * self._of(functions) for functions, weight in checked(monomials)))

    def of_product(self, atom: int, i: int, j: int) -> float:
        """Return E[atom·A·B], where A and B are the expressions i and j.

        That is E[atom·A]·E[B], plus the covariance of each pair of monomials that share an entry;
        other pairs are independent. A monomial is a weighted product of basis functions, and
        `self._of` gives the mean of such a product.
        """
        left = [((atom, *functions), weight) for functions, weight in self.monomials(i)]
        right, having = self.monomials(j), defaultdict(list)
        for k, (functions, _) in enumerate(right):
            for entry in self._entries(functions):
                having[entry].append(k)
        mean = self.of_sum(left) * self.of_sum(right)
        for one, weight in left:
            for k in {k for entry in self._entries(one) for k in having[entry]}:
                other, factor = right[k]
                mean += weight * factor * (self._of(one + other) - self._of(one) * self._of(other))
        return float(mean)

    def _entries_in(self, functions: tuple[int, ...]) -> set[int]:
        """Return the fuzzy entries that occur in some basis functions."""
        rows = self._expressions.basis.entries
        return {int(e) for k in functions for e in rows.indices[slice(*rows.indptr[k : k + 2])]}
