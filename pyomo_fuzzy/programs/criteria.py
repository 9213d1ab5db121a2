"""Orders on fuzzy values that look at more than one figure."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.numbers.base import finite
from pyomo_fuzzy.numbers.kinds import Triangular
from pyomo_fuzzy.numbers.rankings import Ranking, as_ranking

Weights = tuple[float, float, float]
Measure = Ranking | Weights

ENDS: dict[str, Weights] = {"low": (1, 0, 0), "mode": (0, 1, 0), "high": (0, 0, 1)}
_NAMED: dict[str, Measure] = {**ENDS, "spread": (-1, 0, 1), "rank": as_ranking("expected")}
_DIRECTIONS = {"min": 1, "minimize": 1, 1: 1, "max": -1, "maximize": -1, -1: -1}
_PROBES = [(1.0, 1.0, 1.0), (0.0, 1.0, 1.0), (0.0, 0.0, 1.0), (-7.0, -3.0, 2.0), (2.0, 3.0, 11.0)]


def linear_weights(function: Callable[[float, float, float], float]) -> Weights:
    """The weights of a function of (low, mode, high), which must be linear."""
    values = np.array([function(*probe) for probe in _PROBES], float)
    weights = (values[0] - values[1], values[1] - values[2], values[2])
    if not np.allclose(np.array(_PROBES) @ weights, values, 1e-9, 1e-12):
        raise OptionError(
            "A criterion, or a ranking of fuzzy variables, must be linear in (low, mode, high)."
        )
    return weights


def weights_of(ranking: Ranking) -> Weights:
    return linear_weights(lambda *ends: ranking(Triangular(*ends)))


@dataclass(frozen=True)
class EndPoints:
    """The treatment `"endpoints"`: a constraint holds for the lows, the modes and the highs."""


@dataclass(frozen=True)
class Lexicographic:
    """Compare by one criterion, and by the next only on a tie.

    As `ranking`, it optimises the criteria in turn. In `constraints`, it orders the two sides of
    an inequality.

    Attributes:
        criteria: Each is `"rank"`, `"low"`, `"mode"`, `"high"` or `"spread"` (high − low); a
            ranking; or three weights on, or a linear function of, (low, mode, high). A criterion
            follows the objective's sense unless given as a pair such as `("spread", "min")`.
            In a constraint, `"min"` makes the side with less of it the greater.
        margin: In a constraint, the least difference that counts as no tie.
    """

    criteria: tuple[tuple[Measure, int | None], ...]
    margin: float

    def __init__(
        self, criteria: Iterable[Any] = ("rank", "mode", "spread"), margin: float = 1e-4
    ) -> None:
        given = [criteria] if isinstance(criteria, str) else list(criteria)
        object.__setattr__(self, "criteria", tuple(map(_criterion, given)))
        object.__setattr__(self, "margin", finite(margin, "The margin"))
        if not given or margin <= 0:
            raise OptionError("Lexicographic needs at least one criterion, and a positive margin.")


@dataclass(frozen=True)
class MeanVariance:
    """As `ranking`: the objective's graded mean, worsened by `aversion` times its variance.

    The variance is Carlsson and Fullér's, ½∫α·(high − low)² dα, which for a triangle is
    (high − low)²/24. Constraints are ranked by the graded mean.

    Attributes:
        aversion: The price of one unit of variance, in the objective's units. At least 0.
    """

    aversion: float

    def __post_init__(self) -> None:
        if finite(self.aversion, "The aversion") < 0:
            raise OptionError(f"The aversion cannot be negative, and {self.aversion:g} is.")


def _criterion(given: Any) -> tuple[Measure, int | None]:
    if not (isinstance(given, (tuple, list)) and len(given) == 2):
        return _measure(given), None
    direction = _DIRECTIONS.get(given[1] if isinstance(given[1], str) else int(given[1]))
    if direction is None:
        raise OptionError(f'The direction of a criterion is "min" or "max", not {given[1]!r}.')
    return _measure(given[0]), direction


def _measure(given: Any) -> Measure:
    if (
        isinstance(given, (tuple, list))
        and len(given) == 3
        and all(isinstance(w, Real) for w in given)
    ):
        low, mode, high = (finite(weight, "A weight") for weight in given)
        return low, mode, high
    if callable(given) and not isinstance(given, Ranking):
        try:
            return linear_weights(given)
        except TypeError:  # it takes one fuzzy number, as a ranking does
            return as_ranking(given)
    if isinstance(given, str) and given in _NAMED:
        return _NAMED[given]
    try:
        return as_ranking(given)
    except OptionError:
        raise OptionError(
            f"Unknown criterion {given!r}. Use one of {', '.join(map(repr, _NAMED))}, a ranking, "
            "or three weights on (low, mode, high)."
        ) from None
