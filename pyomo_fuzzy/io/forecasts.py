"""The headers that forecasting tools give to a forecast, to its limits and to its quantiles.

R writes Point Forecast, Lo 80 and Hi 80, or fit, lwr and upr. Excel writes Forecast(Sales) and
Lower Confidence Bound(Sales). Others write yhat_lower, mean_ci_upper, P10, q0.9 or 97.5%.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pyomo_fuzzy.io.cells import PLUS_MINUS

_FORECASTS = "forecast forecasts forecasted fcst yhat fit fitted predicted prediction pred estimate"
_WORDS = {  # the first role that a header has a word for is its own
    "spread": "sd std stdev stddev sigma σ se stderr deviation dev variance var error err rmse "
    "uncertainty spread tolerance range plusminus plus minus cv moe halfwidth width",
    "low": "low lo lower lowest lwr lcl lci lb min minimum untergrenze untere inférieure inferior",
    "high": "high hi higher highest upper upr ucl uci ub max maximum obergrenze obere supérieure "
    "superior",
    "either": "best worst optimistic pessimistic upside downside",
    "mode": f"{_FORECASTS} mean median central expected average base likely mode mid",
    "±": "confidence",
}
_ROLE_OF = {word: role for role, words in _WORDS.items() for word in words.split()}
_FILLERS = (
    "bound bounds limit limits interval ci pi conf level point case most value standard "
    "percentile quantile pct left right very half margin of"
)
_SAID = frozenset([*_ROLE_OF, *_FILLERS.split(), "%"])
_BESIDE_A_LEVEL = "p", "q", "th", "st", "nd", "rd"  # elsewhere they are names, as in P min
_OF_QUANTILES = frozenset(["percentile", "quantile", "pct", "p", "q", "%"])
NOTE = re.compile(r"[(\[][^()\[\]]*[)\]]")
_TOKEN = re.compile(r"\d+(?:[.,]\d+)?|[^\W\d_]+|%")
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])")
_LONGEST = 200  # anything longer is a sentence


class Part(NamedTuple):
    """What a header says of its column.

    Attributes:
        name: Its words that are of no forecast, such as "sales"; often none.
        stem: The same, without what it has in brackets.
        role: "low", "mode", "high", "either" (an end), "±", "spread", or "" for none of them.
        level: The share of outcomes between this limit and its twin; 0 if it is not given.
        is_forecast: Whether it has a word that only a forecast would have.
    """

    name: str
    stem: str
    role: str
    level: float
    is_forecast: bool


def part_of(header: str) -> Part:
    tokens, aside = _tokens(header)
    roles = {_ROLE_OF[own] for own in tokens if own in _ROLE_OF}
    if "interval" not in tokens:  # a confidence alone is a score
        roles.discard("±")
    role = next((own for own in _WORDS if own in roles), "spread" * ("ci" in tokens))
    numbers = [own for own in tokens if own[0].isdigit()][-1:]
    role, level = (
        _with_level(role, float(numbers[0].replace(",", ".")), tokens) if numbers else (role, None)
    )
    said = _SAID.union([] if level is None else [*numbers, *_BESIDE_A_LEVEL]) if role else ()
    stem = "".join(own for own in tokens if own not in said)
    is_forecast = any(own in tokens for own in _FORECASTS.split())
    return Part(stem + aside, stem, role, round(level or 0.0, 6), is_forecast)


def _tokens(header: str) -> tuple[list[str], str]:
    """Its words and numbers; and apart from them a name or a unit in brackets, as (Max temp) is."""

    def split(text: str) -> list[str]:
        return _TOKEN.findall(_CAMEL.sub(" ", text).casefold())

    text = PLUS_MINUS.sub(" plusminus ", unicodedata.normalize("NFKC", header[:_LONGEST]))
    tokens, aside = split(NOTE.sub(" ", text)), ""
    for inside in map(split, NOTE.findall(text)):
        if all(own in _SAID or own in _BESIDE_A_LEVEL or own[0].isdigit() for own in inside):
            tokens += inside
        else:
            aside += "".join(inside)
    return tokens, aside


def _with_level(role: str, number: float, tokens: list[str]) -> tuple[str, float | None]:
    """For a header with a number, which may be a level as in Lo 95, or a quantile as in P10."""
    is_quantile = not _OF_QUANTILES.isdisjoint(tokens) or (len(tokens) == 1 and number < 1)
    share = number / 100 if number >= 1 or "%" in tokens else number
    if role in ("low", "high", "±", "spread") and (0.5 <= share < 1 or is_quantile):
        return role, max(share, 1 - share)
    is_counted = number in (1, 2, 3, 4) and not {"p", "q"}.isdisjoint(tokens)  # as Q1 and P2 are
    if role in ("", "mode") and is_quantile and 0 < share < 1 and not is_counted:
        return "low" if share < 0.5 else "high" if share > 0.5 else "mode", abs(1 - 2 * share)
    return role, None


def forecasts(headers: Sequence[str]) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The name of each forecast, with the columns of its widest limits: low, mode and high, or the
    mode and the half-width."""
    parts = list(map(part_of, headers))
    by_name: dict[str, dict[str, list[int]]] = {}
    for column, part in enumerate(parts):
        if part.role or part.name:
            by_name.setdefault(part.name, {}).setdefault(part.role, []).append(column)
    modes = [column for column, part in enumerate(parts) if part.role == "mode"]
    for name, roles in by_name.items():
        if not (ends := _widest(roles.get("low", []), roles.get("high", []), parts)):
            ends = tuple(roles.get("±", [])[:1])
        own = sorted(
            roles.get("mode") or roles.get("") or [], key=lambda k: not parts[k].is_forecast
        )
        if ends and not own and len(modes) == 1:  # only one of them has the quantity's name
            mode = parts[modes[0]]
            own = modes * (
                not (name and mode.name) and (mode.is_forecast or parts[ends[0]].level > 0)
            )
        if ends and own:
            columns = (ends[0], own[0], ends[1]) if len(ends) == 2 else (own[0], *ends)
            yield name or parts[own[0]].name, columns


def _widest(lows: list[int], highs: list[int], parts: list[Part]) -> tuple[int, ...]:
    """Of those at one level, if there are such. Nothing if two are as wide."""
    pairs = [(low, high) for low in lows for high in highs]
    pairs = [(low, high) for low, high in pairs if parts[low].level == parts[high].level] or pairs
    widths = [parts[low].level + parts[high].level for low, high in pairs]
    return pairs[widths.index(max(widths))] if widths.count(max(widths, default=0)) == 1 else ()
