"""The ranked region of a model with two variables, and the paths that runs took across it.

A `box` here has shape (2, 2): its lower left corner, then its upper right one.
"""

from collections.abc import Sequence
from itertools import cycle, pairwise
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Floats, Matrix
from pyomo_fuzzy.errors import OptionError, UnsupportedModelError
from pyomo_fuzzy.plotting.canvas import Axes, axes, drawable, expect, legend_above, literal
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.solving.iteration import data_of
from pyomo_fuzzy.solving.result import Result

_GRID = 151
_FILL, _EDGE = "#e3eef7", "#5b7f9e"
_COLOURS = ("#d55e00", "#00694d", "#7b3294", "#0072b2")
_TOGETHER = 0.01  # of the view: points this close share a label, and get no arrow between them
_MOST_NUMBERS = 3  # in one label

_ON_THE_LINE = 1e-12  # a relative tolerance, which keeps the segment that an equality leaves
_FAR = 100  # times the points' extent: a corner beyond this would shrink them to a dot
_NEAR = 4  # times their extent: how far to look for the edge of a nonlinear region
_MARGIN = 0.15


def region(results: Result | Sequence[Result], ax: Axes | None = None) -> Axes:
    """Draw a two-variable model's ranked region and objective contours, with each run's iterates.

    The numbers count LPs, and a star marks an optimum. Integrality is not drawn.

    Args:
        results: A result, or a list of results for the same model. The region is the first's.
        ax: The matplotlib `Axes` to draw on. By default, those of a new figure.

    Returns:
        The `Axes`.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 2))
        >>> m.cost = pyo.Objective(expr=(m.x - 1) ** 2 + (m.y - 1) ** 2 + 5)
        >>> ax = pf.plotting.region(pf.solve(m, method="tangent"))
        >>> ax.patches[0].get_xy()[:-1].round(4).max(axis=0).tolist()  # the far corner
        [3.0, 2.0]
    """
    runs = list(results) if isinstance(results, (list, tuple)) and results else [results]
    variables, program = _plane_of(runs)
    paths = [_path(run, variables) for run in runs]
    box = _view(program, np.vstack(paths))

    ax = axes(ax, height=5.0)
    ax.set(xlim=box[:, 0], ylim=box[:, 1])
    _draw_program(ax, program, box)
    ax.plot(*np.array([path[0] for path in paths]).T, "s", color="0.15", label="start", zorder=5)
    labelled: list[Floats] = []
    for run, path, colour in zip(runs, paths, cycle(_COLOURS)):
        _draw_run(ax, run, path, box, colour, labelled)
    ax.set(xlabel=literal(variables[0].name), ylabel=literal(variables[1].name))
    legend_above(ax, 2, fontsize="small")
    return ax


def _plane_of(runs: list[Any]) -> tuple[list[Any], CrispProgram]:
    """Check that the results `runs` can be drawn; return the first's variables and program."""
    for run in runs:
        expect(run, Result, "region", "solve")
        if not run.iterations:
            raise OptionError('A result took no LPs. Solve the model with method="tangent".')
    data = data_of(runs[0].iterations[0])
    variables, program = data.names.variables, data.crisp
    if len(variables) != 2:
        raise UnsupportedModelError(
            f"plotting.region draws two crisp variables, and the model has {len(variables)}. "
            "Fix all but two and solve again, or use plotting.convergence."
        )
    if program.terms.variables != 2:
        raise UnsupportedModelError(
            "Making this model crisp took more variables, so its region does not lie in a plane. "
            "Use plotting.convergence."
        )
    return variables, program


def _path(run: Any, variables: list[Any]) -> Floats:
    """Return the start and the iterates of the `Result` `run`, of shape (LPs + 1, 2).

    The two `variables` match by name, so a run on a clone will do.
    """
    points = [run.iterations[0].expanded_at, *(step.point for step in run.iterations)]
    named = [{var.name: value for var, value in point.items()} for point in points]
    names = [var.name for var in variables]
    if set(named[0]) != set(names):
        raise OptionError(f"The results must all be for the variables {' and '.join(names)}.")
    return np.array([[point[name] for name in names] for point in named])


