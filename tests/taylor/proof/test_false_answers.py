"""The verifier alone, given answers that no honest method would give. Values are exact."""

import math
import re
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import taylor
from pyomo_fuzzy.solving.context import SolveContext
from pyomo_fuzzy.taylor.proof.verifier import Verifier
from pyomo_fuzzy.taylor.run import EMPTY, Bridge, Candidate, Termination, with_points
from tests.taylor.test_model_classes import FREE, POSITIVE, UNIT, model


@np.errstate(all="ignore")
def verified(m, *candidates):
    context = SolveContext.of(m, {})
    program = context.reduced(1.0)[0]
    order = ["xy".index(var.name) for var in context.compiled.variables]
    verifier = Verifier(program, np.zeros(2), context.run)
    for candidate in candidates:
        verifier.check(
            Bridge(program), with_points(candidate, lambda x: x[order], lambda d: d[order])
        )
    return verifier.best


def point(x, y, bound=-math.inf, termination=Termination.CLOSED, **more):
    return Candidate(termination=termination, x=np.array([x, y], float), bound=bound, **more)


def cover(integer=""):
    """Least at (3, 0), with the value 3."""
    return model(lambda x, y, p: x + 2 * y, lambda x, y, p: [x + y >= 3], ((0, 1e9),) * 2, integer)


def test_the_value_is_that_of_the_plan_whatever_the_method_says():
    solution = verified(cover(), point(3, 0, bound=3, value=-7))
    assert (solution.status, solution.value, solution.gap) == ("optimal", 3, 0)


def test_a_bound_that_is_not_met_proves_nothing():
    solution = verified(cover(), point(0, 3, bound=3))
    assert (solution.status, solution.bound, solution.gap) == ("limit", 3, 0.5)


def test_a_bound_above_a_plan_is_dropped():
    solution = verified(cover(), point(0, 3, bound=6.5))
    assert solution.status == "limit" and solution.bound <= 3


@pytest.mark.parametrize(
    "termination", [Termination.TIMED_OUT, Termination.ITERATIONS, Termination.STALLED]
)
def test_a_closed_gap_is_optimal_however_the_run_ended(termination):
    solution = verified(cover(), point(3, 0, 3 - 1e-7, termination))
    assert (solution.status, solution.message) == ("optimal", "")


def test_the_plan_of_one_attempt_meets_the_bound_of_another():
    plan, bound = (
        point(3, 0, termination=Termination.KINK),
        Candidate(termination=Termination.BUDGET, bound=3),
    )
    assert (
        verified(cover(), plan, bound).status == verified(cover(), bound, plan).status == "optimal"
    )


@pytest.mark.parametrize(
    ("x", "y", "integer"), [(2.999, 0, ""), (math.nan, 0, ""), (2.4, 0.6, "x")]
)
def test_a_point_that_is_no_plan_is_not_shown(x, y, integer):
    solution = verified(cover(integer), point(x, y, bound=x))
    assert (solution.status, solution.x, solution.bound) == ("limit", None, -math.inf)


def test_a_plan_refutes_a_claim_that_there_is_none():
    assert verified(cover(), EMPTY).status == "infeasible"
    solution = verified(cover(), point(4, 0, termination=Termination.STALLED), EMPTY)
    assert (solution.status, solution.value, solution.bound) == ("limit", 4, -math.inf)


def test_a_residue_is_removed_unless_a_row_feels_it():
    assert verified(cover(), point(3, 4e-28, bound=3)).x.tolist() == [3, 0]
    m = model(lambda x, y, p: x + y, lambda x, y, p: [1e14 * y >= 1], (UNIT, UNIT))
    assert verified(m, point(0, 1e-14, bound=1e-14)).x.tolist() == [0, 1e-14]


