"""The limits of a plan with all that is known of their risk, and in groups of equal risk.

The risk of a plan, in sentences.

How often the plan fails, and by how much.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

from pyomo_fuzzy.evaluation.feasibility import Degrees, limits_of, unmet_equalities
from pyomo_fuzzy.evaluation.simulation import (
    Simulation,
    ViolationStats,
    caveats_of,
    leaves_out_data,
    violations_of,
)
from pyomo_fuzzy.modeling.contents import as_written
from pyomo_fuzzy.modeling.maps import family_name
from pyomo_fuzzy.plotting.charts import draw_rates
from pyomo_fuzzy.programs.treatments import Soft
from pyomo_fuzzy.reporting import words
from pyomo_fuzzy.reporting.document import Headline, Picture, Rough, Section, Share
from pyomo_fuzzy.reporting.findings import APART, TOGETHER, Findings, Missing
from pyomo_fuzzy.reporting.words import figure, percent, two_digits
from pyomo_fuzzy.storage.export import Cell, Table

SURE = 1 - 1e-6
"""A degree from here on is 1 to a reader."""

_ALIKE = 6  # standard errors: about as far as the rates of many equal risks lie apart
_RARE = 1e-3
_VAGUE = 0.2  # a rate's error, as a share of it, from which its misses are too few to average
_NEVER = ViolationStats(0.0, 0.0, 0.0, 0.0, 0.0)

TAB = "Risks"
_MOST_LEADING, _MOST_BARS = 3, 8

_GROUPS = "Limits of one kind that run about the same risk share a row, that of the largest miss."
_COVERED = (
    "“Covered” is the limit's necessity: how far towards their worst the data can go before it "
    "fails. At 100% it holds even for the worst."
)
_BALANCES = (
    "Something must absorb the difference in a balance with uncertain data. If that is a variable "
    "such as stock, the modeller can name it in states= to measure the risk."
)
_HELD = (
    "The plan is followed as it stands. If some decisions would be made again, as the start times "
    "of a project are, the modeller can name them in replan=."
)
_NEAREST = (
    "Where the data leave no plan, the limits that fail are those of the plan that comes nearest."
)


@dataclass(frozen=True)
class Limit:
    """One limit, with its fate under each way in which the data move.

    Attributes:
        is_balance: Whether it is an equality that holds for no range of data.
    """

    key: Any
    fates: list[ViolationStats]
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
        def are_alike(a: ViolationStats, b: ViolationStats) -> bool:
            room = errors * min(a.failure_rate_error, b.failure_rate_error)
            is_rare = max(a.failure_rate, b.failure_rate) < _RARE
            return is_rare or abs(a.failure_rate - b.failure_rate) <= room

        return all(map(are_alike, self.fates, other.fates))


def limits_in(found: Findings) -> list[Limit]:
    """The riskiest first; and of those that fail about as often, the one with the largest miss."""
    assert found.plan is not None
    played = [{id(k): fate for k, fate in violations_of(own)} for own in found.plan.played.values()]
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


def of_sets(found: Findings, played: Simulation) -> str:
    """As in "10% of ...", for the sets that were played."""
    return (
        f"the {played.sets:,} sets of data given"
        if found.is_history
        else f"{played.sets:,} random draws"
    )


def how_played(found: Findings) -> str:
    assert found.plan is not None and found.simulation is not None
    sets = of_sets(found, found.simulation)
    text = f"Rates, misses and averages are those of {sets}."
    if not found.is_history:
        text = (
            f"Rates, misses and averages are estimates from {sets}, in which each figure is as "
            "likely to fall below its most likely value as above it."
        )
    if TOGETHER in found.plan.played:
        text += (
            f" Data move “{APART}” if each is drawn by itself, and “{TOGETHER}” if all of one "
            "kind are high or low at once."
        )
    elif "correlation" in found.trial:
        text += " They move together as far as the modeller has asked."
    text += " Some decisions are made again in each." * found.is_replanned
    caveats = (caveat for own in found.plan.played.values() for caveat in caveats_of(own))
    return " ".join([text, *map(words.in_words, dict.fromkeys(caveats))])


def error_note(played: Simulation, is_drawn: bool) -> str:
    text = "A typical miss is the average when the limit fails, in its own units."
    if is_drawn:
        text += f" Chance can move a rate by up to {100 / math.sqrt(played.sets):.2g} in 100."
    return text


def estimate(found: Findings, value: float, error: float) -> float:
    """Without the digits that the draws leave open. A history's figures are what they are."""
    return value if found.is_history else words.rounded(value, error)


def about(found: Findings, share: float) -> str:
    if share in (0, 1):
        return "every one" if share else "none"
    is_plain = found.is_history or not percent(share)[0].isdigit()
    return "about " * (not is_plain) + percent(share)


