"""How many LPs a branching search may solve."""

from __future__ import annotations

import math

from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.taylor.definitions.run import Run

_SMALL, _LARGE = 2000, 200_000  # LPs
_LPS_PER_ITERATION = 10  # so a larger `max_iterations` raises either budget
_LP_ENTRIES = 10_000  # an LP of this size counts as two
_REVIEWS = (1 / 16, 1 / 8)  # shares of the small budget at which the gap is noted
_HOPELESS_GAP, _HOPELESS_SHARE = 0.1, 0.75  # a gap this wide, of which this share has stayed


class Budget:
    """The small budget is for continuous models with nonlinear rows, whose proof is often out of
    reach while a local optimum is at hand. Any other search gets all of a `time_limit`.
    """

    def __init__(self, run: Run, is_small: bool) -> None:
        self.is_small, self._spent, self._gaps = is_small, 0.0, list[float]()
        usual = _SMALL if is_small else math.inf if run.deadline.is_finite else _LARGE
        self._most = max(usual, _LPS_PER_ITERATION * run.max_iterations)

    def spend(self, lp: LinearProgram, gap: float) -> None:
        self._spent += 1 + lp.matrix.nnz / _LP_ENTRIES
        reviews = _REVIEWS[len(self._gaps) :]
        if self.is_small and reviews and self._spent >= reviews[0] * self._most:
            self._gaps.append(gap)

    @property
    def is_spent(self) -> bool:
        """Also where a wide gap has hardly moved between the reviews, as the rest would not do."""
        if len(self._gaps) == len(_REVIEWS):
            before, after = self._gaps
            if max(_HOPELESS_GAP, _HOPELESS_SHARE * before) < after < math.inf:
                return True
        return self._spent >= self._most
