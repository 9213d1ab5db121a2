"""What the plan's margin costs, beside the ranked plan or those that the user has given."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pyomo_fuzzy.io.export import Table
from pyomo_fuzzy.reporting.document import Headline, Share
from pyomo_fuzzy.reporting.findings import NO_MARGIN, Findings, Missing, Tried
from pyomo_fuzzy.reporting.parts import risks
from pyomo_fuzzy.reporting.words import figure, in_words, percent, rounded

_MOST_SENTENCES = 2
_SAME = 1e-6  # of two objectives


def headline(found: Findings) -> Headline | None:
    assert found.plan is not None
    if isinstance(others := found.others, Missing):
        reason = f"The plan with no margin could not be worked out. {in_words(others.reason)}"
        return Headline(risks.TAB, "Its margin", reason)
    if not others:
        return None
    told = others if len(others) <= _MOST_SENTENCES else others[:1]
    sentence = " ".join(_beside(found, found.plan, other) for other in told)
    title = "Its margin" if others[0].name is NO_MARGIN else "Beside other plans"
    return Headline(risks.TAB, title, sentence, _table(found, [found.plan, *others]))


def _beside(found: Findings, plan: Tried, other: Tried) -> str:
    name = f"“{other.name}”"
    if other.name is NO_MARGIN:
        is_best = other.result is not None and other.result.status == "optimal"
        name = f"the best plan{'' if is_best else ' found'} with no margin"
    if (ranks := _ranks(found, plan, other)) is not None:
        change = _change(ranks[0] - ranks[1], ranks[1], "")
        ranked = f"Its ranked {found.objective}, an average over the estimates,"
        return f"{ranked} is {change} the {figure(ranks[1])} of {name}."
    if plan.simulation is None or other.simulation is None:
        return f"It could not be tried beside {name}."
    ours, theirs = plan.simulation.objective, other.simulation.objective
    if not (both := np.isfinite(ours) & np.isfinite(theirs)).any():
        return f"In no set of data do both this plan and {name} have a {found.objective}."
    gaps = ours[both] - theirs[both]
    error = float(gaps.std()) / math.sqrt(len(gaps)) * (not found.is_history)
    change = _change(rounded(float(gaps.mean()), error), float(theirs[both].mean()), "about ")
    if abs(gaps.mean()) <= 2 * error:
        change = "too close to tell from"
    where = ", where both have one," * (not both.all())
    return f"On average its {found.objective}{where} is {change} that of {name}."


def _ranks(found: Findings, plan: Tried, other: Tried) -> tuple[float, float] | None:
    """The two ranked objectives, if both were solved for by one ranking and are played so."""
    is_alike = found.options.get("ranking", "expected") == "expected" and not found.is_replanned
    ours, theirs = (own.result.ranked_objective if own.result else None for own in (plan, other))
    return (ours, theirs) if is_alike and ours is not None and theirs is not None else None


def _change(gap: float, base: float, about: str) -> str:
    if abs(gap) <= _SAME * abs(base):
        return "the same as"
    share = f" ({percent(abs(gap / base))})" if abs(gap) < 10 * base else ""
    return f"{about}{figure(abs(gap))}{share} {'above' if gap > 0 else 'below'}"


def _table(found: Findings, plans: list[Tried]) -> Table:
    if plans[0].simulation is None:
        rows: list[Any] = [
            (own.name, own.objective and sum(own.objective.core) / 2) for own in plans
        ]
        return Table("plans", ["Plan", f"Most likely {found.objective}"], rows)
    rows = []
    for own in plans:
        played = own.played.values()
        first = next(iter(played))
        mean = first.mean if found.is_history else rounded(first.mean, first.mean_error)
        worst = Share(max(first.failures.values(), default=0.0))
        rows.append([own.name, mean, worst, *(Share(way.failure_rate) for way in played)])
    header = ["Plan", f"Average {found.objective}", "Riskiest limit fails"]
    return Table("plans", header + risks.rate_headers(found, "Anything fails"), rows)
