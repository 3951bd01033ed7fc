"""Read the observations of one task from a table of target data."""

import re
from calendar import SATURDAY
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from apportion.core.errors import InputError
from apportion.core.text import counted
from apportion.inputs.forecasts.fields import ACTUAL, ONLY_REGION
from apportion.inputs.hubverse import columns as hub_columns
from apportion.inputs.hubverse.columns import dates, labels, places_of, usual_headers
from apportion.inputs.hubverse.config import HubConfig
from apportion.inputs.hubverse.output_types import OUTPUT_TYPES
from apportion.inputs.hubverse.outputs import ModelOutputs
from apportion.inputs.hubverse.time_units import as_date, shift, unit_of
from apportion.tables.events import event_key
from apportion.tables.headers import Field
from apportion.tables.labels import clean_labels, fold, label_key
from apportion.tables.open import TableSource
from apportion.tables.read import InputTable, clean_table
from apportion.tables.sheet import Origin, Sheet

CELL = ("event", "key")
"""The columns that name a cell: its date, and its region's label in any spelling."""

_MOST_CONFLICTS = 0.25
_VALUES = ("value", "demand", "count", "cases", "admissions", "y")
_VERSIONS = ("as_of", "as_of_date", "issue", "issue_date", "version", "version_date", "vintage")


@dataclass(frozen=True, eq=False)
class Observations:
    """One task's actuals, in every version that was kept.

    Attributes:
        name: What messages call their file or files.
        rows: Event, region, key, actual, row (its number in its file) and as_of, which is null
            in a table with no date. Each cell has one row for each as_of.
    """

    name: str
    rows: pl.DataFrame

    @cached_property
    def versions(self) -> pl.DataFrame:
        """The rows that have a date of publication and a number, oldest first."""
        return self.rows.drop_nulls(["as_of", "actual"]).sort("as_of", maintain_order=True)

    @cached_property
    def newest(self) -> pl.DataFrame:
        """Each cell's newest row, if it has a number. A table with no date counts as the newest."""
        ordered = self.rows.sort("as_of", nulls_last=True, maintain_order=True)
        return ordered.unique(CELL, keep="last", maintain_order=True).drop_nulls("actual")

    def latest(self) -> InputTable:
        """The newest rows, as a table of actuals."""
        rows = self.newest
        coded = {name: clean_labels(rows[name]) for name in ("event", "region")}
        origin = Origin(self.name, 0, rows["row"].to_numpy())
        return InputTable(origin, coded, {"actual": rows["actual"].to_numpy()}, (*coded, "actual"))


