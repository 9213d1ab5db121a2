"""The algebra of sums of weight × fuzzy monomial × crisp monomial."""

from __future__ import annotations

from pyomo_fuzzy.errors import UnsupportedModelError
from pyomo_fuzzy.formulas.nodes import Product, Total
from pyomo_fuzzy.modeling.reading.symbols import Monomial
from pyomo_fuzzy.programs.arrays import CANCELLATION

Polynomial = dict[tuple[Monomial, Monomial], float]

MOST_PRODUCTS = 30_000_000
"""The most terms that multiplying out two sums may make: several gigabytes of them."""


def constant(value: float) -> Polynomial:
    return {((), ()): value} if value else {}


def as_constant(polynomial: Polynomial) -> float | None:
    if len(polynomial) > 1 or (polynomial and ((), ()) not in polynomial):
        return None
    return polynomial.get(((), ()), 0.0)


def is_fuzzy(polynomial: Polynomial) -> bool:
    return any(fuzzy for fuzzy, _ in polynomial)


def is_affine(polynomial: Polynomial) -> bool:
    return all(
        not crisp or (len(crisp) == 1 and crisp[0][0] >= 0 and crisp[0][1] == 1)
        for _, crisp in polynomial
    )


def _accumulate(total: Polynomial, key: tuple[Monomial, Monomial], weight: float) -> None:
    added = total.get(key, 0.0) + weight
    if added == 0 or abs(added) < CANCELLATION * abs(weight):
        total.pop(key, None)
    else:
        total[key] = added


def add(parts: list[Polynomial]) -> Polynomial:
    """The sum, built in the largest part so that a deep chain of sums stays cheap."""
    total = max(parts, key=len, default={})
    for part in parts:
        if part is not total:
            for key, weight in part.items():
                _accumulate(total, key, weight)
    return total


def _merge(first: Monomial, second: Monomial) -> Monomial:
    if not first or not second:
        return first or second
    exponents = dict(first)
    for base, exponent in second:
        exponents[base] = exponents.get(base, 0) + exponent
    factors = (factor for factor in exponents.items() if factor[1])
    return tuple(sorted(factors, key=lambda f: f[0] if isinstance(f[0], int) else hash(f[0])))


def as_total(weights: dict[Monomial, float]) -> Total:
    """Σ weight × fuzzy monomial as one node, which is the same in whatever order they came."""
    terms = [(Product(fuzzy), weight) for fuzzy, weight in weights.items() if fuzzy]
    return Total(tuple(sorted(terms, key=hash)), weights.get((), 0.0))


def _bracketed(polynomial: Polynomial) -> Polynomial:
    """The same polynomial, with a coefficient such as 1 − p kept as one factor.

    Multiplied out, n of them would make 2ⁿ terms that cancel each other's digits. Brackets are
    not put around brackets, so that a long recurrence stays shallow.
    """
    coefficients: dict[Monomial, dict[Monomial, float]] = {}
    for (fuzzy, crisp), weight in polynomial.items():
        coefficients.setdefault(crisp, {})[fuzzy] = weight
    total: Polynomial = {}
    for crisp, weights in coefficients.items():
        if len(weights) > 1 and all(isinstance(b, int) for fuzzy in weights for b, _ in fuzzy):
            weights = {((as_total(weights), 1),): 1.0}
        total.update(((fuzzy, crisp), weight) for fuzzy, weight in weights.items())
    return total


def multiply(first: Polynomial, second: Polynomial) -> Polynomial:
    for factor, other in ((first, second), (second, first)):
        if (scale := as_constant(factor)) is not None:
            return {key: scale * weight for key, weight in other.items()} if scale else {}
    if is_fuzzy(first) and is_fuzzy(second):
        first, second = _bracketed(first), _bracketed(second)
    if len(first) * len(second) > MOST_PRODUCTS:
        raise UnsupportedModelError(
            f"a product of sums of {len(first)} and {len(second)} terms is past the limit of "
            f"{MOST_PRODUCTS:,} products. Give each sum a variable and an equality of its own."
        )
    total: Polynomial = {}
    for (fuzzy, crisp), weight in first.items():
        for (other_fuzzy, other_crisp), other_weight in second.items():
            key = (_merge(fuzzy, other_fuzzy), _merge(crisp, other_crisp))
            _accumulate(total, key, weight * other_weight)
    return total
