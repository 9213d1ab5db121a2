"""The limits of a plan with all that is known of their risk, and in groups of equal risk."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pyomo_fuzzy.modeling.disjuncts import as_written
from pyomo_fuzzy.reporting.findings import Findings, Missing
from pyomo_fuzzy.results.feasibility import Degrees, limits_of, unmet_equalities
from pyomo_fuzzy.results.indices import family_name
from pyomo_fuzzy.results.simulation import Fate, fates_of

SURE = 1 - 1e-6
"""A degree from here on is 1 to a reader."""

_ALIKE = 6  # standard errors: about as far as the rates of many equal risks lie apart
_RARE = 1e-3
_VAGUE = 0.2  # a rate's error, as a share of it, from which its misses are too few to average
_NEVER = Fate(0.0, 0.0, 0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Limit:
    """One limit, with its fate under each way in which the data move.

    Attributes:
        is_balance: Whether it is an equality that holds for no range of data.
    """

    key: Any
    fates: list[Fate]
    degrees: Degrees | None
    is_balance: bool

    @property
    def rate(self) -> float:
        return self.fates[0].failure_rate if self.fates else 0.0

    @property
    def has_failed(self) -> bool:
        return any(fate.failure_rate for fate in self.fates)

    @property
    def can_fail(self) -> bool:
        is_unsure = self.degrees is not None and self.degrees.necessity < SURE
        return is_unsure or self.is_balance or self.has_failed

    @property
    def miss(self) -> float:
        """The mean when it fails: in the first way, unless another has many more failures."""
        failing = [fate for fate in self.fates if fate.failure_rate]
        clear = [own for own in failing if own.failure_rate_error < _VAGUE * own.failure_rate]
        return (clear or failing or [_NEVER])[0].when_failing

    def is_like(self, other: Limit, errors: float) -> bool:
        def are_alike(a: Fate, b: Fate) -> bool:
            room = errors * min(a.failure_rate_error, b.failure_rate_error)
            is_rare = max(a.failure_rate, b.failure_rate) < _RARE
            return is_rare or abs(a.failure_rate - b.failure_rate) <= room

        return all(map(are_alike, self.fates, other.fates))


def limits_in(found: Findings) -> list[Limit]:
    """The riskiest first; and of those that fail about as often, the one with the largest miss."""
    assert found.plan is not None
    played = [{id(k): fate for k, fate in fates_of(own)} for own in found.plan.played.values()]
    degrees, unmet = dict[int, Degrees](), set(map(id, balances(found)))
    keys = [] if found.simulation is None else list(found.simulation.failures)
    if not isinstance(found.risks, Missing) and not found.is_replanned:
        degrees, keys = {id(key): own for key, own in limits_of(found.risks)}, list(found.risks)
    limits = [
        Limit(key, [way.get(own, _NEVER) for way in played], degrees.get(own), own in unmet)
        for key, own in zip(keys, map(id, keys), strict=True)
    ]
    bands: list[list[Limit]] = []
    for limit in sorted(limits, key=lambda own: [-fate.failure_rate for fate in own.fates]):
        if not bands or not bands[-1][0].is_like(limit, _errors(found)):
            bands.append([])
        bands[-1].append(limit)
    return [
        own for band in bands for own in sorted(band, key=lambda own: (not own.rate, -own.miss))
    ]


def _errors(found: Findings) -> float:
    """Within how many standard errors two rates count as equal."""
    return 0 if found.is_history else _ALIKE


def groups_of(found: Findings, limits: list[Limit]) -> list[list[Limit]]:
    """Those that can fail, with the members of one component that run an equal risk together."""
    groups: list[list[Limit]] = []
    last: dict[Any, list[Limit]] = {}
    for own in (own for own in limits if own.can_fail):
        kind = component_of(own), own.degrees and tuple(round(degree, 3) for degree in own.degrees)
        if kind in last and last[kind][0].is_like(own, _errors(found)):
            last[kind].append(own)
        else:
            last[kind] = [own]
            groups.append(last[kind])
    return groups


def component_of(limit: Limit) -> str:
    return family_name(as_written(limit.key))


def can_fail(found: Findings) -> bool:
    """Unless it is known that it cannot."""
    if isinstance(found.risks, Missing):
        return not found.has_fuzzy_variables
    return any(degrees.necessity < SURE for degrees in found.risks.values())


def balances(found: Findings) -> list[Any]:
    """The equalities that hold for no range of data."""
    if isinstance(found.risks, Missing) or found.is_replanned:
        return []
    return unmet_equalities(found.risks)
