"""Random fuzzy numbers, and brute force on their α-cuts."""

import numpy as np
from hypothesis import strategies as st

from pyomo_fuzzy import LR, PiecewiseLinear, Trapezoidal, Triangular

levels = st.sampled_from([0, 0.1, 0.3, 0.5, 0.85, 1])


def _of_kind(kind, xs):
    a, b, c, d, e = sorted(xs)
    if kind == "triangle":
        return Triangular(a, c, e)
    if kind == "trapezoid":
        return Trapezoidal(a, b, d, e)
    if kind == "bent":
        return PiecewiseLinear([(a, 0), (b, 0.7), (c, 1), (d, 0.2), (e, 0)])
    if kind == "terraced":
        return PiecewiseLinear([(a, 0), (b, 0.4), (c, 0.4), (d, 1), (e, 0)])
    return LR(c, c - a, e - c, shape=kind)


def numbers(low=-5, high=5):
    """Numbers of every kind, with support within [low, high] and corners on eighths."""
    shapes = ["linear", "power", ("linear", "power")]
    kinds = st.sampled_from(["triangle", "trapezoid", "bent", "terraced", *shapes])
    corner = st.integers(int(8 * low), int(8 * high)).map(lambda k: k / 8)
    return st.builds(_of_kind, kinds, st.lists(corner, min_size=5, max_size=5))


def brute_force(function, operands, alpha, points=201):
    """The least and greatest value of `function` on a grid over the operands' cuts."""
    axes = [np.linspace(*operand.alpha_cut(alpha), points) for operand in operands]
    values = function(*np.meshgrid(*axes))
    return values.min(), values.max()
