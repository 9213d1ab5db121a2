import copy
import math
import pickle

import pytest
from hypothesis import given
from pytest import approx

import pyomo_fuzzy
from pyomo_fuzzy import LR, FuzzyDataError, PiecewiseLinear, Shape, Trapezoidal, Triangular
from tests.support.cuts import levels, numbers

BENT = PiecewiseLinear([(1, 0), (2, 0.8), (3, 1), (6, 0)])
TERRACED = PiecewiseLinear([(0, 0), (1, 0.5), (2, 0.5), (3, 1), (3, 0)])
WRITTEN = [
    Triangular(1, 2.5, 6),
    Trapezoidal(1, 2, 4, 8),
    BENT,
    LR(2, 1, 3),
    LR(2, 1, 3, shape="gaussian"),
    LR(2, 1, 3, shape=("linear", Shape.power(3))),
]


@pytest.mark.parametrize(
    ("number", "support", "half", "core"),
    [
        (Triangular(1, 2, 6), (1, 6), (1.5, 4), (2, 2)),
        (Triangular(2, 2, 2), (2, 2), (2, 2), (2, 2)),
        (Trapezoidal(1, 2, 4, 8), (1, 8), (1.5, 6), (2, 4)),
        (LR(2, 1, 4), (1, 6), (1.5, 4), (2, 2)),
        (BENT, (1, 6), (1.625, 4.5), (3, 3)),
        (TERRACED, (0, 3), (1, 3), (3, 3)),
        (PiecewiseLinear([(0, 0), (1, 0), (2, 1), (4, 0), (9, 0)]), (1, 4), (1.5, 3), (2, 2)),
    ],
)
def test_cuts_run_from_the_support_to_the_core(number, support, half, core):
    assert (number.support, number.alpha_cut(0), number.core) == (support, support, core)
    assert number.alpha_cut(0.5) == approx(half)


@pytest.mark.parametrize(
    ("number", "degrees"),
    [
        (Triangular(1, 2, 6), {0: 0, 1: 0, 1.25: 0.25, 2: 1, 5: 0.25, 6: 0, math.inf: 0}),
        (Triangular(2, 2, 3), {1.999: 0, 2: 1, 2.5: 0.5}),
        (Trapezoidal(1, 2, 4, 8), {1.5: 0.5, 2: 1, 3: 1, 4: 1, 7: 0.25}),
        (LR(2, 0, 4), {1.9: 0, 2: 1, 3: 0.75, 6: 0, 7: 0}),
        (BENT, {0: 0, 1: 0, 1.5: 0.4, 2: 0.8, 2.5: 0.9, 3: 1, 4.5: 0.5, 6: 0}),
        (TERRACED, {0: 0, 1.5: 0.5, 2.5: 0.75, 3: 1, 3.01: 0}),
        (Triangular(1, 2, 3) ** 2, {0.5: 0, 1: 0, 2.25: 0.5, 4: 1, 6.25: 0.5, 9: 0}),
    ],
)
def test_membership_follows_the_graph_and_is_zero_at_its_feet(number, degrees):
    assert {x: number.membership(x) for x in degrees} == approx(degrees, rel=1e-12, abs=0)


@given(numbers(), levels, levels)
def test_cuts_are_nested(number, first, second):
    (a, d), (b, c) = (number.alpha_cut(alpha) for alpha in sorted([first, second]))
    assert a <= b <= c <= d


@given(numbers(), levels)
def test_the_ends_of_a_cut_have_at_least_its_membership(number, alpha):
    assert min(map(number.membership, number.alpha_cut(alpha))) >= alpha - 1e-9


def test_triangular_and_lr_forms_convert_both_ways():
    lr = Triangular(-3, -2, 4).to_lr()
    assert (lr.mode, lr.left, lr.right) == (-2, 1, 6)
    assert tuple(lr.to_triangular()) == (-3, -2, 4)


def test_the_same_set_written_three_ways_is_one_number():
    assert len({Triangular(1, 2, 4), LR(2, 1, 2), Trapezoidal(1, 2, 2, 4)}) == 1
    assert LR(2, 1, 2, shape="power") != Triangular(1, 2, 4)


def test_percentages_spread_both_ways_from_a_negative_value():
    assert tuple(Triangular.from_percent(200, 5)) == (190, 200, 210)
    assert tuple(Triangular.from_percent(-200, 5, 10)) == (-210, -200, -180)


def test_samples_give_their_quantiles():
    assert tuple(Triangular.from_samples(range(101))) == approx((5, 50, 95))
    assert tuple(Trapezoidal.from_samples(range(101))) == approx((5, 25, 75, 95))


@pytest.mark.parametrize("number", WRITTEN, ids=repr)
def test_a_number_prints_as_the_code_that_makes_it(number):
    assert eval(repr(number), vars(pyomo_fuzzy).copy()) == number


@pytest.mark.parametrize("number", [*WRITTEN, BENT * BENT, BENT + LR(2, 1, 3, shape="power")])
def test_a_number_survives_pickle_and_copy(number):
    for twin in pickle.loads(pickle.dumps(number)), copy.deepcopy(number):
        assert twin.alpha_cut(0.3) == number.alpha_cut(0.3)


@pytest.mark.parametrize(
    ("number", "field"), [(WRITTEN[0], "mode"), (WRITTEN[1], "a"), (LR(2, 1, 3), "left")]
)
def test_a_number_cannot_be_changed(number, field):
    with pytest.raises(AttributeError):
        setattr(number, field, 0)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Triangular(5, 1, 2), r'\(5, 1, 2\) is not ordered.*form="lr"'),
        (lambda: Trapezoidal(1, 3, 2, 4), "not ordered"),
        (lambda: LR(-2, -1, 1), "negative spread"),
        (lambda: Triangular(1, math.nan, 2), "mode is nan"),
        (lambda: LR(1, 1, math.inf), "right spread is inf"),
        (lambda: Triangular("1", 2, 3), "must be a number"),
        (lambda: Trapezoidal(1, 2, 3, None), "must be a number"),
        (lambda: PiecewiseLinear([]), "not a fuzzy number"),
        (lambda: PiecewiseLinear([1, 2, 3]), "list of"),
        (lambda: PiecewiseLinear([(0, 0), (1, 0.9), (2, 0)]), "rise to 1"),
        (lambda: PiecewiseLinear([(0, 0), (2, 1), (1, 0)]), "rising order"),
        (lambda: PiecewiseLinear([(0, 0), (1, 1), (2, 0.2), (3, 0.6), (4, 0)]), "fall back"),
        (lambda: BENT.alpha_cut(1.5), r"alpha must lie in \[0, 1\]"),
        (lambda: BENT.membership(math.nan), "nan"),
        (lambda: Triangular(1, 2, 3).membership(math.nan), "nan"),
        (lambda: LR(1, 2, 3).membership(math.nan), "nan"),
        (lambda: Triangular.from_percent(1, -5), "negative"),
        (lambda: Triangular.from_samples([]), "no samples"),
        (lambda: Triangular.from_samples([1, 2], (0.9, 0.5, 0.1)), "rising order"),
    ],
)
def test_what_is_not_a_fuzzy_number_is_refused_with_the_reason(attempt, message):
    with pytest.raises(FuzzyDataError, match=message):
        attempt()
