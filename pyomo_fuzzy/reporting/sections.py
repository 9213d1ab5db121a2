"""The parts of a report, in a form that a page and a workbook can both show."""

from __future__ import annotations

import datetime
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any

from pyomo_fuzzy import plotting
from pyomo_fuzzy.io.export import Table
from pyomo_fuzzy.modeling.maps import Name
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.plotting.canvas import literal, plain_numbers
from pyomo_fuzzy.plotting.profiles import draw_family
from pyomo_fuzzy.reporting import sentences
from pyomo_fuzzy.reporting.findings import NO_PLAN, Findings, Missing
from pyomo_fuzzy.reporting.pictures import Picture
from pyomo_fuzzy.results.feasibility import Degrees, FeasibilityReport, limits_of, unmet_equalities
from pyomo_fuzzy.results.indices import Family, families
from pyomo_fuzzy.results.optimal_value import OptimalValue
from pyomo_fuzzy.results.sensitivity import Sensitivity

_MOST_BARS = 8
_MOST_PICTURES = 6  # of the plan's variables
_COST_LEVELS = {"At the extremes": 0.0, "Halfway to them": 0.5, "Most likely": 1.0}

_DEGREES = (
    "Possibility says whether a limit can hold: 1 means that it does for the most likely data. "
    "Necessity says whether it must: 1 means that it does even for the worst."
)
_BALANCES = (
    "Something must absorb the difference in a balance with uncertain data. If that is a variable "
    "such as stock, the modeller can name it in states= to measure the risk."
)
_STATES = (
    "A variable that follows the data may leave its bounds: a stock below 0 is a shortage. The "
    "objective's formula is then applied as it stands, with no charge for that."
)
_LEVELS = "Level 0 allows all data within the estimates, and level 1 only the most likely."
_ONE_AT_A_TIME = "One estimate changes at a time, and the plan is made anew."


@dataclass(frozen=True)
class Section:
    """One question and its answer.

    Attributes:
        tab: A short name, for a sheet.
        variables: Those of the plan, each with its picture if it has one.
    """

    tab: str
    title: str
    sentence: str
    notes: list[str] = field(default_factory=list)
    picture: Picture | None = None
    table: Table | None = None
    variables: list[tuple[Family, Picture | None]] = field(default_factory=list)


@dataclass(frozen=True)
class Document:
    """A whole report. `basis` says how it was made."""

    title: str
    sections: list[Section]
    basis: str


def document_of(found: Findings) -> Document:
    cost = found.plan.objective or NO_PLAN
    parts: list[tuple[str, str, Any, Callable[..., dict[str, Any]]]] = [
        ("Plan", "The plan", found.plan, _plan),
        ("Outcome", f"Its {found.objective}", cost, _cost),
        ("Risks", "The riskiest constraints", found.risks, _risks),
        ("Range", "The range of the optimum", found.optimum, _range),
        ("What matters", "What matters most", found.effects, _effects),
    ]
    sections = [
        Section(tab, title, f"This part could not be worked out. {finding.reason}")
        if isinstance(finding, Missing)
        else Section(tab, title, **contents(found, finding))
        for tab, title, finding, contents in parts
    ]
    return Document(found.title, sections, _basis(found))


def _basis(found: Findings) -> str:
    given = [f"{name} = {sentences.option(value)}" for name, value in found.options.items()]
    return (
        f"Made by pyomo_fuzzy on {datetime.date.today().isoformat()}. Status: {found.plan.status}, "
        f"on {found.plan.solver}." + (f" Options: {'; '.join(given)}." if given else "")
    )


def _plan(found: Findings, plan: Any) -> dict[str, Any]:
    every = families(plan.point.items())
    indexed = [family for family in every if family.sets]
    if scalars := {(f.name,): f.values[()] for f in every if not f.sets}:
        indexed.append(
            Family("other decisions" if indexed else "decisions", "", ("name",), scalars)
        )
    pictures = [
        Picture(
            f"{family.name} by {' and '.join(family.sets)}",
            partial(draw_family, family),
            found.last_picture,
        )
        if k < _MOST_PICTURES
        else None
        for k, family in enumerate(indexed)
    ]
    conflict = [(component.name, part) for component, part in plan.conflict.items()]
    table = Table("conflict", ["In conflict", "Part"], conflict) if conflict else None
    if plan.rules:
        rules = [(var.name, rule.formula) for var, rule in plan.rules.items()]
        table = Table("rules", ["Decided later", "Its rule"], rules)
    return {
        "sentence": sentences.of_plan(found),
        "notes": [plan.message] if plan.message else [],
        "table": table,
        "variables": list(zip(indexed, pictures, strict=True)),
    }


