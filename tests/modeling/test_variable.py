import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import dae
from pyomo.util.check_units import assert_units_consistent
from pytest import approx

import pyomo_fuzzy as pf

W = np.array([2.0, 3.0])


def decided():
    m = pyo.ConcreteModel()
    m.z = pf.FuzzyVar([0, 1], initialize={0: (1, 2, 3), 1: (10, 20, 30)})
    m.s = pf.FuzzyVar(initialize=(16, 32, 48))
    m.w = pf.FuzzyParam([0, 1], initialize={0: 2, 1: 3})
    return m


@pytest.mark.parametrize(
    "write",
    [
        lambda m: W @ m.z,
        lambda m: m.z @ W,
        lambda m: np.dot(W, m.z),
        lambda m: sum(np.diag(W) @ m.z),
        lambda m: sum(W * m.z),
        lambda m: sum(m.z * W),
        lambda m: np.array(m.w) @ m.z,
        lambda m: W[0] * m.z[0] + m.z[1] * W[1],
        lambda m: W[0] * m.s,
        lambda m: m.s * W[0],
        lambda m: (W * m.s)[0],
        lambda m: (m.s * W)[0],
        lambda m: pyo.sum_product(m.w, m.z),
        lambda m: pyo.sum_product(W, m.z),
        lambda m: pyo.quicksum(W[i] * m.z[i] for i in m.z),
    ],
)
def test_products_are_written_as_for_a_var(write):
    m = decided()
    assert pf.fuzzy_value(write(m)) == pf.Triangular(32, 64, 96)


def test_numpy_stands_on_either_side_of_a_constraint():
    m = decided()
    m.rows = pyo.Constraint([0, 1], rule=lambda m, i: np.greater_equal(W, m.z)[i])
    m.row = pyo.Constraint(expr=W[1] >= m.s)
    m.gain = pyo.Objective(expr=pyo.sum_product(m.z) + m.s, sense=pyo.maximize)
    assert pf.solve(m).ranked_objective == approx(8)
    assert_units_consistent(m)


def test_numpy_refuses_an_index_that_is_not_positions():
    m = pyo.ConcreteModel()
    m.z = pf.FuzzyVar([1, 2])
    with pytest.raises(TypeError, match="numpy array"):
        W @ m.z


def test_all_entries_are_fixed_at_once():
    m = decided()
    m.z.fix((1, 2, 4))
    assert [(z.high.fixed, z.high.value) for z in m.z.values()] == [(True, 4)] * 2
    m.z.unfix()
    assert not m.z[1].low.fixed


def test_points_added_by_discretisation_are_bounded_too():
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.z = pf.FuzzyVar(m.t, bounds=lambda m, t: (0, 1 + t))
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=2)
    m.gain = pyo.Objective(expr=pyo.sum_product(m.z), sense=pyo.maximize)
    assert pf.solve(m).ranked_objective == approx(1 + 1.5 + 2)
