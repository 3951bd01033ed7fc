"""Headers that state a forecast's spread: a quantile, one end of an interval, or an sd."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from apportion.tables.headers import header_key, header_words

_SIDES: dict[str, Literal["lower", "upper"]] = {
    **dict.fromkeys(("lo", "low", "lower", "lwr", "lcl", "lb", "lci", "lpi"), "lower"),
    **dict.fromkeys(("hi", "high", "upper", "upr", "ucl", "ub", "uci", "upi"), "upper"),
}
_SHORT_BOUND = re.compile(r"([lu])_?([5-9]\d)")
_FILLER = {"ci", "pi", "conf", "confidence", "interval", "int", "bound", "limit", "pct", "band"}
_WIDTH = re.compile(r"[1-9]\d(\.\d+)?|0\.\d+")
_LEVEL = re.compile(
    r"(?:(?P<owner>.+?)[ _.-]+)??(?P<mark>ql?|p|pct|quantile|percentile|x(?=0\.))?[ _-]?"
    r"(?P<number>[0-9]*[.,]?[0-9]+) ?(?P<percent>%|(?:th|st|nd)[ _]percentile)?",
    re.IGNORECASE,
)
_SD = r"sd|std|stdev|std[ _.]?dev|se|std[ _.]?err(?:or)?|standard[ _.](?:error|deviation)"
_SD_HEADER = re.compile(
    rf"(?:(.+?)[ _.-]+)??\(?(?:{_SD})\)?|(?:sd|std|se)[ _.-]+(.+)", re.IGNORECASE
)
_MEDIAN = re.compile(r"(?:(.+?)[ _.-]+)?median", re.IGNORECASE)


@dataclass(frozen=True)
class SpreadRole:
    """What one column says of a forecast.

    Attributes:
        owner: The rest of the header, which names the forecast; may be empty.
        kind: "level", "lower", "upper" or "sd".
        share: A quantile's level, or the share that an interval covers; None if not stated.
    """

    owner: str
    kind: Literal["level", "lower", "upper", "sd"]
    share: float | None = None

    def level(self, interval: float) -> float:
        """The quantile level of a level or a bound. ``interval`` stands in for no share."""
        share = interval if self.share is None else self.share
        levels = {"lower": (1 - share) / 2, "upper": (1 + share) / 2}
        return round(levels.get(self.kind, share), 6)


def find_spreads(headers: Sequence[str], *, has_source: bool) -> dict[str, SpreadRole]:
    """{header: its meaning}, for those that state a spread."""
    found = {h: spread for h in headers if (spread := _bound(h) or _sd(h))}
    # One end alone, such as high_growth, may be a source's name, unless it gives a width.
    sides = {(header_key(spread.owner), spread.kind) for spread in found.values()}
    known = {"", *map(header_key, headers)}
    for header, spread in list(found.items()):
        owner = header_key(spread.owner)
        paired = {(owner, "lower"), (owner, "upper")} <= sides
        if spread.kind != "sd" and not (paired or spread.share or owner in known):
            del found[header]
    found |= _levels([header for header in headers if header not in found], has_source)
    owners = {header_key(spread.owner) for spread in found.values() if spread.kind != "sd"}
    for header in headers:
        if (match := _MEDIAN.fullmatch(header)) and header_key(match[1] or "") in owners:
            found[header] = SpreadRole(match[1] or "", "level", 0.5)
    return found


def _sd(header: str) -> SpreadRole | None:
    match = _SD_HEADER.fullmatch(header)
    return SpreadRole(match[1] or match[2] or "", "sd") if match else None


def _bound(header: str) -> SpreadRole | None:
    if short := _SHORT_BOUND.fullmatch(header.casefold()):
        return SpreadRole("", "lower" if short[1] == "l" else "upper", int(short[2]) / 100)
    if named := re.fullmatch(r"(.+)-(lo|hi)-([1-9]\d?(?:\.\d+)?)", header):
        return SpreadRole(named[1], _SIDES[named[2]], float(named[3]) / 100)
    words = header_words(header)
    ends = [at for at, word in enumerate(words) if word in _SIDES]
    if not ends:
        return None
    kind = _SIDES[words[ends[-1]]]
    before, after = ([w for w in part if w not in _FILLER] for part in _around(words, ends[-1]))
    width = None
    if after and _WIDTH.fullmatch(after[0]):
        width = float(after.pop(0))
    elif before and _WIDTH.fullmatch(before[-1]) and not 1 <= float(before[-1]) < 50:
        width = float(before.pop())
    share = width / 100 if width and width > 1 else width
    return SpreadRole("_".join(before + after), kind, share)


def _around(words: list[str], at: int) -> tuple[list[str], list[str]]:
    return words[:at], words[at + 1 :]


def _levels(headers: Sequence[str], has_source: bool) -> dict[str, SpreadRole]:
    """Headers such as q0.1, 0.5, p90, 97.5% or ETS-q-10, judged forecast by forecast."""
    groups: dict[str, dict[str, re.Match[str]]] = defaultdict(dict)
    for header in headers:
        match = _LEVEL.fullmatch(header)
        # With no mark, the number in SES_0.1 is a part of the model's name.
        if match and (match["mark"] or match["percent"] or not match["owner"]):
            groups[match["owner"] or ""][header] = match
    known, found = set(map(header_key, headers)), {}
    for owner, matches in groups.items():
        numbers = {header: _number(match["number"]) for header, match in matches.items()}
        largest, smallest = max(numbers.values()), min(numbers.values())
        percent = largest > 1 or any(match["percent"] for match in matches.values())
        named = all(match["mark"] or match["percent"] for match in matches.values())
        # p1, p2 and p3 are likelier to be sources than percentiles.
        if largest < 10 and all(number.is_integer() for number in numbers.values()):
            continue
        if len(numbers) > 1 and all(n.is_integer() and n <= len(numbers) for n in numbers.values()):
            continue
        if largest > 100 or (percent and not (named or has_source)):
            continue
        spans = smallest < (50 if percent else 0.5) <= largest
        if (owner and header_key(owner) not in known and not spans) or (
            len(numbers) == 1 and not named
        ):
            continue
        for header, number in numbers.items():
            found[header] = SpreadRole(owner, "level", number / 100 if percent else number)
    return found


def _number(digits: str) -> float:
    """The 025 and 975 of q025 and q975 are tenths of a percent."""
    tenths = digits.isdecimal() and len(digits) == 3 and digits != "100"
    return float(digits.replace(",", ".")) / (10 if tenths else 1)
