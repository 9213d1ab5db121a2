"""What the words of a header mean, and which columns make up a fuzzy number by their names.

A header is parsed into `Part`s: the name of a quantity, and the column's role in it. Columns whose
parts share a name and fill a pattern of roles, such as low, mode and high, are a `Quantity`. Files
and frames share all this.

One lexicon serves planners and forecasting tools. R writes Point Forecast, Lo 80 and Hi 80, or fit,
lwr and upr. Excel writes Forecast(Sales) and Lower Confidence Bound(Sales). Others write
yhat_lower, mean_ci_upper, P10, q0.9 or 97.5%.
"""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice, pairwise, product
from typing import NamedTuple

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.tables.cells import PLUS_MINUS, POINTS_OR_SHARE, quoted, symbol
from pyomo_fuzzy.tables.grid import AmbiguousTable

_FORECASTS = "forecast forecasts forecasted fcst yhat fit fitted predicted prediction pred estimate"
# The words for each role, with "_" inside a phrase. A header with words of several roles, such as
# mean_ci_lower, has the first of them in this order.
_LEXICON = {
    "spread": "sd std stdev stddev sigma σ se stderr deviation dev variance var error err rmse "
    "uncertainty spread tolerance range plus minus cv moe halfwidth width",
    "low": "low lo lower lowest lower_bound lwr lcl lci lb min minimum untergrenze untere "
    "inférieure inferior",
    "high": "high hi higher highest upper upper_bound upr ucl uci ub max maximum obergrenze obere "
    "supérieure superior",
    "best": "best best_case optimistic optimistic_case upside",
    "worst": "worst worst_case pessimistic pessimistic_case downside",
    "±": "plus_minus confidence_interval",
    "mode": "mode modal likely most_likely mid middle medium nominal base center centre",
    "expected": f"{_FORECASTS} expected expected_value mean average avg median central typical "
    "realistic normal best_estimate best_guess baseline base_case likely_case most_likely_case "
    "expected_case",
    "left": "left left_spread spread_left",
    "right": "right right_spread spread_right",
}
_ROLE_OF = {w.replace("_", ""): role for role, words in _LEXICON.items() for w in words.split()}
_PHRASES = sorted((w for w in " ".join(_LEXICON.values()).split() if "_" in w), key=len)[::-1]
_PHRASE = re.compile(rf"\b({'|'.join(_PHRASES).replace('_', ' ')})\b")
CENTRES = "mode", "expected"

_OF_LIMITS = "ci pi conf confidence confidenceinterval interval limit lwr upr lcl ucl lci uci"
_FILLERS = "bound bounds limits level point case most value standard very half margin of"
_OF_QUANTILES = "percentile quantile pct %"
_VOCABULARY = {*_ROLE_OF, *f"{_OF_LIMITS} {_FILLERS} {_OF_QUANTILES}".split()}
_BESIDE_A_LEVEL = {"p", "q", "th", "st", "nd", "rd"}  # elsewhere they are names, as in P min
_SYMBOLS = {  # which textbooks put in brackets after the word, as in Optimistic (a)
    **dict.fromkeys(["low", "best"], ("a", "o", "l", "b", "to", "ta", "min")),
    **dict.fromkeys(CENTRES, ("m", "b", "c", "ml", "tm")),
    **dict.fromkeys(["high", "worst"], ("b", "c", "p", "u", "h", "w", "tp", "tb", "max")),
}

NOTE = re.compile(r"[(\[][^()\[\]]*[)\]]")
_TOKEN = re.compile(r"\d+(?:[.,]\d+)?|[^\W\d_]+|%")
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])")
_LONGEST_HEADER = 200  # anything longer is a sentence


