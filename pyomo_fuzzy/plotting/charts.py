"""A chart for each kind of result: a run, a sweep, a front, a range, risks and simulations."""

from collections.abc import Mapping, Sequence
from itertools import cycle, islice
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.evaluation.comparison import Comparison
from pyomo_fuzzy.evaluation.feasibility import FeasibilityReport
from pyomo_fuzzy.evaluation.simulation import Simulation, percentiles, violations_of
from pyomo_fuzzy.parametric.sensitivity import Sensitivity
from pyomo_fuzzy.parametric.sweep import Sweep
from pyomo_fuzzy.parametric.value_cuts import NOT_BOUNDED, OptimalValue
from pyomo_fuzzy.plotting.canvas import (
    Axes,
    axes,
    brief,
    drawable,
    expect,
    label_rows,
    legend_above,
    literal,
    name_the_axis,
    plain_numbers,
)
from pyomo_fuzzy.solving.result import Result
from pyomo_fuzzy.storage.columns import as_cell

_MOST_BARS, _MOST_SWINGS, _MOST_RATES = 25, 15, 15
_MOST_UPRIGHT = 3  # fuzzy values whose labels fit side by side
_DARK, _LIGHT = "#08519c", "#9ecae1"


def convergence(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the ranked objective and the bound after each LP of a run.

    Args:
        result: The result of a run that solved LPs.
        ax: The matplotlib `Axes` to draw on. By default, those of a new figure.

    Returns:
        The `Axes`.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 2))
        >>> m.cost = pyo.Objective(expr=(m.x - 1) ** 2 + (m.y - 1) ** 2 + 5)
        >>> ax = pf.plotting.convergence(pf.solve(m, method="tangent"))
        >>> ax.get_title()
        'tangent method: optimal'
        >>> round(float(ax.lines[0].get_ydata()[-1]), 4)
        5.0
    """
    expect(result, Result, "convergence", "solve")
    if not (steps := result.iterations):
        raise OptionError('This result took no LPs. Solve the model with method="tangent".')
    numbers = [step.number for step in steps]
    values = drawable([step.ranked_objective for step in steps])
    bounds = drawable([step.bound for step in steps])
    ax = axes(ax)
    ax.plot(numbers, values, "o-", label="ranked objective")
    if np.isfinite(bounds).any():
        ax.plot(numbers, bounds, "s--", fillstyle="none", markersize=9, label="bound")
        ax.fill_between(numbers, values, bounds, color="0.5", alpha=0.12, linewidth=0)
    ax.set(xlabel="LP", ylabel="ranked objective", xlim=(0.5, len(steps) + 0.5))
    ax.set_title(f"{result.method} method: {result.status}")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.legend()
    return ax


def sweep(results: Sweep, ax: Axes | None = None) -> Axes:
    """Draw the ranked objective against what was varied, with the fuzzy objective around it.

    A point that is not optimal is marked on the lower edge, by its status.

    Args:
        results: What `pyomo_fuzzy.sweep` returned. A front is drawn as by `pareto`.
        ax: The matplotlib `Axes` to draw on. By default, those of a new figure.

    Returns:
        The `Axes`.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.make = pyo.Var()
        >>> m.demand = pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.enough = pyo.Constraint(expr=m.make >= m.demand)
        >>> m.cost = pyo.Objective(expr=2 * m.make)
        >>> ax = pf.plotting.sweep(pf.sweep(m, pf.Necessity, [0.5, 1]))
        >>> ax.lines[0].get_xydata().round(4).tolist()  # 2·115 and 2·140
        [[0.5, 230.0], [1.0, 280.0]]
    """
    expect(results, Sweep, "sweep", "sweep")
    if any(len(result.objectives) > 1 for result in results):
        return pareto(results, ax)
    cells = [as_cell(value) for value in results.values]
    numeric = all(isinstance(cell, float) for cell in cells)
    x = np.array(cells if numeric else range(len(cells)), float)
    ordered = [results[k] for k in np.argsort(x)]
    x = np.sort(x)
    rows = [
        (r.ranked_objective, *r.objective.support, *r.objective.core)
        if r.status.is_solved and r.objective is not None
        else (None,) * 5
        for r in ordered
    ]
    ranked, low, high, core_low, core_high = drawable(rows).T

    ax = axes(ax)
    ax.plot(x, ranked, "o-", color="C0", label="ranked objective", zorder=3)
    if (high > low).any():
        ax.fill_between(x, low, high, color="C0", alpha=0.12, linewidth=0, label="possible values")
        ax.vlines(x, low, high, color="C0", alpha=0.3, linewidth=1)
        ax.plot(x, core_low, "--", color="0.3", marker="_", linewidth=1, label="most likely")
        ax.plot(x, core_high, "--", color="0.3", marker="_", linewidth=1)
    statuses = np.array([str(r.status) for r in ordered])
    edge = {"transform": ax.get_xaxis_transform(), "clip_on": False, "color": "C3"}
    failures = sorted(set(statuses.tolist()) - {"optimal", "locally_optimal"})
    for status, marker in zip(failures, cycle("Xv^s")):
        at = x[statuses == status]
        ax.plot(at, np.zeros(len(at)), marker, markersize=8, label=status, zorder=3, **edge)
    if not numeric:
        labels = [literal(f"{cell:g}" if isinstance(cell, float) else cell) for cell in cells]
        tilt = {"rotation": 30, "ha": "right"} if len(labels) > _MOST_UPRIGHT else {}
        ax.set_xticks(x, labels, **tilt)
    ax.set(xlabel=literal(results.name), ylabel="objective")
    legend_above(ax, 3, fontsize="small")
    return ax


def feasibility(report: FeasibilityReport, ax: Axes | None = None) -> Axes:
    """Draw the possibility and necessity of each constraint, or of the 25 riskiest.

    Args:
        report: What `pyomo_fuzzy.feasibility` returned.
        ax: The matplotlib `Axes` to draw on. By default, those of a new figure.

    Returns:
        The `Axes`.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.make = pyo.Var()
        >>> m.demand = pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.enough = pyo.Constraint(expr=m.make >= m.demand)
        >>> m.cost = pyo.Objective(expr=2 * m.make)
        >>> ax = pf.plotting.feasibility(pf.feasibility(m, plan={"make": 100}))
        >>> [round(float(bar.get_width()), 4) for bar in ax.patches]  # 100 is 20% from 90 to 140
        [1.0, 0.2]
    """
    expect(report, FeasibilityReport, "feasibility", "feasibility")
    if not (shown := list(islice(report.items(), _MOST_BARS))):
        raise OptionError("The model has no fuzzy constraints, so there is nothing to draw.")
    places = np.arange(len(shown))
    ax = axes(ax, height=1.4 + 0.4 * len(shown))
    for name, offset, colour in (("possibility", -0.2, _LIGHT), ("necessity", 0.2, _DARK)):
        degrees = [getattr(pair, name) for _, pair in shown]
        bars = ax.barh(places + offset, degrees, height=0.4, color=colour, label=name)
        ax.bar_label(bars, fmt="%.2f", padding=3, fontsize="small")
    label_rows(ax, [key.name for key, _ in shown])
    label = "degree to which the constraint holds"
    if len(report) > len(shown):
        label += f" (the {len(shown)} riskiest of {len(report)})"
    ax.set(xlabel=label, xlim=(0, 1.1), ylim=(len(shown) - 0.4, -0.6))
    legend_above(ax, 2)
    return ax


def sensitivity(effects: Sensitivity, ax: Axes | None = None) -> Axes:
    """Draw a tornado: how far each entry moves the optimum, for the 15 that move it most.

    Args:
        effects: What `pyomo_fuzzy.sensitivity` returned.
        ax: The matplotlib `Axes` to draw on. By default, those of a new figure.

    Returns:
        The `Axes`.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.make = pyo.Var()
        >>> m.demand = pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.enough = pyo.Constraint(expr=m.make >= m.demand)
        >>> m.cost = pyo.Objective(expr=2 * m.make)
        >>> ax = pf.plotting.sensitivity(pf.sensitivity(m))
        >>> [round(float(bar.get_width()), 4) for bar in ax.patches]  # from 200, to 160 and 280
        [-40.0, 80.0]
    """
    expect(effects, Sensitivity, "sensitivity", "sensitivity")
    if not (shown := list(islice(effects.items(), _MOST_SWINGS))):
        raise OptionError("The model has no fuzzy entries, so there is nothing to draw.")
    centre = effects.ranked_objective
    places = np.arange(len(shown))
    style = {"color": "C3", "va": "center", "size": "small", "bbox": {"color": "white", "pad": 0}}
    moves = np.array([swing[:2] for _, swing in shown]) - centre
    reach = 1.15 * (abs(moves[np.isfinite(moves)]).max(initial=0.0) or abs(centre) or 1.0)
    ax = axes(ax, height=1.5 + 0.3 * len(shown))
    for end, name, colour in ((0, "low", _LIGHT), (1, "high", _DARK)):
        widths = np.clip(np.nan_to_num(moves[:, end]), -reach, reach)
        label = f"entry at its {name} end"
        ax.barh(places + 0.36 * end - 0.18, widths, 0.36, centre, color=colour, label=label)
        for k in np.flatnonzero(~np.isfinite(moves[:, end])):
            text = " not found " if np.isnan(moves[k, end]) else " no optimum "
            side = "left" if widths[k] <= 0 else "right"
            ax.text(centre + widths[k], k, text, ha=side, **style)
    ax.axvline(centre, color="0.2", linewidth=1)
    label_rows(ax, [key.name + (" (estimate)" if s.estimated else "") for key, s in shown])
    label = "optimum"
    if len(effects) > len(shown):
        label += f" (the {len(shown)} largest swings of {len(effects)})"
    ax.set(xlabel=label, ylim=(len(shown) - 0.4, -0.6))
    ax.locator_params(axis="x", nbins=5)
    legend_above(ax, 2, fontsize="small")
    return ax


def simulation(played: Simulation, ax: Axes | None = None) -> Axes:
    """Draw how often each limit fails and its mean miss when it does, for the 15 that fail most.

    Args:
        played: What `pyomo_fuzzy.simulate` returned. A whisker is one standard error.
        ax: The matplotlib `Axes` to draw on. By default, those of a new figure.

    Returns:
        The `Axes`.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.make = pyo.Var()
        >>> m.demand = pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.enough = pyo.Constraint(expr=m.make >= m.demand)
        >>> m.cost = pyo.Objective(expr=2 * m.make)
        >>> history = {"demand": [80, 95, 110, 130]}
        >>> ax = pf.plotting.simulation(pf.simulate(m, {"make": 100}, history))
        >>> float(ax.patches[0].get_width()), ax.texts[0].get_text().strip()
        (0.5, 'by 20')
    """
    expect(played, Simulation, "simulation", "simulate")
    if not played.sets or not (every := violations_of(played)):
        raise OptionError("The simulation has no limits or no sets, so there is nothing to draw.")
    shown = [row for row in every[:_MOST_RATES] if row[1].failure_rate] or every[:_MOST_RATES]
    rates, errors = np.array([stats[:2] for _, stats in shown]).T
    ax = draw_rates([key.name for key, _ in shown], {"": rates}, ax)
    ax.errorbar(rates, range(len(shown)), xerr=errors, fmt="none", color="0.1", capsize=2)
    for k, (_, stats) in enumerate(shown):
        text = f"  by {stats.when_failing:,.3g}" if stats.when_failing > 0 else ""
        ax.text(rates[k] + errors[k], k, text, va="center", size="small")
    more = f" ({len(shown)} of {len(every)} limits)" if len(every) > len(shown) else ""
    ax.set(xlabel=f"share of {played.sets:,} sets in which it fails{more}")
    return ax


def draw_rates(names: Sequence[str], series: Mapping[str, Any], ax: Axes | None = None) -> Axes:
    """Draw a horizontal bar for each of `names` in each of one or two `series`; return the `Axes`.

    `series` maps a label for the legend to one share, from 0 to 1, for each name.
    """
    ax = axes(ax, height=1.2 + 0.32 * len(names))
    height = 0.76 / len(series)
    for k, (label, rates) in enumerate(series.items()):
        places = np.arange(len(names)) + (k - (len(series) - 1) / 2) * height
        ax.barh(places, rates, height, color=(_DARK, _LIGHT)[k], label=label)
    label_rows(ax, names)
    ax.set(xlim=(0, 1.3 * (np.max(list(series.values())) or 1.0)))
    _percent_ticks(ax.xaxis, min(ax.get_xlim()[1], 1.0))
    if len(series) > 1:
        legend_above(ax, 2)
    return ax


def comparison(plans: Comparison, ax: Axes | None = None) -> Axes:
    """Draw each plan's mean objective against how often it fails.

    A line spans the middle 90% of the objective, and a hollow mark is the riskiest single limit.

    Args:
        plans: What `pyomo_fuzzy.compare` returned.
        ax: The matplotlib `Axes` to draw on. By default, those of a new figure.

    Returns:
        The `Axes`.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.make = pyo.Var()
        >>> m.demand = pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.enough = pyo.Constraint(expr=m.make >= m.demand)
        >>> m.cost = pyo.Objective(expr=2 * m.make)
        >>> plans = {"lean": {"make": 100}, "safe": {"make": 120}}
        >>> ax = pf.plotting.comparison(pf.compare(m, plans, {"demand": [80, 95, 110, 130]}))
        >>> [mark.get_xydata().tolist() for mark in ax.get_legend_handles_labels()[0]]
        [[[0.5, 200.0]], [[0.25, 240.0]]]
    """
    expect(plans, Comparison, "comparison", "compare")
    ax = axes(ax)
    for name, row in plans.items():
        rate = row.simulation.failure_rate
        riskiest = max(row.simulation.failures.values(), default=0.0)
        mean, low, _, high = drawable([row.simulation.mean, *percentiles(row.simulation)])
        (mark,) = ax.plot(rate, mean, "o", label=literal(name), clip_on=False)
        colour = mark.get_color()
        ax.vlines(rate, low, high, color=colour, alpha=0.4, linewidth=3)
        ax.plot([riskiest, rate], [mean] * 2, ":", color=colour)
        ax.plot(riskiest, mean, "o", color=colour, fillstyle="none", clip_on=False)
    ax.set(xlabel="share of sets in which anything fails (hollow: the riskiest limit)")
    ax.set(ylabel="objective: mean, and middle 90%", xlim=(-0.03, 1.03))
    _percent_ticks(ax.xaxis, 1.0)
    plain_numbers(ax.yaxis)
    legend_above(ax, 3)
    return ax


def _percent_ticks(axis: Any, highest: float) -> None:
    """Give an axis of shares a few round ticks from 0 to `highest`, shown as percentages."""
    axis.get_major_locator().set_params(nbins=4, steps=[1, 2, 2.5, 5, 10])
    ticks = axis.get_major_locator().tick_values(0, highest)
    axis.set_ticks([tick for tick in ticks if 0 <= tick <= highest])
    axis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")


def optimal_value(optimum: OptimalValue, ax: Axes | None = None) -> Axes:
    """Draw the range of the optimum at each level.

    An infinite end is an arrow at the edge. A cut that may be too wide has hollow markers, and
    the range that data attain is drawn inside it.

    Args:
        optimum: What `pyomo_fuzzy.optimal_value` returned.
        ax: The matplotlib `Axes` to draw on. By default, those of a new figure.

    Returns:
        The `Axes`.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.make = pyo.Var()
        >>> m.demand = pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.enough = pyo.Constraint(expr=m.make >= m.demand)
        >>> m.cost = pyo.Objective(expr=2 * m.make)
        >>> ax = pf.plotting.optimal_value(pf.optimal_value(m, [0, 1]))
        >>> [side.get_xdata().round(4).tolist() for side in ax.lines]
        [[160.0, 180.0], [280.0, 180.0]]
    """
    expect(optimum, OptimalValue, "optimal_value", "optimal_value")
    levels = np.array(optimum.levels)
    ends = np.array([(cut.low, cut.high) for cut in optimum.cuts])
    exact = np.array([cut.exact for cut in optimum.cuts])
    attained = np.array([cut.attained for cut in optimum.cuts])
    both = np.append(ends, attained)
    finite = both[np.isfinite(both)] if np.isfinite(both).any() else np.zeros(1)
    span = np.ptp(finite) or abs(finite[0]) or 1.0
    left = finite.min() - span * (0.3 if (ends == -np.inf).any() else 0.05)
    right = finite.max() + span * (0.3 if (ends == np.inf).any() else 0.05)
    low, high = np.clip(ends, left, right).T

    ax = axes(ax)
    ax.hlines(levels, low, high, color="C0", alpha=0.35, linewidth=1)
    # Between a finite end and an infinite one the side is unknown, so the narrower cut is shaded.
    for k in range(len(levels) - 1):
        known = np.isfinite(ends[k : k + 2]).all(axis=0)
        sides = [s[k : k + 2] if ok else s[k + 1] for s, ok in zip((low, high), known, strict=True)]
        ax.fill_betweenx(levels[k : k + 2], *sides, color="C0", alpha=0.12, linewidth=0)
    for side in drawable(ends).T:
        ax.plot(side, levels, "o-", color="C0", markersize=4)
    if not exact.all():
        inexact = drawable(ends[~exact]).ravel(), np.repeat(levels[~exact], 2)
        ax.plot(*inexact, "o", color="C0", markerfacecolor="white", label="may be too wide")
        for side, label in zip(drawable(attained).T, ("attained by data", None), strict=True):
            ax.plot(side, levels, "s--", color="C1", markersize=3, linewidth=1, label=label)
    infinite: dict[tuple[float, str], list[float]] = {}
    for cut in optimum.cuts:
        for infinity in cut.infinities():
            infinite.setdefault(infinity, []).append(cut.alpha)
    for (end, meaning), at in sorted(infinite.items()):
        edge, marker, sign = (right, ">", "+") if end > 0 else (left, "<", "−")
        style = {"markerfacecolor": "white"} if meaning == NOT_BOUNDED else {}
        label = f"{sign}∞: {meaning}"
        ax.plot([edge] * len(at), at, marker, color="C3", clip_on=False, label=label, **style)
    ax.set(xlabel="optimal value", ylabel="membership α", xlim=(left, right), ylim=(-0.03, 1.05))
    if not np.isfinite(both).any():
        ax.set_xticks([])
    if ax.get_legend_handles_labels()[0]:
        legend_above(ax, 1)
    return ax


_KINDS = {  # by status: the label, and the marker
    "optimal": ("efficient plans", "o"),
    "locally_optimal": ("only local", "D"),
    "limit": ("not proved", "X"),
    "cycling": ("not proved", "X"),
}
_MOST_NUMBERED = 12


def pareto(
    front: Sweep, ax: Axes | None = None, *, compromise: Result | Mapping[Any, Any] | None = None
) -> Axes:
    """Draw each plan at its ranks in two objectives, with bars for the values that are possible.

    A third objective gives the colour. Plans that are only local, or not proved, have their own
    markers. No line joins them, since there may be no plan in between.

    Args:
        front: What `pyomo_fuzzy.pareto` returned.
        ax: The matplotlib `Axes` to draw on. By default, those of a new figure.
        compromise: A result to mark, with the same objectives; or a dict of them by label, such
            as `compare` returns.

    Returns:
        The `Axes`.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.gas = pyo.Var(bounds=(0, 10))
        >>> m.price = pf.FuzzyParam(initialize=(1, 2, 3))
        >>> m.cost = pyo.Objective(expr=m.price * m.gas)
        >>> m.co2 = pyo.Objective(expr=10 - m.gas)
        >>> ax = pf.plotting.pareto(pf.pareto(m, 3), compromise=pf.compromise(m))
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('cost', 'co2')
        >>> ax.lines[0].get_xydata().round(4).tolist()  # the compromise is halfway
        [[10.0, 5.0]]
    """
    expect(front, Sweep, "pareto", "pareto")
    plans = {k: result for k, result in enumerate(front) if len(result.objectives) > 1}
    if not plans:
        raise OptionError(
            "plotting.pareto needs plans with several objectives, as pyomo_fuzzy.pareto finds "
            f"them. This has none. {front[0].message}".rstrip()
        )
    names = [key.name for key in next(iter(plans.values())).objectives]
    if not isinstance(compromise, Mapping):
        compromise = {} if compromise is None else {"compromise": compromise}
    marked = {label: _ranks_and_supports(plan, names)[:, 0] for label, plan in compromise.items()}
    ranks, low, high = np.array([_ranks_and_supports(plan, names) for plan in plans.values()]).T

    ax = axes(ax)
    if (high[:2] > low[:2]).any():
        bar = {"color": "C0", "alpha": 0.3, "linewidth": 1.2}
        ax.hlines(ranks[1], low[0], high[0], label="possible values", **bar)
        ax.vlines(ranks[0], low[1], high[1], **bar)
    _draw_plans(ax, ranks, [_KINDS[plan.status] for plan in plans.values()], names)
    if len(plans) <= _MOST_NUMBERED:
        for number, place in zip(plans, ranks[:2].T, strict=True):
            ax.annotate(number, place, (4, 4), textcoords="offset points", size="x-small")
    for (label, at), colour in zip(marked.items(), cycle(["C3", "C1", "C2", "C4", "C5"])):
        star = {"color": colour, "markersize": 14, "markeredgecolor": "white", "zorder": 4}
        ax.plot(at[0], at[1], "*", label=literal(label), **star)
    name_the_axis(ax, names[0])
    ax.set(ylabel=literal(brief([names[1]], 40)[0]))
    plain_numbers(ax.yaxis)
    legend_above(ax, 3, fontsize="small")
    return ax


def _draw_plans(ax: Any, ranks: Floats, kinds: list[tuple[str, str]], names: list[str]) -> None:
    """Mark the plans of a front at their `ranks`, of shape (objectives, plans).

    `kinds` has a label and a marker for each plan. `names` are those of the objectives, of which a
    third gives the colour.
    """
    for label, marker in dict.fromkeys(kinds):
        points = ranks[:, [kind[0] == label for kind in kinds]]
        colour: dict[str, Any] = {"color": "C0"}
        if len(names) > 2:
            colour = {"c": points[2], "vmin": ranks[2].min(), "vmax": ranks[2].max()}
        dots = ax.scatter(*points[:2], s=28, marker=marker, label=label, zorder=3, **colour)
    if len(names) > 2:
        plain_numbers(ax.figure.colorbar(dots, ax=ax, label=literal(names[2])).ax.yaxis)


def _ranks_and_supports(plan: Any, names: list[str]) -> Floats:
    """Return the rank, least and greatest value of `plan` in each named objective; shape (n, 3)."""
    known = {key.name: value for key, value in getattr(plan, "objectives", {}).items()}
    if lacking := [name for name in names if name not in known]:
        raise OptionError(
            f"compromise= must be a result with the front's objectives, and has no {lacking[0]}. "
            "Pass what pyomo_fuzzy.compromise returned, or a row of compare."
        )
    return drawable([(known[name].rank, *known[name].value.support) for name in names])
