"""Put expressions in the place of variables, as a state's value or a rule is put."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyomo_fuzzy.limits.deadline import check
from pyomo_fuzzy.programs.arrays import Ints, Mask, assemble, distinct_pairs, net_product, sums
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.programs.nonlinear import Curve, Kind
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.programs.residuals import is_function, whole_quadratics, whole_squares
from pyomo_fuzzy.programs.terms import Terms


@dataclass(frozen=True, eq=False)
class Substitution:
    """Variable columns[k] becomes expression k of `values`.

    Attributes:
        require_room: Is told how many summands are about to be made, and may refuse.
    """

    columns: Ints
    values: Summands
    require_room: Callable[[int], None]

    def expanded(self, summands: Summands, terms: Terms) -> tuple[Summands, Ints]:
        """What the summands that are one of the variables become, and the atom that multiplies
        each of the new ones. The other summands are left out."""
        place = terms.places_of(self.columns, summands.term)
        outer, place, values = summands.only(place >= 0), place[place >= 0], self.values
        owner, factor, row = distinct_pairs(outer.owner, outer.atom)
        term, atom, column = distinct_pairs(values.term, values.atom)
        sizes = sums(row, values.sizes(place), len(owner))
        self.require_room(int(np.minimum(sizes, len(term)).sum()))
        check()
        left = assemble(row, place, outer.weight, (len(owner), len(self.columns)))
        right = assemble(values.owner, column, values.weight, (len(self.columns), len(term)))
        found = Summands.of(net_product(left, right))
        made = Summands(owner[found.owner], term[found.term], atom[found.term], found.weight)
        return made, factor[found.owner]

    def applied(self, summands: Summands, terms: Terms) -> Summands:
        """The expressions, in which the variables have crisp coefficients, with the values in."""
        others = summands.only(terms.places_of(self.columns, summands.term) < 0)
        return others.plus(self.expanded(summands, terms)[0])


def substituted(
    program: FuzzyProgram, sides: Ints, alone: Substitution, in_products: Substitution
) -> FuzzyProgram:
    """`program` with values in `sides`: for a variable that stands `alone`, and in a product.

    The two have the same columns. A product of variables whose values are crisp is left as it is.
    """
    summands, terms, values = program.sides, program.terms, in_products.values
    curved = terms.curved_in(in_products.columns[np.unique(values.owner[values.atom > 0])])
    chosen = np.isin(summands.owner, sides)
    single = chosen & (terms.places_of(alone.columns, summands.term) >= 0)
    paired = chosen & curved[summands.term]
    for term in summands.term[paired & is_function(terms)[summands.term]][:1]:
        raise Refusal(
            "states: the term {term} is a function of a state. A state may be multiplied or "
            "squared. Give the function's argument a decision of its own, or leave the state out.",
            term=int(term) - terms.first_nonlinear,
        )
    inner, factor = alone.expanded(summands.only(single), terms)
    atoms, atom = program.atoms.with_products(factor, inner.atom)
    changed = summands.only(~single & ~paired).plus(replace(inner, atom=atom))
    result = replace(program, atoms=atoms, sides=changed)
    return _with_products(result, in_products, summands.only(paired)) if paired.any() else result


def factors_of(terms: Terms, numbers: Ints) -> tuple[Summands, Summands]:
    """Each of these quadratic terms as a product of two linear forms.

    A term that was read whole, such as (stock − 1e7)², keeps its digits if values are put into its
    factors before those are multiplied.
    """
    is_pair, whole = numbers < terms.first_nonlinear, whole_quadratics(terms)
    pairs, first = np.flatnonzero(is_pair), terms.first_variable

    def side(which: int) -> Summands:
        parts = []
        for k in np.flatnonzero(~is_pair).tolist():
            weights, constant = whole[numbers[k]][which]
            parts += [(k, 0, constant), *((k, first + j, w) for j, w in weights.items())]
        owner, term, weight = np.reshape(parts, (-1, 3)).T
        columns = terms.pairs[numbers[pairs] - 1, which]
        single = Summands.crisp(pairs, first + columns, np.ones(len(pairs)))
        return single.plus(Summands.crisp(owner.astype(int), term.astype(int), weight))

    return side(0), side(1)


def multiplied(left: Summands, right: Summands) -> tuple[Summands, Summands]:
    """Each summand of an expression of `left`, beside each of the same expression of `right`."""
    right = right.gathered(left.owner)
    return left.only(right.owner), right


def _with_products(program: FuzzyProgram, change: Substitution, products: Summands) -> FuzzyProgram:
    """`program` with `products` added to its sides, multiplied out in the values."""
    terms, first = program.terms, program.terms.first_variable
    forms, count = factors_of(terms, products.term), np.arange(len(products.term))
    left, right = (change.applied(form, terms) for form in forms)
    change.require_room(int(left.sizes(count) @ right.sizes(count)))
    crisp = left.only(left.atom == 0)
    left, right = multiplied(left, right)
    # The crisp part of a square that was read whole stays whole. Under a fuzzy weight it cannot,
    # since the weight is ranked together with the data that it multiplies.
    is_wanted = np.isin(products.term, list(whole_squares(terms))) & (products.atom == 0)
    squares = _crisp_squares(terms, crisp, is_wanted)
    is_kept = ~np.isin(left.owner, list(squares)) | (left.atom > 0) | (right.atom > 0)
    left, right = left.only(is_kept), right.only(is_kept)
    outer = products.only(left.owner)
    if any(((side.term > 0) & (side.term < first)).any() for side in (left, right)):
        raise Refusal(
            "states: a state that is multiplied by a variable must have linear equalities. "
            "Leave {variables} out of states=.",
            columns=np.intersect1d(terms.columns_of(products.term), change.columns).tolist(),
        )
    both = (left.term > 0) & (right.term > 0)
    pairs = np.sort(np.column_stack([left.term, right.term])[both] - first, axis=1)
    wider, moved, numbers = terms.with_pairs(pairs)
    term = moved[np.maximum(left.term, right.term)]
    term[both] = numbers
    atoms, atom = program.atoms.with_products(left.atom, right.atom)
    atoms, atom = atoms.with_products(outer.atom, atom)
    added = Summands(outer.owner, term, atom, outer.weight * left.weight * right.weight)
    program = program.renumbered(wider, moved)
    program = replace(program, atoms=atoms, sides=program.sides.plus(added))
    wider, moved, numbers = wider.with_nonlinear(list(squares.values()))
    program = program.renumbered(wider, moved) if squares else program
    whole = replace(products.only(np.array(list(squares), int)), term=numbers)
    return replace(program, sides=program.sides.plus(whole))


def _crisp_squares(terms: Terms, forms: Summands, is_wanted: Mask) -> dict[int, Curve]:
    """The square of each wanted form that is linear and has a variable, by its number."""
    squares, first = {}, terms.first_variable
    for k in np.flatnonzero(is_wanted).tolist():
        form = forms.gathered(np.array([k]))
        linear, offset = form.only(form.term > 0), float(form.weight[form.term == 0].sum())
        if len(linear.term) and linear.term.min() >= first:
            columns, weights = (linear.term - first).tolist(), linear.weight.tolist()
            squares[k] = Curve(Kind.POWER, 2.0, tuple(columns), tuple(weights), offset)
    return squares
