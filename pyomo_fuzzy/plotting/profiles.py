"""An indexed variable or parameter over its index, with a band for what is fuzzy."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_fuzzy.analysis.values import fuzzy_value
from pyomo_fuzzy.errors import FuzzyDataError, OptionError
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.plotting.canvas import axes, drawable, expect, literal, plain_numbers
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.results.indices import Family, families
from pyomo_fuzzy.results.result import Result

MOST_LINES = 8
_MOST_MARKERS = 40
_FAR_OUT = 0.01  # the level of the band's edge, where a support has no end
_LETTERS_PER_INCH = 11  # of tick labels that stand side by side


def over_index(component: Any, result: Result | None = None, ax: Any = None) -> Any:
    """Draw an indexed variable or parameter over its index, with bands for what is fuzzy.

    The last index runs along the axis, and the others tell the lines apart; the 8 largest are
    drawn. A line is the most likely value, and its band goes from the least to the greatest.
    A single index of names gets bars with whiskers.

    Args:
        component: An indexed `Var`, `FuzzyVar`, `Param`, `FuzzyParam` or `Expression`, at its
            current values; or a dict from index to number, as `read_table` gives.
        result: A `Result` to take a variable's values from. It has the fuzzy values of states,
            and the variable may then be given by name.
        ax: The matplotlib `Axes` to draw on. By default, those of a new figure.

    Returns:
        The `Axes`.
    """
    return draw_family(_family(component, result), ax)


def _family(component: Any, result: Result | None) -> Family:
    if result is not None:
        expect(result, Result, "over_index", "solve")
        name, planned = getattr(component, "name", component), families(result.point.items())
        found = [family for family in planned if family.name == name]
        if not found and isinstance(component, str):
            known = ", ".join(family.name for family in planned[:20]) or "none"
            raise OptionError(f"The plan has no variable {name!r}. It has: {known}.")
        if found and found[0].sets:
            return found[0]
    if getattr(component, "is_indexed", bool)():
        values = {index: _value(member) for index, member in component.items()}
        own = families((member, None) for member in component.values() if _is_member(member))
        sets, name = own[0].sets if own else (), component.name
    elif isinstance(component, Mapping) and not hasattr(component, "to_json"):
        values, sets, name = dict(component), (), ""
    else:
        raise OptionError(
            "plotting.over_index draws an indexed component or a dict, and "
            f"{getattr(component, 'name', type(component).__name__)} is neither. For a single "
            "fuzzy number, use plotting.membership."
        )
    keyed = {k if type(k) is tuple else (k,): v for k, v in values.items() if v is not None}
    if not keyed:
        raise FuzzyDataError(f"{name or 'The dict'} has no values. Solve the model first.")
    count = max(map(len, keyed))
    return Family(name, "", sets[-count:] if len(sets) >= count else ("",) * count, keyed)


def _is_member(member: Any) -> bool:
    """An immutable `Param` holds bare numbers."""
    return hasattr(member, "parent_component")


def _value(member: Any) -> Any:
    if not _is_member(member):
        return member
    if member.is_variable_type() or hasattr(type(member), "mode"):
        return member.value
    crisp = pyo.value(member, exception=False) if member.is_parameter_type() else None
    return fuzzy_value(member) if crisp is None else crisp


def _ends(value: Any) -> tuple[float, float, float]:
    """The least, the most likely and the greatest value."""
    if isinstance(value, Real):
        return (float(value),) * 3
    number = as_fuzzy(value)
    low, high = number.support
    if math.isinf(high - low):
        low, high = number.alpha_cut(_FAR_OUT)
    return low, sum(number.core) / 2, high


def draw_family(family: Family, ax: Any = None) -> Any:
    along = list(dict.fromkeys(key[-1] for key in family.values))
    places = {label: k for k, label in enumerate(along)}
    lines: dict[tuple[Any, ...], Floats] = {}
    for key, value in family.values.items():
        if key[:-1] not in lines:
            lines[key[:-1]] = np.full((len(along), 3), np.nan)
        lines[key[:-1]][places[key[-1]]] = drawable(_ends(value))
    largest = sorted(lines, key=lambda key: -np.nansum(abs(lines[key])))[:MOST_LINES]
    is_numeric = all(isinstance(label, Real) for label in along)
    x = np.array(along if is_numeric else range(len(along)), float)

    ax = axes(ax)
    if len(family.sets) == 1 and not is_numeric:
        low, likely, high = lines[()].T
        whiskers = abs(np.array([likely - low, high - likely])) if (high > low).any() else None
        ax.bar(x, likely, color="#6baed6", yerr=whiskers, capsize=3)
    else:
        for key in (key for key in lines if key in largest):
            _draw_line(ax, x, lines[key], literal(", ".join(map(str, key))))
    if not is_numeric:
        _label_ticks(ax, along)
    elif all(float(label).is_integer() for label in along):
        ax.locator_params(axis="x", integer=True)
    ax.set(xlabel=literal("" if family.sets[-1].startswith("index") else family.sets[-1]))
    ax.set(ylabel=literal(family.name))
    plain_numbers(ax.yaxis)
    if len(family.sets) > 1:
        title = f"the {MOST_LINES} largest of {len(lines)}" if len(lines) > MOST_LINES else None
        longest = max(len(label) for label in ax.get_legend_handles_labels()[1])
        columns = max(1, int(_letters_across(ax) // (longest + 7)))
        ax.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, title=title
        )
    return ax


def _draw_line(ax: Any, x: Floats, ends: Floats, label: str) -> None:
    order = np.argsort(x)
    low, likely, high = ends[order].T
    marker = "o" if len(x) <= _MOST_MARKERS else ""
    (line,) = ax.plot(x[order], likely, marker=marker, markersize=4, label=label)
    if (high > low).any():
        ax.fill_between(x[order], low, high, color=line.get_color(), alpha=0.18, linewidth=0)


def _letters_across(ax: Any) -> float:
    return float(ax.get_position().width * ax.figure.get_figwidth() * _LETTERS_PER_INCH)


def _label_ticks(ax: Any, labels: Sequence[Any]) -> None:
    """Side by side if they fit; else tilted, and only as many as fit then."""
    texts, room = [literal(label) for label in labels], _letters_across(ax)
    if len(texts) * (max(map(len, texts)) + 1) <= room:
        ax.set_xticks(range(len(texts)), texts)
    else:
        step = math.ceil(len(texts) * 2.5 / room)
        tilt = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(range(0, len(texts), step), texts[::step], **tilt)
