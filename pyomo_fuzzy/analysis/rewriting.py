"""The two ways to rewrite a model: as its ranked equivalent, and as its last LP."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_fuzzy.analysis.studies.confirmation import warn_of
from pyomo_fuzzy.analysis.studies.followers import computed_entries
from pyomo_fuzzy.analysis.studies.levels import parts_in_model
from pyomo_fuzzy.analysis.studies.optimum import optimise, study_by_lps
from pyomo_fuzzy.analysis.studies.options import RANKING_OPTIONS, read_options
from pyomo_fuzzy.analysis.studies.settings import Settings
from pyomo_fuzzy.analysis.studies.sights import require_no_rule_in_disjuncts
from pyomo_fuzzy.analysis.studies.study import Study
from pyomo_fuzzy.analysis.studies.treatments import replaced_origins
from pyomo_fuzzy.limits.deadline import GRACE
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.modeling.reading.reader import read
from pyomo_fuzzy.modeling.rewrites import changing, require_unedited, standing_options
from pyomo_fuzzy.modeling.writing import writer
from pyomo_fuzzy.programs.absolutes import absolutes_of, with_signs_at
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.criteria import Lexicographic
from pyomo_fuzzy.programs.kink import left_behind
from pyomo_fuzzy.programs.reductions.draft import Caveats
from pyomo_fuzzy.programs.reductions.integrals import Meshes
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.results.result import Result
from pyomo_fuzzy.taylor.definitions.run import Status

_ROWS_A_SECOND = 20_000  # of the last LP, which may have one for each variable
_ONE_SIGN = (
    "{place} has a fuzzy coefficient on a term of either sign and no finite range. The crisp model "
    "keeps that term to the sign that it has at the optimum. Give bounds to keep both signs."
)


def rank_in_place(model: Any, given: Mapping[str, Any]) -> None:
    """Put a crisp stand-in in place of everything fuzzy, on the block `fuzzy_rank`."""
    read_options(given, RANKING_OPTIONS)
    contents = contents_of(model)
    chosen = Settings.of(model, given)
    options, watched = chosen.options, computed_entries(chosen.seen)
    require_unedited(model)
    also = [*contents.variables(), *chosen.level_variables]
    written = read(contents, contents.objectives, to_solve=False, also=also, watched=watched)
    study = Study.prepared(model, written, chosen)
    require_no_rule_in_disjuncts(study.reading)
    study = replace(study, meshes=Meshes(unchecked=True))
    reading, program = study.reading, study.reading.program
    draft = study.drafted(options.satisfaction)
    fuzzy_sides = np.append(program.fuzzy_sides(), written.program.fuzzy_sides())
    if reading.adapting is not None:
        has_rule = reading.adapting.in_summands(program, program.sides)
        fuzzy_sides = np.append(fuzzy_sides, program.sides.owner[has_rule])
    fuzzy = np.intersect1d(fuzzy_sides, range(len(program.senses))).tolist()
    goals = {number: study.goal(draft, number) for number in fuzzy}
    objectives = {k: (draft.vector(goal), program.senses[k]) for k, goal in goals.items()}
    crisp = draft.crisp()
    warn_of(study, draft.caveats)
    is_whole = len(program.senses) == 1 and not (contents.strangers or contents.ordered_sets)
    if draft.caveats.open_signs and is_whole:
        goal = draft.vector(goals[0] if goals else study.goal(draft))
        crisp = _with_optimal_signs(
            study, crisp.with_objective(goal, program.senses[0]), draft.caveats
        )
        objectives = dict.fromkeys(goals, (crisp.objective, crisp.sense))
    rewrite = writer.rewrite(
        model, reading, crisp, objectives, replaced_origins(written, reading, study.plan)
    )
    rewrite.options = {name: value for name, value in given.items() if value is not None}
    if chosen.seen:  # a function would go on pointing into this model from a clone of it
        rewrite.options["adaptive"] = chosen.seen
    rewrite.note_also(parts_in_model(chosen.order, options.constraints))
    if study.rules is not None:
        writer.name_slopes(rewrite, reading, study.rules)
    with changing() as changes:
        changes.revert(model)
        changes.apply(rewrite, "fuzzy_rank")


def _with_optimal_signs(study: Study, crisp: CrispProgram, caveats: Caveats) -> CrispProgram:
    """A rewarded |y| with no finite range has no form that an LP solver takes. So y is kept to the
    sign that it has at the optimum, if that can be proved."""
    terms, forms = crisp.terms, absolutes_of(crisp.terms)
    numbers = [k for k in forms if terms.nonlinear[k - terms.first_nonlinear] in caveats.open_signs]
    try:
        solution = study.attempted(crisp) if numbers else None
    except Refusal:
        return crisp
    if solution is None or solution.status is not Status.OPTIMAL or solution.x is None:
        return crisp
    note = Refusal(_ONE_SIGN, next(iter(caveats.open_signs.values())))
    warnings.warn(study.reading.explain(note), stacklevel=2)
    return with_signs_at(crisp, numbers, solution.x)


def solve_in_place(model: Any, given: Mapping[str, Any]) -> Result:
    """Solve by LPs, load the plan, and leave the last LP on the block `fuzzy_lp`."""
    study = study_by_lps(model, given)
    writing = (len(study.reading.variables) + len(study.reading.origins)) / _ROWS_A_SECOND
    result, crisp, solution = optimise(study.keeping_back(max(writing - GRACE, 0.0)))
    study.accept(result)

    rewrite = None
    if solution.status.is_solved and solution.x is not None:
        # A solver's tolerance on the earlier criteria would let a later one move the plan.
        also = len(study.reading.variables) if isinstance(study.order, Lexicographic) else 0
        lp = writer.in_user_terms(left_behind(crisp, solution.x, solution.pinned, also), crisp)
        origins = replaced_origins(study.written, study.reading, study.plan) | set(
            crisp.origin[~crisp.straight].tolist()
        )
        rewrite = writer.rewrite(
            model, study.reading, lp, {0: (lp.objective, lp.sense)}, origins, solution.x
        )
        rewrite.options = standing_options(model)
    with changing() as changes:
        if rewrite:
            changes.revert(model)
            changes.apply(rewrite, "fuzzy_lp")
        study.load(result, changes)
    return result


def restore(model: Any) -> None:
    """Undo either transformation. The variables keep their values."""
    with changing() as changes:
        changes.revert(model)
