"""What is known of the plan, and its variables."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from functools import partial
from typing import Any

from pyomo_fuzzy.modeling.contents import is_added_by_gdp
from pyomo_fuzzy.modeling.maps import Family, families, family_name
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.plotting.profiles import (
    MOST_BARS,
    MOST_LINES,
    MOST_ROWS,
    draw_family,
    draw_grid,
    draw_largest,
    is_quantity,
)
from pyomo_fuzzy.programs.treatments import Necessity
from pyomo_fuzzy.reporting import words
from pyomo_fuzzy.reporting.document import Headline, Picture, Section, Variable
from pyomo_fuzzy.reporting.findings import Findings
from pyomo_fuzzy.reporting.words import figure, name_of
from pyomo_fuzzy.storage.export import Table
from pyomo_fuzzy.taylor.run import Status

TAB = "Plan"
_MOST_PICTURES, _MOST_CONFLICTS = 6, 120
_MOST_UPRIGHT, _SHORT_LABEL = 12, 10  # bars that stand side by side, and the letters under each
_MOST_CRISP_LINES = 4
_HIGHEST = re.compile(r"(?<=up to )Necessity\(([\d.]+)\)")
_SAID_ALREADY = re.compile(r"^No plan satisfies the constraints( under .*?\))?\. ?")
_TIME_SET = re.compile(r"(?i)t$|time|period|hour|day|week|month|quarter|year|date|shift|stage")
_TIME_LABEL = re.compile(r"(?i)(jan|january|mon|monday)\b|[qt]\d+$|\d{4}-")
_OF_COMPROMISE = {
    Status.OPTIMAL: "This is proved to be the best compromise{asked}.",
    Status.LOCALLY_OPTIMAL: (
        "No small change improves this compromise{asked}, though a large one might."
    ),
}
_STOPPED = "The search stopped early, so a better compromise may exist{asked}."


def headline(found: Findings) -> Headline:
    sentence = _sentence(found)
    if found.result is not None and found.plan is None:
        sentence += f" {_SAID_ALREADY.sub('', _message(found))}"
    return Headline(TAB, "The plan", sentence.rstrip())


def _message(found: Findings) -> str:
    result = found.result
    return (
        "" if result is None else words.in_words(_explained(found, result.message), result.conflict)
    )


def _explained(found: Findings, message: str) -> str:
    """With what the highest level that has a plan means."""

    def explained(level: re.Match[str]) -> str:
        return f"{level[0]}, which covers {words.covered(float(level[1]), found.is_straight)}"

    return _HIGHEST.sub(explained, message)


def _sentence(found: Findings) -> str:
    if (plan := found.result) is None:
        return "This plan was given. It is judged by the model's present data, and not proved best."
    ranking = found.options.get("ranking")
    treatments = found.options.get("constraints") or (isinstance(ranking, Necessity) and ranking)
    asked = f" with {words.margins(treatments, found.is_straight)}" if treatments else ""
    if plan.status is Status.INFEASIBLE:
        return f"No plan meets all the requirements at once{asked}."
    if plan.status is Status.UNBOUNDED:
        which = "an objective" if found.is_compromise else f"the {found.objective}"
        return f"No plan is best, since {which} can improve without end."
    if plan.ranked_objective is None:
        return "The search stopped before it had found a plan."
    if found.is_compromise:
        return _OF_COMPROMISE.get(plan.status, _STOPPED).format(asked=asked)
    ranked = f"Its ranked {found.objective}, the one figure by which plans are compared, is "
    if isinstance(ranking, Necessity):
        ranked = f"Its worst {found.objective} for the data that it is made for is "
    ranked += figure(plan.ranked_objective)
    if plan.status is Status.OPTIMAL:
        among = " among those with such rules," * bool(plan.rules)
        return f"This is proved to be the best plan{among}{asked}".rstrip(",") + f". {ranked}."
    proved = (
        f", and none can be better than {figure(plan.bound)}" if math.isfinite(plan.bound) else ""
    )
    if plan.status is Status.LOCALLY_OPTIMAL and not plan.rules:
        return f"No small change improves this plan{asked}, though a large one might. {ranked}."
    if plan.status is Status.LOCALLY_OPTIMAL:
        return f"This plan is not proved to be the best{asked}. {ranked}{proved}."
    return f"The search stopped early, so a better plan may exist{asked}. {ranked}{proved}."


def section(found: Findings) -> Section:
    conflict = {} if found.result is None else found.result.conflict
    rows = list(dict.fromkeys((name_of(component), part) for component, part in conflict.items()))
    return Section(
        TAB,
        "The plan",
        _sentence(found),
        list(filter(None, [_message(found) if found.plan else ""])),
        tables=[Table("conflict", ["In conflict", "Part"], rows)] * bool(rows),
        most_rows=_MOST_CONFLICTS,
        variables=_variables(found),
    )


def _variables(found: Findings) -> list[Variable]:
    pairs = [(var, value) for var, value in found.point.items() if not is_added_by_gdp(var)]
    others = {id(var.parent_component()): var for var, _ in pairs if not _is_binary(var)}
    continuous = set(map(family_name, others.values()))
    every = [
        Variable(
            replace(family, name=family.name.replace(".binary_indicator_var", " chosen")),
            is_switch=family.name not in continuous,
            is_network=_is_network(family),
        )
        for family in families(pairs)
    ]
    indexed = [own for own in every if own.family.sets]
    drawn = [replace(own, picture=_picture(own, found)) for own in indexed[:_MOST_PICTURES]]
    variables = drawn + indexed[_MOST_PICTURES:]
    if scalars := {
        (own.family.name,): own.family.values[()] for own in every if not own.family.sets
    }:
        name = "other decisions" if indexed else "decisions"
        variables.append(Variable(Family(name, "", ("name",), scalars)))
    return variables


def _is_binary(var: Any) -> bool:
    return bool(getattr(var, "is_binary", bool)())


def _labels(family: Family) -> list[list[Any]]:
    return [list(dict.fromkeys(own)) for own in zip(*family.values, strict=True)]


def _is_network(family: Family) -> bool:
    """Two indices that share labels, and that are of one set or leave most pairs out."""
    if len(family.sets) != 2:
        return False
    (tails, heads), stems = _labels(family), {name.rstrip(" 12") for name in family.sets}
    is_one_set = len(stems) == 1 and stems != {"index"}
    is_sparse = 2 * len(family.values) <= len(tails) * len(heads)
    return not set(tails).isdisjoint(heads) and (is_one_set or is_sparse)


def _is_time(name: str, labels: list[Any]) -> bool:
    """A guess from the set's name or its first label. It only chooses the kind of picture."""
    return bool(_TIME_SET.match(name) or _TIME_LABEL.match(str(labels[0])))


