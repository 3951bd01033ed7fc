import polars as pl
from matplotlib.figure import Figure

from apportion.pages.html import render_page
from apportion.stages.api import plan_stages
from apportion.stages.page import stages_page
from tests.stages.reference import chain


def texts(chart):
    figure = Figure(chart.size)
    chart.draw(figure)
    return [text.get_text() for text in figure.axes[0].texts]


def test_the_chart_shows_teams_waiting_units_and_closed_slots():
    tasks = chain([[0.5, 1], [1, None]])
    for wait, expected in ((False, ["1", "1", "1.5", "–"]), (True, ["2", "1", "1", "(1)"])):
        page = stages_page(plan_stages(tasks, supply=9, move_cost=5, wait=wait))
        assert texts(page.sections[0].blocks[0]) == expected
        assert "Chance of success" not in page.figures


def test_success_is_set_against_the_nominal_plans():
    plan = plan_stages(chain([[0.5], [0.5]], low=0.4, high=0.6), supply=9, move_cost=1)
    page = stages_page(plan)
    ours, nominal = page.figures["Chance of success"], page.figures["With the nominal plan"]
    assert float(ours[:-1]) > 95
    assert 48 < float(nominal[:-1]) < 52
    assert texts(page.sections[1].blocks[0])[:2] == [ours, nominal]


def test_labels_stay_text():
    tasks = chain([[0.5], [1]], task="<b>dig</b>").with_columns(slot=pl.lit("<i>$x$"))
    html = render_page(stages_page(plan_stages(tasks, supply=9, move_cost=1)))
    assert "&lt;b&gt;dig" in html
    assert "<i>$x$" not in html
