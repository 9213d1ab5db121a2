import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import FuzzyParam, LimitError, UnsupportedModelError, solve
from pyomo_fuzzy.backends.highs import Highs
from pyomo_fuzzy.taylor.run import LARGE
from pyomo_fuzzy.taylor.separable import squares
from tests.support import models


def chain(count):
    """Minimise Σ(x_i − x_i+1)² + p·Σx_i² with Σx = count. The optimum is 2·count, at x = 1."""
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(range(count)), FuzzyParam(initialize=(1, 1.5, 4))
    m.cost = pyo.Objective(
        expr=sum((m.x[i] - m.x[i + 1]) ** 2 for i in range(count - 1))
        + m.p * sum(x**2 for x in m.x.values())
    )
    m.total = pyo.Constraint(expr=sum(m.x.values()) == count)
    return m


def test_with_no_time_left_the_result_says_so_and_the_model_is_as_it_was(solver):
    m = models.dispatch()
    with pytest.raises(LimitError, match="time_limit") as caught:
        solve(m, solver=solver, time_limit=0)
    assert caught.value.result.iterations == ()
    assert m.P[1].value is None


def test_each_lp_is_given_only_the_time_that_is_left(monkeypatch):
    given, real = [], Highs.solve

    def watched(self, lp, seconds, attempt=0):
        given.append(seconds)
        return real(self, lp, seconds, attempt)

    monkeypatch.setattr(Highs, "solve", watched)
    solve(models.paper(fuzzy=False), time_limit=500)
    assert len(given) > 2 and given == sorted(given, reverse=True) and given[0] < 500


LARGE_SOLVE = """
import os, random, threading
import pyomo.environ as pyo, pyomo_fuzzy as pf
r, J, m = random.Random(0), range(12000), pyo.ConcreteModel()
m.x = pyo.Var(J, bounds=(0, 10))
m.rows = pyo.Constraint(range(8000), rule=lambda m, i: sum(m.x[j] for j in r.sample(J, 8)) == 8)
m.cost = pyo.Objective(expr=sum(r.uniform(1, 2) * m.x[j] ** 2 for j in J))
for method in ("tangent", "direct"):
    print(pf.solve(m, method=method, time_limit=1.5, raise_on_failure=False).message)
try:
    print("a child is left:", os.waitpid(-1, os.WNOHANG))
except ChildProcessError:
    print(threading.active_count(), "thread, no child")
"""


def test_nothing_runs_on_after_a_time_limit():
    ended = subprocess.run([sys.executable, "-c", LARGE_SOLVE], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    assert ended.stdout.splitlines() == ["The time_limit was reached."] * 2 + ["1 thread, no child"]


def test_under_a_time_limit_piqp_answers_from_a_process_that_can_be_ended(monkeypatch):
    monkeypatch.setattr("piqp.SparseSolver", None)
    result = solve(chain(LARGE), time_limit=500)
    assert (result.method, result.ranked_objective) == ("direct", approx(2 * LARGE))


@pytest.mark.parametrize("method", ["direct", "tangent"])
def test_a_point_far_down_a_ray_is_not_taken_for_an_optimum(method, monkeypatch):
    far, none = np.full(2, 1e17), np.empty(0)
    monkeypatch.setattr(
        "pyomo_fuzzy.taylor.direct.solve_qp", lambda *_: (False, far, none, none, np.zeros(2))
    )
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], initialize=1e17)
    m.cost = pyo.Objective(expr=(m.x[0] - m.x[1]) ** 2 - m.x[0])
    assert solve(m, method=method, raise_on_failure=False).status == "unbounded"


def test_a_sparse_block_past_the_dense_limit_stays_sparse():
    count = 2 * squares.DENSE_LIMIT
    assert solve(chain(count), method="tangent").ranked_objective == approx(2 * count)


def test_a_long_sum_times_itself_is_one_square():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2 * squares.DENSE_LIMIT), bounds=(0, 1))
    total = sum(m.x.values())
    m.cost = pyo.Objective(expr=total * total - 6 * total)
    assert solve(m).ranked_objective == approx(-9)


def test_a_dense_block_past_the_limit_is_refused_with_the_limit(monkeypatch):
    monkeypatch.setattr(squares, "DENSE_LIMIT", 4)
    m = chain(5)
    m.cost.expr += sum(m.x.values()) ** 2
    with pytest.raises(UnsupportedModelError, match=r"cost couples 5 variables.*dense.* is 4"):
        solve(m)
