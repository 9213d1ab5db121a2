"""Smooth nonlinear models, beside Ipopt."""

import math
import multiprocessing
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import UnaryFunctionExpression

from benchmarks.growth import peak_memory
from benchmarks.timing import Row, geometric_mean, race
from pyomo_fuzzy import solve
from tests.support import nonlinear

SECONDS = 60


def by_ipopt(m):
    return for_ipopt(m)()


def for_ipopt(m):
    """Hand a crisp Pyomo model to CasADi, node by node. Returns Ipopt's run, for the minimum."""
    variables = list(m.component_data_objects(pyo.Var))
    x = casadi.SX.sym("x", len(variables))
    symbols = dict(zip(map(id, variables), casadi.vertsplit(x), strict=True))

    def converted(node):
        if id(node) in symbols:
            return symbols[id(node)]
        if not hasattr(node, "args"):
            return pyo.value(node)
        parts = [converted(child) for child in node.args]
        if isinstance(node, UnaryFunctionExpression):
            return getattr(casadi, node.getname())(*parts)
        return node._apply_operation(parts)

    (goal,) = m.component_data_objects(pyo.Objective)
    rows = list(m.component_data_objects(pyo.Constraint))
    problem = {"x": x, "f": casadi.SX(int(goal.sense) * converted(goal.expr))}
    problem["g"] = casadi.vertcat(*(converted(row.body) for row in rows))
    options = {
        "print_time": False,
        "show_eval_warnings": False,
        "ipopt": {"print_level": 0, "sb": "yes"},
    }
    limits = {
        f"{end}{kind}": [
            sign * math.inf if getattr(c, end) is None else getattr(c, end) for c in own
        ]
        for kind, own in (("x", variables), ("g", rows))
        for end, sign in (("lb", -1), ("ub", 1))
    }
    solver = casadi.nlpsol("solver", "ipopt", problem, options)
    return lambda: float(solver(x0=[var.value or 0 for var in variables], **limits)["f"])


def _counts(data, call, names):
    """How each problem ended; and our time over Ipopt's on those that end at a local optimum."""
    counts, ratios, optima = Counter(), [], nonlinear.local_optima(data)
    for name in names:
        spec = nonlinear.problem(data, name)
        m, crisp, started = nonlinear.model(spec), nonlinear.model(spec, False), time.perf_counter()
        result = call(m, time_limit=SECONDS, raise_on_failure=False)
        own, started = time.perf_counter() - started, time.perf_counter()
        by_ipopt(crisp)
        theirs = time.perf_counter() - started
        reached = nonlinear.is_reached(spec, m, result, optima[name])
        counts.update([str(result.status), *["reached"] * reached])
        # Ipopt has a plan for each, so none is infeasible, and no optimum is worse than Ipopt's.
        wrong = result.status in ("infeasible", "unbounded") or (
            result.status == "optimal" and not reached
        )
        counts["wrong"] += wrong
        ratios.append(own / theirs)
        print(
            f"{name}: {result.status}, {own:.2f} s to Ipopt's {theirs:.2f} s, {reached=}",
            file=sys.stderr,
        )
    counts["checked"] = counts["optimal"] + counts["locally_optimal"]
    counts["mean"] = geometric_mean(ratios)
    text = "{reached} reached; {checked} checked optima, {optimal} of them proved; {wrong} wrong"
    return counts, f"{text.format_map(counts)}; geometric mean {counts['mean']:.1f}×"


def cute(data):
    names, taylor_lp = (
        list(nonlinear.local_optima(data)),
        pyo.TransformationFactory("fuzzy.taylor_lp").apply_to,
    )
    counts, measured = _counts(data, taylor_lp, names)
    met = counts["reached"] >= 145 and counts["checked"] >= 158 and not counts["wrong"]
    work = f"`fuzzy.taylor_lp` on the {len(names)} CUTE problems"
    yield Row(work, "Ipopt", measured, "≥ 145, ≥ 158, 0", met)
    counts, measured = _counts(data, solve, names)
    met = counts["checked"] >= 163 and not counts["wrong"] and counts["mean"] <= 4
    yield Row("`solve` with defaults on those", "Ipopt", measured, "≥ 163 checked; ≤ 4×", met)
    names = [name for name in names if name.startswith("hs")]
    for solver in ("glpk", "cbc"):
        counts, measured = _counts(data, partial(taylor_lp, solver=solver), names)
        met = counts["reached"] >= 43 and not counts["wrong"]
        yield Row(
            f"The {len(names)} `hs` problems on {solver.upper()}",
            "Ipopt",
            measured,
            "≥ 43 reached",
            met,
        )


def _one_size(variables):
    """In a process of its own: the seconds, and the bytes that model and solve add."""
    solve(nonlinear.oscillator(30), method="direct")  # loads the libraries
    before, m = peak_memory(), nonlinear.oscillator(variables)
    started = time.perf_counter()
    solve(m)
    return time.perf_counter() - started, peak_memory() - before


def control(data):
    least = by_ipopt(nonlinear.oscillator(10_000, fuzzy=False))

    def ours():
        m = nonlinear.oscillator(10_000)
        return lambda: solve(m).ranked_objective, lambda value: math.isclose(
            value, least, rel_tol=1e-4
        )

    def theirs():
        return partial(by_ipopt, nonlinear.oscillator(10_000, fuzzy=False)), math.isfinite

    def iterations_alone():
        return for_ipopt(nonlinear.oscillator(10_000, fuzzy=False)), math.isfinite

    own, peer, bare = race([ours, theirs, iterations_alone], 3)
    work = "`solve` on optimal control of an oscillator, 10,000 variables"
    yield Row(
        work,
        "Ipopt on the crisp model",
        f"{own / peer:.2f}× ({own:.1f} s); {own / bare:.1f}× Ipopt's iterations alone",
        "≤ 3×",
        own <= 3 * peer,
    )
    sizes = []
    for variables in (10_000, 100_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            sizes.append(pool.submit(_one_size, variables).result())
    slower, bigger = np.divide(sizes[1], sizes[0])
    measured = f"{slower:.1f}× the time ({sizes[1][0]:.0f} s), {bigger:.1f}× the memory"
    yield Row(
        "The same with 100,000 variables",
        "The same at 10,000",
        measured,
        "≤ 15×, ≤ 15×",
        max(slower, bigger) <= 15,
    )
