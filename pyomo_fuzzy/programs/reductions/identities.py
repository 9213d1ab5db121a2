"""Equalities with rules in them, which hold for all data only if each weight on the data is 0.

That is said in two rows, mean ± Σ|weight|, so that the equality has one price and can be named in a
conflict.
"""

from __future__ import annotations

import numpy as np

from pyomo_fuzzy.programs.arrays import Ints
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.programs.reductions.draft import Covered, Draft
from pyomo_fuzzy.programs.reductions.exposure import Exposure
from pyomo_fuzzy.programs.reductions.protection import entries_in
from pyomo_fuzzy.programs.reductions.rules import Rules
from pyomo_fuzzy.programs.reductions.weights import scaled, signed_parts
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.programs.treatments import Necessity

_UNSEEN = (
    "{{place}} is an equality with a rule in it, and nothing in it answers {{entries}}, so no plan "
    "can make it hold for all data. {way_out}"
)
_NAME_IT = (
    "It has {variables}, fixed in advance. If that follows the data, as stock does, name it in "
    "states=; if it is decided later, in adaptive=."
)
_LET_IT_SEE = "Let one of its variables see that, or write it as an inequality."


def add_plain_equalities(draft: Draft, rules: Rules, which: Ints) -> Ints:
    """Write those that are linear in the data, and return them."""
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
    deviations = rules.with_slopes(eliminated.gathered(plain))
    origin = program.relations.origin[which]
    exposure = Exposure.of(deviations, count, terms, (program.lower, program.upper))
    entry = basis.atom[exposure.atom]
    for row in exposure.owner[exposure.constant][:1]:
        unseen = np.unique(entry[exposure.constant & (exposure.owner == row)]).tolist()
        fixed = _fixed_in(rules, sides.gathered(np.array([row])))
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


def _fixed_in(rules: Rules, sides: Summands) -> list[int]:
    """The continuous variables in some expressions that are decided in advance."""
    columns = np.setdiff1d(rules.program.terms.columns_of(sides.term), rules.adapting.followers)
    return [int(j) for j in columns if not rules.program.integer[int(j)]]
