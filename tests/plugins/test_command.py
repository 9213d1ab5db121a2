"""`pyomo solve`, run as a user runs it."""

import json
import os
import subprocess
import sys
from pathlib import Path

from pytest import approx

from pyomo_fuzzy import SolverError
from pyomo_fuzzy.backends.choose import choose_backend
from tests.conftest import missing

MODEL = """
import pyomo.environ as pyo
from pyomo_fuzzy import FuzzyParam

model = m = pyo.AbstractModel()
m.J = pyo.Set()
m.c = FuzzyParam(m.J)
m.b = FuzzyParam()
m.x = pyo.Var(m.J, bounds=lambda m, j: (0, 2 * m.b))
m.cost = pyo.Objective(rule=lambda m: sum(m.x[j] ** 2 - m.c[j] * m.x[j] for j in m.J))
m.total = pyo.Constraint(rule=lambda m: sum(m.x.values()) <= m.b)
m.each = pyo.Constraint(m.J, rule=lambda m, j: m.x[j] <= m.c[j])
"""
DATA = """
set J := a b;
param c := a (3,4,5) b (4,5,10);
param b := (1,3,5);
"""


def test_pyomo_solve_with_the_transformation_and_a_summary(tmp_path):
    """Minimise a² − 4a + b² − 6b with a + b ≤ 3: the optimum is −11, at (1, 2)."""
    try:
        folder = Path(choose_backend("glpk").executable).parent
    except SolverError:
        missing("glpk is not installed")
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "data.dat").write_text(DATA)
    words = "solve --transform=fuzzy.taylor_lp --solver=glpk --summary --json model.py data.dat"
    run = subprocess.run(
        [sys.executable, "-m", "pyomo.scripting.pyomo_main", *words.split()],
        cwd=tmp_path,
        env=os.environ | {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert "Solution Summary" in run.stdout and "ERROR" not in run.stdout + run.stderr
    solution = json.loads((tmp_path / "results.json").read_text())["Solution"][1]
    assert [entry["Value"] for entry in solution["Objective"].values()] == approx([-11])
    assert [solution["Variable"][name]["Value"] for name in ("x[a]", "x[b]")] == approx([1, 2])
