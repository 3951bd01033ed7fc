"""A hub's target data: choose the files that observe the task, with all their dated copies."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl

from apportion.core.arrays import Floats
from apportion.core.errors import InputError, warn
from apportion.core.text import listed
from apportion.forecasts.hubverse.config import HubConfig, tables_in
from apportion.forecasts.hubverse.observations import CELL, Observations, TargetTable
from apportion.forecasts.hubverse.outputs import ModelOutputs
from apportion.forecasts.hubverse.periods import as_date, unit_of
from apportion.forecasts.hubverse.scale import describe_scale, forecast_sizes, scale_ratios, within
from apportion.tables.labels import fold
from apportion.tables.open import TableSource

_STANDARD = ("time-series", "oracle-output")
_FOLDERS = ("target-data", "auxiliary-data/target-data-archive")
_DATE = re.compile(r"(?<!\d)(20\d\d)[-_]?(\d\d)[-_]?(\d\d)(?!\d)")
_VAGUE_WORDS = {"target", "data", "inc", "incident", "weekly", "week"}
# Actuals fit within the first factor of the forecasts. A table that is declared to observe the
# target is still used within the second, since every model may be far out.
_FITS, _CREDIBLE = 3.0, 20.0


@dataclass(frozen=True, eq=False)
class _Candidate:
    """``likeness`` counts words shared with the target; None if declared to observe the target."""

    observations: Observations
    standard: bool
    likeness: int | None
    ratios: Floats
    faults: list[str]


def given_observations(
    source: TableSource, hub: HubConfig, outputs: ModelOutputs, columns: Mapping[str, str] | None
) -> Observations:
    """The actuals in a table of the user's own."""
    table = TargetTable(source, hub, outputs, columns)
    observations = Observations(table.sheet.origin.name, table.read())
    _warn_of_scale(observations, scale_ratios(observations, forecast_sizes(outputs.tables)))
    return observations


def find_observations(
    hub: HubConfig, outputs: ModelOutputs, columns: Mapping[str, str] | None, faults: list[str]
) -> Observations | None:
    """The hub's own actuals for the task; None, with a warning that says why, if there are none."""
    search = _Search(hub, outputs, columns)
    chosen = search.choose()
    faults += chosen.faults if chosen else search.unreadable
    passed = "".join(f". Passed over {reason}" for reason in search.passed[:4])
    if chosen is None:
        warn(
            f"{hub.root} has no target data for {outputs.task.label!r}, so there is no history to "
            f"learn from; give some with --actuals{passed}"
        )
        return None
    if passed or chosen.likeness is not None:
        warn(
            f"the actuals are read from {chosen.observations.name}; to use others, give "
            f"--actuals{passed}"
        )
    _warn_of_scale(chosen.observations, chosen.ratios)
    return chosen.observations


def _warn_of_scale(observations: Observations, ratios: Floats) -> None:
    if not within(ratios[-1:], _FITS):
        warn(
            f"{observations.name}: {describe_scale(ratios)}. Check that it observes this target, "
            "in the same unit and over the same period"
        )


