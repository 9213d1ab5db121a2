"""What the plan costs: the range and the parts of its objective, and how other plans compare."""

import math
from typing import Any

import numpy as np

from pyomo_fuzzy import plotting
from pyomo_fuzzy.evaluation.simulation import Simulation, percentiles
from pyomo_fuzzy.multiobjective.program import BY
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.plotting.canvas import name_the_axis
from pyomo_fuzzy.reporting.analyses import Analysis, EvaluatedPlan, Missing
from pyomo_fuzzy.reporting.document import Headline, Picture, Section, Share
from pyomo_fuzzy.reporting.risks import Risk, can_fail, rate_headers, scenarios, share_of_scenarios
from pyomo_fuzzy.reporting.words import figure, midpoint, most_likely, percent, rounded
from pyomo_fuzzy.storage.export import Table

_LEVELS = {"At the extremes": 0.0, "Halfway to them": 0.5, "Most likely": 1.0}
_NO_CHARGE = (
    "Where a limit fails, the objective's formula is applied as it stands, with no charge for that."
)
_STATES = "A variable that follows the data may leave its bounds: a stock below 0 is a shortage."
_PARTS = (
    "The parts add up to the whole for any one set of data. Their extremes need not, since they "
    "may come from different data."
)
_AS_IT_STANDS = "What is shown here is the plan as it stands, with nothing decided again."

_MOST_COMPARED = 2  # other plans that each get a sentence
_THE_SAME = "the same as"
_SAME = 1e-6  # the relative difference below which two objectives are equal


def cost_headline(analysis: Analysis) -> Headline:
    """Return the headline on the value of the first objective."""
    return Headline("Outcome", f"Its {analysis.objective}", _cost_sentence(analysis))


def cost_section(analysis: Analysis) -> Section:
    """Return the section on the first objective: its range, its named parts and its mean."""
    name, cost = analysis.objective, analysis.plan.objective
    part = Section("Outcome", f"Its {name}", _cost_sentence(analysis), most_rows=30)
    if cost is None:
        return part
    is_crisp = figure(cost.support[0]) == figure(cost.support[1])
    if can_fail(analysis) and not analysis.is_replanned:
        part.notes.append(_NO_CHARGE)
    if can_fail(analysis) and analysis.plan.given.states is not None:
        part.notes.append(_STATES)
    if isinstance(analysis.parts, Missing):
        part.notes.append(f"Its parts could not be worked out. {analysis.parts.reason}")
    elif analysis.parts:
        part.tables.append(_value_table("Part", {**analysis.parts, f"{name}, in all": cost}))
        if not is_crisp:
            part.notes.append(_PARTS)
    if analysis.figures:
        part.tables.append(_value_table("Other figure", analysis.figures))
    if analysis.is_replanned and (part.tables or not is_crisp):
        part.notes.append(_AS_IT_STANDS)
    if is_crisp:
        return part

    def draw(ax: Any) -> None:
        """Draw on `ax` the membership function of `cost`, the fuzzy objective called `name`."""
        plotting.membership(cost, ax)
        ax.get_legend().remove()
        name_the_axis(ax, name)
        ax.set(ylabel="how plausible")

    simulation = analysis.simulation
    if simulation is not None and not analysis.is_replanned and math.isfinite(simulation.mean):
        mean = _mean(analysis, simulation)
        part.sentence += f" Over {scenarios(analysis, simulation)} it averages {mean}."
    rows = [(label, *cost.alpha_cut(alpha)) for label, alpha in _LEVELS.items()]
    part.tables.append(Table("cost", ["If the data are", "from", "to"], rows))
    part.picture = Picture(f"How plausible each {name} is", draw, analysis.picture_deadline, 2.2)
    return part


