"""What `FuzzyParam(initialize=...)` accepts beyond what `Param` does."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from pyomo_fuzzy.errors import FuzzyDataError


def is_one_number(value: Any) -> bool:
    """Whether `value` is a triple or quadruple, which `Param` would spread over its index."""
    listed = isinstance(value, (tuple, list)) or (isinstance(value, np.ndarray) and value.ndim == 1)
    return listed and len(value) in (3, 4) and all(isinstance(entry, Real) for entry in value)


def is_table(value: Any) -> bool:
    """Whether `value` holds one number per index, in a form that `by_index` reads."""
    return isinstance(value, (tuple, list, np.ndarray))


def by_index(table: Any, index: Iterable[Any], form: str) -> dict[Any, Any]:
    """The entries of a list or array, matched with the index set in its order."""
    keys = list(index)
    if isinstance(table, np.ndarray) and table.ndim > 1 and table.dtype != object:
        if table.shape[-1] not in (3, 4):
            raise FuzzyDataError(
                f"the array's last axis has {table.shape[-1]} entries. It needs 3 or 4."
            )
        table = table.reshape(-1, table.shape[-1])
    if len(table) != len(keys):
        raise FuzzyDataError(f"{len(table)} values were given for {len(keys)} indices.")
    return dict(zip(keys, table, strict=True))
