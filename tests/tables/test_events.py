from datetime import date

import polars as pl
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.inputs.forecasts.read import find_event, read_panel
from tests.tables.helpers import EVENTS, actuals, assert_same, clean, forecasts, quietly

SPELLINGS = [
    *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d"),
    *("%m/%d/%y", "%d/%m/%y", "%d.%m.%y", "%d-%b-%y", "%d %B %Y", "%B %d, %Y", "%d%b%Y"),
    *("%A, %b %d, %Y", "%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00.000Z", "%m/%d/%Y 12:00 AM"),
    *("%Y-%m-%d 00:00:00+01:00", "%dth of %B %Y"),
]


def respelt(frame, spelling):
    names = {e: date.fromisoformat(e).strftime(spelling).replace("/0", "/") for e in EVENTS}
    return frame.with_columns(pl.col("event").replace(names))


def events(labels):
    return read_panel(pl.DataFrame({"event": labels, "region": "r", "forecast": 1})).events


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_dates_in_any_spelling_are_ordered_and_matched(spelling):
    assert_same(quietly(read_panel, respelt(forecasts(), spelling), actuals()), clean())
    assert find_event(clean().events, date(2024, 1, 13).strftime(spelling)) == 2


def test_spreadsheet_day_numbers_are_dates_beside_dates_or_under_that_header():
    serials = actuals().with_columns(pl.col("event").str.to_date().cast(pl.Int32) + 25569)
    assert_same(quietly(read_panel, forecasts(), serials), clean())
    numbered = forecasts().with_columns(pl.col("event").str.to_date().cast(pl.Int32) + 25569)
    assert_same(quietly(read_panel, numbered, actuals()), clean())
    assert read_panel(numbered.rename({"event": "Date"})).events == EVENTS
    assert read_panel(numbered).events[0] == "45290"


@pytest.mark.parametrize(
    ("labels", "ordered"),
    [
        (["10", "2", "1"], "1|2|10"),
        ([10.0, 2.0, -1.0, -3.0], "-3|-1|2|10"),
        (["010", "2.0", "1.5"], "1.5|2|10"),
        (["week 10", "Week 2"], "Week 2|week 10"),
        (["Jan 2024", "Dec 2023", "02/2024"], "2023-12|2024-01|2024-02"),
        (["Q1 2024", "Q4 2023"], "2023-Q4|2024-Q1"),
        (["2024-W10", "2024w2", "week 52 2023"], "2023-W52|2024-W02|2024-W10"),
        (["2023/24", "2022/23"], "2022/23|2023/24"),
        (["Apr", "Feb", "Mar"], "Feb|Mar|Apr"),
        (["Wed", "Mon"], "Mon|Wed"),
        (["3. März 2024", "1 février 2024"], "2024-02-01|2024-03-03"),
        (
            ["2024-01-06 1:00 PM", "2024-01-06T03:00+02:00"],
            "2024-01-06T01:00:00|2024-01-06T13:00:00",
        ),
    ],
)
def test_order_in_time(labels, ordered):
    assert quietly(events, labels) == tuple(ordered.split("|"))


@pytest.mark.parametrize("labels", [["spring", "autumn"], ["13/1", "2/2"]])
def test_an_order_that_is_not_certain_is_refused(labels):
    with pytest.raises(InputError, match="not certain"):
        events(labels)


def test_dotted_dates_are_day_first_aloud():
    with pytest.warns(ApportionWarning, match="day first"):
        assert events(["01.02.2024", "02.01.2024"]) == ("2024-01-02", "2024-02-01")


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (["01/01/2024", "01/02/2024"], "cannot be told apart.*2024-02-01 or 2024-01-02"),
        (["13/01/2024", "01/14/2024", "15/01/2024"], "cannot be told apart"),
        (["24-01-24", "24-01-13", "24-01-20"], "cannot be told apart"),
        (["2024-01-06", "2024-02-30"], "no such date"),
        (["2024-01-06", "Total"], "'Total' is not a date"),
    ],
)
def test_refusals(labels, cause):
    with pytest.raises(InputError, match=f"forecasts, row 2: .*{cause}"):
        events(labels)


def test_find_event_uses_the_panel_to_settle_day_and_month():
    assert (
        find_event(clean().events, "6/1/2024") == find_event(clean().events, date(2024, 1, 6)) == 1
    )
    both = read_panel(
        pl.DataFrame({"event": ["2024-01-02", "2024-02-01"], "region": "r", "value": 1})
    )
    with pytest.raises(InputError, match="could be 2024-01-02 or 2024-02-01"):
        find_event(both.events, "01/02/2024")
    with pytest.raises(InputError, match="Did you mean '2024-01-13'"):
        find_event(clean().events, "2024-01-15")


@pytest.mark.parametrize(
    "labels",
    [
        *("Nov-29|Dec-29|Jan-30", "11.2029|12.2029|01.2030", "11/2029|1/2030", "122029|12030"),
        *("Q4 FY29|Q1 FY30", "FY29 Q4|FY30 Q1", "4Q29|1Q30", "Q4'29|Q1'30", "29Q4|30Q1"),
        *("Q4 2029/30|Q1 2030/31", "W52-29|W01-30", "29-W52|30-W01", "KW 52/2029|KW 1/2030"),
        *("52.2029|01.2030", "H2 29|H1 30", "P13 FY29|P1 FY30", "2029M12|2030M1", "FY29|FY30"),
        *("1129|1229|0130", "5229|0130", "9:30|10:00"),
        *("2029年12月|2030年1月", "Dez 29|Jän 30", "2029.09|2029.1|2029.11", "2029.25|2029.5"),
        *("T4 2029|T1 2030", "1998/99|1999/00|2000/01", "Dec-99|Jan-00", "4th Qtr 29|1st Qtr 30"),
        "2029-06-01 23:00+02:00|2029-06-02 00:00+02:00|2029-06-02 02:00+02:00",
        "2029-11-04 01:30-04:00|2029-11-04 01:00-05:00",
    ],
)
def test_periods_follow_the_calendar_across_a_new_year(labels):
    given = labels.split("|")
    table = pl.DataFrame({"event": given, "region": "r", "forecast": range(len(given))})
    for each in (table, table.reverse()):
        panel = read_panel(each)
        assert panel.centres.tolist() == list(range(len(given)))
    assert given[0].isdecimal() or find_event(panel.events, given[0]) == 0


@pytest.mark.parametrize(
    "labels",
    [
        *("Jan|Nov|Dec", "Sat|Sun|Mon", "W51|W52|W1", "1|2|51|52", "Q3|Q4|Q1|Q2", "12/29|01/30"),
        "Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec|Jan|Feb|Mar",
        *("Dec FY30|Jan FY30", "Winter 2030|Autumn 2030", "52-29|01-30"),
        *("28-Dec|04-Jan", "Nov 30|Dec 07|Dec 14", "Nov 01|Dec 01|Jan 01", "22:30|23:30|00:30"),
    ],
)
def test_periods_that_may_cross_a_new_year_unseen_are_refused(labels):
    with pytest.raises(InputError, match="not certain"):
        events(labels.split("|"))
