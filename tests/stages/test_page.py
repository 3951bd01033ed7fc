import polars as pl
import pytest
from matplotlib.figure import Figure

from apportion.pages.html import render_page
from apportion.stages.api import next_moves, plan_stages
from apportion.stages.page import stages_page
from apportion.stages.summary import readable_moves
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
    assert texts(page.sections[-1].blocks[0])[:2] == [ours, nominal]


def test_labels_stay_text():
    tasks = chain([[0.5], [1]], task="<b>dig</b>").with_columns(slot=pl.lit("<i>$x$"))
    html = render_page(stages_page(plan_stages(tasks, supply=9, move_cost=1)))
    assert "&lt;b&gt;dig" in html
    assert "<i>$x$" not in html


def test_slivers_of_a_unit_are_not_shown_as_moves():
    tasks = chain([[1, 1], [1, 1]]).with_columns(min=pl.Series([1.0, 2, 1.001, 1]))
    plan = plan_stages(tasks, supply=3, move_cost=1)
    teams, transfers = readable_moves(plan)
    assert plan.transfers["units"].to_list() == pytest.approx([0.001])
    assert (teams["change"].to_list(), transfers.height) == ([1, 2, 0, 0], 0)
    assert "Moves of less than 0.05 are not shown" in render_page(stages_page(plan))


def test_plans_and_moves_describe_themselves():
    plan = plan_stages(chain([[0.9], [1]], least=2), supply=9, move_cost=1, survivors="chance")
    assert repr(plan) == "<StagePlan units=3, cost=3>"
    assert "The chance of failure is 2.8%, by exact calculation" in plan.summary()
    moves = next_moves(plan.policy)
    assert moves.summary().startswith("In stage 1, slot a gets 3.\nThese moves cost 3.")
    assert [bar.get_width() for bar in moves.plot().axes[0].patches] == [3]