class Part(NamedTuple):
    """One way to read a header: which part of which quantity its column holds.

    Attributes:
        name: The quantity, squashed: "fuel" for "Fuel low (EUR)". It is often empty.
        note: What the header has in brackets, squashed, such as a unit.
        role: A key of the lexicon; a letter, as in fuel_a; or "" for the quantity itself.
        words: The words that gave the role, with their fillers: ("lower", "95", "%").
        coverage: If the header states a probability, that between this column and its mirror
            image: 0.95 for Lo 95, 0.8 for P10 and P90, and 0 for P50.
    """

    name: str
    note: str
    role: str
    words: tuple[str, ...] = ()
    coverage: float | None = None

    @property
    def is_limit(self) -> bool:
        """Whether it is a quantile or a limit of an interval, and not the end of all values."""
        return self.coverage is not None or any(w in self.words for w in _OF_LIMITS.split())

    @property
    def is_forecast(self) -> bool:
        """Whether it has a word such as forecast, fit or yhat."""
        return any(word in self.words for word in _FORECASTS.split())


def words_of(text: str) -> list[str]:
    """Split `text` at spaces and punctuation, in lower case. ± becomes "plusminus"."""
    spelled = PLUS_MINUS.sub(" plusminus ", unicodedata.normalize("NFKC", text))
    return re.findall(r"[^\W_]+", spelled.casefold())


def squashed(text: str) -> str:
    """Return `text` without letter case, spacing or punctuation."""
    return "".join(words_of(text))


def _tokens(text: str) -> list[str]:
    """Split `text` into words, numbers and percent signs. A phrase of the lexicon is one word."""
    text = PLUS_MINUS.sub(" plusminus ", unicodedata.normalize("NFKC", text))
    spaced = " ".join(_TOKEN.findall(_CAMEL.sub(" ", text).casefold()))
    return _PHRASE.sub(lambda phrase: phrase[0].replace(" ", ""), spaced).split()


@lru_cache(maxsize=4096)
def _parse(header: str) -> tuple[Part, ...]:
    """Return each way to read `header` as a quantity's name and a role, such as low or mode.

    Only the other headers show which is meant: "Max temp low" is the low end of "Max temp", or the
    high end of "temp low". The last part is the plainest: every word of the vocabulary describes
    the column, and the rest are the name. Text in brackets is a note, such as a unit, unless it
    gives the role.
    """
    if len(header) > _LONGEST_HEADER:
        return (Part(squashed(header), "", ""),)
    bare, brackets = NOTE.sub(" ", header), NOTE.findall(header)
    tokens, notes = _tokens(bare), [squashed(each) for each in brackets]
    text, note = squashed(bare), "".join(notes)
    parts = [  # as in "fuel (low)"
        Part(text, note.replace(word, "", 1), _ROLE_OF[word], (word,))
        for word in notes
        if word in _ROLE_OF
    ]
    for name, word in _affixes(text, [token for token in tokens if token != "%"]):
        role = _ROLE_OF[word]
        unit = "".join(each for each in notes if each not in _SYMBOLS.get(role, ()))
        parts += [Part(name, each, role, (word,)) for each in dict.fromkeys([note, unit])]
    if text and (letter := words_of(bare)[-1]) in set("abcdlmu"):
        parts.append(Part(text[:-1], note, letter))
    if text:
        parts.append(Part(text, note, ""))
    note = ""
    for inside in map(_tokens, brackets):  # (95% CI) describes the column; (Max temp) does not
        is_unit = inside in (["min"], ["lb"]) and any(word in _ROLE_OF for word in tokens)
        is_known = all(w in _VOCABULARY or w in _BESIDE_A_LEVEL or w[0].isdigit() for w in inside)
        if is_known and not is_unit:
            tokens += inside
        else:
            note += squashed("".join(inside))
    return (*parts, _plainest(tokens, note))


def _affixes(text: str, tokens: list[str]) -> Iterator[tuple[str, str]]:
    """Yield (the rest, word) for each role word, such as low or max, that starts or ends a header.

    `text` is the header without case, spacing or punctuation, and `tokens` are its words. The word
    may be glued on, as in pmin, but is never a piece of another known word, as "best" is of "best
    case".
    """
    if not tokens:
        return
    for token, strip in (tokens[0], text.removeprefix), (tokens[-1], text.removesuffix):
        shortest = len(token) if token in _ROLE_OF else 0
        yield from ((strip(w), w) for w in _ROLE_OF if len(w) >= shortest and strip(w) != text)


