"""The library prints nothing, and reads no settings that it was not given."""

import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import solve
from tests.support import models

pytestmark = pytest.mark.filterwarnings("error")


def test_ipopt_is_silent_about_a_redundant_equality(capfd):
    m = models.wavy()
    m.total = pyo.Constraint(expr=m.x[0] + m.x[1] == 3)
    m.twice = pyo.Constraint(expr=2 * m.x[0] + 2 * m.x[1] == 6)
    assert solve(m, method="direct").status == "locally_optimal"
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("settings", ["halt_on_ampl_error yes", "print_level 5\nmax_iter 0"])
def test_ipopt_reads_no_file_from_the_working_folder(settings, tmp_path, monkeypatch, capfd):
    expected = solve(models.wavy(), method="direct").ranked_objective
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text(settings + "\n")
    result = solve(models.wavy(), method="direct")
    assert (result.solver, result.ranked_objective) == ("ipopt", approx(expected))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("far", [1e20, 1e30, 1e35])
def test_piqp_is_silent_about_a_row_with_far_limits(far, capfd):
    m = models.dispatch()
    m.idle = pyo.Constraint(expr=(-far, m.P[0] - m.P[1], far))
    # By equal marginal costs, on SciPy.
    assert solve(m, method="direct").ranked_objective == approx(805.53033, abs=1e-5)
    assert capfd.readouterr() == ("", "")


def test_each_solver_is_silent(solver, capfd):
    for m in (models.dispatch(), models.knapsack(14, 20)[0], models.wavy()):
        solve(m, solver=solver)
    assert capfd.readouterr() == ("", "")
