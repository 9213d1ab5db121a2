"""An objective as a crisp expression: by a measure, as its sure value, or as its mean."""

from __future__ import annotations

import numpy as np

from pyomo_fuzzy.numbers.basis import Basis
from pyomo_fuzzy.programs.crisp import ADDED
from pyomo_fuzzy.programs.criteria import Measure
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.programs.reductions.adapting import highest_with_rules
from pyomo_fuzzy.programs.reductions.draft import Draft
from pyomo_fuzzy.programs.reductions.endpoints import measured
from pyomo_fuzzy.programs.reductions.ends import blended
from pyomo_fuzzy.programs.reductions.means import mean_of
from pyomo_fuzzy.programs.reductions.protection import Protected, highest
from pyomo_fuzzy.programs.reductions.reduction import add_range_of_levels
from pyomo_fuzzy.programs.reductions.rules import Rules
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.programs.treatments import Necessity

_CURVED = (
    "{place} multiplies {variables}, which follows a rule, by a variable. Its worst case is then "
    "not found: ranking=Necessity takes an objective that is linear in the rules. Use the default "
    "ranking, which takes the mean."
)


def cost(
    draft: Draft, rules: Rules | None, number: int, measure: Measure | Necessity, sense: int
) -> Summands:
    """Objective `number`, which is wanted low if `sense` is 1. With rules, a rank is its mean."""
    side, wanted, origin = np.array([[number], [sense], [ADDED]])
    if isinstance(measure, Necessity):
        return _highest(draft, rules, draft.program.side(number).times(sense), measure).times(sense)
    if rules is not None:
        return mean_of(draft, rules, draft.program.side(number))
    return measured(draft, side, measure, wanted, origin)


def _highest(draft: Draft, rules: Rules | None, side: Summands, level: Necessity) -> Summands:
    program, origin = draft.program, np.array([ADDED])
    add_range_of_levels(draft, [level])
    if rules is not None and rules.adapting.in_summands(program, side).any():
        followers = rules.adapting.followers
        for term in side.term[program.terms.curved_in(followers)[side.term]][:1]:
            columns = np.intersect1d(program.terms.columns_of(np.array([term])), followers)
            raise Refusal(_CURVED, columns=columns.tolist())
        return highest_with_rules(draft, rules, side, origin, level)
    data = Protected(level, Basis(program.atoms))
    if level.is_plain:
        return blended(draft, side, np.ones(1, int), origin, data.box)
    return highest(draft, side, origin, data)
