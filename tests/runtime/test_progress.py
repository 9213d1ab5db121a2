import io
import logging
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr
from pathlib import Path
from types import SimpleNamespace

import pytest

from pyomo_fuzzy import Necessity, optimal_value, solve, sweep
from pyomo_fuzzy.runtime import executors as progress
from tests.support import models


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setattr(progress, "_PAUSE", 0)


def shown(stream, **options):
    with redirect_stderr(stream):
        sweep(models.dispatch(at_least=True), Necessity, 4, **options)
    return stream.getvalue()


@pytest.mark.parametrize("stream", [Terminal, Notebook])
def test_a_watcher_sees_the_bar_fill_and_go(impatient, stream):
    _, _, first, second, *_, wiped, rest = shown(stream()).split("\r")
    assert first.startswith("[######------------------] 1/4") and "2/4" in second
    assert wiped == " " * len(first) and rest == ""


def test_executors_and_optimal_value_have_a_bar(impatient):
    with ThreadPoolExecutor(1) as pool:
        assert "3/4" in shown(Terminal(), executor=pool)
    with redirect_stderr(Terminal()) as stream:
        optimal_value(models.dispatch(), 3)
    assert "2/3" in stream.getvalue()


def test_a_log_file_and_a_run_with_tee_get_no_bar(impatient):
    assert shown(io.StringIO()) == shown(Terminal(), tee=True) == ""


def test_the_bar_waits_a_second_and_estimates_the_rest(monkeypatch):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr("tqdm.std.time", lambda: clock.now)
    with redirect_stderr(Terminal()) as stream, progress.progress(6) as advance:
        clock.now = 0.9
        advance()
        assert stream.getvalue() == ""
        clock.now = 40
        advance()
    assert "2/6, 01:20 left" in stream.getvalue()


def test_an_interrupt_wipes_the_bar(impatient):
    stream = Terminal()
    with redirect_stderr(stream), pytest.raises(KeyboardInterrupt), progress.progress(3) as advance:
        advance()
        raise KeyboardInterrupt
    assert stream.getvalue().endswith(" \r")


def test_a_terminal_that_has_gone_does_not_stop_the_jobs(impatient):
    with redirect_stderr(Terminal()) as stream, progress.progress(3) as advance:
        stream.close()
        advance()


def test_the_bar_leaves_no_thread_running():
    script = """
import sys, threading
from pyomo_fuzzy.runtime import executors
executors._is_watched = bool
with executors.progress(2) as advance:
    advance()
assert "tqdm" in sys.modules and threading.active_count() == 1
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[2])


def test_the_library_is_silent_and_imports_nothing_optional():
    script = """
import sys
import pyomo.environ as pyo
from pyomo_fuzzy import *
from tests.support import models
assert not {"matplotlib", "openpyxl", "pandas", "tqdm"} & set(sys.modules)
m = models.dispatch()
solve(m), feasibility(m), optimal_value(m, 2), sweep(m, m.demand, [300, 1000])
pyo.TransformationFactory("fuzzy.taylor_lp").apply_to(m)
m.demand = 1000
pyo.SolverFactory("fuzzy.taylor_lp").solve(m)
"""
    root = Path(__file__).parents[2]
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=root)
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")


def test_the_logger_has_each_lp_and_the_ending(caplog):
    with caplog.at_level(logging.DEBUG, logger="pyomo_fuzzy"):
        solve(models.paper(), method="paper")
    records = [record for record in caplog.records if record.name == "pyomo_fuzzy"]
    assert [record.levelname for record in records] == ["DEBUG", "DEBUG", "INFO"]
    assert records[-1].getMessage() == "optimal after 2 LPs"
