"""Charts of how plans fare on many sets of data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.plotting.canvas import axes, drawable, expect, label_rows, literal, plain_numbers
from pyomo_fuzzy.results.comparison import Comparison
from pyomo_fuzzy.results.simulation import Simulation, fates_of, percentiles

_MOST_BARS = 15
_COLOURS = "#08519c", "#9ecae1"


def simulation(played: Simulation, ax: Any = None) -> Any:
    """Draw how often each limit fails and its mean miss when it does, for the 15 that fail most.

    Args:
        played: What `pyomo_fuzzy.simulate` returned. A whisker is one standard error.
        ax: The matplotlib `Axes` to draw on. By default, those of a new figure.

    Returns:
        The `Axes`.
    """
    expect(played, Simulation, "simulation", "simulate")
    if not played.sets or not (every := fates_of(played)):
        raise OptionError("The simulation has no limits or no sets, so there is nothing to draw.")
    shown = [row for row in every[:_MOST_BARS] if row[1].failure_rate] or every[:_MOST_BARS]
    rates, errors = np.array([fate[:2] for _, fate in shown]).T
    ax = draw_rates([key.name for key, _ in shown], {"": rates}, ax)
    ax.errorbar(rates, range(len(shown)), xerr=errors, fmt="none", color="0.1", capsize=2)
    for k, (_, fate) in enumerate(shown):
        text = f"  by {fate.when_failing:,.3g}" if fate.when_failing > 0 else ""
        ax.text(rates[k] + errors[k], k, text, va="center", size="small")
    more = f" ({len(shown)} of {len(every)} limits)" * (len(every) > len(shown))
    ax.set(xlabel=f"share of {played.sets:,} sets in which it fails{more}")
    return ax


def draw_rates(names: Sequence[str], series: Mapping[str, Any], ax: Any = None) -> Any:
    """A bar for each name in each series of shares."""
    ax, height = axes(ax, height=1.2 + 0.32 * len(names)), 0.76 / len(series)
    for k, (label, rates) in enumerate(series.items()):
        places = np.arange(len(names)) + (k - (len(series) - 1) / 2) * height
        ax.barh(places, rates, height, color=_COLOURS[k], label=label)
    label_rows(ax, names)
    ax.set(xlim=(0, 1.3 * (np.max(list(series.values())) or 1.0)))
    _as_shares(ax.xaxis, ax.get_xlim())
    if len(series) > 1:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    return ax


def comparison(plans: Comparison, ax: Any = None) -> Any:
    """Draw each plan's mean objective against how often it fails.

    A line spans the middle 90% of the objective, and a hollow mark is the riskiest single limit.

    Args:
        plans: What `pyomo_fuzzy.compare` returned.
        ax: The matplotlib `Axes` to draw on. By default, those of a new figure.

    Returns:
        The `Axes`.
    """
    expect(plans, Comparison, "comparison", "compare")
    ax = axes(ax)
    for name, row in plans.items():
        played = row.simulation
        mean, low, _, high = drawable([played.mean, *percentiles(played)])
        rate = played.failure_rate
        (mark,) = ax.plot(rate, mean, "o", label=literal(name), clip_on=False)
        colour, single = mark.get_color(), max(played.failures.values(), default=0.0)
        ax.vlines(rate, low, high, color=colour, alpha=0.4, linewidth=3)
        ax.plot([single, rate], [mean] * 2, ":", color=colour)
        ax.plot(single, mean, "o", color=colour, fillstyle="none", clip_on=False)
    ax.set(xlabel="share of sets in which anything fails (hollow: the riskiest limit)")
    ax.set(ylabel="objective: mean, and middle 90%", xlim=(-0.03, 1.03))
    _as_shares(ax.xaxis, (0.0, 1.0))
    plain_numbers(ax.yaxis)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    return ax


def _as_shares(axis: Any, span: tuple[float, float]) -> None:
    axis.get_major_locator().set_params(nbins=4, steps=[1, 2, 2.5, 5, 10])
    ticks = axis.get_major_locator().tick_values(0, min(span[1], 1.0))
    axis.set_ticks([tick for tick in ticks if 0 <= tick <= min(span[1], 1.0)])
    axis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
