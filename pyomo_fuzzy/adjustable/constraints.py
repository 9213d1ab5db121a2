"""Rows that have rules in them: each is its mean, and the most that its deviation can be.

Where the cost is the mean, a low level or a small budget may leave the mean data out, and a rule
could cheat there. So such a row must hold at its mean as well. A worst cost needs no such thing.

Equalities with rules in them, which hold for all data only if each weight on the data is 0.

That is said in two rows, mean ± Σ|weight|, so that the equality has one price and can be named in a
conflict.
"""

from __future__ import annotations

import numpy as np

from pyomo_fuzzy.adjustable.random_recourse import Floors, rises_at_fixed_coefficients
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
    floors = Floors(builder, rules, data, origin)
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
