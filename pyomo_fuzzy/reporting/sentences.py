"""What each finding means, in one plain sentence."""

from __future__ import annotations

import math

from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.reporting.findings import Findings
from pyomo_fuzzy.results.feasibility import Degrees, FeasibilityReport
from pyomo_fuzzy.results.optimal_value import OptimalValue
from pyomo_fuzzy.results.sensitivity import Sensitivity
from pyomo_fuzzy.taylor.definitions.run import OUT_OF_TIME, Status

_DIGITS = 5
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


def of_plan(found: Findings) -> str:
    plan, better = found.plan, "higher" if found.maximises else "lower"
    if plan.status is Status.INFEASIBLE:
        return "No plan meets all the requirements at once."
    if plan.status is Status.UNBOUNDED:
        return f"No plan is best, since the {found.objective} can improve without end."
    if plan.ranked_objective is None:
        return "The search stopped before it had found a plan."
    ranked = (
        f"its ranked {found.objective}, one figure that weighs the low, likely and high cases, is "
        f"{figure(plan.ranked_objective)}"
    )
    if plan.status is Status.OPTIMAL:
        return f"This is the best plan: {ranked}, and it is proved that no plan's is {better}."
    if plan.status is Status.LOCALLY_OPTIMAL:
        return f"No small change improves this plan, though a quite different one might: {ranked}."
    proved = f", and none can pass {figure(plan.bound)}" if math.isfinite(plan.bound) else ""
    return f"The search stopped early, so a better plan may exist: {ranked}{proved}."


def of_cost(found: Findings, cost: FuzzyNumber) -> str:
    low, high = cost.support
    if figure(low) == figure(high):
        return f"With this plan the {found.objective} is {figure(low)}, whatever the data are."
    ends = f"could be anywhere from {figure(low)} to {figure(high)}"
    if math.isinf(high - low):
        ends = "has no sure limit, since some estimates have none"
    return f"With this plan the {found.objective} is most likely {most_likely(cost)}, and {ends}."


def verdict(degrees: Degrees) -> str:
    """How a constraint fares, to follow its name."""
    if degrees.necessity >= SURE:
        return "holds for all data within the estimates"
    if degrees.possibility <= 1 - SURE:
        return "fails for all data within the estimates"
    if degrees.possibility < SURE:
        return "fails for the most likely data, and holds only if they turn out better"
    if degrees.necessity <= 1 - SURE:
        return "can fail as soon as the data are worse than the most likely"
    share = f"{100 * degrees.necessity:.3g}%"
    return f"holds for data up to {share} of the way from likely to worst"


def of_risks(risks: FeasibilityReport) -> str:
    count = len(risks) - len(risks.equalities)
    rows = list(risks.items())[:count]
    if not len(risks):
        return "No constraint depends on uncertain data, so this plan keeps them all in any case."
    if not rows:
        return (
            "The uncertain data are all in balances, which no fixed plan can meet exactly in "
            "every case."
        )
    at_risk = sum(degrees.necessity < SURE for _, degrees in rows)
    if not at_risk:
        return "Every uncertain limit holds for all data within the estimates."
    name, degrees = rows[0][0].name, rows[0][1]
    if count == 1:
        return f"The one uncertain limit, {name}, {verdict(degrees)}."
    return (
        f"{at_risk} of the {count} uncertain limits can fail, and none sooner than {name}, which "
        f"{verdict(degrees)}."
    )


def of_range(found: Findings, optimum: OptimalValue) -> str:
    cut, start = optimum.cuts[0], "If the data were known before planning, "
    if found.options.get("constraints") is not None:
        start = "If the data were known before planning, but the same margins were kept, "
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
            f"{start}{best} could be {figure(low)} or {figure(high)}, and a wider range is not "
            "ruled out."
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
    start = f"The estimate that matters most{'' if is_whole else ' of those tried'} is {entry.name}"
    if math.isinf(swing.swing):
        end = "low" if math.isinf(swing.low) else "high"
        return f"{start}: at its {end} end the model has no best plan."
    if figure(swing.low) == figure(swing.high) and is_whole:
        return f"No single estimate moves the best {found.objective} noticeably."
    return (
        f"{start}: from its low end to its high end, the best {found.objective} goes from "
        f"{figure(swing.low)} to {figure(swing.high)}."
    )
