"""From a model's quantile, sample, median or mean rows to forecasts."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from apportion.core.errors import InputError
from apportion.forecasts.levels import LEVELS
from apportion.inputs.forecasts.fields import ONLY_REGION
from apportion.inputs.forecasts.quantiles import KEYS, POINT, ForecastRows, gather
from apportion.inputs.forecasts.stack import quantile_slots
from apportion.inputs.hubverse.columns import constant, labels
from apportion.tables.headers import Field
from apportion.tables.labels import Coded
from apportion.tables.read import InputTable, clean_table
from apportion.tables.sheet import Sheet

OUTPUT_TYPES = ("quantile", "sample", "median", "point", "mean")
"""In order of preference, where a model gives more than one for the same forecast."""


def read_forecasts(
    sheet: Sheet, places: Mapping[str, int], model: str, event: str
) -> Iterator[ForecastRows]:
    """One event's forecasts, each region's in the best output type that it has."""
    fields = [Field("region", "label"), Field("value", "number", blank=True)]
    table = clean_table(sheet, fields, places)
    regions = table.coded.get("region") or constant(sheet, ONLY_REGION)
    keys = {"event": constant(sheet, event), "region": regions, "source": constant(sheet, model)}
    table = replace(table, coded=keys)
    kinds = labels(sheet, places["output_type"])
    waiting = ~np.isnan(table.numbers["value"])
    for kind in OUTPUT_TYPES:
        rows = waiting & kinds.among({kind})
        if rows.any():
            yield _forecast_rows(kind, table.take(np.flatnonzero(rows)), sheet.filter(rows), places)
            waiting &= ~np.isin(regions.codes, regions.codes[rows])


def _forecast_rows(
    kind: str, table: InputTable, sheet: Sheet, places: Mapping[str, int]
) -> ForecastRows:
    values = table.numbers["value"]
    if kind not in ("quantile", "sample"):
        return gather(
            table.origin, table.coded, np.array([POINT]), np.zeros(len(values), np.intp), values
        )
    if "output_type_id" not in places:
        raise InputError(f"{table.name} has {kind} rows, but no column output_type_id")
    if kind == "sample":
        return _sample_rows(table, labels(sheet, places["output_type_id"]))
    levels = clean_table(
        sheet, [Field("quantile", "number")], {"quantile": places["output_type_id"]}
    )
    return gather(table.origin, table.coded, *quantile_slots(levels), values)


def _sample_rows(table: InputTable, draws: Coded) -> ForecastRows:
    """Each forecast's samples, reduced to their quantiles on the grid."""
    keys = ["event", "region", "sample"]
    table = replace(table, coded={**table.coded, "sample": draws}, columns=(*keys, "value"))
    if draws.labels:  # Some hubs number their samples in columns of their own.
        table = table.without_duplicates(keys)
    cells = table.coded["region"].codes
    order = np.lexsort((table.numbers["value"], cells))
    _, starts, sizes = np.unique(cells[order], return_index=True, return_counts=True)
    ranks = (starts[:, None] + (sizes[:, None] - 1) * LEVELS).ravel()
    values = np.interp(ranks, np.arange(len(order)), table.numbers["value"][order])
    rows = table.take(order[ranks.astype(np.intp)])
    slots = np.tile(np.arange(len(LEVELS)), len(starts))
    return gather(
        rows.origin, {key: rows.coded[key] for key in KEYS}, LEVELS.round(6), slots, values
    )
