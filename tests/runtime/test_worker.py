"""The second process, which takes the work that cannot be interrupted."""

import os
import signal
import sys
import time

import pytest
from pytest import approx

from pyomo_fuzzy import SolverError, solve
from pyomo_fuzzy.backends import highs, symbolic
from pyomo_fuzzy.runtime.deadline import Deadline, OutOfTime
from pyomo_fuzzy.runtime.worker import in_time, one_worker
from tests.support import models


def test_one_process_serves_a_call_and_brief_work_stays_here():
    with one_worker():
        other = in_time("getpid", os.getpid)
        assert in_time("getpid", os.getpid) == other != os.getpid()
        assert in_time("getpid", os.getpid, seconds=0.1) == os.getpid()
        with pytest.raises(ZeroDivisionError):
            in_time("divmod", divmod, 1, 0)
    with pytest.raises(ProcessLookupError):
        os.kill(other, 0)


def test_it_is_ended_at_the_deadline():
    with pytest.raises(OutOfTime), Deadline(0.05).enforced():
        in_time("sleep", time.sleep, 500)


def test_its_death_is_named():
    with pytest.raises(SolverError, match="The process that ran HiGHS was killed by SIGKILL"):
        in_time("HiGHS", signal.raise_signal, signal.SIGKILL)


@pytest.mark.parametrize("python", ["/bin/false", "/nowhere/python", ""])
def test_where_no_process_can_be_had_the_work_is_done_here(python, monkeypatch):
    monkeypatch.setattr(sys, "executable", python)
    monkeypatch.setattr(sys, "exec_prefix", "/nowhere")
    assert in_time("getpid", os.getpid) == os.getpid()


def test_a_host_program_is_never_started_in_place_of_python(monkeypatch, tmp_path):
    host = tmp_path / "host"
    host.write_text(f"#!/bin/sh\ntouch {tmp_path}/started\n")
    host.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(host))
    assert in_time("getpid", os.getpid) != os.getpid()
    assert not (tmp_path / "started").exists()


@pytest.mark.parametrize("banner", ["print('Welcome')", "print('x' * 10**6, end='')"])
def test_what_python_prints_as_it_starts_is_no_answer(banner, monkeypatch, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(banner)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    assert in_time("getpid", os.getpid) != os.getpid()


def test_a_large_milp_is_solved_there(monkeypatch):
    m, weights, gains = models.knapsack(14, 20)
    monkeypatch.setattr(highs, "_LARGE_MILP", 10)
    monkeypatch.setattr(highs, "_run", None)
    assert solve(m).ranked_objective == approx(models.best_knapsack(weights, gains))


def test_a_milp_that_overruns_there_keeps_its_best_plan(monkeypatch):
    monkeypatch.setattr(highs, "_LARGE_MILP", 10)
    monkeypatch.setattr(Deadline, "__reduce__", lambda _: (Deadline, ()))  # so HiGHS gets no limit
    result = solve(models.market_split(), time_limit=3, raise_on_failure=False)
    assert result.message == "The time_limit was reached." and result.ranked_objective > 1


def test_a_large_smooth_model_is_solved_there(monkeypatch):
    expected = solve(models.wavy(), method="direct")
    monkeypatch.setattr(symbolic, "_ENTRIES_A_SECOND", 1)
    monkeypatch.setattr("casadi.nlpsol", None)
    result = solve(models.wavy(), method="direct")
    assert (result.solver, result.ranked_objective) == ("ipopt", approx(expected.ranked_objective))
