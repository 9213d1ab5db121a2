"""The mapping in which results hold a figure for each variable or constraint."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC

from pyomo_fuzzy.modeling.references import referent


class ByComponent(ComponentMap):
    """A `ComponentMap` that also takes as a key a component's name, or a `Reference` to it.

    It keeps the model alive, since a component knows its name only through its parents.
    """

    __slots__ = ("_model",)

    def __init__(self, pairs: Iterable[tuple[Any, Any]] = (), model: Any = None) -> None:
        with PauseGC():
            super().__init__(pairs)
        self._model = model

    def _component(self, key: Any) -> Any:
        found = self._model.find_component(key) if isinstance(key, str) and len(self) else None
        return referent(key if found is None else found)

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(self._component(key))

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(self._component(key))

    def get(self, key: Any, default: Any = None) -> Any:
        return super().get(self._component(key), default)