def _cost(found: Findings, cost: FuzzyNumber) -> dict[str, Any]:
    def draw(ax: Any) -> None:
        plotting.membership(cost, ax).get_legend().remove()
        _along(ax, found.objective)
        ax.set(ylabel="how plausible")

    rows = [(name, *cost.alpha_cut(alpha)) for name, alpha in _COST_LEVELS.items()]
    return {
        "sentence": sentences.of_cost(found, cost),
        "notes": [_STATES] * ("states" in found.options),
        "picture": Picture(
            f"How plausible each {found.objective} is", draw, found.last_picture, 2.4
        ),
        "table": Table("cost", ["If the data are", "from", "to"], rows),
    }


def _risks(found: Findings, risks: FeasibilityReport) -> dict[str, Any]:
    limits = _varied_first(limits_of(risks))
    named = [(sentences.label(key).removeprefix("the "), degrees) for key, degrees in limits]
    rows: list[Any] = [
        (name, *(round(degree, 3) for degree in own), sentences.verdict(own, found.is_straight))
        for name, own in named
    ]
    shown = [(Name(name), own) for name, own in named[:_MOST_BARS]]
    shown = shown or [(Name(key.name), own) for key, own in islice(risks.items(), _MOST_BARS)]
    draw = partial(plotting.feasibility, FeasibilityReport(shown, None))
    picture = Picture(
        "How surely each constraint holds", draw, found.last_picture, 1.1 + 0.36 * len(shown)
    )
    header = ["Constraint", "Possibility", "Necessity", "Meaning"]
    return {
        "sentence": sentences.of_risks(found, risks),
        "notes": [_DEGREES] * bool(shown) + [_BALANCES] * bool(unmet_equalities(risks)),
        "picture": picture if shown else None,
        "table": Table("risks", header, rows) if rows else None,
    }


def _varied_first(limits: list[tuple[Any, Degrees]]) -> list[tuple[Any, Degrees]]:
    """Among equal risks, one member of each constraint comes before a second of any."""
    seen, places = Counter[Any](), []
    for key, degrees in limits:
        risk = round(degrees.necessity, 3), round(degrees.possibility, 3)
        seen[kind := (risk, id(key.parent_component()))] += 1
        places.append((risk, seen[kind]))
    return [limits[k] for k in sorted(range(len(limits)), key=places.__getitem__)]


def _range(found: Findings, optimum: OptimalValue) -> dict[str, Any]:
    def draw(ax: Any) -> None:
        _along(plotting.optimal_value(optimum, ax), f"best {found.objective}")
        ax.set(ylabel="level")

    if not any(
        math.isfinite(end) for cut in optimum.cuts for end in (cut.low, cut.high, *cut.attained)
    ):
        return {
            "sentence": sentences.of_range(found, optimum),
            "notes": [optimum.reason] * bool(optimum.reason),
        }
    header, rows = ["Level", "from", "to"], [[c.alpha, c.low, c.high] for c in optimum.cuts]
    if not optimum.exact:
        header = ["Level", "surely from", "surely to", "least found", "most found"]
        rows = [[*row, *cut.attained] for row, cut in zip(rows, optimum.cuts, strict=True)]
    infinite = dict.fromkeys(pair for cut in optimum.cuts for pair in cut.infinities())
    notes = [_LEVELS]
    notes += [f"{sentences.figure(end)} means: {meaning}." for end, meaning in infinite]
    return {
        "sentence": sentences.of_range(found, optimum),
        "notes": notes + [optimum.reason] * bool(optimum.reason),
        "picture": Picture(
            f"The range of the best {found.objective} at each level", draw, found.last_picture, 2.8
        ),
        "table": Table("range", header, rows),
    }


def _effects(found: Findings, effects: Sensitivity) -> dict[str, Any]:
    if not len(effects):
        return {"sentence": sentences.of_effects(found, effects)}
    shown = [(entry.name, swing) for entry, swing in islice(effects.items(), _MOST_BARS)]
    leading = Sensitivity(shown, None, effects.ranked_objective, effects.alpha, "")

    def draw(ax: Any) -> None:
        _along(plotting.sensitivity(leading, ax), f"best {found.objective}")

    rows = [(key.name + " (estimated)" * s.estimated, *s[:3]) for key, s in effects.items()]
    notes = [_ONE_AT_A_TIME, *[effects.message] * bool(effects.message)]
    if effects.alpha:
        notes.append(f"Some estimates have no ends, so all are taken at level {effects.alpha:g}.")
    return {
        "sentence": sentences.of_effects(found, effects),
        "notes": notes,
        "picture": Picture(
            "How far each estimate moves the optimum",
            draw,
            found.last_picture,
            1.3 + 0.3 * len(shown),
        ),
        "table": Table("effects", ["Estimate", "at its low", "at its high", "swing"], rows),
    }


def _along(ax: Any, label: str) -> None:
    """Name the horizontal axis, and give it as many plain numbers as fit."""
    ax.set(xlabel=literal(label))
    if len(ax.get_xticks()):
        ax.locator_params(axis="x", nbins=6 if ax.figure.get_figwidth() > 5 else 3)
        plain_numbers(ax.xaxis)
