"""Small random models that mix the library's features, and a judge that uses none of its code.

Each expression is a plain function of (lib, v, p), so that Pyomo and NumPy can both evaluate it:
v has the variables x, y and the state s, and p the three entries. The judge finds the ends of a
cut by searching the box of data, and a rank by integrating them.
"""

import math
from dataclasses import dataclass, field
from itertools import product
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo

import pyomo_fuzzy as pf

ENTRIES = 3
CLOSE = 2e-4  # of an expression's size: the judge's own error, from its grids in data and levels


@dataclass
class Term:
    """`pieces` are its summands by their crisp factor, for a ranking that goes term by term."""

    function: object
    text: str
    pieces: list
    is_general: bool = False


def _term(rng, d, termwise):
    i, j = (int(k) for k in rng.choice(ENTRIES, 2, replace=False))
    c, a = float(rng.choice([-2, -1, 0.5, 1, 2])), str(rng.choice(["x", "y"]))
    up = abs(c) * d.convex_side  # for most curved terms: the sign that keeps the model convex

    def term(text, key, function, is_general=False):
        return Term(function, text, [(key, function)], is_general)

    kinds = {
        "linear": (5, lambda: term(f"{c}*p{i}*{a}", a, lambda f, v, p: c * p[i] * v[a])),
        "crisp": (2, lambda: term(f"{c}*{a}", a, lambda f, v, p: c * v[a])),
        "constant": (2, lambda: term(f"{c}*p{i}", "1", lambda f, v, p: c * p[i])),
        "atoms": (
            2,
            lambda: term(f"{c}*p{i}*p{j}*{a}", a, lambda f, v, p: c * p[i] * p[j] * v[a]),
        ),
        "pair": (
            1,
            lambda: term(f"{c}*p{i}*x*y", "xy", lambda f, v, p: c * p[i] * v["x"] * v["y"]),
        ),
        "abs": (
            1.5,
            lambda: term(f"{c}*p{i}*|{a}-1|", f"|{a}|", lambda f, v, p: c * p[i] * abs(v[a] - 1)),
        ),
        "miss": (
            1.5,
            lambda: Term(
                lambda f, v, p: up * (v[a] - p[i]) ** 2,
                f"{up}*({a}-p{i})^2",
                [
                    (a + a, lambda f, v, p: up * v[a] ** 2),
                    (a, lambda f, v, p: -2 * up * p[i] * v[a]),
                    ("1", lambda f, v, p: up * p[i] ** 2),
                ],
            ),
        ),
    }
    if d.state is not None:
        state = Term(lambda f, v, p: c * v["s"], f"{c}*s", d.pieces_of_state(c))
        kinds["state"] = (2, lambda: state)
        if not termwise:
            kinds["held"] = (2, lambda: term(f"{c}*p{i}*s", "", lambda f, v, p: c * p[i] * v["s"]))
    if d.has_functions:
        k = d.positive  # the entry that is above 0, in a variable that is not below 0
        functions = {
            f"{up}*exp(-p{k}*x/3)": lambda f, v, p: 3 * up * f.exp(-p[k] * v["x"] / 3),
            f"{up}/(p{k}+2-x)": lambda f, v, p: up / (p[k] + 2 - v["x"]),
            f"{-up}*log(p{k}+x)": lambda f, v, p: -up * f.log(p[k] + v["x"]),
            f"{up}*|x-p{i}|": lambda f, v, p: up * abs(v["x"] - p[i]),
        }
        text = str(rng.choice(list(functions)))
        kinds["function"] = (
            5,
            lambda: term(text, text[text.index("p") - 3 :], functions[text], True),
        )
    weights = np.array([weight for weight, _ in kinds.values()])
    return kinds[rng.choice(list(kinds), p=weights / weights.sum())][1]()


