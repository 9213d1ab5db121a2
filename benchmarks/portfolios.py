"""The OR-Library portfolios, beside HiGHS's QP solver and SCIP."""

import math

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp

from benchmarks.timing import Row, Split, race
from pyomo_fuzzy import optimal_value, pareto, solve
from tests.support import peers
from tests.support.public_data import frontier, index_portfolio, portfolio
from tests.support.quadratic import QP
from tests.support.tradeoffs import ranks

FACTOR = 1e4  # HiGHS's QP solver stalls on raw variances, so both sides get this factor
HOLDINGS = {0.004: 6.6753969e-4, 0.007: 1.1266481e-3}


def _contestant(figures, point, run, **options):
    def prepare():
        m = portfolio(*figures, point[0], factor=FACTOR, **options)

        def check(_):
            w = np.array([var.value for var in m.w.values()])
            return math.isclose(w @ figures[1] @ w, point[1], rel_tol=1e-6)

        return lambda: run(m), check

    return prepare


def dense(data):
    figures, point = index_portfolio(data, 5), frontier(data, 5)[1000]
    ours = {
        '`solve(method="tangent")`': (lambda m: solve(m, method="tangent"), 0.5),
        "`fuzzy.taylor_lp`": (pyo.TransformationFactory("fuzzy.taylor_lp").apply_to, 1),
    }
    contestants = [_contestant(figures, point, run) for run, _ in ours.values()]
    peer = _contestant(figures, point, lambda m: pyo.SolverFactory("highs").solve(m), fuzzy=())
    *times, theirs = race([*contestants, peer])
    for (name, (_, target)), prepare, own in zip(ours.items(), contestants, times, strict=True):
        split = Split()
        split.watch(prepare()[0])
        measured = f"{own / theirs:.2f}× ({own:.2f} s)"
        beside = 'The crisp model on `SolverFactory("highs")`'
        yield Row(
            f"{name} on `port5`",
            beside,
            measured,
            f"≤ {target}×",
            own <= target * theirs,
            str(split),
        )


def levels(data):
    figures, point = index_portfolio(data, 5), frontier(data, 5)[1000]

    def cuts():
        m = portfolio(*figures, point[0], ["returns"], FACTOR)

        def check(found):  # the crisp data lie in the 0-cut
            low, high = found.alpha_cut(0)
            return found.exact and low < FACTOR * point[1] < high

        return lambda: optimal_value(m, 11), check

    many, one = race([cuts, _contestant(figures, point, solve, fuzzy=["returns"])])
    split = Split()
    split.watch(cuts()[0])
    work = "`optimal_value`, 11 levels, `port5` with fuzzy returns"
    yield Row(
        work,
        "One `solve`",
        f"{many / one:.1f}× ({many:.2f} s)",
        "≤ 5×",
        many <= 5 * one,
        str(split),
    )


def front(data):
    figures, published = index_portfolio(data, 5), frontier(data, 5)

    def points():
        m = portfolio(*figures, 0, factor=FACTOR)
        m.enough.deactivate()
        m.earned = pyo.Objective(expr=m.mean, sense=pyo.maximize)

        def check(found):
            variance, earned = ranks(found).T
            least = FACTOR * np.interp(earned, *published[::-1].T)
            return len(found) == 21 and np.allclose(variance, least, rtol=1e-4, atol=0)

        return lambda: pareto(m, 21), check

    many, one = race([points, _contestant(figures, published[1000], solve)])
    split = Split()
    split.watch(points()[0])
    measured = f"{many / one:.1f}× ({many:.2f} s)"
    work = "`pareto`, 21 points on `port5`"
    yield Row(work, "One `solve`", measured, "≤ 8×", many <= 8 * one, str(split))


def holdings(data):
    mean, covariance = figures = index_portfolio(data, 1)
    n = len(mean)
    one, none, eye = np.ones((1, n)), np.zeros((1, n)), np.eye(n)
    rows = np.block([[mean[None], none], [one, none], [none, one], [eye, -0.01 * eye], [-eye, eye]])
    for target, least in HOLDINGS.items():
        qp = QP(
            sp.block_diag([2 * FACTOR * covariance, 0 * eye]),
            *(np.zeros(2 * n), 0.0, rows),
            np.append([target, 1, 10], np.zeros(2 * n)),
            np.append([np.inf, 1, 10], np.full(2 * n, np.inf)),
            *(np.zeros(2 * n), np.ones(2 * n), np.arange(2 * n) >= n),
        )

        def scip(qp=qp, least=least):
            return lambda: peers.by_scip(qp, 1e-6), lambda found: math.isclose(
                found[1], FACTOR * least, rel_tol=1e-4
            )

        own, theirs = race([_contestant(figures, (target, least), solve, holdings=10), scip], 3)
        work = f"`port1`, exactly 10 assets, return ≥ {target}"
        yield Row(work, "SCIP", f"{own / theirs:.2f}× ({own:.2f} s)", "≤ 1×", own <= theirs)
