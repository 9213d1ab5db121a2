"""A comparison of fuzzy data where Python wants true or false, as in an `if` or in `min`."""

from __future__ import annotations

from typing import Any, NoReturn

from pyomo.common.errors import PyomoException

from pyomo_fuzzy.errors import FuzzyEvaluationError
from pyomo_fuzzy.modeling import internals, nodes


class _NoTruth(FuzzyEvaluationError, PyomoException):
    """It is also what Pyomo raises for a comparison, so code that expects that still works."""


def no_truth(expression: Any) -> NoReturn:
    raise _NoTruth(
        f"`{expression}` is fuzzy, so it is neither true nor false and cannot stand in an `if`, "
        "or in min or max. Test a crisp figure instead, such as fuzzy_value(p).rank() or "
        "fuzzy_value(p).support."
    ) from None


def _explain(relation: Any) -> None:
    if not relation.is_potentially_variable() and nodes.leaves(relation, nodes.FUZZY, True):
        no_truth(relation)


internals.on_undecided_comparison(_explain)
