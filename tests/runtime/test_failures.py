"""A solver that dies, or has no room, is named. The model is not blamed, and stays as it was."""

import errno
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf
from pyomo_fuzzy.backends.choose import choose_backend
from tests.support import models
from tests.support.processes import eventually, has_ended, script
from tests.support.states import refused

PROGRAMS = ["glpk", "cbc"]
ROOT = Path(__file__).parents[2]
LAST = "for solution; do :; done"  # both take the solution's path last


def real(name):
    return f'{choose_backend(name).executable} "$@"'


@pytest.mark.parametrize("name", PROGRAMS)
@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("kill -KILL $$", "was killed by SIGKILL, as happens when memory runs out"),
        ("kill -SEGV $$", "was killed by SIGSEGV"),
        ("sh -c 'kill -TERM $$'; exit $?", "was killed by SIGTERM"),
        ("echo no licence; exit 3", "(?s)ended with exit code 3.*no licence"),
        ("exit 0", "left no solution file"),
    ],
)
def test_a_solver_that_dies_is_named(name, text, told, tmp_path):
    m, program = models.dispatch(), script(tmp_path / "solver", text)
    with refused(m, pf.SolverError, told) as caught:
        pf.solve(m, solver=name, executable=program, raise_on_failure=False)
    assert f"{name} ({program})" in str(caught.value)


@pytest.mark.parametrize("signal", ["KILL", "ABRT"])
@pytest.mark.parametrize(
    "call",
    [
        pf.optimal_value,
        pf.sensitivity,
        lambda m, **options: pf.sweep(m, pf.Possibility, 2, **options),
        lambda m, **options: pf.compromise(m, constraints=pf.Soft(1), **options),
        lambda m, **options: pf.solve(m, method="local", **options),
        lambda m, **options: pf.solve(m, method="paper", **options),
    ],
)
def test_so_it_is_in_every_analysis(call, signal, tmp_path):
    program = script(tmp_path / "cbc", f"kill -{signal} $$")
    with pytest.raises(pf.SolverError, match=f"cbc .* killed by SIG{signal}"):
        call(models.dispatch(), solver="cbc", executable=program)


@pytest.mark.parametrize("name", PROGRAMS)
@pytest.mark.parametrize("size", ["0", "24", "-8", "-40"])
def test_half_a_solution_file_is_not_read(name, size, tmp_path):
    text = f'{real(name)}; {LAST}; truncate -s {size} "$solution"'
    with pytest.raises(pf.SolverError, match=f"{name} .* left half a solution file"):
        pf.solve(models.dispatch(), solver=name, executable=script(tmp_path / "solver", text))


@pytest.mark.parametrize("signal", ["KILL", "SEGV"])
def test_one_death_costs_nothing(signal, tmp_path):
    text = f"mkdir {tmp_path}/once && kill -{signal} $$; exec {real('cbc')}"
    result = pf.solve(models.dispatch(), solver="cbc", executable=script(tmp_path / "cbc", text))
    # By equal marginal costs, on SciPy.
    assert result.ranked_objective == approx(805.53033, abs=1e-5)


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_full_temporary_folder_is_named(name, tmp_path, monkeypatch):
    def no_room(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(Path, "write_text", no_room)
    with pytest.raises(pf.SolverError, match=f"{name} .*{tmp_path}: No space left.*TMPDIR"):
        pf.solve(models.dispatch(), solver=name)
    assert not list(tmp_path.iterdir())


def test_so_is_one_that_fills_while_the_solver_writes(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
    program = script(tmp_path / "cbc", f'{LAST}; touch "$solution"')
    with pytest.raises(pf.SolverError, match=r"temporary folder .* is full"):
        pf.solve(models.dispatch(), solver="cbc", executable=program)


def test_the_children_of_a_solver_end_at_the_deadline(tmp_path):
    program = script(tmp_path / "cbc", f"sleep 5000 & echo $! > {tmp_path}/child; wait")
    with pytest.raises(pf.LimitError, match="time_limit"):
        pf.solve(models.dispatch(), solver="cbc", executable=program, time_limit=0.5)
    assert has_ended(tmp_path / "child")


def test_they_end_when_it_dies(tmp_path):
    program = script(tmp_path / "cbc", f"sleep 5000 & echo $! > {tmp_path}/child; kill -KILL $$")
    with pytest.raises(pf.SolverError, match="SIGKILL"):
        pf.solve(models.dispatch(), solver="cbc", executable=program)
    assert has_ended(tmp_path / "child")


def test_they_end_when_the_users_script_is_killed(tmp_path):
    text = f"sleep 5000 & sleep 1; echo $! > {tmp_path}/child; touch {tmp_path}/begun; wait"
    call = f"solve(dispatch(), solver='cbc', executable={script(tmp_path / 'cbc', text)!r})"
    code = f"from pyomo_fuzzy import solve; from tests.support.models import dispatch; {call}"
    environment = {**os.environ, "TMPDIR": str(tmp_path)}
    user = subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, env=environment)
    try:
        assert eventually((tmp_path / "begun").exists)
    finally:
        user.kill()
        user.wait()
    assert has_ended(tmp_path / "child")


def test_a_proof_that_is_lost_to_crashes_does_not_pass_for_a_local_optimum(tmp_path):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(-2, 3))
    m.cost = pyo.Objective(expr=sum((j - 1.5) * m.x[j] * m.x[(j + 1) % 4] for j in m.x))
    m.cap = pyo.Constraint(expr=m.x[0] * m.x[2] + m.x[1] * m.x[3] >= 1)
    count = f"echo >> {tmp_path}/runs"
    counted = script(tmp_path / "cbc", f"{count}; {real('cbc')}")
    pf.solve(m.clone(), solver="cbc", executable=counted)
    runs = len((tmp_path / "runs").read_text())
    text = f"{count}; [ $(wc -l < {tmp_path}/runs) -gt {runs + 1} ] && kill -SEGV $$"
    with pytest.raises(pf.SolverError, match="SIGSEGV"):
        pf.solve(m, solver="cbc", executable=script(tmp_path / "cbc", f"{text}; {real('cbc')}"))
