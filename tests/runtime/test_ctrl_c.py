"""A real SIGINT, while a solver has control of a problem that it cannot finish."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_fuzzy import solve, sweep
from pyomo_fuzzy.backends import command_line, highs, symbolic
from pyomo_fuzzy.runtime import executors
from pyomo_fuzzy.runtime.worker import in_time
from pyomo_fuzzy.taylor.run import Run
from tests.support import models
from tests.support.processes import has_ended, script
from tests.support.states import refused


@contextmanager
def pressed_in(owner, name, patch):
    """Press Ctrl-C a moment after this function is first called. Yields what it has returned."""
    original, presses, returned = getattr(owner, name), [], []

    def soon(*arguments, **keywords):
        if not presses:
            presses.append(subprocess.Popen(["sh", "-c", f"sleep 0.7; kill -INT {os.getpid()}"]))
        returned.append(original(*arguments, **keywords))
        return returned[-1]

    patch.setattr(owner, name, soon)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield returned
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        for press in presses:
            press.kill()
            press.wait()
        signal.signal(signal.SIGINT, before)


# A press that is put off until the solver ends would never be answered, as there is no limit.
@pytest.mark.parametrize("name", ["highs", "glpk", "cbc", "appsi_highs", "appsi_cbc", "scip"])
def test_a_milp_stops(name, monkeypatch):
    if name == "scip" and "scip_direct" not in pyo.SolverFactory:
        pytest.skip("this Pyomo has no interface to PySCIPOpt")
    m = models.market_split()
    with pressed_in(Run, "solve_lp", monkeypatch) as answers, refused(m, KeyboardInterrupt):
        solve(m, solver=name)
    assert answers == []


def test_a_milp_in_the_second_process_stops(monkeypatch):
    monkeypatch.setattr(highs, "_LARGE_MILP", 10)
    m = models.market_split()
    with pressed_in(highs.Highs, "solve", monkeypatch), refused(m, KeyboardInterrupt):
        solve(m)


def test_a_large_lp_stops_before_its_end(monkeypatch):
    r, m, runs = np.random.default_rng(0), pyo.ConcreteModel(), []
    m.x = pyo.Var(range(12_000), bounds=(0, 1))
    m.rows = pyo.ConstraintList()
    for columns in r.integers(0, len(m.x), (9000, 8)).tolist():
        m.rows.add(sum(r.uniform(1, 9) * m.x[j] for j in columns) <= 14)
    m.gain = pyo.Objective(expr=sum(r.uniform(1, 9) * x for x in m.x.values()), sense=pyo.maximize)
    run = highs._run
    monkeypatch.setattr(highs, "_run", lambda own, *rest: runs.append(own) or run(own, *rest))
    with pressed_in(highs, "_run", monkeypatch), pytest.raises(KeyboardInterrupt):
        solve(m)
    assert [own.getModelStatus().name for own in runs] == ["kInterrupt"]


def test_ipopt_does_not_swallow_it(monkeypatch):
    m, count = pyo.ConcreteModel(), 2500
    m.x = pyo.Var(range(count), initialize=-1.2)
    valleys = (100 * (m.x[j] - m.x[j - 1] ** 2) ** 2 + (1 - m.x[j]) ** 2 for j in range(1, count))
    m.cost = pyo.Objective(expr=sum(valleys))
    with pressed_in(symbolic, "_ipopt", monkeypatch) as points, refused(m, KeyboardInterrupt):
        solve(m)
    assert points == []


def test_a_factorisation_in_the_second_process_stops(monkeypatch):
    own = sys.modules[__name__]
    with pressed_in(own, "in_time", monkeypatch), pytest.raises(KeyboardInterrupt):
        in_time("sleep", time.sleep, 5000)


def test_the_children_of_a_solver_stop_too(tmp_path, monkeypatch):
    cbc = script(tmp_path / "cbc", f"sleep 5000 & echo $! > {tmp_path}/child; wait")
    with pressed_in(command_line, "run_program", monkeypatch), pytest.raises(KeyboardInterrupt):
        solve(models.dispatch(), solver="cbc", executable=cbc)
    assert has_ended(tmp_path / "child")


@pytest.mark.parametrize(
    ("pool", "name"),
    [(ThreadPoolExecutor, "highs"), (ThreadPoolExecutor, "cbc"), (ProcessPoolExecutor, "highs")],
)
def test_the_jobs_of_a_pool_stop_too(pool, name, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    m = models.market_split()
    m.weight = pyo.Param(initialize=1, mutable=True)
    m.cost.expr *= m.weight
    with pressed_in(executors, "awaited", monkeypatch), pool(1) as executor:
        with pytest.raises(KeyboardInterrupt):
            sweep(m, m.weight, [1, 2, 3], executor, solver=name)
        executor.shutdown()  # it waits for the jobs that have begun
    assert not list(tmp_path.glob("pyomo_fuzzy_*"))
