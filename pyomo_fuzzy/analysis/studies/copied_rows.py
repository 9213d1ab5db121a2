"""Fuzzy rows that `fuzzy.rank` made crisp and `gdp.bigm` or `gdp.hull` then copied.

The copies no longer follow the data or the options, so a call that needs them to is refused.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pyomo_fuzzy.analysis.studies.options import read_options
from pyomo_fuzzy.analysis.studies.treatments import treatment_of
from pyomo_fuzzy.errors import ModelError
from pyomo_fuzzy.modeling.disjuncts import copied_rows
from pyomo_fuzzy.programs.treatments import Soft, Treatment, settings_of

_WAY_OUT = (
    'Build the model again, and give "fuzzy.rank" the data and options that you want; or leave '
    '"fuzzy.rank" out and give "gdp.bigm" a bigM=, which keeps the rows fuzzy.'
)


def require_unchanged(model: Any, options: Any, default: Any) -> None:
    """Refuse if such a row would now be ranked to other figures. `default` is the treatment of
    a row that is given none."""
    for row, _, rewrite in copied_rows(model):
        for leaf in rewrite.changed_data(row):
            raise _stale(row, f"{leaf.name} has changed since")
        then = read_options(rewrite.options)
        before = treatment_of(model, row, then.ranking, then.constraints)
        now = treatment_of(model, row, default, options.constraints)
        is_softer = isinstance(now, Soft) and _softness(then) != _softness(options)
        if settings_of(before) != settings_of(now) or is_softer:
            raise _stale(row, "this call treats it in another way")


def require_none(model: Any, analysis: str, varied: Callable[[Treatment], bool]) -> None:
    """Refuse if `analysis` would have to vary such a row, as it does those of some treatments."""
    for row, _, rewrite in copied_rows(model):
        then = read_options(rewrite.options)
        if varied(treatment_of(model, row, then.ranking, then.constraints)):
            raise _stale(row, f"{analysis} has to vary it")


def _softness(options: Any) -> tuple[Any, float]:
    return options.ranking, options.satisfaction


def _stale(row: Any, reason: str) -> ModelError:
    return ModelError(
        f"{row.name} was made crisp before its disjunction was expanded, and {reason}. {_WAY_OUT}"
    )
