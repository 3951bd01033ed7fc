"""Which column holds which field: our names, their usual synonyms, and the user's own mapping."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from apportion.core.errors import InputError, warn
from apportion.core.text import listed
from apportion.tables.labels import nearest, tidy
from apportion.tables.sheet import Sheet, Wanted

Kind = Literal["label", "number", "event"]

# Synonyms that hold in every table, best first.
USUAL = {
    "event": "target_end_date target_date date week_ending week_end_date datetime timestamp "
    "period week day month time round event_id event_date ds",
    "region": "location region_id region_code location_id location_code fips geo_value area "
    "state county district zone jurisdiction site location_name region_name "
    "unique_id item_id series_id sku",
    "source": "model model_id model_name source_id source_name forecaster expert team provider",
}


@dataclass(frozen=True)
class Field:
    """A column to look for.

    Attributes:
        name: Our name for it.
        kind: "label", "number", or "event" (a date, a number or a label, ordered in time).
        required: Whether the table must have the column.
        synonyms: Other headers that mean the same, best first.
        blank: Whether a cell may be empty or say NA.
        infinite: Whether a number may be infinite.
        ordered: Whether labels must come in natural order, which is slow when there are many.
    """

    name: str
    kind: Kind
    required: bool = True
    synonyms: Sequence[str] = ()
    blank: bool = False
    infinite: bool = False
    ordered: bool = True

    def spellings(self) -> list[str]:
        """The keys of every header that it goes by, best first."""
        names = (self.name, *self.synonyms, *USUAL.get(self.name, "").split())
        return list(dict.fromkeys(map(header_key, names)))


@lru_cache(4096)
def header_key(header: str) -> str:
    """A header without its case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", tidy(header).casefold()) or header.strip()


def header_words(header: str) -> list[str]:
    """A header's words and numbers, in lower case: 'UnitPrice_2' has unit, price and 2."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold()
    return re.findall(r"\d+(?:\.\d+)?|[^\W\d_]+", spaced)


@lru_cache(4096)
def _without_unit(header: str) -> str:
    return header_key(re.sub(r"[(\[][^()\[\]]*[)\]]\s*$", "", header))


def wanted_headers(
    fields: Sequence[Field], columns: Mapping[str, str] | None, *, totals: bool = False
) -> Wanted:
    """How to tell the header row of a table that has these fields."""
    known = {key for field in fields for key in field.spellings()}
    mapping = _mapping(columns)
    mapped = {header_key(h) for given in mapping.values() for h in (given, *key_headers(given))}
    numbers = {f.name for f in fields if f.kind == "number" and header_key(f.name) not in mapped}
    known |= mapped
    return Wanted(
        lambda cell: not cell[:1].isdigit() and _without_unit(cell[:200]) in known,
        frozenset(numbers),
        {f.name: mapping[f.name] for f in fields if f.name in mapping and f.kind != "number"},
        tuple(f.name for f in fields if f.kind == "event" and f.name in ("event", "period")),
        totals,
    )


def key_headers(given: str | Sequence[str]) -> list[str]:
    """The headers in one entry of a user's mapping: 'Store,Product' names two."""
    parts = given.split(",") if isinstance(given, str) else given
    return [str(part).strip() for part in parts if str(part).strip()]


def _mapping(columns: Mapping[str, str] | None) -> dict[str, str]:
    return {
        ours.lower(): ",".join(theirs) if isinstance(theirs, list | tuple) else str(theirs)
        for ours, theirs in (columns or {}).items()
    }


def is_unnamed(header: str) -> bool:
    """Whether a header is empty, or is what pandas, Polars or R writes for an empty one."""
    return not header or bool(re.fullmatch(r"Unnamed: \d+|__UNNAMED__\d+|\.\.\.\d+", header))


def shown(sheet: Sheet) -> list[str]:
    """The headers, with 'column 1' and so on for those that are empty."""
    return [header or f"column {place + 1}" for place, header in enumerate(sheet.headers)]


