"""The last result of each model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from pyomo_fuzzy.errors import ModelError
from pyomo_fuzzy.results.result import Result

_ATTRIBUTE = "_fuzzy_last_result"


@dataclass
class _Kept:
    """A result refers to its model, so it is kept with the model, and both are freed together."""

    result: Result

    def __reduce__(self) -> tuple[Any, ...]:  # a clone or a pickle has no result
        return type(None), ()


def _keeper(model: Any) -> Any:
    """Where Pyomo keeps a model's own results. A block has no such place."""
    return model.solutions if isinstance(model, pyo.Model) else model


def keep_result(model: Any, result: Result) -> None:
    setattr(_keeper(model), _ATTRIBUTE, _Kept(result))


def last_result(model: Any) -> Result:
    """The result of the last run on `model`, which `create_using` has no way to return."""
    kept = getattr(_keeper(model), _ATTRIBUTE, None)
    if kept is None:
        raise ModelError(
            'The model has no result yet. Run TransformationFactory("fuzzy.taylor_lp") or '
            "pyomo_fuzzy.solve on it first."
        )
    return kept.result
