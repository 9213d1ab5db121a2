# ruff: noqa: E501  (each case in the tables is one line)
import math

import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import FuzzyParam, LimitError, UnsupportedModelError, solve
from tests.support import models

FREE, POSITIVE, UNIT = (None, None), (0, None), (0, 1)


def model(objective, rows=lambda x, y, p: [], bounds=(FREE, FREE), integer=""):
    """A model in x and y, with a fuzzy p whose rank is 2."""
    m = pyo.ConcreteModel()
    m.x, m.y = (
        pyo.Var(bounds=ends, within=pyo.Integers if name in integer else pyo.Reals)
        for name, ends in zip("xy", bounds, strict=True)
    )
    m.p = FuzzyParam(initialize=(1, 1.5, 4))
    m.cost = pyo.Objective(expr=objective(m.x, m.y, m.p))
    m.rows = pyo.ConstraintList()
    for row in rows(m.x, m.y, m.p):
        m.rows.add(row)
    return m


OPTIMA = {
    "product on a simplex": (-0.25, lambda x, y, p: -x * y, lambda x, y, p: [x + y <= 1], (POSITIVE,) * 2),
    "concave": (-18, lambda x, y, p: -p * x**2 + y, lambda x, y, p: [], ((-3, 2), UNIT)),
    "concave only where bounded": (-2, lambda x, y, p: x**2 + 2 * x * y - y**2, lambda x, y, p: [], (FREE, UNIT)),
    "product in a disc": (-1, lambda x, y, p: x * y, lambda x, y, p: [x**2 + y**2 <= p]),
    "slight but real concavity": (
        -4, lambda x, y, p: (x - y) ** 2 - 1e-6 * (x + y) ** 2, lambda x, y, p: [], ((-1e3, 1e3),) * 2,
    ),
    "a product that is least along two edges": (0, lambda x, y, p: p * x * y, lambda x, y, p: [x + y >= 0.5], (UNIT, UNIT)),
    "the same in integers": (0, lambda x, y, p: p * x * y, lambda x, y, p: [x + y >= 5], ((0, 10),) * 2, "xy"),
    "a saddle that is least along a row": (0, lambda x, y, p: x**2 - y**2, lambda x, y, p: [y <= x], (UNIT, UNIT)),
    "a product pinned by a row": (0, lambda x, y, p: -x * y, lambda x, y, p: [x + y <= 3, x <= 0], (POSITIVE,) * 2),
    "a disc far from zero": (-5 * 10, lambda x, y, p: 3 * (x - 5e6) + 4 * y, lambda x, y, p: [(x - 5e6) ** 2 + y**2 <= 100]),
    "lopsided squares that are convex only together": (-1, lambda x, y, p: 2 * x**2 - (x - 1e-5) ** 2 + y**2 - 2 * y + 2e-10),
    "a lopsided concave square": (-9, lambda x, y, p: -((x - 1e6) ** 2), lambda x, y, p: [], ((1e6 - 1, 1e6 + 3), FREE)),
    "order quantity kept off zero": (2 * 1.2e6**0.5, lambda x, y, p: 1.2e6 / x + x, lambda x, y, p: [], ((1e-3, None), FREE)),
    "a heavy log": (1e12 * (1 - math.log(1e12)), lambda x, y, p: x - 1e12 * pyo.log(x), lambda x, y, p: [], (POSITIVE, FREE)),
    "exp far from zero": (2 - 2 * (1000 + math.log(2)), lambda x, y, p: pyo.exp(x - 1000) - 2 * x),
    "loose rows with huge limits": (11, lambda x, y, p: x + 5 * y, lambda x, y, p: [x + y >= 3, x <= 1, *(x + k * y <= 1e14 for k in range(3))], (POSITIVE,) * 2),
    "rounded curvature": (-1, lambda x, y, p: x**2 + 2 * x * y + (1 - 1e-13) * y**2 - 2 * (x + y)),
    "disc": (-2, lambda x, y, p: x + y, lambda x, y, p: [p * x**2 + p * y**2 <= 4]),
    "concave side above": (-2, lambda x, y, p: -x - y, lambda x, y, p: [p - x**2 >= y**2]),
    "parabola": (-0.25, lambda x, y, p: y - x, lambda x, y, p: [x**2 <= y]),
    "exp": (2 - 2 * math.log(1), lambda x, y, p: p * pyo.exp(x) - 2 * x),
    "steep exp": (1e6 * (1 - math.log(1e6)), lambda x, y, p: pyo.exp(x + y) - 1e6 * (x + y)),
    "steep quartic": (-3e12, lambda x, y, p: x**4 - 4e9 * x),
    "exp held back by a row": (math.exp(-3), lambda x, y, p: pyo.exp(-x), lambda x, y, p: [x <= 3 * y], (FREE, UNIT)),
    "root of a shifted variable at its edge": (0.1, lambda x, y, p: (3 * x - 0.3) ** 1.5 + x),
    "log": (2 - 2 * math.log(2), lambda x, y, p: x - p * pyo.log(x)),
    "root": (-1, lambda x, y, p: x - p * pyo.sqrt(x)),
    "reciprocal": (4, lambda x, y, p: p / x + 2 * x, lambda x, y, p: [], (POSITIVE, FREE)),
    "reciprocal of a negative": (4, lambda x, y, p: -p / x - 2 * x, lambda x, y, p: [x <= 0]),
    "quartic": (-6 + 8, lambda x, y, p: p * (x - 1) ** 4 - 8 * x + 16),
    "flat quartic": (0, lambda x, y, p: p * (x - 1) ** 4),
    "cube kept positive by a row": (-4, lambda x, y, p: p * x**3 - 6 * x, lambda x, y, p: [x >= y], (FREE, UNIT)),
    "power at the edge of its domain": (0, lambda x, y, p: p * x**1.5 + x),
    "logs in a row": (
        2 * math.e, lambda x, y, p: x + y, lambda x, y, p: [pyo.log(x) + pyo.log(y) >= p],
    ),
    "exp in a row": (0, lambda x, y, p: -x - y, lambda x, y, p: [pyo.exp(x) + pyo.exp(y) <= p]),
    "integer and free": (0.16 + 0.09, lambda x, y, p: (x - 2.6) ** 2 + (y + 7.3) ** 2, lambda x, y, p: [], (FREE, FREE), "xy"),
    "integer far from zero": (0.16, lambda x, y, p: (x - 100000.4) ** 2, lambda x, y, p: [], (FREE, FREE), "x"),
    "integer with a fractional bound": (-2, lambda x, y, p: -x, lambda x, y, p: [], ((0, 2.5), FREE), "x"),
    "integer and smooth": (3 - 2.6 * math.log(3), lambda x, y, p: x - 2.6 * pyo.log(x), lambda x, y, p: [], (FREE, FREE), "x"),
    "big-M": (5, lambda x, y, p: (x - 3) ** 2 + 5 * y, lambda x, y, p: [x <= 1e6 * y], (POSITIVE, UNIT), "y"),
    "small cost beside a penalty": (-1e-3, lambda x, y, p: 1e9 * y - 1e-6 * x, lambda x, y, p: [x <= 1e3 + y], (POSITIVE,) * 2),
    "absolute values": (1, lambda x, y, p: p * abs(x - 1) + 3 * abs(y - x) + abs(y) + 0 * x),
    "a rewarded absolute value": (-6, lambda x, y, p: -p * abs(x - 1), lambda x, y, p: [], ((-2, 3), FREE)),
    "a norm in a row": (-10, lambda x, y, p: -3 * x - 4 * y, lambda x, y, p: [pyo.sqrt(x**2 + y**2) <= p]),
    "a norm at its apex": (0, lambda x, y, p: p * pyo.sqrt(x**2 + y**2) - x),
    "a cone": (2, lambda x, y, p: y, lambda x, y, p: [(x - 1) ** 2 + 4 <= y**2], (FREE, POSITIVE)),
    "a rotated cone": (4, lambda x, y, p: x + 2 * y, lambda x, y, p: [x * y >= p], (POSITIVE,) * 2),
    "an equality that defines a cost": (-1, lambda x, y, p: y - p * x, lambda x, y, p: [y == x**2]),
    "outside a disc": (2**0.5, lambda x, y, p: x + y, lambda x, y, p: [x**2 + y**2 >= p], ((0, 3),) * 2),
    "on a circle": (-2, lambda x, y, p: x + y, lambda x, y, p: [x**2 + y**2 == p], ((-3, 3),) * 2),
    "a product of integers in a row": (-9, lambda x, y, p: -x - y, lambda x, y, p: [x * y <= 7 * p], ((2, 8),) * 2, "xy"),
    "a row that is convex but for rounding": (-(101**0.5), lambda x, y, p: -x, lambda x, y, p: [x**2 <= (1e-6 * y) ** 2 + 1], ((-20, 20), (0, 1e7))),
    "a product far from zero": (2, lambda x, y, p: x + y - 2e3, lambda x, y, p: [(x - 1e3) * (y - 1e3) == 1], ((1e3, 1e3 + 4),) * 2),
    "a cost that is held above its curve": (24 + 24**0.5, lambda x, y, p: x - 300 + y, lambda x, y, p: [y == (x - 300) ** 2], ((300, 307), (24, None))),
    "roots that cancel keep their domain": (0, lambda x, y, p: pyo.sqrt(x) * pyo.sqrt(x), lambda x, y, p: [], ((-3, 2), FREE)),
    "a rewarded absolute value that a row limits": (-3, lambda x, y, p: (x + y) ** 2 - abs(x - y), lambda x, y, p: [(-3, x - y, 1)]),
    "optimum far away": (-1e12, lambda x, y, p: 1e-12 * x**2 - 2 * x),
}  # fmt: skip