def of_rates(found: Findings, limits: list[Limit]) -> str:
    """Nothing if there are no rates, or if the degrees say more."""
    if found.plan is None or (played := found.simulation) is None:
        return ""
    limits = [own for own in limits if not own.is_balance]
    if not limits or not (first := limits[0]).rate:
        return _of_no_failure(found, played, any(own.can_fail for own in limits))
    miss = f", typically by {figure(two_digits(first.miss))}" * math.isfinite(first.miss)
    other = " other" * bool(balances(found))
    is_first = first.rate == max(own.rate for own in limits)
    which = f"The riskiest{other} limit" if is_first else f"One of the riskiest{other} limits"
    rate = f"{about(found, first.rate)} of {of_sets(found, played)}"
    text = f"{which}, {found.label(first.key)}, fails in {rate}{miss}."
    together = found.plan.played.get(TOGETHER)
    if balances(found) or (together is None and played.failure_rate == first.rate):
        return text
    text += f" Something fails in {about(found, played.failure_rate)}"
    if together is not None and together.failure_rate == played.failure_rate:
        text += ", whether the data move apart or together"
    elif together is not None:
        text += f" if the data move apart, and in {about(found, together.failure_rate)} if together"
    return text + "."


def _of_no_failure(found: Findings, played: Simulation, some_can: bool) -> str:
    assert found.plan is not None
    sets = of_sets(found, played)
    if found.is_replanned and played.failure_rate:
        return f"In {about(found, played.failure_rate)} of {sets}, no plan is found."
    if balances(found) or not (some_can or found.is_replanned or found.is_history):
        return ""
    if (together := found.plan.played.get(TOGETHER)) is not None and together.failure_rate:
        return (
            f"No limit fails in {sets} if the data move apart. If they move together, something "
            f"fails in {about(found, together.failure_rate)}."
        )
    but = ", but those leave out some of the data" * leaves_out_data(played)
    return f"No limit fails in {sets}{but or ', though some can' * some_can}."


def verdict(degrees: Degrees, is_straight: bool) -> str:
    """How a limit fares, to follow its name."""
    if degrees.necessity >= SURE:
        return "holds for all data within the estimates"
    if degrees.possibility <= 1 - SURE:
        return "fails for all data within the estimates"
    if degrees.possibility < SURE:
        return "fails for the most likely data, and holds only if they turn out better"
    if degrees.necessity <= 1 - SURE:
        return "can fail as soon as the data are worse than the most likely"
    return f"holds for {words.covered(degrees.necessity, is_straight)}"


def of_degrees(found: Findings, limits: list[Limit]) -> str:
    if found.is_replanned and found.simulation is not None:
        return of_rates(found, limits)
    if isinstance(found.risks, Missing):
        return f"This part could not be worked out. {words.in_words(found.risks.reason)}"
    rows = limits_of(found.risks)
    at_risk = sum(degrees.necessity < SURE for _, degrees in rows)
    other = "other " * bool(balances(found))
    if not rows:
        text = f"No {other}constraint depends on uncertain data"
    elif not at_risk:
        text = f"Every {other}uncertain limit holds for all data within the estimates"
    else:
        name, fate = found.label(rows[0][0]), verdict(rows[0][1], found.is_straight)
        kind = "uncertain limits" if all(own.possibility for _, own in rows) else "limits checked"
        count = f"{at_risk:,} of the {len(rows):,}"
        if at_risk == len(rows):
            count = "Both" if at_risk == 2 else f"All {at_risk:,}"
        text = f"{count} {other}{kind} can fail, and none sooner than {name}, which {fate}"
        if len(rows) == 1:
            text = f"The one {other}limit at risk, {name}, {fate}"
    return text + "."


def of_tolerances(found: Findings) -> str:
    is_soft = any(isinstance(own, Soft) for own in found.treatments)
    if found.result is None or found.result.satisfaction == 1 or not is_soft:
        return ""
    return (
        f"A soft limit may use {1 - found.result.satisfaction:.0%} of its tolerance, and that "
        "counts as failing here."
    )


def of_balances(found: Findings, limits: list[Limit]) -> str:
    if not (unmet := [own for own in limits if own.is_balance]):
        return ""
    worst = max(unmet, key=lambda own: own.rate * own.miss)
    which = f"the balance {found.label(worst.key)}" + f" and {len(unmet) - 1:,} more" * (
        len(unmet) > 1
    )
    text = f"As a rule no fixed plan can meet {which} for all data, and this one does not"
    if (miss := worst.rate * worst.miss) > 0:
        it = "that one, the worst," if len(unmet) > 1 else "it"
        text += f": {it} is off by about {figure(two_digits(miss))} on average"
    return text + "."


