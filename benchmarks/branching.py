"""Non-convex and on/off quadratic models, beside SCIP. A timeout counts as its limit."""

import math
import sys
import time
from unittest import mock

import pyomo.environ as pyo

from benchmarks.timing import Row, geometric_mean, race
from pyomo_fuzzy import FuzzyParam, solve
from pyomo_fuzzy.taylor import chain as features
from tests.support import public_data


def by_scip(m, seconds, gap):
    """SCIP's own seconds, value and bound on a crisp model."""
    options = {"limits/time": seconds, "limits/gap": gap}
    started = time.perf_counter()
    found = pyo.SolverFactory("scip_direct").solve(m, options=options, load_solutions=False)
    return (
        min(time.perf_counter() - started, seconds),
        found.problem.upper_bound,
        found.problem.lower_bound,
    )


def _timed(m, **options):
    started = time.perf_counter()
    result = solve(m, raise_on_failure=False, **options)
    return time.perf_counter() - started, result


def box(data):
    ratios, ours, theirs, found, invalid = [], 0, 0, 0, 0
    for name, optimum in public_data.box_optima(data).items():
        qp = public_data.box_qp(data, name)
        own, result = _timed(qp.model(), solver="highs", time_limit=20)
        peer = by_scip(qp.model(fuzzy=False), 20, 1e-7)[0]
        ratios.append(min(own, 20) / peer)
        ours, theirs = ours + (result.status == "optimal"), theirs + (peer < 20)
        found += math.isclose(result.ranked_objective, -optimum, rel_tol=1e-6)
        invalid += result.bound > -optimum * (1 - 1e-6)
        print(f"{name}: {result.status}, {own:.2f} s to SCIP's {peer:.2f} s", file=sys.stderr)
    mean = geometric_mean(ratios)
    yield Row(
        f"The {len(ratios)} BoxQP instances, 20 s each",
        "SCIP",
        f"{ours} proved to SCIP's {theirs}; {found} optima found; "
        f"{invalid} invalid bounds; geometric mean {mean:.2f}×",
        "≥ 33, all, 0; ≤ 0.3×",
        ours >= 33 and found == len(ratios) and not invalid and mean <= 0.3,
    )


def commitment(data):
    own, result = _timed(public_data.unit_commitment(data), tolerance=1e-6, time_limit=40)
    peer, value, bound = by_scip(public_data.unit_commitment(data, fuzzy=False), 40, 1e-6)
    right = result.status == "optimal" and result.ranked_objective <= 566573.608 * (1 + 1e-6)
    measured = (
        f"{result.status}; {own / peer:.2f}× ({own:.1f} s). SCIP's gap is {1 - bound / value:.0e}"
    )
    work = "Unit commitment, 32 units over 24 hours, to a gap of 1e-6"
    yield Row(work, "SCIP, 40 s", measured, "proved; ≤ 0.2×", right and own <= peer / 5)
    own, result = _timed(public_data.unit_commitment(data, 36), tolerance=1e-6, time_limit=40)
    peer, value, bound = by_scip(public_data.unit_commitment(data, 36, fuzzy=False), 40, 1e-6)
    right = result.status == "optimal" and bound <= result.ranked_objective <= value * (1 + 1e-6)
    measured = (
        f"{result.status}; {own / peer:.2f}× ({own:.1f} s). SCIP's gap is {1 - bound / value:.0e}"
    )
    yield Row("The same over 36 hours", "SCIP, 40 s", measured, "proved", right)


def cardinality(data):
    for number in (3, 5):
        figures = public_data.index_portfolio(data, number)
        target = public_data.frontier(data, number)[1200, 0]
        m, crisp = (
            public_data.portfolio(*figures, target, fuzzy, 1e4, holdings=10)
            for fuzzy in (["covariance"], [])
        )
        own, result = _timed(m, time_limit=40)
        _, value, bound = by_scip(crisp, 40, 1e-7)
        gap = 1 - bound / value
        measured = (
            f"a plan of {result.ranked_objective / value:.4f}× SCIP's; "
            f"a gap of {result.gap:.1e} to SCIP's {gap:.1e} ({own:.0f} s)"
        )
        met = result.ranked_objective <= value * (1 + 1e-5) and result.gap <= max(gap, 1e-7)
        yield Row(
            f"`port{number}`, exactly 10 assets", "SCIP, 40 s", measured, "neither worse", met
        )


def products(data):
    """Holding cost × cumulated demand, for 4 items over 36 periods. A product ranks at 19/3."""

    def contestant(fuzzy):
        m, K = pyo.ConcreteModel(), [(i, t) for i in range(4) for t in range(36)]
        m.hold, m.need = FuzzyParam(K, default=(1, 2, 3)), FuzzyParam(K, default=(2, 3, 4))
        m.buy = pyo.Var(K, bounds=(5, 9))

        def held(i, t):
            if fuzzy:
                return m.hold[i, t] * sum(m.buy[i, u] - m.need[i, u] for u in range(t + 1))
            return sum(2 * m.buy[i, u] - 19 / 3 for u in range(t + 1))

        m.cost = pyo.Objective(expr=sum(held(i, t) for i, t in K))
        return lambda: solve(m), lambda r: math.isclose(r.ranked_objective, 2664 * (10 - 19 / 3))

    own, by_hand = race([lambda: contestant(True), lambda: contestant(False)], 9)
    yield Row(
        "An LP with a sum of 2,664 products of fuzzy numbers",
        "The same, ranked by hand",
        f"{own / by_hand:.1f}× ({own:.2f} s)",
        "≤ 5×",
        own <= 5 * by_hand,
    )


def chords(data):
    """The class for which chords are kept: many concave squares, of one variable each."""

    def contestant(few_squares):
        m, J = pyo.ConcreteModel(), range(60)
        m.x = pyo.Var(J, bounds=(0, 1))
        m.total = pyo.Constraint(expr=sum(m.x.values()) == 23.1)
        m.cost = pyo.Objective(
            expr=sum((3 + j % 7) * m.x[j] - (2 + j % 3) * m.x[j] ** 2 for j in J)
        )

        def run():
            with mock.patch.object(features, "_FEW_SQUARES", few_squares):
                return solve(m, time_limit=40, raise_on_failure=False)

        return run, lambda result: result.ranked_objective is not None

    own, peer = race([lambda: contestant(0), lambda: contestant(math.inf)], 3)
    work = "Concave costs of 60 variables on one row, by chords"
    yield Row(work, "The same by branching", f"{own / peer:.2f}× ({own:.2f} s)", "< 1×", own < peer)
