import pandas as pd
import pytest

from apportion.tables.calendar import Calendar
from apportion.tables.dates import iso


@pytest.mark.parametrize(
    ("rule", "frequency"),
    [
        *(("h", "hour"), ("15min", None), ("D", "day"), ("B", "business day"), ("W-SAT", "week")),
        *(("2W", None), ("MS", "month"), ("ME", "month"), ("QE", "quarter"), ("YS", "year")),
    ],
)
def test_gaps_are_filled_and_the_future_follows_as_in_pandas(rule, frequency):
    moments = list(pd.date_range("2027-11-20", periods=24, freq=rule).to_pydatetime())
    labels = tuple(map(iso, moments))
    calendar = Calendar(labels[:4] + labels[6:20])
    assert (calendar.events, calendar.following(4)) == (labels[:20], labels[20:])
    assert (calendar.frequency, calendar.dates(4)) == (frequency, moments)


@pytest.mark.parametrize(
    ("given", "whole"),
    [
        ("2030-11 2030-12 2031-02", "2030-11 2030-12 2031-01 2031-02 2031-03"),
        ("FY2030-Q3 FY2030-Q4", "FY2030-Q3 FY2030-Q4 FY2031-Q1"),
        ("2026-W51 2026-W52", "2026-W51 2026-W52 2026-W53"),
        ("2025-W52 2025-W53 2026-W01", "2025-W52 2025-W53 2026-W01 2026-W02"),
        ("203011 203012 203101", "203011 203012 203101 203102"),
        ("203051 203052 203101", "203051 203052 203101 203102"),
        ("d_8 d_9 d_11", "d_8 d_9 d_10 d_11 d_12"),
        ("-5 0 5", "-5 0 5 10"),
        ("2030-01-07 2030-01-15 2030-01-21 2030-01-28", None),
    ],
)
def test_other_labels(given, whole):
    calendar = Calendar(given.split())
    assert [*calendar.events, *calendar.following(1)] == (whole or f"{given} 2030-02-04").split()


def test_labels_with_no_calendar_are_counted_on():
    calendar = Calendar(["Feb", "Mar"])
    assert (calendar.following(2), calendar.dates()) == (("Mar + 1", "Mar + 2"), None)
