"""From the user's files to a checked inventory."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints, whole_number
from apportion.core.errors import InputError, warn
from apportion.core.options import as_labels
from apportion.core.text import listed
from apportion.forecasts.history import DemandHistory
from apportion.inputs.history import read_history
from apportion.inputs.load import Forecasts, load_horizons
from apportion.inputs.regions import (
    PRODUCT,
    SETTINGS,
    RegionTable,
    check_settings,
    products_in_keys,
    read_regions,
)
from apportion.ordering.doubts import RECENT, warn_of_doubtful_demand
from apportion.ordering.given import GivenForecasts
from apportion.ordering.paths import WAIT
from apportion.planning.terms import make_terms
from apportion.robust.stock.terms import StockTerms
from apportion.tables.headers import header_key, wanted_headers
from apportion.tables.labels import match_labels, suggestion
from apportion.tables.open import open_sheet
from apportion.tables.read import Field, InputTable, TableSource, read_table

LONGEST_LEAD_TIME = 366

_DELIVERY = re.compile(
    r"(?:arriving|intransit|onorder|incoming|due)(?:in|w|week|m|month|d|day)?(\d*)"
)
_ON_HAND = (
    "stock_on_hand",
    "stock",
    "inventory",
    "current_stock",
    "end_inventory",
    "closing_stock",
)
_FIELDS = [
    Field("region", "label", synonyms=("code", "id")),
    Field("on_hand", "number", synonyms=_ON_HAND),
    Field("lead_time", "number", False, blank=True),
    Field("name", "label", False, blank=True),
    PRODUCT,
    # A stock report's "holding cost" is often what was spent, so the two costs have no synonyms.
    *(
        replace(each, synonyms=()) if each.name in ("under", "over") else each
        for each in SETTINGS
        if each.name not in ("on_hand", "lower", "upper", "scale")
    ),
]


@dataclass(frozen=True, eq=False)
class Stock:
    """What each item has and awaits.

    Attributes:
        on_hand: (n_items,) at the end of the last event; below 0 for backorders.
        arriving: (n_events, n_items) the deliveries at the start of each coming event.
    """

    on_hand: Floats
    arriving: Floats


@dataclass(frozen=True, eq=False)
class Inventory:
    """Everything that an order is worked out from. Arrays follow ``history.regions``."""

    history: DemandHistory
    given: GivenForecasts
    stock: Stock
    lead_time: Ints
    table: RegionTable
    options: Mapping[str, Any]

    def terms(self, movable: Floats | None = None) -> StockTerms:
        """The costs and limits of an order, when this much of each item's stock may be moved."""
        on_hand = np.maximum(self.stock.on_hand, 0) if movable is None else movable
        by_item = self.table.numbers | {"on_hand": on_hand}
        options = {**self.options, "lower": None, "order": 2 if self.options["radius"] else 1}
        return make_terms(self.history.regions, by_item, options, self.table.products)

    @property
    def by_service_level(self) -> Bools:
        """Mark the items that have a service level in place of costs."""
        stated = self.table.numbers.get("service_level", np.full(len(self.lead_time), np.nan))
        return np.asarray(~np.isnan(stated) | (self.options["service_level"] is not None))


def read_inventory(
    history: TableSource,
    stock: TableSource,
    forecasts: Forecasts | None,
    options: Mapping[str, Any],
) -> Inventory:
    """Read and match the tables. ``options`` are ``RestockOptions``, with their defaults."""
    past = read_history(history, options)
    table = _read_stock(stock, options)
    past, places = _match(past, table)
    items = past.regions

    def by_item(values: Floats, absent: float) -> Floats:
        spread = np.full(len(items), absent)
        spread[places] = np.where(np.isfinite(values), values, absent)
        return spread

    numbers = {name: by_item(values, np.nan) for name, values in table.numbers.items()}
    lead_time = _lead_times(numbers.pop("lead_time", None), options["lead_time"], items)
    due = {int(name.removeprefix("arriving_")): name for name in numbers if "arriving_" in name}
    arriving = np.zeros((max([*due, lead_time.max() + 1]), len(items)))
    for event, name in due.items():
        arriving[event - 1] = np.nan_to_num(numbers.pop(name))
    late = (arriving * (np.arange(len(arriving))[:, None] > lead_time)).any(axis=0)
    if late.any():
        warn(
            f"{table.name}: a delivery of {listed(np.array(items)[late])} comes later than today's "
            "order would. It cannot meet the demand before it, so it is not taken off the order; "
            "it only makes a surplus wait longer. Check the lead time"
        )
    given = GivenForecasts()
    if forecasts is not None:
        reading = {name: options[name] for name in ("columns", "exclude_regions")}
        panels = load_horizons(forecasts, None, reading)
        given = GivenForecasts.of(panels, past, int(lead_time.max()) + 1 + WAIT)
    warn_of_doubtful_demand(past, given.covers(len(past.events), len(items)))
    held = Stock(np.nan_to_num(numbers.pop("on_hand")), arriving)
    settings = _settings(table, places, items, numbers, options)
    return Inventory(past, given, held, lead_time, settings, options)


