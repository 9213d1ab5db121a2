"""The public test problems, read in place, and the models that are built on them."""

import csv
import math

import numpy as np
import pyomo.environ as pyo
import scipy.io
import scipy.sparse as sp

from pyomo_fuzzy import FuzzyParam
from tests.support.quadratic import QP, fuzzified


def _records(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def maros_optima(data, most_variables=math.inf):
    rows = _records(data / "maros-meszaros" / "optima.csv")
    return {r["name"]: float(r["optimum"]) for r in rows if int(r["variables"]) <= most_variables}


def maros(data, name):
    arrays = scipy.io.loadmat(data / "maros-meszaros" / f"{name}.mat")
    q, r, low, high = (arrays[key].astype(float).ravel() for key in "qrlu")
    low[low <= -9e19], high[high >= 9e19] = -np.inf, np.inf
    n, rows = len(q), sp.csr_array(arrays["A"].astype(float))
    return QP(
        arrays["P"].astype(float), q, r[0], rows[:-n], low[:-n], high[:-n], low[-n:], high[-n:]
    )


def is_solved(qp, x, optimum):
    return abs(qp.value(x) - optimum) <= 1e-6 * max(1, abs(optimum)) and qp.violation(x) <= 1e-6


def index_portfolio(data, number):
    """(means, covariance) of an OR-Library index."""
    figures = np.array((data / "or-library" / f"port{number}.txt").read_text().split(), float)
    n = int(figures[0])
    mean, deviation = figures[1 : 1 + 2 * n].reshape(n, 2).T
    i, j, values = figures[1 + 2 * n :].reshape(-1, 3).T
    i, j, correlation = i.astype(int) - 1, j.astype(int) - 1, np.zeros((n, n))
    correlation[i, j] = correlation[j, i] = values
    return mean, correlation * np.outer(deviation, deviation)


def frontier(data, number):
    """Rows of (return, least variance)."""
    return np.loadtxt(data / "or-library" / f"portef{number}.txt")


def portfolio(mean, covariance, target, fuzzy=("covariance",), factor=1.0, holdings=None):
    """The least variance for a return of at least `target`. Fuzzy data keep their crisp ranks."""
    m, assets = pyo.ConcreteModel(), range(len(mean))
    m.w = pyo.Var(assets, bounds=(0, 1))
    m.target = pyo.Param(mutable=True, initialize=float(target))
    risk = {(i, j): float(covariance[i, j]) for i in assets for j in assets}
    gain = dict(enumerate(mean.tolist()))
    if "covariance" in fuzzy:
        risk = m.risk = FuzzyParam(
            assets, assets, initialize={k: fuzzified(v) for k, v in risk.items()}
        )
    if "returns" in fuzzy:
        gain = m.gain = FuzzyParam(assets, initialize={k: fuzzified(v) for k, v in gain.items()})
    m.variance = pyo.Expression(
        expr=sum(risk[i, j] * m.w[i] * m.w[j] for i in assets for j in assets)
    )
    m.mean = pyo.Expression(expr=sum(gain[i] * m.w[i] for i in assets))
    m.cost = pyo.Objective(expr=factor * m.variance)
    m.enough = pyo.Constraint(expr=m.mean >= m.target)
    m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
    if holdings:
        m.held = pyo.Var(assets, within=pyo.Binary)
        m.count = pyo.Constraint(expr=sum(m.held.values()) == holdings)
        m.least = pyo.Constraint(assets, rule=lambda m, i: m.w[i] >= 0.01 * m.held[i])
        m.most = pyo.Constraint(assets, rule=lambda m, i: m.w[i] <= m.held[i])
    return m


def network_costs(data):
    return {r["case"]: float(r["dcopf_cost"]) for r in _records(data / "dispatch" / "optima.csv")}


def network(data, case):
    """The DC optimal power flow of a pglib-opf case, with fuzzy costs of unchanged rank."""
    units, buses, lines = (
        [
            {key: float(value) for key, value in row.items()}
            for row in _records(data / "dispatch" / f"{case}_{part}.csv")
        ]
        for part in ("gen", "bus", "branch")
    )
    m = pyo.ConcreteModel()
    m.P = pyo.Var(range(len(units)), bounds=lambda m, g: (units[g]["pmin"], units[g]["pmax"]))
    m.angle = pyo.Var([bus["bus"] for bus in buses])
    m.fuel = FuzzyParam(range(len(units)), default=fuzzified(1.0))
    m.cost = pyo.Objective(
        expr=sum(
            m.fuel[g] * (u["c2"] * m.P[g] ** 2 + u["c1"] * m.P[g] + u["c0"])
            for g, u in enumerate(units)
        )
    )
    m.rows, surplus = pyo.ConstraintList(), {bus["bus"]: -bus["pd"] - bus["gs"] for bus in buses}
    for g, unit in enumerate(units):
        surplus[unit["bus"]] += m.P[g]
    for line in lines:
        difference = m.angle[line["fbus"]] - m.angle[line["tbus"]]
        flow = 100 * line["x"] / (line["r"] ** 2 + line["x"] ** 2) * difference
        m.rows.add((-line["rate_a"], flow, line["rate_a"]))
        m.rows.add((math.radians(line["angmin"]), difference, math.radians(line["angmax"])))
        surplus[line["fbus"]] -= flow
        surplus[line["tbus"]] += flow
    for bus in buses:
        m.rows.add(surplus[bus["bus"]] == 0)
        if bus["type"] == 3:
            m.angle[bus["bus"]].fix(0)
    return m


def box_optima(data):
    return {r["name"]: float(r["optimum"]) for r in _records(data / "boxqp" / "optima.csv")}


def box_qp(data, name):
    """A BoxQP instance as a minimisation, so that its optimum is the published one's negative."""
    figures = np.array((data / "boxqp" / f"{name}.in").read_text().split(), float)
    n, none = int(figures[0]), np.empty(0)
    c, Q = figures[1 : 1 + n], figures[1 + n :].reshape(n, n)
    return QP(-Q, -c, 0.0, np.empty((0, n)), none, none, np.zeros(n), np.ones(n))


def unit_commitment(data, hours=24, fuzzy=True):
    """The units of the IEEE reliability test system over a cyclic day. A start costs 1,500."""
    rows = _records(data / "dispatch" / "case24_ieee_rts_gen.csv")
    units = [{k: float(v) for k, v in row.items()} for row in rows if float(row["pmax"]) > 0]
    m, G, T = pyo.ConcreteModel(), range(len(units)), range(hours)
    total = sum(unit["pmax"] for unit in units)
    demand = {t: total * (0.6 + 0.2 * math.sin(2 * math.pi * t / hours)) for t in T}
    if fuzzy:
        demand = m.demand = FuzzyParam(T, initialize={t: fuzzified(d) for t, d in demand.items()})
    m.P, m.start = (pyo.Var(G, T, within=pyo.NonNegativeReals) for _ in range(2))
    m.on = pyo.Var(G, T, within=pyo.Binary)
    m.least = pyo.Constraint(G, T, rule=lambda m, g, t: m.P[g, t] >= units[g]["pmin"] * m.on[g, t])
    m.most = pyo.Constraint(G, T, rule=lambda m, g, t: m.P[g, t] <= units[g]["pmax"] * m.on[g, t])
    m.started = pyo.Constraint(
        G, T, rule=lambda m, g, t: m.start[g, t] >= m.on[g, t] - m.on[g, (t - 1) % hours]
    )
    m.met = pyo.Constraint(T, rule=lambda m, t: sum(m.P[g, t] for g in G) == demand[t])
    m.cost = pyo.Objective(
        expr=sum(
            u["c2"] * m.P[g, t] ** 2
            + u["c1"] * m.P[g, t]
            + u["c0"] * m.on[g, t]
            + 1500 * m.start[g, t]
            for g, u in enumerate(units)
            for t in T
        )
    )
    return m