@dataclass
class Side:
    terms: list
    constant: float = 0.0

    def __call__(self, lib, v, p):
        return sum(term.function(lib, v, p) for term in self.terms) + self.constant

    def by_crisp_factor(self):
        groups = {"1": [lambda f, v, p: self.constant]}
        for key, function in (piece for term in self.terms for piece in term.pieces):
            groups.setdefault(key, []).append(function)
        return [lambda f, v, p, own=own: sum(g(f, v, p) for g in own) for own in groups.values()]

    def __str__(self):
        return " + ".join([*(term.text for term in self.terms), f"{self.constant:g}"])


@dataclass
class Row:
    """body ≤ limit, or for a `sense` of −1, body ≥ limit."""

    body: Side
    limit: Side
    sense: int
    treatment: object
    name: str

    def excess(self, lib, v, p):
        return self.sense * (self.body(lib, v, p) - self.limit(lib, v, p))


def _ranking(rng):
    weight, alpha = float(rng.choice([0, 0.2, 0.8, 1])), float(rng.choice([0, 0.3, 0.7]))
    options = [
        pf.Adamo(alpha),
        pf.CutPoint(alpha, weight),
        pf.Optimism(weight),
        pf.Average(weight, 2),
        pf.Average(),
    ]
    return options[rng.integers(len(options))]


def _treatment(rng):
    level = float(rng.choice([0.2, 0.5, 0.8, 1]))
    options = [
        pf.Necessity(level),
        pf.Necessity(level),
        pf.Possibility(level),
        pf.Credibility(level),
        pf.Feasibility(level),
        pf.Soft(2, _ranking(rng)),
        _ranking(rng),
    ]
    return options[rng.integers(len(options))]


def _is_termwise(treatment):
    ranking = treatment.ranking if isinstance(treatment, pf.Soft) else treatment
    return getattr(ranking, "weight", None) == 0.5


