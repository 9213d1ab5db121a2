"""How far each call runs past its time limit, on models that are too large to finish in it."""

import contextlib
import random
import tempfile
import time
from pathlib import Path

import pyomo.environ as pyo

import pyomo_fuzzy as pf
from benchmarks.timing import Row
from pyomo_fuzzy.solving.context import SolveContext

SLACK = 1.5  # seconds
LIMITS = (0.5, 3, 8)


def allocation(count, is_convex):
    """Sites in a ring, each with a fuzzy price, that cover fuzzy needs nearby."""
    r, sites, m = random.Random(0), range(count), pyo.ConcreteModel()
    m.x = pyo.Var(sites, bounds=(0, 10))
    m.price = pf.FuzzyParam(sites, initialize=lambda m, j: (j % 7, j % 7 + 1, j % 7 + 3))
    m.need = pf.FuzzyParam(range(count // 5), initialize=(15, 20, 27))
    m.cover = pyo.Constraint(
        range(count // 5),
        rule=lambda m, i: (
            sum(m.x[(5 * i + j) % count] for j in r.sample(range(40), 8)) >= m.need[i]
        ),
    )
    squares = sum(r.uniform(1, 2) * m.x[j] ** 2 for j in sites)
    strength = 0.5 if is_convex else 4
    products = sum(r.uniform(-1, 1) * strength * m.x[j] * m.x[(j + 1) % count] for j in sites)
    m.cost = pyo.Objective(expr=squares + products + sum(m.price[j] * m.x[j] for j in sites))
    return m


def calls(folder):
    def transformed(m, **options):
        pyo.TransformationFactory("fuzzy.taylor_lp").apply_to(m, **options)

    soft, likely_and_worst = {"constraints": pf.Soft(2)}, [pf.CutPoint(1), pf.Adamo(0)]
    return {
        "solve": pf.solve,
        "fuzzy.taylor_lp": transformed,
        "SolverFactory": pyo.SolverFactory("fuzzy.taylor_lp").solve,
        "sweep": lambda m, **options: pf.sweep(m, pf.Necessity, **options),
        "sweep of an entry": lambda m, **options: pf.sweep(m, m.need[0], range(20), **options),
        "optimal_value": pf.optimal_value,
        "sensitivity": pf.sensitivity,
        "compromise": lambda m, **options: pf.compromise(m, **soft, **options),
        "pareto": lambda m, **options: pf.pareto(m, objectives=likely_and_worst, **options),
        "simulate": lambda m, **options: pf.simulate(m, {}, replan=True, **options),
        "report": lambda m, **options: pf.report(m, Path(folder, "plan.html"), **options),
        "report as xlsx": lambda m, **options: pf.report(m, Path(folder, "plan.xlsx"), **options),
    }


def seconds_of(function, *arguments, **options):
    start = time.perf_counter()
    with contextlib.suppress(pf.LimitError):
        function(*arguments, **options)
    return time.perf_counter() - start


def overruns(data, count=50_000):
    for is_convex in (True, False):
        m = allocation(count, is_convex)
        reading = seconds_of(SolveContext.of, m, {})
        worst = {}
        with tempfile.TemporaryDirectory() as folder:
            for name, call in calls(folder).items():
                for limit in LIMITS:
                    m.x.set_values(dict.fromkeys(m.x))
                    over = seconds_of(call, m, time_limit=limit) - limit - reading
                    worst[name] = max(worst.get(name, over), over)
        name = max(worst, key=worst.get)
        yield Row(
            f"{len(worst)} calls at limits of {', '.join(map(str, LIMITS))} s, on a "
            f"{'convex' if is_convex else 'non-convex'} QP of {count:,} variables",
            f"The limit, plus {reading:.1f} s to read the model",
            f"At most {worst[name]:+.1f} s ({name})",
            f"+{SLACK} s",
            worst[name] <= SLACK,
        )
