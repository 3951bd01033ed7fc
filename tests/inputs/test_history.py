import numpy as np
import polars as pl
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.forecasts.builtin.sources import SOURCES
from apportion.inputs.forecasts.read import read_panel
from apportion.inputs.history import read_history
from apportion.inputs.load import load_panel
from apportion.inputs.settings import Reading
from apportion.tables.calendar import Calendar
from tests.tables.helpers import quietly, save

KEYS = Reading(columns={"region": "Depot,Part"})
LONG = "Depot,Part,date,units|1,x,2030-01-31,3|1,x,2030-02-28,0|1,y,2030-01-31,5|1,y,2030-02-28,6"


@pytest.fixture
def saved(tmp_path):
    return lambda text, name="t.csv": save(tmp_path, text.replace("|", "\n"), name)


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        "Part,Depot,Note,28/02/2030,31/01/2030,Total|y,1,new,6,5,11|x,1,,0,3,3",
        "Depot,Part,X2030.01.31,X2030.02.28|1,x,3,0|1,y,5,6",
        "date,1/x,1/y|2030-01-31,3,5|2030-02-28,0,6",
        "Depot,Part,Year,Month,Day,qty|1,x,2030,1,31,3|1,x,2030,2,28,0|1,y,2030,1,31,5|1,y,2030,2,28,6",
    ],
)
def test_every_layout_gives_the_same_history(saved, text):
    history = quietly(read_history, saved(text), KEYS if "Depot" in text else None)
    assert (history.events, history.regions) == (("2030-01-31", "2030-02-28"), ("1/x", "1/y"))
    assert history.actuals.tolist() == [[3, 5], [0, 6]]


def test_a_total_is_not_a_region(saved):
    with pytest.warns(ApportionWarning, match="row 4: ignored the last row, 'Grand Total'"):
        assert read_history(saved("sku,d_1,d_2|a,1,2|b,3,4|Grand Total,4,6")).regions == ("a", "b")
    with pytest.warns(ApportionWarning, match="'Total' looks like the total"):
        read_history(saved("day,a,b,Total|1,1,2,3|2,3,5,8"))


def test_a_skipped_event_is_unknown_or_zero(saved):
    path = saved("week,site,actual|1,a,2|2,a,1|2,b,NA|4,a,1|4,b,7|5,a,")
    with pytest.warns(ApportionWarning) as caught:
        np.testing.assert_equal(read_history(path).actuals[:, 0], [2, 1, np.nan, 1])
    assert "skips 1 event" in str(caught[0].message)
    assert "use --missing-zero" in str(caught[1].message)
    with pytest.warns(ApportionWarning, match="taken as 0: '3'"):
        zeroed = read_history(path, Reading(missing_zero=True)).actuals
    np.testing.assert_equal(zeroed.T, [[2, 1, 0, 1], [0, np.nan, 0, 7]])


@pytest.mark.filterwarnings("ignore::apportion.core.errors.ApportionWarning")
def test_missing_rows_are_zero_only_where_the_export_may_reach():
    forecasts = pl.DataFrame({"event": range(1, 13), "region": "a", "forecast": 1})
    sales = pl.DataFrame({"event": [2, 5, 6], "region": "a", "actual": 4})
    actuals = read_panel(forecasts, sales, missing_zero=True).actuals[:, 0]
    np.testing.assert_equal(actuals, [0, 4, 0, 0, 4, 4, 0, 0, *[np.nan] * 4])
    actuals = read_panel(forecasts.head(7), sales, missing_zero=True).actuals[:, 0]
    assert np.isnan(actuals[-1])


def test_stock_outs_come_from_a_column_or_a_table(saved):
    expected = [[True], [False], [True]]
    for header, cells in (("in_stock", ("yes", "FALSE", "")), ("stockout", (0, 1, 0))):
        text = f"day,site,actual,{header}|" + "|".join(f"{n},a,2,{c}" for n, c in enumerate(cells))
        assert read_history(saved(text)).in_stock.tolist() == expected
    apart = Reading(in_stock=saved("site,0,1|a,True,False", "stock.csv"))
    assert read_history(saved("site,0,1,2|a,4,4,4"), apart).in_stock.tolist() == expected


def test_codes_that_differ_in_padding_are_one_region_unless_side_by_side(saved):
    assert read_history(saved("day,site,actual|1,07,1|1,7,2")).regions == ("07", "7")
    with pytest.warns(ApportionWarning, match="taken as one region"):
        assert read_history(saved("day,site,actual|1,07,1|2,7,2")).actuals.tolist() == [[1], [2]]


def test_a_panel_keeps_earlier_actuals_and_may_add_built_in_sources():
    days = pl.date_range(pl.date(2030, 1, 1), pl.date(2030, 3, 22), eager=True)
    actuals = pl.DataFrame({"date": days, "region": "a", "actual": range(81), "in_stock": False})
    forecasts = actuals.tail(3).select("date", "region", forecast=5)
    panel, _ = load_panel(forecasts, actuals.head(79), Reading(built_in=True))
    assert read_panel(forecasts, actuals).earlier[:, 0].tolist() == list(range(18, 78))
    assert [panel.events[at] for at in sorted(panel.asked)] == [str(day) for day in days[-3:]]
    assert panel.actuals[:-2, 0].tolist() == list(range(1, 79))
    assert panel.in_stock[-3:, 0].tolist() == [False, True, True]
    assert not np.isnan(panel.at(79)).any()
    assert len(panel.sources) == 1 + len(panel.built_in) > 1
    assert load_panel([], actuals, Reading())[0].events[-1] == "2030-03-23"
    with pytest.raises(InputError, match="made from actuals"):
        load_panel(forecasts, None, Reading(built_in=True))


