"""All that a report says about decision rules."""

from pyomo_fuzzy.adjustable.policy import Reaction, Rule, rule_table
from pyomo_fuzzy.evaluation.plans import GivenPlan
from pyomo_fuzzy.reporting.document import Section
from pyomo_fuzzy.reporting.words import figure, name_of
from pyomo_fuzzy.solving.result import Result
from pyomo_fuzzy.storage.export import Table

_MOST_ENTRIES, _MOST_RULES = 12, 40  # on a page
_BOTH_WAYS = "A rule that names only the units above a figure goes the other way for those below."


def restriction(result: Result) -> str:
    """Return the words that qualify "the best plan" if `result` has rules; else nothing.

    A plan with richer rules than those that were searched may be better.
    """
    return " among those with such rules" if result.rules else ""


def section(plan: GivenPlan) -> Section:
    """Return the section that puts each decision rule of `plan` into words."""
    moving = {name_of(var): rule for var, rule in plan.rules.items() if rule.used}
    rows = [(name, rule.constant, _describe_rule(rule)) for name, rule in moving.items()]
    sentence = "No decision gains by waiting for the data."
    part = Section("Rules", "The rules to follow", sentence, most_rows=_MOST_RULES)
    part.details = lambda: [rule_table(plan.rules)]
    if rows:
        count = "One decision waits" if len(rows) == 1 else f"{len(rows):,} decisions wait"
        part.sentence = (
            f"{count} for the data. Each begins with a figure, and the data change that."
        )
        part.tables.append(Table("rules", ["Decision", "Begin with", "Then"], rows))
    if any(not reaction.bends for rule in moving.values() for reaction in rule.used):
        part.notes.append(_BOTH_WAYS)
    if fixed := len(plan.rules) - len(rows):
        part.notes.append(
            f"Decisions that could wait, but that the plan fixes in advance: {fixed:,}."
        )
    if any(len(rule.used) > _MOST_ENTRIES for rule in moving.values()):
        part.notes.append("A report in .xlsx has every term of each rule.")
    return part


def _describe_rule(rule: Rule) -> str:
    """Write a sentence for each entry that `rule` depends on; of many, for the steepest.

    A reaction to an entry is piecewise linear: a `slope`, and `bends` of (place, change of slope).
    """
    steepest = sorted(rule.used, key=lambda r: -abs(r.slope) - sum(abs(w) for _, w in r.bends))
    text = " ".join(map(_describe_reaction, steepest[:_MOST_ENTRIES]))
    if len(steepest) > _MOST_ENTRIES:
        text += f" It answers {len(steepest) - _MOST_ENTRIES} more entries, not shown."
    return text


def _describe_reaction(reaction: Reaction) -> str:
    """Say how a decision depends on one entry: "Add 1 for each unit of demand above 100."

    A reaction with `bends` is piecewise linear, and is described on each side of the entry's mode.
    """
    name, mode = reaction.entry.name, figure(reaction.mode)
    if not reaction.bends:
        return f"{_step(reaction.slope).capitalize()} for each unit of {name} above {mode}."
    above, below = (_describe_pieces(reaction, direction) for direction in (1, -1))
    return f"For each unit of {name} above {mode}, {above}. For each below, {below}."


def _describe_pieces(reaction: Reaction, direction: int) -> str:
    """Say what a unit of the entry adds to the decision on each linear piece of `reaction`.

    The pieces run from the entry's mode up (`direction` 1) or down (−1), as in "add 2 up to 110,
    then add 1". `reaction.bends` has each breakpoint with its change of slope.
    """
    is_up = direction > 0
    breakpoints = ((at, change) for at, change in reaction.bends if (at >= reaction.mode) == is_up)
    slope, scale = direction * reaction.slope, abs(reaction.slope)
    pieces = []
    for at, change in sorted(breakpoints, reverse=not is_up):
        if at != reaction.mode:
            pieces.append(f"{_step(slope, scale)} {'up' if is_up else 'down'} to {figure(at)}")
        slope, scale = slope + change, max(scale, abs(change))
    return ", then ".join([*pieces, _step(slope, scale)])


def _step(slope: float, scale: float = 0.0) -> str:
    """Return "add 2", "take off 2", or "change nothing" if `slope` is noise beside `scale`."""
    amount = figure(abs(slope), scale)
    return "change nothing" if amount == "0" else f"{'add' if slope > 0 else 'take off'} {amount}"
