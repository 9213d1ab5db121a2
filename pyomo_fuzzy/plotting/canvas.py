"""What every picture needs: axes, safe labels, and a check of what it was given."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.errors import OptionError, require

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")  # no SVG may hold them
_LETTERS_PER_INCH = 11
_ROW_LABELS, _LONGEST_COLUMN_LABEL = 0.7, 14  # a share of the letters across, and letters


def axes(ax: Any, height: float = 4.2) -> Any:
    """`ax`, or the axes of a new figure."""
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot")
        ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(name: Any) -> str:
    """A name that matplotlib will neither read as mathematics nor leave out of a legend."""
    text = _UNPRINTABLE.sub(" ", str(name)).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def brief(names: Sequence[Any], most: int) -> list[str]:
    """Names of at most so many letters. What all begin with goes first, and then the middle."""
    texts = [str(name) for name in names]
    if (excess := max(map(len, texts), default=0) - most) > 0 and len(texts) > 1:
        alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
        shared = min(len(list(alike)), excess + 1, min(map(len, texts)) - 1)
        texts = [f"…{text[shared:]}" for text in texts] if shared > 3 else texts
    half = (most - 1) // 2
    return [own if len(own) <= most else f"{own[:half]}…{own[half + 1 - most :]}" for own in texts]


def letters_across(ax: Any) -> float:
    return float(ax.get_position().width * ax.figure.get_figwidth() * _LETTERS_PER_INCH)


def label_rows(ax: Any, names: Sequence[Any]) -> None:
    """From the top down. Long ones are smaller, and take two lines."""
    width = int(_ROW_LABELS * letters_across(ax))
    if is_long := max(len(str(name)) for name in names) > 0.8 * width:
        texts = [_on_two_lines(name, width) for name in brief(names, 2 * width - 4)]
    else:
        texts = list(map(literal, names))
    ax.set_yticks(range(len(texts)), texts, size="small" if is_long else None, linespacing=0.95)
    ax.set(ylim=(len(texts) - 0.5, -0.5))


def _on_two_lines(text: str, width: int) -> str:
    """Broken after a bracket, a comma or a space, if one leaves both lines short enough."""
    if len(text) <= width:
        return literal(text)
    breaks = (k for k in range(len(text) - width, width + 1) if text[k - 1] in "[, _")
    at = min(breaks, key=lambda k: abs(2 * k - len(text)), default=len(text) // 2)
    return f"{literal(text[:at].rstrip())}\n{literal(text[at:])}"


def label_columns(ax: Any, names: Sequence[Any]) -> None:
    """Side by side if they fit; else tilted, and only as many as fit then."""
    texts, room = list(map(literal, brief(names, _LONGEST_COLUMN_LABEL))), 0.7 * letters_across(ax)
    longest = max(map(len, texts))
    if len(texts) * (longest + 1) <= room or longest <= 3:
        step, tilt = math.ceil(len(texts) * (longest + 0.5) / (1.3 * room)), {}
    else:
        step = math.ceil(len(texts) * 2 / room)
        tilt = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(0, len(texts), step), texts[::step], **tilt)


def name_the_axis(ax: Any, label: str) -> None:
    """Name the horizontal axis, and give it as many plain numbers as fit."""
    ax.set(xlabel=literal(brief([label], 40)[0]))
    if len(ax.get_xticks()):
        ax.locator_params(axis="x", nbins=5 if ax.figure.get_figwidth() > 5 else 2)
        plain_numbers(ax.xaxis)


def plain_numbers(axis: Any) -> None:
    """Ticks such as 1,200,000, and not 1.2 beside a factor or an offset in the corner."""
    axis.set_major_formatter(
        lambda value, _: f"{float(f'{value:.10g}') + 0.0:,.12g}".replace("-", "−")
    )


def drawable(values: Any) -> Floats:
    """The values, with NaN, which matplotlib skips, for None and for infinities."""
    array = np.array(values, float)
    return np.where(np.isfinite(array), array, np.nan)


def expect(given: Any, kind: type, picture: str, maker: str) -> None:
    if not isinstance(given, kind):
        raise OptionError(
            f"plotting.{picture} draws the {kind.__name__} that pyomo_fuzzy.{maker} returns, "
            f"not a {type(given).__name__}."
        )