def test_a_year_a_row_and_a_month_a_column(saved):
    history = read_history(saved("Clinic,Year,Q1,Q2,Q3,Q4|a,2031,5,,,|a,2030,1,2,3,4"))
    assert (history.events[-1], history.actuals.T.tolist()) == ("2031-Q1", [[1, 2, 3, 4, 5]])


def test_numbered_regions_are_not_taken_for_a_column_a_region(saved):
    with pytest.raises(InputError, match="no column 'region' and no column 'actual'"):
        read_history(saved("day,ward,visits|1,1,5|1,2,6"))


def _series(events, header="date"):
    return f"{header},region,actual|" + "|".join(
        f"{event},a,{at}" for at, event in enumerate(events)
    )


@pytest.mark.parametrize(
    ("events", "following"),
    [
        ("11/29 12/29 01/30 02/30", "2030-03"),
        ("2910 2911 2912", "2913"),
        ("2911 2912 3001", "3002"),
        ("20293 20294 20301", "20302"),
        ("2009-10 2010-11 2011-12", "2012-13"),
        ("2030-01-07/2030-01-13 2030-01-14/2030-01-20", "2030-01-21/2030-01-27"),
        ("2030-01-07T23:00 2030-01-07T24:00", "2030-01-08T01:00:00"),
    ],
)
def test_short_spellings_skip_no_event_and_have_a_next(saved, events, following):
    history = quietly(read_history, saved(_series(events.split(), "period")))
    assert history.actuals.ravel().tolist() == list(range(len(events.split())))
    assert Calendar(history.events).following(1) == (following,)


@pytest.mark.parametrize("form", ["01/{month}/{year}", "{month}/01/{year}"])
def test_the_firsts_of_months_are_settled_only_by_a_new_year(saved, form):
    dates = [form.format(year=2029 + n // 12, month=n % 12 + 1) for n in range(9, 14)]
    with pytest.warns(ApportionWarning, match="read as months"):
        history = read_history(saved(_series(dates)))
    assert (history.events[0], history.events[-1]) == ("2029-10-01", "2030-02-01")
    with pytest.raises(InputError, match="cannot be told apart"):
        read_history(saved(_series(dates[:3])))


@pytest.mark.parametrize(
    ("header", "events", "message"),
    [
        ("FY,month", "2030,Nov 2030,Dec 2030,Jan", "fiscal year may start in any month"),
        ("year,week", "2029,50 2029,51 2029,52 2029,1 2030,2", "row 5: .* week 1 of 2030"),
        ("year,week", "2026,49 2026,50 2026,51 2026,52 2027,53", "row 6: .* week 53 of 2026"),
        ("time", "2030-10-27T02:00 2030-10-27T02:00", "clocks went back"),
        ("date", "2030-10-27 2030-10-27", "add them up"),
    ],
)
def test_an_event_that_would_be_misplaced_is_refused(saved, header, events, message):
    with pytest.raises(InputError, match=message):
        read_history(saved(_series(events.split(), header)))


def test_a_calendar_column_is_no_region_and_a_price_is_questioned(saved):
    with pytest.warns(ApportionWarning, match="ignored 'year'"):
        history = read_history(
            saved("date,year,KW,QA,OM|2030-01-01,2030,1,2,9|2030-01-02,2030,0,4,9")
        )
    assert history.regions == ("KW", "QA", "OM")
    with pytest.warns(ApportionWarning, match="as a region, even 'Fuel price'"):
        read_history(saved("day,Trips,Vans,Fuel price|1,30,4,1.5|2,31,9,1.6"))


def test_a_year_total_beside_numbered_months_is_no_event(saved):
    assert read_history(saved("sku,202911,202912,2029|a,1,2,3")).events == ("202911", "202912")


def test_units_come_before_sales_which_may_be_money(saved):
    with pytest.warns(ApportionWarning, match="'qty' was read as the actual"):
        assert read_history(saved("day,sku,sales,qty|1,a,59.7,3")).actuals.tolist() == [[3]]


def test_a_region_that_was_never_in_stock_is_named(saved):
    with pytest.warns(ApportionWarning, match="never has 'b' in stock"):
        read_history(saved("day,sku,qty,in_stock|1,a,0,no|2,a,4,yes|1,b,0,no|2,b,0,no"))


def test_a_refusal_gives_the_flags_to_paste(saved):
    with pytest.raises(InputError, match="--column region=Ward --column actual='Beds used'"):
        read_history(saved("day,Ward,Beds used|1,A,3|1,B,4"))


@pytest.mark.parametrize(
    ("options", "used"),
    [
        ({"sources": ["m", "Damped Trend"]}, {"m", "damped trend"}),
        ({"sources": ["damped trend"]}, {"damped trend"}),
        ({"exclude_sources": ["n", "damped trend"]}, {"m", *SOURCES} - {"damped trend"}),
    ],
)
def test_an_added_built_in_source_can_be_chosen_or_left_out(saved, options, used):
    forecasts = saved("event,region,source,forecast|2,a,m,1|2,a,n,2|3,a,m,2|3,a,n,3", "f.csv")
    panel, _ = quietly(
        load_panel, forecasts, saved(_series([1, 2])), Reading(**options, built_in=True)
    )
    assert set(panel.sources) - set(panel.held_out) == used
