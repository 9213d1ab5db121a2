"""What other plans could achieve.

That is the range of the optimum, the data that move it most, and the trade-off between objectives.
"""

import math
from functools import partial
from itertools import islice
from typing import Any

from pyomo_fuzzy import plotting
from pyomo_fuzzy.multiobjective.program import BY
from pyomo_fuzzy.parametric.sensitivity import Sensitivity
from pyomo_fuzzy.parametric.sweep import Sweep
from pyomo_fuzzy.parametric.value_cuts import OptimalValue
from pyomo_fuzzy.plotting.canvas import name_the_axis
from pyomo_fuzzy.reporting.analyses import THIS_PLAN, Analysis, Missing
from pyomo_fuzzy.reporting.document import Headline, Picture, Section, Share
from pyomo_fuzzy.reporting.words import figure, midpoint, most_likely, percent
from pyomo_fuzzy.solving.objectives import Objectives
from pyomo_fuzzy.storage.export import Table
from pyomo_fuzzy.taylor.run import OUT_OF_TIME

_MOST_BARS, _MOST_IN_A_SENTENCE = 8, 4
_ALONE = "These are the best plans for the {} alone, and not compromises."
_LEVELS = "Level 0 allows all data within the estimates, and level 1 only the most likely."
_ONE_AT_A_TIME = "One entry changes at a time, and the plan is made anew."
_INFINITE = "∞ means that there is no best plan."
_SOONEST = " Such entries are in the order of how soon that happens."
_ESTIMATED = (
    "An effect marked “estimate” comes from the plan's shadow prices, and not from a new plan."
)
_RANKS = "Plans are compared by their ranks: one figure for each objective, over all the estimates."
_PAYOFF = "A row “Best for” is the plan that is best in that objective, and then in the others."
_GOALS = "An objective is satisfied from 0% to 100% as its rank moves between its two goals."
_SOFT = (
    "Soft limits do not give way in the rows “Best for”. In the efficient plans they give as far "
    "as in this plan, and a goal that was not given may count on all that they can give."
)
_DOUBTS = {"locally_optimal": " (only local)", "limit": " (not proved)", "cycling": " (not proved)"}


def range_section(analysis: Analysis) -> Section:
    """Return the section on the range of the optimum, if the data were known before planning."""
    tab, title = "Range", "The range of the optimum"
    if isinstance(optimum := analysis.optimum, Missing):
        return Section(tab, title, optimum.sentence)
    part = Section(tab, title, _range_sentence(analysis, optimum))
    best = f"best {analysis.objective}"

    def draw(ax: Any) -> None:
        """Draw the range of the `optimum` at each level on `ax`, with `best` as the axis label."""
        name_the_axis(plotting.optimal_value(optimum, ax), best)
        ax.set(ylabel="level")

    if any(
        math.isfinite(end) for cut in optimum.cuts for end in (cut.low, cut.high, *cut.attained)
    ):
        header = ["Level", "from", "to"]
        rows = [[cut.alpha, cut.low, cut.high] for cut in optimum.cuts]
        if not optimum.exact:
            header = ["Level", "surely from", "surely to", "least found", "most found"]
            rows = [[cut.alpha, cut.low, cut.high, *cut.attained] for cut in optimum.cuts]
        part.tables.append(Table("range", header, rows))
        if analysis.is_compromise:
            part.notes.append(_ALONE.format(analysis.objective))
        infinite = dict.fromkeys(pair for cut in optimum.cuts for pair in cut.infinities())
        part.notes += [_LEVELS, *(f"{figure(end)} means: {meaning}." for end, meaning in infinite)]
        description = f"The range of the {best} at each level"
        part.picture = Picture(description, draw, analysis.picture_deadline, 2.8)
    if optimum.reason:
        part.notes.append(optimum.reason)
    return part


