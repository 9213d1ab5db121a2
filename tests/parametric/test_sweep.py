import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import (
    LR,
    FuzzyParam,
    Necessity,
    OptionError,
    SolverError,
    Triangular,
    UnsupportedModelError,
    fuzzy_value,
    optimal_value,
    sweep,
)
from pyomo_fuzzy.solving import context as study
from tests.support import models, vignette


def ranked(results):
    return [result.ranked_objective for result in results]


def test_fuzzylp_sweep_of_satisfaction(solver):
    m, rows = vignette.soft_rows()
    table = sweep(m, "satisfaction", 5, constraints=rows, solver=solver)
    assert table.values == (0, 0.25, 0.5, 0.75, 1)
    assert ranked(table) == approx([12.947368, 12, 10.992968, 9.949367, 8.905767], abs=1e-6)
    assert m.x[1].value is None


def test_a_sweep_of_necessity_climbs_the_demand():
    m = models.dispatch(at_least=True)
    for table in (
        sweep(m, Necessity, [0, 0.9]),
        sweep(m, "level", [0, 0.9], constraints={m.balance: Necessity(0)}),
    ):
        # The demand at 0.9 is 283.4 + 0.9·(320 − 283.4).
        assert [sum(result.point.values()) for result in table] == approx([283.4, 316.34])


def test_an_infeasible_point_is_a_row_and_the_parameter_keeps_its_value():
    m = models.dispatch()
    table = sweep(m, m.demand, [(265, 283.4, 320), 1000])
    assert [result.status for result in table] == ["optimal", "infeasible"]
    assert ranked(table) == [approx(805.53033), None]  # by equal marginal costs, on SciPy
    assert "infeasible" in str(table).splitlines()[2]
    assert fuzzy_value(m.demand) == Triangular(265, 283.4, 320)


@pytest.mark.parametrize(
    ("use", "optimum", "readings"),
    [
        (lambda m: m.x**2 - 2 * m.k * m.x, lambda k: -(k**2), 1),
        (lambda m: m.x**2 - m.k * m.p * m.x, lambda k: -((2.25 * k) ** 2) / 4, None),
        (lambda m: m.k * (m.x - m.p) ** 2, lambda k: k * (35 / 6 - 2.25**2), None),
        (lambda m: m.x**2 - 2 * m.x / m.k, lambda k: -1 / k**2, None),
        (lambda m: (m.x - 1) ** 2 + pyo.Expr_if(m.k >= 2, 5, 0), lambda k: 5 * (k >= 2), None),
        (lambda m: m.x.setlb(m.k) or m.x, lambda k: k, None),
    ],
)
def test_a_crisp_parameter_may_be_used_in_any_way(use, optimum, readings, monkeypatch):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.k = pyo.Param(mutable=True, initialize=7)
    m.p = FuzzyParam(initialize=(1, 2, 4))
    m.cost = pyo.Objective(expr=use(m))
    calls, read = [], study.read
    monkeypatch.setattr(study, "read", lambda *a, **k: calls.append(1) or read(*a, **k))
    assert ranked(sweep(m, m.k, [1, 2, 3])) == approx([optimum(k) for k in (1, 2, 3)])
    assert m.k.value == 7
    assert readings in (None, len(calls))


@pytest.mark.parametrize("over", ["satisfaction", "level", "demand", 3])
def test_a_sweep_of_nothing_is_refused(over):
    with pytest.raises(OptionError):
        sweep(models.dispatch(), over, [0, 1])


@pytest.fixture(params=["processes", "dask"])
def executor(request):
    if request.param == "processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool
        return
    from distributed import Client, LocalCluster

    settings = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **settings) as cluster, Client(cluster) as client:
        yield client.get_executor()


def test_an_executor_gives_the_serial_results(executor):
    m = models.dispatch(at_least=True)
    here, there = (optimal_value(m, 4, executor=where) for where in (None, executor))
    for alpha in here.levels:
        assert there.alpha_cut(alpha) == approx(here.alpha_cut(alpha), rel=1e-12)
    here, there = (sweep(m, Necessity, 4, executor=where) for where in (None, executor))
    for own, other in zip(here, there, strict=True):
        assert list(other.point.values()) == approx(list(own.point.values()), rel=1e-12)


def test_a_worker_that_dies_is_an_error_that_names_the_level():
    spawn = multiprocessing.get_context("spawn")
    with (
        ProcessPoolExecutor(1, spawn, initializer=os._exit, initargs=(1,)) as pool,
        pytest.raises(SolverError, match=r"no answer for the level 0.*died"),
    ):
        optimal_value(models.dispatch(), 3, executor=pool)


def test_a_level_that_the_data_cannot_take_is_a_row_with_the_reason():
    m = pyo.ConcreteModel()
    m.x, m.d = pyo.Var(), FuzzyParam(initialize=LR(100, 10, 20, shape="gaussian"))
    m.cost, m.need = pyo.Objective(expr=m.x), pyo.Constraint(expr=m.x >= m.d)
    first, last = sweep(m, Necessity, 2)
    assert (first.ranked_objective, last.status) == (approx(100), "limit")
    assert "unbounded support" in last.message
    with pytest.raises(UnsupportedModelError, match="unbounded support"):
        sweep(m, Necessity, [1])
