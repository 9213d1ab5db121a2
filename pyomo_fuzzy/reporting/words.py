"""Numbers, names and options as a reader who does not use Python wants them."""

import math
from collections.abc import Container, Mapping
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


def figure(value: float, scale: float = 0.0) -> str:
    """Format a number to five significant digits, as 18,681 or 0.04037.

    `scale` is the size of the numbers around it. Anything below a billionth of that is shown as 0.
    """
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
    """Round `estimate` to the digits that its standard `error` leaves certain."""
    if not (math.isfinite(estimate) and 0 < error < math.inf):
        return estimate
    return round(estimate, -math.floor(math.log10(2 * error))) + 0.0


def two_digits(estimate: float) -> float:
    return float(f"{estimate:.2g}")


def percent(share: float) -> str:
    """Format a share as a percentage. Only what never or always happens is 0% or 100%."""
    if math.isnan(share):
        return "not found"
    if 0 < share < 0.001 or 0.99 < share < 1:
        return "under 0.1%" if share < 0.5 else "over 99%"
    return f"{100 * share:.2g}%" if share < 0.1 else f"{100 * share:,.0f}%"


def most_likely(number: FuzzyNumber, scale: float = 0.0) -> str:
    """Format the core of `number`: "90", or "90 to 100" if it is an interval."""
    return " to ".join(dict.fromkeys(figure(end, scale) for end in number.core))


def midpoint(number: FuzzyNumber) -> float:
    """Return the middle of the core, which stands for the most likely value in a table."""
    return sum(number.core) / 2


def name_of(component: Any) -> str:
    """Return the name that the modeller wrote, also for a row that `pyomo.gdp` has added."""
    return str(as_written(component).name).replace(".binary_indicator_var", " chosen")


def constraint_label(key: Any, rewritten: Container[int]) -> str:
    """Name a constraint. A variable stands for its bounds, which are spelt out if they are numbers.

    `rewritten` has the ids of the variables whose fuzzy bound a transformation has made a number.
    That number is not the modeller's, so it is not shown.
    """
    if key.ctype is not pyo.Var:
        return name_of(key)
    is_plain = not any(nodes.leaves(bound, nodes.FUZZY) for bound in internals.raw_bounds(key))
    if not is_plain or not key.is_continuous() or id(key) in rewritten:
        return f"the range of {name_of(key)}"
    name = name_of(key)
    low, high = key.bounds
    if high is None:
        return name if low is None else f"{name} ≥\u00a0{figure(low)}"
    return ("" if low is None else f"{figure(low)}\u00a0≤ ") + f"{name} ≤\u00a0{figure(high)}"


def describe_margins(treatments: Any, is_linear: bool) -> str:
    """Put the option `constraints`, one treatment or a dict of them, in words that follow "with".

    `is_linear` says whether all the fuzzy data have linear sides.
    """
    if not isinstance(treatments, Mapping):
        return describe_treatment(treatments, is_linear)
    names: dict[str, list[str]] = {}
    for key, treatment in treatments.items():
        text = describe_treatment(treatment, is_linear)
        names.setdefault(text, []).append(str(getattr(key, "name", key)))
    parts = [f"{text} for {first_names(keys, _MOST_PARTS)}" for text, keys in names.items()]
    if len(parts) > _MOST_PARTS:
        parts[_MOST_PARTS:] = ["others"]
    return "; and ".join(parts)


def describe_treatment(treatment: Any, is_linear: bool) -> str:
    """Put a treatment or a ranking in words that follow "with", as in "a tolerance of 5".

    `is_linear` says whether all the fuzzy data have linear sides.
    """
    if isinstance(treatment, Soft):
        return f"a tolerance of {most_likely(treatment.tolerance)}"
    if not isinstance(treatment, Graded):
        return _describe_ranking(treatment)
    if is_in_model(treatment.level) and not treatment.level.is_fixed():
        return f"the margin that the variable {treatment.level.name} chooses"
    level = float(pyo.value(treatment.level))
    if isinstance(treatment, Necessity):
        return f"a margin for {covered_data(level, is_linear)}{_describe_budget(treatment.budget)}"
    if isinstance(treatment, Possibility):
        return f"limits that need hold only for some data of plausibility {level:g} or more"
    if isinstance(treatment, Feasibility):
        return f"a degree of feasibility of {level:g}"
    return f"a {type(treatment).__name__.lower()} of {level:g}"


def covered_data(necessity: float, is_linear: bool) -> str:
    """Describe the data for which a constraint of this `necessity` holds.

    If the data have linear sides, a necessity of 0.8 covers them up to 80% of the way from likely
    to worst. Otherwise a degree is no share of the way.
    """
    if necessity in (0, 1):
        return "all data within the estimates" if necessity else "the most likely data"
    if not is_linear:
        return f"all data whose plausibility is above {1 - necessity:.3g}"
    digits = 3 if necessity < 0.999 else 6
    return f"data up to {100 * necessity:.{digits}g}% of the way from likely to worst"


def _describe_budget(budget: Any) -> str:
    """Return the clause for the budget of a `Necessity`; empty if it has none."""
    if budget is None:
        return ""
    count = "a few" if callable(budget) and not is_in_model(budget) else figure(pyo.value(budget))
    return f", with at most {count} of a limit's estimates that far at once"


def _describe_ranking(ranking: Any) -> str:
    """Put a ranking in words that follow "with"."""
    if isinstance(ranking, MeanVariance):
        return f"a charge of {figure(ranking.aversion)} on each unit of variance"
    if isinstance(ranking, Lexicographic):
        return "several criteria taken in turn"
    if isinstance(ranking, Average) and ranking.t == 1 and ranking.weight != 0.5:
        return f"a weight of {ranking.weight:g} on the high values of each estimate"
    if isinstance(ranking, str):
        name = "expected value" if ranking == "expected" else ranking.replace("_", " ")
        return f"estimates compared by their {name}"
    return "the modeller's own ranking of the estimates"