def _plainest(tokens: list[str], note: str) -> Part:
    """Split a header's words `tokens` into the column's role and the quantity's name.

    All the known words, wherever they stand, describe the role, such as low or mode; of several
    roles, the first in `_LEXICON` wins. A number may give a probability, as in Lo 95 or P10. The
    other words are the name. `note` is what the header has in brackets, and is passed on.
    """
    roles = set(map(_ROLE_OF.get, tokens))
    role = next((each for each in _LEXICON if each in roles), "spread" if "ci" in tokens else "")
    if role in ("left", "right", "±") and "confidenceinterval" not in tokens:
        role = "spread"  # amid other words, as in "left limit" or "± 5%", its sense is open
    coverage, known = None, _VOCABULARY
    if numbers := [token for token in tokens if token[0].isdigit()]:
        role, coverage = _with_probability(role, float(numbers[-1].replace(",", ".")), tokens)
    if coverage is not None:
        coverage, known = round(coverage, 6), known | _BESIDE_A_LEVEL | {numbers[-1]}
    words = tuple(token for token in tokens if role and token in known)
    name = squashed("".join(token for token in tokens if token not in words))
    return Part(name, note, role, words, coverage)


def _with_probability(role: str, number: float, tokens: list[str]) -> tuple[str, float | None]:
    """Return the role and the coverage of a header that has a `number` among its words `tokens`.

    `role` is what the words alone give, such as "low", or "". The coverage is the probability
    between this column and its mirror image: 0.95 for Lo 95, and 0.8 for the quantile P10, whose
    role becomes "low". It is None if the number is no probability.
    """
    has_letter = "p" in tokens or "q" in tokens
    has_word = any(word in tokens for word in _OF_QUANTILES.split())
    is_quantile = has_letter or has_word or (len(tokens) == 1 and number < 1)
    share = number / 100 if number >= 1 or "%" in tokens else number
    if role in ("low", "high", "±", "spread") and (0.5 <= share < 1 or is_quantile):
        return role, max(share, 1 - share)
    is_counted = has_letter and number in (1, 2, 3, 4)  # as Q1 and P2 are
    if role in ("", *CENTRES) and is_quantile and 0 < share < 1 and not is_counted:
        return "low" if share < 0.5 else "high" if share > 0.5 else "expected", abs(1 - 2 * share)
    return role, None


def part_of(header: str) -> Part:
    """Return the plainest reading of a header that is taken by itself."""
    return _parse(header)[-1]


def stems(header: str) -> set[str]:
    """Return the names of the quantities of which `header` may be an end or the centre.

    That is "fuel" for fuel_low, and "" for low. A unit "(lb)" is not taken for a lower bound.
    """
    parts = [part for part in _parse(header)[:-1] if part.role not in ("spread", "")]
    is_in_pounds = "(lb)" in header.casefold()
    return {part.name for part in parts if part.words and not (is_in_pounds and "lb" in part.words)}


_PATTERNS = [("low", "mode", "high"), ("mode", "left", "right"), (*"abcd",), (*"abc",), (*"lmu",)]
# The first of these counts for a quantity that has none of the above: beside a low, a mode and a
# high, a best case or a ± is more information, and no rival.
_LESSER_PATTERNS = [("worst", "mode", "best"), ("low", "best", "high"), ("mode", "±")]
_PROPHETS_FORECAST = "yhat"  # beside it, Prophet writes limits for each of its components
_MOST_CASES = 12

_Roles = dict[str, dict[int, Part]]
"""The columns of one quantity by role, each with the reading of its header that gives that role."""


@dataclass(frozen=True)
class Quantity:
    """The columns that hold one number per row.

    Attributes:
        columns: Their positions, in the order of `roles`.
        roles: What each holds, if the headers say. Any centre counts as "mode".
        name: What their headers share, squashed, such as "fuel" in fuel_low; often nothing.
        note: What their headers have in brackets, such as a unit.
        listed: Whether the user gave the order.
        has_limits: Whether the ends are quantiles or the limits of an interval, as Lo 95 is.
        is_forecast: Whether it has such limits, or a mean or a forecast for its mode.
    """

    columns: tuple[int, ...]
    roles: tuple[str, ...] = ()
    name: str = ""
    note: str = ""
    listed: bool = False
    has_limits: bool = False
    is_forecast: bool = False

    @property
    def mode(self) -> int | None:
        """The column of the most likely value, if the headers name one."""
        return self.columns[self.roles.index("mode")] if "mode" in self.roles else None

    @property
    def is_lettered(self) -> bool:
        return "a" in self.roles

    @property
    def may_be_scenarios(self) -> bool:
        """Whether the headers may as well be the members of an index, as worst, base, best may."""
        return self.is_forecast or self.roles in _LESSER_PATTERNS


