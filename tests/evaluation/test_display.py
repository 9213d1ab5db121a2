import io
import re

import pyomo.environ as pyo
import pytest

from pyomo_fuzzy import FuzzyParam, FuzzyVar, display
from tests.support.states import rank, state, taylor_lp


def shown(model):
    before = state(model)
    display(model, stream := io.StringIO())
    assert state(model) == before
    lines = (re.split(r"\s{2,}", line) for line in stream.getvalue().splitlines())
    return {name: cells for name, *cells in lines}


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.p = FuzzyParam(initialize=(1, 2, 4))
    m.x = pyo.Var(within=pyo.NonNegativeReals, bounds=(-1, 3 * m.p), initialize=2)
    m.cost = pyo.Objective(expr=m.p * m.x)
    m.need = pyo.Constraint(expr=m.x >= m.p)
    m.part = pyo.Block()
    m.part.range = pyo.Constraint(expr=(1, m.p * m.x, 10 * m.p))
    return m


def test_fuzzy_sides_and_bounds_are_evaluated(m):
    m.both = pyo.Constraint(expr=m.x + 1 <= m.p * m.x)
    m.same = pyo.Constraint(expr=m.p == m.x)
    rows = shown(m)
    assert rows["x"] == ["0", "2", "Triangular(3, 6, 12)", "False", "NonNegativeReals"]
    assert rows["cost"] == ["minimize", "Triangular(2, 4, 8)"]
    assert rows["need"] == ["Triangular(1, 2, 4)", "2", "-"]
    assert rows["part.range"] == ["1", "Triangular(2, 4, 8)", "Triangular(10, 20, 40)"]
    assert rows["both"] == ["-", "3", "Triangular(2, 4, 8)"]
    assert rows["same"] == ["Triangular(1, 2, 4)", "2", "Triangular(1, 2, 4)"]


@pytest.mark.parametrize("transform", [rank, taylor_lp])
def test_a_transformed_model_shows_as_it_was_written(m, transform):
    before = shown(m)
    transform(m)
    m.x.value = 2
    assert shown(m) == before


def test_what_has_no_value_is_a_question_mark(m, caplog):
    m.x.value = None
    m.zero = pyo.Var(initialize=0)
    m.empty, m.blank = FuzzyParam(), pyo.Param(mutable=True)
    m.y = pyo.Var(bounds=(m.blank, m.empty))
    m.odd = pyo.Constraint(expr=pyo.log(m.zero) <= m.p / m.zero)
    m.root = pyo.Constraint(expr=(m.zero - 1) ** 0.5 <= m.empty)
    m.always = pyo.Constraint(expr=pyo.Constraint.Feasible)
    rows = shown(m)
    assert rows["cost"] == ["minimize", "?"]
    assert rows["need"] == ["Triangular(1, 2, 4)", "?", "-"]
    assert rows["y"][:3] == ["?", "?", "?"]
    assert rows["odd"] == rows["root"] == ["-", "?", "?"]
    assert not caplog.records


def test_a_fuzzy_variable_is_one_row():
    m = pyo.ConcreteModel()
    m.x = FuzzyVar([1, 2], bounds=(0, 9), initialize={1: (1, 2, 3)})
    m.row = pyo.Constraint([1, 2], rule=lambda m, i: 2 * m.x[i] <= 7)
    rows = shown(m)
    assert rows["x[1]"] == ["0", "Triangular(1, 2, 3)", "9", "False", "FuzzyVar"]
    assert (rows["row[1]"], rows["row[2]"]) == (["-", "Triangular(2, 4, 6)", "7"], ["-", "?", "7"])
    assert not any("ends" in name for name in rows)


def test_it_prints_to_standard_output_by_default(capsys):
    display(pyo.ConcreteModel(name="empty"))
    assert capsys.readouterr().out == "Model empty\n"
