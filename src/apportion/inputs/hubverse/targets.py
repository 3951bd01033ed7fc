"""A hub's target data: choose the files that observe the task, with all their dated copies."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from pathlib import Path
from statistics import median

import polars as pl

from apportion.core.arrays import Floats
from apportion.core.errors import InputError, warn
from apportion.core.text import listed
from apportion.inputs.hubverse.config import HubConfig, tables_in
from apportion.inputs.hubverse.observations import CELL, Observations, TargetTable, merge_files
from apportion.inputs.hubverse.outputs import ModelOutputs
from apportion.inputs.hubverse.scale import (
    describe_scale,
    disagree,
    forecast_sizes,
    scale_ratios,
    within,
)
from apportion.inputs.hubverse.time_units import as_date
from apportion.tables.labels import fold
from apportion.tables.open import TableSource

_ORACLE = "oracle-output"
_STANDARD = ("time-series", _ORACLE)
_FOLDERS = ("target-data", "auxiliary-data/target-data-archive")
_DATE = re.compile(r"(?<!\d)(20\d\d)[-_]?(\d\d)[-_]?(\d\d)(?!\d)")
_LEAST_GAP = {"day": 0, "week": 6, "month": 27}
_VAGUE_WORDS = {"target", "data", "inc", "incident", "weekly", "week"}
# Actuals fit within the first factor of the forecasts. A table that is declared to observe the
# target is still used within the second, since every model may be far out.
_FITS, _CREDIBLE = 3.0, 20.0


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A table that may hold the actuals.

    Attributes:
        observations: Its rows.
        name: The name that its files share.
        likeness: How many words it shares with the target; None if declared to observe it.
        cells: How many of the forecast cells it has.
        ratios: Its scale against the forecasts'.
        faults: What was skipped.
        doubts: Why it may observe something else.
    """

    observations: Observations
    name: str
    likeness: int | None
    cells: int
    ratios: Floats
    faults: list[str]
    doubts: list[str]

    @property
    def standard(self) -> bool:
        return self.name in _STANDARD


def given_observations(
    source: TableSource, hub: HubConfig, outputs: ModelOutputs, columns: Mapping[str, str] | None
) -> Observations:
    """The actuals in a table of the user's own."""
    table = TargetTable(source, hub, outputs, columns)
    observations = Observations(table.sheet.origin.name, table.read())
    _warn_of_doubts(observations, scale_ratios(observations, forecast_sizes(outputs.tables)), [])
    return observations


def find_observations(
    hub: HubConfig, outputs: ModelOutputs, columns: Mapping[str, str] | None, faults: list[str]
) -> Observations | None:
    """The hub's own actuals for the task; None, with a warning that says why, if there are none."""
    search = _Search(hub, outputs, columns)
    chosen = search.choose()
    faults += [*search.unreadable, *(chosen.faults if chosen else [])]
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
    _warn_of_doubts(chosen.observations, chosen.ratios, chosen.doubts)
    return chosen.observations


def _warn_of_doubts(observations: Observations, ratios: Floats, doubts: list[str]) -> None:
    if not within(ratios[-1:], _FITS):
        doubts = [*doubts, describe_scale(ratios)]
    if doubts:
        warn(
            f"{observations.name}: {'; '.join(doubts)}. Check that it observes this target, "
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
            settled = [c for c in found if c.standard and c.cells and within(c.ratios, _FITS)]
            unversioned = all(c.observations.versions.is_empty() for c in settled)
            if name in _STANDARD or not settled or (unversioned and any(files.values())):
                found += self._candidates(name, files)
        found = self._agreeing_with_oracle(found)
        best = max((c.likeness for c in found if c.likeness is not None), default=0)
        found = [c for c in found if c.likeness in (None, best)]
        fitting = [c for c in found if within(c.ratios, _FITS)]
        credible = [c for c in found if c.likeness is None and self._is_credible(c)]
        ranked = sorted(fitting or credible, key=lambda c: (_rank(c), -c.cells))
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

    def _agreeing_with_oracle(self, found: list[_Candidate]) -> list[_Candidate]:
        """The oracle output is what the hub scores against; its other tables may be raw data."""
        fitting = [c for c in found if c.likeness is None and within(c.ratios, _FITS)]
        oracle = next((c.observations for c in fitting if c.name == _ORACLE), None)
        if oracle is None:
            return found
        astray = [c for c in found if within(c.ratios, _FITS) and disagree(c.observations, oracle)]
        self.passed += [f"{c.observations.name}: it disagrees with {oracle.name}" for c in astray]
        return [c for c in found if c not in astray]

    def _is_finer(self, observations: Observations) -> bool:
        days = sorted(filter(None, map(as_date, observations.rows["event"].unique())))
        gaps = [(later - day).days for day, later in pairwise(days)]
        return bool(gaps) and median(gaps) < _LEAST_GAP[self.outputs.unit]

    def _is_credible(self, candidate: _Candidate) -> bool:
        """A daily series that is off the scale of weekly forecasts is no mere bias of theirs."""
        return not self._is_finer(candidate.observations) and within(candidate.ratios, _CREDIBLE)

    def _candidates(self, name: str, files: Mapping[Path, date | None]) -> Iterator[_Candidate]:
        """A data set may have a column for each of several targets, so each is a candidate."""
        faults, doubts = list[str](), list[str]()
        parts: dict[tuple[str, int | None], dict[Path, pl.DataFrame]] = defaultdict(dict)
        for path, day in files.items():
            try:
                table = TargetTable(path, self.hub, self.outputs, self.columns)
                for key, rows in self._columns(table, name, day, faults):
                    parts[key][path], doubts = rows, table.doubts
            except InputError as error:
                faults.append(str(error))
        if not parts and faults:
            self._note(name, faults)
        for (header, likeness), frames in parts.items():
            try:
                rows = merge_files(frames)
            except InputError as error:
                self._note(name, [str(error)])
                continue
            if name == _ORACLE:  # Its as_of dates the final value, not the first report.
                rows = _without_lone_version(rows)
            observations = Observations(
                _title({path: files[path] for path in frames}, header), rows
            )
            cells = self.sizes.join(rows, CELL, "semi").height
            if likeness is None or cells:
                ratios = scale_ratios(observations, self.sizes)
                finer = f"it has several dates in a {self.outputs.unit}, and they are not added up"
                own = [*doubts, finer] if self._is_finer(observations) else doubts
                yield _Candidate(observations, name, likeness, cells, ratios, faults, own)

    def _note(self, name: str, faults: list[str]) -> None:
        """A standard table that cannot be read is a fault; any other need not hold actuals."""
        if name in _STANDARD:
            self.unreadable += faults
        else:
            self.passed.append(faults[0])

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


def _rank(candidate: _Candidate) -> tuple[bool, ...]:
    unversioned = candidate.observations.versions.is_empty()
    return candidate.likeness is not None, not candidate.cells, unversioned, not candidate.standard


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
    of_them = f", {dated} of them dated" if dated else ""
    copies = f" ({len(files)} files of that name{of_them})" if len(files) > 1 else ""
    return f"{column}{list(files)[-1]}{copies}"


def _shared_words(name: str, target: str) -> int:
    """Words of a target that begin a word of a file's name, as 'hosp' does 'hospital'."""
    ours, theirs = (
        {*re.findall(r"[a-z]{3,}", fold(text))} - _VAGUE_WORDS for text in (target, name)
    )
    return sum(any(word.startswith(start) for word in theirs) for start in ours)
