"""The conference paper and the talk. Losses are in thousands."""

from dataclasses import replace

import numpy as np
import pytest

from apportion.pages.content import Table
from apportion.pages.html import render_page
from apportion.studies import parametric, parametric_talk
from apportion.studies.fusion import DEFAULT, best_of, mean_losses
from apportion.studies.options import StudyOptions
from apportion.studies.parametric import (
    ALGORITHM_1,
    LEARNED,
    MAXIMUM,
    MEAN,
    SIGN,
    SMALLER_STEP,
    learn,
    out_of_sample,
    study_page,
)

AMPLE, TIGHT = parametric.PAPER.loss_tables
(TALK,) = parametric_talk.PAPER.loss_tables
DRONE, SATELLITE, PAPERS = "drone alone, DRO", "satellite alone, DRO", "the paper's trust"


@pytest.fixture(scope="module")
def trials():
    return {each.title: [out_of_sample(each, 150, 0)] for each in (AMPLE, TIGHT, TALK)}


# The references are the published figures, and means from a separate implementation.
@pytest.mark.parametrize(
    ("loss_table", "method", "references"),
    [
        (AMPLE, DRONE, (325.11, 331)),
        (AMPLE, SATELLITE, (775.03, 775)),
        (AMPLE, PAPERS, (155.79, 156.5)),
        (TIGHT, DRONE, (394.61, 408)),
        (TIGHT, SATELLITE, (776.74, 777)),
        (TIGHT, PAPERS, (304.60, 315)),
        (TIGHT, MEAN, (297,)),
        (TALK, DRONE, (114.07, 103)),
        (TALK, SATELLITE, (2311.83, 2273)),
        (TALK, MAXIMUM, (34.27, 29)),
        (TALK, MEAN, (43.91, 39)),
    ],
)
def test_reference_losses_are_met_within_sampling_error(trials, loss_table, method, references):
    losses = trials[loss_table.title][0][method].losses
    # A reference is itself a mean of at least 100 events.
    error = losses.std() * np.sqrt(1 / len(losses) + 1 / 100)
    for reference in references:
        assert losses.mean() == pytest.approx(reference, abs=3 * error)


def test_the_learned_trusts_loss_is_met_within_the_spread_between_trials():
    # This loss is so small that it varies more with the trust learned than from event to event.
    losses = mean_losses([out_of_sample(AMPLE, 20, seed) for seed in range(6)])[MEAN]
    assert losses.mean() == pytest.approx(1.8, abs=3 * losses.std(ddof=1) / np.sqrt(6))
    assert losses.max() < 3


@pytest.mark.parametrize("loss_table", [AMPLE, TIGHT, TALK], ids=lambda each: each.title)
def test_the_default_is_within_five_percent_of_the_best_published_rule(trials, loss_table):
    losses = mean_losses(trials[loss_table.title])
    assert losses[DEFAULT] <= 1.05 * losses[best_of(losses, LEARNED)]


def test_the_radius_changes_the_objective_but_not_the_plan(trials):
    robust, plain = (trials[TIGHT.title][0][f"drone alone, {model}"] for model in ("DRO", "SP"))
    assert robust.losses == pytest.approx(plain.losses)
    assert robust.objectives - plain.objectives == pytest.approx(np.full(150, 0.01 * 5))


def test_learned_trust_is_where_the_references_put_it(trials):
    def drone(loss_table, method):
        return trials[loss_table.title][0][method].trust[0, :, 0]

    assert drone(AMPLE, MEAN) == pytest.approx([0.72, 0.35, 0.86], abs=0.01)
    assert drone(TALK, MEAN) == pytest.approx([0.64, 0.60, 0.81], abs=0.02)
    assert drone(TALK, MAXIMUM) == pytest.approx([0.68, 0.63, 0.84], abs=0.021)


def test_algorithm_1_steps_by_w_times_the_slope_of_the_loss():
    # At equal trust every plan falls short, so the slope is −under × (drone − satellite).
    panel, trust = AMPLE.setting.panel(0, 2), learn(AMPLE.setting, 2, SMALLER_STEP, 0).trust
    drone, satellite = panel.centres[:6].reshape(3, 2).T
    assert trust[1, :, 0] - 0.5 == pytest.approx(0.0001 * 5 * (drone - satellite), rel=0.05)


def test_ten_regions_learn_the_same_trust_as_three():
    trust = learn(AMPLE.setting.with_regions(10), 60, SIGN, 0).trust[-10:, :, 0].mean(axis=0)
    assert trust == pytest.approx(np.resize([0.72, 0.35, 0.86], 10), abs=0.015)


def test_the_page_sets_the_papers_figures_beside_ours():
    whole = parametric.PAPER
    learning = {events: whole.learning[events] for events in (10, 50)}
    paper = replace(whole, loss_tables=[AMPLE], learning=learning, seconds={3: 623.67})
    page = study_page(paper, StudyOptions(quick=True))
    tables = {b.title: b.frame for s in page.sections for b in s.blocks if isinstance(b, Table)}
    row = tables[AMPLE.title].filter(method=PAPERS).row(0, named=True)
    assert row["paper_loss"] == 155.79
    assert row["loss"] == pytest.approx(155.79, rel=0.08)
    assert row["trust"] == "plugged in from the paper"
    row = tables[AMPLE.title].filter(method=ALGORITHM_1).row(0, named=True)
    assert (row["paper_loss"], row["trust"]) == (155.79, "learned here")
    assert tables["Loss and time"]["rule"][0] == ALGORITHM_1
    settling = tables["Where trust settles"].filter(rule=SIGN)
    assert settling["trials_settled"].to_list() == [0, 0, 0, 2, 2, 2]
    assert settling["paper_interval"][3] == "0.55 to 0.63"
    assert "623.7 s in the paper" in page.lead[-1]
    assert "published interval" in render_page(page)
