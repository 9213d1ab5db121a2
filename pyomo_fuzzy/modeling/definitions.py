"""What the reader must know of the entries of a `FuzzyParam`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pyomo.core.base.param import ParamData

from pyomo_fuzzy.modeling import internals


class FuzzyEntry(ParamData):
    """How the reader knows an entry. `FuzzyParamData` is defined above the reader, and uses it."""

    __slots__ = ()


@dataclass(frozen=True, eq=False)
class Definition:
    """What an entry holds in place of a fuzzy number. The reader reads it in the entry's place.

    Attributes:
        expression: An expression in other fuzzy entries, or the infinity that means no limit.
        frozen: The mutable `Param` entries that were taken at their values of that moment.
    """

    expression: Any
    frozen: tuple[Any, ...] = ()

    @property
    def is_infinite(self) -> bool:
        return type(self.expression) is float

    def __str__(self) -> str:
        return str(self.expression)


def definition_of(entry: Any) -> Definition | None:
    held = internals.stored(entry)
    return held if type(held) is Definition else None
