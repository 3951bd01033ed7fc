"""Tables by region: the settings of each, and an earlier plan."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.errors import InputError, warn
from apportion.core.text import listed
from apportion.inputs.region_codes import match_rows
from apportion.tables.headers import header_key
from apportion.tables.keys import with_region_columns
from apportion.tables.labels import match_labels
from apportion.tables.read import Field, InputTable, TableSource, read_table

_REGION = Field("region", "label", synonyms=("code", "id"))
_NAME = Field("name", "label", False, ("location_name", "region_name", "label"), blank=True)
PRODUCT = Field("product", "label", False, ("item", "commodity", "resource"), blank=True)
_SYNONYMS = {
    "under": "under_cost cost_under underage underage_cost shortage_cost shortfall_cost",
    "over": "over_cost cost_over overage overage_cost surplus_cost excess_cost holding_cost",
    "service_level": "",
    "minimum": "min min_allocation minimum_allocation floor",
    "maximum": "max max_allocation maximum_allocation cap capacity ceiling",
    "lower": "lower_bound min_demand",
    "upper": "upper_bound max_demand",
    "scale": "",
    "on_hand": "stock_on_hand stock inventory current_stock",
    "pack": "pack_size case_size case_pack units_per_pack",
    "price": "unit_price unit_cost",
    "move_cost": "moving_cost transfer_cost",
}
SETTINGS = [
    Field(name, "number", False, others.split(), blank=True, infinite=name in ("maximum", "upper"))
    for name, others in _SYNONYMS.items()
]


@dataclass(frozen=True, eq=False)
class RegionTable:
    """What a table of regions says, in the order of the panel's regions.

    Attributes:
        numbers: The columns of ``SETTINGS`` that it has, NaN where blank or unlisted.
        names: {region: its longer name}, where there is one.
        products: Each region's product, if it has that column.
    """

    numbers: dict[str, Floats] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    products: list[str] | None = None


def read_regions(
    source: TableSource,
    regions: Sequence[str],
    *,
    columns: Mapping[str, str] | None = None,
    exclude_regions: Sequence[str] = (),
) -> RegionTable:
    """Read the settings of these regions.

    Rows for others are ignored, unless they look like a slip and are not in ``exclude_regions``.
    """
    fields = [_REGION, _NAME, PRODUCT, *SETTINGS]
    table = read_table(source, fields, name="regions", columns=columns, settings=True)
    if len(table.columns) == 1:
        known = ", ".join(each.name for each in fields[1:])
        warn(f"{table.name} sets nothing, as it has none of the columns {known}")
    matched = match_rows(table, "region", regions, exclude_regions)
    _warn_of_unplanned_stock(table, [*regions, *exclude_regions])
    table = matched.without_duplicates(["region"])
    check_settings(table)
    places = table.coded["region"].codes
    numbers = {name: np.full(len(regions), np.nan) for name in table.numbers}
    for name, values in table.numbers.items():
        numbers[name][places] = np.where(np.isinf(values), np.nan, values)
    unlisted = np.setdiff1d(np.arange(len(regions)), places)
    if numbers and len(unlisted):
        warn(f"{table.name} has no row for {listed(regions[i] for i in unlisted)}; defaults apply")
    if len(blank := places[np.isnan(table.numbers.get("on_hand", 0 * places))]):
        warn(f"{table.name}: on_hand is blank for {listed(regions[i] for i in blank)}; 0 is used")

    def labels(name: str) -> dict[str, str]:
        cells = table.frame[name].to_list() if name in table.coded else [None] * len(places)
        return {regions[at]: cell for at, cell in zip(places, cells, strict=True) if cell}

    products = labels("product")
    by_place = [products.get(region, "") for region in regions] if products else None
    return RegionTable(numbers, labels("name"), by_place)


def _warn_of_unplanned_stock(table: InputTable, known: Sequence[str]) -> None:
    """A longer list of regions is no fault, but stock that the plan cannot see may be."""
    if "on_hand" not in table.numbers:
        return
    column = table.coded["region"]
    strange = match_labels(column.labels, known)[column.codes] < 0
    if len(rows := np.flatnonzero(strange & (table.numbers["on_hand"] > 0))):
        warn(
            f"{table.name}, row {table.origin.row(int(rows[0]))}: there is no forecast for "
            f"{listed(column[row] for row in rows.tolist())}, so the stock there is left out"
        )


def check_settings(table: InputTable) -> None:
    """Refuse a value of ``SETTINGS`` that cannot be meant, naming its row."""
    numbers = table.numbers
    for name in _SYNONYMS.keys() & numbers.keys() - {"lower"}:
        values = numbers[name]
        if name in ("scale", "pack"):
            table.refuse(values <= 0, name, "it must be above 0")
        elif name == "service_level":
            table.refuse((values <= 0) | (values >= 1), name, "it must lie between 0 and 1")
        table.refuse(values < 0, name, "it cannot be negative")
    if not (blank := np.isnan(numbers.get("price", np.zeros(0)))).all() and blank.any():
        row = int(blank.argmax())
        raise table.error(row, "the price is blank; with prices, every region needs one")
    for low, high in (("minimum", "maximum"), ("lower", "upper")):
        if low in numbers and high in numbers:
            table.refuse(numbers[low] > numbers[high], low, f"it cannot be above the {high}")


def products_in_keys(
    regions: Sequence[str], columns: Mapping[str, str], supplies: Iterable[str], moves: bool
) -> list[str] | None:
    """Each region's product, where one of several key columns holds it.

    That is the column given as the product, or called so, or holding every product with a supply.
    """
    keys = with_region_columns(pl.DataFrame({"region": list(regions)}), columns).drop("region")
    given = columns.get("product")
    spellings = [header_key(given)] if given else [*PRODUCT.spellings(), "sku"]
    supplied = {str(name).casefold() for name in supplies}
    found = [key for key in keys if header_key(key.name) in spellings]
    found += [key for key in keys if supplied and supplied <= set(key.str.to_lowercase())]
    if not found and keys.width and moves:
        raise InputError(
            "stock is moved only within a product, and it is not clear which of "
            f"{listed(keys.columns)} names that: use --column product=HEADER"
        )
    return found[0].to_list() if found else None


def read_previous(
    source: TableSource, regions: Sequence[str], columns: Mapping[str, str] | None
) -> dict[str, float]:
    """{region: allocation} of an earlier plan: the last one, if the table holds several."""
    fields = [_REGION, Field("allocation", "number"), Field("event", "event", False)]
    table = read_table(source, fields, name="previous", columns=columns)
    if "event" in table.coded:
        events = table.coded["event"].codes
        table = table.take(np.flatnonzero(events == events.max(initial=0)))
    table = table.without_duplicates(["region"])
    column = table.coded["region"]
    places = match_labels(column.labels, regions)
    if not (places[column.codes] >= 0).any():
        raise InputError(
            f"{table.name} has none of this plan's regions, such as {listed(regions, 3)}"
        )
    names = [regions[at] if at >= 0 else own for at, own in zip(places, column.labels, strict=True)]
    amounts = table.numbers["allocation"].tolist()
    return {names[code]: amount for code, amount in zip(column.codes, amounts, strict=True)}
