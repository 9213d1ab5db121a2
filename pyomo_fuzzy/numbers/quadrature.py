"""Fixed levels and weights for an integral over α from 0 to 1."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pyomo_fuzzy.numbers.base import FuzzyNumber

Floats = NDArray[np.float64]

_CURVED_NODES = 40


def levels_for(
    numbers: Sequence[FuzzyNumber], straight_nodes: int = 2, steep: bool = False
) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes between the numbers' kinks; k of them are exact to degree 2k − 1.

    Curved sides, as √(1 − α) or −log α, are steep at the ends, as a `steep` weight is. The
    substitution
    α = u³(10 − 15u + 6u²) crowds the nodes there, and leaves an error of about 1e-9.
    """
    straight = not steep and all(number._corners for number in numbers)
    u, weights = np.polynomial.legendre.leggauss(straight_nodes if straight else _CURVED_NODES)
    u, weights = (u + 1) / 2, weights / 2
    if not straight:
        u, weights = u**3 * (10 - 15 * u + 6 * u**2), weights * 30 * (u * (1 - u)) ** 2
    spans = list(pairwise(sorted({0.0, 1.0}.union(*(number._kinks for number in numbers)))))
    levels = np.concatenate([start + (end - start) * u for start, end in spans])
    return levels, np.concatenate([(end - start) * weights for start, end in spans])
