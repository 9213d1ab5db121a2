"""The risk of a plan: how often each constraint fails, by how much, and for which data it holds.

The report's reader knows a constraint as a "limit", and a violation as a "miss".
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

from pyomo_fuzzy.evaluation.feasibility import Degrees, constraints_of, unmet_equalities
from pyomo_fuzzy.evaluation.simulation import (
    Simulation,
    ViolationStats,
    caveats_of,
    leaves_out_data,
    violations_of,
)
from pyomo_fuzzy.modeling.contents import as_written
from pyomo_fuzzy.modeling.maps import family_name
from pyomo_fuzzy.plotting.charts import draw_rates
from pyomo_fuzzy.reporting.analyses import APART, TOGETHER, Analysis, Missing
from pyomo_fuzzy.reporting.document import Headline, Picture, Rough, Section, Share
from pyomo_fuzzy.reporting.words import covered_data, figure, percent, two_digits
from pyomo_fuzzy.storage.export import Cell, Table

_SURE = 1 - 1e-6  # a possibility or necessity from here on is reported as 1
_ALIKE = 6  # standard errors: about as far as the rates of many equal risks lie apart
_RARE = 1e-3  # all rates below this count as equal
_VAGUE = 0.2  # a rate's error, as a share of it, from which its violations are too few to average
_NEVER = ViolationStats(0.0, 0.0, 0.0, 0.0, 0.0)
_MOST_LEADING, _MOST_BARS = 3, 8

_GROUPS = "Limits of one kind that run about the same risk share a row, that of the largest miss."
_COVERED = (
    "“Covered” is the limit's necessity: how far towards their worst the data can go before it "
    "fails. At 100% it holds even for the worst."
)
_BALANCES = (
    "Something must absorb the difference in a balance with uncertain data. If that is a variable "
    "such as stock, the modeller can name it in states= to measure the risk."
)
_HELD = (
    "The plan is followed as it stands. If some decisions would be made again, as the start times "
    "of a project are, the modeller can name them in replan=."
)
_NEAREST = (
    "Where the data leave no plan, the limits that fail are those of the plan that comes nearest."
)


@dataclass(frozen=True)
class Risk:
    """All that is known of the risk of one constraint, or of one variable's bounds.

    Attributes:
        key: The constraint or the variable.
        stats: Its violations in each of the plan's simulations.
        degrees: Its possibility and necessity, if they are known.
        is_balance: Whether it is an equality that holds for no range of data.
    """

    key: Any
    stats: list[ViolationStats]
    degrees: Degrees | None
    is_balance: bool

    @property
    def rate(self) -> float:
        """The failure rate in the first simulation, which is the one that the report quotes."""
        return self.stats[0].failure_rate if self.stats else 0.0

    @property
    def has_failed(self) -> bool:
        return any(stats.failure_rate for stats in self.stats)

    @property
    def can_fail(self) -> bool:
        """Whether its necessity is below 1, it is an unmet equality, or a simulation broke it."""
        is_unsure = self.degrees is not None and self.degrees.necessity < _SURE
        return is_unsure or self.is_balance or self.has_failed

    @property
    def violation(self) -> float:
        """The mean violation when it fails; 0 if it never did.

        It is from the first simulation whose failure rate has a relative error below `_VAGUE`, or
        else from the first with any failure.
        """
        failing = [stats for stats in self.stats if stats.failure_rate]
        clear = [s for s in failing if s.failure_rate_error < _VAGUE * s.failure_rate]
        return (clear or failing or [_NEVER])[0].when_failing

    @property
    def component(self) -> str:
        """The name of the indexed component that it belongs to, as the modeller wrote it."""
        return family_name(as_written(self.key))

    def is_like(self, other: Risk, is_history: bool) -> bool:
        """Whether chance explains how the two failure rates differ, in every simulation.

        The rates of a history owe nothing to chance, so they must be equal, or both rare.
        """
        errors = 0 if is_history else _ALIKE

        def are_alike(a: ViolationStats, b: ViolationStats) -> bool:
            """Whether two failure rates are both rare, or within `errors` standard errors."""
            tolerance = errors * min(a.failure_rate_error, b.failure_rate_error)
            is_rare = max(a.failure_rate, b.failure_rate) < _RARE
            return is_rare or abs(a.failure_rate - b.failure_rate) <= tolerance

        return all(map(are_alike, self.stats, other.stats))


def ranked_risks(analysis: Analysis) -> list[Risk]:
    """Return the risk of each uncertain constraint, with the highest failure rate first.

    Of those that fail about as often, the one with the largest violation comes first.
    """
    simulations = analysis.plan.simulations.values()
    stats = [{id(key): row for key, row in violations_of(simulation)} for simulation in simulations]
    balances = set(map(id, _balances(analysis)))
    degrees: dict[int, Degrees] = {}
    keys = [] if analysis.simulation is None else list(analysis.simulation.failures)
    if not isinstance(analysis.feasibility, Missing) and not analysis.is_replanned:
        degrees = {id(key): pair for key, pair in constraints_of(analysis.feasibility)}
        keys = list(analysis.feasibility)
    risks = [
        Risk(
            key,
            [run.get(id(key), _NEVER) for run in stats],
            degrees.get(id(key)),
            id(key) in balances,
        )
        for key in keys
    ]
    bands: list[list[Risk]] = []
    for risk in sorted(risks, key=lambda risk: [-row.failure_rate for row in risk.stats]):
        if not bands or not bands[-1][0].is_like(risk, analysis.is_history):
            bands.append([])
        bands[-1].append(risk)
    return [r for band in bands for r in sorted(band, key=lambda r: (not r.rate, -r.violation))]


def _grouped(risks: list[Risk], is_history: bool) -> list[list[Risk]]:
    """Group the `risks` that can fail, which come riskiest first, so that they can share a row.

    A group has members of one indexed component, with the same possibility and necessity and about
    the same failure rates. With the user's own scenarios (`is_history`), those must be equal or
    rare.
    """
    groups: list[list[Risk]] = []
    latest: dict[Any, list[Risk]] = {}
    for risk in (risk for risk in risks if risk.can_fail):
        kind = risk.component, risk.degrees and tuple(round(degree, 3) for degree in risk.degrees)
        if kind not in latest or not latest[kind][0].is_like(risk, is_history):
            latest[kind] = []
            groups.append(latest[kind])
        latest[kind].append(risk)
    return groups


def can_fail(analysis: Analysis) -> bool:
    """Whether some data may violate a constraint. It is true unless the opposite is known."""
    if isinstance(analysis.feasibility, Missing):
        return not analysis.has_fuzzy_variables
    return any(degrees.necessity < _SURE for degrees in analysis.feasibility.values())


def _balances(analysis: Analysis) -> list[Any]:
    """Return the fuzzy equalities that the plan meets for no range of data.

    There are none if its feasibility is unknown, or if decisions are made again in each scenario.
    """
    if isinstance(analysis.feasibility, Missing) or analysis.is_replanned:
        return []
    return unmet_equalities(analysis.feasibility)


def headline(analysis: Analysis, risks: list[Risk]) -> Headline:
    """Return the headline on the plan's risk, with a table of the worst of the ranked `risks`.

    In that table, the riskiest group of each component goes before a second group of any.
    """
    groups = [group for group in _grouped(risks, analysis.is_history) if group[0].has_failed]
    seen = Counter[str]()
    turns = []
    for group in groups:
        seen[component := group[0].component] += 1
        turns.append(seen[component])
    chosen = sorted(range(len(groups)), key=turns.__getitem__)[:_MOST_LEADING]
    shown = [groups[k] for k in sorted(chosen)]
    table = _table(analysis, shown, with_degrees=False) if sum(map(len, shown)) > 1 else None
    main = _rates_sentence(analysis, risks) or _degrees_sentence(analysis, risks)
    return Headline("Risks", "Its risk", _summary(analysis, risks, main), table)


def section(analysis: Analysis, risks: list[Risk]) -> Section:
    """Return the section on what can fail, given the plan's ranked `risks`."""
    sentence = _summary(analysis, risks, _degrees_sentence(analysis, risks))
    part = Section("Risks", "What can fail", sentence, most_rows=12)
    if risks:
        part.details = lambda: [_full_table(analysis, risks)]
    if analysis.simulation_error:
        part.notes.append(f"No rates could be found. {analysis.simulation_error}")
    if not (groups := _grouped(risks, analysis.is_history)):
        return part

    has_degrees = any(risk.degrees for risk in risks)
    part.tables.append(_table(analysis, groups, has_degrees))
    part.picture = _picture(analysis, [group for group in groups if group[0].rate][:_MOST_BARS])
    if analysis.simulation is not None:
        note = "A typical miss is the average when the limit fails, in its own units."
        if not analysis.is_history:
            chance = 100 / math.sqrt(analysis.simulation.sets)
            note += f" Chance can move a rate by up to {chance:.2g} in 100."
        part.notes += [simulation_note(analysis), note]
    if any(len(group) > 1 for group in groups):
        part.notes.append(_GROUPS)
    if has_degrees:
        part.notes.append(_COVERED)
    if _balances(analysis):
        part.notes.append(_BALANCES)
    if analysis.is_replanned:
        part.notes.append(_NEAREST)
    elif analysis.plan.given.is_static:
        part.notes.append(_HELD)
    return part


