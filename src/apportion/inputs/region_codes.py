"""Checks on regions: those that match nothing in the other file."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from apportion.core.errors import InputError, warn
from apportion.core.text import counted, listed
from apportion.inputs.forecasts.quantiles import ForecastRows
from apportion.inputs.totals import TOTAL_NAME
from apportion.tables.labels import Coded, label_key, match_labels, nearest, suggestion
from apportion.tables.read import InputTable

_MOST_COMPARED = 30


def near_miss(label: str, known: Sequence[str]) -> str | None:
    """The label that this may be a slip for. Codes that differ only in digits are no slips."""
    letters = re.sub(r"\d", "", label_key(label))
    others = [each for each in known if re.sub(r"\d", "", label_key(each)) != letters]
    return nearest(label, others, 0.75) if letters else None


def excluded_keys(asked: Iterable[str], labels: Iterable[str], what: str = "region") -> set[str]:
    """The keys of the labels to leave out. Refuse one that looks like a slip."""
    names = [asked] if isinstance(asked, str) else [str(label) for label in asked]
    if not names:
        return set()
    known = sorted(set(labels))
    keys = set(map(label_key, known))
    for name in names:
        if label_key(name) not in keys:
            if near := near_miss(name, known):
                raise InputError(f"there is no {what} {name!r} to exclude. Did you mean {near!r}?")
            warn(f"there is no {what} {name!r} to exclude; the {what}s are {listed(known)}")
    return set(map(label_key, names))


def check_regions(
    parts: Sequence[ForecastRows],
    actuals: InputTable,
    excluded: set[str],
    *,
    strict: bool,
    quietly: bool,
) -> None:
    """Refuse regions that seem misspelt (if ``strict``), and warn of those merely absent.

    The ``parts`` have the same labels. ``quietly`` allows a region to have no actuals.
    """
    column = actuals.coded["region"]
    regions, observed = parts[0].keys["region"].labels, column.used()
    if tuple(observed) == regions:
        return
    expected, observed_keys = excluded.union(map(label_key, regions)), set(map(label_key, observed))
    unforecast = [x for x in observed if label_key(x) not in expected]
    unobserved = [x for x in regions if label_key(x) not in observed_keys]
    if unforecast and len(unobserved) == len(regions):
        raise _unmatched(actuals, unforecast[0], regions)
    if strict:
        _refuse_slips_in_actuals(actuals, unforecast, unobserved, regions)
        for forecasts in parts if unobserved else ():
            _refuse_slips_in_forecasts(forecasts, unobserved, actuals.name)
    if unforecast and strict:
        warn(
            f"{actuals.name}: ignored {counted(len(unforecast), 'region')} with no forecast: "
            f"{listed(unforecast)}"
        )
    if unobserved and observed and not quietly:
        warn(
            f"{actuals.name} has no actuals for {counted(len(unobserved), 'region')}: "
            f"{listed(unobserved)}"
        )


def _unmatched(actuals: InputTable, label: str, candidates: Sequence[str]) -> InputError:
    hint = suggestion(label, candidates) or f" Those with forecasts include {listed(candidates)}."
    return actuals.error(
        actuals.coded["region"].first(label),
        f"region {label!r} matches no region of the forecasts.{hint} "
        "Correct it, or leave it out with --exclude-region",
    )


def _side_by_side(regions: Coded, labels: Sequence[str], *others: Coded) -> bool:
    """Whether two labels ever have rows that agree in the other columns, as a slip would not."""
    seen = []
    for key in map(label_key, labels):
        rows = np.isin(
            regions.codes, [i for i, x in enumerate(regions.labels) if label_key(x) == key]
        )
        seen.append(set(zip(*(column.codes[rows].tolist() for column in others), strict=True)))
    return bool(seen[0] & seen[1])


def distinct_codes(name: str, regions: Coded, others: Sequence[Coded]) -> list[str]:
    """The codes of one table, such as 0123 and 123, that are alike but are different regions.

    They are if they have rows that agree in the ``others``. If not, say that they are merged.
    """
    alike = defaultdict(list)
    for label in regions.used():
        alike[label_key(label)].append(label)
    apart, merged = [], []
    for labels in (each for each in alike.values() if len(each) > 1):
        rows = np.flatnonzero(np.isin(regions.codes, [*map(regions.labels.index, labels)]))
        keys = np.unique([column.codes[rows] for column in (regions, *others)], axis=1)
        if np.unique(keys[1:], axis=1).shape[1] < keys.shape[1]:
            apart += labels
        else:
            merged.append(labels)
    if merged:
        more = f", as were {counted(len(merged) - 1, 'other set')}" if merged[1:] else ""
        warn(f"{name}: {listed(merged[0])} were taken as one region{more}")
    return apart


def _refuse_slips_in_actuals(
    actuals: InputTable, unforecast: list[str], unobserved: list[str], regions: Sequence[str]
) -> None:
    column = actuals.coded["region"]
    for label in [x for x in unforecast if not x.isdecimal()][:_MOST_COMPARED]:
        if (
            unobserved
            and not re.search(r"\d", label)
            and not TOTAL_NAME.fullmatch(label_key(label))
        ):
            raise _unmatched(actuals, label, unobserved)
        near = near_miss(label, regions)
        if near and not _side_by_side(column, (label, near), actuals.coded["event"]):
            raise _unmatched(actuals, label, [near])


def _refuse_slips_in_forecasts(forecasts: ForecastRows, unobserved: list[str], name: str) -> None:
    column, absent = forecasts.keys["region"], set(unobserved)
    matched = [label for label in column.labels if label not in absent]
    for label in [x for x in column.used() if x in absent][:_MOST_COMPARED]:
        near = near_miss(label, matched)
        if near and not _side_by_side(
            column, (label, near), forecasts.keys["event"], forecasts.keys["source"]
        ):
            raise InputError(
                f"{forecasts.row_place(column.first(label))}: region {label!r} matches no region "
                f"of {name}. Did you mean {near!r}? Correct it, or leave it out "
                "with --exclude-region"
            )


def match_rows(
    table: InputTable, key: str, known: Sequence[str], excluded: Iterable[str]
) -> InputTable:
    """Keep the rows of a table of settings whose ``key`` is blank or one of ``known``.

    Their codes become positions in ``known``.
    Another label is refused if it looks like a slip for one that has no row.
    """
    column, expected = table.coded[key], set(map(label_key, excluded))
    places = match_labels(column.labels, known)
    names = [known[place] if place >= 0 else None for place in places]
    unknown = [label for label, place in zip(column.labels, places, strict=True) if place < 0]
    unknown = [label for label in unknown if label_key(label) not in expected]
    keep = np.append(places >= 0, True)[column.codes]
    listed_already = set(names)
    unlisted = [label for label in known if label not in listed_already]
    for label in unknown[:_MOST_COMPARED]:
        if near_miss(label, unlisted) or not keep.any():
            hint = suggestion(label, unlisted) or f" They are {listed(known)}."
            cause = f"{key} {label!r} matches no {key} of the forecasts.{hint}"
            raise table.error(column.first(label), cause)
    slips = [label for label in unknown[:_MOST_COMPARED] if near_miss(label, known)]
    if named := (unknown if unlisted else slips):
        warn(f"{table.name}: ignored the rows of {listed(named)}, which have no forecasts")
    respelt = replace(table, coded={**table.coded, key: column.renamed(names, known)})
    return respelt.take(np.flatnonzero(keep))
