"""Models whose failure rates can be worked out by hand."""

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

import pyomo_fuzzy as pf


def one_limit(demand=(80, 90, 140)):
    m = pyo.ConcreteModel()
    m.make, m.demand = pyo.Var(bounds=(0, 150)), pf.FuzzyParam(initialize=demand)
    m.enough, m.cost = pyo.Constraint(expr=m.make >= m.demand), pyo.Objective(expr=2 * m.make)
    return m


def project(deadline=9):
    """Two jobs side by side, and one that follows both."""
    m = pyo.ConcreteModel(name="Project")
    m.Job = pyo.Set(initialize=["walls", "wiring", "paint"])
    days = {"walls": (3, 4, 8), "wiring": (2, 5, 6), "paint": (1, 2, 4)}
    m.days = pf.FuzzyParam(m.Job, initialize=days)
    m.start, m.end = pyo.Var(m.Job, bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.before = pyo.Constraint(
        ["walls", "wiring"], rule=lambda m, j: m.start[j] + m.days[j] <= m.start["paint"]
    )
    m.last = pyo.Constraint(expr=m.start["paint"] + m.days["paint"] <= m.end)
    m.deadline = pyo.Constraint(expr=m.end <= deadline)
    m.duration = pyo.Objective(expr=m.end)
    return m


def history(param, count, seed=0):
    """Uniform over each support, by name."""
    rng = np.random.default_rng(seed)
    return {entry.name: rng.uniform(*entry.number.support, count) for entry in param.values()}


def supply_chain(weeks=8):
    """Two plants with set-ups make three products, and send them by some lanes to four towns."""
    rng, m = np.random.default_rng(1), pyo.ConcreteModel(name="Supply plan")
    m.Plant, m.Week = pyo.Set(initialize=["Leeds", "Gdansk"]), pyo.RangeSet(weeks)
    m.Product = pyo.Set(initialize=["Flat-pack wardrobe, white oak veneer", "Shelf", "Stool"])
    m.Town = pyo.Set(initialize=["York", "Hull", "Poznan", "Lodz"])
    lanes = [("Leeds", "York"), ("Leeds", "Hull"), ("Gdansk", "Hull")]
    m.Lane = pyo.Set(initialize=[*lanes, ("Gdansk", "Poznan"), ("Gdansk", "Lodz")])
    likely = {key: round(rng.uniform(20, 60)) for key in m.Town * m.Product * m.Week}
    m.demand = pf.FuzzyParam(
        m.Town, m.Product, m.Week, initialize={k: (0.8 * d, d, 1.3 * d) for k, d in likely.items()}
    )
    m.freight = pf.FuzzyParam(m.Lane, default=(1.5, 2, 3.5))
    m.hours = pf.FuzzyParam(
        m.Plant, initialize={"Leeds": (380, 450, 470), "Gdansk": (520, 600, 620)}
    )
    m.setup = pyo.Var(m.Plant, m.Product, m.Week, within=pyo.Binary, doc="the line is set up")
    m.make = pyo.Var(m.Plant, m.Product, m.Week, bounds=(0, None), doc="units made")
    m.held = pyo.Var(m.Plant, m.Product, m.Week, bounds=(0, None))
    m.send = pyo.Var(m.Lane, m.Product, m.Week, bounds=(0, None))

    @m.Constraint(m.Plant, m.Product, m.Week)
    def flow(m, f, p, w):
        sent = sum(m.send[g, town, p, w] for g, town in m.Lane if g == f)
        return (m.held[f, p, w - 1] if w > 1 else 0) + m.make[f, p, w] == sent + m.held[f, p, w]

    @m.Constraint(m.Town, m.Product, m.Week)
    def served(m, town, p, w):
        return sum(m.send[f, t, p, w] for f, t in m.Lane if t == town) >= m.demand[town, p, w]

    m.line = pyo.Constraint(m.make.index_set(), rule=lambda m, *k: m.make[k] <= 600 * m.setup[k])
    m.workload = pyo.Constraint(
        m.Plant, m.Week, rule=lambda m, f, w: sum(m.make[f, :, w]) <= m.hours[f]
    )
    m.setups = pyo.Expression(expr=300 * sum(m.setup.values()))
    m.storage = pyo.Expression(expr=1.5 * sum(m.held.values()))
    m.transport = pyo.Expression(
        m.Lane, rule=lambda m, f, t: m.freight[f, t] * sum(m.send[f, t, :, :])
    )
    m.cost = pyo.Objective(
        expr=m.setups + m.storage + sum(m.transport.values()) + 8 * sum(m.make.values())
    )
    return m


def two_modes():
    m = pyo.ConcreteModel()
    m.make, m.size = pyo.Var(bounds=(0, 200)), pf.FuzzyParam(initialize=(90, 100, 120))
    m.own, m.hired = Disjunct(), Disjunct()
    m.own.capacity = pyo.Constraint(expr=m.make <= m.size)
    m.hired.capacity = pyo.Constraint(expr=m.make <= 95)
    m.mode = Disjunction(expr=[m.own, m.hired])
    m.output = pyo.Objective(expr=m.make, sense=pyo.maximize)
    return m