class _Search:
    def __init__(
        self, hub: HubConfig, outputs: ModelOutputs, columns: Mapping[str, str] | None
    ) -> None:
        self.hub, self.outputs, self.columns = hub, outputs, columns
        self.sizes = forecast_sizes(outputs.tables)
        self.passed: list[str] = []
        self.unreadable: list[str] = []
        declared = {next(iter(each.keys.values()), each.id) for each in hub.tasks.targets}
        names = {fold(name) for name in outputs.targets | declared}
        self.rivals = names - {fold(outputs.task.target)} if outputs.task.target else set()

    def choose(self) -> _Candidate | None:
        """The best table that fits the forecasts' scale, preferring one that has versions."""
        groups, found = _data_sets(self.hub), list[_Candidate]()
        for name, files in groups.items():
            settled = [c for c in found if c.standard and within(c.ratios, _FITS)]
            if not settled or (any(files.values()) and settled[0].observations.versions.is_empty()):
                found += self._candidates(name, files)
        best = max((c.likeness for c in found if c.likeness is not None), default=0)
        found = [c for c in found if c.likeness in (None, best)]
        fitting = [c for c in found if within(c.ratios, _FITS)]
        credible = [c for c in found if c.likeness is None and self._is_credible(c)]
        ranked = sorted(fitting or credible, key=_rank)
        chosen = ranked[0] if ranked else None
        self.passed += [
            f"{c.observations.name}: {describe_scale(c.ratios)}"
            for c in found
            if c is not chosen and c not in fitting
        ]
        if chosen and chosen.likeness is not None and not chosen.standard:
            ties = [c.observations.name for c in ranked if _rank(c) == _rank(chosen)]
            if len(ties) > 1:
                self.passed.append(f"{listed(ties)}: nothing says which of them is meant")
                return None
        return chosen

    def _is_credible(self, candidate: _Candidate) -> bool:
        """A daily series that is off the scale of weekly forecasts is no mere bias of theirs."""
        days = filter(None, map(as_date, candidate.observations.rows["event"].unique()))
        finer = self.outputs.unit != "day" and unit_of(days) not in ("", "month", self.outputs.unit)
        return not finer and within(candidate.ratios, _CREDIBLE)

    def _candidates(self, name: str, files: Mapping[Path, date | None]) -> Iterator[_Candidate]:
        """A data set may have a column for each of several targets, so each is a candidate."""
        standard, faults = name in _STANDARD, list[str]()
        parts: dict[tuple[str, int | None], dict[Path, pl.DataFrame]] = defaultdict(dict)
        for path, day in files.items():
            try:
                table = TargetTable(path, self.hub, self.outputs, self.columns)
                for key, rows in self._columns(table, name, day, faults):
                    parts[key][path] = rows
            except InputError as error:
                faults.append(str(error))
        if not parts and faults:
            self.passed.append(faults[0])
            self.unreadable += faults if standard else []
        for (header, likeness), frames in parts.items():
            rows = pl.concat(frames.values()).unique(
                [*CELL, "as_of"], keep="last", maintain_order=True
            )
            if name == "oracle-output":  # Its as_of dates the final value, not the first report.
                rows = _without_lone_version(rows)
            observations = Observations(
                _title({path: files[path] for path in frames}, header), rows
            )
            if likeness is None or rows.join(self.sizes, CELL).height:
                ratios = scale_ratios(observations, self.sizes)
                yield _Candidate(observations, standard, likeness, ratios, faults)

    def _columns(
        self, table: TargetTable, name: str, day: date | None, faults: list[str]
    ) -> Iterator[tuple[tuple[str, int | None], pl.DataFrame]]:
        if table.sheet.cells.is_empty():
            return
        standard, target = name in _STANDARD, self.outputs.task.target
        if "actual" in table.places and (table.names_target or (standard and not self.rivals)):
            yield ("", None), table.read(None, day, faults)
            return
        headers, errors = table.value_columns(), []
        for header in headers:
            words = f"{name} {header}"
            ours = _shared_words(words, target)
            theirs = max((_shared_words(words, rival) for rival in self.rivals), default=0)
            known = "actual" in table.places
            named = ours > 0 if known else _shared_words(header, target) > 0
            if ours >= theirs and (named or (known and (standard or not self.rivals))):
                try:
                    yield ("" if known else header, ours), table.read(header, day, faults)
                except InputError as error:
                    errors.append(error)
        if errors:
            raise errors[0]
        if "actual" not in table.places and (standard or table.names_target):
            table.read(None, day)  # Raises the error that asks for --column actual=HEADER.


def _rank(candidate: _Candidate) -> tuple[bool, bool, bool]:
    unversioned = candidate.observations.versions.is_empty()
    return candidate.likeness is not None, unversioned, not candidate.standard


def _without_lone_version(rows: pl.DataFrame) -> pl.DataFrame:
    lone = not rows.select(pl.struct(CELL).is_duplicated().any()).item()
    return rows.with_columns(as_of=pl.lit(None, pl.String)) if lone else rows


def _data_sets(hub: HubConfig) -> dict[str, dict[Path, date | None]]:
    """Files with one name, but for a date or 'latest', and each one's date; the standard first.

    Within a set, the file that is to be believed most comes last.
    """
    groups: dict[str, dict[Path, date | None]] = {name: {} for name in _STANDARD}
    for folder in reversed(_FOLDERS):
        for path in sorted(tables_in(hub.root / folder), key=lambda p: -len(p.parts)):
            parts = [p for p in path.relative_to(hub.root / folder).parts if "=" not in p]
            found = [m for part in parts for m in _DATE.findall(part)]
            top, own = (
                _plain_name(path.relative_to(hub.root / folder).parts[0]),
                _plain_name(path.name),
            )
            groups.setdefault(top if top in _STANDARD else own, {})[path] = (
                as_date("-".join(found[-1])) if found else None
            )
    return groups


def _plain_name(name: str) -> str:
    words = re.findall(r"[^\W_]+", _DATE.sub("", name.partition(".")[0]).casefold())
    return "-".join(word for word in words if word != "latest")


def _title(files: Mapping[Path, date | None], header: str) -> str:
    column = f"column {header!r} of " if header else ""
    dated = sum(day is not None for day in files.values())
    copies = f" ({len(files)} files of that name, {dated} of them dated)" if len(files) > 1 else ""
    return f"{column}{list(files)[-1]}{copies}"


def _shared_words(name: str, target: str) -> int:
    """Words of a target that begin a word of a file's name, as 'hosp' does 'hospital'."""
    ours, theirs = (
        {*re.findall(r"[a-z]{3,}", fold(text))} - _VAGUE_WORDS for text in (target, name)
    )
    return sum(any(word.startswith(start) for word in theirs) for start in ours)