def scenarios(analysis: Analysis, simulation: Simulation) -> str:
    """Name the scenarios of `simulation`, as in "10,000 random draws"."""
    if analysis.is_history:
        return f"the {simulation.sets:,} sets of data given"
    return f"{simulation.sets:,} random draws"


def share_of_scenarios(analysis: Analysis, share: float, simulation: Simulation) -> str:
    """Name a `share` of the scenarios of `simulation`, as in "about 5% of 10,000 random draws"."""
    return f"{_about(analysis, share)} of {scenarios(analysis, simulation)}"


def _about(analysis: Analysis, share: float) -> str:
    """Format a simulated `share`, with "about" if it is a percentage of random draws."""
    if share in (0, 1):
        return "every one" if share else "none"
    text = percent(share)
    return text if analysis.is_history or not text[0].isdigit() else f"about {text}"


def simulation_note(analysis: Analysis) -> str:
    """Say where the simulated figures come from, with any caveats; nothing with no simulation."""
    if analysis.simulation is None:
        return ""
    source = scenarios(analysis, analysis.simulation)
    text = f"Rates, misses and averages are those of {source}."
    if not analysis.is_history:
        text = (
            f"Rates, misses and averages are estimates from {source}, in which each figure is as "
            "likely to fall below its most likely value as above it."
        )
    if TOGETHER in analysis.plan.simulations:
        text += (
            f" Data move “{APART}” if each is drawn by itself, and “{TOGETHER}” if all of one "
            "kind are high or low at once."
        )
    elif "correlation" in analysis.simulate_options:
        text += " They move together as far as the modeller has asked."
    if analysis.is_replanned:
        text += " Some decisions are made again in each."
    caveats = (caveat for run in analysis.plan.simulations.values() for caveat in caveats_of(run))
    return " ".join([text, *dict.fromkeys(caveats)])


