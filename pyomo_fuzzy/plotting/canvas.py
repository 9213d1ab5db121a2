"""What every picture needs: axes, labels that fit and stay text, and a check of its argument."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from itertools import takewhile
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.errors import OptionError, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:  # matplotlib is optional
    Axes = Any

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")  # no SVG may hold them
_LETTERS_PER_INCH = 11
# The width of a row's label as a share of the axes' width, and of a column's label in letters.
_ROW_LABELS, _LONGEST_COLUMN_LABEL = 0.7, 14


def axes(ax: Any, height: float = 4.2) -> Any:
    """Return `ax`; or if it is None, the axes of a new figure of `height` inches."""
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot")
        ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(name: Any) -> str:
    """Return `name` as text that matplotlib neither reads as mathematics nor hides in a legend."""
    text = _UNPRINTABLE.sub(" ", str(name)).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def brief(names: Sequence[Any], most: int) -> list[str]:
    """Shorten `names` to at most `most` letters each: cut their common start, then their middle."""
    texts = [str(name) for name in names]
    if (excess := max(map(len, texts), default=0) - most) > 0 and len(texts) > 1:
        alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
        shared = min(len(list(alike)), excess + 1, min(map(len, texts)) - 1)
        texts = [f"…{text[shared:]}" for text in texts] if shared > 3 else texts
    half = (most - 1) // 2
    return [t if len(t) <= most else f"{t[:half]}…{t[half + 1 - most :]}" for t in texts]


def letters_across(ax: Any) -> float:
    """Estimate how many letters fit across the width of `ax`."""
    return float(ax.get_position().width * ax.figure.get_figwidth() * _LETTERS_PER_INCH)


def label_rows(ax: Any, names: Sequence[Any]) -> None:
    """Label the rows 0, 1, … of `ax` from the top down. Long names are smaller, on two lines."""
    width = int(_ROW_LABELS * letters_across(ax))
    if is_long := max(len(str(name)) for name in names) > 0.8 * width:
        texts = [_on_two_lines(name, width) for name in brief(names, 2 * width - 4)]
    else:
        texts = list(map(literal, names))
    ax.set_yticks(range(len(texts)), texts, size="small" if is_long else None, linespacing=0.95)
    ax.set(ylim=(len(texts) - 0.5, -0.5))


def _on_two_lines(text: str, width: int) -> str:
    """Break `text` into two lines of `width` letters, after a bracket, comma or space if it can."""
    if len(text) <= width:
        return literal(text)
    breaks = (k for k in range(len(text) - width, width + 1) if text[k - 1] in "[, _")
    at = min(breaks, key=lambda k: abs(2 * k - len(text)), default=len(text) // 2)
    return f"{literal(text[:at].rstrip())}\n{literal(text[at:])}"


def label_columns(ax: Any, names: Sequence[Any]) -> None:
    """Label the columns 0, 1, … of `ax`: side by side if they fit, else tilted and thinned out."""
    texts = list(map(literal, brief(names, _LONGEST_COLUMN_LABEL)))
    width = 0.7 * letters_across(ax)
    longest = max(map(len, texts))
    if len(texts) * (longest + 1) <= width or longest <= 3:
        step, tilt = math.ceil(len(texts) * (longest + 0.5) / (1.3 * width)), {}
    else:
        step = math.ceil(len(texts) * 2 / width)
        tilt = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(0, len(texts), step), texts[::step], **tilt)


def name_the_axis(ax: Any, label: str) -> None:
    """Name the horizontal axis, and give it as many plain numbers as fit."""
    ax.set(xlabel=literal(brief([label], 40)[0]))
    if len(ax.get_xticks()):
        ax.locator_params(axis="x", nbins=5 if ax.figure.get_figwidth() > 5 else 2)
        plain_numbers(ax.xaxis)


def legend_above(ax: Any, columns: int, **style: Any) -> None:
    """Put the legend above the axes, where it hides no data. `style` goes to `Axes.legend`."""
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, **style)


def plain_numbers(axis: Any) -> None:
    """Give `axis` ticks such as 1,200,000, and not 1.2 with a factor or an offset in the corner."""
    axis.set_major_formatter(
        lambda value, _: f"{float(f'{value:.10g}') + 0.0:,.12g}".replace("-", "−")
    )


def drawable(values: Any) -> Floats:
    """Return `values` as an array, with NaN, which matplotlib skips, for None and infinities."""
    array = np.array(values, float)
    return np.where(np.isfinite(array), array, np.nan)


def expect(given: Any, kind: type, picture: str, maker: str) -> None:
    """Raise unless `given` is an instance of `kind`.

    The message names the plotting function `picture` that was called, and the function `maker` that
    returns such a thing.
    """
    if not isinstance(given, kind):
        raise OptionError(
            f"plotting.{picture} draws the {kind.__name__} that pyomo_fuzzy.{maker} returns, "
            f"not a {type(given).__name__}."
        )
