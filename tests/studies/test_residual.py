import numpy as np
import pytest

from apportion.pages.content import Chart, Table
from apportion.pages.svg import draw
from apportion.studies import residual
from apportion.studies.fusion import DEFAULT, ERROR_RULES, evaluate, frozen
from apportion.studies.options import StudyOptions
from apportion.studies.residual import forecast_errors, methods
from apportion.studies.synthetic import BASELINE


@pytest.fixture(scope="module")
def page():
    return residual.run(StudyOptions(quick=True))


def blocks(page, section, kind):
    (found,) = (each for each in page.sections if each.title == section)
    return [block for block in found.blocks if isinstance(block, kind)]


@pytest.fixture(scope="module")
def overview(page):
    return {
        row["setting"]: row for row in blocks(page, "All the settings", Table)[0].frame.to_dicts()
    }


def test_the_default_is_within_five_percent_of_the_best_published_rule(overview):
    assert len(overview) == 6
    for row in overview.values():
        assert row[DEFAULT] <= 1.05 * min(row[rule] for rule in ERROR_RULES), row


def test_the_default_is_a_fifth_better_where_the_steadiest_source_is_biased(overview):
    row = overview["steady but biased"]
    assert row[DEFAULT] <= 0.8 * row["exponential"]


@pytest.mark.parametrize(
    "setting", ["baseline", "baseline, out of sample", "tight budget", "lognormal errors"]
)
def test_every_rule_beats_every_single_source_as_the_paper_finds(overview, setting):
    row = overview[setting]
    assert max(row[rule] for rule in ERROR_RULES) < row["best source alone"]


def test_variable_share_recovers_from_a_shift_sooner_than_exponential(page):
    waits = blocks(page, "Shifting errors", Table)[1].frame
    assert waits["variable-share"].max() < 20
    assert waits["exponential"].min() > 30


def test_a_source_alone_is_a_newsvendor_on_its_own_past_errors():
    panel, errors = BASELINE.panel(0, 60), forecast_errors(BASELINE, 0, 60)[..., 1]
    record = evaluate(BASELINE, frozen(panel, 50), methods(BASELINE)["h2 alone"], range(50, 60))
    margin = np.quantile(-errors[:50], 5 / 6, axis=0, method="inverted_cdf")
    spare = errors[50:] + margin
    assert record.losses == pytest.approx(np.maximum(spare, -5 * spare).sum(axis=1))


def test_the_page_marks_its_parameters_as_ours_and_draws(page):
    assert "our choice" in page.lead[0]
    assert page.settings["tight budget: budget"] == 60
    for section, index, text in [
        ("Lognormal errors", 1, "forecast less actual"),
        ("Varying the number of events", 0, "variable-share"),
        ("Shifting errors", 1, "Region 4"),
    ]:
        assert text in draw(blocks(page, section, Chart)[index], "key").narrow