RAYS = {
    "true": ("unbounded", (0, 0), (1, 1), lambda x, y: -x - y, lambda x, y: [x - y <= 1]),
    "true, under a log": ("unbounded", (1, 0), (1, 0), lambda x, y: y - pyo.log(x)),
    "from no plan": ("limit", (5, 0), (1, 1), lambda x, y: -x - y, lambda x, y: [x - y <= 1]),
    "leaves a row": ("limit", (0, 0), (1, 0.999), lambda x, y: -x - y, lambda x, y: [x - y <= 1]),
    "meets a far row": ("limit", (0, 0), (1, 0), lambda x, y: y - x, lambda x, y: [x + y <= 1e18]),
    "leaves a curved row": ("limit", (0, 0), (1, 1), lambda x, y: -x - y, lambda x, y: [x**4 <= y]),
    "leaves a bound": ("limit", (0, 0), (0, -1), lambda x, y: x + y),
    "turns up far away": ("limit", (0, 0), (1, 0), lambda x, y: y - x + 1e-15 * x**2),
    "levels off": ("limit", (0, 0), (1, 0), lambda x, y: y + pyo.exp(-x)),
}


@pytest.mark.parametrize("name", RAYS)
def test_unbounded_needs_a_plan_and_a_ray(name):
    status, start, direction, cost, *rows = RAYS[name]
    own = rows[0] if rows else lambda x, y: []
    m = model(lambda x, y, p: cost(x, y), lambda x, y, p: own(x, y), (POSITIVE,) * 2)
    ray = np.array(start, float), np.array(direction, float)
    assert verified(m, Candidate(termination=Termination.RAY, ray=ray)).status == status
    assert verified(m, Candidate(termination=Termination.RAY)).status == "limit"


WIDE = (-2, 2)
STATIONARY = {
    "a slope": ((1, 0), lambda x, y: x**2 + y**2),
    "a maximum": ((0, 0), lambda x, y: pyo.cos(x) + y**2),
    "a saddle off the axes": ((0, 0), lambda x, y: x**2 + y**2 - 3 * x * y),
    "an inflection": ((0, 0), lambda x, y: x**3 + y**2),
    "a kink": ((0, 0), lambda x, y: x**2 + y**2 + abs(abs(x) - 1)),
}


@pytest.mark.parametrize("name", STATIONARY)
def test_no_such_point_is_a_local_optimum(name):
    at, cost = STATIONARY[name]
    m = model(lambda x, y, p: cost(x, y), bounds=(WIDE, WIDE))
    claim = point(*at, termination=Termination.STATIONARY, duals=np.empty(0), is_local=True)
    assert verified(m, claim).status == "limit"


def test_a_true_local_optimum_passes():
    m = model(lambda x, y, p: (x**2 - 1) ** 2 + y**2, bounds=(WIDE, WIDE))
    claim = point(1, 0, termination=Termination.STATIONARY, duals=np.empty(0), is_local=True)
    assert verified(m, claim).status == "locally_optimal"


def test_a_huge_multiplier_does_not_make_an_apex_a_local_optimum():
    """From 0 the cost falls by 1/2 along x = y, which the row x² ≤ y² allows."""
    m = model(lambda x, y, p: -x + y / 2, lambda x, y, p: [x**2 <= y**2], (UNIT, UNIT))
    claim = point(
        1e-9, 0, termination=Termination.STATIONARY, duals=np.array([-5e8]), is_local=True
    )
    solution = verified(m, claim)
    assert solution.status == "limit" and solution.value < -1e-8


def test_a_small_slope_with_far_to_go_is_followed():
    m = model(lambda x, y, p: 1e9 * (1 + x**2) - 1e-9 * y, bounds=(FREE, (0, 1e13)))
    claim = point(0, 0, termination=Termination.STATIONARY, duals=np.empty(0), is_local=True)
    solution = verified(m, claim)
    assert (solution.status, solution.value) == ("limit", approx(1e9 - 1e4))


def test_every_tolerance_of_the_engine_has_one_home():
    strays = [
        f"{path.name}: {line.strip()}"
        for path in Path(taylor.__file__).parent.rglob("*.py")
        for line in re.sub(r'(?s)""".*?"""|#[^\n]*', "", path.read_text()).splitlines()
        if path.name != "tolerances.py" and re.search(r"\de-([4-9]|\d\d)", line)
    ]
    assert not strays


def test_a_big_m_on_an_integer_excuses_no_miss():
    m = model(lambda x, y, p: y - x, lambda x, y, p: [x + 1e9 * y <= 1e9], (UNIT, (1, 2)), "y")
    assert verified(m, point(0.2, 1, bound=0.8)).x is None