@pytest.mark.parametrize("name", OPTIMA)
def test_the_optimum_is_exact_and_the_lp_left_behind_has_it(name, solver):
    optimum, *parts = OPTIMA[name]
    m = model(*parts)
    result = pyo.TransformationFactory("fuzzy.taylor_lp").apply_to(m, solver=solver)
    margin = 1e-9
    assert result.ranked_objective == approx(optimum, rel=1e-7, abs=margin)
    assert result.bound <= optimum + 1e-7 * abs(optimum) + margin
    assert pyo.value(m.fuzzy_lp.objective) == approx(optimum, rel=1e-7, abs=margin)
    plain = pyo.SolverFactory("highs").solve(m, options={"mip_feasibility_tolerance": 1e-9})
    pyo.assert_optimal_termination(plain)
    assert pyo.value(m.fuzzy_lp.objective) == approx(optimum, rel=1e-6, abs=10 * margin)


@pytest.mark.parametrize("shift", [1e4, 3e4, 1e5, 1e7])
def test_a_row_whose_terms_cancel_is_kept_or_the_run_says_so(shift):
    def row(x, y, p):
        return [(x - shift) * (y - shift) >= 1]

    m = model(lambda x, y, p: x + y - 2 * shift, row, ((shift, shift + 4),) * 2)
    result = solve(m, raise_on_failure=False)
    if result.status == "limit":
        assert shift >= 1e5 and "cancel" in result.message
    else:
        assert result.ranked_objective == approx(2, rel=1e-4)


