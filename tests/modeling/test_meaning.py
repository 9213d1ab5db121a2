import math

import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import (
    LR,
    FuzzyDataError,
    FuzzyParam,
    ModelError,
    Optimism,
    Triangular,
    fuzzy_value,
    solve,
)
from tests.support.states import plain_optimum, rank


@pytest.fixture
def m():
    """The expected intervals are [1.5, 4] for p and [3, 6] for q."""
    m = pyo.ConcreteModel()
    m.p, m.q = FuzzyParam(initialize=(1, 2, 6)), FuzzyParam(initialize=(2, 4, 8))
    m.x, m.y = pyo.Var(initialize=3), pyo.Var(initialize=3)
    return m


@pytest.fixture(params=["solve", "rank"])
def optimum(request):
    def ranked(m, **options):
        rank(m, **options)
        return plain_optimum(m)

    return ranked if request.param == "rank" else lambda m, **o: solve(m, **o).ranked_objective


def test_one_entry_is_one_quantity(m):
    assert fuzzy_value(m.p * m.x - m.p * m.y).support == (0, 0)


def test_equal_entries_are_two_quantities(m):
    m.q = (1, 2, 6)
    assert fuzzy_value(m.p * m.x - m.q * m.y) == Triangular(-15, 0, 15)


def test_a_negative_variable_swaps_the_spreads(m):
    m.x = -2
    assert fuzzy_value(m.p * m.x + 1) == Triangular(-11, -3, -1)


@pytest.mark.parametrize(
    ("row", "most"),
    [
        (lambda m: m.p * m.x <= m.q, 6 / 4),
        (lambda m: m.q >= m.p * m.x, 6 / 4),
        (lambda m: m.p * m.x == m.q, 6 / 4),
        (lambda m: m.p * m.x - m.q <= 0, 3 / 4),
        (lambda m: -m.p * m.x >= -m.q, 3 / 1.5),
        (lambda m: m.q * m.x <= m.p * m.x + 1, 1 / (6 - 4)),
        (lambda m: m.q * m.x - m.p * m.x <= 1, 1 / (6 - 1.5)),
        (lambda m: 2 * m.p * m.x - m.x * m.p <= 1, 1 / 4),
        (lambda m: pyo.inequality(-m.q, -m.x, m.p), 3),
    ],
)
@pytest.mark.filterwarnings("ignore:.*sign that it has at the optimum")  # x is free
def test_each_coefficient_is_ranked_on_the_side_where_it_is_written(m, optimum, row, most):
    m.row = pyo.Constraint(rule=row)
    m.most = pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert optimum(m, ranking=Optimism(1)) == approx(most)


def test_maximising_does_not_turn_the_ranking_round(m, optimum):
    m.x.bounds = 0, 1
    m.profit = pyo.Objective(expr=m.p * m.x, sense=pyo.maximize)
    assert optimum(m, ranking=Optimism(1)) == approx(4)


@pytest.mark.parametrize(
    ("coefficient", "ranking", "expected"),
    [
        # The ends of the cuts are 1 + α and 6 − 4α for p, and twice 1 + α and 4 − 2α for q.
        (lambda p, q: p * q, "expected", (14 / 3 + 76 / 3) / 2),
        (lambda p, q: p**2, "expected", (7 / 3 + 52 / 3) / 2),
        (lambda p, q: p / q, "expected", (0.75 * math.log(2) - 0.25 + 5 * math.log(2) - 2) / 2),
        (lambda p, q: p * q, "ordinary", (2 + 2 * 8 + 48) / 4),
        (lambda p, q: p - 2 * q, "centroid", (-15 - 6 + 2) / 3),
        (lambda p, q: p + q, lambda number: number.support[1] ** 2, 14**2),
    ],
)
def test_a_coefficient_is_computed_first_and_ranked_then(
    m, optimum, coefficient, ranking, expected
):
    m.x.bounds = 1, 1
    m.cost = pyo.Objective(expr=coefficient(m.p, m.q) * m.x)
    assert optimum(m, ranking=ranking) == approx(expected)


def test_a_square_is_multiplied_out_before_it_is_ranked(m):
    m.cost = pyo.Objective(expr=(m.x - m.p) ** 2)
    result = solve(m)
    assert m.x.value == approx(2.75)
    assert result.ranked_objective == approx(59 / 6 - 2.75**2)
    assert result.objective.support == approx((0, 3.25**2), abs=1e-9)


def test_curved_numbers_are_ranked_by_their_shape(m, optimum):
    m.p = LR(2, 1, 3, shape="exponential")
    m.row = pyo.Constraint(expr=m.x >= m.p + m.q)
    m.cost = pyo.Objective(expr=m.x)
    assert optimum(m) == approx(3 + 4.5)


def test_a_divisor_that_may_be_zero_is_named(m):
    with pytest.raises(FuzzyDataError, match=r"made of p.*contains 0"):
        fuzzy_value(m.x / (m.p - 2))


def test_fuzzy_value_takes_numbers_variables_and_named_expressions(m):
    m.e = pyo.Expression(expr=m.p * m.x)
    m.cost = pyo.Objective(expr=m.e + 1)
    supports = [fuzzy_value(thing).support for thing in (2, m.x, m.e, m.cost)]
    assert supports == [(2, 2), (3, 3), (3, 18), (4, 19)]


def test_fuzzy_value_says_what_it_cannot_evaluate(m):
    m.z = pyo.Var([1])
    with pytest.raises(ModelError, match=r"z\[1\] has no value"):
        fuzzy_value(m.p * m.z[1])
    with pytest.raises(ModelError, match="undefined"):
        fuzzy_value(m.p * pyo.log(m.x - 4))
    for thing in m.z, m.x <= m.p:
        with pytest.raises(ModelError, match="one numeric expression"):
            fuzzy_value(thing)


@pytest.mark.parametrize(
    "term", [lambda a, x: a * x, lambda a, x: x * a, lambda a, x: a - 2 * x, lambda a, x: x <= a]
)
def test_a_bare_fuzzy_number_in_an_expression_points_to_fuzzy_param(m, term):
    with pytest.raises(FuzzyDataError, match="FuzzyParam"):
        fuzzy_value(term(Triangular(1, 2, 3), m.x))
