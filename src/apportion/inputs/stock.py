"""Read a table of stock, and match it to a history."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from apportion.core.arrays import Floats, Ints, whole_number
from apportion.core.errors import InputError, warn
from apportion.core.text import listed
from apportion.forecasts.history import DemandHistory
from apportion.inputs.doubts import RECENT
from apportion.inputs.regions import (
    PRODUCT,
    SETTINGS,
    RegionTable,
    check_settings,
    read_regions,
)
from apportion.inputs.settings import Reading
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

    @property
    def position(self) -> Floats:
        """The stock on hand and on its way."""
        return self.on_hand + self.arriving.sum(axis=0)


@dataclass(frozen=True, eq=False)
class StockTable:
    """A history, and each of its items' stock, lead time and settings."""

    history: DemandHistory
    stock: Stock
    lead_time: Ints
    settings: RegionTable


def read_stock(
    source: TableSource,
    past: DemandHistory,
    reading: Reading,
    *,
    lead_time: int | None,
    backorders: bool,
    regions: TableSource | None,
) -> StockTable:
    """Read the stock, and any table of ``regions``. The history gains the items that it lacks."""
    table = _read_stock(source, reading, backorders)
    past, places = _match(past, table)
    items = past.regions

    def by_item(values: Floats, absent: float) -> Floats:
        spread = np.full(len(items), absent)
        spread[places] = np.where(np.isfinite(values), values, absent)
        return spread

    numbers = {name: by_item(values, np.nan) for name, values in table.numbers.items()}
    lead = _lead_times(numbers.pop("lead_time", None), lead_time, items)
    due = {int(name.removeprefix("arriving_")): name for name in numbers if "arriving_" in name}
    arriving = np.zeros((max([*due, lead.max() + 1]), len(items)))
    for event, name in due.items():
        arriving[event - 1] = np.nan_to_num(numbers.pop(name))
    late = (arriving * (np.arange(len(arriving))[:, None] > lead)).any(axis=0)
    if late.any():
        warn(
            f"{table.name}: a delivery of {listed(np.array(items)[late])} comes later than today's "
            "order would. It cannot meet the demand before it, so it is not taken off the order; "
            "it only makes a surplus wait longer. Check the lead time"
        )
    held = Stock(np.nan_to_num(numbers.pop("on_hand")), arriving)
    settings = _settings(table, places, items, numbers, regions, reading)
    return StockTable(past, held, lead, settings)


def _read_stock(source: TableSource, reading: Reading, backorders: bool) -> InputTable:
    columns = reading.columns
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
    excluded = match_labels(regions.labels, reading.exclude_regions) >= 0
    table = table.take(np.flatnonzero(~excluded[regions.codes]))
    numbers = table.numbers
    if not backorders:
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
    regions: TableSource | None,
    reading: Reading,
) -> RegionTable:
    """The stock table's settings, and where it is blank those of the table of regions."""
    other, columns = RegionTable(), reading.columns
    if regions is not None:
        excluded = reading.exclude_regions
        other = read_regions(regions, items, columns=columns, exclude_regions=excluded)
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
    return RegionTable(numbers, other.names | labels("name"), products or other.products)
