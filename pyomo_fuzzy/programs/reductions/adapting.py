"""Rows that have rules in them: each is its mean, and the most that its deviation can be.

Where the cost is the mean, a low level or a small budget may leave the mean data out, and a rule
could cheat there. So such a row must hold at its mean as well. A worst cost needs no such thing.
"""

from __future__ import annotations

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Ints, Mask
from pyomo_fuzzy.programs.crisp import ADDED
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.programs.reductions.draft import Covered, Draft
from pyomo_fuzzy.programs.reductions.floors import Floors
from pyomo_fuzzy.programs.reductions.identities import add_plain_equalities
from pyomo_fuzzy.programs.reductions.protection import Protected, entries_in, excess
from pyomo_fuzzy.programs.reductions.relaxed_floors import rises_at_fixed_coefficients
from pyomo_fuzzy.programs.reductions.rules import Rules
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.programs.treatments import Chosen, Necessity, Treatment, as_necessity, binding

_TREATMENT = (
    "{{place}} has a rule in it, and so must hold for all the data that the rule may meet, which "
    "{name} does not ask. Treat it by Necessity(level), or by a Credibility above 0.5."
)
_ENVELOPE = (
    "A budget is charged on the concave envelope of a rule's pieces. That is safe, and a better "
    "plan may exist."
)


def add_rows_with_rules(draft: Draft, rules: Rules, treatment: Treatment, chosen: Ints) -> None:
    program, relations = draft.program, draft.program.relations
    if (necessity := as_necessity(treatment)) is None:
        name = repr(treatment) if hasattr(treatment, "level") else "its treatment"
        raise Refusal(_TREATMENT.format(name=name), relations.origin[chosen[0]])
    equalities = chosen[relations.sense[chosen] == 0]
    which, sense = program.halves(
        np.setdiff1d(chosen, add_plain_equalities(draft, rules, equalities))
    )
    if len(which):
        at_most_0, origin = program.differences(which).times_each(sense), relations.origin[which]
        rows = highest_with_rules(draft, rules, at_most_0, origin, necessity, rules.is_for_mean)
        draft.compare(rows.times_each(sense), sense, origin)


def highest_with_rules(
    draft: Draft,
    rules: Rules,
    sides: Summands,
    origin: Ints,
    treatment: Necessity,
    also_mean: bool = False,
    budget: float | None = None,
) -> Summands:
    """The highest value of each expression, or its mean if that counts too and is higher.

    `budget` is given for the conditions on floors, which must hold for all their rows' data.
    """
    program, count, basis = draft.program, len(origin), rules.basis
    data = Protected(treatment, basis, rules.is_relaxed)
    floors = Floors(draft, rules, data, origin)
    eliminated = rules.states.applied(
        floors.at_worse_ends(sides, rules.states.columns), program.terms
    )
    deviations = rules.with_slopes(floors.at_worse_ends(eliminated, rules.reacting))
    varying = Summands.joined([deviations, *floors.products])
    entries = entries_in(program, basis, varying, count)
    if budget is None:
        given = treatment.budgets(entry_counts(rules, sides, count))
        draft.caveats.covered.append(Covered(treatment, entries, binding(given, entries)))
    else:
        given = np.full(count, budget)
    budgets, centre = binding(given, entries), rules.means(varying)
    if (deviations.has(deviations.atom >= len(basis.atoms), count) & np.isfinite(budgets)).any():
        draft.caveats.restrictions.append(Refusal(_ENVELOPE))
    if not floors.products:
        rise = excess(draft, deviations, origin, data, centre, budgets).merged()
    elif rules.is_relaxed:
        rises = rises_at_fixed_coefficients(floors, sides, varying, budgets)
        rise = _greatest(draft, rises, np.arange(count), origin)
    else:
        floored = floors.floored(deviations, budgets)
        widest = given[Summands.joined(floors.products).owner].max()
        added = np.full(floored.conditions.owner[-1] + 1, ADDED)
        highest = highest_with_rules(
            draft, rules, floored.conditions, added, treatment, budget=widest
        )
        draft.add(highest, len(added), -np.inf, 0.0)
        deviations = deviations.plus(floored.on_floors)
        rise = excess(draft, deviations, origin, data, centre, budgets).plus(floored.beyond)
    if also_mean:
        exposed = varying.has(_is_outside(varying, data, centre), count) | np.isfinite(budgets)
        rise = _greatest(draft, [rise], np.flatnonzero(exposed), origin, least=0.0)
    return sides.at(rules.means(sides)).plus(rise)


def entry_counts(rules: Rules, sides: Summands, count: int) -> Ints:
    """How many entries each expression has, with its states put in.

    Those that a rule only sees are left out. If they raised a budget, more to see could cost more.
    """
    inner, _ = rules.states.expanded(sides, rules.program.terms)
    entries = entries_in(rules.program, rules.basis, Summands.joined([sides, inner]), count)
    return np.diff(entries.indptr)


def _is_outside(summands: Summands, data: Protected, centre: Floats) -> Mask:
    """Which summands have a function whose mean may not be one of its protected values."""
    basis, function = data.basis, summands.atom
    low, high = basis.core if isinstance(data.treatment.level, Chosen) else data.cuts
    entry, mean = basis.atom[function], centre[function]
    is_plain = (entry == function) & ~basis.is_formula[function]
    return ~(is_plain & (low[entry] <= mean) & (mean <= high[entry]))


def _greatest(
    draft: Draft, rises: list[Summands], rows: Ints, origin: Ints, least: float = -np.inf
) -> Summands:
    """The first of `rises`, but in `rows` a variable that is at least each of them, and `least`."""
    own, terms = np.arange(len(rows)), draft.variables(len(rows), least, np.inf)
    greater = Summands.crisp(own, terms, np.ones(len(own)))
    for rise in rises:
        draft.define(greater.minus(rise.gathered(rows)), 0.0, np.inf, origin[rows])
    return rises[0].only(~np.isin(rises[0].owner, rows)).plus(greater.moved(rows))
