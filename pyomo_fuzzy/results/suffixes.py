"""A model's import Suffixes: `dual` and `rc` are filled, and the others emptied."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_fuzzy.modeling.reading.reading import Reading
from pyomo_fuzzy.modeling.references import lies_in
from pyomo_fuzzy.modeling.rewrites import Changes
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.crisp import CrispProgram


def reduced_costs(
    reading: Reading, crisp: CrispProgram, x: Floats, prices: Floats
) -> list[tuple[Any, float]]:
    """∇f(x) − Σ price·∇row(x), for the model's variables.

    A fuzzy bound is a row here but a bound to the user, so its price stays in the reduced cost of
    its own variable.
    """
    lagrangian = crisp.objective - prices @ crisp.rows
    used = np.flatnonzero(lagrangian)
    slopes = lagrangian[used] @ crisp.terms.jacobian(x[: crisp.terms.variables])[used]
    columns = {id(var): column for column, var in enumerate(reading.variables)}
    for row in np.flatnonzero(np.isin(crisp.origin, list(reading.fuzzy_bounds)) & (prices != 0)):
        if (column := columns.get(id(reading.origins[crisp.origin[row]]))) is not None:
            slopes[column] += prices[row] * crisp.rows[row, crisp.terms.first_variable + column]
    return list(zip(reading.variables, (slopes + 0.0).tolist(), strict=False))


def refill(
    model: Any, figures: Mapping[str, Callable[[], Iterable[Any]]], changes: Changes
) -> None:
    """Give each import Suffix the pairs under its name. One on an inner block gets that block's."""
    for block in model.block_data_objects(active=True):
        for suffix in block.component_objects(pyo.Suffix, active=True, descend_into=False):
            if suffix.import_enabled():
                pairs = figures.get(suffix.local_name, tuple)()
                own = [pair for pair in pairs if block is model or lies_in(pair[0], block)]
                changes.set_suffix(suffix, own)
