"""The whole crisp program, handed to a solver of the user's."""

import math

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf
from tests.support import models
from tests.support.states import refused
from tests.taylor.test_model_classes import UNIT, model

with_scip = pytest.mark.skipif(
    "scip_direct" not in pyo.SolverFactory, reason="this Pyomo has no interface to PySCIPOpt"
)


@with_scip
def test_scip_proves_a_model_with_integers_and_a_sine():
    m = model(lambda x, y, p: p * pyo.sin(x) + (y - 1) ** 2, bounds=((0, 6), (0, 3)), integer="x")
    result = pf.solve(m, method="native", solver="scip")
    least = min(2 * math.sin(k) for k in range(7))
    assert (result.status, result.method) == ("optimal", "native")
    assert result.bound <= least + 1e-7 and result.ranked_objective == approx(least)


@with_scip
def test_scip_gets_the_ranked_model():
    result = pf.solve(models.dispatch(), method="native", solver="scip")
    # By equal marginal costs, on SciPy.
    assert result.ranked_objective == approx(805.53033, abs=1e-3)


@with_scip
def test_scip_proves_that_there_is_no_plan():
    m = model(lambda x, y, p: x, lambda x, y, p: [pyo.sin(x) * pyo.cos(y) >= p], (UNIT, UNIT))
    with refused(m, pf.InfeasibleError):
        pf.solve(m, method="native", solver="scip")


@with_scip
def test_scip_takes_nested_absolute_values():
    m = model(lambda x, y, p: abs(abs(x) - 2.4), bounds=((-1, 6), UNIT), integer="x")
    assert pf.solve(m, method="native", solver="scip").ranked_objective == approx(0.4)


def test_an_lp_solver_takes_a_linear_model_whole(solver):
    m = model(lambda x, y, p: -p * x - y, lambda x, y, p: [x + y <= 3.5], ((0, 9),) * 2, "x")
    result = pf.solve(m, method="native", solver=solver)
    assert (result.status, result.ranked_objective) == ("optimal", approx(-6.5))


def test_it_needs_a_solver_by_name():
    with pytest.raises(pf.OptionError, match='solver="scip"'):
        pf.solve(models.dispatch(), method="native")