def quantities(headers: Sequence[str]) -> list[Quantity]:
    """Return every full set of columns, such as fuel_low, fuel_likely and fuel_high.

    A column goes to the longest name that makes a set, so "Stock level low" is of "Stock level".
    Where two columns claim one role, both sets are listed, so that neither is taken unasked.
    """
    groups: dict[tuple[str, str], _Roles] = defaultdict(lambda: defaultdict(dict))
    for column, header in enumerate(headers):
        for part in _parse(header):
            if part.role or part.name:
                groups[part.name, part.note][part.role].setdefault(column, part)
    for (name, note), group in groups.items():
        if note and not group["±"] and (name, "") in groups:
            group["±"] |= groups[name, ""]["±"]  # "cost ±" needs no unit beside "cost (EUR)"
        if not (name or group["mode"] or group["expected"]) and (note, "") in groups:
            group[""] |= groups[note, ""][""]  # Sales is the centre of Lower Bound(Sales)
    sets: list[Quantity] = []
    taken: set[int] = set()
    for name, note in sorted(groups, key=lambda key: -len("".join(key))):
        group = groups[name, note]
        for parts in group.values():
            for column in taken.intersection(parts):
                del parts[column]
        sets += (complete := _sets(name, note, group, headers))
        taken.update(column for each in complete for column in each.columns)
    for column, (header, following) in enumerate(pairwise(headers)):  # cost, ±
        pair = column, column + 1
        if header and squashed(following) == "plusminus" and all(s.columns != pair for s in sets):
            name, note = squashed(NOTE.sub("", header)), squashed("".join(NOTE.findall(header)))
            sets.append(Quantity(pair, ("mode", "±"), name, note))
    sets += _with_lone_centre(headers, taken)
    return sorted(sets, key=lambda each: each.columns)


def _sets(name: str, note: str, group: _Roles, headers: Sequence[str]) -> list[Quantity]:
    """Return each way in which a quantity's columns fill a pattern such as low, mode and high.

    A lesser pattern, such as worst, mode and best, counts only if no main one is filled.

    Args:
        name: The quantity's name, as its headers share it.
        note: What they have in brackets, such as a unit.
        group: Its columns, as role → column → parsed header.
        headers: All the table's headers.
    """
    if sum(map(len, group.values())) < 2:
        return []
    columns = {role: list(parts) for role, parts in group.items()}
    columns["low"], columns["high"] = _widest(group["low"], group["high"])
    ends = [group[role][k] for role in ("low", "high") for k in columns[role]]
    if group["best"] and group["worst"] and all(part.is_limit for part in ends):
        ends, columns["low"] = [], []  # the best and worst cases are wider
    has_limits = any(part.is_limit for part in ends or group["±"].values())
    columns["mode"] = _centres(group, has_limits)
    if has_limits and ends:  # Sales_pred_lo_95 is a limit of "Sales"
        name = part_of(headers[(columns["low"] + columns["high"])[0]]).name or name
    is_forecast = has_limits or any(k in group["expected"] for k in columns["mode"])

    def complete(roles: tuple[str, ...]) -> list[Quantity]:
        """Return the quantities that have a distinct column for each of these `roles`.

        `columns` has the candidates for each role. Two choices are enough to show an ambiguity.
        """
        first = islice(product(*(columns.get(role, []) for role in roles)), 2)
        choices = [each for each in first if len(set(each)) == len(roles)]
        return [Quantity(c, roles, name, note, False, has_limits, is_forecast) for c in choices]

    patterns = [roles for roles in _PATTERNS if not (roles == (*"abc",) and group["d"])]
    sets = [each for roles in patterns for each in complete(roles)]
    return sets or next(filter(None, map(complete, _LESSER_PATTERNS)), [])


