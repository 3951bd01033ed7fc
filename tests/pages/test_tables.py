# ruff: noqa: F401, F811
import polars as pl
import pytest

import apportion
from apportion.pages import html
from apportion.pages.content import Page, Section, Table
from tests.pages.browser import chromium, column, saved, visit

AWKWARD = ["</script><b>", "</noscript><b>", "<td>&amp;'", "=1+1", "-5", '@a,"b"', "Zürich"]


def page_of(**columns):
    return Page("Title", ["Lead"], [Section("Section", [Table("Rows", pl.DataFrame(columns))])])


def test_a_click_sorts_by_value_with_blanks_last(visit):
    tab = visit(page_of(name=["r10", "r9", "R2", "a"], size=[900.0, None, 1200.0, -3.0]))
    for header, names in [
        ("size", ["R2", "r10", "a", "r9"]),
        ("size", ["a", "r10", "R2", "r9"]),
        ("size", ["r10", "r9", "R2", "a"]),
        ("name", ["a", "R2", "r9", "r10"]),
    ]:
        tab.get_by_role("button", name=header).click()
        assert column(tab, 1) == names


def test_30000_rows_are_all_there_to_filter_sort_and_save_on_a_phone(visit, tmp_path):
    page = page_of(name=[f"item {k}" for k in range(30_000)], size=range(30_000))
    tab = visit(page, viewport={"width": 360, "height": 700})
    assert (tmp_path / "page.html").stat().st_size < 30 * 30_000
    assert len(column(tab, 1)) == html.SHOWN_ROWS
    assert tab.evaluate("document.documentElement.scrollWidth") == 360
    assert saved(tab, "Save as CSV")["size"].to_list() == list(range(30_000))
    tab.get_by_role("button", name="Show more").click()
    assert len(column(tab, 1)) > html.SHOWN_ROWS
    tab.get_by_role("button", name="size").click()
    tab.get_by_role("searchbox").fill("ITEM 2999")
    expected = [k for k in reversed(range(30_000)) if "2999" in str(k)]
    assert column(tab, 1) == [f"item {k}" for k in expected]
    assert "13 of 30,000" in tab.get_by_role("status").inner_text()
    assert saved(tab, "Save as CSV")["size"].to_list() == expected


def test_users_text_stays_text_and_is_saved_as_the_command_would(visit, tmp_path, monkeypatch):
    monkeypatch.setattr(html, "SHOWN_ROWS", len(AWKWARD))
    table = pl.DataFrame({"=name": AWKWARD * 2, "size": range(-7, 7)})
    tab = visit(page_of(**table.to_dict()))
    tab.get_by_role("button", name="Show more").click()
    assert column(tab, 1) == AWKWARD * 2
    assert not tab.locator("b").count()
    apportion.write_table(table, tmp_path / "table.csv")
    assert saved(tab, "Save as CSV").equals(pl.read_csv(tmp_path / "table.csv"))
    tab.get_by_role("searchbox").fill("zurich")
    assert column(tab, 1) == ["Zürich"] * 2


@pytest.mark.parametrize("scripts", [False, True])
def test_a_long_table_is_whole_without_scripts_and_on_paper(visit, scripts):
    names = [f"item {k}" for k in range(450)]
    tab = visit(page_of(name=names), java_script_enabled=scripts)
    if scripts:
        tab.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert column(tab, 1) == names
    assert tab.locator("td").last.is_visible()
    assert "first 200" not in tab.inner_text("main")