def test_a_row_of_tiny_terms_is_kept(solver):
    m = model(lambda x, y, p: 1e7 * (x + y), lambda x, y, p: [x * y == 1e-14], ((0, 3e-7),) * 2)
    assert solve(m, solver=solver).ranked_objective == approx(2)


def test_a_variable_in_tiny_units_does_not_make_a_model_infeasible(solver):
    m = model(lambda x, y, p: 0, bounds=((0, 1e-5), (0, 4e-5)))
    m.t = pyo.Var(bounds=POSITIVE)
    m.cost.set_value(1e-5 * m.t)
    m.rows.add(1e-5 * m.t >= (1.7e5 * m.y - 2e5 * m.x - 3) ** 2 + (2 - 1e5 * m.x) ** 2)
    assert solve(m, solver=solver).ranked_objective == approx(1)


def test_the_papers_example_at_its_modes_is_solved_globally(solver):
    m = models.paper(fuzzy=False)
    assert solve(m, solver=solver).ranked_objective == approx(-55 / 6)
    assert models.values(m.x) == approx([2 / 3, 5 / 3])


ENDINGS = {
    "concave ray": ("unbounded", lambda x, y, p: -p * x**2),
    "saddle": ("unbounded", lambda x, y, p: x**2 - 3 * x * y + y**2, lambda x, y, p: [], (POSITIVE,) * 2),
    "bilinear ray": ("unbounded", lambda x, y, p: -x * y, lambda x, y, p: [], (UNIT, POSITIVE)),
    "a ray beside a concave square": ("unbounded", lambda x, y, p: y - x**2, lambda x, y, p: [], ((-1, 1), FREE)),
    "a cost that cannot reach its floor": ("infeasible", lambda x, y, p: x + y, lambda x, y, p: [y == (x - 3000) ** 2], ((3000, 3002), (24, None))),
    "log without end": ("unbounded", lambda x, y, p: -p * pyo.log(x)),
    "ray under exp": ("unbounded", lambda x, y, p: pyo.exp(x) + x),
    "integer ray": ("unbounded", lambda x, y, p: x**2 - y, lambda x, y, p: [], (FREE, FREE), "y"),
    "no integer between": ("infeasible", lambda x, y, p: x**2 - y, lambda x, y, p: [(0.2, x, 0.8)], (FREE, FREE), "x"),
    "disc and line apart": ("infeasible", lambda x, y, p: x, lambda x, y, p: [x**2 + y**2 <= p, x + y >= 2.01]),
    "concave and infeasible": ("infeasible", lambda x, y, p: -(x**2), lambda x, y, p: [y >= 2], (FREE, UNIT)),
    "outside a domain": ("infeasible", lambda x, y, p: -pyo.sqrt(x), lambda x, y, p: [x <= -1]),
    "never attained": ("limit", lambda x, y, p: pyo.exp(-x)),
    "never attained, beside a large term": ("limit", lambda x, y, p: p / x + (y - 1) ** 2 + 1e6 * y, lambda x, y, p: [], (POSITIVE,) * 2),
}  # fmt: skip