def _picture(variable: Variable, found: Findings) -> Picture | None:
    """Lines over time if there are few, a grid if there are more, and bars for names and arcs."""
    family, labels = variable.family, _labels(variable.family)
    count = sum(value != 0 for value in family.values.values())
    if not count or len(family.values) == 1:
        return None
    times = [k for k, name in enumerate(family.sets) if _is_time(name, labels[k])]
    if times and not variable.is_network:
        family = _with_last(family, times[-1])
        labels = _labels(family)
    is_ordered = bool(times) or all(map(is_quantity, labels[-1]))
    rows = len({key[:-1] for key in family.values})
    is_sparse = 4 * len(family.values) < rows * len(labels[-1])
    is_wordy = (
        len(labels[0]) > _MOST_UPRIGHT or max(len(str(own)) for own in labels[0]) > _SHORT_LABEL
    )
    is_fuzzy = any(isinstance(value, FuzzyNumber) for value in family.values.values())

    description = f"{family.name} by {' and '.join(family.sets)}"
    picture = partial(Picture, description, deadline=found.last_picture)
    if variable.is_network or is_sparse or (rows == 1 and not is_ordered and is_wordy):
        draw = partial(draw_largest, family, between=" → " if variable.is_network else ", ")
        height = 0.8 + 0.28 * min(count, MOST_BARS)
        return None if variable.is_switch else picture(draw, height=height)
    if variable.is_switch and not is_ordered and rows == 1:
        return None
    most_lines = MOST_LINES if is_fuzzy else _MOST_CRISP_LINES if is_ordered else 1
    if variable.is_switch or rows > most_lines:
        draw = partial(draw_grid, family, is_switch=variable.is_switch)
        return picture(draw, height=1.1 + 0.26 * min(rows, MOST_ROWS))
    return picture(partial(draw_family, family))


def _with_last(family: Family, k: int) -> Family:
    def moved(key: tuple[Any, ...]) -> tuple[Any, ...]:
        return (*key[:k], *key[k + 1 :], key[k])

    values = {moved(key): value for key, value in family.values.items()}
    return replace(family, sets=moved(family.sets), values=values)
