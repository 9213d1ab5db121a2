import gc
import json
import pickle
import weakref

import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import ModelError, Necessity, feasibility, last_result, solve, sweep
from tests.support import models

NAMES = [f"P[{unit}]" for unit in range(6)]


def test_results_keep_their_names_after_the_model_is_dropped():
    m = models.dispatch(at_least=True)
    result, risks, table = solve(m), feasibility(m), sweep(m, Necessity, 2)
    del m
    gc.collect()
    assert list(json.loads(result.to_json())["point"]) == NAMES
    assert list(table.to_frame().columns[-6:]) == NAMES
    assert [key.name for key in risks] == ["balance"]


def test_a_solved_model_is_freed_with_its_result():
    m = models.dispatch()
    solve(m)
    watcher = weakref.ref(m)
    del m
    gc.collect()
    assert watcher() is None


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_has_no_result_of_its_own(copy):
    m = pyo.ConcreteModel()
    m.part = pyo.Block()
    m.part.x = pyo.Var(bounds=(1, 2))
    m.part.cost = pyo.Objective(expr=m.part.x)
    assert solve(m) is last_result(m) and solve(m.part) is last_result(m.part)
    for block in (twin := copy(m), twin.part):
        with pytest.raises(ModelError, match="no result yet"):
            last_result(block)


def test_a_name_serves_as_a_key():
    m = models.dispatch(at_least=True)
    result = solve(m)
    # By equal marginal costs, on SciPy.
    assert (result.point["P[3]"], result.duals["balance"]) == approx((10, 3.473031))
    # The plan makes the rank, 287.95, and (287.95 − 283.4)/(320 − 283.4) = 0.124317.
    assert feasibility(m)["balance"].necessity == approx(0.124317, abs=1e-6)
    assert "P[4]" in result.point and "P[9]" not in result.point
    assert result.point.get("balance") is None
