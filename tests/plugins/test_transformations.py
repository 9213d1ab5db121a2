import gc
import pickle
import weakref

import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import FuzzyParam, ModelError, Optimism, OptionError, last_result, solve
from tests.support.models import dispatch, paper, values
from tests.support.states import plain_optimum, printed, rank, refused, state, structure, taylor_lp

both = pytest.mark.parametrize("transform", [taylor_lp, rank])


def test_solve_changes_only_the_values():
    m = paper()
    before = structure(m)
    result = solve(m)
    assert structure(m) == before
    assert values(m.x) == approx([2 / 3, 4 / 3])
    assert last_result(m) is result


def test_rank_leaves_the_crisp_qp_and_solves_nothing():
    m = paper()
    rank(m)
    assert values(m.x) == [0.5, 1]
    with pytest.raises(ModelError, match="no result yet"):
        last_result(m)
    assert plain_optimum(m) == approx(-49 / 6)


@both
def test_the_users_components_are_switched_off_and_kept(transform):
    m = paper()
    names = set(structure(m)[0])
    transform(m)
    assert names < set(structure(m)[0])
    assert not any(member.active for member in [m.cost, *m.row.values()])
    assert "A[1,1]*x[1]" in printed(m)


@both
def test_a_transformed_model_can_be_displayed(transform, capsys):
    m = paper()
    transform(m)
    m.display()
    assert "objective" in capsys.readouterr().out


def test_create_using_transforms_a_clone_and_keeps_its_result():
    m = paper()
    before = state(m)
    clone = pyo.TransformationFactory("fuzzy.taylor_lp").create_using(m, method="paper")
    assert state(m) == before
    assert last_result(clone).point[clone.x[2]] == clone.x[2].value == approx(4 / 3)
    assert last_result(clone).method == "paper"


def test_create_using_carries_a_rows_ranking_to_the_clone():
    m = dispatch()
    clone = pyo.TransformationFactory("fuzzy.taylor_lp").create_using(
        m, constraints={m.balance: Optimism(1)}
    )
    assert sum(values(clone.P)) == approx((283.4 + 320) / 2)


def test_options_given_to_the_factory_are_defaults():
    transformation = pyo.TransformationFactory("fuzzy.taylor_lp", method="paper")
    assert transformation.apply_to(paper()).method == "paper"
    assert transformation.apply_to(paper(), method="tangent").method == "tangent"


@both
@pytest.mark.parametrize("by_token", [True, False])
def test_reverse_restores_the_model_and_keeps_the_values(transform, by_token):
    m = paper()
    m.x[1].setub(m.b[1])
    m.row[3].deactivate()
    before = structure(m)
    token = transform(m)
    plan = values(m.x)
    transform(m, reverse=token if by_token else True)
    assert (structure(m), values(m.x)) == (before, plan)


@both
@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_of_a_transformed_model_is_solved_and_reversed_alone(transform, copy):
    m = pyo.ConcreteModel()
    m.p = FuzzyParam(initialize=(1, 2, 7))
    m.x = pyo.Var(bounds=(m.p, None))
    m.cost = pyo.Objective(expr=m.p * m.x**2)
    original = structure(m)
    transform(m)
    transformed, twin = state(m), copy(m)
    twin.p = 2
    assert solve(twin).ranked_objective == approx(8)
    transform(twin, reverse=True)
    assert (structure(twin), state(m)) == (original, transformed)


@both
def test_reverse_refuses_what_it_cannot_undo(transform):
    m, other = paper(), paper()
    with refused(m, ModelError, "nothing to reverse"):
        transform(m, reverse=True)
    transform(m)
    with refused(m, OptionError, "another model"):
        transform(m, reverse=transform(other))
    with refused(m, OptionError, "reverse takes"):
        transform(m, reverse="yes")


def test_a_solved_model_can_be_freed():
    m = paper()
    solve(m)
    reference = weakref.ref(m)
    del m
    gc.collect()
    assert reference() is None


def test_tee_prints_a_line_for_each_lp_and_the_default_is_silence(solver, capfd):
    taylor_lp(dispatch(), solver=solver)
    assert tuple(capfd.readouterr()) == ("", "")
    result = taylor_lp(dispatch(), solver=solver, tee=True)
    lines = capfd.readouterr().out.splitlines()
    assert len(lines) == len(result.iterations)
    assert "805.530" in lines[-1]


def test_a_result_prints_as_a_short_report():
    report = str(solve(dispatch()))
    for part in "optimal", "Triangular(723.0087", "805.5303", "bound", "P[0]", "190.68719":
        assert part in report
    assert len(report.splitlines()) <= 12


def test_the_report_of_a_large_model_stays_short():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(100))
    m.cost = pyo.Objective(expr=sum((x - 1) ** 2 for x in m.x.values()))
    assert len(str(solve(m)).splitlines()) <= 20