def locate(
    sheet: Sheet, fields: Sequence[Field], columns: Mapping[str, str] | None
) -> dict[str, int]:
    """The position of each field that the sheet has; refuse if required ones are missing.

    The mapping comes first, then our own names, then synonyms. One mapping serves all the files
    of a command, so a header that it names need not be in this one.
    """
    headers, mapping = shown(sheet), _mapping(columns)
    exact, loose = [header_key(h) for h in headers], [_without_unit(h) for h in headers]
    steps = [(f, [header_key(mapping[f.name])], exact) for f in fields if f.name in mapping]
    steps += [(field, field.spellings()[:1], exact) for field in fields]
    steps += [(field, field.spellings(), keys) for keys in (exact, loose) for field in fields]
    places: dict[str, int] = {}
    for field, wanted, keys in steps:
        if field.name not in places:
            taken = set(places.values())
            hits = [i for w in wanted for i, key in enumerate(keys) if key == w and i not in taken]
            if hits:
                places[field.name] = _best(sheet, field, hits, keys)
    spare = [header for place, header in enumerate(headers) if place not in places.values()]
    if absent := [field for field in fields if field.required and field.name not in places]:
        raise missing_columns(sheet, absent, spare, mapping)
    return {field.name: places[field.name] for field in fields if field.name in places}


def _best(sheet: Sheet, field: Field, hits: list[int], keys: list[str]) -> int:
    best, name = hits[0], sheet.origin.name
    rivals = [i for i in hits[1:] if not sheet.column(i).equals(sheet.column(best))]
    if twins := [i for i in rivals if keys[i] == keys[best]]:
        raise InputError(
            f"{name}: columns {best + 1} and {twins[0] + 1} are both called "
            f"{sheet.headers[best]!r}, and they differ; remove or rename one"
        )
    if others := [sheet.headers[i] for i in rivals if not keys[i].endswith("name")]:
        warn(
            f"{name}: {sheet.headers[best]!r} was read as the {field.name}, not {listed(others)}. "
            f"To change that, use --column {field.name}=HEADER"
        )
    return best


def missing_columns(
    sheet: Sheet, fields: Sequence[Field], spare: Sequence[str], columns: Mapping[str, str] | None
) -> InputError:
    """The refusal of a table that lacks some fields, with the flags that would mend it."""
    mapping, wanted, flags = _mapping(columns), [], []
    for field in fields:
        mapped = mapping.get(field.name)
        near = nearest(mapped or field.name, spare) or _only_fit(sheet, field, spare)
        wanted.append(f"{mapped!r} (given for {field.name})" if mapped else repr(field.name))
        flags.append(f"--column {field.name}={shlex.quote((near or 'HEADER')[:40])}")
    headers = [header[:40] for header in shown(sheet)]
    several = any(field.name == "region" for field in fields) and len(spare) > len(fields)
    return InputError(
        f"{sheet.origin.name} has no column {' and no column '.join(wanted)}; its headers are "
        f"{listed(headers, 12)}. If one of them is meant, use {' '.join(flags)}"
        + (". Several columns may make up a region, as in region=Store,Product" if several else "")
    )


def _only_fit(sheet: Sheet, field: Field, spare: Sequence[str]) -> str | None:
    """The one spare column of numbers for a number, or of words for a label."""
    fits = []
    for header in spare[:50] if field.kind != "event" else ():
        if header in sheet.headers:
            cells = sheet.column(sheet.headers.index(header)).drop_nulls().head(20)
            numeric = all(re.fullmatch(r"[-+\d.,\s]+", str(cell)) for cell in cells)
            fits += [header] if numeric == (field.kind == "number") else []
    return fits[0] if len(fits) == 1 else None


def warn_of_near_misses(
    name: str, absent: Sequence[Field], spare: Sequence[str], columns: Mapping[str, str] | None
) -> list[str]:
    """Name the ignored headers that may have been meant for an absent field. Return the others."""
    others = list(spare)
    for field in absent:
        words = [h for h in spare if field.name in re.split(r"[\W_]+", h.casefold())]
        spellings = (nearest(n, spare, 0.75) for n in (field.name, *field.synonyms) if len(n) > 3)
        near = next(filter(None, [*spellings, *words]), None)
        if near:
            others = [header for header in others if header != near]
            warn(
                f"{name}: the column {near!r} was ignored. If it is meant as {field.name!r}, "
                f"rename it or use --column {field.name}={near}"
            )
        elif columns and field.name in columns and field.kind == "number":
            warn(f"{name} has no column {columns[field.name]!r}, which was given for {field.name}")
    return others
