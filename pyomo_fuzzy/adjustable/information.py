"""The option `adaptive`: the information set of each variable, as a list of fuzzy entries.

A user may write one as entries, parameters, slices, names, a `Past`, a function of the variable's
index, or lists of those. `_Resolver.entries` has a case for each, and a new way to write one is a
new case there. All later steps see only the lists.
"""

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
    """Resolve the option `adaptive`.

    A key for one member goes before a key for many, and otherwise the later key does.

    Returns:
        A map from each variable to the list of the entries that it sees; and remarks for the user.
    """
    if (pairs := pairs_of({} if adaptive is None else adaptive)) is None:
        raise OptionError(
            "adaptive must be a dict from each variable to what it sees, as in "
            "{m.make: Past(m.demand, m.Month)}, or a list of such pairs."
        )
    information, resolver, count = ComponentMap(), _Resolver(model), 0
    keys = [(variables_in(model, key, "adaptive"), given) for key, given in pairs]
    for variables, given in sorted(keys, key=lambda key: len(key[0]) == 1):
        for index, var in variables:
            information[var] = distinct(resolver.entries(given, var, index))
            if (count := count + len(information[var])) > MOST_SLOPES:
                raise UnsupportedModelError(TOO_LARGE.format(variables=var.parent_component().name))
    return information, [text for past in resolver.timelines.values() for text in past.remarks]


def computed_entries(seen: Mapping[Any, list[Any]]) -> list[Any]:
    """Return the entries in the information sets `seen` that are expressions in other entries.

    Those expressions have to be read with the model.
    """
    every = distinct(entry for entries in seen.values() for entry in entries)
    return [e for e in every if (formula := definition_of(e)) and not formula.is_infinite]


class _Resolver:
    """Turns what the user says a variable sees into entries.

    Attributes:
        timelines: One for each `Past` met so far, which all its variables share.
    """

    def __init__(self, model: Any) -> None:
        """Start with no `Past` met, and no iterator used up. `_spent` keeps each one's items."""
        self._model, self._finder = model, Finder(model)
        self.timelines: dict[Past, Timeline] = {}
        self._spent: dict[Iterator[Any], list[Any]] = {}

    def entries(self, given: Any, var: Any, index: Any) -> list[Any]:
        """Return the fuzzy entries that `var` sees, from what the user wrote for it in `adaptive`.

        Args:
            given: An entry, a `FuzzyParam`, a slice, a name, a `Past`, None, a function that
                returns one of those, or a list or iterator of them.
            index: The index of `var`, which such a function is called with.
        """
        if isinstance(given, str) and (named := self._finder.find(given, slices=True)) is not None:
            given = named
        if isinstance(given, Past):
            if given not in self.timelines:
                self._require_same_model(entries_of(given.data), var)
                self.timelines[given] = Timeline(given)
            return self.timelines[given].seen_by(var)
        if hasattr(given, "expanded_items"):  # a slice
            given = list(given)
        if isinstance(given, Iterator):  # it can be run through only once
            given = self._spent.setdefault(given, list(given))
        if given is None or isinstance(given, (list, tuple)):
            return [entry for part in given or () for entry in self.entries(part, var, index)]
        is_pyomo = hasattr(given, "is_expression_type") or hasattr(given, "ctype")
        if callable(given) and not is_pyomo:
            return self.entries(self._called(given, var, index), var, index)
        if hasattr(given, "is_constructed") and not given.is_constructed():
            name = given.name
            raise OptionError(f"adaptive: {name} is of an abstract model. Use the instance's.")
        members = list(given.values()) if getattr(given, "is_indexed", bool)() else [given]
        if not all(isinstance(entry, FuzzyEntry) for entry in members):
            raise OptionError(
                f"adaptive: {var.name} cannot see {getattr(given, 'name', given)!s:.80}, which is "
                "no fuzzy data. Give a FuzzyParam, an entry of one, a Past, a list of those, or a "
                "function from the variable's index to those."
            )
        self._require_same_model(members, var)
        return members

    def _require_same_model(self, entries: list[Any], var: Any) -> None:
        """Refuse the `entries` that `var` sees if they belong to another model.

        They are all of one component or slice, so only the first is tested.
        """
        if entries and entries[0].model() is not self._model.model():
            name = entries[0].parent_component().name
            raise OptionError(f"adaptive: {name}, which {var.name} sees, is of another model.")

    def _called(self, function: Callable[..., Any], var: Any, index: Any) -> Any:
        """Call the user's `function` for what `var` sees.

        It may take the parts of the `index`, or the whole; or the model first, as a Pyomo rule
        does.
        """
        parts = () if index is None else index if type(index) is tuple else (index,)
        ways = parts, (index,), (self._model, *parts)
        arguments = next((way for way in ways if _takes(function, way)), parts)
        try:
            return function(*arguments)
        except FuzzyError:
            raise
        except Exception as error:
            given = ", ".join("the model" if a is self._model else repr(a) for a in arguments)
            raise OptionError(
                f"adaptive: the function for what {var.name} sees was given ({given}), and raised "
                f"{type(error).__name__}: {error}"
            ) from error


def _takes(function: Callable[..., Any], arguments: tuple[Any, ...]) -> bool:
    """Whether the signature of `function` accepts these positional arguments."""
    try:
        inspect.signature(function).bind(*arguments)
    except (TypeError, ValueError):
        return False
    return True
