import io
import math
import sys

import matplotlib
import numpy as np
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure
from pytest import approx

import pyomo_fuzzy as fuzzy
import pyomo_fuzzy as pf
from pyomo_fuzzy import LR, FuzzyParam, OptionError, PiecewiseLinear, Triangular, plotting, solve
from tests.support import models
from tests.support.trials import one_limit


@pytest.fixture
def ax():
    return Figure().subplots()


def line(ax, label):
    (match,) = (drawn for drawn in ax.lines if drawn.get_label().startswith(label))
    return match.get_xydata()


def corners(ax):
    return {tuple(corner) for corner in ax.patches[0].get_xy().round(6) + 0.0}


def supply():
    """p·x with d ≤ x ≤ 5."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 5), initialize=4.5)
    m.p, m.d = FuzzyParam(initialize=(1, 2, 3)), FuzzyParam(initialize=(0, 3, 6))
    m.cost = pyo.Objective(expr=m.p * m.x)
    m.need = pyo.Constraint(expr=m.x >= m.d)
    return m


def bowl(upper=3):
    """(x − 1)² + (y − 1)², on which the paper's loop jumps between (3, 3) and (0, 0)."""
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(bounds=(0, upper), initialize=0.5) for _ in range(2))
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2 + (m.y - 1) ** 2)
    return m


def test_membership_functions_follow_their_formulas(ax):
    plateau = PiecewiseLinear([(1, 0), (2, 0.33), (3, 0.33), (4, 1), (6, 0)])
    numbers = {"a": (1, 2, 4), "b": LR(5, 2, 2, shape="gaussian"), "c": plateau}
    assert plotting.membership(numbers, ax) is ax
    assert line(ax, "a").tolist() == [[1, 0], [2, 1], [2, 1], [4, 0]]
    x, level = line(ax, "b").T
    assert level == approx(np.exp(-(((x - 5) / 2) ** 2))) and level.min() < 0.01
    assert np.interp([2, 2.5, 3], *line(ax, "c").T) == approx(0.33)


def test_parts_of_a_model_are_drawn_under_their_names(ax):
    m = supply()
    m.q = FuzzyParam(["a", "b"], initialize=(0, 1, 2))
    plotting.membership([m.q, m.cost, Triangular(1, 2, 3)], ax)
    labels = [text.get_text() for text in ax.get_legend().texts]
    assert labels == ["q[a]", "q[b]", "cost", "Triangular(1, 2, 3)"]
    assert line(ax, "cost")[:, 0].tolist() == [4.5, 9, 9, 13.5]


def test_names_are_not_read_as_mathematics(ax):
    plotting.membership({r"$\nonsense$": (1, 2, 3), "_x": 2}, ax)
    ax.figure.savefig(io.BytesIO(), format="png", dpi=20)
    assert len(ax.get_legend().texts) == 2


def test_an_infinite_end_is_an_arrow_at_the_edge(ax):
    assert plotting.optimal_value(fuzzy.optimal_value(supply(), 3), ax) is ax
    assert ax.lines[0].get_xdata() == approx([0, 1.5 * 1.5, 6])
    assert ax.lines[1].get_xdata() == approx([math.nan, 2.5 * 4.5, 6], nan_ok=True)
    assert line(ax, "+∞").tolist() == [[ax.get_xlim()[1], 0]]


def test_an_optimal_value_with_no_finite_end_still_draws(ax):
    m = supply()
    m.d = (7, 8, 9)
    plotting.optimal_value(fuzzy.optimal_value(m, 2), ax)
    assert line(ax, "+∞")[:, 1].tolist() == [0, 1]


def test_value_and_bound_per_lp(ax):
    assert plotting.convergence(solve(bowl(), method="paper", raise_on_failure=False), ax) is ax
    assert line(ax, "ranked").tolist() == [[1, 8], [2, 2], [3, 8]]
    assert line(ax, "bound")[0].tolist() == [1, 0.5 - 2 * 2.5]


def test_a_sweep_is_sorted_and_marks_its_failures(ax):
    m = supply()
    assert plotting.sweep(fuzzy.sweep(m, m.d, [4, 9, 1]), ax) is ax
    assert line(ax, "ranked")[:2].tolist() == [[1, 2], [4, 8]]
    assert line(ax, "infeasible")[:, 0].tolist() == [9] and ax.get_xlim()[1] >= 9