@dataclass
class Draw:
    """One random model, as plain data."""

    corners: list
    bounds: dict
    is_integer: bool
    has_sos: bool
    has_functions: bool
    state: object  # None; or the entry that is its demand, in s = x + y − demand
    satisfaction: float
    positive: int = 0
    convex_side: int = 1
    rows: list = field(default_factory=list)
    ranking: object = None
    objective: Side = None
    sense: int = 1

    @classmethod
    def of(cls, seed):
        rng = np.random.default_rng(seed)
        corners = []
        for k in range(ENTRIES):
            start = 0.5 if k == 0 or rng.random() < 0.6 else -3
            own = np.sort(start + rng.integers(0, 10, 4) / 2)
            own[2] = own[2] if rng.random() < 0.3 else own[1]
            corners.append(tuple(own.tolist()))
        has_functions = rng.random() < 0.3
        bounds = {a: (float(rng.choice([-4, -2, 0])), float(rng.choice([3, 5]))) for a in "xy"}
        bounds["x"] = (0.0, bounds["x"][1]) if has_functions else bounds["x"]
        is_integer, has_sos, has_state = rng.random(3) < [0.3, 0.15, 0.3]
        state = int(rng.integers(ENTRIES)) if has_state else None
        d = cls(corners, bounds, is_integer, has_sos, has_functions, state, rng.choice([0, 0.5, 1]))
        d._add_rows(rng)
        d.ranking, d.sense = _ranking(rng), int(rng.choice([1, -1]))
        d.convex_side = d.sense
        d.objective = d._side(rng, rng.integers(1, 4), d.ranking)
        return d

    def _side(self, rng, count, treatment):
        return Side([_term(rng, self, _is_termwise(treatment)) for _ in range(count)])

    def _add_rows(self, rng):
        """Each limit is set near the row's value at one plan, so that most rows matter."""
        v = {a: rng.uniform(low, min(high, 2)) for a, (low, high) in self.bounds.items()}
        modes = [own[1] for own in self.corners]
        for k in range(rng.integers(1, 3)):
            treatment, sense = _treatment(rng), int(rng.choice([1, -1]))
            self.convex_side = sense
            body = self._side(rng, rng.integers(1, 4), treatment)
            body.terms.append(
                Term(lambda f, v, p: v["y"] / 8, "y/8", [("y", lambda f, v, p: v["y"] / 8)])
            )
            self.convex_side = -sense
            row = Row(
                body, self._side(rng, rng.integers(2), treatment), sense, treatment, f"row{k}"
            )
            excess = row.excess(np, self.with_state(v, modes), modes)
            row.limit.constant = sense * round(excess + rng.uniform(0, 8), 1)
            self.rows.append(row)
        if rng.random() < 0.25:  # a sign that holds only as far as the satisfaction says
            y = Side([Term(lambda f, v, p: v["y"], "y", [("y", lambda f, v, p: v["y"])])])
            self.rows.append(Row(y, Side([]), -1, pf.Soft(3, "expected"), "wish"))
        if self.state is not None:
            s = Side([Term(lambda f, v, p: v["s"], "s", self.pieces_of_state(1.0))])
            treatment = _treatment(rng)
            treatment = treatment.ranking if isinstance(treatment, pf.Soft) else treatment
            self.rows.append(Row(s, Side([], -3.0), -1, treatment, "s"))

    def with_state(self, v, p):
        return v if self.state is None else {**v, "s": v["x"] + v["y"] - p[self.state]}

    def pieces_of_state(self, c):
        return [
            ("x", lambda f, v, p: c * v["x"]),
            ("y", lambda f, v, p: c * v["y"]),
            ("1", lambda f, v, p: -c * p[self.state]),
        ]

    def model(self):
        """The Pyomo model, and the options to solve it with."""
        m = pyo.ConcreteModel()
        m.v = pyo.Var(["x", "y"], bounds=lambda m, a: self.bounds[a])
        m.v["y"].domain = pyo.Integers if self.is_integer else pyo.Reals
        m.p = pf.FuzzyParam(range(ENTRIES), initialize=dict(enumerate(self.corners)))
        v, options = dict(m.v.items()), {"ranking": self.ranking, "satisfaction": self.satisfaction}
        if self.state is not None:
            v["s"] = m.s = pyo.Var(bounds=(-3, None))
            m.flow = pyo.Constraint(expr=v["x"] + v["y"] - m.s == m.p[self.state])
            options["states"] = [m.s]
        if self.has_sos:
            m.one = pyo.SOSConstraint(var=m.v, sos=1)
        for row in self.rows:
            if row.name != "s":
                sides = (row.body(pyo, v, m.p), row.limit(pyo, v, m.p))[:: row.sense]
                m.add_component(row.name, pyo.Constraint(expr=sides[0] <= sides[1]))
        m.goal = pyo.Objective(expr=self.objective(pyo, v, m.p), sense=self.sense)
        return m, options | {"constraints": {row.name: row.treatment for row in self.rows}}

    def __str__(self):
        rows = [
            f"{r.body} {'<=' if r.sense > 0 else '>='} {r.limit}  {r.treatment}" for r in self.rows
        ]
        facts = {k: v for k, v in vars(self).items() if k not in ("rows", "objective")}
        return "\n".join([str(facts), f"objective {self.objective}", *rows])


