import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import apportion
from apportion.pages import style
from apportion.planning.page import words
from apportion.planning.page.backtest import backtest_page
from apportion.planning.page.trust import trust_page
from tests.pages.helpers import COSTS, block, draw_all, drawn, inputs

pytestmark = pytest.mark.filterwarnings("ignore::apportion.ApportionWarning")


@pytest.fixture(scope="module")
def backtest():
    return apportion.backtest(*inputs(), **COSTS, budget=600, baseline="hub")


def test_a_backtest_leads_with_its_loss_and_rivals(backtest):
    page = backtest_page(backtest)
    ratio = backtest.comparison.filter(rival="hub")["ratio"].item()
    assert f"lost {words.amount(backtest.table['loss'].sum() / 14)} an event" in page.lead[0]
    assert f"{1 - ratio:.0%} less than hub" in page.lead[0]
    assert "even perfect foresight" in page.lead[1]
    hub = backtest.losses.filter(rival="hub")
    saved = drawn(block(page, "Loss avoided so far")).lines[0].get_ydata()[-1]
    assert saved == pytest.approx(hub["loss"].sum() - hub["plan_loss"].sum())
    assert block(page, "Every rival").frame.height == backtest.comparison.height


def test_a_backtest_shows_what_the_latest_budget_buys(backtest):
    latest = apportion.plan(*inputs(), **COSTS, budget=600, baseline="hub").allocation
    page = backtest_page(backtest)
    assert len(draw_all(page)) == 6
    (section,) = (each for each in page.sections if each.title == "The latest plan")
    assert "One more unit of budget is worth" in section.blocks[0]
    mark = drawn(block(page, "Expected loss against budget")).lines[1].get_xydata()[0]
    assert mark == pytest.approx([latest.amounts.sum(), latest.objective])


def test_one_source_one_region_and_one_event_still_make_pages():
    tables = inputs(("A",), ("s",), 1)
    assert len(draw_all(trust_page(apportion.review_trust(*tables)))) == 2
    assert backtest_page(apportion.backtest(*tables, **COSTS)).title == "Backtest of event 1"


def test_labels_do_not_overlap_with_52_regions_and_60_sources_on_a_phone():
    regions, sources = ([f"a long name, number {i}" for i in range(n)] for n in (52, 60))
    page = backtest_page(apportion.backtest(*inputs(regions, sources, 3), **COSTS))
    for title, count in (("Allocation against demand", 52), ("The plans against their rivals", 62)):
        chart = block(page, title)
        with matplotlib.rc_context(style.RC):
            figure = Figure((style.PHONE_WIDTH, chart.size[1]), layout="constrained")
            chart.draw(figure)
            figure.draw_without_rendering()
        boxes = [label.get_window_extent() for label in figure.axes[0].get_yticklabels()]
        assert len(boxes) == count
        assert min(box.x0 for box in boxes) >= 0
        assert -np.diff([box.y0 for box in boxes]).max() >= 10 / 72 * figure.dpi
    assert "20 most trusted of 60" in block(page, "Trust over time").caption
