"""The highest level at which a test holds, for many tests at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_WIDTH = 2.0**-50  # of the last bracket
_SPARE_STEPS = 6  # that the search may take beyond those of bisection
_NUDGE = 0.05  # times the square of a bracket's width: how far a trial moves towards its middle


@np.errstate(all="ignore")
def highest_levels(excess: Callable[[NDArray[Any], Floats], Floats], count: int) -> Floats:
    """The greatest α in [0, 1] at which each of `count` rising functions is at most 0; else 0.

    `excess` takes the numbers of some functions, and a level for each. The search is the ITP method
    (Oliveira and Takahashi, 2020): as quick as the secant's on a smooth function, and never much
    slower than bisection on one that jumps or is flat.
    """
    every = np.arange(count)
    under, over = excess(every, np.zeros(count)), excess(every, np.ones(count))
    low, high = np.where(over <= 0, 1.0, 0.0), np.where(under <= 0, 1.0, 0.0)
    allowed = 2.0**_SPARE_STEPS  # the widest that a bracket may be after the next step
    while len(k := np.flatnonzero(high - low > _WIDTH)):
        allowed, middle, width = allowed / 2, (low[k] + high[k]) / 2, high[k] - low[k]
        offset = np.nan_to_num(width * (under[k] / (under[k] - over[k]) - 0.5))
        reach = np.minimum(
            abs(offset) - np.maximum(_NUDGE * width**2, _WIDTH / 4), allowed - width / 2
        )
        trial = middle + np.sign(offset) * np.maximum(reach, 0.0)
        value = excess(k, trial)
        holds = value <= 0
        low[k[holds]], under[k[holds]] = trial[holds], value[holds]
        high[k[~holds]], over[k[~holds]] = trial[~holds], value[~holds]
    return low
