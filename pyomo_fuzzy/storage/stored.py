"""From a stored JSON file back to a result, with names in place of the model's components."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_fuzzy.adjustable.policy import Budgeted, Coverage, Policy, Range, Reaction, Rule
from pyomo_fuzzy.errors import FuzzyDataError, OptionError
from pyomo_fuzzy.evaluation.comparison import Compared, Comparison
from pyomo_fuzzy.evaluation.feasibility import Degrees, FeasibilityReport
from pyomo_fuzzy.evaluation.simulation import Simulation, ViolationStats
from pyomo_fuzzy.modeling.maps import ByName, Name
from pyomo_fuzzy.numbers.tabulated import from_record
from pyomo_fuzzy.parametric.sensitivity import Sensitivity, Swing
from pyomo_fuzzy.parametric.sweep import Sweep
from pyomo_fuzzy.parametric.value_cuts import OptimalValue, ValueCut
from pyomo_fuzzy.solving.iteration import Iteration
from pyomo_fuzzy.solving.objectives import GOAL, Achieved, Objectives, Payoff
from pyomo_fuzzy.solving.result import Result
from pyomo_fuzzy.storage.export import PathLike
from pyomo_fuzzy.storage.exportable import VERSION
from pyomo_fuzzy.taylor.run import Status

Record = Mapping[str, Any]


def read_result(path: PathLike) -> Any:
    """Open a result that `to_json` stored, in this release or an earlier one.

    It prints, plots and exports as the original did. Its keys are the components' names, and a
    component of that name serves as a key too. The file does not hold the iterations' LPs.

    Returns:
        A `Result`, `OptimalValue`, `FeasibilityReport`, `Sensitivity`, `Sweep`, `Simulation`
        or `Comparison`.

    Raises:
        FuzzyDataError: If the file cannot be read, is no result, or is from a later release.
    """
    record = _loaded(path)
    kind, version = record.get("format"), record.get("version")
    if not isinstance(kind, str) or not kind.startswith("pyomo_fuzzy."):
        raise FuzzyDataError(f'{path} is no stored result: it has no "format" of pyomo_fuzzy.')
    if not isinstance(version, (int, float)) or not version >= 1:
        raise FuzzyDataError(f"{path} is damaged: its version is {version!r}.")
    if version > VERSION or kind not in _READERS:
        raise FuzzyDataError(
            f"{path} is {kind}, version {version}, which this release does not know. It reads "
            f"{', '.join(_READERS)} up to version {VERSION}. Upgrade pyomo_fuzzy."
        )
    try:
        return _READERS[kind](record)
    except KeyError as error:
        raise FuzzyDataError(f"{path} is damaged: the key {error} is missing.") from None
    except (TypeError, ValueError, AttributeError, OverflowError, FuzzyDataError) as error:
        raise FuzzyDataError(f"{path} is damaged: {error}") from None


def _loaded(path: PathLike) -> Record:
    try:
        record = json.loads(Path(path).read_bytes())
    except TypeError:
        raise OptionError(f"read_result takes a path, not {type(path).__name__}.") from None
    except OSError as error:
        raise FuzzyDataError(f"{path!s:.200} cannot be read: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise FuzzyDataError(
            f"{path} is not JSON ({error}). Results are stored by to_json."
        ) from None
    return record if isinstance(record, dict) else {}


def _iteration(record: Record) -> Iteration:
    value, bound = float(record["ranked_objective"]), float(record["bound"])
    return Iteration(int(record["number"]), value, bound, str(record["remark"]))


def _number(value: Any) -> Any:
    """A float, which is text if it is not finite; a fuzzy number; or None."""
    return None if value is None else from_record(value) if type(value) is dict else float(value)


def _by_name(values: Record | None, convert: Callable[[Any], Any] = _number) -> Any:
    return None if values is None else ByName((k, convert(v)) for k, v in values.items())


def _result(record: Record) -> Result:
    objective, payoff = record["objective"], record.get("payoff", {})
    return Result(
        status=Status(record["status"]),
        message=str(record["message"]),
        objective=None if objective is None else from_record(objective),
        ranked_objective=None if objective is None else float(record["ranked_objective"]),
        bound=float(record["bound"]),
        gap=float(record["gap"]),
        iterations=tuple(map(_iteration, record["iterations"])),
        point=_by_name(record["point"] or {}),
        duals=_by_name(record["duals"] or {}, float),
        method=str(record["method"]),
        solver=str(record["solver"]),
        satisfaction=float(record["satisfaction"]),
        conflict=_by_name(record.get("conflict", {}), str),
        _rules=_rules(record["rules"], record["made_for"]) if "rules" in record else None,
        _objectives=_objectives(record),
        _fixed=list(_by_name(record.get("fixed", {}), float).items()),
        _payoff=Payoff.of(
            ((name, _by_name(ranks).items()) for name, ranks in payoff.items()), None
        ),
    )


def _objectives(record: Record) -> Objectives:
    """The first two releases stored none."""

    def achieved(own: Record) -> Achieved:
        goal = (_number(own.get(name)) for name in GOAL)
        return Achieved(from_record(own["value"]), float(own["rank"]), int(own["sense"]), *goal)

    return Objectives((name, achieved(own)) for name, own in record.get("objectives", {}).items())


def _rules(rules: Record, made_for: Record) -> Policy:
    def reaction(name: str, own: Record) -> Reaction:
        bends = tuple((float(at), float(weight)) for at, weight in own.get("bends", ()))
        return Reaction(Name(name), float(own["mode"]), float(own["slope"]), bends)

    def rule(name: str, own: Record) -> Rule:
        reactions = tuple(reaction(*pair) for pair in own["reactions"].items())
        return Rule(Name(name), float(own["constant"]), reactions)

    ranges = [Range(Name(name), *map(float, ends)) for name, ends in made_for["ranges"].items()]
    budgets = [Budgeted(float(own["budget"]), list(own["entries"])) for own in made_for["budgets"]]
    if any(k not in range(len(ranges)) for own in budgets for k in own.entries):
        raise ValueError("a budget has an entry that is not among the ranges.")
    return Policy((rule(*pair) for pair in rules.items()), Coverage(ranges, budgets))


def _optimal_value(record: Record) -> OptimalValue:
    """The first release stored no attained range, no data and no sense."""

    def cut(own: Record) -> ValueCut:
        least, most = map(float, own.get("attained", (math.nan, math.nan)))
        return ValueCut(
            alpha=float(own["alpha"]),
            low=float(own["low"]),
            high=float(own["high"]),
            low_plan=_by_name(own["low_plan"]),
            high_plan=_by_name(own["high_plan"]),
            exact=bool(own["exact"]),
            reason=str(own["reason"]),
            attained_low=least,
            attained_high=most,
            low_data=_by_name(own.get("low_data")),
            high_data=_by_name(own.get("high_data")),
            sense=int(record.get("sense", 0)),
        )

    if not record["cuts"]:
        raise ValueError("it has no cuts.")
    return OptimalValue(tuple(map(cut, record["cuts"])))


def _feasibility(record: Record) -> FeasibilityReport:
    rows = [
        (Name(row["name"]), Degrees(float(row["possibility"]), float(row["necessity"])))
        for row in record["constraints"]
    ]
    equal = set(record.get("equalities", ()))
    return FeasibilityReport(rows, None, [name for name, _ in rows if name in equal])


def _sensitivity(record: Record) -> Sensitivity:
    def swing(row: Record) -> Swing:
        low, high, distance = (float(row[name]) for name in ("low", "high", "swing"))
        return Swing(low, high, distance, bool(row["estimated"]))

    swings = [(Name(row["name"]), swing(row)) for row in record["entries"]]
    centre, alpha = float(record["ranked_objective"]), float(record["alpha"])
    return Sensitivity(swings, None, centre, alpha, str(record["message"]))


def _sweep(record: Record) -> Sweep:
    def value(given: Any) -> Any:
        if isinstance(given, list):
            return tuple(map(value, given))
        is_text = isinstance(given, str) and given not in ("Infinity", "-Infinity", "NaN")
        return given if is_text else _number(given)

    values, results = tuple(map(value, record["values"])), tuple(map(_result, record["results"]))
    if len(values) != len(results) or not values:
        raise ValueError(f"it has {len(values)} values and {len(results)} results.")
    return Sweep(str(record["name"]), values, results)


def _simulation(record: Record) -> Simulation:
    fates = [
        (Name(row["name"]), ViolationStats(*(float(row[name]) for name in ViolationStats._fields)))
        for row in record["limits"]
    ]
    objective = np.array([float(value) for value in record["objective"]])
    rate, left_out = float(record["failure_rate"]), list(map(int, record.get("left_out", ())))
    return Simulation(fates, None, rate, objective, str(record["message"]), left_out=left_out)


def _comparison(record: Record) -> Comparison:
    def row(own: Record) -> Compared:
        objective = None if own["objective"] is None else from_record(own["objective"])
        played = _simulation(own["simulation"])
        return Compared(objective, float(own["necessity"]), played, _objectives(own))

    if not record["plans"]:
        raise ValueError("it has no plans.")
    return Comparison({str(own["name"]): row(own) for own in record["plans"]})


_READERS: dict[str, Callable[[Record], Any]] = {
    "pyomo_fuzzy.result": _result,
    "pyomo_fuzzy.optimal_value": _optimal_value,
    "pyomo_fuzzy.feasibility": _feasibility,
    "pyomo_fuzzy.sensitivity": _sensitivity,
    "pyomo_fuzzy.sweep": _sweep,
    "pyomo_fuzzy.simulation": _simulation,
    "pyomo_fuzzy.comparison": _comparison,
}
