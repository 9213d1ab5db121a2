from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import pyomo_fuzzy as pf
from tests.support import random_problems
from tests.support.models import inventory


def mistyped():
    m = inventory()
    m.cap = pf.FuzzyParam(range(12), initialize={0: (14, 16, 18)}, default=(140, 160, 170))
    m.hours = pyo.Constraint(range(12), rule=lambda m, t: m.make[t] <= m.cap[t])
    return m


def test_a_mistyped_capacity_is_named_with_what_it_lacks(solver):
    """The first month needs 102.5, and has 20 in stock and room for 16."""
    with pytest.raises(pf.InfeasibleError, match=r"a plan if hours\[0\] gives by 66.5\.") as caught:
        pf.solve(mistyped(), solver=solver, time_limit=60)
    conflict = {key.name: part for key, part in caught.value.result.conflict.items()}
    assert conflict == {
        "hours[0]": "constraint",
        "balance[0]": "constraint",
        "stock[0]": "lower bound",
    }
    assert "Possibility" not in str(caught.value)


def test_the_level_at_which_the_data_allow_a_plan_is_given():
    """90 + 10α ≤ 20 + 76 − 6α up to α = 0.375."""
    m = mistyped()
    m.cap[0] = (64, 70, 76)
    assert "Possibility(0.375)" in pf.solve(m, raise_on_failure=False).message


def test_a_conflict_among_integers_alone_is_found(solver):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(3), within=pyo.Integers, bounds=(0, 9))
    m.low, m.high = pyo.Constraint(expr=4 * m.n[0] >= 5), pyo.Constraint(expr=4 * m.n[0] <= 7)
    m.other = pyo.Constraint(expr=sum(m.n.values()) >= 2)
    m.cost = pyo.Objective(expr=sum(m.n.values()))
    result = pf.solve(m, solver=solver, raise_on_failure=False)
    assert {key.name for key in result.conflict} == {"low", "high"}


def test_a_curved_row_can_be_a_member():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(3, None)), pyo.Var(bounds=(-1, 1))
    m.disc, m.cost = pyo.Constraint(expr=m.x**2 + m.y**2 <= 4), pyo.Objective(expr=m.y)
    result = pf.solve(m, raise_on_failure=False)
    assert {key.name for key in result.conflict} == {
        "disc",
        "x",
    } and "gives by 5." in result.message


def test_random_conflicts_have_no_plan_and_no_member_to_spare():
    def has_plan(qp, rows, lower, upper):
        A, n = qp.A.toarray()[rows], len(qp.q)
        G, g = np.vstack([A, -A]), np.append(qp.high[rows], -qp.low[rows])
        box = [
            (qp.lower[j] if j in lower else None, qp.upper[j] if j in upper else None)
            for j in range(n)
        ]
        return linprog(np.zeros(n), G[np.isfinite(g)], g[np.isfinite(g)], bounds=box).status == 0

    checked = 0
    for seed in range(200):
        qp = random_problems.convex(seed)
        m = replace(qp, P=0 * qp.P.toarray()).model()
        result = pf.solve(m, raise_on_failure=False)
        if result.status != "infeasible":
            continue
        limited = np.flatnonzero(np.isfinite(qp.low) | np.isfinite(qp.high))  # the model's rows
        members = [
            (limited[key.index() - 1] if part == "constraint" else key.index(), part)
            for key, part in result.conflict.items()
        ]
        for left_out in [None, *members]:
            kept = [
                [index for index, part in members if part == kind and (index, part) != left_out]
                for kind in ("constraint", "lower bound", "upper bound")
            ]
            assert has_plan(qp, *kept) == (left_out is not None), seed
        checked += 1
    assert checked > 10


def test_a_sweep_gives_each_failure_its_reason_and_looks_for_no_conflict():
    m = mistyped()
    table = pf.sweep(m, m.cap[0], [16, 160])
    assert not table[0].conflict
    assert "At cap[0] 16: No plan satisfies" in str(table) and "first 6 of 24 variables" in str(
        table
    )
    assert table.to_frame()["message"].iloc[0].startswith("No plan satisfies")


@pytest.mark.parametrize(
    ("likely", "sentence"),
    [
        (110, "There is a plan up to Necessity(0.333)."),  # 110 − 10·level = 100 + 20·level
        (100, "There is a plan only at Necessity(0)."),
        (95, "up to constraints=Possibility(0.888)."),  # 130 − 35·level = 90 + 10·level
    ],
)
def test_a_necessity_that_is_too_high_gets_the_highest_that_works(likely, sentence):
    m = pyo.ConcreteModel()
    m.ship = pyo.Var(bounds=(0, None))
    m.supply = pf.FuzzyParam(initialize=(likely - 10, likely, 130))
    m.demand = pf.FuzzyParam(initialize=(90, 100, 120))
    m.have, m.want = (
        pyo.Constraint(expr=m.ship <= m.supply),
        pyo.Constraint(expr=m.ship >= m.demand),
    )
    m.cost = pyo.Objective(expr=m.ship)
    message = pf.solve(m, constraints=pf.Necessity(0.8), raise_on_failure=False).message
    assert sentence in message and ("Possibility" in message) == (likely < 100)


def test_a_deadline_is_not_lost_among_the_jobs_that_lead_to_it():
    """Two chains of 15 jobs, each ranked at 2.25 days, must end by 30."""
    m = pyo.ConcreteModel()
    m.days, m.start = (
        pf.FuzzyParam(initialize=(1, 2, 4)),
        pyo.Var(["a", "b"], range(16), bounds=(0, None)),
    )
    m.end = pyo.Var()
    m.order = pyo.Constraint(
        ["a", "b"],
        range(15),
        rule=lambda m, c, j: m.start[c, j] + m.days <= (m.start[c, j + 1] if j < 14 else m.end),
    )
    m.deadline, m.length = pyo.Constraint(expr=m.end <= 30), pyo.Objective(expr=m.end)
    message = pf.solve(m, raise_on_failure=False).message
    assert ", deadline, " in message and "a plan if deadline gives by 3.75." in message
