"""The methods for a program in separable form. Each works on the scaled problem."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.box import implied_box
from pyomo_fuzzy.programs.residuals import residuals
from pyomo_fuzzy.taylor.definitions.endings import Ending
from pyomo_fuzzy.taylor.definitions.form import Form, cut_to, within
from pyomo_fuzzy.taylor.definitions.problem import Problem
from pyomo_fuzzy.taylor.definitions.run import Finding, Run
from pyomo_fuzzy.taylor.direct import interior_point
from pyomo_fuzzy.taylor.integer import minimise_with_integers
from pyomo_fuzzy.taylor.newton.refinement import Face, refine
from pyomo_fuzzy.taylor.proof.diagnosis import never_attained
from pyomo_fuzzy.taylor.proof.incumbent import Incumbent
from pyomo_fuzzy.taylor.proof.rays import find_bending_ray
from pyomo_fuzzy.taylor.separable.scaling import Scaling, choose_scaling
from pyomo_fuzzy.taylor.separable.separation import Separated
from pyomo_fuzzy.taylor.tangent import minimise

_CONVEXIFIED = (
    "The objective has curvature of the wrong sign, of the size of rounding errors. The plan is "
    "the optimum of the nearest convex objective."
)


class Separable:
    """A form whose rows are convex, as a problem."""

    def __init__(self, form: Form, separated: Separated) -> None:
        self.form, self.separated, self.problem = form, separated, separated.problem
        self._key = "optimum of {} by {}".format(*self.problem.linear.matrix.shape)

    @cached_property
    def _scaled(self) -> tuple[Scaling, Problem]:
        scaling = choose_scaling(self.problem, self.separated.spans)
        return scaling, scaling.apply(self.problem)

    def by_tangents(self, form: Form, start: Floats, run: Run) -> Finding:
        (scaling, problem), log = self._scaled, run.on_step
        start = within(form.program, start)
        if self.separated.lifted:
            start = np.append(start, residuals(form.program.terms, start))
        run = replace(run, on_step=log and (lambda k, step: log(k, scaling.restore_step(step))))
        method = minimise_with_integers if problem.linear.integer.any() else minimise
        return self._restored(method(problem, start / scaling.columns, run), run)

    def by_piqp(self, form: Form, start: Floats, run: Run) -> Finding:
        found = interior_point(self._scaled[1], run)
        return self._restored(replace(found, method="direct", solver="piqp"), run)

    def by_rays(self, form: Form, start: Floats, run: Run) -> Finding:
        return self._restored(find_bending_ray(self._scaled[1], run.inner(), minimise), run)

    def has_last_face(self, run: Run) -> bool:
        """A large LP has none: the simplex method restarts it better."""
        return run.in_series and self._key in run.memory and not self.problem.is_large_lp

    def by_last_face(self, form: Form, start: Floats, run: Run) -> Finding:
        """In a series of like problems, refine the last optimum before any LP is solved."""
        (scaling, problem), last = self._scaled, run.memory[self._key]
        lp, x = problem.linear, problem.nearest_in_box(last.x / scaling.columns)
        duals = last.duals / scaling.rows * scaling.objective
        duals[~np.isfinite(np.where(duals > 0, lp.row_lower, lp.row_upper))] = 0.0
        face = Face((x == lp.upper).astype(int) - (x == lp.lower), -np.sign(duals))
        incumbent = Incumbent(problem, run.tolerance)
        for point in refine(problem, x, duals, face, run):
            incumbent.offer_refined(point)
        found = incumbent.finding(Ending.CLOSED) if incumbent.proved() else Finding()
        return self._restored(replace(found, method=last.method, solver=last.solver), run)

    def _most_left_out(self) -> float:
        """The most by which the objective lies below the nearest convex one, within the box."""
        program, n = self.form.program, self.form.program.terms.variables
        given = program.terms.hessian(
            np.arange(len(program.terms)), program.sense * program.objective
        )
        excess = abs(self.problem.hessian[:n, :n] - given)
        used = np.unique(excess.indices)
        sizes = abs(np.array(implied_box(program))).max(axis=0)[used]
        return float(sizes @ (excess[used][:, used] @ sizes)) / 2

    def _restored(self, found: Finding, run: Run) -> Finding:
        (scaling, problem), program = self._scaled, self.form.program
        if found.x is not None and never_attained(problem, run.inner(), minimise):
            found = replace(found, ending=Ending.NEVER_ATTAINED)
        found = replace(scaling.restore(found), convex=not problem.concave.any())
        if run.in_series and found.ending is Ending.CLOSED and found.duals is not None:
            run.memory[self._key] = found
        found = cut_to(program, found)
        if self.separated.convexified and found.x is not None:
            change = program.sense * program.value(found.x) - found.value
            found = replace(found, bound=found.bound + change, note=found.note or _CONVEXIFIED)
            found = replace(found, overstated=change + self._most_left_out())
        return found
