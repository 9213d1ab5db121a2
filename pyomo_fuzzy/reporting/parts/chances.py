"""The risk of a plan, in sentences."""

from __future__ import annotations

import math

from pyomo_fuzzy.programs.treatments import Soft
from pyomo_fuzzy.reporting import words
from pyomo_fuzzy.reporting.findings import APART, TOGETHER, Findings, Missing
from pyomo_fuzzy.reporting.parts.limits import SURE, Limit, balances
from pyomo_fuzzy.reporting.words import figure, percent, two_digits
from pyomo_fuzzy.results.feasibility import Degrees, limits_of
from pyomo_fuzzy.results.simulation import Simulation, caveats_of, fates_of, leaves_out_data


def of_sets(found: Findings, played: Simulation) -> str:
    """As in "10% of ...", for the sets that were played."""
    return (
        f"the {played.sets:,} sets of data given"
        if found.is_history
        else f"{played.sets:,} random draws"
    )


def how_played(found: Findings) -> str:
    assert found.plan is not None and found.simulation is not None
    sets = of_sets(found, found.simulation)
    text = f"Rates, misses and averages are those of {sets}."
    if not found.is_history:
        text = (
            f"Rates, misses and averages are estimates from {sets}, in which each figure is as "
            "likely to fall below its most likely value as above it."
        )
    if TOGETHER in found.plan.played:
        text += (
            f" Data move “{APART}” if each is drawn by itself, and “{TOGETHER}” if all of one "
            "kind are high or low at once."
        )
    elif "correlation" in found.trial:
        text += " They move together as far as the modeller has asked."
    text += " Some decisions are made again in each." * found.is_replanned
    caveats = (caveat for own in found.plan.played.values() for caveat in caveats_of(own))
    return " ".join([text, *map(words.in_words, dict.fromkeys(caveats))])


def error_note(played: Simulation, is_drawn: bool) -> str:
    text = "A typical miss is the average when the limit fails, in its own units."
    if is_drawn:
        text += f" Chance can move a rate by up to {100 / math.sqrt(played.sets):.2g} in 100."
    return text


def estimate(found: Findings, value: float, error: float) -> float:
    """Without the digits that the draws leave open. A history's figures are what they are."""
    return value if found.is_history else words.rounded(value, error)


def about(found: Findings, share: float) -> str:
    if share in (0, 1):
        return "every one" if share else "none"
    is_plain = found.is_history or not percent(share)[0].isdigit()
    return "about " * (not is_plain) + percent(share)


def of_rates(found: Findings, limits: list[Limit]) -> str:
    """Nothing if there are no rates, or if the degrees say more."""
    if found.plan is None or (played := found.simulation) is None:
        return ""
    limits = [own for own in limits if not own.is_balance]
    if not limits or not (first := limits[0]).rate:
        return _of_no_failure(found, played, any(own.can_fail for own in limits))
    miss = f", typically by {figure(two_digits(first.miss))}" * math.isfinite(first.miss)
    other = " other" * bool(balances(found))
    is_first = first.rate == max(own.rate for own in limits)
    which = f"The riskiest{other} limit" if is_first else f"One of the riskiest{other} limits"
    rate = f"{about(found, first.rate)} of {of_sets(found, played)}"
    text = f"{which}, {found.label(first.key)}, fails in {rate}{miss}."
    together = found.plan.played.get(TOGETHER)
    if balances(found) or (together is None and played.failure_rate == first.rate):
        return text
    text += f" Something fails in {about(found, played.failure_rate)}"
    if together is not None and together.failure_rate == played.failure_rate:
        text += ", whether the data move apart or together"
    elif together is not None:
        text += f" if the data move apart, and in {about(found, together.failure_rate)} if together"
    return text + "."


def _of_no_failure(found: Findings, played: Simulation, some_can: bool) -> str:
    assert found.plan is not None
    sets = of_sets(found, played)
    if found.is_replanned and played.failure_rate:
        return f"In {about(found, played.failure_rate)} of {sets}, no plan is found."
    if balances(found) or not (some_can or found.is_replanned or found.is_history):
        return ""
    if (together := found.plan.played.get(TOGETHER)) is not None and together.failure_rate:
        return (
            f"No limit fails in {sets} if the data move apart. If they move together, something "
            f"fails in {about(found, together.failure_rate)}."
        )
    but = ", but those leave out some of the data" * leaves_out_data(played)
    return f"No limit fails in {sets}{but or ', though some can' * some_can}."


def verdict(degrees: Degrees, is_straight: bool) -> str:
    """How a limit fares, to follow its name."""
    if degrees.necessity >= SURE:
        return "holds for all data within the estimates"
    if degrees.possibility <= 1 - SURE:
        return "fails for all data within the estimates"
    if degrees.possibility < SURE:
        return "fails for the most likely data, and holds only if they turn out better"
    if degrees.necessity <= 1 - SURE:
        return "can fail as soon as the data are worse than the most likely"
    return f"holds for {words.covered(degrees.necessity, is_straight)}"


def of_degrees(found: Findings, limits: list[Limit]) -> str:
    if found.is_replanned and found.simulation is not None:
        return of_rates(found, limits)
    if isinstance(found.risks, Missing):
        return f"This part could not be worked out. {words.in_words(found.risks.reason)}"
    rows = limits_of(found.risks)
    at_risk = sum(degrees.necessity < SURE for _, degrees in rows)
    other = "other " * bool(balances(found))
    if not rows:
        text = f"No {other}constraint depends on uncertain data"
    elif not at_risk:
        text = f"Every {other}uncertain limit holds for all data within the estimates"
    else:
        name, fate = found.label(rows[0][0]), verdict(rows[0][1], found.is_straight)
        kind = "uncertain limits" if all(own.possibility for _, own in rows) else "limits checked"
        count = f"{at_risk:,} of the {len(rows):,}"
        if at_risk == len(rows):
            count = "Both" if at_risk == 2 else f"All {at_risk:,}"
        text = f"{count} {other}{kind} can fail, and none sooner than {name}, which {fate}"
        if len(rows) == 1:
            text = f"The one {other}limit at risk, {name}, {fate}"
    return text + "."


def of_tolerances(found: Findings) -> str:
    is_soft = any(isinstance(own, Soft) for own in found.treatments)
    if found.result is None or found.result.satisfaction == 1 or not is_soft:
        return ""
    return (
        f"A soft limit may use {1 - found.result.satisfaction:.0%} of its tolerance, and that "
        "counts as failing here."
    )


def of_balances(found: Findings, limits: list[Limit]) -> str:
    if not (unmet := [own for own in limits if own.is_balance]):
        return ""
    worst = max(unmet, key=lambda own: own.rate * own.miss)
    which = f"the balance {found.label(worst.key)}" + f" and {len(unmet) - 1:,} more" * (
        len(unmet) > 1
    )
    text = f"As a rule no fixed plan can meet {which} for all data, and this one does not"
    if (miss := worst.rate * worst.miss) > 0:
        it = "that one, the worst," if len(unmet) > 1 else "it"
        text += f": {it} is off by about {figure(two_digits(miss))} on average"
    return text + "."


def of_hindsight(found: Findings) -> str:
    if (played := found.hindsight) is None or not played.failure_rate:
        return ""
    text = (
        f"Even if all were decided after the data are known, {about(found, played.failure_rate)} "
        f"of {of_sets(found, played)} would leave no plan"
    )
    for key, fate in (row for row in fates_of(played)[:1] if row[1].failure_rate):
        miss = figure(two_digits(fate.when_failing))
        text += f": {found.label(key)} is then the limit missed most often, typically by {miss}"
    return text + "."