def _range_sentence(analysis: Analysis, optimum: OptimalValue) -> str:
    """Give the range of the optimum over all data, or as much of it as was found.

    `infeasible_value` is the optimum of data that leave no plan: +inf, or −inf for a maximum.
    """
    cut = optimum.cuts[0]
    margin = (
        "and each limit were kept with no margin, " if analysis.options.get("constraints") else ""
    )
    start = f"If the data were known before planning, {margin}the best {analysis.objective}"
    if math.isfinite(cut.high - cut.low):
        if figure(cut.low) == figure(cut.high):
            return f"{start} would be {figure(cut.low)} in every case."
        return f"{start} would lie between {figure(cut.low)} and {figure(cut.high)}."
    low, high = cut.attained
    best = high if analysis.infeasible_value < 0 else low
    if low == high == analysis.infeasible_value and cut.exact:
        return "No data within the estimates allow a plan."
    if analysis.infeasible_value in (low, high) and math.isfinite(best):
        return f"{start} could be as good as {figure(best)}, but some data leave no plan."
    if math.isfinite(high - low):
        ends = f"from {figure(low)} to {figure(high)}"
        return f"{start} would range at least {ends}, and perhaps further."
    if OUT_OF_TIME in optimum.reason:
        return "The time ran out before the range was found."
    return f"No finite range was found for the best {analysis.objective}."


def sensitivity_section(analysis: Analysis) -> Section:
    """Return the section on the fuzzy entries that move the optimum most, one at a time."""
    tab, title = "What matters", "What matters most"
    if isinstance(effects := analysis.sensitivity, Missing):
        return Section(tab, title, effects.sentence)
    if not len(effects):
        return Section(tab, title, "The model has no uncertain data.")
    shown = [(entry.name, swing) for entry, swing in islice(effects.items(), _MOST_BARS)]
    leading = Sensitivity(shown, None, effects.ranked_objective, effects.alpha, "")

    def draw(ax: Any) -> None:
        name_the_axis(plotting.sensitivity(leading, ax), f"best {analysis.objective}")

    notes = [_ALONE.format(analysis.objective)] if analysis.is_compromise else []
    notes.append(_ONE_AT_A_TIME)
    if infinite := sum(math.isinf(swing.swing) for swing in effects.values()):
        notes.append(_INFINITE + _SOONEST if infinite > 1 else _INFINITE)
    if any(swing.estimated for swing in effects.values()):
        notes.append(_ESTIMATED)
    if effects.message:
        notes.append(effects.message)
    if effects.alpha:
        notes.append(f"Some estimates have no ends, so all are taken at level {effects.alpha:g}.")
    height = 1.1 + 0.3 * len(shown)
    picture = Picture(
        "How far each entry moves the optimum", draw, analysis.picture_deadline, height
    )
    rows = [(k.name + (" (estimate)" if s.estimated else ""), *s[:3]) for k, s in effects.items()]
    table = Table("effects", ["Entry", "at its low", "at its high", "swing"], rows)
    return Section(
        tab, title, _sensitivity_sentence(effects, analysis.objective), notes, picture, [table]
    )


def _sensitivity_sentence(effects: Sensitivity, objective: str) -> str:
    """Name the entry with the largest swing, and say how far it moves the best `objective`."""
    entry, swing = next(iter(effects.items()))
    if math.isnan(swing.swing) and OUT_OF_TIME in effects.message:
        return "The time ran out before any effect was found."
    if math.isnan(swing.swing):
        return "No effect was found."
    is_complete = not any(math.isnan(other.swing) for other in effects.values())
    is_solved = not any(other.estimated for other in effects.values())
    matters = "matters most" if is_solved else "is estimated to matter most"
    start = f"The entry that {matters}{'' if is_complete else ' of those tried'} is {entry.name}"
    if math.isinf(swing.swing):
        ends = [end for end in ("low", "high") if math.isinf(getattr(swing, end))]
        return f"{start}: at its {' or '.join(ends)} end the model has no best plan."
    if figure(swing.low) == figure(swing.high) and is_complete:
        verb = "moves" if is_solved else "is estimated to move"
        return f"No single entry {verb} the best {objective} noticeably."
    return (
        f"{start}: from its low end to its high end, the best {objective} goes from "
        f"{'an estimated ' if swing.estimated else ''}{figure(swing.low)} to {figure(swing.high)}."
    )


def objectives_headline(objectives: Objectives) -> Headline:
    """Return the headline on what a plan achieves in several objectives, or in one with a goal."""
    header = ["Objective", "Least", "Most likely", "Greatest"]
    rows = []
    for key, at in objectives.items():
        rows.append([key.name, at.value.support[0], midpoint(at.value), at.value.support[1]])
        if objectives.have_goals:
            rows[-1].append(Share(at.satisfaction or 0.0))
    table = Table("objectives", [*header, "Satisfied"] if objectives.have_goals else header, rows)
    title = "Its objectives" if len(objectives) > 1 else "Its goal"
    return Headline("Trade-off", title, _objectives_sentence(objectives), table)


