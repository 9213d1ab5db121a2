import math

import pytest
from pytest import approx

from pyomo_fuzzy import LR, FuzzyDataError, Shape

# Each shape with its formula, the end of its support, and the area under it.
SHAPES = [
    ("linear", lambda t: 1 - t, 1, 1 / 2),
    ("power", lambda t: 1 - t * t, 1, 2 / 3),
    (Shape.power(0.5), lambda t: 1 - t**0.5, 1, 1 / 3),
    (Shape.power(4), lambda t: 1 - t**4, 1, 4 / 5),
    ("exponential", lambda t: math.exp(-t), math.inf, 1),
    ("gaussian", lambda t: math.exp(-t * t), math.inf, math.sqrt(math.pi) / 2),
    (None, lambda t: math.sqrt(1 - t * t), 1, math.pi / 4),
    (None, lambda t: (1 - t * t) ** 0.5, 1, math.pi / 4),
    (None, lambda t: 1 - t / 3, 3, 3 / 2),
    (None, lambda t: 1 / (1 + t * t), math.inf, math.pi / 2),
]


@pytest.fixture(params=["as given", "as a function"])
def make(request):
    def number(shape, formula):
        return LR(5, 2, 3, shape=shape if shape and request.param == "as given" else formula)

    return number


@pytest.mark.parametrize(("shape", "formula", "end", "area"), SHAPES)
class TestEveryShape:
    def test_membership_and_cuts_follow_the_formula(self, make, shape, formula, end, area):
        number = make(shape, formula)
        for t in 0.2, 0.5, 0.9:
            assert number.membership(5 - 2 * t) == approx(formula(t))
            assert number.membership(5 + 3 * t) == approx(formula(t))
            assert number.alpha_cut(formula(t)) == approx((5 - 2 * t, 5 + 3 * t))

    def test_the_support_ends_where_the_formula_does(self, make, shape, formula, end, area):
        assert make(shape, formula).support == approx((5 - 2 * end, 5 + 3 * end))

    def test_the_core_is_the_mode(self, make, shape, formula, end, area):
        assert make(shape, formula).core == (5, 5)

    def test_the_expected_value_moves_by_the_area(self, make, shape, formula, end, area):
        assert make(shape, formula).rank() == approx(5 + (3 - 2) * area / 2, rel=1e-8)


def test_a_function_with_a_flat_top_has_a_wide_core():
    assert LR(0, 1, 2, shape=lambda t: min(1, 2 - t)).core == approx((-1, 2))


def test_the_two_sides_may_differ_and_negation_swaps_them():
    number = LR(0, 1, 2, shape=("linear", "exponential"))
    assert number.support == (-1, math.inf)
    assert (-number).alpha_cut(0.25) == approx((-2 * math.log(4), 0.75))


def test_a_side_with_no_spread_is_bounded_whatever_its_shape():
    assert LR(1, 0, 2, shape="gaussian").support == (1, math.inf)


@pytest.mark.parametrize(
    "shape", [lambda t: 0.5 - t, lambda t: 1 + t, lambda t: 1, lambda t: abs(math.cos(t))]
)
def test_a_function_that_does_not_fall_from_one_to_zero_is_refused(shape):
    with pytest.raises(FuzzyDataError, match="must be 1 at t = 0, never rise"):
        LR(0, 1, 1, shape=shape)


def test_an_unknown_shape_lists_the_known_ones():
    with pytest.raises(FuzzyDataError, match=r"'bell'.*'gaussian'"):
        LR(0, 1, 1, shape="bell")


@pytest.mark.parametrize("family", [Shape.power, Shape.exponential])
def test_an_exponent_must_be_positive(family):
    with pytest.raises(FuzzyDataError, match="positive"):
        family(0)
