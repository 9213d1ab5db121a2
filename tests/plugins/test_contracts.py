"""What any Pyomo transformation or solver is expected to do."""

import gc
import pickle
import subprocess
import sys
import threading
from types import MappingProxyType

import pyomo.environ as pyo
import pytest
from pyomo.common.errors import PyomoException
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pytest import approx

import pyomo_fuzzy as pf
from tests.support.models import inventory
from tests.support.states import plain_optimum, rank, refused, state, taylor_lp

NAMES = ["fuzzy.rank", "fuzzy.taylor_lp"]


def with_a_part():
    """The part maximises a variable of the whole, whose fuzzy bound ranks at 3."""
    m = pyo.ConcreteModel()
    m.cap = pf.FuzzyParam(initialize=(2, 3, 4))
    m.x = pyo.Var(bounds=(0, m.cap), initialize=1)
    m.part = pyo.Block()
    m.part.most = pyo.Objective(expr=m.x, sense=pyo.maximize)
    return m


def with_a_row_by_reference():
    m = with_a_part()
    m.x.setub(9)
    m.limit = pyo.Constraint(expr=m.x <= m.cap)
    m.part.limit = pyo.Reference(m.limit)
    return m


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("build", [with_a_part, with_a_row_by_reference])
def test_create_using_on_a_block_changes_nothing_outside_it(name, build):
    m = build()
    before = state(m)
    clone = pyo.TransformationFactory(name).create_using(m.part)
    gc.collect()
    assert plain_optimum(clone) == approx(3) and state(m) == before


def test_a_ranked_block_shares_what_ranking_leaves_alone_as_any_clone_does():
    m = with_a_part()
    m.x.setub(9)
    m.part.limit = pyo.Constraint(expr=m.x <= m.cap)
    plain_optimum(pyo.TransformationFactory("fuzzy.rank").create_using(m.part))
    assert m.x.value == approx(3) and m.part.limit.active


class Locked:
    """A ranking that cannot be copied."""

    def __init__(self):
        self.lock = threading.Lock()

    def __call__(self, number):
        return number.rank()


@pytest.mark.parametrize(
    "options",
    [
        lambda m, safe: {"states": m.stock[:], "constraints": {pyo.Reference(m.stock[:]): safe}},
        lambda m, safe: {"states": "stock", "constraints": MappingProxyType({m.stock: safe})},
        lambda m, safe: {"states": tuple(m.stock.values()), "constraints": {"stock": safe}},
    ],
)
def test_options_follow_the_clone_in_any_form(options):
    m = inventory()
    given = options(m, pf.Necessity(0.9))
    clone = pyo.TransformationFactory("fuzzy.taylor_lp").create_using(m, **given)
    assert clone.make[0].value is not None and m.make[0].value is None
    assert pf.last_result(clone).ranked_objective == approx(pf.solve(m, **given).ranked_objective)


def test_a_ranking_need_not_be_copyable():
    clone = pyo.TransformationFactory("fuzzy.taylor_lp").create_using(
        with_a_part(), ranking=Locked()
    )
    assert clone.x.value == approx(3)


def ranged():
    m = pyo.ConcreteModel()
    m.x, m.need = pyo.Var(bounds=(-10, 10)), pf.FuzzyParam(initialize=(1, 2, 3))
    m.row = pyo.Constraint(expr=pyo.inequality(1, m.need * m.x, 9))
    m.cost = pyo.Objective(expr=m.need * m.x)
    rank(m, constraints=pf.Necessity(1))
    return m


EDITS = {
    "slacks": lambda m: pyo.TransformationFactory("core.add_slack_variables").apply_to(m),
    "row": lambda m: m.fuzzy_rank.rows["row"].set_value(m.x >= 2),
    "half a range off": lambda m: m.fuzzy_rank.rows["row"].deactivate(),
    "row deleted": lambda m: m.fuzzy_rank.rows.__delitem__("row"),
    "row added": lambda m: m.fuzzy_rank.add_component("new", pyo.Constraint(expr=m.x >= 2)),
    "sense": lambda m: m.fuzzy_rank.objective.set_sense(pyo.maximize),
}


