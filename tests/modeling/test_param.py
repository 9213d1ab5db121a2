import math
import pickle

import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import (
    LR,
    FuzzyDataError,
    FuzzyEvaluationError,
    FuzzyParam,
    OptionError,
    Trapezoidal,
    Triangular,
    fuzzy_value,
    solve,
)
from tests.support.models import paper
from tests.support.states import printed

T = Triangular


def declared(*sets, **keywords):
    m = pyo.ConcreteModel()
    m.c = FuzzyParam(*sets, **keywords)
    return m


def held(param):
    return [fuzzy_value(param[index]) for index in param.index_set()]


@pytest.mark.parametrize("keyword", ["initialize", "default"])
@pytest.mark.parametrize("sets", [(), ([0, 1, 2],), ([0, 1, 2, 3],), (["a"], [1, 2])])
@pytest.mark.parametrize(
    ("given", "form", "number"),
    [
        ((1, 2, 3), "triangular", T(1, 2, 3)),
        ([1, 2, 3, 5], "triangular", Trapezoidal(1, 2, 3, 5)),
        ((5, 1, 2), "lr", T(4, 5, 7)),
        (0, "triangular", T(0, 0, 0)),
        (T(1, 2, 3), "lr", T(1, 2, 3)),
        (LR(1, 2, 3, "gaussian"), "triangular", LR(1, 2, 3, "gaussian")),
    ],
)
def test_one_number_goes_to_every_entry_whatever_the_index(keyword, sets, given, form, number):
    m = declared(*sets, form=form, **{keyword: given})
    assert set(held(m.c)) == {number}


@pytest.mark.parametrize(
    "keywords",
    [
        {"initialize": {1: (0, 1, 2), 2: T(0, 2, 4)}},
        {"initialize": [(0, 1, 2), (0, 2, 4)]},
        {"initialize": lambda m, j: (0, j, 2 * j)},
        {"rule": lambda m, j: (0, j, 2 * j)},
        {"initialize": lambda m: {1: (0, 1, 2), 2: (0, 2, 4)}},
        {"initialize": lambda m, j: (j, j, j), "form": "lr"},
        {"initialize": {1: (0, 1, 2)}, "default": (0, 2, 4)},
        {"default": lambda m, j: (0, j, 2 * j)},
        {"default": {1: (0, 1, 2), 2: (0, 2, 4)}},
    ],
)
def test_entries_come_from_dicts_lists_rules_and_defaults(keywords):
    m = declared([1, 2], **keywords)
    assert held(m.c) == [T(0, 1, 2), T(0, 2, 4)]


@pytest.mark.parametrize("initialize", [lambda m: (1, 2, 3), {None: (1, 2, 3)}])
def test_a_scalar_comes_from_a_rule_or_a_dict(initialize):
    assert fuzzy_value(declared(initialize=initialize).c) == T(1, 2, 3)


def test_a_parameter_may_start_from_another():
    m = declared([1, 2], initialize=lambda m, j: (0, j, 4))
    m.copy = FuzzyParam([1, 2], initialize=m.c)
    m.twice = FuzzyParam([1, 2], initialize=lambda m, j: 2 * fuzzy_value(m.c[j]))
    assert (held(m.copy), held(m.twice)) == ([T(0, 1, 4), T(0, 2, 4)], [T(0, 2, 8), T(0, 4, 8)])


def abstract():
    m = pyo.AbstractModel()
    m.J = pyo.Set()
    m.c = FuzzyParam(m.J, default=(0, 1, 2))
    m.b = FuzzyParam(form="lr")
    m.x = pyo.Var(m.J)
    m.cost = pyo.Objective(rule=lambda m: sum((m.x[j] - 2 * m.c[j]) * m.x[j] for j in m.J))
    m.cap = pyo.Constraint(rule=lambda m: sum(m.x.values()) <= m.b)
    return m


def test_an_abstract_model_loads_a_dat_file(tmp_path):
    path = tmp_path / "data.dat"
    path.write_text("set J := 1 2 3;\nparam c := 1 (1,2,7) 2 5;\nparam b := (5,1,5);\n")
    m = abstract().create_instance(str(path))
    assert (held(m.c), fuzzy_value(m.b)) == ([T(1, 2, 7), T(5, 5, 5), T(0, 1, 2)], T(4, 5, 10))
    solve(m)
    assert [x.value for x in m.x.values()] == approx([2, 4, 0], abs=1e-8)


def test_instances_of_an_abstract_model_do_not_share_data():
    model = abstract()
    first, second = (
        model.create_instance({None: {"J": {None: [1]}, "c": c, "b": {None: 9}}})
        for c in ({1: (3, 4, 5)}, {})
    )
    assert (held(first.c), held(second.c)) == ([T(3, 4, 5)], [T(0, 1, 2)])


def test_parameters_live_in_nested_blocks():
    def site(b, k):
        b.unit = pyo.Block()
        b.unit.need = FuzzyParam(initialize=(0, k, 6 * k))
        b.x = pyo.Var()
        b.unit.meet = pyo.Constraint(expr=b.x >= b.unit.need)

    m = pyo.ConcreteModel()
    m.site = pyo.Block([1, 2], rule=site)
    m.cost = pyo.Objective(expr=m.site[1].x ** 2 + m.site[2].x ** 2)
    assert solve(m).ranked_objective == approx(2**2 + 4**2)


