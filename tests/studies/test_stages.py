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
    assert {name: costs[name] for name in expected} == pytest.approx(expected)
    # With no moves each slot is alone, and its least team can be worked back by hand.
    units = dict(tables["Table 7"].filter(measure="units").select("plan", "TC = 100,000").rows())
    assert units["whole with waiting"] == 7 + 2 + 2 + 4 + 4 + 2 + 1
    assert units["whole with waiting, sensors at 0.5"] == 7 + 2 + 2 + 8 + 4 + 4 + 1
    assert tables["Table 6"].filter(plan="whole with waiting")["slot 1"].to_list() == [7, 4, 2, 1]
    for _, _, few, enough, nominal, staffed in tables["Figure 2, in %"].rows():
        assert nominal <= staffed < few < 95 < enough
    assert "Figure 2: successful runs" in render_page(page)
