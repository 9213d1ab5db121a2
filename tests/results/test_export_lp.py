import re
import subprocess

import highspy
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import FuzzyParam, OptionError, SolverError, solve
from pyomo_fuzzy.backends.choose import choose_backend
from tests.conftest import missing
from tests.support import models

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


@pytest.fixture(params=[(s, r) for s in (".lp", ".mps") for r in (by_highs, by_glpsol)])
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
    assert reread(last) == approx(805.53033, rel=1e-6)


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
