"""Pictures with membership up the side: fuzzy numbers, and the fuzzy optimal value."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.errors import FuzzyDataError, OptionError
from pyomo_fuzzy.evaluation.values import fuzzy_value
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.parametric.value_cuts import NOT_BOUNDED, OptimalValue
from pyomo_fuzzy.plotting.canvas import axes, drawable, expect, literal
from pyomo_fuzzy.plotting.profiles import over_index
from pyomo_fuzzy.storage.exportable import Exportable

_CURVED = np.union1d(np.linspace(0, 1, 51), [0.002, 0.005, 0.01, 0.99, 0.995, 0.999])
_PAST_A_KINK = 1e-9  # where membership is level, the cut jumps just above that level
_MOST_LABELS = 12
_SHORT_LABEL = 28  # characters, for two to fit side by side


def membership(numbers: Any, ax: Any = None) -> Any:
    """Draw membership functions. A component with more than 12 entries goes to `over_index`.

    Args:
        numbers: A fuzzy number; a `FuzzyParam`, `FuzzyVar`, objective or expression, at its
            current value; a list of these; or a dict of them by label.
        ax: The matplotlib `Axes` to draw on. By default, those of a new figure.

    Returns:
        The `Axes`.
    """
    if getattr(numbers, "is_indexed", bool)() and len(numbers) > _MOST_LABELS:
        return over_index(numbers, ax=ax)
    curves = [(label, _outline(number)) for label, number in _labelled(numbers)]
    ax = axes(ax)
    for label, (x, levels) in curves:
        (line,) = ax.plot(x, levels, label=literal(label))
        ax.fill(x, levels, color=line.get_color(), alpha=0.12, linewidth=0)
    ax.set(xlabel="value", ylabel="membership", ylim=(0, 1.05))
    if 0 < len(curves) <= _MOST_LABELS:
        columns = 2 if max(len(str(label)) for label, _ in curves) <= _SHORT_LABEL else 1
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False)
    return ax


def _labelled(given: Any, label: Any = None) -> list[tuple[Any, FuzzyNumber]]:
    if isinstance(given, Exportable):
        raise OptionError(
            f"plotting.membership draws fuzzy numbers, not a {type(given).__name__}. Pass "
            "result.objective, or use plotting.optimal_value, sweep or feasibility."
        )
    if hasattr(given, "is_indexed") and given.is_indexed():
        return [pair for entry in given.values() for pair in _labelled(entry)]
    if hasattr(given, "is_expression_type"):
        return [(given if label is None else label, fuzzy_value(given))]
    if hasattr(given, "items"):
        return [pair for key, item in given.items() for pair in _labelled(item, key)]
    if isinstance(given, Iterable) and not isinstance(given, (FuzzyNumber, str)):
        given = list(given)
        if not (given and all(isinstance(item, Real) for item in given)):
            return [pair for item in given for pair in _labelled(item)]
    if given is None:
        raise FuzzyDataError("There is no fuzzy number to draw: a result with no plan has none.")
    number = as_fuzzy(given)
    return [(number if label is None else label, number)]


def _outline(number: FuzzyNumber) -> tuple[Floats, Floats]:
    """Up the left side and down the right. A tail without end stops near membership 0."""
    levels = np.array([0.0, 1.0])
    if number._corners is None:
        kinks = np.array(number._kinks)
        levels = np.union1d(_CURVED, np.minimum(np.append(kinks, kinks + _PAST_A_KINK), 1))
    low, high = np.array([number.alpha_cut(alpha) for alpha in levels]).T
    x, levels = np.append(low, high[::-1]), np.append(levels, levels[::-1])
    return x[np.isfinite(x)], levels[np.isfinite(x)]


def optimal_value(optimum: OptimalValue, ax: Any = None) -> Any:
    """Draw the range of the optimum at each level.

    An infinite end is an arrow at the edge. A cut that may be too wide has hollow markers, and
    the range that data attain is drawn inside it.

    Args:
        optimum: What `pyomo_fuzzy.optimal_value` returned.
        ax: The matplotlib `Axes` to draw on. By default, those of a new figure.

    Returns:
        The `Axes`.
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
        loose = drawable(ends[~exact]).ravel(), np.repeat(levels[~exact], 2)
        ax.plot(*loose, "o", color="C0", markerfacecolor="white", label="may be too wide")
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
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
    return ax
