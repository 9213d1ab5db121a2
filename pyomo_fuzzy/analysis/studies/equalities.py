"""Equalities that must hold for all data. Few plans can meet one, and often none can."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping

import numpy as np

from pyomo_fuzzy.programs.arrays import Mask
from pyomo_fuzzy.programs.crisp import ADDED, CrispProgram
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.taylor.methods import Solver

_NO_PLAN = (
    "no plan can make this fuzzy equality hold for all of its data, so it has no necessity. "
    "If a variable in it follows the data, as stock does, name it in states=. Or write it as "
    "an inequality, or treat it by Possibility, Soft or a ranking."
)


def require_meetable(crisp: CrispProgram, equalities: Mapping[int, str], solver: Solver) -> None:
    """Refuse, if it is these equalities that leave no plan. That points to `states=`.

    `equalities` has the origin of each, with its treatment. If other rows conflict among
    themselves, the model is infeasible in the ordinary way.
    """
    origins = list(equalities)

    def has_plan(beside: Mask, count: int) -> bool:
        rows = crisp.only_rows(beside | np.isin(crisp.origin, origins[:count]))
        try:
            return solver.finds_a_plan(rows)
        except Refusal:  # of a class that the solve itself will refuse
            return True

    def refuse_first_to_fail(beside: Mask) -> None:
        if not has_plan(beside, len(origins)) and has_plan(beside, 0):
            counts = range(1, len(origins))
            origin = origins[bisect_left(counts, True, key=lambda k: not has_plan(beside, k))]
            raise Refusal(f"{{place}} {equalities[origin]}: {_NO_PLAN}", origin)

    refuse_first_to_fail(beside=crisp.origin == ADDED)
    refuse_first_to_fail(beside=~np.isin(crisp.origin, origins))
