import math

import numpy as np
import pytest
from hypothesis import given, settings
from pytest import approx
from scipy.integrate import quad

from pyomo_fuzzy import (
    LR,
    Adamo,
    Average,
    CutPoint,
    FuzzyDataError,
    Optimism,
    OptionError,
    PiecewiseLinear,
    Trapezoidal,
    Triangular,
)
from tests.support.cuts import numbers

CLOSED_FORMS = [
    ("expected", lambda a, b, c, d: (a + b + c + d) / 4),
    ("ordinary", lambda a, b, c, d: (a + b + c + d) / 4),
    ("graded_mean", lambda a, b, c, d: (a + 2 * b + 2 * c + d) / 6),
    (
        "centroid",
        lambda a, b, c, d: (c * c + c * d + d * d - a * a - a * b - b * b) / (3 * (c + d - a - b)),
    ),
    (Optimism(0.3), lambda a, b, c, d: 0.7 * (a + b) / 2 + 0.3 * (c + d) / 2),
    (CutPoint(0.25, 0.1), lambda a, b, c, d: 0.9 * (3 * a + b) / 4 + 0.1 * (3 * d + c) / 4),
    (Adamo(0.75), lambda a, b, c, d: (d + 3 * c) / 4),
    (Average(0.2, 3), lambda a, b, c, d: 0.8 * (a + 3 * b) / 4 + 0.2 * (d + 3 * c) / 4),
    (Average(1, 0.5), lambda a, b, c, d: (2 * d + c) / 3),
    (lambda number: number.support[0] + number.core[1], lambda a, b, c, d: a + c),
]
CURVED = [
    LR(2, 1, 3, shape="power"),
    LR(-2, 3, 1, shape=("gaussian", "exponential")),
    PiecewiseLinear([(0, 0), (1, 0.5), (2, 0.5), (3, 1), (7, 0)]),
    Triangular(-1, 2, 3) * Triangular(1, 2, 5),
    1 / Triangular(1, 2, 5),
    4 + Triangular(1, 2, 5) - 2 * LR(2, 1, 3, shape="gaussian"),
]


@pytest.mark.parametrize(("ranking", "formula"), CLOSED_FORMS)
@pytest.mark.parametrize("corners", [(1, 2, 2, 7), (-9, -4, 1, 2), (0, 0, 3, 3)])
def test_straight_sides_give_the_closed_form_however_written(ranking, formula, corners):
    graph = PiecewiseLinear(zip(corners, (0, 1, 1, 0), strict=True))
    assert Trapezoidal(*corners).rank(ranking) == approx(formula(*corners))
    assert graph.rank(ranking) == approx(formula(*corners))


@pytest.mark.parametrize("ranking", [ranking for ranking, _ in CLOSED_FORMS[:-1]])
def test_a_crisp_number_ranks_as_exactly_itself(ranking):
    assert Triangular(0.1, 0.1, 0.1).rank(ranking) == 0.1


@pytest.mark.parametrize("number", CURVED)
@pytest.mark.parametrize(
    ("ranking", "weight", "t"),
    [("expected", 0.5, 1), ("graded_mean", 0.5, 2), (Optimism(0.8), 0.8, 1), (Average(0, 3), 0, 3)],
)
def test_averages_of_curved_numbers_agree_with_the_midpoint_rule(number, ranking, weight, t):
    u = (np.arange(1000) + 0.5) / 1000
    alphas = np.concatenate([u**3 / 2, (1 + u) / 2])
    widths = np.concatenate([1.5 * u**2, np.full(1000, 0.5)]) / 1000
    points = np.array([number.alpha_cut(alpha) for alpha in alphas]) @ [1 - weight, weight]
    assert number.rank(ranking) == approx(points @ (t * alphas ** (t - 1) * widths), abs=5e-5)


@pytest.mark.parametrize("number", CURVED)
def test_the_centroid_is_the_centre_of_the_area_under_the_membership(number):
    def moment(order):
        def height(x):
            return x**order * number.membership(x)

        return quad(height, *number.alpha_cut(1e-12), points=number.core[:1], epsrel=1e-6)[0]

    assert number.rank("centroid") == approx(moment(1) / moment(0), rel=1e-5)


@pytest.mark.parametrize("shape", ["linear", "power", "gaussian"])
def test_the_ordinary_ranking_ignores_the_shape(shape):
    assert LR(3, 5, 1, shape=shape).rank("ordinary") == 2


@pytest.mark.parametrize("ranking", ["expected", "centroid", "graded_mean", "ordinary"])
def test_a_symmetric_number_ranks_as_its_mode(ranking):
    assert LR(0, 2, 2, shape="gaussian").rank(ranking) == approx(0)
    assert LR(1e9, 2, 2, shape="power").rank(ranking) == approx(1e9, rel=1e-14)


@settings(max_examples=40)
@given(numbers(), numbers())
def test_the_expected_value_is_linear(a, b):
    assert (2 * a - 3 * b + 1).rank() == approx(2 * a.rank() - 3 * b.rank() + 1, abs=1e-8)


def test_a_product_is_ranked_after_it_is_formed():
    assert (Triangular(0, 1, 2) * Triangular(0, 1, 2)).rank() == approx(4 / 3)


def test_one_sided_rankings_need_only_their_own_side_to_be_bounded():
    number = LR(0, 1, 2, shape=("exponential", "linear"))
    assert number.rank(Adamo(0)) == 2


@pytest.mark.parametrize(
    ("number", "ranking"),
    [
        (LR(0, 1, 2, shape=lambda t: 1 / (1 + t)), "expected"),
        (LR(0, 1, 2, shape=lambda t: 1 / (1 + t * t)), "centroid"),
        (LR(0, 1, 2, shape="gaussian"), Adamo(0)),
        (LR(0, 1, 2, shape="gaussian"), CutPoint(0)),
    ],
)
def test_a_rank_that_does_not_exist_is_an_error(number, ranking):
    with pytest.raises(FuzzyDataError, match="no finite rank"):
        number.rank(ranking)


@pytest.mark.parametrize("ranking", ["mean", 0.5, Optimism])
def test_an_unknown_ranking_lists_the_known_ones(ranking):
    with pytest.raises(OptionError, match="'expected'"):
        Triangular(1, 2, 3).rank(ranking)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Optimism(1.5), "weight"),
        (lambda: Adamo(-0.1), "alpha"),
        (lambda: Average(0.5, 0), "t must be positive"),
        (lambda: Triangular(1, 2, 3).rank(lambda number: math.nan), "rank of Triangular.* is nan"),
    ],
)
def test_a_ranking_out_of_range_is_refused(attempt, message):
    with pytest.raises(FuzzyDataError, match=message):
        attempt()


@pytest.mark.parametrize("ranking", ["expected", "graded_mean", "centroid"])
@pytest.mark.parametrize("shape", ["gaussian", "exponential", "power", lambda t: 1 / (1 + t**4)])
def test_a_symmetric_number_ranks_at_its_mode(shape, ranking):
    for mode, spread in [(3, 1), (2, 1), (10, 2), (0.1, 0.3), (-7, 0.01), (1e9, 1)]:
        assert LR(mode, spread, spread, shape).rank(ranking) == approx(mode, rel=1e-9)
