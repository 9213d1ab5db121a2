"""The options `states` and `adaptive`: which variables they name, and what each one sees."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from pyomo.common.collections import ComponentMap

from pyomo_fuzzy.adjustable.past import Past, Timeline, entries_of
from pyomo_fuzzy.adjustable.rules import MOST_SLOPES, TOO_LARGE
from pyomo_fuzzy.errors import FuzzyError, OptionError, UnsupportedModelError
from pyomo_fuzzy.modeling.maps import Finder, pairs_of, variables_in
from pyomo_fuzzy.modeling.nodes import FuzzyEntry, definition_of
from pyomo_fuzzy.modeling.references import distinct


def information_sets(model: Any, adaptive: Any) -> tuple[ComponentMap, list[str]]:
    """Each adaptive variable, with the list of the entries that it sees; and remarks on those.

    A key for one member goes before a key for many, and otherwise the later key does.
    """
    found, looks, count = ComponentMap(), _Looks(model), 0
    keys = [(variables_in(model, key, "adaptive"), seen) for key, seen in _pairs(adaptive)]
    for variables, seen in sorted(keys, key=lambda key: len(key[0]) == 1):
        for index, var in variables:
            found[var] = distinct(looks.entries(seen, var, index))
            if (count := count + len(found[var])) > MOST_SLOPES:
                raise UnsupportedModelError(TOO_LARGE.format(variables=var.parent_component().name))
    return found, [remark for line in looks.timelines.values() for remark in line.remarks]


def computed_entries(seen: Mapping[Any, list[Any]]) -> list[Any]:
    """Those that stand for an expression in others, which has to be read with the model."""
    every = distinct(entry for entries in seen.values() for entry in entries)
    return [e for e in every if (own := definition_of(e)) is not None and not own.is_infinite]


def _pairs(adaptive: Any) -> list[tuple[Any, Any]]:
    if (pairs := pairs_of({} if adaptive is None else adaptive)) is not None:
        return pairs
    raise OptionError(
        "adaptive must be a dict from each variable to what it sees, as in "
        "{m.make: Past(m.demand, m.Month)}, or a list of such pairs."
    )


class _Looks:
    """Turns what a variable is said to see into entries."""

    def __init__(self, model: Any) -> None:
        self._model, self._finder = model, Finder(model)
        self.timelines: dict[Past, Timeline] = {}
        self._spent: dict[Iterator[Any], list[Any]] = {}

    def entries(self, seen: Any, var: Any, index: Any) -> list[Any]:
        if isinstance(seen, str) and (named := self._finder.find(seen, slices=True)) is not None:
            seen = named
        if isinstance(seen, Past):
            if seen not in self.timelines:
                self._require_own(entries_of(seen.data), var)
                self.timelines[seen] = Timeline(seen)
            return self.timelines[seen].seen_by(var)
        if hasattr(seen, "expanded_items"):  # a slice
            seen = list(seen)
        if isinstance(seen, Iterator):  # it can be run through only once
            seen = self._spent.setdefault(seen, list(seen))
        if seen is None or isinstance(seen, (list, tuple)):
            return [entry for own in seen or () for entry in self.entries(own, var, index)]
        if (
            callable(seen)
            and not hasattr(seen, "is_expression_type")
            and not hasattr(seen, "ctype")
        ):
            return self.entries(self._called(seen, var, index), var, index)
        if hasattr(seen, "is_constructed") and not seen.is_constructed():
            raise OptionError(f"adaptive: {seen.name} is of an abstract model. Use the instance's.")
        found = list(seen.values()) if getattr(seen, "is_indexed", bool)() else [seen]
        if not all(isinstance(entry, FuzzyEntry) for entry in found):
            raise OptionError(
                f"adaptive: {var.name} cannot see {getattr(seen, 'name', seen)!s:.80}, which is no "
                "fuzzy data. Give a FuzzyParam, an entry of one, a Past, a list of those, or a "
                "function from the variable's index to those."
            )
        self._require_own(found, var)
        return found

    def _require_own(self, entries: list[Any], var: Any) -> None:
        """They are of one component, or one slice."""
        if entries and entries[0].model() is not self._model.model():
            name = entries[0].parent_component().name
            raise OptionError(f"adaptive: {name}, which {var.name} sees, is of another model.")

    def _called(self, function: Callable[..., Any], var: Any, index: Any) -> Any:
        """It may take the parts of the index, or the whole; or the model first, as a rule does."""
        parts = () if index is None else index if type(index) is tuple else (index,)
        ways = parts, (index,), (self._model, *parts)
        arguments = next((way for way in ways if _takes(function, way)), parts)
        try:
            return function(*arguments)
        except FuzzyError:
            raise
        except Exception as error:
            given = ", ".join("the model" if own is self._model else repr(own) for own in arguments)
            raise OptionError(
                f"adaptive: the function for what {var.name} sees was given ({given}), and raised "
                f"{type(error).__name__}: {error}"
            ) from error


def _takes(function: Callable[..., Any], arguments: tuple[Any, ...]) -> bool:
    try:
        inspect.signature(function).bind(*arguments)
    except (TypeError, ValueError):
        return False
    return True
