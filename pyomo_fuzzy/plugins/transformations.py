"""The two transformations that rewrite a model in place.

`fuzzy.rank` writes the crisp equivalent, and solves nothing. `fuzzy.taylor_lp` solves the model,
and leaves an LP whose optimum is the solution. `reverse=` undoes either.
"""

import copy
import warnings
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.transformation import ReverseTransformationToken, Transformation

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.counterparts.builder import Caveats
from pyomo_fuzzy.errors import ModelError, OptionError, Unsupported
from pyomo_fuzzy.modeling import nodes, writer
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.modeling.references import lies_in
from pyomo_fuzzy.modeling.rewrites import changing, rewrites_in, standing_options
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.programs.linear_forms import absolutes_of, with_signs_at
from pyomo_fuzzy.programs.treatments import Lexicographic
from pyomo_fuzzy.runtime.deadline import GRACE
from pyomo_fuzzy.solving.confirmation import warn_of
from pyomo_fuzzy.solving.context import SolveContext
from pyomo_fuzzy.solving.lexicographic import with_deviations
from pyomo_fuzzy.solving.options import (
    DEPENDENT_OPTIONS,
    OPTIONS,
    RANKING_OPTIONS,
    portable,
    read_options,
)
from pyomo_fuzzy.solving.result import Result, came_from
from pyomo_fuzzy.solving.solve import context_by_lps, optimise
from pyomo_fuzzy.solving.treatments import parts_in_model, replaced_origins
from pyomo_fuzzy.taylor.run import Status

_ROWS_A_SECOND = 20_000  # the speed of writing the last LP, which may have a row for each variable
_ONE_SIGN = (
    "{place} has a fuzzy coefficient on a term of either sign and no finite range. The crisp model "
    "keeps that term to the sign that it has at the optimum. Give bounds to keep both signs."
)


class _FuzzyTransformation(Transformation):
    """What both transformations share: reversal, cloning, and defaults.

    Options given to the factory are the defaults of each call; Pyomo would drop them.
    """

    allowed: ClassVar[tuple[str, ...]] = tuple(OPTIONS)
    loads_a_plan: ClassVar[bool] = True

    def __init__(self, **defaults: Any) -> None:
        """Check the options given to the factory, and keep them as each call's `defaults`."""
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
        with changing() as changes:  # the variables keep their values
            changes.revert(model)
        return None

    def create_using(self, model: Any, **options: Any) -> Any:
        """Transform a clone of `model`, and return it."""
        options = self._defaults | options
        contents_of(model)
        about_model = portable(model, options)
        changes_variables = self.loads_a_plan or bool(about_model.keys() & DEPENDENT_OPTIONS)
        clone, followed = _cloned(model, about_model, changes_variables)
        options |= followed | {"reverse": bool(options.get("reverse"))}
        self.apply_to(clone, **options)
        return clone

    def _forward(self, model: Any, given: Mapping[str, Any]) -> Any:
        """Transform `model` under the `given` options, and return what `reverse=` takes."""
        raise NotImplementedError


def _belongs_to(reverse: Any, model: Any) -> bool:
    """Whether `reverse` is what a transformation of this `model` returned."""
    if isinstance(reverse, Result):
        return came_from(reverse, model)
    if isinstance(reverse, ReverseTransformationToken):
        return reverse.transformation is Rank and reverse.reverse_dict["model"] is model
    raise OptionError(f"reverse takes what apply_to returned, or True, not {reverse!r}.")