def _summary(analysis: Analysis, risks: list[Risk], main: str) -> str:
    """Surround the `main` sentence on the plan's `risks` with any others that apply.

    Before it comes one on equalities that cannot be met. After it come those on the tolerance that
    soft constraints use, and on data that leave no plan even when they are known in advance.
    """
    sentences = [_balances_sentence(analysis, risks), main]
    result = analysis.result
    if result is not None and result.satisfaction != 1 and analysis.has_soft_constraints:
        sentences.append(
            f"A soft limit may use {1 - result.satisfaction:.0%} of its tolerance, and that "
            "counts as failing here."
        )
    return " ".join(filter(None, [*sentences, _hindsight_sentence(analysis)]))


def _rates_sentence(analysis: Analysis, risks: list[Risk]) -> str:
    """Say how often the first of the ranked `risks` fails, and how often anything does.

    Returns nothing if there is no simulation, or if possibility and necessity say more.
    """
    if (simulation := analysis.simulation) is None:
        return ""
    risks = [risk for risk in risks if not risk.is_balance]
    if not risks or not (first := risks[0]).rate:
        return _no_failure_sentence(analysis, simulation, any(risk.can_fail for risk in risks))
    other = " other" if _balances(analysis) else ""
    is_highest = first.rate == max(risk.rate for risk in risks)
    which = f"The riskiest{other} limit" if is_highest else f"One of the riskiest{other} limits"
    share = share_of_scenarios(analysis, first.rate, simulation)
    text = f"{which}, {analysis.label(first.key)}, fails in {share}"
    if math.isfinite(first.violation):
        text += f", typically by {figure(two_digits(first.violation))}"
    together = analysis.plan.simulations.get(TOGETHER)
    if _balances(analysis) or (together is None and simulation.failure_rate == first.rate):
        return text + "."
    text += f". Something fails in {_about(analysis, simulation.failure_rate)}"
    if together is not None and together.failure_rate == simulation.failure_rate:
        text += ", whether the data move apart or together"
    elif together is not None:
        text += (
            f" if the data move apart, and in {_about(analysis, together.failure_rate)} if together"
        )
    return text + "."


