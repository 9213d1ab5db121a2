"""The plan itself: how far it is proved, or why there is none, and its variables."""

import math
import re
from dataclasses import replace
from functools import partial
from typing import Any

from pyomo_fuzzy.modeling.contents import is_added_by_gdp
from pyomo_fuzzy.modeling.maps import Family, families, family_name
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.plotting import profiles
from pyomo_fuzzy.programs.treatments import Necessity
from pyomo_fuzzy.reporting.analyses import Analysis
from pyomo_fuzzy.reporting.document import Headline, Picture, Section, Variable
from pyomo_fuzzy.reporting.rules import restriction
from pyomo_fuzzy.reporting.words import describe_margins, figure, name_of
from pyomo_fuzzy.storage.export import Table
from pyomo_fuzzy.taylor.run import Status, Termination

_MOST_PICTURES, _MOST_CONFLICTS = 6, 120
_MOST_UPRIGHT, _SHORT_LABEL = 12, 10  # bars that stand side by side, and the letters under each
_MOST_CRISP_LINES = 4
_TIME_SET = re.compile(r"(?i)t$|time|period|hour|day|week|month|quarter|year|date|shift|stage")
_TIME_LABEL = re.compile(r"(?i)(jan|january|mon|monday)\b|[qt]\d+$|\d{4}-")


def plan_headline(analysis: Analysis) -> Headline:
    """Return the headline on the status of the plan, with the reason if there is no plan."""
    sentence = _status_sentence(analysis)
    if not analysis.plans:
        reason = _message(analysis).removeprefix(Termination.EMPTY.value)  # which is said already
        sentence = f"{sentence} {reason.lstrip()}".rstrip()
    return Headline("Plan", "The plan", sentence)


def plan_section(analysis: Analysis) -> Section:
    """Return the section with the plan's status and its variables, or with what is in conflict."""
    part = Section("Plan", "The plan", _status_sentence(analysis), most_rows=_MOST_CONFLICTS)
    part.variables = _variables(analysis)
    if analysis.plans and (message := _message(analysis)):
        part.notes.append(message)
    if analysis.result is not None and (conflict := analysis.result.conflict):
        rows = list(dict.fromkeys((name_of(key), side) for key, side in conflict.items()))
        part.tables.append(Table("conflict", ["In conflict", "Part"], rows))
    return part


def _message(analysis: Analysis) -> str:
    """Quote the message of the solve, with the modeller's names for the members of a conflict."""
    if analysis.result is None:
        return ""
    message = analysis.result.message
    for component in analysis.result.conflict:
        message = message.replace(component.name, name_of(component))
    return message


def _status_sentence(analysis: Analysis) -> str:
    """Say whether the plan is proved best, with what margin, and what its ranked objective is."""
    if (result := analysis.result) is None:
        return "This plan was given. It is judged by the model's present data, and not proved best."
    ranking = analysis.options.get("ranking")
    treatments = analysis.options.get("constraints") or (isinstance(ranking, Necessity) and ranking)
    margin = f" with {describe_margins(treatments, analysis.is_linear)}" if treatments else ""
    if result.status is Status.INFEASIBLE:
        return f"No plan meets all the requirements at once{margin}."
    if result.status is Status.UNBOUNDED:
        which = "an objective" if analysis.is_compromise else f"the {analysis.objective}"
        return f"No plan is best, since {which} can improve without end."
    if result.ranked_objective is None:
        return "The search stopped before it had found a plan."

    kind = "compromise" if analysis.is_compromise else "plan"
    among = restriction(result)
    rank = f" Its ranked {analysis.objective}, the one figure by which plans are compared, is "
    if isinstance(ranking, Necessity):
        rank = f" Its worst {analysis.objective} for the data that it is made for is "
    rank += figure(result.ranked_objective)
    if result.status is Status.OPTIMAL:
        comma = "," if among and margin else ""
        text = f"This is proved to be the best {kind}{among}{comma}{margin}."
    elif result.status is Status.LOCALLY_OPTIMAL and not among:
        text = f"No small change improves this {kind}{margin}, though a large one might."
    else:
        text = f"The search stopped early, so a better {kind} may exist{margin}."
        if result.status is Status.LOCALLY_OPTIMAL:
            text = f"This plan is not proved to be the best{margin}."
        if math.isfinite(result.bound):
            rank += f", and none can be better than {figure(result.bound)}"
    return text if analysis.is_compromise else f"{text}{rank}."


