"""The trade-off between objectives."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.parametric.sweep import Sweep
from pyomo_fuzzy.plotting.canvas import (
    axes,
    brief,
    drawable,
    expect,
    literal,
    name_the_axis,
    plain_numbers,
)

_KINDS = {  # by status: the label, and the marker
    "optimal": ("efficient plans", "o"),
    "locally_optimal": ("only local", "D"),
    "limit": ("not proved", "X"),
    "cycling": ("not proved", "X"),
}
_MOST_NUMBERED = 12


def pareto(front: Sweep, ax: Any = None, *, compromise: Any = None) -> Any:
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
    """
    expect(front, Sweep, "pareto", "pareto")
    plans = {k: own for k, own in enumerate(front) if len(own.objectives) > 1}
    if not plans:
        raise OptionError(
            "plotting.pareto needs plans with several objectives, as pyomo_fuzzy.pareto finds "
            f"them. This has none. {front[0].message}".rstrip()
        )
    names = [key.name for key in next(iter(plans.values())).objectives]
    marked = {label: _figures(own, names)[:, 0] for label, own in _labelled(compromise).items()}
    ranks, low, high = np.array([_figures(own, names) for own in plans.values()]).T

    ax = axes(ax)
    if (high[:2] > low[:2]).any():
        bar = {"color": "C0", "alpha": 0.3, "linewidth": 1.2}
        ax.hlines(ranks[1], low[0], high[0], label="possible values", **bar)
        ax.vlines(ranks[0], low[1], high[1], **bar)
    _draw_plans(ax, ranks, [_KINDS[own.status] for own in plans.values()], names)
    for number, place in zip(plans, ranks[:2].T, strict=True):
        if len(plans) <= _MOST_NUMBERED:
            ax.annotate(number, place, (4, 4), textcoords="offset points", size="x-small")
    for (label, at), colour in zip(marked.items(), cycle(["C3", "C1", "C2", "C4", "C5"])):
        star = {"color": colour, "markersize": 14, "markeredgecolor": "white", "zorder": 4}
        ax.plot(at[0], at[1], "*", label=literal(label), **star)
    name_the_axis(ax, names[0])
    ax.set(ylabel=literal(brief([names[1]], 40)[0]))
    plain_numbers(ax.yaxis)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small")
    return ax


def _draw_plans(ax: Any, ranks: Floats, kinds: list[tuple[str, str]], names: list[str]) -> None:
    for label, marker in dict.fromkeys(kinds):
        own = ranks[:, [kind[0] == label for kind in kinds]]
        colour: dict[str, Any] = {"color": "C0"}
        if len(names) > 2:
            colour = {"c": own[2], "vmin": ranks[2].min(), "vmax": ranks[2].max()}
        dots = ax.scatter(own[0], own[1], s=28, marker=marker, label=label, zorder=3, **colour)
    if len(names) > 2:
        plain_numbers(ax.figure.colorbar(dots, ax=ax, label=literal(names[2])).ax.yaxis)


def _labelled(given: Any) -> Mapping[Any, Any]:
    return {} if given is None else given if isinstance(given, Mapping) else {"compromise": given}


def _figures(plan: Any, names: list[str]) -> Floats:
    """A row for each objective: its rank, and the two ends of its value."""
    known = {key.name: own for key, own in getattr(plan, "objectives", {}).items()}
    if lacking := [name for name in names if name not in known]:
        raise OptionError(
            f"compromise= must be a result with the front's objectives, and has no {lacking[0]}. "
            "Pass what pyomo_fuzzy.compromise returned, or a row of compare."
        )
    return drawable([(known[name].rank, *known[name].value.support) for name in names])
