import json
import math
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf
from pyomo_fuzzy.numbers.tabulated import as_record, from_record
from tests.support import models

FIRST_RELEASE = Path(__file__).parents[1] / "promises" / "stored"
PICTURES = {
    pf.Result: pf.plotting.convergence,
    pf.OptimalValue: pf.plotting.optimal_value,
    pf.FeasibilityReport: pf.plotting.feasibility,
    pf.Sensitivity: pf.plotting.sensitivity,
    pf.Sweep: pf.plotting.sweep,
}


def infeasible(m):
    m.few = pyo.Constraint(expr=m.make[0] <= 5)
    return pf.solve(m, raise_on_failure=False)


QUESTIONS = {
    "a plan with states": lambda m: pf.solve(m, states=[m.stock], method="tangent"),
    "no plan": infeasible,
    "range": lambda m: pf.optimal_value(m, levels=2),
    "risks": lambda m: (pf.solve(m), pf.feasibility(m))[1],
    "effects": pf.sensitivity,
    "sweep": lambda m: pf.sweep(m, m.demand[0], [(80, 90, 99), pf.LR(90, 5, 5, "power"), 900]),
}


def is_part_of(old, new):
    if isinstance(old, dict):
        return all(is_part_of(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(is_part_of, old, new))
    return old == new


def use(result, folder):
    """Print, plot and export it."""
    assert str(result) and result._repr_html_() and result.to_frame() is not None
    result.to_csv(folder / "a.csv")
    result.to_excel(folder / "a.xlsx")
    if not isinstance(result, pf.Result) or result.iterations:
        plt.close(PICTURES[type(result)](result).figure)


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_result_comes_back_whole(name, tmp_path):
    result = QUESTIONS[name](models.inventory(3))
    text = result.to_json(tmp_path / "a.json")
    stored = pf.read_result(tmp_path / "a.json")
    assert type(stored) is type(result) and stored.to_json() == text
    assert pickle.loads(pickle.dumps(stored)).to_json() == text
    if name != "sweep":  # a curved number among its values loses the name of its shape
        assert str(stored) == str(result) and stored.to_frame().equals(result.to_frame())
    use(stored, tmp_path)


@pytest.mark.parametrize("name", ["result", "optimal_value", "feasibility", "sweep"])
def test_the_files_of_the_first_release_open_whole(name, tmp_path):
    stored = pf.read_result(path := FIRST_RELEASE / f"{name}.json")
    assert is_part_of(json.loads(path.read_text()), json.loads(stored.to_json()))
    use(stored, tmp_path)


def test_a_key_is_a_name_or_a_component_and_there_are_no_lps():
    stored, m = pf.read_result(FIRST_RELEASE / "result.json"), pyo.ConcreteModel()
    m.x = pyo.Var(["coal"])
    assert stored.point["x[coal]"] == stored.point[m.x["coal"]] == 4
    assert stored.objective == pf.Triangular(20, 24, 28)
    with pytest.raises(pf.OptionError, match="no LPs"):
        stored.iterations[0].lp()


@pytest.mark.parametrize(
    "number", [pf.Triangular(1, 2, 4), pf.Trapezoidal(1, 2, 3, 5), pf.LR(5, 1, 2, "power")]
)
def test_a_stored_number_initialises_a_parameter(number):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(bounds=(1, 2)), pf.FuzzyParam(initialize=number)
    m.cost = pyo.Objective(expr=m.p * m.x)
    record = json.loads(pf.solve(m).to_json())["objective"]
    m.one, m.all = pf.FuzzyParam(initialize=record), pf.FuzzyParam([1], initialize=record)
    m.each, m.rest = pf.FuzzyParam([1], initialize={1: record}), pf.FuzzyParam([1], default=record)
    for entry in (m.one, m.all[1], m.each[1], m.rest[1]):
        assert all(entry.number.alpha_cut(a) == approx(number.alpha_cut(a)) for a in (0, 0.3, 1))


def test_an_endless_tail_stays_endless_and_has_a_rank():
    cuts = [[0, 1, "Infinity"]] + [[k / 10, 1, 1 - math.log(k / 10)] for k in range(1, 11)]
    m = pyo.ConcreteModel()
    m.p = pf.FuzzyParam(initialize={"support": [1, "Infinity"], "core": [1, 1], "cuts": cuts})
    assert m.p.number.support == (1, math.inf) and m.p.number.rank() == approx(1.5, rel=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:200], "not JSON"),
        (lambda text: "[1, 2]", "no stored result"),
        (lambda text: text.replace('"version": 1', '"version": 3'), "version 3.*Upgrade"),
        (lambda text: text.replace('"bound"', '"bond"'), "'bound' is missing"),
        (lambda text: text.replace("28.0", "21.0"), "nested cuts"),
        (lambda text: text.replace('"optimal"', '"fine"'), "damaged.*fine"),
    ],
)
def test_a_bad_file_is_refused_by_name(change, message, tmp_path):
    (tmp_path / "a.json").write_text(change((FIRST_RELEASE / "result.json").read_text()))
    with pytest.raises(pf.FuzzyDataError, match=f"a.json.*{message}"):
        pf.read_result(tmp_path / "a.json")


def test_cuts_that_a_search_left_out_of_order_are_stored_nested():
    class Searched(pf.FuzzyNumber):
        def _cut(self, alpha):
            return alpha - 1, 1 - alpha + 0.5 * (alpha == 0.5)

    assert from_record(as_record(Searched())).alpha_cut(0.4) == (-0.6, 1)
