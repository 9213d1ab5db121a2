import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from pyomo_fuzzy import FuzzyParam, Triangular, fuzzy_value, solve


def trees(leaves, operations, size):
    def branches(children):
        return st.tuples(st.sampled_from(operations), children, children)

    return st.recursive(leaves, branches, max_leaves=size)


OPERATIONS = {
    "+": lambda m, a, b: a + b,
    "-": lambda m, a, b: a - b,
    "*": lambda m, a, b: a * b,
    "negate": lambda m, a, b: -a,
    "square": lambda m, a, b: a**2,
    "power": lambda m, a, b: a**m.two,
    "scale": lambda m, a, b: a / m.two + b / m.fixed,
    "name": lambda m, a, b: m.named.add(len(m.named), a) * b,
    "sum": lambda m, a, b: pyo.quicksum([a, 1, b, a]),
    "divide": lambda m, a, b: a / (1 + b**2),
    "exp": lambda m, a, b: pyo.exp(a / (1 + a**2)) * 2 ** (m.x / 3),
    "log": lambda m, a, b: pyo.log(1 + a**2) - pyo.log10(m.x + 2),
    "root": lambda m, a, b: pyo.sqrt(m.y**2) * (m.x + 1) ** 1.5 + abs(a) / m.x,
}
POLYNOMIAL = ["+", "-", "*", "negate", "square", "power", "scale", "name", "sum"]
plain = st.sampled_from([0, 1, -2.5, "two", "fixed"])
crisp = trees(plain | st.sampled_from("xy"), list(OPERATIONS), 3)
data = trees(plain | st.sampled_from("pq"), ["+", "*", "negate", "divide"], 3)


def build(tree, kind):
    m = pyo.ConcreteModel()
    m.p, m.q = kind(initialize=1.5, mutable=True), kind(initialize=-0.75, mutable=True)
    m.two = pyo.Param(initialize=2, mutable=True)
    m.x, m.y, m.fixed = pyo.Var(initialize=0.7), pyo.Var(initialize=-1.3), pyo.Var()
    m.fixed.fix(-4)
    m.named = pyo.Expression(pyo.Any)

    def grow(node):
        if isinstance(node, tuple):
            return OPERATIONS[node[0]](m, grow(node[1]), grow(node[2]))
        return m.component(node) if isinstance(node, str) else node

    m.whole = pyo.Expression(expr=grow(tree))
    return m


@settings(max_examples=300)
@given(trees(st.sampled_from("pqxy") | crisp | data, POLYNOMIAL, 6))
def test_with_no_spread_any_expression_has_the_value_that_pyomo_gives_it(tree):
    fuzzy, twin = build(tree, FuzzyParam), build(tree, pyo.Param)
    assert fuzzy_value(fuzzy.whole).support == approx((pyo.value(twin.whole),) * 2, abs=1e-9)


def test_a_sum_of_100_000_terms_is_read():
    m = pyo.ConcreteModel()
    m.p = FuzzyParam(range(100), initialize=(1, 2, 4))
    m.x = pyo.Var(range(1000), initialize=1)
    total = sum(p * x for p in m.p.values() for x in m.x.values())
    assert fuzzy_value(total) == Triangular(100_000, 200_000, 400_000)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda m, e: 1 - e,
        lambda m, e: (e + m.p * m.x) / m.one - m.p * m.x,
        lambda m, e: m.named.add(len(m.named), e),
        lambda m, e: (e * 2) ** m.one / 2,
    ],
)
def test_an_expression_nested_5_000_deep_is_solved(wrap):
    m = pyo.ConcreteModel()
    m.p = FuzzyParam(initialize=(1, 2, 11))
    m.one = pyo.Param(initialize=1, mutable=True)
    m.x = pyo.Var()
    m.named = pyo.Expression(pyo.Any)
    expression = m.x**2 - m.p * m.x
    for _ in range(5000):
        expression = wrap(m, expression)
    m.cost = pyo.Objective(expr=expression)
    assert solve(m).ranked_objective == approx(-4)


def test_a_balance_compounded_at_a_fuzzy_rate_is_exact():
    m = pyo.ConcreteModel()
    m.rate = FuzzyParam(initialize=(0.01, 0.03, 0.08))
    m.x = pyo.Var(initialize=1)
    balance = m.x
    for _ in range(30):
        balance = balance * (1 + m.rate)
    assert fuzzy_value(balance).support == approx((1.01**30, 1.08**30))


def test_a_stock_that_decays_at_a_fuzzy_rate_is_exact():
    m = pyo.ConcreteModel()
    m.loss = FuzzyParam(initialize=(0.1, 0.2, 0.4))
    m.x = pyo.Var(initialize=1)
    stock = m.x
    for _ in range(20):
        stock = stock * (1 - m.loss)
    assert fuzzy_value(stock).support == approx((0.6**20, 0.9**20))


def test_a_product_of_many_fuzzy_factors_is_exact():
    m = pyo.ConcreteModel()
    m.loss = FuzzyParam(range(10), initialize=(0.1, 0.2, 0.4))
    m.x = pyo.Var(initialize=1)
    kept = pyo.prod(1 - loss for loss in m.loss.values())
    assert fuzzy_value(kept * m.x).support == approx((0.6**10, 0.9**10))
