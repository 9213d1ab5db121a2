"""Plans that adapt: beside RSOME, beside the LP written by hand, and as they grow."""

import multiprocessing
import statistics
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from scipy.optimize import linprog

from benchmarks.growth import peak_memory
from benchmarks.timing import Row, Split, race
from pyomo_fuzzy import FuzzyParam, Necessity, solve
from tests.support.adapting import SEASON, by_past, factories

WEEKS, LAST, LEVEL = 52, 4, 0.8
WORST = 44272.827  # Ben-Tal and others (2004), and RSOME


def _by_rsome():
    from rsome import lpg_solver, ro

    season, model = np.array(SEASON), ro.Model()
    demand, make = model.rvar(24), model.ldr((3, 24))
    for t in range(1, 24):
        make[:, t].adapt(demand[:t])
    box = (demand >= 800 * season, demand <= 1200 * season)
    model.minmax((np.outer([1, 1.5, 2], season) * make).sum(), box)
    model.st(make >= 0, make <= 567, make.sum(axis=1) <= 13600)
    stock = 500 + np.tri(24) @ (make.sum(axis=0) - demand)
    model.st(stock >= 500, stock <= 2000)
    model.solve(lpg_solver, display=False)
    return model.get()


def beside_rsome(data):
    def ours():
        m = factories()
        return solve(m, ranking=Necessity(1), **by_past(m)).ranked_objective

    def contestant(run):
        return lambda: (run, lambda value: abs(value - WORST) < 1e-3)

    own, peer = race([contestant(ours), contestant(_by_rsome)])
    work = "Three factories over 24 periods, with the model built and both ties broken"
    yield Row(work, "RSOME", f"{own / peer:.2f}× ({own:.2f} s)", "≤ 1×", own <= peer)


def _data(products):
    """Made-up seasonal demands, hours, unit and holding costs; and the hours in a week."""
    rng, weeks = np.random.default_rng(0), np.arange(WEEKS)
    season = np.sin(2 * np.pi * weeks / WEEKS + rng.uniform(0, 2, (products, 1)))
    likely = rng.uniform(50, 150, (products, 1)) * (1 + 0.3 * season)
    hours, cost, holding = (rng.uniform(*span, products) for span in [(1, 3), (20, 60), (0.3, 1.5)])
    return likely, hours, cost, holding, 1.42 * hours @ likely.mean(axis=1)


def plant(products):
    likely, hours, cost, holding, capacity = _data(products)
    m = pyo.ConcreteModel()
    m.P, m.T = pyo.RangeSet(0, products - 1), pyo.RangeSet(0, WEEKS - 1)
    m.demand = FuzzyParam(
        m.P, m.T, initialize=lambda m, p, t: likely[p, t] * np.array([0.9, 1, 1.2])
    )
    m.make, m.stock = pyo.Var(m.P, m.T, bounds=(0, None)), pyo.Var(m.P, m.T, bounds=(0, None))

    @m.Constraint(m.P, m.T)
    def balance(m, p, t):
        return (m.stock[p, t - 1] if t else 60) + m.make[p, t] - m.stock[p, t] == m.demand[p, t]

    m.work = pyo.Constraint(
        m.T, rule=lambda m, t: sum(hours[p] * m.make[p, t] for p in m.P) <= capacity
    )
    m.cost = pyo.Objective(
        expr=sum(cost[p] * m.make[p, t] + holding[p] * m.stock[p, t] for p, t in m.make)
    )
    return m


def _solved(m):
    return solve(m, constraints=Necessity(LEVEL), **by_past(m, last=LAST))


def _by_hand(products):
    """Rules around the middle of the cuts, with a column for the magnitude of each slope and of
    each weight of a stock. A weight that no longer changes keeps its column."""
    likely, hours, cost, holding, capacity = _data(products)
    middle, radius = likely * (1 + 0.05 * LEVEL), likely * 0.15 * LEVEL
    lean = 1.025 * likely - middle  # of the mean
    costs, cells, limits, constant = [], [], [], 0.0
    work = [[] for _ in range(WEEKS)]

    def column(price=0.0):
        costs.append(price)
        return len(costs) - 1

    def at_most(terms, limit):
        cells.extend((len(limits), j, weight) for j, weight in terms)
        limits.append(limit)

    def magnitude(slopes, offset):
        size = column()
        for sign in (1, -1):
            at_most([(size, -1), *((j, sign) for j in slopes)], -sign * offset)
        return size

    for p in range(products):
        bases, slopes, sizes = [], [[] for _ in range(WEEKS)], {}
        for t in range(WEEKS):
            price, own = cost[p] + holding[p] * (WEEKS - t), []
            bases.append(column(price))
            for k in range(max(t - LAST, 0), t):
                slopes[k].append(column(price * lean[p, k]))
                own.append((magnitude(slopes[k][-1:], 0), radius[p, k]))
                sizes[k] = magnitude(slopes[k], -1)
            at_most([(bases[t], -1), *own], 0)
            work[t] += [(j, hours[p] * weight) for j, weight in [(bases[t], 1), *own]]
            spread = [(j, radius[p, k]) for k, j in sizes.items()]
            at_most(
                [*((j, -1) for j in bases), *spread], 60 - middle[p, : t + 1].sum() - radius[p, t]
            )
            constant += holding[p] * (60 - 1.025 * likely[p, : t + 1].sum())
    for terms in work:
        at_most(terms, capacity)
    i, j, weights = zip(*cells, strict=True)
    matrix = sp.csr_array((weights, (i, j)))
    return linprog(costs, matrix, limits, bounds=(None, None)).fun + constant


def beside_the_lp(data):
    best = _by_hand(10)

    def is_right(value):
        return abs(value - best) <= 1e-7 * best

    def ours():
        m = plant(10)
        return lambda: _solved(m).ranked_objective, is_right

    own, peer = race([ours, lambda: (lambda: _by_hand(10), is_right)])
    work = "Ten products over 52 weeks, with `last=4`"
    measured = f"{own / peer:.2f}× ({own:.2f} s)"
    yield Row(work, "The LP by hand, on SciPy's HiGHS", measured, "≤ 1×", own <= peer)


def _one_size(products):
    """In a process of its own: seconds, and bytes for the model and the solve."""
    _solved(plant(1))  # loads the libraries
    before, split, m = peak_memory(), Split(), plant(products)
    if split.watch(lambda: _solved(m)).gap > 1e-7:
        raise AssertionError("the plan is not proved")
    return split.seconds["all"], peak_memory() - before


def growth(data):
    runs = {10: [], 100: []}
    for _ in range(3):
        for products, found in runs.items():
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                found.append(pool.submit(_one_size, products).result())
    small, large = ([*map(statistics.median, zip(*own, strict=True))] for own in runs.values())
    slower, bigger = large[0] / small[0], large[1] / small[1]
    measured = f"{slower:.1f}× the time ({large[0]:.1f} s), {bigger:.1f}× the memory"
    work = "The same with 100 products"
    yield Row(work, "Ten products", measured, "≤ 25×, ≤ 12×", slower <= 25 and bigger <= 12)
