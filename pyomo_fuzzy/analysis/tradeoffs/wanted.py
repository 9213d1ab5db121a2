"""The arguments of `compromise`, checked. `report` takes them too."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pyomo_fuzzy.analysis.studies.options import METHODS
from pyomo_fuzzy.analysis.tradeoffs.frame import listed
from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.numbers.base import finite
from pyomo_fuzzy.programs.arrays import Floats

OPTIONS = ("goal", "goal_tolerance", "objectives", "weights", "compensation")
"""Those that `solve` does not have."""

_METHODS = ("zimmermann", "werners", "tanaka")


@dataclass(frozen=True, eq=False)
class Wanted:
    """The arguments of `compromise`. Its `method` is for the goals, and `engine` for the solves."""

    method: str
    engine: str | None
    goal: Any
    goal_tolerance: Any
    weights: Any
    compensation: Any

    @classmethod
    def of(
        cls,
        method: Any,
        options: Mapping[str, Any],
        goal: Any,
        goal_tolerance: Any,
        weights: Any,
        compensation: Any,
    ) -> Wanted:
        given = listed(method or None)
        for_goals, engines = ([own for own in given if own in kind] for kind in (_METHODS, METHODS))
        if len(for_goals[:1] + engines[:1]) < len(given):
            raise OptionError(
                f"method must be one of {_METHODS}, which sets the goals; one of {METHODS}, as in "
                f'solve; or one of each, as in ("tanaka", "local"). It is {method!r}.'
            )
        method = for_goals[0] if for_goals else "werners" if goal is None else "zimmermann"
        if (goal is None) == (method == "zimmermann") or (
            goal is None and goal_tolerance is not None
        ):
            raise OptionError(
                'goal and goal_tolerance go with method="zimmermann", which needs a goal.'
            )
        if "satisfaction" in options:
            raise OptionError("compromise finds the satisfaction. Use solve to fix it.")
        return cls(method, next(iter(engines), None), goal, goal_tolerance, weights, compensation)

    def weighting(self, count: int) -> tuple[Floats, float]:
        """Weights that sum to 1, and the compensation."""
        weights, compensation = self.weights, self.compensation
        if compensation is None:
            compensation = 0.0 if weights is None else 0.5
        if not isinstance(compensation, Real) or not 0 <= float(compensation) <= 1:
            raise OptionError(f"compensation must be a number in [0, 1], not {compensation!r}.")
        given = [1.0] * count if weights is None else weights
        shares = np.array(
            [finite(w, "A weight") for w in listed(np.asarray(given, object).tolist())]
        )
        if len(shares) != count or shares.min() < 0 or not shares.any():
            raise OptionError(
                f"weights needs one number for each of the {count} objectives, none of them "
                f"negative and not all 0. It is {weights!r}."
            )
        return shares / shares.sum(), float(compensation)


def is_for_goals(method: Any) -> bool:
    """Whether the option `method` has more in it than `solve` takes."""
    return isinstance(method, (list, tuple)) or method in _METHODS