def _widest(lows: dict[int, Part], highs: dict[int, Part]) -> tuple[list[int], list[int]]:
    """Return the columns of the widest low and high ends, at one coverage if there are such.

    `lows` and `highs` map each candidate column to its parsed header. A plain low or high is the
    end of all values, so it is wider than any limit such as Lo 95. Of plain ends, the bare word
    comes before one such as "Max level", which may well be another quantity.
    """

    def width(part: Part) -> float:
        """Score how far out the end with the header `part` lies.

        A limit such as Lo 95 scores its coverage, a phrase such as "Max level" 1, and a bare word
        such as "max" most of all.
        """
        if part.is_limit:
            return part.coverage or 0.0
        return math.inf if len(part.words) == 1 else 1.0

    def widest(ends: dict[int, Part]) -> list[int]:
        """Return the columns among `ends` (column → parsed header) that lie furthest out.

        If low and high ends have some widths in common (`shared`), only those count.
        """
        most = max(shared or map(width, ends.values()), default=0.0)
        return [column for column, part in ends.items() if width(part) == most]

    shared = set(map(width, lows.values())) & set(map(width, highs.values()))
    return widest(lows), widest(highs)


def _centres(group: _Roles, has_limits: bool) -> list[int]:
    """Return the columns that may be a quantity's mode. More than one is ambiguous.

    `group` has its columns by role, where "" is the bare name. If its ends are quantiles or
    confidence limits (`has_limits`), they lie around the forecast, or else the first centre: the
    bare name may be its history. Between plain ends the mode comes first, and a mean beside it is
    only a statistic.
    """
    if has_limits:
        centres = group["mode"] | group["expected"]
        return sorted(centres, key=lambda k: (not centres[k].is_forecast, k))[:1] or list(group[""])
    means = [column for column, part in group["expected"].items() if not part.is_limit]
    return list(group["mode"]) or [*group[""], *means] or list(group["expected"])


def _with_lone_centre(headers: Sequence[str], taken: set[int]) -> Iterator[Quantity]:
    """Yield the forecasts that are named only once, as in Sales forecast, Lo 95 and Hi 95.

    Either the centre or the ends have the name or the unit. `taken` columns are in other sets.
    """
    groups: dict[str, _Roles] = defaultdict(lambda: defaultdict(dict))
    parts = {k: part_of(header) for k, header in enumerate(headers) if k not in taken}
    centres = {k: part for k, part in parts.items() if part.role in CENTRES}
    centres = {k: part for k, part in centres.items() if part.is_forecast} or centres
    if len(centres) != 1:
        return
    [centre] = centres.values()
    for column, part in parts.items():
        if part.role in ("low", "high", "±") and (centre.is_forecast or part.coverage):
            groups[part.name + part.note][part.role][column] = part
    for name, group in groups.items():
        if not (name and centre.name + centre.note):
            group["expected"] = centres
            for each in _sets(name, "", group, headers):
                yield replace(each, name=name or centre.name, note=centre.note)


def foremost(sets: list[Quantity]) -> list[Quantity]:
    """Return the sets to choose from when none is named: all, or Prophet's forecast alone."""
    return [each for each in sets if each.name == _PROPHETS_FORECAST] or sets


def of_cases(cells: Sequence[str]) -> Quantity | None:
    """Return the fuzzy number that the words in a column, such as low, base and high, would make.

    Those label the rows of a long table, and are matched as if they were headers. The result's
    `columns` are positions among the distinct `cells`. None if they make no set of three.
    """
    words = list(dict.fromkeys(cells))
    sets = quantities(words) if 2 < len(words) <= _MOST_CASES else []
    sets = [each for each in sets if not each.name and len(each.columns) == 3]
    return next((each for each in sets if not each.is_lettered and "l" not in each.roles), None)


def columns_named(name: str, headers: Sequence[str]) -> list[int]:
    """Return the columns that match `name` best: exactly, loosely, or without their unit."""
    for spelling in (str.strip, squashed, lambda text: squashed(NOTE.sub("", text))):
        key = name.strip() if spelling is str.strip else squashed(name)
        if key and (columns := [k for k, text in enumerate(headers) if spelling(text) == key]):
            return columns
    return []