def test_a_sweep_of_fuzzy_values_labels_each(ax):
    m = supply()
    plotting.sweep(fuzzy.sweep(m, m.d, [(1, 2, 3), 4]), ax)
    assert [text.get_text() for text in ax.get_xticklabels()] == ["(1, 2, 3)", "4"]


def test_possibility_and_necessity_with_the_riskiest_on_top(ax):
    m = supply()
    m.cap = pyo.Constraint(expr=m.x <= m.d)
    assert plotting.feasibility(fuzzy.feasibility(m), ax) is ax
    assert [text.get_text() for text in ax.get_yticklabels()] == ["cap", "need"]
    assert ax.yaxis_inverted()
    assert [bar.get_width() for bar in ax.patches] == approx([0.5, 1, 0, 0.5], abs=1e-8)


def test_the_papers_region_has_the_papers_corners(ax):
    assert plotting.region(solve(models.paper(), method="paper"), ax) is ax
    assert corners(ax) == {(0, 0), (1.5, 0), (1, 1), (0.666667, 1.333333), (0, 1)}


def test_the_papers_loop_cycles_where_the_default_converges(ax):
    runs = [solve(bowl(), method=name, raise_on_failure=False) for name in ("paper", "tangent")]
    plotting.region(runs, ax)
    assert line(ax, "paper method: cycling").tolist() == [[3, 3], [0, 0], [3, 3]]
    assert line(ax, "tangent method: optimal")[-1] == approx([1, 1])
    assert "LP 1, 3" in [text.get_text() for text in ax.texts]
    contours = ax.collections[0]
    for level, path in list(zip(contours.levels, contours.get_paths(), strict=True))[2:]:
        x, y = path.vertices[path.codes != path.CLOSEPOLY].T
        assert (x - 1) ** 2 + (y - 1) ** 2 == approx(level, rel=0.02)


def test_an_equality_leaves_a_segment(ax):
    m = bowl(upper=None)
    m.total = pyo.Constraint(expr=m.x + 3 * m.y == 1)
    plotting.region(solve(m, method="tangent"), ax)
    assert corners(ax) == {(1, 0), (0, 0.333333)}


def test_a_curved_region_is_in_view(ax):
    m = bowl(upper=None)
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
    plotting.region(solve(m, method="tangent"), ax)
    assert np.hypot(*ax.collections[1].get_paths()[0].vertices.T) == approx(1, abs=1e-3)
    assert ax.get_xlim()[1] > 1


def test_an_infeasible_run_draws_no_region(ax):
    m = bowl()
    m.far = pyo.Constraint(expr=m.x >= 9)
    plotting.region(solve(m, method="paper", raise_on_failure=False), ax)
    assert not ax.patches


def test_what_cannot_be_drawn_is_refused_by_name(ax):
    with pytest.raises(fuzzy.UnsupportedModelError, match="has 6"):
        plotting.region(solve(models.dispatch(), method="tangent"), ax)
    with pytest.raises(OptionError, match="no LPs"):
        plotting.convergence(solve(bowl(), method="direct"), ax)
    with pytest.raises(OptionError, match="x and y"):
        plotting.region([solve(bowl()), solve(models.paper())], ax)
    with pytest.raises(OptionError, match=r"pyomo_fuzzy\.sweep returns, not a ConcreteModel"):
        plotting.sweep(bowl(), ax)
    with pytest.raises(OptionError, match="no fuzzy constraints"):
        plotting.feasibility(fuzzy.feasibility(bowl()), ax)


def test_without_axes_each_call_has_a_new_figure():
    matplotlib.use("Agg")
    first, second = (plotting.membership((1, 2, 3)).figure for _ in range(2))
    assert first is not second
    sys.modules["matplotlib.pyplot"].close("all")


def test_a_missing_matplotlib_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plotting.membership((1, 2, 3))


def test_a_simulation_and_a_comparison_are_drawn_at_their_rates():
    plans = {"lean": {"make": 100}, "$safe$": {"make": 130}}
    compared = pf.compare(one_limit(), plans, {"demand": [80, 110, 130, 160]})
    ax = pf.plotting.simulation(compared["lean"].simulation)
    assert [bar.get_width() for bar in ax.patches] == [0.75]
    assert ax.texts[0].get_text().strip() == "by 33.3"
    ax = pf.plotting.comparison(compared)
    marks = [line for line in ax.lines if not line.get_label().startswith("_")]
    assert [tuple(mark.get_xydata()[0]) for mark in marks] == [(0.75, 200), (0.25, 260)]
    with pytest.raises(pf.OptionError, match="not a Comparison"):
        pf.plotting.simulation(compared)
