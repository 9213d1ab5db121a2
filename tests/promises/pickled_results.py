"""Writes `stored/COMMIT/`, when run on that release. The files are never written again.

Put the release first on PYTHONPATH and this checkout after it, and give the folder as the argument.
"""

import json
import pickle
import sys
from pathlib import Path

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from pyomo.version import version_info

import pyomo_fuzzy as pf
from tests.promises.first_release import PICKLE, models, plant, signatures

RESULTS = "results-pyomo-{}.{}.pickle".format(*version_info)
AS_JSON = {"states", "feasibility", "optimal_value", "sweep", "sensitivity"}
AS_JSON |= {"front", "rules", "simulation", "comparison"}


def changed(cost=None, **options):
    m = plant()
    if cost:
        m.cost.expr = cost(m.fuel, m.x["coal"])
    return pf.solve(m, raise_on_failure=False, **options)


def saddle():
    """Optimal along whole edges, which the first release closed with products of its rows."""
    m = pyo.ConcreteModel()
    m.x, m.w = pyo.Var(range(3), bounds=(0, 1)), pf.FuzzyParam(initialize=(0.5, 1, 1.5))
    m.cost = pyo.Objective(expr=m.w * m.x[0] * m.x[1] + m.x[1] * m.x[2] + m.x[0] * m.x[2])
    return pf.solve(m)


def decided():
    m = pyo.ConcreteModel()
    m.z, m.b = pf.FuzzyVar(), pf.FuzzyParam(initialize=(1, 2, 3))
    m.row, m.most = pyo.Constraint(expr=m.z <= m.b), pyo.Objective(expr=m.z, sense=pyo.maximize)
    return pf.solve(m, constraints="endpoints")


def judged():
    """What came with the third release: rules, simulations and fronts."""
    m = plant()
    m.short = pyo.Var(bounds=(0, None))
    m.met.set_value(m.x["coal"] + m.short >= m.demand["coal"])
    m.cost.expr = m.fuel * m.x["coal"] + 3 * m.short
    m.least = pyo.Objective(expr=m.x["coal"])
    front = pf.pareto(m, 3)
    m.least.deactivate()
    rules = pf.solve(m, adaptive={"short": m.demand}, pieces=4)
    plans = {"rules": rules, "own": {"x[coal]": 3, "short": 0}}
    return {
        "front": front,
        "rules": rules,
        "simulation": pf.simulate(m, rules, 20),
        "comparison": pf.compare(m, plans, 20, replan=[m.short]),
    }


def results(is_first):
    m, short, whole = plant(), plant(), plant()
    short.x["coal"].setub(1)
    whole.x["coal"].domain = pyo.Integers
    found = {
        "result": pf.solve(m),
        "feasibility": pf.feasibility(m),
        "optimal_value": pf.optimal_value(m, levels=3),
        "sweep": pf.sweep(m, m.demand["coal"], [(2, 4, 6), 5, 20]),
        "compromise": pf.compromise(m, constraints=pf.Soft(1)),
        "infeasible": pf.solve(short, raise_on_failure=False),
        "integer": pf.solve(whole),
        "products": changed(lambda p, x: p * p * x + x**2),
        "curve": changed(lambda p, x: p * x + 100 * pyo.exp(-x / 2)),
        "concave": changed(lambda p, x: p * x - x**2),
        "paper": changed(method="paper"),
        "direct": changed(method="direct"),
        "saddle": saddle(),
        "decided": decided(),
    }
    if is_first:
        return found
    stock = plant()
    stock.left = pyo.Var(bounds=(0, None))
    stock.met.set_value(stock.x["coal"] - stock.left == stock.demand["coal"])
    stock.one = pyo.SOSConstraint(var=stock.x, sos=1)
    found |= judged() if hasattr(pf, "simulate") else {}
    return found | {
        "sensitivity": pf.sensitivity(m),
        "local": changed(lambda p, x: p * x + pyo.sin(x)),
        "function": changed(lambda p, x: x + 100 * pyo.exp(-p * x / 4)),
        "variance": changed(ranking=pf.MeanVariance(0.1)),
        "states": pf.solve(stock, states=[stock.left], constraints=pf.Necessity(0.5)),
    }


def observed(result):
    """All that a user can ask of a result, as plain data."""
    seen = {"json": json.loads(result.to_json())}
    if isinstance(getattr(result, "objective", None), pf.FuzzyNumber):
        seen["cut"] = list(result.objective.alpha_cut(0.37))
    for step in getattr(result, "iterations", ()):
        lp = step.lp()
        bodies = [lp.objective.expr, *(row.body for row in lp.rows.values())]
        seen[f"iteration {step.number}"] = {
            "lp": [sorted(generate_standard_repn(body).linear_coefs) for body in bodies],
            "limits": [[row.lb, row.ub] for row in lp.rows.values()],
            "costs": {var.name: cost for var, cost in step.costs.items()},
            "at": {var.name: repr(value) for var, value in step.expanded_at.items()},
        }
    return seen


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    is_first = not hasattr(pf, "sensitivity")
    found = results(is_first)
    pickled = pickle.dumps(found, protocol=4)  # before anything is asked of them
    seen = {name: observed(result) for name, result in found.items()}
    (folder / RESULTS).write_bytes(pickle.dumps((pickled, seen), protocol=4))
    if not is_first:
        (folder / PICKLE).write_bytes(pickle.dumps(models(), protocol=4))
        (folder / "signatures.json").write_text(json.dumps(signatures()).replace('], "', '],\n"'))
        for name in found.keys() & AS_JSON:
            found[name].to_json(folder / f"{name}.json")
