"""`within=` and `validate=`, which may have been written for plain numbers."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.numbers.base import FuzzyNumber

Rule = Callable[[Any], Any]


def require_within(value: FuzzyNumber | float, domain: Any) -> None:
    ends = value.support if isinstance(value, FuzzyNumber) else (value,)
    if not all(np.nan_to_num(end).item() in domain for end in ends):
        raise FuzzyDataError(f"the support of {value!r} is not within {domain}.")


def require_valid(value: FuzzyNumber | float, rule: Rule) -> None:
    """A rule for fuzzy numbers gets the number. One for plain numbers gets both ends of it."""
    if not isinstance(value, FuzzyNumber):
        try:
            valid = rule(value)
        except AttributeError:  # a rule for fuzzy numbers has nothing to say about an infinity
            valid = True
    elif _takes_fuzzy_numbers(rule, value):
        valid = rule(value)
    else:
        for end in (end for end in value.support if not rule(end)):
            raise FuzzyDataError(f"{value!r} fails the validate= rule at its end {end:g}.")
        valid = True
    if not valid:
        raise FuzzyDataError(f"{value!r} fails the validate= rule.")


def _takes_fuzzy_numbers(rule: Rule, number: FuzzyNumber) -> bool:
    probe = copy.copy(number)
    object.__setattr__(probe, "__class__", _probe_class(type(number)))
    try:
        rule(probe)
    except (TypeError, AttributeError, FuzzyDataError):
        return False
    return True


@cache
def _probe_class(kind: Any) -> type:
    """`kind`, but such that `v != 0` raises as `v > 0` does. It would otherwise always hold."""

    def equals(self: Any, other: Any) -> Any:
        if isinstance(other, Real):
            raise TypeError("compared with a plain number")
        return kind.__eq__(self, other)

    members = {"__slots__": (), "__eq__": equals, "__hash__": kind.__hash__}
    return type(kind.__name__, (kind,), members)
