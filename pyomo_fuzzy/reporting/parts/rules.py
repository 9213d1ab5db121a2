"""The rules of a plan that adapts, in words."""

from __future__ import annotations

from collections.abc import Iterator

from pyomo_fuzzy.io.export import Table
from pyomo_fuzzy.reporting.document import Section
from pyomo_fuzzy.reporting.findings import Tried
from pyomo_fuzzy.reporting.words import figure, name_of
from pyomo_fuzzy.results.rules import Reaction, Rule
from pyomo_fuzzy.results.tables import of_rules

_MOST_TERMS, _MOST_RULES = 4, 40  # on a page
_BOTH_WAYS = (
    "A step for each unit above a figure goes the other way for each unit below it, unless it says "
    "“only”."
)


def section(plan: Tried) -> Section:
    rules = plan.given.rules
    moving = {name_of(var): rule for var, rule in rules.items() if rule.used}
    rows = [(name, rule.constant, _response(rule)) for name, rule in moving.items()]
    sentence = "No decision gains by waiting for the data."
    if rows:
        count = "One decision waits" if len(rows) == 1 else f"{len(rows):,} decisions wait"
        sentence = f"{count} for the data. Each begins with a figure, and the data change that."
    notes = [_BOTH_WAYS] * bool(rows)
    if fixed := len(rules) - len(rows):
        notes.append(f"Decisions that could wait, but that the plan fixes in advance: {fixed:,}.")
    if any(len(list(_steps(rule))) > _MOST_TERMS for rule in moving.values()):
        notes.append("A report in .xlsx has every term of each rule.")
    return Section(
        "Rules",
        "The rules to follow",
        sentence,
        notes,
        tables=[Table("rules", ["Decision", "Begin with", "Then"], rows)] * bool(rows),
        most_rows=_MOST_RULES,
        details=[of_rules(rules)],
    )


def _response(rule: Rule) -> str:
    steps = [text for _, text in sorted(_steps(rule), key=lambda step: -step[0])]
    more = len(steps) - _MOST_TERMS
    text = "; ".join(steps[:_MOST_TERMS]) + f"; and {more} more steps, not shown" * (more > 0)
    return f"{text[0].upper()}{text[1:]}."


def _steps(rule: Rule) -> Iterator[tuple[float, str]]:
    """Each term in words, with a size by which the main ones come first."""
    for reaction in rule.used:
        size = max([abs(reaction.slope), *(abs(weight) for _, weight in reaction.bends)])
        if reaction.slope:
            yield size, _step(reaction, reaction.slope, f"above {figure(reaction.mode)}")
        for at, weight in reaction.bends:
            side = "below" if at < reaction.mode else "above"
            yield size, _step(reaction, weight, f"{side} {figure(at)} only")


def _step(reaction: Reaction, weight: float, where: str) -> str:
    verb = "add" if weight > 0 else "take off"
    return f"{verb} {figure(abs(weight))} for each unit of {reaction.entry.name} {where}"
