import re

import pytest

from apportion.pages.content import Table
from apportion.pages.html import render_page
from apportion.studies import epidemic, wildfire
from apportion.studies.options import StudyOptions


def tables_and_figures(study):
    page = study.run(StudyOptions(quick=True))
    blocks = [block for section in page.sections for block in section.blocks]
    tables = {block.title: block.frame for block in blocks if isinstance(block, Table)}
    return tables, set(re.findall(r"Figure (\d+):", render_page(page)))


def test_epidemic():
    tables, figures = tables_and_figures(epidemic)
    assert figures == {"3", "4", "5", "6"}
    for _, none, random, oldest, default in tables["Mean deaths"].iter_rows():
        assert none > random > oldest > default
    graphs = tables["Table I"]
    assert graphs["ad"].to_list() == pytest.approx(graphs["paper_ad"].to_list(), abs=0.1)
    assert tables["Doses a step"]["step 0"].sum() == 6


def test_wildfire():
    tables, figures = tables_and_figures(wildfire)
    assert figures == {"7", "8", "9", "10"}
    curves = tables["Minus discounted cells burned in 24 steps"]
    windy, calm = (curves[site][-1] - curves[site][0] for site in ("Loc. 1", "Loc. 2"))
    assert windy > calm > 0
    exact, iterated = tables["Exact clearing and the paper's iteration"]["utility"]
    assert iterated == pytest.approx(exact, rel=0.01)