def _draw_program(ax: Any, program: CrispProgram, box: Floats) -> None:
    """Draw the feasible region of `program`, and the contours of its objective, within `box`.

    `program` has two variables. `box` has shape (2, 2): the lower left corner, then the upper
    right.
    """
    grid, objective, violation = _sampled(program, box, _GRID)
    corners = _polygon(program, box + np.outer([-1, 1], box[1] - box[0]))
    if len(corners):
        is_linear = program.row_is_linear.all()
        face = _FILL if is_linear else "none"
        (outline,) = ax.fill(*corners.T, facecolor=face, edgecolor=_EDGE, linewidth=1.5)
        if not is_linear and (violation <= 0).any():
            least = violation[np.isfinite(violation)].min(initial=0.0) - 1
            inside = ax.contourf(*grid, violation, [least, 0], colors=[_FILL], zorder=0)
            inside.set_clip_path(outline)
            ax.contour(*grid, violation, [0], colors=[_EDGE]).set_clip_path(outline)
        ax.fill([], [], facecolor=_FILL, edgecolor=_EDGE, label="ranked region")
    heights = drawable(objective)
    if np.isfinite(heights).any() and np.nanmax(heights) > np.nanmin(heights):
        # Even steps of area, and not of height, show the shape near the optimum too.
        shares = np.linspace(0.1, 0.95, 8) ** 2
        levels = program.sense * np.nanquantile(program.sense * heights, shares)
        style = {"colors": "0.6", "linewidths": 0.7, "linestyles": "solid"}
        lines = ax.contour(*grid, heights, _rounded(levels), zorder=1.5, **style)
        ax.clabel(lines, fmt="%.8g", fontsize="x-small", colors="0.4")
        ax.plot([], [], color="0.6", linewidth=0.7, label="ranked objective")


def _rounded(levels: Floats) -> Floats:
    """Return contour `levels` in rising order, with as few digits as keep them apart."""
    steps = np.diff(np.unique(levels))
    return np.unique(levels.round(-int(np.floor(np.log10(steps.min())))) if len(steps) else levels)


def _draw_run(
    ax: Any, run: Any, path: Floats, box: Floats, colour: str, labelled: list[Floats]
) -> None:
    """Draw the iterates of the `Result` `run`, with arrows between them and their LPs' numbers.

    Args:
        ax: The matplotlib `Axes`.
        run: Gives the method and the status for the legend.
        path: The start and the iterates, of shape (LPs + 1, 2).
        box: The view's lower left and upper right corner, of shape (2, 2).
        colour: Of all that is drawn.
        labelled: The points that have a label so far. It is added to, so that labels on one point
            are stacked.
    """
    count = len(path) - 1
    label = f"{run.method} method: {run.status} after {count} LP{'' if count == 1 else 's'}"
    ax.plot(*path[1:].T, "o", color=colour, markersize=5, label=label, zorder=4)
    if run.status == "optimal":
        ax.plot(*path[-1], "*", color=colour, markersize=17, markeredgecolor="white", zorder=6)

    def together(a: Floats, b: Floats) -> bool:
        return bool((abs(a - b) <= _TOGETHER * (box[1] - box[0])).all())

    # A bend keeps the way there apart from the way back.
    arrow = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.08", "shrinkA": 4, "shrinkB": 5}
    for start, end in pairwise(path):
        if not together(start, end):
            ax.annotate("", end, start, arrowprops={**arrow, "color": colour, "linewidth": 1.5})
    visits: dict[int, list[str]] = {}
    for k in range(1, len(path)):
        first = next((seen for seen in visits if together(path[seen], path[k])), k)
        visits.setdefault(first, []).append(str(k))
    for first, numbers in visits.items():
        if len(numbers) > _MOST_NUMBERS:
            numbers = [numbers[0], "…", numbers[-1]]
        stacked = sum(together(other, path[first]) for other in labelled)
        labelled.append(path[first])
        ax.annotate(
            f"LP {', '.join(numbers)}",
            path[first],
            (11, 13 + 13 * stacked),
            textcoords="offset points",
            va="center",
            color=colour,
            fontsize="small",
            fontweight="bold",
            bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
            zorder=7,
        )