class TargetTable:
    """A table of target data, cut to the rows of one task.

    Attributes:
        doubts: Why the rows may observe something else, each worded to follow the file's name.
    """

    def __init__(
        self,
        source: TableSource,
        hub: HubConfig,
        outputs: ModelOutputs,
        columns: Mapping[str, str] | None,
    ) -> None:
        roles = hub.tasks.roles
        declared = "" if hub.date_column in roles["round"] else hub.date_column
        events = [declared, *roles["event"], "truth_date", "time_value"]
        headers = {
            "target": roles["target"],
            "as_of": _VERSIONS if hub.versioned else _VERSIONS[:1],
            "output_type": ("output_type",),
            "horizon": roles["horizon"],
            "event": [*filter(None, events), *usual_headers("event")],
            "round": roles["round"],
            "region": usual_headers("region"),
            "actual": ["observation", "oracle_value", *ACTUAL.spellings(), *_VALUES],
        }
        self.outputs = outputs
        self.doubts: list[str] = []
        sheet, self.places = hub_columns.open_table(source, hub, headers, columns)
        self.sheet = self._of_task(sheet, hub)

    @property
    def names_target(self) -> bool:
        """Whether a column says which target each row observes."""
        return "target" in self.places

    def value_columns(self) -> list[str]:
        """The header of the observations; if none is known as that, each header with no role."""
        if "actual" in self.places:
            return [self.sheet.headers[self.places["actual"]]]
        return [h for at, h in enumerate(self.sheet.headers) if at not in self.places.values()]

    def read(
        self, header: str | None = None, as_of: date | None = None, faults: list[str] | None = None
    ) -> pl.DataFrame:
        """The rows of ``Observations``. ``as_of`` dates those that have no date of their own.

        Given ``faults``, a few conflicting rows are noted there and left out.
        """
        sheet, places = self.sheet, dict(self.places)
        if header is not None:
            places["actual"] = places_of(sheet, [header])[header]
        events = self._events()
        hub_columns.require(sheet, places, "actual")
        regions = self._regions()
        numbers = clean_table(sheet, [Field("actual", "number", blank=True)], places).numbers
        origin = sheet.origin
        kept = np.arange(sheet.cells.height) if origin.kept is None else origin.kept
        rows = pl.DataFrame(
            {
                "event": events,
                "region": regions,
                "actual": pl.Series(numbers["actual"], nan_to_null=True),
                "row": origin.first_row + kept,
                "as_of": self._versions(),
            }
        )
        rows = rows.drop_nulls(["event", "region"]).with_columns(
            pl.col("as_of").fill_null(pl.lit(as_of and str(as_of), dtype=pl.String)),
            key=region_keys(regions),
        )
        return _on_forecast_dates(_distinct(rows, origin.name, faults), self.outputs)

    def _of_task(self, sheet: Sheet, hub: HubConfig) -> Sheet:
        task, places = self.outputs.task, self.places
        keep = np.ones(sheet.cells.height, dtype=bool)
        metadata = hub.tasks.metadata(task.target, task.others)
        names = [name for name in (task.target, metadata.id if metadata else "") if name]
        if names and "target" in places:
            same = labels(sheet, places["target"]).among(set(map(fold, names)))
            if task.target or same.any():
                keep &= same
            else:
                self.doubts.append(f"its target column never says {names[0]!r}")
        if "output_type" in places:  # An oracle's pmf and cdf rows hold 0 or 1.
            keep &= labels(sheet, places["output_type"]).among({"", *OUTPUT_TYPES})
        given = dict(task.others)
        others = hub_columns.other_tasks(sheet, hub, places)
        keys = metadata.keys if metadata else {}
        self.doubts += [
            f"it has no column {name}, so nothing says that it observes {value!r}"
            for name, value in task.others
            if name not in (*others, *keys, "scenario_id")  # Every scenario has one outcome.
            and len(hub.tasks.values.get(name, ())) != 1
        ]
        for name, column in others.items():
            same = column.among({fold(given.get(name, ""))})
            if name in given or (keep & same).any():
                keep &= same
        return sheet.filter(keep)

    def _events(self) -> pl.Series:
        sheet, places = self.sheet, self.places
        if "event" not in places and {"round", "horizon"} <= set(places):
            table = clean_table(sheet, [Field("horizon", "number")], places)
            days, unit = dates(sheet, places["round"]).series(""), self.outputs.unit
            pairs = zip(map(as_date, days), table.numbers["horizon"].clip(-999, 999), strict=True)
            return pl.Series([d and str(shift(d, int(h), unit)) for d, h in pairs], dtype=pl.String)
        place = places.get("event", places.get("round"))
        if place is None:
            spare = [at for at in range(len(sheet.headers)) if at not in places.values()]
            dated = [at for at in spare if sheet.cells.height and as_date(sheet.column(at)[0])]
            if len(dated) != 1:
                hub_columns.require(sheet, places, "event")
            place = dated[0]
        column = clean_table(sheet, [Field("event", "event", blank=True)], {"event": place})
        events = column.coded["event"]
        days_only = [re.sub(r"(?<=^.{10})[T ].*", "", event_key(x).upper()) for x in events.labels]
        return events.renamed(days_only, sorted(set(days_only))).series("event")

    def _regions(self) -> pl.Series:
        forecast = self.outputs.regions
        located = "region" in self.places and forecast != {ONLY_REGION}
        if len(forecast) == 1 and not located:
            return hub_columns.constant(self.sheet, min(forecast)).series("region")
        hub_columns.require(self.sheet, self.places, "region")
        return clean_labels(self.sheet.column(self.places["region"])).series("region")

    def _versions(self) -> pl.Series:
        """A column that is not called as_of gives versions only if it holds dates."""
        if (place := self.places.get("as_of")) is not None:
            if places_of(self.sheet, ["as_of"]):
                return dates(self.sheet, place).series("as_of")
            with suppress(InputError):
                return dates(self.sheet, place).series("as_of")
        return labels(self.sheet, None).series("as_of")


