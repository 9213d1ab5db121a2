"""What each finding means, in one plain sentence."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.reporting.findings import Findings
from pyomo_fuzzy.results.feasibility import Degrees, FeasibilityReport, limits_of, unmet_equalities
from pyomo_fuzzy.results.optimal_value import OptimalValue
from pyomo_fuzzy.results.sensitivity import Sensitivity
from pyomo_fuzzy.taylor.definitions.endings import OUT_OF_TIME
from pyomo_fuzzy.taylor.definitions.run import Status

_DIGITS = 5
_MOST_PARTS = 3
SURE = 1 - 5e-4
"""A degree from here on is 1 to a reader."""


def figure(value: float, scale: float = 0.0) -> str:
    """A number as a reader wants it: 18,681 or 0.04037. Beside `scale`, noise is 0."""
    if not math.isfinite(value):
        return "not found" if math.isnan(value) else "∞" if value > 0 else "−∞"
    if abs(value) <= 1e-9 * scale or not value:
        return "0"
    decimals = _DIGITS - 1 - math.floor(math.log10(abs(value)))
    if not -11 <= decimals <= 10:
        return f"{value:.{_DIGITS}g}".replace("-", "−")
    text = f"{value:,.{max(decimals, 0)}f}"
    return (text.rstrip("0").rstrip(".") if "." in text else text).replace("-", "−")


def most_likely(number: FuzzyNumber, scale: float = 0.0) -> str:
    return " to ".join(dict.fromkeys(figure(end, scale) for end in number.core))


def option(value: Any) -> str:
    """An option's value in the user's own names; of a long one, the first few parts."""
    if isinstance(value, Mapping):
        parts = [f"{option(key)}: {option(own)}" for key, own in value.items()]
    elif isinstance(value, (list, tuple, set)):
        parts = [option(own) for own in value]
    else:
        return str(value.name if hasattr(value, "parent_block") else value)
    return ", ".join(parts[:_MOST_PARTS]) + " and more" * (len(parts) > _MOST_PARTS)


def label(key: Any) -> str:
    """A constraint's name. A variable stands for its bounds."""
    return f"the bound on {key.name}" if key.ctype is pyo.Var else str(key.name)


def of_plan(found: Findings) -> str:
    plan, treatments = found.plan, found.options.get("constraints")
    asked = f" under the margins asked for, {option(treatments)}" if treatments else ""
    if plan.status is Status.INFEASIBLE:
        return f"No plan meets all the requirements at once{asked}."
    if plan.status is Status.UNBOUNDED:
        return f"No plan is best, since the {found.objective} can improve without end."
    if plan.ranked_objective is None:
        return "The search stopped before it had found a plan."
    ranked = (
        f"its ranked {found.objective}, the one figure by which plans are compared, is "
        f"{figure(plan.ranked_objective)}"
    )
    if plan.status is Status.OPTIMAL:
        return f"This is proved to be the best plan{asked}: {ranked}."
    if plan.status is Status.LOCALLY_OPTIMAL:
        return f"No small change improves this plan{asked}, though a large one might: {ranked}."
    proved = f", and none can pass {figure(plan.bound)}" if math.isfinite(plan.bound) else ""
    return f"The search stopped early, so a better plan may exist{asked}: {ranked}{proved}."


def of_cost(found: Findings, cost: FuzzyNumber) -> str:
    low, high = cost.support
    if figure(low) == figure(high):
        return f"With this plan the {found.objective} is {figure(low)}, whatever the data are."
    ends = f"could be anywhere from {figure(low)} to {figure(high)}"
    if math.isinf(high - low):
        ends = "has no sure limit, since some estimates have none"
    return f"With this plan the {found.objective} is most likely {most_likely(cost)}, and {ends}."


def verdict(degrees: Degrees, is_straight: bool) -> str:
    """How a constraint fares, to follow its name."""
    if degrees.necessity >= SURE:
        return "holds for all data within the estimates"
    if degrees.possibility <= 1 - SURE:
        return "fails for all data within the estimates"
    if degrees.possibility < SURE:
        return "fails for the most likely data, and holds only if they turn out better"
    if degrees.necessity <= 1 - SURE:
        return "can fail as soon as the data are worse than the most likely"
    if not is_straight:  # then a degree is no share of the way
        return f"holds for all data whose plausibility is above {1 - degrees.necessity:.3g}"
    share = f"{100 * degrees.necessity:.3g}%"
    return f"holds for data up to {share} of the way from likely to worst"


def of_risks(found: Findings, risks: FeasibilityReport) -> str:
    limits, unmet = limits_of(risks), unmet_equalities(risks)
    balances = len(unmet)
    at_risk = sum(degrees.necessity < SURE for _, degrees in limits)
    if not limits:
        text = f"No {'limit' if balances else 'constraint'} depends on uncertain data"
    elif not at_risk:
        text = "Every uncertain limit holds for all data within the estimates"
    else:
        name, fate = label(limits[0][0]), verdict(limits[0][1], found.is_straight)
        count = f"All {at_risk}" if at_risk == len(limits) else f"{at_risk} of the {len(limits)}"
        text = f"{count} uncertain limits can fail, and none sooner than {name}, which {fate}"
        if len(limits) == 1:
            text = f"The one uncertain limit, {name}, {fate}"
    if balances:
        which = f"the balance {unmet[0].name}" + f" and {balances - 1} more" * (balances > 1)
        text += (
            f"; but as a rule no fixed plan can meet {which} for all data. This one does not, and "
        )
        text += "that risk is not measured"
    if found.plan.satisfaction < 1 and found.options.get("constraints"):
        text += f"; any soft limit may use {1 - found.plan.satisfaction:.0%} of its tolerance"
    return text + "."


def of_range(found: Findings, optimum: OptimalValue) -> str:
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


def of_effects(found: Findings, effects: Sensitivity) -> str:
    if not len(effects):
        return "The model has no uncertain data."
    entry, swing = next(iter(effects.items()))
    if math.isnan(swing.swing):
        is_late = OUT_OF_TIME in effects.message
        return (
            "The time ran out before any effect was found." if is_late else "No effect was found."
        )
    is_whole = not any(math.isnan(other.swing) for other in effects.values())
    about = "about " * swing.estimated
    start = f"The estimate that matters most{'' if is_whole else ' of those tried'} is {entry.name}"
    if math.isinf(swing.swing):
        end = "low" if math.isinf(swing.low) else "high"
        return f"{start}: at its {end} end the model has no best plan."
    if figure(swing.low) == figure(swing.high) and is_whole:
        return f"No single estimate moves the best {found.objective} noticeably."
    return (
        f"{start}: from its low end to its high end, the best {found.objective} goes from "
        f"{about}{figure(swing.low)} to {figure(swing.high)}."
    )
