"""What tasks.json defines: each column's role, the targets, and the rounds with their deadlines.

Versions 2 to 6 of the hubverse schema agree on these parts. Any of them may be missing.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from apportion.inputs.hubverse.time_units import UNITS, as_date
from apportion.tables.labels import fold

# The task IDs to which the hubverse gives a meaning, by role, best first.
_STANDARD = {
    "round": ("reference_date", "origin_date", "forecast_date", "nowcast_date"),
    "event": ("target_end_date", "target_date"),
    "target": ("target", "target_variable", "outcome_measure"),
    "horizon": ("horizon",),
}
_STANDARD_OTHERS = ("age_group", "scenario_id", "target_outcome")
_YEAR_AND_WEEK = re.compile(r"(19|20)\d\d-?(E?W)?[0-5]\d")


@dataclass(frozen=True)
class TargetMetadata:
    """One target: its ID, its longer name, its values in the task columns, and its time unit."""

    id: str
    name: str
    keys: Mapping[str, str]
    unit: str


@dataclass(frozen=True)
class RoundRules:
    """One entry of ``rounds``, which may stand for many rounds.

    Attributes:
        ids: What its files' names start with, unless that is a date in a task column.
        dates: The round dates that it lists.
        due: The deadline, or the days to it from the date in the column ``relative_to``.
        relative_to: A task column.
        last_data_date: The date of the latest data that its models could use.
    """

    ids: frozenset[str] = frozenset()
    dates: frozenset[date] = frozenset()
    due: date | int = 0
    relative_to: str = ""
    last_data_date: date | None = None

    def deadline(self, day: date) -> date:
        """When the round was due, given its date in the column ``relative_to``.

        One late deadline for many dates, as in a retrospective hub, gives none of them more time.
        """
        if not isinstance(self.due, date):
            return day + timedelta(days=self.due)
        return self.due if len(self.dates or self.ids) == 1 else min(self.due, day)


@dataclass(frozen=True)
class HubTasks:
    """A hub's modelling tasks.

    Attributes:
        roles: The headers that may hold the round, event, target and horizon, best first.
        others: The task columns with no such role that tell series apart, such as age_group.
        values: The values that each task column may take, in lower case; empty if not listed.
        targets: Their metadata.
        rounds: Their rules.
    """

    roles: Mapping[str, tuple[str, ...]]
    others: tuple[str, ...]
    values: Mapping[str, frozenset[str]]
    targets: tuple[TargetMetadata, ...]
    rounds: tuple[RoundRules, ...]

    def rules(self, file_name: str, day: date) -> RoundRules:
        """The rules of a file's round. A round that is not listed gets the earliest deadline."""
        listed = [r for r in self.rounds if day in r.dates]
        unlisted = [r for r in self.rounds if not r.dates and not r.ids]
        relative = [
            RoundRules(due=r.due, relative_to=r.relative_to)
            for r in self.rounds
            if isinstance(r.due, int)
        ]
        fitting = self._named(file_name) or listed or unlisted or relative or [RoundRules()]
        return min(fitting, key=lambda rules: rules.deadline(day))

    def due_date(self, file_name: str) -> date | None:
        """The deadline of the round that a file is named after, if tasks.json gives a date."""
        return min((r.due for r in self._named(file_name) if isinstance(r.due, date)), default=None)

    def _named(self, file_name: str) -> list[RoundRules]:
        return [r for r in self.rounds if any(file_name.startswith(f"{x}-") for x in r.ids)]

    def allows(self, role: str, value: str) -> bool:
        """Whether a value is among those listed for a role's column, or none is listed."""
        listed = [self.values[name] for name in self.roles[role] if self.values.get(name)]
        return not listed or any(fold(value) in values for values in listed)

    def metadata(self, target: str, others: Sequence[tuple[str, str]]) -> TargetMetadata | None:
        """The metadata of the target that has these values in the task columns."""
        given = dict.fromkeys(self.roles["target"], target) | dict(others)
        for each in self.targets:
            keyed = all(fold(given.get(name, "")) == fold(v) for name, v in each.keys.items())
            if keyed if each.keys else fold(target) in ("", fold(each.id)):
                return each
        return None


