import math

import numpy as np
import pytest
from pytest import approx

import pyomo_fuzzy as pf
from tests.support.scenarios import ENTRIES, Draw

SEEDS = {"highs": range(32), "glpk": range(32, 40), "cbc": range(40, 48)}


def played(draw, m, result, data):
    """The user's rows and cost for some data. Each rule is shown only what it has seen."""
    y = []
    for var, sees in zip(m.y.values(), draw.sees, strict=True):
        seen = {f"d[{k}]": data[k] for k in np.flatnonzero(sees)}
        y.append(result.decide(seen)[var])
    x, data = [result.point[var] for var in m.x.values()], [*data, 1]
    s = draw.state(data, y)
    return draw.rows(data, x, y, s), draw.cost(data, x, y, s)


@pytest.mark.filterwarnings("ignore:The plan was not made for")  # one rule's data can pass a budget
def test_rules_are_the_best_that_hold_at_all_corners_and_samples(solver):
    solved = 0
    for seed in SEEDS[solver]:
        draw = Draw(seed)
        (m, options), best = draw.model(), draw.optimum()
        result = pf.solve(m, solver=solver, raise_on_failure=False, **options)
        if math.isinf(best):
            assert result.status == ("infeasible" if best > 0 else "unbounded"), seed
            continue
        assert result.status == "optimal", seed
        assert draw.sense * result.ranked_objective == approx(best, abs=1e-7 * draw.unit), seed
        corners, solved = draw.scenarios(), solved + 1
        mixes = np.random.default_rng(seed).dirichlet(np.full(len(corners), 0.1), 10) @ corners
        for data in np.vstack([corners, mixes]):
            rows, cost = played(draw, m, result, data)
            assert min(rows) >= -1e-7 * draw.unit, seed
            low, high = result.objective.alpha_cut(1 - draw.level)
            assert low - 1e-7 * draw.unit <= draw.sense * cost <= high + 1e-7 * draw.unit, seed
        risks = pf.feasibility(m, plan=result, budget=draw.budget)
        assert min(risk.necessity for risk in risks.values()) >= draw.level - 1e-6, seed
    assert solved >= 0.7 * len(SEEDS[solver])


@pytest.mark.parametrize("seed", [0, 3, 4, 7])
def test_a_rule_has_the_entries_that_it_sees_and_no_other(seed):
    draw = Draw(seed)
    m, options = draw.model()
    for rule, sees in zip(pf.solve(m, **options).rules.values(), draw.sees, strict=True):
        names = [f"d[{k}]" for k in range(ENTRIES) if sees[k]]
        assert [reaction.entry.name for reaction in rule.reactions] == names
