"""`simulate` beside the same sums in NumPy, and the memory of a report on a sparse network."""

import multiprocessing
import tempfile
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from benchmarks.growth import peak_memory
from benchmarks.timing import Row, race
from pyomo_fuzzy import FuzzyParam, Necessity, read_table, report, simulate, solve
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.modeling.reader import read
from tests.support.adapting import BOOK, workshop

DRAWS, ARCS = 10_000, 10_000
_GARBAGE = 50_000  # bytes by which the peaks of two equal runs differ


def _by_hand(m, plan):
    """A function that gives the share of draws in which the workshop's fixed plan fails."""
    hours, holding = (
        np.array([*read_table(BOOK, "Product", name, crisp=True).values()])
        for name in ("Hours", "Holding")
    )
    shape = len(m.Product), len(m.Month)
    make = np.reshape([plan.point[var] for var in m.make.values()], shape)
    entries = [*m.demand.values(), *m.unit_cost.values(), m.capacity]
    low, mode, high = np.array([tuple(entry.number) for entry in entries]).T

    def run():
        sides = 2 * np.random.default_rng(0).random((DRAWS, len(entries))) - 1
        data = mode + sides * np.where(sides < 0, mode - low, high - mode)
        stock = 10 + np.cumsum(make - data[:, : make.size].reshape(-1, *shape), axis=2)
        cost = data[:, make.size : -1] @ make.sum(axis=1) + stock.sum(axis=2) @ holding
        misses = np.hstack([-stock.reshape(DRAWS, -1), hours @ make - data[:, -1:]])
        fails = misses > 1e-9
        each = fails.mean(axis=0), np.maximum(misses, 0).mean(axis=0)
        return fails.any(axis=1).mean(), cost, each

    return run


def _peak(run):
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def draws(data):
    m = workshop()
    plan = solve(m, states=[m.stock], constraints=Necessity(0.8))
    by_hand = _by_hand(m, plan)

    def contestant(run):
        return lambda: (run, lambda rate: abs(rate - 0.36) < 0.02)

    def ours(count):
        return lambda: simulate(m, plan, count).failure_rate

    def reading():
        return lambda: read(contents_of(m), [m.cost]), lambda found: len(found.variables) == 72

    runs = ours(DRAWS), ours(10 * DRAWS), lambda: by_hand()[0]
    own, more, peer, once = race([*map(contestant, runs), reading])
    measured = f"{(own - once) / peer:.1f}× ({1000 * own:.0f} ms in all)"
    work = "10,000 draws of the workshop, less one reading of the model"
    yield Row(work, "The same sums in NumPy", measured, "≤ 3×", own <= 3 * peer + once)
    grown, needed = _peak(ours(10 * DRAWS)) - _peak(ours(DRAWS)), 9 * DRAWS * 8
    measured = f"{more / own:.1f}× the time; {grown / needed:.2f}× the added objectives' memory"
    is_met = more <= 12 * own and grown <= needed + _GARBAGE
    yield Row("Ten times the draws", "10,000 draws", measured, "≤ 12×, ≤ 1×", is_met)


def _report_on_arcs():
    m = pyo.ConcreteModel()
    m.arcs = pyo.Set(initialize=[(i, (7 * i + 1) % ARCS) for i in range(ARCS)])
    m.flow, m.need = pyo.Var(m.arcs, bounds=(0, 1)), FuzzyParam(initialize=(1, 2, 4))
    m.cover = pyo.Constraint(expr=sum(m.flow.values()) >= m.need)
    m.cost = pyo.Objective(expr=sum((1 + i / ARCS) * m.flow[i, j] for i, j in m.arcs))
    with tempfile.TemporaryDirectory() as folder:
        report(m, Path(folder) / "plan.html")
    return peak_memory()


def arcs(data):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        peak = pool.submit(_report_on_arcs).result() / 1e9
    work = "A report on 10,000 arcs of a sparse network"
    yield Row(work, "", f"{peak:.2f} GB for the process", "≤ 0.5 GB", peak <= 0.5)
