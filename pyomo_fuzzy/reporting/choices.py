"""What the plan's margin costs, beside the ranked plan or those that the user has given."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_fuzzy.multiobjective.program import BY
from pyomo_fuzzy.reporting import risks
from pyomo_fuzzy.reporting.document import Headline, Share
from pyomo_fuzzy.reporting.findings import NO_MARGIN, Findings, Missing, Tried
from pyomo_fuzzy.reporting.risks import estimate, limits_in
from pyomo_fuzzy.reporting.words import figure, in_words, percent, rounded
from pyomo_fuzzy.storage.export import Table

_MOST_SENTENCES = 2
_THE_SAME = "the same as"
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
    title = "Its margin" if others[0].name is NO_MARGIN and _is_safer(found) else "Beside others"
    return Headline(risks.TAB, title, sentence, _table(found, [found.plan, *others]))


def _is_safer(found: Findings) -> bool:
    """Whether it was solved for, and fails less often than the first of the others."""
    assert found.plan is not None and not isinstance(found.others, Missing)
    ours, theirs = (_riskiest(own) for own in (found.plan, found.others[0]))
    return found.result is not None and ours < theirs


def _riskiest(plan: Tried) -> float:
    return 0.0 if plan.simulation is None else max(plan.simulation.failures.values(), default=0.0)


def _beside(found: Findings, plan: Tried, other: Tried) -> str:
    name = f"“{other.name}”"
    if other.name is NO_MARGIN:
        is_best = other.result is not None and other.result.status == "optimal"
        kind = "compromise" if found.is_compromise else "plan"
        name = f"the best {kind}{'' if is_best else ' found'} with no margin"
    return " ".join([_in_first(found, plan, other, name), *_in_others(plan, other)])


def _in_others(plan: Tried, other: Tried) -> Iterator[str]:
    """By most likely values, since the two may have been ranked in different ways."""
    theirs = dict(_likely(other))
    for name, value in _likely(plan):
        if name in theirs:
            change = _change(value - theirs[name], theirs[name], "")
            base = "that plan's" + f" {figure(theirs[name])}" * (change != _THE_SAME)
            yield f"Its most likely {name} is {change} {base}."


def _likely(plan: Tried) -> list[tuple[str, float]]:
    """Each objective but the first, with its most likely value."""
    values = {key.name.split(BY)[0]: own.value for key, own in plan.objectives.items()}
    return [(name, sum(value.core) / 2) for name, value in values.items()][1:]


def _in_first(found: Findings, plan: Tried, other: Tried, name: str) -> str:
    if (ranks := _ranks(found, plan, other)) is not None:
        change = _change(ranks[0] - ranks[1], ranks[1], "")
        ranked = f"Its ranked {found.objective}, an average over the estimates,"
        base = "that" if change == _THE_SAME else f"the {figure(ranks[1])}"
        return f"{ranked} is {change} {base} of {name}."
    if plan.simulation is None or other.simulation is None:
        return f"It could not be tried beside {name}."
    ours, theirs = plan.simulation.objective, other.simulation.objective
    if not (both := np.isfinite(ours) & np.isfinite(theirs)).any():
        return f"In no set of data do both this plan and {name} have a {found.objective}."
    gaps = ours[both] - theirs[both]
    error = 0.0 if found.is_history else float(gaps.std()) / math.sqrt(len(gaps))
    change = _change(rounded(float(gaps.mean()), error), float(theirs[both].mean()), "about ")
    if change != _THE_SAME and abs(gaps.mean()) <= 2 * error:
        change = "too close to tell from"
    where = ", where both have one," * (not both.all())
    return f"On average its {found.objective}{where} is {change} that of {name}."


def _ranks(found: Findings, plan: Tried, other: Tried) -> tuple[float, float] | None:
    """The two ranked objectives, if they are the exact figures that the averages estimate. The
    rank of a product of entries is not, since it has them move together."""
    ranks = []
    for own in (plan, other):
        rank, played = own.result.ranked_objective if own.result else None, own.simulation
        if rank is None or played is None or found.is_replanned or found.is_history:
            return None
        if not abs(rank - played.mean) <= 4 * played.mean_error + _SAME * abs(rank):
            return None
        ranks.append(rank)
    return ranks[0], ranks[1]


def _change(gap: float, base: float, about: str) -> str:
    if abs(gap) <= _SAME * abs(base):
        return _THE_SAME
    share = f" ({percent(abs(gap / base))})" if abs(gap) < 10 * base else ""
    return f"{about}{figure(abs(gap))}{share} {'above' if gap > 0 else 'below'}"


def _table(found: Findings, plans: list[Tried]) -> Table:
    if plans[0].simulation is None:
        rows: list[Any] = [
            (own.name, own.objective and sum(own.objective.core) / 2) for own in plans
        ]
        return Table("plans", ["Plan", f"Most likely {found.objective}"], rows)
    rows, others = [], dict(_likely(plans[0]))
    for own in plans:
        played = own.played.values()
        first = next(iter(played))
        mean, worst = estimate(found, first.mean, first.mean_error), Share(_riskiest(own))
        if own is found.plan and (limits := limits_in(found)):  # as its own headline has it
            worst = Share(limits[0].rate)
        likely = map(dict(_likely(own)).get, others)
        rows.append([own.name, mean, *likely, worst, *(Share(way.failure_rate) for way in played)])
    header = ["Plan", f"Average {found.objective}", *(f"Most likely {own}" for own in others)]
    header.append("Riskiest limit fails")
    return Table("plans", header + risks.rate_headers(found, "Anything fails"), rows)
