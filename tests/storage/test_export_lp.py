import random
import re
import subprocess
from pathlib import Path

import highspy
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import FuzzyParam, OptionError, SolverError, solve
from pyomo_fuzzy.backends.choose import choose_backend
from tests.conftest import missing
from tests.support import models
from tests.support.states import plain_optimum

NAMES = ["end", "free", "inflow", "nano", "e1", "RHS", "2nd", "a b", "a_b", "A_B", "Süd", "電"]
NAMES += ["sum", "BOUND", "ONE_VAR_CONSTANT", "long" * 80, "long" * 81]


def by_highs(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


def by_glpsol(path):
    try:
        program = choose_backend("glpk").executable
    except SolverError:
        missing("glpk is not installed")
    flag, report = "--lp" if path.suffix == ".lp" else "--freemps", path.with_suffix(".txt")
    subprocess.run([program, flag, path, "-o", report], check=True, capture_output=True)
    assert "OPTIMAL" in report.read_text()
    return float(re.search(r"Objective:.* = (\S+)", report.read_text())[1])


def by_cbc(path):
    report = path.with_suffix(".txt")
    command = [choose_backend("cbc").executable, path, "-solve", "-solution", report]
    subprocess.run(command, check=True, capture_output=True)
    return float(re.match(r"Optimal - objective value (\S+)", report.read_text())[1])


@pytest.fixture(params=[(s, r) for s in (".lp", ".mps") for r in (by_highs, by_glpsol, by_cbc)])
def reread(request, tmp_path):
    suffix, reader = request.param

    def optimum(iteration):
        iteration.write(tmp_path / f"step{suffix}")
        return reader(tmp_path / f"step{suffix}")

    optimum.suffix = suffix
    return optimum


def named():
    m = pyo.ConcreteModel()
    for k, name in enumerate(NAMES):
        m.add_component(name, pyo.Var(bounds=(k, 99)))
    m.min = pyo.Objective(expr=sum(m.component_data_objects(pyo.Var)) + 1000)
    m.st = pyo.Constraint(expr=(3, m.end + m.free, 4))
    return m


def test_the_papers_last_lp_has_the_papers_optimum(reread):
    assert reread(solve(models.paper(), method="paper").iterations[-1]) == approx(-49 / 6)


def test_the_last_tangent_lp_proves_the_dispatch(reread):
    last = solve(models.dispatch(), method="tangent").iterations[-1]
    assert reread(last) == approx(805.53033, rel=1e-6)  # by equal marginal costs, on SciPy


def test_integers_and_a_maximum_survive(reread):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(within=pyo.NonNegativeIntegers)
    m.k = pyo.Var(within=pyo.Integers)
    m.p = FuzzyParam(initialize=(2, 3, 4))
    m.profit = pyo.Objective(expr=m.p * m.n - m.k + 1, sense=pyo.maximize)
    m.room = pyo.Constraint(expr=2 * m.n <= 7)
    m.floor = pyo.Constraint(expr=2 * m.k >= -5)
    assert reread(solve(m).iterations[-1]) == approx(12 if reread.suffix == ".lp" else -12)


def test_keywords_and_names_that_look_alike_stay_apart(reread):
    assert reread(solve(named()).iterations[-1]) == approx(1000 + sum(range(len(NAMES))) + 2)


@pytest.mark.parametrize(
    ("suffix", "expected"),
    [
        (".lp", ["P(1)", "c_e_balance_", "cost:"]),
        (".MPS", ["P(1)", "c_e_balance_", "N  cost"]),
        (".gms", ["P_1.up = 80", "balance..", "cost..", "USING lp minimizing"]),
    ],
)
def test_the_file_has_the_users_names(suffix, expected, tmp_path):
    solve(models.dispatch(), method="tangent").iterations[0].write(path := tmp_path / f"a{suffix}")
    assert [text for text in expected if text not in path.read_text()] == []


def test_gams_names_are_legal_and_distinct_in_any_case(tmp_path):
    solve(named()).iterations[0].write(path := tmp_path / "step.gms")
    declared = re.findall(r"^(?:EQUATIONS|(?:POSITIVE )?VARIABLES)([^;]*);", path.read_text(), re.M)
    names = " ".join(declared).lower().split()
    assert len(set(names)) == len(names) == len(NAMES) + 4  # two rows, and two for the objective
    assert all(re.fullmatch(r"[a-z][a-z0-9_]{0,62}", name) for name in names)
    assert not {"free", "sum"} & set(names)


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(OptionError, match=r"\.lp, \.mps or \.gms"):
        solve(models.paper()).iterations[0].write(tmp_path / "step.txt")
    assert not list(tmp_path.iterdir())


BOUNDS = [None, -7, -2.5, 0, 1, 3.5, 6]


def with_every_kind_of_bound(seed):
    """Rows keep each variable in [−9, 9], so that its own bounds may be anything."""
    r, m = random.Random(seed), pyo.ConcreteModel()
    m.rows, variables = pyo.ConstraintList(), []
    for name in r.sample(["x", "y", "ab", "abcd", "abcdefgh", "a_long_name_of_one"], 5):
        low, high = r.choice(BOUNDS), r.choice(BOUNDS)
        low, high = (high, low) if None not in (low, high) and low > high else (low, high)
        is_whole = r.random() < 0.6 and (low != high or not low)
        m.add_component(name, pyo.Var(within=pyo.Integers if is_whole else pyo.Reals))
        variables.append(var := m.component(name))
        var.bounds = low, high
        m.rows.add((-9.5, var + 0.01 * variables[0], 9.5))
    costs = sum(r.choice([-3, -1, 0, 1, 2]) * var for var in variables)
    m.cost = pyo.Objective(expr=costs + r.choice([0, 40]) + 0.5 * variables[0])
    return m


def test_every_kind_of_bound_means_the_same_to_each_reader(reread):
    for seed in range(12):
        m = with_every_kind_of_bound(seed)
        step = solve(m).iterations[-1]
        assert reread(step) == approx(plain_optimum(m), abs=1e-6), seed


def test_a_write_that_fails_leaves_the_old_file(tmp_path, monkeypatch):
    def half(model, path, **_):
        Path(path).write_text("half")
        raise OSError("No space left on device")

    step, path = solve(models.dispatch()).iterations[-1], tmp_path / "step.lp"
    path.write_text("yesterday's")
    monkeypatch.setattr(pyo.ConcreteModel, "write", half)
    with pytest.raises(OSError, match="No space"):
        step.write(path)
    assert [own.read_text() for own in tmp_path.iterdir()] == ["yesterday's"]


@pytest.mark.parametrize(("variable", "objective"), [("x1", "e"), ("x", "int"), ("xy", "m")])
def test_short_names_are_not_misread(reread, variable, objective):
    m = pyo.ConcreteModel()
    m.add_component(variable, x := pyo.Var(bounds=(None, None if variable == "x" else 9)))
    m.add_component(objective, pyo.Objective(expr=-x))
    m.cap = pyo.Constraint(expr=x <= 7.5)
    assert reread(solve(m).iterations[-1]) == approx(-7.5)
