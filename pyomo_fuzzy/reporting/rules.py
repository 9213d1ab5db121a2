"""The rules of a plan that adapts, in words."""

from __future__ import annotations

from pyomo_fuzzy.adjustable.policy import Reaction, Rule, rule_table
from pyomo_fuzzy.reporting.document import Section
from pyomo_fuzzy.reporting.findings import Tried
from pyomo_fuzzy.reporting.words import figure, name_of
from pyomo_fuzzy.storage.export import Table

_MOST_ENTRIES, _MOST_RULES = 12, 40  # on a page
_BOTH_WAYS = "A rule that names only the units above a figure goes the other way for those below."


def section(plan: Tried) -> Section:
    rules = plan.given.rules
    moving = {name_of(var): rule for var, rule in rules.items() if rule.used}
    rows = [(name, rule.constant, _response(rule)) for name, rule in moving.items()]
    sentence = "No decision gains by waiting for the data."
    if rows:
        count = "One decision waits" if len(rows) == 1 else f"{len(rows):,} decisions wait"
        sentence = f"{count} for the data. Each begins with a figure, and the data change that."
    notes = [_BOTH_WAYS] * any(not own.bends for rule in moving.values() for own in rule.used)
    if fixed := len(rules) - len(rows):
        notes.append(f"Decisions that could wait, but that the plan fixes in advance: {fixed:,}.")
    if any(len(rule.used) > _MOST_ENTRIES for rule in moving.values()):
        notes.append("A report in .xlsx has every term of each rule.")
    return Section(
        "Rules",
        "The rules to follow",
        sentence,
        notes,
        tables=[Table("rules", ["Decision", "Begin with", "Then"], rows)] * bool(rows),
        most_rows=_MOST_RULES,
        details=lambda: [rule_table(rules)],
    )


def _response(rule: Rule) -> str:
    """A sentence for each entry. Of many, those with the steepest slopes are shown."""
    main = sorted(rule.used, key=lambda own: -abs(own.slope) - sum(abs(w) for _, w in own.bends))
    text, more = " ".join(map(_sentence, main[:_MOST_ENTRIES])), len(main) - _MOST_ENTRIES
    return text + f" It answers {more} more entries, not shown." * (more > 0)


def _sentence(reaction: Reaction) -> str:
    name, mode = reaction.entry.name, figure(reaction.mode)
    if not reaction.bends:
        return f"{_step(reaction.slope).capitalize()} for each unit of {name} above {mode}."
    above, below = (_outwards(reaction, side) for side in (1, -1))
    return f"For each unit of {name} above {mode}, {above}. For each below, {below}."


def _outwards(reaction: Reaction, side: int) -> str:
    """What a unit adds on each piece, from the mode upwards (1) or downwards (−1)."""
    own = ((at, weight) for at, weight in reaction.bends if (at >= reaction.mode) == (side > 0))
    slope, pieces, size = side * reaction.slope, [], abs(reaction.slope)
    for at, weight in sorted(own, reverse=side < 0):
        if at != reaction.mode:
            pieces.append(f"{_step(slope, size)} {'up' if side > 0 else 'down'} to {figure(at)}")
        slope, size = slope + weight, max(size, abs(weight))
    return ", then ".join([*pieces, _step(slope, size)])


def _step(slope: float, size: float = 0.0) -> str:
    amount = figure(abs(slope), size)
    return "change nothing" if amount == "0" else f"{'add' if slope > 0 else 'take off'} {amount}"
