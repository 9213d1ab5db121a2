"""A fuzzy coefficient a on a variable v that follows a rule, which is bilinear in the data.

If v ≥ f for all of them, then a·v is at most a·f + (a's worse end)·(v − f), which is linear again.
The solve chooses the *floor* f ≥ 0, so a rule that does not react loses nothing by this. A bound
of 0 on v may have a lower level than the row. So v may *dip* below f, at the price of a's
width. For a variable that is at most 0, all this goes for −v.

That is exact unless the row has a budget, uses the entry in another way too, or v dips.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Ints, Mask
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.programs.reductions.draft import Draft
from pyomo_fuzzy.programs.reductions.protection import Protected, entries_in
from pyomo_fuzzy.programs.reductions.rules import Rules
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.programs.treatments import Chosen

_NO_SIGN = (
    "{place}: the fuzzy coefficient {entries} multiplies {variables}, which follows a rule and may "
    "have either sign. Give that variable a bound of 0, or write it as the difference of two."
)
_SEEN = (
    "{place}: {variables} is multiplied by {entries}, which its rule has seen, so the product is "
    "not linear in the data. Leave that entry out of what the variable sees."
)
_CHOSEN = (
    "{place}: a level that is a Var does not go with a fuzzy coefficient, {entries}, on "
    "{variables}, which follows a rule. Use sweep to try several levels."
)
_WORSE_END = (
    "{place} takes {entries} at its worse end where that multiplies a rule, whatever else the data "
    "do. That is safe, and a better plan may exist."
)


class Floored(NamedTuple):
    """What the products of some rows leave, once each has its worse end.

    Attributes:
        on_floors: (a − its mean)·f, to go with the rows' deviations.
        beyond: The crisp rest: (worse end − mean)·(v̄ − f), and the price of the dips.
        conditions: f − dip − v of each variable, which must be at most 0 for all the data.
    """

    on_floors: Summands
    beyond: Summands
    conditions: Summands


@dataclass(frozen=True, eq=False)
class Floors:
    """Takes the `products` out of the rows of `origin`, in one or more steps."""

    draft: Draft
    rules: Rules
    data: Protected
    origin: Ints
    products: list[Summands] = field(default_factory=list)

    def at_worse_ends(self, sides: Summands, columns: Ints) -> Summands:
        """The expressions, with a number for each fuzzy coefficient on one of `columns`."""
        terms = self.draft.program.terms
        is_product = (sides.atom > 0) & (terms.places_of(columns, sides.term) >= 0)
        if not is_product.any():
            return sides
        products = sides.only(is_product)
        self._require_worse_ends(products)
        self.products.append(products)
        worse = Summands.crisp(
            products.owner, products.term, products.weight * self.worse_ends(products)
        )
        return sides.only(~is_product).plus(worse)

    def floored(self, deviations: Summands, budgets: Floats) -> Floored:
        """`deviations` are those of the rows with the worse ends in them."""
        draft, products = self.draft, Summands.joined(self.products)
        terms, place = np.unique(products.term, return_inverse=True)
        own, sign = np.arange(len(terms)), self._signs(terms)
        floors, dips = draft.variables(2 * len(terms), 0.0, np.inf).reshape(2, -1)
        weights = np.concatenate([np.ones(len(own)), -np.ones(len(own)), -sign])
        conditions = Summands.crisp(np.tile(own, 3), np.concatenate([floors, dips, terms]), weights)
        self._note_doubts(products, deviations, budgets)

        # Rows with products of entries go to `ends`, which takes no added variable.
        every = Summands.joined([deviations, products])
        is_tangled = every.has(self.rules.basis.is_formula[every.atom], len(self.origin))
        has_floor = ~is_tangled[products.owner]
        on_floors = replace(products, term=floors[place], weight=products.weight * sign[place])
        gaps = self.worse_ends(products) - self.rules.means(products)[products.atom]
        beyond = [
            Summands.crisp(products.owner, products.term, products.weight * gaps),
            Summands.crisp(products.owner, floors[place], -on_floors.weight * gaps).only(has_floor),
            Summands.crisp(
                products.owner, dips[place], abs(products.weight) * self._widths(products)
            ),
        ]
        return Floored(on_floors.only(has_floor), Summands.joined(beyond), conditions.merged())

    def _widths(self, products: Summands) -> Floats:
        return (self.data.cuts[1] - self.data.cuts[0])[products.atom]

    def _signs(self, terms: Ints) -> Ints:
        return self.rules.adapting.signs[terms - self.draft.program.terms.first_variable]

    def worse_ends(self, products: Summands) -> Floats:
        low, high = (end[products.atom] for end in self.data.cuts)
        return np.where(products.weight * self._signs(products.term) > 0, high, low)

    def _require_worse_ends(self, products: Summands) -> None:
        faults = {
            _SEEN: _has_seen(self.rules, products),
            _NO_SIGN: self._signs(products.term) == 0,
            _CHOSEN: np.full(len(products.atom), isinstance(self.data.treatment.level, Chosen)),
        }
        for reason, where in faults.items():
            for k in np.flatnonzero(where)[:1]:
                raise self._refusal(reason, products, k)
        for k in np.flatnonzero(np.isinf(self._widths(products)))[:1]:
            raise self.data.box.unbounded_support(self.origin[products.owner[k]])

    def _note_doubts(self, products: Summands, deviations: Summands, budgets: Floats) -> None:
        """The worse end is the worst case, unless a budget or another use of the entry forbids, or
        a lower level lets the variable dip."""
        basis, first = self.rules.basis, self.draft.program.terms.first_variable
        every = Summands.joined([products, deviations])
        signs = np.concatenate([[1], np.zeros(first - 1), self.rules.adapting.signs])
        pulls = np.sign(every.weight) * np.append(signs, 0)[np.minimum(every.term, len(signs))]
        is_torn = basis.atoms.in_conflict(basis.atom[every.atom], pulls, every.owner)
        doubts = is_torn[: len(products.owner)] | np.isfinite(budgets)[products.owner]
        doubts |= self.rules.level < self.data.treatment.level
        if doubts.any():
            refusal = self._refusal(_WORSE_END, products, int(doubts.argmax()))
            self.draft.caveats.restrictions.append(refusal)

    def _refusal(self, reason: str, products: Summands, k: int) -> Refusal:
        program = self.draft.program
        columns = [int(products.term[k]) - program.terms.first_variable]
        entries = program.atoms.entries_of(int(products.atom[k]))
        return Refusal(reason, self.origin[products.owner[k]], None, columns, entries)


def _has_seen(rules: Rules, products: Summands) -> Mask:
    """Which summands are an adaptive variable times an entry that it sees."""
    program, change = rules.program, rules.deviations
    place = program.terms.places_of(change.columns, products.term)
    seen = entries_in(program, rules.basis, change.values, len(change.columns))
    shared = seen[np.maximum(place, 0)].multiply(rules.basis.entries[products.atom])
    return (np.ravel(shared.sum(axis=1)) > 0) & (place >= 0)
