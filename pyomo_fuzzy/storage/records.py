"""Each kind of result as nested plain data: the JSON format.

Files in this format are kept by users. Add keys if need be, but never rename or drop one.
"""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.tabulated import as_record


def of_result(result: Any) -> dict[str, Any]:
    payoff = {key.name: _by_name(ranks) for key, ranks in result.payoff.items()}
    return (
        {
            "status": str(result.status),
            "message": result.message,
            "method": result.method,
            "solver": result.solver,
            "objective": _plain(result.objective),
            "ranked_objective": result.ranked_objective,
            "bound": result.bound,
            "gap": result.gap,
            "satisfaction": float(result.satisfaction),
            "point": _by_name(result.point),
            "duals": _by_name(result.duals),
            "iterations": [
                {
                    "number": step.number,
                    "ranked_objective": step.ranked_objective,
                    "bound": step.bound,
                    "remark": step.remark,
                }
                for step in result.iterations
            ],
        }
        | ({"conflict": _by_name(result.conflict)} if result.conflict else {})
        | ({"fixed": _by_name(result.fixed)} if result.fixed else {})
        | _of_rules(result.rules)
        | _of_objectives(result.objectives)
        | ({"payoff": payoff} if payoff else {})
    )


def _of_objectives(objectives: Any) -> dict[str, Any]:
    def of_one(own: Any) -> dict[str, Any]:
        figures = {name: _plain(value) for name, value in vars(own).items() if value is not None}
        return figures | {"sense": own.sense}

    rows = {key.name: of_one(own) for key, own in objectives.items()}
    return {"objectives": rows} if rows else {}


def _of_rules(rules: Any) -> dict[str, Any]:
    """These keys came with version 2."""
    if not rules:
        return {}

    def of_rule(rule: Any) -> dict[str, Any]:
        reactions = {
            entry.name: {"mode": mode, "slope": slope} | ({"bends": _plain(bends)} if bends else {})
            for entry, mode, slope, bends in rule.reactions
        }
        return {"constant": rule.constant, "reactions": reactions}

    return {
        "rules": {var.name: of_rule(rule) for var, rule in rules.items()},
        "made_for": {
            "ranges": {entry.name: _plain(ends) for entry, *ends in rules.coverage.ranges},
            "budgets": [own._asdict() for own in rules.coverage.budgets],
        },
    }


def of_optimal_value(optimum: Any) -> dict[str, Any]:
    return {
        "cuts": [
            {
                "alpha": cut.alpha,
                "low": cut.low,
                "high": cut.high,
                "exact": cut.exact,
                "reason": cut.reason,
                "low_plan": _by_name(cut.low_plan),
                "high_plan": _by_name(cut.high_plan),
                "attained": list(cut.attained),
                "low_data": _by_name(cut.data[0]),
                "high_data": _by_name(cut.data[1]),
            }
            for cut in optimum.cuts
        ],
        "sense": optimum.cuts[0].sense,
    }


def of_feasibility(report: Any) -> dict[str, Any]:
    return {
        "constraints": [
            {"name": key.name, "possibility": possibility, "necessity": necessity}
            for key, (possibility, necessity) in report.items()
        ],
        "equalities": [key.name for key in report.equalities],
    }


def of_sensitivity(found: Any) -> dict[str, Any]:
    return {
        "ranked_objective": found.ranked_objective,
        "alpha": found.alpha,
        "message": found.message,
        "entries": [{"name": key.name, **swing._asdict()} for key, swing in found.items()],
    }


def of_sweep(sweep: Any) -> dict[str, Any]:
    return {
        "name": sweep.name,
        "values": [_plain(value) for value in sweep.values],
        "results": [of_result(result) for result in sweep.results],
    }


def of_simulation(simulation: Any, fates: Any) -> dict[str, Any]:
    names = "sets", "failure_rate", "failure_rate_error", "mean", "mean_error", "message"
    return (
        {name: getattr(simulation, name) for name in names}
        | {
            "limits": [{"name": key.name, **fate._asdict()} for key, fate in fates],
            "objective": simulation.objective.tolist(),
        }
        | ({"left_out": list(simulation.left_out)} if simulation.left_out else {})
    )


def of_comparison(comparison: Any) -> dict[str, Any]:
    return {
        "plans": [
            {
                "name": str(name),
                "objective": _plain(row.objective),
                "necessity": row.necessity,
                "simulation": row.simulation._record(),
            }
            | _of_objectives(row.objectives)
            for name, row in comparison.items()
        ]
    }


def _by_name(values: Any) -> dict[str, Any] | None:
    return None if values is None else {key.name: _plain(value) for key, value in values.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, FuzzyNumber):
        return {key: _plain(part) for key, part in as_record(value).items()}
    if isinstance(value, (tuple, list, np.ndarray)):
        return [_plain(item) for item in value]
    if isinstance(value, Real):
        return float(value) + 0.0
    return None if value is None else str(value)
