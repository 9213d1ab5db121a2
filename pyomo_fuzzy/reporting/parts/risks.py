"""How often the plan fails, and by how much."""

from __future__ import annotations

from collections import Counter
from typing import Any

from pyomo_fuzzy.io.export import Cell, Table
from pyomo_fuzzy.plotting.trials import draw_rates
from pyomo_fuzzy.reporting import words
from pyomo_fuzzy.reporting.document import Headline, Rough, Section, Share
from pyomo_fuzzy.reporting.findings import Findings
from pyomo_fuzzy.reporting.parts import chances
from pyomo_fuzzy.reporting.parts.limits import Limit, balances, component_of, groups_of, limits_in
from pyomo_fuzzy.reporting.pictures import Picture
from pyomo_fuzzy.reporting.words import two_digits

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
    main = chances.of_rates(found, limits) or chances.of_degrees(found, limits)
    shown = _leading([group for group in groups_of(found, limits) if group[0].has_failed])
    table = _table(found, shown, with_degrees=False) if sum(map(len, shown)) > 1 else None
    return Headline(TAB, "Its risk", _sentences(found, limits, main), table)


def _sentences(found: Findings, limits: list[Limit], main: str) -> str:
    after = chances.of_tolerances(found), chances.of_hindsight(found)
    return " ".join(filter(None, [chances.of_balances(found, limits), main, *after]))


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
            chances.how_played(found),
            chances.error_note(found.simulation, not found.is_history),
        ]
    notes += [_GROUPS] * any(len(group) > 1 for group in groups)
    notes += [_COVERED] * bool(has_degrees and groups) + [_BALANCES] * bool(balances(found))
    notes += [_NEAREST] * bool(found.is_replanned and groups)
    notes += [_HELD] * bool(groups and not found.is_replanned and not found.plan.given.rules)
    return Section(
        TAB,
        "What can fail",
        _sentences(found, limits, chances.of_degrees(found, limits)),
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
            rows[-1] += [*own.degrees, chances.verdict(own.degrees, found.is_straight)]
    return Table("limits", header, rows)