@pyo.TransformationFactory.register(
    "fuzzy.taylor_lp", doc="Solve a fuzzy model by ranked Taylor LPs, and leave the last LP."
)
class TaylorLP(_FuzzyTransformation):
    """Runs the LP sequence, loads the plan, and returns a `Result`."""

    def _forward(self, model: Any, given: Mapping[str, Any]) -> Result:
        """Solve by LPs, load the plan, and leave the last LP on the block `fuzzy_lp`."""
        context = context_by_lps(model, given)
        compiled = context.compiled
        writing = (len(compiled.variables) + len(compiled.origins)) / _ROWS_A_SECOND
        result, crisp, solution = optimise(context.keeping_back(max(writing - GRACE, 0.0)))
        context.accept(result)

        rewrite = None
        if solution.status.is_solved and solution.x is not None:
            # A solver's tolerance on the earlier criteria would let a later one move the plan.
            also = len(compiled.variables) if isinstance(context.order, Lexicographic) else 0
            lp = writer.in_user_terms(
                _final_lp(crisp, solution.x, solution.needs_fixing, also), crisp
            )
            origins = replaced_origins(context.written, compiled, context.treatments)
            origins = origins | set(crisp.origin[~crisp.row_is_linear].tolist())
            objectives = {0: (lp.objective, lp.sense)}
            rewrite = writer.rewrite(model, compiled, lp, objectives, origins, solution.x)
            rewrite.options = standing_options(model)
        with changing() as changes:
            if rewrite:
                changes.revert(model)
                changes.apply(rewrite, "fuzzy_lp")
            context.load(result, changes)
        return result


@pyo.TransformationFactory.register(
    "fuzzy.rank", doc="Rewrite a fuzzy model as its crisp equivalent."
)
class Rank(_FuzzyTransformation):
    """Ranks every fuzzy coefficient, solves nothing, and returns a token for `reverse=`."""

    allowed = RANKING_OPTIONS
    loads_a_plan = False

    def _forward(self, model: Any, given: Mapping[str, Any]) -> Any:
        """Put a crisp stand-in in place of everything fuzzy, on the block `fuzzy_rank`."""
        read_options(given, RANKING_OPTIONS)
        contents = contents_of(model)
        context = SolveContext.to_rewrite(contents, model, given)
        written, compiled, options = context.written, context.compiled, context.options
        program = compiled.program
        builder = context.constraints_built(options.satisfaction)
        fuzzy_sides = np.append(compiled.varying_sides(), written.program.fuzzy_sides())
        fuzzy = np.intersect1d(fuzzy_sides, range(len(program.senses))).tolist()
        goals = {number: context.goal(builder, number) for number in fuzzy}
        objectives = {k: (builder.vector(goal), program.senses[k]) for k, goal in goals.items()}
        crisp = builder.crisp()
        warn_of(context, builder.caveats)
        is_whole = len(program.senses) == 1 and not (contents.unsupported or contents.ordered_sets)
        if builder.caveats.open_signs and is_whole:
            goal = builder.vector(goals[0] if goals else context.goal(builder))
            crisp = crisp.with_objective(goal, program.senses[0])
            crisp = _with_optimal_signs(context, crisp, builder.caveats)
            objectives = dict.fromkeys(goals, (crisp.objective, crisp.sense))
        origins = replaced_origins(written, compiled, context.treatments)
        rewrite = writer.rewrite(model, compiled, crisp, objectives, origins)
        rewrite.options = portable(model, given, context.information)
        rewrite.note_also(parts_in_model(given.get("ranking"), options.constraints))
        context.formulation.annotate(rewrite.blocks[0][1])
        with changing() as changes:
            changes.revert(model)
            changes.apply(rewrite, "fuzzy_rank")
        return ReverseTransformationToken(Rank, model, None, {"model": model})


