"""A hub's target data: find the file that observes the chosen target, and read its vintages."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import polars as pl

from apportion.core.errors import warn
from apportion.forecasts.hubverse.config import HubConfig, tables_in
from apportion.forecasts.hubverse.outputs import TARGET, ModelTask, other_tasks
from apportion.forecasts.read.actuals import ACTUAL, locate_actuals
from apportion.forecasts.read.layouts import EVENT, REGION
from apportion.tables.headers import Field, locate, wanted_headers
from apportion.tables.labels import clean_labels, fold
from apportion.tables.open import TableSource, open_sheet
from apportion.tables.read import InputTable, clean_table, read_table
from apportion.tables.sheet import Sheet

_AS_OF = Field("as_of", "event", False, ("issue", "version", "vintage"))
_TYPE = Field("output_type", "label", required=False)
_FIELDS = (TARGET, _AS_OF, _TYPE, EVENT, REGION, replace(ACTUAL, required=False))
_STANDARD = ("time-series", "oracle-output")
_VAGUE_WORDS = {"target", "data", "inc", "incident", "weekly", "week"}


def find_observations(
    hub: HubConfig, task: ModelTask, n_targets: int, columns: Mapping[str, str] | None
) -> InputTable | None:
    """The first of the hub's tables that has rows for the task; None, with a warning, if none."""
    for paths in _candidates(hub.root / "target-data", task, n_targets):
        parts = [read_observations(path, hub, task, columns) for path in paths]
        if parts := [part for part in parts if len(part.numbers["actual"])]:
            return parts[0] if len(parts) == 1 else _stacked(parts, str(hub.root / "target-data"))
    warn(
        f"{hub.root} has no target data for {task.label!r}, so there is no history to learn "
        "from; give some with --actuals"
    )
    return None


def _candidates(folder: Path, task: ModelTask, n_targets: int) -> Iterator[list[Path]]:
    """The standard files, each perhaps a folder of parts, and then one named like the target."""
    files = tables_in(folder)
    stems = {path: path.relative_to(folder).parts[0].partition(".")[0] for path in files}
    for standard in _STANDARD:
        yield [path for path in files if stems[path].replace("_", "-") == standard]
    others = [
        p for p in files if p.parent == folder and stems[p].replace("_", "-") not in _STANDARD
    ]
    likeness = {path: _shared_words(stems[path], task.target) for path in others}
    best = [path for path in others if likeness[path] == max(likeness.values())]
    if len({stems[path] for path in best}) == 1 and (likeness[best[0]] or n_targets == 1):
        yield best[:1]


def _shared_words(name: str, target: str) -> int:
    """Words of a target that begin a word of a file's name, as 'hosp' does 'hospital'."""
    ours, theirs = (
        {*re.findall(r"[a-z]{3,}", fold(text))} - _VAGUE_WORDS for text in (target, name)
    )
    return sum(any(word.startswith(start) for word in theirs) for start in ours)


def read_observations(
    source: TableSource, hub: HubConfig, task: ModelTask, columns: Mapping[str, str] | None
) -> InputTable:
    """The task's event, region, actual and perhaps as_of, from one table. Rows may repeat."""
    sheet = _with_partitions(open_sheet(source, "actuals", wanted_headers(_FIELDS, columns)))
    places = locate_actuals(sheet, columns, locate(sheet, _FIELDS, columns))
    wanted = {places[name]: values for name, values in _wanted(task).items() if name in places}
    others = other_tasks(sheet, hub, places)
    wanted |= {others[name]: {fold(value)} for name, value in task.others if name in others}
    keep = np.ones(sheet.cells.height, dtype=bool)
    for place, values in wanted.items():
        keep &= clean_labels(sheet.column(place)).among(values)
    return clean_table(sheet.filter(keep), [EVENT, REGION, ACTUAL, _AS_OF], places)


def _wanted(task: ModelTask) -> dict[str, set[str]]:
    # An oracle's pmf and cdf rows hold 0 or 1, not the observation.
    kinds = {"output_type": {"quantile", "sample", "median", "mean"}}
    return kinds | {"target": {fold(task.target)}} if task.target else kinds


def _with_partitions(sheet: Sheet) -> Sheet:
    """Add the columns that are held in folder names, such as as_of=2025-01-04."""
    inside = (
        sheet.origin.name.rpartition("target-data")[2] if "target-data" in sheet.origin.name else ""
    )
    for name, _, value in (part.partition("=") for part in Path(inside).parent.parts):
        if value and name not in sheet.headers:
            cells = sheet.cells.with_columns(pl.lit(unquote(value)).alias(f"folder {name}"))
            sheet = replace(sheet, headers=(*sheet.headers, name), cells=cells)
    return sheet


def _stacked(parts: list[InputTable], name: str) -> InputTable:
    frame = pl.concat([part.frame for part in parts], how="diagonal")
    return read_table(frame, [EVENT, REGION, ACTUAL, _AS_OF], name=f"the parts of {name}, joined")