def _no_failure_sentence(analysis: Analysis, simulation: Simulation, some_can_fail: bool) -> str:
    """Say that no constraint fails in `simulation`, with whatever weakens that good news.

    `some_can_fail` says whether any may fail for other data. Returns nothing if a fuzzy equality is
    unmet, or if the necessities prove that nothing can fail.
    """
    source = scenarios(analysis, simulation)
    if analysis.is_replanned and simulation.failure_rate:
        return f"In {_about(analysis, simulation.failure_rate)} of {source}, no plan is found."
    if _balances(analysis) or not (some_can_fail or analysis.is_replanned or analysis.is_history):
        return ""
    if (together := analysis.plan.simulations.get(TOGETHER)) is not None and together.failure_rate:
        return (
            f"No limit fails in {source} if the data move apart. If they move together, something "
            f"fails in {_about(analysis, together.failure_rate)}."
        )
    if leaves_out_data(simulation):
        return f"No limit fails in {source}, but those leave out some of the data."
    return f"No limit fails in {source}{', though some can' if some_can_fail else ''}."


def _degrees_sentence(analysis: Analysis, risks: list[Risk]) -> str:
    """Say how many constraints can fail, and for which data the one of least necessity holds.

    Necessity does not apply if decisions are made again in each scenario, so such a plan gets the
    simulated failure rates of its `risks`.
    """
    if analysis.is_replanned and analysis.simulation is not None:
        return _rates_sentence(analysis, risks)
    if isinstance(analysis.feasibility, Missing):
        return analysis.feasibility.sentence
    rows = constraints_of(analysis.feasibility)
    at_risk = sum(degrees.necessity < _SURE for _, degrees in rows)
    other = "other " if _balances(analysis) else ""
    if not rows:
        return f"No {other}constraint depends on uncertain data."
    if not at_risk:
        return f"Every {other}uncertain limit holds for all data within the estimates."
    name, meaning = analysis.label(rows[0][0]), _describe_degrees(rows[0][1], analysis.is_linear)
    if len(rows) == 1:
        return f"The one {other}limit at risk, {name}, {meaning}."
    kind = "uncertain limits" if all(pair.possibility for _, pair in rows) else "limits checked"
    count = f"{at_risk:,} of the {len(rows):,}"
    if at_risk == len(rows):
        count = "Both" if at_risk == 2 else f"All {at_risk:,}"
    return f"{count} {other}{kind} can fail, and none sooner than {name}, which {meaning}."


def _describe_degrees(degrees: Degrees, is_linear: bool) -> str:
    """Put a constraint's possibility and necessity in words that follow its name.

    `is_linear` says whether all the fuzzy data have linear sides.
    """
    if degrees.necessity >= _SURE:
        return "holds for all data within the estimates"
    if degrees.possibility <= 1 - _SURE:
        return "fails for all data within the estimates"
    if degrees.possibility < _SURE:
        return "fails for the most likely data, and holds only if they turn out better"
    if degrees.necessity <= 1 - _SURE:
        return "can fail as soon as the data are worse than the most likely"
    return f"holds for {covered_data(degrees.necessity, is_linear)}"


