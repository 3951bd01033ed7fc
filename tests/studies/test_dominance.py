"""The dominance theorems, by simulation."""

import numpy as np
import pytest

from apportion.pages.content import Chart, Table
from apportion.pages.svg import draw
from apportion.studies import dominance
from apportion.studies.fusion import DEFAULT, ERROR_RULES
from apportion.studies.options import StudyOptions


@pytest.fixture(scope="module")
def page():
    return dominance.run(StudyOptions(quick=True))


def tables(section):
    return [block.frame for block in section.blocks if isinstance(block, Table)]


def test_the_chance_of_being_closer_matches_its_closed_form(page):
    found = tables(page.sections[0])[0]
    # For centred normal errors it is (2/π)·arctan of the ratio of their spreads.
    exact = {0: 2 / np.pi * np.arctan(4), 2: 2 / np.pi * np.arctan(1.5), 3: 0.5}
    for region, chance in exact.items():
        assert found["low"][region] < chance < found["high"][region]
    assert found["source"][:3].to_list() == ["h1", "h2", "h2"]
    assert found["first_order"].to_list() == [True, True, True, False]


def test_trust_goes_to_a_source_only_where_it_dominates(page):
    trust = tables(page.sections[0])[1]
    assert trust["dominant"].to_list() == [True, True, True, False]
    assert trust["min-max"][:3].min() > 0.9
    assert trust["exponential"][:3].min() > 0.99
    assert 0.2 < trust["min-max"][3] < 0.8


def test_a_source_that_dominates_two_rivals_wins_too(page):
    trust = tables(page.sections[1])[1]
    assert trust["source"].to_list() == ["h1", "h2", "h3", "h3"]
    assert trust["dominant"].all()
    assert trust["min-max"].min() > 0.9
    assert trust["exponential"].min() > 0.99


def test_the_default_is_within_five_percent_of_the_best_published_rule(page):
    losses = dict(tables(page.sections[0])[2]["method", "loss"].rows())
    assert losses[DEFAULT] <= 1.05 * min(losses[rule] for rule in ERROR_RULES)


def test_the_error_distributions_are_drawn(page):
    chart = next(block for block in page.sections[0].blocks if isinstance(block, Chart))
    assert draw(chart, "key").wide.count("size of error") == 4
