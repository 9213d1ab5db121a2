"""Rows that have rules in them: each is its mean, and the most that its deviation can be.

Where the cost is the mean, a low level or a small budget may leave the mean data out, and a rule
could cheat there. So such a row must hold at its mean as well. A worst cost needs no such thing.

Equalities with rules in them, which hold for all data only if each weight on the data is 0.

That is said in two rows, mean ± Σ|weight|, so that the equality has one price and can be named in a
conflict.

A fuzzy coefficient a on a variable v that follows a rule, which is bilinear in the data.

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
from pyomo_fuzzy.counterparts.builder import Covered, ModelBuilder
from pyomo_fuzzy.counterparts.coefficients import CoefficientMap, scaled, signed_parts
from pyomo_fuzzy.counterparts.robust import UncertaintySet, entries_in, excess
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.programs.crisp import ADDED
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.programs.treatments import (
    Necessity,
    Treatment,
    VariableLevel,
    as_necessity,
    binding,
)

_TREATMENT = (
    "{{place}} has a rule in it, and so must hold for all the data that the rule may meet, which "
    "{name} does not ask. Treat it by Necessity(level), or by a Credibility above 0.5."
)
_ENVELOPE = (
    "A budget is charged on the concave envelope of a rule's pieces. That is safe, and a better "
    "plan may exist."
)

_UNSEEN = (
    "{{place}} is an equality with a rule in it, and nothing in it answers {{entries}}, so no plan "
    "can make it hold for all data. {way_out}"
)
_NAME_IT = (
    "It has {variables}, fixed in advance. If that follows the data, as stock does, name it in "
    "states=; if it is decided later, in adaptive=."
)
_LET_IT_SEE = "Let one of its variables see that, or write it as an inequality."


def add_rows_with_rules(
    builder: ModelBuilder, rules: RuleBasis, treatment: Treatment, chosen: Ints
) -> None:
    program, relations = builder.program, builder.program.relations
    if (necessity := as_necessity(treatment)) is None:
        name = repr(treatment) if hasattr(treatment, "level") else "its treatment"
        raise Unsupported(_TREATMENT.format(name=name), relations.origin[chosen[0]])
    equalities = chosen[relations.sense[chosen] == 0]
    which, sense = program.halves(
        np.setdiff1d(chosen, add_plain_equalities(builder, rules, equalities))
    )
    if len(which):
        at_most_0, origin = program.differences(which).times_each(sense), relations.origin[which]
        rows = highest_with_rules(builder, rules, at_most_0, origin, necessity, rules.is_for_mean)
        builder.compare(rows.times_each(sense), sense, origin)


def highest_with_rules(
    builder: ModelBuilder,
    rules: RuleBasis,
    sides: Summands,
    origin: Ints,
    treatment: Necessity,
    also_mean: bool = False,
    budget: float | None = None,
) -> Summands:
    """The highest value of each expression, or its mean if that counts too and is higher.

    `budget` is given for the conditions on floors, which must hold for all their rows' data.
    """
    program, count, basis = builder.program, len(origin), rules.basis
    data = UncertaintySet(treatment, basis, rules.is_relaxed)
    floors = RandomRecourse(builder, rules, data, origin)
    eliminated = rules.states.applied(
        floors.at_worse_ends(sides, rules.states.columns), program.terms
    )
    deviations = rules.with_slopes(floors.at_worse_ends(eliminated, rules.reacting))
    varying = Summands.joined([deviations, *floors.products])
    entries = entries_in(program, basis, varying, count)
    if budget is None:
        given = treatment.budgets(entry_counts(rules, sides, count))
        builder.caveats.covered.append(Covered(treatment, entries, binding(given, entries)))
    else:
        given = np.full(count, budget)
    budgets, centre = binding(given, entries), rules.means(varying)
    if (deviations.has(deviations.atom >= len(basis.atoms), count) & np.isfinite(budgets)).any():
        builder.caveats.restrictions.append(Unsupported(_ENVELOPE))
    if not floors.products:
        rise = excess(builder, deviations, origin, data, centre, budgets).merged()
    elif rules.is_relaxed:
        rises = rises_at_fixed_coefficients(floors, sides, varying, budgets)
        rise = _greatest(builder, rises, np.arange(count), origin)
    else:
        floored = floors.floored(deviations, budgets)
        widest = given[Summands.joined(floors.products).owner].max()
        added = np.full(floored.conditions.owner[-1] + 1, ADDED)
        highest = highest_with_rules(
            builder, rules, floored.conditions, added, treatment, budget=widest
        )
        builder.add(highest, len(added), -np.inf, 0.0)
        deviations = deviations.plus(floored.on_floors)
        rise = excess(builder, deviations, origin, data, centre, budgets).plus(floored.beyond)
    if also_mean:
        exposed = varying.has(_is_outside(varying, data, centre), count) | np.isfinite(budgets)
        rise = _greatest(builder, [rise], np.flatnonzero(exposed), origin, least=0.0)
    return sides.at(rules.means(sides)).plus(rise)


def entry_counts(rules: RuleBasis, sides: Summands, count: int) -> Ints:
    """How many entries each expression has, with its states put in.

    Those that a rule only sees are left out. If they raised a budget, more to see could cost more.
    """
    inner, _ = rules.states.expanded(sides, rules.program.terms)
    entries = entries_in(rules.program, rules.basis, Summands.joined([sides, inner]), count)
    return np.diff(entries.indptr)


def _is_outside(summands: Summands, data: UncertaintySet, centre: Floats) -> Mask:
    """Which summands have a function whose mean may not be one of its protected values."""
    basis, function = data.basis, summands.atom
    low, high = basis.core if isinstance(data.treatment.level, VariableLevel) else data.cuts
    entry, mean = basis.atom[function], centre[function]
    is_plain = (entry == function) & ~basis.is_formula[function]
    return ~(is_plain & (low[entry] <= mean) & (mean <= high[entry]))


def _greatest(
    builder: ModelBuilder, rises: list[Summands], rows: Ints, origin: Ints, least: float = -np.inf
) -> Summands:
    """The first of `rises`, but in `rows` a variable that is at least each of them, and `least`."""
    own, terms = np.arange(len(rows)), builder.variables(len(rows), least, np.inf)
    greater = Summands.crisp(own, terms, np.ones(len(own)))
    for rise in rises:
        builder.define(greater.minus(rise.gathered(rows)), 0.0, np.inf, origin[rows])
    return rises[0].only(~np.isin(rises[0].owner, rows)).plus(greater.moved(rows))


def add_plain_equalities(builder: ModelBuilder, rules: RuleBasis, which: Ints) -> Ints:
    """Write those that are linear in the data, and return them."""
    program, basis, terms = builder.program, rules.basis, builder.program.terms
    sides = program.differences(which)
    on_state = (sides.atom > 0) & (terms.places_of(rules.states.columns, sides.term) >= 0)
    eliminated = rules.states.applied(sides.only(~on_state), terms)
    on_rule = (eliminated.atom > 0) & (terms.places_of(rules.reacting, eliminated.term) >= 0)
    is_curved = eliminated.has(on_rule | basis.is_formula[eliminated.atom], len(which))
    plain = np.flatnonzero(~is_curved & ~sides.has(on_state, len(which)))
    if not len(plain):
        return plain
    which, sides, count = which[plain], sides.gathered(plain), len(plain)
    deviations = rules.with_slopes(eliminated.gathered(plain))
    origin = program.relations.origin[which]
    coefficient_map = CoefficientMap.of(deviations, count, terms, (program.lower, program.upper))
    entry = basis.atom[coefficient_map.atom]
    for row in coefficient_map.owner[coefficient_map.constant][:1]:
        unseen = np.unique(
            entry[coefficient_map.constant & (coefficient_map.owner == row)]
        ).tolist()
        fixed = _fixed_in(rules, sides.gathered(np.array([row])))
        reason = _UNSEEN.format(way_out=_NAME_IT if fixed else _LET_IT_SEE)
        raise Unsupported(reason, origin[row], columns=fixed, entries=unseen)

    entries = entries_in(program, basis, deviations, count)
    builder.caveats.covered.append(Covered(Necessity(1.0), entries, np.full(count, np.inf)))
    parts = signed_parts(
        builder, coefficient_map, coefficient_map.sign, origin[coefficient_map.owner], bounded=False
    )
    sizes = scaled(Summands.joined(parts), basis.spreads[entry]).moved(coefficient_map.owner)
    mean = sides.at(rules.means(sides))
    builder.add(mean.plus(sizes), count, -np.inf, 0.0, origin)
    builder.add(mean.minus(sizes), count, 0.0, np.inf, origin)
    return which


def _fixed_in(rules: RuleBasis, sides: Summands) -> list[int]:
    """The continuous variables in some expressions that are decided in advance."""
    columns = np.setdiff1d(rules.program.terms.columns_of(sides.term), rules.adjustable.followers)
    return [int(j) for j in columns if not rules.program.integer[int(j)]]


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
class RandomRecourse:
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
    floors: RandomRecourse, sides: Summands, varying: Summands, budgets: Floats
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
    floors: RandomRecourse, sides: Summands, shares: Floats, centre: Floats, budgets: Floats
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
