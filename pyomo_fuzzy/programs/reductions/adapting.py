"""Rows that have rules in them: each is its mean, and the most that its deviation can be.

The cost is taken at the means. At a low level, or under a small budget, those lie outside the data
that are protected, and a rule could cheat there. So such a row must hold at its mean as well.
"""

from __future__ import annotations

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Ints, Mask, Matrix
from pyomo_fuzzy.programs.crisp import ADDED
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.programs.reductions.draft import Covered, Draft, Note
from pyomo_fuzzy.programs.reductions.floors import Floors
from pyomo_fuzzy.programs.reductions.identities import add_plain_equalities
from pyomo_fuzzy.programs.reductions.protection import Protected, entries_in, excess
from pyomo_fuzzy.programs.reductions.rules import Rules
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.programs.treatments import Chosen, Treatment, as_necessity

_TREATMENT = (
    "{{place}} has a rule in it, and so must hold for all the data that the rule may meet, which "
    "{name} does not ask. Treat it by Necessity(level), or by a Credibility above 0.5."
)
_ENVELOPE = (
    "A budget is charged on the concave envelope of a rule's pieces. That is safe, and may cost "
    "more than is needed."
)


def add_rows_with_rules(draft: Draft, rules: Rules, treatment: Treatment, chosen: Ints) -> None:
    program, relations = draft.program, draft.program.relations
    if (necessity := as_necessity(treatment)) is None:
        name = repr(treatment) if hasattr(treatment, "level") else "its treatment"
        raise Refusal(_TREATMENT.format(name=name), relations.origin[chosen[0]])
    data, equalities = Protected(necessity, rules.basis), chosen[relations.sense[chosen] == 0]
    which, sense = program.halves(
        np.setdiff1d(chosen, add_plain_equalities(draft, rules, equalities))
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

    `budget` is given for the conditions on floors, which must hold for all their rows' data.
    """
    program, count, basis = draft.program, len(origin), rules.basis
    floors = Floors(draft, rules, data, origin)
    eliminated = rules.states.applied(
        floors.at_worse_ends(sides, rules.states.columns), program.terms
    )
    deviations = rules.with_slopes(floors.at_worse_ends(eliminated, rules.reacting))
    varying = Summands.joined([deviations, *floors.products])
    entries = entries_in(program, basis, varying, count)
    counts, treatment = np.diff(entries.indptr), data.treatment
    if budget is None:
        budgets = treatment.budgets(counts)
        draft.caveats.covered.append(Covered(treatment, entries, budgets))
    else:
        budgets = np.where(budget < counts, budget, np.inf)
    if (deviations.has(deviations.atom >= len(basis.atoms), count) & np.isfinite(budgets)).any():
        draft.caveats.notes.append(Note(Refusal(_ENVELOPE)))

    beyond = []
    if floors.products:
        floored = floors.floored(deviations, budgets)
        deviations, beyond = deviations.plus(floored.on_floors), [floored.beyond]
        rows = Summands.joined(floors.products).owner
        widest = treatment.budgets(counts[rows], binding=False).max() if budget is None else budget
        added = np.full(floored.conditions.owner[-1] + 1, ADDED)
        highest = highest_with_rules(draft, rules, floored.conditions, added, data, budget=widest)
        draft.add(highest, len(added), -np.inf, 0.0)
    centre = rules.means(varying)
    rise = Summands.joined(
        [excess(draft, deviations, origin, data, centre, budgets), *beyond]
    ).merged()
    if also_mean:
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