class Judge:
    """Evaluates a draw at many plans at once: roughly on a grid, or closely at a few."""

    def __init__(self, draw, x, y, close):
        self.draw, self.close = draw, close
        self.v = {a: np.reshape(own, (-1, 1, 1)).astype(float) for a, own in (("x", x), ("y", y))}

    def ends(self, function, levels, whole_cut=True):
        """The least and the greatest value, by plan and level.

        With `whole_cut`, a pole in the cut gives NaN. Without, data past it are passed over.
        """
        a, b, c, d = np.array(self.draw.corners).T[:, :, None]
        low, high = a + (b - a) * levels, d + (c - d) * levels
        return [sign * self._greatest(function, sign, low, high, whole_cut) for sign in (-1, 1)]

    @np.errstate(all="ignore")
    def _greatest(self, function, sign, low, high, whole_cut):
        """On a grid in the box, and then on ever smaller ones around the best point."""
        steps = np.array(list(product(np.linspace(0, 1, 7 if self.close else 4), repeat=ENTRIES))).T
        plans = len(self.v["x"])
        low, high = (np.repeat(end[:, None], plans, axis=1) for end in (low, high))
        start, end, best = low, high, -np.inf
        for _ in range(14 if self.close else 1):
            p = start[..., None] + (end - start)[..., None] * steps[:, None, None]
            lib = SimpleNamespace(exp=np.exp, log=np.log)
            values = sign * function(lib, self.draw.with_state(self.v, p), p) + 0 * p[0]
            if self._has_pole(function):
                past = p[self.draw.positive] + 2 - self.v["x"] <= 0
                across = (low[0] + 2 <= self.v["x"][..., 0]) & (self.v["x"][..., 0] <= high[0] + 2)
                lacking = (across[..., None], np.nan) if whole_cut else (past, -np.inf)
                values = np.where(*lacking, values)
            best = np.maximum(best, values.max(axis=-1))
            at = np.take_along_axis(p, np.nan_to_num(values).argmax(axis=-1)[None, ..., None], -1)
            reach = (end - start) / 5
            start, end = np.maximum(at[..., 0] - reach, low), np.minimum(at[..., 0] + reach, high)
        return best

    @np.errstate(all="ignore")
    def _has_pole(self, function):
        p = [np.float64(1.0)] * ENTRIES
        v = self.draw.with_state({"x": np.float64(3.0), "y": np.float64(0.0)}, p)
        return not np.isfinite(function(np, v, p))

    def blend(self, function, ranking):
        if isinstance(ranking, pf.CutPoint):
            levels, weights = np.array([ranking.alpha]), np.ones(1)
        else:
            even = np.linspace(0, 1, 25 if self.close else 3)
            breaks = np.union1d(even, 4.0 ** -np.arange(1, 14 * self._has_pole(function)))
            points, shares = np.polynomial.legendre.leggauss(4)
            levels = (breaks[:-1, None] + np.diff(breaks)[:, None] * (points + 1) / 2).ravel()
            weights = (np.diff(breaks)[:, None] * shares / 2).ravel()
            weights = weights * ranking.t * levels ** (ranking.t - 1)
            levels, weights = np.append(0.0, levels), np.append(0.0, weights)  # for a pole there
        low, high = self.ends(function, levels)
        return ((1 - ranking.weight) * low + ranking.weight * high) @ weights

    def rank(self, side, ranking):
        parts = side.by_crisp_factor() if _is_termwise(ranking) else [side]
        return sum(self.blend(part, ranking) for part in parts)

    def miss(self, row, treatment=None):
        """By how much the row misses its treatment. It is NaN past a pole."""
        treatment, room = treatment or row.treatment, 0.0
        if isinstance(treatment, pf.Credibility):
            level = treatment.level
            treatment = pf.Necessity(2 * level - 1) if level > 0.5 else pf.Possibility(2 * level)
        if isinstance(treatment, pf.Necessity):
            return self.ends(row.excess, np.array([1 - treatment.level]))[1][:, 0]
        if isinstance(treatment, pf.Possibility):
            return self.ends(row.excess, np.array([treatment.level]), whole_cut=False)[0][:, 0]
        if isinstance(treatment, pf.Feasibility):
            return self.blend(row.excess, pf.Optimism(treatment.level))
        if isinstance(treatment, pf.Soft):
            room = (1 - self.draw.satisfaction) * treatment.tolerance.core[0]
            treatment = treatment.ranking
        return row.sense * (self.rank(row.body, treatment) - self.rank(row.limit, treatment)) - room


def _grid(draw):
    x, y = (np.union1d(np.linspace(*draw.bounds[a], 15), [0]) for a in "xy")
    y = np.arange(y[0], y[-1] + 1) if draw.is_integer else y
    x, y = (own.ravel() for own in np.meshgrid(x, y))
    kept = (x * y == 0) | (not draw.has_sos)
    return x[kept], y[kept]


