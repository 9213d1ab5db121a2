"""What the plan costs, and what that is made of."""

from __future__ import annotations

import math
from typing import Any

from pyomo_fuzzy import plotting
from pyomo_fuzzy.evaluation.simulation import Simulation, percentiles
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.plotting.canvas import name_the_axis
from pyomo_fuzzy.reporting.document import Headline, Picture, Section
from pyomo_fuzzy.reporting.findings import Findings, Missing
from pyomo_fuzzy.reporting.risks import about, can_fail, estimate, of_sets
from pyomo_fuzzy.reporting.words import figure, in_words, most_likely
from pyomo_fuzzy.storage.export import Table

TAB = "Outcome"
_LEVELS = {"At the extremes": 0.0, "Halfway to them": 0.5, "Most likely": 1.0}
_ENDS = ["Least", "Most likely", "Greatest"]

_NO_CHARGE = (
    "Where a limit fails, the objective's formula is applied as it stands, with no charge for that."
)
_STATES = "A variable that follows the data may leave its bounds: a stock below 0 is a shortage."
_PARTS = (
    "The parts add up to the whole for any one set of data. Their extremes need not, since they "
    "may come from different data."
)
_AS_IT_STANDS = "What is shown here is the plan as it stands, with nothing decided again."


def headline(found: Findings) -> Headline:
    return Headline(TAB, f"Its {found.objective}", _sentence(found))


def _sentence(found: Findings) -> str:
    assert found.plan is not None
    played, cost = found.simulation, found.plan.objective
    if found.is_replanned and played is not None:
        if math.isnan(played.mean):
            return f"There is no {found.objective}, since no plan is found in any set of data."
        return _of_replanned(found, played)
    return "It could not be worked out." if cost is None else _of_range(found, cost)


def _of_replanned(found: Findings, played: Simulation) -> str:
    """The sets with no plan are mostly the worst, so figures without them must say so."""
    low, _, high = (
        figure(estimate(found, own, 3 * played.mean_error)) for own in percentiles(played)
    )
    figures = f"averages {_mean(found, played)}, and mostly lies from {low} to {high}"
    start = "With some decisions made again"
    if not played.failure_rate:
        return f"{start} in each of {of_sets(found, played)}, the {found.objective} {figures}."
    return (
        f"{start}, {about(found, played.failure_rate)} of {of_sets(found, played)} leave no plan, "
        f"and so have no {found.objective}. In the others alone, it {figures}."
    )


def _mean(found: Findings, played: Simulation) -> str:
    return "about " * (not found.is_history) + figure(
        estimate(found, played.mean, played.mean_error)
    )


def _of_range(found: Findings, cost: FuzzyNumber) -> str:
    (low, high), start = cost.support, f"With this plan the {found.objective} is"
    if figure(low) == figure(high):
        end = (
            "if the data let it be carried out"
            if can_fail(found)
            else "for all data within the estimates"
        )
        return f"{start} {figure(low)}, {end}."
    ends = f"could be anywhere from {figure(low)} to {figure(high)}"
    if math.isinf(high - low):
        ends = "has no sure limit, since some estimates have none"
    return f"{start} most likely {most_likely(cost)}, and {ends}."


def section(found: Findings) -> Section:
    assert found.plan is not None
    title, sentence, cost = f"Its {found.objective}", _sentence(found), found.plan.objective
    if cost is None:
        return Section(TAB, title, sentence)
    notes = [_NO_CHARGE] * (can_fail(found) and not found.is_replanned)
    notes += [_STATES] * (can_fail(found) and found.plan.given.states is not None)
    tables, is_crisp = [], figure(cost.support[0]) == figure(cost.support[1])
    if isinstance(found.parts, Missing):
        notes.append(f"Its parts could not be worked out. {in_words(found.parts.reason)}")
    elif found.parts:
        tables.append(_table("Part", {**found.parts, f"{found.objective}, in all": cost}))
        notes += [_PARTS] * (not is_crisp)
    if found.figures:
        tables.append(_table("Other figure", found.figures))
    notes += [_AS_IT_STANDS] * (found.is_replanned and bool(tables or not is_crisp))
    if is_crisp:
        return Section(TAB, title, sentence, notes, tables=tables, most_rows=30)

    def draw(ax: Any) -> None:
        plotting.membership(cost, ax).get_legend().remove()
        name_the_axis(ax, found.objective)
        ax.set(ylabel="how plausible")

    if (played := found.simulation) and not found.is_replanned and math.isfinite(played.mean):
        sentence += f" Over {of_sets(found, played)} it averages {_mean(found, played)}."
    rows = [(name, *cost.alpha_cut(alpha)) for name, alpha in _LEVELS.items()]
    tables.append(Table("cost", ["If the data are", "from", "to"], rows))
    picture = Picture(f"How plausible each {found.objective} is", draw, found.last_picture, 2.2)
    return Section(TAB, title, sentence, notes, picture, tables, most_rows=30)


def _table(what: str, values: dict[str, FuzzyNumber]) -> Table:
    rows = [
        (name, own.support[0], sum(own.core) / 2, own.support[1]) for name, own in values.items()
    ]
    return Table(what, [what, *_ENDS], rows)