def read_tasks(document: Any, date_column: str) -> HubTasks:
    """Interpret tasks.json. ``date_column`` is the ``date_col`` of target-data.json, or empty."""
    values = _task_values(document)
    targets = tuple(
        _target(item)
        for items in find(document, "target_metadata")
        for item in _as_list(items)
        if isinstance(item, dict)
    )
    blocks = [b for each in find(document, "rounds") for b in _as_list(each) if isinstance(b, dict)]
    dated = [name for name, listed in values.items() if listed and all(map(as_date, listed))]
    ids = [str(b.get("round_id")) for b in blocks if b.get("round_id_from_variable") is True]
    rounds = [n for n in ids if n in dated or not values.get(n)] + list(_STANDARD["round"])
    events = [date_column] if date_column in values and date_column not in rounds else []
    events += [*_STANDARD["event"], *_only([n for n in dated if n not in rounds])]
    keys = [name for each in targets for name in each.keys]
    roles = {
        "round": rounds,
        "event": events,
        "target": sorted(keys, key=lambda n: n not in _STANDARD["target"])[:1]
        + list(_STANDARD["target"]),
        "horizon": [*_STANDARD["horizon"], *_counting_steps(document, values, keys)],
    }
    derived = {str(name) for each in find(document, "derived_task_ids") for name in _as_list(each)}
    of_time = {n for n, v in values.items() if v and all(map(_YEAR_AND_WEEK.fullmatch, v))}
    taken = {"round_id", *rounds, *events, *ids, *roles["horizon"], *dated, *derived, *of_time}
    return HubTasks(
        {role: tuple(dict.fromkeys(names)) for role, names in roles.items()},
        tuple(sorted(set(values or _STANDARD_OTHERS) - taken)),
        {name: frozenset(map(fold, listed)) for name, listed in values.items()},
        targets,
        tuple(_round(block, rounds) for block in blocks),
    )


def find(document: Any, key: str) -> Iterator[Any]:
    """Every value under a key, at any depth."""
    pending = [document]
    for item in pending:
        if isinstance(item, dict):
            if key in item:
                yield item[key]
            pending.extend(item.values())
        elif isinstance(item, list):
            pending.extend(item)


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def _only(names: list[str]) -> list[str]:
    return names if len(names) == 1 else []


def _task_values(document: Any) -> dict[str, set[str]]:
    values: dict[str, set[str]] = defaultdict(set)
    for ids in find(document, "task_ids"):
        for name, allowed in ids.items() if isinstance(ids, dict) else ():
            lists = [*find(allowed, "required"), *find(allowed, "optional")]
            values[name] |= {str(v) for each in lists for v in _as_list(each)} - {"NA", "None"}
    return dict(values)


def _counting_steps(document: Any, values: Mapping[str, set[str]], keys: list[str]) -> list[str]:
    """Where targets are steps ahead and no task is called horizon, the one of whole numbers."""
    if "horizon" in values or True not in find(document, "is_step_ahead"):
        return []
    whole = [n for n, v in values.items() if v and all(re.fullmatch(r"-?\d{1,3}", x) for x in v)]
    return _only([name for name in whole if name not in (*keys, *_STANDARD_OTHERS, "location")])


def _target(item: dict[str, Any]) -> TargetMetadata:
    keys = item.get("target_keys")
    pairs = keys.items() if isinstance(keys, dict) else ()
    return TargetMetadata(
        str(item.get("target_id", "")),
        str(item.get("target_name", "")),
        {name: str(value) for name, given in pairs for value in _as_list(given)[:1]},
        item["time_unit"] if item.get("time_unit") in UNITS else "",
    )


def _round(block: dict[str, Any], round_columns: list[str]) -> RoundRules:
    values = _task_values(block)
    column = next((name for name in round_columns if name in values), "")
    name = str(block.get("round_id") or "")
    ids = {name} - {""}
    if block.get("round_id_from_variable"):
        ids = {value for value in values.get(name, ()) if not as_date(value)}
    window = block.get("submissions_due")
    window = window if isinstance(window, dict) else {}
    end = window.get("end")
    days = int(end) if isinstance(end, int | float) and abs(end) < 9999 else 0
    return RoundRules(
        frozenset(ids),
        frozenset(filter(None, map(as_date, [*ids, *values.get(column, ())]))),
        as_date(end) or days,
        str(window.get("relative_to") or ""),
        as_date(block.get("last_data_date")),
    )
