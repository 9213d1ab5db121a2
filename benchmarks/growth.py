"""How time and memory grow with size, and what importing costs."""

import multiprocessing
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from benchmarks.timing import Row, Split, race
from pyomo_fuzzy import FuzzyParam, optimal_value, solve
from tests.support.models import inventory
from tests.support.quadratic import QP

UNITS = 50


def ramped_dispatch(periods):
    """Made-up units under a daily load curve, with fuzzy fuel and demand."""
    rng = np.random.default_rng(0)
    c2, c1, size = (
        rng.uniform(*span, UNITS).tolist() for span in [(0.002, 0.05), (10, 40), (50, 300)]
    )
    load = sum(size) * (
        0.6 + 0.2 * np.sin(np.arange(periods) * np.pi / 12) + rng.normal(0, 0.005, periods)
    )
    m, G, T = pyo.ConcreteModel(), range(UNITS), range(periods)
    m.P = pyo.Var(G, T, bounds=lambda m, g, t: (0.1 * size[g], size[g]))
    m.fuel = FuzzyParam(G, default=(0.9, 1, 1.3))
    m.demand = FuzzyParam(T, initialize={t: (0.95 * d, d, 1.1 * d) for t, d in enumerate(load)})
    m.cost = pyo.Objective(
        expr=sum(m.fuel[g] * (c2[g] * m.P[g, t] ** 2 + c1[g] * m.P[g, t]) for g in G for t in T)
    )
    m.balance = pyo.Constraint(T, rule=lambda m, t: sum(m.P[g, t] for g in G) == m.demand[t])
    m.ramp = pyo.Constraint(
        G, T[1:], rule=lambda m, g, t: (-0.1 * size[g], m.P[g, t] - m.P[g, t - 1], 0.1 * size[g])
    )
    return m, 1.0125 * load


def peak_memory():
    """Peak bytes of this process, on Linux. `getrusage` would start from the parent's peak."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def _one_size(variables):
    """In a process of its own: seconds, bytes for model and solve, peak bytes, and the split."""
    solve(ramped_dispatch(3)[0], method="direct")  # loads the libraries, and takes no memory
    before, split = peak_memory(), Split()
    m, demand = ramped_dispatch(variables // UNITS)
    result = split.watch(lambda: solve(m))
    output = np.reshape([var.value for var in m.P.values()], (UNITS, -1))
    if result.gap > 1e-7 or not np.allclose(output.sum(axis=0), demand, rtol=1e-9):
        raise AssertionError("the dispatch is wrong")
    return split.seconds["all"], peak_memory() - before, peak_memory(), str(split)


def dispatch(data):
    runs = {10_000: [], 100_000: []}
    for _ in range(3):
        for variables, found in runs.items():
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                found.append(pool.submit(_one_size, variables).result())
    small, large = (
        [statistics.median(run[k] for run in found) for k in range(3)] for found in runs.values()
    )
    slower, bigger = large[0] / small[0], large[1] / small[1]
    yield Row(
        "`solve` on a dispatch with ramp limits, 100,000 variables",
        "The same at 10,000",
        f"{slower:.1f}× the time ({large[0]:.1f} s), {bigger:.1f}× the memory; "
        f"peak {large[2] / 1e9:.2f} GB",
        "≤ 13×, ≤ 11×, < 1.5 GB",
        slower <= 13 and bigger <= 11 and large[2] < 1.5e9,
        runs[100_000][0][3],
    )


def worst_case(data):
    def cuts():
        m = inventory(52)
        return lambda: optimal_value(
            m, 11
        ), lambda found: found.exact and np.allclose(found.alpha_cut(0), (56207.673, 79082.369))

    def one():
        m = inventory(52)
        return lambda: solve(m), lambda result: result.status == "optimal"

    many, single = race([cuts, one])
    measured = f"{many / single:.0f}× ({many:.2f} s)"
    work = "`optimal_value`, 11 levels, an inventory plan of 52 periods"
    yield Row(work, "One `solve`", measured, "≤ 500×", many <= 500 * single)


def importing(data):
    def contestant(modules):
        command = [sys.executable, "-c", f"import {modules}"]
        run = partial(subprocess.run, command, env=environment, check=False)
        run()  # compiles the bytecode, as installing does
        return lambda: (run, lambda done: done.returncode == 0)

    beside = "pyomo.environ, scipy.sparse.linalg"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        own, theirs = race([contestant("pyomo_fuzzy"), contestant(beside)], 9)
    yield Row(
        "`import pyomo_fuzzy`",
        f"`import {beside}`",
        f"{own / theirs:.2f}×",
        "≤ 1.3×",
        own <= 1.3 * theirs,
    )


def non_convex(data):
    """The largest size at which 3 of 3 dense indefinite QPs, boxed and with 3 rows, are solved."""
    reached = 0
    for n in range(6, 41, 2):
        for seed in range(3):
            rng = np.random.default_rng(seed)
            P, A = rng.normal(size=(n, n)), rng.normal(size=(3, n))
            qp = QP(
                P + P.T,
                3 * rng.normal(size=n),
                0.0,
                A,
                np.full(3, -np.inf),
                np.ones(3),
                -np.ones(n),
                np.ones(n),
            )
            start = time.perf_counter()
            result = solve(qp.model(), time_limit=60, raise_on_failure=False)
            print(
                f"{n} variables: {result.status} in {time.perf_counter() - start:.1f} s",
                file=sys.stderr,
            )
            if result.status != "optimal":
                break
        if result.status != "optimal":
            break
        reached = n
    yield Row(
        "Dense indefinite QPs proved optimal in a minute, 3 of 3",
        "",
        f"{reached} variables",
        "",
        True,
    )
