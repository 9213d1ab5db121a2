"""The Maros-Mészáros problems, beside HiGHS's QP solver and PIQP."""

import math
import sys
import time

import numpy as np
import piqp
import pyomo.environ as pyo
import scipy.sparse as sp

from benchmarks.timing import Row, Split, geometric_mean, race
from pyomo_fuzzy import solve
from pyomo_fuzzy.backends.highs import Highs
from pyomo_fuzzy.taylor.engine import solve_program
from pyomo_fuzzy.taylor.run import Run
from tests.support.public_data import is_solved, maros, maros_optima

SECONDS = 120
HIGHS_SECONDS = 10


def _piqp(qp):
    """Prepare PIQP's input, and return its run, which gives the point or None."""
    equal = qp.low == qp.high
    rows = [sp.csc_matrix(qp.A[np.flatnonzero(kind)]) for kind in (equal, ~equal)]
    arrays = (
        sp.csc_matrix(qp.P),
        qp.q,
        rows[0],
        qp.low[equal],
        rows[1],
        qp.low[~equal],
        qp.high[~equal],
    )

    def run():
        solver = piqp.SparseSolver()
        solver.setup(*arrays, qp.lower, qp.upper)
        return np.array(solver.result.x) if solver.solve() == piqp.PIQP_SOLVED else None

    return run


def _by_highs(m):
    results = pyo.SolverFactory("highs").solve(m, load_solutions=False, timelimit=HIGHS_SECONDS)
    if optimal := pyo.check_optimal_termination(results):
        m.solutions.load_from(results)
    return optimal


def _by_tangents(m):
    return solve(m, method="tangent", raise_on_failure=False).status.is_solved


def _times(qp, optimum, splits):
    """Ours and HiGHS's on the Pyomo model; ours and PIQP's on the arrays."""

    def on_model(run, fuzzy):
        m = qp.model(fuzzy)
        return lambda: run(m), lambda optimal: optimal and is_solved(qp, qp.point(m), optimum)

    def on_arrays():
        program = qp.program()

        def run():
            solution = solve_program(program, np.empty(0), Run(Highs()))
            return solution.x if solution.status.is_solved else None

        return run, right

    def right(x):
        return x is not None and is_solved(qp, x, optimum)

    ours = [lambda: on_model(_by_tangents, True), on_arrays]
    for split, prepare in zip(splits, ours, strict=True):
        split.watch(prepare()[0])
    return race(
        [ours[0], lambda: on_model(_by_highs, False), ours[1], lambda: (_piqp(qp), right)], 3
    )


def small(data):
    optima, splits = maros_optima(data, 1000), (Split(), Split())
    times = np.array([_times(maros(data, name), value, splits) for name, value in optima.items()])
    rows = [
        (
            f'`solve(method="tangent")` on the {len(optima)} problems of up to 1,000 variables',
            'The crisp model on `SolverFactory("highs")`',
            0.8,
        ),
        ("The tangent method on those problems' arrays", "PIQP on the same arrays", 5),
    ]
    for (work, beside, target), pair, split in zip(
        rows, (times[:, :2], times[:, 2:]), splits, strict=True
    ):
        ours, theirs = np.isfinite(pair).sum(axis=0)
        mean = geometric_mean(own / peer for own, peer in pair if math.isfinite(peer))
        measured = f"geometric mean {mean:.2f}×; solved {ours} to {theirs}"
        yield Row(
            work, beside, measured, f"≤ {target}×", mean <= target and ours >= theirs, str(split)
        )


def _reach(data, who, attempt):
    """(solved, wrongly called optimal, names unsolved). A run gives a claimed optimum, or None."""
    solved, wrong, missed = 0, 0, []
    for name, optimum in maros_optima(data).items():
        qp = maros(data, name)
        run = attempt(qp)
        start = time.perf_counter()
        x = run()
        seconds = time.perf_counter() - start
        right = x is not None and is_solved(qp, x, optimum)
        wrong += x is not None and not right
        solved += right and seconds <= SECONDS
        missed += [] if right and seconds <= SECONDS else [name]
        verdict = "solved" if right else "unsolved" if x is None else "WRONG"
        print(f"{who}: {name} {seconds:.1f} s {verdict}", file=sys.stderr)
    return solved, wrong, ", ".join(missed) or "none"


def _through(call, split):
    def attempt(qp):
        m = qp.model()

        def run():
            result = split.watch(lambda: call(m, time_limit=SECONDS, raise_on_failure=False))
            return qp.point(m) if result.status.is_solved else None

        return run

    return attempt


def defaults(data):
    split = Split()
    solved, wrong, missed = _reach(data, "solve", _through(solve, split))
    theirs = _reach(data, "PIQP", _piqp)[0]
    measured = f"{solved} solved to PIQP's {theirs}; {wrong} wrong. Unsolved: {missed}"
    met = solved >= max(71, theirs) and not wrong
    yield Row(
        f"`solve` with defaults on all 75, {SECONDS} s each",
        "PIQP",
        measured,
        "≥ 71, and PIQP's",
        met,
        str(split),
    )


def by_lps(data):
    split = Split()
    taylor_lp = pyo.TransformationFactory("fuzzy.taylor_lp").apply_to
    solved, wrong, missed = _reach(data, "fuzzy.taylor_lp", _through(taylor_lp, split))
    measured = f"{solved} solved; {wrong} wrong. Unsolved: {missed}"
    yield Row(
        f"`fuzzy.taylor_lp` on all 75, {SECONDS} s each",
        "",
        measured,
        "≥ 60",
        solved >= 60 and not wrong,
        str(split),
    )