def region_keys(regions: Sequence[str] | pl.Series) -> pl.Expr:
    """The column ``key``, from the column ``region`` that holds these labels."""
    distinct = pl.Series(regions, dtype=pl.String).unique().drop_nulls().to_list()
    keys = {label: label_key(label) for label in distinct}
    return pl.col("region").replace(keys) if keys else pl.col("region")


def merge_files(frames: Mapping[Path, pl.DataFrame]) -> pl.DataFrame:
    """The rows of several files as one table, in which a later file outranks an earlier one.

    Files that lie equally deep and often conflict hold different series, so they are refused.
    """
    version = [*CELL, "as_of"]
    paths = list(frames)
    rows = pl.concat(
        frame.with_columns(file=at, depth=len(path.parts))
        for at, (path, frame) in enumerate(frames.items())
    )
    peers = rows.drop_nulls("actual").unique([*version, "depth", "actual"], maintain_order=True)
    cell = pl.struct(*version, "depth")
    clashes = peers.filter(cell.is_duplicated())
    if clashes.height > peers.height * _MOST_CONFLICTS:
        first, second = clashes.filter(cell == cell.first())[:2].to_dicts()
        raise InputError(
            f"{paths[first['file']]} and {paths[second['file']]}: they disagree, as on event "
            f"{first['event']!r}, region {first['region']!r}, and nothing says which is meant"
        )
    return rows.unique(version, keep="last", maintain_order=True).drop("file", "depth")


def _distinct(rows: pl.DataFrame, name: str, faults: list[str] | None) -> pl.DataFrame:
    """Many conflicts mean that the table holds several series, so it is refused."""
    version = pl.struct(*CELL, "as_of")
    numbered = pl.col("actual").is_not_null()
    rows = rows.filter(numbered | ~numbered.any().over(version))
    rows = rows.unique([*CELL, "as_of", "actual"], keep="first", maintain_order=True)
    clashes = rows.filter(version.is_duplicated())
    if clashes.is_empty():
        return rows
    first, second = clashes.filter(version == version.first())[:2].to_dicts()
    fault = (
        f"{name}, row {second['row']}: conflicting duplicate: event {first['event']!r}, region "
        f"{first['region']!r} is also in row {first['row']}"
    )
    if faults is None or clashes.height > rows.height * _MOST_CONFLICTS:
        raise InputError(fault)
    faults.append(f"{fault} ({counted(clashes.height, 'row')} conflict in all)")
    return rows.filter(~version.is_duplicated())


def _on_forecast_dates(rows: pl.DataFrame, outputs: ModelOutputs) -> pl.DataFrame:
    """Give the rows the forecasts' dates, where the two date the same periods differently.

    A month may be dated by any of its days. A hub that counts weeks from a Sunday, and gives no
    dates, means the week that ends on the Saturday before.
    """
    events = {each.event for each in outputs.submissions}
    days = {day for label in rows["event"].unique() if (day := as_date(label))}
    moved: dict[date, date] = {}
    if outputs.unit == "month" and unit_of(days) in ("", "month"):
        months = {(event.year, event.month): event for event in sorted(events)}
        moved = {day: months.get((day.year, day.month), day) for day in days}
    elif outputs.unit == "week" and not outputs.dates_given and not events & days:
        moved = {day: shift(day, 1, "day") for day in days if day.weekday() == SATURDAY}
    renamed = {
        str(old): str(new) for old, new in moved.items() if new in events and old not in events
    }
    return rows.with_columns(pl.col("event").replace(renamed)) if renamed else rows