def _variables(analysis: Analysis) -> list[Variable]:
    """Return each indexed variable, the first few with a picture; then all scalar ones as one.

    The variables that `pyomo.gdp` added are left out, and a disjunct's indicator is called
    "chosen".
    """
    pairs = [(var, value) for var, value in analysis.point.items() if not is_added_by_gdp(var)]
    members = {id(var.parent_component()): var for var, _ in pairs if not _is_binary(var)}
    not_binary = set(map(family_name, members.values()))
    variables: list[Variable] = []
    scalars = {}
    for family in families(pairs):
        name = family.name.replace(".binary_indicator_var", " chosen")
        if not family.sets:
            scalars[name,] = family.values[()]
            continue
        is_binary = family.name not in not_binary
        variables.append(Variable(replace(family, name=name), is_binary, _is_network(family)))
    for variable in variables[:_MOST_PICTURES]:
        variable.picture = _picture(variable, analysis)
    if scalars:
        name = "other decisions" if variables else "decisions"
        variables.append(Variable(Family(name, "", ("name",), scalars)))
    return variables


def _is_binary(var: Any) -> bool:
    return bool(getattr(var, "is_binary", bool)())


def _labels(family: Family) -> list[list[Any]]:
    """Return the distinct labels of each index of `family`, in their order."""
    return [list(dict.fromkeys(labels)) for labels in zip(*family.values, strict=True)]


def _is_network(family: Family) -> bool:
    """Guess whether a variable's keys are the arcs of a network.

    They are if it has two indices that share labels, and that are of one set or leave most pairs
    out.
    """
    if len(family.sets) != 2:
        return False
    tails, heads = _labels(family)
    stems = {name.rstrip(" 12") for name in family.sets}
    is_one_set = len(stems) == 1 and stems != {"index"}
    is_sparse = 2 * len(family.values) <= len(tails) * len(heads)
    return not set(tails).isdisjoint(heads) and (is_one_set or is_sparse)


def _is_time(name: str, labels: list[Any]) -> bool:
    """Guess from its name or first label whether a set is of periods. It only chooses a picture."""
    return bool(_TIME_SET.match(name) or _TIME_LABEL.match(str(labels[0])))


def _picture(variable: Variable, analysis: Analysis) -> Picture | None:
    """Choose the picture of an indexed variable; None if a picture would show nothing.

    It has lines over time if there are few, a grid if there are more, and bars for names and arcs.
    """
    family, labels = variable.family, _labels(variable.family)
    nonzeros = sum(value != 0 for value in family.values.values())
    if not nonzeros or len(family.values) == 1:
        return None
    times = [k for k, name in enumerate(family.sets) if _is_time(name, labels[k])]
    if times and not variable.is_network:
        family = _with_index_last(family, times[-1])
        labels = _labels(family)
    is_ordered = bool(times) or all(map(profiles.is_quantity, labels[-1]))
    rows = len({key[:-1] for key in family.values})
    is_sparse = 4 * len(family.values) < rows * len(labels[-1])
    is_wordy = len(labels[0]) > _MOST_UPRIGHT or any(len(str(x)) > _SHORT_LABEL for x in labels[0])
    is_fuzzy = any(isinstance(value, FuzzyNumber) for value in family.values.values())

    description = f"{family.name} by {' and '.join(family.sets)}"
    picture = partial(Picture, description, deadline=analysis.picture_deadline)
    if variable.is_network or is_sparse or (rows == 1 and not is_ordered and is_wordy):
        draw = partial(
            profiles.draw_largest, family, between=" → " if variable.is_network else ", "
        )
        height = 0.8 + 0.28 * min(nonzeros, profiles.MOST_BARS)
        return None if variable.is_binary else picture(draw, height=height)
    if variable.is_binary and not is_ordered and rows == 1:
        return None
    most_lines = profiles.MOST_LINES if is_fuzzy else _MOST_CRISP_LINES if is_ordered else 1
    if variable.is_binary or rows > most_lines:
        draw = partial(profiles.draw_grid, family, is_binary=variable.is_binary)
        return picture(draw, height=1.1 + 0.26 * min(rows, profiles.MOST_ROWS))
    return picture(partial(profiles.draw_family, family))


def _with_index_last(family: Family, k: int) -> Family:
    """Move index number `k` of `family` to the end, where a picture has it run along the axis."""

    def moved(key: tuple[Any, ...]) -> tuple[Any, ...]:
        return (*key[:k], *key[k + 1 :], key[k])

    values = {moved(key): value for key, value in family.values.items()}
    return replace(family, sets=moved(family.sets), values=values)
