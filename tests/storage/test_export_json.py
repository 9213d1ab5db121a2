"""Version 1 of the JSON format. Users keep these files: add keys here, but change none."""

import json
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import (
    LR,
    FuzzyParam,
    FuzzyVar,
    PiecewiseLinear,
    Triangular,
    feasibility,
    optimal_value,
    solve,
    sweep,
)


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 5), initialize=3)
    m.p = FuzzyParam(initialize=(1, 2, 3))
    m.d = FuzzyParam(initialize=(0, 3, 6))
    m.cost = pyo.Objective(expr=m.p * m.x)
    m.need = pyo.Constraint(expr=m.x >= m.d)
    return m


def strictly(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


SOLVED = {
    "status": "optimal",
    "message": "",
    "method": "paper",
    "solver": "highs",
    "objective": {"support": [3, 9], "core": [6, 6], "cuts": [[0, 3, 9], [1, 6, 6]]},
    "ranked_objective": 6,
    "bound": 6,
    "gap": 0,
    "satisfaction": 1,
    "point": {"x": 3},
    "duals": {"need": 2},
    "iterations": [{"number": 1, "ranked_objective": 6, "bound": 6, "remark": ""}],
}
SOLVED["objectives"] = {"cost": {"value": SOLVED["objective"], "rank": 6, "sense": 1}}


def test_a_result(m, tmp_path):
    text = solve(m, method="paper").to_json(tmp_path / "result.json")
    assert strictly(text) == {"format": "pyomo_fuzzy.result", "version": 1, **SOLVED}
    assert (tmp_path / "result.json").read_text() == text


def test_a_sweep(m):
    values = [np.array([0, 3, 6]), Triangular(2, 3, 4), np.int64(3)]
    assert strictly(sweep(m, m.d, values, method="paper").to_json()) == {
        "format": "pyomo_fuzzy.sweep",
        "version": 1,
        "name": "d",
        "values": [
            [0, 3, 6],
            {"support": [2, 4], "core": [3, 3], "cuts": [[0, 2, 4], [1, 3, 3]]},
            3,
        ],
        "results": [SOLVED] * 3,
    }


def test_an_optimal_value(m):
    exact = {"exact": True, "reason": ""}
    plans = {"low_plan": {"x": 3}, "high_plan": {"x": 3}}
    record = strictly(optimal_value(m, 2).to_json())
    assert record.pop("sense") == 1
    assert [cut.pop("attained") for cut in record["cuts"]] == [[0, "Infinity"], [6, 6]]
    assert [cut.pop("low_data")["d"] for cut in record["cuts"]] == [0, 3]
    assert [cut.pop("high_data")["d"] for cut in record["cuts"]] == [6, 3]
    assert record == {
        "format": "pyomo_fuzzy.optimal_value",
        "version": 1,
        "cuts": [
            {"alpha": 0, "low": 0, "high": "Infinity", "low_plan": {"x": 0}, "high_plan": None}
            | exact,
            {"alpha": 1, "low": 6, "high": 6} | plans | exact,
        ],
    }


def test_a_feasibility_report(m):
    m.x.value = 4.5
    assert strictly(feasibility(m).to_json()) == {
        "format": "pyomo_fuzzy.feasibility",
        "version": 1,
        "constraints": [{"name": "need", "possibility": 1, "necessity": approx(0.5)}],
        "equalities": [],
    }


def test_no_plan_is_null(m):
    m.d = 9
    record = strictly(solve(m, raise_on_failure=False).to_json())
    assert (record["objective"], record["ranked_objective"], record["point"]) == (None, None, {})
    assert float(record["gap"]) == math.inf


def test_a_curved_objective_has_its_cuts_and_endless_support(m):
    m.p = LR(2, 1, 2, shape="gaussian")
    objective = strictly(solve(m).to_json())["objective"]
    assert objective["support"] == ["-Infinity", "Infinity"]
    reach = 3 * math.sqrt(math.log(2))
    assert objective["cuts"][5] == approx([0.5, 6 - reach, 6 + 2 * reach])


def test_a_kink_is_among_the_cuts(m):
    m.p = PiecewiseLinear([(1, 0), (2, 0.25), (3, 1), (7, 0)])
    assert [0.25, 6, 18] in strictly(solve(m).to_json())["objective"]["cuts"]


def test_a_fuzzy_decision_is_a_fuzzy_number():
    m = pyo.ConcreteModel()
    m.x = FuzzyVar()
    m.b = FuzzyParam(initialize=(1, 2, 4))
    m.cost = pyo.Objective(expr=m.x)
    m.row = pyo.Constraint(expr=m.x == m.b)
    assert strictly(solve(m).to_json())["point"]["x"]["cuts"] == [[0, 1, 4], [1, 2, 2]]