def _read_stock(source: TableSource, options: Mapping[str, Any]) -> InputTable:
    columns = dict(options["columns"] or {})
    sheet = open_sheet(source, "stock", wanted_headers(_FIELDS, columns))
    mapped = set(map(header_key, columns.values()))
    headers = [h for h in sheet.headers if header_key(h) not in mapped]
    deliveries: dict[int, str] = {}
    for header in [*headers, *columns]:
        if found := _DELIVERY.fullmatch(header_key(header)):
            event = int(found[1][:9] or 0)
            if not 0 < event <= LONGEST_LEAD_TIME or event in deliveries:
                raise InputError(
                    f"{sheet.origin.name}: the column {header!r} does not say when its deliveries "
                    "come. Use arriving_1 for the next event, arriving_2 for the one after, "
                    "and so on, once each"
                )
            deliveries[event] = header
    fields = [
        Field(f"arriving_{k}", "number", True, [h], blank=True) for k, h in deliveries.items()
    ]
    table = read_table(source, [*_FIELDS, *fields], name="stock", columns=columns, settings=True)
    table = table.without_duplicates(["region"])
    regions = table.coded["region"]
    excluded = match_labels(regions.labels, as_labels(options["exclude_regions"])) >= 0
    table = table.take(np.flatnonzero(~excluded[regions.codes]))
    numbers = table.numbers
    if not options["backorders"]:
        cause = "stock cannot be negative. If that is demand which waits, give --backorders"
        table.refuse(numbers["on_hand"] < 0, "on_hand", cause)
    for each in fields:
        table.refuse(numbers[each.name] < 0, each.name, "a delivery cannot be negative")
    if (lead := numbers.get("lead_time")) is not None:
        cause = f"it must be a whole number of events, from 0 to {LONGEST_LEAD_TIME}"
        table.refuse((lead < 0) | (lead % 1 > 0) | (lead > LONGEST_LEAD_TIME), "lead_time", cause)
    check_settings(replace(table, numbers={k: v for k, v in numbers.items() if k != "on_hand"}))
    return table


def _match(history: DemandHistory, table: InputTable) -> tuple[DemandHistory, Ints]:
    """The history, with a column for each item that only the stock has, and each row's item."""
    column = table.coded["region"]
    labels = [column.labels[code] for code in column.codes]
    places = match_labels(labels, history.regions)
    new = [label for label, at in zip(labels, places, strict=True) if at < 0]
    unlisted = np.ones(len(history.regions), dtype=bool)
    unlisted[places[places >= 0]] = False
    names = np.array(history.regions)
    if len(selling := names[unlisted & (history.actuals[-RECENT:] > 0).any(axis=0)]):
        raise InputError(
            f"{table.name} has no row for {listed(selling)}, so the stock is unknown."
            f"{suggestion(str(selling[0]), new)} Add a row, with 0 if there is none, or leave the "
            "item out with --exclude-region"
        )
    if unlisted.any():
        warn(
            f"{table.name} has no row for {listed(names[unlisted])}, with no demand in the last "
            f"{RECENT} events; the stock was taken as 0"
        )
    places[places < 0] = len(names) + np.arange(len(new))
    if (repeated := np.bincount(places)[places] > 1).any():
        index = int(np.flatnonzero(repeated)[-1])
        raise table.error(index, f"{labels[index]!r} is another spelling of an earlier row's item")
    wider, in_stock = ((0, 0), (0, len(new))), history.in_stock
    return DemandHistory(
        history.events,
        (*history.regions, *new),
        np.pad(history.actuals, wider, constant_values=np.nan),
        None if in_stock is None else np.pad(in_stock, wider, constant_values=True),
    ), places


def _lead_times(column: Floats | None, keyword: int | None, items: Sequence[str]) -> Ints:
    usual = np.nan if keyword is None else whole_number(keyword, "lead_time")
    if usual > LONGEST_LEAD_TIME:
        raise InputError(f"lead_time is {usual}; it must be at most {LONGEST_LEAD_TIME} events")
    lead = (
        np.full(len(items), usual) if column is None else np.where(np.isnan(column), usual, column)
    )
    if np.isnan(lead).any():
        some = "" if column is None else f" for {listed(np.array(items)[np.isnan(lead)])}"
        raise InputError(
            f"the lead time is missing{some}: give --lead-time, or a column 'lead_time'"
        )
    return lead.astype(np.intp)


def _settings(
    table: InputTable,
    places: Ints,
    items: Sequence[str],
    numbers: dict[str, Floats],
    options: Mapping[str, Any],
) -> RegionTable:
    """The stock table's settings, and where it is blank those of the table of regions."""
    other, columns = RegionTable(), options["columns"]
    if options["regions"] is not None:
        excluded = as_labels(options["exclude_regions"])
        other = read_regions(options["regions"], items, columns=columns, exclude_regions=excluded)
    for name, values in other.numbers.items():
        if name in ("on_hand", "lower", "upper", "scale"):
            warn(f"restock does not use the column {name!r} of the table of regions")
        else:
            own = numbers.get(name, values)
            numbers[name] = np.where(np.isnan(own), values, own)

    def labels(name: str) -> dict[str, str]:
        cells = table.frame[name].to_list() if name in table.coded else []
        return {items[at]: cell for at, cell in zip(places, cells, strict=False) if cell}

    listed_products = labels("product")
    products = [listed_products.get(item, "") for item in items] if listed_products else None
    products = products or other.products or products_in_keys(items, numbers, options)
    return RegionTable(numbers, other.names | labels("name"), products)