def _cost_sentence(analysis: Analysis) -> str:
    """Give the objective's most likely value and its range, in a sentence.

    If decisions are made again in each scenario (`replan`), it gives the simulated values instead.
    """
    if analysis.is_replanned and analysis.simulation is not None:
        return _replanned_sentence(analysis, analysis.simulation)
    if (cost := analysis.plan.objective) is None:
        return "It could not be worked out."
    low, high = cost.support
    start = f"With this plan the {analysis.objective} is"
    if figure(low) == figure(high) and can_fail(analysis):
        return f"{start} {figure(low)}, if the data let it be carried out."
    if figure(low) == figure(high):
        return f"{start} {figure(low)}, for all data within the estimates."
    ends = f"could be anywhere from {figure(low)} to {figure(high)}"
    if math.isinf(high - low):
        ends = "has no sure limit, since some estimates have none"
    return f"{start} most likely {most_likely(cost)}, and {ends}."


def _replanned_sentence(analysis: Analysis, simulation: Simulation) -> str:
    """Give the mean and the spread of the objective when decisions are made again in each scenario.

    The scenarios with no plan are mostly the worst, so figures without them must say so.
    """
    name = analysis.objective
    if math.isnan(simulation.mean):
        return f"There is no {name}, since no plan is found in any set of data."
    error = 3 * simulation.mean_error
    low, _, high = (figure(_estimate(analysis, value, error)) for value in percentiles(simulation))
    figures = f"averages {_mean(analysis, simulation)}, and mostly lies from {low} to {high}"
    start = "With some decisions made again"
    if not simulation.failure_rate:
        return f"{start} in each of {scenarios(analysis, simulation)}, the {name} {figures}."
    share = share_of_scenarios(analysis, simulation.failure_rate, simulation)
    return (
        f"{start}, {share} leave no plan, and so have no {name}. In the others alone, it {figures}."
    )


def _estimate(analysis: Analysis, value: float, error: float) -> float:
    """Round a simulated `value` to what its standard `error` allows. A history's are exact."""
    return value if analysis.is_history else rounded(value, error)


def _mean(analysis: Analysis, simulation: Simulation) -> str:
    """Format the mean objective of `simulation`, with "about" if it comes from random draws."""
    text = figure(_estimate(analysis, simulation.mean, simulation.mean_error))
    return text if analysis.is_history else f"about {text}"


def _value_table(title: str, values: dict[str, FuzzyNumber]) -> Table:
    """Tabulate the least, most likely and greatest value of each named fuzzy number."""
    rows = [(name, v.support[0], midpoint(v), v.support[1]) for name, v in values.items()]
    return Table(title, [title, "Least", "Most likely", "Greatest"], rows)


def comparison_headline(analysis: Analysis, risks: list[Risk]) -> Headline:
    """Return the headline that sets the plan beside the user's others, or the one with no margin.

    `risks` are those of the plan, with the riskiest first.
    """
    if (error := analysis.baseline_error) is not None:
        reason = f"The plan with no margin could not be worked out. {error.reason}"
        return Headline("Risks", "Its margin", reason)
    plan, *others = analysis.plans
    compared = others if len(others) <= _MOST_COMPARED else others[:1]
    sentence = " ".join(_compare_objectives(analysis, other) for other in compared)
    are_solved = plan.result is not None and others[0].result is not None
    is_margin = are_solved and _highest_rate(plan) < _highest_rate(others[0])
    title = "Its margin" if is_margin else "Beside others"
    return Headline("Risks", title, sentence, _comparison_table(analysis, risks))


def _highest_rate(plan: EvaluatedPlan) -> float:
    """Return the failure rate of the plan's riskiest constraint; 0 if it was not simulated."""
    return 0.0 if plan.simulation is None else max(plan.simulation.failures.values(), default=0.0)


def _compare_objectives(analysis: Analysis, other: EvaluatedPlan) -> str:
    """Say how the plan differs from `other` in each objective.

    All but the first go by most likely values, since the plans may be ranked in different ways.
    """
    name = f"“{other.name}”"
    if other.result is not None:  # the report solved for it
        kind = "compromise" if analysis.is_compromise else "plan"
        name = (
            f"the best {kind}{'' if other.result.status == 'optimal' else ' found'} with no margin"
        )
    text = _compare_first_objective(analysis, other, name)
    theirs = _further_objectives(other)
    for objective, value in _further_objectives(analysis.plan).items():
        if objective in theirs:
            change = _change(value - theirs[objective], theirs[objective])
            base = "" if change == _THE_SAME else f" {figure(theirs[objective])}"
            text += f" Its most likely {objective} is {change} that plan's{base}."
    return text