def test_expressions_see_every_way_of_changing_an_entry():
    m = declared([1, 2, 3], initialize=0)
    m.s = FuzzyParam()
    total = m.c[1] + m.c[2] + m.c[3] + m.s
    m.c[1] = (0, 1, 2)
    m.c[2].set_value((0, 10, 20))
    m.c[3].value = (0, 100, 200)
    m.s = (0, 1000, 2000)
    assert fuzzy_value(total) == T(0, 1111, 2222)
    m.c.store_values((1, 2, 3))
    m.s.set_value(0)
    assert fuzzy_value(total) == T(3, 6, 9)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_has_data_of_its_own(copy):
    m = declared([1, 2], initialize={1: LR(1, 2, 3, "power")}, default=(5, 1, 1), form="lr")
    m.s = FuzzyParam(initialize=(1, 2, 3))
    m.x = pyo.Var(bounds=(m.s, None))
    m.cost = pyo.Objective(expr=m.c[2] * m.x)
    twin = copy(m)
    assert held(twin.c) == [LR(1, 2, 3, "power"), T(4, 5, 6)]
    twin.c[2], twin.s = (7, 1, 1), 3
    assert [solve(m).ranked_objective, solve(twin).ranked_objective] == approx([10, 21])


def test_pprint_shows_the_numbers_and_the_rows_that_use_them():
    m = paper()
    m.s = FuzzyParam(initialize=(1, 2, 3))
    m.spare = FuzzyParam([1, 2], default=(4, 5, 6))
    m.empty = FuzzyParam()
    m.y = pyo.Var(bounds=(0, m.s))
    text = printed(m)
    for part in "LR(-6, 3, 3)", "Triangular(1, 2, 3)", "Triangular(4, 5, 6)", "A[1,1]*x[1]", "b[3]":
        assert part in text


BAD = [
    ((5, 1, 2), "triangular", r'\(5, 1, 2\) is not ordered.*form="lr"'),
    ((5, -1, 2), "lr", "negative spread"),
    ((1, math.nan, 2), "triangular", "nan"),
    (math.nan, "triangular", "nan"),
    ((1, 2), "triangular", "2 entries"),
    ((1, 2, 3, 4), "lr", "4 entries"),
    ("high", "triangular", "'high' is text"),
]


@pytest.mark.parametrize(("value", "form", "reason"), BAD)
class TestABadValue:
    def test_is_named_at_declaration_and_leaves_nothing(self, value, form, reason):
        m = pyo.ConcreteModel()
        with pytest.raises(FuzzyDataError, match=rf"c\[a,3\]: .*{reason}"):
            m.c = FuzzyParam(["a"], [3], initialize={("a", 3): value}, form=form)
        with pytest.raises(FuzzyDataError, match=f"s: .*{reason}"):
            m.s = FuzzyParam(initialize=value, form=form)
        assert not list(m.component_objects())

    def test_is_named_at_assignment_and_leaves_the_old_one(self, value, form, reason):
        m = declared([3], initialize=7, form=form)
        with pytest.raises(FuzzyDataError, match=rf"c\[3\]: .*{reason}"):
            m.c[3] = value
        assert held(m.c) == [T(7, 7, 7)]


def test_validate_sees_the_fuzzy_number():
    m = declared([1], initialize=(0, 1, 2), validate=lambda m, number, j: number.support[0] >= 0)
    with pytest.raises(ValueError, match=r"c\[1\]"):
        m.c[1] = (-1, 1, 2)
    assert held(m.c) == [T(0, 1, 2)]


def test_an_unknown_form_is_refused():
    with pytest.raises(OptionError, match="form"):
        FuzzyParam(form="LR")


@pytest.mark.parametrize("use", [pyo.value, float, math.exp, lambda p: pyo.value(2 * p + 1)])
def test_an_entry_has_no_single_value(use):
    m = declared([1], initialize=(1, 2, 3))
    with pytest.raises(FuzzyEvaluationError, match=r"c\[1\] is fuzzy.*fuzzy_value"):
        use(m.c[1])


@pytest.mark.parametrize(
    "condition", [lambda p: p, lambda p: p > 0, lambda p: p == 2, lambda p: max(p, 0)]
)
@pytest.mark.parametrize("sets", [(), ([1],)])
def test_an_entry_cannot_decide_an_if(condition, sets):
    m = declared(*sets, initialize=(1, 2, 3))
    with pytest.raises(FuzzyEvaluationError, match=r"c.*`if`"):
        bool(condition(m.c[1] if sets else m.c))


def test_within_holds_for_the_whole_support():
    m = pyo.ConcreteModel()
    m.p = FuzzyParam(initialize=(0, 1, 2), within=pyo.NonNegativeReals)
    with pytest.raises(FuzzyDataError, match=r"p: the support .* not within NonNegativeReals"):
        m.p = (-1, 1, 2)
    assert m.clone().p.number == Triangular(0, 1, 2)


def test_a_bare_number_in_an_equality_asks_to_be_declared():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    with pytest.raises(FuzzyDataError, match="Declare it as"):
        m.row = pyo.Constraint(expr=m.x == Triangular(1, 2, 3))
