"""Rows that have rules in them: each is its mean, and the most that its deviation can be.

The cost is taken at the means. At a low level, or under a small budget, those lie outside the data
that are protected, and a rule could cheat there. So such a row must hold at its mean as well.

A fuzzy coefficient a on a variable v that follows a rule would make the row bilinear in the data.
If v ≥ f ≥ 0 for all of them, a·v is at most a·f + (a's worse end)·(v − f). The solve chooses the
*floor* f, so a rule that does not react loses nothing by this.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Ints, Mask, Matrix
from pyomo_fuzzy.programs.crisp import ADDED
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.programs.reductions.draft import Covered, Draft
from pyomo_fuzzy.programs.reductions.exposure import Exposure
from pyomo_fuzzy.programs.reductions.protection import Protected, entries_in, excess
from pyomo_fuzzy.programs.reductions.rules import Rules
from pyomo_fuzzy.programs.reductions.weights import scaled, signed_parts
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.programs.treatments import Chosen, Necessity, Treatment, as_necessity

_TREATMENT = (
    "{{place}} has a rule in it, and so must hold for all the data that the rule may meet, which "
    "{name} does not ask. Treat it by Necessity(level), or by a Credibility above 0.5."
)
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
    "do. That is safe, and may cost more than is needed."
)
_ENVELOPE = (
    "A budget is charged on the concave envelope of a rule's pieces. That is safe, and may cost "
    "more than is needed."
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


def add_rows_with_rules(draft: Draft, rules: Rules, treatment: Treatment, chosen: Ints) -> None:
    program, relations = draft.program, draft.program.relations
    if (necessity := as_necessity(treatment)) is None:
        name = repr(treatment) if hasattr(treatment, "level") else "its treatment"
        raise Refusal(_TREATMENT.format(name=name), relations.origin[chosen[0]])
    data, equalities = Protected(necessity, rules.basis), chosen[relations.sense[chosen] == 0]
    which, sense = program.halves(
        np.setdiff1d(chosen, _add_plain_equalities(draft, rules, data, equalities))
    )
    if len(which):
        at_most_0, origin = program.differences(which).times_each(sense), relations.origin[which]
        rows = highest_with_rules(draft, rules, at_most_0, origin, data, also_mean=True)
        draft.compare(rows.times_each(sense), sense, origin)


def highest_with_rules(
    draft: Draft,
    rules: Rules,
    sides: Summands,
    origin: Ints,
    data: Protected,
    also_mean: bool = False,
    budget: float | None = None,
) -> Summands:
    """The highest value of each expression, or its mean if that counts too and is higher.

    `budget` is that of the rows which these are the floors of.
    """
    program, count, basis = draft.program, len(origin), rules.basis
    floors = _Floors(draft, rules, data, origin)
    eliminated = floors.for_products(sides, rules.states.columns)
    eliminated = rules.states.applied(eliminated, program.terms)
    deviations = rules.with_slopes(floors.for_products(eliminated, rules.reacting))
    entries = entries_in(program, basis, Summands.joined([deviations, *floors.products]), count)
    treatment = data.treatment if budget is None else Necessity(0.0, budget)
    budgets = treatment.budgets(np.diff(entries.indptr))
    if budget is None:
        draft.caveats.covered.append(Covered(data.treatment, entries, budgets))

    deviations, beyond = floors.settled(deviations, budgets, np.diff(entries.indptr))
    centre = rules.means(deviations)
    rise = excess(draft, deviations, origin, data, centre, budgets).plus(beyond)
    if (deviations.has(deviations.atom >= len(basis.atoms), count) & np.isfinite(budgets)).any():
        draft.caveats.notes.setdefault(_ENVELOPE, Refusal(_ENVELOPE))
    if also_mean:
        varying = Summands.joined([deviations, *floors.products])
        exposed = varying.has(_is_outside(varying, data, centre), count) | np.isfinite(budgets)
        rise = _at_least_0(draft, rise, np.flatnonzero(exposed), origin)
    return sides.at(rules.means(sides)).plus(rise)


def entries_with_rules(rules: Rules, sides: Summands, count: int) -> Matrix:
    """A row for each expression, with a 1 for each entry in it, or that a rule in it sees."""
    terms = rules.program.terms
    inner, _ = rules.states.expanded(sides, terms)
    every = Summands.joined([sides, inner])
    every = Summands.joined([every, rules.deviations.expanded(every, terms)[0]])
    return entries_in(rules.program, rules.basis, every, count)


def _is_outside(summands: Summands, data: Protected, centre: Floats) -> Mask:
    """Which summands have a function whose mean may not be one of its protected values."""
    basis, function = data.basis, summands.atom
    low, high = basis.core if isinstance(data.treatment.level, Chosen) else data.cuts
    entry, mean = basis.atom[function], centre[function]
    is_plain = (entry == function) & ~basis.is_formula[function]
    return ~(is_plain & (low[entry] <= mean) & (mean <= high[entry]))


def _at_least_0(draft: Draft, rises: Summands, rows: Ints, origin: Ints) -> Summands:
    own, terms = np.arange(len(rows)), draft.variables(len(rows), 0.0, np.inf)
    greater = Summands.crisp(own, terms, np.ones(len(own)))
    draft.define(greater.minus(rises.gathered(rows)), 0.0, np.inf, origin[rows])
    return rises.only(~np.isin(rises.owner, rows)).plus(greater.moved(rows))


@dataclass(eq=False)
class _Floors:
    """Takes the fuzzy coefficients on rules at their worse ends, and keeps what that leaves."""

    draft: Draft
    rules: Rules
    data: Protected
    origin: Ints

    def __post_init__(self) -> None:
        self.products: list[Summands] = []

    def for_products(self, sides: Summands, columns: Ints) -> Summands:
        """The expressions, with a number for each fuzzy coefficient on one of `columns`."""
        terms = self.draft.program.terms
        is_product = (sides.atom > 0) & (terms.places_of(columns, sides.term) >= 0)
        if not is_product.any():
            return sides
        products = sides.only(is_product)
        self._require_worse_ends(products)
        self.products.append(products)
        worse = Summands.crisp(
            products.owner, products.term, products.weight * self._ends(products)
        )
        return sides.only(~is_product).plus(worse)

    def settled(
        self, deviations: Summands, budgets: Floats, counts: Ints
    ) -> tuple[Summands, Summands]:
        """The deviations with a·f among them, and the rest: (worse end − mean)·(v̄ − f)."""
        if not self.products:
            return deviations, deviations.only(slice(0))
        draft, basis, count = self.draft, self.rules.basis, len(self.origin)
        products = Summands.joined(self.products)
        self._note_doubts(products, deviations, budgets)
        terms, place = np.unique(products.term, return_inverse=True)
        own, floors = np.arange(len(terms)), draft.variables(len(terms), 0.0, np.inf)
        sign = self._signs(terms)
        above = Summands.crisp(
            np.tile(own, 2), np.append(floors, terms), np.append(1 + 0 * own, -sign)
        )
        # The variables must keep their signs for the data of these rows, at whatever level.
        budget = self.data.treatment.budgets(counts[products.owner], binding=False).max()
        added = np.full(len(own), ADDED)
        rows = highest_with_rules(
            draft, self.rules, above.merged(), added, self.data, False, budget
        )
        draft.add(rows, len(own), -np.inf, 0.0)

        every = Summands.joined([deviations, products])
        has_floor = ~every.has(basis.is_formula[every.atom], count)[products.owner]
        on_floors = replace(products, term=floors[place], weight=products.weight * sign[place])
        gaps = self._ends(products) - self.rules.means(products)[products.atom]
        beyond = Summands.crisp(products.owner, products.term, products.weight * gaps).minus(
            Summands.crisp(products.owner, on_floors.term, on_floors.weight * gaps).only(has_floor)
        )
        return deviations.plus(on_floors.only(has_floor)), beyond

    def _signs(self, terms: Ints) -> Ints:
        return self.rules.adapting.signs[terms - self.draft.program.terms.first_variable]

    def _ends(self, products: Summands) -> Floats:
        low, high = (end[products.atom] for end in self.data.cuts)
        return np.where(products.weight * self._signs(products.term) > 0, high, low)

    def _require_worse_ends(self, products: Summands) -> None:
        faults = {
            _SEEN: has_seen(self.rules, products),
            _NO_SIGN: self._signs(products.term) == 0,
            _CHOSEN: np.full(len(products.atom), isinstance(self.data.treatment.level, Chosen)),
        }
        for reason, where in faults.items():
            for k in np.flatnonzero(where)[:1]:
                raise self._refusal(reason, products, k)
        for k in np.flatnonzero(np.isinf(self._ends(products)))[:1]:
            raise self.data.box.unbounded_support(self.origin[products.owner[k]])

    def _note_doubts(self, products: Summands, deviations: Summands, budgets: Floats) -> None:
        """The worse end is the worst case, unless a budget or another use of the entry forbids."""
        basis, first = self.rules.basis, self.draft.program.terms.first_variable
        every = Summands.joined([products, deviations])
        signs = np.concatenate([[1], np.zeros(first - 1), self.rules.adapting.signs])
        pulls = np.sign(every.weight) * np.append(signs, 0)[np.minimum(every.term, len(signs))]
        is_torn = basis.atoms.in_conflict(basis.atom[every.atom], pulls, every.owner)
        doubts = is_torn[: len(products.owner)] | np.isfinite(budgets)[products.owner]
        for k in np.flatnonzero(doubts)[:1]:
            self.draft.caveats.notes.setdefault(_WORSE_END, self._refusal(_WORSE_END, products, k))

    def _refusal(self, reason: str, products: Summands, k: int) -> Refusal:
        program = self.draft.program
        columns = [int(products.term[k]) - program.terms.first_variable]
        entries = program.atoms.entries_of(int(products.atom[k]))
        return Refusal(reason, self.origin[products.owner[k]], None, columns, entries)


def has_seen(rules: Rules, products: Summands) -> Mask:
    """Which summands are an adaptive variable times an entry that it sees."""
    program, change = rules.program, rules.deviations
    place = program.terms.places_of(change.columns, products.term)
    seen = entries_in(program, rules.basis, change.values, len(change.columns))
    shared = seen[np.maximum(place, 0)].multiply(rules.basis.entries[products.atom])
    return (np.ravel(shared.sum(axis=1)) > 0) & (place >= 0)


def _add_plain_equalities(draft: Draft, rules: Rules, data: Protected, which: Ints) -> Ints:
    """Write those that are linear in the data, and return them. Each weight in one must be 0.

    That is said in two rows, mean ± Σ|weight|, so that the equality has one price and can be
    named in a conflict.
    """
    program, basis, terms = draft.program, rules.basis, draft.program.terms
    sides = program.differences(which)
    on_state = (sides.atom > 0) & (terms.places_of(rules.states.columns, sides.term) >= 0)
    eliminated = rules.states.applied(sides.only(~on_state), terms)
    on_rule = (eliminated.atom > 0) & (terms.places_of(rules.reacting, eliminated.term) >= 0)
    is_curved = eliminated.has(on_rule | basis.is_formula[eliminated.atom], len(which))
    plain = np.flatnonzero(~is_curved & ~sides.has(on_state, len(which)))
    if not len(plain):
        return plain
    which, sides, count = which[plain], sides.gathered(plain), len(plain)
    deviations, origin = (
        rules.with_slopes(eliminated.gathered(plain)),
        program.relations.origin[which],
    )
    exposure = Exposure.of(deviations, count, terms, (program.lower, program.upper))
    entry = basis.atom[exposure.atom]
    for row in exposure.owner[exposure.constant][:1]:
        unseen = np.unique(entry[exposure.constant & (exposure.owner == row)]).tolist()
        fixed = fixed_in(rules, sides.gathered(np.array([row])))
        reason = _UNSEEN.format(way_out=_NAME_IT if fixed else _LET_IT_SEE)
        raise Refusal(reason, origin[row], columns=fixed, entries=unseen)

    entries = entries_in(program, basis, deviations, count)
    draft.caveats.covered.append(Covered(Necessity(1.0), entries, np.full(count, np.inf)))
    parts = signed_parts(draft, exposure, exposure.sign, origin[exposure.owner], bounded=False)
    sizes = scaled(Summands.joined(parts), basis.spreads[entry]).moved(exposure.owner)
    mean = sides.at(rules.means(sides))
    draft.add(mean.plus(sizes), count, -np.inf, 0.0, origin)
    draft.add(mean.minus(sizes), count, 0.0, np.inf, origin)
    return which


def fixed_in(rules: Rules, sides: Summands) -> list[int]:
    """The continuous variables in some expressions that are decided in advance."""
    columns = np.setdiff1d(rules.program.terms.columns_of(sides.term), rules.adapting.followers)
    return [int(j) for j in columns if not rules.program.integer[int(j)]]
