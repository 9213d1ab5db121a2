"""One model, written in many ways, has one plan, one set of prices and one set of risks."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.util.check_units import assert_units_consistent
from pytest import approx
from scipy.optimize import linprog

import pyomo_fuzzy as pf

ROWS, COLUMNS = 4, 5
HABITS = ("references", "blocks", "numpy", "named", "shuffled", "units", "computed")
LEVEL = 0.6


def data(rng):
    """Triangles for the gains and for the capacities in kW, and the crisp use of each capacity."""

    def triangles(count, scale):
        spreads = [rng.uniform(0.6, 0.9, count), np.ones(count), rng.uniform(1.1, 1.4, count)]
        return scale * rng.uniform(1, 2, (count, 1)) * np.column_stack(spreads)

    return triangles(COLUMNS, 3), triangles(ROWS, 100), rng.uniform(1, 9, (ROWS, COLUMNS))


def by_hand(gain, capacity, use):
    """The plan, prices, reduced costs and necessities under Necessity(LEVEL), by SciPy."""
    low, mode, _ = capacity.T
    lp = linprog(-gain @ [0.25, 0.5, 0.25], use, mode - LEVEL * (mode - low))
    necessity = np.clip((mode - use @ lp.x) / (mode - low), 0, 1)
    return lp.x, -lp.ineqlin.marginals, -lp.lower.marginals, necessity


def written(gain, capacity, use, habits, rng):
    """The model, its rows in order, and the keys for their treatment."""
    m, units = pyo.ConcreteModel(), pyo.units
    kilowatt = units.kW if "units" in habits else 1

    def order(count):
        return (rng.permutation(count) if "shuffled" in habits else np.arange(count)).tolist()

    def total(weights):
        if "numpy" in habits:
            return np.asarray(weights) @ m.x
        return pyo.quicksum(weights[j] * m.x[j] for j in order(COLUMNS))

    def named(block, name, expression):
        if "named" not in habits:
            return expression
        block.add_component(name, pyo.Expression(expr=expression))
        return block.component(name)

    m.x = pyo.Var(range(COLUMNS), within=pyo.NonNegativeReals)
    m.gain = pf.FuzzyParam(range(COLUMNS), initialize=gain)
    if "units" in habits:
        m.given = pf.FuzzyParam(range(ROWS), initialize=capacity / 1000, units=units.MW)
        limits = [units.convert(m.given[i], kilowatt) for i in range(ROWS)]
    else:
        m.given = pf.FuzzyParam(range(ROWS), initialize=capacity)
        limits = list(m.given.values())
    m.part, rows = pyo.Block(range(ROWS)), {}
    for i in order(ROWS):
        block = m.part[i] if "blocks" in habits else m
        load, limit = named(block, f"load{i}", total(use[i]) * kilowatt), limits[i]
        if "computed" in habits:  # were it a quantity of its own, the risks would grow
            twice = pf.FuzzyParam(
                initialize=2 * limit, units=units.kW if "units" in habits else None
            )
            block.add_component(f"twice{i}", twice)
            limit = twice - limit
        rows[i] = pyo.Constraint(expr=limit >= load if "shuffled" in habits else load <= limit)
        block.add_component(f"row{i}", rows[i])
    m.profit = pyo.Objective(expr=named(m, "income", total(m.gain)), sense=pyo.maximize)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    keys = rows = [rows[i] for i in range(ROWS)]
    if "references" in habits:
        m.rows, m.parts, m.goal, m.plan = map(pyo.Reference, (rows, m.part, m.profit, m.x))
        keys = [m.rows]
    return m, rows, keys


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("habit", ["none", *HABITS, "some", "all"])
def test_the_way_of_writing_changes_nothing(habit, seed):
    rng = np.random.default_rng(seed)
    figures = data(rng)
    some = [name for name in HABITS if rng.random() < 0.5]
    m, rows, keys = written(*figures, {"some": some, "all": HABITS}.get(habit, [habit]), rng)
    assert_units_consistent(m)
    result = pf.solve(m, constraints=dict.fromkeys(keys, pf.Necessity(LEVEL)))
    risks = pf.feasibility(m)

    plan, prices, reduced_costs, necessities = by_hand(*figures)
    assert [x.value for x in m.x.values()] == approx(plan, abs=1e-7)
    assert [result.duals[row] for row in rows] == approx(prices, abs=1e-7)
    assert [m.rc[x] for x in m.x.values()] == approx(reduced_costs, abs=1e-7)
    assert [risks[row].necessity for row in rows] == approx(necessities, abs=1e-7)
    assert [risk.possibility for risk in risks.values()] == [1] * ROWS