def _further_objectives(plan: EvaluatedPlan) -> dict[str, float]:
    """Return the most likely value of each objective but the first, by name."""
    values = {key.name.split(BY)[0]: midpoint(at.value) for key, at in plan.objectives.items()}
    return dict(list(values.items())[1:])


def _compare_first_objective(analysis: Analysis, other: EvaluatedPlan, name: str) -> str:
    """Compare the mean first objective of the plan with that of `other`, which is called `name`.

    Exact means are used if both plans have one, and otherwise the paired simulations.
    """
    plan, objective = analysis.plan, analysis.objective
    mean, base = _exact_mean(analysis, plan), _exact_mean(analysis, other)
    if mean is not None and base is not None:
        change = _change(mean - base, base)
        that = "that" if change == _THE_SAME else f"the {figure(base)}"
        return (
            f"Its ranked {objective}, an average over the estimates, is {change} {that} of {name}."
        )
    if plan.simulation is None or other.simulation is None:
        return f"It could not be tried beside {name}."
    ours, theirs = plan.simulation.objective, other.simulation.objective
    if not (both := np.isfinite(ours) & np.isfinite(theirs)).any():
        return f"In no set of data do both this plan and {name} have a {objective}."
    gaps = ours[both] - theirs[both]
    error = 0.0 if analysis.is_history else float(gaps.std()) / math.sqrt(len(gaps))
    change = _change(rounded(float(gaps.mean()), error), float(theirs[both].mean()), "about ")
    if change != _THE_SAME and abs(gaps.mean()) <= 2 * error:
        change = "too close to tell from"
    where = "" if both.all() else ", where both have one,"
    return f"On average its {objective}{where} is {change} that of {name}."


def _exact_mean(analysis: Analysis, plan: EvaluatedPlan) -> float | None:
    """Return the plan's ranked objective, if it is the exact figure that its draws estimate.

    The rank of a product of entries is not, since it has them move together.
    """
    rank = plan.result.ranked_objective if plan.result else None
    simulation = plan.simulation
    if rank is None or simulation is None or analysis.is_replanned or analysis.is_history:
        return None
    tolerance = 4 * simulation.mean_error + _SAME * abs(rank)
    return rank if abs(rank - simulation.mean) <= tolerance else None


def _change(gap: float, base: float, prefix: str = "") -> str:
    """Put a difference `gap` from `base` in words, as in "558 (18%) above" or "the same as".

    `prefix`, such as "about ", goes before the amount.
    """
    if abs(gap) <= _SAME * abs(base):
        return _THE_SAME
    share = f" ({percent(abs(gap / base))})" if abs(gap) < 10 * base else ""
    return f"{prefix}{figure(abs(gap))}{share} {'above' if gap > 0 else 'below'}"


def _comparison_table(analysis: Analysis, risks: list[Risk]) -> Table:
    """Tabulate each plan's objectives and failure rates. `risks` are the first plan's, in order."""
    if analysis.simulation is None:
        rows: list[Any] = [(p.name, p.objective and midpoint(p.objective)) for p in analysis.plans]
        return Table("plans", ["Plan", f"Most likely {analysis.objective}"], rows)
    further = _further_objectives(analysis.plan)
    rows = []
    for plan in analysis.plans:
        simulations = list(plan.simulations.values())
        mean = _estimate(analysis, simulations[0].mean, simulations[0].mean_error)
        # The plan itself shows the same rate as its headline on risk.
        highest = risks[0].rate if risks and plan is analysis.plan else _highest_rate(plan)
        rates = [highest, *(simulation.failure_rate for simulation in simulations)]
        likely = map(_further_objectives(plan).get, further)
        rows.append([plan.name, mean, *likely, *map(Share, rates)])
    header = ["Plan", f"Average {analysis.objective}", *(f"Most likely {name}" for name in further)]
    header += ["Riskiest limit fails", *rate_headers(analysis, "Anything fails")]
    return Table("plans", header, rows)
