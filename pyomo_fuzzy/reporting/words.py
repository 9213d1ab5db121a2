"""Numbers, names and options as a reader who does not use Python wants them."""

from __future__ import annotations

import math
import re
from collections.abc import Container, Iterable, Mapping
from typing import Any

import pyomo.environ as pyo

from pyomo_fuzzy.errors import first_names
from pyomo_fuzzy.modeling import internals, nodes
from pyomo_fuzzy.modeling.contents import as_written
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.rankings import Average
from pyomo_fuzzy.programs.treatments import (
    Feasibility,
    Graded,
    Lexicographic,
    MeanVariance,
    Necessity,
    Possibility,
    Soft,
    is_in_model,
)

_DIGITS = 5
_MOST_PARTS = 3
_CALL = re.compile(
    r"(?:constraints=)?(Necessity|Possibility|Credibility|Feasibility)"
    r"\((?:level=)?([^,()]+)(?:, budget=([^()]+))?\)"
)
_PLAIN = {
    ", in result.conflict": "",
    "affine rules": "straight-line rules",
    " along a feasible ray": "",
    "The time_limit was reached": "The time allowed (time_limit) ran out",
}
_GDP_NAME = re.compile(r"[\w.]*_pyomo_gdp\w*(?:\.\w+|\[[^\]]*\])*")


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


def rounded(estimate: float, error: float) -> float:
    """Without the digits that its error leaves open."""
    if not (math.isfinite(estimate) and 0 < error < math.inf):
        return estimate
    return round(estimate, -math.floor(math.log10(2 * error))) + 0.0


def two_digits(estimate: float) -> float:
    return float(f"{estimate:.2g}")


def percent(share: float) -> str:
    """Only what never or always happens is 0% or 100%."""
    if math.isnan(share):
        return "not found"
    if 0 < share < 0.001 or 0.99 < share < 1:
        return "under 0.1%" if share < 0.5 else "over 99%"
    return f"{100 * share:.2g}%" if share < 0.1 else f"{100 * share:,.0f}%"


def most_likely(number: FuzzyNumber, scale: float = 0.0) -> str:
    return " to ".join(dict.fromkeys(figure(end, scale) for end in number.core))


def name_of(component: Any) -> str:
    """As the modeller wrote it."""
    return str(as_written(component).name).replace(".binary_indicator_var", " chosen")


def label(key: Any, rewritten: Container[int]) -> str:
    """A limit's name. A variable stands for its bounds, which are spelt out if they are numbers.

    `rewritten` has the ids of those whose fuzzy bound a transformation has made a number.
    """
    if key.ctype is not pyo.Var:
        return name_of(key)
    is_plain = not any(nodes.leaves(own, nodes.FUZZY) for own in internals.own_bounds(key))
    if not is_plain or not key.is_continuous() or id(key) in rewritten:
        return f"the range of {name_of(key)}"
    name, (low, high) = name_of(key), key.bounds
    if high is None:
        return name if low is None else f"{name} ≥\u00a0{figure(low)}"
    return ("" if low is None else f"{figure(low)}\u00a0≤ ") + f"{name} ≤\u00a0{figure(high)}"


def in_words(message: str, components: Iterable[Any] = ()) -> str:
    """One of the library's messages, without its calls and without Pyomo's own names."""

    def degree(call: re.Match[str]) -> str:
        return f"a {call[1].lower()} of {call[2]}" + (f" (budget {call[3]})" if call[3] else "")

    for component in components:
        message = message.replace(component.name, name_of(component))
    message = _GDP_NAME.sub("a row of a disjunction", _CALL.sub(degree, message))
    for jargon, plain in _PLAIN.items():
        message = message.replace(jargon, plain)
    return message


def margins(treatments: Any, is_straight: bool) -> str:
    """The option `constraints`, to follow "with"."""
    if not isinstance(treatments, Mapping):
        return treatment(treatments, is_straight)
    keys: dict[str, list[str]] = {}
    for key, own in treatments.items():
        keys.setdefault(treatment(own, is_straight), []).append(str(getattr(key, "name", key)))
    parts = [f"{words} for {first_names(own, _MOST_PARTS)}" for words, own in keys.items()]
    return "; and ".join(parts[:_MOST_PARTS]) + "; and others" * (len(parts) > _MOST_PARTS)


def treatment(own: Any, is_straight: bool) -> str:
    if isinstance(own, Soft):
        return f"a tolerance of {most_likely(own.tolerance)}"
    if not isinstance(own, Graded):
        return ranking(own)
    if is_in_model(own.level) and not own.level.is_fixed():
        return f"the margin that the variable {own.level.name} chooses"
    level = float(pyo.value(own.level))
    if isinstance(own, Necessity):
        return f"a margin for {covered(level, is_straight)}{_budget(own.budget)}"
    if isinstance(own, Possibility):
        return f"limits that need hold only for some data of plausibility {level:g} or more"
    kind = "degree of feasibility" if isinstance(own, Feasibility) else type(own).__name__.lower()
    return f"a {kind} of {level:g}"


def covered(necessity: float, is_straight: bool) -> str:
    """The data that a limit of this necessity holds for."""
    if necessity in (0, 1):
        return "all data within the estimates" if necessity else "the most likely data"
    if not is_straight:  # then a degree is no share of the way
        return f"all data whose plausibility is above {1 - necessity:.3g}"
    digits = 3 if necessity < 0.999 else 6
    return f"data up to {100 * necessity:.{digits}g}% of the way from likely to worst"


def _budget(budget: Any) -> str:
    if budget is None:
        return ""
    count = "a few" if callable(budget) and not is_in_model(budget) else figure(pyo.value(budget))
    return f", with at most {count} of a limit's estimates that far at once"


def ranking(own: Any) -> str:
    if isinstance(own, MeanVariance):
        return f"a charge of {figure(own.aversion)} on each unit of variance"
    if isinstance(own, Lexicographic):
        return "several criteria taken in turn"
    if isinstance(own, Average) and own.t == 1 and own.weight != 0.5:
        return f"a weight of {own.weight:g} on the high values of each estimate"
    if isinstance(own, str):
        return f"estimates compared by their {own.replace('_', ' ')}" + " value" * (
            own == "expected"
        )
    return "the modeller's own ranking of the estimates"
