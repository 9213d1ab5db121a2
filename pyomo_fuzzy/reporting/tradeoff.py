"""Several objectives: what the plan achieves in each, and what other plans would."""

from __future__ import annotations

from typing import Any

from pyomo_fuzzy import plotting
from pyomo_fuzzy.multiobjective.program import BY
from pyomo_fuzzy.parametric.sweep import Sweep
from pyomo_fuzzy.programs.treatments import Soft
from pyomo_fuzzy.reporting.document import Headline, Picture, Section, Share
from pyomo_fuzzy.reporting.findings import THIS_PLAN, Findings, Missing
from pyomo_fuzzy.reporting.words import figure, in_words, most_likely, percent
from pyomo_fuzzy.solving.objectives import Objectives
from pyomo_fuzzy.storage.export import Table

TAB = "Trade-off"
_MOST_IN_A_SENTENCE = 4
_RANKS = "Plans are compared by their ranks: one figure for each objective, over all the estimates."
_PAYOFF = "A row “Best for” is the plan that is best in that objective, and then in the others."
_GOALS = "An objective is satisfied from 0% to 100% as its rank moves between its two goals."
_SOFT = (
    "Soft limits do not give way in the rows “Best for”. In the efficient plans they give as far "
    "as in this plan, and a goal that was not given may count on all that they can give."
)
_DOUBTS = {"locally_optimal": " (only local)", "limit": " (not proved)", "cycling": " (not proved)"}


def headline(found: Findings) -> Headline | None:
    """None for one objective that has no goal."""
    if found.plan is None or not (len(own := found.plan.objectives) > 1 or own.have_goals):
        return None
    header = ["Objective", "Least", "Most likely", "Greatest", *["Satisfied"] * own.have_goals]
    rows = [
        [key.name, at.value.support[0], sum(at.value.core) / 2, at.value.support[1]]
        + [Share(at.satisfaction or 0.0)] * own.have_goals
        for key, at in own.items()
    ]
    title = "Its objectives" if len(own) > 1 else "Its goal"
    return Headline(TAB, title, _of_plan(own), Table("objectives", header, rows))


def _of_plan(objectives: Objectives) -> str:
    values = {key.name.split(BY)[0]: own.value for key, own in objectives.items()}
    text = f"The plan has {len(values)} objectives."
    if len(values) <= _MOST_IN_A_SENTENCE:
        likely = [f"the {name} is {most_likely(value)}" for name, value in values.items()]
        text = f"Most likely {_joined(likely)}."
    if not objectives.have_goals:
        return text
    least = percent(min(own.satisfaction or 0.0 for own in objectives.values()))
    if len(objectives) == 1:
        return f"{text} That satisfies its goal to {least}."
    return f"{text} Each goal is satisfied to {'at least ' * (least != percent(1.0))}{least}."


def _joined(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def section(found: Findings) -> Section:
    assert found.plan is not None
    objectives, front = found.plan.objectives, found.front
    sentence, notes, picture, tables = _of_plan(objectives), [_RANKS], None, []
    if objectives.have_goals:
        rows: list[Any] = [(k.name, own.rank, own.best, own.worst) for k, own in objectives.items()]
        tables.append(Table("goals", ["Objective", "Its rank", "100% at", "0% at"], rows))
        notes.append(_GOALS)
    header = ["Plan", *(key.name for key in objectives)]
    if found.result is not None and len(objectives) > 1 and (payoff := found.result.payoff):
        rows = [(f"Best for {key.name}", *ranks.values()) for key, ranks in payoff.items()]
        tables.append(Table("payoff", header, rows))
        notes.append(_PAYOFF)
    notes += (
        [_SOFT] * any(isinstance(own, Soft) for own in found.treatments) * (len(objectives) > 1)
    )
    if isinstance(front, Missing):
        notes.append(f"The trade-off could not be worked out. {in_words(front.reason)}")
    elif front is not None:
        notes += [in_words(own.message) for own in front if not own.objectives]
        if plans := {k: own for k, own in enumerate(front) if own.objectives}:
            sentence, picture = _of_front(front), _picture(found, front)
            rows = [
                (f"{k}{_DOUBTS.get(own.status, '')}", *(at.rank for at in own.objectives.values()))
                for k, own in plans.items()
            ]
            names = [key.name for key in front[0].objectives]
            tables.append(Table("front", ["Efficient plan", *names], rows))
    return Section(TAB, "The trade-off", sentence, notes, picture, tables, most_rows=30)


def _of_front(front: Sweep) -> str:
    plans = [own.objectives for own in front if own.objectives]
    is_sure = all(own.status == "optimal" for own in front)
    if len(plans) == 1:
        return "One plan is best in every objective." if is_sure else "Only one plan was found."
    ranges = []
    for key in plans[0]:
        ranks = sorted((own[key].rank for own in plans), key=lambda r: plans[0][key].sense * r)
        ranges.append(f"the ranked {key.name} runs from {figure(ranks[0])} to {figure(ranks[-1])}")
    among = "plans in which no objective can gain unless another loses"
    return f"Among {among if is_sure else 'the best plans found'}, {_joined(ranges)}."


def _picture(found: Findings, front: Sweep) -> Picture:
    """A plan that was given has the default ranks, so it is marked only among such ranks."""
    assert found.plan is not None
    has_same_keys = [k.name for k in found.plan.objectives] == [k.name for k in front[0].objectives]
    is_ranked_alike = found.result is not None or "ranking" not in found.options
    marked = {THIS_PLAN: found.plan} if has_same_keys and is_ranked_alike else None

    def draw(ax: Any) -> None:
        plotting.pareto(front, ax, compromise=marked)

    return Picture("The efficient plans, by their objectives", draw, found.last_picture, 3.3)
