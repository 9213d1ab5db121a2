"""How far the optimum can move, and which estimates move it."""

from __future__ import annotations

import math
from itertools import islice
from typing import Any

from pyomo_fuzzy import plotting
from pyomo_fuzzy.parametric.sensitivity import Sensitivity
from pyomo_fuzzy.parametric.value_cuts import OptimalValue
from pyomo_fuzzy.plotting.canvas import name_the_axis
from pyomo_fuzzy.reporting.document import Picture, Section
from pyomo_fuzzy.reporting.findings import Findings, Missing
from pyomo_fuzzy.reporting.words import figure, in_words
from pyomo_fuzzy.storage.export import Table
from pyomo_fuzzy.taylor.run import OUT_OF_TIME

_RANGE, _EFFECTS = ("Range", "The range of the optimum"), ("What matters", "What matters most")
_MOST_BARS = 8
_LEVELS = "Level 0 allows all data within the estimates, and level 1 only the most likely."
_ONE_AT_A_TIME = "One entry changes at a time, and the plan is made anew."
_ENDLESS = "∞ means that there is no best plan."
_SOONEST = " Such entries are in the order of how soon that happens."
_ESTIMATED = (
    "An effect marked “estimate” comes from the plan's shadow prices, and not from a new plan."
)


def _missing(part: tuple[str, str], finding: Missing) -> Section:
    return Section(*part, f"This part could not be worked out. {in_words(finding.reason)}")


def _alone(found: Findings) -> list[str]:
    text = f"These are the best plans for the {found.objective} alone, and not compromises."
    return [text] * found.is_compromise


def range_section(found: Findings) -> Section:
    if isinstance(optimum := found.optimum, Missing):
        return _missing(_RANGE, optimum)

    def draw(ax: Any) -> None:
        name_the_axis(plotting.optimal_value(optimum, ax), f"best {found.objective}")
        ax.set(ylabel="level")

    sentence, reasons = _of_range(found, optimum), [in_words(optimum.reason)] * bool(optimum.reason)
    ends = (end for cut in optimum.cuts for end in (cut.low, cut.high, *cut.attained))
    if not any(map(math.isfinite, ends)):
        return Section(*_RANGE, sentence, reasons)
    header, rows = ["Level", "from", "to"], [[c.alpha, c.low, c.high] for c in optimum.cuts]
    if not optimum.exact:
        header = ["Level", "surely from", "surely to", "least found", "most found"]
        rows = [[*row, *cut.attained] for row, cut in zip(rows, optimum.cuts, strict=True)]
    infinite = dict.fromkeys(pair for cut in optimum.cuts for pair in cut.infinities())
    notes = [
        *_alone(found),
        _LEVELS,
        *(f"{figure(end)} means: {meaning}." for end, meaning in infinite),
    ]
    description = f"The range of the best {found.objective} at each level"
    picture = Picture(description, draw, found.last_picture, 2.8)
    return Section(*_RANGE, sentence, notes + reasons, picture, [Table("range", header, rows)])


def _of_range(found: Findings, optimum: OptimalValue) -> str:
    cut, start = optimum.cuts[0], "If the data were known before planning, "
    if found.options.get("constraints"):
        start += "and each limit were kept with no margin, "
    best, no_plan = f"the best {found.objective}", -math.inf if found.maximises else math.inf
    low, high = cut.attained
    if math.isfinite(cut.high - cut.low):
        if figure(cut.low) == figure(cut.high):
            return f"{start}{best} would be {figure(cut.low)} in every case."
        return f"{start}{best} would lie between {figure(cut.low)} and {figure(cut.high)}."
    other = high if found.maximises else low
    if low == high == no_plan and cut.exact:
        return "No data within the estimates allow a plan."
    if no_plan in (low, high) and math.isfinite(other):
        return f"{start}{best} could be as good as {figure(other)}, but some data leave no plan."
    if math.isfinite(high - low):
        return (
            f"{start}{best} would range at least from {figure(low)} to {figure(high)}, and "
            "perhaps further."
        )
    if OUT_OF_TIME in optimum.reason:
        return "The time ran out before the range was found."
    return f"No finite range was found for {best}."


def effects_section(found: Findings) -> Section:
    if isinstance(effects := found.effects, Missing):
        return _missing(_EFFECTS, effects)
    if not len(effects):
        return Section(*_EFFECTS, "The model has no uncertain data.")
    shown = [(entry.name, swing) for entry, swing in islice(effects.items(), _MOST_BARS)]
    leading = Sensitivity(shown, None, effects.ranked_objective, effects.alpha, "")

    def draw(ax: Any) -> None:
        name_the_axis(plotting.sensitivity(leading, ax), f"best {found.objective}")

    rows = [(key.name + " (estimate)" * s.estimated, *s[:3]) for key, s in effects.items()]
    endless = sum(math.isinf(swing.swing) for swing in effects.values())
    notes = [*_alone(found), _ONE_AT_A_TIME, *[_ENDLESS + _SOONEST * (endless > 1)] * bool(endless)]
    notes += [_ESTIMATED] * any(swing.estimated for swing in effects.values())
    notes += [in_words(effects.message)] * bool(effects.message)
    if effects.alpha:
        notes.append(f"Some estimates have no ends, so all are taken at level {effects.alpha:g}.")
    description, height = "How far each entry moves the optimum", 1.1 + 0.3 * len(shown)
    picture = Picture(description, draw, found.last_picture, height)
    table = Table("effects", ["Entry", "at its low", "at its high", "swing"], rows)
    return Section(*_EFFECTS, _of_effects(found, effects), notes, picture, [table])


def _of_effects(found: Findings, effects: Sensitivity) -> str:
    entry, swing = next(iter(effects.items()))
    if math.isnan(swing.swing):
        is_late = OUT_OF_TIME in effects.message
        return (
            "The time ran out before any effect was found." if is_late else "No effect was found."
        )
    is_whole = not any(math.isnan(other.swing) for other in effects.values())
    is_solved = not any(other.estimated for other in effects.values())
    matters = "matters most" if is_solved else "is estimated to matter most"
    start = f"The entry that {matters}{'' if is_whole else ' of those tried'} is {entry.name}"
    if math.isinf(swing.swing):
        ends = [name for name, own in (("low", swing.low), ("high", swing.high)) if math.isinf(own)]
        return f"{start}: at its {' or '.join(ends)} end the model has no best plan."
    if figure(swing.low) == figure(swing.high) and is_whole:
        verb = "moves" if is_solved else "is estimated to move"
        return f"No single entry {verb} the best {found.objective} noticeably."
    return (
        f"{start}: from its low end to its high end, the best {found.objective} goes from "
        f"{'an estimated ' * swing.estimated}{figure(swing.low)} to {figure(swing.high)}."
    )
