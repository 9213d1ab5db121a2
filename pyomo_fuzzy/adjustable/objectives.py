"""An objective with rules in it, as its mean over the draws.

Write a variable that follows a rule as v̄ + δ, where δ = Σ u·t(x) and each u has the mean 0. Then
E[a·v] = ā·v̄ + Σ E[a·u]·t, and a product of two has Σ E[a·u·u′]·t·t′ as well. Most of those means
are 0, since their factors share no entry, and only the others are looked at. Each t gets a column,
so that a square of a long sum stays short.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_fuzzy.adjustable.rules import RuleBasis
from pyomo_fuzzy.adjustable.states import factors_of, multiplied, single_terms
from pyomo_fuzzy.arrays import Floats, Ints, Matrix, assemble, distinct_pairs, row_numbers
from pyomo_fuzzy.counterparts.builder import ModelBuilder
from pyomo_fuzzy.counterparts.coefficients import as_single_terms
from pyomo_fuzzy.programs.crisp import ADDED
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.runtime.deadline import checked


def mean_of(builder: ModelBuilder, rules: RuleBasis, side: Summands) -> Summands:
    """Return the mean of the expression `side` under decision rules, as a crisp expression.

    `side` is at most quadratic in the variables that depend on the data. Write each as v̄ + Σ u·t,
    where v̄ is its mean, each *part* has a random u of mean 0, and t is linear in the program's
    terms. For a coefficient a, the mean of a·v·v′ is then ā·v̄·v̄′, plus Σ E[a·u]·t·v̄′ and its
    mirror image, plus Σ E[a·u·u′]·t·t′. Only the means whose factors share an entry are computed,
    since the others are 0. `builder` gets the new columns and terms.
    """
    terms, pieces = builder.program.terms, [side.at(rules.means(side))]
    is_pair = (side.term > 0) & (side.term < terms.first_variable)
    has_rule = rules.adjustable.in_summands(builder.program, side)
    single = side.only(has_rule & ~is_pair & (side.atom > 0))
    products = side.only(has_rule & is_pair)
    if not len(single.owner) + len(products.owner):
        return pieces[0]
    # Each summand is weight·atom·left·right, where the two are terms, and right may be the 1.
    first, second = multiplied(*factors_of(terms, products.term))
    products = products.only(first.owner)
    atom = np.append(single.atom, products.atom)
    weight = np.append(single.weight, products.weight * first.weight * second.weight)
    left = np.append(single.term, np.maximum(first.term, second.term))
    right = np.append(0 * single.term, np.minimum(first.term, second.term))
    parts = _Parts.of(rules, np.union1d(left, right))
    # For left and for right, a row for each summand: the parts that share an entry with its atom.
    entries = rules.basis.entries[atom]
    owner = row_numbers(entries)
    total = assemble(owner, np.arange(len(owner)), np.ones(len(owner)), (len(left), len(owner)))
    near = [Matrix((total @ parts.having(t[owner], entries.indices)).sign()) for t in (left, right)]
    for sharing, other in zip(near, (right, left), strict=True):  # Σ E[a·u]·t·v̄
        k, part = row_numbers(sharing), sharing.indices
        weights = weight[k] * parts.means(atom[k], part)
        pieces.append(parts.products(builder, weights, [part], other[k]))
    k, *both = parts.related(left, right, near)  # Σ E[a·u·u′]·t·t′
    pieces.append(parts.products(builder, weight[k] * parts.means(atom[k], *both), both))
    return Summands.joined(pieces).merged()


@dataclass(frozen=True, eq=False)
class _Parts:
    """The parts u·t of the deviations of some dependent variables.

    A u is factor·(function − its mean), which is random. A t is linear in the program's terms.

    Attributes:
        term: For each part, in order, the term of its variable.
        factor: For each part, an atom. `function` is a function of the basis.
        functions: Each part's t, shape (parts, terms).
        entries: A 1 for each entry in each part's u, shape (parts, atoms).
    """

    rules: RuleBasis
    term: Ints
    factor: Ints
    function: Ints
    functions: Matrix
    entries: Matrix

    @classmethod
    def of(cls, rules: RuleBasis, factors: Ints) -> _Parts:
        """Write the deviation of each dependent variable among the terms `factors` as Σ u·t.

        In each *part* u·t, the random u is an atom times a centred basis function, and t is linear
        in the program's terms, such as the slopes. Summands with the same variable and u make one
        part, and the parts are sorted by variable.
        """
        terms, basis = rules.program.terms, rules.basis
        dependent = factors[terms.places_of(rules.adjustable.dependent, factors) >= 0]
        values = rules.states.applied(single_terms(dependent).moved(dependent), terms)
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
        """Return a 0/1 matrix of shape (len(terms), parts), to look parts up by variable and entry.

        A part is one summand u·t of a variable's deviation, with u random. Row k marks those of the
        variable terms[k] whose u has the fuzzy entry entries[k].
        """
        part = row_numbers(self.entries)
        variables = np.append(terms, self.term[part])
        _, _, key = distinct_pairs(variables, np.append(entries, self.entries.indices))
        shape = (key.max(initial=0) + 1, len(self.term))
        return assemble(key[len(terms) :], part, np.ones(len(part)), shape)[key[: len(terms)]]

    def related(self, left: Ints, right: Ints, near: list[Matrix]) -> tuple[Ints, Ints, Ints]:
        """Find the pairs of parts that may add to the mean of each summand a·left[k]·right[k].

        A part is one summand u·t of a variable's deviation, where u is random with the mean 0. So
        E[a·u·u′] is 0 unless u and u′ share an entry, or each shares one with the atom a.

        Args:
            left: The term of each summand's first factor.
            right: That of its second, or 0 if it has none.
            near: For left and for right, a 0/1 matrix of shape (summands, parts) that marks the
                parts which share an entry with a.

        Returns:
            Three parallel arrays: k, a part of left[k], and a part of right[k].
        """
        part = row_numbers(self.entries)
        uses = Summands(self.term[part], part, self.entries.indices, np.ones(len(part)))
        paired = np.flatnonzero(right > 0)
        self.rules.deviations.require_size(int(uses.sizes(left[paired]).sum()))
        uses = uses.gathered(left[paired]).moved(paired)
        sharing = self.having(right[uses.owner], uses.atom)
        beside = near[1][row_numbers(near[0])]
        k = np.append(uses.owner[row_numbers(sharing)], row_numbers(near[0])[row_numbers(beside)])
        one = np.append(uses.term[row_numbers(sharing)], near[0].indices[row_numbers(beside)])
        k, one, first = distinct_pairs(k, one)
        first, other, _ = distinct_pairs(first, np.append(sharing.indices, beside.indices))
        return k[first], one[first], other

    def means(self, atom: Ints, *parts: Ints) -> Floats:
        """Return E[atom[k]·Π u] for each k, with one u from each array of part numbers in `parts`.

        Part p has u = factor[p]·(function[p] − its mean), for an atom and a basis function. Each
        distinct product is integrated once.
        """
        columns = [atom, *(self.factor[p] for p in parts), *(self.function[p] for p in parts)]
        kinds, place = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
        mean, whole = self.rules.expectations.mean, 1 + len(parts)
        means = [mean(kind[:whole], kind[whole:]) for kind in checked(kinds.tolist())]
        return np.array(means, float)[place.ravel()]

    def products(
        self, builder: ModelBuilder, weights: Floats, parts: list[Ints], other: Ints | None = None
    ) -> Summands:
        """Return Σ weights[k]·t·t′ as one crisp expression, adding its new terms to `builder`.

        The t of part p is row p of `functions`, a linear form in the program's terms. One that is a
        sum gets a column of its own, so that each product is a single term.

        Args:
            parts: Two arrays of part numbers, for t and t′; or one, for t.
            other: With one array, the number of the term that is t′ for each k.
        """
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
