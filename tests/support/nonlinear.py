"""The smooth problems of the CUTE set, read in place, and a problem of optimal control."""

import csv
import json
import operator

import pyomo.environ as pyo

from pyomo_fuzzy import FuzzyParam

OPERATORS = {
    "+": lambda *terms: sum(terms),
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
}


def local_optima(data):
    """Each problem's name, with the local optimum that Ipopt reached."""
    with open(data / "nonlinear" / "optima.csv", newline="") as file:
        return {row["name"]: float(row["ipopt"]) for row in csv.DictReader(file)}


def built(tree, x):
    if not isinstance(tree, list):
        return tree
    if tree[0] == "x":
        return x[tree[1]]
    operands = [built(operand, x) for operand in tree[1:]]
    return (OPERATORS.get(tree[0]) or getattr(pyo, tree[0]))(*operands)


def problem(data, name):
    return json.loads((data / "nonlinear" / f"{name}.json").read_text())


def model(spec, fuzzy=True):
    """The objective times a number of rank 1, and each inequality plus one of rank 0."""
    m, variables = pyo.ConcreteModel(), spec["variables"]
    m.x = pyo.Var(
        range(len(variables)),
        bounds=lambda m, j: (variables[j]["lower"], variables[j]["upper"]),
    )
    for var, given in zip(m.x.values(), variables, strict=True):
        var.set_value(given["start"], skip_validation=True)
    one, zero = 1, dict.fromkeys(range(len(spec["constraints"])), 0)
    if fuzzy:
        one = m.one = FuzzyParam(initialize=(0.96, 0.98, 1.08))
        zero = m.zero = FuzzyParam(list(zero), default=(-0.5, -0.25, 1))
    sense = pyo.maximize if spec["sense"].startswith("max") else pyo.minimize
    m.cost = pyo.Objective(expr=one * built(spec["objective"], m.x), sense=sense)
    m.rows = pyo.ConstraintList()
    for k, row in enumerate(spec["constraints"]):
        body, low, high = built(row["body"], m.x), row["lower"], row["upper"]
        if fuzzy or not isinstance(body, (int, float)):  # Pyomo takes no row that is just True
            m.rows.add(body == low if low == high else (low, body + zero[k], high))
    return m


def is_reached(spec, m, result, optimum):
    """A checked optimum whose rows hold to 1e-6, and that is as good as Ipopt's."""
    if result.status not in ("optimal", "locally_optimal"):
        return False
    x = [var.value or 0.0 for var in m.x.values()]
    for row in spec["constraints"]:
        body = built(row["body"], x)
        for limit, sign in ((row["lower"], -1), (row["upper"], 1)):
            if limit is not None and sign * (body - limit) > 1e-6 * max(1, abs(limit)):
                return False
    sign = -1 if spec["sense"].startswith("max") else 1
    return sign * (built(spec["objective"], x) - optimum) <= 1e-5 * max(1, abs(optimum))


def oscillator(variables, fuzzy=True):
    """Steer a Van der Pol oscillator to rest, by backward Euler steps. It has three a step."""
    m, count = pyo.ConcreteModel(), variables // 3
    T, h = range(1, count + 1), 10 / count
    m.x, m.v = pyo.Var(T, initialize=0), pyo.Var(T, initialize=0)
    m.u = pyo.Var(T, bounds=(-0.75, 1), initialize=0)
    damping = 1
    if fuzzy:
        damping = m.damping = FuzzyParam(initialize=(0.8, 0.9, 1.4))
    m.move = pyo.Constraint(
        T, rule=lambda m, t: m.x[t] == (m.x[t - 1] if t > 1 else 1) + h * m.v[t]
    )
    m.push = pyo.Constraint(
        T,
        rule=lambda m, t: (
            m.v[t]
            == (m.v[t - 1] if t > 1 else 0)
            + h * (damping * (1 - m.x[t] ** 2) * m.v[t] - m.x[t] + m.u[t])
        ),
    )
    m.cost = pyo.Objective(expr=h * sum(m.x[t] ** 2 + m.v[t] ** 2 + m.u[t] ** 2 for t in T))
    return m