def as_written(quantity: Quantity, headers: Sequence[str]) -> str:
    """Return the quantity's name as its headers spell it: "Jan 26" for "Jan 26 low"."""
    text = NOTE.sub("", headers[quantity.columns[0]]).strip()
    ends = (part for size in range(len(text) + 1) for part in (text[:size], text[-size:]))
    return next((part for part in ends if squashed(part) == quantity.name), text)


def in_given_order(columns: Sequence[int], headers: Sequence[str]) -> Quantity:
    """Return the `columns` that the user listed, with roles if the headers bear out that order."""
    order = tuple(range(len(columns)))
    for each in quantities([headers[column] for column in columns]):
        if each.columns == order or (each.columns == order[::-1] and "worst" in each.roles):
            return Quantity(tuple(columns), each.roles, listed=True)
    return Quantity(tuple(columns), listed=True)


def misplaced_ends(headers: Sequence[str]) -> bool:
    """Whether reading the columns in their order would go against a name such as high."""
    roles = ["" if part.coverage else part.role for part in map(part_of, headers)]
    roles = ["worst" if role == "best" else role for role in roles]
    places = {"low": [0], "high": [-1], "worst": [0, -1]}
    return any(roles[k] != role for role in places if role in roles for k in places[role])


def listing(columns: Sequence[int], headers: Sequence[str]) -> str:
    """Return the headers of `columns` for a message, as a Python list: ['low', 'high']."""
    return f"[{', '.join(quoted(headers[column]) for column in columns)}]"


_LEVEL = re.compile(r"\d\s*%")  # in "Lower 95%", the percent sign is no unit


def arrange(
    quantity: Quantity, headers: Sequence[str], form: str | None
) -> tuple[tuple[int, ...], str]:
    """Return a quantity's columns in the order in which to read them, and the form of their values.

    The form is "triangular" (corners), "lr" (a mode and two spreads), "±" or "±%" (a mode and one
    spread), "interval" (two ends), or "either way" or "P10 or P90" (corners that may be reversed).
    `form` is the user's, if any. Headers in different units, or that deny `form`, are refused.
    """
    columns, names = quantity.columns, listing(sorted(quantity.columns), headers)
    texts = [headers[column] for column in columns]
    symbols = [symbol(_LEVEL.sub("", text)) for text in texts]
    if "±" in quantity.roles:
        middle, spread = symbols if part_of(texts[1]).role == "±" else map(symbol, texts)
        if middle == spread == "%":
            raise FuzzyDataError(f"in {names}, {POINTS_OR_SHARE}")
        return columns, "±%" if spread == "%" else "±"
    if quantity.roles and len(set(symbols) - (set() if "%" in symbols else {""})) > 1:
        raise FuzzyDataError(f"{names} are not in one unit. Convert them to one.")
    if form == "lr" and any({"low", "worst"} & set(each.roles) for each in quantities(texts)):
        raise AmbiguousTable(f'{names} are ends and a mode, not spreads. Leave out form="lr".')
    if len(columns) == 2:
        return columns, "interval"
    if "worst" in quantity.roles:
        return columns, "either way"
    if quantity.has_limits and all(map(_is_p_number, texts[::2])):
        return columns, "P10 or P90"
    if "left" not in quantity.roles:
        return columns, form or "triangular"
    mode, left, right = columns
    if "spread" in squashed(headers[left]):
        return columns, "lr"
    if form == "triangular":
        return (left, mode, right), form
    # In this order, they are also what NumPy and others call a triangle's corners.
    if form is None and left < mode < right and not quantity.listed:
        raise AmbiguousTable(
            f'in {names}, left and right may be spreads or ends. Pass form="lr" if they are '
            'spreads, and form="triangular" if they are ends.'
        )
    return columns, "lr"


def _is_p_number(header: str) -> bool:
    """Whether only a number such as P90 gives the role. In energy, that is the low end."""
    words = part_of(header).words
    return "p" in words and not any(_ROLE_OF.get(word) in ("low", "high") for word in words)
