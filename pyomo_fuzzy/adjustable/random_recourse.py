"""A fuzzy coefficient a on a variable v that follows a rule, which is bilinear in the data.

If v ≥ f for all of them, then a·v is at most a·f + (a's worse end)·(v − f), which is linear again.
The solve chooses the *floor* f ≥ 0, so a rule that does not react loses nothing by this. A bound
of 0 on v may have a lower level than the row. So v may *dip* below f, at the price of a's
width. For a variable that is at most 0, all this goes for −v.

That is exact unless the row has a budget, uses the entry in another way too, or v dips.

A relaxation of rows with a fuzzy coefficient on a rule, where `floors.py` is only safe.

Each row must hold on just a part of its data: that on which each such coefficient has one value.
There the row is linear in the data again. So the optimum of these rows bounds that of the model.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pyomo_fuzzy.adjustable.rules import RuleBasis
from pyomo_fuzzy.arrays import Floats, Ints, Mask
from pyomo_fuzzy.counterparts.builder import ModelBuilder
from pyomo_fuzzy.counterparts.robust import UncertaintySet, entries_in, excess
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.programs.treatments import VariableLevel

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

    builder: ModelBuilder
    rules: RuleBasis
    data: UncertaintySet
    origin: Ints
    products: list[Summands] = field(default_factory=list)

    def at_worse_ends(self, sides: Summands, columns: Ints) -> Summands:
        """The expressions, with a number for each fuzzy coefficient on one of `columns`."""
        terms = self.builder.program.terms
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
        builder, products = self.builder, Summands.joined(self.products)
        terms, place = np.unique(products.term, return_inverse=True)
        own, sign = np.arange(len(terms)), self._signs(terms)
        floors, dips = builder.variables(2 * len(terms), 0.0, np.inf).reshape(2, -1)
        weights = np.concatenate([np.ones(len(own)), -np.ones(len(own)), -sign])
        conditions = Summands.crisp(np.tile(own, 3), np.concatenate([floors, dips, terms]), weights)
        self._note_doubts(products, deviations, budgets)

        # Rows with products of entries go to `ends`, which takes no added variable.
        every = Summands.joined([deviations, products])
        has_dependent_terms = every.has(self.rules.basis.is_formula[every.atom], len(self.origin))
        has_floor = ~has_dependent_terms[products.owner]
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
        return self.rules.adjustable.signs[terms - self.builder.program.terms.first_variable]

    def worse_ends(self, products: Summands) -> Floats:
        low, high = (end[products.atom] for end in self.data.cuts)
        return np.where(products.weight * self._signs(products.term) > 0, high, low)

    def _require_worse_ends(self, products: Summands) -> None:
        faults = {
            _SEEN: _has_seen(self.rules, products),
            _NO_SIGN: self._signs(products.term) == 0,
            _CHOSEN: np.full(
                len(products.atom), isinstance(self.data.treatment.level, VariableLevel)
            ),
        }
        for reason, where in faults.items():
            for k in np.flatnonzero(where)[:1]:
                raise self._refusal(reason, products, k)
        for k in np.flatnonzero(np.isinf(self._widths(products)))[:1]:
            raise self.data.box.unbounded_support(self.origin[products.owner[k]])

    def _note_doubts(self, products: Summands, deviations: Summands, budgets: Floats) -> None:
        """The worse end is the worst case, unless a budget or another use of the entry forbids, or
        a lower level lets the variable dip."""
        basis, first = self.rules.basis, self.builder.program.terms.first_variable
        every = Summands.joined([products, deviations])
        signs = np.concatenate([[1], np.zeros(first - 1), self.rules.adjustable.signs])
        pulls = np.sign(every.weight) * np.append(signs, 0)[np.minimum(every.term, len(signs))]
        is_torn = basis.atoms.in_conflict(basis.atom[every.atom], pulls, every.owner)
        doubts = is_torn[: len(products.owner)] | np.isfinite(budgets)[products.owner]
        doubts |= self.rules.level < self.data.treatment.level
        if doubts.any():
            refusal = self._refusal(_WORSE_END, products, int(doubts.argmax()))
            self.builder.caveats.restrictions.append(refusal)

    def _refusal(self, reason: str, products: Summands, k: int) -> Unsupported:
        program = self.builder.program
        columns = [int(products.term[k]) - program.terms.first_variable]
        entries = program.atoms.entries_of(int(products.atom[k]))
        return Unsupported(reason, self.origin[products.owner[k]], None, columns, entries)


def _has_seen(rules: RuleBasis, products: Summands) -> Mask:
    """Which summands are an adaptive variable times an entry that it sees."""
    program, change = rules.program, rules.deviations
    place = program.terms.places_of(change.columns, products.term)
    seen = entries_in(program, rules.basis, change.values, len(change.columns))
    shared = seen[np.maximum(place, 0)].multiply(rules.basis.entries[products.atom])
    return (np.ravel(shared.sum(axis=1)) > 0) & (place >= 0)


def rises_at_fixed_coefficients(
    floors: Floors, sides: Summands, varying: Summands, budgets: Floats
) -> list[Summands]:
    """Lower bounds on how far each row can rise above its mean. `varying` has all that moves it.

    In one, each coefficient on a rule goes to its worse end, or as far as the budget pays for. If
    there is a budget, another has them at their cores and spends all of it on the other entries.
    """
    builder, basis, count = floors.builder, floors.rules.basis, len(budgets)
    products, centre = Summands.joined(floors.products), floors.rules.means(varying)
    coefficients = np.diff(entries_in(builder.program, basis, products, count).indptr)
    # A product or function of entries does not follow from one value, so such a row is given up.
    is_given_up = varying.has(basis.is_formula[varying.atom], count) & (coefficients > 0)
    sides, rows = sides.only(~is_given_up[sides.owner]), np.flatnonzero(is_given_up)
    free = Summands.crisp(rows, builder.variables(len(rows), -np.inf, np.inf), np.ones(len(rows)))
    furthest = np.minimum(budgets / np.maximum(coefficients, 1), 1.0)
    return [
        _rise_at(floors, sides, shares, centre, budgets - shares * coefficients).plus(free)
        for shares in ([furthest, 0 * furthest] if np.isfinite(budgets).any() else [furthest])
    ]


def _rise_at(
    floors: Floors, sides: Summands, shares: Floats, centre: Floats, budgets: Floats
) -> Summands:
    """The rise of each row, if its coefficients go its share of the way to their worse ends."""
    rules, terms = floors.rules, floors.builder.program.terms
    chosen: dict[tuple[int, int], float] = {}  # by row and entry, so that all its uses agree
    parts = []

    def with_values(sides: Summands, columns: Ints) -> Summands:
        is_product = (sides.atom > 0) & (terms.places_of(columns, sides.term) >= 0)
        products = sides.only(is_product)
        row, entry, term, weight = products.owner, products.atom, products.term, products.weight
        ends = floors.worse_ends(products)
        cores = np.clip(ends, *(end[entry] for end in rules.basis.core))
        keys, wanted = zip(row, entry, strict=True), cores + shares[row] * (ends - cores)
        values = np.array(list(map(chosen.setdefault, keys, wanted)))
        parts.append(Summands.crisp(row, term, weight * (values - centre[entry])))
        return sides.only(~is_product).plus(Summands.crisp(row, term, weight * values))

    eliminated = rules.states.applied(with_values(sides, rules.states.columns), terms)
    deviations = rules.with_slopes(with_values(eliminated, rules.reacting))
    keys = zip(deviations.owner, rules.basis.atom[deviations.atom], strict=True)
    values = np.array([chosen.get(key, np.nan) for key in keys])
    held, moving = deviations.only(~np.isnan(values)), deviations.only(np.isnan(values))
    moves = rules.basis.values(held.atom, values[~np.isnan(values), None])[:, 0] - centre[held.atom]
    parts.append(Summands.crisp(held.owner, held.term, held.weight * moves))
    rest = excess(
        floors.builder, moving, floors.origin, floors.data, centre, np.maximum(budgets, 0)
    )
    return Summands.joined([*parts, rest])
