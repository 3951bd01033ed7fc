"""A series of case counts, from arrays or from a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats, Ints, number
from apportion.core.errors import InputError, warn
from apportion.sites.simulator import within
from apportion.sites.times import elapsed, header_of
from apportion.tables.events import is_date
from apportion.tables.read import Field, InputTable, TableSource, read_table

_CASES = (
    Field("step", "event", synonyms=("day", "date", "onset", "onset_date", "week", "event")),
    Field("cases", "number", synonyms=("new_cases", "count", "incidence", "actual")),
)
_WEEKLY_PATTERN = 22.5  # χ² on six degrees of freedom passes this once in a thousand.


@dataclass(frozen=True, eq=False)
class Series:
    """New cases as they were reported.

    Attributes:
        counts: The cases since the count before.
        ends: The step at which each count ends, from 1.
        reported: The share of cases that are reported, if that is known.
    """

    counts: Floats
    ends: Ints
    reported: float | None

    @classmethod
    def checked(
        cls, cases: ArrayLike, steps: ArrayLike | None, reported: float | None, people: float
    ) -> "Series":
        """Check the counts of a place where so many ``people`` can catch the disease."""
        counts = within(cases, "cases", 0, np.inf, whole=True)
        if counts.ndim != 1 or not counts.size:
            raise InputError("cases must be a series of counts")
        ends = np.arange(len(counts)) + 1
        if steps is not None:
            ends = within(steps, "steps", 1, 100_000, whole=True).astype(np.intp)
        if ends.shape != counts.shape or (np.diff(ends) <= 0).any():
            raise InputError("steps must rise, with one for each count of cases")
        if reported is not None and not number(reported, "reported, as a share,", 0, 1):
            raise InputError("reported is 0; some share of the cases must be reported")
        series, total = cls(counts, ends, reported), counts.sum()
        # By chance, a few more than the usual share may have been reported.
        if total - 3 * np.sqrt(total * (1 - series.share)) > series.share * people:
            full = f", or {total / series.share:,.0f} with the unreported" * (series.share < 1)
            raise InputError(
                f"the cases add up to {total:,.0f}{full}, but only {people:,.0f} people can catch "
                f"it. Give new cases, not running totals{', or raise reported' * bool(full)}"
            )
        return series

    @property
    def share(self) -> float:
        """The share that is taken to be reported."""
        return self.reported or 1.0

    @property
    def spans(self) -> Ints:
        """The steps that each count covers."""
        return np.diff(self.ends, prepend=0)

    @property
    def weekdays(self) -> Floats:
        """Each count's factor for its day of the week; 1 unless daily counts show a pattern."""
        days = np.arange(len(self.counts)) % 7
        if len(days) < 14 or (self.spans > 1).any():
            return np.ones(len(days))
        level = np.convolve(self.counts, np.ones(7) / 7, "valid")
        seen, usual = (np.bincount(days[3:-3], each) + 1 for each in (self.counts[3:-3], level))
        patterned = ((seen - usual) ** 2 / usual).sum() > _WEEKLY_PATTERN
        return (seen / usual / (seen / usual).mean())[days] if patterned else np.ones(len(days))


def read_cases(
    source: TableSource, columns: Mapping[str, str] | None, keys: Sequence[Field] = ()
) -> tuple[InputTable, int]:
    """A table of cases, with any ``keys`` that tell its series apart; and the steps in its unit."""
    fields = (*_CASES, *keys)
    table = read_table(source, fields, name="fit", columns=columns)
    table = table.without_duplicates([*(key.name for key in keys), "step"])
    cases = table.numbers["cases"]
    table.refuse((cases < 0) | (cases % 1 != 0), "cases", "it must be a whole number, from 0")
    weekly = "week" in header_of(source, fields, "step", columns).lower()
    return table, 7 if weekly and len(cases) and not is_date(table.frame["step"][0]) else 1


def counts_and_steps(table: InputTable, unit: int) -> tuple[Floats, Floats]:
    """One series in order. With dates, a step is a day. The first row covers the shortest gap."""
    steps = unit * elapsed(table, "step", np.timedelta64(1, "D"))
    if len(steps) < 2:
        raise table.error(0, "this series has one row; a fit needs more")
    order = np.argsort(steps)
    cases, gaps = table.numbers["cases"][order], np.diff(steps[order])
    if (late := (gaps > 1.5 * gaps.min()) & (gaps > 3)).any():
        warn(
            f"{table.name}: row {table.origin.row(int(order[late.argmax() + 1]))} follows a gap, "
            f"and is taken to count the cases of all those {gaps[late][0]:g} steps"
        )
    if len(cases) > 12 and cases[len(cases) // 2] and (np.diff(cases) >= 0).all():
        warn(f"{table.name}: the counts never fall. They must be new cases, not running totals")
    return cases, steps[order] + gaps.min()
