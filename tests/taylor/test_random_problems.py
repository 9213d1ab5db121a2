import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from pyomo_fuzzy import solve
from pyomo_fuzzy.taylor.nonconvex import subproblems as pool
from tests.support import peers, random_problems

seeds = st.integers(0, 10**9)


def check(qp, verdict, solver, factor=1.0, **options):
    status, optimum = verdict
    m = qp.model()
    result = solve(m, solver=solver, raise_on_failure=False, **options)
    assert result.status == status
    if status == "optimal":
        x, margin = qp.point(m), 1e-6 * max(1, abs(optimum))
        assert qp.violation(x) <= 1e-7
        assert qp.value(x) / factor == approx(optimum, abs=margin)
        assert result.ranked_objective / factor == approx(optimum, abs=margin)
        assert all(step.bound / factor <= optimum + margin for step in (*result.iterations, result))


@pytest.mark.parametrize("integer", [False, True])
def test_sparse_products_with_ties_agree_with_scip(solver, integer):
    for seed in range(8):
        qp = random_problems.bilinear(seed, integer)
        result, optimum = solve(qp.model(), solver=solver), peers.by_scip(qp)[1]
        assert result.ranked_objective == approx(optimum, abs=1e-6)
        assert result.bound <= optimum + 1e-6


def test_the_random_problems_have_every_ending():
    endings = {peers.by_clarabel(random_problems.convex(seed))[0] for seed in range(40)}
    assert endings == {"optimal", "infeasible", "unbounded"}


@settings(max_examples=100)
@given(seeds)
def test_convex_problems_agree_with_clarabel(solver, seed):
    qp = random_problems.convex(seed)
    check(qp, peers.by_clarabel(qp), solver)


@settings(max_examples=100)
@given(seeds)
def test_the_direct_method_agrees_with_clarabel(seed):
    qp = random_problems.convex(seed)
    check(qp, peers.by_clarabel(qp), None, method="direct")


@settings(max_examples=40)
@given(seeds)
def test_the_units_of_variables_rows_and_objective_do_not_matter(solver, seed):
    qp = random_problems.convex(seed)
    scaled, factor = random_problems.in_other_units(qp, seed, 3)
    check(scaled, peers.by_clarabel(qp), solver, factor)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("part", ["objective", "row"])
def test_multiplying_the_objective_or_a_row_changes_no_plan(solver, part, factor):
    for seed in range(12):
        qp, scaled = random_problems.boxed(seed), random_problems.boxed(seed)
        if part == "objective":
            scaled.P, scaled.q = factor * qp.P, factor * qp.q
        else:
            first = np.where(np.arange(len(qp.low)) == 0, factor, 1)
            scaled.A = qp.A.multiply(first[:, None]).tocsr()
            scaled.low, scaled.high = first * qp.low, first * qp.high
        plans = [
            list(solve(problem.model(), solver=solver).point.values()) for problem in (qp, scaled)
        ]
        assert plans[1] == approx(plans[0], abs=1e-7)


@pytest.mark.parametrize(
    "kind",
    [
        {"integer": True, "most": 10},
        {"indefinite": True, "most": 6},
        {"integer": True, "indefinite": True, "most": 6},
        {"balls": 2},
        {"integer": True, "balls": 1},
        {"saddles": 2, "most": 4},
        {"saddles": 1, "indefinite": True, "integer": True, "most": 4},
    ],
    ids=str,
)
@pytest.mark.parametrize("seed", range(6))
def test_other_classes_agree_with_scip(solver, kind, seed):
    qp = random_problems.boxed(seed, **kind)
    check(qp, peers.by_scip(qp), solver)


def test_a_model_whose_only_plan_is_a_corner_is_solved(solver):
    qp = random_problems.boxed(63, saddles=1, indefinite=True, integer=True, most=5)
    check(qp, peers.by_scip(qp), solver)


def test_integers_that_are_left_to_the_milp_solver_agree_with_scip(solver, monkeypatch):
    monkeypatch.setattr(pool, "_FEW_INTEGERS", 0)
    for seed in range(4):
        qp = random_problems.boxed(seed, saddles=1, indefinite=True, integer=True, most=4)
        check(qp, peers.by_scip(qp), solver)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [4, 7])
def test_indefinite_problems_of_ten_variables_agree_with_scip(solver, seed):
    qp = random_problems.boxed(seed, indefinite=True, integer=seed == 7, least=10, most=10)
    check(qp, peers.by_scip(qp), solver)
