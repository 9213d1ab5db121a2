"""How far out the breaks of rules with pieces lie.

A piece on data that some row need not hold for would be used to cheat that row. So the breaks lie
within the narrowest cut of any row that matters. A row does not matter if the best affine rules
keep it with room to spare for all data. That test knows nothing of the pieces or of such a row's
level, so neither more pieces nor an idle row can make a plan dearer.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Ints, sums
from pyomo_fuzzy.programs.played import Played
from pyomo_fuzzy.programs.policy import Policy
from pyomo_fuzzy.programs.reductions.reduction import Plan
from pyomo_fuzzy.programs.reductions.rules import Adapting
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.programs.treatments import Chosen, Necessity, as_necessity

_ROOM = 1e-6  # of a row's terms: less than this to spare may be a solver's 0
_FAR_OUT = 1e-6  # the level that stands for all data, whose support may have no end
_CHOSEN = (
    "A level that is a Var does not go with rules that have pieces. Use pieces=1, or sweep to try "
    "several levels."
)


def reach_of_breaks(
    adapting: Adapting, plan: Plan, affine_optimum: Callable[[], tuple[Policy, Floats] | None]
) -> float:
    """The level of `Necessity` whose cut the breaks span."""
    if adapting.pieces == 1:
        return 1.0
    groups = [(as_necessity(own), which[adapting.relations[which]]) for own, which in plan]
    reaches = [(_reach(own), rows) for own, rows in groups if own and len(rows)]
    narrow = [(reach, rows) for reach, rows in reaches if reach < 1]
    if narrow and (optimum := affine_optimum()):
        narrow = [(reach, rows) for reach, rows in narrow if not _are_idle(*optimum, rows)]
    return min((reach for reach, _ in narrow), default=1.0)


def _reach(treatment: Necessity) -> float:
    """The level of a plain `Necessity` that protects a single entry as far."""
    if isinstance(treatment.level, Chosen):
        raise Refusal(_CHOSEN)
    return float(treatment.level * min(treatment.budgets(np.ones(1, int))[0], 1.0))


def _are_idle(policy: Policy, x: Floats, relations: Ints) -> bool:
    program = policy.adapting.program
    halves, sense = program.halves(relations)
    played = Played.of(policy, program.differences(halves).times_each(sense), len(halves), x)
    magnitudes = (abs(played.basis.modes) + played.basis.spreads)[played.basis.atom]
    sizes = sums(played.owner, played.gross @ magnitudes, len(halves))
    highs = np.array([number.alpha_cut(_FAR_OUT)[1] for number in played.numbers()])
    return bool((highs < -_ROOM * sizes).all())