def _objectives_sentence(objectives: Objectives) -> str:
    """Give the most likely value of each objective, and how far the goals are satisfied."""
    values = {key.name.split(BY)[0]: at.value for key, at in objectives.items()}
    text = f"The plan has {len(values)} objectives."
    if len(values) <= _MOST_IN_A_SENTENCE:
        likely = [f"the {name} is {most_likely(value)}" for name, value in values.items()]
        text = f"Most likely {_joined(likely)}."
    if not objectives.have_goals:
        return text
    least = percent(min(at.satisfaction or 0.0 for at in objectives.values()))
    if len(objectives) == 1:
        return f"{text} That satisfies its goal to {least}."
    return f"{text} Each goal is satisfied to {'' if least == '100%' else 'at least '}{least}."


def _joined(parts: list[str]) -> str:
    """Join phrases as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def tradeoff_section(analysis: Analysis) -> Section:
    """Return the section with the goals, the payoff table and the Pareto front."""
    objectives, front = analysis.plan.objectives, analysis.front
    sentence = _objectives_sentence(objectives)
    part = Section("Trade-off", "The trade-off", sentence, [_RANKS], most_rows=30)
    if objectives.have_goals:
        rows: list[Any] = [(key.name, at.rank, at.best, at.worst) for key, at in objectives.items()]
        part.tables.append(Table("goals", ["Objective", "Its rank", "100% at", "0% at"], rows))
        part.notes.append(_GOALS)
    if analysis.result is not None and len(objectives) > 1 and (payoff := analysis.result.payoff):
        rows = [(f"Best for {key.name}", *ranks.values()) for key, ranks in payoff.items()]
        part.tables.append(Table("payoff", ["Plan", *(key.name for key in objectives)], rows))
        part.notes.append(_PAYOFF)
    if analysis.has_soft_constraints and len(objectives) > 1:
        part.notes.append(_SOFT)
    if isinstance(front, Missing):
        part.notes.append(f"The trade-off could not be worked out. {front.reason}")
    elif front is not None:
        part.notes += [point.message for point in front if not point.objectives]
        rows = [
            (f"{k}{_DOUBTS.get(point.status, '')}", *(at.rank for at in point.objectives.values()))
            for k, point in enumerate(front)
            if point.objectives
        ]
        if rows:
            part.sentence, part.picture = _front_sentence(front), _front_picture(analysis, front)
            names = [key.name for key in front[0].objectives]
            part.tables.append(Table("front", ["Efficient plan", *names], rows))
    return part


def _front_sentence(front: Sweep) -> str:
    """Give the range of each ranked objective over the Pareto front, from best to worst."""
    points = [result.objectives for result in front if result.objectives]
    is_proved = all(result.status == "optimal" for result in front)
    if len(points) == 1:
        return "One plan is best in every objective." if is_proved else "Only one plan was found."
    ranges = []
    for key, first in points[0].items():
        ranks = sorted((point[key].rank for point in points), reverse=first.sense < 0)
        ranges.append(f"the ranked {key.name} runs from {figure(ranks[0])} to {figure(ranks[-1])}")
    among = "plans in which no objective can gain unless another loses"
    return f"Among {among if is_proved else 'the best plans found'}, {_joined(ranges)}."


def _front_picture(analysis: Analysis, front: Sweep) -> Picture:
    """Return the picture of the Pareto front, with the plan marked if it is ranked the same way.

    A plan that was given has the default ranks, so it is marked only among such ranks.
    """
    plan = analysis.plan
    has_same_keys = [k.name for k in plan.objectives] == [k.name for k in front[0].objectives]
    is_ranked_alike = analysis.result is not None or "ranking" not in analysis.options
    marked = {THIS_PLAN: plan} if has_same_keys and is_ranked_alike else None
    draw = partial(plotting.pareto, front, compromise=marked)
    return Picture("The efficient plans, by their objectives", draw, analysis.picture_deadline, 3.3)
