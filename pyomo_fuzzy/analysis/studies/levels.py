"""A treatment's level or budget that is a component of the model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import pyomo.environ as pyo

from pyomo_fuzzy.errors import FuzzyDataError, OptionError
from pyomo_fuzzy.modeling import nodes
from pyomo_fuzzy.modeling.reading.reading import Reading
from pyomo_fuzzy.modeling.references import referent
from pyomo_fuzzy.numbers.base import fraction
from pyomo_fuzzy.programs.treatments import Chosen, Graded, Necessity, checked_budget, with_settings


def parts_in_model(*options: Any) -> Iterator[Any]:
    """The levels and budgets that are components, in the values of some options."""
    for option in options:
        for treatment in option.values() if isinstance(option, Mapping) else [option]:
            if isinstance(treatment, Graded):
                yield from map(referent, treatment.parts_in_model().values())


def level_variables(model: Any, *options: Any) -> list[Any]:
    """They have to be read with the model, even if it does not use them."""
    found = [part for part in parts_in_model(*options) if _is_free(part)]
    for var in (var for var in found if var.model() is not model.model()):
        raise OptionError(f"The level {var.name} belongs to another model.")
    return found


def as_read(treatment: Any, reading: Reading | None = None) -> Any:
    """The treatment with a number for a `Param`, and with the column of a `Var` in `reading`."""
    parts = treatment.parts_in_model() if isinstance(treatment, Graded) else {}
    found = {name: _read(treatment, name, referent(part), reading) for name, part in parts.items()}
    return with_settings(treatment, **found)


def _is_free(part: Any) -> bool:
    return not part.is_indexed() and nodes.kind_of(part) == nodes.VARIABLE and not part.fixed


def _read(treatment: Graded, field: str, part: Any, reading: Reading | None) -> Any:
    what = f"The {field} of {type(treatment).__name__}, {part},"
    if _is_free(part) and field == "level" and isinstance(treatment, Necessity):
        column = -1 if reading is None else reading.symbols.columns[id(part)]
        if reading is not None and column in reading.follower_columns:
            raise OptionError(
                f"{what} is chosen in advance. Leave it out of states= and adaptive=."
            )
        return Chosen(column, part.name)
    is_number = not part.is_indexed() and getattr(part, "is_numeric_type", bool)()
    if not is_number or not nodes.is_crisp_data(part):
        raise OptionError(
            f"{what} must be a number or one crisp Param. Only the level of Necessity may be a "
            "Var, and then a single one: tie it to others by a constraint."
        )
    if (value := pyo.value(part, exception=False)) is None:
        raise FuzzyDataError(f"{what} has no value.")
    return fraction(value, what) if field == "level" else checked_budget(value, what)
