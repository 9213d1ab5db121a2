"""An objective with rules in it, as its mean over the draws.

Write a variable that follows a rule as v̄ + δ, where δ = Σ u·t(x) and each u has the mean 0. Then
E[a·v] = ā·v̄ + Σ E[a·u]·t, and a product of two has Σ E[a·u·u′]·t·t′ as well. Most of those means
are 0, since their factors share no entry, and only the others are looked at. Each t gets a column,
so that a square of a long sum stays short.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_fuzzy.adjustable.expectations import NoMean
from pyomo_fuzzy.adjustable.rules import RuleBasis, refuse_for
from pyomo_fuzzy.adjustable.states import factors_of, multiplied
from pyomo_fuzzy.arrays import Floats, Ints, Matrix, assemble, distinct_pairs, row_numbers
from pyomo_fuzzy.counterparts.builder import ModelBuilder
from pyomo_fuzzy.counterparts.coefficients import as_single_terms
from pyomo_fuzzy.programs.crisp import ADDED
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.runtime.deadline import checked


def mean_of(builder: ModelBuilder, rules: RuleBasis, side: Summands) -> Summands:
    """That of one expression, in which no rule stands inside a function."""
    terms, found = builder.program.terms, [side.at(rules.means(side))]
    is_pair = (side.term > 0) & (side.term < terms.first_variable)
    side = side.only(
        rules.adjustable.in_summands(builder.program, side) & (is_pair | (side.atom > 0))
    )
    if not len(side.owner):
        return found[0]
    # Each summand is weight·atom·left·right, where the two are terms, and right may be the 1.
    paired = side.term < terms.first_variable
    single, products = side.only(~paired), side.only(paired)
    first, second = multiplied(*factors_of(terms, products.term))
    products = products.only(first.owner)
    weights = products.weight * first.weight * second.weight
    side = Summands.joined([single, replace(products, weight=weights)])
    left = np.append(single.term, np.maximum(first.term, second.term))
    right = np.append(0 * single.term, np.minimum(first.term, second.term))
    parts = _Parts.of(rules, np.union1d(left, right))
    entries = rules.basis.entries[side.atom]
    owner = row_numbers(entries)
    near = [parts.having(factor[owner], entries.indices) for factor in (left, right)]
    shares = assemble(owner, np.arange(len(owner)), np.ones(len(owner)), (len(left), len(owner)))
    near = [Matrix((shares @ own).sign()) for own in near]  # the parts that the atom has to do with
    try:
        for own, other in zip(near, (right, left), strict=True):
            k, part = row_numbers(own), own.indices
            weights = side.weight[k] * parts.means(side.atom[k], part)
            found.append(parts.products(builder, weights, [part], other[k]))
        k, *both = parts.related(left, right, near)
        weights = side.weight[k] * parts.means(side.atom[k], *both)
        found.append(parts.products(builder, weights, both))
    except NoMean as error:
        refuse_for(error)
    return Summands.joined(found).merged()


@dataclass(frozen=True, eq=False)
class _Parts:
    """The u·t of some variables. A u is factor·(function − its mean), and `functions` has each t.

    Attributes:
        term: That of each part's variable, in order.
        entries: A row for each part, with a 1 for each entry in its u.
    """

    rules: RuleBasis
    term: Ints
    factor: Ints
    function: Ints
    functions: Matrix
    entries: Matrix

    @classmethod
    def of(cls, rules: RuleBasis, wanted: Ints) -> _Parts:
        terms, basis = rules.program.terms, rules.basis
        themselves = Summands.crisp(wanted, wanted, np.ones(len(wanted)))
        themselves = themselves.only(terms.places_of(rules.adjustable.followers, wanted) >= 0)
        values = rules.states.applied(themselves, terms)
        direct = values.only(values.atom > 0)
        slopes, factor = rules.deviations.expanded(values, terms)
        every = Summands.joined([direct, slopes])
        factor, function, u = distinct_pairs(np.append(0 * direct.atom, factor), every.atom)
        u, term, part = distinct_pairs(u, every.owner)
        order = np.argsort(term, kind="stable")
        functions = assemble(part, every.term, every.weight, (len(u), len(terms)))[order]
        factor, function = factor[u[order]], function[u[order]]
        entries = Matrix((basis.entries[factor] + basis.entries[function]).sign())
        return cls(rules, term[order], factor, function, functions, entries)

    def having(self, terms: Ints, entries: Ints) -> Matrix:
        """A row for each pair of a variable's term and an entry, with a 1 for each such part."""
        part = row_numbers(self.entries)
        _, _, key = distinct_pairs(
            np.append(terms, self.term[part]), np.append(entries, self.entries.indices)
        )
        shape = (key.max(initial=0) + 1, len(self.term))
        return assemble(key[len(terms) :], part, np.ones(len(part)), shape)[key[: len(terms)]]

    def related(self, left: Ints, right: Ints, near: list[Matrix]) -> tuple[Ints, Ints, Ints]:
        """Each summand, with each pair of a part of `left` and one of `right` that share an entry,
        or that are both `near` its atom."""
        part = row_numbers(self.entries)
        uses = Summands(self.term[part], part, self.entries.indices, np.ones(len(part)))
        paired = np.flatnonzero(right > 0)
        self.rules.adjustable.require_room(int(uses.sizes(left[paired]).sum()))
        uses = uses.gathered(left[paired]).moved(paired)
        sharing = self.having(right[uses.owner], uses.atom)
        beside = near[1][row_numbers(near[0])]
        k = np.append(uses.owner[row_numbers(sharing)], row_numbers(near[0])[row_numbers(beside)])
        one = np.append(uses.term[row_numbers(sharing)], near[0].indices[row_numbers(beside)])
        k, one, first = distinct_pairs(k, one)
        first, other, _ = distinct_pairs(first, np.append(sharing.indices, beside.indices))
        return k[first], one[first], other

    def means(self, atom: Ints, *parts: Ints) -> Floats:
        """E[atom·Π u] for each atom and its parts."""
        columns = [atom, *(self.factor[p] for p in parts), *(self.function[p] for p in parts)]
        kinds, place = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
        mean, whole = self.rules.draws.mean, 1 + len(parts)
        found = [mean(kind[:whole], kind[whole:]) for kind in checked(kinds.tolist())]
        return np.array(found, float)[place.ravel()]

    def products(
        self, builder: ModelBuilder, weights: Floats, parts: list[Ints], other: Ints | None = None
    ) -> Summands:
        """Σ weight·Π t, times the `other` term if there is one."""
        kept = weights != 0
        used, place = np.unique(np.array(parts)[:, kept], return_inverse=True)
        weights, place = weights[kept], place.reshape(len(parts), -1)
        order = np.argsort(self.function[used], kind="stable")  # so that the sums form chains
        terms, scales = np.empty(len(used), int), np.empty(len(used))
        functions, origin = self.functions[used[order]], np.full(len(used), ADDED)
        terms[order], scales[order] = as_single_terms(builder, functions, origin)
        one, two = terms[place[0]], terms[place[1]] if other is None else other[kept]
        small, large, pair = distinct_pairs(np.minimum(one, two), np.maximum(one, two))
        first = builder.program.terms.first_variable
        keys = zip(small.tolist(), large.tolist(), strict=True)
        numbers = np.array([builder.term((i - first, j - first)) if i else j for i, j in keys], int)
        return Summands.crisp(0 * pair, numbers[pair], weights * scales[place].prod(axis=0))
