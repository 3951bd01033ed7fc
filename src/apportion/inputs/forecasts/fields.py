"""The columns that tables of forecasts and actuals may have, and the headers that they go by."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from apportion.tables.across import event_columns, is_dated
from apportion.tables.headers import Field, header_key, is_unnamed, locate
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
ISSUED = Field(
    "issued",
    "event",
    required=False,
    synonyms=[
        "forecast_date",
        "reference_date",
        "issue_date",
        "issue_time",
        "as_of",
        "run_date",
        "created_at",
        "made_on",
        "origin",
        "origin_date",
        "snapshot_date",
        "vintage",
    ],
)
HORIZON = optional_number(
    "horizon", "forecast_horizon steps_ahead weeks_ahead days_ahead months_ahead"
)
IN_STOCK = Field("in_stock", "label", False, ("is_in_stock",), blank=True)
STOCK_OUT = Field("stockout", "label", False, ("out_of_stock", "oos", "is_stockout"), blank=True)


def locate_keys(
    sheet: Sheet, fields: tuple[Field, ...], columns: Mapping[str, str] | None
) -> dict[str, int]:
    """The places of whichever fields the sheet has. A first column of dates needs no header."""
    places = locate(sheet, [replace(field, required=False) for field in fields], columns)
    if "event" in places or "event" in (columns or {}) or event_columns(sheet, places):
        return places
    first = header_key(sheet.headers[0])
    if 0 not in places.values() and first not in ISSUED.spellings():
        labels = sample(sheet, 0)
        indexed = (
            is_unnamed(sheet.headers[0]) or first in ("index", "y")
        ) and "region" not in places
        counted = indexed and all(re.fullmatch(r"[\d.]+", label) for label in labels)
        distinct = len(labels) == min(sheet.cells.height, 1000)
        if labels and (all(map(is_dated, labels)) or (counted and distinct)):
            return places | {"event": 0}
    longer = Field("event", "event", False, ("quarter", "year", "fiscal_year", "financial_year"))
    return places | locate(sheet, [longer], None)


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