@pytest.mark.parametrize("name", ENDINGS)
def test_a_model_with_no_optimum_gets_its_true_status(name, solver):
    status, *parts = ENDINGS[name]
    assert (
        solve(model(*parts), solver=solver, raise_on_failure=False, max_iterations=40).status
        == status
    )


REFUSALS = {
    r'cost has the nonlinear term sin\(x\).*method="native".*fuzzy.rank': (lambda x, y, p: p * pyo.sin(x) + y, lambda x, y, p: [], (FREE, FREE), "y"),
    r"cost is not convex: its term x\*\*0.5.*native": (lambda x, y, p: p * pyo.sqrt(x) + y, lambda x, y, p: [], (FREE, UNIT), "y"),
    "needs finite bounds on x, y": (lambda x, y, p: x * y, lambda x, y, p: [], (POSITIVE,) * 2, "y"),
    r"cost has the term floor\(x\).*not smooth.*fuzzy.rank": (lambda x, y, p: p * pyo.floor(x) + x,),
}  # fmt: skip


@pytest.mark.parametrize("words", REFUSALS)
def test_a_refusal_names_its_cause_and_rank_still_works(words):
    m = model(*REFUSALS[words])
    with pytest.raises(UnsupportedModelError, match=words):
        solve(m, solver="highs")
    m.x.value, m.y.value = 0.7, 1
    crisp = model(lambda x, y, p: REFUSALS[words][0](x, y, 2))
    crisp.x.value, crisp.y.value = 0.7, 1
    pyo.TransformationFactory("fuzzy.rank").apply_to(m)
    (objective,) = m.component_data_objects(pyo.Objective, active=True)
    assert pyo.value(objective) == approx(pyo.value(crisp.cost))


def test_at_a_limit_a_local_optimum_is_not_called_optimal():
    m = models.paper(fuzzy=False)
    with pytest.raises(LimitError) as caught:
        solve(m, max_iterations=1)
    result = caught.value.result
    assert result.bound < -55 / 6 <= result.ranked_objective + 1e-9
    assert result.gap > 1e-3


def test_the_papers_method_takes_any_differentiable_objective_but_proves_only_convex_ones():
    m = model(lambda x, y, p: p * pyo.exp(-x) + pyo.exp(y), bounds=(UNIT, UNIT))
    assert solve(m, method="paper").ranked_objective == approx(2 / math.e + 1)
    m = model(lambda x, y, p: p * pyo.sin(x) * pyo.cos(y) - y, bounds=(UNIT, UNIT))
    result = solve(m, method="paper", raise_on_failure=False)
    assert (result.status, m.x.value, m.y.value) == ("limit", 0, 1)
    assert "stationary" in result.message


@pytest.mark.parametrize(("fuzzy", "price"), [(False, 3.390527), (True, 3.473031)])
def test_the_price_of_demand(fuzzy, price, solver):
    """Each price is the marginal cost at which the units meet the demand, by SciPy's brentq."""
    m = models.dispatch(fuzzy)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.TransformationFactory("fuzzy.taylor_lp").apply_to(m, solver=solver)
    assert m.dual[m.balance] == approx(price, abs=1e-6)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(
    "row",
    [
        lambda x, y, p: x + y >= p,
        lambda x, y, p: -x <= y - p,
        lambda x, y, p: p == x + y,
        lambda x, y, p: (p, x + y, 9),
        lambda x, y, p: (-9, -x - y, -p),
    ],
)
def test_prices_have_the_signs_that_pyomo_gives_the_crisp_model(row, sense):
    prices = []
    for fuzzy in (True, False):
        m = model(
            lambda x, y, p: sense * (3 * x + 5 * y),
            lambda x, y, p, fuzzy=fuzzy: [row(x, y, p if fuzzy else 2)],
            (POSITIVE,) * 2,
        )
        m.cost.sense, m.dual = sense, pyo.Suffix(direction=pyo.Suffix.IMPORT)
        solve(m) if fuzzy else pyo.SolverFactory("highs").solve(m)
        prices.append(m.dual[m.rows[1]])
    assert prices[0] == approx(prices[1])
    assert abs(prices[0]) == approx(3)


def test_a_quadratic_row_has_its_price():
    m = model(lambda x, y, p: x + y, lambda x, y, p: [x**2 + y**2 <= p])  # the optimum is -sqrt(2p)
    assert solve(m).duals[m.rows[1]] == approx(-0.5)
