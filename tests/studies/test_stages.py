import pytest

from apportion.pages.content import Table
from apportion.pages.html import render_page
from apportion.studies.options import StudyOptions
from apportion.studies.stages import run


def test_the_reports_tables_stand_beside_ours():
    page = run(StudyOptions(quick=True))
    blocks = [block for section in page.sections for block in section.blocks]
    tables = {b.title.split(":")[0]: b.frame for b in blocks if isinstance(b, Table)}
    assert {f"Table {number}" for number in range(3, 9)} <= set(tables)
    costs = dict(tables["Table 7"].filter(measure="cost").select("plan", "TC = 1").rows())
    expected = {"report": 23.98, "LP": 22.36, "LP with waiting": 14.71, "whole": 27}
    assert costs == pytest.approx(expected)
    for _, _, few, enough, nominal, staffed in tables["Figure 2, in %"].rows():
        assert nominal <= staffed < few < 95 < enough
    assert "Figure 2: successful runs" in render_page(page)