def _polygon(program: CrispProgram, box: Floats) -> Floats:
    """Return the polygon in which the bounds and linear rows of a two-variable `program` hold.

    It is clipped to `box`, which has the lower left and the upper right corner. The result has the
    corners in order, shape (n, 2).
    """
    (x0, y0), (x1, y1) = box
    corners = np.array([(x0, y0), (x1, y0), (x1, y1), (x0, y1)])
    linear = program.only_rows(program.row_is_linear)
    normals = np.vstack([np.eye(2), linear.rows[:, program.terms.first_variable :].toarray()])
    lows = np.append(program.lower, linear.row_lower)
    highs = np.append(program.upper, linear.row_upper)
    for normal, limit in (*zip(normals, highs, strict=True), *zip(-normals, -lows, strict=True)):
        if np.isfinite(limit) and len(corners):
            corners = _clipped(corners, normal, limit)
    return corners


def _clipped(corners: Floats, normal: Floats, limit: float) -> Floats:
    """Clip the convex polygon `corners`, shape (n, 2), to normal·x ≤ limit (Sutherland–Hodgman)."""
    excess = corners @ normal - limit
    excess[abs(excess) <= _ON_THE_LINE * (abs(corners) @ abs(normal)).max()] = 0
    kept = []
    for k, corner in enumerate(corners):
        if excess[k - 1] * excess[k] < 0:
            share = excess[k] / (excess[k] - excess[k - 1])
            kept.append(corner + share * (corners[k - 1] - corner))
        if excess[k] <= 0:
            kept.append(corner)
    return np.array(kept).reshape(-1, 2)


def _sampled(program: CrispProgram, box: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    """Evaluate a two-variable `program` on a grid of `count` by `count` points over `box`.

    `box` has the lower left and the upper right corner. Returns the grid, of shape (2, count,
    count); and the objective and the largest violation of a nonlinear row, each of shape (count,
    count).
    """
    grid = np.array(np.meshgrid(*np.linspace(box[0], box[1], count).T))
    x = grid.reshape(2, -1)
    terms = program.terms
    with np.errstate(all="ignore"):
        functions = np.empty((0, count**2))
        if terms.nonlinear:
            functions = np.array([terms.evaluator.values(point) for point in x.T]).T
        functions = np.where(np.isfinite(functions), functions, np.nan)
        values = np.vstack([np.ones(count**2), x[terms.pairs].prod(axis=1), *functions, x])
        objective = (Matrix(program.objective[None]) @ values)[0]
        nonlinear = program.only_rows(~program.row_is_linear)
        bodies = (nonlinear.rows @ values).T
        violations = np.maximum(bodies - nonlinear.row_upper, nonlinear.row_lower - bodies)
    worst = violations.max(axis=1, initial=-np.inf)
    return grid, objective.reshape(count, count), worst.reshape(count, count)


def _view(program: CrispProgram, points: Floats) -> Floats:
    """Choose the box to draw: around `points`, of shape (n, 2), and the region's nearby corners.

    A nonlinear region is sampled, and taken in too if it ends nearby. Returns the lower left and
    the upper right corner, of shape (2, 2).
    """
    far = _around(points, _FAR)
    corners = _polygon(program, far)
    inside = (abs(corners - far.mean(axis=0)) < 0.499 * (far[1] - far[0])).all(axis=1)
    seen = np.vstack([points, corners[inside]])
    if not program.row_is_linear.all() and not inside.all():
        grid, _, violation = _sampled(program, _around(seen, _NEAR), 61)
        x = grid.transpose(1, 2, 0)
        holds = (violation <= 0) & ((x >= program.lower) & (x <= program.upper)).all(axis=2)
        if holds.sum() == holds[1:-1, 1:-1].sum():
            seen = np.vstack([seen, grid[:, holds].T])
    return _around(seen, _MARGIN if inside.all() else 2 * _MARGIN)


def _around(points: Floats, margin: float) -> Floats:
    """Return the box around `points`, of shape (n, 2), widened by `margin` times its extent."""
    low, high = points.min(axis=0), points.max(axis=0)
    size = np.maximum(abs(low), abs(high))
    flat = high - low <= 1e-6 * size
    extent = np.where(flat, np.maximum(size, 1.0), high - low)
    return np.array([low - margin * extent, high + margin * extent])