def better_plan(draw, value):
    """A plan on a grid that keeps every row, and whose rank is clearly better than `value`."""
    x, y = _grid(draw)
    rough = Judge(draw, x, y, close=False)
    costs = draw.sense * rough.rank(draw.objective, draw.ranking)
    misses = np.max([rough.miss(row) for row in draw.rows], axis=0)
    room = CLOSE * (1 + abs(value)) if math.isfinite(value) else 0.0
    hopeful = np.flatnonzero((misses <= 0) & (costs < draw.sense * value - room))
    # The rough figures only choose: the best few, and the few with most room in the rows.
    for k in {*hopeful[np.argsort(costs[hopeful])][:3], *hopeful[np.argsort(misses[hopeful])][:3]}:
        judge = Judge(draw, x[k], y[k], close=True)
        cost = draw.sense * judge.rank(draw.objective, draw.ranking)[0]
        if cost < draw.sense * value - room and all(judge.miss(r)[0] <= -CLOSE for r in draw.rows):
            return x[k], y[k], draw.sense * cost
    return None


def verdict(seed, solver="highs"):
    """The status of one draw, or "refused". A wrong answer fails an assertion."""
    draw = Draw.of(seed)
    m, options = draw.model()
    try:
        result = pf.solve(m, solver=solver, raise_on_failure=False, time_limit=20, **options)
    except pf.UnsupportedModelError:
        return "refused"
    if result.status == "infeasible":
        assert better_plan(draw, draw.sense * math.inf) is None, f"a plan exists\n{draw}"
    if result.status in ("optimal", "locally_optimal"):
        _check_plan(draw, m, result)
    if result.status == "optimal":
        better = better_plan(draw, result.ranked_objective)
        assert better is None, f"{better} beats {result.ranked_objective}\n{draw}"
    assert result.status != "unbounded", f"every variable has bounds\n{draw}"
    return str(result.status)


def _check_plan(draw, m, result):
    x, y = (m.v[a].value or 0.0 for a in "xy")
    judge, context = Judge(draw, x, y, close=True), f"at {x}, {y}\n{draw}"
    assert not draw.has_sos or abs(x * y) < 1e-6, context
    assert not draw.is_integer or y == round(y), context
    rank = judge.rank(draw.objective, draw.ranking)[0]
    assert abs(rank - result.ranked_objective) <= CLOSE * (1 + abs(rank)), (rank, result, context)
    for alpha in (0.0, 0.5, 1.0):
        low, high = (e[0, 0] for e in judge.ends(draw.objective, np.array([alpha]), False))
        cut = result.objective.alpha_cut(alpha)
        assert low > high or cut[0] - 1e-7 * (1 + abs(low)) <= low, (cut, low, context)
        assert low > high or high <= cut[1] + 1e-7 * (1 + abs(high)), (cut, high, context)

    risks = pf.feasibility(m, states=None if draw.state is None else [m.s])
    for row in draw.rows:
        room = CLOSE * (1 + abs(row.limit.constant))
        assert judge.miss(row)[0] <= room, (row.name, judge.miss(row), context)
        if row.name not in risks:  # it has no fuzzy data
            continue
        possibility, necessity = risks[row.name]
        asked = {pf.Necessity: necessity, pf.Possibility: possibility}
        asked[pf.Credibility] = (possibility + necessity) / 2
        if type(row.treatment) in asked:
            shown = asked[type(row.treatment)]
            assert shown >= row.treatment.level - 1e-5, (row.name, risks[row.name], context)
        if necessity > 1e-3:  # and the report claims neither more nor less than is so
            assert judge.miss(row, pf.Necessity(necessity - 1e-3))[0] <= room, (row.name, context)
        if necessity < 1 - 1e-3:
            assert not judge.miss(row, pf.Necessity(necessity + 1e-3))[0] < -1e-9, (
                row.name,
                context,
            )