def _cloned(
    block: Any, options: Mapping[str, Any], changes_variables: bool
) -> tuple[Any, dict[str, Any]]:
    """Clone `block`, and return the clone with `options` that name the clone's components.

    Pyomo's clone of a block shares what lies outside the block with the original. If the
    transformation would change any of that, the whole model is cloned, and this is its block.
    `changes_variables` is whether it sets the values or bounds of the variables in use.
    """
    memo: dict[Any, Any] = {}
    if _would_reach_outside(block, changes_variables):
        whole = block.model().clone(memo)
        clone = copy.deepcopy(block, memo)
        clone._fuzzy_owner = (whole,)  # a block alone does not keep its model alive
    else:
        clone = block.clone(memo)

    def followed(value: Any) -> Any:
        """Return an option's `value` with the clone's components in place of the original's.

        `memo` is the record of the cloning, as `deepcopy` keeps it. Functions stay as they are.
        """
        if isinstance(value, Mapping):  # of any kind, some of which cannot be copied
            return ComponentMap((followed(key), followed(item)) for key, item in value.items())
        is_function = callable(value) and not hasattr(value, "parent_block")
        return value if is_function else copy.deepcopy(value, memo)

    return clone, {name: followed(value) for name, value in options.items()}


def _would_reach_outside(block: Any, changes_variables: bool) -> bool:
    """Whether transforming `block` would change anything that lies outside it.

    Any transformation switches rows off and replaces fuzzy bounds. One that `changes_variables`
    also touches every variable that the block uses.
    """
    contents = contents_of(block)
    if block.model() in (None, block):
        return False
    relations = [*contents.objectives, *contents.constraints]
    if not all(lies_in(relation, block) for relation in relations):
        return True
    used = [var for row in relations for var in nodes.leaves(row.expr, nodes.VARIABLE)]
    used += [var for sos in contents.ordered_sets for var in sos.get_variables()]
    decisions = [var for row in relations for var in nodes.leaves(row.expr, nodes.DECISION)]
    variables = [*used, *decisions, *contents.declared(pyo.Var)]
    outside = [var for var in variables if not lies_in(var, block)]
    if changes_variables:
        return bool(outside)
    bounds = (bound for var in outside if var.ctype is pyo.Var for bound in contents.bounds(var))
    return any(bound is not None and nodes.leaves(bound, nodes.FUZZY) for bound in bounds)


def _final_lp(program: CrispProgram, x: Floats, is_fixed: bool, leading: int) -> LinearProgram:
    """Return the Taylor LP at `x`, with a cost on moving any nonlinear variable from there.

    An optimum off the vertices lies inside a whole optimal face of its Taylor LP, and a solver
    would return a corner of that face. The cost leaves the value at `x` as it is. The first
    `leading` variables get one too, nonlinear or not. Where the Taylor LP could find a better point
    than the program has, as with integers, `is_fixed` asks to fix the nonlinear variables instead.
    """
    with np.errstate(invalid="ignore"):
        lp = program.taylor_lp(x)
    columns = np.union1d(program.nonlinear_columns, np.arange(leading))
    if is_fixed or not np.isfinite(lp.cost.sum() + lp.matrix.data.sum()):
        lp, columns = program.with_nonlinear_fixed(x), np.arange(leading)
    cost = max(1.0, abs(lp.cost[: len(x)]).max(initial=0.0))  # far above a solver's tolerance
    return with_deviations(lp, columns, x[columns], cost)


def _with_optimal_signs(
    context: SolveContext, crisp: CrispProgram, caveats: Caveats
) -> CrispProgram:
    """Keep each rewarded |y| that has no finite range to the sign that y has at the optimum.

    Such a term has no form that an LP solver takes. `caveats.open_signs` lists them. If no optimum
    can be proved, `crisp` is returned as it is.
    """
    terms, forms = crisp.terms, absolutes_of(crisp.terms)
    numbers = [k for k in forms if terms.nonlinear[k - terms.first_nonlinear] in caveats.open_signs]
    try:
        solution = context.attempted(crisp) if numbers else None
    except Unsupported:
        return crisp
    if solution is None or solution.status is not Status.OPTIMAL or solution.x is None:
        return crisp
    note = Unsupported(_ONE_SIGN, next(iter(caveats.open_signs.values())))
    warnings.warn(context.compiled.explain(note), stacklevel=2)
    return with_signs_at(crisp, numbers, solution.x)