def of_hindsight(found: Findings) -> str:
    if (played := found.hindsight) is None or not played.failure_rate:
        return ""
    text = (
        f"Even if all were decided after the data are known, {about(found, played.failure_rate)} "
        f"of {of_sets(found, played)} would leave no plan"
    )
    for key, fate in (row for row in violations_of(played)[:1] if row[1].failure_rate):
        miss = figure(two_digits(fate.when_failing))
        text += f": {found.label(key)} is then the limit missed most often, typically by {miss}"
    return text + "."


def _name(found: Findings, group: list[Limit]) -> str:
    return found.label(group[0].key) + f" and {len(group) - 1:,} like it" * (len(group) > 1)


def rate_headers(found: Findings, what: str) -> list[str]:
    assert found.plan is not None
    return [f"{what} ({way})" if way else what for way in found.plan.played]


def _table(found: Findings, groups: list[list[Limit]], with_degrees: bool) -> Table:
    """The figures of a group are those of its first member."""
    header = ["Limit", *rate_headers(found, "Fails"), *["Typical miss"] * bool(found.simulation)]
    rows = []
    for group in groups:
        first = group[0]
        row: list[Cell] = [_name(found, group), *(Share(fate.failure_rate) for fate in first.fates)]
        row += [Rough(two_digits(first.miss)) if first.miss else None] * bool(first.fates)
        rows.append(
            row + [first.degrees and Share(round(first.degrees.necessity, 3))] * with_degrees
        )
    return Table("risks", header + ["Covered"] * with_degrees, rows)


def headline(found: Findings) -> Headline:
    limits = limits_in(found)
    main = of_rates(found, limits) or of_degrees(found, limits)
    shown = _leading([group for group in groups_of(found, limits) if group[0].has_failed])
    table = _table(found, shown, with_degrees=False) if sum(map(len, shown)) > 1 else None
    return Headline(TAB, "Its risk", _sentences(found, limits, main), table)


def _sentences(found: Findings, limits: list[Limit], main: str) -> str:
    after = of_tolerances(found), of_hindsight(found)
    return " ".join(filter(None, [of_balances(found, limits), main, *after]))


def _leading(groups: list[list[Limit]]) -> list[list[Limit]]:
    """The riskiest group of each component goes before a second of any."""
    seen, turns = Counter[str](), []
    for group in groups:
        seen[component := component_of(group[0])] += 1
        turns.append(seen[component])
    chosen = sorted(range(len(groups)), key=turns.__getitem__)[:_MOST_LEADING]
    return [groups[k] for k in sorted(chosen)]


def section(found: Findings) -> Section:
    assert found.plan is not None
    limits = limits_in(found)
    groups, has_degrees = groups_of(found, limits), any(own.degrees for own in limits)
    unplayed = f"No rates could be found. {words.in_words(found.not_played)}"
    notes = [unplayed] if found.not_played else []
    if found.simulation is not None and groups:
        notes += [
            how_played(found),
            error_note(found.simulation, not found.is_history),
        ]
    notes += [_GROUPS] * any(len(group) > 1 for group in groups)
    notes += [_COVERED] * bool(has_degrees and groups) + [_BALANCES] * bool(balances(found))
    notes += [_NEAREST] * bool(found.is_replanned and groups)
    notes += [_HELD] * bool(groups and not found.is_replanned and not found.plan.given.rules)
    return Section(
        TAB,
        "What can fail",
        _sentences(found, limits, of_degrees(found, limits)),
        notes,
        _picture(found, [group for group in groups if group[0].rate][:_MOST_BARS]),
        [_table(found, groups, has_degrees)] * bool(groups),
        most_rows=12,
        details=lambda: [_every_limit(found, limits)] * bool(limits),
    )


def _picture(found: Findings, groups: list[list[Limit]]) -> Picture | None:
    if len(groups) < 2 or found.plan is None:
        return None
    series = {
        f"data move {way}": [group[0].fates[k].failure_rate for group in groups]
        for k, way in enumerate(found.plan.played)
    }
    names = [found.label(own[0].key) + f" (+{len(own) - 1})" * (len(own) > 1) for own in groups]
    axis = "share of the sets" if found.is_history else "estimated chance of failing"

    def draw(ax: Any) -> None:
        draw_rates(names, series, ax).set(xlabel=axis)

    return Picture("How often each limit fails", draw, found.last_picture, 0.9 + 0.36 * len(groups))


def _every_limit(found: Findings, limits: list[Limit]) -> Table:
    header, rows = ["Each limit", *rate_headers(found, "Fails"), "Typical miss"], list[list[Cell]]()
    if any(own.degrees for own in limits):
        header += ["Possibility", "Necessity", "Meaning"]
    for own in limits:
        rates = (Share(fate.failure_rate) for fate in own.fates)
        rows.append([found.label(own.key), *rates, own.miss or None])
        if own.degrees is not None:
            rows[-1] += [*own.degrees, verdict(own.degrees, found.is_straight)]
    return Table("limits", header, rows)
