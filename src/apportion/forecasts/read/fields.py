"""The columns that tables of forecasts and actuals may have, and the headers that they go by."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from apportion.tables.across import is_dated
from apportion.tables.headers import Field, is_unnamed, locate
from apportion.tables.labels import MISSING, Coded, clean_labels
from apportion.tables.read import InputTable
from apportion.tables.sheet import NO_VALUE, Sheet

ONLY_REGION = "all"
"""The region of a table that holds one series, and has no column of regions."""


def optional_number(name: str, synonyms: str = "") -> Field:
    """A number column that may be absent, and may have gaps."""
    return Field(name, "number", required=False, synonyms=synonyms.split(), blank=True)


EVENT, REGION = Field("event", "event"), Field("region", "label")
SOURCE = Field("source", "label", required=False)
FORECAST = optional_number(
    "forecast",
    "prediction predicted point point_forecast estimate median mean yhat predicted_mean y_pred fit",
)
SD = optional_number("sd", "std stdev stddev standard_deviation sigma forecast_sd")
QUANTILE = optional_number(
    "quantile", "quantile_level output_type_id level percentile probability q tau"
)
VALUE = optional_number("value", "quantile_value forecast_value values demand")
OPTIONAL_ACTUAL = optional_number(
    "actual",
    "actuals observation observations observed observed_value actual_value truth "
    "oracle_value outcome realised realized obs",
)
ACTUAL = replace(OPTIONAL_ACTUAL, required=True)
CUTOFF = Field(
    "cutoff",
    "event",
    required=False,
    synonyms=("cutoff_date", "forecast_origin", "train_end"),
)
HORIZON = optional_number(
    "horizon", "forecast_horizon steps_ahead weeks_ahead days_ahead months_ahead"
)
IN_STOCK = Field("in_stock", "label", False, ("is_in_stock", "available"), blank=True)
STOCK_OUT = Field("stockout", "label", False, ("out_of_stock", "oos", "is_stockout"), blank=True)


def locate_keys(
    sheet: Sheet, fields: tuple[Field, ...], columns: Mapping[str, str] | None
) -> dict[str, int]:
    """The places of whichever fields the sheet has. A first column of dates needs no header."""
    places = locate(sheet, [replace(field, required=False) for field in fields], columns)
    indexed = is_unnamed(sheet.headers[0]) or sheet.headers[0].casefold() in ("index", "y")
    if "event" not in places and "event" not in (columns or {}) and 0 not in places.values():
        labels = sample(sheet, 0)
        dated = all(map(is_dated, labels))
        counted = (
            indexed and "region" not in places and all(re.fullmatch(r"[\d.]+", x) for x in labels)
        )
        if labels and (dated or (counted and len(labels) == min(sheet.cells.height, 1000))):
            places["event"] = 0
    return places


def sample(sheet: Sheet, place: int) -> tuple[str, ...]:
    """The distinct cells among a column's first."""
    return clean_labels(sheet.column(place).drop_nulls().head(1000), MISSING).labels


def holds_numbers(sheet: Sheet, place: int) -> bool:
    """Whether a column is empty or has some numbers, rather than only words or dates."""
    if sheet.column(place).dtype != pl.String:
        return True
    labels = [label for label in sample(sheet, place) if not label.startswith(NO_VALUE)]
    return not labels or any(not re.search(r"[^\W\d_eE]|\d[-/]\d", label) for label in labels)


def with_only_region(table: InputTable) -> InputTable:
    """Give a table its one region, if it has no column of regions."""
    if "region" in table.coded:
        return table
    region = Coded(np.zeros(len(table.coded["event"].codes), dtype=np.intp), (ONLY_REGION,))
    return replace(
        table, coded={**table.coded, "region": region}, columns=(*table.columns, "region")
    )
