"""What every picture needs: axes, safe labels, and a check of what it was given."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.io.optional import require
from pyomo_fuzzy.programs.arrays import Floats


def axes(ax: Any, height: float = 4.2) -> Any:
    """`ax`, or the axes of a new figure."""
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot")
        ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(name: Any) -> str:
    """A name that matplotlib will neither read as mathematics nor leave out of a legend."""
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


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
