"""`fuzzy.taylor_lp` and `fuzzy.rank`."""

from __future__ import annotations

from typing import Any, ClassVar

from pyomo.core.base.transformation import (
    ReverseTransformationToken,
    Transformation,
    TransformationFactory,
)

from pyomo_fuzzy.analysis.rewriting import rank_in_place, restore, solve_in_place
from pyomo_fuzzy.analysis.studies.followers import sights
from pyomo_fuzzy.analysis.studies.options import CONFIG, RANKING_OPTIONS, read_options
from pyomo_fuzzy.errors import ModelError, OptionError
from pyomo_fuzzy.modeling.cloning import cloned
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.modeling.rewrites import rewrites_in
from pyomo_fuzzy.results.result import Result, came_from


class _FuzzyTransformation(Transformation):
    """Options given to the factory are the defaults of each call; Pyomo would drop them."""

    CONFIG = CONFIG
    allowed: ClassVar[tuple[str, ...]] = tuple(CONFIG)
    loads_a_plan: ClassVar[bool] = True

    def __init__(self, **defaults: Any) -> None:
        super().__init__()
        read_options(defaults, self.allowed)
        self._defaults = defaults

    def apply_to(self, model: Any, reverse: Any = None, **options: Any) -> Any:
        """Transform `model` in place. `reverse=` (what a call returned, or True) undoes that."""
        if reverse is None or reverse is False:
            return self._forward(model, self._defaults | options)
        read_options(options, self.allowed)
        contents_of(model)
        if reverse is not True and not _belongs_to(reverse, model):
            raise OptionError("reverse: that came from another model or another transformation.")
        if not rewrites_in(model):
            raise ModelError("There is nothing to reverse: the model is not transformed.")
        return restore(model)

    def create_using(self, model: Any, **options: Any) -> Any:
        """Transform a clone of `model`, and return it."""
        options = self._defaults | options
        contents_of(model)
        about_model = {name: options[name] for name in RANKING_OPTIONS if name in options}
        if seen := sights(model, options.get("adaptive"))[0]:  # a function cannot follow a clone
            about_model["adaptive"] = seen
        changes_variables = self.loads_a_plan or options.get("states") is not None or bool(seen)
        clone, followed = cloned(model, about_model, changes_variables)
        options |= followed | {"reverse": bool(options.get("reverse"))}
        self.apply_to(clone, **options)
        return clone

    def _forward(self, model: Any, options: dict[str, Any]) -> Any:
        raise NotImplementedError


def _belongs_to(reverse: Any, model: Any) -> bool:
    if isinstance(reverse, Result):
        return came_from(reverse, model)
    if isinstance(reverse, ReverseTransformationToken):
        return reverse.transformation is Rank and reverse.reverse_dict["model"] is model
    raise OptionError(f"reverse takes what apply_to returned, or True, not {reverse!r}.")


@TransformationFactory.register(
    "fuzzy.taylor_lp", doc="Solve a fuzzy model by ranked Taylor LPs, and leave the last LP."
)
class TaylorLP(_FuzzyTransformation):
    """Runs the LP sequence, loads the plan, and returns a `Result`."""

    def _forward(self, model: Any, options: dict[str, Any]) -> Result:
        return solve_in_place(model, options)


@TransformationFactory.register("fuzzy.rank", doc="Rewrite a fuzzy model as its crisp equivalent.")
class Rank(_FuzzyTransformation):
    """Ranks every fuzzy coefficient, solves nothing, and returns a token for `reverse=`."""

    allowed = RANKING_OPTIONS
    loads_a_plan = False

    def _forward(self, model: Any, options: dict[str, Any]) -> Any:
        rank_in_place(model, options)
        return ReverseTransformationToken(Rank, model, None, {"model": model})
