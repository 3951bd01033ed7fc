"""One model's forecasts for one round, and the checks that its dates agree with the others'."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from apportion.inputs.forecasts.quantiles import ForecastRows
from apportion.inputs.hubverse.time_units import as_date, shift, steps_between
from apportion.tables.labels import label_key


@dataclass(frozen=True, eq=False)
class Submission:
    """The rows of one file that have the chosen task, one round and one event.

    Attributes:
        path: The file.
        model: The name of its folder.
        round: The round's date.
        event: The date forecast.
        deadline: When the round was due.
        last_data_date: The date of the latest data that the round could use, if tasks.json says.
        tables: The forecasts, a table for each output type.
    """

    path: Path
    model: str
    round: date
    event: date
    deadline: date
    last_data_date: date | None
    tables: tuple[ForecastRows, ...]


def consistent(
    submissions: Sequence[Submission], horizon: int, unit: str, faults: list[str]
) -> list[Submission]:
    """Those whose dates agree with their round and horizon. The others are added to ``faults``."""
    kept = _in_their_round(submissions, faults)
    return list(_without_repeats(list(_at_their_horizon(kept, horizon, unit, faults)), faults))


def _in_their_round(submissions: Sequence[Submission], faults: list[str]) -> list[Submission]:
    """A file is named after its round, unless most of the hub's files are not."""
    named = {each: day for each in submissions if (day := as_date(each.path.name))}
    astray = {each: day for each, day in named.items() if day != each.round}
    if 2 * len(astray) > len(named):
        return list(submissions)
    faults += [
        f"{each.path}: rows are dated {each.round}, but the file is of the round {day}"
        for each, day in astray.items()
    ]
    return [each for each in submissions if each not in astray]


def _at_their_horizon(
    submissions: list[Submission], horizon: int, unit: str, faults: list[str]
) -> Iterator[Submission]:
    """Hubs differ in the day from which they count, so each round is held to the hub's habit.

    The habit changes only when several models, and most of a round's, change it together.
    """
    rounds = defaultdict(list)
    for each in submissions:
        rounds[each.round].append(each)
    gaps = Counter(_gap(each, unit) for each in submissions)
    usual = max(
        submissions,
        key=lambda s: (gaps[_gap(s, unit)], s.event == shift(s.round, horizon, unit)),
    )
    for day, members in sorted(rounds.items()):
        votes = Counter(event for event, _ in {(each.event, each.model) for each in members})
        fitting = [each for each in members if _keeps_habit(each, usual, unit)]
        best = max(fitting or members, key=lambda s: (votes[s.event], -s.event.toordinal()))
        agreed = bool(fitting) or votes[best.event] > max(1, votes.total() / 2)
        usual = best if agreed and not fitting else usual
        expected = best.event if agreed else shift(day, _gap(usual, unit), _fine(unit))
        for each in members:
            if agreed and each.event == expected:
                yield each
            else:
                faults.append(
                    f"{each.path}: rows forecast {each.event}, but horizon {horizon} of the round "
                    f"{day} is {expected}"
                )


def _fine(unit: str) -> str:
    return "month" if unit == "month" else "day"


def _gap(submission: Submission, unit: str) -> int:
    return steps_between(submission.round, submission.event, _fine(unit))


def _keeps_habit(submission: Submission, usual: Submission, unit: str) -> bool:
    """A holiday may move a weekly round by some days, but not the weekday that is forecast."""
    moved = abs(_gap(submission, unit) - _gap(usual, unit))
    same_weekday = submission.event.weekday() == usual.event.weekday()
    return moved == 0 or (unit == "week" and same_weekday and moved < 7)


def _without_repeats(submissions: list[Submission], faults: list[str]) -> Iterator[Submission]:
    """One forecast a model, event and region: the latest round's, from the plainest file name."""
    first: dict[tuple[str, date], dict[str, Submission]] = defaultdict(dict)
    for each in sorted(submissions, key=lambda s: (-s.round.toordinal(), len(s.path.name))):
        taken, tables = first[each.model, each.event], []
        for table in each.tables:
            regions = table.keys["region"]
            owners = {x: taken.setdefault(label_key(x), each) for x in regions.used()}
            faults += [
                f"{each.path}: rows repeat forecasts that are in {owner.path.name}"
                for owner in dict.fromkeys(owners.values())
                if owner is not each and owner.round == each.round
            ]
            own = {label for label, owner in owners.items() if owner is each}
            tables.append(table.take(np.flatnonzero(regions.where(own.__contains__))))
        yield replace(each, tables=tuple(tables))