def _balances_sentence(analysis: Analysis, risks: list[Risk]) -> str:
    """Name the worst of the equalities that hold for no range of data; nothing if there is none."""
    if not (unmet := [risk for risk in risks if risk.is_balance]):
        return ""
    worst = max(unmet, key=lambda risk: risk.rate * risk.violation)
    which = analysis.label(worst.key) + (f" and {len(unmet) - 1:,} more" if len(unmet) > 1 else "")
    text = (
        f"As a rule no fixed plan can meet the balance {which} for all data, and this one does not"
    )
    if (mean := worst.rate * worst.violation) > 0:
        it = "that one, the worst," if len(unmet) > 1 else "it"
        text += f": {it} is off by about {figure(two_digits(mean))} on average"
    return text + "."


def _hindsight_sentence(analysis: Analysis) -> str:
    """Say how often the data leave no plan even when they are known; nothing if they never do."""
    if (simulation := analysis.hindsight) is None or not simulation.failure_rate:
        return ""
    share = share_of_scenarios(analysis, simulation.failure_rate, simulation)
    text = f"Even if all were decided after the data are known, {share} would leave no plan"
    if (rows := violations_of(simulation)) and rows[0][1].failure_rate:
        name, mean = analysis.label(rows[0][0]), figure(two_digits(rows[0][1].when_failing))
        text += f": {name} is then the limit missed most often, typically by {mean}"
    return text + "."


def rate_headers(analysis: Analysis, title: str) -> list[str]:
    """Return a column header for each simulation, as in "Fails (apart)" for the `title` "Fails"."""
    return [f"{title} ({name})" if name else title for name in analysis.plan.simulations]


def _table(analysis: Analysis, groups: list[list[Risk]], with_degrees: bool) -> Table:
    """Tabulate groups of equal risks, each by its first member. `with_degrees` adds necessities."""
    header = ["Limit", *rate_headers(analysis, "Fails")]
    if analysis.simulation is not None:
        header.append("Typical miss")
    rows = []
    for risk, *alike in groups:
        name = analysis.label(risk.key) + (f" and {len(alike):,} like it" if alike else "")
        row: list[Cell] = [name, *(Share(stats.failure_rate) for stats in risk.stats)]
        if risk.stats:
            row.append(Rough(two_digits(risk.violation)) if risk.violation else None)
        if with_degrees:
            row.append(None if risk.degrees is None else Share(round(risk.degrees.necessity, 3)))
        rows.append(row)
    return Table("risks", [*header, "Covered"] if with_degrees else header, rows)


def _full_table(analysis: Analysis, risks: list[Risk]) -> Table:
    """Tabulate every one of the `risks`, unrounded and ungrouped, for a workbook."""
    header = ["Each limit", *rate_headers(analysis, "Fails"), "Typical miss"]
    if any(risk.degrees for risk in risks):
        header += ["Possibility", "Necessity", "Meaning"]
    rows: list[list[Cell]] = []
    for risk in risks:
        rates = (Share(stats.failure_rate) for stats in risk.stats)
        rows.append([analysis.label(risk.key), *rates, risk.violation or None])
        if risk.degrees is not None:
            rows[-1] += [*risk.degrees, _describe_degrees(risk.degrees, analysis.is_linear)]
    return Table("limits", header, rows)


def _picture(analysis: Analysis, groups: list[list[Risk]]) -> Picture | None:
    """Return a bar chart of the failure rates of these groups of risks, if there are several."""
    if len(groups) < 2:
        return None
    series = {
        f"data move {name}": [group[0].stats[k].failure_rate for group in groups]
        for k, name in enumerate(analysis.plan.simulations)
    }
    names = [analysis.label(r.key) + (f" (+{len(alike)})" if alike else "") for r, *alike in groups]
    axis = "share of the sets" if analysis.is_history else "estimated chance of failing"

    def draw(ax: Any) -> None:
        draw_rates(names, series, ax).set(xlabel=axis)

    height = 0.9 + 0.36 * len(groups)
    return Picture("How often each limit fails", draw, analysis.picture_deadline, height)