@pytest.mark.parametrize("run", [pf.solve, rank, taylor_lp])
@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_an_edit_to_a_stand_in_is_not_passed_over(edit, run):
    m = ranged()
    edit(m)
    with refused(m, pf.ModelError, "has been edited.*reverse=True"):
        run(m)
    rank(m, reverse=True)
    assert m.row.active and not hasattr(m, "fuzzy_rank")


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_to_copy_a_model_or_solve_it_plainly_is_no_edit(copy):
    m = ranged()
    assert plain_optimum(m) == approx(2)
    assert pf.solve(copy(m)).ranked_objective == approx(2)


def decaying():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.level, m.decay = pyo.Var(m.t, bounds=(0, 9)), pf.FuzzyParam(initialize=(0.5, 1, 1.5))
    m.rate = DerivativeVar(m.level)
    m.level[0].fix(1)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == -m.decay * m.level[t])
    m.left = pyo.Objective(expr=m.level[1])
    return m


def test_a_derivative_is_refused_until_it_is_discretised():
    m = decaying()
    with refused(m, pf.UnsupportedModelError, r"law\[0\] uses the DerivativeVar rate\[0\]"):
        pf.solve(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    assert pf.solve(m).ranked_objective == approx(1.25**-4)  # four backward Euler steps


def test_so_is_an_integral_but_not_what_the_model_does_not_use():
    m = decaying()
    m.law.deactivate()
    m.area = Integral(m.t, wrt=m.t, rule=lambda m, t: m.level[t])
    assert pf.solve(m).ranked_objective == 0
    m.left.expr = m.area
    with pytest.raises(pf.UnsupportedModelError, match="Integral area"):
        pf.solve(m)


@pytest.mark.parametrize("run", [pf.solve, taylor_lp, pyo.SolverFactory("fuzzy.taylor_lp").solve])
def test_just_the_variables_that_a_solve_did_not_set_are_stale(run):
    m = with_a_part()
    m.cap, m.unused, m.y = 3, pyo.Var(initialize=3), pyo.Var(bounds=(0, 1))
    m.x.setub(3)
    m.part.most.expr = m.x + m.y
    plain_optimum(m)  # leaves Pyomo waiting for the first change, to call all else stale
    m.unused.stale, m.x.stale = False, True
    run(m)
    assert (m.unused.stale, m.x.stale, m.y.stale) == (True, False, False)


@pytest.mark.parametrize(
    "ask",
    [lambda m: min(m.cap - 1, 2 * m.cap), lambda m: bool(m.cap + 1 == 3), lambda m: m.cap < 3 or 0],
)
def test_a_comparison_of_fuzzy_arithmetic_explains_itself(ask):
    with pytest.raises(pf.FuzzyEvaluationError, match="neither true nor false") as caught:
        ask(with_a_part())
    assert isinstance(caught.value, PyomoException)


def test_the_package_works_after_private_parts_of_pyomo_are_renamed():
    script = """
import pyomo.environ as pyo, pyomo.dae.misc, pyomo.util.check_units as units
import pyomo.gdp.plugins.gdp_to_mip_transformation as gdp
del units._assert_units_consistent_constraint_data, units._component_data_handlers
del pyomo.dae.misc.update_contset_indexed_component, gdp.GDP_to_MIP_Transformation
del pyo.Param._setitem_impl, pyo.Param._setitem_when_not_present
import pyomo_fuzzy as pf
m = pyo.ConcreteModel()
m.p = pf.FuzzyParam(initialize=(1, 2, 7))
m.x = pyo.Var(bounds=(m.p, None))
m.cost = pyo.Objective(expr=m.x)
print(pf.solve(m).ranked_objective)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "3.0", done.stderr
