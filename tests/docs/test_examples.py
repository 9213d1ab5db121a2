import itertools
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import Bounds, LinearConstraint, fsolve, linprog, minimize

EXAMPLES = Path(__file__).parents[2] / "examples"
pytestmark = pytest.mark.usefixtures("in_empty_folder")


@pytest.fixture
def run(monkeypatch):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")

    return run


def test_every_example_has_a_test_here():
    source = Path(__file__).read_text("utf-8")
    assert [path.stem for path in EXAMPLES.glob("*.py") if f'run("{path.stem}"' not in source] == []


def test_dispatch(run, solver, capsys):
    result = run("dispatch", solver)["result"]
    # By equal marginal costs, on SciPy.
    assert tuple(result.objective) == approx((723.00878, 783.37369, 932.36516), abs=1e-5)
    assert "3.473031" in capsys.readouterr().out


def test_emissions_agrees_with_scipy_under_each_ceiling(run):
    names = run("emissions")
    c2, c1, least, most = np.array([unit[:4] for unit in names["UNITS"].values()]).T
    rate = np.array([unit[4] for unit in names["UNITS"].values()]) @ [0.25, 0.5, 0.25]
    fuel = np.array([1.0125] * 2 + [1.1] * 4)
    for plan in names["front"][:-1]:
        met = LinearConstraint(np.ones(6), 287.95, 287.95)  # the ranked demand
        rows = [met, LinearConstraint(rate, ub=plan.objectives["co2"].rank)]
        best = minimize(
            lambda p: fuel @ (c2 * p**2 + c1 * p),
            least,
            bounds=Bounds(least, most),
            constraints=rows,
            tol=1e-11,
        )
        assert plan.objectives["cost"].rank == approx(best.fun, rel=1e-6)
    assert Path("emissions.png").read_bytes().startswith(b"\x89PNG")


def test_paper(run, solver, capsys):
    assert run("paper", solver)["result"].ranked_objective == approx(-49 / 6)
    assert "ranked -2.375" in capsys.readouterr().out


def test_cycling(run):
    assert [result.status for result in run("cycling")["results"]] == ["cycling", "optimal"]
    assert Path("cycling.png").read_bytes().startswith(b"\x89PNG")


def test_spreadsheet(run):
    run("spreadsheet")
    plan = pd.read_excel("dispatch.xlsx")["value"]
    # By equal marginal costs, on SciPy.
    assert list(plan) == approx([190.68719, 48.00440, 17.25841, 10, 10, 12], abs=1e-5)
    assert Path("dispatch.png").read_bytes().startswith(b"\x89PNG")


def test_portfolio_agrees_with_trying_every_three_assets(run, solver):
    names = run("portfolio", "--solver", solver)
    mean, covariance, variances = names["mean"], names["covariance"], []
    for held in map(list, itertools.combinations(range(6), 3)):
        block, rows = covariance[np.ix_(held, held)], np.array([np.ones(3), mean[held]])
        spread = np.linalg.solve(block, rows.T)
        shares = spread @ np.linalg.solve(rows @ spread, [1, 0.004])
        variances += [shares @ block @ shares] if shares.min() >= 0.01 else []
    assert names["result"].ranked_objective == approx(min(variances), rel=1e-7)


def test_portfolio_reads_a_file(run, data):
    names = run("portfolio", data / "or-library" / "port1.txt", "--holdings", 31, "--target", 0.01)
    frontier = np.loadtxt(data / "or-library" / "portef1.txt")[::-1]
    assert names["result"].ranked_objective == approx(np.interp(0.01, *frontier.T), rel=1e-4)


def test_traffic_agrees_with_wardrops_conditions_solved_by_scipy(run, solver):
    """Every link is used, so its time is the drop in time-to-go from its start to its end."""
    names = run("traffic", solver)
    links, trips = names["LINKS"], names["TRIPS"]
    free = np.array([(a + 2 * b + c) / 4 for (a, b, c), _ in links.values()])
    capacity = np.array([size for _, size in links.values()])
    incidence = np.array([[(i == node) - (j == node) for i, j in links] for node in trips])

    def residuals(unknowns):
        load, to_go = np.split(unknowns, [len(links)])
        imbalance = incidence @ (load * capacity) - list(trips.values())
        return np.append(free * (1 + 0.15 * load**4) - to_go @ incidence, imbalance / 1000)

    found = fsolve(residuals, np.ones(len(links) + len(trips)), xtol=1e-12)
    flows = found[: len(links)] * capacity
    assert abs(residuals(found)).max() < 1e-9 and flows.min() > 0
    assert [var.value for var in names["m"].flow.values()] == approx(flows, rel=1e-6)
    integrals = free * (flows + 0.03 * flows**5 / capacity**4)
    assert names["result"].ranked_objective == approx(integrals.sum(), rel=1e-6)


def test_truss(run):
    names = run("truss")
    assert names["result"].status == "locally_optimal"
    assert 5060.85 <= names["result"].ranked_objective <= 5076.67  # the best known, and Ipopt's
    # The stiffness method, on the areas alone, shows that the safest design keeps the least limits.
    bars, free, safest = names["BARS"], names["FREE"], names["safer"][-1]
    B = np.array([[names["stretch"](bar, *k) for k in free] for bar in bars])
    rigidity = np.array([1e4 / names["LENGTH"][bar] for bar in bars])
    area = np.array([safest.point[names["m"].area[bar]] for bar in bars])
    move = np.linalg.solve(B.T * rigidity * area @ B, [names["LOAD"].get(k, 0) for k in free])
    assert abs(move).max() == approx(1.7) and abs(rigidity * (B @ move)).max() <= 22 + 1e-6


def test_workshop_agrees_with_the_safety_stock_worked_out_by_hand(run):
    """Under Necessity(0.8) the output so far must cover the demand so far, 80% of the way up."""
    names = run("workshop")
    m, demand, count = names["m"], names["demand"], 12
    corners = np.array([[tuple(demand[p, t]) for t in m.Month] for p in m.Product])
    covered = (corners @ [0, 0.2, 0.8]).cumsum(axis=1) - 10
    so_far = np.kron(np.eye(3), np.tril(np.ones((count, count))))
    holding = np.repeat([0.6, 2, 1.5], count)
    least = linprog(
        np.repeat([20.75, 72.5, 50.75], count) + holding @ so_far,
        np.vstack([-so_far, np.kron([1, 3, 2], np.eye(count))]),
        np.append(-covered, np.full(count, 448)),
    )
    ranked_demand = (corners @ [0.25, 0.5, 0.25]).cumsum(axis=1).ravel() - 10
    assert names["result"].ranked_objective == approx(least.fun - holding @ ranked_demand)
    assert "Workshop plan" in Path("plan.html").read_text("utf-8")
    assert names["adapts"].ranked_objective == approx(98241.41, abs=0.01)  # an LP by hand, on SciPy


def test_inventory(run, capsys):
    # By SciPy's SLSQP.
    assert run("inventory")["safe"].ranked_objective == approx(18680.937, abs=1e-3)
    assert "make 1396" in capsys.readouterr().out
